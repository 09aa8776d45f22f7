"""`rrx info`: what a run would use of a scene, or what a model holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rrx_cli.engine.fitting import less_constant
from rrx_cli.engine.runner import running
from rrx_cli.engine.survey import Request, empty_scene, less_empty, survey_scene
from rrx_cli.feedback import Feedback
from rrx_cli.scenes import paths
from rrx_cli.scenes.opening import open_scene
from rrx_cli.scenes.scene import CLOUDS, EXCLUDED, FILL
from rrx_cli.settings import Settings
from rrx_cli.workflows.models import load_model
from rrx_cli.workflows.scoring import announce_left_out


def describe(typed: Sequence[str], settings: Settings, feedback: Feedback) -> dict[str, Any]:
    if len(typed) == 1 and _is_model(paths.locate(typed[0])):
        return load_model(typed[0]).describe()
    with running(replace(settings, scheduler=None), feedback) as runner:
        scene = runner.closing(open_scene(typed, settings, feedback))
        survey = survey_scene(scene, Request(), 0, runner)
    used = less_empty(scene, survey.live)
    if survey.count:
        used = less_constant(used, np.flatnonzero(survey.varies[survey.live]))
    else:
        feedback.warn(str(empty_scene(scene, survey.left_out)))
    announce_left_out(scene, survey.left_out, feedback)
    grid = scene.grid
    if not (grid.transform or grid.gcps or grid.rpcs):
        feedback.notice("the scene has no georeferencing, so its results will have none")
    counts = {"pixels": scene.area.size, "valid": survey.count}
    return {
        "kind": "scene",
        "paths": [paths.shown(paths.locate(path)) for path in typed],
        "grid": grid.describe(),
        "bounds": grid.bounds_of(grid.window) if grid.transform else None,
        "dtype": scene.source.dtype.name,
        "bands": used.describe_bands(),
        "counts": counts | {rule: survey.left_out[rule] for rule in (FILL, CLOUDS, EXCLUDED)},
        "valid_share": survey.count / scene.area.size,
        "warnings": feedback.messages,
    }


def _is_model(path: str) -> bool:
    if paths.basename(path).lower().endswith(".npz"):
        return True
    start = paths.read_start(path, 40) if paths.is_file(path) else b""
    return start.startswith(b"PK") and start.endswith(b"header.npy")
