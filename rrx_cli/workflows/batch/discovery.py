"""Finds the scenes among folders, files and globs, by names, sizes and dates alone."""

from __future__ import annotations

import glob
import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from rrx_cli.outputs.report import REPORT_SUFFIX
from rrx_cli.scenes import paths
from rrx_cli.scenes.naming import data_files_of, is_hidden_or_partial, is_sidecar, scenes_among
from rrx_cli.scenes.products.layout import split_product

_RESULT = re.compile(r"(.+)_(score|mask)\.(tif|img|hdr)")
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
    _visited: set[str] = field(default_factory=set)
    _listings: dict[str, tuple[set[str], dict[str, list[str]]]] = field(default_factory=dict)

    def add(self, typed: str) -> None:
        path = paths.locate(typed)
        if paths.is_virtual(path) or paths.is_subdataset(path):
            self._record(Found(paths.shown(path), (path,), "", (path,)))
        elif os.path.exists(path):
            self._add_path(path, "")
        elif _MAGIC.search(typed):
            pattern = os.path.expanduser(typed)
            root = os.path.abspath(os.path.dirname(_MAGIC.split(pattern)[0]))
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
        if parent not in self._listings:
            listed = paths.list_files(parent)
            self._listings[parent] = set(listed), scenes_among(listed)
        names, scenes = self._listings[parent]
        is_header = name.lower().endswith(".hdr")
        for data in data_files_of(name, names) if is_header else [name]:
            if not is_sidecar(data) and not self._is_result(parent, data, names):
                self._record_file(parent, scenes.get(data, [data]), folder)

    def _walk(self, parent: str, folder: str) -> None:
        if (real := os.path.realpath(parent)) in self._visited:
            return
        self._visited.add(real)
        try:
            with os.scandir(parent) as listing:
                entries = list(listing)
        except OSError as error:
            self.problems[parent] = f"{parent}: cannot be listed: {error.strerror}"
            return
        files = {entry.name for entry in entries if entry.is_file()}
        folders = {e.name for e in entries if e.is_dir() and not is_hidden_or_partial(e.name)}
        folders = {name for name in folders if os.path.realpath(f"{parent}/{name}") != self.output}
        files -= {name for name in files if self._is_result(parent, name, files)}
        own_files, own_folders = split_product(os.path.basename(parent), files, folders)
        if own_files or own_folders:
            parts = [*sorted(own_files), *(f"{name}/" for name in sorted(own_folders))]
            members = tuple(f"{parent}/{part}" for part in parts)
            self._record(Found(parent, (parent,), os.path.dirname(folder), members))
        scenes = scenes_among(files - own_files)
        if self.stack and scenes:
            bands = tuple(f"{parent}/{name}" for name in sorted(scenes, key=paths.natural_order))
            members = tuple(f"{parent}/{name}" for family in scenes.values() for name in family)
            self._record(Found(parent, bands, os.path.dirname(folder), members))
        else:
            for family in scenes.values():
                self._record_file(parent, family, folder)
        for name in sorted(folders - own_folders):
            self._walk(os.path.join(parent, name), f"{folder}/{name}".lstrip("/"))

    def _is_result(self, parent: str, name: str, neighbours: Collection[str]) -> bool:
        match = _RESULT.fullmatch(name)
        return match is not None and (
            match[1] + REPORT_SUFFIX in neighbours
            or os.path.realpath(f"{parent}/{match[1]}") in self.claimed
        )

    def _record_file(self, parent: str, family: list[str], folder: str) -> None:
        files = tuple(os.path.join(parent, name) for name in family)
        # A linked folder can lead to the same file again.
        if (real := os.path.join(os.path.realpath(parent), family[0])) not in self._visited:
            self._visited.add(real)
            self._record(Found(files[0], files[:1], folder, files))

    def _record(self, found: Found) -> None:
        if found.key not in self.ignored:
            self.found.setdefault(found.key, found)
