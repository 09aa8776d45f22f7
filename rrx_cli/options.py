"""Options: each is declared once, with its flag, config key, default, range, help and parser."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
import re
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

from rrx_cli.errors import UsageError, suggestion
from rrx_cli.frozen import frozen

_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PLACE = rf"\s*({_NUMBER})°?\s*[,\s]\s*({_NUMBER})°?\s*"
_RECORD_KEYS = {"name", "spectra", "wavelengths_nm", "scene_units"}


@frozen
class Parameter:
    """The declaration of one option, from which its flag and its config key are made."""

    default: Any
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: Sequence[str] = ()
    parse: Callable[[Any], Any] | None = None
    metavar: str | None = None
    rivals: Sequence[str] = ()
    group: str = "Detector"
    short: str | None = None
    repeatable: bool = False
    name: str = ""
    kind: type = str

    @property
    def flag(self) -> str:
        """Its spelling on the command line."""
        return flag_of(self.name)

    def convert(self, value: object, label: str) -> Any:
        """Parses and checks the value of a flag or a config entry; `label` names it in errors."""
        try:
            if isinstance(value, dict) and not self.repeatable:
                raise ValueError("expected a plain value, not a mapping")
            if isinstance(value, list) and (self.choices or not self.parse):
                raise ValueError("expected one value, not a list")
            converted = (self.parse or _CONVERTERS[self.kind])(value)
            if isinstance(converted, str) and converted.lower() in self.choices:
                converted = converted.lower()
            self._check(converted)
        except ValueError as error:
            raise UsageError(f"{label}: {error}") from None
        return converted

    def _check(self, value: object) -> None:
        if self.choices and value not in self.choices:
            raise ValueError(
                f"{value!r} is not one of {', '.join(self.choices)}."
                + suggestion(str(value), self.choices)
            )
        if isinstance(value, int | float):
            if self.minimum is not None and value < self.minimum:
                raise ValueError(f"{value} is too small; the least is {self.minimum:,}")
            if self.maximum is not None and value > self.maximum:
                raise ValueError(f"{value} is too large; the limit is {self.maximum:,}")


def parameter(
    default: Any,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[str] = (),
    parse: Callable[[Any], Any] | None = None,
    metavar: str | None = None,
    rivals: Sequence[str] = (),
) -> Any:
    """Declare a field of a detector's dataclass as a flag and a config key.

    The field's annotation (int, float, bool or str) gives the type, unless `parse` does:
    it takes the flag's text or the config's value, and raises ValueError for a bad one.
    `rivals` are the parameters that cannot be given together with this one.
    """
    return as_field(Parameter(default, help, minimum, maximum, choices, parse, metavar, rivals))


def as_field(declared: Parameter) -> Any:
    """Gives a dataclass field that carries this declaration and has its default."""
    return dataclasses.field(default=declared.default, metadata={"parameter": declared})


@functools.cache
def parameters_of(owner: type) -> dict[str, Parameter]:
    """Gives the parameters that a dataclass declares, by name."""
    hints = typing.get_type_hints(owner)
    found = {}
    for field in dataclasses.fields(owner):
        if declared := field.metadata.get("parameter"):
            kind = (typing.get_args(hints[field.name]) or (hints[field.name],))[0]
            if not declared.parse and kind not in _CONVERTERS:
                raise TypeError(f"parameter {field.name} needs a plain type or `parse`")
            found[field.name] = dataclasses.replace(declared, name=field.name, kind=kind)
    return found


def flag_of(name: str) -> str:
    """Spells an option's name as a flag: `min_area` is --min-area."""
    if name == "from_":  # `from` is a keyword in Python
        return "--from"
    return "--" + name.replace("_", "-")


def to_float(value: Any) -> float:
    """Parses a finite number. Like every parser here, it raises ValueError for a bad value."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{_shown(value)} is not a finite number")
    return number


def to_int(value: Any) -> int:
    """Parses a whole number, which may be written as 1e6."""
    if not isinstance(value, list | dict) and str(value).isdecimal():
        return int(value)
    number = to_float(value)
    if not number.is_integer():
        raise ValueError(f"{_shown(value)} is not a whole number")
    return int(number)


def to_bool(value: Any) -> bool:
    """Parses a switch: true, yes or on, and false, no or off."""
    if isinstance(value, str) and value.lower() in ("true", "yes", "on", "false", "no", "off"):
        return value.lower() in ("true", "yes", "on")
    if not isinstance(value, bool):
        raise ValueError(f"{_shown(value)} is neither true nor false")
    return value


def to_text(value: Any) -> str:
    """Gives one value as text, and refuses an empty one, a switch or a list."""
    if isinstance(value, bool | list | tuple | dict | None) or value == "" or "\0" in str(value):
        raise ValueError(f"expected text, not {_shown(value)}")
    return str(value)


def to_items(value: Any) -> list[Any]:
    """Gives the entries of a list, or of text split at commas and spaces."""
    if isinstance(value, list | tuple | range):
        return list(value)
    return to_text(value).replace(",", " ").split()


def _shown(value: object) -> str:
    # YAML aliases can make a tiny file into a list that is too large to print.
    return f"a {type(value).__name__}" if isinstance(value, list | dict) else repr(value)[:60]


_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    float: to_float,
    int: to_int,
    bool: to_bool,
    str: to_text,
}


def to_band_numbers(value: Any) -> tuple[int, ...]:
    """Parses numbers and ranges such as 1-8,11 into sorted band numbers from 1."""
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


def to_date(value: Any) -> str:
    """Parses a day, or a time in UTC, into the start of what `date_text` gives."""
    text = str(value).strip()
    if not isinstance(value, str):  # Python, NumPy and pandas give a day as its midnight
        text = re.sub(r"[T ]00:00(:00(\.0+)?)?(\+00:00)?$", "", text)
    with suppress(ValueError):
        return date.fromisoformat(text).isoformat()
    try:
        time = datetime.fromisoformat(text)
        if time.tzinfo:
            time = time.astimezone(UTC)
        whole = date_text(to_millisecond(time))
    except (ValueError, OverflowError):
        raise ValueError(
            f"{_shown(value)} is no date; write 2026-06-11, or 2026-06-11T10:05:59 in UTC"
        ) from None
    has_seconds = re.search(r"[T ]\d\d:?\d\d:?\d\d", text)
    return whole if has_seconds else whole.removesuffix(":00")


def date_text(time: datetime) -> str:
    """Writes a time in UTC as --date takes it."""
    return time.replace(tzinfo=None).isoformat(timespec="milliseconds").removesuffix(".000")


def to_millisecond(time: datetime) -> datetime:
    """Rounds a time to the millisecond, since one stored as a float is no more exact."""
    return time + timedelta(microseconds=round(time.microsecond, -3) - time.microsecond)


def to_nodata(value: Any) -> float | str:
    """Parses a nodata value, or `none`."""
    # NaN and infinity are always left out, so naming one only switches the other rules off.
    if to_text(value).lower().lstrip("+-") in ("none", "nan", "inf"):
        return "none"
    return to_float(value)


def to_bounds(value: Any) -> tuple[float, ...]:
    """Parses the four edges LEFT BOTTOM RIGHT TOP."""
    edges = tuple(map(to_float, to_items(value)))
    if len(edges) != 4 or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise ValueError('expected "LEFT BOTTOM RIGHT TOP", with left < right and bottom < top')
    return edges


def to_creation_options(value: Any) -> tuple[str, ...]:
    """Parses GDAL's creation options, from text, a list or a mapping, into NAME=VALUE."""
    if isinstance(value, Mapping):
        spelled = {True: "YES", False: "NO"}
        value = [
            f"{name}={spelled[entry] if isinstance(entry, bool) else to_text(entry)}"
            for name, entry in value.items()
        ]
    options = tuple(map(to_text, _one_or_several(value)))
    for option in options:
        if not re.fullmatch(r"\w+=.+", option):
            raise ValueError(f"{option!r} is not NAME=VALUE")
    return options


def to_day(value: Any) -> date:
    """Parses a day, as in 2026-06-11 or 20260611."""
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    try:
        return date.fromisoformat(to_text(value).strip())
    except ValueError:
        raise ValueError(f"{_shown(value)} is not a day such as 2026-06-11") from None


def to_probability(value: Any) -> float:
    """Parses a number strictly between 0 and 1."""
    number = to_float(value)
    if not 0 < number < 1:
        raise ValueError(f"{number} is not between 0 and 1")
    return number


def to_grid_axis(value: Any) -> tuple[float, ...]:
    """Parses the values that `rrx tune` tries for one parameter, and sorts them."""
    values = tuple(sorted(set(map(to_float, to_items(value)))))
    if not 1 <= len(values) <= 50 or values[0] < 1e-10 or values[-1] > 1e6:
        raise ValueError("expected 1 to 50 numbers between 1e-10 and 1e6")
    return values


def to_threshold(value: Any) -> float | str:
    """Parses a score, or `auto`."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return to_float(value)
    except ValueError as error:
        raise ValueError(f"{error}, nor `auto`") from None


def to_texts(value: Any) -> tuple[str, ...] | None:
    """Parses one name or several. They are never split, since a name may hold commas."""
    names = []
    for item in _one_or_several(value):
        if isinstance(item, os.PathLike):
            item = os.fspath(item)
        names.append(to_text(item))
    return tuple(names) or None


def _one_or_several(value: Any) -> Sequence[Any]:
    if isinstance(value, list | tuple):
        return value
    return [value]


def to_odd_number(value: Any) -> int:
    """Parses the side of a window that has a centre pixel."""
    if (number := to_int(value)) % 2 == 0:
        raise ValueError(f"{number} is even, and only an odd number of pixels has a centre")
    return number


def place_in(text: str) -> tuple[float, float] | None:
    """Gives the longitude and latitude if the text is LON,LAT, and else None."""
    found = re.fullmatch(_PLACE, text.replace("−", "-"))
    if not found:
        return None
    return float(found[1]), float(found[2])


def to_targets(value: Any) -> tuple[str | dict[str, Any], ...]:
    """Parses --like into paths and places as text, and records of one target's spectra."""
    if not isinstance(value, list | tuple) or _is_numbers(value):
        value = [value]
    entries = tuple(entry for item in value for entry in _entries(item))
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
    if not several:
        spectra = [spectra]
    rows = [_numbers(row) for row in spectra]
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
    if hasattr(values, "tolist"):
        values = values.tolist()
    if not isinstance(values, list | tuple) or not values:
        raise ValueError("expected a file, LON,LAT, or a spectrum as a list of numbers")
    return list(values)


def _numbers(values: Any) -> list[float | None]:
    def is_gap(value: Any) -> bool:
        return value is None or (hasattr(value, "__float__") and math.isnan(value))

    return [None if is_gap(value) else to_float(value) for value in _listed(values)]


def _is_numbers(items: list[Any] | tuple[Any, ...]) -> bool:
    return bool(items) and all(map(_is_number, items))


def _is_number(item: Any) -> bool:
    if isinstance(item, str):  # a config file leaves its numbers as text
        return bool(re.fullmatch(_NUMBER, item))
    return hasattr(item, "__float__") and not getattr(item, "ndim", 0)
