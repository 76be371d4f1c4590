"""A prior for a fleet with no history, and the cautious calibration that goes with it."""

import math

import numpy as np

from edge.errors import InputError
from edge.model.kernels.records import STAGES
from edge.model.law import tabulate_law
from edge.model.prior import NORMAL_SCORES, Calibration, Direction, Polynomial, Prior, Scale, Stage

LIFE_SPREAD = 0.6  # of log life: nine guesses in ten are taken to be right within a factor of three


def generic_prior(
    threshold: float, expected_life: float, direction: Direction | None = None, time_unit: str | None = None
) -> Prior:
    """A prior from a failure threshold and a guess at the life. Its intervals are wide."""
    if not (abs(threshold) < 1e30 and 1e-30 < expected_life < 1e29):
        raise InputError("the threshold must be a finite number, and the expected life above zero")
    return Prior(
        method="generic",
        time_unit=time_unit,
        life=float(expected_life),
        longest_life=3.0 * expected_life,
        gap=expected_life / 20,
        law=tabulate_law(LIFE_SPREAD**2, LIFE_SPREAD, 30),
        scale=Scale(start=None, end=float(threshold), is_threshold=True, direction=direction),
        polynomial=Polynomial(
            powers=[0, 1],
            mean=[0.0, 1.0],
            covariance=[[0.01, 0.0], [0.0, 0.25]],
            noise_variance=0.02,
            samples_per_life=10.0,
            forgetting=3,
        ),
        onset_rise=0.04,
        calibration=cautious_calibration(LIFE_SPREAD),
    )


def cautious_calibration(life_spread: float) -> Calibration:
    """For wear of unknown shape: go by age at first, and by the latest trends as they point to an end."""
    # fleet, level, pace, polynomial, then trends from the longest memory to the shortest, and the network
    early = np.array([0.7, 0.1, 0.0, 0.05, 0.0, 0.05, 0.1, 0.0, 0.0])
    late = np.array([0.1, 0.05, 0.0, 0.05, 0.0, 0.1, 0.4, 0.3, 0.0])
    stages = [
        Stage(
            blend=(early + min(stage / 0.7, 1.0) * (late - early)).tolist(),
            spread=math.hypot(life_spread * (1 - stage / 2), 0.15 + 0.2 * stage),
        )
        for stage in np.linspace(0, 1, STAGES).tolist()
    ]
    return Calibration(stages=stages, discord=0.3, residuals=list(NORMAL_SCORES))
