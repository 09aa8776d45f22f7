"""What ENVI headers, netCDF, HDF5 and MATLAB files say of their bands, however spelled."""

from __future__ import annotations

import re

from rrx_cli.scenes.roles import has_words, words_of
from rrx_cli.scenes.source import COUNTS, RADIANCE, REFLECTANCE, nanometres

_CENTRES = re.compile(
    r"((band|sensor|cent(er|re|ral)|nominal|effective|radiation) ?)*"
    r"(wave ?lengths?|waves?|wls?|wvls?|wv|wav|lambdas?)( ?(cent(er|re)s?|list|nm|um|3d))*"
    r"|(band|channel) ?cent(er|re)s?|cwl?"
)
_WIDTHS = re.compile(r"(\w+ )?(fwhms?|band ?widths?|full width half max(imum)?)( (nm|um))?")
_QUANTITIES = {
    REFLECTANCE: r"reflect(ances?)?|refl?|rfl|rho[stw]|rrs|sr b\d+",
    RADIANCE: r"radiances?|rdn|rad",
    COUNTS: r"dns?|counts|digital numbers?",
}


def names_wavelengths(name: str) -> bool:
    return bool(_CENTRES.fullmatch(words_of(name)))


def names_widths(name: str) -> bool:
    return bool(_WIDTHS.fullmatch(words_of(name)))


def centre_and_width(
    centre: float, width: float, unit: str | None
) -> tuple[float | None, float | None]:
    """A band's wavelength and its FWHM in nanometres. Either may be NaN or 0 for unknown."""
    unit = (unit or "").strip().lower()
    if not 0 < centre < 1e9:
        return None, None
    if re.match(r"wavenumber|cm\W*1|1 ?/ ?cm", unit):
        wavelength: float | None = 1e7 / centre
    elif unit.startswith(("angstrom", "å")):
        wavelength = centre / 10
    elif unit.startswith(("cm", "centimet")):
        wavelength = centre * 1e7
    else:  # no optical band lies below 100 nm, whatever a template's unit says
        wavelength = nanometres(centre, None if unit.startswith(("nm", "nano")) else unit)
    if wavelength is None or not width > 0:
        return wavelength, None
    # A width is in the unit of its centre, unless that makes it absurd.
    guesses = width * wavelength / centre, width, width * 1000
    return wavelength, next((round(g, 6) for g in guesses if 0.05 < g < wavelength), None)


def quantity_in(unit: str, *descriptions: str) -> str | None:
    """From the values' unit, or else the first description that names exactly one quantity."""
    if re.search(r"(?i)w(att)?s?\b.*(sr|ster)|microflick", unit):
        return RADIANCE
    for words in map(words_of, (unit, *descriptions)):
        found = [name for name, pattern in _QUANTITIES.items() if has_words(words, pattern)]
        if found:
            return found[0] if len(found) == 1 else None
    return None
