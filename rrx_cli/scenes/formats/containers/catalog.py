"""What a netCDF or HDF5 file holds, in one form for both."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.source import Array, Band, Source


@dataclass(frozen=True)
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

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    def unpacked(self, selection: Any = ()) -> Array:
        scale, offset = self.attributes.get("scale_factor", 1), self.attributes.get("add_offset", 0)
        return np.asarray(self.values(selection).astype(float) * scale + offset)

    def __str__(self) -> str:
        return f"{self.path} ({'×'.join(map(str, self.shape))})"


@dataclass(frozen=True)
class Catalog:
    path: str
    variables: list[Variable]
    attributes: Mapping[str, Any]

    def named(self, *names: str, near: Variable | None = None) -> list[Variable]:
        """The variables with one of these lower-case names, those nearest to `near` first."""
        found = [variable for variable in self.variables if variable.name.lower() in names]
        home = near.path.split("/") if near else []
        return sorted(found, key=lambda v: -sum(map(str.__eq__, v.path.split("/"), home)))


def plain(value: Any) -> Any:
    """An attribute as text, a number, or an array of several."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def squeezed(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis, size in enumerate(shape) if size != 1]


def meant_type(stored: np.dtype[Any], attributes: dict[str, Any]) -> np.dtype[Any]:
    """netCDF marks unsigned numbers in a signed type by an attribute. Converts the limits too."""
    if stored.kind != "i" or str(attributes.get("_unsigned")).lower() != "true":
        return stored
    for name in ("_fillvalue", "missing_value", "valid_min", "valid_max", "valid_range"):
        if np.asarray(attributes.get(name)).dtype.kind == "i":
            attributes[name] = plain(np.asarray(attributes[name], np.int64) % 256**stored.itemsize)
    return np.dtype(stored.str.replace("i", "u"))
