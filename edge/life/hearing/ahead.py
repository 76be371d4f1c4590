"""Readings at or beyond the newest, and those that are set aside as too far ahead."""

import contextlib
import math

import numpy as np
from msgspec.structs import replace

from edge.common.refusal import RefusalError
from edge.common.time_units import SECONDS_PER_DAY, SECONDS_PER_HOUR
from edge.life import evidence, work
from edge.life.doubts import Aside, Filling, Leap
from edge.life.evidence import FEW_STRAYS, HOLE, MANY_STRAYS, MOST_HELD, NEAR
from edge.life.hearing.case import FEW_FIRST, Case
from edge.life.hearing.turns import takes_turn_back
from edge.life.judge import places_in, spacing_of
from edge.life.record import RUNNING, Row
from edge.life.scale import Placed
from edge.model.kernels.accept import LEAP

_WILD = 0.5  # typical lives: a longer step is hard to believe
_LONG_SILENCE, _LONG_SILENCE_GAPS = 30 * SECONDS_PER_DAY, 50
_OFF_BEAT = 0.25  # of the usual gap


def hear_again(case: Case, placed: Placed, newest: Row) -> None:
    """Take a reading with the newest one's stamp if it brings any news, such as another signal."""
    judge, rules = case.judge, case.rules
    row = judge.row_at(newest.position, placed, rules)
    if is_in_order(case, placed, newest.position) or row.running != newest.running:
        return case.take(placed, newest.position)
    # Only a judge that has just resumed, as after an import, has a newest row with no count.
    if row.count > newest.count and case.repeats_an_import(placed, newest.position):
        return case.take(placed, newest.position, is_late=True)
    is_same = np.array_equal(row.values[rules.sensed :], newest.values[rules.sensed :], equal_nan=True)
    is_news = rules.has_covariates(row.values) and not is_same
    shows_rest = placed.time >= newest.time + SECONDS_PER_HOUR  # which tells of a counter's rate of use
    if is_news or shows_rest:
        values = [math.nan] * rules.sensed + row.values[rules.sensed :]
        case.take(replace(placed, values=values if is_news else []), newest.position)
    if not is_news and (placed.values or row.running < RUNNING):
        reason = "stopped" if row.running < RUNNING else "duplicate"
        raise RefusalError(reason, "its age has not moved on")
    return None


def is_in_order(case: Case, placed: Placed, position: float) -> bool:
    """Return whether a reading is the newest of a signal, and behind the newest of none."""
    heard = [case.judge.heard[j] for j in case.rules.columns_in(placed.values) if case.judge.heard]
    return bool(heard) and min(heard) < position >= max(heard)


def hear_ahead(case: Case, placed: Placed, position: float) -> None:
    judge, doubts = case.judge, case.doubts
    step, gap = position - judge.end, judge.usual_gap(case.rules)
    if takes_turn_back(case, placed) or _brings_aside_back(case, placed, step > HOLE * gap):
        return case.hear(placed)
    is_leap, is_present = step > LEAP * gap, case.is_present(placed)
    is_wild = is_leap and step > _WILD * case.rules.prior.life * judge.scale.per_age
    if is_wild and not is_present and placed.timing != "arrival":
        return _put_aside(case, (placed,), is_new=True)
    _give_up_wild(case)
    if doubts.aside:  # what the readings have passed was wrong
        ahead = tuple(each for each in doubts.aside.readings if each.raw > placed.raw)
        doubts.aside = replace(doubts.aside, readings=ahead) if ahead else None
    _follow_on(case, placed, position)
    if doubts.aside and _meets(case, doubts.aside, placed):
        _bring_back(case, doubts.aside, math.inf)
    return None


def _follow_on(case: Case, placed: Placed, position: float) -> None:
    judge, doubts, scale = case.judge, case.doubts, case.judge.scale
    may_be_early = scale.timing == "time" and not (scale.is_fixed or doubts.is_start_sure)
    is_long = position - judge.end > _LONG_SILENCE * scale.rate
    if may_be_early and is_long and judge.readings <= FEW_FIRST:
        doubts.first_leap = Leap(judge.end, position, judge.readings)
    doubts.held, doubts.is_repeat, doubts.is_only_imported = (), False, False
    try:
        case.take(placed, position)
    finally:
        if (leap := doubts.first_leap) and judge.readings - leap.readings > FEW_FIRST:
            doubts.first_leap, later = None, case.record().split(leap.start)[1].without_services()
            if scale.timing == "age" or leap.end - leap.start > _LONG_SILENCE_GAPS * spacing_of(later):
                why = f"its first readings, {leap.readings} in all, were far behind the rest"
                case.rewrite(case.record().split(math.nextafter(leap.end, 0.0))[1], -math.inf, why)


def _put_aside(case: Case, readings: tuple[Placed, ...], weight: int = 0, is_new: bool = False) -> None:
    earlier, since = case.doubts.aside, case.judge.readings
    if earlier and earlier.readings[-1].raw != readings[0].raw:
        _give_up_wild(case)
    if earlier and since - earlier.since <= FEW_STRAYS:
        readings = tuple(sorted((*earlier.readings, *readings), key=lambda each: each.raw))
    case.doubts.aside = Aside(readings[: MOST_HELD * case.rules.sensed], since, weight, is_new)


def _give_up_wild(case: Case) -> None:
    if (aside := case.doubts.aside) and aside.is_new:
        case.doubts.aside = replace(aside, is_new=False)
        case.ruling.wild += 1


def _brings_aside_back(case: Case, placed: Placed, is_jump: bool) -> bool:
    """Take back what was set aside, if a reading jumps past it: soon after, or to just beyond."""
    aside, judge = case.doubts.aside, case.judge
    if not (aside and is_jump and (passed := [each for each in aside.readings if each.raw < placed.raw])):
        return False
    if aside.is_new and _is_contradicted(case, placed) and evidence.length(passed) < FEW_STRAYS:
        return False
    is_near = (placed.raw - passed[-1].raw) * judge.scale.rate <= NEAR * judge.usual_gap(case.rules)
    if is_borne_out := is_near or judge.readings - aside.since <= FEW_STRAYS:
        _bring_back(case, aside, placed.raw)
    return is_borne_out


def _is_contradicted(case: Case, placed: Placed) -> bool:
    """Return whether a leap is denied by the gateway's clock, or by low counts that may begin a reset."""
    if case.doubts.held and case.may_be_reset(case.doubts.held[-1]):
        return True
    return case.is_live() and placed.raw > case.now and not case.is_present(placed)


def _meets(case: Case, aside: Aside, placed: Placed) -> bool:
    """Return whether what was set aside comes next after this reading, as when a backlog ends."""
    judge, raws = case.judge, sorted({each.raw for each in aside.readings})
    is_recent = judge.readings - aside.since <= MANY_STRAYS
    steps = np.diff([placed.raw, *raws[: 1 if is_recent else 2]]) * judge.scale.rate
    if (np.abs(steps - judge.gap) > _OFF_BEAT * judge.gap).any() or not (is_recent or len(steps) > 1):
        return False
    recent = case.record().without_services().where(slice(-FEW_STRAYS, None))
    return evidence.fits(aside.readings[0].values, recent)


def _bring_back(case: Case, aside: Aside, before: float) -> None:
    judge, doubts = case.judge, case.doubts
    back = [each for each in aside.readings if each.raw < before]
    ahead = aside.readings[len(back) :]
    doubts.aside = replace(aside, readings=ahead, is_new=False) if ahead else None
    weight = 2 * (aside.weight + judge.readings - aside.since)
    doubts.filling = Filling(judge.end, judge.scale.position(back[0].raw), weight=weight)
    if judge.scale.timing == "age" and not aside.since and judge.readings <= FEW_FIRST:
        doubts.first_leap = Leap(judge.end, doubts.filling.end, judge.readings)  # they displaced the first
    for placed in back:
        with contextlib.suppress(RefusalError):
            _follow_on(case, placed, judge.scale.position(placed.raw))
    if evidence.length(back) > 1 and not aside.is_new:
        why = "the readings that were set aside were right after all"
        case.ruling.events.append(("age_corrected", why))


def set_aside(case: Case, start: float, after: float, weight: int = 0) -> None:
    """Leave out the readings beyond a position. Any service among them is moved to `start`."""
    kept, ahead = case.record().split(after)
    readings = work.as_placed(ahead, case.judge.scale, case.rules)
    count = places_in(ahead.without_services())
    why = f"{count} readings that were ahead of the rest were set aside" if count > 1 else None
    case.ruling.wild += count == 1
    for origin in ahead.rows["origin"][ahead.rows["is_service"]] if kept.size else ():
        kept = work.with_service(kept, start, int(origin), case.rules)
    case.rewrite(kept, start if ahead.rows["is_service"].any() else float(ahead.starts.min()), why)
    case.doubts.filling = case.doubts.first_leap = None
    if readings:
        _put_aside(case, readings, weight)
