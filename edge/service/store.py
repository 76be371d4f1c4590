"""The SQLite file that holds the daemon's state."""

import contextlib
import sqlite3
import time
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from edge.atomic import replace_durably
from edge.ingest.ages import AgeScale
from edge.service.journal import Entry

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"RULm")
MAX_EVENTS = 10_000

_SCHEMA = f"""
PRAGMA page_size = 1024;  -- a commit rewrites a few whole pages, however little it adds
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
BEGIN;
CREATE TABLE assets (id INTEGER PRIMARY KEY, name TEXT NOT NULL, topic TEXT NOT NULL, scale BLOB NOT NULL);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, layout BLOB NOT NULL);
CREATE TABLE checkpoints (
    asset INTEGER PRIMARY KEY, seq INTEGER NOT NULL, last_age REAL NOT NULL,
    layout INTEGER NOT NULL, state BLOB NOT NULL
);
CREATE TABLE journal (seq INTEGER PRIMARY KEY, readings INTEGER NOT NULL, entry BLOB NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
COMMIT;
"""

T = TypeVar("T")


class DamagedStateError(Exception):
    """The file does not hold what was written to it."""


class AssetRecord(NamedTuple):
    id: int
    name: str
    topic: str
    scale: AgeScale


class Checkpoint(NamedTuple):
    asset: int
    seq: int  # of the last journal entry that `state` includes
    last_age: float
    layout: bytes
    state: bytes


class Store:
    """Methods raise sqlite3.OperationalError if the disk fails. Every write can be repeated safely."""

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=1.0, isolation_level=None)
        try:
            verdict = self._db.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise DamagedStateError(" ".join(verdict.split()))
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;"
                "PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 8000000;"
                # SQLite opens a read-only file without complaint: find out now.
                "BEGIN IMMEDIATE; DELETE FROM notes WHERE 0; ROLLBACK;"
            )
            self.seq: int = self._db.execute("SELECT coalesce(max(seq), 0) FROM journal").fetchone()[0]
        except BaseException:
            self._db.close()
            raise

    @staticmethod
    def create(path: Path) -> None:
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;" + _SCHEMA)

    def close(self) -> None:
        self._db.close()

    def assets(self) -> Iterator[AssetRecord]:
        for asset_id, name, topic, scale in self._db.execute("SELECT * FROM assets ORDER BY id"):
            yield AssetRecord(asset_id, name, topic, _unpack(scale, AgeScale))

    def checkpoints(self, asset_ids: Iterable[int]) -> Iterator[Checkpoint]:
        layouts = self._layouts()
        for asset_id in asset_ids:
            row = self._db.execute("SELECT * FROM checkpoints WHERE asset = ?", [asset_id]).fetchone()
            if row is None or row[3] not in layouts:
                raise DamagedStateError(f"asset {asset_id} has no checkpoint")
            yield Checkpoint(asset_id, row[1], row[2], layouts[row[3]], _unpack(row[4], bytes))

    def journal(self, after: int = 0) -> Iterator[tuple[int, Entry]]:
        for seq, entry in self._db.execute(
            "SELECT seq, entry FROM journal WHERE seq > ? ORDER BY 1", [after]
        ):
            yield seq, _unpack(entry, Entry)

    def seq_before_last(self, readings: int) -> int:
        """The journal after this entry holds at least the last so many readings."""
        query = "SELECT seq, readings FROM journal ORDER BY seq DESC"
        with contextlib.closing(self._db.execute(query)) as entries:
            for seq, count in entries:
                readings -= max(count, 1)
                if readings <= 0:
                    return int(seq) - 1
        return 0

    def events(self, after: int) -> list[tuple[int, bytes]]:
        return self._db.execute("SELECT id, body FROM events WHERE id > ? ORDER BY id", [after]).fetchall()

    def note(self, key: str, kind: Any, default: T) -> T:
        row = self._db.execute("SELECT value FROM notes WHERE key = ?", [key]).fetchone()
        return default if row is None else _unpack(row[0], kind)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written in the block is on the disk when it ends, or none of it."""
        seq = self.seq
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._db.execute("COMMIT")
        except BaseException:
            self.seq = seq
            self._db.rollback()
            raise

    def append(self, entry: Entry, readings: int) -> None:
        self.seq += 1
        self._db.execute("REPLACE INTO journal VALUES (?, ?, ?)", [self.seq, readings, _pack(entry)])

    def prune_journal(self, after: int, up_to: int) -> None:
        self._db.execute("DELETE FROM journal WHERE seq > ? AND seq <= ?", [after, up_to])
        self._db.execute("DELETE FROM layouts WHERE id NOT IN (SELECT layout FROM checkpoints)")

    def save_assets(self, records: Iterable[AssetRecord]) -> None:
        rows = ((asset_id, name, topic, _pack(scale)) for asset_id, name, topic, scale in records)
        self._db.executemany("REPLACE INTO assets VALUES (?, ?, ?, ?)", rows)

    def save_checkpoints(self, checkpoints: Iterable[Checkpoint]) -> None:
        layout_ids = {layout: layout_id for layout_id, layout in self._layouts().items()}
        for asset_id, seq, last_age, layout, state in checkpoints:
            if layout not in layout_ids:
                added = self._db.execute("INSERT INTO layouts VALUES (NULL, ?)", [_pack(layout)])
                layout_ids[layout] = added.lastrowid or 0
            row = [asset_id, seq, last_age, layout_ids[layout], _pack(state)]
            self._db.execute("REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)", row)

    def save_events(self, events: Collection[tuple[int, bytes]]) -> None:
        self._db.executemany("REPLACE INTO events VALUES (?, ?)", events)
        self._db.execute("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", [MAX_EVENTS])

    def save_note(self, key: str, value: object) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", [key, _pack(value)])

    def copy_to(self, path: Path, deadline: float) -> None:
        """Replace `path` with a compact copy of the state, unless that would take past `deadline`."""
        draft = path.with_suffix(".draft")
        self._db.set_progress_handler(lambda: time.monotonic() > deadline, 1000)
        try:
            draft.unlink(missing_ok=True)
            self._db.execute("VACUUM INTO ?", [str(draft)])
            replace_durably(draft, path)
        finally:
            self._db.set_progress_handler(None, 0)
            draft.unlink(missing_ok=True)

    def _layouts(self) -> dict[int, bytes]:
        return {key: _unpack(layout, bytes) for key, layout in self._db.execute("SELECT * FROM layouts")}


def _pack(value: object) -> bytes:
    """zlib's checksum also catches the damage inside a blob that SQLite cannot see."""
    return zlib.compress(msgspec.msgpack.encode(value), 1)


def _unpack(blob: bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(zlib.decompress(blob), type=kind)
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise DamagedStateError(str(error)) from None
