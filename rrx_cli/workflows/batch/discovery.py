"""Finds the scenes among folders, files and globs, by names, sizes and dates alone."""

from __future__ import annotations

import functools
import glob
import hashlib
import html
import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from rrx_cli.outputs.report import REPORT_SUFFIX
from rrx_cli.scenes.formats.products.layout import WHOLE_FOLDER, split_product
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import (
    data_files_of,
    is_hidden_or_partial,
    is_partial,
    is_sidecar,
    scenes_among,
)

_RESULT = re.compile(r"(.+)_(score|mask)\.(tif|img|hdr)")
_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset)([^>]*)>([^<]+)<")
_LONGEST_VRT = 16_000_000
_MAGIC = re.compile(r"[*?\[]")


@dataclass(frozen=True)
class Found:
    key: str
    """What names the scene from run to run."""
    typed: tuple[str, ...]
    folder: str
    """Of its results, within the output folder."""
    files: tuple[str, ...]
    """The files and folders that decide its content."""


def fingerprint(files: Iterable[str]) -> tuple[str, float]:
    """A digest of the files' names, sizes and dates, and the latest of those dates."""
    marks, newest = [], 0.0
    for file in _expanded(files):
        if paths.is_virtual(file):
            marks.append((paths.basename(file), paths.size_of(file), 0))
            continue
        try:
            info = os.stat(file)
        except OSError:
            continue
        marks.append((os.path.basename(file), info.st_size, info.st_mtime_ns))
        newest = max(newest, info.st_mtime)
    return hashlib.sha256(ascii(marks).encode()).hexdigest()[:20], newest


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


def is_arriving(found: Found) -> bool:
    """Whether a download into a product's folder is unfinished."""
    return any(is_partial(file) for file in _expanded(found.files))


@dataclass(frozen=True)
class _Listing:
    files: set[str]
    product_files: set[str]
    product: list[str]
    """The files and folders of the product that the folder holds, if any."""
    scenes: dict[str, list[str]]
    other_folders: set[str]


@dataclass
class Discovery:
    output: str
    stack: bool
    """Whether the rasters in each folder are the bands of one scene."""
    claimed: Collection[str]
    """The paths, less their endings, of the results that earlier runs made."""
    ignored: Collection[str]
    found: dict[str, Found] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)
    """Files that were named or matched, but are no scenes."""
    _visited: set[str] = field(default_factory=set)
    _listings: dict[str, _Listing] = field(default_factory=dict)
    _stacks: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._real = functools.cache(os.path.realpath)

    def add(self, typed: str) -> None:
        path = paths.locate(typed)
        if paths.is_virtual(path) or paths.is_subdataset(path):
            self.found[paths.shown(path)] = Found(paths.shown(path), (path,), "", (path,))
        elif os.path.exists(path):
            self._add_path(path, "")
        elif _MAGIC.search(typed):
            pattern = os.path.expanduser(typed)
            root = os.path.abspath(os.path.dirname(_MAGIC.split(pattern)[0]))
            if not os.path.isdir(root):
                self.problems[root] = f"{root}: no such folder"
            matches = map(os.path.abspath, glob.glob(pattern, recursive=True))
            for match in sorted(matches, key=lambda match: (match.count(os.sep), match)):
                self._add_match(match, root)
        else:
            self.problems[path] = f"{path}: no such file or folder"

    def _add_match(self, path: str, root: str) -> None:
        parts = [] if path == root else os.path.relpath(path, root).split(os.sep)
        in_output = self.output != root and (path + os.sep).startswith(self.output + os.sep)
        if any(map(is_hidden_or_partial, parts)) or (
            in_output and not root.startswith(self.output)
        ):
            return
        # `**` also matches what lies in a folder that it has matched already.
        above = (os.path.join(root, *parts[:depth]) for depth in range(len(parts)))
        if self._visited.isdisjoint(map(os.path.realpath, above)):
            self._add_path(path, "/".join(parts if os.path.isdir(path) else parts[:-1]))

    def _add_path(self, path: str, folder: str) -> None:
        if os.path.isdir(path):
            self._walk(path, folder)
            return
        parent, name = os.path.split(path)
        listing = self._list(parent)
        is_header = name.lower().endswith(".hdr")
        for data in data_files_of(name, listing.files) if is_header else [name]:
            if whole := _enclosing_product(parent):
                above = os.path.relpath(parent, whole).strip(".")
                self._walk(whole, folder.removesuffix(above).rstrip("/"))
            elif listing.product and data in listing.product_files and not self.stack:
                self._record_folder(parent, [parent], listing.product, folder)
            elif is_sidecar(data):
                self.passed_over.append(path)
            elif not self._is_result(parent, data, listing.files):
                self._record_file(parent, listing.scenes.get(data, [data]), folder)

    def _list(self, parent: str) -> _Listing:
        if parent not in self._listings:
            try:
                with os.scandir(parent) as listing:
                    entries = list(listing)
            except OSError as error:
                self.problems[parent] = f"{parent}: cannot be listed: {error.strerror}"
                entries = []
            files = {entry.name for entry in entries if entry.is_file()}
            folders = {e.name for e in entries if e.is_dir() and not is_hidden_or_partial(e.name)}
            folders = {n for n in folders if os.path.realpath(f"{parent}/{n}") != self.output}
            inputs = {name for name in files if not self._is_result(parent, name, files)}
            own_files, own_folders = split_product(parent, inputs, folders)
            product = [*sorted(own_files), *(f"{name}/" for name in sorted(own_folders))]
            self._listings[parent] = _Listing(
                files, own_files, product, scenes_among(inputs - own_files), folders - own_folders
            )
        return self._listings[parent]

    def _walk(self, parent: str, folder: str) -> None:
        if (real := self._real(parent)) in self._visited:
            return
        self._visited.add(real)
        listing = self._list(parent)
        if listing.product:
            self._record_folder(parent, [parent], listing.product, folder)
        for family in () if listing.product and self.stack else listing.scenes.values():
            self._record_file(parent, family, folder)
        for name in sorted(listing.other_folders):
            self._walk(os.path.join(parent, name), f"{folder}/{name}".lstrip("/"))

    def _is_result(self, parent: str, name: str, neighbours: Collection[str]) -> bool:
        match = _RESULT.fullmatch(name)
        return match is not None and (
            match[1] + REPORT_SUFFIX in neighbours
            or os.path.realpath(f"{parent}/{match[1]}") in self.claimed
        )

    def _record_file(self, parent: str, family: list[str], folder: str) -> None:
        # Scenes are known by their real folder, however a link or a later run spells it.
        key = os.path.join(self._real(parent), family[0])
        if key in self.ignored:
            return
        if self.stack:
            bands = self._stacks.setdefault(parent, {})
            bands[family[0]] = family
            names = sorted(bands, key=paths.natural_order)
            typed = [os.path.join(parent, name) for name in names]
            self._record_folder(parent, typed, [f for name in names for f in bands[name]], folder)
        else:
            files = tuple(os.path.join(parent, name) for name in family)
            self.found.setdefault(key, Found(key, files[:1], folder, files))

    def _record_folder(self, parent: str, typed: list[str], parts: list[str], folder: str) -> None:
        key, files = self._real(parent), tuple(f"{parent}/{part}" for part in parts)
        self.found[key] = Found(key, tuple(typed), os.path.dirname(folder), files)


def _enclosing_product(folder: str) -> str | None:
    parts = folder.split(os.sep)
    depth = next((n for n, part in enumerate(parts, 1) if part.lower().endswith(WHOLE_FOLDER)), 0)
    return os.sep.join(parts[:depth]) or None
