"""From the running fits to remaining life and its interval."""

import math

from edge.model.kernels import Record, kernel
from edge.model.kernels.link import linked
from edge.model.kernels.numeric import between, clip, interpolate, locate, set_flag
from edge.model.kernels.polynomial import OLDEST, prior_weight, solve, time_to_cross
from edge.model.kernels.records import (
    EXPERTS,
    FROM_FLEET,
    FROM_NETWORK,
    FROM_POLYNOMIAL,
    FROM_TRENDS,
    LAW_KNOTS,
    MEMORIES,
    STAGES,
)


@kernel
def refresh(plan: Record, asset: Record) -> None:
    forecast = asset.forecast
    x = min(forecast.age / plan.life, OLDEST)
    solve(plan, asset.regression, prior_weight(plan, forecast.mode, x))
    forecast.rul = plan.life * time_to_cross(plan, x, 0.0)
    forecast.rul_low = plan.life * time_to_cross(plan, x, plan.residual_high)
    forecast.rul_high = plan.life * time_to_cross(plan, x, plan.residual_low)
