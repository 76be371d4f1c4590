"""Gibbs sampling, with Metropolis steps for the hidden weights.

    age of unit i at wear w_j = b_i0 + sum over nodes m of b_im logistic(g_im w_j) + e_ij
    e_ij = rho e_i,j-1 + normal(0, variance), from e_i0 = 0
    b_i and g_i are normal across units, with normal means and inverse Wishart covariances

Every array's first axis is the chain. Chains advance together, and each may have data of its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, ndtri_exp

from edge.errors import InputError
from edge.model.kernels import Array
from edge.series import Floats

KEPT = 500  # draws from each chain's second half


class Hyperprior(NamedTuple):
    """Ages are in typical lives, and wear runs from 0 to 1."""

    reach: float  # the standard deviation of the fleet's mean weights
    spread: float  # the scale of the differences between units


HIDDEN, OUTPUT = Hyperprior(5.0, 0.3), Hyperprior(3.0, 0.05)
LEAST_NOISE = 1e-4


class Paths(NamedTuple):
    wear: Floats  # at each level
    ages: Floats  # by chain, unit and level
    counts: Array  # by chain and unit: how many levels it was seen to pass


class Draws(NamedTuple):
    """The fleet's parameters, by chain and draw."""

    hidden_mean: Floats
    hidden_root: Floats  # times its transpose, the covariance
    output_mean: Floats
    output_root: Floats
    rho: Floats
    variance: Floats
    last_age: Floats  # by unit too: its age at the last level, which is a prediction if it was not seen there


def nodes_at(wear: Floats, hidden: Floats) -> Floats:
    """A row for each level: 1, and each node's output."""
    nodes = expit(wear[..., None] * hidden[..., None, :])
    return np.concatenate([np.ones_like(nodes[..., :1]), nodes], axis=-1)


def sample(
    paths: Paths, nodes: int, iterations: int, progress: Callable[[float], None] = lambda _: None
) -> Draws:
    """The same paths always give the same draws."""
    try:
        from priors.hbnn.sweep import sweep
    except ImportError as error:
        raise InputError(f"--method hbnn needs numba ({error}); fit on a 64-bit computer") from None
    random = np.random.default_rng(0)
    wear, ages, counts = (np.ascontiguousarray(array) for array in paths)
    chains, units, levels = ages.shape
    seen = np.arange(levels) < counts[..., None]
    start = np.geomspace(1.0, 8.0, nodes) * random.lognormal(0, 0.5, (chains, nodes))
    hidden = start[:, None] + HIDDEN.spread * random.standard_normal((chains, units, nodes))
    hidden_mean, hidden_root = start, np.tile(HIDDEN.spread * np.eye(nodes), (chains, 1, 1))
    output_mean, precision = (
        np.zeros((chains, nodes + 1)),
        np.tile(np.eye(nodes + 1) / OUTPUT.reach**2, (chains, 1, 1)),
    )
    rho, variance = random.uniform(0, 1, chains), np.full(chains, 1e-4)
    errors, room = (
        np.zeros(ages.shape),
        (np.zeros((2, nodes + 2, levels)), np.zeros((2, nodes + 2, nodes + 1))),
    )
    kept, every = [], max(iterations // (2 * KEPT), 1)
    for iteration in range(iterations):
        # This proposal leaves the fleet's law unchanged, so it is judged by the likelihood alone.
        turn = random.uniform(0, 1.25, (chains, units, 1)) ** 2
        fresh = random.standard_normal(hidden.shape) @ hidden_root.swapaxes(1, 2)
        proposed = (
            hidden_mean[:, None] + np.cos(turn) * (hidden - hidden_mean[:, None]) + np.sin(turn) * fresh
        )
        hurdles, outputs = (
            -random.standard_exponential(counts.shape),
            random.standard_normal((chains, units, nodes + 1)),
        )
        prior = np.concatenate([precision, output_mean[:, None] @ precision], axis=1)
        sweep(wear, ages, counts, rho, variance, prior, hidden, proposed, hurdles, outputs, errors, *room)
        hidden_mean, hidden_root, _ = _draw_fleet(hidden, hidden_mean, HIDDEN, random)
        output_mean, output_root, precision = _draw_fleet(outputs, output_mean, OUTPUT, random)
        rho, variance = _draw_noise(errors, seen, variance, random)
        if iteration >= iterations // 2 and iteration % every == 0:
            last_age = (nodes_at(wear[-1:], hidden)[:, :, 0] * outputs).sum(axis=2)
            last_age += _last_error(errors, counts, rho, variance, random)
            kept.append((hidden_mean, hidden_root, output_mean, output_root, rho, variance, last_age))
        progress((iteration + 1) / iterations)
    return Draws(*(np.stack(column, axis=1) for column in zip(*kept, strict=True)))


def _draw_fleet(
    weights: Floats, mean: Floats, prior: Hyperprior, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The covariance given the mean (by Bartlett's decomposition), then the mean, and the precision."""
    chains, units, size = weights.shape
    identity, apart = np.eye(size), weights - mean[:, None]
    scatter = np.linalg.cholesky(apart.swapaxes(1, 2) @ apart + prior.spread**2 * identity)
    bartlett = np.tril(random.standard_normal((chains, size, size)), -1)
    bartlett += identity * np.sqrt(random.chisquare(units + size + 2 - np.arange(size), (chains, 1, size)))
    inverse_root = bartlett.swapaxes(1, 2) @ np.linalg.inv(scatter)
    precision = inverse_root.swapaxes(1, 2) @ inverse_root
    sharpness = units * precision + identity / prior.reach**2
    pull = precision @ weights.sum(axis=1)[..., None]
    pull += np.linalg.cholesky(sharpness) @ random.standard_normal((chains, size, 1))
    return np.linalg.solve(sharpness, pull)[..., 0], np.linalg.inv(inverse_root), precision


def _draw_noise(
    errors: Floats, seen: Array, variance: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """rho is uniform up to 1 beforehand, and the variance inverse gamma."""
    before = errors[..., :-1] * seen[..., 1:]
    squares, products = (
        np.einsum("cul,cul->c", before, before) + 1e-30,
        np.einsum("cul,cul->c", before, errors[..., 1:]),
    )
    centre, spread = products / squares, np.sqrt(variance / squares)
    below_one = log_ndtr((1 - centre) / spread) - random.standard_exponential(len(errors))
    rho = (centre + spread * ndtri_exp(below_one)).clip(-1, 1)
    left = np.einsum("cul,cul->c", errors, errors) - 2 * rho * products + rho**2 * squares
    return rho, (left + LEAST_NOISE**2) / random.chisquare(seen.sum(axis=(1, 2)) + 1)


def _last_error(
    errors: Floats, counts: Array, rho: Floats, variance: Floats, random: np.random.Generator
) -> Floats:
    levels = errors.shape[2]
    newest = np.take_along_axis(errors, counts[..., None] - 1, axis=2)[..., 0]
    unseen = (np.arange(levels) < levels - counts[..., None]) * rho[:, None, None] ** (2 * np.arange(levels))
    spread = np.sqrt(variance[:, None] * unseen.sum(axis=2))
    error: Floats = newest * rho[:, None] ** (levels - counts) + spread * random.standard_normal(counts.shape)
    return error
