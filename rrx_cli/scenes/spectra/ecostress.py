"""A spectrum of the ECOSTRESS library, or of the ASTER library that it grew from."""

from __future__ import annotations

import re

from rrx_cli.scenes.spectra.columns import number_columns
from rrx_cli.scenes.spectra.spectrum import Spectrum
from rrx_cli.scenes.spectra.units import in_nanometres, stated_divisor, without_deleted

_LAST_ENTRY = re.compile(r"(?im)^\s*(Y[ _]Units|Number of X Values|Additional Information)\s*:")
_PAIR = re.compile(r"(?m)^[ \t]*[-+.,\deE]+[ \t]+[-+.,\deE]+[ \t]*$")


def is_ecostress(text: str) -> bool:
    return bool(_entry(text[:20_000], "X[ _]Units") and _entry(text[:20_000], "Y[ _]Units"))


def _entry(text: str, key: str) -> str:
    found = re.search(rf"(?im)^[ \t]*{key}[ \t]*:(.*)$", text)
    return " ".join(found[1].split()) if found else ""


def read_ecostress(text: str) -> list[Spectrum]:
    """Raises ValueError."""
    first = _PAIR.search(text, max(entry.end() for entry in _LAST_ENTRY.finditer(text)))
    if not first:
        raise ValueError("it holds no wavelengths and values below its header")
    axis, values = number_columns(text, text.count("\n", 0, first.start()))
    # Published counts are not always exact, so the last wavelength must be missing too.
    count, ends = _entry(text, "Number of X Values"), _entry(text, "Last X Value")
    if count.isdigit() and len(axis) < 0.98 * int(count) and not _is_an_end(ends, axis[-1]):
        raise ValueError(
            f"it has {len(axis)} of the {count} values that it states: it is cut short"
        )
    divisor = stated_divisor(_entry(text, "Y[ _]Units")) or 1
    wavelengths = in_nanometres(axis, _entry(text, "X[ _]Units"))
    values = without_deleted(values) / divisor
    return [Spectrum(_entry(text, "Name") or None, values, wavelengths, divisor=divisor)]


def _is_an_end(stated: str, wavelength: float) -> bool:
    try:
        return bool(abs(float(stated) - wavelength) <= 0.01 * wavelength)
    except ValueError:
        return False
