"""The answer to `rulmon import`. The work is done as it is sent, so the loop turns between slices."""

from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from edge.common.errors import RulmonError
from edge.state.state import State
from edge.state.work import importing, parcel
from edge.state.work.commands import Command, Done

_STILL_AT_WORK = b" "  # which JSON allows, and which keeps the client waiting
_NOT_IMPORTED = "never imported, or before a replacement that must be undone first"


def imported(path: Path, state: State, flush: Callable[[], bool]) -> Iterator[bytes]:
    """Yield a JSON object with each asset's outcome, and whether all that was saved."""
    outcomes = []
    for old in parcel.read(path):
        slices = importing.take(old, state)
        try:
            while True:
                yield _STILL_AT_WORK
                next(slices)
        except StopIteration as done:
            outcomes.append(done.value)
        except RulmonError as error:
            outcomes.append(importing.Outcome(old.asset, problem=str(error)))
    yield msgspec.json.encode({"assets": outcomes, "saved": flush()})


def undone(path: Path, state: State, execute: Callable[[Command], Done | None]) -> Iterator[bytes]:
    """Do likewise for taking back the import of these readings."""
    outcomes = []
    for old in parcel.read(path):
        yield _STILL_AT_WORK
        outcomes.append(outcome := importing.Outcome(old.asset))
        try:
            if not (entry_ids := importing.entries_of(old, state)):
                outcome.left_out = {_NOT_IMPORTED: old.record().readings}
            for entry_id in reversed(entry_ids):
                if done := execute(Command("undo", old.asset, of="import", entry=entry_id)):
                    outcome.caution = done.caution
        except RulmonError as error:
            outcome.problem = str(error)
    yield msgspec.json.encode({"assets": outcomes, "saved": True})
