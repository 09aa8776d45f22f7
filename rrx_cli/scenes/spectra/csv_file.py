"""Spectra from a table that a person or a spreadsheet saved."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.band_metadata import quantity_in
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import REFLECTANCE
from rrx_cli.scenes.spectra import headings
from rrx_cli.scenes.spectra.cells import read_cells
from rrx_cli.scenes.spectra.csv_layout import LONG_SERIES, Column, Evidence, Layout, choose_layout
from rrx_cli.scenes.spectra.spectrum import Spectrum
from rrx_cli.scenes.spectra.table import Table, find_table
from rrx_cli.scenes.spectra.units import stated_divisor, without_deleted, without_units
from rrx_cli.text import counted, number_ranges

_ABOUT_UNITS = re.compile(r"(?i)refle|réfle|units?\b|values?\b|percent|prozent")
_SIG_COLUMNS = "reference radiance", "target radiance", "reflectance (%)"
_PLACES = ({"lon", "lat"}, {"lng", "lat"}, {"long", "lat"}, {"longitude", "latitude"})


def read_csv(text: str, stem: str, scene: Scene | None, feedback: Feedback) -> list[Spectrum]:
    """Raises ValueError. A spectrum headed only 'Reflectance' is named `stem`, after its file."""
    table = find_table(read_cells(text))
    _refuse_places(table.cells)
    layout = choose_layout(table.cells, scene)
    _refuse_damage(layout)
    if "Spectra Vista SIG" in text[:100] and len(layout.values) == len(_SIG_COLUMNS):
        for column, heading in zip(layout.values, _SIG_COLUMNS, strict=True):
            column.heading = heading
    _tell_guesses(layout, stem, scene, feedback)
    passed_over = [c.heading for c in layout.columns if headings.says_spread(c.heading)]
    passed_over = [f"'{name}'" for name in passed_over + _drop_other_quantities(layout)]
    if table.title:
        passed_over.append(f"{counted(len(table.title), 'line')} of title")
    if table.empty_columns:
        passed_over.append(f"empty column {number_ranges(table.empty_columns)}")
    if passed_over:
        feedback.notice(f"{stem}: not taken for spectra: {', '.join(dict.fromkeys(passed_over))}")
    about = [line for line in table.title if _ABOUT_UNITS.search(line)]
    about += [column.heading for column in layout.columns if column.evidence]
    divisor = next(filter(None, map(stated_divisor, about)), 1.0)
    return list(_spectra(layout, stem, divisor))


def _tell_guesses(layout: Layout, stem: str, scene: Scene | None, feedback: Feedback) -> None:
    """Numbers that no heading explains could be a spectrum, so say what they were taken for."""
    for column in layout.columns:
        span = f"{column.cells[0].text} to {column.cells[-1].text}"
        taken = f"{stem}: the first {'row' if layout.is_transposed else 'column'}, {span}, is taken"
        if column.evidence == Evidence.NUMBERING == layout.evidence:
            feedback.notice(f"{taken} for a heading that numbers the bands")
        elif column.evidence != Evidence.RISING:
            continue
        elif layout.length >= LONG_SERIES or (scene and scene.bands[0].wavelength):
            feedback.notice(f"{taken} for wavelengths")
        else:
            feedback.warn(f"{taken} for wavelengths. If it is a spectrum, add a heading of bands.")


def _drop_other_quantities(layout: Layout) -> list[str]:
    """An instrument's export gives one sample's radiance and counts beside its reflectance."""
    quantities = [quantity_in("", c.heading.partition("(")[0], c.heading) for c in layout.values]
    if REFLECTANCE not in quantities:
        return []
    columns = list(zip(layout.values, quantities, strict=True))
    layout.values = [column for column, quantity in columns if quantity in (REFLECTANCE, None)]
    return [column.heading for column, quantity in columns if quantity not in (REFLECTANCE, None)]


def _refuse_places(table: Table) -> None:
    words = {cell.text.lower() for cell in table[0]}
    if any(pair <= words for pair in _PLACES) and sum(c.is_number for c in table[-1]) <= 4:
        raise ValueError("it lists places. Give each as LON,LAT, or save them as GeoJSON")


def _refuse_damage(layout: Layout) -> None:
    axes = [column for column in layout.columns if column.wavelengths is not None]
    for column in layout.values:
        if word := next((cell for cell in column.cells if cell.is_word), None):
            raise ValueError(f"line {word.line}: {word.text[:30]!r} is no number")
        if not layout.evidence and layout.is_transposed and not column.cells[-1].text:
            raise ValueError(f"line {column.cells[-1].line} has fewer values than the others")
    for column in axes:
        for cell, number in zip(column.cells, headings.axis_numbers(column.cells), strict=True):
            if cell.is_word and np.isnan(number):
                raise ValueError(f"line {cell.line}: {cell.text[:30]!r} is no wavelength")


def _spectra(layout: Layout, stem: str, common_divisor: float) -> Iterator[Spectrum]:
    axes = [column for column in layout.columns if column.wavelengths is not None]
    wavelengths = axes[0].wavelengths if axes else None
    groups, band_names = _groups(layout, axes), None if axes else _band_names(layout)
    values = {id(column) for column in layout.values}
    for column in layout.columns:
        if column.wavelengths is not None:  # each spectrum may have its own, to its left
            wavelengths = column.wavelengths
        if id(column) not in values:
            continue
        in_percent = any(cell.text.endswith("%") for cell in column.cells)
        divisor = 100.0 if in_percent else stated_divisor(column.heading) or common_divisor
        numbers = without_deleted(np.array([cell.number for cell in column.cells], float)) / divisor
        for group, rows in groups.items():
            own = None if wavelengths is None else wavelengths[rows]
            name = group or _name(column.heading, stem)
            yield Spectrum(name, numbers[rows], own, divisor=divisor, band_names=band_names)


def _band_names(layout: Layout) -> tuple[str, ...] | None:
    labels = (c.cells for c in layout.columns if all(map(headings.is_band_label, c.cells)))
    return tuple(cell.text for cell in next(labels, ())) or None


def _name(heading: str, stem: str) -> str | None:
    name = without_units(re.sub(r"^'(?=\s*[-=+@])", "", heading))
    return stem if heading and headings.says_only_value(name) else name or None


def _groups(layout: Layout, axes: list[Column]) -> dict[str, list[int]]:
    """The rows of each spectrum, in a long table of name, wavelength and value."""
    everything = {"": list(range(layout.length))}
    if not axes or layout.is_transposed:
        return everything
    for column in layout.columns:
        is_named = column.heading and headings.says_identifier(column.heading)
        if column.evidence or not (is_named or all(cell.is_word for cell in column.cells)):
            continue
        rows = defaultdict(list)
        for row, cell in enumerate(column.cells):
            rows[cell.text].append(row)
        repeats = len({cell.text for cell in axes[0].cells}) < 0.9 * layout.length
        is_name = headings.says_name(column.heading) and column.cells[0].is_word
        if (repeats or is_name) and 2 * len(rows) <= layout.length:
            layout.values = [other for other in layout.values if other is not column]
            return rows
    return everything
