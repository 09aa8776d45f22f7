"""A scene that discovery found, and how to tell from its files' sizes and dates that it changed."""

from __future__ import annotations

import hashlib
import html
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import is_partial
from rrx_cli.scenes.locations.vsi import entity_tag

_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset)([^>]*)>([^<]+)<")
_LONGEST_VRT = 16_000_000
_UNUSED_IN_VERSION_1 = re.compile(r"(?i)[._](udm2\w*|Fmask|ACmask|[SV][ZA]A)\.[^/]*$")


@dataclass(frozen=True)
class Found:
    key: str
    """What names the scene from run to run."""
    typed: tuple[str, ...]
    folder: str
    """Of its results, within the output folder."""
    files: tuple[str, ...]
    """The files and folders that decide its content."""
    item_name: str = ""
    """What a STAC Item's results are called."""
    stated: str = ""
    """A digest of what a STAC Item says of its time and its assets."""
    acquired: str | None = None
    """A STAC Item's time."""
    footprint: Any = field(default=None, compare=False)
    """A STAC Item's GeoJSON geometry."""

    @property
    def stem(self) -> str:
        return self.item_name or paths.stem(self.typed[0] if len(self.typed) == 1 else self.key)

    @property
    def is_local(self) -> bool:
        return not any(paths.is_virtual(path) or paths.is_subdataset(path) for path in self.typed)

    def fingerprint(self) -> str:
        mark = fingerprint(self.files)
        further = [*map(entity_tag, filter(paths.is_remote, self.files)), self.stated]
        return short_digest(ascii([mark, further])) if any(further) else mark

    def version_1_fingerprints(self) -> set[str]:
        """What a record of version 1 may hold for these files, unchanged."""
        fewer = (file for file in self.files if not _UNUSED_IN_VERSION_1.search(file))
        return {fingerprint(self.files), fingerprint(fewer)}

    def is_arriving(self) -> bool:
        """Whether a download into a product's folder is unfinished."""
        return any(is_partial(file) for file in _expanded(self.files))

    def is_younger_than(self, seconds: float) -> bool:
        now = time.time()
        for file in _expanded(self.files) if seconds else ():
            with suppress(OSError):
                # A copy can keep its modification date, but not the date of its inode. A date far
                # in the future is a wrong clock, and would make the scene wait for ever.
                info = os.stat(file)
                if min(abs(now - info.st_mtime), abs(now - info.st_ctime)) < seconds:
                    return True
        return False


def fingerprint(files: Iterable[str]) -> str:
    """A digest of the files' names, sizes and dates."""
    marks = []
    for file in _expanded(files):
        if paths.is_virtual(file):
            marks.append((paths.basename(file), paths.size_of(file), 0))
            continue
        with suppress(OSError):
            info = os.stat(file)
            marks.append((os.path.basename(file), info.st_size, info.st_mtime_ns))
    return short_digest(ascii(marks))


def short_digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:20]


def _expanded(files: Iterable[str]) -> Iterator[str]:
    for file in files:
        if file.endswith("/"):
            names = paths.list_files(file, recursive=True)
            yield from (file + name for name in names if not os.path.basename(name).startswith("."))
        else:
            yield file
            if file.lower().endswith(".vrt") and os.path.isfile(file):
                yield from _vrt_sources(file)


def _vrt_sources(vrt: str) -> Iterator[str]:
    """The local files that a virtual raster points at."""
    text = paths.read_start(vrt, _LONGEST_VRT).decode("utf-8", "replace")
    for relative, name in _VRT_SOURCE.findall(text):
        if not paths.is_virtual(name := html.unescape(name)):
            yield os.path.join(os.path.dirname(vrt), name) if "1" in relative else name
