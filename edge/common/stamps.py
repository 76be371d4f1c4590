"""One message's time stamp, which has no column of others to show what it means."""

import math
import re
import time
from datetime import UTC, datetime, tzinfo

from edge.common.dates import (
    EARLIEST,
    LATEST,
    LIKELY_EPOCHS,
    in_seconds,
    is_compact_date,
    iso_date,
    other_dates,
)
from edge.common.payloads import to_number
from edge.common.refusal import RefusalError
from edge.common.time_units import SECONDS_PER_DAY
from edge.common.zones import abbreviated_zone

_FORWARD_BIAS = 600.0  # seconds
_NEAR_THE_LAST = 13 * SECONDS_PER_DAY  # under half of the least that swapping day and month moves a date
_NEAR_THE_CLOCK = SECONDS_PER_DAY
_DIGITS_OF_A_DAY = 8
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)", re.ASCII)


class StampReader:
    """Reads one stream's stamps, which are in `zone` unless they name their own."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._orders_seen: set[str] = set()  # of day and month, in stamps that could mean only one date

    def read(self, stamp: object, near: float | None = None) -> float:
        """Return epoch seconds. `near` is the asset's last stamp. Raises RefusalError."""
        if math.isnan(seconds := _with_offset(stamp) if type(stamp) is str else _epoch(stamp)):
            seconds = self._read_otherwise(stamp, near)
        if not EARLIEST <= seconds < LATEST:
            raise RefusalError("bad_time", f"{stamp!r:.60} is not a date or an epoch from 2001 to 2089")
        return seconds

    def _read_otherwise(self, stamp: object, near: float | None) -> float:
        if not math.isnan(seconds := _epoch(stamp)):
            return seconds
        text = _text(stamp)
        if date := iso_date(text):
            return self._seconds(date, "", near)
        by_order, letters = other_dates(text)
        meanings = {order: self._seconds(date, letters, near) for order, date in by_order.items()}
        possible = {order: each for order, each in meanings.items() if EARLIEST <= each < LATEST}
        return self._choose(possible, near) if possible else math.nan

    def _seconds(self, date: datetime, letters: str, near: float | None) -> float:
        """In the hour that comes twice in autumn, a local time is the one closer to `near`."""
        if date.tzinfo is not None:
            return date.timestamp()
        zone: tzinfo | None = self._zone
        if letters and not (zone := abbreviated_zone(letters, date, None if zone is UTC else zone)):
            raise RefusalError("bad_time", f"the zone {letters!r} is unknown. Give the stream its 'timezone'")
        first, second = (date.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        # Readings half an hour apart would tie: lean towards time moving on.
        return (
            second if near is not None and abs(second - near) < abs(first - near) + _FORWARD_BIAS else first
        )

    def _choose(self, meanings: dict[str, float], near: float | None) -> float:
        """Settle 03/04/2026 by the last stamp and the clock, or else by the order of the stream's others."""
        if len(meanings) == 1:
            self._orders_seen.update(meanings)
        if len(dates := set(meanings.values())) > 1:
            dates = {
                each
                for each in dates
                if abs(each - time.time()) < _NEAR_THE_CLOCK or (near and abs(each - near) < _NEAR_THE_LAST)
            }
        if len(dates) != 1:
            dates = {meanings[order] for order in self._orders_seen & meanings.keys()}
        if len(dates) != 1:
            raise RefusalError(
                "bad_time",
                "nothing tells its day from its month. Send the year first, or set 'time: arrival'",
            )
        return dates.pop()


def parse_time(stamp: object, zone: tzinfo, near: float | None = None) -> float:
    """Return the epoch seconds of a stamp that stands alone. Raises RefusalError."""
    return StampReader(zone).read(stamp, near)


def is_time(field: object) -> bool:
    """Whether it is likely a date or a time, whatever it is called."""
    first, last = LIKELY_EPOCHS
    if not math.isnan(seconds := _epoch(field)):
        return first <= seconds <= last
    text = _text(field)
    dates = [iso] if (iso := iso_date(text)) else other_dates(text)[0].values()
    return any(first <= date.replace(tzinfo=UTC).timestamp() <= last for date in dates)


def has_time_of_day(stamp: object) -> bool:
    return ":" in (text := str(stamp)) or sum(map(str.isdigit, text)) > _DIGITS_OF_A_DAY


def _with_offset(stamp: str) -> float:
    """Return NaN unless it is spelled as in RFC 3339. Most stamps are, so this is tried first."""
    try:
        return datetime.fromisoformat(stamp).timestamp() if _RFC_3339.fullmatch(stamp) else math.nan
    except ValueError:
        return math.nan


def _epoch(stamp: object) -> float:
    """Return NaN unless it is an epoch. Digits such as 20260302060000 are none in any unit."""
    seconds = math.nan if type(stamp) is str and ":" in stamp else to_number(stamp)
    if seconds >= LATEST:
        seconds = round(in_seconds(seconds), 6)  # a float holds no nanoseconds
    return seconds if seconds >= EARLIEST else math.nan


def _text(stamp: object) -> str:
    """Return what may spell a date. Python would find one in many a serial number."""
    text = str(stamp).strip() if isinstance(stamp, str | int) else ""
    return "" if text.isdecimal() and not is_compact_date(text) else text
