"""Float sources, with NaN at nodata, interpolated onto another grid.

A stack repeats pixels, to keep spectra as they were measured. Dates to compare are interpolated
instead, since half a pixel of offset already looks like change.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from rasterio.crs import CRS
from rasterio.enums import Resampling

from rrx_cli.scenes.grid import Grid, Window, apply, compose
from rrx_cli.scenes.source import Array, Source
from rrx_cli.scenes.views.regrid import footprint

# In pixels. No shift is measured better than this, and whole pixels need no interpolation.
NEGLIGIBLE_OFFSET = 0.05
# Pixel sizes further apart than this hold different detail.
OTHER_RESOLUTION = 1.4
# Of an averaged pixel: enough for rounding at its edges.
_MOST_MISSING = 1e-3
_VALUES_AT_A_TIME = 1 << 21
_PLACEHOLDER_CRS = 'LOCAL_CS["unknown",UNIT["metre",1]]'


def resampled(source: Source, own: Grid, grid: Grid) -> Source:
    """The source, taken to lie on `own`, as seen from `grid`."""
    if own.shares_crs_with(grid):
        a, b, col, d, e, row = compose(~own.affine, grid.affine)[:6]
        if max(abs(a - 1), abs(b), abs(d), abs(e - 1)) * max(grid.shape) < NEGLIGIBLE_OFFSET:
            return _Translated(source, grid, row, col)
    return _Reprojected(source, own, grid)


def pixel_ratio(own: Grid, grid: Grid) -> float:
    """How many pixels of `grid` are as wide as one of `own`, in the middle of `own`."""
    cols, rows = own.width / 2 + np.array([0, 1, 0]), own.height / 2 + np.array([0, 0, 1])
    xs, ys = apply(own.affine, cols, rows)
    if not own.shares_crs_with(grid):
        from rasterio.warp import transform

        xs, ys = map(np.array, transform(own.crs, grid.crs, xs, ys))
    corners = np.array(apply(~grid.affine, xs, ys))
    return math.sqrt(abs(np.linalg.det(corners[:, 1:] - corners[:, :1])))


def read_padded(source: Source, window: Window, indexes: Sequence[int]) -> Array:
    inside = window.clipped(source.grid.window)
    if inside == window:
        return source.read(window, indexes)
    out = np.full((len(indexes), window.height, window.width), np.nan, source.dtype)
    if inside.size:
        out[:, *inside.within(window)] = source.read(inside, indexes)
    return out


class _Translated(Source):
    """Pixel (r, c) is the source at (r + row, c + col), by cubic convolution (Keys 1981)."""

    def __init__(self, source: Source, grid: Grid, row: float, col: float) -> None:
        self.parts, self.path, self.grid = [source], source.path, grid
        self.bands, self.dtype, self.block_shape = source.bands, source.dtype, source.block_shape
        self._row, self._down = _whole_and_fraction(row)
        self._col, self._across = _whole_and_fraction(col)

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        row, col, height, width = window.shifted(self._row, self._col)
        if self._down:
            row, height = row - 1, height + 3
        if self._across:
            col, width = col - 1, width + 3
        values = read_padded(self.parts[0], Window(row, col, height, width), indexes)
        if not self._down and not self._across:
            return values
        out = np.empty((len(indexes), window.height, window.width), self.dtype)
        has_holes = bool(np.isnan(values[0]).any())
        for plane, result in zip(values, out, strict=True):
            moved = _interpolated(plane, self._down, has_holes)
            result[:] = _interpolated(moved.T, self._across, has_holes).T
        return out


def _whole_and_fraction(offset: float) -> tuple[int, float]:
    if abs(offset - round(offset)) < NEGLIGIBLE_OFFSET:
        return round(offset), 0.0
    return math.floor(offset), offset % 1


def _interpolated(values: Array, fraction: float, has_holes: bool) -> Array:
    """Down the rows, of which three are lost. Beside nodata it is linear, to reach less far."""
    if not fraction:
        return values
    steps, rest = values[1:] - values[:-1], 1 - fraction
    result: Array = steps[1:-1] * fraction
    result += values[1:-2]
    bends = steps[1:] - steps[:-1]
    bends *= -fraction * rest / 2
    curve = bends[:-1] * rest
    curve += bends[1:] * fraction
    if has_holes:
        curve[np.isnan(curve)] = 0
    result += curve
    return result


class _Reprojected(Source):
    """Through GDAL's warper. Much finer pixels are averaged, and any nodata among them spreads."""

    def __init__(self, source: Source, own: Grid, grid: Grid) -> None:
        self.parts, self.path, self.grid = [source], source.path, grid
        self.bands, self.dtype = source.bands, source.dtype
        self.block_shape = min(grid.height, 256), min(grid.width, 256)
        self._own, self._target = own, grid
        self._averages = pixel_ratio(own, grid) < 1 / OTHER_RESOLUTION
        # The footprint is clipped to the source, and the padding must reach past its edges.
        self._reach = math.ceil(1 / pixel_ratio(own, grid)) + 2

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        out = np.full((len(indexes), window.height, window.width), np.nan, self.dtype)
        resample = self._average if self._averages else self._interpolate
        for piece, under in self._pieces(window, len(indexes)):
            values = read_padded(self.parts[0], under, indexes)
            out[:, *piece.within(window)] = resample(values, under, piece)
        return out

    def _pieces(self, window: Window, bands: int) -> Iterator[tuple[Window, Window]]:
        under = footprint(self._own, self._target, window)
        if under.size * bands > _VALUES_AT_A_TIME and window.size > 1:
            for piece in window.split(-(-window.height // 2), -(-window.width // 2)):
                yield from self._pieces(piece, bands)
        elif under.size:
            yield window, under.grown(self._reach)

    def _average(self, values: Array, under: Window, piece: Window) -> Array:
        holes = np.isnan(values[:1])
        planes = np.concatenate([holes, np.where(holes, 0, values)], dtype=self.dtype)
        means = self._warp(planes, under, piece, resampling=Resampling.average)
        missing = means[0]
        return np.where(missing < _MOST_MISSING, means[1:] / np.maximum(1 - missing, 0.5), np.nan)

    def _interpolate(self, values: Array, under: Window, piece: Window) -> Array:
        # Left to itself, GDAL would choose the kernel's width anew for each window.
        cubic = {"resampling": Resampling.cubic, "XSCALE": 1, "YSCALE": 1}
        # Declaring nodata makes it several times slower.
        nodata = np.nan if np.isnan(values[0]).any() else None
        return self._warp(values, under, piece, src_nodata=nodata, **cubic)

    def _warp(self, values: Array, under: Window, piece: Window, **method: object) -> Array:
        from rasterio.warp import reproject

        own, grid = self._own, self._target
        crs = own.crs, grid.crs
        if own.shares_crs_with(grid):
            crs = (CRS.from_wkt(_PLACEHOLDER_CRS),) * 2
        warped = np.full((len(values), piece.height, piece.width), np.nan, self.dtype)
        reproject(
            np.ascontiguousarray(values), warped, init_dest_nodata=False,
            src_transform=own.cropped(under).transform, src_crs=crs[0],
            dst_transform=grid.cropped(piece).transform, dst_crs=crs[1],
            **method,
        )  # fmt: skip
        return warped

    def reader_bytes(self) -> int:
        return super().reader_bytes() + 4 * _VALUES_AT_A_TIME * self.dtype.itemsize
