"""All that is known of a life: its readings, stops and services, in order of position.

The latest readings are whole. `thinning` merges older ones into runs, so a row may stand for many.
A record never changes: each operation returns another.
"""

import math
import struct
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from edge.common.arrays import Floats
from edge.model.kernels import Array
from edge.model.prior import Prior
from edge.model.stored_asset import column_sources

# Whether the machine runs from a row on. Its readings count in the last two.
UNKNOWN, STOPPED, RUNNING, UNMETERED = range(4)
LIVE = 0  # the origin of what no entry of the logbook brought

_BEFORE, _AFTER = 32, 64  # rows around a position; a run that covers it may end well after it


class Row(msgspec.Struct, array_like=True, gc=False):
    """A reading that the judge has taken."""

    position: float
    idle: float  # the time so far for which the machine has stood; NaN until the record works that out
    time: float  # when a counter was read, or NaN
    running: int
    is_told: bool  # whether the reading said so itself
    count: int  # 0 if it has no signal
    is_late: bool  # the model has gone past it
    values: list[float]

    @property
    def is_for_model(self) -> bool:
        return self.running >= RUNNING and bool(self.count or not all(map(math.isnan, self.values)))


_COMMON = [("position", "<f8"), ("idle", "<f8"), ("time", "<f8"), ("running", "u1"), ("is_told", "?")]


@cache
def reading_type(width: int) -> np.dtype[Any]:
    """A `Row` with its asset's id, as the journal has it."""
    return np.dtype(
        [("owner", "<u4"), *_COMMON, ("count", "u1"), ("is_late", "?"), ("values", "<f8", (width,))]
    )


def packer(width: int) -> Callable[[Row, int], bytes]:
    """Return what makes a `reading_type` of a row and its asset's id."""
    pack = struct.Struct(f"<I3dB?B?{width}d").pack
    return lambda row, owner: pack(
        owner, row.position, row.idle, row.time, row.running, row.is_told, row.count, row.is_late, *row.values
    )


@cache
def row_type(width: int) -> np.dtype[Any]:
    """A row of a record. A run has the position of its last reading, and the mean of their values."""
    return np.dtype(
        [
            *_COMMON,
            ("count", "<u4"),
            ("origin", "<u4"),  # the id of the import or service
            ("is_service", "?"),
            ("is_thinned", "?"),  # the stops since the row before are known only by their sum
            ("span", "<f8"),  # from a run's first reading to its last
            ("span_idle", "<f8"),
            ("values", "<f8", (width,)),
            ("spread", "<f4", (width,)),  # their standard deviation; NaN if one reading stands for all
        ]
    )


def shuffled(rows: Array) -> bytes:
    """Return rows with their like bytes together, which compresses far better."""
    return np.ascontiguousarray(rows).view(np.uint8).reshape(-1, rows.dtype.itemsize).T.tobytes()


def unshuffled(content: bytes, dtype: np.dtype[Any]) -> Array:
    return np.frombuffer(content, np.uint8).reshape(dtype.itemsize, -1).T.copy().view(dtype).ravel()


class Page(msgspec.Struct, array_like=True, frozen=True):
    """A record, or a part of one, as it is stored."""

    columns: tuple[str, ...]
    content: bytes

    def record(self) -> "Record":
        return Record(self.columns, unshuffled(self.content, row_type(len(self.columns))))


class Record(NamedTuple):
    columns: tuple[str, ...]  # the prior's, then any that an earlier prior had
    rows: Array

    @classmethod
    def blank(cls, columns: Sequence[str], size: int = 0) -> "Record":
        rows = np.zeros(size, row_type(len(columns)))
        rows["values"] = rows["time"] = np.nan
        return cls(tuple(columns), rows)

    @classmethod
    def of(cls, columns: Sequence[str], readings: Array) -> "Record":
        """Return journal rows as a part, for `joined`."""
        rows = np.zeros(len(readings), row_type(len(columns)))
        for name in (*dict(_COMMON), "count", "values"):
            rows[name] = readings[name]
        return cls(tuple(columns), rows)

    def page(self) -> Page:
        return Page(self.columns, shuffled(self.rows))

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def starts(self) -> Floats:
        """The position of each row's first reading."""
        return np.asarray(self.rows["position"] - self.rows["span"])

    @property
    def uses(self) -> Floats:
        """Each row's position less the idle time, from which its age follows."""
        return np.asarray(self.rows["position"] - self.rows["idle"])

    @property
    def first_uses(self) -> Floats:
        return np.asarray(self.uses - (self.rows["span"] - self.rows["span_idle"]))

    @property
    def counts(self) -> NDArray[np.int64]:
        """How many readings of each row count."""
        return np.where(self.rows["running"] >= RUNNING, self.rows["count"], 0).astype(np.int64)

    @property
    def readings(self) -> int:
        return int(self.counts.sum())

    def where(self, wanted: NDArray[Any] | slice) -> "Record":
        return Record(self.columns, self.rows[wanted])

    def without_services(self) -> "Record":
        return self.where(~self.rows["is_service"]) if self.rows["is_service"].any() else self

    def around(self, position: float) -> "Record":
        """Return the readings near a position, in a time that does not grow with the record."""
        place = bisect_left(self.rows["position"], position)
        return self.where(slice(max(place - _BEFORE, 0), place + _AFTER)).without_services()

    def changed(self, **fields: object) -> "Record":
        rows = self.rows.copy()
        for name, value in fields.items():
            rows[name] = value
        return Record(self.columns, rows)

    def split(self, position: float) -> tuple["Record", "Record"]:
        """Return what lies up to a position, and the rest. A run is cut as if evenly spaced."""
        is_later, is_begun = self.rows["position"] > position, self.starts <= position
        if not len(runs := self.rows[is_later & is_begun]):
            return self.where(~is_later), self.where(is_later)
        heads, tails, steps = runs.copy(), runs.copy(), runs["count"] - 1.0
        passed = (position - (runs["position"] - runs["span"])) / (runs["span"] / steps)
        passed = np.minimum(np.floor(passed), steps - 1)
        heads["count"], tails["count"] = passed + 1, steps - passed
        for end, extent in (("position", "span"), ("idle", "span_idle")):
            step = runs[extent] / steps
            heads[end] -= step * (steps - passed)
            heads[extent], tails[extent] = step * passed, step * (steps - passed - 1)
        halves = ([self.rows[~is_later], heads], [self.rows[~is_begun], tails])
        before, after = (Record(self.columns, _sorted(np.concatenate(half))) for half in halves)
        return before, after


def joined(parts: Iterable[Record], prior: Prior, max_gap: float | None = None) -> Record:
    """Return the parts as one record, in the prior's columns. `max_gap` is as for `idle_between`."""
    named = [Record(_names(part, prior), part.rows) for part in parts if part.size]
    columns = tuple(dict.fromkeys([*prior.columns, *(name for part in named for name in part.columns)]))
    if not named:
        return Record.blank(columns)
    rows = _without_superseded(_sorted(np.concatenate([_in_columns(part, columns) for part in named])))
    if np.isnan(rows["idle"]).any():
        _count_idle(rows, max_gap)
    return Record(columns, rows)


def idle_between(positions: Floats, running: NDArray[Any], max_gap: float | None) -> Floats:
    """Return the idle time from each row to the next. No more than `max_gap` of a silence is running."""
    steps = np.diff(positions)
    run = np.where(running[:-1] == RUNNING, np.minimum(steps, max_gap or math.inf), 0.0)
    return np.where(running[1:] == UNMETERED, 0.0, steps - run)


def _sorted(rows: Array) -> Array:
    positions = rows["position"]
    return rows if (positions[1:] >= positions[:-1]).all() else rows[np.argsort(positions, kind="stable")]


def _without_superseded(rows: Array) -> Array:
    """Drop each imported reading that has since come live, so that undoing the import leaves that."""
    is_live, positions = rows["origin"] == LIVE, rows["position"]
    twice = np.flatnonzero(~is_live[:-1] & is_live[1:] & (positions[:-1] == positions[1:]))
    first, second = rows[twice], rows[twice + 1]
    is_same = (np.isnan(first["values"]) == np.isnan(second["values"])).all(axis=1)
    superseded = twice[is_same & (first["count"] == 1) & (second["count"] == 1)]
    return np.delete(rows, superseded) if len(superseded) else rows


def _names(part: Record, prior: Prior) -> tuple[str, ...]:
    """Return a part's columns, where a lone signal may go by another name in the prior."""
    if len(part.columns) > 1 or part.columns[0] in prior.columns:
        return part.columns
    values = part.rows["values"][:, 0]
    sources = column_sources(part.columns, prior, values[np.argmax(~np.isnan(values))])
    return (prior.columns[sources.index(0)],) if 0 in sources else part.columns


def _in_columns(part: Record, columns: tuple[str, ...]) -> Array:
    if part.columns == columns:
        return part.rows
    rows, places = Record.blank(columns, part.size).rows, list(map(columns.index, part.columns))
    for name in rows.dtype.names:
        if rows[name].ndim == 1:
            rows[name] = part.rows[name]
        else:
            rows[name][:, places] = part.rows[name]
    return rows


def _count_idle(rows: Array, max_gap: float | None) -> None:
    """Work out again when the machine ran, from the first new row on, except where rows are thinned."""
    positions, idle, places = rows["position"], rows["idle"], np.arange(len(rows))
    is_new, old = np.isnan(idle), np.flatnonzero(~np.isnan(idle))
    first = max(int(is_new.argmax()), 1)
    idle[is_new] = np.interp(positions[is_new], positions[old], idle[old]) if len(old) else 0.0
    if len(old):
        is_inside = is_new & (places > old[0]) & (places < old[-1])
        rows["is_thinned"][is_inside] |= rows["is_thinned"][old[old.searchsorted(places[is_inside])]]
    is_settled = rows["is_told"] | rows["is_thinned"] | (rows["running"] == UNMETERED) | (places < first)
    carried = rows["running"][np.maximum.accumulate(np.where(is_settled, places, 0))]
    rows["running"] = np.where(is_settled | (carried != UNMETERED), carried, UNKNOWN)
    steps = np.where(rows["is_thinned"][1:], np.diff(idle), idle_between(positions, rows["running"], max_gap))
    idle[first - 1 :] = np.cumsum(np.append(idle[first - 1], steps[first - 1 :]))


class OpenRecord:
    """A record to which readings are added one at a time."""

    __slots__ = ("_record", "tail")

    def __init__(self, record: Record) -> None:
        self._record = record
        self.tail = bytearray()  # rows from `packer`

    def whole(self, prior: Prior, max_gap: float | None) -> Record:
        if self.tail:
            tail = Record.of(prior.columns, np.frombuffer(bytes(self.tail), reading_type(len(prior.columns))))
            self._record = joined([self._record, tail], prior, max_gap)
            self.tail.clear()
        return self._record
