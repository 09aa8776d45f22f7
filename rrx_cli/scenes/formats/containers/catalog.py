"""What a netCDF or HDF5 file holds, in one form for both."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.source import Array, Band, Source

LATITUDES = ("lat", "latitude", "lats", "nav_lat", "latitude_vnir")
LONGITUDES = ("lon", "longitude", "lons", "long", "nav_lon", "longitude_vnir")


@dataclass(frozen=True, eq=False)
class Variable:
    """Its axes of length 1 are squeezed out of `shape` and `dimensions`."""

    path: str
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    """The name of each axis, or an empty string."""
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any]
    """By lower-case name."""
    values: Callable[[Any], Array]
    """Reads a selection of the squeezed array, while the file is open."""
    source: Callable[[Grid, tuple[Band, ...], str], Source]
    """Opens it as bands, given the letters b, r and c in the order of its axes."""
    inherited: Mapping[str, Any]
    """The attributes of the file and of the groups that it lies in; the nearest win."""
    unwritten: float | None = None
    """What HDF5 was told to give where nothing was written."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    def unpacked(self, selection: Any = ()) -> Array:
        """After scale and offset, with NaN for the declared fill."""
        stored = np.asarray(self.values(selection), float)
        fill, scale, offset = (
            numbers_of(self.attributes.get(name), 1)
            for name in ("_fillvalue", "scale_factor", "add_offset")
        )
        if fill is not None and len(self.shape) != 1:  # in an axis or a list of flags, 0 is meant
            stored = np.where(stored == fill[0], np.nan, stored)
        stored = stored if scale is None else stored * scale[0]
        return np.asarray(stored if offset is None else stored + offset[0])

    def texts(self) -> list[str]:
        """Its entries, if it is a list of strings. Classic netCDF stores them letter by letter."""
        if len(self.shape) == 2 and self.dtype == "S1":
            return [plain(b"".join(letters)).strip() for letters in self.values(()).tolist()]
        if len(self.shape) == 1 and self.dtype.kind in "OSU":
            return [str(plain(text)) for text in self.values(())]
        return []

    def __str__(self) -> str:
        return f"{self.path} ({'×'.join(map(str, self.shape))})"


@dataclass(frozen=True)
class Catalog:
    path: str
    variables: list[Variable]
    attributes: Mapping[str, Any]
    is_netcdf: bool

    def named(self, *names: str, near: Variable | None = None) -> list[Variable]:
        """The variables with one of these lower-case names, those nearest to `near` first."""
        found = [variable for variable in self.variables if variable.name.lower() in names]
        return self.nearest_first(found, near) if near else found

    @staticmethod
    def nearest_first(variables: list[Variable], near: Variable) -> list[Variable]:
        home = near.path.split("/")
        return sorted(variables, key=lambda v: -sum(map(str.__eq__, v.path.split("/"), home)))

    def images(self) -> list[Variable]:
        """The numeric variables of two axes or more."""
        return [v for v in self.variables if len(v.shape) >= 2 and v.dtype.kind in "iufcb"]

    @cached_property
    def coordinates(self) -> set[str]:
        """The names of the variables that others give as their coordinates or bounds."""
        return self._referred_to("coordinates", "bounds")

    @cached_property
    def ancillaries(self) -> set[str]:
        return self._referred_to("ancillary_variables")

    def _referred_to(self, *attributes: str) -> set[str]:
        holders = [self.attributes, *(variable.attributes for variable in self.variables)]
        listed = {str(holder[name]) for holder in holders for name in attributes if name in holder}
        return {path.rpartition("/")[2] for text in listed for path in text.split()}


def listing(variables: Sequence[object]) -> str:
    return ", ".join(map(str, variables[:20])) + (", …" if len(variables) > 20 else "")


def numbers_of(value: Any, count: int | None = None) -> Array | None:
    """An attribute's numbers, also from text such as '{400, 410}', if there are `count`."""
    if isinstance(value, str):
        value = re.findall(r"[^\s,;|(){}\[\]]+", value)
    try:
        values = np.array(value, float).ravel()
    except (TypeError, ValueError):
        return None
    return values if value is not None and len(values) and count in (None, len(values)) else None


def plain(value: Any) -> Any:
    """An attribute as text, a number, or an array of several."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def squeezed(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis, size in enumerate(shape) if size != 1]


def meant_type(stored: np.dtype[Any], attributes: dict[str, Any]) -> np.dtype[Any]:
    """netCDF marks unsigned numbers in a signed type by an attribute. Converts the limits too."""
    limits = numbers_of(attributes.get("valid_range", attributes.get("valid_max")))
    # The older mark, for bytes only, is a valid range that no signed byte reaches.
    by_range = stored.itemsize == 1 and limits is not None and 0 <= limits[0] <= 255 == limits[-1]
    said = str(attributes.get("_unsigned", by_range and "scale_factor" not in attributes))
    if stored.kind != "i" or said.lower() != "true":
        return stored
    for name in ("_fillvalue", "missing_value", "valid_min", "valid_max", "valid_range"):
        if np.asarray(attributes.get(name)).dtype.kind == "i":
            attributes[name] = plain(np.asarray(attributes[name]).astype(f"u{stored.itemsize}"))
    return np.dtype(stored.str.replace("i", "u"))
