"""Each of rrx's threads gets one BLAS thread, since a pool would compete with the others."""

from __future__ import annotations

import functools
import os
import sys
import threading
from typing import Any

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit holds for the whole process, so the last run to end lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._limit: Any = None
        self._is_for_good = False

    def set_for_good(self) -> None:
        """For a process of rrx's own: BLAS then starts no pool, and need not be searched for."""
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
        self._is_for_good = "numpy" not in sys.modules  # BLAS reads them as it loads

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs and not self._is_for_good:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs and self._limit:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _BlasLimit()
