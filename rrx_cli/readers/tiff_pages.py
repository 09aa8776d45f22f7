"""A TIFF that keeps each band on a page of its own, as ImageJ, tifffile and some cameras do."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rrx_cli.errors import Feedback, InputError
from rrx_cli.files.paths import Location
from rrx_cli.geo.grid import Grid, Window
from rrx_cli.readers.gdal import GdalSource, unopened
from rrx_cli.scene.source import Array, Band, Source, both
from rrx_cli.settings import MAX_BANDS, SceneSettings
from rrx_cli.text import number_ranges

_PIXELS_A_READ = 1 << 18
_FEW_COLUMNS = 16
"""Pages this narrow may be the rows of an array whose last axis holds the bands."""


def open_pages(first: GdalSource, settings: SceneSettings, feedback: Feedback) -> Source:
    """Opens a TIFF of several pages as one source, or refuses it if their meaning is unclear.

    `first` is the file as GDAL opens it, which is its first page.
    """
    first.close()
    name = first.path.redacted
    count = len(first.pages)
    if settings.variable:
        chosen = _chosen(settings.variable, first.pages, name)
        return _as_one([unopened(first.path, feedback, page) for page in chosen], first)
    _check_description(first, name, settings.band_axis)
    if settings.band_axis in (2, -1):
        return _RowPages([unopened(first.path, feedback, page) for page in first.pages])
    if count > MAX_BANDS:
        raise InputError(f"{name} has {count:,} pages; the limit is {MAX_BANDS:,} bands")
    pages = [unopened(first.path, feedback, page) for page in first.pages]
    largest = max(pages, key=lambda page: page.grid.window.size).grid.shape
    full = [page for page in pages if page.grid.shape == largest]
    small = [page for page in pages if page.grid.shape != largest]
    if len(full) > 1 and any(len(page.bands) > 1 for page in full):
        raise _refusal(name, f"{count} pages that hold several bands each")
    if not all(_is_thumbnail(page, full[0]) for page in small):
        raise _refusal(name, f"{count} pages of different sizes")
    if len({(page.grid.transform, page.grid.crs) for page in full if page.grid.transform}) > 1:
        raise _refusal(name, f"{count} pages that lie in different places")
    if small:
        numbers = number_ranges(first.pages[pages.index(page)] for page in small)
        feedback.notice(f"page {numbers} of this TIFF is smaller, and is taken for a thumbnail")
    if len(full) > 1:
        feedback.notice(f"the {len(full)} pages of this TIFF are read as its bands")
    return _as_one(full, first)


def _refusal(name: str, holds: str) -> InputError:
    return InputError(
        f"{name} has {holds}, so rrx cannot tell which are the bands of one scene. Name those "
        "pages with --variable, as in --variable 1 or --variable 1-5."
    )


def _axis_refusal(name: str, shape: Sequence[int]) -> InputError:
    return InputError(
        f"{name} holds an array of {'×'.join(map(str, shape))}. Give --band-axis 0 if its "
        f"{shape[0]} pages are the bands, or --band-axis 2 if they are the rows."
    )


def _chosen(text: str, pages: Sequence[int], name: str) -> list[int]:
    spans = [re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", part) for part in text.split(",")]
    ends = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
    if len(ends) < len(spans) or not all(a in pages and b in pages and a <= b for a, b in ends):
        raise InputError(
            f"{name} has the pages {number_ranges(pages)}, so --variable cannot be '{text}'"
        )
    return [page for start, end in ends for page in pages if start <= page <= end]


def _check_description(first: GdalSource, name: str, band_axis: int | None) -> None:
    """Refuses pages that are, by their writer's account, other than one band each."""
    text = first.description
    count = len(first.pages)
    sizes = re.findall(r'(?m)^(?:channels|slices|frames)=(\d+)|\bSize[CZT]="(\d+)"', text)
    axes = [int(imagej or ome) for imagej, ome in sizes]
    if stated := re.search(r'"shape": ?\[([\d, ]+)\]', text):
        shape = [size for size in map(int, re.findall(r"\d+", stated[1])) if size > 1]
        axes = shape[:-2] if len(first.bands) == 1 else []
        named = re.search(r'"axes": ?"\w*YX"', text)
        if len(shape) == 3 and axes and shape[2] < shape[0] and band_axis is None and not named:
            raise _axis_refusal(name, shape)
    elif not axes and band_axis is None and first.grid.width <= min(_FEW_COLUMNS, count / 2):
        raise _axis_refusal(name, (count, *first.grid.shape))
    if sum(size > 1 for size in axes) > 1:
        raise _refusal(name, f"{count} pages that run over channels, slices or times at once")
    if band_axis in (1, -2) or (band_axis in (2, -1) and len(first.bands) > 1):
        raise InputError(f"{name}: its pages can be read as bands only, with --band-axis 0")


def _is_thumbnail(page: Source, full: Source) -> bool:
    is_picture = len(page.bands) in (1, 3, 4) and page.dtype == np.uint8
    return 3 * page.grid.window.size < full.grid.window.size and (
        len(page.bands) == len(full.bands) > 1 or (is_picture and full.dtype != np.uint8)
        or (is_picture and len(page.bands) > 1)
    )  # fmt: skip


def _as_one(pages: Sequence[GdalSource], first: GdalSource) -> Source:
    if len({page.grid.shape for page in pages}) > 1:
        raise InputError(f"{first.path}: these pages differ in size")
    if len(pages) == 1:
        return pages[0]
    source = BandPages(pages)
    channels = re.findall(r"<(?:\w+:)?Channel\b[^>]*", first.description)
    if len(channels) == len(source.bands) == len(first.pages):
        source.bands = tuple(map(_with_ome_channel, source.bands, channels))
    return source


def _with_ome_channel(band: Band, element: str) -> Band:
    import html

    stated = dict(re.findall(r'(\w+)="([^"]*)"', element))
    centre = re.fullmatch(r"\d+\.?\d*", stated.get("EmissionWavelength", ""))
    in_nm = stated.get("EmissionWavelengthUnit", "nm") == "nm"
    return replace(
        band,
        name=band.name or html.unescape(stated.get("Name", "")) or None,
        wavelength=band.wavelength or (float(centre[0]) if centre and in_nm else None),
    )


class _Pages(Source):
    """A page is closed after each read, since hundreds would use up the file handles."""

    costly = True

    def __init__(self, pages: Sequence[GdalSource]) -> None:
        self._pages = pages
        self.path = pages[0].path
        self.acquired = pages[0].acquired
        self.dtype = np.result_type(*{page.dtype for page in pages})

    def _read_page(self, number: int, window: Window, index: int = 0) -> Array:
        try:
            plane: Array = self._pages[number].read(window, [index])[0]
        finally:
            self._pages[number].close()
        return plane

    def files(self) -> list[Location]:
        return list(dict.fromkeys([self.path, *self._pages[0].files()]))

    def reader_bytes(self) -> int:
        return max(page.reader_bytes() for page in self._pages)


class BandPages(_Pages):
    """A TIFF whose pages are the bands of one scene."""

    def __init__(self, pages: Sequence[GdalSource]) -> None:
        super().__init__(pages)
        self.grid = next((page.grid for page in pages if page.grid.transform), pages[0].grid)
        self._places = [(n, own) for n, page in enumerate(pages) for own in range(len(page.bands))]
        self.bands = tuple(pages[n].bands[own] for n, own in self._places)
        if not any(band.missing for band in self.bands[1:]):  # tags are often on one page only
            self.bands = tuple(replace(b, missing=self.bands[0].missing) for b in self.bands)
        rows, cols = pages[0].block_shape
        self.block_shape = (
            min(rows * max(_PIXELS_A_READ // (rows * cols), 1), self.grid.height),
            cols,
        )

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        """Reads a window of these bands, with one page open at a time."""
        out = np.empty((len(indexes), window.height, window.width), self.dtype)
        for plane, index in zip(out, indexes, strict=True):
            page, own = self._places[index]
            plane[:] = self._read_page(page, window, own)
        return out

    def read_mask(self, window: Window, indexes: Sequence[int]) -> Array | None:
        """Reads where the masks of all these bands' pages allow data."""
        allowed = None
        for page, own in (self._places[index] for index in indexes):
            allowed = both(allowed, self._pages[page].read_mask(window, [own]))
            self._pages[page].close()
        return allowed


class _RowPages(_Pages):
    """An array of (rows, columns, bands) that was saved with a page for each row."""

    def __init__(self, pages: Sequence[GdalSource]) -> None:
        super().__init__(pages)
        if len({page.grid.shape for page in pages}) > 1:
            raise InputError(f"{self.path}: its pages differ in size")
        columns, bands = pages[0].grid.shape
        self.grid = Grid(len(pages), columns)
        self.block_shape = (1, columns)
        self.bands = (Band(missing=pages[0].bands[0].missing),) * bands

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        part = Window(window.col, 0, window.width, len(self.bands))
        rows = [self._read_page(row, part) for row in range(window.row, window.rows.stop)]
        return np.stack([row.T[list(indexes)] for row in rows], axis=1).astype(self.dtype)
