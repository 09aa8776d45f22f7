"""The JSON report that marks a scene as done."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rrx_cli.version import __version__

REPORT_VERSION = 1
REPORT_SUFFIX = "_report.json"
Report = dict[str, Any]


def new_report(command: str) -> Report:
    return {"format_version": REPORT_VERSION, "rrx_version": __version__, "command": command}


def write_report(report: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(report, indent=2, allow_nan=False) + "\n")


def earlier_report(folder: Path, name: str) -> Report:
    """The report of an earlier run under this name; empty if there is none to read."""
    try:
        report = json.loads((folder / f"{name}{REPORT_SUFFIX}").read_bytes())
    except (OSError, ValueError):
        return {}
    is_ours = isinstance(report, dict) and isinstance(report.get("outputs"), dict)
    return report if is_ours and "rrx_version" in report else {}


def output_names(report: Mapping[str, Any], name: str) -> set[str]:
    """The names of the files that a report lists, wherever their folder has since moved."""
    listed = (os.path.basename(str(path)) for path in report.get("outputs", {}).values())
    return {file for file in listed if file.startswith(f"{name}_")}
