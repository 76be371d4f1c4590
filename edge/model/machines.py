"""Assets that can fail in several ways, each shown by a signal with a prior and limits of its own."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from edge.common.arrays import Floats
from edge.model import stored_asset
from edge.model.estimate import FLAGS, STATUSES, Estimate, SignalState
from edge.model.failure_mode import FailureMode, joint_prior
from edge.model.fleet import REFUSALS, Fleet, Notice
from edge.model.kernels import Array
from edge.model.kernels.records import SERVICE
from edge.model.reasons import Calendar, naming_signal
from edge.model.sisters import Loan

_MISSING_AFTER = 10  # gaps between a signal's readings
_ABOUT_THE_FORECAST = ("extrapolated", "outlived_fleet", "slower_than_fleet", "beyond_horizon", "joined_late")


class Machines:
    """A `Fleet` for each way to fail, used as one. An asset has the same slot in them all.

    Its life is that of the signal that will reach its limit first, and its status is the worst of theirs.
    """

    def __init__(self, modes: Sequence[FailureMode]) -> None:
        self.prior = joint_prior(modes)
        self.parts = [Fleet(*mode) for mode in modes]
        self.names = self.parts[0].names
        self.taken = 0
        self.layout = stored_asset.describe_joint(self.prior, [part.layout for part in self.parts])

    def add(self, name: str) -> int:
        """The asset's slot, which is new if the name is."""
        for part in self.parts:
            slot = part.add(name)
        return slot

    def loan(self) -> Loan:
        return {key: lent for part in self.parts for key, lent in part.loan().items()}

    def lend(self, slot: int, loan: Loan) -> None:
        for part in self.parts:
            part.lend(slot, loan)

    def remove(self, name: str) -> None:
        for part in self.parts:
            part.remove(name)

    def split(self, values: Floats) -> list[tuple[Fleet, Floats]]:
        """Each part, with its own columns of a row or of rows."""
        places = self.prior.columns.index
        return [(part, values[..., list(map(places, part.prior.columns))]) for part in self.parts]

    def update(self, slots: ArrayLike, ages: ArrayLike, values: ArrayLike) -> list[Notice]:
        """Take readings in order, as `Fleet.update` does. A reading need not have every signal."""
        slots, ages = np.asarray(slots, np.int64), np.asarray(ages, np.float64)
        before = np.array([part.assets["forecast"]["status"][slots] for part in self.parts]).T
        table, raised, most_taken = np.reshape(values, (len(slots), len(self.prior.columns))), [], 0
        for part, rows in self.split(table):
            has, taken = ~np.isnan(rows).all(axis=1), part.taken
            raised.append(part.update(slots[has], ages[has], rows[has]))
            most_taken = max(most_taken, part.taken - taken)
        others: Counter[Notice] = Counter()  # what several signals say of one reading is said once
        for notices in raised:
            others |= Counter(notice for notice in notices if notice.kind != "status")
        refused = sum(count for notice, count in others.items() if notice.kind in REFUSALS)
        self.taken += max(int((table[:, 0] != SERVICE).sum()) - refused, most_taken)
        return sorted(
            [*others.elements(), *_changes_of_status(slots, before, raised)], key=lambda each: each.age
        )

    def driver(self, slot: int) -> Fleet:
        """The part whose signal is expected to reach its limit first."""
        return min(self._heard(slot, 0.0), key=lambda each: _left(each[0].estimate(slot, each[1]).rul))[0]

    def estimate(
        self, slot: int, later: float = 0.0, time_unit: str | None = None, calendar: Calendar | None = None
    ) -> Estimate:
        """The machine's estimate, as `Fleet.estimate` gives it, with the state of each of its signals."""
        heard, unit = self._heard(slot, later), time_unit or self.prior.time_unit
        each = [part.estimate(slot, wait, unit, calendar) for part, wait in heard]
        driver = min(each, key=lambda estimate: _left(estimate.rul))
        worst = max([driver, *each], key=lambda estimate: STATUSES.index(estimate.status))
        states = {estimate.driver: SignalState.of(estimate) for estimate in each}
        flags = {flag for other in each for flag in other.flags if flag not in _ABOUT_THE_FORECAST} | {
            *driver.flags
        }
        if self._lacks_a_signal(slot, later):
            flags.add("missing_signal")

        risks = [other.failure_probability for other in each if other.failure_probability is not None]

        def least(field: str) -> float | None:
            return min(
                (known for other in each if (known := getattr(other, field)) is not None), default=None
            )

        return replace(
            driver,
            samples=max(other.samples for other in each),
            rul_low=least("rul_low"),
            rul_high=least("rul_high"),
            act_by=least("act_by"),
            status=worst.status,
            reason=worst.reason and naming_signal(worst.reason, worst.driver),
            flags=tuple(flag for flag in FLAGS if flag in flags),
            failure_probability=max(risks, default=None),
            signals={
                name: states.get(name) or SignalState.of(part.estimate(slot))
                for name, part in zip(self.prior.signals, self.parts, strict=True)
            },
        )

    def next_alarm(self, slot: int, later: float = 0.0) -> float | None:
        """How long after its newest reading a signal's status may next worsen, as in `Fleet.next_alarm`."""
        waits = [(part.next_alarm(slot, wait), wait - later) for part, wait in self._heard(slot, later)]
        return min((due - behind for due, behind in waits if due is not None), default=None)

    def distribution(self, slot: int, later: float = 0.0) -> Floats:
        """The quantiles of remaining life: at each, the shortest of any signal."""
        lives = np.array([part.distribution(slot, wait) for part, wait in self._heard(slot, later)], float)
        shortest: Floats = lives.min(axis=0)
        return shortest

    def readings(self, slot: int) -> tuple[Floats, Floats]:
        """The signals' thinned histories as one: ages, and rows with NaN for what was not read then."""
        histories = [part.readings(slot) for part in self.parts]
        ages = np.unique(np.concatenate([own for own, _ in histories]))
        values = np.full((len(ages), len(self.prior.columns)), np.nan)
        for part, (own, rows) in zip(self.parts, histories, strict=True):
            columns = list(map(self.prior.columns.index, part.prior.columns))
            values[np.searchsorted(ages, own)[:, None], columns] = rows
        return ages, values

    def dump(self, slot: int) -> bytes:
        return b"".join(part.dump(slot) for part in self.parts)

    def reset(self, slot: int) -> None:
        for part in self.parts:
            part.reset(slot)

    def restore(self, name: str, blob: bytes, layout: bytes) -> list[Notice]:
        """Put a dump back. Signals are matched by name, and one that the dump lacks starts afresh."""
        slot, notices = self.add(name), []
        stored = stored_asset.by_signal(blob, layout, self.prior)
        for signal, part in zip(self.prior.signals, self.parts, strict=True):
            if signal in stored:
                notices += part.restore(name, *stored[signal])
            else:
                part.reset(slot)
        return [notice for notice in notices if notice.kind != "status"]

    def _heard(self, slot: int, later: float) -> list[tuple[Fleet, float]]:
        """The parts that have had a reading, or else the first, each with the time since its own newest."""
        forecasts = [(part, part.assets[slot].forecast) for part in self.parts]
        ages = [(part, float(forecast.age)) for part, forecast in forecasts if forecast.samples]
        newest = max((age for _, age in ages), default=0.0)
        return [(part, newest - age + later) for part, age in ages] or [(self.parts[0], later)]

    def _lacks_a_signal(self, slot: int, later: float) -> bool:
        """Whether one signal has never come, or has stopped, while the others go on."""
        heard = [(part.assets[slot], wait - later) for part, wait in self._heard(slot, later)]
        if len(heard) < len(self.parts):
            return any(asset.forecast.samples > _MISSING_AFTER for asset, _ in heard)
        return any(0 < _MISSING_AFTER * asset.ages.gap < behind for asset, behind in heard)


AnyFleet = Fleet | Machines


def new_fleet(modes: Sequence[FailureMode]) -> AnyFleet:
    return Fleet(*modes[0]) if len(modes) == 1 else Machines(modes)


def _left(life: float | None) -> float:
    return math.inf if life is None else life


def _changes_of_status(slots: Array, before: Array, raised: list[list[Notice]]) -> list[Notice]:
    """The changes in each machine's worst status, from its parts' changes and their statuses `before`."""
    changes = sorted(
        (notice.slot, notice.age, part, STATUSES.index(str(notice.detail)))
        for part, notices in enumerate(raised)
        for notice in notices
        if notice.kind == "status"
    )
    found = []
    for slot, own in groupby(changes, key=lambda change: change[0]):
        statuses = before[np.argmax(slots == slot)].copy()
        for age, at_once in groupby(own, key=lambda change: change[1]):
            worst = statuses.max()
            for _, _, part, status in at_once:
                statuses[part] = status
            if statuses.max() != worst:
                found.append(Notice(slot, "status", age, STATUSES[statuses.max()]))
    return found
