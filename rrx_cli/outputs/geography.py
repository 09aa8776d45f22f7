"""From pixels to the Earth: WGS84 positions, areas and RFC 7946 outlines."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from affine import Affine
from rasterio import features, warp
from rasterio.rpc import RPC
from rasterio.transform import GCPTransformer, RPCTransformer

from rrx_cli.scenes.formats.gdal import GDAL_ERRORS
from rrx_cli.scenes.grid import Grid, apply
from rrx_cli.scenes.source import Array

Ring = list[tuple[float, float]]
Polygon = list[Ring]
_WGS84 = "EPSG:4326"
_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014
# In this CRS, x and y are degrees east of the antimeridian and north of the equator.
_AROUND_ANTIMERIDIAN = (
    f"+proj=eqc +lon_0=180 +datum=WGS84 +to_meter={_EQUATOR_RADIUS * np.pi / 180}"
)
_LARGEST_OUTLINE = 16_000_000
_DECIMALS = 8


def lon_lat(grid: Grid, rows: Array, cols: Array) -> Array:
    """(2, n) for points whose origin is the image's corner; NaN where the grid does not say."""
    unknown: Array = np.full((2, len(rows)), np.nan)
    if not len(rows):
        return unknown
    try:
        if grid.transform and grid.crs:
            crs, points = grid.crs, apply(grid.transform, cols, rows)
        elif grid.gcps and grid.gcp_crs:
            with GCPTransformer(grid.control_points(), tps=len(grid.gcps) <= 400) as transformer:
                crs, points = grid.gcp_crs, transformer.xy(rows, cols, offset="ul")
        elif grid.rpcs:
            with RPCTransformer(RPC(**grid.rpcs)) as transformer:
                heights = np.full(len(rows), grid.rpcs["height_off"])
                crs, points = _WGS84, transformer.xy(rows, cols, heights, offset="ul")
        else:
            return unknown
        lons, lats = np.array(warp.transform(crs, _WGS84, *points))
    except (ValueError, *GDAL_ERRORS):  # a local CRS, or another planet's
        return unknown
    known = np.isfinite(lons) & (np.abs(lats) <= 90)
    unknown[:, known] = _wrapped(lons[known]), lats[known]
    return unknown


def _wrapped(degrees: Array) -> Array:
    return np.asarray((degrees + 180) % 360 - 180)


def pixel_areas(grid: Grid, rows: Array, cols: Array) -> Array:
    """In m² on the ellipsoid; or as the map says, where that is within 1% as in UTM."""
    origin, right, down = (
        lon_lat(grid, rows + dr, cols + dc) for dr, dc in ((0, 0), (0, 1), (1, 0))
    )
    across, along = np.radians(_wrapped(right - origin)), np.radians(_wrapped(down - origin))
    latitude = np.radians((right[1] + down[1]) / 2)
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    scale = _EQUATOR_RADIUS**2 * (1 - _ECCENTRICITY_SQUARED) * np.cos(latitude) / squeeze**2
    areas: Array = np.abs(across[0] * along[1] - across[1] * along[0]) * scale
    if grid.transform and grid.crs and grid.crs.is_projected:
        nominal = abs(grid.transform.determinant) * grid.crs.linear_units_factor[1] ** 2
        areas = np.where(np.abs(areas / nominal - 1) > 0.01, areas, nominal)
    return areas


def outline(runs: Array) -> list[Polygon]:
    """An object's polygons in (column, row); its bounding box, if that is vast."""
    rows, starts, stops = (runs[name].tolist() for name in ("row", "start", "stop"))
    top, bottom, left, right = min(rows), max(rows) + 1, min(starts), max(stops)
    area = (bottom - top) * (right - left)
    if area == sum(stops) - sum(starts) or area > _LARGEST_OUTLINE:
        return [[[(left, top), (left, bottom), (right, bottom), (right, top), (left, top)]]]
    image = np.zeros((bottom - top, right - left), np.uint8)
    for row, start, stop in zip(rows, starts, stops, strict=True):
        image[row - top, start - left : stop - left] = 1
    shapes = features.shapes(image, image, transform=Affine(1, 0, left, 0, 1, top))
    return [shape["coordinates"] for shape, _ in shapes]


def geometries(grid: Grid, outlines: Sequence[list[Polygon]]) -> list[dict[str, Any] | None]:
    """GeoJSON for each outline, or None where it has no place on the Earth."""
    corners = [point for parts in outlines for part in parts for ring in part for point in ring]
    cols, rows = np.array(corners, float).reshape(-1, 2).T
    points = iter(lon_lat(grid, rows, cols).round(_DECIMALS).T.tolist())
    placed = (
        [[[next(points) for _ in ring] for ring in part] for part in parts] for parts in outlines
    )
    return list(map(_geometry, placed))


def _geometry(parts: list[Polygon]) -> dict[str, Any] | None:
    if any(point[0] != point[0] for part in parts for point in part[0]):
        return None
    parts = [piece for part in parts for piece in _cut_at_antimeridian(part)]
    parts = [[_wound(ring, outer=not n) for n, ring in enumerate(part)] for part in parts]
    if len(parts) == 1:
        return {"type": "Polygon", "coordinates": parts[0]}
    return {"type": "MultiPolygon", "coordinates": parts}


def _cut_at_antimeridian(part: Polygon) -> list[Polygon]:
    if all(abs(one[0] - other[0]) <= 180 for one, other in pairwise(part[0])):
        return [part]
    shifted = [[(lon % 360 - 180, lat) for lon, lat in ring] for ring in part]
    if all(x <= 0 for x, _ in shifted[0]):  # it only touches the line, from the west
        return [[[(x + 180, lat) for x, lat in ring] for ring in shifted]]
    polygon = {"type": "Polygon", "coordinates": shifted}
    cut = warp.transform_geom(_AROUND_ANTIMERIDIAN, _WGS84, polygon, precision=_DECIMALS)
    pieces: list[Polygon] = cut["coordinates"] if cut["type"] != "Polygon" else [cut["coordinates"]]
    return pieces


def _wound(ring: Ring, outer: bool) -> Ring:
    """Outer rings run anticlockwise and holes clockwise."""
    x, y = ring[0]
    turn = sum((a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y) for a, b in pairwise(ring))
    return ring if (turn > 0) == outer else ring[::-1]
