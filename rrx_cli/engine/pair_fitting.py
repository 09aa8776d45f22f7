"""Fits the change detector on a pair of dates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.change.prediction import ChangeDetector
from rrx_cli.engine.background import SceneBackground
from rrx_cli.engine.cells import cell_side, first_results, scattered_cells
from rrx_cli.engine.chunks import Centring
from rrx_cli.engine.fitting import FittedModel
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.sampling import NO_CUTOFF, Reservoir, lowest, lowest_keys, salt_of
from rrx_cli.errors import InputError
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.views.pair import read_with_halo

_FEWEST_PIXELS = 30
_CELL_SIDE, _ENOUGH_CELLS = 64, 256
# From the 1st to the 99th percentile of a normal distribution, in standard deviations.
_CENTRAL_WIDTH = 4.65


def fit_pair(
    pair: Scene, detector: ChangeDetector, seed: int, runner: Runner
) -> FittedModel | None:
    """None if too few pixels are valid in both dates."""
    sample = _sample(pair, detector.needs().sample, salt_of(seed, 0), runner)
    if sample.shape[1] < _FEWEST_PIXELS:
        return None
    with np.errstate(all="ignore"):
        centre, spread = np.median(sample, axis=1), _spreads(sample)
        sample = (sample - centre[:, None]) / spread[:, None]
        if not np.abs(sample).max() < 1e15:
            raise InputError(f"{pair.name}: some values are too large to square; try --nodata")
        detector = replace(detector, zeros=tuple(-(centre / spread)[detector.before_bands :]))
        model = detector.fit(SceneBackground(seed, runner, detector, [], sample, None))
    return FittedModel(detector, model, Centring(centre, spread, True), np.arange(len(centre)))


def _sample(pair: Scene, size: int, salt: int, runner: Runner) -> Array:
    """In physical units. Resampling is costly, so only cells spread over the scene are read."""
    side = cell_side(pair, _CELL_SIDE)
    cells = scattered_cells(pair.grid.window, side, side)
    job = pair, salt, size
    reservoir = Reservoir(size)
    reservoir.add(np.empty(0, np.uint64), np.empty((len(pair.indexes), 0)))
    for keys, stored in first_results(_sample_cell, job, cells, _ENOUGH_CELLS, pair, runner):
        reservoir.add(keys, stored)
    keys, stored = reservoir.contents()
    return np.asarray(stored[:, np.argsort(keys)] * pair.scales[:, None] + pair.offsets[:, None])


def _sample_cell(job: tuple[Scene, int, int], cell: Window) -> tuple[Array, Array] | None:
    pair, salt, most = job
    stored = read_with_halo(pair, cell, 0)
    places, keys = lowest_keys(cell, ~np.isnan(stored[0]), salt, NO_CUTOFF)
    kept = lowest(keys, most)
    return (keys[kept], stored.reshape(len(stored), -1)[:, places[kept]]) if len(keys) else None


def _spreads(sample: Array) -> Array:
    """Not swayed by a few extreme pixels. A constant band is kept: something may appear in it."""
    low, high = np.percentile(sample, (1, 99), axis=1)
    level = np.maximum(np.abs(low), np.abs(high))
    flat = np.where(level > 0, level / 10, 1.0)
    return np.where(high - low > 1e-6 * level, (high - low) / _CENTRAL_WIDTH, flat)
