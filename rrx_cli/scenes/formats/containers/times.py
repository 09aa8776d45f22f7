"""When a container's variable was taken: from its CF time coordinate, or from attributes."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, plain
from rrx_cli.scenes.times import parse_time, time_in_metadata

_SINCE = re.compile(
    r"(?i)\s*(?P<unit>[a-z]+?)s? +since +(?P<date>\d{1,4}-\d\d?-\d\d?)"
    r"(?:[ T]+(?P<clock>\d\d?(?::\d\d?){0,2})(?:\.\d*)?)?"
    r" *(?:Z|UTC|GMT|(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*"
)
_SECONDS = {
    "day": 86400,
    "d": 86400,
    "hour": 3600,
    "hr": 3600,
    "h": 3600,
    "minute": 60,
    "min": 60,
    "second": 1,
    "sec": 1,
    "s": 1,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")


def time_of(catalog: Catalog, variable: Variable) -> datetime | None:
    for time in catalog.nearest_first(list(filter(_is_one_time, catalog.variables)), variable):
        if stated := _decoded(time):
            return stated
    return time_in_metadata(variable.attributes) or time_in_metadata(variable.inherited)


def _is_one_time(variable: Variable) -> bool:
    names = variable.name.lower(), str(variable.attributes.get("standard_name"))
    return not variable.shape and bool({"time", "t", "date", "datetime"} & set(names))


def _decoded(time: Variable) -> datetime | None:
    if time.dtype.kind in "OSU":
        return parse_time(plain(time.values(())))
    found = _SINCE.fullmatch(str(time.attributes.get("units")))
    calendar = str(time.attributes.get("calendar", "standard")).lower()
    if not found or calendar not in _GREGORIAN:
        return None
    with suppress(KeyError, ValueError, OverflowError):
        year, month, day = map(int, found["date"].split("-"))
        hour, minute, second = map(int, f"{found['clock'] or 0}:0:0".split(":")[:3])
        if year < 1583 and calendar != "proleptic_gregorian":  # Julian dates would be days off
            return None
        zone = timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
        start = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        elapsed = timedelta(seconds=float(time.unpacked()) * _SECONDS[found["unit"].lower()])
        return start + elapsed + (zone if found["sign"] == "-" else -zone)
    return None
