"""Wavelengths that a band's name states, and the nominal ones of the usual sensors."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from rrx_cli.scenes.roles import SPECTRAL, words_of
from rrx_cli.scenes.source import Band, nanometres

SENTINEL2_BANDS = {
    "B01": (443, 20), "B02": (490, 65), "B03": (560, 35), "B04": (665, 30), "B05": (705, 15),
    "B06": (740, 15), "B07": (783, 20), "B08": (842, 115), "B8A": (865, 20), "B09": (945, 20),
    "B10": (1375, 30), "B11": (1610, 90), "B12": (2190, 180),
}  # fmt: skip
"""Nominal centres and widths in nm, in spectral order, which is that of the metadata's band_id."""
# Landsat's reflectance bands, in spectral order: no thermal, no panchromatic.
OLI_BANDS = {
    1: (443, 16), 2: (482, 60), 3: (561, 57), 4: (655, 37), 5: (865, 28), 9: (1373, 20),
    6: (1609, 85), 7: (2201, 187),
}  # fmt: skip
TM_BANDS = {
    1: (485, 70), 2: (560, 80), 3: (660, 60), 4: (830, 140), 5: (1650, 200), 7: (2215, 270),
}  # fmt: skip

_NUMBER = r"\d+(?:[.,]\d+)?"
_WITH_UNIT = re.compile(
    rf"(?i)(?<![\d.])(?:({_NUMBER}) ?[-–] ?)?({_NUMBER})[ _]?"
    r"(nm|nanomet(?:er|re)s?|[uµμ]m|micromet(?:er|re)s?|microns?)(?![a-z])"
)
_AFTER_QUANTITY = re.compile(
    rf"(?i)(?:rho[a-z]*|rrs|n?lw|lt|refl?|reflectance|radiance|wavelength|wl)[_ =:]*({_NUMBER})"
)
# 450.5, R's X450.5, ENVI's 'Resize (Band 1) (450.5)', B1_450 and MicaSense's Blue-444.
_BARE = re.compile(
    rf"(?i)(?:X|.*\(|(?:b\d+a?|band ?\d+|blue|green|red|red ?edge|nir)[-_ :]+)?({_NUMBER})\)?"
)
_COLOURS = (
    "coastal( blue| aerosol)?", "blue|b", "green|g", "yellow", "red|r", r"red ?edge ?\d?|re",
    r"nir ?\d*", "cirrus", r"swir ?\d*",
)  # fmt: skip
_OPTICAL = 250, 15_000
_YEARS = range(1970, 2101)


def wavelength_in_name(name: str | None) -> float | None:
    """In nm, from names such as `band 3 (429.3 Nanometers)`, `0.55 um` and `rhos_443`."""
    if found := _WITH_UNIT.search(name or ""):
        start, end = _number(found[1] or found[2]), _number(found[2])
        is_range = 0.7 * end < start <= end  # and not a band's number before a hyphen
        value = nanometres((start + end) / 2 if is_range else end, found[3])
    elif found := _AFTER_QUANTITY.fullmatch(name or ""):
        value = _number(found[1])
    else:
        return None
    return value if value and _OPTICAL[0] <= value <= _OPTICAL[1] else None


def with_wavelengths(bands: Sequence[Band]) -> tuple[Band, ...]:
    """Of layers that have their roles. A wavelength that the file states stands."""
    spectral = [n for n, band in enumerate(bands) if band.role == SPECTRAL]
    names = [bands[n].name or "" for n in spectral]
    found = list(map(wavelength_in_name, names))
    if len(set(found)) == 1 < len(found) and found[0]:  # it is part of the scene's name
        return tuple(bands)
    if not any(found):
        found = _bare_wavelengths(names)
    changed = list(bands)
    for n, wavelength in zip(spectral, found, strict=True):
        changed[n] = replace(bands[n], wavelength=bands[n].wavelength or wavelength)
    return tuple(changed)


def colour_rank(name: str) -> int | None:
    """The place in the spectrum of a band called blue, red, nir and so on."""
    return next((n for n, each in enumerate(_COLOURS) if re.fullmatch(each, words_of(name))), None)


def sentinel2_code(name: str) -> str:
    """The band's code as Sentinel-2 products spell it: B02 for `B2` and for `T33_B02_10m`."""
    codes = re.findall(r"\bb(\d\d?|8a)\b", words_of(name))
    return "B" + codes[-1].upper().zfill(2) if codes else ""


def _bare_wavelengths(names: Sequence[str]) -> list[float | None]:
    """If the names' numbers are nanometres, and not years, indexes or days."""
    values = [_number(found[1]) for name in names if (found := _BARE.fullmatch(name.strip()))]
    if len(names) < 3 or len(values) < len(names):
        return [None] * len(names)
    counts = all(value % 1 == 0 for value in values) and max(values) - min(values) < len(values)
    in_range = min(values) >= 300 and 367 <= max(values) <= 2600
    fits = in_range and not counts and not all(value in _YEARS for value in values)
    return [value if fits else None for value in values]


def _number(text: str) -> float:
    return float(text.replace(",", "."))
