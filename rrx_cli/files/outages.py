"""Requests that failed. GDAL takes many of them for an absent file or for the end of one."""

from __future__ import annotations

import logging
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rrx_cli.errors import TransientError
from rrx_cli.files.urls import is_remote, redacted

_STATUS = re.compile(r"HTTP (?:error|response) code(?: on \S+)?: (\d+)")
_RETRY = re.compile(r"HTTP error code: \d+ - (\S+)")
_GAVE_UP = re.compile(r"HTTP response code on \S+: (0|408|429|5\d\d)\b|IO error during reading")
_SHORT_READ = "fewer bytes came than were asked for"
# Object stores answer 403 for a missing file too, and so does a link signed for another one.
_ABSENT = (400, 401, 403, 404, 409, 410)
_NO_ACCESS = (
    "The link may be unsigned or expired, or need a login. rrx does not log in: give a freshly "
    "signed URL, set GDAL's credentials, or download the file"
)
_BUSY = "The server is busy or down; try again later"
_ADVICE = {401: _NO_ACCESS, 403: _NO_ACCESS, 409: _NO_ACCESS, 408: _BUSY, 429: _BUSY}


class RequestError(TransientError):
    """It is no OSError, which readers take for a flaw in the file and may pass over."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status

    @property
    def may_be_absent(self) -> bool:
        return self.status in _ABSENT


class NoRangesError(RequestError):
    """The server sends only whole files."""


def request_error(path: str, said: str, status: int = 0) -> RequestError:
    """From what GDAL said, if anything, about a request that failed."""
    if "Range downloading not supported" in said:
        cause = "the server does not serve byte ranges, which rrx needs; download the file first"
        return NoRangesError(f"{redacted(path)}: {cause}")
    status = int(found[1]) if (found := _STATUS.search(said)) else status
    if status >= 400:
        from http import HTTPStatus

        phrase = next((known.phrase for known in HTTPStatus if known == status), "")
        advice = _ADVICE.get(status, _BUSY if status >= 500 else "Check the address")
        cause = f"the server answered HTTP {status} {phrase}".strip() + f". {advice}."
    else:
        detail = f" ({without_queries(said)})" if said and not found else ""
        cause = f"the server could not be reached, refused, or broke off its answer{detail}"
    return RequestError(f"{redacted(path)}: {cause}", status)


def tells_of_a_request(said: str) -> bool:
    return bool(_STATUS.search(said)) or "Range downloading" in said or "CURL error" in said


def without_queries(said: str) -> str:
    """GDAL quotes bare file names too, and their query with them."""
    return re.sub(r"\?[^\s'\"]*=[^\s'\"]*", "", said)


class _Warnings(logging.Handler):
    """Keeps, for each thread that asks, the warnings of GDAL that rasterio logs."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.heard: dict[int, list[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.get(threading.get_ident(), []).append(record.getMessage())


_WARNINGS = _Warnings()


@contextmanager
def no_failed_request(path: str) -> Iterator[None]:
    """Raises if a request failed within, even where GDAL went on without a sidecar, a tag or a
    chunk. It must run inside a `rasterio.Env`, which passes GDAL's warnings on."""
    thread = threading.get_ident()
    if thread in _WARNINGS.heard:
        yield
        return
    logging.getLogger("rasterio").addHandler(_WARNINGS)
    heard = _WARNINGS.heard[thread] = []
    try:
        yield
    except Exception as error:
        if failure := _failure_among(heard, path):
            raise request_error(path, failure) from error
        raise
    finally:
        del _WARNINGS.heard[thread]
    if failure := _failure_among(heard, path):
        raise request_error(path, failure)


def note_short_read() -> None:
    _WARNINGS.heard.get(threading.get_ident(), []).append(_SHORT_READ)


def _failure_among(warnings: list[str], path: str) -> str | None:
    from rasterio.env import get_gdal_config

    retries: Counter[str] = Counter()
    for warning in warnings:
        # GDAL warns of each retry but not of the last one's end, so that counts as a failure.
        if retry := _RETRY.search(warning):
            retries[retry[1]] += 1
            if retries[retry[1]] >= max(int(get_gdal_config("GDAL_HTTP_MAX_RETRY") or 0), 2):
                return warning
        elif warning == _SHORT_READ or (
            _GAVE_UP.search(warning) and ("HTTP" in warning or is_remote(path))
        ):
            return warning
    return None
