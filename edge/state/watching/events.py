"""Events that wait to be published, on the disk and in memory."""

from collections import deque
from datetime import UTC, datetime
from itertools import takewhile

import msgspec

from edge.state.lives.registry import Notices
from edge.state.storage.store import MAX_EVENTS, Store, StoredEvent
from edge.state.watching.faults import Faults

DELIVERED = "events_delivered"  # a note of the last id that the broker has


def event_body(
    event_id: int,
    kind: str,
    asset: str | None,
    age: float | None,
    detail: object,
    reason: str | None,
    fault: str | None = None,
) -> bytes:
    """Return an event of this moment, as it is published."""
    event = {
        "schema": 1,
        "id": event_id,
        "time": datetime.now(UTC).replace(microsecond=0),
        "event": kind,
        "asset": asset,
        "age": age,
        "detail": detail,
        "reason": reason,
        "fault": fault,
    }
    return msgspec.json.encode(event)


class EventQueue:
    """Events are saved with the readings that caused them, and only then published."""

    def __init__(self, gateway: str, store: Store) -> None:
        self.faults = Faults(store.notes)
        self._gateway, self._store = gateway, store
        delivered = store.notes.get(DELIVERED, int, 0)
        self.waiting = deque(store.events(after=delivered), MAX_EVENTS)  # saved, not yet delivered
        self._unsaved: deque[StoredEvent] = deque(maxlen=MAX_EVENTS)
        self.dropped = 0
        self._last_id = self.waiting[-1].id if self.waiting else delivered

    def note(
        self, kind: str, asset: str | None, age: float | None, detail: object, reason: str | None = None
    ) -> None:
        """Raise an event. If too many are waiting, the oldest is dropped."""
        self._last_id += 1
        fault = self.faults.of_event(self._gateway, self._last_id, kind, asset, detail) if asset else None
        self.dropped += len(self._unsaved) == MAX_EVENTS
        body = event_body(self._last_id, kind, asset, age, detail, reason, fault)
        self._unsaved.append(StoredEvent(id=self._last_id, body=body))

    def inherit_fault(self, asset: str, status: str) -> None:
        """Open a fault for an alarm that has had no event."""
        self.faults.of_event(self._gateway, 0, "status", asset, status)

    def unsaved(self, after: int) -> list[StoredEvent]:
        return list(takewhile(lambda event: event.id > after, reversed(self._unsaved)))[::-1]

    def note_missing(self, notices: Notices) -> None:
        """Raise the events of those `notices` that the store has no event for."""
        if not notices:
            return
        stored = (msgspec.json.decode(event.body) for event in self._store.events(after=0))
        known = {(event["event"], event["asset"], f"{event['age'] or 0:.8g}") for event in stored}
        for asset, notice in notices:
            if (notice.kind, asset.name, f"{notice.age:.8g}") not in known:
                self.note(notice.kind, asset.name, notice.age, notice.detail)

    def delivered(self, event_id: int) -> None:
        """Note that the broker has this event, and so all before it."""
        if event_id > self._store.notes.get(DELIVERED, int, 0):
            self._store.notes.put(DELIVERED, event_id)
        while self.waiting and self.waiting[0].id <= event_id:
            self.waiting.popleft()

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def save(self) -> None:
        """Write within the caller's transaction. Call `saved` once that holds."""
        if self._unsaved:
            self._store.save_events(self._unsaved)

    def saved(self) -> None:
        self.dropped += max(len(self.waiting) + len(self._unsaved) - MAX_EVENTS, 0)
        self.waiting += self._unsaved
        self._unsaved.clear()
