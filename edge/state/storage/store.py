"""The SQLite file that holds the daemon's state."""

import contextlib
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import quote

from msgspec.structs import replace

from edge.common.atomic import replace_durably
from edge.intake.ageing.units import Unit
from edge.life.fold import Keyframe
from edge.life.judge import Judge
from edge.life.record import Page, Record
from edge.state.storage import schema
from edge.state.storage.journal import Commit
from edge.state.storage.notes import Notes
from edge.state.storage.schema import DamagedStateError, sealed, unsealed

MAX_EVENTS = 10_000
LAST_ENTRY = "last_entry"  # a note of the logbook's last id, so that none is used twice
JUDGED_SINCE = "judged_since"  # a note of when a state from an older release began to keep marks of alarms
LOG_PAGES = 40_000  # in SQLite's write-ahead log, before they are copied to the file

T = TypeVar("T")


class StoredAsset(NamedTuple):
    id: int
    name: str
    topic: str  # or a sign that it has none: see registry.py
    stream_key: int  # see `Stream.key`
    unit: Unit | None  # see `Stream.unit`; format 1 kept none
    judge: Judge


class Checkpoint(NamedTuple):
    asset_id: int
    seq: int  # of the last commit whose readings are in the asset's pages
    keyframe: Keyframe
    is_behind: bool = False  # the pages have readings that the keyframe lacks


class StoredEvent(NamedTuple):
    id: int
    body: bytes  # as it is published


class Store:
    """Reads and writes the tables. Every write can be repeated safely.

    Methods raise sqlite3.OperationalError if the disk fails, and DamagedStateError if a row is damaged.
    """

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=1.0, isolation_level=None)
        self.notes = Notes(self._db)
        self._known_layouts: dict[int, bytes] | None = None
        self.is_ahead = False  # of its last copy
        try:
            verdict = self._db.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise DamagedStateError(" ".join(verdict.split()))
            version = schema.format_of(self._db)
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;"
                # To spare the disk: the log is copied back seldom, and pruned pages are not written as zeros.
                f"PRAGMA wal_autocheckpoint = {LOG_PAGES}; PRAGMA journal_size_limit = 50000000;"
                "PRAGMA secure_delete = OFF;"
                # SQLite opens a read-only file without complaint: find out now.
                "BEGIN IMMEDIATE; DELETE FROM notes WHERE 0; ROLLBACK;"
            )
            self.seq: int = self._db.execute("SELECT coalesce(max(seq), 0) FROM journal").fetchone()[0]
            if version < schema.FORMAT:
                from edge.state.storage.upgrade import upgrade  # not at the top: it is needed but once

                with self.transaction():
                    upgrade(self, self._db, version)
                self._db.execute("PRAGMA wal_checkpoint")  # puts the new format into the file's own header
        except BaseException:
            self._db.close()
            raise

    @staticmethod
    def create(path: Path) -> None:
        """Make an empty state file, unsynced."""
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
            # A commit rewrites a few whole pages of the file, however little it adds, so they are small.
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA page_size = 1024;")
            for version in range(1, schema.FORMAT + 1):
                schema.add_tables(db, version)

    def close(self) -> None:
        self._db.close()

    def assets(self) -> Iterator[StoredAsset]:
        for *beside, rest in self._db.execute("SELECT id, name, topic, scale FROM assets ORDER BY id"):
            yield StoredAsset._make((*beside, *unsealed(rest, tuple[int, Unit | None, Judge], tuple(beside))))

    def checkpoint(self, asset_id: int) -> Checkpoint:
        """Return an asset's checkpoint. Every asset has one."""
        query = "SELECT layout, state FROM checkpoints WHERE asset = ?"
        layout_id, row = self._db.execute(query, [asset_id]).fetchone() or (0, None)
        if (layout := self.layouts().get(layout_id)) is None:
            raise DamagedStateError(f"asset {asset_id} has no checkpoint")
        seq, keyframe, is_behind = unsealed(row, tuple[int, Keyframe, bool], beside=(asset_id, layout_id))
        return Checkpoint(asset_id, seq, replace(keyframe, layout=layout), is_behind)

    def pages(self, asset_id: int) -> list[Record]:
        """Return the parts of an asset's record, up to its checkpoint."""
        rows = self._db.execute("SELECT size, page FROM records WHERE asset = ? ORDER BY id", [asset_id])
        return [unsealed(page, Page, beside=(asset_id, size)).record() for size, page in rows]

    def page_sizes(self, asset_id: int) -> list[int]:
        return [size for (size,) in self._db.execute("SELECT size FROM records WHERE asset = ?", [asset_id])]

    def journal(self, after: int = 0) -> Iterator[tuple[int, Commit]]:
        """Yield each commit after the given one, with its number."""
        query = "SELECT seq, readings, entry FROM journal WHERE seq > ? ORDER BY seq"
        for seq, readings, row in self._db.execute(query, [after]):
            yield seq, unsealed(row, Commit, beside=(seq, readings))

    def seq_before_last(self, readings: int) -> int:
        """Return the commit after which the journal holds at least the last so many readings."""
        query = "SELECT seq, readings FROM journal ORDER BY seq DESC"
        with contextlib.closing(self._db.execute(query)) as entries:
            for seq, count in entries:
                readings -= max(count, 1)
                if readings <= 0:
                    return int(seq) - 1
        return 0

    def events(self, after: int) -> list[StoredEvent]:
        query = "SELECT id, body FROM events WHERE id > ? ORDER BY id"
        return [
            StoredEvent(id=event_id, body=unsealed(row, bytes, beside=(event_id,)))
            for event_id, row in self._db.execute(query, [after])
        ]

    def event(self, event_id: int) -> bytes | None:
        """Return an event's body, if it is still kept."""
        row = self._db.execute("SELECT body FROM events WHERE id = ?", [event_id]).fetchone()
        return unsealed(row[0], bytes, beside=(event_id,)) if row else None

    def last_event_id(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0])

    def tracks(self, kind: type[T]) -> Iterator[tuple[int, T]]:
        """Yield each asset's id with its track."""
        for asset_id, row in self._db.execute("SELECT asset, track FROM tracks"):
            yield asset_id, unsealed(row, kind, beside=(asset_id,))

    def life_ids(self, name: str | None = None) -> list[int]:
        """Return the ids of one asset's archived lives or of all, oldest first."""
        where, values = ("", []) if name is None else ("WHERE name = ?", [name])
        rows = self._db.execute(f"SELECT id FROM lives {where} ORDER BY id", values)
        return [life_id for (life_id,) in rows]

    def names_with_lives(self) -> list[str]:
        """Return the names that have an archived life, the one that ended last first."""
        return [
            name for (name,) in self._db.execute("SELECT name FROM lives GROUP BY name ORDER BY max(id) DESC")
        ]

    def life(self, life_id: int, kind: type[T]) -> T | None:
        """Return an archived life, or None if it has been deleted."""
        row = self._db.execute("SELECT name, life FROM lives WHERE id = ?", [life_id]).fetchone()
        if row is None:
            return None
        return unsealed(row[1], kind, beside=row[:1])

    def entries(self, name: str, kind: type[T]) -> Iterator[tuple[int, T]]:
        """Yield an asset's entries in the logbook, each with its id, oldest first."""
        query = "SELECT id, is_alarm, entry FROM logbook WHERE name = ? ORDER BY id"
        for entry_id, is_alarm, row in self._db.execute(query, [name]):
            yield entry_id, unsealed(row, kind, beside=(entry_id, name, is_alarm))

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written in the block is on the disk when it ends, with the notes, or none of it."""
        seq = self.seq
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            if not self.is_ahead:  # for `compare_with`, should we be killed before the next copy
                self.notes.put("edition", os.urandom(8))
            self.notes.write()
            self._db.execute("COMMIT")
            self.notes.unsaved.clear()
            self.is_ahead = True
        except BaseException:
            self.seq, self._known_layouts = seq, None
            self._db.rollback()
            raise

    def append(self, commit: Commit, readings: int) -> None:
        """Add a commit that holds so many readings to the journal."""
        self.seq += 1
        row = sealed(commit, beside=(self.seq, readings))
        self._db.execute("REPLACE INTO journal (seq, readings, entry) VALUES (?, ?, ?)", row)

    def prune_journal(self, up_to: int) -> None:
        """Delete these commits, and any layout that nothing has."""
        self._db.execute("DELETE FROM journal WHERE seq <= ?", [up_to])
        if len(self.layouts()) > 1:
            self._db.execute("DELETE FROM layouts WHERE id NOT IN (SELECT layout FROM checkpoints)")
            self._known_layouts = None

    def add_page(self, asset_id: int, part: Record) -> None:
        if part.size:
            row = sealed(part.page(), beside=(asset_id, part.size))
            self._db.execute("INSERT INTO records (asset, size, page) VALUES (?, ?, ?)", row)

    def save_record(self, asset_id: int, record: Record) -> None:
        """Put a whole record in the place of an asset's pages."""
        self._db.execute("DELETE FROM records WHERE asset = ?", [asset_id])
        self.add_page(asset_id, record)

    def save_assets(self, assets: Iterable[StoredAsset]) -> None:
        rows = (sealed(asset[3:], beside=asset[:3]) for asset in assets)
        self._db.executemany("REPLACE INTO assets (id, name, topic, scale) VALUES (?, ?, ?, ?)", rows)

    def save_checkpoints(self, checkpoints: Iterable[Checkpoint]) -> None:
        layout_ids = {layout: layout_id for layout_id, layout in self.layouts().items()}
        for asset_id, seq, keyframe, is_behind in checkpoints:
            if (layout_id := layout_ids.get(keyframe.layout)) is None:
                layout_id = layout_ids[keyframe.layout] = max(layout_ids.values(), default=0) + 1
                row = sealed(keyframe.layout, beside=(layout_id,))
                self._db.execute("INSERT INTO layouts (id, layout) VALUES (?, ?)", row)
                self._known_layouts = None
            row = sealed((seq, replace(keyframe, layout=b""), is_behind), beside=(asset_id, layout_id))
            self._db.execute("REPLACE INTO checkpoints (asset, layout, state) VALUES (?, ?, ?)", row)

    def save_events(self, events: Iterable[StoredEvent]) -> None:
        """Add events, and delete all but the last `MAX_EVENTS`."""
        rows = (sealed(event.body, beside=(event.id,)) for event in events)
        self._db.executemany("REPLACE INTO events (id, body) VALUES (?, ?)", rows)
        self._db.execute("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", [MAX_EVENTS])

    def save_tracks(self, tracks: Iterable[tuple[int, object]]) -> None:
        rows = (sealed(track, beside=(asset_id,)) for asset_id, track in tracks)
        self._db.executemany("REPLACE INTO tracks (asset, track) VALUES (?, ?)", rows)

    def save_life(self, name: str, life: object) -> None:
        self._db.execute("INSERT INTO lives (name, life) VALUES (?, ?)", sealed(life, beside=(name,)))

    def delete_life(self, life_id: int) -> None:
        self._db.execute("DELETE FROM lives WHERE id = ?", [life_id])

    def save_entry(self, entry_id: int, name: str, is_alarm: bool, entry: object) -> None:
        row = sealed(entry, beside=(entry_id, name, int(is_alarm)))
        self._db.execute("REPLACE INTO logbook (id, name, is_alarm, entry) VALUES (?, ?, ?, ?)", row)

    def delete_entry(self, entry_id: int) -> None:
        self._db.execute("DELETE FROM logbook WHERE id = ?", [entry_id])

    def prune_entries(self, name: str, alarms: int) -> None:
        """Delete all but an asset's last so many alarms from the logbook."""
        older = "SELECT id FROM logbook WHERE name = ? AND is_alarm ORDER BY id DESC LIMIT -1 OFFSET ?"
        self._db.execute(f"DELETE FROM logbook WHERE id IN ({older})", [name, alarms])

    def copy_to(self, path: Path, deadline: float) -> None:
        """Replace `path` with a compact copy of the state, unless that would take past `deadline`."""
        draft = path.with_suffix(".draft")
        self._db.set_progress_handler(lambda: time.monotonic() > deadline, 1000)
        try:
            draft.unlink(missing_ok=True)
            self._db.execute("VACUUM INTO ?", [str(draft)])
            replace_durably(draft, path)
            self.is_ahead = False
        finally:
            self._db.set_progress_handler(None, 0)
            draft.unlink(missing_ok=True)

    def compare_with(self, copy: Path) -> None:
        """Find out whether the state `is_ahead` of a copy from an earlier run."""
        query = "SELECT value FROM notes WHERE key = 'edition'"
        path = quote(bytes(copy.resolve()))  # `as_uri` loads OpenSSL from Python 3.14 on, which costs 5 MB
        uri, edition = f"file://{path}?mode=ro&immutable=1", self._db.execute(query).fetchone()
        try:
            with contextlib.closing(sqlite3.connect(uri, uri=True)) as db:
                self.is_ahead = db.execute(query).fetchone() != edition
        except (sqlite3.Error, UnicodeDecodeError):  # it is missing or damaged
            self.is_ahead = True

    def layouts(self) -> dict[int, bytes]:
        if self._known_layouts is None:
            rows = self._db.execute("SELECT id, layout FROM layouts")
            self._known_layouts = {each: unsealed(row, bytes, beside=(each,)) for each, row in rows}
        return self._known_layouts
