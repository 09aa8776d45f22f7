"""A site's record: one SQLite file, from which the exports are written.

Every transaction is short, so that a reviewer can decide while a watch runs. A run never writes to
the decision of an event that has an id.
"""

from __future__ import annotations

import io
import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rrx_cli.changes.paired_scene import Shift
from rrx_cli.errors import InputError, UsageError
from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Window
from rrx_cli.scene.resample import read_padded
from rrx_cli.scene.source import Array
from rrx_cli.watching.area import Area, Parcel
from rrx_cli.watching.events import ACCEPTED, PART, REJECTED, SIGHTING, Event, Onset, Place
from rrx_cli.watching.flags import FlagBlock
from rrx_cli.watching.passes import Pass
from rrx_cli.watching.pixels import STRIDE, Pixels
from rrx_cli.watching.site import Site
from rrx_cli.watching.tiles import StoreError, Tile

FORMAT_VERSION = 1
HOME = ".rrx-watch"
_FILE = "record.sqlite"
_APPLICATION_ID = int.from_bytes(b"rrxw")
_WAIT_SECONDS = 120

# Times are ISO 8601 in UTC. Windows are in the pixels of the site's grid.
_SCHEMA = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE inputs (
    file TEXT, key TEXT, name TEXT, fingerprint TEXT, acquired TEXT, status TEXT, message TEXT,
    PRIMARY KEY (file, key));
CREATE TABLE passes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, acquired TEXT, tiles TEXT, scored INT, flagged INT,
    tracked INT, thinned INT, shift TEXT, seen REAL, compared INT);
CREATE TABLE flags (
    pass INT, row INT, col INT, height INT, width INT, seen BLOB, high BLOB, scores BLOB);
CREATE INDEX flags_by_pass ON flags (pass);
CREATE TABLE crops (pass INT, row INT, col INT, height INT, width INT, npy BLOB);
CREATE INDEX crops_by_pass ON crops (pass);
CREATE TABLE onsets (pass INT, pixels BLOB, onset TEXT, PRIMARY KEY (pass, pixels));
CREATE TABLE areas (name TEXT, pixels BLOB);
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, last_seen TEXT, listed INT, told_pixels INT, owed INT,
    decision TEXT, note TEXT, decided TEXT, fields TEXT, onset TEXT, sightings BLOB, parts BLOB);
CREATE TABLE outlines (event INTEGER PRIMARY KEY, geojson TEXT);
CREATE INDEX events_by_time ON events (last_seen);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# Some records of this format version lack the table, and only a run needs it.
_EARLIER_VERSIONS = """
CREATE TABLE IF NOT EXISTS earlier_versions (
    event INT, onset TEXT, sightings BLOB, parts BLOB, UNIQUE (event, onset, parts))
"""


@frozen
class RecordedInput:
    """What became of one scene. A file of many dates has one for each."""

    file: str
    """The key of what discovery found."""
    key: str
    name: str
    fingerprint: str
    acquired: datetime | None
    status: str
    message: str = ""


@dataclass
class Facts:
    """What a run has to know of the runs before it."""

    rule: list[Any] = field(default_factory=list)
    """The threshold, least area and area by which the stored events were made."""
    fixed: dict[str, Any] = field(default_factory=dict)
    """The options that the site was founded with, and that cannot change."""
    had_area: bool = False
    tracked_to: float | None = None
    """The time of the newest pass that the stored events have ever taken in."""
    pruned_at: float | None = None
    """The time of the newest pass after which the method's history was pruned."""
    printed_to: int = 0
    """The highest id that a run has printed as new."""
    limits: list[str] = field(default_factory=list)
    parcels_seen: dict[str, str] = field(default_factory=dict)
    """For each parcel, the last day on which half of it was in view; empty if there was none."""


def is_watch(folder: Path) -> bool:
    """Tells whether a folder holds the record of a site."""
    return (folder / HOME / _FILE).is_file()


class Record:
    """Use one in each thread."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._db = folder, connection
        self.home = folder / HOME
        self.tile_folder = self.home / "tiles"

    @classmethod
    @contextmanager
    def open(cls, folder: Path, create: bool = False) -> Iterator[Record]:
        """Opens a site's record. Without one, and without `create`, it is empty and in memory."""
        path = folder / HOME / _FILE
        address = path if create or path.is_file() else ":memory:"
        try:
            connection = sqlite3.connect(address, _WAIT_SECONDS, isolation_level=None)
            with closing(connection):
                connection.row_factory = sqlite3.Row
                _prepare(connection, path)
                if create:
                    connection.execute(_EARLIER_VERSIONS)
                yield cls(folder, connection)
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise
        except sqlite3.DatabaseError as error:
            raise StoreError(f"cannot use the record {path}: {error}") from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Makes all the changes within it, or none. It may lie within another."""
        if self._db.in_transaction:
            yield
            return
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    # The site

    @cached_property
    def site(self) -> Site | None:
        """None until a scene has been read."""
        stored = self._fact("site")
        return Site.from_json(stored) if stored else None

    @cached_property
    def facts(self) -> Facts:
        """Change them in place, and then call `save_facts`."""
        return Facts(**self._fact("run") or {})

    def save_site(self, site: Site) -> None:
        """Stores the site."""
        self._save_fact("site", site.to_json())
        self.site = site

    def save_facts(self) -> None:
        """Stores `facts`, if they have changed."""
        if (facts := asdict(self.facts)) != self._fact("run"):
            self._save_fact("run", facts)

    def limits(self) -> list[str]:
        """Gives sentences on what the site is too young or small to show, and on unseen parcels."""
        return self.facts.limits

    def _fact(self, name: str) -> Any:
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return row and json.loads(row["value"])

    def _save_fact(self, name: str, value: object) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", [name, json.dumps(value)])

    def area(self) -> Pixels:
        """Gives the pixels that are watched."""
        row = self._db.execute("SELECT pixels FROM areas WHERE name IS NULL").fetchone()
        return Pixels.from_bytes(row["pixels"]) if row else Pixels()

    def parcels(self) -> list[Parcel]:
        """Gives the named parts of the area."""
        rows = self._db.execute("SELECT * FROM areas WHERE name IS NOT NULL")
        return [Parcel(row["name"], Pixels.from_bytes(row["pixels"])) for row in rows]

    def save_area(self, area: Area) -> None:
        """Replaces the watched pixels and the parcels."""
        self._db.execute("DELETE FROM areas")
        rows = [(None, area.pixels.to_bytes())]
        parcels = [(parcel.name, parcel.pixels.to_bytes()) for parcel in area.parcels]
        self._db.executemany("INSERT INTO areas VALUES (?, ?)", [*rows, *parcels])

    def move_everything(self, rows: int, cols: int) -> None:
        """Follows a grid that has grown by this much at its top and left."""
        for table in "flags", "crops":
            self._db.execute(f"UPDATE {table} SET row = row + ?, col = col + ?", [rows, cols])
        for table in "onsets", "areas":
            for row in self._db.execute(f"SELECT rowid, pixels FROM {table}").fetchall():
                pixels = Pixels.from_bytes(row["pixels"]).shifted(rows, cols).to_bytes()
                update = f"UPDATE OR REPLACE {table} SET pixels = ? WHERE rowid = ?"
                self._db.execute(update, [pixels, row["rowid"]])
        for row in self._db.execute("SELECT rowid, parts FROM earlier_versions").fetchall():
            parts = _shifted(np.frombuffer(row["parts"], PART), rows, cols).tobytes()
            update = "UPDATE OR REPLACE earlier_versions SET parts = ? WHERE rowid = ?"
            self._db.execute(update, [parts, row["rowid"]])
        for event in list(self._events("1")):
            assert event.place
            event.parts = _shifted(event.parts, rows, cols)
            place = event.place
            event.place = place._replace(row=place.row + rows, col=place.col + cols)
            self.save_event(event)

    # Inputs

    def inputs(self) -> list[RecordedInput]:
        """Gives every scene that a run has been offered."""
        return [
            RecordedInput(
                file=json.loads(row["file"]),
                key=json.loads(row["key"]),
                name=json.loads(row["name"]),
                fingerprint=row["fingerprint"],
                acquired=_time(row["acquired"]),
                status=row["status"],
                message=json.loads(row["message"]),
            )
            for row in self._db.execute("SELECT * FROM inputs")
        ]

    def save_inputs(self, inputs: Iterable[RecordedInput]) -> None:
        """Stores these, each in place of the one with its file and key."""
        for each in inputs:
            # As JSON, since a file's name need not be valid Unicode.
            file, key, name, message = map(
                json.dumps, (each.file, each.key, each.name, each.message)
            )
            values = file, key, name, each.fingerprint, _text(each.acquired), each.status, message
            self._db.execute("REPLACE INTO inputs VALUES (?, ?, ?, ?, ?, ?, ?)", values)

    def forget_input(self, file: str) -> None:
        """Forgets what became of a file's scenes. Their tiles stay."""
        self._db.execute("DELETE FROM inputs WHERE file = ?", [json.dumps(file)])

    # Passes

    def passes(self) -> list[Pass]:
        """Gives all the passes, the oldest first."""
        return [_pass_of(row) for row in self._db.execute("SELECT * FROM passes ORDER BY acquired")]

    def save_pass(self, each: Pass) -> None:
        """Stores a pass, and gives it an id if it has none."""
        tiles = json.dumps([vars(tile) for tile in each.tiles], default=_text)
        steps = each.scored, each.flagged, each.tracked, each.thinned
        results = json.dumps(each.shift), each.seen, each.compared
        values = each.id or None, _text(each.acquired), tiles, *steps, *results
        cursor = self._db.execute(f"REPLACE INTO passes VALUES ({_marks(values)})", values)
        each.id = cursor.lastrowid or 0

    def flags(self, each: Pass) -> Iterator[FlagBlock]:
        """Gives what is kept of a pass's scores."""
        for row in self._db.execute("SELECT * FROM flags WHERE pass = ?", [each.id]).fetchall():
            yield FlagBlock(_window(row), row["seen"], row["high"], row["scores"])

    def save_flags(self, each: Pass, blocks: Sequence[FlagBlock]) -> None:
        """Replaces a pass's scores, and forgets what was concluded from the old ones."""
        self._db.execute("DELETE FROM flags WHERE pass = ?", [each.id])
        self._db.execute("DELETE FROM onsets WHERE pass = ?", [each.id])
        rows = [(each.id, *b.window, b.seen_bits, b.high_bits, b.high_scores) for b in blocks]
        self._db.executemany("INSERT INTO flags VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def onsets(self, each: Pass) -> list[tuple[Pixels, Onset]]:
        """Gives the pixels that have been dated from a pass, with their dates."""
        rows = self._db.execute("SELECT * FROM onsets WHERE pass = ?", [each.id])
        return [(Pixels.from_bytes(row["pixels"]), _onset_of(row["onset"])) for row in rows]

    def save_onsets(self, each: Pass, onsets: Iterable[tuple[Pixels, Onset]]) -> None:
        """Keeps dates for when the passes that told them are pruned."""
        rows = [(each.id, pixels.to_bytes(), _onset_text(onset)) for pixels, onset in onsets]
        self._db.executemany("REPLACE INTO onsets VALUES (?, ?, ?)", rows)

    def save_crops(self, each: Pass, crops: Iterable[tuple[Window, Array]]) -> None:
        """Replaces what is kept of a pass that is pruned."""
        self._db.execute("DELETE FROM crops WHERE pass = ?", [each.id])
        for window, values in crops:
            np.save(file := io.BytesIO(), values)
            row = each.id, *window, file.getvalue()
            self._db.execute("INSERT INTO crops VALUES (?, ?, ?, ?, ?, ?)", row)

    def values(self, each: Pass, window: Window) -> Array:
        """Gives a pass's (bands, rows, columns) as float32, with NaN where masked or not kept."""
        assert self.site
        bands = range(len(self.site.bands))
        if each.has_content and each.whole:
            return read_padded(each.image(self.site.grid, self.tile_folder), window, bands)
        out = np.full((len(bands), window.height, window.width), np.nan, np.float32)
        for row in self._overlapping("crops", each, window):
            crop, part = np.load(io.BytesIO(row["npy"])), _window(row).clipped(window)
            out[:, *part.within(window)] = crop[:, *part.within(_window(row))]
        return out

    def seen(self, each: Pass, window: Window) -> Array:
        """Tells for each pixel of a window whether a pass had it in view."""
        out = np.zeros((window.height, window.width), bool)
        for row in self._overlapping("flags", each, window):
            block = FlagBlock(_window(row), row["seen"], row["high"], row["scores"])
            part = block.window.clipped(window)
            out[part.within(window)] = block.seen()[part.within(block.window)]
        return out

    def _overlapping(self, table: str, each: Pass, window: Window) -> list[sqlite3.Row]:
        overlaps = "row + height > ? AND row < ? AND col + width > ? AND col < ?"
        limits = map(int, (*window.ranges[0], *window.ranges[1]))
        query = f"SELECT * FROM {table} WHERE pass = ? AND {overlaps}"
        return self._db.execute(query, [each.id, *limits]).fetchall()

    # Events

    def events(self) -> list[Event]:
        """Gives the site's events, in order of id."""
        return list(self.each_event())

    def each_event(self, after_id: int = 0) -> Iterator[Event]:
        """Goes through the site's events without holding them all."""
        return self._events("listed AND id > ?", after_id)

    def event_count(self) -> int:
        """Tells how many events the site has."""
        return int(self._db.execute("SELECT count(*) FROM events WHERE listed").fetchone()[0])

    def event(self, id: int) -> Event | None:
        """Gives one event as it stands now, listed or not."""
        return next(iter(list(self._events("id = ?", id))), None)

    def events_seen_since(self, moment: datetime) -> list[Event]:
        """Gives the events, listed or not, that were last flagged at this time or later."""
        return list(self._events("last_seen >= ?", _text(moment)))

    def owed_events(self) -> list[Event]:
        """Gives the events that an alert has yet to tell of."""
        return list(self._events("listed AND owed"))

    def _events(self, condition: str, *values: object) -> Iterator[Event]:
        query = f"SELECT * FROM events WHERE {condition} ORDER BY id"
        return map(_event_of, self._db.execute(query, values))

    def save_event(self, event: Event) -> None:
        """Stores an event, and gives it an id if it has none."""
        columns = {
            "last_seen": _text(event.last_seen),
            "listed": event.listed,
            "told_pixels": event.told_pixels,
            "owed": event.owed,
            "fields": json.dumps(event.measurements()),
            "onset": _onset_text(event.onset),
            "sightings": event.sightings.tobytes(),
            "parts": event.parts.tobytes(),
        }
        if event.id:
            changes = ", ".join(f"{name} = ?" for name in columns)
            update = f"UPDATE events SET {changes} WHERE id = ?"
            self._db.execute(update, [*columns.values(), event.id])
            return
        columns |= {"decision": event.decision, "note": event.note, "decided": event.decided}
        insert = f"INSERT INTO events ({', '.join(columns)}) VALUES ({_marks(columns)})"
        event.id = self._db.execute(insert, list(columns.values())).lastrowid or 0

    def save_earlier_version(self, event: Event) -> None:
        """Remembers an event's dates and pixels, before others are stored under its id."""
        onset = _onset_text(event.onset)
        values = event.id, onset, event.sightings.tobytes(), event.parts.tobytes()
        self._db.execute("REPLACE INTO earlier_versions VALUES (?, ?, ?, ?)", values)

    def earlier_versions(self, event: Event) -> list[Event]:
        """Gives the event with each of the dates and pixels that it once had."""
        rows = self._db.execute("SELECT * FROM earlier_versions WHERE event = ?", [event.id])
        return [replace(event, **_course_of(row)) for row in rows]

    def save_outline(self, event: Event, geometry: dict[str, Any] | None) -> None:
        """Stores an event's outline in GeoJSON."""
        self._db.execute("REPLACE INTO outlines VALUES (?, ?)", [event.id, json.dumps(geometry)])

    def exported_events(self) -> Iterator[tuple[dict[str, Any], str]]:
        """Gives each event's properties, and its outline as JSON. It is quick for very many."""
        columns = "id, fields, decision, note, geojson"
        query = f"SELECT {columns} FROM events JOIN outlines ON event = id WHERE listed ORDER BY id"
        for id, fields, decision, note, geojson in self._db.execute(query):
            yield {"id": id, **json.loads(fields), "decision": decision, "note": note}, geojson

    def decide(
        self, id: int, decision: str | None, note: str | None, decided: str | None = None
    ) -> None:
        """Stores a reviewer's decision and note on an event. `decided` is when, or else now."""
        if decision not in (ACCEPTED, REJECTED, None):
            raise UsageError(f"a decision is '{ACCEPTED}' or '{REJECTED}', not {decision!r}")
        text = note.encode(errors="replace").decode() if note else None
        values = decision, text, decided or _text(datetime.now(UTC)), id
        update = "UPDATE events SET decision = ?, note = ?, decided = ? WHERE id = ?"
        if not self._db.execute(update, values).rowcount:
            raise InputError(f"{self.folder} has no event {id}")


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    def stated(name: str) -> int:
        return int(connection.execute(f"PRAGMA {name}").fetchone()[0])

    if not stated("schema_version"):
        connection.executescript(_SCHEMA)
    if stated("application_id") != _APPLICATION_ID:
        raise InputError(f"{path} is not the record of a watch")
    if (version := stated("user_version")) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this rrx reads up to {FORMAT_VERSION}; "
            "upgrade rrx"
        )


def _marks(values: Iterable[object]) -> str:
    return ", ".join("?" for _ in values)


def _text(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="seconds") if moment else None


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None


def _window(row: sqlite3.Row) -> Window:
    return Window(row["row"], row["col"], row["height"], row["width"])


def _onset_text(onset: Onset) -> str:
    return json.dumps([_text(onset.last_absent), _text(onset.first_seen), onset.deviations])


def _onset_of(text: str) -> Onset:
    last_absent, first_seen, deviations = json.loads(text)
    return Onset(_time(last_absent), datetime.fromisoformat(first_seen), tuple(deviations))


def _tile_of(stored: dict[str, Any]) -> Tile:
    for name in "scales", "offsets", "gains":
        stored[name] = tuple(stored[name])
    stored["window"], stored["acquired"] = Window(*stored["window"]), _time(stored["acquired"])
    return Tile(**stored)


def _pass_of(row: sqlite3.Row) -> Pass:
    steps = ("scored", "flagged", "tracked", "thinned", "compared")
    return Pass(
        acquired=datetime.fromisoformat(row["acquired"]),
        id=row["id"],
        tiles=[_tile_of(tile) for tile in json.loads(row["tiles"])],
        shift=Shift(*json.loads(row["shift"])),
        seen=row["seen"],
        **{name: bool(row[name]) for name in steps},
    )


def _shifted(parts: Array, rows: int, cols: int) -> Array:
    parts = parts.copy()
    parts["start"] += rows * STRIDE + cols
    parts["stop"] += rows * STRIDE + cols
    return parts


def _course_of(row: sqlite3.Row) -> dict[str, Any]:
    """An event's fields that say when it came, and what each pass flagged of it."""
    return {
        "onset": _onset_of(row["onset"]),
        "sightings": np.frombuffer(row["sightings"], SIGHTING),
        "parts": np.frombuffer(row["parts"], PART),
    }


def _event_of(row: sqlite3.Row) -> Event:
    measured = json.loads(row["fields"])
    return Event(
        **_course_of(row),
        change=measured["change"],
        place=Place(*(measured[name] for name in Place._fields)),
        owed=bool(row["owed"]),
        listed=bool(row["listed"]),
        **{name: row[name] for name in ("id", "told_pixels", "decision", "note", "decided")},
    )
