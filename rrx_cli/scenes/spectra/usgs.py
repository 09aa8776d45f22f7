"""The text files of the USGS spectral libraries 6 and 7. The readers raise ValueError."""

from __future__ import annotations

import os
import re

import numpy as np

from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.spectra.columns import number_columns
from rrx_cli.scenes.spectra.spectrum import Spectrum
from rrx_cli.scenes.spectra.units import in_nanometres, without_deleted
from rrx_cli.text import decode

_RECORD = re.compile(r"\s*(\S+) +Record *= *\d+ *:(.*)")
# A title ends with the spectrometer and the kind of measurement, as in 'BECKb AREF'.
_CODES = re.compile(r"\s+(\w+)\s+(AREF|RREF|RTGC|TRAN)\b.*")
_SPECTROMETERS = ("ASD", "BECK", "NIC4", "AVIRIS")
_MAX_WAVELENGTH_BYTES = 1_000_000


def is_splib06(text: str) -> bool:
    return bool(re.search(r"(?im)^\s*line +\d+ +title", text[:2000]))


def read_splib06(text: str) -> list[Spectrum]:
    """The title and a line of history follow a rule. The third column is a standard deviation."""
    header = re.search(r"(?m)^-{10,}\s*\n(.*)\n.*\n", text)
    if not header:
        raise ValueError("its USGS header is incomplete")
    columns = without_deleted(number_columns(text, text.count("\n", 0, header.end())))
    if len(columns) < 2:
        raise ValueError("it needs a column of wavelengths and one of values")
    return [Spectrum(_name(header[1]), columns[1], in_nanometres(columns[0]))]


def is_splib07(text: str) -> bool:
    return bool(_RECORD.match(text[:500]))


def read_splib07(text: str, path: str) -> list[Spectrum]:
    title, values = _record(text)
    if re.match(r"(?i)wavelengths|bandpass|wavenumber|errorbars", title):
        raise ValueError(f"it holds '{title}', not the spectrum of a material")
    source = wavelength_file(text, path)
    return [Spectrum(_name(title), values, in_nanometres(_record_in(source)))]


def wavelength_file(text: str, path: str) -> str:
    """The file, beside a splib07 spectrum or above it, that has a wavelength for each value."""
    title, values = _record(text)
    folder = os.path.dirname(path)
    for place in folder, os.path.dirname(folder):
        names = [name for name in paths.list_files(place) if re.search("(?i)wave.*txt$", name)]
        files = [f"{place}/{name}" for name in names if not re.search(r"(?i)number|^\.", name)]
        files = [file for file in files if len(_record_in(file)) == len(values)]
        codes = _CODES.search(title)
        used = next((s for s in _SPECTROMETERS if codes and codes[1].startswith(s)), "")
        files = [file for file in files if used in paths.basename(file).upper()] or files
        if len({_record_in(file).tobytes() for file in files}) > 1:
            listed = ", ".join(map(paths.basename, files))
            raise ValueError(f"its wavelengths may be in any of {listed}; keep only the right one")
        if files:
            return files[0]
    raise ValueError(
        f"USGS keeps its {len(values)} wavelengths in a file named splib07a_Wavelengths_…, "
        "in the folder above. Put that file there, or beside this one"
    )


def _record(text: str) -> tuple[str, Array]:
    found = _RECORD.match(text)
    if not found:
        raise ValueError("it is no USGS record")
    columns = number_columns(text, text.count("\n", 0, found.end()) + 1)
    if len(columns) != 1:
        raise ValueError(f"it has {len(columns)} columns, where a USGS record has one")
    return found[2].strip(), without_deleted(columns[0])


def _record_in(path: str) -> Array:
    text = re.sub(r"\r\n?", "\n", decode(paths.read_start(path, _MAX_WAVELENGTH_BYTES)))
    try:
        return _record(text)[1]
    except ValueError:
        return np.empty(0)


def _name(title: str) -> str | None:
    return " ".join(_CODES.sub("", title).split()) or None
