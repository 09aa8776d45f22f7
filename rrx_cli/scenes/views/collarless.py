"""A source whose bright collar is masked, so that resampling does not average it in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rrx_cli.scenes.fill import Collar, FillFinder, ScanResults
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.source import Array, Source, both


def without_collars(source: Source, indexes: Sequence[int]) -> Source:
    """The source itself, if the bands `indexes` have no bright collar."""
    ignored = np.zeros(len(indexes), bool)
    finder = FillFinder(source, source.grid.window, tuple(indexes), ignored, ScanResults())
    collars = finder.collars() if indexes else []
    return _Collarless(source, collars) if collars else source


class _Collarless(Source):
    def __init__(self, source: Source, collars: Sequence[Collar]) -> None:
        self.parts, self.path, self.grid = [source], source.path, source.grid
        self.bands, self.dtype, self.block_shape = source.bands, source.dtype, source.block_shape
        self._collars = collars

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        return self.parts[0].read(window, indexes)

    def read_mask(self, window: Window, indexes: Sequence[int]) -> Array | None:
        allowed = self.parts[0].read_mask(window, indexes)
        for collar in self._collars:
            allowed = both(allowed, ~collar.covers(window))
        return allowed
