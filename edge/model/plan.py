"""A prior and a stream's settings, packed into the records that kernels read."""

import math
from statistics import NormalDist
from typing import get_args

import numpy as np

from edge.errors import InputError
from edge.model.kernels import Array, Record, records
from edge.model.prior import LinkKind, Polynomial, Prior, Widening
from edge.model.settings import Settings


def make_plan(prior: Prior, settings: Settings) -> tuple[Array, Array]:
    """The plan, as an array of one, and a record for each column."""
    plans, columns = np.zeros(1, records.PLAN), np.zeros(len(prior.columns), records.COLUMN)
    plan = plans[0]
    plan.life, plan.longest_life, plan.gap = prior.life, prior.longest_life, prior.gap
    plan.horizon = prior.horizon or math.inf
    plan.flag_bits = 0 if prior.failures else records.EXTRAPOLATED
    plan.onset_rise = prior.onset_rise
    plan.switch_age = settings.switch_age or math.inf
    plan.window = settings.window or 0.0
    plan.warning, plan.critical = settings.warning or -1.0, settings.critical or -1.0
    plan.residual_high = NormalDist().inv_cdf((1 + settings.confidence) / 2)
    plan.residual_low = -plan.residual_high
    _pack_link(plan, prior)
    _pack_polynomial(plan, prior.polynomial, settings.widening or prior.polynomial.widening)
    return plans, columns


def _pack_link(plan: Record, prior: Prior) -> None:
    scale, link = prior.scale, prior.link
    plan.has_start, plan.start = scale.start is not None, scale.start or 0.0
    plan.has_threshold, plan.end = scale.is_threshold, scale.end
    plan.direction = {"up": 1.0, "down": -1.0, None: 0.0}[scale.direction]
    plan.own_start, plan.noise = scale.own_start, scale.noise
    plan.link, plan.link_floor = get_args(LinkKind).index(link.kind), link.floor
    if link.wear:
        plan.link_wear, plan.link_share = link.wear, link.share


def _pack_polynomial(plan: Record, polynomial: Polynomial, widening: Widening) -> None:
    """The prior enters as one made-up observation a coefficient: rows R with R'R = noise variance / covariance."""
    terms = plan.terms = len(polynomial.powers)
    try:
        rows = np.linalg.inv(np.linalg.cholesky(polynomial.covariance)) * math.sqrt(polynomial.noise_variance)
    except np.linalg.LinAlgError:
        raise InputError("the prior's covariance is not positive definite; run `rulmon fit` again") from None
    plan.powers[:terms] = polynomial.powers
    plan.prior_rows[:terms, :terms] = rows
    plan.prior_targets[:terms] = rows @ polynomial.mean
    plan.noise_variance = polynomial.noise_variance
    plan.samples_per_life = polynomial.samples_per_life or 0.0
    plan.forgetting = polynomial.forgetting
    plan.widening_start, plan.widening_geometric = widening.start, widening.shape == "geometric"
    growth = widening.end / widening.start
    plan.widening_rate = math.log(growth) if plan.widening_geometric else growth - 1
