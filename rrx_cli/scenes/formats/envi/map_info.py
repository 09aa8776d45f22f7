"""Georeferencing from ENVI's `map info`. GDAL works out the CRS, from a header that we clean."""

from __future__ import annotations

import math
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

from affine import Affine
from rasterio.crs import CRS
from rasterio.io import MemoryFile

from rrx_cli.scenes.formats.envi.header import items, items_with_decimal_commas, number
from rrx_cli.scenes.formats.gdal import open_dataset
from rrx_cli.scenes.formats.map_units import metres_in, to_crs_units
from rrx_cli.scenes.grid import Grid, apply

_PASSED_ON = ("coordinate system string", "projection info", "geo points", "rpc info")
_GDAL_LENGTHS = ("meters", "km", "feet", "yards", "miles", "nautical miles")
_DEGREES = {"degree": 1, "deg": 1, "minute": 1 / 60, "second": 1 / 3600, "radian": 180 / math.pi}


def envi_grid(fields: Mapping[str, str], height: int, width: int) -> Grid:
    """Raises ValueError if `map info` makes no sense."""
    entries = {key: " ".join(fields[key].split()) for key in _PASSED_ON if key in fields}
    for key in entries.keys() - {"coordinate system string"}:
        entries[key] = ", ".join(items(entries[key]))
    if "map info" not in fields:
        grid = _as_gdal_reads(entries) if entries else Grid(height, width)
        # ENVI's geo points are latitudes and longitudes.
        gcp_crs = grid.gcp_crs or (CRS.from_epsg(4326) if grid.gcps else None)
        return replace(grid, height=height, width=width, gcp_crs=gcp_crs)

    parts = [
        re.sub(r" ?= ?", "=", " ".join(part.split())) for part in _map_items(fields["map info"])
    ]
    parts = [re.sub(r"(?i)^(rotation|units)=", lambda m: m[0].lower(), part) for part in parts]
    if len(parts) < 7:
        raise ValueError("'map info' has fewer than 7 entries")
    numbers = [number(part, "map info") for part in parts[1:7]]
    numbers += [number(p.partition("=")[2], "map info") for p in parts if p.startswith("rotation=")]
    col, row, x, y, across, down = numbers[:6]
    if not all(map(math.isfinite, numbers)) or not across or not down:
        raise ValueError("'map info' needs finite numbers, and a pixel size other than 0")
    if parts[0].upper() == "UTM" and not (len(parts) > 8 and parts[8].lower()[:1] in ("n", "s")):
        raise ValueError("'map info' for UTM needs a zone, then North or South")
    if parts[0].upper() == "UTM":
        parts[8] = "North" if parts[8].lower().startswith("n") else "South"

    unit = next((p.partition("=")[2].lower() for p in parts if p.startswith("units=")), "")
    if not _is_left_to_gdal(unit, fields):
        parts = [part for part in parts if not part.startswith("units=")]

    # GDAL applies the reference pixel without the rotation, so it is applied here instead.
    entries["map info"] = ", ".join([parts[0], "1", "1", *parts[3:]])
    grid = _as_gdal_reads(entries)
    a, b, _, d, e, _ = grid.affine[:6]
    left, top = apply(Affine(a, b, x, d, e, y), 1 - col, 1 - row)
    crs = grid.crs if grid.crs and (grid.crs.is_projected or grid.crs.is_geographic) else None
    if not crs and "coordinate system string" in fields:  # GDAL takes only ESRI's dialect there
        with suppress(ValueError):
            crs = CRS.from_wkt(fields["coordinate system string"])
    factor = _unit_factor(unit, crs) if crs and unit else 1
    transform = Affine(*(term * factor for term in (a, b, left, d, e, top)))
    return Grid(height, width, transform, crs, rpcs=grid.rpcs)


def _is_left_to_gdal(unit: str, fields: Mapping[str, str]) -> bool:
    """GDAL restates a CRS in these units. It would replace a stated US survey foot, though."""
    return unit in _GDAL_LENGTHS and not (unit == "feet" and "coordinate system string" in fields)


def _unit_factor(unit: str, crs: CRS) -> float:
    """From the unit of `map info` to that of the CRS."""
    metres, degrees = metres_in(unit), _DEGREES.get(re.sub(r"^arc.?|^decimal |s$", "", unit))
    if not metres and not degrees:
        raise ValueError(f"'map info' has units={unit[:40]}, which is no unit that ENVI knows")
    # Headers carry ENVI's default of metres even on a geographic grid.
    if crs.is_geographic:
        factor = math.radians(degrees) / crs.units_factor[1] if degrees else 1
        return 1 if math.isclose(factor, 1) else float(factor)
    return to_crs_units(metres, crs) if metres else 1


def _map_items(text: str) -> list[str]:
    """A name is followed by six numbers and perhaps a zone; more means decimal commas."""
    plain = items(text)
    numbers = sum(1 for _ in takewhile(re.compile(r"[-+.\d][-+.\deE]*").fullmatch, plain[1:]))
    has_zone = text.lower().lstrip().startswith(("utm", "state plane"))
    return items_with_decimal_commas(text) if numbers > 6 + has_zone and "." not in text else plain


def _as_gdal_reads(entries: Mapping[str, str]) -> Grid:
    text = "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    for key, value in entries.items():
        # GDAL loses the rest of a header after a very long line.
        value = value.replace(",", ",\n") if len(value) > 5000 else value
        text += f"{key} = {{{value}}}\n"
    folder = uuid.uuid4().hex
    with (
        MemoryFile(text.encode("ascii", "replace"), dirname=folder, filename="grid.hdr"),
        MemoryFile(bytes(4), dirname=folder, filename="grid.img") as data,
        open_dataset(data.name, driver="ENVI") as dataset,
    ):
        return Grid.of(dataset)
