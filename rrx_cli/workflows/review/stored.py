"""The scores and findings of a stored result, wherever its folder has since moved."""

from __future__ import annotations

import json
import os
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.object_list import ObjectList
from rrx_cli.outputs.objects import find_objects
from rrx_cli.outputs.report import Report
from rrx_cli.outputs.review.findings import Finding
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.rasters import open_scores


def moved_with(recorded: str, report: Report, report_path: Path) -> str:
    """Where a file is now, if it has moved together with the report."""
    old_folder = os.path.dirname(report["outputs"]["report"])
    if not os.path.isabs(recorded) or not os.path.isabs(old_folder):
        return recorded
    return os.path.normpath(report_path.parent / os.path.relpath(recorded, old_folder))


def stored_scores(report: Report, report_path: Path) -> Layer:
    """The copy beside the report comes first: another run may have replaced the original."""
    recorded = str(report["outputs"].get("score") or report.get("scores"))
    moved = moved_with(recorded, report, report_path)
    path = moved if os.path.exists(moved) or "score" in report["outputs"] else recorded
    return open_scores(path, Feedback())


def best_findings(
    report: Report, report_path: Path, most: int, memory_mb: int
) -> tuple[list[Finding], int]:
    """The best findings, and how many there are in all."""
    counts = report["counts"]
    if not counts["anomalies"] or counts.get("objects") == 0:
        return [], 0
    scores, min_area = stored_scores(report, report_path), report["settings"].get("min_area") or 1
    with closing(scores.source):
        objects = find_objects(scores, report["threshold"]["value"], min_area, memory_mb)
    if len(objects) != counts.get("objects", len(objects)) or (
        min_area == 1 and objects.pixels.sum() != counts["anomalies"]
    ):
        raise InputError(f"{scores.source.path} no longer holds the scores that were reported")
    records = ObjectList(scores.grid, objects).records(0, most)
    listed = _listed_objects(report, report_path, most)
    return [
        Finding(record | listed.get(_peak(record), {}), objects.runs(index).copy())
        for index, record in enumerate(records)
    ], len(objects)


def _listed_objects(report: Report, report_path: Path, most: int) -> dict[Any, dict[str, Any]]:
    """What only the run knew of its objects, such as their match, by their peak pixels."""
    records = list(report.get("top_objects", []))
    with suppress(KeyError, OSError, ValueError, TypeError):
        path = moved_with(report["outputs"]["objects_geojson"], report, report_path)
        with open(path, encoding="utf-8") as file:  # one feature a line, and perhaps a million
            for line in islice(file, 1, most + 1):
                records.append(json.loads(line.rstrip().rstrip(","))["properties"])
    return {_peak(record): record for record in records}


def _peak(record: dict[str, Any]) -> tuple[Any, Any]:
    return record.get("peak_row"), record.get("peak_col")
