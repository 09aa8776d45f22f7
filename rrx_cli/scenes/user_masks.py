"""What --area and --exclude leave of a scene."""

from __future__ import annotations

import os
import re
from dataclasses import replace

import numpy as np

from rrx_cli.errors import InputError, MaskedOutError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.earth import to_earth
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.rasters import open_raster
from rrx_cli.scenes.scene import EXCLUDED, OUTSIDE, Scene
from rrx_cli.scenes.source import Source
from rrx_cli.scenes.vectors.coverage import Coverage
from rrx_cli.scenes.vectors.features import VectorFile
from rrx_cli.scenes.vectors.placing import placed
from rrx_cli.scenes.vectors.reading import files_of_vectors, is_vector_file, read_vectors
from rrx_cli.scenes.views.area import Outside, at_centres, flagged_box, reach_of
from rrx_cli.scenes.views.exclusion import AnyOf, NonZero, exclusion
from rrx_cli.scenes.views.regrid import footprint
from rrx_cli.settings import SceneSettings

_FOUR_NUMBERS = re.compile(r"-?[\d.]+([,\s]+-?[\d.]+){3}")


def with_user_masks(scene: Scene, settings: SceneSettings, feedback: Feedback) -> Scene:
    grid = scene.source.grid
    if settings.exclude:
        layers = [
            _excluded(open_mask(typed, feedback), grid, feedback) for typed in settings.exclude
        ]
        scene = replace(scene, layers={**scene.layers, EXCLUDED: AnyOf(layers)})
    return _cut_to_area(scene, settings.area, feedback) if settings.area else scene


def open_mask(typed: str, feedback: Feedback) -> VectorFile | Source:
    """The polygons of a vector file, or a raster."""
    path = paths.locate(typed)
    if not is_vector_file(path):
        return _open_as_raster(typed, feedback)
    vectors = read_vectors(path, feedback)
    shapes = [feature.geometry for feature in vectors.features]
    if any(shape.points or shape.lines for shape in shapes):
        if not any(shape.polygons for shape in shapes):
            raise InputError(
                f"{vectors.name} has only points or lines, and an area needs polygons. Buffer "
                "them, or draw a polygon around them."
            )
        feedback.warn(f"{vectors.name}: its points and lines enclose no area, and are passed over")
        for shape in shapes:
            shape.points, shape.lines = [], []
    elif shapes and not any(shapes):
        raise InputError(f"{vectors.name} has no polygons: none of its features has a geometry")
    return vectors


def _open_as_raster(typed: str, feedback: Feedback) -> Source:
    """A reader of scenes would give advice that does not fit an area."""
    path = paths.locate(typed)
    if _FOUR_NUMBERS.fullmatch(typed) and not paths.is_file(path):
        raise InputError(f"{typed}: an area is a file. For a box in the scene's CRS, use --bounds.")
    try:
        return open_raster(typed, feedback)
    except InputError as error:
        if not os.path.isdir(path) and "not in a raster format" not in str(error):
            raise
        raise InputError(
            f"{paths.shown(path)} is in no form that rrx takes for an area. Give a GeoJSON, "
            "GeoPackage, KML or .shp file, or a raster; one in ENVI needs its .hdr beside it."
        ) from None


def open_area(typed: str, feedback: Feedback) -> VectorFile | Source:
    area = open_mask(typed, feedback)
    if isinstance(area, VectorFile) and not area.features:
        raise InputError(f"{area.name} has no polygons, so it leaves no area to work in")
    return area


def files_of_mask(typed: str, feedback: Feedback) -> list[str]:
    """The files that decide what an --exclude holds. Raises if it is unusable."""
    return _files_of(open_mask(typed, feedback))


def files_of_area(typed: str, feedback: Feedback) -> list[str]:
    return _files_of(open_area(typed, feedback))


def _files_of(mask: VectorFile | Source) -> list[str]:
    if isinstance(mask, VectorFile):
        return files_of_vectors(mask.path)
    mask.close()
    return mask.files()


def _cut_to_area(scene: Scene, typed: str, feedback: Feedback) -> Scene:
    area, grid = open_area(typed, feedback), scene.source.grid
    inside: Source
    if isinstance(area, VectorFile):
        inside = Coverage(placed(area, grid, feedback), grid, area.path)
        box = flagged_box(inside, inside.reach.clipped(scene.area))
    else:
        inside = at_centres(NonZero(area), grid)
        box = flagged_box(inside, reach_of(area.grid, grid).clipped(scene.area))
    if not box.size:
        inside.close()
        scene.close()
        raise MaskedOutError(
            f"{scene.name} misses the --area {paths.shown(inside.path)}: the centre of no pixel "
            f"lies in it.{_whereabouts(scene.grid)}"
        )
    # First among the rules, so that the others count only what lies inside.
    return replace(scene, area=box, layers={OUTSIDE: Outside(inside), **scene.layers})


def _whereabouts(grid: Grid) -> str:
    middle = to_earth(grid, np.array([[grid.width / 2, grid.height / 2]]))[0]
    if np.isnan(middle[0]):
        return ""
    return f" The scene lies around longitude {middle[0]:.4f}, latitude {middle[1]:.4f}."


def _excluded(mask: VectorFile | Source, grid: Grid, feedback: Feedback) -> Source:
    layer: Source
    if isinstance(mask, VectorFile):
        layer = Coverage(placed(mask, grid, feedback), grid, mask.path)
        # One file of rejected findings serves many sites.
        misses = not layer.reach.size and not all(f.is_reviewed for f in mask.features)
    else:
        layer = exclusion(mask, grid)
        on_maps = bool(grid.transform and mask.grid.transform)
        misses = on_maps and not footprint(mask.grid, grid, grid.window).size
    if misses:
        feedback.warn(f"{paths.shown(mask.path)} does not overlap the scene and excludes nothing")
    return layer
