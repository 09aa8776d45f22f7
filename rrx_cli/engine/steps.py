"""One step of a pass, as a thread and a Dask worker alike run it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from rrx_cli.blas import ONE_BLAS_THREAD
from rrx_cli.readers.gdal import gdal_session

Job = TypeVar("Job")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@contextmanager
def computing(memory_mb: int) -> Iterator[None]:
    """Keeps GDAL within its share of the budget, and gives each thread one BLAS thread."""
    with gdal_session(memory_mb), ONE_BLAS_THREAD:
        yield


def step(function: Callable[[Job, Item], Outcome], job: Job, item: Item) -> Outcome:
    """Calls function(job, item) with NumPy set up for per-band arithmetic."""
    with np.errstate():  # scopes the buffer size
        # NumPy copies a broadcast operand through its buffer when rows are shorter than that.
        # A small buffer makes per-band arithmetic twice as fast.
        np.setbufsize(512)
        return function(job, item)


def in_order(submit: Callable[[Item], Any], items: Iterable[Item], most: int) -> Iterator[Any]:
    """Submits the items, with at most `most` in flight, and yields their results in order."""
    pending: deque[Any] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) >= most:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
