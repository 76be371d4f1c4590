"""What a fit learned, in plain words."""

import math

import numpy as np

from edge.common.wording import printable, rounded
from edge.model.limits import Limit
from edge.model.prior import Covariate, Prior
from priors.fit.fitting import Fitted
from priors.fit.stress import effects

FEW_UNITS = 8


def describe(fitted: Fitted) -> list[str]:
    """The sentences that `rulmon fit` prints."""
    prior = fitted.prior
    running = prior.units - prior.failures
    survivors = f", {running} had not" if running else ""
    lines = [
        f"Learned from {prior.units} units: {prior.failures} failed{survivors}.",
        *fitted.notes,
        _life(fitted),
    ]
    lines += [_signal(prior), *_conditions(prior), *map(_covariate, prior.covariates)]
    lines += fitted.findings or _polynomial(prior)
    if prior.failures < 2:
        lines.append(
            "Too few units have failed, so this prior extrapolates, from how things usually wear. "
            "Its intervals are wide; fit again after the first failures."
        )
    if fitted.held_out_error is not None:
        error = f"{100 * math.expm1(fitted.held_out_error):.0f} %"
        lines.append(f"On held-out units, life was forecast to within {error} on average.")
        if prior.failures < FEW_UNITS:
            lines.append("With so few failures the intervals are wide, and themselves uncertain.")
    if prior.method == "paper":
        lines.append("This method's intervals are not calibrated, and on real fleets are far too narrow.")
    return lines


def _life(fitted: Fitted) -> str:
    prior = fitted.prior
    text = f"A typical life is about {rounded(prior.life)}"
    if prior.time_unit:
        text += f" {printable(prior.time_unit)}"
    if prior.failures > 1:
        text += f"; failures came from {rounded(min(fitted.lives))} to {rounded(max(fitted.lives))}"
    return f"{text}."


def _polynomial(prior: Prior) -> list[str]:
    powers = list(prior.polynomial.powers)
    # The usual model is no news.
    if (prior.link.kind == "learned" or not prior.failures) and powers == [0, 1]:
        return []
    terms = " + ".join({0: "b0", 1: "b1 t"}.get(power, f"b{power} t^{power}") for power in powers)
    return [f"On the {prior.link.kind.replace('_', ' ')} link, wear follows {terms} in age t."]


def _signal(prior: Prior) -> str:
    scale = prior.scale
    if len(prior.signals) > 1:
        return (
            f"{len(prior.signals)} signals make one health index: {', '.join(map(printable, prior.signals))}."
        )
    moves = "rises" if scale.direction == "up" else "falls"
    end = (
        f"the threshold, {scale.end:g}" if scale.is_threshold else f"about {rounded(scale.end, 4)} at failure"
    )
    text = f"The signal {moves} from about {rounded(scale.start, 4)} to {end}."
    if scale.is_relative:
        text = f"The signal {moves} to the threshold, {Limit(scale.end, True)} from each unit's own start."
    if prior.link.wear:
        halfway = 100 * np.interp(0.5, prior.link.wear, prior.link.share)
        text += f" Half of that way is covered at {halfway:.0f} % of life."
    return text


def _conditions(prior: Prior) -> list[str]:
    if not prior.conditions or prior.regimes is None:
        return []
    centres = prior.regimes.centres
    usual = ", ".join(
        f"{printable(name)} {rounded(value)}"
        for name, value in zip(prior.fitted_conditions, centres[0], strict=True)
    )
    regimes = f"{len(centres)} operating regimes were found. " if len(centres) > 1 else ""
    given = f"; it and its threshold are as at {usual}" if len(prior.signals) == 1 else ""
    return [f"{regimes}The effect of the conditions is removed from the signal{given}."]


def _covariate(covariate: Covariate) -> str:
    name = printable(covariate.name)
    if covariate.levels:
        each = [f"{rounded(math.exp(effect))} for {printable(w)}" for w, effect in covariate.levels.items()]
        return f"By {name}, life is multiplied by {', '.join(each)}."
    ratio = math.exp(min(np.diff(effects(covariate, np.array([covariate.low, covariate.high])))[0], 100))
    return (
        f"From {rounded(covariate.low)} to {rounded(covariate.high)} of {name}, life is multiplied by "
        f"{rounded(ratio)}."
    )
