"""Classic netCDF. SciPy reads the table of contents, and the cubes are read as raw data."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, meant_type, plain, squeezed
from rrx_cli.scenes.formats.raw import RawSource
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band, Source


@contextmanager
def classic_catalog(path: str) -> Iterator[Catalog]:
    from scipy.io import netcdf_file

    # The file is mapped, and SciPy warns on closing it while the catalogue still exists.
    warnings.filterwarnings("ignore", "Cannot close a netcdf_file", RuntimeWarning)
    with paths.reading(path), ExitStack() as stack:
        local = path
        if paths.is_virtual(path):  # only a real file can be mapped
            copy = stack.enter_context(tempfile.NamedTemporaryFile())
            shutil.copyfileobj(stack.enter_context(paths.open_binary(path)), copy)
            copy.flush()
            local = copy.name
        try:
            file = stack.enter_context(netcdf_file(local, mmap=True))
        except (ValueError, TypeError, IndexError, KeyError) as error:
            raise OSError(str(error)) from error
        attributes = _lowered(file._attributes)
        variables = [_variable(path, name, own, attributes) for name, own in file.variables.items()]
        yield Catalog(path, variables, attributes, is_netcdf=True)


def _lowered(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name.lower(): plain(value) for name, value in attributes.items()}


def _variable(path: str, name: str, stored: Any, inherited: dict[str, Any]) -> Variable:
    attributes, data = _lowered(stored._attributes), stored.data.squeeze()
    data = data.view(meant_type(data.dtype, attributes))

    def source(grid: Grid, bands: tuple[Band, ...], order: str) -> Source:
        mapped = data
        while isinstance(mapped.base, np.ndarray):
            mapped = mapped.base
        offset = data.ctypes.data - mapped.ctypes.data
        # Records of several variables alternate, which only the slowest axis can show.
        order = order if "b" in order else f"{order[0]}b{order[1]}"
        contiguous_plane = data.ndim == 2 and data.flags.c_contiguous
        if contiguous_plane:
            return RawSource(path, grid, bands, data.dtype, "b" + order.replace("b", ""), offset)
        return RawSource(path, grid, bands, data.dtype, order, offset, data.strides[0])

    dimensions = tuple(stored.dimensions[axis] for axis in squeezed(stored.data.shape))

    def values(selection: Any) -> Array:
        return np.array(data[selection])

    return Variable(name, data.shape, dimensions, data.dtype, attributes, values, source, inherited)
