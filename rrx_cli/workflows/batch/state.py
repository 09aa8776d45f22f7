"""What earlier runs did: a journal of JSON lines, in which a scene's last line counts."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rrx_cli.errors import RrxError
from rrx_cli.outputs.publish import flush
from rrx_cli.outputs.report import Report, earlier_report
from rrx_cli.scenes.locations import paths
from rrx_cli.workflows.batch.discovery import Found

STATE_VERSION = 1
STATE_FOLDER = ".rrx-batch"
PENDING, WAITING, DONE, EMPTY, FAILED, RETRY = (
    "pending",
    "waiting",
    "done",
    "empty",
    "failed",
    "retry",
)
_HEADER = {"format": "rrx-batch", "format_version": STATE_VERSION}
_LONGEST_NAME_BYTES = 200


@dataclass(frozen=True)
class Entry:
    scene: str
    name: str
    """The results' path within the output folder, less their endings. It is never reassigned."""
    status: str = PENDING
    fingerprint: str = ""
    settings: str = ""
    memory: int = 0
    """A scene that failed may fit a larger budget."""
    published: bool = False
    """Whether any run has put results under this name."""
    finished: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    threshold: float | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""


class State:
    def __init__(self, output: Path) -> None:
        self._output, self._path = output, output / STATE_FOLDER / "state.jsonl"
        self.entries: dict[str, Entry] = {}
        self._lines = 0
        self._torn = True
        with suppress(FileNotFoundError, NotADirectoryError):
            self._load(self._path.read_bytes())
        self._names = {entry.name.casefold() for entry in self.entries.values()}

    def _load(self, content: bytes) -> None:
        self._torn = not content.endswith(b"\n")
        for line in content.splitlines():
            # A kill can tear the last line. Its scene is simply done again.
            with suppress(ValueError, TypeError, AttributeError):
                record = json.loads(line)
                if record.get("format_version", 0) > STATE_VERSION:
                    raise RrxError(f"{self._path} was written by a newer rrx; upgrade this one")
                entry = Entry(**record)
                self.entries[entry.scene] = entry
                self._lines += 1

    def entry_for(self, found: Found) -> Entry:
        """The scene's entry. A new one gets its own name, or a longer one if that is taken."""
        if found.key in self.entries:
            return self.entries[found.key]
        stem = paths.stem(found.typed[0] if len(found.typed) == 1 else found.key)
        digest = hashlib.sha256(os.fsencode(found.key)).hexdigest()
        short = os.fsencode(stem)[:_LONGEST_NAME_BYTES].decode("utf-8", "ignore")
        choices = [stem] * (short == stem) + [f"{short}-{digest[:8]}", f"{short}-{digest[:24]}"]
        names = [f"{found.folder}/{choice}".lstrip("/") for choice in choices]
        name = next((name for name in names if self._is_free(name, found)), names[-1])
        self._names.add(name.casefold())
        return Entry(found.key, name)

    def _is_free(self, name: str, found: Found) -> bool:
        if name.casefold() in self._names:
            return False
        report = report_under(self._output, name)
        return not report or is_report_of(report, found)

    def record(self, entries: Iterable[Entry], durable: bool = False) -> None:
        changed = [entry for entry in entries if self.entries.get(entry.scene) != entry]
        if not changed:
            return
        self.entries.update((entry.scene, entry) for entry in changed)
        if self._torn or self._lines > 3 * len(self.entries) + 100:
            self._rewrite()
            return
        self._torn = True  # until the write is known to be whole
        with self._path.open("a") as journal:
            journal.write(_as_lines(map(vars, changed)))
        self._torn, self._lines = False, self._lines + len(changed)
        if durable:
            flush(self._path)

    def _rewrite(self) -> None:
        replace_text(
            self._path, _as_lines([_HEADER, *map(vars, self.entries.values())]), self._output
        )
        self._torn, self._lines = False, len(self.entries)


def report_under(output: Path, name: str) -> Report:
    base = output / name
    return earlier_report(base.parent, base.name)


def is_report_of(report: Report, found: Found) -> bool:
    inputs = report.get("input", {}).get("paths", [])
    return bool(inputs) and inputs[0] in map(paths.shown, (found.key, *found.typed, *found.files))


def replace_text(path: Path, text: str, output: Path) -> None:
    staged = output / STATE_FOLDER / "staged"
    staged.write_bytes(text.encode("utf-8", "backslashreplace"))
    flush(staged)
    os.replace(staged, path)


def _as_lines(records: Iterable[Any]) -> str:
    return "".join(json.dumps(record) + "\n" for record in records)
