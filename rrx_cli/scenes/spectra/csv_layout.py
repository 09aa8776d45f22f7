"""Works out how a table holds its spectra: as rows or columns, with or without wavelengths.

Rows are read as the columns of the transposed table, so most of this speaks only of columns.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.spectra import headings
from rrx_cli.scenes.spectra.cells import Cell
from rrx_cli.scenes.spectra.table import Table
from rrx_cli.scenes.spectra.units import in_nanometres

LONG_SERIES = 20
"""A spectrum of so many values seldom rises all the way, as wavelengths do."""


class Evidence(IntEnum):
    """How surely a column lists the bands."""

    NONE = 0
    NUMBERING = 1
    RISING = 2
    LABELS = 3
    HEADING = 4


@dataclass
class Column:
    heading: str
    cells: list[Cell]
    evidence: Evidence = Evidence.NONE
    wavelengths: Array | None = None


@dataclass
class Layout:
    """A table split into the columns that list bands, those of values, and those of words."""

    columns: list[Column]
    is_transposed: bool
    values: list[Column] = field(init=False)

    def __post_init__(self) -> None:
        self.values = [
            column
            for column in self.columns
            if not column.evidence
            and not headings.says_spread(column.heading)
            and 2 * sum(cell.is_word for cell in column.cells) <= _count_numbers(column.cells) > 0
        ]

    @property
    def evidence(self) -> Evidence:
        return max(column.evidence for column in self.columns)

    @property
    def length(self) -> int:
        return len(self.columns[0].cells)


def choose_layout(table: Table, scene: Scene | None) -> Layout:
    """Headings decide, and then the scene's number of bands. Failing both, rows are likelier."""
    as_rows = _layout([list(column) for column in zip(*table, strict=True)], True, scene)
    layouts = [layout for layout in (as_rows, _layout(table, False, scene)) if layout.values]
    if not layouts:
        raise ValueError("it holds no spectrum: no row or column of values")

    def rank(layout: Layout) -> tuple[int, ...]:
        has_wavelengths = any(column.wavelengths is not None for column in layout.columns)
        named = any(column.heading and not column.heading.isdigit() for column in layout.values)
        return (
            layout.evidence if has_wavelengths else 0,
            layout.length > 1,
            _fits(layout.length, scene),
            layout.evidence,
            layout.is_transposed and headings.says_name(table[0][0].text),
            named,
        )

    return max(layouts, key=rank)


def _fits(length: int, scene: Scene | None) -> bool:
    return scene is not None and length in (len(scene.source.bands), len(scene.indexes))


def _count_numbers(cells: Sequence[Cell]) -> int:
    return sum(cell.is_number for cell in cells)


def _layout(table: Table, is_transposed: bool, scene: Scene | None) -> Layout:
    start, end = _span_of_values(table)
    above = table[:start]
    names = next((row for row in above + table[end:] if headings.says_name(row[0].text)), None)
    names = names or next((row for row in above if row[-1].is_word), above[0] if above else None)
    columns = [
        Column(names[n].text if names else "", [row[n] for row in table[start:end]])
        for n in range(len(table[0]))
    ]
    if start < end and len(columns) > 1:
        _read_stated_axes(columns, is_transposed)
        if not any(column.wavelengths is not None for column in columns):
            _guess_axis([column for column in columns if not column.evidence], scene)
    return Layout(columns, is_transposed)


def _span_of_values(table: Table) -> tuple[int, int]:
    """The rows between those that name the spectra and those that say more about them."""

    def lists_band(cell: Cell) -> bool:
        return cell.is_number or headings.is_band_label(cell)

    first = [row[0] for row in table]
    # A few bands may follow as many words: id, name, lat, lon, date.
    has_axis = len(table[0]) > 1 and sum(map(lists_band, first)) >= min(len(first) / 2, 3)

    def is_about(row: list[Cell]) -> bool:
        if has_axis and row[0].is_word and not lists_band(row[0]):
            is_mistyped = re.search(r"\d{3}|\d[.,]\d", row[0].text) and row[-1].is_number
            return not is_mistyped
        rest = row[1:] or row
        return 2 * sum(cell.is_word for cell in rest) > len(rest) and not row[0].is_number

    start, end = 0, len(table)
    corner = table[0][0]
    if len(table[0]) > 1 and not corner.is_number:
        words = headings.says_identifier, headings.says_wavelength, headings.says_band
        start = int(any(says(corner.text) for says in words))
    while start < end and is_about(table[start]):
        start += 1
    while start < end and has_axis and is_about(table[end - 1]):
        end -= 1
    return start, end


def _read_stated_axes(columns: list[Column], is_transposed: bool) -> None:
    """A loose heading counts only before the first spectrum: 'wave tile' may name one."""
    first_word, is_leading = "", True
    for column in columns:
        word = re.split(r"[\W_]", column.heading.lower())[0]
        if not is_transposed and headings.says_name(column.heading):
            continue  # of a red, a green and a blue tarp
        if word == first_word != "" or (is_leading and not first_word) or _is_only_axis(column):
            _read_stated_axis(column)
        if column is columns[0] and not column.evidence and column.cells[0].is_number:
            is_numbering = headings.is_numbering(headings.axis_numbers(column.cells))
            column.evidence = Evidence.NUMBERING if is_numbering else Evidence.NONE
        if column.wavelengths is not None:
            first_word = first_word or word
        elif not column.evidence and column.cells[0].is_number:
            is_leading = False


def _is_only_axis(column: Column) -> bool:
    return headings.says_band(column.heading) or headings.says_only_wavelength(column.heading)


def _read_stated_axis(column: Column) -> None:
    heading, cells = column.heading, column.cells
    labelled = len(cells) > 1 and all(map(headings.is_band_label, cells))
    says_wavelength, says_band = headings.says_wavelength(heading), headings.says_band(heading)
    if not (labelled or says_wavelength or says_band):
        return
    numbers = headings.axis_numbers(cells)
    known = numbers[np.isfinite(numbers)]
    if heading.lower() == "x" and not headings.may_be_wavelengths(known):
        return
    if says_wavelength and 2 * len(known) > len(cells) and not headings.is_numbering(known):
        with suppress(ValueError):
            if headings.may_be_wavelengths(np.unique(in_nanometres(known, heading))):
                column.evidence = Evidence.HEADING
                column.wavelengths = in_nanometres(numbers, heading)
    elif labelled or 2 * len(known) > len(cells):
        column.evidence = Evidence.LABELS
        if headings.may_be_wavelengths(numbers):
            column.evidence = Evidence.HEADING if says_band else Evidence.LABELS
            column.wavelengths = in_nanometres(numbers)


def _guess_axis(columns: list[Column], scene: Scene | None) -> None:
    """Without a heading that says so, only a leading column may list the bands."""
    numeric = [c for c in columns if 2 * _count_numbers(c.cells) > len(c.cells)]
    if not numeric or numeric[0] is not columns[0]:
        return
    series = [headings.axis_numbers(column.cells) for column in numeric]
    if numeric[0] is columns[-1] or headings.says_spread(numeric[0].heading):
        return
    column, numbers = numeric[0], series[0]
    known = numbers[np.isfinite(numbers)]
    if not (headings.may_be_wavelengths(known) and headings.runs_one_way(known)):
        return
    if len(known) < LONG_SERIES and (np.diff(known) == 1).all():  # the numbers of samples
        return
    may_be_name = column.heading.lower() in ("", "target", "spectrum")
    if headings.says_identifier(column.heading) and not may_be_name:
        column.evidence = Evidence.LABELS
    elif _are_bare_wavelengths(known, series[1:], scene):
        column.evidence = Evidence.RISING
    else:
        return
    column.wavelengths = in_nanometres(numbers)


def _are_bare_wavelengths(numbers: Array, others: list[Array], scene: Scene | None) -> bool:
    """A few rising numbers may be the spectrum of a soil just as well."""
    nanometres = np.sort(in_nanometres(numbers))
    if scene is not None and _fits(len(numbers), scene):
        bands = scene.bands if len(numbers) == len(scene.indexes) else scene.source.bands
        if all(band.wavelength for band in bands):
            own = sorted(band.wavelength or 0 for band in bands)
            if np.allclose(nanometres, own, rtol=0.02):
                return True
            if len(numbers) < LONG_SERIES:
                return False
    if len(numbers) >= LONG_SERIES:
        return bool(nanometres[-1] > 600 and nanometres[-1] > 1.2 * nanometres[0])
    alike = any(headings.may_be_wavelengths(o) and headings.runs_one_way(o) for o in others)
    usual = 300 <= nanometres[0] <= 700 and nanometres[-1] <= 2600
    return len(numbers) > 2 and bool(usual) and not alike
