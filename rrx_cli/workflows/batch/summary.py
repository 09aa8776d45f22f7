"""The table of every scene that a batch folder has seen."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rrx_cli.text import spreadsheet_safe
from rrx_cli.workflows.batch.state import Entry, replace_text

SUMMARY_NAME = "rrx_summary.csv"
_COUNTS = ("pixels", "valid", "anomalies", "objects")
_FIELDS = ("scene", "status", "name", *_COUNTS, "threshold", "finished", "warnings", "error")


def row_of(entry: Entry) -> dict[str, Any]:
    values = vars(entry) | {name: entry.counts.get(name) for name in _COUNTS}
    return {name: values[name] for name in _FIELDS}


def write_summary(output: Path, entries: Iterable[Entry]) -> None:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(_FIELDS)
    for entry in sorted(entries, key=lambda entry: entry.scene):
        row = row_of(entry) | {"warnings": " | ".join(entry.warnings)}
        table.writerow(map(spreadsheet_safe, row.values()))
    path, content = output / SUMMARY_NAME, text.getvalue()
    if not content.isascii():
        content = "\ufeff" + content  # or Excel would not read it as UTF-8
    if not path.exists() or path.read_bytes() != content.encode("utf-8", "backslashreplace"):
        replace_text(path, content, output)
