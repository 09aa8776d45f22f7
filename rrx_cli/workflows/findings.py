"""Stages the list of objects and the quicklook."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.outputs.findings import Findings
from rrx_cli.outputs.objects import find_objects
from rrx_cli.outputs.preview import Preview
from rrx_cli.outputs.quicklook import draw_quicklook
from rrx_cli.scenes.layer import Layer

if TYPE_CHECKING:
    from rrx_cli.workflows.results import Results
    from rrx_cli.workflows.scoring import Scored

_REPORTED = 10
_LIBRARY_BYTES = 60_000_000


def write_findings(
    results: Results, scores: Layer, threshold: float, runner: Runner, scored: Scored[Any] | None
) -> tuple[int, list[dict[str, Any]]]:
    """The number of objects, and the first few. Without the scene there are no spectra."""
    settings = results.settings
    objects = find_objects(scores, threshold, settings.min_area, settings.memory)
    findings, preview = Findings(scores.grid, objects), None
    if scored:
        centring = scored.fitted.centring
        preview = Preview.blank(
            scored.scene, centring.centre, centring.spread, objects, settings.quicklook
        )
        plan = plan_blocks(scored.scene, runner, held_bytes=_LIBRARY_BYTES + 100 * len(objects))
        steps = runner.map_here(preview.fill, objects, plan.windows, plan.lanes)
        for _ in runner.feedback.track(steps, len(plan.windows), "Describing"):
            pass
        scored.scene.close()
        findings = Findings(scores.grid, objects, preview.top_bands, preview.deviations)
    top = findings.records(0, _REPORTED)
    if settings.objects:
        findings.write(results.staged("objects_csv"), results.staged("objects_geojson"))
        if top and top[0]["longitude"] is None:
            runner.feedback.notice(
                "the scene has no place on the Earth, so objects have only rows and columns"
            )
    if settings.quicklook:
        draw_quicklook(
            results.staged("quicklook"), results.name, scores, threshold, objects, preview
        )
    return len(objects), top
