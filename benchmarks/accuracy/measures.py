"""Each measure gives one fleet's row of a table, or None if it does not suit that fleet."""

from dataclasses import replace

import numpy as np
import pandas as pd

import rulmon
from benchmarks.accuracy.fleets import up_to
from priors.evaluate.evaluation import from_age_alone
from priors.evaluate.savings import USUAL_LEAD, Stakes, alarm_age, compare

CUTS = 0.2, 0.5, 0.7, 0.9  # of each life
MOST_JUDGED = 60  # units for each prior that has little or no history
FEW, DRAWS = 3, 5
FEWEST_FOR_EARLY = 7  # failures, so that some are left to judge
FAILURE_COST = 10.0


def forecasts(prior, units, after=0.0):
    """At each cut past an age, the forecast of total life as a share of the true one."""
    for unit in units:
        for cut in CUTS:
            seen = up_to(cut * unit.life, unit)
            if len(seen.ages) and cut * unit.life > after:
                monitor, age = rulmon.Monitor(prior), seen.ages[-1]
                monitor.update_many(seen.asset, seen.ages, seen.values)
                estimate = monitor.estimate(seen.asset)
                left = np.array([estimate.rul_low, estimate.rul, estimate.rul_high], float)
                low, median, high = (age + np.where(np.isnan(left), np.inf, left)) / unit.life
                yield {"cut": cut, "age": age, "life": unit.life, "low": low, "median": median, "high": high}


def error(shares):
    return 100 * np.minimum(np.abs(np.asarray(shares) - 1), 1).mean()


def scores(cases):
    every = pd.DataFrame(cases)
    late = every[every["cut"] == CUTS[-1]]
    return {
        "error": error(every["median"]),
        "late error": error(late["median"]),
        "held": 100 * ((every["low"] <= 1) & (every["high"] >= 1)).mean(),
        "too late": 100 * (late["low"] > 1).mean(),
        "width": 100 * (every["high"] - every["low"]).fillna(np.inf).median(),
    }


def pooled(priors, units, after=0.0):
    return scores([case for prior in priors for case in forecasts(prior, units[:MOST_JUDGED], after)])


def fitted(fleet):
    cases, by_age = [], []
    for prior, others, own in fleet.folds:
        for case in forecasts(prior, own):
            left = from_age_alone(others, np.array([[case["age"]]]))[1].item()
            by_age.append((case["age"] + left) / case["life"])
            cases.append(case)
    return {"units": len(fleet.failed), "age only": error(by_age), **scores(cases)}


def covariates(fleet):
    if not fleet.source.covariates:
        return None
    folds = replace(fleet, covariates=fleet.source.covariates).folds
    return scores([case for prior, _, own in folds for case in forecasts(prior, own)])


def day_one(fleet):
    if fleet.source.threshold is None:
        return None
    return pooled([fleet.without_history(k * fleet.typical_life) for k in (0.5, 1, 2)], fleet.failed)


def three_life_trials(fleet):
    """For each draw, a prior from three failed units, and other units to judge it on."""
    random = np.random.default_rng(0)
    for _ in range(DRAWS):
        drawn = [fleet.failed[i] for i in random.permutation(len(fleet.failed))]
        yield fleet.fit(drawn[:FEW]), drawn[FEW:][:MOST_JUDGED]


def three_lives(fleet):
    return scores([case for trial in three_life_trials(fleet) for case in forecasts(*trial)])


def early_failures(fleet):
    if fleet.source.threshold is None or len(fleet.failed) < FEWEST_FOR_EARLY:
        return None
    third = sorted(fleet.failed, key=lambda unit: unit.life)[FEW - 1]
    since = third.ages[third.ages >= third.life]
    today = since[: fleet.source.median_of + 1][-1]  # enough readings later to be sure that it has failed
    running = [unit for unit in fleet.failed if unit.life > today]
    if not any(CUTS[-1] * unit.life > today for unit in running):
        return None
    guesses = fleet.typical_life * np.array([0.5, 2])
    unfitted = pooled(map(fleet.without_history, guesses), running, today)
    priors = [fleet.fit(fleet.units, today, guess) for guess in guesses]
    return {"guess only": unfitted["error"], **pooled(priors, running, today)}


def alarms(fleet):
    stakes = Stakes(USUAL_LEAD * fleet.typical_life, FAILURE_COST)
    tried = [
        (unit, fold, alarm_age(prior, up_to(unit.life, unit), stakes))
        for fold, (prior, _, own) in enumerate(fleet.folds)
        for unit in own
    ]
    units, folds, ages = zip(*tried, strict=True)
    savings = compare(units, np.array(folds), np.array(ages), fleet.is_rising, stakes)
    rules = savings.rulmon, savings.fixed_limit, savings.fixed_age
    cost, limit, age = (min(rule.cost, FAILURE_COST) for rule in rules)
    return {
        "cost": cost,
        "best limit": limit,
        "best age": age,
        "ratio": cost / min(limit, age),
        "missed": 100 * savings.rulmon.missed / len(units),
    }
