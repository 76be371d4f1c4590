"""A fleet's law of lifetimes, as the table that the kernels read."""

import numpy as np

from edge.model.kernels.records import LAW_KNOTS


def tabulate_law(log_median: float, log_spread: float, degrees_of_freedom: float) -> list[float]:
    """Median remaining life over (1 + x), at even steps of x / (1 + x), where x is age in typical lives.

    Log life follows Student's t, whose tail leaves room for a unit that outlives the rest. Each life counts
    once however long it is, as it does in calibration, so the density is divided by the life.
    """
    steps = np.sinh(np.linspace(-9.0, 9.0, 4001))
    log_life = log_median + log_spread * steps
    inside = np.abs(log_life) < 30
    steps, log_life = steps[inside], log_life[inside]
    density = np.hypot(1, steps) * (1 + steps**2 / degrees_of_freedom) ** (-(degrees_of_freedom + 1) / 2)
    density /= np.exp(np.maximum(log_life, log_median - 3 * log_spread))
    hazard = -np.log(np.cumsum(density[::-1])[::-1])
    knots = np.linspace(1e-4, 0.999, LAW_KNOTS)
    x = knots / (1 - knots)
    median_life = np.exp(np.interp(np.interp(np.log(x), log_life, hazard) + np.log(2), hazard, log_life))
    return (np.maximum(median_life - x, 0.01 * x) / (1 + x)).tolist()  # type: ignore[no-any-return]
