"""The events while a run works on them: taken back to a day, brought forward, and stored."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Grid
from rrx_cli.geo.outlines import geometries, lon_lat, outline, pixel_areas
from rrx_cli.watching.area import Area, Parcel
from rrx_cli.watching.events import Event, Place
from rrx_cli.watching.flags import Flags
from rrx_cli.watching.identity import inherit, replaced_versions
from rrx_cli.watching.pixels import Boxes
from rrx_cli.watching.record import Record
from rrx_cli.watching.tracking import OPEN_FOR, Dater, track

_OUTLINES_AT_A_TIME = 1000


@frozen
class Changes:
    """The ids of the stored events to which something happened."""

    grown: list[int]
    withdrawn: list[int]


class Ledger:
    """Nothing is stored until `commit`, so a reader never sees the past half redone."""

    def __init__(self, record: Record, start: datetime) -> None:
        """Takes the events back to just before `start`."""
        self._record = record
        self.reached = start
        """The time of the last pass taken in."""
        self._events: list[Event] = []
        self._formers: list[Event] = []
        self._touched: set[Event] = set()
        for stored in record.events_seen_since(start - OPEN_FOR):
            if stored.listed and stored.last_seen < start:
                self._events.append(stored)
                continue
            self._formers.append(stored)
            if stored.listed and stored.confirmed < start:
                self._events.append(earlier := stored.before(start))
                self._touched.add(earlier)
        self._events.sort(key=lambda event: (event.confirmed, event.parts["start"][0]))

    def add(self, moment: datetime, flags: Flags, min_area: int, dater: Dater) -> None:
        """Takes in the next pass."""
        self.reached = moment
        new = track(self._events, moment, flags, min_area, dater)
        self._events += sorted(new, key=lambda event: event.parts["start"][0])
        self._touched.update(event for event in self._events if event.last_seen == moment)

    def commit(self, area: Area, owe: bool, new_rule: bool) -> Changes:
        """Stores the events as they stand, within a transaction.

        With `owe`, what is news is owed an alert. A `new_rule` changes sizes without any growth.
        """
        site = self._record.site
        assert site
        touched = [event for event in self._events if event in self._touched]
        fresh = [event for event in touched if not event.id]
        if fresh:
            self._identify(fresh, new_rule)
        reshaped = [event for event in touched if not event.place]
        _set_places(reshaped, site.grid, area.parcels)

        grown = []
        for event in touched:
            event.change = event.onset.in_words(site.band_names)
            if new_rule and event.told_pixels:
                event.told_pixels = event.size
            if event.is_news and event.told_pixels and not event.owed:
                grown.append(event)
            if event.is_news and owe:
                event.owed = True
            elif event.is_news and not event.owed:
                event.told_pixels = event.size
            self._record.save_event(event)
        self._save_outlines(reshaped, site.grid)

        present = {event.id for event in self._events}
        gone = [former for former in self._formers if former.id not in present]
        withdrawn = [former for former in gone if former.listed]
        for former in withdrawn:
            self._record.save_event(replace(former, listed=False))
        self._formers = [replace(former, listed=False) for former in gone]
        self._events = [e for e in self._events if self.reached - e.last_seen <= OPEN_FOR]
        self._touched.clear()
        return Changes([event.id for event in grown], [former.id for former in withdrawn])

    def _identify(self, fresh: Sequence[Event], new_rule: bool) -> None:
        # Reviewers may have decided since these were loaded.
        formers = [self._record.event(former.id) or former for former in self._formers]
        versions = [each for former in formers for each in self._record.earlier_versions(former)]
        inherit(fresh, formers + versions, {event.id for event in self._events}, new_rule)
        for former in replaced_versions(fresh, formers):
            self._record.save_earlier_version(former)

    def _save_outlines(self, events: Sequence[Event], grid: Grid) -> None:
        for start in range(0, len(events), _OUTLINES_AT_A_TIME):
            some = events[start : start + _OUTLINES_AT_A_TIME]
            shapes = geometries(grid, [outline(event.pixels.runs()) for event in some])
            for event, geometry in zip(some, shapes, strict=True):
                self._record.save_outline(event, geometry)


def _set_places(events: Sequence[Event], grid: Grid, parcels: Sequence[Parcel]) -> None:
    if not events:
        return
    rows, cols = np.array([event.pixels.centre() for event in events]).T
    lons, lats = lon_lat(grid, rows + 0.5, cols + 0.5)
    pixel_area = pixel_areas(grid, rows, cols)
    boxes = Boxes(parcel.pixels.box for parcel in parcels)
    for n, event in enumerate(events):
        event.place = Place(
            row=round(float(rows[n]), 2),
            col=round(float(cols[n]), 2),
            area_m2=_rounded(pixel_area[n] * event.size, 4),
            longitude=_rounded(lons[n], 8),
            latitude=_rounded(lats[n], 8),
            parcel=_parcel_of(event, [parcels[k] for k in boxes.touching(event.pixels.box)]),
        )


def _rounded(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) if math.isfinite(value) else None


def _parcel_of(event: Event, parcels: Sequence[Parcel]) -> str | None:
    """The one that holds most of it. Of a farm and one of its fields, that is the field."""
    held: Counter[str] = Counter()
    for parcel in sorted(parcels, key=lambda parcel: parcel.pixels.count):
        held[parcel.name] += (event.pixels & parcel.pixels.in_rows_of(event.pixels.box)).count
    return max(+held, key=held.__getitem__, default=None)
