"""Where scores wait between passes: a scratch file, or an array for the Python API."""

from __future__ import annotations

import io
import uuid
from pathlib import Path

import numpy as np

from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.raw import RawSource, write_exactly
from rrx_cli.scenes.source import Array, Band


class ScoreFile:
    """Plain float32 rows. Unlike GDAL, the operating system reports every failed write."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        self._path, self._width = folder / f"scores-{uuid.uuid4().hex}", grid.width
        with io.FileIO(self._path, "w") as file:
            file.truncate(4 * grid.window.size)
        self.layer = Layer(RawSource(str(self._path), grid, (Band(),), np.dtype("f4"), "brc"))

    def write(self, window: Window, scores: Array) -> None:
        with io.FileIO(self._path, "r+") as file:
            for row, line in enumerate([scores] if window.width == self._width else scores):
                write_exactly(file, 4 * ((window.row + row) * self._width + window.col), line)

    def discard(self) -> None:
        self.layer.source.close()
        self._path.unlink()


class ScoreArray:
    def __init__(self, grid: Grid) -> None:
        from rrx_cli.scenes.containers.arrays import ArraySource

        self.values = np.empty(grid.shape, np.float32)
        self.layer = Layer(ArraySource(self.values, None, "scores"))

    def write(self, window: Window, scores: Array) -> None:
        self.values[window.rows, window.cols] = scores

    def discard(self) -> None:
        """The garbage collector does it."""
