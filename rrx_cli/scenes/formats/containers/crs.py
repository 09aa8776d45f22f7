"""The CRS of a container's variable, and its coordinates in the units of that CRS."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from rasterio.crs import CRS

from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, numbers_of, plain
from rrx_cli.scenes.formats.gdal import GDAL_ERRORS, open_dataset
from rrx_cli.scenes.formats.map_units import metres_in, to_crs_units
from rrx_cli.scenes.source import Array

Attributes = Mapping[str, Any]
_CRS_NAMES = ("crs_wkt", "spatial_ref", "crs", "epsg_code", "epsg", "proj4", "proj4text")
_CRS_VARIABLES = ("epsg code", "coordinate_system_string", "proj4", "epsg")
_FARTHEST_FALSE_ORIGIN = 1e8


def grid_mapping(catalog: Catalog, variable: Variable) -> Attributes:
    named = str(variable.attributes.get("grid_mapping")).lower().partition(":")[0]
    found = catalog.named(named.rpartition("/")[2], near=variable)
    found = found or catalog.named("spatial_ref", "crs", near=variable)
    return found[0].attributes if found else {}


def crs_of(catalog: Catalog, variable: Variable, axes: Sequence[Variable]) -> CRS | None:
    mapping = grid_mapping(catalog, variable)
    holders = [mapping, variable.attributes, variable.inherited, *(a.attributes for a in axes)]
    stated = [holder[name] for holder in holders for name in _CRS_NAMES if name in holder]
    for name in _CRS_VARIABLES:
        stated += [plain(v.values(())) for v in catalog.named(name, near=variable) if not v.shape]
    for value in stated:
        text = str(value).strip().removesuffix(".0")
        with suppress(ValueError, *GDAL_ERRORS):
            if text.isdecimal():
                return CRS.from_epsg(int(text))
            # Only text that is a CRS itself: GDAL would follow a path or a URL.
            if text.lower().startswith(("epsg:", "+proj", "+init")) or text.endswith("]"):
                return CRS.from_wkt(text) if text.endswith("]") else CRS.from_string(text)
    if "grid_mapping" in variable.attributes:  # given as CF parameters, which GDAL knows
        with (
            suppress(*GDAL_ERRORS),
            open_dataset(f'NETCDF:"{catalog.path}":{variable.path}') as data,
        ):
            unit = _metres_per_unit(axes[0]) if axes else None
            if data.crs and data.crs.is_projected and unit not in (None, 1):
                return _in_metres(data.crs, mapping, unit)
            return data.crs or None
    return None


def _in_metres(crs: CRS, mapping: Attributes, unit: float) -> CRS:
    """CF gives the false origin in the unit of the axes, which GDAL takes for metres."""
    stated = (numbers_of(mapping.get(key), 1) for key in ("false_easting", "false_northing"))
    east, north = (0.0 if value is None else float(value[0]) for value in stated)
    if max(abs(east), abs(north)) * unit > _FARTHEST_FALSE_ORIGIN:
        unit = 1  # this writer gave metres all the same
    terms = {key: value for key, value in crs.to_dict().items() if key != "to_meter"}
    if terms.get("proj") == "utm" or "proj" not in terms:  # the false origin is the usual one
        return crs
    return CRS.from_dict(terms | {"x_0": east * unit, "y_0": north * unit, "units": "m"})


def _metres_per_unit(axis: Variable) -> float | None:
    """Of units such as 'km', '100 km' and '0.3048 metre'."""
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?)?\s*(.*)", str(axis.attributes.get("units")))
    length = metres_in(found[2]) if found else None
    return length * float(found[1] or 1) if found and length else None


def in_crs_units(values: Array, axis: Variable, crs: CRS | None, mapping: Attributes) -> Array:
    """A geostationary grid is stored as scan angles."""
    unit = str(axis.attributes.get("units")).lower()
    if unit.startswith(("rad", "microrad")):
        height = float(mapping.get("perspective_point_height", 1))
        return values * height * (1e-6 if unit.startswith("micro") else 1)
    metres = _metres_per_unit(axis)
    # Some writers label any projected axis as metres. Its values are in the CRS's unit.
    return values if metres in (None, 1) else values * to_crs_units(metres, crs)
