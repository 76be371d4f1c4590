"""A table's readings among those of a life, as if all had been sent in order."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edge.life import evidence
from edge.life.doubts import Doubts
from edge.life.record import STOPPED, Record, joined
from edge.life.rules import Rules
from edge.life.work import Life, same_within
from edge.model.kernels.accept import LEAP

_MOST_COMPARED = 2000  # rows, to find the counter's lap
_ROUNDING = 1e-6  # of a value, as by a float32
_CONTRADICTION = 3  # values that agree, which one that differs outweighs


class Merged(NamedTuple):
    life: Life
    since: float  # the first position that is new, or infinity
    added: int
    left_out: Counter[str]  # by reason


def merged(life: Life, table: Record, resets: tuple[float, ...], origin: int, rules: Rules) -> Merged:
    """Return the life with the table's rows in it.

    The table's positions are raw, but go on rising where its counter restarts, at the `resets`.
    """
    judge, left_out = life.judge.copy(), Counter[str]()
    scale, known = judge.scale, life.record.without_services()
    laps, shift = np.array([0.0, *resets]) * scale.rate, scale.offsets[-1]
    table = table.changed(position=table.rows["position"] * scale.rate, origin=origin, idle=np.nan)
    if scale.timing == "age" and known.size and table.size:
        shift = _shift_of(table, laps, life, rules)
    rows = table.rows
    rows["position"] += shift

    def keep(wanted: NDArray[np.bool_], reason: str) -> None:
        nonlocal table
        left_out[reason] += table.where(~wanted).readings
        table = table if wanted.all() else table.where(wanted)

    keep(rows["position"] > scale.floor, "from before its last replacement")
    keep((table.rows["position"] >= scale.zero) | (not scale.is_fixed), "from before its age began")
    is_whole = known.rows["count"] <= 1
    for part, reason in ((is_whole, "there already"), (~is_whole, "from a time that is kept only thinned")):
        keep(_blank_known(table, known.where(part), same_within(scale), rules), reason)
    if not table.readings:
        return Merged(life, math.inf, 0, +left_out)

    record = joined([life.record, table], rules.prior, judge.max_gap(rules))
    if scale.timing == "age":
        new_laps = [lap for lap in (laps + shift).tolist() if not np.isclose(lap, scale.offsets).any()]
        judge.scale = replace(scale, offsets=tuple(sorted({*scale.offsets, *new_laps})))
    is_only_imported = judge.doubts.is_only_imported or judge.end == scale.floor
    judge.doubts = Doubts(is_start_sure=True, is_only_imported=is_only_imported)
    return Merged(Life.of(judge, record, rules), float(table.starts.min()), table.readings, +left_out)


def _blank_known(table: Record, known: Record, within: float, rules: Rules) -> NDArray[np.bool_]:
    """Blank each value of which the life has a reading already. Returns which rows still have any news."""
    rows = table.rows
    is_known = evidence.known_cells(known, rows["position"], within, rules)
    signals = 1 if rules.ignores_values else len(rules.prior.signals)
    has_value = ~np.isnan(rows["values"][:, :signals]) | rules.ignores_values
    rows["values"][:, :signals][is_known[:, :signals]] = np.nan
    tells_only_state = (rows["count"] == 0) | (rows["running"] <= STOPPED)
    is_new_state = ~evidence.is_covered(known, rows["position"], within)
    return np.where(tells_only_state, is_new_state, (has_value & ~is_known[:, :signals]).any(axis=1))


def _shift_of(table: Record, laps: NDArray[np.float64], life: Life, rules: Rules) -> float:
    """Return what to add to a table's counts, to put each in the lap of the counter that it was read in."""
    judge, scale, known = life.judge, life.judge.scale, life.record.without_services()
    table = table.where(slice(None, None, table.size // _MOST_COMPARED + 1))
    positions, reach = table.rows["position"], LEAP * judge.usual_gap(rules)
    shifts = sorted({offset - lap for offset in scale.offsets for lap in (laps[0], laps[-1])}, reverse=True)
    counted = evidence.counted_before_reset(count := scale.raw(judge.end), judge.gap / scale.rate)
    after_reset = judge.end + (counted - count) * scale.rate
    after_reset = after_reset if positions[0] + after_reset > judge.end else scale.just_after(judge.end)

    theirs, ours = (each.where(~np.isnan(each.rows["time"])).rows for each in (table, known))
    if len(theirs) and len(ours):  # the dates tell
        if theirs["time"][0] > ours["time"].max() and positions[0] <= count * scale.rate / 2:
            return after_reset
        nearest = theirs[np.abs(theirs["time"] - ours["time"].mean()).argmin()]
        expected = np.interp(nearest["time"], ours["time"], ours["position"])
        return float(shifts[np.abs(nearest["position"] + np.array(shifts) - expected).argmin()])

    def merit(shift: float) -> tuple[float, float]:
        """How well the table agrees with the life, and then how near to it it lies."""
        distance = max(positions[0] + shift - judge.end, known.starts.min() - positions[-1] - shift, reach)
        return _agreement(table.changed(position=positions + shift), known, same_within(scale)), -distance

    is_rollover = counted > count and positions[0] <= reach
    return max([after_reset] * bool(is_rollover) + shifts, key=merit)


def _agreement(table: Record, known: Record, within: float) -> float:
    """Return the evidence that a table repeats known readings, which is negative if it contradicts them."""
    rows = table.rows[evidence.is_covered(known, table.rows["position"], within)]
    beside, width = (
        known.rows[known.rows["position"].searchsorted(rows["position"] - within)],
        len(table.columns),
    )
    values, is_whole = beside["values"][:, :width], beside["count"] == 1
    slack = 4 * beside["spread"][:, :width] + _ROUNDING * np.abs(values)
    differs, differs_out_of_step = (
        (np.abs(np.roll(rows["values"], step, axis=0) - values) > slack).any(axis=1) for step in (0, 1)
    )
    # On a flat signal, or with a coarse gauge, values agree by chance.
    telling_share = (differs_out_of_step.sum() + 1) / (len(rows) + 1)
    return float(telling_share * (is_whole & ~differs).sum() - _CONTRADICTION * differs.sum())
