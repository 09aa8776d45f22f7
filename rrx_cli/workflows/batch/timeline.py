"""The scenes of a batch in order of time, and which of them may be each one's earlier dates."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from rrx_cli.errors import RrxError
from rrx_cli.scenes.formats.stac.items import find_item
from rrx_cli.scenes.locations.item_address import split_typed
from rrx_cli.workflows.batch.entry import EMPTY, FAILED, WAITING, Date, Entry
from rrx_cli.workflows.batch.found import Found
from rrx_cli.workflows.batch.items import found_item, may_list_items
from rrx_cli.workflows.batch.placement import may_overlap
from rrx_cli.workflows.batch.recipe import Recipe

Rank = tuple[datetime, str]


@dataclass(frozen=True)
class Candidate:
    date: Date
    typed: tuple[str, ...]


def rank_of(acquired: str, scene: str) -> Rank:
    """Scenes of one time are in order of name, so that the order of arrival never matters."""
    return datetime.fromisoformat(acquired), scene


class Timeline:
    def __init__(
        self, entries: Mapping[str, Entry], present: Iterable[Found], recipe: Recipe
    ) -> None:
        """`entries` is live: a scene that fails is no candidate from then on."""
        self._entries, self._recipe = entries, recipe
        self._typed = {found.key: found.typed for found in present}
        self._ranks = sorted(
            rank_of(placement.acquired, key)
            for key in self._typed
            if key in entries and (placement := entries[key].placement)
        )

    def candidates(self, entry: Entry, after: Rank | None = None) -> Iterator[Candidate]:
        """The earlier scenes that may show the same place, newest first."""
        if not entry.placement:
            return
        reference = self._recipe.reference
        stop = bisect.bisect_left(self._ranks, rank_of(entry.placement.acquired, ""))
        start = bisect.bisect_right(self._ranks, after) if after else 0
        for _, key in reversed(self._ranks[start:stop]):
            other = self._entries[key]
            has_no_pixels = other.status == EMPTY and not other.history
            is_reference = reference and key == reference.key
            if other.status in (FAILED, WAITING) or has_no_pixels or is_reference:
                continue
            if other.placement and may_overlap(entry.placement, other.placement):
                date = Date(key, other.placement.acquired, other.fingerprint)
                yield Candidate(date, self._typed[key])

    def late_arrivals(self, entry: Entry) -> list[Candidate]:
        """The candidates that the scene has not seen, and that would join its history if usable."""
        assert entry.history
        dates, after = entry.history.dates, None
        if len(dates) == self._recipe.dates_wanted and dates:
            after = rank_of(dates[-1].acquired, dates[-1].scene)
        seen = {*entry.history.usable, *(date.version for date in dates)}
        return [each for each in self.candidates(entry, after) if each.date.version not in seen]

    def has_changed_under(self, entry: Entry) -> bool:
        """Whether one of the scene's dates was replaced, or may be why the scene failed."""
        assert entry.history
        for date in entry.history.dates:
            other = self._entries.get(date.scene)
            if other and (
                other.fingerprint != date.fingerprint or other.status == entry.status == FAILED
            ):
                return True
        return False


def remembered_scenes(entries: Iterable[Entry]) -> Iterator[Found]:
    """Those that are still on the disk as they were, although this run was not given them."""
    for entry in entries:
        if entry.placement and entry.placement.typed:
            typed, files = tuple(entry.placement.typed), tuple(entry.placement.files)
            found = Found(entry.scene, typed, "", files)
            with suppress(RrxError):
                if may_list_items(split_typed(typed[0])[0]):
                    found = replace(found_item(find_item(typed[0]), ""), key=entry.scene)
                if found.fingerprint() == entry.fingerprint:
                    yield found
