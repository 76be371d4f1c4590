"""Bringing a state file of an older format up to date, in one transaction. It needs no config.

Format 2 only added tables to format 1. Format 3 has a record where those had a ledger and copies for undo.
"""

import sqlite3
import time
from collections import defaultdict
from datetime import datetime
from typing import Any

import msgspec
import numpy as np

from edge.common.arrays import Floats
from edge.life import legacy
from edge.life.evidence import is_covered
from edge.life.legacy import ASSET, Batch, OldScale, Past
from edge.life.record import UNMETERED, Record
from edge.state.storage.schema import DamagedStateError, add_tables, sealed, unsealed
from edge.state.storage.store import JUDGED_SINCE, LAST_ENTRY, Checkpoint, Store, StoredAsset

_DROPPED_FROM_TRACKS = slice(13, 15)  # when the newest reading came, and its age

Tables = list[tuple[tuple[str, ...], Floats]]
Entries = dict[int, dict[str, Any]]


class _Commit(msgspec.Struct, array_like=True):
    batches: list[Batch]


class _BeforeImport(msgspec.Struct):
    scale: OldScale | None = None
    past: Past | None = None
    shift: float = 0.0  # how much older the import made its readings


class _Archived(msgspec.Struct):
    life: dict[str, Any]
    topic: str
    scale: OldScale
    layout: bytes
    state: bytes
    track: list[Any]
    past: Past | None = None
    ended_at: float | None = None


def upgrade(store: Store, db: sqlite3.Connection, version: int) -> None:
    if version == 1:
        add_tables(db, 2)
    db.execute("ALTER TABLE pages RENAME TO old_pages")
    add_tables(db, 3)
    _upgrade_assets(store, db)
    _upgrade_lives(store, db)
    store.save_tracks([(asset_id, _upgraded_track(track)) for asset_id, track in store.tracks(list[Any])])
    store.notes.put(LAST_ENTRY, db.execute("SELECT coalesce(max(id), 0) FROM logbook").fetchone()[0])
    store.notes.put(JUDGED_SINCE, time.time())
    db.execute("DROP TABLE old_pages")
    db.execute("DELETE FROM notes WHERE key LIKE 'before import %'")
    db.execute("DELETE FROM journal")
    store.seq = 0


def _upgrade_assets(store: Store, db: sqlite3.Connection) -> None:
    journal: defaultdict[int, list[tuple[int, tuple[str, ...], Floats]]] = defaultdict(list)
    for seq, readings, row in db.execute("SELECT seq, readings, entry FROM journal ORDER BY seq"):
        for batch in unsealed(row, _Commit, beside=(seq, readings)).batches:
            table = batch.table()
            table = table[np.argsort(table[:, ASSET], kind="stable")]
            for own in np.split(table, np.flatnonzero(np.diff(table[:, ASSET])) + 1) if len(table) else ():
                journal[int(own[0, ASSET])].append((seq, batch.columns, own))

    for asset_id, name, topic, row in db.execute("SELECT id, name, topic, scale FROM assets").fetchall():
        scale = unsealed(row, OldScale, beside=(asset_id, name, topic))
        stored = db.execute("SELECT layout, state FROM checkpoints WHERE asset = ?", [asset_id]).fetchone()
        seq, checkpoint = _old_checkpoint(store, asset_id, *(stored or (None, None)))
        past, query = None, "SELECT layout, readings, page FROM old_pages WHERE asset = ? ORDER BY id"
        for layout_id, readings, page in db.execute(query, [asset_id]).fetchall():
            if readings is None:
                past = past or _old_checkpoint(store, asset_id, layout_id, page)[1]
            elif past:
                past.batches.append(unsealed(page, Batch, beside=(asset_id, readings)))
        tail = [(columns, table) for each, columns, table in journal.pop(asset_id, ()) if each > seq]
        parts = legacy.parts_of(past or checkpoint, tail) if topic else []
        parts = _with_entries(parts, scale, name, len(store.life_ids(name)), store) if topic else []
        judge, parts, keyframe = legacy.life_of(scale, checkpoint, parts)
        store.save_assets([StoredAsset(asset_id, name, topic, scale.stream_key, scale.unit, judge)])
        store.save_checkpoints([Checkpoint(asset_id, 0, keyframe, is_behind=True)])
        for part in parts:
            store.add_page(asset_id, part)


def _old_checkpoint(store: Store, asset_id: int, layout_id: int, row: object) -> tuple[int, Past]:
    if (layout := store.layouts().get(layout_id)) is None:
        raise DamagedStateError(f"asset {asset_id} has no checkpoint")
    seq, _, dump = unsealed(row, tuple[int, float, bytes], beside=(asset_id, layout_id))
    return seq, Past(layout, dump)


def _upgrade_lives(store: Store, db: sqlite3.Connection) -> None:
    for life_id, name in db.execute("SELECT id, name FROM lives").fetchall():
        old = store.life(life_id, _Archived)
        assert old is not None
        last, ended = Past(old.layout, old.state), old.life["ended"]
        parts = legacy.parts_of(old.past or last)
        parts = _with_entries(parts, old.scale, name, store.life_ids(name).index(life_id), store)
        judge, parts, keyframe = legacy.life_of(old.scale, last, parts)
        archived = {
            "summary": old.life,
            "asset": StoredAsset(0, name, old.topic, old.scale.stream_key, old.scale.unit, judge),
            "pages": [part.page() for part in parts],
            "keyframe": keyframe,
            "track": _upgraded_track(old.track),
            "ended_at": old.ended_at or msgspec.convert(ended, datetime).timestamp(),
        }
        db.execute("UPDATE lives SET name = ?, life = ? WHERE id = ?", [*sealed(archived, (name,)), life_id])


def _upgraded_track(track: list[Any]) -> list[Any]:
    del track[_DROPPED_FROM_TRACKS]
    return track


def _with_entries(parts: list[Record], scale: OldScale, name: str, life: int, store: Store) -> list[Record]:
    """Return a life's parts with the origin of each imported row, and with a row for each service."""
    entries: Entries = {
        key: each for key, each in store.entries(name, dict[str, Any]) if each.get("life") == life
    }
    shift = 0.0  # by the imports since
    for entry_id, entry in reversed(entries.items()):
        if entry["kind"] != "import":
            continue
        if (before := store.notes.get(f"before import {entry_id}", _BeforeImport, None)) is None:
            store.save_entry(entry_id, name, False, entry | {"life": None})  # it was made on another daemon
            continue
        factor = (
            before.scale.hours_per_age / scale.hours_per_age
            if before.scale and scale.timing != "age"
            else 1.0
        )
        newest, shift = entry["age"] * (1 + 1e-12) + shift, shift + before.shift * factor
        earlier = [
            part.changed(position=part.rows["position"] * factor + shift, span=part.rows["span"] * factor)
            for part in (legacy.parts_of(before.past) if before.past else ())
        ]
        parts = [_marked(half, earlier, entry_id, newest) for part in parts for half in part.split(newest)]
    if parts:
        end = max(float(part.rows["position"].max(initial=0.0)) for part in parts)
        services = {
            key: min(each.get("age") or 0.0, end)
            for key, each in entries.items()
            if each["kind"] == "service"
        }
        rows = Record.blank(parts[-1].columns, len(services))
        parts.append(
            rows.changed(
                position=list(services.values()), origin=list(services), is_service=True, running=UNMETERED
            )
        )
    return parts


def _marked(part: Record, earlier: list[Record], entry_id: int, newest: float) -> Record:
    """Return a part in which the rows up to `newest` are an import's, unless they were there `earlier`."""
    rows = part.rows
    middles, is_new = (
        rows["position"] - rows["span"] / 2,
        (rows["position"] <= newest) & (rows["origin"] == 0),
    )
    firsts = np.array(part.columns)[np.isnan(rows["values"]).argmin(axis=1)]  # the signal that each row has
    for other in earlier:
        for column, values in zip(other.columns, other.rows["values"].T, strict=True):
            known = other if len(other.columns) == 1 else other.where(~np.isnan(values))
            is_new &= ~(
                is_covered(known, middles, 1e-9 * (newest + 1))
                & ((firsts == column) | (len(part.columns) == 1))
            )
    return part.changed(origin=np.where(is_new, entry_id, rows["origin"]))
