"""What earlier runs did: a journal of JSON lines, in which a scene's last line counts."""

from __future__ import annotations

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rrx_cli.errors import RrxError
from rrx_cli.outputs.publish import flush
from rrx_cli.outputs.report import REPORT_SUFFIX, Report, earlier_report
from rrx_cli.scenes.locations import paths
from rrx_cli.workflows.batch.entry import Entry
from rrx_cli.workflows.batch.found import Found

STATE_VERSION = 2
STATE_FOLDER = ".rrx-batch"
_HEADER = {"format": "rrx-batch", "format_version": STATE_VERSION}
_LONGEST_NAME_BYTES = 200


class State:
    def __init__(self, output: Path, read_only: bool = False) -> None:
        self._output, self._path = output, output / STATE_FOLDER / "state.jsonl"
        self._read_only = read_only
        self.entries: dict[str, Entry] = {}
        self._lines = 0
        self._needs_rewriting = True
        with suppress(FileNotFoundError, NotADirectoryError):
            self._load(self._path.read_bytes())
        self._names = {entry.name.casefold() for entry in self.entries.values()}

    def _load(self, content: bytes) -> None:
        version = 0
        for line in content.splitlines():
            # A kill can tear the last line. Its scene is simply done again.
            with suppress(ValueError, TypeError, AttributeError, KeyError):
                record = json.loads(line)
                version = max(version, record.get("format_version", 0))
                entry = Entry.from_record(record)
                self.entries[entry.scene] = entry
                self._lines += 1
        if version > STATE_VERSION:
            raise RrxError(f"{self._path} was written by a newer rrx; upgrade this one")
        self._needs_rewriting = version < STATE_VERSION or not content.endswith(b"\n")

    def follow_renamed_scenes(self, scenes: Mapping[str, Found]) -> None:
        """Keeps the entry of an unchanged scene that is now known by another key."""
        by_folder = defaultdict(list)
        for key in self.entries.keys() - scenes.keys():
            by_folder[os.path.dirname(key)].append(key)
        # Of URLs that differed only in their query, version 1 scored the last.
        for found in reversed([each for each in scenes.values() if each.key not in self.entries]):
            # A product is known by its folder while it is alone there, and else by its name.
            former = [
                paths.shown(found.typed[0]),
                os.path.dirname(found.key),
                *by_folder[found.key],
            ]
            for key in former:
                if key not in scenes and (old := self.entries.get(key)) and _is_of(old, found):
                    del self.entries[key]
                    self._needs_rewriting = True
                    self.record([replace(old, scene=found.key)])
                    break

    def entry_for(self, found: Found, suffix: str) -> Entry:
        """The scene's entry. A new one gets its own name, or a longer one if that is taken."""
        if found.key in self.entries:
            return self.entries[found.key]
        digest = hashlib.sha256(os.fsencode(found.key)).hexdigest()
        short = os.fsencode(found.stem)[:_LONGEST_NAME_BYTES].decode("utf-8", "ignore")
        choices = [short] * (short == found.stem) + [f"{short}-{digest[:n]}" for n in (8, 24)]
        names = [f"{found.folder}/{choice}".lstrip("/") for choice in choices]
        name = next((name for name in names if self._is_free(name, suffix, found)), names[-1])
        self._names.add(name.casefold())
        return Entry(found.key, name, suffix=suffix)

    def _is_free(self, name: str, suffix: str, found: Found) -> bool:
        if name.casefold() in self._names:
            return False
        report = report_under(self._output, name + suffix)
        return not report or is_report_of(report, found)

    def record(self, entries: Iterable[Entry], durable: bool = False) -> None:
        changed = [entry for entry in entries if self.entries.get(entry.scene) != entry]
        self.entries.update((entry.scene, entry) for entry in changed)
        if not changed or self._read_only:
            return
        if self._needs_rewriting or self._lines > 3 * len(self.entries) + 100:
            self._rewrite()
            return
        self._needs_rewriting = True  # until the write is known to be whole
        with self._path.open("a") as journal:
            journal.write(_as_lines(changed))
        self._needs_rewriting, self._lines = False, self._lines + len(changed)
        if durable:
            flush(self._path)

    def _rewrite(self) -> None:
        replace_text(self._path, _as_lines([_HEADER, *self.entries.values()]), self._output)
        self._needs_rewriting, self._lines = False, len(self.entries)


def _is_of(entry: Entry, found: Found) -> bool:
    try:
        if entry.from_version_1 and entry.fingerprint in found.version_1_fingerprints():
            return True
        return found.is_local and entry.fingerprint == found.fingerprint()
    except RrxError:
        return False


def report_under(output: Path, name: str) -> Report:
    base = output / name
    return earlier_report(base.parent, base.name)


def report_path(output: Path, entry: Entry) -> Path:
    return output / (entry.result_name + REPORT_SUFFIX)


def is_report_of(report: Report, found: Found) -> bool:
    inputs = report.get("input", {}).get("paths", [])
    return bool(inputs) and inputs[0] in map(paths.shown, (found.key, *found.typed, *found.files))


def replace_text(path: Path, text: str, output: Path) -> None:
    staged = output / STATE_FOLDER / "staged"
    staged.write_bytes(text.encode("utf-8", "backslashreplace"))
    flush(staged)
    os.replace(staged, path)


def _as_lines(records: Iterable[Any]) -> str:
    return "".join(json.dumps(record, default=vars) + "\n" for record in records)
