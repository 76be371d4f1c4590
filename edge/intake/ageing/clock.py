"""A clock for arrivals that does not follow the wall clock's jumps."""

import time
from typing import NamedTuple

import msgspec

from edge.common.dates import EARLIEST
from edge.common.time_units import SECONDS_PER_YEAR

_DRIFT = 60.0  # seconds by which the wall clock may be trimmed
_JITTER = 0.1  # seconds
_SAVED_EVERY = SECONDS_PER_YEAR / 12
_LEAST_WRONG = 1800.0  # seconds: a smaller error in a stop is let be


class Stop(NamedTuple):
    """A stop of the daemon, as the wall clock measured it."""

    began: float  # on the arrival clock
    seconds: float
    skew: float  # how far the wall clock was then ahead of the arrival clock


class ClockNote(msgspec.Struct, array_like=True):
    """An arrival clock as it is stored."""

    seconds: float = 0.0
    wall: float = 0.0
    stop: Stop | None = None  # the longest of late
    highest_skew: float | None = None  # since the last start


class ArrivalClock:
    """Seconds that advance at the true rate, whatever is done to the wall clock.

    The wall clock is asked one thing: how long the daemon was stopped. An answer that is negative, over a
    year, or from a clock that was not set counts as no time. A wrong one is taken back: see `wrong_stop`.
    """

    def __init__(self, saved: ClockNote) -> None:
        wall, stop = time.time(), saved.stop
        stopped_for = wall - saved.wall
        self._highest_skew = saved.wall - saved.seconds
        if saved.highest_skew is not None:  # a clock that was set back, and is now right again, measures less
            by_earlier_setting = wall - saved.highest_skew - saved.seconds
            if by_earlier_setting >= -_DRIFT:
                stopped_for = min(stopped_for, by_earlier_setting)
            elif saved.highest_skew - self._highest_skew > _LEAST_WRONG:
                self._highest_skew = saved.highest_skew
        if saved.wall < EARLIEST or not 0 < stopped_for < SECONDS_PER_YEAR:
            stopped_for = 0.0
        self._offset = saved.seconds + stopped_for - time.monotonic()
        is_recent = stop is not None and saved.seconds - stop.began < 2 * stop.seconds
        if stopped_for > (stop.seconds if stop and is_recent else _LEAST_WRONG):
            stop = Stop(saved.seconds, stopped_for, self._skew())
        self._stop = stop
        self._steady_skew, self._saved_at = 0.0, time.monotonic()
        self.unsaved = False  # whether it has been read since it was last saved

    def at(self, monotonic: float) -> float:
        """Return what this clock read at that `time.monotonic()`."""
        self.unsaved = True
        return monotonic + self._offset

    def now(self) -> float:
        return self.at(time.monotonic())

    def peek(self) -> float:
        """`now`, for a time that will not be stored."""
        return time.monotonic() + self._offset

    def skew(self) -> float:
        """Return how far the wall clock is ahead of this one. It is kept still, or dates would flicker."""
        if abs((skew := time.time() - self.peek()) - self._steady_skew) > _JITTER:
            self._steady_skew = skew
        return self._steady_skew

    @property
    def is_overdue(self) -> bool:
        """Whether it should be saved though it has not been read, or a long silence would pass for a stop."""
        return time.monotonic() - self._saved_at > _SAVED_EVERY

    def wrong_stop(self) -> Stop | None:
        """Take back a stop that the wall clock has since disowned, by being set back about as far.

        Returns when it began and the seconds taken back, for the times after it to be moved back too.
        """
        if (stop := self._stop) is None:
            return None
        set_back = stop.skew - self._skew()
        if not max(stop.seconds / 2, _LEAST_WRONG) <= set_back <= stop.seconds + _LEAST_WRONG:
            return None
        seconds = min(set_back, stop.seconds)
        self._offset -= seconds
        self._stop = None
        return stop._replace(seconds=seconds)

    def dump(self) -> ClockNote:
        """Return what to store for the next start."""
        self._highest_skew = max(self._highest_skew, self._skew())
        note = ClockNote(self.now(), time.time(), self._stop, self._highest_skew)
        self.unsaved, self._saved_at = False, time.monotonic()
        return note

    def _skew(self) -> float:
        return time.time() - time.monotonic() - self._offset
