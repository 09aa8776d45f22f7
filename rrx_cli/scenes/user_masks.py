"""What --area and --exclude leave of a scene."""

from __future__ import annotations

from dataclasses import replace

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.rasters import open_raster
from rrx_cli.scenes.scene import EXCLUDED, Scene
from rrx_cli.scenes.source import Source
from rrx_cli.scenes.views.exclusion import exclusion, non_zero
from rrx_cli.scenes.views.regrid import footprint
from rrx_cli.settings import SceneSettings


def with_user_masks(scene: Scene, settings: SceneSettings, feedback: Feedback) -> Scene:
    if not settings.exclude:
        return scene
    layer = _user_exclusion(settings.exclude[0], scene.source, feedback)
    return replace(scene, layers={**scene.layers, EXCLUDED: layer})


def files_of_mask(typed: str, feedback: Feedback) -> list[str]:
    """The files that decide what an --area or --exclude holds."""
    layer = open_raster(typed, feedback)
    layer.close()
    return layer.files()


def _user_exclusion(typed: str, source: Source, feedback: Feedback) -> Source:
    layer, grid = open_raster(typed, feedback), source.grid
    aligned = exclusion(layer, non_zero, grid)
    if (
        grid.transform
        and layer.grid.transform
        and not footprint(layer.grid, grid, grid.window).size
    ):
        feedback.warn(f"{paths.shown(layer.path)} does not overlap the scene and excludes nothing")
    return aligned
