"""Where a container's variable lies, from whichever convention the file follows."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, plain
from rrx_cli.scenes.formats.containers.choice import LATITUDES, LONGITUDES
from rrx_cli.scenes.formats.envi.map_info import envi_grid
from rrx_cli.scenes.formats.gdal import GDAL_ERRORS, open_dataset
from rrx_cli.scenes.grid import ControlPoint, Grid
from rrx_cli.scenes.source import Array

_CRS_NAMES = ("crs_wkt", "spatial_ref", "crs", "epsg_code", "epsg", "proj4", "proj4text")
_CRS_VARIABLES = ("epsg code", "coordinate_system_string", "proj4")
_CONTROL_LINES = 16


@dataclass(frozen=True)
class Placement:
    grid: Grid
    bottom_up: bool = False
    """Whether the stored rows must be reversed to lie on the grid."""


def place(catalog: Catalog, variable: Variable, order: str) -> Placement:
    height, width = (variable.shape[order.index(axis)] for axis in "rc")
    named = str(variable.attributes.get("grid_mapping")).lower().partition(":")[0]
    mappings = catalog.named(named, near=variable) or catalog.named(
        "spatial_ref", "crs", near=variable
    )
    # A swath's global attributes may describe another grid, as EMIT's do.
    holders = [each.attributes for each in mappings[:1]] + [variable.attributes]
    grid = Grid(height, width, crs=_crs(catalog, variable, [*holders, catalog.attributes]))
    stated = _stated_transform(holders)
    down, across = (_axis(catalog, variable, order, role) for role in "rc")
    # GDAL writes netCDF from the bottom row up, even without coordinates that say so.
    by_gdal = "gdal" in catalog.attributes and (not down or bool(np.diff(down.unpacked())[0] > 0))
    if stated and (stated.b or stated.d):
        return Placement(replace(grid, transform=stated), by_gdal)
    if down and across and (found := _from_axes(down, across, grid, holders[0], stated)):
        return found
    for info in catalog.named("map_info", near=variable):
        with suppress(ValueError):
            neon = envi_grid({"map info": str(plain(info.values(()))).strip("{} ")}, height, width)
            return Placement(replace(neon, crs=grid.crs or neon.crs))
    if transform := stated or _from_corners(catalog.attributes, grid):
        return Placement(replace(grid, transform=transform))
    if points := _control_points(catalog, variable, order, grid):
        return Placement(Grid(height, width, gcps=points, gcp_crs=CRS.from_epsg(4326)))
    is_swath = bool(catalog.named("glt_x")) or "downtrack" in variable.dimensions
    if not is_swath and (transform := _stated_transform([catalog.attributes])):
        return Placement(replace(grid, transform=transform))
    return Placement(Grid(height, width), by_gdal)


def _crs(catalog: Catalog, variable: Variable, holders: list[Any]) -> CRS | None:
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
            return data.crs or None
    return None


def _stated_transform(holders: list[Any]) -> Affine | None:
    for holder in holders:
        for name, build in (("geotransform", Affine.from_gdal), ("transform", Affine)):
            with suppress(KeyError, ValueError, TypeError):
                value = holder[name]
                numbers = value.replace(",", " ").split() if isinstance(value, str) else value
                transform = build(*map(float, numbers[:6]))
                if transform.determinant:
                    return transform
    return None


def _axis(catalog: Catalog, variable: Variable, order: str, role: str) -> Variable | None:
    axis = order.index(role)
    usual = ("y", "northing", *LATITUDES) if role == "r" else ("x", "easting", *LONGITUDES)
    own = variable.dimensions[axis].lower()
    for each in catalog.named(own, near=variable) + catalog.named(*usual, near=variable):
        if each.shape == (variable.shape[axis],) and each.dtype.kind in "iuf":
            return each
    return None


def _centres(axis: Variable, mapping: Any) -> Array:
    """In the units of the CRS. A geostationary grid is stored as scan angles."""
    unit = str(axis.attributes.get("units")).lower()
    if unit.startswith("rad"):
        return axis.unpacked() * float(mapping.get("perspective_point_height", 1))
    return axis.unpacked() * (1000 if unit.startswith(("km", "kilomet")) else 1)


def _counts_pixels(axis: Variable) -> bool:
    values = axis.unpacked()
    is_index = values[0] in (0, 0.5, 1) or (
        axis.dtype.kind != "f" and "units" not in axis.attributes
    )
    return bool(is_index and values[1] - values[0] == 1)


def _from_axes(
    down: Variable, across: Variable, grid: Grid, mapping: Any, stated: Affine | None
) -> Placement | None:
    """From coordinate variables, which stay true when a file is cropped or flipped."""
    ys, xs = _centres(down, mapping), _centres(across, mapping)
    unit = str(down.attributes.get("units"))
    # Plain "degrees" are those of a rotated pole.
    in_degrees = down.name.lower() in LATITUDES or bool(re.match("degrees?_?n", unit.lower()))
    crs = grid.crs or (CRS.from_epsg(4326) if in_degrees else None)
    if not in_degrees and _counts_pixels(down) and _counts_pixels(across):
        return None
    if in_degrees:
        xs = np.unwrap(xs, period=360)
    bottom_up = bool(ys[-1] > ys[0])
    ys = ys[::-1] if bottom_up else ys
    dx, dy = ((values[-1] - values[0]) / (len(values) - 1) for values in (xs, ys))
    even = all(
        np.abs(values - values[0] - step * np.arange(len(values))).max() < 0.1 * abs(step)
        for values, step in ((xs, dx), (ys, dy))
    )
    if not even:
        points = tuple(
            ControlPoint(row + 0.5, col + 0.5, float(xs[col]), float(ys[row]))
            for row in _lattice(grid.height)
            for col in _lattice(grid.width)
        )
        return Placement(Grid(*grid.shape, gcps=points, gcp_crs=crs), bottom_up)
    found = Grid(*grid.shape, Affine(dx, 0, xs[0] - dx / 2, 0, dy, ys[0] - dy / 2), crs)
    exact = replace(found, transform=stated)
    return Placement(exact if stated and exact.lies_on(found) else found, bottom_up)


def _from_corners(attributes: Any, grid: Grid) -> Affine | None:
    """PRISMA L2D gives the centres of its corner pixels."""
    try:
        left, top, right, bottom = (
            float(attributes[f"product_{corner}corner_{axis}"])
            for corner in ("ul", "lr")
            for axis in ("easting", "northing")
        )
    except (KeyError, TypeError, ValueError):
        return None
    dx, dy = (right - left) / (grid.width - 1), (bottom - top) / (grid.height - 1)
    return Affine(dx, 0, left - dx / 2, 0, dy, top - dy / 2) if grid.crs and dx and dy else None


def _lattice(size: int) -> list[int]:
    return sorted({round(value) for value in np.linspace(0, size - 1, _CONTROL_LINES).tolist()})


def _control_points(
    catalog: Catalog, variable: Variable, order: str, grid: Grid
) -> tuple[ControlPoint, ...]:
    by_rows = order.index("r") < order.index("c")
    shape = grid.shape if by_rows else grid.shape[::-1]
    layers = [
        next((each for each in catalog.named(*names, near=variable) if each.shape == shape), None)
        for names in (LONGITUDES, LATITUDES)
    ]
    if not layers[0] or not layers[1]:
        return ()
    points: list[ControlPoint] = []
    for outer in _lattice(shape[0]):
        lons, lats = layers[0].unpacked((outer,)), layers[1].unpacked((outer,))
        for inner in _lattice(shape[1]):
            lon, lat = float(lons[inner]), float(lats[inner])
            if abs(lon) <= 360 and abs(lat) <= 90:
                # Longitudes stay continuous across the antimeridian, so that a fit is possible.
                lon += 360 * round((points[0].x - lon) / 360) if points else 0
                row, col = (outer, inner) if by_rows else (inner, outer)
                points.append(ControlPoint(row + 0.5, col + 0.5, lon, lat))
    return tuple(points) if len(points) >= 3 else ()
