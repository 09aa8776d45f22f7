"""Where the targets are, from a raster, a MATLAB map or GeoJSON, on the grid of the scores."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.evaluation.metrics import Accuracy, OneClassError, measure
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.containers.arrays import open_mat
from rrx_cli.scenes.formats.gdal import GDAL_ERRORS
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.opening import with_nodata
from rrx_cli.scenes.rasters import open_raster
from rrx_cli.scenes.source import Array
from rrx_cli.text import decode

MAX_GEOJSON_BYTES = 30_000_000


@dataclass(frozen=True)
class Truth:
    name: str
    read: Callable[[Window], Array]
    """0 for background, NaN for unknown, and anything else for a target."""

    def judge(self, scores: Layer) -> Accuracy:
        def pairs() -> Iterator[tuple[Array, Array]]:
            for window in scores.windows():
                values, labels = scores.read(window), self.read(window)
                known = ~(np.isnan(values) | np.isnan(labels))
                yield values[known & (labels != 0)], values[known & (labels == 0)]

        try:
            return measure(pairs)
        except OneClassError as error:
            raise InputError(
                f"{self.name} has only one class where there are scores: it marks {error} "
                "pixel there. Targets must be non-zero, and the background 0."
            ) from None


def open_truth(
    typed: str, grid: Grid, feedback: Feedback, part_of: tuple[Grid, Window] | None = None
) -> Truth:
    """`part_of` is the larger grid that `grid` was cut from; a truth may lie on either."""
    path = paths.locate(typed)
    name = paths.shown(path)
    start = b"" if paths.is_subdataset(path) else paths.read_start(path, 200)
    if decode(start).lstrip().startswith("{"):
        return Truth(name, _shapes_reader(path, grid))
    whole, area = part_of or (grid, grid.window)
    is_mat = start.startswith(b"MATLAB")
    source = open_mat(path, None, None, whole.shape) if is_mat else open_raster(path, feedback)
    if len(source.bands) != 1:
        raise InputError(f"{name} has {len(source.bands)} bands, and a truth map has one")
    if source.grid.lies_on(grid):
        area = grid.window
    elif not source.grid.lies_on(whole):
        raise InputError(
            f"{name} lies on another grid than the scores: {_grid_text(source.grid)} against "
            f"{_grid_text(grid)}. Resample it, as with `rio warp --like`."
        )
    if (0, 0) in source.bands[0].missing:
        feedback.notice(f"{name} declares 0 as nodata; it is taken as the background")
        source = with_nodata(source, "none")
    layer = Layer(source)
    return Truth(name, lambda window: layer.read(window.shifted(area.row, area.col)))


def _grid_text(grid: Grid) -> str:
    place = f" from ({grid.affine.c:.10g}, {grid.affine.f:.10g})" if grid.transform else ""
    crs = f" in {grid.crs.to_string()[:40]}" if grid.crs else ""
    return f"{grid.width}×{grid.height} pixels{place}{crs}"


def _shapes_reader(path: str, grid: Grid) -> Callable[[Window], Array]:
    from rasterio import features, warp

    name = paths.shown(path)
    if not grid.transform or not grid.crs:
        raise InputError(f"{name} cannot be laid over scores that have no map grid; use a raster")
    content = paths.read_start(path, MAX_GEOJSON_BYTES + 1)
    if len(content) > MAX_GEOJSON_BYTES:
        raise InputError(f"{name} is past the limit of {MAX_GEOJSON_BYTES:,} bytes; rasterise it")
    try:
        document = json.loads(decode(content))
        crs = _stated_crs(document)
        placed = []
        for shape in _geometries(document):
            _, south, _, north = features.bounds(shape)
            if crs == "EPSG:4326" and not -90 <= south <= north <= 90:
                raise ValueError(f"it has the latitude {max(south, north, key=abs):g}")
            with suppress(*GDAL_ERRORS, OverflowError):  # too far away for the scene's CRS
                shape = warp.transform_geom(crs, grid.crs, shape)
                placed.append((shape, grid.window_around(features.bounds(shape)).grown(1)))
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, *GDAL_ERRORS) as error:
        raise InputError(
            f"{name} is not GeoJSON with valid longitudes and latitudes ({error})"
        ) from None

    def read(window: Window) -> Array:
        image = np.zeros((window.height, window.width), np.uint8)
        if near := [shape for shape, reach in placed if reach.clipped(window).size]:
            features.rasterize(near, out=image, transform=grid.cropped(window).transform)
        return image

    return read


def _stated_crs(document: Any) -> str:
    """RFC 7946 allows only WGS84, but GIS programs still name a CRS in the older way."""
    stated = str((document.get("crs") or {}).get("properties", {}).get("name", ""))
    return f"EPSG:{int(stated.rpartition(':')[2])}" if "EPSG" in stated.upper() else "EPSG:4326"


def _geometries(node: Any) -> Iterator[Any]:
    for child in node.get("features", []) + node.get("geometries", []) + [node.get("geometry")]:
        if child:
            yield from _geometries(child)
    if node.get("coordinates"):
        yield node
