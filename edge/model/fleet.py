"""All the assets that share a prior: the one engine behind the daemon, replay, evaluation and fitting."""

from math import exp, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.common.arrays import Floats
from edge.common.errors import InputError
from edge.model import backend, countdown, reasons, sisters, stored_asset
from edge.model.asset_limits import AssetLimits
from edge.model.changepoint import place_onset
from edge.model.estimate import STATUSES, Estimate, flag_names
from edge.model.kernels import Array, Record, records
from edge.model.kernels.experts import MARGIN
from edge.model.kernels.fault import seen_from
from edge.model.kernels.limits import peak_over, set_limits
from edge.model.kernels.link import linked, wear_scale
from edge.model.kernels.step import NOTICES_PER_READING
from edge.model.plan import make_plan
from edge.model.prior import Prior
from edge.model.reasons import Calendar
from edge.model.settings import Settings

REFUSALS = ("duplicate", "late", "bad_number", "invalid")
_KINDS = {
    records.DUPLICATE: "duplicate",
    records.LATE: "late",
    records.BAD_NUMBER: "bad_number",
    records.INVALID: "invalid",
    records.WITHDRAWN_ONSET: "onset_withdrawn",
    records.CHANGE: "changed",
    records.STATUS: "status",
    records.SWITCH: "switch",
    records.DROPPED_TO_NEW: "looks_replaced",
}
_STATUSES = {getattr(records, status.upper()): status for status in STATUSES}
_MODES = {records.BAYESIAN: "bayesian", records.LEAST_SQUARES: "least_squares"}
_FORECAST = records.unpacker(
    records.ASSET,
    forecast=(
        *("age", "rul", "rul_low", "rul_high", "failure_probability", "onset_age"),
        *("samples", "mode", "status", "flag_bits", "has_onset"),
    ),
)
_DECISION_AND_LEVEL = records.unpacker(
    records.ASSET,
    forecast=("act_by", "has_act_by"),
    signal=("count", "value", "smoothing"),
    duty=("by_periods",),
)
_DUTY = records.unpacker(
    records.ASSET, duty=("direction", "as_read", "level", "lift"), correction=("explaining",)
)
_FEW_SISTERS = 200
_FEWEST_BETWEEN_COMPARISONS, _MOST_BETWEEN_COMPARISONS = 8, 2000  # readings, beside one for each asset
_ASSET_BYTES = records.ASSET.itemsize
_BATCH = 1024  # readings in one call of the kernels, which bounds the room for notices
_OUTLOOK_POINTS = 17
_ONSET_POINTS = 64


class Notice(NamedTuple):
    """A refused reading, or an event.

    The events are `changed`, `onset`, `onset_withdrawn`, `switch` (at a set age), `status`, and
    `looks_replaced`, whose age is that of the drop.
    """

    slot: int
    kind: str
    age: float
    detail: str | float | None = None  # the new status, or the age at which wear set in


class Fleet:
    """The state of each asset, in a slot that never moves. Results never depend on how readings are batched.

    An asset's ages must rise. `edge.life` makes them do so, whatever a device sends.
    """

    def __init__(self, prior: Prior, settings: Settings | None = None, kernels: str | None = None) -> None:
        self.prior, self.settings = prior, settings or Settings()
        self.slots: dict[str, int] = {}
        self.names: list[str] = []  # by slot
        self._free_slots: list[int] = []
        self._kernels = backend.load(kernels)
        self._plans, self._columns = make_plan(prior, self.settings)
        self._scratch = self._plans[0].scratch
        self._taken = self._plans["scratch"]["taken"]  # a view, as a record's attributes are slow
        self._width = len(prior.columns)
        self._window = settings.span("window", prior.time_unit) if settings else None
        self._limits = AssetLimits(prior, self.settings)
        self._driver = prior.signals[0] if prior.has_level else None
        self.assets: Array = np.zeros(1, records.ASSET)
        self.cells: Array = np.zeros((1, self._width), records.CELL)
        self._bytes = self.assets.view(np.uint8).data
        self._notices = np.zeros(_BATCH * NOTICES_PER_READING, records.NOTICE)
        self._size = records.ASSET.itemsize + self._width * records.CELL.itemsize
        self.layout = stored_asset.describe(prior)
        self._may_lack_forecast = bool(prior.lacks or prior.is_consumable)
        self._is_corrected = bool(prior.conditions and prior.has_level)
        is_one_size = not (prior.scale.is_relative or isinstance(self.settings.threshold, dict))
        self._has_sisters = prior.has_level and is_one_size and not prior.is_consumable
        self._until_comparison = self._between_comparisons = 0
        self._explained_by: dict[int, tuple[str, ...]] = {}  # by the kernels' bits

    @property
    def taken(self) -> int:
        """How many readings have been taken, over all assets."""
        return int(self._taken[0])

    @property
    def parts(self) -> list["Fleet"]:
        """The fleets that hold its state, as for `Machines`: here, only itself."""
        return [self]

    def split(self, values: Floats) -> list[tuple["Fleet", Floats]]:
        return [(self, values)]

    def driver(self, _slot: int) -> "Fleet":
        return self

    def add(self, name: str) -> int:
        """The asset's slot, which is new if the name is."""
        if name in self.slots:
            return self.slots[name]
        if self._free_slots:
            slot = self._free_slots.pop()
            self.names[slot] = name
        else:
            if (slot := len(self.names)) == len(self.assets):
                self.assets, self.cells = _doubled(self.assets), _doubled(self.cells)
                self._bytes = self.assets.view(np.uint8).data
            self.names.append(name)
            self._scratch.assets = slot + 1
        self.slots[name] = slot
        self._give_limits(slot)
        return slot

    def loan(self) -> sisters.Loan:
        """What a new asset may borrow from these. It must be kept, to go over that life again."""
        return sisters.loan(self.prior, self.assets[: len(self.names)], self.cells[: len(self.names)])

    def lend(self, slot: int, loan: sisters.Loan) -> None:
        if loan:
            sisters.lend(loan, self.prior, self.assets[slot], self.cells[slot])

    def remove(self, name: str) -> None:
        """Forget an asset. Its slot goes to the next new one."""
        self.reset(slot := self.slots.pop(name))
        self._free_slots.append(slot)

    def update(self, slots: ArrayLike, ages: ArrayLike, values: ArrayLike) -> list[Notice]:
        """Take readings in order. `values` has a row of the prior's columns for each, with NaN for none."""
        slots = np.ascontiguousarray(slots, np.int64)
        ages = np.ascontiguousarray(ages, np.float64)
        values = np.ascontiguousarray(values, np.float64).ravel()
        if not len(slots) * self._width == len(ages) * self._width == len(values):
            raise InputError("assets, ages and values differ in length")
        if len(slots) <= _BATCH:
            return self.update_batch(slots, ages, values)
        notices = []
        for start in range(0, len(slots), _BATCH):
            rows = values[start * self._width : (start + _BATCH) * self._width]
            notices += self.update_batch(slots[start : start + _BATCH], ages[start : start + _BATCH], rows)
        return notices

    def update_batch(self, slots: Array, ages: Floats, values: Floats) -> list[Notice]:
        """`update` without its checks, which compiled code relies on."""
        notices: list[Notice] = []
        self._until_comparison -= len(slots)
        while count := self._kernels.update(
            self._plans, self._columns, self.assets, self.cells, slots, ages, values, self._notices
        ):
            if count < 0:
                raise IndexError("no such slot")
            raised = self._notices[:count]
            notices += [_notice(each) for each in raised if each.kind != records.SUSPECTED_ONSET]
            if raised[-1].kind != records.SUSPECTED_ONSET:
                break
            slot = int(raised[-1].slot)
            notices += self._search_for_onset(slot, self._course_of_change(slot))
            done = self._scratch.index + 1
            slots, ages, values = slots[done:], ages[done:], values[done * self._width :]
        if self._until_comparison <= 0:
            self._compare_sisters()
        return notices

    def _compare_sisters(self) -> None:
        """Levels move slowly, so this is done ever more seldom until another life begins."""
        count, between = len(self.names), max(self._between_comparisons * 5 // 4, _FEWEST_BETWEEN_COMPARISONS)
        self._between_comparisons = min(between, _MOST_BETWEEN_COMPARISONS)
        self._until_comparison = self._between_comparisons + count
        if self._has_sisters and count > 2:
            sisters.flag_the_odd(self.prior, self.assets[:count], self.cells[:count])

    def sift(self, ages: Floats, values: Floats) -> Array:
        """The screen's verdict on each reading of a lone signal, whose ages rise. It uses the first slot."""
        self.reset(self.add(""))
        verdicts = np.zeros(len(ages), np.int64)
        ages, values = np.ascontiguousarray(ages, np.float64), np.ascontiguousarray(values, np.float64)
        self._kernels.sift(self._plans, self.assets, self.cells, ages, values, verdicts)
        return verdicts

    def keep_starting_inputs(self) -> None:
        """Keep the starting model's inputs in each asset, in place of running it. This is for training it."""
        self._plans[0].keeps_inputs = 1

    def levels(self, slot: int) -> dict[str, float]:
        """The asset's `warning_level`, `critical_level` and `threshold`, as far as they are set and known."""
        return self._limits.levels(self.names[slot], self.assets[slot])

    def _plan_of(self, slot: int) -> Record:
        """The plan, with this asset's limits in it."""
        set_limits(self._plans[0], self.assets[slot])
        return self._plans[0]

    def history(self, slot: int) -> Floats:
        """The thinned signal, as rows of age and value. Where it cycles, the value is that of its peaks."""
        asset = self.assets[slot]
        used = 0 if self.prior.lifetime else asset.history.used
        return np.column_stack([asset.history.age[:used], _peaks(asset, asset.history.value[:used])])

    def readings(self, slot: int) -> tuple[Floats, Floats]:
        """The thinned history as it was read, ending in the newest: ages, and rows of the prior's columns.

        No few readings can stand for cycles or for what is learned of conditions, so it then gives `history`.
        """
        asset = self.assets[slot]
        if not (asset.duty.by_periods or self.prior.effects) or self.prior.fitted_conditions:
            return stored_asset.thinned(asset, self.cells[slot], is_lone=self._width == 1)
        ages, values = self.history(slot).T
        if len(ages) and asset.signal.age > ages[-1]:
            ages, values = (
                np.append(ages, asset.signal.age),
                np.append(values, peak_over(asset, asset.signal.value)),
            )
        return ages, np.column_stack([values, np.full((len(ages), self._width - 1), np.nan)])

    def crossing(self, slot: int) -> float:
        """The remaining life by the backbone alone, before the starting model or calibration corrects it."""
        asset = self.assets[slot]
        left = exp(asset.experts[records.FROM_POLYNOMIAL]) - MARGIN * asset.opinion.x
        return float(left * self.prior.life / (asset.opinion.speedup * (asset.stress.mean_speed or 1.0)))

    def outlook(self, slot: int) -> Floats:
        """Rows of age and expected signal, along the fleet's shape of wear from now to the median failure."""
        plan, asset, steps = self._plan_of(slot), self.assets[slot], np.linspace(0.0, 1.0, _OUTLOOK_POINTS)
        if not asset.signal.count or not 0 < asset.forecast.rul < inf:
            return np.empty((0, 2))
        now = asset.fault.wear if asset.fault.say else asset.recent.level
        wear = now + steps * (1.0 - now)
        shares = np.array([linked(plan, each) for each in wear])
        elapsed = (shares - shares[0]) / (shares[-1] - shares[0]) if shares[-1] > shares[0] else steps
        origin, span = wear_scale(plan, asset)
        levels = _peaks(asset, origin + span * wear)
        return np.column_stack([asset.forecast.age + asset.forecast.rul * elapsed, levels])

    def _course_of_change(self, slot: int) -> Floats:
        """Rows of age and level at even steps, from well before the asset's present change until now."""
        baseline, fault = self.assets[slot].baseline, self.assets[slot].fault
        ages, values = baseline.ages[: baseline.used], baseline.values[: baseline.used]
        steps = np.linspace(max(seen_from(self._plans[0], fault), ages[0]), ages[-1], _ONSET_POINTS)
        levels = np.interp(steps, ages, values - baseline.level)
        return np.column_stack([steps, levels / (np.abs(levels).max() or 1.0)])

    def _search_for_onset(self, slot: int, course: Floats) -> list[Notice]:
        """Switch the asset to least squares if these rows of age and wear show an onset."""
        if (onset_age := place_onset(course)) is None:
            return []
        forecast = self.assets[slot].forecast
        forecast.mode, forecast.has_onset, forecast.onset_age = records.LEAST_SQUARES, 1, onset_age
        self.assets[slot].opinion.readings = 0  # what was smoothed before is out of date
        notices = [Notice(slot, "onset", float(forecast.age), onset_age)]
        if self._kernels.reconsider(self._plans, self.assets, slot):
            notices.append(Notice(slot, "status", float(forecast.age), _STATUSES[forecast.status]))
        return notices

    def estimate(
        self, slot: int, later: float = 0.0, time_unit: str | None = None, calendar: Calendar | None = None
    ) -> Estimate:
        """The asset's estimate as of its newest reading, or counted down to so much `later`.

        `time_unit` stands in for the prior's. With a `calendar`, the reason speaks of dates and months.
        """
        age, rul, low, high, risk, onset_age, samples, mode, status, flags, has_onset = _FORECAST.unpack_from(
            self._bytes, start := slot * _ASSET_BYTES
        )
        act_by, has_act_by, readings, value, smoothing, by_periods = _DECISION_AND_LEVEL.unpack_from(
            self._bytes, start
        )
        if not samples:
            rul = low = high = inf
        estimate = Estimate(
            schema=1,
            asset=self.names[slot],
            age=age if samples else None,
            samples=samples,
            time_unit=time_unit or self.prior.time_unit,
            rul=rul if rul < inf else None,
            rul_low=low if low < inf else None,
            rul_high=high if high < inf else None,
            confidence=self.settings.confidence,
            mode="lifetime" if self.prior.lifetime else _MODES[mode],
            onset_age=onset_age if has_onset else None,
            status=_STATUSES[status],
            flags=flag_names(flags),
            window=self._window,
            failure_probability=risk
            if self._window and (low < inf or not self._may_lack_forecast) and samples
            else None,
        )
        # These are set apart, as Python builds a dict for a call with over 15 keywords, which is much slower.
        estimate.unit, estimate.driver = self.settings.unit, self._driver
        if readings and self._driver:
            estimate.value = value + smoothing
            if by_periods or self._is_corrected:
                self._add_duty(estimate, start, by_periods)
        if has_act_by and act_by < inf:
            estimate.act_by = act_by
        if later and samples:
            self._count_down(estimate, slot, later)
        if estimate.status != "ok":
            estimate.reason = self._explanation(estimate, slot, calendar).sentence()
        return estimate

    def _add_duty(self, estimate: Estimate, start: int, by_periods: bool) -> None:
        direction, estimate.raw_value, level, lift, explaining = _DUTY.unpack_from(self._bytes, start)
        if by_periods:
            estimate.value, estimate.peak = direction * level, direction * (level + lift)
        if explaining not in self._explained_by:
            learned = [name for name, effect in self.prior.live_effects.items() if effect.slope is None]
            idle = {name for name in learned if not explaining >> self.prior.columns.index(name) & 1}
            self._explained_by[explaining] = tuple(each for each in self.prior.conditions if each not in idle)
        estimate.explained_by = self._explained_by[explaining]

    def change_in_words(self, slot: int, time_unit: str | None, calendar: Calendar | None) -> str | None:
        """How the asset's level has left its usual one, if it has."""
        if not self.assets[slot].baseline.is_changed:
            return None
        return self._explanation(self.estimate(slot, 0.0, time_unit), slot, calendar).change()

    def _explanation(self, estimate: Estimate, slot: int, calendar: Calendar | None) -> reasons.Explanation:
        return reasons.Explanation(estimate, self.prior, self._plan_of(slot), self.assets[slot], calendar)

    def next_alarm(self, slot: int, later: float = 0.0) -> float | None:
        """How long after its newest reading the status may next worsen, from what it is so much `later`.

        None if it will not. Under a lifetime prior this is only the soonest, so ask again then.
        """
        forecast = self.assets[slot].forecast
        if not countdown.runs(forecast):
            return None
        ahead = self._projected(slot, later).forecast if self.prior.lifetime else forecast
        return countdown.next_alarm(ahead, float(forecast.age), later)

    def distribution(self, slot: int, later: float = 0.0) -> Floats:
        """The quantiles of remaining life at the `NORMAL_SCORES`. Those already outlasted are negative."""
        self._projected(slot, later if countdown.runs(self.assets[slot].forecast) else 0.0)
        return np.maximum.accumulate(self._scratch.lives)

    def _projected(self, slot: int, later: float) -> Record:
        """A copy of the asset, forecast again at a later age. Its distribution is left in the scratch."""
        copy = self.assets[slot : slot + 1].copy()
        copy[0].forecast.age += later
        self._kernels.reconsider(self._plans, copy, 0)
        return copy[0]

    def _count_down(self, estimate: Estimate, slot: int, later: float) -> None:
        """Move an estimate on in time. To a lifetime prior, having lasted so long is as good as a reading."""
        forecast = self.assets[slot].forecast
        estimate.age = float(forecast.age + later)
        if not countdown.runs(forecast):
            return
        if self._window and estimate.failure_probability is not None:
            estimate.failure_probability = float(self._projected(slot, later).forecast.failure_probability)
        if self.prior.lifetime:
            forecast = self._projected(slot, later).forecast
        countdown.apply(estimate, forecast, 0.0 if self.prior.lifetime else later)

    def dump(self, slot: int) -> bytes:
        """The asset's whole state, for `restore` along with `layout`."""
        return bytes(self.assets[slot].tobytes() + self.cells[slot].tobytes())

    def reset(self, slot: int) -> None:
        """Start a fresh life in this slot."""
        self._write(slot, bytes(self._size))
        self._give_limits(slot)

    def restore(self, name: str, blob: bytes, layout: bytes) -> list[Notice]:
        """Put a dump back: exactly under the same prior, and under another rebuilt from its thinned history.

        A dump may have been made while an onset was being placed, and hold the readings that came meanwhile.
        They are taken now, and their notices returned.
        """
        slot, held = self.add(name), np.empty((0, 1 + self._width))
        is_current = layout == self.layout and len(blob) == self._size  # much the commonest, and the quickest
        if is_current:
            self._write(slot, blob)
        if not (is_current and self._limits.fit(name, self.assets[slot])):
            self.reset(slot)
            held = stored_asset.put_back(blob, layout, self._vacancy(slot))
        self._give_limits(slot)
        self._kernels.reconsider(self._plans, self.assets, slot)  # the settings may have changed
        if len(self.names) <= _FEW_SISTERS:  # with more, that would make a start slow
            self._compare_sisters()
        if not self.assets["waiting"][slot]:
            return []
        self.assets["waiting"][slot] = 0
        notices = self._search_for_onset(slot, self.history(slot) * [1.0, self.assets[slot].signal.direction])
        return notices + self.update(np.full(len(held), slot), held[:, 0], held[:, 1:])

    def _vacancy(self, slot: int) -> stored_asset.Vacancy:
        def take_screened(ages: Floats, rows: Floats) -> None:
            taken, self._scratch.is_screened = self.taken, 1
            self.update(np.full(len(ages), slot), ages, rows)
            self._scratch.taken, self._scratch.is_screened = taken, 0

        return stored_asset.Vacancy(
            assets=self.assets[slot : slot + 1],
            cells=self.cells[slot],
            prior=self.prior,
            layout=self.layout,
            plan=self._plans[0],
            columns=self._columns,
            has_threshold_of=lambda stored: self._limits.fit(self.names[slot], stored),
            take_screened=take_screened,
        )

    def _give_limits(self, slot: int) -> None:
        self._until_comparison, self._between_comparisons = min(self._until_comparison, len(self.names)), 0
        self.assets["limits"][slot] = self._limits.packed(self.names[slot])

    def _write(self, slot: int, state: bytes) -> None:
        size = records.ASSET.itemsize
        self._bytes[slot * size : (slot + 1) * size] = state[:size]
        self.cells[slot].view(np.uint8).data[:] = state[size:]


def _notice(raised: Record) -> Notice:
    status = _STATUSES[raised.detail] if raised.kind == records.STATUS else None
    return Notice(int(raised.slot), _KINDS[raised.kind], float(raised.age), status)


def _peaks(asset: Record, levels: Floats) -> Floats:
    return np.asarray(peak_over(asset, 0.0) + (1.0 + asset.duty.stretch) * levels)


def _doubled(array: Array) -> Array:
    """A copy with twice the rows. The new ones cost no memory until they are written to."""
    larger = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
