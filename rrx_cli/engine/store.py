"""Where scores wait between passes: a scratch file, or an array for the Python API."""

from __future__ import annotations

import io
import os
import uuid
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rrx_cli.scenes.formats.raw import read_exactly, write_exactly
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.layer import TILE, Layer
from rrx_cli.scenes.source import Array, Band, Source


class ScoreFile(Source):
    """Float32 blocks, one after another. Unlike GDAL, the system reports every failed write."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        self.path, self.grid = str(folder / f"scores-{uuid.uuid4().hex}"), grid
        self.bands, self.dtype, self.block_shape = (Band(),), np.dtype("f4"), (1, grid.width)
        self.layer = Layer(self)
        self._end = 0
        self._blocks: dict[int, list[tuple[Window, int]]] = defaultdict(list)
        with io.FileIO(self.path, "w") as file:
            file.truncate(4 * grid.window.size)  # meets a limit on file size now, not later

    def write(self, window: Window, scores: Array) -> None:
        with io.FileIO(self.path, "r+") as file:
            write_exactly(file, self._end, scores)
        if not self._end and window.width in range(2 * TILE, self.layer.widest, TILE):
            self.layer = Layer(self, window.width)  # such windows are read without a copy
        for shelf in _shelves(window):
            self._blocks[shelf].append((window, self._end))
        self._end += scores.nbytes

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        out = np.empty((window.height, window.width), np.float32)
        with io.FileIO(self.path) as file:
            for block, start in {each for n in _shelves(window) for each in self._blocks[n]}:
                if (part := block.clipped(window)).size:
                    rows, cols = part.within(block)
                    target = out[part.within(window)]
                    direct = block.width == part.width == window.width
                    lines = target if direct else np.empty((part.height, block.width), np.float32)
                    read_exactly(file, start + 4 * rows.start * block.width, lines)
                    if not direct:
                        target[:] = lines[:, cols]
        return out[None]

    def discard(self) -> None:
        os.unlink(self.path)


def _shelves(window: Window) -> range:
    """Blocks are indexed by the bands of rows that they touch."""
    return range(window.row // TILE, (window.rows.stop - 1) // TILE + 1)


class ScoreArray:
    def __init__(self, grid: Grid) -> None:
        from rrx_cli.scenes.formats.containers.arrays import ArraySource

        self.values = np.empty(grid.shape, np.float32)
        self.layer = Layer(ArraySource(self.values, None, "scores"))

    def write(self, window: Window, scores: Array) -> None:
        self.values[window.rows, window.cols] = scores

    def discard(self) -> None:
        """The garbage collector does it."""
