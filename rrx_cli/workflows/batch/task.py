"""One scene of a batch, from its entry to its new entry. It runs in a worker and never raises."""

from __future__ import annotations

import traceback
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rrx_cli.errors import EmptySceneError, InputError, RrxError, UsageError, redact
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import REPORT_SUFFIX, output_names
from rrx_cli.pipeline.detector_setup import DetectorSetup
from rrx_cli.scenes.locations import paths
from rrx_cli.settings import Settings
from rrx_cli.workflows.batch.discovery import Found, fingerprint
from rrx_cli.workflows.batch.state import (
    DONE,
    EMPTY,
    FAILED,
    RETRY,
    WAITING,
    Entry,
    is_report_of,
    report_under,
)
from rrx_cli.workflows.detect import detect_scene


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    messages: tuple[tuple[str, bool], ...] = ()
    """Each with whether it is serious."""
    trace: str = ""


class _Collector(Feedback):
    def __init__(self) -> None:
        super().__init__()
        self.shown: list[tuple[str, bool]] = []

    def show(self, message: str, serious: bool) -> None:
        self.shown.append((message, serious))


@dataclass(frozen=True)
class Task:
    found: Found
    entry: Entry
    settings: Settings
    setup: DetectorSetup
    output: Path

    def run(self) -> Outcome:
        base, feedback = self.output / self.entry.name, _Collector()
        # A kill can fall between publishing and the record of it.
        earlier = report_under(self.output, self.entry.name)
        unrecorded = earlier.get("command") == "batch" and is_report_of(earlier, self.found)
        is_ours = self.entry.published or unrecorded
        settings = self.settings.changed(
            output=str(base.parent), overwrite=self.settings.output.overwrite or is_ours
        )
        try:
            report = detect_scene(
                self.found.typed, settings, self.setup, feedback, base.name, "batch"
            )
        except Exception as error:
            entry = self.ended(_status_of(error), error=self._explain(error))
            if is_ours and earlier and entry.status == EMPTY:  # or old findings would pass for new
                names = output_names(earlier, base.name)
                for name in sorted(names, key=lambda name: not name.endswith(REPORT_SUFFIX)):
                    with suppress(OSError):
                        (base.parent / name).unlink()
            elif is_ours and earlier and entry.error:
                entry = replace(entry, error=f"{entry.error} (its earlier results remain)")
            return Outcome(entry, trace=redact(traceback.format_exc()))
        entry = self.ended(
            DONE,
            published=True,
            counts=report["counts"],
            threshold=report["threshold"]["value"],
            warnings=report["warnings"],
        )
        return Outcome(entry, tuple(feedback.shown))

    def _explain(self, error: Exception) -> str:
        text = str(error) if isinstance(error, RrxError) else f"{type(error).__name__}: {error}"
        named = f"/{paths.stem(self.entry.scene)}" in text
        return redact(text if named else f"{self.entry.scene}: {text}")

    def ended(self, status: str, **facts: Any) -> Entry:
        """The entry after an attempt. Nothing counts if the scene has changed meanwhile."""
        try:
            unchanged = fingerprint(self.found.files)[0] == self.entry.fingerprint
        except RrxError:
            unchanged = False
        if not unchanged:
            published = self.entry.published or status == DONE
            note = ["it changed while it was read, and is left for the next run"]
            return replace(self.entry, status=WAITING, published=published, warnings=note)
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        return replace(self.entry, status=status, finished=now, **facts)


def _status_of(error: Exception) -> str:
    if isinstance(error, EmptySceneError):
        return EMPTY
    if isinstance(error, InputError | UsageError):
        return FAILED
    return RETRY if isinstance(error, RrxError | OSError | MemoryError) else FAILED
