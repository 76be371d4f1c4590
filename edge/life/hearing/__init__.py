"""A reading that does not plainly follow on: the judge takes it, holds it, or rewrites the life.

A late reading goes into its place if that is believable. Any other is refused, but held. If a run of those
shows that a counter was reset or that earlier stamps were wrong, the life takes that turn, and the run is
taken after all. Later readings may take the turn back. docs/payloads.md has the usual cases.

Some finer points:

- A late count is believed if it fills a gap, as 101 does after 100, 103. If it has fallen to half or less,
  its value must be like those around it too.
- A reading from before the life's first is believed within five usual gaps of that, or a week if stamped.
- A stamp that agrees with the gateway's clock is never set aside, however many contradict it.
- On a quite flat signal the values tell nothing. A reset then takes twice as many readings, and an outage
  after a real reset that happens to end at the old count is read as strays.
"""

import math
from collections.abc import Callable

from msgspec.structs import replace

from edge.common.refusal import RefusalError
from edge.life.evidence import MANY_STRAYS
from edge.life.hearing.ahead import hear_again, hear_ahead
from edge.life.hearing.behind import hear_behind
from edge.life.hearing.case import Case, Ruling
from edge.life.hearing.held import hold
from edge.life.hearing.turns import go_back, leave
from edge.life.judge import Judge
from edge.life.record import Record
from edge.life.rules import Rules
from edge.life.scale import Placed
from edge.model.kernels.accept import LARGEST

__all__ = ["Ruling", "hear"]


def hear(
    judge: Judge,
    placed: Placed,
    rules: Rules,
    record: Callable[[], Record],
    now: float = math.nan,
    skew: float = 0.0,
) -> Ruling:
    """Rule on a reading. The judge's `scale` and `doubts` are replaced if they change.

    Args:
        judge: The asset's.
        placed: The reading.
        rules: Its stream's.
        record: Returns the life so far. It is called only if need be.
        now: The gateway's clock in epoch seconds, if there is one.
        skew: How far that is ahead of the arrival clock.
    """
    case = Case(_rule, judge, rules, record, now, skew)
    ruling = case.ruling
    try:
        case.hear(placed)
    except RefusalError as refusal:
        ruling.refusal = refusal
    if ruling.record is not None:
        case.rewrite(case.record())
    elif judge.is_metered(rules) and any(row.is_late for row in ruling.rows):
        judge.resume(case.record(), rules)  # the hours since may have changed
    if case.doubts != judge.doubts:
        judge.doubts = case.doubts
    return ruling


def _rule(case: Case, placed: Placed) -> None:
    """Take a reading, or raise RefusalError."""
    judge, rules, values = case.judge, case.rules, placed.values
    if values and not rules.columns_in(values) and not rules.has_covariates(values):
        if judge.is_metered(rules):  # it still tells of the running time
            case.hear(replace(placed, values=[]))
        if any(abs(value) < LARGEST for value in values):
            raise RefusalError("invalid", "the value is outside the 'valid' range")
        raise RefusalError("bad_number", "the value is no finite number")
    position = judge.scale.position(placed.raw)
    if not (0.0 if placed.timing == "age" else -LARGEST) <= placed.raw < LARGEST:
        raise RefusalError("bad_number", "the age is no finite number of zero or more")
    if placed.timing != judge.scale.timing:
        _hear_other_timing(case, placed)
    elif judge.newest is None:
        _hear_first(case, placed, position)
    elif position > judge.newest.position:
        hear_ahead(case, placed, position)
    elif position == judge.newest.position:
        hear_again(case, placed, judge.newest)
    else:
        hear_behind(case, placed, position)


def _hear_first(case: Case, placed: Placed, position: float) -> None:
    judge, scale = case.judge, case.judge.scale
    if case.doubts.is_next_new and (scale.timing != "age" or position == scale.floor):
        judge.scale = replace(scale, floor=scale.floor if position >= scale.floor else -math.inf)
    elif position <= scale.floor:
        if not (case.may_be_reset(placed) or case.doubts.is_next_new):
            return hold(case, placed)
        leave(case, placed, replace(scale, offsets=(scale.floor,)))  # the counter was reset with the part
    case.doubts.held, case.doubts.last_leap = (), None
    case.doubts.is_start_sure = case.is_present(placed)
    return case.take(placed, judge.scale.position(placed.raw))


def _hear_other_timing(case: Case, placed: Placed) -> None:
    judge, turn = case.judge, case.doubts.turn
    if case.doubts.is_only_imported and (judge.scale.timing, placed.timing) == ("time", "arrival"):
        judge.scale = replace(judge.scale.with_clock_moved(-case.skew), timing="arrival")
        judge.resume(case.record(), case.rules)
    elif turn and turn.is_passed_by(placed) and judge.readings - turn.readings <= MANY_STRAYS:
        go_back(case, turn)
    else:
        return hold(case, placed)
    return case.hear(placed)
