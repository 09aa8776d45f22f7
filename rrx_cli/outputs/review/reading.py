"""The little that the page reads of a scene: three bands of a window, or a few spectra."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rrx_cli.outputs.colours import NATURAL, colour_bands
from rrx_cli.outputs.review.stored_overviews import read_stored_overviews
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.layer import Layer, shrunk
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

_PIECE_PIXELS = 1 << 21


@dataclass(frozen=True)
class Colours:
    """The bands of a scene that are shown as red, green and blue."""

    scene: Scene
    """With only those bands."""
    order: list[int]
    label: str

    @classmethod
    def of(cls, scene: Scene) -> Colours:
        """Natural colour may need bands that the run did not use."""
        # Such as "not chosen" or "not in the model", unlike an empty or a bad band.
        spare = [index for index, reason in scene.dropped.items() if reason.startswith("not ")]
        spare = [index for index in spare if not scene.source.bands[index].unusable]
        wider = replace(scene, indexes=tuple(sorted([*scene.indexes, *spare])))
        scene = wider if colour_bands(wider)[1] == NATURAL else scene
        places, label = colour_bands(scene)
        shown = [scene.indexes[place] for place in places]
        indexes = tuple(sorted(set(shown)))
        # Black in three bands is no sign of fill, as zero in every band is.
        narrow = replace(scene, indexes=indexes, find_fill=False)
        return cls(narrow, [indexes.index(index) for index in shown], label)

    def overview(self, step: int) -> Array:
        window = self.scene.grid.window
        stored = read_stored_overviews(self.scene, cells_of(window, step)) if step > 1 else None
        return self.read(window, step) if stored is None else stored[self.order]

    def read(self, window: Window, step: int) -> Array:
        """Every step-th pixel as (3, rows, columns); NaN at nodata and beyond the scene."""
        picture = np.full((3, *cells_of(window, step)), np.nan, np.float32)
        for piece in _pieces(self.scene, window, step):
            skip_rows, skip_cols = (window.row - piece.row) % step, (window.col - piece.col) % step
            every = slice(skip_rows, None, step), slice(skip_cols, None, step)
            values = physical_values(self.scene, piece, every)[self.order]
            row = (piece.row + skip_rows - window.row) // step
            col = (piece.col + skip_cols - window.col) // step
            picture[:, row : row + values.shape[1], col : col + values.shape[2]] = values
        return picture


def _pieces(scene: Scene, window: Window, step: int) -> list[Window]:
    """Windows that follow the stored blocks; only the rows that are needed, if those lie apart."""
    inside = window.clipped(scene.grid.window)
    height, width = scene.source.block_shape
    if step >= 4 * height:
        rows = range(inside.row + (window.row - inside.row) % step, inside.rows.stop, step)
        return [Window(row, inside.col, 1, inside.width) for row in rows]
    # A reader may hold every band of what it reads.
    pixels = _PIECE_PIXELS * 3 // max(len(scene.source.bands), 3)
    width *= max(min(pixels // (height * width), math.ceil(scene.area.width / width)), 1)
    height = height * (pixels // (height * width)) or max(pixels // width, 1)
    stored = inside.shifted(scene.area.row, scene.area.col)
    cells = (cell.clipped(stored) for cell in stored.cells(height, width))
    return [cell.shifted(-scene.area.row, -scene.area.col) for cell in cells]


def physical_values(
    scene: Scene, window: Window, every: tuple[slice, slice] = (slice(None), slice(None))
) -> Array:
    """(bands, rows, columns) with scale and offset applied, and NaN at nodata."""
    block = scene.read(window).complete()
    values: Array = block.data[:, *every] * scene.scales[:, None, None]
    values += scene.offsets[:, None, None]
    if block.valid is not None:
        values[:, ~block.valid[every]] = np.nan
    return values


def highest_scores(scores: Layer, window: Window, step: int) -> Array:
    """The highest of each cell, and NaN beyond the scene."""

    def read(piece: Window) -> Array:
        piece = piece.shifted(window.row, window.col)
        values = np.full((piece.height, piece.width), np.nan, np.float32)
        if (inside := piece.clipped(scores.grid.window)).size:
            values[inside.within(piece)] = scores.read(inside)
        return values

    return shrunk(read, replace(scores.grid, height=window.height, width=window.width), step)


def cells_of(window: Window, step: int) -> tuple[int, int]:
    return math.ceil(window.height / step), math.ceil(window.width / step)
