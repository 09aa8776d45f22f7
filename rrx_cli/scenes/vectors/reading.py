"""Recognises a vector file by its content, and reads it."""

from __future__ import annotations

import os
import re

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.json_files import starts_like_json
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.vectors.features import VectorFile
from rrx_cli.scenes.vectors.geojson import read_geojson
from rrx_cli.scenes.vectors.ogr import ogr_features
from rrx_cli.text import decode

_SHAPEFILE, _FLATGEOBUF, _SQLITE, _ZIP = b"\0\0\x27\x0a\0\0\0\0", b"fgb\3", b"SQLite format", b"PK"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_START = 2000


def is_vector_file(path: str) -> bool:
    """`path` is located. A folder, or a file that is missing, is none."""
    if paths.is_subdataset(path) or not paths.is_file(path):
        return False
    start = paths.read_start(path, _START)
    if start.startswith(_SQLITE):
        return not _is_raster(path)
    if start.startswith(_ZIP):
        return path.lower().endswith(".kmz") or bool(_zipped_shapefiles(path))
    return (
        start.startswith((_SHAPEFILE, _FLATGEOBUF))
        or _is_geojson(path, start)
        or bool(re.match(r"(?s)\s*(?=<).*<(\w+:)?kml\b", decode(start)))
    )


def read_vectors(path: str, feedback: Feedback) -> VectorFile:
    start = paths.read_start(path, _START)
    if _is_geojson(path, start):
        return VectorFile(path, read_geojson(path))
    members = _zipped_shapefiles(path) if start.startswith(_ZIP) else []
    return VectorFile(path, [f for file in members or [path] for f in ogr_features(file, feedback)])


def files_of_vectors(path: str) -> list[str]:
    """The files that decide the features."""
    stem, suffix = os.path.splitext(path)
    if suffix.lower() in _SHAPEFILE_PARTS:
        others = [stem + case for part in _SHAPEFILE_PARTS for case in (part, part.upper())]
    else:
        others = [f"{path}-wal"]  # where an open GeoPackage keeps its latest edits
    return [path, *(file for file in others if file != path and _has_content(file))]


def _has_content(file: str) -> bool:
    return os.path.isfile(file) and os.path.getsize(file) > 0


def _is_geojson(path: str, start: bytes) -> bool:
    return starts_like_json(start) or paths.basename(path).lower().endswith((".geojson", ".json"))


def _zipped_shapefiles(path: str) -> list[str]:
    if not paths.basename(path).lower().endswith(".zip"):
        return []
    archive = paths.inside_archive(path)
    return [
        f"{archive}/{member}"
        for member in paths.list_files(archive, recursive=True)
        if member.lower().endswith(".shp") and not os.path.basename(member).startswith(".")
    ]


def _is_raster(path: str) -> bool:
    """A GeoPackage may hold tiles instead of features."""
    import rasterio

    try:
        with rasterio.open(path) as dataset:
            return bool(dataset.count)
    except rasterio.RasterioIOError:
        return False
