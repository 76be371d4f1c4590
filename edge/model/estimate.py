"""An estimate of remaining life, as it is published."""

from functools import cache

import msgspec

MODES = ("bayesian", "least_squares", "lifetime")
STATUSES = ("ok", "warning", "critical", "failed")
FLAGS = {  # in the order of their bits
    "faster_than_fleet": "wearing much faster than its fleet",
    "slower_than_fleet": "wearing much more slowly than its fleet",
    "outlived_fleet": "older than any unit in the history",
    "stuck_sensor": "the reading has stopped changing",
    "recovered": "the signal has moved back from failure",
    "step": "the signal jumped to a new level, as after a recalibration",
    "joined_late": "monitoring began in mid-life",
    "counter_reset": "the age counter restarted; the same life was carried on",
    "ages_behind": "readings are being refused because their ages have gone back",
    "unseen_conditions": "operating conditions are outside those of the history",
    "missing_signal": "a signal or condition is not arriving",
    "extrapolated": "a rough estimate, until some assets of this kind have failed",
    "beyond_horizon": "life may be longer than the horizon, at which figures are cut off",
    "missing_covariate": "a covariate has not been given, so the fleet's usual value stands in",
    "unseen_covariates": "a covariate is outside what the history had",
    "unconfirmed": "its first reading is far from a new part's, and counts once the next bears it out",
}


class Estimate(msgspec.Struct, gc=False):
    """Ages and lives are in `time_unit`. A number that is unknown or unbounded is None."""

    schema: int
    asset: str
    age: float | None
    samples: int
    time_unit: str | None
    rul: float | None  # the median
    rul_low: float | None
    rul_high: float | None
    confidence: float
    mode: str
    onset_age: float | None
    status: str
    flags: tuple[str, ...]
    window: float | None
    failure_probability: float | None  # within `window` from now


@cache
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(name for bit, name in enumerate(FLAGS) if bits >> bit & 1)
