"""ENVI: a text header beside raw numbers, typed by either of its files.

Any bytes give a `Header` or an `InputError`. GDAL works out the CRS from the `map info`.
"""

from __future__ import annotations

import math
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS
from rasterio.io import MemoryFile

from rrx_cli.errors import Feedback, InputError
from rrx_cli.files.naming import RAW_SUFFIXES, data_files_of, header_names
from rrx_cli.files.paths import Location
from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Grid, apply
from rrx_cli.readers.damage import check_auxiliary_file
from rrx_cli.readers.gdal import GDAL_ERRORS, open_dataset
from rrx_cli.readers.raw import RawSource
from rrx_cli.readers.tags import bands_of, centre_and_width, metres_in, quantity_in, to_crs_units
from rrx_cli.scene.source import (
    BAD_BAND,
    COUNTS,
    RADIANCE,
    REFLECTANCE,
    Band,
    Intervals,
    Source,
    missing_value,
)
from rrx_cli.scene.times import time_in_metadata
from rrx_cli.settings import MAX_BANDS, MAX_SIDE
from rrx_cli.text import decode

MAX_HEADER_BYTES = 4_000_000
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_TYPES = (6, 9)
_ORDERS = {"bsq": "brc", "bil": "rbc", "bip": "rcb"}
_LAYOUT_KEYS = ("samples", "lines", "bands", "data type", "interleave", "byte order")
_MEANINGFUL = (*_LAYOUT_KEYS, "header offset", "data ignore value", "bbl", "map info")

_PASSED_ON = ("coordinate system string", "projection info", "geo points", "rpc info")
_GDAL_LENGTHS = ("meters", "km", "feet", "yards", "miles", "nautical miles")
_DEGREES = {"degree": 1, "deg": 1, "minute": 1 / 60, "second": 1 / 3600, "radian": 180 / math.pi}


@frozen
class Header:
    """What an ENVI header says of its cube."""

    height: int
    width: int
    dtype: np.dtype[Any]
    order: str
    offset: int
    bands: tuple[Band, ...]
    fields: dict[str, str]
    """Every entry, by its lower-case key and without its braces."""
    notices: tuple[str, ...]


def is_envi_header(content: bytes) -> bool:
    """Says whether these first bytes of a file look like an ENVI header."""
    text = decode(content).lower()
    lines = [line.strip() for line in text.splitlines()]
    first = next((line for line in lines if line and not line.startswith(";")), "")
    return first.startswith("envi") or any(re.match(r"samples\s*=", line) for line in lines)


def parse_header(content: bytes, name: str) -> Header:
    """Parses and checks a header. Raises InputError, which calls the file by `name`."""
    try:
        if len(content) > MAX_HEADER_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_HEADER_BYTES:,} bytes")
        return _interpret(header_fields(content))
    except ValueError as error:
        raise InputError(f"{name}: bad ENVI header: {error}") from None


def header_fields(content: bytes) -> dict[str, str]:
    """Gives every entry, by its lower-case key and without its braces. Raises ValueError."""
    text = decode(content)
    fields: dict[str, str] = {}
    lines = [line for line in re.split(r"\r\n|\r|\n", text) if not line.lstrip().startswith(";")]
    # How many braces are open before each line, and the fewest that ever are from there on.
    depths = [0, *accumulate(line.count("{") - line.count("}") for line in lines)]
    fewest = list(accumulate(reversed(depths), min))[::-1]
    pending = ""
    index = 0
    while index < len(lines):
        line = lines[index]
        index = index + 1
        if pending and line.lstrip().startswith("{"):  # the value begins on the line below
            line = f"{pending}={line}"
        key, equals, value = line.partition("=")
        key = " ".join(key.lower().replace("_", " ").split())
        value = value.strip(" \t\0\x1a")
        pending = key if equals and not value else ""
        if value.startswith("{"):
            outside = depths[index - 1]
            following = index
            # A stray { within a value that ends on its own line is only text.
            while fewest[index] <= outside < depths[index]:
                index += 1
            value = "\n".join([value, *lines[following:index]])
            if "}" not in value:
                raise ValueError(f"the {{ after '{key[:40]}' is never closed")
            value = value[1 : value.rindex("}")].strip()
        else:
            value = value.partition(";")[0].strip()
        if not value:
            continue
        if key in _MEANINGFUL and fields.get(key, value).lower().split() != value.lower().split():
            raise ValueError(f"'{key}' is given twice, with different values")
        fields[key] = value
    return fields


def items(value: str, count: int | None = None) -> list[str]:
    """Splits a list; with `count`, by whichever reading of the commas gives so many entries."""
    plain = [item.strip() for item in re.split("[,;]", value) if item.strip()]
    if count is None:
        return plain
    spaced = items_with_decimal_commas(value)
    blank = [item.strip(",").replace(",", ".") for item in value.split()]
    pairs = [f"{units}.{part}" for units, part in zip(plain[::2], plain[1::2], strict=False)]
    readings = [plain, spaced, blank]
    if len(plain) == 2 * count and "." not in value and not re.search(r",\s", value):
        readings.append(pairs)
    return next((reading for reading in readings if len(reading) == count), plain)


def items_with_decimal_commas(value: str) -> list[str]:
    """Splits a list in which only a comma before a space separates."""
    parts = (item.strip(" \t\n,") for item in re.split(r";|,\s|\n", value))
    return [part.replace(",", ".") for part in parts if part]


def number(text: str, key: str) -> float:
    """Parses a number with a decimal point or comma. Raises ValueError, naming the key."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"'{key}' holds {text[:40]!r}, which is no number") from None


def whole(fields: dict[str, str], key: str, least: int, most: int, default: str = "") -> int:
    """Parses the entry of this key as a whole number within limits. Raises ValueError."""
    if not fields.get(key, default):
        raise ValueError(f"'{key}' is missing")
    value = number(fields.get(key, default), key)
    if not (least <= value <= most and value.is_integer()):
        raise ValueError(f"'{key}' is {value:g}; it must be a whole number, {least} to {most:,}")
    return int(value)


def sample_type(fields: dict[str, str]) -> np.dtype[Any]:
    """Gives the type of the stored numbers, with its byte order. Raises ValueError."""
    code = whole(fields, "data type", 1, 15)
    if code not in _TYPES:
        kind = "complex numbers" if code in _COMPLEX_TYPES else "no numeric type"
        raise ValueError(f"'data type' {code} stands for {kind}, which rrx cannot score")
    return np.dtype("<>"[whole(fields, "byte order", 0, 1, "0")] + _TYPES[code])


def _interpret(fields: dict[str, str]) -> Header:
    width, height = (whole(fields, key, 1, MAX_SIDE) for key in ("samples", "lines"))
    count = whole(fields, "bands", 1, MAX_BANDS)
    dtype = sample_type(fields)
    interleave = fields.get("interleave", "bsq" if count == 1 else "").lower().strip("\"'")
    if interleave not in _ORDERS:
        raise ValueError("'interleave' must be given, as bsq, bil or bip")
    for key in ("major frame offsets", "minor frame offsets"):
        if re.search("[1-9]", fields.get(key, "")):
            raise ValueError(f"'{key}' is not supported; convert the file with gdal_translate")
    offset = whole(fields, "header offset", 0, 2**53, "0")
    notices: list[str] = []
    bands = _bands(fields, count, dtype, notices)
    return Header(height, width, dtype, _ORDERS[interleave], offset, bands, fields, tuple(notices))


def numbers(fields: dict[str, str], key: str, count: int, default: float) -> list[float]:
    """Parses the entry of this key as `count` finite numbers, or repeats the default."""
    if key not in fields:
        return [default] * count
    values = [number(item, key) for item in items(fields[key], count)]
    if len(values) != count:
        raise ValueError(f"'{key}' has {len(values)} entries for {count} bands")
    if not all(map(math.isfinite, values)):
        raise ValueError(f"'{key}' holds a number that is not finite")
    return values


def _bands(
    fields: dict[str, str], count: int, dtype: np.dtype[Any], notices: list[str]
) -> tuple[Band, ...]:
    good = numbers(fields, "bbl", count, 1)
    gains = numbers(fields, "data gain values", count, 1)
    offsets = numbers(fields, "data offset values", count, 0)
    divisor = numbers(fields, "reflectance scale factor", 1, 1)[0] or 1
    lists = {}
    for key in "wavelength", "fwhm":
        try:
            lists[key] = numbers(fields, key, count, 0)
        except ValueError as error:  # scores do not depend on them
            notices.append(f"the header's {key}s are ignored: {error}")
            lists[key] = [0] * count
    unit = fields.get("wavelength units")
    positions = list(map(centre_and_width, lists["wavelength"], lists["fwhm"], [unit] * count))
    quantity = _quantity(fields, divisor)
    names = [name.strip() for name in fields.get("band names", "").split(",")]
    if len(names) != count:
        names = [""] * count
    missing = _ignored(fields.get("data ignore value"), dtype)
    return tuple(
        Band(
            name=names[index] or None,
            wavelength=positions[index][0],
            scale=gains[index] / divisor,
            offset=offsets[index] / divisor,
            missing=missing,
            unusable=None if good[index] else BAD_BAND,
            fwhm=positions[index][1],
            quantity=quantity,
        )
        for index in range(count)
    )


def _quantity(fields: dict[str, str], divisor: float) -> str | None:
    if divisor != 1:
        return REFLECTANCE
    if "data reflectance gain values" in fields:  # they would make reflectance of what is stored
        return RADIANCE if "data gain values" in fields else COUNTS
    said = (fields.get(key, "") for key in ("z plot titles", "description"))
    return quantity_in(fields.get("data units", ""), *said)


def _ignored(text: str | None, dtype: np.dtype[Any]) -> Intervals:
    """The stored values that would be printed as this text."""
    if text is None or text.lower().lstrip("+-").startswith(("none", "null", "nan", "1.#")):
        return ()
    value = number(text, "data ignore value")
    exact = missing_value(value, dtype.newbyteorder("="))
    if dtype.kind != "f" or not exact or exact[0][0] != exact[0][1] or not value:
        return exact
    printed = Decimal(text.replace(",", "."))
    if abs(value) < 3e38 and printed == Decimal(float(np.float32(value))):
        return exact  # 0 or -9999 was not rounded, and its neighbours are data
    slack = 0.5 * 10.0 ** int(printed.as_tuple().exponent)
    # 0.1 does not mean 0.05 to 0.15. Near the data, the match is kept tight.
    slack = min(slack, abs(value) * (1e-4 if abs(value) < 1e15 else 0.05))
    return ((min(value - slack, exact[0][0]), max(value + slack, exact[0][0])),)


def envi_grid(fields: Mapping[str, str], height: int, width: int) -> Grid:
    """Places a cube by its header's entries. Raises ValueError if `map info` makes no sense."""
    entries = {key: " ".join(fields[key].split()) for key in _PASSED_ON if key in fields}
    for key in entries.keys() - {"coordinate system string"}:
        entries[key] = ", ".join(items(entries[key]))
    if "map info" not in fields:
        grid = _as_gdal_reads(entries) if entries else Grid(height, width)
        # ENVI's geo points are latitudes and longitudes.
        gcp_crs = grid.gcp_crs or None
        if grid.gcps and not gcp_crs:
            gcp_crs = CRS.from_epsg(4326)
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
    metres = metres_in(unit)
    degrees = _DEGREES.get(re.sub(r"^arc.?|^decimal |s$", "", unit))
    if not metres and not degrees:
        raise ValueError(f"'map info' has units={unit[:40]}, which is no unit that ENVI knows")
    # Headers carry ENVI's default of metres even on a geographic grid.
    if crs.is_geographic:
        if not degrees:
            return 1
        factor = math.radians(degrees) / crs.units_factor[1]
        return 1 if math.isclose(factor, 1) else float(factor)
    if not metres:
        return 1
    return to_crs_units(metres, crs)


def _map_items(text: str) -> list[str]:
    """A name is followed by six numbers and perhaps a zone; more means decimal commas."""
    plain = items(text)
    numbers = sum(1 for _ in takewhile(re.compile(r"[-+.\d][-+.\deE]*").fullmatch, plain[1:]))
    has_zone = text.lower().lstrip().startswith(("utm", "state plane"))
    if numbers > 6 + has_zone and "." not in text:
        return items_with_decimal_commas(text)
    return plain


def _as_gdal_reads(entries: Mapping[str, str]) -> Grid:
    text = "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    for key, value in entries.items():
        # GDAL loses the rest of a header after a very long line.
        if len(value) > 5000:
            value = value.replace(",", ",\n")
        text += f"{key} = {{{value}}}\n"
    folder = uuid.uuid4().hex
    with (
        MemoryFile(text.encode("ascii", "replace"), dirname=folder, filename="grid.hdr"),
        MemoryFile(bytes(4), dirname=folder, filename="grid.img") as data,
        open_dataset(data.name, driver="ENVI") as dataset,
    ):
        return Grid.of(dataset)


def _neighbours(path: Location, guesses: Iterable[str]) -> list[str]:
    if path.is_remote:  # a web server need not list its folders
        return [name for name in guesses if path.sibling(name).is_file()]
    return path.parent.list_files()


def find_header(data: Location) -> Location | None:
    """Finds the header beside a data file, in whatever case its name is written."""
    guesses = header_names(data.name)
    for guess in guesses:
        if data.sibling(guess).is_file():
            return data.sibling(guess)
    present = {name.lower(): name for name in _neighbours(data, [])}
    name = next((present[guess.lower()] for guess in guesses if guess.lower() in present), None)
    return data.sibling(name) if name else None


def find_data(header: Location) -> Location:
    """Finds the data file beside a header. Raises InputError unless there is just one."""
    name = header.name
    guesses = [name[: -len(".hdr")] + suffix for suffix in ("", *RAW_SUFFIXES)]
    found = data_files_of(name, _neighbours(header, guesses))
    if not found:
        raise InputError(f"{header}: this header has no data file beside it, such as {guesses[1]}")
    if len(found) > 1:
        raise InputError(
            f"{header} fits several data files: {', '.join(found)}. Give the one that you mean."
        )
    return header.sibling(found[0])


def open_envi(data: Location, header_path: Location, feedback: Feedback) -> RawSource:
    """Opens an ENVI pair, and refuses a data file whose size does not fit its header."""
    name = header_path.redacted
    header = parse_header(header_path.read_start(MAX_HEADER_BYTES + 1), name)
    for notice in header.notices:
        feedback.notice(f"{header_path.name}: {notice}")
    try:
        grid = envi_grid(header.fields, header.height, header.width)
    except (ValueError, *GDAL_ERRORS) as error:
        raise InputError(f"{name}: bad ENVI header: {error}") from None
    if "spectral library" in header.fields.get("file type", "").lower():
        feedback.warn(f"{name} describes a spectral library, not an image. Is it meant for --like?")
    sidecars = [header_path]
    if not grid.crs and not data.is_remote:
        check_auxiliary_file(data, feedback)
    if not grid.crs and not data.is_remote and data.appended(".aux.xml").is_file():
        # GDAL keeps there what a header cannot hold, such as the CRS of control points.
        sidecars.append(data.appended(".aux.xml"))
        with suppress(*GDAL_ERRORS), open_dataset(data) as dataset:
            known = Grid.of(dataset)
            if known.lies_on(grid) and (known.transform or not grid.transform):
                grid = known
    stored = data
    if header.fields.get("file compression", "0") == "1":
        stored = Location("/vsigzip/" + data.gdal_path)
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
    source.sidecars = sidecars
    source.acquired = time_in_metadata(header.fields)
    return source


def _with_aux_wavelengths(data: Location, bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """When GDAL converts a raster to ENVI, the bands' tags go to the .aux.xml."""
    if any(band.wavelength for band in bands) or not os.path.isfile(data.appended(".aux.xml")):
        return bands
    with suppress(*GDAL_ERRORS), open_dataset(data) as dataset:
        if dataset.count == len(bands):
            return _with_wavelengths_of(bands_of(dataset), bands)
    return bands


def with_header_wavelengths(image: Source) -> Source:
    """Gives a TIFF the wavelengths that ENVI has saved in a header beside it, if any."""
    if image.path.is_remote or any(band.wavelength for band in image.bands):
        return image
    beside = (image.path.sibling(name) for name in header_names(image.path.name))
    if file := next(filter(Location.is_file, beside), None):
        with suppress(InputError):  # scores do not depend on them
            header = parse_header(file.read_start(MAX_HEADER_BYTES + 1), file.redacted)
            size = header.height, header.width, len(header.bands)
            if size == (*image.grid.shape, len(image.bands)):
                image.bands = _with_wavelengths_of(header.bands, image.bands)
    return image


def _with_wavelengths_of(stated: Sequence[Band], bands: Sequence[Band]) -> tuple[Band, ...]:
    pairs = zip(bands, stated, strict=True)
    return tuple(replace(own, wavelength=other.wavelength, fwhm=other.fwhm) for own, other in pairs)


def _check_size(data: Location, header: Header, feedback: Feedback) -> None:
    line = header.width * header.dtype.itemsize
    expected = header.offset + line * header.height * len(header.bands)
    actual = data.size()
    sizes = f"{data} has {actual} bytes where its header describes {expected} bytes"
    if not 0 <= actual - expected < line:
        cause = "it is truncated, or the header" if actual < expected else "the header"
        raise InputError(f"{sizes}: {cause} has the wrong samples, lines, bands or data type")
    if actual > expected:
        feedback.warn(f"{sizes}; the surplus is ignored")
