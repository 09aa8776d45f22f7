"""From typed paths and settings to a `Scene`."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

from rrx_cli.errors import InputError, UsageError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.gdal import GdalSource
from rrx_cli.scenes.formats.products.product import Product
from rrx_cli.scenes.formats.recognition import open_path
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.rasters import single_raster
from rrx_cli.scenes.scene import CLOUDS, Scene
from rrx_cli.scenes.source import Source, missing_value
from rrx_cli.scenes.user_masks import with_user_masks
from rrx_cli.scenes.views.exclusion import exclusion
from rrx_cli.scenes.views.stack import align
from rrx_cli.settings import MAX_BANDS, MAX_SIDE, SceneSettings
from rrx_cli.text import number_ranges

NOT_CHOSEN = "not chosen"


def open_scene(typed: Sequence[str], settings: SceneSettings, feedback: Feedback) -> Scene:
    if len(typed) > 1 and not settings.stack:
        raise UsageError(
            f"{len(typed)} paths were given. Add --stack if they are the bands of one scene, or "
            "use `rrx batch` if they are separate scenes."
        )
    located = [paths.locate(path) for path in typed]
    opened = [open_path(path, settings, feedback) for path in located]
    product = opened[0] if len(opened) == 1 and isinstance(opened[0], Product) else None
    sources = product.open_bands(feedback) if product else list(map(single_raster, opened, located))
    if len(located) > 1:
        sources = list(map(_named_after_file, sources))
    sources = [with_nodata(source, settings.nodata) for source in sources]
    source: Source = sources[0]
    if product or len(sources) > 1 or settings.resolution is not None:
        source = stack = align(located[0], sources, settings, feedback)
        stack.sidecars = [product.metadata] if product and product.metadata else []

    layers = {}
    if product and not settings.keep_clouds:
        if product.cloud_file:
            clouds = with_nodata(GdalSource(product.cloud_file, feedback), "none")
            layers[CLOUDS] = exclusion(clouds, product.cloud_rule, source.grid)
        else:
            feedback.notice("this product has no SCL or QA_PIXEL layer, so clouds are scored too")
    name = paths.shown(located[0]) + (f" and {len(located) - 1} more" if len(located) > 1 else "")
    scene = replace(scene_of(source, name, settings), layers=layers)
    return with_user_masks(scene, settings, feedback)


def scene_of(source: Source, name: str, settings: SceneSettings, any_size: bool = False) -> Scene:
    if len(source.bands) > MAX_BANDS or (max(source.grid.shape) > MAX_SIDE and not any_size):
        raise InputError(
            f"{name} has {source.grid.width}×{source.grid.height} pixels and {len(source.bands)} "
            f"bands; the limits are {MAX_SIDE:,} pixels a side and {MAX_BANDS:,} bands"
        )
    dropped = _dropped_bands(source, name, settings)
    indexes = tuple(index for index in range(len(source.bands)) if index not in dropped)
    if not indexes:
        reasons = " or ".join(sorted(set(dropped.values())))
        raise InputError(f"{name}: no band is left to use, since each is {reasons}")
    area = _area(source, name, settings.bounds)
    return Scene(name, source, area, indexes, dropped, find_fill=settings.nodata is None)


def with_nodata(source: Source, nodata: float | str | None) -> Source:
    if nodata is None:
        return source
    missing = () if isinstance(nodata, str) else missing_value(nodata, source.dtype)
    changed = copy.copy(source)
    changed.bands = tuple(replace(band, missing=missing) for band in source.bands)
    return changed


def _named_after_file(source: Source) -> Source:
    if len(source.bands) == 1 and not source.bands[0].name:
        source.bands = (replace(source.bands[0], name=paths.stem(source.path)),)
    return source


def _dropped_bands(source: Source, name: str, settings: SceneSettings) -> dict[int, str]:
    count = len(source.bands)
    if beyond := [n for n in (*(settings.bands or ()), *(settings.drop_bands or ())) if n > count]:
        raise InputError(f"{name} has {count} bands, so there is no band {number_ranges(beyond)}")
    dropped = {}
    for index, band in enumerate(source.bands):
        if index + 1 in (settings.drop_bands or ()) or index + 1 not in (
            settings.bands or [index + 1]
        ):
            dropped[index] = NOT_CHOSEN
        elif band.unusable:
            dropped[index] = band.unusable
        elif not band.scale or not math.isfinite(band.scale + band.offset):
            dropped[index] = "without a usable scale or gain"
    return dropped


def _area(source: Source, name: str, bounds: Sequence[float] | None) -> Window:
    grid = source.grid
    if bounds is None:
        return grid.window
    if not grid.transform and (grid.gcps or grid.rpcs):
        raise InputError(
            f"{name} is placed by control points, not on a map grid, so --bounds cannot apply"
        )
    area = grid.window_around(bounds)
    if not area.size:
        extent = " ".join(f"{edge:.10g}" for edge in grid.bounds_of(grid.window))
        raise InputError(f'{name}: --bounds misses the scene, which covers "{extent}" in its CRS')
    return area
