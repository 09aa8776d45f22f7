"""The scene that a result was made from, opened again on the result's grid."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import Report
from rrx_cli.pipeline.change.dates import reopen_earlier
from rrx_cli.pipeline.configuration import resolve
from rrx_cli.scenes.acquisition import acquisition_time
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.opening import open_scene
from rrx_cli.scenes.roles import SPECTRAL
from rrx_cli.scenes.scene import Scene
from rrx_cli.settings import Settings, names_in
from rrx_cli.workflows.review.reports import parse_time
from rrx_cli.workflows.review.stored import moved_with

# Clouds and excluded places are part of the picture, and their files may have gone.
_SHOW_EVERYTHING = {"area": None, "exclude": None, "keep_clouds": True, "keep_saturated": True}


def reopen_scene(report: Report, report_path: Path, grid: Grid) -> Scene:
    """With the bands that the run used. Raises `RrxError` if it is gone, or is another now."""
    if "bands" not in report:
        raise InputError("the report does not say which scene the scores were made from")
    settings = _stored_settings(report).changed(**_SHOW_EVERYTHING)
    typed = _present_paths(report["input"], report, report_path)
    scene = open_scene(typed, settings.scene, Feedback())
    if cut := report["input"].get("grid", {}).get("cut_from"):
        area = grid.window.shifted(cut["row"], cut["col"])
        scene = replace(scene, area=area.clipped(scene.source.grid.window))
    try:
        return _as_reported(scene, report, grid)
    except InputError:
        scene.close()
        raise


def reopen_before(entry: dict[str, Any], after: Scene, report: Report, report_path: Path) -> Scene:
    """An earlier date of a change, on the scene's grid. Its clouds stay masked, as in the run."""
    settings = _stored_settings(report)
    entry = entry | {"paths": _present_paths(entry, report, report_path)}
    return reopen_earlier(entry, after, settings.scene, settings.change, Feedback())


def _stored_settings(report: Report) -> Settings:
    wanted = *names_in("Scene"), "before_bands", "before_variable"
    return resolve({name: report["settings"].get(name) for name in wanted})


def _present_paths(entry: dict[str, Any], report: Report, report_path: Path) -> list[str]:
    """The recorded paths; or, where those have gone, the same beside the report's new folder."""
    found = []
    for recorded in entry["paths"]:
        moved = moved_with(recorded, report, report_path)
        found.append(moved if os.path.exists(moved) and not os.path.exists(recorded) else recorded)
    return found


def _as_reported(scene: Scene, report: Report, grid: Grid) -> Scene:
    used, dropped = report["bands"]["used"], report["bands"]["dropped"]
    reported, acquired = parse_time(report["input"].get("acquired")), acquisition_time(scene)
    listed, layers = len(used) + len(dropped), scene.source.bands
    differences = {
        "another grid": not scene.grid.lies_on(grid),
        # An older rrx may not have listed the quality layers that follow the bands.
        "other bands": len(layers) < listed
        or any(layer.role in (None, SPECTRAL) for layer in layers[listed:]),
        "another date": reported and acquired and abs(reported - acquired) > timedelta(minutes=1),
    }
    if how := next((how for how, differs in differences.items() if differs), None):
        raise InputError(f"{scene.name} now has {how} than the scene that was scored")
    return replace(
        scene,
        indexes=tuple(band["band"] - 1 for band in used),
        dropped={band["band"] - 1: band["reason"] for band in dropped},
    )


def is_newer(scene: Scene, report_path: Path) -> bool:
    """Whether the input was written after its result."""
    with suppress(OSError, ValueError):
        # A search is saved anew every day, which changes none of its Items' pixels.
        pixels = (file for file in scene.files() if not file.lower().endswith("json"))
        local = (file for file in pixels if not paths.is_virtual(file))
        return max(map(os.path.getmtime, local)) > report_path.stat().st_mtime
    return False
