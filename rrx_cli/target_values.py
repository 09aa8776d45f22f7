"""Reads the values of `like`: files, places, and spectra that a report or a program spells out."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from typing import Any

from rrx_cli.parameters import to_bool, to_float, to_text

_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PLACE = re.compile(rf"\s*({_NUMBER})°?\s*[,\s]\s*({_NUMBER})°?\s*")
_RECORD_KEYS = {"name", "spectra", "wavelengths_nm", "scene_units"}


def place_in(text: str) -> tuple[float, float] | None:
    """The longitude and latitude, if the text is LON,LAT."""
    found = _PLACE.fullmatch(text.replace("−", "-"))
    return (float(found[1]), float(found[2])) if found else None


def to_targets(value: Any) -> tuple[str | dict[str, Any], ...]:
    """Each entry is a path or a place as text, or a record that holds one target's spectra."""
    is_one = not isinstance(value, list | tuple) or _is_numbers(value)
    entries = tuple(entry for item in ([value] if is_one else value) for entry in _entries(item))
    if not entries:
        raise ValueError("names no target")
    return entries


def _entries(item: Any) -> list[str | dict[str, Any]]:
    if isinstance(item, Mapping):
        if "spectra" in item and item.keys() <= _RECORD_KEYS:
            return [_record(**item)]
        return [_record(spectra, name) for name, spectra in item.items()]
    if isinstance(item, list | tuple) and len(item) == 2 and _is_numbers(item):
        return [",".join(repr(to_float(number)) for number in item)]
    if isinstance(item, str | os.PathLike):
        return [to_text(os.fspath(item))]
    return [_record(item)]


def _record(
    spectra: Any, name: Any = None, wavelengths_nm: Any = None, scene_units: Any = False
) -> dict[str, Any]:
    spectra = _listed(spectra)
    several = isinstance(spectra[0], list | tuple) or getattr(spectra[0], "ndim", 0) > 0
    rows = [_numbers(row) for row in (spectra if several else [spectra])]
    wavelengths = None if wavelengths_nm is None else _numbers(wavelengths_nm)
    if len({len(row) for row in [*rows, wavelengths or rows[0]]}) > 1:
        raise ValueError("the spectra of a target and their wavelengths differ in length")
    return {
        "name": None if name is None else to_text(name),
        "scene_units": to_bool(scene_units),
        "wavelengths_nm": wavelengths,
        "spectra": rows,
    }


def _listed(values: Any) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, list | tuple) or not values:
        raise ValueError("expected a file, LON,LAT, or a spectrum as a list of numbers")
    return list(values)


def _numbers(values: Any) -> list[float | None]:
    def is_gap(value: Any) -> bool:
        return value is None or (hasattr(value, "__float__") and math.isnan(value))

    return [None if is_gap(value) else to_float(value) for value in _listed(values)]


def _is_numbers(items: list[Any] | tuple[Any, ...]) -> bool:
    """A config file leaves its numbers as text."""
    return bool(items) and all(
        re.fullmatch(_NUMBER, item)
        if isinstance(item, str)
        else hasattr(item, "__float__") and not getattr(item, "ndim", 0)
        for item in items
    )
