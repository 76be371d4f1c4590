"""Why an asset has its alarm: a sentence on the cause, and one on what the signal is doing."""

import math
from collections.abc import Callable
from datetime import datetime

from edge.common.spans import HOURS_IN, hours_in, span_in_words, unit_of_time
from edge.common.wording import day_in_words, rounded
from edge.model.estimate import STATUSES, Estimate
from edge.model.kernels import Record
from edge.model.prior import Prior

_LEVEL_DIGITS, _MOST_DIGITS = 4, 6
_RECENT_JUMP = 0.1  # of the age; for so long a jump would pass for a slope
_STANDARD_ERRORS = 2.5  # that a slope must have, in jitters, to count as a move
_LINES_TRIED = (4, 3, 2)  # each with a longer memory, as a few readings cannot show a slope
_FAR_BEYOND = 4.0  # times the wait for a replacement; a life so long needs a word on why to act at all
_AS_A_FACTOR = 1.5  # times the usual level; a smaller change is given as a difference
_BACK = 0.5  # of the move that made a change; within it the kernels count the level as back

Calendar = Callable[[float], datetime]  # from an age that follows the clock to its local date


def level_in_words(level: float, limit: float | None, unit: str | None) -> str:
    """Write a signal's level to four digits, or with more to tell it from its limit."""
    digits = _LEVEL_DIGITS
    while digits < _MOST_DIGITS and level != limit and rounded(level, digits) == rounded(limit, digits):
        digits += 1
    number = rounded(level, digits)
    if "." in number and "e" not in number:
        number = number.rstrip("0").removesuffix(".")
    return f"{number} {unit or ''}".strip()


def naming_signal(reason: str, signal: str | None) -> str:
    """Say which of several signals a reason is about. A name keeps its case, so it is never first."""
    return reason if reason.startswith(f"The level of {signal} ") else f"For {signal}: {reason}"


def _each(unit: str) -> str:
    return f"{'an' if unit == 'hours' else 'a'} {unit.removesuffix('s')}"


class Explanation:
    """Words the reason for an alarm, from the asset's record and its plan."""

    def __init__(
        self, estimate: Estimate, prior: Prior, plan: Record, asset: Record, calendar: Calendar | None
    ) -> None:
        self._estimate, self._prior, self._plan, self._asset = estimate, prior, plan, asset
        self._age, self._calendar, self._is_calendar = estimate.age or 0.0, calendar, calendar is not None
        self._peaks = "lows" if asset.signal.direction < 0 else "peaks"

    def sentence(self) -> str:
        status = self._estimate.status
        if status == "failed":
            return self._failure()
        if STATUSES[self._asset.forecast.level_status] == status:
            return self._level_alarm(self._plan[f"{status}_level"])
        if self._plan.only_watches:
            return self.change()
        return f"{self._life_alarm()}. {self._course()}".strip()

    def change(self) -> str:
        """As in "The level of vibration is 2.4 times its usual one at this rpm, since 3 Mar 2026."."""
        estimate, baseline, direction = self._estimate, self._asset.baseline, self._asset.signal.direction
        usual = float(baseline.usual[baseline.scale] * direction)
        level = float(baseline.level * direction) if estimate.value is None else estimate.value
        is_named = estimate.driver and estimate.driver.lower() not in ("value", "level")
        subject = f"The level of {estimate.driver}" if is_named else "The level"
        day = self._calendar and day_in_words(self._calendar(float(baseline.since)))
        # A change ends only once the kernels have seen a streak of days back at the usual level.
        if (level - usual) * direction < baseline.bar * (1.0 if baseline.streak else _BACK):
            left = f"which it left {f'on {day}' if day else self._ago(baseline.since)}"
            return f"{subject} is only lately back at its usual one of {rounded(usual, 3)}, {left}."
        if usual > 0 and level >= _AS_A_FACTOR * usual:
            size = f"{rounded(level / usual, 2)} times its usual one"
        else:
            gap = f"{rounded(abs(level - usual), 2)} {estimate.unit or ''}".strip()
            size = f"{gap} {'above' if level > usual else 'below'} its usual one of {rounded(usual, 3)}"
        at = f" at this {' and '.join(estimate.explained_by)}" if estimate.explained_by else ""
        return f"{subject} is {size}{at}, since {day or self._ago(baseline.since)}."

    def _failure(self) -> str:
        estimate, limit = self._estimate, self._level(self._plan.threshold)
        if estimate.value is None:
            return f"The signals have reached their limit of {limit}."
        if self._prior.is_consumable:
            return f"It has run out, and needs a refill. {self._standing()}."
        if self._is_past(self._plan.threshold):
            return f"It has reached its limit of {limit}. {self._present()}."
        return f"It has been past its limit of {limit}. {self._present()}, which is not yet a recovery."

    def _level_alarm(self, limit: float) -> str:
        level = f"{self._estimate.status} level of {self._level(limit)}"
        if self._is_past(limit):
            return f"The {level} has been reached. {self._course()}"
        return f"It was lately past the {level}. {self._present()}, and must stay back for the alarm to end."

    def _life_alarm(self) -> str:
        estimate, lead = self._estimate, self._plan.lead_time
        wait = math.inf if estimate.act_by is None else max(estimate.act_by - self._age, 0.0)
        if not estimate.rul or wait > (lead * (1 + 1e-9) if estimate.status == "warning" else 0.0):
            if estimate.rul_low:
                return f"As little as {self._span(estimate.rul_low)} may be left"
            return f"It may {'run out' if self._prior.is_consumable else 'fail'} at any time"
        when, left = f"within {self._span(wait)}" if wait else "now", self._span(estimate.rul)
        if self._prior.is_consumable:
            return f"It runs out in about {left}, so arrange a refill {when}"
        if estimate.rul < _FAR_BEYOND * (wait + lead):
            return f"Start the replacement {when}, with about {left} left"
        if estimate.rul_low and estimate.rul_low < _FAR_BEYOND * (wait + lead):
            return f"Start the replacement {when}: it may last {left}, or only {self._span(estimate.rul_low)}"
        return f"Start the replacement {when}: it may last {left}, but the risk of a failure costs more"

    def _span(self, length: float) -> str:
        return span_in_words(length, self._estimate.time_unit or "units of age", self._is_calendar)

    def _level(self, level: float) -> str:
        return level_in_words(level, self._plan.threshold, self._estimate.unit)

    def _judged(self) -> float:
        """The figure that meets the limits."""
        estimate = self._estimate
        return (estimate.value or 0.0) if estimate.peak is None else estimate.peak

    def _is_past(self, limit: float) -> bool:
        return bool((self._judged() - limit) * self._asset.signal.direction >= 0)

    def _present(self) -> str:
        subject = "The level is" if self._estimate.peak is None else f"Its {self._peaks} are at"
        return f"{subject} {self._level(self._judged())}"

    def _standing(self) -> str:
        limit = f" against a limit of {level_in_words(self._plan.threshold, None, None)}"
        return self._present() + limit * (self._prior.threshold is not None)

    def _course(self) -> str:
        """A sentence on the level and how it moves, if anything is known of that."""
        estimate, signal = self._estimate, self._asset.signal
        onset = None if estimate.onset_age is None else f"set in {self._ago(estimate.onset_age)}"
        if estimate.value is None:
            return f"Wear {onset}." if onset else ""
        if (
            signal.jump
            and signal.age - signal.jump_age < _RECENT_JUMP * signal.age
            and not self._prior.is_consumable
        ):
            move = f"{'jump' if signal.jump > 0 else 'drop'} of {rounded(abs(signal.jump), 2)}"
            return f"{self._standing()}, after a {move} that came {self._ago(signal.jump_age)}."
        if signal.count < 2:
            return f"{self._standing()}."
        if (pace := self._pace()) and onset:
            return f"{self._standing()}, {pace} since wear {onset}."
        return f"{self._standing()}, {pace or 'holding steady'}."

    def _ago(self, age: float) -> str:
        return f"{self._span(self._age - age)} ago" if age < self._age else "just now"

    def _pace(self) -> str | None:
        """As in "rising by 0.2 a week", unless the level holds steady."""
        slope, span = self._slope()
        if not slope:
            return None
        length, words = self._stretch(span / 30)
        change = rounded(abs(slope) * (1 + self._asset.duty.stretch) * length, 2)
        return f"{'rising' if slope > 0 else 'falling'} by {change} {words}"

    def _slope(self) -> tuple[float, float]:
        """The slope that the forecast goes by, and the span of age in which it matters."""
        signal, course, fault, life = (
            self._asset.signal,
            self._asset.course,
            self._asset.fault,
            self._prior.life,
        )
        if self._prior.is_consumable:
            return self._asset.use.rate * signal.direction, 30.5 * self._plan.period
        if fault.say:
            return fault.slope * signal.direction, min(life, 6 * (self._age - fault.since + fault.left))
        # variance of the slope = noise variance * each reading's weight / Sxx
        least = (_STANDARD_ERRORS * course.jitter) ** 2 * signal.gap / life
        lines = (course.lines[k] for k in _LINES_TRIED)
        return next((each.slope / life for each in lines if each.slope**2 * each.sum_xx > least), 0.0), life

    def _stretch(self, longest: float) -> tuple[float, str]:
        """A round span of up to `longest` in which to give a pace, and its words."""
        unit = self._estimate.time_unit
        if self._is_calendar:
            hours = hours_in(unit)
            name = next((name for name, size in HOURS_IN.items() if size <= longest * hours), "seconds")
            return HOURS_IN[name] / hours, _each(name)
        length = 10.0 ** math.floor(math.log10(longest))
        if length == 1 and (timed := unit_of_time(unit)):
            return length, _each(timed)
        return length, f"in {rounded(length, 1)} {unit or 'units of age'}"
