"""What has happened to each asset: its alarms, and what people have recorded. It outlasts a replacement."""

import time
from collections.abc import Container
from typing import Literal, NamedTuple

import msgspec

from edge.model.estimate import Estimate
from edge.state.storage.store import LAST_ENTRY, Store

Kind = Literal["alarm", "mark", "looks_replaced", "service", "note", "acknowledgement", "import"]

ALARMS_KEPT = 100  # for each asset; marks, services, notes and acknowledgements are all kept
IMPORTS_KEPT = 100  # likewise: the readings of earlier ones can no longer be taken out
_BY_THE_DAEMON = ("alarm", "looks_replaced")


class Forecast(NamedTuple):
    rul_low: float | None
    rul: float | None
    rul_high: float | None
    confidence: float

    @classmethod
    def of(cls, estimate: Estimate) -> "Forecast":
        high = None if "beyond_horizon" in estimate.flags else estimate.rul_high
        return cls(estimate.rul_low, estimate.rul, high, estimate.confidence)

    def times(self, factor: float) -> "Forecast":
        low, middle, high = (each and each * factor for each in self[:3])
        return Forecast(low, middle, high, self.confidence)


class Entry(msgspec.Struct, omit_defaults=True):
    kind: Kind
    time: float = msgspec.field(default_factory=time.time)
    age: float | None = None
    text: str | None = None
    status: str | None = None  # an alarm's, or the one that was acknowledged
    life: int | None = None  # how many of the asset's lives had ended before; not for alarms
    was_acknowledged: str | None = None  # the status, for an undo to bring back
    digest: int | None = None  # of an import's readings
    overlaps: bool = False  # an import left readings out, which it may have to bring after another's undo
    no_fault: bool = False  # whether a service found none
    forecast: Forecast | None = None  # at a mark
    is_overtaken: bool = False  # later readings came along with the mark's, so its forecast was never made


class Logbook:
    """Entries have rising ids, and are filed under the asset's name."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._last_id: int = store.notes.get(LAST_ENTRY, int, 0)
        self._unsaved: dict[str, dict[int, Entry | None]] = {}  # None deletes
        self._ended: dict[str, list[object]] = {}  # lives to archive
        self._resumed: set[int] = set()  # the ids of archived lives to delete

    def entries(self, name: str, kind: Kind | None = None) -> dict[int, Entry]:
        """Return an asset's entries by id, in the order that they were made."""
        entries = dict(self._store.entries(name, Entry)) | self._unsaved.get(name, {})
        return {key: entry for key, entry in entries.items() if entry and kind in (None, entry.kind)}

    def new_id(self) -> int:
        self._last_id += 1
        self._store.notes.put(LAST_ENTRY, self._last_id)
        return self._last_id

    def add(self, name: str, entry: Entry) -> int:
        """Add an entry, and return its id."""
        self.put(name, entry_id := self.new_id(), entry)
        return entry_id

    def put(self, name: str, entry_id: int, entry: Entry | None) -> None:
        """Change an entry or, with None, delete it."""
        self._unsaved.setdefault(name, {})[entry_id] = entry

    def life(self, name: str) -> int:
        """Return how many of an asset's lives have ended."""
        return len(set(self._store.life_ids(name)) - self._resumed) + len(self._ended.get(name, ()))

    def archive(self, name: str, life: object) -> None:
        self._ended.setdefault(name, []).append(life)

    def unarchive(self, life_id: int) -> None:
        self._resumed.add(life_id)

    def services(self, name: str, life: int) -> list[float]:
        """Return the ages at which the asset was serviced in that life."""
        entries = self.entries(name, "service").values()
        return sorted(entry.age or 0.0 for entry in entries if entry.life == life)

    def move(
        self, name: str, life: int, to_life: int, shift: float, after: float = -1.0, but: Container[int] = ()
    ) -> None:
        """Give to another life what was recorded in `life` beyond an age, with `shift` added to ages."""
        if life == to_life and not shift:
            return
        for entry_id, entry in self.entries(name).items():
            if entry.life == life and (entry.age or 0.0) > after and entry_id not in but:
                age = None if entry.age is None else max(entry.age + shift, 0.0)
                self.put(name, entry_id, msgspec.structs.replace(entry, life=to_life, age=age))

    def convert(self, name: str, factor: float) -> None:
        """Multiply the ages of an asset's entries."""
        if factor == 1.0:
            return
        for entry_id, entry in self.entries(name).items():
            age, forecast = entry.age and entry.age * factor, entry.forecast and entry.forecast.times(factor)
            self.put(name, entry_id, msgspec.structs.replace(entry, age=age, forecast=forecast))

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved or self._ended or self._resumed)

    def save(self) -> None:
        """Write within the caller's transaction. Call `saved` once that holds."""
        for name, entries in self._unsaved.items():
            for entry_id, entry in entries.items():
                if entry is None:
                    self._store.delete_entry(entry_id)
                else:
                    self._store.save_entry(entry_id, name, entry.kind in _BY_THE_DAEMON, entry)
            self._store.prune_entries(name, ALARMS_KEPT)
        for life_id in self._resumed:
            self._store.delete_life(life_id)
        for name, lives in self._ended.items():
            for life in lives:
                self._store.save_life(name, life)

    def saved(self) -> None:
        for changes in (self._unsaved, self._ended, self._resumed):
            changes.clear()
