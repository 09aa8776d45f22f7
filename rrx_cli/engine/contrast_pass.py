"""Scores a pair of dates twice in one pass: as it is, and by local contrast."""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array, Model
from rrx_cli.detectors.change.box_means import trimmed
from rrx_cli.detectors.change.contrast import HALO, contrast_scores, fit_contrast, local_residuals
from rrx_cli.detectors.change.prediction import ChangeDetector
from rrx_cli.detectors.change.residuals import norms
from rrx_cli.engine.cells import cell_side, first_results, scattered_cells
from rrx_cli.engine.fitting import FittedModel
from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.store import ScoreFile
from rrx_cli.errors import InputError
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.views.pair import read_with_halo

_CELL_SIDE, _ENOUGH_CELLS = 64, 24
_VALUES_A_CELL = 20_000
# So that a piece's residuals stay in the processor's cache.
_PIECE_VALUES = 400_000


def score_with_contrast(
    pair: Scene, fitted: FittedModel, runner: Runner, plain: ScoreFile, local: ScoreFile
) -> None:
    """Fills both stores."""
    side = cell_side(pair, _CELL_SIDE)
    cells = scattered_cells(pair.grid.window, side, side)
    samples = [*first_results(_sample_cell, (pair, fitted), cells, _ENOUGH_CELLS, pair, runner)]
    # In a vast scene that is nearly all nodata, the cells may miss every valid pixel.
    contrast = fit_contrast(np.hstack(samples).astype(float)) if samples else fitted.model
    plan = plan_blocks(pair, runner, 2 * fitted.detector.flops(len(pair.indexes)))
    for window, scores in plan.run("Scoring", _score_block, (pair, fitted, contrast)):
        plain.write(window, scores[0])
        local.write(window, scores[1])


def _residuals(pair: Scene, fitted: FittedModel, stored: Array) -> tuple[Array, Array]:
    """As images, with NaN at nodata."""
    assert isinstance(fitted.detector, ChangeDetector)
    convert = fitted.centring.conversion(pair, fitted.model_bands)
    pixels = convert(stored, np.empty(stored.shape, np.float32)).reshape(len(stored), -1)
    holes = np.isnan(pixels[0])
    pixels[:, holes] = 0
    residuals, allowance = fitted.detector.residuals(fitted.model, pixels)
    if not np.isfinite(residuals.sum(dtype=float)):
        raise InputError(f"{pair.name}: some values are too large to square; try --nodata")
    residuals[:, holes] = np.nan
    return residuals.reshape(-1, *stored.shape[1:]), allowance.reshape(stored.shape[1:])


@np.errstate(all="ignore")
def _sample_cell(job: tuple[Scene, FittedModel], cell: Window) -> Array | None:
    pair, fitted = job
    local = local_residuals(_residuals(pair, fitted, read_with_halo(pair, cell, HALO))[0])
    valid = local[:, ~np.isnan(local[0])]
    step = cell.size * len(local) // _VALUES_A_CELL | 1
    return valid[:, ::step].copy() if valid.size else None


@np.errstate(all="ignore")
def _score_block(job: tuple[Scene, FittedModel, Model], window: Window) -> tuple[Window, Array]:
    pair, fitted, contrast = job
    stored = read_with_halo(pair, window, HALO)
    scores = np.empty((2, window.height, window.width), np.float32)
    pixels = max(_PIECE_VALUES // len(stored), 32**2)
    rows = min(int(pixels**0.5), window.height)
    for piece in window.split(rows, pixels // rows):
        part = stored[:, *piece.grown(HALO).within(window.grown(HALO))]
        residuals, allowance = _residuals(pair, fitted, part)
        own, out = trimmed(residuals, HALO), scores[:, *piece.within(window)]
        out[0] = norms(fitted.model["whitening"], own.reshape(len(own), -1)).reshape(own.shape[1:])
        out[1] = contrast_scores(contrast, residuals)
        out /= trimmed(allowance, HALO)
    return window, scores
