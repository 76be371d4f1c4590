"""Remaining life from age and covariates alone, given survival so far."""

import math

from edge.model.kernels import Record, kernel
from edge.model.kernels.numeric import clip, interpolate
from edge.model.kernels.records import MISSING_COVARIATE


@kernel
def from_lifetime(plan: Record, asset: Record) -> None:
    """Solve H(x + left) = H(x) - log(1 - p). The past counts at its mean speed, the future at the latest."""
    forecast = asset.forecast
    law = 1 if forecast.flag_bits & MISSING_COVARIATE else 0
    x = forecast.age / plan.life
    unit = plan.usual_life / (asset.stress.speed if asset.stress.speed > 0.0 else 1.0)
    hazard = _hazard(plan, law, x)
    forecast.rul_low = unit * _left(plan, law, x, hazard + plan.hazard_low)
    forecast.rul = unit * _left(plan, law, x, hazard + math.log(2.0))
    forecast.rul_high = unit * _left(plan, law, x, hazard + plan.hazard_high)
    if plan.window:
        forecast.failure_probability = 1.0 - math.exp(hazard - _hazard(plan, law, x + plan.window / unit))


@kernel
def _hazard(plan: Record, law: int, x: float) -> float:
    log_hazard = interpolate(math.log(max(x, 1e-100)), plan.log_lives[law], plan.log_hazards)
    return math.exp(clip(log_hazard, -200.0, 20.0))


@kernel
def _left(plan: Record, law: int, x: float, hazard: float) -> float:
    log_life = interpolate(math.log(hazard), plan.log_hazards, plan.log_lives[law])
    return max(math.exp(min(log_life, 200.0)) - x, 0.0)
