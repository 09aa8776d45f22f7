"""`--on-findings` in a batch: one call for each version of an input, made until it succeeds."""

from __future__ import annotations

from dataclasses import replace

from rrx_cli.pipeline.alerts import AlertError, announce
from rrx_cli.workflows.batch.entry import (
    BASELINE,
    DONE,
    EMPTY,
    OWED,
    QUIET,
    SENT,
    UNDECIDED,
    WAIVED,
    Entry,
)
from rrx_cli.workflows.batch.recipe import Recipe
from rrx_cli.workflows.batch.state import State, report_path, report_under


def with_alert_decided(entry: Entry, recipe: Recipe) -> Entry:
    """The entry of a scene that was just processed, saying whether a call is owed."""
    alert = entry.alert
    if entry.status in (EMPTY, BASELINE) and alert == UNDECIDED:
        alert = QUIET
    elif entry.status == DONE and alert not in (SENT, WAIVED):
        is_news = alert == UNDECIDED and recipe.settings.output.on_findings
        if not entry.counts.get("objects", entry.counts["anomalies"]):
            alert = QUIET
        else:
            alert = OWED if is_news or alert == OWED else WAIVED
    return replace(entry, alert=alert)


def make_owed_call(scene: str, state: State, recipe: Recipe) -> str:
    """Makes the call that the scene's entry owes, if any. Returns what went wrong."""
    entry, command = state.entries.get(scene), recipe.settings.output.on_findings
    if not entry or entry.alert != OWED or not command or recipe.settings.batch.dry_run:
        return ""
    report, path = report_under(recipe.output, entry.result_name), report_path(recipe.output, entry)
    if not report.get("counts", {}).get("objects"):
        state.record([replace(entry, alert=QUIET)])
        return ""
    # The folder may have moved, or have another path on the worker that wrote the report.
    names = {kind: str(file).rpartition("/")[2] for kind, file in report["outputs"].items()}
    report["outputs"] = {kind: str(path.with_name(name)) for kind, name in names.items()}
    try:
        announce(report, command)
    except AlertError as error:
        return str(error)
    state.record([replace(entry, alert=SENT)], durable=True)
    return ""
