"""What a batch remembers about one scene."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rrx_cli.workflows.batch.found import short_digest

PENDING, WAITING, RETRY = "pending", "waiting", "retry"
DONE, EMPTY, BASELINE, FAILED = "done", "empty", "baseline", "failed"
FINISHED = (DONE, EMPTY, BASELINE, FAILED)

# Where this version of the input stands with --on-findings.
UNDECIDED = "undecided"
"""It has no result yet, so findings in it will be news."""
QUIET = "quiet"
"""Its result has no findings."""
OWED, SENT = "owed", "sent"
WAIVED = "waived"
"""It had findings without the flag, or only under new settings."""


@dataclass(frozen=True)
class Placement:
    """When and where a scene was taken, and how to open it when it is an earlier date."""

    acquired: str
    """In ISO 8601 and UTC."""
    circle: list[float] | None = None
    """The longitude, latitude and radius, in degrees, of a circle around the scene."""
    typed: list[str] = field(default_factory=list)
    """Empty for a remote scene, whose address may hold a token."""
    files: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Date:
    """One version of another scene."""

    scene: str
    acquired: str
    fingerprint: str

    @property
    def version(self) -> str:
        return short_digest(self.scene + self.fingerprint)


@dataclass(frozen=True)
class History:
    """The dates that a scene was compared with, newest first."""

    confirming: list[Date] = field(default_factory=list)
    earlier: list[Date] = field(default_factory=list)
    usable: dict[str, bool] = field(default_factory=dict)
    """For each version that was looked at, whether it is valid on enough of the scene."""
    reference: str | None = None
    """The SCENE of --since SCENE, which takes the place of `earlier`."""

    @property
    def dates(self) -> list[Date]:
        return self.confirming + self.earlier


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
    """Whether any run has put results under this name and suffix."""
    finished: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    threshold: float | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    suffix: str = ""
    """What follows `name` in the names of the results."""
    published_otherwise: bool = False
    """`published` for the other suffix, in a folder that is used with and without --since."""
    acquired: str | None = None
    """In ISO 8601 and UTC, as far as a STAC Item or the report states it."""
    results_are_current: bool = False
    """Whether the published results come from this version of the input."""
    report_written: int = 0
    """The report's modification time in ns, when `counts` and `threshold` were taken from it."""
    masked_out: bool = False
    """Whether it is empty only because of --area or --exclude."""
    alert: str = UNDECIDED
    workers_lost: int = 0
    """The number of runs in which Dask workers died on it."""
    from_version_1: bool = False
    """Whether it stands as version 1 of the record left it, which knew less about a scene."""
    placement: Placement | None = None
    history: History | None = None

    @property
    def result_name(self) -> str:
        return self.name + self.suffix

    def without_outcome(self, status: str = PENDING) -> Entry:
        blank: dict[str, Any] = {"counts": {}, "threshold": None, "warnings": [], "error": ""}
        return replace(self, status=status, finished="", masked_out=False, **blank)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Entry:
        values = dict(record)
        if placement := values.get("placement"):
            values["placement"] = Placement(**placement)
        if history := values.get("history"):
            dates = {key: [Date(**d) for d in history[key]] for key in ("confirming", "earlier")}
            values["history"] = History(**history | dates)
        entry = cls(**values)
        return entry if "alert" in record else _from_version_1(entry)


def _from_version_1(entry: Entry) -> Entry:
    is_old_news = entry.published or entry.status == EMPTY
    return replace(
        entry,
        results_are_current=entry.status == DONE,
        alert=WAIVED if is_old_news else UNDECIDED,
        from_version_1=True,
    )
