"""An ENVI pair, typed by either of its files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.band_tags import bands_of
from rrx_cli.scenes.formats.envi.header import MAX_HEADER_BYTES, Header, parse_header
from rrx_cli.scenes.formats.envi.map_info import envi_grid
from rrx_cli.scenes.formats.gdal import GDAL_ERRORS, open_dataset
from rrx_cli.scenes.formats.raw import RawSource
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import RAW_SUFFIXES, data_files_of, header_names
from rrx_cli.scenes.source import Band, Source
from rrx_cli.scenes.times import time_in_metadata


def _neighbours(path: str, guesses: Iterable[str]) -> list[str]:
    if paths.is_remote(path):  # a web server need not list its folders
        return [name for name in guesses if paths.is_file(paths.sibling(path, name))]
    return paths.list_files(os.path.dirname(path))


def find_header(data: str) -> str | None:
    guesses = header_names(paths.basename(data))
    for guess in guesses:
        if paths.is_file(paths.sibling(data, guess)):
            return paths.sibling(data, guess)
    present = {name.lower(): name for name in _neighbours(data, [])}
    name = next((present[guess.lower()] for guess in guesses if guess.lower() in present), None)
    return name and paths.sibling(data, name)


def find_data(header: str) -> str:
    name = paths.basename(header)
    guesses = [name[: -len(".hdr")] + suffix for suffix in ("", *RAW_SUFFIXES)]
    found = data_files_of(name, _neighbours(header, guesses))
    if not found:
        raise InputError(
            f"{paths.shown(header)}: this header has no data file beside it, such as {guesses[1]}"
        )
    if len(found) > 1:
        raise InputError(
            f"{paths.shown(header)} fits several data files: {', '.join(found)}. "
            "Give the one that you mean."
        )
    return paths.sibling(header, found[0])


def open_envi(data: str, header_path: str, feedback: Feedback) -> RawSource:
    name = paths.shown(header_path)
    header = parse_header(paths.read_start(header_path, MAX_HEADER_BYTES + 1), name)
    for notice in header.notices:
        feedback.notice(f"{paths.basename(header_path)}: {notice}")
    try:
        grid = envi_grid(header.fields, header.height, header.width)
    except (ValueError, *GDAL_ERRORS) as error:
        raise InputError(f"{name}: bad ENVI header: {error}") from None
    if "spectral library" in header.fields.get("file type", "").lower():
        feedback.warn(f"{name} describes a spectral library, not an image. Is it meant for --like?")
    sidecars = [header_path]
    if not grid.crs and not paths.is_remote(data) and paths.is_file(data + ".aux.xml"):
        # GDAL keeps there what a header cannot hold, such as the CRS of control points.
        sidecars.append(data + ".aux.xml")
        with suppress(*GDAL_ERRORS), open_dataset(data) as dataset:
            known = Grid.of(dataset)
            if known.lies_on(grid) and (known.transform or not grid.transform):
                grid = known
    stored = data
    if header.fields.get("file compression", "0") == "1":
        stored = "/vsigzip/" + data
        sidecars.append(data)
    _check_size(stored, header, feedback)
    source = RawSource(
        stored,
        grid,
        _with_aux_wavelengths(data, header.bands),
        header.dtype,
        header.order,
        header.offset,
    )
    source.sidecars, source.acquired = sidecars, time_in_metadata(header.fields)
    return source


def _with_aux_wavelengths(data: str, bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """When GDAL converts a raster to ENVI, the bands' tags go to the .aux.xml."""
    if any(band.wavelength for band in bands) or not os.path.isfile(data + ".aux.xml"):
        return bands
    with suppress(*GDAL_ERRORS), open_dataset(data) as dataset:
        if dataset.count == len(bands):
            return _with_wavelengths_of(bands_of(dataset), bands)
    return bands


def with_header_wavelengths(image: Source) -> Source:
    """When ENVI saves a TIFF, the wavelengths go to a header beside it."""
    if paths.is_remote(image.path) or any(band.wavelength for band in image.bands):
        return image
    beside = (paths.sibling(image.path, name) for name in header_names(paths.basename(image.path)))
    if file := next(filter(paths.is_file, beside), None):
        with suppress(InputError):  # scores do not depend on them
            header = parse_header(paths.read_start(file, MAX_HEADER_BYTES + 1), file)
            size = header.height, header.width, len(header.bands)
            if size == (*image.grid.shape, len(image.bands)):
                image.bands = _with_wavelengths_of(header.bands, image.bands)
    return image


def _with_wavelengths_of(stated: Sequence[Band], bands: Sequence[Band]) -> tuple[Band, ...]:
    pairs = zip(bands, stated, strict=True)
    return tuple(replace(own, wavelength=other.wavelength, fwhm=other.fwhm) for own, other in pairs)


def _check_size(data: str, header: Header, feedback: Feedback) -> None:
    line = header.width * header.dtype.itemsize
    expected, actual = header.offset + line * header.height * len(header.bands), paths.size_of(data)
    sizes = f"{paths.shown(data)} has {actual} bytes where its header describes {expected} bytes"
    if not 0 <= actual - expected < line:
        cause = "it is truncated, or the header" if actual < expected else "the header"
        raise InputError(f"{sizes}: {cause} has the wrong samples, lines, bands or data type")
    if actual > expected:
        feedback.warn(f"{sizes}; the surplus is ignored")
