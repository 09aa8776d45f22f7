"""Parses an ENVI header as people save it. Any bytes give a `Header` or an `InputError`."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from typing import Any

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.scenes.formats.band_metadata import centre_and_width, quantity_in
from rrx_cli.scenes.source import (
    BAD_BAND,
    COUNTS,
    RADIANCE,
    REFLECTANCE,
    Band,
    Intervals,
    missing_value,
)
from rrx_cli.settings import MAX_BANDS, MAX_SIDE
from rrx_cli.text import decode

MAX_HEADER_BYTES = 4_000_000
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_TYPES = (6, 9)
_ORDERS = {"bsq": "brc", "bil": "rbc", "bip": "rcb"}
_LAYOUT_KEYS = ("samples", "lines", "bands", "data type", "interleave", "byte order")
_MEANINGFUL = (*_LAYOUT_KEYS, "header offset", "data ignore value", "bbl", "map info")


@dataclass(frozen=True)
class Header:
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
    text = decode(content).lower()
    lines = [line.strip() for line in text.splitlines()]
    first = next((line for line in lines if line and not line.startswith(";")), "")
    return first.startswith("envi") or any(re.match(r"samples\s*=", line) for line in lines)


def parse_header(content: bytes, name: str) -> Header:
    try:
        if len(content) > MAX_HEADER_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_HEADER_BYTES:,} bytes")
        return _interpret(header_fields(content))
    except ValueError as error:
        raise InputError(f"{name}: bad ENVI header: {error}") from None


def header_fields(content: bytes) -> dict[str, str]:
    """Every entry, by its lower-case key and without its braces. Raises ValueError."""
    text = decode(content)
    fields: dict[str, str] = {}
    lines = [line for line in re.split(r"\r\n|\r|\n", text) if not line.lstrip().startswith(";")]
    # How many braces are open before each line, and the fewest that ever are from there on.
    depths = [0, *accumulate(line.count("{") - line.count("}") for line in lines)]
    fewest = list(accumulate(reversed(depths), min))[::-1]
    pending, index = "", 0
    while index < len(lines):
        line, index = lines[index], index + 1
        if pending and line.lstrip().startswith("{"):  # the value begins on the line below
            line = f"{pending}={line}"
        key, equals, value = line.partition("=")
        key, value = " ".join(key.lower().replace("_", " ").split()), value.strip(" \t\0\x1a")
        pending = key if equals and not value else ""
        if value.startswith("{"):
            outside, following = depths[index - 1], index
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
    """The entries of a list; with `count`, by whichever reading of the commas gives so many."""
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
    """Only a comma before a space separates."""
    parts = (item.strip(" \t\n,") for item in re.split(r";|,\s|\n", value))
    return [part.replace(",", ".") for part in parts if part]


def number(text: str, key: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"'{key}' holds {text[:40]!r}, which is no number") from None


def whole(fields: dict[str, str], key: str, least: int, most: int, default: str = "") -> int:
    if not fields.get(key, default):
        raise ValueError(f"'{key}' is missing")
    value = number(fields.get(key, default), key)
    if not (least <= value <= most and value.is_integer()):
        raise ValueError(f"'{key}' is {value:g}; it must be a whole number, {least} to {most:,}")
    return int(value)


def sample_type(fields: dict[str, str]) -> np.dtype[Any]:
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
    missing = _ignored(fields.get("data ignore value"), dtype)
    return tuple(
        Band(
            names[index] or None if len(names) == count else None,
            positions[index][0],
            gains[index] / divisor,
            offsets[index] / divisor,
            missing,
            None if good[index] else BAD_BAND,
            positions[index][1],
            quantity,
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
