"""Tells from a scene's footprint alone that it misses --area, so that it need not be opened."""

from __future__ import annotations

from typing import Any

import numpy as np
from affine import Affine

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.earth import WGS84, is_on_earth, to_earth
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.source import Array, Source
from rrx_cli.scenes.user_masks import open_area
from rrx_cli.scenes.vectors.coverage import Coverage
from rrx_cli.scenes.vectors.curves import followed_on_earth, unwrapped
from rrx_cli.scenes.vectors.features import Feature, Geometry, VectorFile
from rrx_cli.scenes.vectors.geojson import geojson_features
from rrx_cli.scenes.vectors.placing import in_lon_lat, placed
from rrx_cli.scenes.views.area import flagged_box
from rrx_cli.scenes.views.exclusion import NonZero

# Footprints are simplified outlines, so one that comes within a cell or two is opened.
_CELLS = 200
_TOLERANCE = 1e-6  # degrees


class AreaFilter:
    def __init__(self, typed: str, feedback: Feedback) -> None:
        area = open_area(typed, feedback)
        self._area = _on_earth(area, feedback) if isinstance(area, VectorFile) else _box_of(area)

    def misses(self, footprint: Any) -> bool:
        """`footprint` is a GeoJSON geometry. False wherever there is doubt."""
        if not self._area or not footprint:
            return False
        try:
            scene = VectorFile("", geojson_features(footprint, ""))
            scene = _on_earth(scene, Feedback()) or VectorFile("", [])
            polygons = [rings for feature in scene.features for rings in feature.geometry.polygons]
            return bool(polygons) and not any(self._nears(rings) for rings in polygons)
        except InputError:
            return False

    def _nears(self, rings: list[Array]) -> bool:
        assert self._area
        (west, south), (east, north) = rings[0].min(axis=0), rings[0].max(axis=0)
        across, down = (east - west) / _CELLS, (north - south) / _CELLS
        if not across or not down or east - west > 180:  # it may be meant the other way round
            return True
        transform = Affine(across, 0, west - 2 * across, 0, -down, north + 2 * down)
        grid = Grid(_CELLS + 4, _CELLS + 4, transform, WGS84)
        area = _touched(self._area, grid)
        if not area.any():
            return False
        scene = _touched(VectorFile("", [Feature(Geometry(polygons=[rings]), WGS84)]), grid)
        for axis in 0, 1, 0, 1:
            scene = scene | np.roll(scene, 1, axis) | np.roll(scene, -1, axis)
        return bool((area & scene).any())


def _touched(vectors: VectorFile, grid: Grid) -> Array:
    """With the edges too, since an area may be far smaller than a cell."""
    shapes = placed(vectors, grid, Feedback())
    rings = [ring for shape in shapes for polygon in shape.polygons for ring in polygon]
    edges = Geometry([ring[:1] for ring in rings], rings)
    return Coverage([*shapes, edges], grid).covered(grid.window)


def _on_earth(vectors: VectorFile, feedback: Feedback) -> VectorFile | None:
    features = []
    for members in vectors.alike():
        shapes = [vectors.features[index].geometry for index in members]
        if not (crs := vectors.features[members[0]].crs):
            return None
        converted = in_lon_lat(shapes, crs, vectors.name, _TOLERANCE, feedback)
        features += [Feature(shape, WGS84) for shape in converted]
    return VectorFile(vectors.path, features)


def _box_of(raster: Source) -> VectorFile | None:
    """The outline of the box around a raster's non-zero pixels."""
    grid = raster.grid
    box = flagged_box(NonZero(raster), grid.window)
    raster.close()
    if not box.size or not is_on_earth(grid):
        return None
    (top, bottom), (left, right) = box.ranges
    corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
    ring = followed_on_earth([corners], lambda pixels: to_earth(grid, pixels), _TOLERANCE)[0]
    if np.isnan(ring).any():
        return None
    return VectorFile(raster.path, [Feature(Geometry(polygons=[[unwrapped(ring)]]), WGS84)])
