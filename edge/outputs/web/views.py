"""An asset as the page and `rulmon status` show it: the estimate, what to do about it, and its charts."""

import math
import time
from typing import Any, NamedTuple

import msgspec
import numpy as np

from edge.common.spans import hours_in, span_in_words
from edge.common.time_units import SECONDS_PER_HOUR
from edge.config.advice import has_alarm_rule
from edge.model.estimate import FLAGS, STATUSES, Estimate, SignalState
from edge.model.fleet import Fleet
from edge.outputs.web import words
from edge.outputs.web.due import Due, started_at, use_per_day, when_due
from edge.state.lives.archive import Archived
from edge.state.lives.registry import Asset
from edge.state.lives.tracks import TrailPoint
from edge.state.state import State
from edge.state.watching.watch import Watch

BY_URGENCY = ("failed", "critical", "warning", "stale", "ok")
SHOWN = (*BY_URGENCY, "waiting", "retired")
_TASKS = {
    "failed": "Replace it",
    "critical": "Start the replacement",
    "warning": "Plan the replacement",
    "stale": "Check the sensor",
}
_REFILL_TASKS = _TASKS | {
    "failed": "Refill it",
    "critical": "Arrange the refill",
    "warning": "Plan the refill",
}
_INSPECT, _ANSWER = "Inspect it", "Say whether it was replaced"
_DAYS_A_LIFE = 1000  # only to place an asset whose rate of use is unknown among those with dates
# Flags that someone can do something about. The rest only describe the forecast, and most assets have one.
_CAUTIONS = (
    "stuck_sensor",
    "error_code",
    "missing_signal",
    "ages_behind",
    "moving_away",
    "above_sisters",
    "guess_looks_wrong",
)
_LIVES_SHOWN = 20
_SPARK_POINTS = 24
_FLOAT32_ROUNDING = 1e-6  # of the ages in a trail


class Standing(NamedTuple):
    """Where an asset stands now."""

    estimate: Estimate
    alarm: str  # its status, leaving `stale` aside
    shown: str  # its status, or `waiting` in place of `ok` before a first reading
    due: Due
    task: str | None  # what to do this week


def standing(asset: Asset, watch: Watch) -> Standing:
    """Return the asset's present estimate, and what it calls for."""
    estimate = watch.estimate(asset)
    status = estimate.status
    alarm = watch.alarm(asset) if status == "stale" else status
    due = when_due(asset, estimate, alarm)
    tasks = _REFILL_TASKS if asset.is_consumable else _TASKS
    task = tasks.get(status)
    if status == "stale" and alarm != "ok":
        task = f"{tasks[alarm]}, and check the sensor"
    elif status in ("ok", "warning") and "looks_replaced" in estimate.flags:
        task = _ANSWER  # a warning may be the old part's
    elif status == "warning" and (_only_changed(estimate) or _is_far_off(asset, due)):
        task = None if watch[asset].acknowledged else _INSPECT
    elif not task and due.soonest_days is not None and due.soonest_days <= words.WEEK:
        task = tasks["warning"]
    shown = "waiting" if status == "ok" and not estimate.samples else status
    return Standing(estimate=estimate, alarm=alarm, shown=shown, due=due, task=task)


def _is_far_off(asset: Asset, due: Due) -> bool:
    """Return whether a warning comes too long before its date to be a call to plan the replacement."""
    if asset.is_consumable:  # a low level needs no inspection
        return False
    is_by_level = any(part.assets["forecast"]["level_status"][asset.slot] for part in asset.fleet.parts)
    return _rough_days(asset, due) > (words.QUARTER if is_by_level else words.YEAR)


def _rough_days(asset: Asset, due: Due) -> float:
    if due.soonest_days is not None:
        return due.soonest_days
    return math.inf if due.ages is None else _DAYS_A_LIFE * due.ages / asset.stream.prior.life


def _only_changed(estimate: Estimate) -> bool:
    """Return whether a warning is for a change in signals that have no forecast."""
    signals = (estimate.signals or {"": SignalState.of(estimate)}).values()
    return "changed" in estimate.flags and all(each.rul is None for each in signals if each.status != "ok")


def urgency(asset: Asset, now: Standing) -> tuple[Any, ...]:
    """Return a sort key: by status, then by the day to act by, then by life left. It needs no other asset."""
    estimate = now.estimate
    status = estimate.status if now.alarm == "ok" else now.alarm  # an alarm keeps its place when stale
    left = math.inf if estimate.rul is None else estimate.rul
    if per_day := use_per_day(asset, estimate):
        left /= per_day
    else:
        left *= _DAYS_A_LIFE / asset.stream.prior.life
    return BY_URGENCY.index(status), not now.task, np.ceil(_rough_days(asset, now.due)), left, asset.name


def summary(asset: Asset, watch: Watch) -> dict[str, Any]:
    """Return an asset's row in the list: its estimate, that in words, and a sketch of its worst signal.

    docs/monitoring.md explains most keys. `shown` is as in `Standing`. `gauge` is None if there is no signal.
    Otherwise it has the worst `signal`, its `level`, `raw` reading and `peak` in words, its `limit`, and its
    `levels` at even steps over its life.
    """
    estimate, alarm, shown, due, task = standing(asset, watch)
    silence = _why_silent(asset, watch, estimate, alarm)
    cautions = [*filter(None, [silence]), *(FLAGS[flag] for flag in estimate.flags if flag in _CAUTIONS)]
    life = _no_forecast(asset, estimate) or words.remaining(estimate, asset.is_calendar)
    date = words.failure_date(estimate, asset.stream.ageing.zone)
    deadline = words.deadline(estimate, due, use_per_day(asset, estimate))
    is_for_now = shown == "stale" or (deadline and task in (_INSPECT, _ANSWER))  # the date is the task's
    return msgspec.structs.asdict(estimate) | {
        "alarm": alarm,
        "consumable": asset.is_consumable,
        "shown": shown,
        "task": task,
        "due": "now" if is_for_now else deadline,
        "life": _no_forecast(asset, estimate) or words.life(estimate, asset.is_calendar),
        "remaining": f"{life}; around {date}" if date else life,
        "notes": cautions + _remarks(asset, estimate),
        "cautions": cautions,
        "gauge": _gauge(asset, estimate),
    }


def _remarks(asset: Asset, estimate: Estimate) -> list[str]:
    """Return in words the flags that are no cautions. A change is spelled out, unless it is the reason."""
    wording = FLAGS | {"learning": "still learning how fast it is used"} if asset.is_consumable else FLAGS
    said = [wording.get(flag, flag) for flag in estimate.flags if flag not in (*_CAUTIONS, "changed")]
    change = asset.change_in_words() if "changed" in estimate.flags else None
    return [change.removesuffix("."), *said] if change and change != estimate.reason else said


def _no_forecast(asset: Asset, estimate: Estimate) -> str | None:
    """Return what stands in place of a life that is unknown or used up, or where there is no threshold."""
    if asset.is_consumable and estimate.samples and not estimate.rul:
        if "learning" in estimate.flags and estimate.rul is None:
            return "learning how fast it is used"
        return "none is being used" if estimate.rul is None else "none left"
    if not estimate.samples or any(mode.prior.lacks != "threshold" for mode in asset.stream.modes):
        return None
    if "learning" in estimate.flags:
        return "learning what is normal"
    return "changed from its normal" if "changed" in estimate.flags else "as normal"


def detail(name: str, state: State) -> dict[str, Any] | None:
    """Return all that an asset's page shows: for a retired one only its past lives, and for none None.

    These keys come on top of those of `summary`:

    - `facts` is its age, onset and risk in words, and `why_ok` says what `ok` means for it.
    - `calendar` is whether its age follows the clock, and `started` is then age zero in epoch seconds.
      `counted` is whether its age is a counter.
    - `history` and `outlook` are rows of age and signal: measured, and expected up to the median failure.
      Under a prior on several signals, that is their health index. Where it cycles, it is the peaks.
    - `threshold`, `warning_level` and `critical_level` are in the signal's units. `failure_level` is the
      threshold or, if there is none, the level at which the fleet tended to fail.
    - `charts` has those six keys for each signal by name, while the plain ones are the driver's. It adds the
      `level` and any `correction` in words, and the fields of the signal's own estimate.
    - `trail` is rows of age, `rul_low`, `rul` and `rul_high`, as they were estimated over this life. A crash
      loses the rows since the last checkpoint.
    """
    stored = (state.store.life(life_id, Archived) for life_id in state.store.life_ids(name)[-_LIVES_SHOWN:])
    shown = ("outcome", "retired", "ended", "age", "time_unit")
    asset = state.registry.assets.get(name)
    unit = asset.estimate().time_unit if asset else None
    lives, last = [], None
    for last in filter(None, stored):
        life = last.summary.in_unit(unit)
        lives.append({key: getattr(life, key) for key in shown})
    if asset is None:
        return _retired(last, state) | {"lives": lives} if last and last.summary.retired else None
    watch = state.watch
    estimate = watch.estimate(asset)
    just_before_now = (estimate.age or 0.0) * (1 - _FLOAT32_ROUNDING)
    earlier = [point for point in watch[asset].points() if (point.age or 0.0) < just_before_now]
    return summary(asset, watch) | {
        "facts": words.facts(estimate, asset.is_calendar, asset.is_consumable),
        "why_ok": _why_ok(asset, estimate),
        "calendar": asset.is_calendar,
        "counted": asset.judge.scale.timing == "age",
        "started": started_at(asset, estimate),
        **_chart(asset.fleet.driver(asset.slot), asset.slot),
        "charts": {part.prior.signals[0]: _signal(part, asset.slot) for part in asset.fleet.parts},
        "trail": [*earlier, TrailPoint.of(estimate)] if estimate.samples else [],
        "lives": lives,
    }


def _retired(last: Archived, state: State) -> dict[str, Any]:
    """Return what stands in place of a retired asset's summary: enough to tell its history as before."""
    stream, unit = state.registry.stream_of_life(last.asset), last.summary.time_unit
    is_calendar = bool(stream and last.asset.judge.scale.timing != "age" and stream.rules.max_gap is None)
    return {
        "asset": last.asset.name,
        "status": "retired",
        "remaining": "no longer monitored",
        "time_unit": unit,
        "calendar": is_calendar,
        "hours_per_age": hours_in(unit) if is_calendar else None,
        "consumable": bool(stream and all(mode.prior.is_consumable for mode in stream.modes)),
    }


def _why_ok(asset: Asset, estimate: Estimate) -> str | None:
    """Return what `ok` means for this asset, which is little if its stream has no alarm rule."""
    if estimate.status != "ok" or not estimate.samples:
        return None
    if "learning" in estimate.flags and asset.is_consumable:
        return "It cannot say when it runs out until it has seen a few days of use."
    if "learning" in estimate.flags:
        return "It cannot warn of a change until it has seen two to three weeks of this machine's running."
    if not has_alarm_rule(asset.stream.modes):
        return "No alarm is set for this kind of asset, so it shows as OK however little is left."
    return "It has reached none of the levels or dates at which an alarm is raised."


def _why_silent(asset: Asset, watch: Watch, estimate: Estimate, alarm: str) -> str | None:
    """Return why no reading is counting, if that is so."""
    track = watch[asset]
    if (why := watch.why_refused(asset)) and (track.stale or track.level != "ok"):
        return why
    if not track.stale:
        return None
    if not estimate.samples:
        return "no reading has come since the replacement: check the sensor"
    hours = max(time.monotonic() - track.heard, 0.0) / SECONDS_PER_HOUR
    if asset.judge.scale.timing == "time":  # the reading may have been old when it came
        hours = max(hours, (time.time() - asset.time_of(asset.judge.end)) / SECONDS_PER_HOUR)
    before = f", when its status was {alarm}" if alarm in ("warning", "critical") else ""
    return f"the last reading was {span_in_words(hours, 'hours', True)} ago{before}: check the sensor"


def _limits(fleet: Fleet, slot: int) -> dict[str, Any]:
    levels = dict.fromkeys(("warning_level", "critical_level", "threshold")) | fleet.levels(slot)
    usual = None if fleet.prior.lacks == "threshold" else fleet.prior.scale.end
    return levels | {"failure_level": levels["threshold"] if fleet.prior.scale.is_threshold else usual}


def _gauge(asset: Asset, estimate: Estimate) -> dict[str, Any] | None:
    """Return the level, the limit and the course of the worst signal, or of the first if all is calm."""
    signals = estimate.signals or {}
    wearing = None if estimate.onset_age is None else estimate.driver
    name = max(
        signals, key=lambda each: (STATUSES.index(signals[each].status), each == wearing), default=None
    )
    part = next(part for part in asset.fleet.parts if name is None or name in part.prior.signals)
    if not len(history := part.history(asset.slot)):
        return None
    own = part.estimate(asset.slot) if name else estimate
    value, unit = own.value if own.peak is None else own.peak, own.unit
    limit = _limits(part, asset.slot)["failure_level"]
    ages = np.linspace(history[0, 0], history[-1, 0], min(len(history), _SPARK_POINTS))
    levels = np.interp(ages, *history.T).tolist()
    level, raw = (words.level(each, limit, unit) for each in (own.value, own.raw_value))
    return {
        "signal": name,
        "level": level,
        "raw": None if raw == level else raw,
        "peak": words.peak(own, limit),
        "limit": limit,
        "levels": [float(f"{each:.5g}") for each in (levels if value is None else [*levels[:-1], value])],
    }


def _chart(fleet: Fleet, slot: int) -> dict[str, Any]:
    """Return one signal's limits, its readings, and its expected course."""
    courses = {"history": fleet.history(slot).tolist(), "outlook": fleet.outlook(slot).tolist()}
    return _limits(fleet, slot) | courses


def _signal(fleet: Fleet, slot: int) -> dict[str, Any]:
    """Return a signal's chart, with its own estimate as of its newest reading."""
    own, chart = fleet.estimate(slot), _chart(fleet, slot)
    keys = ("age", "value", "peak", "unit", "rul", "rul_low", "rul_high", "onset_age")
    level = words.level(own.value if own.peak is None else own.peak, chart["failure_level"], own.unit)
    in_words = {"level": level, "correction": words.correction(own)}
    return chart | {key: getattr(own, key) for key in keys} | in_words
