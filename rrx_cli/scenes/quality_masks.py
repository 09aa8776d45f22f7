"""The masks that a scene's quality layers give: its gaps, its clouds and its saturated pixels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from rrx_cli.scenes.quality import FlagRule, cloud_rule, gap_rule, saturation_rule
from rrx_cli.scenes.roles import QUALITY, SPECTRAL
from rrx_cli.scenes.scene import CLOUDS, FILL, SATURATED, Scene
from rrx_cli.scenes.source import Band, Source
from rrx_cli.scenes.views.flags import flagged_by
from rrx_cli.settings import SceneSettings

Flags = list[tuple[Source, dict[int, FlagRule]]]


def quality_masks(
    scene: Scene, sources: Sequence[Source], settings: SceneSettings
) -> tuple[dict[str, Source], dict[str, list[str]]]:
    """By rule: its mask on the scene's grid, and the names of the layers that it is made from.

    `sources` hold the layers on their own grids, since flags cannot be averaged.
    """
    if all(band.role != SPECTRAL for band in scene.source.bands):
        return {}, {}
    rules: dict[str, Callable[[Band], FlagRule | None]] = {}
    if settings.nodata is None:
        rules[FILL] = partial(gap_rule, used=scene.bands)
    if not settings.keep_clouds:
        rules[CLOUDS] = cloud_rule
    if not settings.keep_saturated:
        rules[SATURATED] = partial(saturation_rule, used=scene.bands, scl=not settings.keep_clouds)
    flags = {name: _flags(sources, rule_of) for name, rule_of in rules.items()}
    names = {
        rule: [
            str(source.bands[n].label or source.bands[n].name) for source, own in found for n in own
        ]
        for rule, found in flags.items()
        if found
    }
    if settings.resolution is not None and not settings.keep_saturated:
        flags[SATURATED] += _saturated_values(scene, sources)
    masks = {rule: flagged_by(found, scene.source.grid) for rule, found in flags.items() if found}
    return masks, names


def _flags(sources: Sequence[Source], rule_of: Callable[[Band], FlagRule | None]) -> Flags:
    found = []
    for source in sources:
        layers = ((n, band) for n, band in enumerate(source.bands) if band.role == QUALITY)
        if rules := {n: rule for n, band in layers if (rule := rule_of(band))}:
            found.append((source, rules))
    return found


def _saturated_values(scene: Scene, sources: Sequence[Source]) -> Flags:
    """An average would hide them."""
    found, first = [], 0
    for source in sources:
        rules = {
            n: FlagRule(classes=(int(band.saturated),))
            for n, band in enumerate(source.bands)
            if band.saturated is not None and first + n in scene.indexes
        }
        first += len(source.bands)
        if rules:
            found.append((source, rules))
    return found
