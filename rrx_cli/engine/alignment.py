"""Measures the shift between two dates on patches that are chosen by position."""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.change.registration import phase_spectrum, trusted_shift
from rrx_cli.engine.cells import cell_side, first_results, scattered_cells
from rrx_cli.engine.runner import Runner
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.views.pair import Shift, pair_of

_PATCH_SIDE, _SMALLEST_SIDE = 128, 16
_ENOUGH_PATCHES, _MOST_TRIES = 24, 1200
_BANDS = 6


def measure_shift(date: Scene, after: Scene, runner: Runner) -> Shift | None:
    """How far to move a date that is on the grid of `after`; None if nothing can be trusted."""
    pair, grid = pair_of(date, after), after.grid
    longest = cell_side(pair, _PATCH_SIDE)
    # At least two patches each way, since no patch decides alone.
    height, width = (side // max(-(-side // longest), 2) for side in grid.shape)
    if min(height, width) < _SMALLEST_SIDE:
        return None
    whole = Window(0, 0, grid.height // height * height, grid.width // width * width)
    patches = scattered_cells(whole, height, width)[:_MOST_TRIES]
    job = pair, len(date.indexes)
    votes = first_results(_vote, job, patches, _ENOUGH_PATCHES, pair, runner)
    shift = trusted_shift(list(votes))
    return shift and Shift(*(round(pixels, 2) + 0.0 for pixels in shift))


def _few_bands(values: Array) -> Array:
    places = (np.arange(_BANDS) + 0.5) * len(values) / _BANDS
    return np.asarray(values[np.unique(places.astype(int))])


@np.errstate(all="ignore")
def _vote(job: tuple[Scene, int], patch: Window) -> Array | None:
    pair, before_bands = job
    values = pair.source.read(patch, pair.indexes)
    return phase_spectrum(_few_bands(values[:before_bands]), _few_bands(values[before_bands:]))
