"""The pixels that an area holds: those whose centres lie in it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.earth import WGS84, GridOnEarth, is_on_earth, to_earth
from rrx_cli.scenes.grid import Grid, Window, apply, compose
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band, Source
from rrx_cli.scenes.vectors.coverage import Coverage
from rrx_cli.scenes.vectors.features import Feature, Geometry, VectorFile
from rrx_cli.scenes.vectors.placing import placed

_TILE, _STEP = 512, 32
_TOLERANCE = 1e-3  # pixels
_MOST_PIXELS_READ = 1 << 23


class Outside(Source):
    """1 where a layer of flags is 0."""

    def __init__(self, inside: Source) -> None:
        self.parts, self.path, self.grid = [inside], inside.path, inside.grid
        self.bands, self.dtype, self.block_shape = inside.bands, inside.dtype, inside.block_shape

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        return np.asarray(self.parts[0].read(window, indexes) == 0).view(np.uint8)


def flagged_box(flags: Source, within: Window) -> Window:
    """The smallest window that holds all the flagged pixels of `within`."""
    rows, cols = np.zeros(flags.grid.height, bool), np.zeros(flags.grid.width, bool)
    for cell in within.cells(_TILE, 8 * _TILE) if within.size else ():
        window = cell.clipped(within)
        block = flags.read(window, [0])[0]
        if block.any():
            rows[window.rows] |= block.any(axis=1)
            cols[window.cols] |= block.any(axis=0)
    if not rows.any():
        return Window(0, 0, 0, 0)
    (top, bottom), (left, right) = (np.flatnonzero(side)[[0, -1]].tolist() for side in (rows, cols))
    return Window(top, left, bottom + 1 - top, right + 1 - left)


def at_centres(flags: Source, grid: Grid) -> Source:
    """A layer of flags on another grid: each pixel takes the flag under its centre."""
    return flags if flags.grid.lies_on(grid) else _AtCentres(flags, grid)


def reach_of(layer: Grid, grid: Grid) -> Window:
    """A window of `grid` outside which the layer has no pixel."""
    if not is_on_earth(layer) or not is_on_earth(grid):
        return grid.window
    west, south, east, north = GridOnEarth(layer).box
    ring = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    if east - west >= 180:
        return grid.window
    try:
        shapes = placed(
            VectorFile("", [Feature(Geometry(polygons=[[ring]]), WGS84)]), grid, Feedback()
        )
    except InputError:
        return grid.window
    return Coverage(shapes, grid).reach


class _AtCentres(Source):
    """GDAL's warper would place centres only to an eighth of a pixel."""

    costly = True

    def __init__(self, flags: Source, grid: Grid) -> None:
        self.parts, self.path, self.grid = [flags], flags.path, grid
        self.bands, self.dtype, self.block_shape = (Band(),), np.dtype("u1"), (_TILE, _TILE)
        own = flags.grid
        on_one_map = own.transform and grid.transform and own.shares_crs_with(grid)
        wraps = own.crs and own.crs.is_geographic and grid.crs
        self._earth = None
        if (wraps or not on_one_map) and is_on_earth(own) and is_on_earth(grid):
            self._earth = GridOnEarth(own)
        elif not on_one_map:
            raise InputError(
                f"{paths.shown(flags.path)} is {own.width}×{own.height} pixels, not "
                f"{grid.width}×{grid.height}, and without georeferencing on both the area and "
                "the scene they cannot be aligned"
            )

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        out = np.zeros((1, window.height, window.width), np.uint8)
        for cell in window.cells(_TILE, _TILE):
            part = cell.clipped(window)
            out[0][part.within(window)] = self._tile(cell)[part.within(cell)]
        return out

    def _tile(self, cell: Window) -> Array:
        """Interpolates between a few converted centres, where that is true enough."""
        steps, nothing = np.arange(0, _TILE + 1, _STEP // 2), np.zeros((_TILE, _TILE), np.uint8)
        if self._is_far(cell):
            return nothing
        probes = self._positions(cell, steps)
        lattice = probes[:, ::2, ::2]
        if np.abs(_interpolated(lattice, steps) - probes).max() <= _TOLERANCE:
            under = self._window_around(lattice)
            if not under.size:
                return nothing
            if under.size <= _MOST_PIXELS_READ and not self.parts[0].read(under, [0]).any():
                return nothing
            return self._sampled(_interpolated(lattice, np.arange(_TILE)))
        return self._sampled(self._positions(cell, np.arange(_TILE)))

    def _positions(self, cell: Window, steps: Array) -> Array:
        """Where centres lie in the layer: its columns and its rows, as (2, steps, steps)."""
        cols, rows = np.meshgrid(cell.col + steps + 0.5, cell.row + steps + 0.5)
        if not self._earth:
            return np.array(
                apply(compose(~self.parts[0].grid.affine, self.grid.affine), cols, rows)
            )
        places = to_earth(self.grid, np.column_stack([cols.ravel(), rows.ravel()]))
        return self._earth.pixels_of(places).T.reshape(2, *cols.shape)

    def _is_far(self, cell: Window) -> bool:
        tile = self.grid.cropped(cell)
        return bool(self._earth and is_on_earth(tile) and not self._earth.nears(GridOnEarth(tile)))

    def _window_around(self, positions: Array) -> Window:
        whole = self.parts[0].grid.window
        points = positions.reshape(2, -1).clip(-1, max(whole) + 1)
        left, top = map(int, np.floor(points.min(axis=1)))
        right, bottom = map(int, np.floor(points.max(axis=1)) + 2)
        return Window(top, left, bottom - top, right - left).clipped(whole)

    def _sampled(self, positions: Array) -> Array:
        flags = self.parts[0]
        cols, rows = np.floor(positions + 1e-6)  # a centre on an edge goes one way, always
        on = (cols >= 0) & (cols < flags.grid.width) & (rows >= 0) & (rows < flags.grid.height)
        out = np.zeros(on.shape, np.uint8)
        if not on.any():
            return out
        cols, rows = cols[on].astype(np.intp), rows[on].astype(np.intp)
        under, values = self._window_around(np.array([cols, rows])), np.zeros(len(rows), np.uint8)
        for strip in under.split(max(_MOST_PIXELS_READ // under.width, 1), under.width):
            if (here := (rows >= strip.row) & (rows < strip.rows.stop)).any():
                block = flags.read(strip, [0])[0]
                values[here] = block[rows[here] - strip.row, cols[here] - strip.col]
        out[on] = values
        return out

    def reader_bytes(self) -> int:
        return super().reader_bytes() + 100 * _TILE**2


def _interpolated(lattice: Array, steps: Array) -> Array:
    before = np.minimum(steps // _STEP, lattice.shape[1] - 2)
    share = steps / _STEP - before
    across = lattice[:, :, before] * (1 - share) + lattice[:, :, before + 1] * share
    down: Array = across[:, before] * (1 - share[:, None]) + across[:, before + 1] * share[:, None]
    return down
