"""An estimate in a technician's words, which are never more exact than the estimate is."""

import math
from datetime import tzinfo

from edge.common.spans import HOURS_IN, calendar_unit, figure, hours_in, span_in_words
from edge.common.wording import day_in_words, month_in_words
from edge.model.estimate import Estimate
from edge.model.reasons import level_in_words
from edge.outputs.web.due import Due

WEEK, _FORTNIGHT, _MONTH, QUARTER, YEAR = 7, 14, 31, 92, 366  # days
_IN_YEARS_FROM = 21 * HOURS_IN["months"]
_WHOLE_FROM = 1.5  # a rough figure needs no decimals from here on


def level(value: float | None, limit: float | None, unit: str | None) -> str | None:
    return None if value is None else level_in_words(value, limit, unit)


def peak(estimate: Estimate, limit: float | None) -> str | None:
    """Return "peaks at 6.2 mm/s", if those differ from the level and there is a limit for them to meet."""
    if limit is None or estimate.peak is None or estimate.value is None:
        return None
    if (words := level(estimate.peak, limit, estimate.unit)) == level(estimate.value, limit, estimate.unit):
        return None
    return f"{'peaks' if estimate.peak > estimate.value else 'lows'} at {words}"


def correction(estimate: Estimate) -> str | None:
    """Return how the newest reading becomes the level, if that is not simply by smoothing."""
    if estimate.raw_value is None:
        return None
    figures = (estimate.raw_value, estimate.value, estimate.peak)
    raw, corrected, peak = (level(each, None, estimate.unit) for each in figures)
    if raw == corrected and peak in (None, corrected):
        return None
    how = f"Corrected for {' and '.join(estimate.explained_by)}" if estimate.explained_by else "Day by day"
    kind = "lows" if (estimate.peak or 0.0) < (estimate.value or 0.0) else "peaks"
    peaks = f" Its recurring {kind}, which the chart shows, are at {peak}." * (peak not in (None, corrected))
    return f"It reads {raw} now. {how}, its level is {corrected}.{peaks}"


def life(estimate: Estimate, calendar: bool) -> str:
    """Return the best guess at the remaining life, such as "about 12 days"."""
    if not estimate.samples:
        return "waiting for its first reading"
    if estimate.status == "failed":
        return "at or past its limit"
    if estimate.rul is None or estimate.rul_low is None:
        return "no end in sight"
    if calendar and (hours := estimate.rul * hours_in(estimate.time_unit)) >= _IN_YEARS_FROM:
        return f"about {_rough(hours / HOURS_IN['years'])} years"
    return f"about {span_in_words(estimate.rul, estimate.time_unit, calendar)}"


def remaining(estimate: Estimate, calendar: bool) -> str:
    """Return the remaining life with its range, such as "about 12 days, likely 9 to 17"."""
    guess, low = life(estimate, calendar), estimate.rul_low
    if not estimate.samples or estimate.status == "failed" or low is None:
        return guess
    if estimate.rul is None:
        return f"{guess}, likely over {span_in_words(low, estimate.time_unit, calendar)}" if low else guess
    high = None if "beyond_horizon" in estimate.flags else estimate.rul_high
    hours = hours_in(estimate.time_unit)
    size = HOURS_IN[guess.rpartition(" ")[2]] / hours if calendar else 1.0
    has_larger_unit = high and HOURS_IN[calendar_unit(high * hours)] / hours > size
    if not low:  # or it would read "0.0 to 4"
        end = high and span_in_words(high, estimate.time_unit, calendar)
        return f"{guess}, likely any time{f' within {end}' if end else ''}"
    if calendar and (low < size or has_larger_unit):  # one unit won't do
        first, last = (end and span_in_words(end, estimate.time_unit, calendar) for end in (low, high))
    else:
        first, last = _rough(low / size), high and _rough(high / size)
    return f"{guess}, likely {first} {f'to {last}' if last else 'or more'}"


def _rough(length: float) -> str:
    return f"{length:.0f}" if _WHOLE_FROM <= length < 10 else figure(length)


def failure_date(estimate: Estimate, zone: tzinfo) -> str | None:
    """Return the day or the month of the expected failure, or None if its range is over a year wide."""
    middle, low, high = (getattr(estimate, f"failure_date{end}", None) for end in ("", "_low", "_high"))
    if not (estimate.rul and middle and low and high) or (doubt := (high - low).days) > YEAR:
        return None
    return (day_in_words if doubt <= _MONTH else month_in_words)(middle.astimezone(zone))


def deadline(estimate: Estimate, due: Due, per_day: float | None) -> str | None:
    """Return when to act: now, a day, a month, a year or, where no date is known, a span of age."""
    if due.ages is None:
        return None
    if due.ages == 0 or due.days == 0:
        return "now"
    if due.days is None or due.date is None or not per_day:
        return f"in {span_in_words(due.ages, estimate.time_unit, is_calendar=False)}"
    doubt = ((estimate.rul_high or math.inf) - (estimate.rul_low or 0.0)) / per_day
    if due.days <= _FORTNIGHT or (due.days <= QUARTER and doubt <= YEAR):
        return day_in_words(due.date)
    return month_in_words(due.date) if due.days <= YEAR else str(due.date.year)


def facts(estimate: Estimate, calendar: bool, is_consumable: bool = False) -> str:
    """Return the asset's age, its onset and its risk, in short sentences."""
    if estimate.age is None:
        return ""
    age = span_in_words(estimate.age, estimate.time_unit, calendar, 3) if estimate.age else "zero"
    said = [f"Age {age}, from {estimate.samples:,} reading{'s' * (estimate.samples != 1)}."]
    if estimate.onset_age is not None:
        said.append(f"Wear set in at {span_in_words(estimate.onset_age, estimate.time_unit, calendar)}.")
    if estimate.failure_probability is not None and estimate.window and estimate.status != "failed":
        window = span_in_words(estimate.window, estimate.time_unit, calendar, 3)
        end = "running out" if is_consumable else "failing"
        said.append(f"Chance of {end} within {window}: {estimate.failure_probability:.0%}.")
    if estimate.rul:
        said.append(f"Likely means {estimate.confidence * 100:g} times in 100.")
    return " ".join(said)
