"""Opens the dates that AFTER is compared with, as far as they lie under it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.acquisition import acquisition_time
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.opening import open_scene
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.views.pair import Shift, on_grid_of
from rrx_cli.scenes.views.regrid import footprint
from rrx_cli.settings import ChangeSettings, SceneSettings

MOST_SHIFT = 5
# The largest shift, and the reach of the interpolation.
_MARGIN = MOST_SHIFT + 3


class ApartError(InputError):
    """Two sound scenes show different places, as far as can be told."""


class AboutDate(Feedback):
    """Passes on what is said of another date than AFTER, with that date's name."""

    def __init__(self, feedback: Feedback, typed: Sequence[str]) -> None:
        super().__init__()
        self._feedback, self._name = feedback, paths.basename(paths.shown(paths.locate(typed[0])))

    def show(self, message: str, serious: bool) -> None:
        if message in self._feedback.messages:  # it holds for AFTER too, and has been said
            return
        tell = self._feedback.warn if serious else self._feedback.notice
        tell(message if self._name in message else f"{self._name}: {message}")


def before_settings(scene: SceneSettings, change: ChangeSettings) -> SceneSettings:
    if change.before_bands:
        scene = replace(scene, bands=change.before_bands, drop_bands=None)
    return replace(scene, variable=change.before_variable or scene.variable)


def open_under(
    after: Scene, typed: Sequence[str], settings: SceneSettings, feedback: Feedback
) -> Scene:
    """The part of another date that lies under AFTER, still on its own grid."""
    # These choose a place, and AFTER has chosen it: the other date may have another CRS.
    whole = replace(settings, bounds=None, area=None, exclude=None)
    feedback = AboutDate(feedback, typed)
    date = open_scene(typed, replace(whole, resolution=None), feedback)
    own, wanted = date.source.grid, after.source.grid
    if (
        settings.resolution
        and own.transform
        and own.at_resolution(settings.resolution).lies_on(wanted)
    ):
        date.close()  # resampled as AFTER was, equal dates stay equal
        date = open_scene(typed, whole, feedback)
    try:
        return _cropped_to(after, date, feedback)
    except BaseException:
        date.close()
        raise


def _cropped_to(after: Scene, date: Scene, feedback: Feedback) -> Scene:
    own, wanted = date.source.grid, after.source.grid
    if own.transform and wanted.transform:
        if not footprint(own, wanted, after.area).size:
            where = "" if after.area == wanted.window else " within --area or --bounds"
            raise ApartError(f"{date.name} and {after.name} do not overlap{where}")
        return replace(date, area=footprint(own, wanted, after.area.grown(_MARGIN)))
    if (own.gcps, own.rpcs) != (wanted.gcps, wanted.rpcs) and all(
        grid.transform or grid.gcps or grid.rpcs for grid in (own, wanted)
    ):
        raise ApartError(
            f"{date.name} and {after.name} are not both on a map grid, and their control points "
            "differ; put them on one first, as with gdalwarp"
        )
    if own.shape != wanted.shape:
        raise ApartError(
            f"{date.name} has {own.width}×{own.height} pixels and {after.name} has "
            f"{wanted.width}×{wanted.height}; without georeferencing on both, dates must have "
            "the same size"
        )
    if own.transform or wanted.transform:
        feedback.warn("only one date has a map grid, so they are compared pixel by pixel")
    return replace(date, area=after.area)


def warn_if_swapped(before: Scene, after: Scene, feedback: Feedback) -> None:
    first, second = acquisition_time(before), acquisition_time(after)
    if first and second and first.date() > second.date():
        feedback.warn(
            f"BEFORE is dated {first:%Y-%m-%d}, later than AFTER ({second:%Y-%m-%d}); if they were "
            "swapped, every 'up' and 'down' is reversed"
        )


def reopen_earlier(
    entry: Mapping[str, Any],
    after: Scene,
    scene_settings: SceneSettings,
    change_settings: ChangeSettings,
    feedback: Feedback,
) -> Scene:
    """A date of a report's "earlier", on AFTER's grid and shifted as it was."""
    date = open_under(
        after, entry["paths"], before_settings(scene_settings, change_settings), feedback
    )
    used = {band["band"] - 1 for band in entry["bands"]["used"]}
    date = date.without(set(date.indexes) - used, "not compared")
    return on_grid_of(after, date, entry["shift"] and Shift(**entry["shift"]))
