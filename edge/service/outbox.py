"""What waits to be published. Its size is bounded however long the broker is away."""

from collections import OrderedDict, deque
from datetime import UTC, datetime
from functools import partial

import msgspec

from edge.model.fleet import Notice
from edge.service.link import Link
from edge.service.store import MAX_EVENTS, Store
from edge.service.streams import Asset

_encode = msgspec.json.Encoder().encode


class EventQueue:
    """Events are saved with the readings that caused them, and only then published."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._delivered = self._saved_delivered = store.note("events_delivered", int, 0)
        self.waiting = deque(store.events(after=self._delivered), MAX_EVENTS)  # saved, not yet delivered
        self.unsaved: deque[tuple[int, bytes]] = deque(maxlen=MAX_EVENTS)
        self.dropped = 0
        self._last_id = self.waiting[-1][0] if self.waiting else self._delivered

    def add(self, asset: Asset, notice: Notice) -> None:
        self._last_id += 1
        event = {
            "schema": 1,
            "id": self._last_id,
            "time": datetime.now(UTC).replace(microsecond=0),
            "event": notice.kind,
            "asset": asset.name,
            "age": notice.age,
            "detail": notice.detail,
        }
        self.dropped += len(self.unsaved) == MAX_EVENTS
        self.unsaved.append((self._last_id, _encode(event)))

    def delivered(self, event_id: int) -> None:
        self._delivered = max(self._delivered, event_id)
        while self.waiting and self.waiting[0][0] <= event_id:
            self.waiting.popleft()

    @property
    def has_unsaved(self) -> bool:
        return bool(self.unsaved) or self._delivered != self._saved_delivered

    def save(self) -> None:
        if self.has_unsaved:
            self._store.save_events(self.unsaved)
            self._store.save_note("events_delivered", self._delivered)

    def saved(self) -> None:
        self.dropped += max(len(self.waiting) + len(self.unsaved) - MAX_EVENTS, 0)
        self.waiting += self.unsaved
        self.unsaved.clear()
        self._saved_delivered = self._delivered


class Outbox:
    """The newest message for each retained topic, and the events, for one link."""

    def __init__(self, link: Link, prefix: str, events: EventQueue) -> None:
        self.link = link
        self._prefix = prefix
        self._events = events
        self._retained: OrderedDict[str, bytes] = OrderedDict()  # by topic, less the prefix
        self._connection = 0
        self._last_event_sent = 0
        self._online = False
        self._health = b""
        self._health_at = 0.0

    @property
    def estimates(self) -> int:
        return len(self._retained) - ("health" in self._retained) - ("status" in self._retained)

    @property
    def drained(self) -> bool:
        """Whether all has arrived that can: with no connection, nothing can."""
        waiting = self._retained or self._events.waiting or self.link.in_flight
        return not waiting or self.link.connected_at is None

    def reconnected(self) -> bool:
        """True once for each connection. The broker may have lost anything, so all must be put again."""
        if self._connection == self.link.connections:
            return False
        self._connection, self._last_event_sent = self.link.connections, 0
        self._online, self._health, self._health_at = False, b"", 0.0
        self._retained.pop("status", None)
        return True

    def put_estimate(self, asset: Asset, urgent: bool = False) -> None:
        self._put(f"assets/{asset.name}", _encode(asset.estimate()), urgent)

    def put_status(self, online: bool) -> None:
        if online != self._online:
            self._online = online
            self._put("status", b"online" if online else b"offline", urgent=True)

    def health_is_due(self, now: float) -> bool:
        return now >= self._health_at

    def put_health(self, health: dict[str, object], next_at: float) -> None:
        if (payload := _encode(health)) != self._health:
            self._health, self._health_at = payload, next_at
            self._put("health", payload, urgent=True)

    def send(self) -> None:
        link, events = self.link, self._events
        if link.room and events.waiting and events.waiting[-1][0] > self._last_event_sent:
            for event_id, body in events.waiting:
                if not link.room:
                    break
                if event_id > self._last_event_sent:
                    link.publish(self._prefix + "events", body, on_done=partial(events.delivered, event_id))
                    self._last_event_sent = event_id
        for _ in range(min(link.room, len(self._retained))):
            topic, payload = self._retained.popitem(last=False)
            link.publish(self._prefix + topic, payload, retain=True)

    def _put(self, topic: str, payload: bytes, urgent: bool) -> None:
        self._retained[topic] = payload
        if urgent:
            self._retained.move_to_end(topic, last=False)
