"""How a result was made, as reports, raster tags and batch records state it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from rrx_cli.detectors.base import Model
from rrx_cli.pipeline.detector_setup import DetectorSetup
from rrx_cli.pipeline.thresholds import threshold_values
from rrx_cli.scenes.acquisition import acquisition_time
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.scene import Scene
from rrx_cli.settings import OutputSettings, SceneSettings, ThresholdSettings, values_of
from rrx_cli.version import __version__

_RESULT_OPTIONS = ("format", "co", "objects", "min_area", "quicklook")


def describe_input(shown: Sequence[str], scene: Scene) -> dict[str, Any]:
    acquired = acquisition_time(scene)
    return {
        "paths": list(shown),
        "grid": scene.grid.describe(),
        "acquired": acquired and acquired.isoformat(),
    }


def scene_settings(settings: SceneSettings) -> dict[str, Any]:
    """How a scene is opened, in a form that a config file takes from any folder."""
    files = [_absolute(path) for path in settings.exclude or ()]
    # A single file is plain text, which stored batch records and scripts rely on.
    exclude = files[0] if len(files) == 1 else files or None
    return values_of(settings) | {"area": _absolute(settings.area), "exclude": exclude}


def score_settings(
    scene: SceneSettings, setup: DetectorSetup, model: Model | None = None
) -> dict[str, Any]:
    """All that the scores depend on."""
    saved = {"model": _absolute(setup.settings.model)}
    targets = setup.targets.describe() if setup.targets else {}
    return scene_settings(scene) | setup.fit_settings(model) | saved | targets


def result_settings(threshold: ThresholdSettings, output: OutputSettings) -> dict[str, Any]:
    """All that the outputs depend on, besides the scores."""
    names = (*_RESULT_OPTIONS, "stac") if output.stac else _RESULT_OPTIONS
    return threshold_values(threshold) | {name: getattr(output, name) for name in names}


def raster_tags(
    inputs: Sequence[str], settings: Mapping[str, Any], facts: Mapping[str, Any]
) -> dict[str, str]:
    """`facts` are what the run worked out, such as the bands and the kernel width."""
    tags = {
        "RRX_VERSION": __version__,
        "RRX_INPUT": json.dumps(inputs),
        "RRX_DETECTOR": settings["detector"],
        "RRX_SETTINGS": json.dumps({k: v for k, v in settings.items() if v is not None}),
    }
    return {f"RRX_{name.upper()}": str(value) for name, value in facts.items()} | tags


def _absolute(typed: str | None) -> str | None:
    return typed and paths.shown(paths.locate(typed))
