"""From an asset's dump to today's asset, also when the records or the prior have changed since.

`read` gives today's records, with a step for each release that stored them otherwise. `put_back` then
carries on from them or, where they no longer hold, rebuilds the asset from its thinned history.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from edge.common.arrays import Floats
from edge.model.kernels import Array, Record, records
from edge.model.kernels.stress import expose
from edge.model.prior import Prior, Signal


class _Layout(msgspec.Struct, omit_defaults=True):
    prior: str
    columns: list[str]
    asset: list[Any]
    cell: list[Any]
    parts: list[str] = []  # the layouts of a machine's signals, whose dumps follow one another


def describe(prior: Prior) -> bytes:
    """The layout of dumps made under this prior: its fingerprint and columns, and the records' fields."""
    layout = _Layout(prior.fingerprint, list(prior.columns), records.ASSET.descr, records.CELL.descr)
    return msgspec.json.encode(layout)


def describe_joint(prior: Prior, parts: Sequence[bytes]) -> bytes:
    """The layout of the dumps of a machine with several signals, given theirs."""
    return msgspec.json.encode(
        _Layout(prior.fingerprint, list(prior.columns), [], [], [part.decode() for part in parts])
    )


def by_signal(blob: bytes, layout: bytes, prior: Prior) -> dict[str, tuple[bytes, bytes]]:
    """For each of the prior's signals of which a dump knows, the dump and layout to restore it from."""
    parsed, asset_dtype, _ = _parse(layout)
    if parsed.parts:
        return _parts(blob, parsed)
    level = np.frombuffer(blob, asset_dtype, 1)["history"]["value"][0, 0]
    sources = zip(prior.signals, column_sources(parsed.columns, prior, level), strict=False)
    return {name: (blob, layout) for name, source in sources if source < len(parsed.columns)}


def _part_for(blob: bytes, layout: bytes, prior: Prior) -> tuple[bytes, bytes]:
    """A dump and its layout. Of a machine's, that of the prior's signal, or else the nearest to its limit."""
    if not (parts := _parts(blob, _parse(layout)[0])):
        return blob, layout

    def distance(part: tuple[bytes, bytes]) -> float:
        return abs(
            float(np.frombuffer(part[0], _parse(part[1])[1], 1)["signal"]["value"][0]) - prior.scale.end
        )

    return next((parts[name] for name in prior.signals if name in parts), None) or min(
        parts.values(), key=distance
    )


def _parts(blob: bytes, joint: _Layout) -> dict[str, tuple[bytes, bytes]]:
    parts, start = {}, 0
    for layout in map(str.encode, joint.parts):
        parsed, asset_dtype, cell_dtype = _parse(layout)
        end = start + asset_dtype.itemsize + len(parsed.columns) * cell_dtype.itemsize
        parts[parsed.columns[0]], start = (blob[start:end], layout), end
    return parts


@lru_cache(maxsize=64)
def _parse(layout: bytes) -> tuple[_Layout, np.dtype[Any], np.dtype[Any]]:
    parsed = msgspec.json.decode(layout, type=_Layout)
    return parsed, _dtype(parsed.asset), _dtype(parsed.cell)


def _dtype(fields: list[Any]) -> np.dtype[Any]:
    return np.dtype(
        [
            (name, _dtype(kind) if isinstance(kind, list) else kind, *map(tuple, shape))
            for name, kind, *shape in fields
        ]
    )


def same_prior(layout: bytes, other: bytes) -> bool:
    return _parse(layout)[0].prior == _parse(other)[0].prior


def _converted(old: Array, dtype: np.dtype[Any]) -> Array:
    if old.dtype == dtype:
        return old.view(dtype)
    new = np.zeros(old.shape, dtype)
    _copy_fields(old, new)
    return new


def _copy_fields(old: Array, new: Array) -> None:
    """Copy fields by name. New fields, and the new end of an array that has grown, stay zero."""
    shared = tuple(slice(min(sizes)) for sizes in zip(old.shape, new.shape, strict=True))
    if new.dtype.names is None:
        new[shared] = old[shared]
        return
    for name in set(old.dtype.names) & set(new.dtype.names):
        _copy_fields(old[shared][name], new[shared][name])


class Stored(NamedTuple):
    asset: Record
    cells: Array  # one for each column
    held: Floats  # readings that waited for an onset to be placed, as rows of age and values
    had_one_column: bool
    has_course: bool = True  # rulmon 0.1.0 did not keep one
    had_steps: bool = False  # it took jumps for recalibrations, and shifted its fits by them
    offset: float = 0.0  # the life before its counter restarted, which the kernels kept up to 0.2.0
    wild_count: float = 0.0  # one that they had refused, and that the next reading might bear out

    def readings(self) -> tuple[Floats, Floats]:
        return thinned(self.asset, self.cells, is_lone=self.had_one_column)


def thinned(asset: Record, cells: Array, *, is_lone: bool) -> tuple[Floats, Floats]:
    """The thinned history, as ages and rows. That of a lone column ends in the newest reading."""
    history, signal = asset.history, asset.signal
    ages = history.age[: history.used]
    rows = np.where(cells["seen"] > 0, cells["history"].T[: history.used], np.nan)
    if is_lone:
        rows = np.where(np.isnan(rows), np.nan, history.value[: history.used, None])
        if history.used and signal.age > ages[-1]:
            newest = np.where(cells["seen"] > 0, signal.value, np.nan)
            return np.append(ages, signal.age), np.vstack([rows, newest])
    return ages, rows


def columns_of(layout: bytes) -> tuple[str, ...]:
    """The names of the columns that a dump with this layout holds."""
    return tuple(_parse(layout)[0].columns)


def in_columns(values: Floats, old: Sequence[str], prior: Prior) -> Floats:
    """Rows that were read under the `old` columns, in the prior's. A column that they lack is NaN."""
    if tuple(old) == prior.columns or not len(values):
        return values.reshape(-1, len(prior.columns))
    return _picked(values, column_sources(old, prior, values[0, 0]))


def _picked(rows: Floats, sources: list[int]) -> Floats:
    return np.column_stack([rows, np.full(len(rows), np.nan)])[:, sources]


def column_sources(old: Sequence[str], prior: Prior, level: float) -> list[int]:
    """The place of each of the prior's columns among the `old`, or one past the end.

    Names decide. A lone signal at this `level` that is unnamed on either side is taken for the prior's
    signal that reads most like it.
    """
    known = list(old)
    if len(old) == 1 and old[0] not in prior.columns and "value" in (old[0], *prior.signals):
        distances = [_distance(level, signal) for signal in prior.signal_models or ()]
        known = [prior.columns[int(np.argmin(distances)) if len(distances) > 1 else 0]]
    return [known.index(name) if name in known else len(old) for name in prior.columns]


def _distance(level: float, signal: Signal) -> float:
    centres = np.exp(signal.centre) if signal.logarithmic else np.array(signal.centre)
    return float((np.abs(centres - level) / (np.abs(centres) + abs(level) + 1e-300)).min())


def read_all(blob: bytes, layout: bytes) -> list[tuple[tuple[str, ...], Stored]]:
    """Read each of the signals of a dump, with the columns that it has."""
    parts = list(_parts(blob, _parse(layout)[0]).values()) or [(blob, layout)]
    return [(columns_of(layout), read(blob, layout)) for blob, layout in parts]


def goes_by_periods(blob: bytes, layout: bytes) -> bool:
    return any(stored.asset.duty.by_periods for _, stored in read_all(blob, layout))


def read(blob: bytes, layout: bytes) -> Stored:
    """Read one signal's dump into today's records. Raises ValueError for a wrong `layout`."""
    parsed, asset_dtype, cell_dtype = _parse(layout)
    width = len(parsed.columns)
    as_stored = np.frombuffer(blob, asset_dtype, 1)
    cells = np.frombuffer(blob, cell_dtype, width, as_stored.nbytes)
    held = np.frombuffer(blob[as_stored.nbytes + cells.nbytes :], "<f8").reshape(-1, 1 + width)
    stored = Stored(
        _converted(as_stored, records.ASSET)[0], _converted(cells, records.CELL), held, width == 1
    )
    for upgrade in (_from_0_1_0, _from_0_2_0):
        stored = upgrade(as_stored[0], stored)
    asset = stored.asset
    counts = (
        (asset.history.used, records.BINS),
        (asset.held.count, records.MOST_HELD),
        (asset.baseline.used, records.PAST_POINTS),
        (asset.baseline.scale, records.SCALES - 1),
        (asset.duty.in_window, records.WINDOW),
        (asset.passages.passed, records.LEVELS - 2),
    )
    if not all(0 <= count <= most for count, most in counts):
        raise ValueError("an asset's stored state is damaged")
    return stored


def _from_0_1_0(old: Record, stored: Stored) -> Stored:
    """It kept no course, held back one doubted reading at most, and took jumps for recalibrations."""
    asset, signal = stored.asset, old["signal"]
    stored = stored._replace(has_course="course" in old.dtype.names)
    if "doubting" not in signal.dtype.names:
        return stored
    asset.held.count = signal["doubting"]
    asset.held.age[0], asset.held.value[0] = signal["doubted_age"], signal["doubted_value"]
    for name in ("rul_low", "rul", "rul_high"):
        asset.held[name] = asset.forecast[name]
    asset.course.liveliness = float(signal["changed_age"] > signal["first_age"])
    return stored._replace(had_steps=bool(signal["steps"]))


def _from_0_2_0(old: Record, stored: Stored) -> Stored:
    """Its kernels kept a restarted counter as it was read, so its counts are made ages."""
    counts = old["ages"]
    if "offset" not in counts.dtype.names:
        return stored
    offset, leap, is_counted = float(counts["offset"]), float(counts["leap"]), counts["leap_counted"]
    asset, cells, held = stored.asset.copy(), stored.cells.copy(), stored.held.copy()
    asset.ages.counter += offset
    asset.ages.leap = leap + offset if leap and is_counted else 0.0
    asset.forecast.flag_bits &= ~(records.COUNTER_RESET | records.AGES_BEHIND)
    cells["counter"] += offset
    held[:, 0] += offset
    wild_count = 0.0 if is_counted else leap
    return stored._replace(asset=asset, cells=cells, held=held, offset=offset, wild_count=wild_count)


class Vacancy(NamedTuple):
    """A fresh slot in a fleet, with what it takes to fill it."""

    assets: Array  # a view of that one asset
    cells: Array
    prior: Prior
    layout: bytes
    plan: Record
    columns: Array
    has_threshold_of: Callable[[Record], bool]  # a stored asset
    take_screened: Callable[[Floats, Floats], None]  # ages and rows, which are not judged or counted again


def put_back(blob: bytes, layout: bytes, vacancy: Vacancy) -> Floats:
    """Fill a slot from any dump. Return the readings that it held back, as rows of age and values."""
    blob, layout = _part_for(blob, layout, vacancy.prior)
    stored = _in_columns_of(vacancy.prior, read(blob, layout), columns_of(layout))
    is_whole = (stored.has_course or not vacancy.plan.has_starting) and not stored.had_steps
    if is_whole and same_prior(layout, vacancy.layout) and vacancy.has_threshold_of(stored.asset):
        _carry_on(stored, vacancy)
    else:
        _rebuild(stored, vacancy)
    return stored.held


def _in_columns_of(prior: Prior, stored: Stored, old: tuple[str, ...]) -> Stored:
    if old == prior.columns:
        return stored
    sources = column_sources(old, prior, stored.asset.history.value[0])
    return stored._replace(
        cells=np.append(stored.cells, np.zeros(1, records.CELL))[sources],
        held=_picked(stored.held, [0, *(1 + source for source in sources)]),
    )


def _carry_on(stored: Stored, vacancy: Vacancy) -> None:
    """Keep the stored fits. A dump with no baseline gets one from its history, so that wear is seen."""
    asset, baseline, fault = vacancy.assets[0], stored.asset.baseline, stored.asset.fault
    if not baseline.used and stored.asset.history.used:
        _rebuild(stored, vacancy)
        baseline, fault = asset.baseline.copy(), asset.fault.copy()
    vacancy.assets[0], vacancy.cells[:] = stored.asset, stored.cells
    asset.baseline, asset.fault = baseline, fault
    asset.signal.direction = asset.signal.direction or vacancy.plan.direction


def _rebuild(stored: Stored, vacancy: Vacancy) -> None:
    """Take the thinned history and the latest service as readings."""
    (ages, rows), service = stored.readings(), stored.asset.service
    if service.is_set:
        place = int(np.searchsorted(ages, service.age, "right"))
        ages, rows = np.insert(ages, place, service.age), np.insert(rows, place, records.SERVICE, axis=0)
    asset, prior = vacancy.assets[0], vacancy.prior
    asset.next_question = np.inf
    vacancy.take_screened(ages, rows)
    _carry_over(stored, asset, vacancy.cells, len(prior.columns) - len(prior.covariates))
    if prior.covariates:  # the history has their means; the future takes the latest
        asset.stress.age = np.inf
        latest = np.where(stored.cells["seen"] > 0, stored.cells["value"], np.nan)
        expose(vacancy.plan, vacancy.columns, asset, vacancy.cells, latest)


def _carry_over(stored: Stored, asset: Record, cells: Array, sensed: int) -> None:
    """Give a rebuilt asset what does not depend on the prior. Cells after `sensed` are covariates."""
    old = stored.asset
    asset.ages, asset.waiting, asset.next_question = old.ages, old.waiting, old.next_question
    for name in ("age", "samples", "mode", "has_onset", "onset_age"):
        asset.forecast[name] = old.forecast[name]
    if stored.had_one_column:
        asset.held, asset.signal.readings_past = old.held, old.signal.readings_past
        if old.baseline.count and not old.duty.by_periods:
            asset.duty, asset.baseline, asset.fault = old.duty, old.baseline, old.fault
    asset.opinion.readings = 0  # so that it is formed afresh
    if old.forecast.status != records.FAILED:
        asset.forecast.status = old.forecast.status
    if asset.history.used == old.history.used + 1:
        asset.history.used -= 1
    if asset.history.used == old.history.used:
        asset.history.count, asset.history.closes = old.history.count, old.history.closes
    asset.history.width = max(asset.history.width, old.history.width)
    for name in ("counter", "seen"):
        cells[name][:sensed] = stored.cells[name][:sensed]
    cells["offered"] = np.where(stored.cells["seen"] > 0, stored.cells["offered"], np.nan)
