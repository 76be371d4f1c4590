"""Priors with covariates, fitted once for all the tests in a process."""

from functools import cache

from benchmarks.lifetimes.stress import from_histories, from_records, stressed


@cache
def fleet():
    return [stressed(seed, 500) for seed in range(20)]


@cache
def lifetime_prior():
    return from_records(fleet())


@cache
def stress_prior():
    return from_histories(fleet(), covariates=["celsius", "load"])


def stress_readings(seed):
    series = stressed(seed, 200)[1]
    return series.ages, series.values
