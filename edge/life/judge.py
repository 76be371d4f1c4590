"""The one judge of ages: a value that knows how far a life has come, and what is in doubt.

`follow` takes a reading that plainly follows on. Any other gets a hearing: see hearing/.
"""

import math

import msgspec
import numpy as np

from edge.life.doubts import Doubts
from edge.life.record import RUNNING, STOPPED, UNKNOWN, UNMETERED, Record, Row
from edge.life.rules import Rules
from edge.life.scale import Placed, Scale
from edge.life.usage import Usage
from edge.model.kernels.accept import LEAP
from edge.model.sisters import Loan

_GAPS_REMEMBERED = 10
_BEHIND_AFTER = 10  # readings held in a row


class Judge(msgspec.Struct, gc=False):
    """Only `scale` and `doubts` need saving when they change. `advance` makes the rest from the rows."""

    scale: Scale
    doubts: Doubts = msgspec.field(default_factory=Doubts)
    newest: Row | None = None
    running: int = UNKNOWN  # as last told, which outlasts a life
    steady_since: float = -math.inf  # no idle time has begun or ended since
    heard: list[float] = []  # the newest position of each sensed column
    readings: int = 0  # at different positions
    gap: float = 0.0  # the usual one between those
    usage: Usage | None = None
    loan: Loan = {}  # from its sisters, as they were when this life began

    @property
    def end(self) -> float:
        """The position of the newest reading, be that in the life before."""
        return self.newest.position if self.newest else self.scale.floor

    @property
    def age(self) -> float:
        return self.age_of(self.newest) if self.newest else 0.0

    def age_of(self, row: Row) -> float:
        return (row.position - row.idle - self.scale.zero) / self.scale.per_age

    @property
    def flags(self) -> tuple[str, ...]:
        """Those of an estimate that are the judge's to say."""
        doubts, flags = self.doubts, ("counter_reset",) * self.scale.was_reset
        if len(doubts.held) > _BEHIND_AFTER and not doubts.is_repeat:
            return flags + ("ages_behind",) * (doubts.held[0].timing == self.scale.timing)
        return flags

    def is_metered(self, rules: Rules) -> bool:
        """Return whether only running hours count."""
        return rules.max_gap is not None and self.scale.timing != "age"

    def max_gap(self, rules: Rules) -> float | None:
        return rules.max_gap and rules.max_gap * self.scale.rate

    def usual_gap(self, rules: Rules) -> float:
        return self.gap or rules.prior.gap * self.scale.per_age

    def follow(self, placed: Placed, rules: Rules) -> Row | None:
        """Take a reading for the model, or return None and change nothing. This is the hot path."""
        scale, newest, doubts, values = self.scale, self.newest, self.doubts, placed.values
        position = placed.raw * scale.rate + scale.offsets[-1]
        if (
            newest is None
            or placed.timing != scale.timing
            or not 0 < position - newest.position <= LEAP * self.gap
        ):
            return None
        if doubts.held or doubts.first_leap or doubts.is_only_imported:
            return None
        if (doubts.aside or doubts.turn) and self._may_settle_doubt(placed):
            return None
        if not (values and (rules.lows[0] <= values[0] <= rules.highs[0] or rules.columns_in(values))):
            return None
        if rules.max_gap is None:
            row = Row(position, newest.idle, placed.time, UNMETERED, False, 1, False, values)
        elif (row := self.row_at(position, placed, rules)).running < RUNNING:
            return None
        self.advance(row, rules)
        return row

    def _may_settle_doubt(self, placed: Placed) -> bool:
        aside, turn, reach = self.doubts.aside, self.doubts.turn, LEAP * self.gap / self.scale.rate
        if aside and (aside.is_new or placed.raw + reach > aside.readings[0].raw):
            return True
        return bool(turn and turn.is_passed_by(placed))

    def row_at(self, position: float, placed: Placed, rules: Rules) -> Row:
        """Return a reading's row, were it the next. A machine stays as it is until told otherwise."""
        newest, running, is_told = self.newest, UNMETERED, False
        idle = newest.idle if newest else 0.0
        if self.is_metered(rules):
            is_told = placed.running is not None
            so_far = UNKNOWN if self.running == UNMETERED else self.running
            running = (RUNNING if placed.running else STOPPED) if is_told else so_far
            if newest and (step := position - newest.position) > 0:
                idle += step - (min(step, self.max_gap(rules) or step) if newest.running == RUNNING else 0.0)
        values = [] if is_told and running == STOPPED else placed.values
        count = int(bool(rules.columns_in(values)))
        return Row(
            position, idle, placed.time, running, is_told, count, False, values or [math.nan] * rules.width
        )

    def advance(self, row: Row, rules: Rules) -> None:
        """Note a row that is not late. One that has been noted before changes nothing."""
        newest, position, heard = self.newest, row.position, self.heard
        if len(heard) != rules.sensed:
            self.heard = heard = [self.end] * rules.sensed
        if row.count and row.running >= RUNNING:
            for column in rules.columns_in(row.values) if len(heard) > 1 else (0,):
                if position > heard[column]:
                    heard[column] = position
        if newest is None:
            self.scale, self.readings = self.scale.begun(position - row.idle), 1
        elif (step := position - newest.position) > 0:
            step = min(step, LEAP * self.gap) if self.gap else step
            self.gap += (step - self.gap) / min(self.readings, _GAPS_REMEMBERED)
            self.readings += 1
        elif step < 0:
            return
        if (
            newest is None
            or row.running != newest.running
            or (row.running == RUNNING and row.idle > newest.idle)
        ):
            self.steady_since = position
        self.newest, self.running = row, row.running
        seconds = row.time if row.running == UNMETERED else self.scale.raw(position)
        if seconds == seconds:  # not NaN
            sighting = (seconds, position - row.idle)
            self.usage = self.usage or Usage(sighting, sighting, sighting)
            self.usage.see(*sighting)

    def lose_touch(self, rules: Rules) -> Row | None:
        """Count the machine as stopped since it was last heard. Returns the row that says so, if any."""
        self.running = UNKNOWN
        if self.newest is None:
            return None
        row = Row(self.end, self.newest.idle, math.nan, UNKNOWN, True, 0, False, [math.nan] * rules.width)
        self.advance(row, rules)
        return row

    def resume(self, record: Record, rules: Rules) -> None:
        """Go on from the end of a record that has been rewritten."""
        record = record.without_services()
        rows, positions = record.rows, record.rows["position"]
        self.newest, self.usage, self.heard, self.readings, self.gap = None, None, [], 0, 0.0
        if not len(rows):
            return
        self.scale = self.scale.begun(float(record.first_uses.min()))
        position, idle, time, running, is_told, *_ = rows[-1].item()
        values = rows["values"][-1, : rules.width].tolist()
        self.newest, self.running = Row(position, idle, time, running, is_told, 0, False, values), running
        is_steady = (rows["running"] == running) & ((rows["idle"] == idle) | (running < RUNNING))
        self.steady_since = float(positions[np.flatnonzero(np.append(True, ~is_steady[:-1]))[-1]])
        has_column = ~np.isnan(rows["values"][:, : rules.sensed]) | (rules.sensed == 1)
        is_heard = has_column & (record.counts > 0)[:, None]
        self.heard = np.where(is_heard, positions[:, None], self.scale.floor).max(axis=0).tolist()
        self.readings = places_in(record)
        self.gap = spacing_of(record.where(slice(-_GAPS_REMEMBERED * rules.sensed - 1, None)))
        is_metered = rows["running"] != UNMETERED
        seconds = np.where(is_metered, (positions - self.scale.offsets[-1]) / self.scale.rate, rows["time"])
        if (is_dated := ~np.isnan(seconds)).any():
            self.usage = Usage.of(seconds[is_dated], record.uses[is_dated])

    def copy(self) -> "Judge":
        return msgspec.msgpack.decode(msgspec.msgpack.encode(self), type=Judge)


def places_in(record: Record) -> int:
    """Return at how many positions a record has readings."""
    rows = record.rows
    return int(
        np.count_nonzero(np.diff(rows["position"], prepend=np.nan)) + (rows["count"].clip(1) - 1).sum()
    )


def spacing_of(record: Record) -> float:
    """Return the usual distance between a few rows' readings, or 0 if there is but one."""
    rows = record.rows
    if (rows["span"] > 0).any():
        return float(rows["span"].sum() / (rows["count"].clip(1) - 1).sum())
    steps = np.diff(rows["position"])
    if not len(steps := np.sort(steps[steps > 0])):
        return 0.0
    # The upper quartile, since signals that come apart make many short steps, and holes a few long ones.
    return float(np.minimum(steps, LEAP * steps[3 * (len(steps) - 1) // 4]).mean())
