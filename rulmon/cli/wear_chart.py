"""One asset's signal and forecast, drawn in characters."""

from datetime import datetime
from typing import Any

import numpy as np

from edge.common.spans import hours_in
from edge.common.time_units import SECONDS_PER_HOUR
from edge.common.wording import day_in_words, month_in_words, printable, rounded

ROWS = 12
_MOST_FORECAST = 0.6  # of the time that the readings cover
_HOURS_OF_DAYS, _HOURS_OF_MONTHS = 72, 8766  # from which a chart is labelled in them


def wear_chart(chart: dict[str, Any], asset: dict[str, Any], columns: int) -> list[str]:
    """Return the lines of one of the `charts` that `/api/asset` gives, with a plot so many columns wide."""
    history, outlook, age, limit = chart["history"], chart["outlook"], chart["age"], chart["failure_level"]
    covered = age - history[0][0]
    # So far a forecast would squeeze the readings out.
    if outlook and chart["rul"] > _MOST_FORECAST * covered:
        outlook = []
    latest = min(chart["rul_high"] or np.inf, _MOST_FORECAST * covered) if outlook else 0.0
    first, last = history[0][0], age + latest
    limits = [] if limit is None else [limit]
    levels = [*limits, *(level for _, level in history + outlook)]
    low, high = min(levels), max(levels)

    def column(at: float) -> int:
        return round(float(np.interp(at, [first, last], [0, columns - 1])))

    def row(level: float) -> int:
        return round(float(np.interp(level, [low, high], [ROWS - 1, 0])))

    grid = np.full((ROWS, columns), " ")
    grid[list(map(row, limits))] = "-"
    if chart["onset_age"] is not None:
        grid[:, column(chart["onset_age"])] = ":"
    if outlook:
        grid[row(limit), column(age + chart["rul_low"]) : column(last) + 1] = "="
        for at in np.linspace(age, outlook[-1][0], columns):
            grid[row(np.interp(at, *np.transpose(outlook))), column(at)] = "."
    for at in np.linspace(first, history[-1][0], 2 * columns):
        grid[row(np.interp(at, *np.transpose(history))), column(at)] = "*"
    labels = {0: high, ROWS - 1: low} | {row(each): each for each in limits}
    lines = [
        f"{rounded(labels[i], 4) if i in labels else '':>9} |{''.join(cells)}" for i, cells in enumerate(grid)
    ]
    start, end = _ends(first, last, asset)
    ending = "likely to run out" if asset.get("consumable") else "likely failure"
    ahead = f"  . forecast  = {ending}" if outlook else ""
    limit = "  - limit" if limits else ""
    onset = "" if chart["onset_age"] is None else "  : wear set in"
    return [
        *(line.rstrip() for line in lines),
        f"{'+':>11}{'-' * columns}",
        f"{'':11}{start}{end:>{max(columns - len(start), 1)}}",
        f"{'':11}* measured{limit}{ahead}{onset}",
    ]


def _ends(first: float, last: float, asset: dict[str, Any]) -> tuple[str, str]:
    """Return the labels of the first and the last age: dates, where those are known."""
    hours = hours_in(asset["time_unit"])
    if asset["started"] is None or (last - first) * hours < _HOURS_OF_DAYS:
        return f"age {rounded(first)}", printable(f"{rounded(last)} {asset['time_unit'] or ''}".strip())
    in_words = day_in_words if (last - first) * hours < _HOURS_OF_MONTHS else month_in_words
    start, end = (
        datetime.fromtimestamp(asset["started"] + age * hours * SECONDS_PER_HOUR) for age in (first, last)
    )
    return in_words(start), in_words(end)
