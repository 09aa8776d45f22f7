"""Measures the shift between two dates on patches that are chosen by position."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.change.registration import phase_spectrum, trusted_shift
from rrx_cli.engine.cells import scattered_cells
from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.views.pair import Shift, pair_of

_PATCH_SIDE, _SMALLEST_SIDE = 128, 16
_ENOUGH_PATCHES, _MOST_TRIES = 24, 1200
_BANDS = 6


def measure_shift(date: Scene, after: Scene, runner: Runner) -> Shift | None:
    """How far to move a date that is on the grid of `after`; None if nothing can be trusted."""
    grid = after.grid
    # At least two patches each way, since no patch decides alone.
    height, width = (side // max(-(-side // _PATCH_SIDE), 2) for side in grid.shape)
    if min(height, width) < _SMALLEST_SIDE:
        return None
    whole = Window(0, 0, grid.height // height * height, grid.width // width * width)
    patches = scattered_cells(whole, height, width)[:_MOST_TRIES]
    date, after = _with_few_bands(date), _with_few_bands(after)
    pair = pair_of(date, after)
    lanes, spectra = plan_blocks(pair, runner).lanes, list[Array]()
    while patches and len(spectra) < _ENOUGH_PATCHES:
        chosen, patches = sorted(patches[:_ENOUGH_PATCHES]), patches[_ENOUGH_PATCHES:]
        votes = runner.map(_vote, (pair, len(date.indexes)), chosen, lanes)
        spectra += [vote for vote in votes if vote is not None]
    shift = trusted_shift(spectra)
    return shift and Shift(*(round(pixels, 2) + 0.0 for pixels in shift))


def _with_few_bands(scene: Scene) -> Scene:
    count = len(scene.indexes)
    places = ((np.arange(_BANDS) + 0.5) * count / _BANDS).astype(int)
    return replace(scene, indexes=tuple(scene.indexes[n] for n in np.unique(places)))


@np.errstate(all="ignore")
def _vote(job: tuple[Scene, int], patch: Window) -> Array | None:
    pair, before_bands = job
    values = pair.source.read(patch, pair.indexes)
    return phase_spectrum(values[:before_bands], values[before_bands:])
