"""The stored values of a container's variable that are no data, by the rules of netCDF and CF."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, numbers_of
from rrx_cli.scenes.source import Intervals, missing_value

_FILL_NAMES = ("_fillvalue", "data_ignore_value", "data ignore value", "nodata", "nodatavals")
# What netCDF holds where nothing was written. Its guide says to assume none for bytes.
_UNWRITTEN = {
    "int16": -32767.0,
    "int32": -2147483647.0,
    "int64": -9223372036854775806.0,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}
# Outside netCDF these are merely the brightest values.
_UNWRITTEN_UNSIGNED = {"uint16": 65535.0, "uint32": 4294967295.0, "uint64": 18446744073709551614.0}


def missing_values(catalog: Catalog, variable: Variable, scale: float, offset: float) -> Intervals:
    dtype = variable.dtype.newbyteorder("=")
    fills = _declared(variable, *_FILL_NAMES) or [_unwritten(catalog, variable)]
    values = dict.fromkeys([*fills, *_declared(variable, "missing_value")])
    missing = [interval for value in values for interval in _as_stored(value, dtype)]
    low, high = _valid_range(variable, scale, offset)
    if low > -math.inf:
        missing.append((-math.inf, math.nextafter(low, -math.inf)))
    if high < math.inf:
        missing.append((math.nextafter(high, math.inf), math.inf))
    return tuple(missing)


def _as_stored(value: float, dtype: np.dtype[Any]) -> Intervals:
    if dtype.kind != "f" and 2**53 < abs(value) < math.inf:  # a float cannot tell its neighbours
        return ((value, math.inf),) if value > 0 else ((-math.inf, value),)
    return missing_value(value, dtype)


def _declared(variable: Variable, *names: str) -> list[float]:
    entries = (numbers_of(variable.attributes.get(name)) for name in names)
    return [float(value) for entry in entries if entry is not None for value in entry]


def _unwritten(catalog: Catalog, variable: Variable) -> float:
    if not catalog.is_netcdf and variable.unwritten:
        return variable.unwritten
    if catalog.is_netcdf and "_unsigned" not in variable.attributes:
        return (_UNWRITTEN | _UNWRITTEN_UNSIGNED).get(variable.dtype.name, math.nan)
    return _UNWRITTEN.get(variable.dtype.name, math.nan)


def _valid_range(variable: Variable, scale: float, offset: float) -> tuple[float, float]:
    """In stored units. Limits are given in those, except for float limits on packed integers."""
    own = variable.attributes
    stated: list[Any] = [own.get("valid_min"), own.get("valid_max")]
    pair = numbers_of(own.get("valid_range"), 2)
    if pair is not None:
        stated = list(
            own["valid_range"] if isinstance(own["valid_range"], np.ndarray) else map(str, pair)
        )
    is_packed = variable.dtype.kind != "f" and scale != 0 and (scale, offset) != (1, 0)
    limits = [-math.inf, math.inf]
    for side, limit in enumerate(stated):
        number = numbers_of(limit, 1)
        if number is None or not abs(number[0]) < 3e38:
            continue
        value = float(number[0])
        if is_packed and (isinstance(limit, float | np.floating) or value % 1):
            side = side if scale > 0 else 1 - side
            # Half a step spares the limit itself from the rounding of the scale.
            value = (value - offset) / scale + (side - 0.5)
        elif variable.dtype.name == "float32":
            value = float(np.float32(value))
        limits[side] = value
    return (limits[0], limits[1]) if limits[0] < limits[1] else (-math.inf, math.inf)
