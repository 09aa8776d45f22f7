"""The bands of a container's variable: names, wavelengths, units and nodata."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, plain
from rrx_cli.scenes.formats.containers.choice import NEON_CUBE, PRISMA_CUBES, WAVELENGTHS
from rrx_cli.scenes.source import BAD_BAND, Array, Band, Intervals, missing_value, nanometres

_NODATA_NAMES = ("_fillvalue", "missing_value", "data_ignore_value", "data ignore value", "nodata")
# What netCDF holds where nothing was written, unless the file names another value.
_NETCDF_UNWRITTEN = {"int16": -32767.0, "int32": -2147483647.0} | dict.fromkeys(
    ("float32", "float64"), 9.969209968386869e36
)


def bands_of(catalog: Catalog, variable: Variable, order: str) -> tuple[Band, ...]:
    count = variable.shape[order.index("b")] if "b" in order else 1
    own = variable.attributes
    scales, offsets = _units(catalog, variable, count)
    wavelengths, unit = _listed(catalog, variable, count, *WAVELENGTHS)
    good, _ = _listed(catalog, variable, count, "good_wavelengths", "bbl")
    if variable.name in PRISMA_CUBES:
        key = "list_cw_" + variable.name[:4].lower()
        wavelengths = _numbers(catalog.attributes.get(key), count)
        good = _numbers(catalog.attributes.get(key + "_flags"), count)
    names = _names(catalog, variable, count) if "b" in order else [variable.name]
    missing = _missing(own, variable.dtype.newbyteorder("="))
    return tuple(
        Band(
            names[n],
            None if wavelengths is None else nanometres(float(wavelengths[n]), unit),
            float(scales[n]),
            float(offsets[n]),
            missing,
            None if good is None or good[n] else BAD_BAND,
        )
        for n in range(count)
    )


def _numbers(value: Any, count: int | None = None) -> Array | None:
    try:
        values = np.array(value, float).ravel()
    except (TypeError, ValueError):
        return None
    return values if value is not None and count in (None, len(values)) else None


def _listed(
    catalog: Catalog, variable: Variable, count: int, *names: str
) -> tuple[Array | None, str | None]:
    """One number a band and their unit, from an attribute or a variable with such a name."""
    for attributes in (variable.attributes, catalog.attributes):
        for name in names:
            if (values := _numbers(attributes.get(name), count)) is not None:
                return values, str(attributes.get(name + "_units", ""))
    for other in catalog.named(*names, near=variable):
        if other.shape == (count,) and other.dtype.kind in "iufb":
            return other.values(()), str(other.attributes.get("units", ""))
    return None, None


def _names(catalog: Catalog, variable: Variable, count: int) -> list[str | None]:
    for other in catalog.named("observation_bands", "band_names", "band", "bands", near=variable):
        if other.shape == (count,) and other.dtype.kind in "OSU":
            return [str(plain(name)) for name in other.values(())]
    return [None] * count


def _units(catalog: Catalog, variable: Variable, count: int) -> tuple[Array, Array]:
    def each(value: Any, default: float) -> Array:
        values = _numbers(value)
        fits = values is not None and len(values) in (1, count)
        return np.broadcast_to(values if values is not None and fits else default, count)

    own, file = variable.attributes, catalog.attributes
    scales, offsets = each(own.get("scale_factor"), 1.0), each(own.get("add_offset"), 0.0)
    if variable.name == NEON_CUBE and (scales > 1).all():  # NEON's factor is a divisor
        return 1 / scales, offsets
    if variable.name in PRISMA_CUBES:
        part = variable.name[:4].lower()
        if f"l2scale{part}max" in file:
            low = each(file.get(f"l2scale{part}min"), 0.0)
            return (each(file[f"l2scale{part}max"], 1.0) - low) / 65535, low
        return 1 / each(file.get(f"scalefactor_{part}"), 1.0), -each(
            file.get(f"offset_{part}"), 0.0
        )
    return scales, offsets


def _missing(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> Intervals:
    declared = [_numbers(attributes.get(name)) for name in _NODATA_NAMES]
    values = [float(value) for entry in declared if entry is not None for value in entry]
    values = values or [_NETCDF_UNWRITTEN.get(dtype.name, math.nan)]
    missing = [interval for value in values for interval in missing_value(value, dtype)]
    limits = attributes.get("valid_range")
    if not isinstance(limits, np.ndarray) or limits.shape != (2,):
        limits = [attributes.get("valid_min"), attributes.get("valid_max")]
    # Limits count in stored units. With packed data, a float is likely in the unpacked ones.
    kinds = "iu" if "scale_factor" in attributes else "iuf"
    for limit, side in zip(limits, (-math.inf, math.inf), strict=True):
        if np.asarray(limit).dtype.kind in kinds and not np.ndim(limit):
            beyond = math.nextafter(float(limit), side)
            missing.append((min(beyond, side), max(beyond, side)))
    return tuple(missing)
