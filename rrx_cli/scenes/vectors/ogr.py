"""GeoPackage, shapefile, KML and FlatGeobuf, through pyogrio."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from rasterio.crs import CRS

from rrx_cli.errors import require_extra
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.vectors.features import Feature, Geometry

_POINT, _LINE, _POLYGON, _COLLECTION = 1, 2, 3, 7


def ogr_features(path: str, feedback: Feedback) -> list[Feature]:
    """The features of all the file's layers."""
    pyogrio = require_extra("pyogrio", "vector", f"Reading {paths.shown(path)}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that heights and measures are dropped
            layers = [name for name, kind in pyogrio.list_layers(path) if kind]
            by_layer = {layer: list(_layer_features(pyogrio, path, layer)) for layer in layers}
    except (RuntimeError, ValueError, struct.error) as error:
        cause = str(error).partition("; It might help")[0].partition(" Set SHAPE_RESTORE")[0]
        raise paths.unreadable(path, f"it cannot be read as a vector file ({cause})") from None
    if len(filled := [layer for layer in layers if by_layer[layer]]) > 1:
        feedback.notice(f"all the layers of {paths.shown(path)} are used: {', '.join(filled)}")
    return [feature for features in by_layer.values() for feature in features]


def _layer_features(pyogrio: Any, path: str, layer: str) -> Iterator[Feature]:
    about, _, shapes, columns = pyogrio.raw.read(
        path, layer=layer, force_2d=True, datetime_as_string=True
    )
    is_stated = about["crs"] and "undefined" not in about["crs"][:40].lower()
    crs = CRS.from_user_input(about["crs"]) if is_stated else None
    values = [column.tolist() for column in columns]
    for index, shape in enumerate(shapes):
        if shape is None and about["geometry_type"] != "Unknown" and _is_cut_short(path):
            raise ValueError("it is truncated")
        geometry = Geometry()
        if shape is not None:
            _add_wkb(io.BytesIO(shape), geometry)
        cells = zip(about["fields"], (column[index] for column in values), strict=True)
        yield Feature(geometry, crs, {name: cell for name, cell in cells if cell == cell})


def _is_cut_short(path: str) -> bool:
    """GDAL gives the lost shapes of a shapefile as empty ones. Its header has its length."""
    if not path.lower().endswith(".shp"):
        return False
    return 2 * int.from_bytes(paths.read_start(path, 28)[24:]) > paths.size_of(path)


def _add_wkb(stream: io.BytesIO, geometry: Geometry) -> None:
    order = "<" if stream.read(1) == b"\1" else ">"

    def integer() -> int:
        return int(struct.unpack(f"{order}I", stream.read(4))[0])

    def positions(count: int) -> Array:
        return np.frombuffer(stream.read(16 * count), f"{order}f8").reshape(count, 2).astype(float)

    kind = integer()
    if kind == _POINT:
        if np.isfinite(point := positions(1)).all():  # an empty point is NaN
            geometry.points.append(point)
    elif kind == _LINE:
        if len(line := _finite(positions(integer()))):
            geometry.lines.append(line)
    elif kind == _POLYGON:
        rings = [_finite(positions(integer())) for _ in range(integer())]
        if rings and len(rings[0]) >= 3:
            geometry.polygons.append([_closed(ring) for ring in rings if len(ring) >= 3])
    elif kind <= _COLLECTION:
        for _ in range(integer()):
            _add_wkb(stream, geometry)
    else:
        raise ValueError("it has a surface that is no polygon")


def _finite(points: Array) -> Array:
    if not np.isfinite(points).all():
        raise ValueError("it has a coordinate that is not a number")
    return points


def _closed(ring: Array) -> Array:
    return ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[0]])
