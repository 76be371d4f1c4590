"""What people's work does to a record: a service, a replacement, and taking either back."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.life import evidence
from edge.life.doubts import Doubts, Turn
from edge.life.judge import Judge
from edge.life.record import RUNNING, UNMETERED, Record, idle_between, joined
from edge.life.rules import Rules
from edge.life.scale import Placed, Scale

# Counts or seconds: so close, they are one reading. A table's stamp is not quite the moment of arrival.
_SAME_WITHIN = {"age": 1e-9, "time": 1e-3, "arrival": 60.0}


class Life(NamedTuple):
    """A record, and a judge that goes on from its end."""

    judge: Judge
    record: Record

    @classmethod
    def of(cls, judge: Judge, record: Record, rules: Rules) -> "Life":
        judge.resume(record, rules)
        return cls(judge, record)

    def age_at(self, position: float) -> float:
        """Return the age at a position. Beyond the newest reading the machine stays as it is."""
        positions, idle, judge = self.record.rows["position"], self.record.rows["idle"], self.judge
        position = position if judge.running >= RUNNING else min(position, judge.end)
        return judge.scale.age(position - (float(np.interp(position, positions, idle)) if len(idle) else 0.0))

    def position_at(self, age: float) -> float:
        """Return the last position that has this age."""
        use, uses = self.judge.scale.zero + age * self.judge.scale.per_age, self.record.uses
        return use + (float(np.interp(use, uses, self.record.rows["idle"])) if len(uses) else 0.0)


def same_within(scale: Scale) -> float:
    return _SAME_WITHIN[scale.timing] * scale.rate


def as_placed(record: Record, scale: Scale, rules: Rules) -> tuple[Placed, ...]:
    """Return a record's whole readings as they came."""
    return tuple(
        Placed(
            scale.timing,
            scale.raw(float(row["position"])),
            row["values"][: rules.width].tolist() if row["count"] else [],
            bool(row["running"] == RUNNING) if row["is_told"] else None,
            float(row["time"]),
        )
        for row in record.without_services().rows
        if row["count"] <= 1
    )


def with_service(record: Record, position: float, origin: int, rules: Rules) -> Record:
    """Return the record with a service after the readings up to a position, or after the first if none is."""
    readings = record.without_services()
    position = min(max(position, float(readings.starts.min())), float(readings.rows["position"][-1]))
    before, after = record.split(position)
    last = before.rows[-1]
    if last["running"] != UNMETERED:  # or it would cut a silence in two, and change the hours
        position = float(last["position"])
    service = Record.blank(record.columns, 1).changed(
        position=math.nextafter(position, math.inf),
        idle=last["idle"],
        running=last["running"],
        origin=origin,
        is_service=True,
    )
    return joined([before, service, after], rules.prior)


def without(life: Life, origin: int, rules: Rules) -> tuple[Life, float]:
    """Return the life less what an entry brought, and the position from which it differs."""
    rows, judge = life.record.rows, life.judge.copy()
    is_gone = rows["origin"] == origin
    since = math.nextafter(float(life.record.starts[is_gone].min(initial=math.inf)), -math.inf)
    left_a_gap = np.append(False, (is_gone & ~rows["is_service"])[:-1]) & ~rows["is_thinned"]
    left_a_gap &= np.cumsum(~is_gone) > 1
    rest = life.record.changed(idle=np.where(left_a_gap, np.nan, rows["idle"])).where(~is_gone)
    record = joined([rest], rules.prior, judge.max_gap(rules))
    if not (readings := record.without_services()).size:
        return Life.of(judge, readings, rules), since
    if judge.scale.was_reset and not rows["is_service"][is_gone].all():  # it may have brought those resets
        offsets = _offsets_of(judge.scale, float(readings.starts.min()), float(readings.rows["position"][-1]))
        judge.scale, judge.doubts = replace(judge.scale, offsets=offsets), Doubts()
    return Life.of(judge, record, rules), since


def moved_back(record: Record, since: float, amount: float, max_gap: float | None, rules: Rules) -> Record:
    """Return the record with all beyond a position moved back. What would pass that position is dropped."""
    before, after = record.split(since)
    after = after.changed(position=after.rows["position"] - amount).split(since)[1]
    return _spliced(before, after, max_gap, rules)


def next_life(life: Life, rules: Rules, position: float = -math.inf) -> Judge:
    """Return the judge of the life that follows this one. Stamps up to `position` are of the old part."""
    judge = life.judge
    if judge.newest is None:
        return replace(judge, doubts=Doubts())
    leap = evidence.last_leap(life.record, rules.prior.gap * judge.scale.per_age)
    end = max(judge.end, position) if judge.scale.timing == "time" else judge.end
    return Judge(judge.scale.after(end), Doubts(last_leap=leap), running=judge.running)


def split(life: Life, position: float, rules: Rules) -> tuple[Life, Life]:
    """Return the two lives that a replacement at this position makes of one. The first needs a reading."""
    judge, scale = life.judge, life.judge.scale
    before, after = life.record.split(position)
    if not after.without_services().size:
        return life, Life(next_life(life, rules, position), Record.blank(before.columns))
    end = float(before.without_services().rows["position"][-1])
    old = Life.of(
        Judge(replace(scale, offsets=_offsets_of(scale, -math.inf, end)), loan=judge.loan), before, rules
    )
    offsets = _offsets_of(scale, float(after.without_services().starts.min()), math.inf)
    new_scale = replace(scale, floor=end, is_fixed=False, offsets=offsets)
    doubts = replace(judge.doubts, turn=None, first_leap=None, aside=None, is_start_sure=True)
    return old, Life.of(Judge(new_scale, doubts), after, rules)


def rejoined(old: Life, new: Life, rules: Rules) -> tuple[Life, float]:
    """Return the life that goes on from the `old` with the readings of the `new`, and where it differs."""
    scale, theirs, record = old.judge.scale, new.judge.scale, old.record
    if new.judge.newest is None or _repeats(new, old):
        doubts = replace(old.judge.doubts, held=new.judge.doubts.held)
        return Life.of(Judge(scale, doubts, loan=old.judge.loan), record, rules), math.inf
    if old.judge.newest is None:
        return new, -math.inf
    factor, first = scale.per_age / theirs.per_age, float(new.record.starts.min())
    raw, end, since = (first - theirs.offsets[0]) / theirs.rate, old.judge.end, math.inf
    position, offsets, turn = scale.position(raw), scale.offsets, None
    leap = evidence.last_leap(record, rules.prior.gap * scale.per_age)
    if scale.timing != theirs.timing:
        position, offsets = scale.just_after(end), ()
    elif leap and leap.start < position < leap.end and first - theirs.floor < leap.end - leap.start:
        record, since = record.split(leap.start)[0], leap.start  # the old life's last stamps were wrong
    elif position <= end and scale.timing == "age":
        counted = evidence.counted_before_reset(scale.raw(end), old.judge.gap / scale.rate)
        position = max(scale.position(counted) + raw * scale.rate, scale.just_after(end))
        offsets, turn = (*offsets, scale.position(counted)), Turn(scale, end, old.judge.readings, raw)
    elif position <= end:  # the clock has been set back
        position, offsets = end + (old.judge.gap or scale.rate), ()

    shift, rows = position - first * factor, new.record.rows
    later = new.record.changed(
        position=rows["position"] * factor + shift,
        **{each: rows[each] * factor for each in ("idle", "span", "span_idle")},
    )
    offsets += tuple(offset * factor + shift for offset in theirs.offsets[bool(offsets) :])
    is_fixed = scale.is_fixed or scale.timing != theirs.timing
    judge = Judge(
        replace(scale, timing=theirs.timing, rate=theirs.rate * factor, offsets=offsets, is_fixed=is_fixed),
        Doubts(held=new.judge.doubts.held, turn=turn, is_start_sure=True),
        loan=old.judge.loan,
    )
    whole = _spliced(record, later, judge.max_gap(rules), rules)
    return Life.of(judge, whole, rules), min(since, position)


def _repeats(new: Life, old: Life) -> bool:
    """Return whether a life has only counts and values of the one before, which had been sent again."""
    theirs, scale = new.judge.scale, old.judge.scale
    if theirs.timing != "age" or theirs.was_reset or theirs.raw(new.judge.end) > scale.raw(old.judge.end):
        return False
    again = evidence.checksums_of(new.record, scale.offsets[-1] - theirs.offsets[-1])
    return bool(evidence.is_sent_again(again, evidence.checksums_of(old.record)))


def _offsets_of(scale: Scale, first: float, last: float) -> tuple[float, ...]:
    """Return the offsets of the counter's laps in which the readings between two positions lie."""
    laps = [offset for offset in scale.offsets if offset < last] or [scale.offsets[0]]
    return tuple(laps[max(sum(offset <= first for offset in laps) - 1, 0) :])


def _spliced(before: Record, after: Record, max_gap: float | None, rules: Rules) -> Record:
    """Return one record after the other, with the idle time between them worked out."""
    if before.size and after.size:
        last, first = before.rows[-1], after.rows[0]
        ends = np.array([last["position"], after.starts[0]])
        states = np.array([last["running"], first["running"]])
        idle = last["idle"] + idle_between(ends, states, max_gap)[0]
        after = after.changed(idle=after.rows["idle"] - (first["idle"] - first["span_idle"]) + idle)
    return joined([before, after], rules.prior)
