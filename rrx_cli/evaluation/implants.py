"""Artificial targets: sub-pixel mixtures of the scene with other spectra."""

from __future__ import annotations

import csv
import re
from itertools import product

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array
from rrx_cli.settings import MAX_CONFIG_BYTES
from rrx_cli.text import decode

# The share of a pixel that a target covers. Larger ones are found at any setting.
_COVER = 0.1, 0.5
_KNOTS = 6
_CONTRAST = 1.5


def varied_spectra(pixels: Array, rng: np.random.Generator, count: int = 500) -> Array:
    """(bands, count): pixels of the scene, each bent by a smooth random curve."""
    bands = len(pixels)
    knots = min(_KNOTS, bands)
    places = np.linspace(0, knots - 1, bands)
    hats = np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0)
    bends = hats @ rng.standard_normal((knots, count)) * _CONTRAST * pixels.std(axis=1)[:, None]
    spectra: Array = pixels[:, rng.integers(pixels.shape[1], size=count)] + bends
    return spectra


def implant(pixels: Array, where: Array, library: Array, rng: np.random.Generator) -> None:
    """Mix a spectrum from the library into each chosen column of (bands, pixels)."""
    count = int(np.count_nonzero(where))
    spectra = library[:, rng.integers(library.shape[1], size=count)]
    pixels[:, where] += rng.uniform(*_COVER, count) * (spectra - pixels[:, where])


def read_spectra(typed: str, scene: Scene) -> Array:
    """(bands in use, spectra) from a table with a spectrum a row, or a spectrum a column."""
    path = paths.locate(typed)
    name, content = paths.shown(path), paths.read_start(path, MAX_CONFIG_BYTES + 1)
    if len(content) > MAX_CONFIG_BYTES:
        raise InputError(f"{name} is past the limit of {MAX_CONFIG_BYTES:,} bytes")
    lines = [
        line for line in decode(content).splitlines() if line.strip(" ,;\t") and line[0] != "#"
    ]
    delimiter = next((mark for mark in "\t;" if lines and mark in lines[-1]), ",")
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
        table = _numbers(rows)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{name} is not a table of spectra: {error}") from None
    sizes = len(scene.source.bands), len(scene.indexes)
    for size, spectra in product(sizes, (table.T, table)):
        if len(spectra) == size:
            spectra = spectra if size == sizes[1] else spectra[list(scene.indexes)]
            return _less_wavelengths(spectra, scene)
    raise InputError(
        f"{name} has {table.shape[1]} values a row, and {scene.name} has {sizes[0]} bands; give "
        "one spectrum a row and one value a band"
    )


def _numbers(rows: list[list[str]]) -> Array:
    def is_number(cell: str) -> bool:
        return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell))

    if len({len(row) for row in rows}) != 1:
        raise ValueError("it is empty, or its rows differ in length")
    corner, titles = rows[0][0].lower(), rows[0][1:] or rows[0]
    is_axis = corner.startswith(("wave", "band", "nm")) and not corner[-1].isdigit()
    titled = is_axis or corner in ("", "name", "id", "label") or not all(map(is_number, titles))
    rows = rows[1:] if titled else rows
    if rows and (is_axis or not all(is_number(row[0]) for row in rows)):
        rows = [row[1:] for row in rows]
    if bad := [cell for row in rows for cell in row if not is_number(cell)]:
        raise ValueError(f"{bad[0][:30]!r} is no number")
    if not rows or not rows[0]:
        raise ValueError("it holds no numbers")
    table = np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows])
    # Titles that are names, beside a column of wavelengths, head one spectrum each.
    return table.T if is_axis and not all(map(is_number, titles)) else table


def _less_wavelengths(spectra: Array, scene: Scene) -> Array:
    """A first line of bare wavelengths is a heading, not a target."""
    wavelengths = np.array([band.wavelength or np.nan for band in scene.bands])
    is_heading = spectra.shape[1] > 1 and np.allclose(spectra[:, 0], wavelengths, rtol=0.02)
    return spectra[:, 1:] if is_heading else spectra
