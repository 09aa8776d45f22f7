"""Declare a parameter once: its flag, config key, default, range and help all come from it."""

from __future__ import annotations

import dataclasses
import functools
import math
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rrx_cli.errors import UsageError, suggestion


@dataclass(frozen=True)
class Parameter:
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
        return flag_of(self.name)

    def convert(self, value: object, label: str) -> Any:
        """The checked value of a flag or a config entry; `label` names it in errors."""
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
    return dataclasses.field(default=declared.default, metadata={"parameter": declared})


@functools.cache
def parameters_of(owner: type) -> dict[str, Parameter]:
    """The parameters that a dataclass declares, by name."""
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
    return "--" + name.replace("_", "-")


def to_float(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{_shown(value)} is not a finite number")
    return number


def to_int(value: Any) -> int:
    if not isinstance(value, list | dict) and str(value).isdecimal():
        return int(value)
    number = to_float(value)
    if not number.is_integer():
        raise ValueError(f"{_shown(value)} is not a whole number")
    return int(number)


def to_bool(value: Any) -> bool:
    if isinstance(value, str) and value.lower() in ("true", "yes", "on", "false", "no", "off"):
        return value.lower() in ("true", "yes", "on")
    if not isinstance(value, bool):
        raise ValueError(f"{_shown(value)} is neither true nor false")
    return value


def to_text(value: Any) -> str:
    if isinstance(value, bool | list | tuple | dict | None) or value == "" or "\0" in str(value):
        raise ValueError(f"expected text, not {_shown(value)}")
    return str(value)


def to_items(value: Any) -> list[Any]:
    """The entries of a list, or of text split at commas and spaces."""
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
