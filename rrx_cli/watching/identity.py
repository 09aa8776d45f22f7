"""Which event is which, after the passes have been gone through again.

A late pass or a new threshold makes events anew. Each takes the id of the one that it replaces,
and with it the decision and what has been told. The replaced versions are kept, and are matched
too: after a trial of another threshold, an event may look nothing like itself.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime

from rrx_cli.frozen import frozen
from rrx_cli.watching.events import Event
from rrx_cli.watching.pixels import Boxes

# Between two events on one spot, this many days count as much as half of the overlap.
_DAYS_FOR_HALF = 30


@frozen
class _Match:
    event: Event
    former: Event
    shared: int

    @property
    def likeness(self) -> float:
        overlap = self.shared / (self.event.size + self.former.size - self.shared)
        days = abs(self.event.first_seen - self.former.first_seen).days
        return overlap / (1 + days / _DAYS_FOR_HALF)

    @property
    def is_one_change(self) -> bool:
        """Whether the two came at one time, or overlap in time and moved the bands alike."""
        pair = self.event, self.former
        if max(each.first_seen for each in pair) <= min(each.confirmed for each in pair):
            return True
        start = max(each.last_absent or each.first_seen for each in pair)
        overlap = start <= min(each.last_seen for each in pair)
        return overlap and self.event.onset.is_like(self.former.onset)

    @property
    def lies_mostly_within(self) -> bool:
        return 2 * self.shared >= self.event.size

    @property
    def has_its_flags(self) -> bool:
        """Whether the fresh event is what is left of the former, without its first sightings."""
        is_later_part = self.former.confirmed <= self.event.confirmed <= self.former.last_seen
        return is_later_part and self.lies_mostly_within


def inherit(
    fresh: Sequence[Event], formers: Sequence[Event], taken: set[int], new_rule: bool = False
) -> None:
    """Hands the ids of former events on to the fresh ones, except the ids in `taken`.

    A fresh event that is only a piece of a former one gets no id, but counts as told and decided.
    `formers` may hold several versions of one event.
    """
    matches = sorted(_matches(fresh, formers), key=lambda match: -match.likeness)
    taken = set(taken)
    for match in matches:
        is_heir = match.is_one_change or match.has_its_flags
        if is_heir and not match.event.id and match.former.id not in taken:
            taken.add(match.former.id)
            _succeed(match.event, match.former)
    pieces: set[Event] = set()
    for match in _best_versions(each for each in matches if each.is_one_change):
        event, former = match.event, match.former
        if event.id and former.id not in taken:
            # It has swallowed that one too, and has not grown for that.
            event.told_pixels += min(former.told_pixels, match.shared)
        elif not event.id and event not in pieces and match.lies_mostly_within:
            pieces.add(event)
            _take_over(event, former)
            event.told_pixels = event.size if former.told_pixels else 0
    for match in matches:
        # A new rule may date a piece otherwise, but it brings no news of flags that were told.
        if new_rule and match.has_its_flags and match.former.told_pixels:
            match.event.told_pixels = match.event.size


def replaced_versions(fresh: Sequence[Event], formers: Sequence[Event]) -> list[Event]:
    """Picks the former events whose id has passed to another outline or date."""
    heirs = {event.id: event for event in fresh}
    return [
        former
        for former in formers
        if former.id in heirs and _version_of(former) != _version_of(heirs[former.id])
    ]


def _version_of(event: Event) -> tuple[datetime, bytes]:
    return event.first_seen, event.pixels.to_bytes()


def _best_versions(matches: Iterable[_Match]) -> list[_Match]:
    """Keeps the first match of each fresh event with each former id."""
    best: dict[tuple[Event, int], _Match] = {}
    for match in matches:
        best.setdefault((match.event, match.former.id), match)
    return list(best.values())


def _matches(fresh: Sequence[Event], formers: Sequence[Event]) -> list[_Match]:
    boxes = Boxes(former.pixels.box for former in formers)
    matches = []
    for event in fresh:
        for former in (formers[n] for n in boxes.touching(event.pixels.box)):
            if shared := (event.pixels & former.pixels).count:
                matches.append(_Match(event, former, shared))
    return matches


def _succeed(event: Event, former: Event) -> None:
    event.id, event.told_pixels = former.id, former.told_pixels
    _take_over(event, former)


def _take_over(event: Event, former: Event) -> None:
    event.owed = former.owed
    event.decision, event.note, event.decided = former.decision, former.note, former.decided
    if not event.onset.deviations and former.first_seen <= event.confirmed:
        event.onset = former.onset  # the passes that would date it have been pruned
