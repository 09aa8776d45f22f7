"""ENVI's spectral library (.sli) and its ASCII plot file. Both readers raise ValueError."""

from __future__ import annotations

import re

import numpy as np

from rrx_cli.scenes.formats.envi.header import header_fields, number, numbers, sample_type, whole
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.spectra import headings
from rrx_cli.scenes.spectra.columns import number_columns
from rrx_cli.scenes.spectra.spectrum import Spectrum
from rrx_cli.scenes.spectra.units import in_nanometres, stated_divisor, without_deleted

_MAX_VALUES = 10**8
_COLUMN = re.compile(r"(?im)^\W*Column +(\d+) *:(.*)$")


def is_library_header(content: bytes) -> bool:
    return bool(
        re.search(rb"(?i)file[ _]type\s*=[^\n]*spectral library", content.replace(b"\0", b""))
    )


def read_binary_library(header: bytes, data: bytes) -> list[Spectrum]:
    fields = header_fields(header)
    length, count = (whole(fields, key, 1, _MAX_VALUES) for key in ("samples", "lines"))
    if whole(fields, "bands", 1, _MAX_VALUES, "1") != 1:
        raise ValueError("its header describes an image of several bands, not a spectral library")
    dtype, offset = sample_type(fields), whole(fields, "header offset", 0, 2**53, "0")
    expected = offset + length * count * dtype.itemsize
    if not 0 <= len(data) - expected < length * dtype.itemsize:
        raise ValueError(f"it has {len(data)} bytes where its header describes {expected}")
    stored = np.frombuffer(data, dtype, length * count, offset).reshape(count, length)
    with np.errstate(invalid="ignore", over="ignore"):
        values = without_deleted(stored.astype(float))
        if (ignored := fields.get("data ignore value", "none")).lower() != "none":
            values[np.isclose(values, number(ignored, "data ignore value"), 1e-6, 0)] = np.nan
    values[:, np.array(numbers(fields, "bbl", length, 1)) == 0] = np.nan
    divisor = numbers(fields, "reflectance scale factor", 1, 1)[0] or 1
    if divisor == 1:
        divisor = stated_divisor(fields.get("z plot titles", "")) or 1
    wavelengths = _wavelengths(fields, length)
    return [
        Spectrum(name, row / divisor, wavelengths, divisor=divisor)
        for name, row in zip(_names(fields, count), values, strict=True)
    ]


def _wavelengths(fields: dict[str, str], length: int) -> Array | None:
    unit = fields.get("wavelength units", "")
    if "wavelength" not in fields or unit.lower() == "index":
        return None
    listed = np.array(numbers(fields, "wavelength", length, 0))
    return None if headings.is_numbering(listed) else in_nanometres(listed, unit)


def _names(fields: dict[str, str], count: int) -> list[str | None]:
    if "spectra names" not in fields:
        return [None] * count
    listed = fields["spectra names"].strip().removesuffix(",")
    names = [" ".join(name.split()) or None for name in listed.split(",")]
    if len(names) != count:
        raise ValueError(
            f"its header has {len(names)} 'spectra names' for {count} spectra; a name may not "
            "hold a comma"
        )
    return names


def is_plot_file(text: str) -> bool:
    return "envi ascii plot file" in text[:200].lower() or bool(_COLUMN.match(text))


def read_plot_file(text: str) -> list[Spectrum]:
    found = list(_COLUMN.finditer(text))
    if len(found) < 2:
        raise ValueError("it is an ENVI plot file that names no column of values")
    # After the name come ENVI's line style and colour, as in 'tarp~~2##255,0,0'.
    axis_title, *names = (re.split("~~|##", column[2])[0].strip() for column in found)
    axis, *columns = number_columns(text, text.count("\n", 0, found[-1].end()) + 1)
    if len(columns) != len(names):
        raise ValueError(f"it names {len(found)} columns and holds {len(columns) + 1}")
    is_index = headings.is_numbering(axis) or re.search("(?i)band number|index", axis_title)
    wavelengths = None if is_index else in_nanometres(axis, axis_title)
    # The statistics of a region come as Min, Mean-StdDev, Mean, Mean+StdDev and Max.
    means = {name.partition(":")[2] for name in names if name.startswith("Mean:")}
    return [
        Spectrum(name.removeprefix("Mean:").strip() or None, without_deleted(column), wavelengths)
        for name, column in zip(names, columns, strict=True)
        if name.startswith("Mean:") or name.partition(":")[2] not in means
    ]
