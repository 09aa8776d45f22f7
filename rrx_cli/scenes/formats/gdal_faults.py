"""Damage that GDAL passes over, giving zeros, fewer pages or no mask instead of an error."""

from __future__ import annotations

import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rrx_cli.scenes.locations import paths

# Error 3 is GDAL's CPLE_FileIO.
_FAILED_READ = re.compile(
    r"(?i)err_no=3,|(failed to|cannot|can not|could not) read|read error|I/O error|is malformed"
)
_LOGGERS = ("rasterio._env", "rasterio._err")
ZERO_FILLING_DRIVERS = ("HFA", "GPKG", "PCIDSK")
_LONGEST_SIDECAR = 64_000_000


class _Failures(logging.Filter):
    """rasterio logs, as mere information, the errors that GDAL reports and then goes on from."""

    def __init__(self) -> None:
        super().__init__()
        self.heard: dict[int, list[str]] = {}
        self._lowered: set[str] = set()

    def listen(self) -> None:
        for logger in map(logging.getLogger, _LOGGERS):
            logger.addFilter(self)
            if not logger.isEnabledFor(logging.INFO):
                self._lowered.add(logger.name)
                logger.setLevel(logging.INFO)

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO and _FAILED_READ.search(message := record.getMessage()):
            self.heard.get(threading.get_ident(), []).append(message)
        # The caller's log gets no more than it would have.
        wanted = logging.getLogger("rasterio").isEnabledFor(record.levelno)
        return wanted or record.name not in self._lowered


_FAILURES = _Failures()


@contextmanager
def no_failed_read(path: str) -> Iterator[None]:
    """It must run inside a `rasterio.Env`, which passes GDAL's errors on."""
    thread = threading.get_ident()
    if thread in _FAILURES.heard:
        yield
        return
    _FAILURES.listen()
    heard = _FAILURES.heard[thread] = []
    try:
        yield
    finally:
        del _FAILURES.heard[thread]
    if heard:
        raise read_failure(path, heard[0].partition("msg=")[2].split("\\n")[0].strip("'\""))


def read_failure(path: str, said: str) -> Exception:
    cause = "the server broke off, or " * paths.is_remote(path) + "the file is truncated or damaged"
    return paths.unreadable(path, f"reading failed; {cause} ({said})")


def check_whole(path: str, driver: str, has_mask: bool) -> None:
    """Raises if the file is shorter than it says, or GDAL could not use a sidecar that it has."""
    if paths.is_subdataset(path):
        return
    if driver in ("PCIDSK", "GPKG") and paths.size_of(path) < _stated_size(path):
        raise paths.unreadable(path, "the file is truncated: it is shorter than its header says")
    if "?" in path or (paths.is_remote(path) and _skips_sidecars()):
        return
    if paths.is_file(auxiliary := f"{path}.aux.xml"):
        text = paths.read_start(auxiliary, _LONGEST_SIDECAR).strip()
        if text.startswith(b"<PAMDataset") and not re.search(rb"</PAMDataset|^<[^<]*/>$", text):
            raise _damaged_sidecar(auxiliary, "nodata values and georeferencing")
    mask = f"{path}.msk"
    if not has_mask and paths.is_file(mask) and paths.read_start(mask, 2) in (b"II", b"MM"):
        raise _damaged_sidecar(mask, "mask")


def _stated_size(path: str) -> int:
    start = paths.read_start(path, 32)
    if start.startswith(b"SQLite"):
        return int.from_bytes(start[16:18]) * int.from_bytes(start[28:32])
    return 512 * int(start[16:32]) if start[16:32].strip().isdigit() else 0


def _skips_sidecars() -> bool:
    return os.environ.get("GDAL_DISABLE_READDIR_ON_OPEN", "").upper() == "EMPTY_DIR"


def _damaged_sidecar(path: str, holds: str) -> Exception:
    return paths.unreadable(
        path, f"this file is truncated or damaged, and may hold the scene's {holds}; copy it "
        "again, or remove it",
    )  # fmt: skip
