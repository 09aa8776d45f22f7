"""A one-band raster of scores, read by window, with NaN for nodata."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.source import Array, Source, in_intervals

TILE = 256
_WINDOW_PIXELS = 1 << 20


@dataclass(frozen=True)
class Layer:
    source: Source

    @property
    def grid(self) -> Grid:
        return self.source.grid

    def windows(self) -> list[Window]:
        """Windows of about a million pixels that follow the tiles of our own rasters."""
        width = min(self.grid.width, _WINDOW_PIXELS // TILE)
        return list(self.grid.window.split(_WINDOW_PIXELS // (width * TILE) * TILE, width))

    def read(self, window: Window) -> Array:
        stored, band = self.source.read(window, [0])[0], self.source.bands[0]
        values = stored.astype(np.result_type(stored, np.float32), copy=False)
        if band.missing:
            values[in_intervals(stored, band.missing)] = np.nan
        if (mask := self.source.read_mask(window, [0])) is not None:
            values[~mask] = np.nan
        return values if (band.scale, band.offset) == (1, 0) else values * band.scale + band.offset

    def blocks(self) -> Iterator[Array]:
        return map(self.read, self.windows())

    def shrunk(self, window: Window, factor: int) -> Array:
        """A window of the raster at 1/factor of its size. The highest score of a cell stands for
        it, since a mean would hide a small anomaly."""
        out = np.full((window.height, window.width), np.nan, np.float32)
        under = Window(*(value * factor for value in window)).clipped(self.grid.window)
        side = max(1024 // factor, 1) * factor
        for piece in under.split(side, side):
            cells = self.read(piece)
            for axis in (0, 1):
                cells = np.fmax.reduceat(cells, np.arange(0, cells.shape[axis], factor), axis)
            corner = piece.row // factor, piece.col // factor
            out[Window(*corner, *cells.shape).within(window)] = cells
        return out
