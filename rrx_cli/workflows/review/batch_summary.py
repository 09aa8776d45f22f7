"""Reads a batch's summary, the only record of the scenes that have no report."""

from __future__ import annotations

import csv
import io

SUMMARY_NAME = "rrx_summary.csv"


def summary_rows(text: str) -> list[dict[str, str]]:
    """Also as a spreadsheet saves the table again."""
    for delimiter in ",;\t":
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        for line in lines:
            header = [cell.strip().lower() for cell in line]
            if {"scene", "status"} <= set(header):
                cells = ([*map(_unguarded, row), *[""] * len(header)] for row in lines)
                return [dict(zip(header, row, strict=False)) for row in cells]
    raise csv.Error("it has no columns 'scene' and 'status'")


def _unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from reading a formula."""
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell.strip()
