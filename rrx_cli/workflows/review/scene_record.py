"""One result as the page shows it, with as much imagery as can still be read."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.errors import RrxError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import Report
from rrx_cli.outputs.review.budget import Budget
from rrx_cli.outputs.review.findings import Finding, Imagery, pixel_width_metres, places_of
from rrx_cli.outputs.review.pictures import Pictures
from rrx_cli.outputs.review.spectra import describe_bands
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.scene import Scene
from rrx_cli.workflows.review.listing import read_report
from rrx_cli.workflows.review.reopening import is_newer, reopen_scene
from rrx_cli.workflows.review.stored import stored_scores

Record = dict[str, Any]
# A finding's windows are small, but a stored block that holds one may be large.
_NEARBY_PIXELS = 256


def illustrate(
    report_path: Path, findings: Sequence[Finding], budget: Budget, runner: Runner
) -> Record:
    report = read_report(report_path)
    scores = stored_scores(report, report_path)
    with closing(scores.source):
        viewer = _Viewer(report, report_path, scores, findings, budget, runner)
        record = viewer.with_what_remains()
    places = places_of(findings, scores.grid, budget.outline_runs)
    record["findings"] = [
        finding.record | place | seen
        for finding, place, seen in zip(findings, places, record["findings"], strict=True)
    ]
    whole = {"row": 0, "col": 0, "height": scores.grid.height, "width": scores.grid.width}
    return record | {
        "whole": report["input"].get("grid", {}).get("cut_from") or whole,
        "size": scores.grid.shape,
        "pixel_metres": pixel_width_metres(scores.grid),
        "detector": report["settings"].get("detector"),
        "threshold": report["threshold"]["value"],
        "warnings": report.get("warnings", []),
    }


@dataclass(frozen=True)
class _Viewer:
    report: Report
    report_path: Path
    scores: Layer
    findings: Sequence[Finding]
    budget: Budget
    runner: Runner

    def with_what_remains(self) -> Record:
        try:
            with ExitStack() as stack:
                scene = reopen_scene(self.report, self.report_path, self.scores.grid)
                return self._in_scene(stack.enter_context(closing(scene)))
        except RrxError as error:
            problem = f"Scores only: the input has gone or cannot be used ({error})."
            return self._look(None, None) | {"problems": [problem]}

    def _in_scene(self, scene: Scene) -> Record:
        problems = []
        if is_newer(scene, self.report_path):
            problems.append(
                f"{scene.name} was written after this result, so the pictures and spectra may "
                "not be of the scene that was scored."
            )
        facts = {"bands": describe_bands(scene), "problems": problems}
        return self._look(scene, None) | facts

    def _look(self, scene: Scene | None, earlier: Scene | None) -> Record:
        pictures = Pictures.of(self.scores, scene, earlier, self.budget)
        imagery = Imagery(pictures, self.report["threshold"]["value"], scene, earlier)
        # Neighbours in turn, while their block is still in the cache.
        peaks = [finding.peak for finding in self.findings]
        order = sorted(
            range(len(peaks)), key=lambda n: (peaks[n].row // _NEARBY_PIXELS, peaks[n].col)
        )
        quiet = replace(self.runner, feedback=Feedback())
        lanes = (
            plan_blocks(scene, quiet).lanes if scene and scene.source.grid.window.size > 1e6 else 1
        )
        in_order = [self.findings[n] for n in order]
        seen = dict(
            zip(order, self.runner.map_here(Imagery.look_at, imagery, in_order, lanes), strict=True)
        )
        return {"overview": pictures.overview, "findings": [seen[n] for n in range(len(order))]}
