"""How long each step of a run took."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Timings(dict[str, float]):
    def __init__(self) -> None:
        self._start = time.perf_counter()

    @contextmanager
    def of(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self[step] = round(time.perf_counter() - start, 4)

    def finished(self) -> dict[str, float]:
        return {**self, "total": round(time.perf_counter() - self._start, 4)}
