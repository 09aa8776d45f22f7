"""GeoJSON to features. Every coordinate is checked here, since GDAL crashes on some bad ones."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from rasterio.crs import CRS

from rrx_cli.errors import InputError
from rrx_cli.scenes.earth import WGS84
from rrx_cli.scenes.json_files import read_json
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.vectors.features import Feature, Geometry

_CRS_CODE = re.compile(r"(?i)\b(EPSG|ESRI|IGNF|IAU_2015)[:/]+(?:[\d.]*[:/])?(\w+)\s*$")
_LARGEST_COORDINATE = 1e12
_PAIR = np.dtype((float, 2))


def read_geojson(path: str) -> list[Feature]:
    return geojson_features(read_json(path, hook=_packed), paths.shown(path))


def _packed(node: dict[str, Any]) -> Any:
    """Lists take eight times the memory of arrays. A flaw is reported later, with its place."""
    if "coordinates" in node and node.keys() <= {"type", "coordinates", "bbox"}:
        with suppress(ValueError):
            return parse_geometry(node)
    return node


def geojson_features(document: Any, name: str) -> list[Feature]:
    features: list[Feature] = []
    try:
        for feature in _features(document, WGS84):
            features.append(feature)
    except ValueError as error:
        where = f"feature {len(features) + 1}: " if features else ""
        raise InputError(f"{name} is not GeoJSON that rrx can use: {where}{error}") from None
    return features


def _features(node: Any, crs: CRS) -> Iterator[Feature]:
    if isinstance(node, list):
        for member in node:
            yield from _features(member, crs)
        return
    if isinstance(node, Geometry):
        yield _feature(node, crs, {})
        return
    kind, crs = _kind(node), _stated_crs(node, crs)
    if kind == "featurecollection":
        yield from _features(_listed(node.get("features"), "features"), crs)
    elif kind == "feature":
        stated = node.get("properties")
        properties = stated if isinstance(stated, dict) else {}
        if not node.get("geometry") and properties.get("pixel_outline"):
            yield _feature_in_pixels(properties)
        else:
            yield _feature(node.get("geometry"), crs, properties)
    else:
        yield _feature(node, crs, {})


def _feature(node: Any, crs: CRS, properties: dict[str, Any]) -> Feature:
    geometry = parse_geometry(node)
    crs = _stated_crs(node, crs) if isinstance(node, dict) else crs
    for points in geometry.arrays() if crs is WGS84 else ():
        longitude, latitude = np.abs(points).max(axis=0).tolist()
        if longitude > 720:
            raise ValueError(
                f"{longitude:.10g} is out of range for longitudes. Save it in WGS84, or name its "
                'CRS in a "crs" member'
            )
        if latitude > 90 + 1e-6:
            raise ValueError(f"it has the latitude {latitude:g}, and longitude must come first")
    return Feature(geometry, crs, properties)


def _feature_in_pixels(properties: dict[str, Any]) -> Feature:
    """How the review page exports a finding of a scene without georeferencing."""
    outline = parse_geometry({"type": "MultiPolygon", "coordinates": properties["pixel_outline"]})
    sides = _listed(properties.get("scene_size"), "scene's height and width")
    return Feature(outline, None, properties, tuple(int(_number(side)) for side in sides))


def _kind(node: Any) -> str:
    if not isinstance(node, dict):
        raise ValueError(f"{node!r:.40} stands where an object should")
    if "type" in node:
        return str(node["type"]).strip().lower()
    if "features" in node or "geometry" in node:
        return "featurecollection" if "features" in node else "feature"
    raise ValueError('an object has no "type"')


def _stated_crs(node: dict[str, Any], inherited: CRS) -> CRS:
    """RFC 7946 allows only WGS84, but GIS programs still name a CRS in the older way."""
    if not (stated := node.get("crs")):
        return inherited
    if isinstance(stated, dict) and isinstance(fields := stated.get("properties"), dict):
        stated = fields.get("name") or f"EPSG:{fields.get('code')}"
    if re.search(r"(?i)(CRS:?84h?|WGS ?84|\b4326)\s*$", str(stated)):
        return WGS84
    if re.search(r"(?i)CRS:?(83|27)$", str(stated)):
        return CRS.from_epsg(4269 if str(stated).endswith("83") else 4267)
    # Only a code is passed on: GDAL would take other text for a file or a URL, and open it.
    if code := _CRS_CODE.search(str(stated)):
        return _crs_of(code[1].upper(), code[2])
    raise ValueError(f"its CRS, {stated!r:.80}, is not a code such as EPSG:32633")


@functools.cache
def _crs_of(authority: str, code: str) -> CRS:
    return CRS.from_authority(authority, code)


def parse_geometry(node: Any) -> Geometry:
    """Raises ValueError with the cause."""
    if isinstance(node, Geometry):
        return node
    geometry = Geometry()
    if node:
        _add(node, geometry)
    return geometry


def _add(node: Any, geometry: Geometry) -> None:
    kind = _kind(node)
    if kind == "geometrycollection":
        for member in map(parse_geometry, _listed(node.get("geometries"), "geometries")):
            geometry.points += member.points
            geometry.lines += member.lines
            geometry.polygons += member.polygons
        return
    single = kind.removeprefix("multi")
    if single not in ("point", "linestring", "polygon"):
        raise ValueError(f"{node.get('type')!r:.40} is no type of geometry")
    coordinates = _listed(node.get("coordinates"), "coordinates")
    for part in [coordinates] if kind == single else coordinates:
        if part in ([], [[]]):
            continue
        if single == "point":
            geometry.points.append(_positions([part]))
        elif single == "linestring":
            geometry.lines.append(_positions(part))
        else:
            geometry.polygons.append([_ring(ring) for ring in _listed(part, "rings")])


def _listed(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"its {what} are {'missing' if value is None else 'not a list'}")
    return value


def _ring(positions: Any) -> Array:
    ring = _positions(positions)
    if ring[0].tolist() != ring[-1].tolist():
        ring = np.vstack([ring, ring[0]])
    if len(ring) < 4:
        raise ValueError("a polygon has fewer than three corners")
    return ring


def _positions(positions: Any) -> Array:
    if not _listed(positions, "positions"):
        raise ValueError("a ring has no positions")
    return np.fromiter(map(_position, positions), _PAIR, len(positions))


def _position(position: Any) -> tuple[float, float]:
    if not isinstance(position, list) or len(position) < 2:
        raise ValueError(f"{position!r:.40} stands where a position [x, y] should")
    return _number(position[0]), _number(position[1])


def _number(value: Any) -> float:
    """A script that turns a table into GeoJSON often leaves its numbers in quotes."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if isinstance(value, bool) or not abs(number) < _LARGEST_COORDINATE:
        what = "the text " if isinstance(value, str) else ""
        raise ValueError(f"{what}{value!r:.40} stands where a coordinate should")
    return number
