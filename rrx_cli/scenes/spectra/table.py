"""Finds the table in a file, among titles, notes and empty rows and columns."""

from __future__ import annotations

import math
from collections import Counter
from itertools import groupby
from typing import NamedTuple

from rrx_cli.scenes.spectra import headings
from rrx_cli.scenes.spectra.cells import Cell

Table = list[list[Cell]]


class FoundTable(NamedTuple):
    cells: Table
    """A rectangle, with its heading if it has one."""
    title: list[str]
    """The lines above it."""
    empty_columns: list[int]
    """The numbers, from 1, of those that were taken out."""


def find_table(rows: Table) -> FoundTable:
    lengths = {row[0].line: len(row) for row in rows}
    rows = [_trimmed(row) for row in rows]
    comments = [row for row in rows if _is_comment(row)]
    rows = [row for row in rows if not _is_comment(row)]
    rows = _without_repeated_heading(rows)
    runs = [list(run) for numeric, run in groupby(rows, _has_number) if numeric]
    if not runs:
        raise ValueError("it holds no numbers")
    body = max(runs, key=lambda run: sum(cell.is_number for row in run for cell in row))
    width = Counter(len(row) for row in reversed(body)).most_common(1)[0][0]
    while len(body) > 1 and _is_note(body[0], body[1], width):
        body = body[1:]
    for run in runs:
        _refuse_second_table(run, body)
    above = sorted([*rows, *comments], key=lambda row: row[0].line)
    above = [row for row in above if row[0].line < body[0][0].line]
    heading = _heading(above, body)
    title = [" ".join(cell.text for cell in row) for row in above[: -1 if heading else None]]
    cells = _rectangle([heading, *body] if heading else body, bool(heading))
    used = [n for n in range(len(cells[0])) if any(row[n].text for row in cells[bool(heading) :])]
    empty = [n + 1 for n in range(max(lengths[row[0].line] for row in body)) if n not in used]
    return FoundTable([[row[n] for n in used] for row in cells], title, empty)


def _trimmed(row: list[Cell]) -> list[Cell]:
    return row[: max(n for n, cell in enumerate(row) if cell.text) + 1]


def _is_comment(row: list[Cell]) -> bool:
    return row[0].is_word and row[0].text.startswith(("#", "//"))


def _has_number(row: list[Cell]) -> bool:
    return any(cell.is_number for cell in row)


def _without_repeated_heading(rows: Table) -> Table:
    """Files that were joined end to end repeat their heading."""
    kept, seen = [], set()
    for row in rows:
        texts = tuple(cell.text for cell in row)
        if texts not in seen:
            kept.append(row)
        if not _has_number(row) or (len(kept) == 1 and row[0].is_word):
            seen.add(texts)
    return kept


def _is_note(row: list[Cell], following: list[Cell], width: int) -> bool:
    """A title that holds a number, such as 'Site,3', right above the table."""
    words, numbers = (sum(cell.is_word for cell in row), sum(cell.is_number for cell in row))
    if words and numbers == 1 and len(row) < width:
        return len(row) <= 2 or words > 1
    return len(row) == 1 < min(width, len(following))


def _refuse_second_table(run: Table, body: Table) -> None:
    def pattern(row: list[Cell]) -> list[bool]:
        return [cell.is_word for cell in row]

    if run[-1] is body[-1] or pattern(run[-1]) != pattern(body[-1]):
        return
    if run[-1][0].is_word and len(run[-1]) <= 2:  # a note such as 'Averages,10'
        return
    line = min(run[-1][0].line, body[-1][0].line) + 1
    raise ValueError(f"text at line {line} or just below splits the numbers into two tables")


def _heading(above: Table, body: Table) -> list[Cell] | None:
    if not above:
        return None
    row, width = above[-1], max(map(len, body))
    if _is_comment(row):  # as numpy.savetxt writes its header
        first = row[0]._replace(text=row[0].text.lstrip("#/ "))
        row = [first, *row[1:]] if first.text or len(row) == width else row[1:]
        return row if len(row) == width > 1 else None
    if len(above) > 1 and len(above[-2]) >= max(len(row), 2) and _holds_units(row):
        units = [cell.text.strip("()[]") for cell in row] + [""] * len(above[-2])
        return [
            cell._replace(text=f"{cell.text} ({unit})") if "%" in unit or "cm" in unit else cell
            for cell, unit in zip(above[-2], units, strict=False)
        ]
    if len(row) == width - 1 > 1 and body[-1][0].is_word and not headings.says_name(row[0].text):
        return [Cell("", row[0].line, math.nan), *row]  # R leaves the corner out
    if len(row) >= width:
        return row
    filled = sum(bool(cell.text) for cell in body[-1])
    return row if len(row) >= max(filled, 2) or _opens_with_axis(row, body) else None


def _holds_units(row: list[Cell]) -> bool:
    return all(headings.is_unit(cell.text) for cell in row)


def _opens_with_axis(row: list[Cell], body: Table) -> bool:
    text = row[0].text
    return body[0][0].is_number and len(text.split()) <= 2 and headings.says_wavelength(text)


def _rectangle(rows: Table, has_heading: bool) -> Table:
    width = max(map(len, rows))
    if has_heading and len(rows[0]) < width and len({len(row) for row in rows[1:]}) > 1:
        line = next(row[0].line for row in rows if len(row) == width)
        raise ValueError(f"line {line} has more cells than the heading")
    return [row + [Cell("", row[0].line, math.nan)] * (width - len(row)) for row in rows]
