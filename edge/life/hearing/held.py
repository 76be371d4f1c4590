"""Readings that do not fit. They are refused, but held until a run of them shows what was wrong."""

import contextlib
import math

import numpy as np
from msgspec.structs import replace

from edge.common.refusal import RefusalError
from edge.life import evidence, work
from edge.life.hearing.ahead import set_aside
from edge.life.hearing.case import FEW_FIRST, FEWEST, LONGEST_DELAY, Case
from edge.life.hearing.turns import change_timing, restarts_counter
from edge.life.scale import Placed
from edge.model.kernels.accept import LEAP

_WILD_START = 10.0  # typical lives: a higher first count is hard to believe


def hold(case: Case, placed: Placed) -> None:
    """Refuse a reading and hold it, unless it completes the evidence for a turn."""
    doubts, scale = case.doubts, case.judge.scale
    if (run := evidence.extended(doubts.held, placed)) is not doubts.held:
        doubts.held, doubts.is_repeat = run, doubts.is_repeat and len(run) > 1
        doubts.on_time = (doubts.on_time * (len(run) > 1) + 1) * case.shows_clock_ahead(placed)
        if _turns(case, run):
            return _take_held(case)
    case.ruling.is_held = True
    if placed.timing != scale.timing:
        raise RefusalError("mixed_timing", f"timed by {placed.timing}, but earlier ones by {scale.timing}")
    if scale.position(placed.raw) <= max(scale.floor, math.nextafter(scale.zero, -math.inf)):
        raise RefusalError("late", "from before the start of the asset's life")
    raise RefusalError("late", "older than a reading that has been taken")


def _turns(case: Case, run: tuple[Placed, ...]) -> bool:
    """Take the turn that the held run calls for, if it is evidence enough. Returns whether it was."""
    judge, doubts, scale = case.judge, case.doubts, case.judge.scale
    first, last, count = scale.position(run[0].raw), scale.position(run[-1].raw), evidence.length(run)
    if run[0].timing != scale.timing:
        if count >= FEWEST:
            change_timing(case, run[0])
        return count >= FEWEST
    if (leap := doubts.last_leap) and leap.start < first and last < leap.end:
        if count >= max(leap.readings + 1, FEWEST):  # the life before ended where that leap began
            judge.scale = replace(scale, floor=leap.start)
        return judge.scale is not scale
    if doubts.on_time:
        if is_sure := doubts.on_time >= FEWEST:
            _correct_clock(case, run[-doubts.on_time :])
        return is_sure
    if judge.newest is None:
        return False
    if first > scale.floor and last < (start := float(case.record().around(-math.inf).starts.min())):
        if _leads_up_to(case, start, run):
            return True
        if _may_have_begun_wrongly(case, start):
            if is_outnumbered := count >= max(judge.readings + 1, FEWEST):
                set_aside(case, -math.inf, -math.inf)
            return is_outnumbered
    return restarts_counter(case, run)


def _take_held(case: Case) -> None:
    run, case.doubts.held = case.doubts.held, ()
    case.ruling.retaken += len(run[:-1])
    case.retake(run[:-1])
    for placed in run[-1:]:  # the one in hand, whose refusal is news
        case.hear(placed)


def _leads_up_to(case: Case, start: float, run: tuple[Placed, ...]) -> bool:
    """Begin the life with the run, if that ends soon before its start. Returns whether it does."""
    judge, scale = case.judge, case.judge.scale
    reach = max(
        LEAP * judge.usual_gap(case.rules), 0.0 if scale.timing == "age" else LONGEST_DELAY * scale.rate
    )
    if start - scale.position(run[-1].raw) > reach or case.may_be_reset(run[-1]):
        return False
    with contextlib.suppress(RefusalError):  # the others then fill the hole that this leaves
        case.take(run[0], scale.position(run[0].raw), is_late=True)
    case.rewrite(case.record(), -math.inf)
    case.doubts.held, case.ruling.retaken = run[1:], case.ruling.retaken + (len(run) > 1)
    return True


def _may_have_begun_wrongly(case: Case, start: float) -> bool:
    judge, scale = case.judge, case.judge.scale
    if scale.timing == "arrival" or case.is_live() or evidence.rivals_in(case.record()) == math.inf:
        return False
    is_wild = scale.age(start) > _WILD_START * case.rules.prior.life
    return scale.timing == "time" or judge.readings <= FEW_FIRST or is_wild


def _correct_clock(case: Case, run: tuple[Placed, ...]) -> None:
    """Move to just before the run the readings of a clock that was ahead, since a leap or all along."""
    judge, record = case.judge, case.record()
    error = judge.end + (judge.gap or judge.scale.rate) - judge.scale.position(run[0].raw)
    leaps = np.flatnonzero(record.starts[1:] - record.rows["position"][:-1] > error / 2)
    since = float(record.rows["position"][leaps[-1]]) if len(leaps) else -math.inf
    if len(leaps) or judge.scale.is_fixed:
        since = max(since, judge.scale.floor)
        record = work.moved_back(record, since, error, judge.max_gap(case.rules), case.rules)
    else:
        judge.scale, since = judge.scale.with_clock_moved(-error / judge.scale.rate), math.inf
    case.rewrite(record, since, "its clock was ahead, and has been put right")
    case.doubts.held, case.doubts.on_time = run, 0
    case.doubts.aside = case.doubts.first_leap = case.doubts.filling = None
