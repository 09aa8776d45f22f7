"""One scene of `batch --since`: choosing its earlier dates, and scoring it against them."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rrx_cli.errors import EmptySceneError, InputError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import Report
from rrx_cli.scenes.locations import paths
from rrx_cli.workflows.batch.entry import Date, History
from rrx_cli.workflows.batch.found import Found
from rrx_cli.workflows.batch.recipe import Recipe
from rrx_cli.workflows.batch.timeline import Candidate
from rrx_cli.workflows.change import change_since, shared_share

_LEAST_SHARED = 0.5


class Comparison:
    def __init__(
        self,
        found: Found,
        candidates: Sequence[Candidate],
        known: History | None,
        recipe: Recipe,
        feedback: Feedback,
    ) -> None:
        """`candidates` are newest first. `known` is what an earlier run found out about them."""
        self._found, self._recipe, self._feedback = found, recipe, feedback
        self._typed = {candidate.date.version: candidate.typed for candidate in candidates}
        self._dates = [candidate.date for candidate in candidates]
        self._usable = dict(known.usable) if known else {}
        self.history = self._choose()

    @property
    def has_enough_dates(self) -> bool:
        is_reference = self.history.reference == self._found.key
        return len(self.history.dates) >= self._recipe.dates_needed and not is_reference

    def _choose(self) -> History:
        confirming: list[Date] = []
        earlier: list[Date] = []
        for date in self._dates:
            if len(confirming) + len(earlier) == self._recipe.dates_wanted:
                break
            # A second product of a confirming date would confirm it, or hide what began on it.
            if self._is_usable(date) and all(date.acquired != c.acquired for c in confirming):
                is_confirming = len(confirming) < self._recipe.confirming_dates
                (confirming if is_confirming else earlier).append(date)
        reference = self._recipe.reference
        return History(
            confirming, earlier, dict(self._usable), reference.key if reference else None
        )

    def _is_usable(self, date: Date) -> bool:
        if date.version not in self._usable:
            try:
                share = self._share_with(self._typed[date.version])
            except EmptySceneError:
                raise
            except InputError as error:
                self.require_valid_pixels()
                self._pass_over(date, error)
            else:
                self._usable[date.version] = share >= _LEAST_SHARED
        return self._usable[date.version]

    def require_valid_pixels(self) -> None:
        """Raises what is wrong with the scene itself."""
        self._share_with(self._found.typed)

    def _share_with(self, other: Sequence[str]) -> float:
        return shared_share(self._found.typed, other, self._recipe.settings, Feedback())

    def _pass_over(self, date: Date, error: InputError) -> None:
        self._usable[date.version] = False
        self._feedback.warn(f"an earlier date is passed over: {error}")

    def score(self, name: str) -> Report | None:
        """None if too few dates are usable. One bad file must not fail the scenes after it."""
        while self.has_enough_dates:
            confirming, earlier = (
                [self._typed[date.version] for date in dates]
                for dates in (self.history.confirming, self.history.earlier)
            )
            earlier = [self._recipe.reference.typed] if self._recipe.reference else earlier
            typed, settings = self._found.typed, self._recipe.settings
            try:
                return change_since(typed, earlier, confirming, settings, self._feedback, name)
            except InputError as error:
                at_fault = self._date_named_in(error)
                if not at_fault:
                    raise
                self._pass_over(at_fault, error)
                self.history = self._choose()
        return None

    def _date_named_in(self, error: InputError) -> Date | None:
        def is_named(typed: Sequence[str]) -> bool:
            patterns = (re.escape(paths.shown(path)) + r"(?![\w-]|\.\w)" for path in typed)
            return any(re.search(pattern, str(error)) for pattern in patterns)

        named = (date for date in self.history.dates if is_named(self._typed[date.version]))
        return None if is_named(self._found.typed) else next(named, None)
