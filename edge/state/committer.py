"""When state reaches the disk: commits every second or so, checkpoints and snapshots seldom."""

import contextlib
import logging
import math
import sqlite3
import time
from collections.abc import Iterator

from edge.common.errors import RulmonError
from edge.common.logs import QuietLog
from edge.state.state import State
from edge.state.storage.folder import StateFolder, is_damage
from edge.state.storage.pacing import Pacing

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_FIRST_CHECKPOINT_SECONDS = 120.0
# The journal is full at about as many readings as a start should have to replay.
_JOURNAL_READINGS = 200_000
_JOURNAL_READINGS_PER_ASSET = 20
_MOST_AT_A_STOP = 2000  # assets that there is time to checkpoint
_OVERFULL = 5  # times full: then a checkpoint waits for nothing


class Committer:
    """Saves a `State`, and rides out a disk that fails. Damage to the file raises RulmonError."""

    def __init__(self, state: State, folder: StateFolder) -> None:
        self.state = state
        self.folder = folder
        self.failure: str | None = None  # why the last commit failed, if it did
        self.pacing = Pacing()
        first_checkpoint_in = min(state.config.checkpoint_interval, _FIRST_CHECKPOINT_SECONDS)
        self._checkpoint_at = time.monotonic() + first_checkpoint_in
        self._owes_checkpoint = self._owes_snapshot = False
        state.store.compare_with(folder.snapshot)
        self._log = QuietLog(log)

    def commit(self, now: float) -> bool:
        """Save the state, which may have no pending readings. Returns whether the disk allowed it."""
        try:
            self.state.save()
        except sqlite3.Error as error:
            self._report("commit", error, "nothing is acknowledged until it can")
            self.failure = str(error)
            self.pacing.committed(now, _RETRY_SECONDS)
            return False
        if self.failure is not None:
            log.warning("%s can be written again", self.folder.state)
        self.failure = None
        self.pacing.committed(now, self.state.config.commit_interval)
        return True

    def checkpoint_if_due(self, now: float) -> None:
        """Write a slice of checkpoints if it is time or the journal is full. Only time brings a snapshot."""
        state, ledger = self.state, self.state.ledger
        if state.clock.is_overdue and state.registry.assets and not state.has_unsaved:
            state.note_clock()
        if state.has_unsaved_estimates:
            return
        if now >= self._checkpoint_at and (ledger.beyond_checkpoint or self._snapshot_is_behind):
            self._checkpoint_at = now + state.config.checkpoint_interval
            self._owes_checkpoint, self._owes_snapshot = bool(ledger.beyond_checkpoint), True
        capacity = _JOURNAL_READINGS + _JOURNAL_READINGS_PER_ASSET * len(state.registry.assets)
        fullness = ledger.journal_readings / capacity
        is_due = (self._owes_checkpoint or fullness >= 1) and not state.behind
        if ledger.beyond_checkpoint and (is_due or fullness >= _OVERFULL or ledger.checkpointing):
            self._owes_checkpoint = False
            with self._trying_a_snapshot():
                state.checkpoint()
        if self._owes_snapshot and not ledger.checkpointing:
            self._owes_snapshot = False
            self.snapshot(math.inf)

    def snapshot(self, deadline: float) -> None:
        """Renew the snapshot if it lacks anything, unless that would take past `deadline`."""
        if self._snapshot_is_behind:
            with self._trying_a_snapshot():
                self.state.store.copy_to(self.folder.snapshot, deadline)

    @property
    def _snapshot_is_behind(self) -> bool:
        """A state that has never had an asset needs none."""
        return self.state.store.is_ahead and self.state.registry.next_id > 0

    def close(self, deadline: float) -> None:
        """Leave a snapshot, and a state that is quick to load, as far as there is time."""
        state = self.state
        changed = state.ledger.beyond_checkpoint
        if len(changed) <= _MOST_AT_A_STOP and not state.has_unsaved and not state.behind:
            with self._trying_a_snapshot():
                while changed and time.monotonic() < deadline:
                    state.checkpoint()
        self.snapshot(deadline)
        state.store.close()

    @contextlib.contextmanager
    def _trying_a_snapshot(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            self._report("snapshot", error, "the last snapshot is kept")

    def _report(self, what: str, error: Exception, consequence: str) -> None:
        if is_damage(error):
            raise RulmonError(f"{self.folder.state} is damaged ({error}). Start again to recover.") from None
        folder = self.state.config.state_dir
        self._log.error(what, "cannot write a %s in %s: %s; %s", what, folder, error, consequence)
