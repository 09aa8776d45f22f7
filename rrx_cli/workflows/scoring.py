"""Scores of an open scene, by a fresh fit or a saved model, with the notices that go with them."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic

from rrx_cli.engine.fitting import Fitted, fit_scenes, less_constant
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.scoring import Store, Tally, expanded, filtered, score_scene
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.opening import NOT_CHOSEN
from rrx_cli.scenes.scene import CLOUDS, EXCLUDED, FILL, Scene
from rrx_cli.text import number_ranges
from rrx_cli.workflows.method import Method

_LEFT_OUT = {
    FILL: "hold a fill value such as 0 or -9999 in every band and are left out; `--nodata none` "
    "keeps them",
    CLOUDS: "are clouds or shadows and are left out; --keep-clouds keeps them",
    EXCLUDED: "are left out by --exclude",
}


class Timings(dict[str, float]):
    def __init__(self) -> None:
        self._start = time.perf_counter()

    @contextmanager
    def of(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self[step] = round(time.perf_counter() - start, 4)

    def finished(self) -> dict[str, float]:
        return {**self, "total": round(time.perf_counter() - self._start, 4)}


@dataclass(frozen=True)
class Scored(Generic[Store]):
    scene: Scene
    """With just the bands that the detector got."""
    fitted: Fitted
    store: Store
    tally: Tally


def fit_and_score(
    scene: Scene, method: Method, runner: Runner, new_store: Callable[[], Store], timings: Timings
) -> Scored[Store]:
    method.check_cost(scene, runner)
    store = new_store()
    with timings.of("fit"):
        if method.saved:
            scene, fitted = method.saved.select_bands(scene), method.saved.fitted
        else:
            (scene,), fitted = fit_scenes([scene], method.detector, method.settings, runner)
        ready = expanded(fitted, scene.name)
    used = less_constant(scene, fitted.picks)
    announce_dropped(used, runner.feedback)
    with timings.of("score"):
        tally = score_scene(scene, ready, runner, store)
        scene.close()  # decoders hold memory, and reopen if they are needed again
        store = filtered(store, method.settings, runner, new_store)
    announce_left_out(scene, tally.left_out, runner.feedback)
    if method.saved and (warning := method.saved.drift(ready, tally.glimpse)):
        runner.feedback.warn(warning)
    return Scored(used, fitted, store, tally)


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
