"""The id that all events about one fault share, from its first alarm until it ends."""

import zlib
from datetime import UTC, datetime

from edge.state.storage.notes import Notes

_NOTE = "fault of "  # and the asset's name
_ENDINGS = ("replaced", "retired", "lost")


class Faults:
    """Each asset's open fault."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes

    def saved(self) -> dict[str, str]:
        return self._notes.under(_NOTE, str)

    def get(self, name: str) -> str | None:
        return self._notes.get(_NOTE + name, str, None)

    def put(self, name: str, fault: str | None) -> None:
        """Give an asset this open fault, or none."""
        if fault != self.get(name):
            self._notes.put(_NOTE + name, fault)

    def of_event(self, gateway: str, event_id: int, kind: str, name: str, detail: object) -> str | None:
        """Return the fault that an event is about, which it may open or end."""
        fault = self.get(name)
        if kind in _ENDINGS or (kind, detail) == ("status", "ok"):
            self.put(name, None)
        elif kind == "status" and fault is None:
            # Unique across gateways, and on one whose events start again from 1.
            place = zlib.crc32(f"{gateway}/{name}".encode())
            self.put(name, fault := f"{datetime.now(UTC):%Y%m%d}-{place:08x}-{event_id}")
        return fault
