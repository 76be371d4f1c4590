"""What all parts of a hearing share: the life so far, the doubts, and the ruling as it takes shape."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from edge.common.refusal import RefusalError
from edge.common.time_units import SECONDS_PER_DAY
from edge.life.judge import Judge
from edge.life.record import LIVE, RUNNING, UNKNOWN, UNMETERED, OpenRecord, Record, Row
from edge.life.rules import Rules
from edge.life.scale import Placed
from edge.model.kernels.accept import LEAP

FEWEST = 3  # readings, to change a timing or to contradict several others
FEW_FIRST = 5  # readings: so few at the start of a life may all be wrong
LONGEST_DELAY = 7 * SECONDS_PER_DAY
_PRESENT = 600.0  # seconds: a stamp this close to the gateway's clock agrees with it


@dataclass(slots=True)
class Ruling:
    """What has become of a reading, and of any that were in doubt before."""

    rows: list[Row] = field(default_factory=list)  # to add to the record
    record: Record | None = None  # or the whole of it anew
    since: float = math.inf  # the first position at which that differs
    refusal: RefusalError | None = None
    is_held: bool = False
    taken: int = 0
    retaken: int = 0  # how many of those had been refused before
    wild: int = 0  # readings that the next did not bear out
    events: list[tuple[str, str | None]] = field(default_factory=list)  # each kind and its detail


class Case:
    """One hearing. `rule` is the whole procedure, for hearing a reading anew once the life has changed."""

    def __init__(
        self,
        rule: Callable[["Case", Placed], None],
        judge: Judge,
        rules: Rules,
        record: Callable[[], Record],
        now: float,
        skew: float,
    ) -> None:
        self.ruling = Ruling()
        self.doubts = replace(judge.doubts)
        self.judge, self.rules, self.now, self.skew = judge, rules, now, skew
        self._rule, self._stored = rule, record

    def hear(self, placed: Placed) -> None:
        """Take a reading, or raise RefusalError."""
        self._rule(self, placed)

    def record(self) -> Record:
        """Return the life so far, with all that this hearing has done to it."""
        record = OpenRecord(self._stored() if self.ruling.record is None else self.ruling.record)
        record.tail += b"".join(self.rules.pack(row, 0) for row in self.ruling.rows)
        return record.whole(self.rules.prior, self.judge.max_gap(self.rules))

    def take(self, placed: Placed, position: float, is_late: bool = False) -> None:
        judge = self.judge
        row = judge.row_at(position, placed, self.rules)
        self.ruling.rows.append(row)
        if is_late:
            row.idle, row.is_late, judge.readings = math.nan, True, judge.readings + 1
            self.doubts.first_leap = None
            if not row.is_told and row.running != UNMETERED:  # the record knows whether it ran then
                row.running = int(self.record().split(position)[0].rows["running"][-1])
        else:
            judge.advance(row, self.rules)
        if row.running == UNKNOWN:
            untold = "nothing has yet told whether it runs. If that lasts, check 'signal' under 'running'"
            raise RefusalError("stopped", untold)
        if row.running < RUNNING:
            raise RefusalError("stopped", "the machine is not running")
        self.ruling.taken += row.count

    def retake(self, readings: Sequence[Placed]) -> None:
        for placed in readings:
            with contextlib.suppress(RefusalError):
                self.hear(placed)

    def rewrite(self, record: Record, since: float = math.inf, why: str | None = None) -> None:
        ruling = self.ruling
        ruling.since = min(since, ruling.since, *(row.position for row in ruling.rows))
        ruling.record, ruling.rows = record, []
        ruling.events += [("age_corrected", why)] if why else []
        self.judge.resume(record, self.rules)

    def repeats_an_import(self, placed: Placed, position: float) -> bool:
        """Return whether an import brought this very reading. It is then taken, in the place of that one."""
        rows = self.record().around(position).rows
        if placed.timing != "time" or not len(rows := rows[rows["position"] == position]):
            return False
        known, row = rows[-1], self.judge.row_at(position, placed, self.rules)
        has_same_signals = np.array_equal(np.isnan(known["values"]), np.isnan(row.values))
        return bool(known["origin"] != LIVE and known["count"] == row.count == 1 and has_same_signals)

    def is_present(self, placed: Placed) -> bool:
        return placed.timing == "time" and abs(placed.raw - self.now) < _PRESENT

    def is_live(self) -> bool:
        """Return whether the newest stamp agrees with the gateway's clock: older ones are then a backlog."""
        judge = self.judge
        until_the_next = min(LEAP * judge.gap / judge.scale.rate, LONGEST_DELAY)
        behind = self.now - judge.scale.raw(judge.end)
        return judge.scale.timing == "time" and -_PRESENT < behind < _PRESENT + until_the_next

    def shows_clock_ahead(self, placed: Placed) -> bool:
        return self.is_present(placed) and self.judge.scale.raw(self.judge.end) > self.now + _PRESENT

    def may_be_reset(self, placed: Placed) -> bool:
        """Return whether a counter has fallen far enough to have started again. Time stamps never do."""
        return placed.timing == "age" and placed.raw <= self.judge.scale.raw(self.judge.end) / 2
