"""Readings behind the newest: each goes into its place if that is believable."""

import math

import numpy as np
from msgspec.structs import replace

from edge.life import evidence, work
from edge.life.doubts import Filling
from edge.life.evidence import HOLE, Place
from edge.life.hearing.ahead import is_in_order, set_aside
from edge.life.hearing.case import FEWEST, Case
from edge.life.hearing.held import hold
from edge.life.record import UNKNOWN, Record
from edge.life.scale import Placed
from edge.model.kernels.accept import LEAP


def hear_behind(case: Case, placed: Placed, position: float) -> None:
    judge, rules = case.judge, case.rules
    is_near = judge.end - position <= LEAP * judge.usual_gap(rules)
    if judge.is_metered(rules) and judge.running == UNKNOWN and placed.running is not None:
        return case.take(replace(placed, values=[]), judge.end)  # a birth brings the state's old stamp
    is_same_state = judge.row_at(position, placed, rules).running == judge.running
    is_steady = is_near and position >= judge.steady_since
    if is_same_state and (is_steady if judge.is_metered(rules) else position >= judge.scale.zero):
        if not placed.values:
            return None
        if is_in_order(case, placed, position) and not all(each == judge.end for each in judge.heard):
            return case.take(placed, position)

    if case.repeats_an_import(placed, position):
        return case.take(placed, position, is_late=True)
    record = case.record()
    place = Place.of(record, position, judge.usual_gap(rules))
    if place is None or _is_known(case, placed, position, record):
        return hold(case, placed)
    ahead = record.split(math.nextafter(place.end, -math.inf))[1] if place.is_leap else None
    rivals = evidence.rivals_in(ahead) if ahead is not None and placed.timing != "arrival" else math.inf
    if case.shows_clock_ahead(placed) and rivals > 1:
        return hold(case, placed)
    if rivals == math.inf and not _is_believable(case, placed, place, is_near):
        return hold(case, placed)
    case.doubts.held = ()
    try:
        return case.take(placed, position, is_late=True)
    finally:
        _weigh_leap(case, place, position, rivals)


def _is_known(case: Case, placed: Placed, position: float, record: Record) -> bool:
    nearby, at = record.around(position), np.array([position])
    within = work.same_within(case.judge.scale) if placed.timing != "arrival" else 0.0
    if columns := case.rules.columns_in(placed.values):
        return bool(evidence.known_cells(nearby, at, within, case.rules)[0, columns].any())
    return bool(evidence.is_covered(nearby.where(nearby.rows["is_told"]), at, within)[0])


def _is_believable(case: Case, placed: Placed, place: Place, is_near: bool) -> bool:
    """Return whether a reading is likelier to have been delayed than to have a wrong stamp or count."""
    has_room = place.is_hole or is_near
    fits = not placed.values or evidence.fits(placed.values, place.neighbours)
    if placed.timing != "age":
        return has_room or fits
    if not case.may_be_reset(placed):  # a backlog in no order leaves its neighbours far apart for a while
        has_room |= place.end - place.start > HOLE * case.judge.usual_gap(case.rules)
    held = case.doubts.held
    goes_on_with_held = held and held[-1].raw < placed.raw and not case.doubts.is_repeat
    return has_room and not goes_on_with_held and (fits or not case.may_be_reset(placed))


def _weigh_leap(case: Case, place: Place, position: float, rivals: float) -> None:
    """Set aside the readings beyond a leap, once the late ones that rise through it outnumber them."""
    judge, filling = case.judge, case.doubts.filling
    if not filling or filling.end != place.end:
        if rivals == math.inf:
            return
        filling = Filling(place.start, place.end)
    count = filling.count + (position > filling.last) if filling.newest == judge.end else 1
    count = count if position >= filling.last else 1
    case.doubts.filling = replace(filling, last=position, count=count, newest=judge.end)
    if count >= _enough_against(rivals) + filling.weight and not case.is_live():
        set_aside(case, filling.start, math.nextafter(place.end, -math.inf), filling.weight)


def _enough_against(rivals: float) -> float:
    """Return how many readings it takes to contradict so many. A lone one needs the next to bear it out."""
    return 1 if rivals == 1 else max(rivals + 1, FEWEST)
