"""Spans of age as people write and read them, such as `3 weeks`."""

import math
import re
from collections.abc import Sequence
from typing import SupportsFloat

from edge.common.errors import InputError
from edge.common.wording import rounded

HOURS_IN = {
    "years": 8766.0,  # on average, with leap years
    "months": 730.5,
    "weeks": 168.0,
    "days": 24.0,
    "hours": 1.0,
    "minutes": 1 / 60,
    "seconds": 1 / 3600,
}
_SHORT_NAMES = {
    "years": ("y", "yr", "a"),
    "months": ("mo",),  # a bare m could be either months or minutes
    "weeks": ("w", "wk"),
    "days": ("d",),
    "hours": ("h", "hr"),
    "minutes": ("min",),
    "seconds": ("s", "sec"),
}
# Other units of age must be named, or a slip would pass for one.
_COUNTED = (
    "cycles",
    "starts",
    "km",
    "miles",
)
_UNITS = {name: unit for unit, short in _SHORT_NAMES.items() for name in (*short, unit.removesuffix("s"))}
_SPAN = re.compile(
    r"((?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+)\s*(\D.*)?", re.ASCII | re.IGNORECASE
)
_RANGE_MARK = re.compile(r"\s+to\s+|\s*(?:\.\.|(?<=.)(?<!\de)[-\N{EN DASH}])\s*(?=\d)")
_SHORTEST, _LONGEST = 1e-100, 1e30


def unit_of_time(name: str | None) -> str | None:
    """Return the key of `HOURS_IN` that a name such as `h` or `Days` means, or None if it is no such unit."""
    word = (name or "").strip().lower()
    return _UNITS.get(word) or (_UNITS.get(word[:-1]) if len(word) > 2 and word.endswith("s") else None)


def hours_in(age_unit: str | None) -> float:
    """Return the hours in a unit of ages that follow a clock. Those are hours unless it is a unit of time."""
    return HOURS_IN[unit_of_time(age_unit) or "hours"]


def split_span(span: float | str) -> tuple[float, str | None]:
    """Return a span's number and the name of its unit, if it has one. Raises InputError if it is no span."""
    number, unit = math.nan, None
    if not isinstance(span, str):
        number = float(span) if isinstance(span, SupportsFloat) else math.nan
    elif parts := _SPAN.fullmatch(span.strip()):
        number, unit = float(parts[1].replace(",", "")), parts[2]
    if not _SHORTEST <= number < _LONGEST:
        raise InputError(
            f"{str(span)[:40]!r} is not a span. Give a number above zero, or one such as 3 weeks"
        )
    return number, unit


def in_age_units(span: float | str, age_unit: str | None) -> float:
    """Return a span in the unit of the ages. Ages with no named unit are taken to be hours.

    Raises InputError if the span's unit cannot be converted into that.
    """
    number, unit = split_span(span)
    if unit is None or unit.lower().removesuffix("s") == (age_unit or "").lower().removesuffix("s"):
        return number
    given, wanted = unit_of_time(unit), unit_of_time(age_unit or "hours")
    if given and wanted:
        return number * HOURS_IN[given] / HOURS_IN[wanted]
    if wanted:
        raise InputError(f"{unit[:40]!r} is not a unit of time. Use one of {', '.join(HOURS_IN)}")
    raise InputError(f"ages are in {age_unit!r}, so {str(span)[:40]!r} cannot be converted. Give it in those")


def typical_life(guess: float | str | Sequence[float | str], age_unit: str | None) -> float:
    """Return a guess at a life in the unit of the ages. Of a range, such as `2 to 5 years`, it is the middle.

    Lives vary by factors, so the middle is the geometric mean. Raises InputError.
    """
    ends = _ends(guess)
    if not 1 <= len(ends) <= 2:
        raise InputError("give one life, or the shortest and the longest, as in 2 to 5 years")
    lives = [in_age_units(end, age_unit) for end in ends]
    return lives[0] if len(lives) == 1 else math.sqrt(lives[0] * lives[1])


def age_unit_of(guess: float | str | Sequence[float | str]) -> str | None:
    """Return the unit of ages that a guess at a life implies: hours for any unit of time, or else its own."""
    named = next((unit for end in _ends(guess) if (unit := split_span(end)[1])), None)
    if named and not unit_of_time(named) and named.lower() not in _COUNTED:
        raise InputError(
            f"{named[:40]!r} is not a unit of time. Use one of {', '.join(HOURS_IN)}, or name it in time_unit"
        )
    return "hours" if unit_of_time(named) else named


def _ends(guess: float | str | Sequence[float | str]) -> list[float | str]:
    if not isinstance(guess, str):
        return list(guess) if isinstance(guess, Sequence) else [guess]
    first, *others = _RANGE_MARK.split(guess.strip())
    if others and split_span(first)[1] is None:  # in "2 to 5 years", both are years
        first = f"{first} {split_span(others[0])[1] or ''}"
    return [first, *others]


def calendar_unit(hours: float) -> str:
    """Return the largest unit of which this is at least three. Weeks are passed over, as days are exact."""
    units = (unit for unit, size in HOURS_IN.items() if hours >= 3 * size and unit != "weeks")
    return next(units, "seconds")


def figure(number: float, digits: int = 2) -> str:
    """Write a length of time as one would say it: 2.5, 12 or 1,800."""
    return f"{number:.0f}" if 3 <= number < 10**digits else rounded(number, 2 if number < 3 else digits)


def span_in_words(length: float, unit: str | None, is_calendar: bool, digits: int = 2) -> str:
    """Write a span with its unit. Calendar time is given in whichever unit reads best."""
    if is_calendar:
        hours = length * hours_in(unit)
        unit = calendar_unit(hours)
        length = hours / HOURS_IN[unit]
    return f"{figure(length, digits)} {unit or ''}".strip()
