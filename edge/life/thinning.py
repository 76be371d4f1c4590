"""A record in bounded space, and readings that stand in for those which it no longer has.

A run keeps the count, the mean and the scatter of its readings. The model needs all three: given the means
alone it would take the sensor for noiseless, and be off by a third.
"""

import numpy as np
from numpy.typing import NDArray

from edge.common.arrays import Floats
from edge.life.record import RUNNING, Record, joined
from edge.life.rules import Rules
from edge.model.kernels import Array
from edge.model.kernels.accept import LARGEST
from edge.model.kernels.records import SERVICE

RUNS = 1000  # the most in a record
_SHARED_READINGS = 120_000  # that all the assets keep whole
_FEWEST_WHOLE, _MOST_WHOLE = 300, 20_000  # for one asset
_FIRST_KEPT = 16  # rows: the model sets much by a life's first readings
_RUNS_FOR_A_HOLE, _RUNS_FOR_A_JUMP = 16, 250
_JUMP = 6.0  # times the noise: values so far apart are never merged
_LEAST_JUMP = 0.005  # of the level, for a signal with no noise
_BLOCK = 50_000  # rows that are thinned at once, which bounds the memory
_MOST_STAND_INS = 64  # for one run

Labels = NDArray[np.intp]


def share_of(assets: int) -> int:
    """Return how many of its latest readings each of so many assets keeps whole."""
    return min(max(_SHARED_READINGS // max(assets, 1), _FEWEST_WHOLE), _MOST_WHOLE)


def thinned(record: Record, rules: Rules, whole: int, runs: int = RUNS) -> Record:
    """Return the record with all but its last `whole` rows merged into at most so many `runs`."""
    if record.size <= whole + runs:
        return record
    old = record.where(slice(record.size - whole))
    if old.size > _BLOCK:
        blocks = (old.where(slice(start, start + _BLOCK)) for start in range(0, old.size, _BLOCK))
        old = joined([thinned(block, rules, 1, runs) for block in blocks], rules.prior)
    recent = record.rows[record.size - whole :].copy()
    recent["is_thinned"][0] = True
    return Record(record.columns, np.concatenate([_merged(old, rules, runs), recent]))


def _merged(record: Record, rules: Rules, runs: int) -> Array:
    rows, is_kept = record.rows.copy(), _landmarks(record, runs)
    rows["is_thinned"][1:] |= ~is_kept[:-1]
    stretches, is_merged = np.cumsum(is_kept, dtype=np.intp), _tidy(rows, rules) & ~is_kept
    if not is_merged.any():
        return rows[is_kept]
    middles, rest = ((record.uses + record.first_uses) / 2)[is_merged], rows[is_merged]
    patterns = np.isnan(rest["values"]) @ 2.0 ** np.arange(len(record.columns))
    kinds = _refined(_refined(stretches[is_merged], rest["origin"], 0), patterns, 0)
    cells, jumps = runs // 2, _jumps(rest["values"]) if rules.can_average else np.empty(0)
    while True:
        labels = _refined(kinds, _cells(middles, cells), 0)
        for column, jump in enumerate(jumps):
            labels = _refined(labels, rest["values"][:, column], jump)
        if labels.max() + is_kept.sum() < runs or cells <= 1:
            break
        cells, jumps = cells // 2, 2 * jumps
    merged = np.concatenate([rows[is_kept], _runs(rest, labels, rules.can_average)])
    return merged[np.argsort(merged["position"], kind="stable")]


def _landmarks(record: Record, runs: int) -> NDArray[np.bool_]:
    """Return which rows no run may span: services, those beside the longest holes, and a life's first few.

    Any of the largest jumps may prove to be where a life began.
    """
    rows, is_kept = record.rows, record.rows["is_service"].copy()
    steps = np.nan_to_num(np.abs(np.diff(rows["values"], axis=0)) / _jumps(rows["values"])).max(axis=1)
    largest = np.argsort(-steps, kind="stable")[: runs // _RUNS_FOR_A_JUMP]
    for first in (0, *largest[steps[largest] > 1] + 1):
        is_kept[first : first + min(_FIRST_KEPT, runs // _RUNS_FOR_A_HOLE)] = True
    gaps = np.minimum.accumulate(record.starts[::-1])[::-1][1:] - rows["position"][:-1]
    longest = np.argsort(-gaps, kind="stable")[: runs // _RUNS_FOR_A_HOLE]
    holes = longest[gaps[longest] > 1.5 * np.median(gaps)]
    is_kept[holes] = is_kept[holes + 1] = True
    return np.asarray(is_kept)


def _tidy(rows: Array, rules: Rules) -> NDArray[np.bool_]:
    """Blank the values that the model refuses, and return which rows tell it anything."""
    values, own = rows["values"], rows["values"][:, : rules.width]
    values[~(np.abs(values) < LARGEST)] = np.nan
    own[(own < rules.lows) | (own > rules.highs)] = np.nan
    uses, is_blank = rows["position"] - rows["idle"], np.isnan(values)
    # The first reading after a stop may be no older than the last before it.
    is_repeat = np.append(False, (np.diff(uses) == 0) & (is_blank[1:] == is_blank[:-1]).all(axis=1))
    is_repeat[1:] &= (rows["count"][:-1] > 0) & (rows["running"][:-1] >= RUNNING) & (rows["count"][1:] == 1)
    return np.asarray(
        (rows["running"] >= RUNNING) & ((rows["count"] > 0) | ~is_blank.all(axis=1)) & ~is_repeat
    )


def _cells(uses: Floats, cells: int) -> Floats:
    """Return each use's place on a grid. Half of its lines are even, and half draw closer towards the end."""
    extent = uses.max() - uses.min()
    shares = (uses.max() - uses) / (extent or 1.0)
    return np.asarray(np.floor(cells / 2 * (shares + np.log1p(shares * cells) / np.log1p(cells)) * 0.999))


def _jumps(values: Floats) -> Floats:
    """Return for each column the least difference of values that is more than noise."""
    jumps = np.full(values.shape[1], np.inf)
    for column, each in enumerate(values[-RUNS:].T):
        if len(known := each[~np.isnan(each)]) > 1:
            noise = np.median(np.abs(np.diff(known)))  # nearly the standard deviation
            jumps[column] = max(_JUMP * noise, _LEAST_JUMP * np.abs(known).mean()) or np.inf
    return jumps


def _refined(labels: Labels, keys: Array, within: float) -> Labels:
    """Split each group wherever its keys, in order, are more than `within` apart."""
    order, refined = np.lexsort((keys, labels)), np.empty(len(labels), np.intp)
    refined[order] = np.cumsum(
        np.append(False, (np.diff(labels[order]) > 0) | (np.diff(keys[order]) > within))
    )
    return refined


def _runs(rows: Array, labels: Labels, can_average: bool) -> Array:
    """Return one row for each label."""
    order = np.argsort(labels, kind="stable")
    rows, labels = rows[order], labels[order]
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    lasts = np.append(firsts[1:], len(rows)) - 1
    runs, are_several = rows[lasts], lasts > firsts
    runs["count"], runs["is_thinned"] = np.add.reduceat(rows["count"], firsts), True
    for end, extent in (("position", "span"), ("idle", "span_idle")):
        runs[extent] = (runs[end] - np.minimum.reduceat(rows[end] - rows[extent], firsts)) * (
            runs["count"] > 1
        )
    if can_average:
        weights = np.maximum(rows["count"], 1.0)[:, None]
        weights /= np.add.reduceat(weights, firsts)[labels]
        means = np.add.reduceat(weights * rows["values"], firsts)
        # Or rounding would make a sensor that is stuck seem to move.
        means = means.clip(*(each.reduceat(rows["values"], firsts) for each in (np.minimum, np.maximum)))
        squares = rows["spread"].astype(float) ** 2 + (rows["values"] - means[labels]) ** 2
        spreads = np.sqrt(np.add.reduceat(weights * squares, firsts))
    else:
        means, spreads = rows["values"][(firsts + lasts) // 2], np.full(runs["spread"].shape, np.nan)
    runs["values"][are_several], runs["spread"][are_several] = means[are_several], spreads[are_several]
    return runs


def stand_ins(record: Record, rules: Rules) -> tuple[Floats, Floats, Floats]:
    """Return what to give the model, in order: uses, rows of the prior's columns, and a count for each.

    The count is how many readings are left over for that row, beyond itself.
    """
    rows = record.rows
    has_news = (rows["count"] > 0) | ~np.isnan(rows["values"]).all(axis=1)
    record = record.where(rows["is_service"] | (has_news & (rows["running"] >= RUNNING)))
    rows = record.rows
    values = np.where(rows["is_service"][:, None], SERVICE, rows["values"][:, : rules.width])
    if not (rows["count"] > 1).any():
        return record.uses, values, np.zeros(len(rows))
    spreads = rows["spread"][:, : rules.width]
    is_one_for_all = (np.isnan(spreads) & ~np.isnan(values)).any(axis=1)
    sizes = np.where(is_one_for_all, 1, rows["count"].clip(1, _MOST_STAND_INS)).astype(np.intp)
    firsts, of_row = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(rows)), sizes)
    steps, last_steps = np.arange(len(of_row)) - firsts[of_row], sizes[of_row] - 1

    chance = np.random.default_rng(0)  # so that a record always folds to the same state
    noise = chance.standard_normal((len(of_row), rules.width))
    noise -= (np.add.reduceat(noise, firsts) / sizes[:, None])[of_row]
    noise /= np.sqrt(np.add.reduceat(noise**2, firsts) / sizes[:, None] + 1e-300)[of_row]
    noisy = (values[of_row] + np.nan_to_num(spreads)[of_row] * noise).clip(rules.lows, rules.highs)
    values = np.where(last_steps[:, None] > 0, noisy, values[of_row])

    # Runs may overlap, and the model would refuse a second reading of the same age.
    nudges = np.where((steps > 0) & (steps < last_steps), 0.1 * np.sin(1.0 + of_row), 0.0)
    shares_left = np.where(last_steps > 0, 1 - (steps + nudges) / np.maximum(last_steps, 1), 0.5)
    uses = record.uses[of_row] - (rows["span"] - rows["span_idle"])[of_row] * shares_left
    left_over = np.where(steps == 0, (np.maximum(rows["count"], 1) - sizes)[of_row], 0.0)
    order = np.argsort(uses, kind="stable")
    return uses[order], values[order], left_over[order]
