"""Units of length on a map, as ENVI and CF spell them."""

from __future__ import annotations

import math
import re

from rasterio.crs import CRS

_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|(international )?f(oo|ee)t": 0.3048,
    r"(us|us survey|survey) (ft|f(oo|ee)t)|f(oo|ee)t us|ftus": 1200 / 3937,
    r"yd|yards?": 0.9144,
    r"mi|miles?": 1609.344,
    r"nautical miles?": 1852.0,
}


def metres_in(unit: str) -> float | None:
    unit = " ".join(re.findall("[a-z]+", unit.lower().replace("u.s.", "us ")))
    return next((size for name, size in _METRES.items() if re.fullmatch(name, unit)), None)


def to_crs_units(metres: float, crs: CRS | None) -> float:
    """The factor from a unit of so many metres. 'Feet' are whichever feet the CRS has."""
    own = crs.linear_units_factor[1] if crs and crs.is_projected else 1.0
    return 1.0 if math.isclose(metres, own, rel_tol=1e-5) else float(metres / own)
