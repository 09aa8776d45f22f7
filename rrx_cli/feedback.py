"""How the library speaks to its caller without printing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from rrx_cli.errors import redact

T = TypeVar("T")


class Feedback:
    """Collects messages for the report. The command line overrides `show` and `track`."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def notice(self, message: str) -> None:
        """Something that rrx did for the user, as expected."""
        self._record(message, serious=False)

    def warn(self, message: str) -> None:
        """Something that puts the result in doubt."""
        self._record(message, serious=True)

    def _record(self, message: str, serious: bool) -> None:
        message = redact(message)
        if message not in self.messages:
            self.messages.append(message)
            self.show(message, serious)

    def show(self, message: str, serious: bool) -> None:
        """Called once for each new message."""

    def track(self, steps: Iterable[T], total: int, label: str) -> Iterable[T]:
        """Wraps the steps of a long pass."""
        return steps
