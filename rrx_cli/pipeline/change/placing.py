"""Makes dates ready to compare: surveyed, aligned, and on AFTER's grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rrx_cli.engine.alignment import measure_shift
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.survey import (
    Survey,
    SurveyRequest,
    empty_scene,
    survey_scene,
    without_empty_bands,
)
from rrx_cli.pipeline.change.dates import MOST_SHIFT, AboutDate
from rrx_cli.pipeline.inputs import Inputs
from rrx_cli.pipeline.notices import announce_dropped, announce_left_out
from rrx_cli.scenes.acquisition import acquisition_time
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.views.pair import Shift, coarseness, on_grid_of, pair_at_detail_of, pair_of
from rrx_cli.scenes.views.resampled import NEGLIGIBLE_OFFSET, OTHER_RESOLUTION


@dataclass(frozen=True)
class Opened:
    inputs: Inputs
    scene: Scene


@dataclass(frozen=True)
class Date:
    inputs: Inputs
    own: Scene
    """On its own grid."""
    placed: Scene
    """On AFTER's."""
    shift: Shift | None = None

    def describe(self) -> dict[str, Any]:
        acquired = acquisition_time(self.own)
        return {
            "paths": self.inputs.shown,
            "acquired": acquired and acquired.isoformat(),
            "shift": self.shift and self.shift._asdict(),
            "bands": self.own.describe_bands(),
        }


@dataclass(frozen=True)
class Dates:
    """Each list has the newest first."""

    after: Date
    survey: Survey
    """Of AFTER."""
    confirming: Sequence[Date]
    earlier: Sequence[Date]


def place_dates(
    after: Opened,
    confirming: Sequence[Opened],
    earlier: Sequence[Opened],
    align: bool,
    runner: Runner,
    scratch: Path,
) -> Dates:
    scene, survey = _surveyed(after.scene, runner, scratch)
    announce_dropped(scene, runner.feedback)
    announce_left_out(scene, survey.left_out, runner.feedback)
    placed = (
        [_placed(date, scene, align, runner, scratch) for date in dates]
        for dates in (confirming, earlier)
    )
    return Dates(Date(after.inputs, scene, scene), survey, *placed)


def _surveyed(scene: Scene, runner: Runner, scratch: Path) -> tuple[Scene, Survey]:
    """The scene less its empty bands, decoded once for the passes to come."""
    scene = runner.closing(scene if runner.cluster else scene.for_several_passes(scratch))
    survey = survey_scene(scene, SurveyRequest(), 0, runner)
    scene.close()  # decoders hold memory, and reopen if they are needed again
    if not survey.count:
        raise empty_scene(scene, survey.left_out)
    scene = without_empty_bands(scene, survey.live)
    return replace(scene, known_valid=survey.count == scene.area.size), survey


def _placed(date: Opened, after: Scene, align: bool, runner: Runner, scratch: Path) -> Date:
    feedback = AboutDate(runner.feedback, date.inputs.shown)
    scene, _ = _surveyed(date.scene, runner, scratch)
    announce_dropped(scene, feedback)
    shift = measure_shift(on_grid_of(after, scene, None), after, runner) if align else None
    scene.close()
    if shift and max(map(abs, shift)) > MOST_SHIFT + 0.5:
        feedback.warn(
            f"it seems to lie {-shift.rows:.1f} rows and {-shift.cols:.1f} columns off. At most "
            f"{MOST_SHIFT} pixels are corrected, so edges will look like change; co-register "
            "the dates first"
        )
        shift = None
    if shift:
        least = NEGLIGIBLE_OFFSET * max(coarseness(after, scene), 1)
        shift = Shift(*(pixels if abs(pixels) >= least else 0.0 for pixels in shift))
    return Date(date.inputs, scene, on_grid_of(after, scene, shift), shift)


def paired(earlier: Date, later: Date, after: Scene) -> Scene:
    """The two as one scene, with no more detail than the coarser has."""
    ratio = coarseness(after, earlier.own) / coarseness(after, later.own)
    coarse, sharp = (earlier, later) if ratio > 1 else (later, earlier)
    if min(max(ratio, 1 / ratio), coarseness(after, coarse.own)) < OTHER_RESOLUTION:
        return pair_of(earlier.placed, later.placed)
    return pair_at_detail_of(coarse.own, coarse.shift, sharp.placed, coarse is earlier)
