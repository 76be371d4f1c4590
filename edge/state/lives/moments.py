"""Between the dates that people give and the ages of an asset's present life."""

import math
import re
import time
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from edge.common.arrays import Floats
from edge.common.dates import EARLIEST
from edge.common.errors import InputError
from edge.common.payloads import to_number
from edge.common.refusal import RefusalError
from edge.common.spans import in_age_units, split_span
from edge.common.stamps import parse_time
from edge.common.time_units import SECONDS_PER_HOUR
from edge.model import revision
from edge.state.lives.drops import drop_between
from edge.state.lives.registry import Asset

_SLACK_SECONDS = SECONDS_PER_HOUR  # by which a person's watch may be ahead
_SLACK_GAPS = 10  # by which a counter may be ahead of its newest reading
_DAY = re.compile(r"(\d{4}-\d\d-\d\d)(?: ([-+]\d\d:\d\d))?")  # with any offset from UTC
_GROUPED = re.compile(r"\d{1,3}(?:[,'\s]\d{3})+(?![\d,])")  # as in 44,000
_FORMS = "Give a date such as 2026-03-01 or 2026-03-01T14:30, a span such as '3 days ago', or an age"


class Moment(NamedTuple):
    """A point in an asset's life. The readings up to `position` came before it."""

    position: float
    age: float
    time: float  # in epoch seconds
    is_now: bool = False
    is_by_age: bool = False


class Drop(NamedTuple):
    """When a worn signal fell to that of a new part, and the question that this raises."""

    age: float
    time: datetime | None
    at: str  # for a command
    question: str


def as_datetime(seconds: float) -> datetime:
    """Return epoch seconds as they are published: in UTC, to the second."""
    return datetime.fromtimestamp(math.floor(seconds + 1e-3), UTC)


def time_at(age: float, asset: Asset) -> float | None:
    """Return when the asset had this age, in epoch seconds, or None if nothing tells."""
    if asset.is_calendar:
        return asset.time_at(age)
    position = asset.life().position_at(age)
    if asset.judge.scale.timing != "age":
        return asset.time_of(position)
    times, positions = _sightings(asset)
    return float(np.interp(position, positions, times)) if len(times) and position >= positions[0] else None


def read_moment(at: str | float | None, asset: Asset, ends_life: bool = False) -> Moment:
    """Return the moment that a date, a span ago or an age means. With none, it follows the newest reading.

    If the signal dropped on that day or at that very age, it is just before the drop. Otherwise a day means
    its start or, if the work `ends_life`, its end: an old reading would raise an alarm for the new part.
    Raises InputError if `at` is none of these, or lies outside the life so far.
    """
    judge, scale = asset.judge, asset.judge.scale
    if at is None:
        return Moment(judge.end, judge.age, time.time(), is_now=True)
    if judge.newest is None:
        raise InputError(f"{asset.name!r} has had no reading since it was replaced, so give no date.")
    if isinstance(at, str):
        if day := _day(at := at.strip(), asset):
            return _within_day(*day, asset, ends_life)
        if digits := _GROUPED.match(at):
            at = re.sub(r"\D", "", digits[0]) + at[digits.end() :]
    life, when = asset.life(), _date(at, asset)
    if when is not None:
        _check_is_past(when, asset)
    position = life.position_at(age := _age(at, asset)) if when is None else _position_by_clock(when, asset)
    rounding = scale.just_after(position) - position  # of an age, as it is written
    if when is None:
        moment = Moment(position + rounding, age, time_at(age, asset) or time.time(), is_by_age=True)
        last = position
    else:
        is_past_the_newest = scale.timing == "age" and when > _sightings(asset)[0][-1]
        cut = position if is_past_the_newest else math.nextafter(position, -math.inf)
        moment = Moment(cut, life.age_at(position), when)
        last = position + (scale.timing != "age") * scale.rate
    dropped = revision.dropped_to_new(asset.fleet, asset.slot)
    if dropped and position - rounding <= (drop := life.position_at(dropped)) <= last + rounding:
        return moment._replace(position=drop - rounding, age=math.nextafter(dropped, 0.0))
    return moment


def _day(text: str, asset: Asset) -> tuple[float, float] | None:
    """Return the epoch seconds at which a day begins and ends, if that is what the text gives."""
    if not (match := _DAY.fullmatch(text)):
        return None
    try:
        start = datetime.fromisoformat(f"{match[1]}T00:00{match[2] or ''}")
        start = start.replace(tzinfo=start.tzinfo or asset.stream.ageing.zone)
        return start.timestamp(), (start + timedelta(days=1)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} does not say when. {_FORMS}.") from None


def _within_day(start: float, end: float, asset: Asset, ends_life: bool) -> Moment:
    """Return the moment of work that is known only by its day. Its time is as near noon as may be.

    So it shows on the same day in most other time zones.
    """
    life, scale, now = asset.life(), asset.judge.scale, time.time()
    _check_is_past(start, asset)
    noon, last = max(min((start + end) / 2, now), start), _position_by_clock(end, asset)
    if scale.timing == "age":  # a counter is not known to have moved since it was last read
        is_past_the_newest = end > _sightings(asset)[0][-1]
        last = scale.just_after(last) if is_past_the_newest else last
    first = _position_by_clock(start, asset, may_precede=True)
    positions = life.record.without_services().rows["position"]
    if (drop := drop_between(first, last, asset)) is not None:
        last = min(drop, last)
    elif not ends_life:
        return Moment(math.nextafter(first, -math.inf), life.age_at(first), noon)
    elif start <= now < end:
        return read_moment(None, asset)
    earliest = float(positions[positions < last].max(initial=first))
    position = min(
        max(_position_by_clock(noon, asset, may_precede=True), earliest), math.nextafter(last, -math.inf)
    )
    when = noon if scale.timing == "age" else min(max(asset.time_of(position), start), end - 1)
    return Moment(position, life.age_at(position), when)


def drop_at(age: float, asset: Asset) -> Drop:
    """Return what to ask about a drop to new at this age."""
    seconds = time_at(age, asset)
    when = None if seconds is None else as_datetime(seconds)
    at = f"{when:%Y-%m-%dT%H:%M:%SZ}" if when and asset.is_calendar else f"{age:.10g}"
    day = when and when.astimezone(asset.stream.ageing.zone)
    question = (
        f"Its signal dropped to that of a new part {f'on {day.day} {day:%b %Y}' if day else f'at age {at}'}, "
        "and has stayed there. Was the part replaced? If so, record that on the page, or with "
        f"`rulmon replace CONFIG ASSET --at {at}` and --failed or --preventive. "
        f"If it was only serviced, use `rulmon service CONFIG ASSET --at {at}`."
    )
    return Drop(age, when, at, question)


def _date(at: str | float, asset: Asset) -> float | None:
    """Return the epoch seconds that `at` gives, or None if it gives an age."""
    text = str(at).strip()
    if not math.isnan(number := to_number(at)):
        if asset.judge.scale.timing == "age" or number < EARLIEST:
            return None
    elif re.fullmatch(r"[\d.,]+\s*[^\W\d]+", text):
        return None
    try:
        if text.endswith(" ago") and split_span(span := text.removesuffix(" ago"))[1]:
            return time.time() - in_age_units(span, "seconds")
        return parse_time(at, asset.stream.ageing.zone)
    except (RefusalError, InputError):
        raise InputError(f"{text[:40]!r} does not say when. {_FORMS}.") from None


def _age(at: str | float, asset: Asset) -> float:
    if isinstance(at, str) and math.isnan(to_number(at)) and asset.is_calendar:
        raise InputError(f"{at[:40]!r} may be an age or a time ago. Add 'ago', or give a date.")
    try:
        age = 0.0 if to_number(at) == 0 else in_age_units(at, asset.estimate().time_unit)
    except InputError:
        raise InputError(f"{str(at)[:40]!r} does not say when. {_FORMS}.") from None
    judge = asset.judge
    ahead = _SLACK_GAPS * judge.gap
    if asset.is_calendar:
        ahead = max(time.time() - asset.time_of(judge.end), 0.0) * judge.scale.rate
    if age > judge.age + ahead / judge.scale.per_age:
        raise InputError(
            f"{asset.name!r} is not yet {age:.10g} old: its newest reading is at age {judge.age:.10g}. "
            "Count from the start of this part's life."
        )
    return age


def _check_is_past(when: float, asset: Asset) -> None:
    if when > max(time.time(), time_at(asset.judge.age, asset) or 0.0) + _SLACK_SECONDS:
        raise InputError(f"{_in_words(when, asset)} is still to come. Check the date and the time.")


def _position_by_clock(when: float, asset: Asset, may_precede: bool = False) -> float:
    """Return the position at an epoch. Unless it `may_precede` all that is known, that raises InputError."""
    judge = asset.judge
    if judge.scale.timing != "age":
        if asset.life().age_at(position := judge.scale.position(when - asset.skew)) >= 0 or may_precede:
            return position
        raise InputError(
            f"that is before the present life of {asset.name!r} began. "
            "Check the date, and whether the work is already recorded. "
            "For work in an earlier life, first undo the replacement that ended it."
        )
    times, positions = _sightings(asset)
    if not len(times) or (when < times[0] and not may_precede):
        raise InputError(
            f"the age of {asset.name!r} counts its use, and what it was then is not known. "
            f"Give the age in place of the date: it is now {judge.age:.10g}."
        )
    return float(np.interp(when, times, positions))


def _in_words(when: float, asset: Asset) -> str:
    return f"{as_datetime(when).astimezone(asset.stream.ageing.zone):%Y-%m-%d %H:%M %Z}"


def _sightings(asset: Asset) -> tuple[Floats, Floats]:
    """Return the times at which a counter is known, and its positions then."""
    rows = asset.life().record.rows
    rows = rows[~np.isnan(rows["time"])]
    return np.minimum.accumulate(rows["time"][::-1])[::-1], rows["position"]
