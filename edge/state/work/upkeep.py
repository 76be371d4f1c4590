"""Services, notes and acknowledgements, and taking back any entry.

The logbook says what was recorded. The record has a row for each service, by which the model knows.
An InputError means that nothing has changed.
"""

import math

from edge.common.errors import InputError
from edge.life.fold import Folded
from edge.life.work import Life, with_service, without
from edge.state.lives.logbook import Entry, Kind
from edge.state.lives.moments import as_datetime, read_moment
from edge.state.lives.registry import Asset
from edge.state.state import State
from edge.state.watching.watch import is_same_drop

_EVENTS = {"service": "serviced", "note": "noted", "acknowledgement": "acknowledged", "import": "imported"}
_SHOWN_CHARACTERS = 60


def service(asset: Asset, at: str | float | None, text: str | None, no_fault: bool, state: State) -> Folded:
    """Record a service, so that a lasting jump which follows it is not taken for wear."""
    if not asset.has_readings:
        raise InputError(f"{asset.name!r} has had no reading since it was replaced. Leave a note instead.")
    moment, start = read_moment(at, asset), asset.keyframe()
    entry_id = record(
        asset, Entry("service", moment.time, max(moment.age, 0.0), text, no_fault=no_fault), state
    )
    serviced = with_service(asset.life().record, moment.position, entry_id, asset.stream.rules)
    since = float(serviced.rows["position"][serviced.rows["origin"] == entry_id][0])
    return state.rewrite(asset, Life(asset.judge, serviced), since, start)


def note(asset: Asset, at: str | float | None, text: str | None, state: State) -> None:
    """Record a note."""
    moment = read_moment(at, asset)
    record(asset, Entry("note", moment.time, max(moment.age, 0.0), text), state)


def acknowledge(asset: Asset, text: str | None, state: State) -> None:
    """Record that someone knows of the asset's alarm. That holds until its status changes."""
    estimate = state.watch.estimate(asset)
    if estimate.status == "ok":
        raise InputError(f"{asset.name!r} is ok, so it has no alarm to acknowledge.")
    record(asset, Entry("acknowledgement", age=estimate.age, text=text, status=estimate.status), state)
    state.watch.acknowledge(asset, estimate.status)


def record(asset: Asset, entry: Entry, state: State, entry_id: int | None = None) -> int:
    """Put what someone has done into the logbook, and raise its event. Returns the entry's id."""
    entry.life, entry.was_acknowledged = state.logbook.life(asset.name), state.watch[asset].acknowledged
    state.watch.note(asset, _EVENTS[entry.kind], entry.age, entry.text)
    state.logbook.put(asset.name, entry_id := entry_id or state.logbook.new_id(), entry)
    return entry_id


def undo(asset: Asset, kind: Kind, entry_id: int | None, state: State) -> tuple[str, Folded | None]:
    """Take back the entry with this id, or with None the last of its kind. Returns which it was, in words."""
    entry_id, entry = _find(asset.name, kind, entry_id, state)
    words, folded = in_words(f"{kind} {entry_id}", entry.time, entry.text, asset), None
    state.logbook.put(asset.name, entry_id, None)
    state.watch.note(asset, "undone", entry.age, _EVENTS[kind], f"Took back {words}.")
    acknowledgements = state.logbook.entries(asset.name, "acknowledgement")
    if kind != "note" and max(acknowledgements, default=0) < entry_id:
        still_stands = any(each.status == entry.was_acknowledged for each in acknowledgements.values())
        state.watch.acknowledge(asset, entry.was_acknowledged if still_stands else None)
    if kind in ("service", "import"):
        life, since = without(asset.life(), entry_id, asset.stream.rules)
        shift_entries(asset, life, state)
        folded = state.rewrite(asset, life, since)
    if kind == "import" and folded:
        _withdraw_questions(asset, entry_id, folded, state)
    return words, folded


def in_words(what: str, seconds: float, text: str | None, asset: Asset) -> str:
    """Name an entry, as in `service 12 of 2026-03-01 14:30 UTC ('greased')`."""
    when = as_datetime(seconds).astimezone(asset.stream.ageing.zone)
    return f"{what} of {when:%Y-%m-%d %H:%M %Z}" + (f" ({text[:_SHOWN_CHARACTERS]!r})" if text else "")


def shift_entries(asset: Asset, life: Life, state: State) -> None:
    """Make the entries of an asset's present life as much older as `life` makes its readings."""
    if asset.judge.newest and life.judge.newest:
        last_shared, number = min(asset.judge.end, life.judge.end), state.logbook.life(asset.name)
        state.logbook.move(
            asset.name, number, number, life.age_at(last_shared) - asset.life().age_at(last_shared)
        )


def _find(name: str, kind: Kind, entry_id: int | None, state: State) -> tuple[int, Entry]:
    entries = state.logbook.entries(name, kind)
    hint = "" if entry_id is None else " It may have been undone already."
    if (entry_id := max(entries, default=0) if entry_id is None else entry_id) not in entries:
        raise InputError(f"{name!r} has no {'such ' * bool(entries)}{kind} to undo.{hint}")
    if entries[entry_id].life is None:
        raise InputError(
            f"that {kind} can no longer be told from the other readings of {name!r}, so it must stay."
        )
    if kind in ("service", "import") and entries[entry_id].life != state.logbook.life(name):
        raise InputError(f"that {kind} was in an earlier life of {name!r}. Undo the replacement first.")
    return entry_id, entries[entry_id]


def _withdraw_questions(asset: Asset, import_id: int, folded: Folded, state: State) -> None:
    """Delete the questions about drops that only the import showed."""
    drops = [notice.age for notice in folded.notices if notice.kind == "looks_replaced"]
    for entry_id, asked in state.logbook.entries(asset.name, "looks_replaced").items():
        is_in_doubt = entry_id > import_id and (asked.age or math.inf) > folded.from_age
        if is_in_doubt and not any(is_same_drop(asked.age, age, asset) for age in drops):
            state.logbook.put(asset.name, entry_id, None)
