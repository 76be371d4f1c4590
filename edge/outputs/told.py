"""What subscribers and recipients have been told, which a state that goes back in time must not forget.

Such a state is given each asset's status as it was last announced, so loading it raises an event for each
that differs. The assets that it lacks are noted as lost.
"""

import contextlib
import logging
import math
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from edge.common.topics import is_name
from edge.config.schema import Config
from edge.mqtt.retained import fetch_retained
from edge.outputs.notifications import notifier
from edge.outputs.notifications.backlog import Progress
from edge.outputs.notifications.selection import SEVERITY
from edge.state.lives.tracks import Track
from edge.state.state import State
from edge.state.storage.store import Store, StoredEvent
from edge.state.watching.events import DELIVERED
from edge.state.watching.faults import Faults

log = logging.getLogger(__name__)

# Keys of the store's notes.
_LOST = "lost"  # the status last told of each asset that the state lacks
_ASK_BROKER = "ask_broker"  # whether more may have been told than the state knows


class Told(NamedTuple):
    statuses: dict[str, str | None]  # by name; None if it was not kept
    events: list[StoredEvent]
    delivered: int  # an event's id
    notified: dict[int, Progress]
    faults: dict[str, str]
    is_complete: bool

    @property
    def last_event_id(self) -> int:
        return max(self.delivered, self.events[-1].id if self.events else 0)


class _Published(msgspec.Struct):
    """As much of an estimate as is needed."""

    asset: str
    status: str


def read(store: Store, is_current: bool) -> Told:
    """Return what a state has told, or has waiting to be told."""
    records = list(store.assets())
    announced = {asset_id: track.announced for asset_id, track in store.tracks(Track)}
    statuses: dict[str, str | None] = {record.name: "ok" for record in records}  # retiring ends an alarm
    statuses |= store.notes.get(_LOST, dict[str, str], {})
    statuses |= {record.name: announced.get(record.id) for record in records if record.topic}
    return Told(
        statuses=statuses,
        events=store.events(after=0),
        delivered=store.notes.get(DELIVERED, int, 0),
        notified=notifier.progress_in(store),
        faults=Faults(store.notes).saved(),
        is_complete=is_current and not store.notes.get(_ASK_BROKER, bool, False),
    )


def carry_over(told: Told | None, backup: Store) -> None:
    """Have a backup go on from what the state that it replaces had `told`, if that could be read."""
    own = read(backup, is_current=False)
    if told is None or told.last_event_id < own.last_event_id:
        # The backup knows better, unless of some names whose topics may be retained.
        told = own._replace(statuses=dict.fromkeys(told.statuses if told else ()) | own.statuses)
    with backup.transaction():
        backup.save_events(told.events)
        backup.notes.put(DELIVERED, told.delivered)
        backup.notes.put(notifier.NOTE, told.notified)
        for name in own.faults | told.faults:
            Faults(backup.notes).put(name, told.faults.get(name))
        backup.notes.put(_ASK_BROKER, not (told.is_complete and told.statuses.keys() >= own.statuses.keys()))
        _take_as_announced(told.statuses, backup)


def ask_broker_if_unsure(config: Config, store: Store, is_recovering: bool) -> None:
    """Where the state that knew what was told is gone, go by the estimates that the broker has retained."""
    if not (is_recovering or store.notes.get(_ASK_BROKER, bool, False)):
        return
    topics = [config.output_prefix + each for each in ("assets/+", "health")]
    payloads = fetch_retained(config.upstream or config.broker, f"rulmon-{config.gateway}", topics)
    if payloads is None:
        log.warning("cannot ask the broker what was last published. The next start tries again.")
    # If the broker remembers us at all, an asset that it lacks was retired, which ended any alarm.
    statuses = {record.name: "ok" for record in store.assets() if record.topic and payloads}
    for payload in payloads or ():
        with contextlib.suppress(msgspec.DecodeError, UnicodeError, RecursionError):
            estimate = msgspec.json.decode(payload, type=_Published)
            if estimate.status in SEVERITY and is_name(estimate.asset):
                statuses[estimate.asset] = estimate.status
    with store.transaction():
        store.notes.put(_ASK_BROKER, payloads is None)
        _take_as_announced(statuses, store)
        notifier.take_as_told(statuses, config.recipients, store)


def announce_lost(state: State) -> list[str]:
    """End the alarms of the assets that the state has lost. Returns the names of all that are still lost."""
    noted: dict[str, str] = state.store.notes.get(_LOST, dict[str, str], {})
    lost = {name: "ok" for name in noted if name not in state.registry.assets}
    for name in lost:
        if noted[name] != "ok":
            reason = f"The state has gone back to one without it. Its last status was {noted[name]}."
            state.events.note("lost", name, None, None, reason)
    if lost != noted:
        state.store.notes.put(_LOST, lost)
    return list(lost)


def _take_as_announced(statuses: Mapping[str, str | None], store: Store) -> None:
    ids = {record.name: record.id for record in store.assets() if record.topic}
    tracks, lost = dict(store.tracks(Track)), store.notes.get(_LOST, dict[str, str], dict[str, str]())
    for name, status in statuses.items():
        if name not in ids:
            lost[name] = status or "ok"
        elif status is not None:
            tracks.setdefault(ids[name], Track(heard=math.inf)).announced = status
    store.save_tracks(tracks.items())
    store.notes.put(_LOST, lost)
