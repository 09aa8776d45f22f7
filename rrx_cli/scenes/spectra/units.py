"""The units that a heading states, and the numbers that libraries write for no value."""

from __future__ import annotations

import re

import numpy as np

from rrx_cli.scenes.source import Array

_WAVENUMBER = re.compile(r"wave ?number|cm\s*\^?[-−⁻][1¹]|1\s*/\s*cm")
_ANGSTROM = re.compile(r"[aå]ngstr|\(å\)|\[å\]")
_PERCENT = re.compile(r"%|(?<![a-z])(per ?cent(age)?|pct|prozent)(?![a-z])")
_FACTOR = re.compile(
    r"(?:\*|×|(?<![a-z])x|scaled by|times|(?<![\d.])0\s*(?:-|–|to|\.\.))\s*"
    r"(100|1[ ,.]?000|10[ ,.]?000|1e\+?0?[234]|10\^[234])(?![\d.])"
)
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")


def in_nanometres(axis: Array, heading: str = "") -> Array:
    """No optical band lies below 100 nm, so the numbers tell nm from µm better than a heading."""
    heading = heading.lower()
    axis = np.where(axis > 0, axis, np.nan)
    if not np.isfinite(axis).any():
        raise ValueError("its wavelengths are not positive numbers")
    if _WAVENUMBER.search(heading):
        return 1e7 / axis
    if _ANGSTROM.search(heading):
        return axis / 10
    shortest = np.nanmin(axis)
    factor = 1e9 if shortest < 1e-5 else 1e6 if shortest < 0.02 else 1e3 if shortest < 100 else 1
    return axis if factor == 1 else np.round(axis * factor, 6)


def stated_divisor(heading: str) -> float | None:
    """100 for 'Reflectance (percent)', 10000 for 'reflectance [*10000]'."""
    if found := _FACTOR.search(heading.lower()):
        return float(re.sub("[ ,.]", "", found[1]).replace("10^", "1e"))
    # In 'Spectralon 99%' the sign belongs to a number, and is no unit.
    return 100.0 if _PERCENT.search(re.sub(r"\d\s*(%|percent)", "", heading.lower())) else None


def without_units(name: str) -> str:
    """'tarp (%)' as 'tarp'. Other brackets are part of a name."""
    name = _BRACKETS.sub(lambda found: "" if stated_divisor(found[0]) else found[0], name)
    return re.sub(r"(?<![\d\s])[\s_]*(in )?%$", "", name).strip()


def without_deleted(values: Array) -> Array:
    """USGS writes -1.23e34 for a deleted number, and others -9999."""
    deleted = ~(np.abs(values) < 1e30) | np.isin(values, (-999, -9999, -32768))
    return np.where(deleted, np.nan, values)
