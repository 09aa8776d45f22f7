"""Tells the user which bands and pixels a run left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.opening import NOT_CHOSEN
from rrx_cli.scenes.scene import CLOUDS, EXCLUDED, FILL, OUTSIDE, Scene
from rrx_cli.text import number_ranges

_LEFT_OUT = {
    FILL: "hold a fill value such as 0 or -9999 in every band and are left out; `--nodata none` "
    "keeps them",
    CLOUDS: "are clouds or shadows and are left out; --keep-clouds keeps them",
    EXCLUDED: "are left out by --exclude",
    OUTSIDE: "of the box around --area lie outside it",
}


def announce_dropped(scene: Scene, feedback: Feedback) -> None:
    by_reason = defaultdict(list)
    for index, reason in scene.dropped.items():
        by_reason[reason].append(index + 1)
    for reason, numbers in by_reason.items():
        if reason != NOT_CHOSEN:
            bands = "band" if len(numbers) == 1 else "bands"
            feedback.notice(f"dropped {bands} {number_ranges(numbers)}: {reason}")


def announce_left_out(scene: Scene, left_out: Mapping[str, int], feedback: Feedback) -> None:
    for rule, count in left_out.items():
        if count:
            feedback.notice(f"{count:,} pixels ({count / scene.area.size:.1%}) {_LEFT_OUT[rule]}")


def left_out_counts(left_out: Mapping[str, int]) -> dict[str, int]:
    """For a report: every rule, whether it took pixels or not."""
    return {rule: left_out.get(rule, 0) for rule in _LEFT_OUT}
