"""The table of every scene that a batch folder has seen."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rrx_cli.outputs.report import Report
from rrx_cli.text import spreadsheet_safe
from rrx_cli.workflows.batch.entry import DONE, OWED, SENT, Entry, History
from rrx_cli.workflows.batch.state import replace_text, report_path, report_under

SUMMARY_NAME = "rrx_summary.csv"
_COUNTS = ("pixels", "valid", "anomalies", "objects")
_FIELDS = (
    *("scene", "status", "name", *_COUNTS, "threshold", "finished", "warnings", "error"),
    *("acquired", "earlier", "confirming", "alert"),
)


def row_of(entry: Entry) -> dict[str, Any]:
    history = entry.history if entry.history and entry.status == DONE else History()
    acquired = entry.placement.acquired if entry.placement else entry.acquired
    values = vars(entry) | {name: entry.counts.get(name) for name in _COUNTS}
    values |= {
        "acquired": acquired and acquired.replace("+00:00", "Z"),
        "earlier": [date.scene for date in history.earlier],
        "confirming": [date.scene for date in history.confirming],
        "alert": entry.alert if entry.alert in (OWED, SENT) else None,
    }
    if history.reference:
        values["earlier"] = [history.reference]
    return {name: values[name] for name in _FIELDS}


def figures_of(report: Report, path: Path) -> dict[str, Any]:
    """What an entry takes from its report."""
    figures = {"counts": report["counts"], "threshold": report["threshold"]["value"]}
    acquired = report["input"].get("acquired")
    return figures | {"acquired": acquired, "report_written": path.stat().st_mtime_ns}


def with_current_figures(entry: Entry, output: Path) -> Entry:
    """`rrx threshold` may have replaced the mask and the report since the entry was made."""
    path = report_path(output, entry)
    with suppress(OSError, KeyError, TypeError):
        if entry.status == DONE and path.stat().st_mtime_ns != entry.report_written:
            return replace(entry, **figures_of(report_under(output, entry.result_name), path))
    return entry


def write_summary(output: Path, entries: Iterable[Entry]) -> None:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_FIELDS)
    for entry in sorted(entries, key=lambda entry: entry.scene):
        cells = (" | ".join(v) if isinstance(v, list) else v for v in row_of(entry).values())
        table.writerow(map(spreadsheet_safe, cells))
    path, content = output / SUMMARY_NAME, text.getvalue()
    if not content.isascii():
        content = "\ufeff" + content  # or Excel would not read it as UTF-8
    if not path.exists() or path.read_bytes() != content.encode("utf-8", "backslashreplace"):
        replace_text(path, content, output)
