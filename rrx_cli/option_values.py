"""Reads the values of options that are more than a number or a word."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from rrx_cli.parameters import to_float, to_int, to_items, to_text


def to_band_numbers(value: Any) -> tuple[int, ...]:
    numbers: set[int] = set()
    if isinstance(value, str):
        value = re.sub(r"\s*-\s*", "-", value)
    for item in to_items(value):
        match = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", to_text(item))
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(f"{item!r} is no band number or range; count from 1, as in 1-8,11")
        numbers.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    if not numbers:
        raise ValueError("names no band")
    return tuple(sorted(numbers))


def to_nodata(value: Any) -> float | str:
    # NaN and infinity are always left out, so naming one only switches the other rules off.
    if to_text(value).lower().lstrip("+-") in ("none", "nan", "inf"):
        return "none"
    return to_float(value)


def to_bounds(value: Any) -> tuple[float, ...]:
    edges = tuple(map(to_float, to_items(value)))
    if len(edges) != 4 or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise ValueError('expected "LEFT BOTTOM RIGHT TOP", with left < right and bottom < top')
    return edges


def to_creation_options(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        spelled = {True: "YES", False: "NO"}
        value = [
            f"{name}={spelled[entry] if isinstance(entry, bool) else to_text(entry)}"
            for name, entry in value.items()
        ]
    options = tuple(map(to_text, value if isinstance(value, list | tuple) else [value]))
    for option in options:
        if not re.fullmatch(r"\w+=.+", option):
            raise ValueError(f"{option!r} is not NAME=VALUE")
    return options


def to_probability(value: Any) -> float:
    number = to_float(value)
    if not 0 < number < 1:
        raise ValueError(f"{number} is not between 0 and 1")
    return number


def to_grid_axis(value: Any) -> tuple[float, ...]:
    values = tuple(sorted(set(map(to_float, to_items(value)))))
    if not 1 <= len(values) <= 50 or values[0] < 1e-10 or values[-1] > 1e6:
        raise ValueError("expected 1 to 50 numbers between 1e-10 and 1e6")
    return values


def to_threshold(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return to_float(value)
    except ValueError as error:
        raise ValueError(f"{error}, nor `auto`") from None


def to_texts(value: Any) -> tuple[str, ...] | None:
    """One name or several. They are never split, since a name may hold commas and spaces."""
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(to_text(os.fspath(n) if isinstance(n, os.PathLike) else n) for n in items) or None


def to_odd_number(value: Any) -> int:
    if (number := to_int(value)) % 2 == 0:
        raise ValueError(f"{number} is even, and only an odd number of pixels has a centre")
    return number
