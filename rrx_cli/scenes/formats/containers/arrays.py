"""Bare arrays, bands last unless told otherwise: in memory, in .npy and in MATLAB's .mat."""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.scenes.formats.containers.choice import listing
from rrx_cli.scenes.formats.containers.hdf5 import hdf5_catalog
from rrx_cli.scenes.formats.raw import RawSource
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band, Source

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


class ArraySource(Source):
    def __init__(self, array: Array, band_axis: int | None, path: str) -> None:
        order, self.grid, self.bands = _layout(array.shape, array.dtype, band_axis, path)
        array = array if array.ndim == 3 else array[:, :, None]
        self._cube = array.transpose([order.index(axis) for axis in "brc"])
        self.path, self.block_shape = path, (1, self.grid.width)
        self.dtype = np.dtype("u1") if array.dtype == bool else array.dtype.newbyteorder("=")

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        return np.ascontiguousarray(self._cube[list(indexes), window.rows, window.cols], self.dtype)


def _layout(
    shape: tuple[int, ...], dtype: np.dtype[Any], band_axis: int | None, path: str
) -> tuple[str, Grid, tuple[Band, ...]]:
    if dtype.kind not in "iufb":
        kind = "complex numbers" if dtype.kind == "c" else "objects or text"
        raise InputError(f"{paths.shown(path)} holds {kind}, which rrx cannot score")
    if len(shape) not in (2, 3) or not all(shape):
        raise InputError(f"{paths.shown(path)} has the shape {shape}, not that of an image or cube")
    order = ["r", "c"]
    order.insert(2 if band_axis is None or len(shape) == 2 else band_axis % 3, "b")
    sizes = dict(zip(order, (*shape, 1), strict=False))
    return "".join(order), Grid(sizes["r"], sizes["c"]), (Band(),) * sizes["b"]


def open_npy(path: str, band_axis: int | None) -> Source:
    # Only the header is parsed, so a pickled array is refused and never loaded.
    with paths.reading(path), paths.open_binary(path) as file:
        formats = np.lib.format
        try:
            old = formats.read_magic(file) == (1, 0)
            read_header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except (ValueError, SyntaxError) as error:
            raise OSError(str(error)) from error
        offset = file.tell()
        order, grid, bands = _layout(shape, dtype, band_axis, path)
        expected = offset + math.prod(shape) * dtype.itemsize
        if (actual := paths.size_of(path)) < expected:
            raise OSError(f"it has {actual} bytes of {expected}")
    stored_type = np.dtype("u1") if dtype.kind == "b" else dtype
    return RawSource(path, grid, bands, stored_type, order[::-1] if fortran else order, offset)


def open_mat(path: str, wanted: str | None, band_axis: int | None, image: Any = None) -> Source:
    """The file's one cube, or with `image` its one two-dimensional array, of that shape if any."""
    if paths.read_start(path, 520)[512:].startswith(b"\x89HDF"):
        with hdf5_catalog(path) as catalog:
            numeric = {v.path: v for v in catalog.variables if v.dtype.kind in "iuf"}
            # MATLAB 7.3 stores the axes in reverse.
            shapes = {name: variable.shape[::-1] for name, variable in numeric.items()}
            variable = numeric[_choose(shapes, wanted, image, path)]
            order, grid, bands = _layout(variable.shape[::-1], variable.dtype, band_axis, path)
            return variable.source(grid, bands, order[: len(variable.shape)][::-1])

    import scipy.io

    with paths.reading(path), io.BufferedReader(paths.open_binary(path)) as file:
        try:
            found = scipy.io.whosmat(file)
            shapes = {
                name: shape for name, shape, kind in found if kind.startswith(_MATLAB_NUMBERS)
            }
            name = _choose(shapes, wanted, image, path)
            array = scipy.io.loadmat(file, variable_names=[name])[name]
        except (
            ValueError,
            TypeError,
            IndexError,
            zlib.error,
            scipy.io.matlab.MatReadError,
        ) as error:
            raise OSError(str(error)) from error
    return ArraySource(array, band_axis, path)


def _choose(shapes: dict[str, Any], wanted: str | None, image: Any, path: str) -> str:
    rank = 2 if image else 3
    fitting = [name for name, shape in shapes.items() if len(shape) == rank and min(shape) > 1]
    fitting = [name for name in fitting if shapes[name] == image] or fitting
    if wanted in shapes or (not wanted and len(fitting) == 1):
        return wanted or fitting[0]
    thing = "map" if image else "cube"
    problem = (
        f"no array '{wanted}'" if wanted else f"several {thing}s" if fitting else f"no {thing}"
    )
    names = [f"{name} ({'×'.join(map(str, shape))})" for name, shape in shapes.items()]
    raise InputError(
        f"{paths.shown(path)} holds {problem}; choose with --variable: {listing(names)}"
    )
