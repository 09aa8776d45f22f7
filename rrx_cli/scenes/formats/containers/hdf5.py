"""HDF5, and so netCDF-4 and MATLAB 7.3, through h5py."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from rrx_cli.errors import InputError, require_extra
from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, meant_type, plain, squeezed
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band, Handles, Source

_NOT_A_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_FILTERS = {
    4: "SZIP", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32013: "ZFP",
    32015: "Zstandard", 32026: "Blosc2",
}  # fmt: skip
_OWN_FILTERS = (1, 2, 3, 5, 6, 32000)


def _open(path: str, filters: Mapping[int, str] | None = None) -> Any:
    h5py = require_extra("h5py", "hdf5", f"Reading {paths.shown(path)}")
    _load_filters(path, filters or {})
    if paths.is_virtual(path):
        return h5py.File(paths.open_binary(path), "r", rdcc_nbytes=1 << 20)
    return h5py.File(path, "r", locking=False, rdcc_nbytes=1 << 20)


def _added_filters(dataset: Any) -> dict[int, str]:
    """The number and name of each of its filters that h5py may lack."""
    settings = dataset.id.get_create_plist()
    filters = (settings.get_filter(n) for n in range(settings.get_nfilters()))
    return {
        code: _FILTERS.get(code) or str(plain(name))[:40] or "an unnamed method"
        for code, _, _, name in filters
        if code not in _OWN_FILTERS
    }


def _load_filters(path: str, filters: Mapping[int, str]) -> None:
    """Each process needs this. Without it, HDF5 reports a sound file as unreadable."""
    import h5py

    for code, name in filters.items():
        stated = f"{paths.shown(path)} is compressed with {name} (HDF5 filter {code})"
        if not h5py.h5z.filter_avail(code):
            require_extra("hdf5plugin", "hdf5", f"{stated}, which")
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{stated}, which rrx cannot decode. Set HDF5_PLUGIN_PATH to the folder of that "
                "filter, or recompress the file where it is installed: `h5repack -f GZIP=4`."
            )


@contextmanager
def hdf5_catalog(path: str) -> Iterator[Catalog]:
    with paths.reading(path), _open(path) as file:
        attributes = _attributes(file)
        variables = [_variable(path, *entry) for entry in _datasets(file, attributes, set())]
        marks = {"_ncproperties", "_nc3_strict", "_netcdf4dimid", "_netcdf4coordinates"}
        is_netcdf = any(
            marks & own.keys() for own in (attributes, *(v.attributes for v in variables))
        )
        variables = [v for v in variables if _NOT_A_VARIABLE not in str(v.attributes.get("name"))]
        yield Catalog(path, variables, attributes, is_netcdf)


def _datasets(
    group: Any, inherited: dict[str, Any], seen: set[Any]
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """In the order of creation where the file keeps it, which `visit` would lose."""
    import h5py

    seen.add(group.id)
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and not name.startswith("#"):
            item = group[name]
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                yield item, inherited
            elif isinstance(item, h5py.Group) and item.id not in seen:
                yield from _datasets(item, inherited | _attributes(item), seen)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):  # types that h5py cannot represent
            found[name.lower()] = plain(item.attrs[name])
    return found


def _variable(path: str, dataset: Any, inherited: dict[str, Any]) -> Variable:
    axes, attributes = squeezed(dataset.shape), _attributes(dataset)
    dtype = meant_type(dataset.dtype, attributes)

    def dimension(axis: int) -> str:
        with suppress(OSError, RuntimeError, IndexError, ValueError, KeyError):
            return str(dataset.dims[axis].label or dataset.dims[axis][0].name.rpartition("/")[2])
        return ""

    def values(selection: Any) -> Array:
        _load_filters(path, _added_filters(dataset))
        return np.asarray(dataset[_expanded(selection, dataset.shape)])

    return Variable(
        dataset.name.lstrip("/"),
        tuple(dataset.shape[axis] for axis in axes),
        tuple(map(dimension, axes)),
        dtype,
        attributes,
        values,
        partial(_Hdf5Source, path, dataset, dtype),
        inherited,
        float(dataset.fillvalue) if dtype.kind in "iuf" and len(axes) > 1 else None,
    )


def _expanded(selection: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """A selection of the squeezed array, as one of the stored array."""
    picks = iter(selection)
    return tuple(0 if size == 1 else next(picks, slice(None)) for size in shape)


class _Hdf5Source(Source):
    def __init__(
        self, path: str, dataset: Any, dtype: Any, grid: Grid, bands: tuple[Band, ...], order: str
    ) -> None:
        self.path, self.grid, self.bands = path, grid, bands
        self.dtype = np.dtype("u1") if dtype.kind == "b" else dtype.newbyteorder("=")
        self._name, self._order = dataset.name, order
        filters = _added_filters(dataset)
        _load_filters(path, filters)
        self._handles = Handles(partial(_open, path, filters))
        self.costly = paths.is_virtual(path) or dataset.id.get_create_plist().get_nfilters() > 0
        self._chunk_bytes = 0
        if dataset.chunks:
            chunk = dict(
                zip(order, (dataset.chunks[n] for n in squeezed(dataset.shape)), strict=True)
            )
            self.block_shape = chunk["r"], chunk["c"]
            self._chunk_bytes = int(np.prod(dataset.chunks)) * self.dtype.itemsize
        else:
            by_rows = order.index("r") < order.index("c")
            self.block_shape = (1, grid.width) if by_rows else (grid.height, 1)

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        picks = {"b": slice(indexes[0], indexes[-1] + 1), "r": window.rows, "c": window.cols}
        with paths.reading(self.path), self._handles.borrow() as file:
            dataset = file[self._name]
            stored = dataset[_expanded([picks[axis] for axis in self._order], dataset.shape)]
        order = self._order if "b" in self._order else "b" + self._order
        cube = stored.reshape((1,) * (3 - stored.ndim) + stored.shape)
        cube = cube.transpose([order.index(axis) for axis in "brc"])
        if len(cube) > len(indexes):
            cube = cube[[index - indexes[0] for index in indexes]]
        return np.ascontiguousarray(cube, self.dtype)

    def reader_bytes(self) -> int:
        return 2 * self._chunk_bytes if self.costly else 0

    def close(self) -> None:
        self._handles.close()
