"""An asset's log as the API gives it: alarms, services, notes, acknowledgements and lives, in one list."""

import math
import time
from datetime import datetime
from typing import Any

import msgspec

from edge.common.time_units import SECONDS_PER_HOUR
from edge.model import revision
from edge.state.lives.archive import Archived
from edge.state.lives.drops import drop_between
from edge.state.lives.logbook import Entry
from edge.state.lives.moments import as_datetime, drop_at
from edge.state.lives.registry import Asset
from edge.state.state import State
from edge.state.work.command_log import seen_now
from edge.state.work.endings import cut_of

_LIVES_SHOWN = 20


class Line(msgspec.Struct):
    kind: str
    id: int | None
    time: datetime
    age: float | None
    text: str | None
    status: str | None = None
    outcome: str | None = None
    undo: dict[str, object] | None = None  # the command that takes it back
    no_fault: bool = False


def standing(asset: Asset, state: State) -> dict[str, Any]:
    """Return the asset's stream, whether it is acknowledged, when it was read, and if it looks replaced."""
    track, read_at = state.watch[asset], None
    if asset.judge.newest and asset.is_calendar:
        read_at = asset.time_of(asset.judge.end)
    elif asset.judge.newest and track.heard != math.inf:
        read_at = time.time() - (time.monotonic() - track.heard)
    dropped = revision.dropped_to_new(asset.fleet, asset.slot)
    return {
        "stream": state.registry.labels[asset.stream],
        "hours_per_age": asset.stream.rules.seconds_per_age / SECONDS_PER_HOUR if asset.is_calendar else None,
        "acknowledged": track.acknowledged is not None,
        "last_reading": None if read_at is None else as_datetime(read_at),
        "looks_replaced": drop_at(dropped, asset)._asdict() if dropped else None,
    }


def cut(asset: Asset, at: str | None, state: State) -> dict[str, Any]:
    """Return how a replacement at this time would share out the readings. Raises InputError.

    If the signal dropped anywhere but at the cut, the time is likely wrong, and `drop` says where.
    """
    life = asset.life()
    readings = life.record.without_services()

    def point(position: float) -> dict[str, Any]:
        when = None if life.judge.scale.timing == "age" else as_datetime(asset.time_of(position))
        return {"age": life.age_at(position), "time": when}

    old, new = readings.split(cut_of(asset, at, state).position)
    last, drop = point(float(old.rows["position"][-1])), None
    if (dropped_at := drop_between(-math.inf, math.inf, asset)) is not None:
        low = readings.rows["position"][readings.rows["position"] >= dropped_at]
        drop = point(float(low[0])) if len(low) not in (0, len(new.rows)) else None
    return {"last_age": last["age"], "last_time": last["time"], "readings_since": new.readings, "drop": drop}


def log_of(name: str, state: State) -> list[Line]:
    """Return what has happened to an asset, oldest first."""
    life_ids, entries = state.store.life_ids(name), state.logbook.entries(name)

    def can_undo(entry: Entry) -> bool:
        is_in_reach = entry.life == len(life_ids) and entry.kind in ("service", "import")
        return name in state.registry.assets and (is_in_reach or entry.kind in ("note", "acknowledgement"))

    asset = state.registry.assets.get(name)
    unit, timed = asset.estimate().time_unit if asset else None, []
    for entry_id, entry in entries.items():
        if entry.kind == "mark":  # an alarm's line says the same
            continue
        line = Line(entry.kind, entry_id, as_datetime(entry.time), entry.age, entry.text, entry.status)
        line.no_fault = entry.no_fault
        if can_undo(entry):
            line.undo = {"action": "undo", "asset": name, "of": entry.kind, "entry": entry_id}
        timed.append((entry.time, line))
    for life_id in life_ids[-_LIVES_SHOWN:]:
        if (archived := state.store.life(life_id, Archived)) and (
            life := archived.summary.in_unit(unit)
        ).ended:
            kind = "retirement" if life.retired else "replacement"
            line = Line(
                kind, None, life.ended, life.age, life.note, outcome=life.outcome, no_fault=life.no_fault
            )
            if life_id == life_ids[-1]:
                line.undo = {"action": "undo", "asset": name, "of": "replacement"}
                # An older release gave it no id.
                line.undo |= (
                    {"entry": archived.entry_id} if archived.entry_id else {"seen": seen_now(name, state)}
                )
            timed.append((archived.ended_at, line))
    return [line for _, line in sorted(timed, key=lambda each: each[0])]
