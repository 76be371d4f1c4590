"""Remaining life, its interval, and the chance of failing within the window."""

import math

from edge.model.kernels import Record, inlined, kernel
from edge.model.kernels.calibration import calibrate
from edge.model.kernels.experts import MARGIN, SHORTEST
from edge.model.kernels.lifetime import from_lifetime
from edge.model.kernels.numeric import clip, interpolate, set_flag
from edge.model.kernels.polynomial import OLDEST, curve, prior_weight, solve, time_to_cross
from edge.model.kernels.records import BEYOND_HORIZON, OUTLIVED_FLEET

REPEATS = 10  # equal readings in a row, after which they are no longer news
OUTLIVED_SPREAD = 0.3


@kernel
def refresh(plan: Record, asset: Record) -> None:
    forecast = asset.forecast
    forecast.flag_bits |= plan.flag_bits
    set_flag(asset, OUTLIVED_FLEET, forecast.age > plan.longest_life)
    if plan.lifetime:
        from_lifetime(plan, asset)
    elif not plan.calibrated:
        _from_posterior(plan, asset)
    else:
        if asset.signal.repeats < REPEATS:
            calibrate(plan, asset)
        _from_opinion(plan, asset)
    set_flag(asset, BEYOND_HORIZON, plan.horizon < math.inf and forecast.rul_high >= plan.horizon)
    forecast.rul = min(forecast.rul, plan.horizon)
    forecast.rul_low = min(forecast.rul_low, forecast.rul)
    forecast.rul_high = clip(forecast.rul_high, forecast.rul, plan.horizon)


@inlined
def _from_opinion(plan: Record, asset: Record) -> None:
    """Count down from the last reading that told anything; a stuck sensor must not make life look longer."""
    forecast, opinion = asset.forecast, asset.opinion
    unit, margin, spread = plan.life / opinion.speedup, MARGIN * opinion.x, opinion.spread
    if forecast.flag_bits & OUTLIVED_FLEET:
        spread = max(spread, OUTLIVED_SPREAD * min(4.0 * (forecast.age / plan.longest_life - 1.0), 1.0))
    elapsed = max(forecast.age - opinion.age, 0.0)
    low = unit * (math.exp(opinion.centre + spread * plan.residual_low) - margin)
    median = unit * max(math.exp(min(opinion.centre, 100.0)) - margin, SHORTEST)
    high = unit * (math.exp(min(opinion.centre + spread * plan.residual_high, 100.0)) - margin)
    forecast.rul_low = max(low - elapsed, 0.0)
    forecast.rul = max(median - elapsed, 0.1 * median)
    forecast.rul_high = max(high - elapsed, 0.5 * high)
    if plan.window:
        residual = (math.log((plan.window + elapsed) / unit + margin) - opinion.centre) / spread
        forecast.failure_probability = _probability(plan, residual)


@kernel
def _from_posterior(plan: Record, asset: Record) -> None:
    """Uncalibrated: where the polynomial and its credible band cross the threshold."""
    forecast = asset.forecast
    x = min((forecast.age + asset.signal.age_before) / plan.life, OLDEST)
    solve(plan, asset.regression, prior_weight(plan, forecast.mode, x))
    forecast.rul_low = plan.life * time_to_cross(plan, x, plan.residual_high)
    forecast.rul = plan.life * time_to_cross(plan, x, 0.0)
    forecast.rul_high = plan.life * time_to_cross(plan, x, plan.residual_low)
    if plan.window:
        end = min(x + plan.window / plan.life, OLDEST)
        mean = curve(plan, end, 0.0)
        forecast.failure_probability = _probability(
            plan, (mean - 1.0) / max(curve(plan, end, 1.0) - mean, 1e-100)
        )


@kernel
def _probability(plan: Record, residual: float) -> float:
    inside = clip(residual, plan.residuals[0], plan.residuals[-1])
    return interpolate(inside, plan.residuals, plan.probabilities)
