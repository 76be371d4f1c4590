"""A counter that restarts, a change of timing, and taking either back."""

import math

import numpy as np
from msgspec.structs import replace

from edge.life import evidence, work
from edge.life.doubts import Turn
from edge.life.evidence import FEW_STRAYS, Landing
from edge.life.hearing.case import Case
from edge.life.record import Record
from edge.life.scale import Placed, Scale


def change_timing(case: Case, first: Placed) -> None:
    """Carry the life on from the age that it has, unless a counter now says that it is older."""
    judge, scale = case.judge, case.judge.scale
    if judge.end == -math.inf:
        judge.scale = Scale.starting(first.timing, case.rules.seconds_per_age)
        return
    rate = scale.per_age / Scale.starting(first.timing, case.rules.seconds_per_age).per_age
    position = scale.just_after(judge.end)
    if first.timing == "age" and judge.newest and scale.floor == -math.inf:
        position = max(position, scale.zero + judge.newest.idle + first.raw * rate)
    offsets, is_fixed = (position - first.raw * rate,), judge.newest is not None
    leave(case, first, replace(scale, timing=first.timing, rate=rate, offsets=offsets, is_fixed=is_fixed))
    judge.usage = None


def restarts_counter(case: Case, run: tuple[Placed, ...]) -> bool:
    judge, scale = case.judge, case.judge.scale
    if scale.timing != "age" or not evidence.is_time_to_compare(run):
        return False
    again = evidence.checksums([scale.position(each.raw) for each in run], [each.values for each in run])
    verdict = evidence.is_sent_again(again, evidence.checksums_of(case.record()))
    case.doubts.is_repeat = bool(verdict)
    if verdict is not False or not case.may_be_reset(run[0]):
        return False
    count = scale.raw(judge.end)
    counted = evidence.counted_before_reset(count, judge.gap / scale.rate)
    leave(case, run[0], scale.restarted_at(judge.end + (counted - count) * scale.rate))
    if judge.scale.position(run[0].raw) == judge.end:  # a count of 0 would be the reading before
        # Twice, as work that is dated at that reading's age lies just after it.
        position = scale.just_after(scale.just_after(judge.end))
        case.doubts.held = (replace(run[0], raw=judge.scale.raw(position)), *run[1:])
    case.ruling.events.append(("counter_reset", None))
    return True


def leave(case: Case, first: Placed, scale: Scale) -> None:
    judge = case.judge
    case.doubts.turn = Turn(judge.scale, judge.end, judge.readings, first.raw)
    judge.scale, case.doubts.aside, case.doubts.filling = scale, None, None


def takes_turn_back(case: Case, placed: Placed) -> bool:
    """Undo the last reset, if a reading carries on from the count before it. Returns whether it does."""
    judge, turn, scale = case.judge, case.doubts.turn, case.judge.scale
    if not (turn and turn.is_passed_by(placed)):
        return False
    left, count = turn.scale.raw(turn.position), scale.raw(judge.end)
    readings = judge.readings - turn.readings
    landing = Landing(left - count, placed.raw - left, count - turn.to, readings, judge.gap / scale.rate)
    if landing.short >= 0:
        past, since = _sides_of(case, turn)
        shift = turn.scale.offsets[-1] - scale.offsets[-1]
        if landing.shows_no_reset(evidence.checksums_of(past), evidence.checksums_of(since, shift)):
            go_back(case, turn)
            return True
        if landing.is_as_far_on and turn.readings and turn.scale.position(placed.raw) > judge.end:
            judge.scale, case.doubts.turn = turn.scale, None  # the ages between were right
            return True
    if not landing.is_leap:  # the counter has simply come so far again
        case.doubts.turn = None
    return False


def _sides_of(case: Case, turn: Turn) -> tuple[Record, Record]:
    return case.record().split(turn.position if turn.readings else -math.inf)


def go_back(case: Case, turn: Turn) -> None:
    """Drop the readings since a turn, unless they are many that lead up to the life's first."""
    judge, (past, since) = case.judge, _sides_of(case, turn)
    back_fill = since.without_services()
    back_fill = back_fill.changed(
        position=back_fill.rows["position"] - judge.scale.offsets[-1] + turn.scale.offsets[-1]
    )
    positions, changed = back_fill.rows["position"], math.nextafter(turn.position, math.inf)
    is_of_this_life = turn.scale.timing == judge.scale.timing and (positions > turn.scale.floor).all()
    leads_up = past.size and len(positions) > FEW_STRAYS and positions[-1] < past.starts.min()
    if is_of_this_life and leads_up:
        past, changed = Record(past.columns, np.concatenate([back_fill.rows, past.rows])), -math.inf
    for origin in since.rows["origin"][since.rows["is_service"]] if past.size else ():
        past = work.with_service(past, turn.position, int(origin), case.rules)
    judge.scale, case.doubts.turn, case.doubts.aside = turn.scale, None, None
    why = "the readings carry on from before, so those between were old or stray"
    case.rewrite(past, changed if turn.readings else -math.inf, why)
