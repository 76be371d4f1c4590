"""A record in bounded space, and how nearly it folds to the state that its readings gave."""

import doctest

import numpy as np
import pytest

from edge.life import scale
from edge.life.fold import finished, fold
from edge.life.judge import Judge
from edge.life.keeper import Keeper
from edge.life.record import Record
from edge.life.rules import Rules
from edge.life.scale import Placed, Scale
from edge.life.thinning import RUNS, thinned
from edge.life.work import Life, with_service
from edge.model.failure_mode import FailureMode
from edge.model.fleet import Fleet
from edge.model.generic import generic_prior
from edge.model.settings import Settings
from tests.support.intake import NO_HISTORY
from tests.support.readings import wear

PRIOR = generic_prior(**NO_HISTORY)
RULES = Rules([FailureMode(PRIOR, Settings())])
SCALE = Scale.starting("age", 1.0)
WHOLE = 300


def record_of(ages, values):
    keeper = Keeper(Life(Judge(SCALE), Record.blank(PRIOR.columns)), RULES)
    for age, value in zip(ages, values, strict=True):
        keeper.take(Placed("age", float(age), [float(value)]))
    return keeper.record()


def estimate_of(record):
    fleet = Fleet(PRIOR)
    keyframe = finished(fold(record, Judge(SCALE), RULES, fleet, "pump")).keyframe
    fleet.restore("pump", keyframe.dump, keyframe.layout)
    return fleet.estimate(fleet.slots["pump"])


@pytest.mark.parametrize("last_age", [6000, 12_000, 16_000])
def test_a_thinned_life_keeps_its_age_and_count_and_nearly_its_estimate(last_age):
    ages = range(1, last_age + 1)
    whole = record_of(ages, map(wear, ages))
    thin = thinned(whole, RULES, WHOLE)
    assert thin.size <= RUNS + WHOLE
    found, wanted = estimate_of(thin), estimate_of(whole)
    assert (found.age, found.samples) == (last_age, last_age)
    assert found.rul == pytest.approx(wanted.rul, rel=0.02)


def test_no_run_spans_a_service_a_jump_or_two_origins():
    ages = np.arange(1.0, 20_001)
    values = 2.0 + (ages > 7003) + np.random.default_rng(0).normal(0, 0.02, len(ages))
    record = record_of(ages, values).changed(origin=np.where(ages <= 3007, 5, 0))
    thin = thinned(with_service(record, 11_011.0, 9, RULES), RULES, WHOLE)
    assert thin.readings == len(ages)
    for boundary in (3007, 7003, 11_011):
        assert thin.where(thin.rows["position"] <= boundary).readings == boundary


def test_the_example_of_a_scale_is_true():
    assert doctest.testmod(scale) == (0, 2)


def test_a_sensor_that_is_stuck_stays_so_when_thinned():
    thin = thinned(record_of(range(1, 5001), [9.448] * 5000), RULES, WHOLE)
    assert (set(thin.rows["values"].ravel()), thin.rows["spread"].max()) == ({9.448}, 0)
