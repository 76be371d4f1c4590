"""A lasting change from a machine's own normal, and the forecast once that goes on growing."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import rulmon
from tests.support.duty import (
    at,
    fault,
    follow,
    hourly,
    kinds,
    monitor_of,
    speed,
    statuses,
    vibration,
    wander,
)


def noisy(days, level, seed=0):
    return level + 0.05 * wander(days, 1, seed)


def test_with_no_threshold_it_learns_then_warns_in_words_and_makes_up_no_dates():
    days, start = hourly(100), datetime(2026, 1, 1, tzinfo=UTC)
    values = vibration(speed(days), np.where(days < 61, 1, 2.4))
    monitor = monitor_of(conditions=["rpm"], lead_time=7, window=30)
    estimates = [
        monitor.update("a", start + timedelta(days=day), row)
        for day, row in zip(days.tolist(), np.column_stack([values, speed(days)]), strict=True)
    ]
    assert ("learning" in at(estimates, 14).flags, "learning" in at(estimates, 23).flags) == (True, False)
    assert statuses(monitor) == [("warning", pytest.approx(64, abs=2))]
    assert re.fullmatch(
        r"The level is 2.[345] times its usual one at this rpm, since 2 Mar 2026.", estimates[-1].reason
    )
    assert {(e.rul, e.rul_low, e.rul_high, e.act_by, e.failure_probability) for e in estimates} == {
        (None,) * 5
    }


@pytest.mark.parametrize(
    ("direction", "change", "warns"), [("up", 1, True), ("up", -1, False), ("down", -1, True)]
)
def test_only_a_change_the_way_of_wear_warns_and_it_clears_when_the_level_is_back(direction, change, warns):
    days, monitor = hourly(150), monitor_of(direction=direction)
    follow(monitor, days, noisy(days, 3 + change * ((days > 60) & (days < 90))))
    assert [status for status, _ in statuses(monitor)] == ["warning", "ok"] * warns


@pytest.mark.parametrize("length", [0.05, 1])
def test_a_change_of_a_day_or_less_is_none(length):
    days, monitor = hourly(90), monitor_of()
    follow(monitor, days, noisy(days, 3 + 5 * ((days >= 60) & (days < 60 + length))))
    assert monitor.events() == []


def test_a_slow_steady_climb_is_a_change_too():
    days, monitor = hourly(200), monitor_of()
    follow(monitor, days, noisy(days, 3 + days / 100))
    assert statuses(monitor) == [("warning", pytest.approx(70, abs=30))]


def test_a_replacement_learns_afresh():
    days, monitor = hourly(140), monitor_of()
    values = noisy(days, np.where(days < 60, 2, 4))
    follow(monitor, days[days < 80], values[days < 80])
    assert monitor.replace("a").status == "warning"
    estimates = follow(monitor, days[days >= 80], values[days >= 80])
    assert "learning" in estimates[1].flags
    assert {each.status for each in estimates} == {"ok"}


def test_with_a_threshold_a_step_is_a_flag_and_an_event_but_no_onset():
    days, monitor = hourly(120), monitor_of(7.1, 3650, lead_time=7)
    assert "changed" in follow(monitor, days, noisy(days, np.where(days < 60, 2, 3)))[-1].flags
    assert (kinds(monitor), statuses(monitor)) == (["changed"], [])


@pytest.mark.parametrize("gap", [1 / 24, 1])
@pytest.mark.parametrize("years", [1, 3, 10, 25, None])
@pytest.mark.parametrize("drift", [0, 0.001])
def test_after_an_onset_the_guess_drops_out(gap, years, drift):
    days = np.arange(0, 621, gap)
    healthy = 2 + drift * days
    values = noisy(days, healthy + (7.1 - 2 - drift * 630) * fault(days, 600, 30))
    estimate = follow(monitor_of(7.1, years and 365 * years), days, values)[-1]
    assert estimate.mode == "least_squares"
    assert estimate.rul == pytest.approx(630 - estimate.age, rel=0.3)
    assert estimate.rul_low < 630 - estimate.age < estimate.rul_high


def test_an_onset_is_withdrawn_with_its_alarm_when_the_rise_stops():
    days, monitor = hourly(260), monitor_of(7.1, 3650, lead_time=7)
    estimates = follow(monitor, days, noisy(days, 2 + 2 * fault(days, 100, 25).clip(0, 1)))
    assert kinds(monitor) == ["changed", "onset", "onset_withdrawn"]
    assert (at(estimates, 125).status, estimates[-1].status) == ("critical", "ok")


@pytest.mark.parametrize("seed", range(6))
def test_a_change_of_load_for_some_days_is_no_onset(seed):
    days, monitor = hourly(400), monitor_of(7.1, 3650, lead_time=7)
    spells = np.random.default_rng(seed).uniform(2, 3, 60)[(days // 7.3).astype(int)]
    follow(monitor, days, noisy(days, spells, seed))
    assert "onset" not in kinds(monitor)


def test_with_no_guess_there_is_a_forecast_only_from_a_trend():
    days = hourly(300)
    flat, rising = (
        follow(monitor_of(7.1, lead_time=7), days, noisy(days, 2 + k * days))[-1] for k in (0, 0.01)
    )
    assert (flat.rul, flat.act_by, flat.status) == (None, None, "ok")
    assert rising.rul == pytest.approx(210, rel=0.2)


@pytest.mark.parametrize("limits", [(None, None), (7.1, 1000)])
def test_an_asset_far_above_its_sisters_is_flagged_but_not_one_that_only_runs_faster(limits):
    days, monitor = hourly(30), monitor_of(*limits, ["rpm"])
    for seed, (name, growth, more) in enumerate(
        [*((n, 1, 0) for n in "abc"), ("fast", 1, 350), ("worn", 2.4, 0)]
    ):
        rpm = speed(days, seed) + more
        follow(monitor, days, vibration(rpm, growth, seed), rpm, name=name)
    assert [name for name in monitor.assets if "above_sisters" in monitor.estimate(name).flags] == ["worn"]


def test_with_no_threshold_it_needs_a_direction():
    with pytest.raises(rulmon.InputError, match="direction"):
        rulmon.generic_prior(None, None)


@pytest.mark.parametrize(("direction", "change"), [("up", 2), ("down", -1)])
def test_while_a_warning_waits_to_clear_its_reason_says_that_the_level_is_back(direction, change):
    days, monitor = hourly(100), monitor_of(direction=direction)
    waiting = at(follow(monitor, days, noisy(days, 3 + change * ((days > 60) & (days < 90)))), 94)
    assert waiting.status == "warning"
    assert re.fullmatch(
        r"The level is only lately back at its usual one of [23]\.\d\d, which it left 3[45] days ago\.",
        waiting.reason,
    )
