"""What a record says of readings that do not follow on. Nothing here changes anything."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.common.arrays import Floats
from edge.life.doubts import Leap
from edge.life.judge import places_in, spacing_of
from edge.life.record import LIVE, STOPPED, Record
from edge.life.rules import Rules
from edge.life.scale import Placed
from edge.model.kernels.accept import LARGEST, LEAP

MOST_HELD = 256  # readings in a run, and so the most that it can outnumber
RUN = 5  # rising counts that it takes to believe in a reset
FEW_STRAYS, MANY_STRAYS = 8, 32  # readings
HOLE = 1.5  # usual gaps: a longer step lacks a reading
NEAR = 3  # usual gaps, by which a landing may be off
_SLACK = 0.1  # of the way, likewise
_NEIGHBOURS = 8  # on each side
_FLAT_RUN = 2 * RUN  # readings that it takes if their values tell nothing
_ROLLOVERS = (2.0**8, 2.0**16, 2.0**24, 2.0**31, 2.0**32)
_SAME_VALUE = 1.2e-7  # a float32's precision
_DIGITS = 6  # to which positions are compared


def extended(run: tuple[Placed, ...], placed: Placed) -> tuple[Placed, ...]:
    """Return the rising run that ends in `placed`. Signals that come apart may share a position."""
    if not run or placed.timing != run[-1].timing or placed.raw < run[-1].raw:
        return (placed,)
    if placed.raw == run[-1].raw and [*map(math.isnan, placed.values)] == [*map(math.isnan, run[-1].values)]:
        return run
    return (*run[1 - MOST_HELD :], placed)


def length(run: Sequence[Placed]) -> int:
    """Return at how many positions a run has readings."""
    return len({placed.raw for placed in run})


def is_covered(record: Record, positions: Floats, within: float) -> NDArray[np.bool_]:
    """Return for each position whether the record has a reading there, or a run that may hold one."""
    starts = np.append(np.minimum.accumulate(record.starts[::-1])[::-1], math.inf)
    return np.asarray(starts[record.rows["position"].searchsorted(positions - within)] <= positions + within)


def known_cells(record: Record, positions: Floats, within: float, rules: Rules) -> NDArray[np.bool_]:
    """`is_covered` for each sensed column. A reading at a standstill stands for them all."""
    rows = record.rows
    has_all = (rows["running"] == STOPPED) | ((rows["count"] > 0) & (rules.sensed == 1))
    has = ~np.isnan(rows["values"][:, : rules.sensed]) | has_all[:, None]
    return np.column_stack([is_covered(record.where(each), positions, within) for each in has.T])


class Place(NamedTuple):
    """Where a late reading would go: between two positions, whose neighbours are usually so far apart."""

    start: float
    end: float
    gap_before: float
    gap_after: float
    neighbours: Record

    @classmethod
    def of(cls, record: Record, position: float, first_gap: float) -> "Place | None":
        """Return the place, or None if nothing lies before it."""
        before, after = record.around(position).split(position)
        if not before.size or not after.size:
            return None
        before, after = before.where(slice(-_NEIGHBOURS, None)), after.where(slice(_NEIGHBOURS))
        neighbours = Record(record.columns, np.concatenate([before.rows, after.rows]))
        gap_after = spacing_of(after) or math.inf
        # After a life's first reading, the usual gap may rest on this very step.
        gaps = (spacing_of(before) or min(first_gap, gap_after), gap_after)
        return cls(float(before.rows["position"][-1]), float(after.starts.min()), *gaps, neighbours)

    @property
    def is_hole(self) -> bool:
        return self.end - self.start > HOLE * min(self.gap_before, self.gap_after)

    @property
    def is_leap(self) -> bool:
        return self.end - self.start > LEAP * self.gap_before


def fits(values: Sequence[float], neighbours: Record) -> bool:
    """Return whether values are like those read nearby: within their range, widened by as much each way."""
    near, spread = (neighbours.rows[name][:, : len(values)] for name in ("values", "spread"))
    margin = 2 * np.nan_to_num(spread)
    low, high = np.fmin.reduce(near - margin, initial=np.nan), np.fmax.reduce(near + margin, initial=np.nan)
    return not (np.abs(values - (low + high) / 2) > 1.5 * (high - low) + 0.01 * np.abs(high)).any()


def last_leap(record: Record, first_gap: float) -> Leap | None:
    """Return the longest leap among a record's last readings, with how many lie beyond it."""
    recent = record.without_services().where(slice(-MOST_HELD, None))
    if not len(steps := recent.starts[1:] - recent.rows["position"][:-1]):
        return None
    longest = int(steps.argmax())
    place = Place.of(recent, float(recent.rows["position"][longest] + steps[longest] / 2), first_gap)
    if place is None or not place.is_leap:
        return None
    return Leap(place.start, place.end, places_in(recent.where(slice(longest + 1, None))))


def rivals_in(ahead: Record) -> float:
    """Return how many readings lie ahead, or infinity if they are too many or too sure to be wrong."""
    readings = ahead.where(slice(MOST_HELD * len(ahead.columns) * 2)).without_services()
    count = places_in(readings)
    return count if count < MOST_HELD and (readings.rows["origin"] == LIVE).all() else math.inf


def counted_before_reset(count: float, gap: float) -> float:
    """Return how far a counter ran: to where it was last seen, or to the power of two just beyond."""
    return next((modulus for modulus in _ROLLOVERS if 0.0 < modulus - count <= LEAP * gap), count)


def is_time_to_compare(run: Sequence[Placed]) -> bool:
    """Return whether to compare a run with the past, which is worth doing only each time that it doubles."""
    return length(run) in {RUN << doublings for doublings in range(6)}


def checksums(positions: Sequence[float], rows: Sequence[Sequence[float]]) -> dict[float, float]:
    """Return one number for the values at each position. Signals may have come apart, and a reading twice."""
    sums: dict[float, set[float]] = {}
    for position, row in zip(positions, rows, strict=True):
        sums.setdefault(round(position, _DIGITS), set()).add(sum(each for each in row if abs(each) < LARGEST))
    return {position: math.fsum(each) for position, each in sums.items()}


def checksums_of(record: Record, shift: float = 0.0) -> dict[float, float]:
    """Return the `checksums` of a record's whole readings, at their positions plus `shift`."""
    rows = record.rows[record.counts == 1]
    return checksums((rows["position"] + shift).tolist(), rows["values"].tolist())


def is_sent_again(run: Mapping[float, float], past: Mapping[float, float]) -> bool | None:
    """Return whether a run repeats the past, or None if it is too soon to say.

    One value that differs shows it to be new. Values that agree show nothing, unless the latest readings lack
    them: a reset leaves the signal where it is, and a coarse gauge has few values there.
    """
    compared = [value for position, value in run.items() if position in past]
    if not compared or differs(run, past):
        return False
    latest = [past[position] for position in sorted(past)[len(past) // 2 :][-_FLAT_RUN:]]
    if not np.isclose(np.array(compared)[:, None], latest, rtol=_SAME_VALUE, atol=0.0).any(axis=1).all():
        return True
    return False if len(run) >= _FLAT_RUN else None


def differs(run: Mapping[float, float], past: Mapping[float, float]) -> bool:
    """Return whether a run has another value than the past at any position."""
    return not all(
        math.isclose(value, past.get(key, value), rel_tol=_SAME_VALUE) for key, value in run.items()
    )


class Landing(NamedTuple):
    """A step past the count at which the counter seemed to restart. Distances are in counts."""

    short: float  # of that count, before the step
    beyond: float  # it, after the step
    travelled: float  # since the restart
    readings: int  # since the restart
    gap: float

    @property
    def is_leap(self) -> bool:
        return self.short + self.beyond > LEAP * self.gap

    @property
    def is_as_far_on(self) -> bool:
        """Whether it leaps to where the old counter would be, had that gone on meanwhile."""
        furthest = self.travelled * (1 + _SLACK) + NEAR * self.gap
        return self.is_leap and self.travelled < self.beyond <= furthest

    def shows_no_reset(self, past: Mapping[float, float], since: Mapping[float, float]) -> bool:
        """Return whether the readings `since` were old or stray. If they began the life, `past` is empty."""
        if self.is_leap and self.readings <= FEW_STRAYS and self.beyond < self.short:
            return True
        is_close = self.beyond <= NEAR * self.gap
        is_long = self.short > _SLACK * self.travelled  # too long for a pause that happens to fall there
        if not past:
            return (self.is_as_far_on and self.readings <= MANY_STRAYS) or (
                self.is_leap and is_close and is_long
            )
        if self.is_leap and not is_close:
            return False
        is_back_fill = max(since, default=0.0) < min(past)
        return bool(is_sent_again(since, past)) or (
            self.is_leap and not differs(since, past) and (is_back_fill or is_long)
        )
