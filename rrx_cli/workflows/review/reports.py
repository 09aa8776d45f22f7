"""Reads a stored report, and refuses one that the page could not rely on."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rrx_cli.errors import InputError
from rrx_cli.outputs.report import REPORT_SUFFIX, REPORT_VERSION, Report
from rrx_cli.scenes.json_files import read_json
from rrx_cli.scenes.locations import paths
from rrx_cli.text import decode

_MAX_REPORT_BYTES = 200_000_000
WHAT_TO_GIVE = f"give a folder of results, or a NAME{REPORT_SUFFIX}"
_NEEDED_FIELDS: dict[str, Any] = {
    "input.paths.0": str,
    "settings": dict,
    "threshold.value": int | float,
    "counts.anomalies": int,
    "outputs.report": str,
}
_BAND_FIELDS = {"bands.used.0.band": int, "bands.dropped": list}


class NotAReportError(InputError):
    """A file that rrx did not write."""


def read_report(path: Path) -> Report:
    name = str(path)
    if not decode(paths.read_start(name, 200)).lstrip().startswith("{"):
        raise NotAReportError(f"{name} is not an rrx report; {WHAT_TO_GIVE}")
    report: Report = read_json(name, _MAX_REPORT_BYTES)
    if "rrx_version" not in report:
        raise NotAReportError(f"{name} is not an rrx report; {WHAT_TO_GIVE}")
    if report.get("format_version") != REPORT_VERSION:
        raise InputError(f"{name} was written by a newer rrx; upgrade this one")
    needed = _NEEDED_FIELDS | (_BAND_FIELDS if "bands" in report else {})
    for field_name, kind in needed.items():
        if not isinstance(_field(report, field_name), kind):
            raise InputError(f"{path} is damaged: it has no valid {field_name}")
    return report


def _field(value: Any, name: str) -> Any:
    try:
        for key in name.split("."):
            value = value[int(key) if key.isdigit() else key]
    except (LookupError, TypeError):
        return None
    return value


def parse_time(text: object) -> datetime | None:
    with suppress(ValueError):
        time = datetime.fromisoformat(str(text))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return None
