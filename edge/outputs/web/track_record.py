"""How right the alarms have been over a span: the cases of all lives, counted and put in words."""

import csv
import io
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from edge.common.errors import InputError
from edge.common.spans import in_age_units, span_in_words, split_span, unit_of_time
from edge.common.spreadsheet import as_text
from edge.common.time_units import SECONDS_PER_YEAR
from edge.common.wording import rounded
from edge.state.lives.archive import Archived
from edge.state.lives.hindsight import Case, Hindsight, look_back
from edge.state.lives.logbook import Entry
from edge.state.lives.moments import as_datetime
from edge.state.state import State
from edge.state.storage.store import JUDGED_SINCE

_COLUMNS = ("gateway", "asset", "life", "stream", *Case.__struct_fields__)
_FEWEST_YEARS = 0.1  # of watching, to give a rate


class TrackRecord:
    """Run through `work`, and then ask for the `answer`. Raises InputError if `within` is no span of time."""

    def __init__(self, state: State, within: str, name: str | None) -> None:
        if split_span(within)[1] is None:
            raise InputError("give the span with its unit, as in 1 year or 90d")
        self._state, self._name = state, name
        self._since = max(time.time() - in_age_units(within, "seconds"), 0.0)
        self._watched_since = max(self._since, state.store.notes.get(JUDGED_SINCE, float, 0.0))
        self._years = 0.0
        self._cases: list[dict[str, Any]] = []

    def work(self) -> Iterator[None]:
        """Yield after each life."""
        state, lives = self._state, Counter[str]()
        for life_id in state.store.life_ids(self._name):
            if archived := state.store.life(life_id, Archived):
                life, stream = archived.summary, state.registry.stream_of_life(archived.asset)
                lives[life.asset] += 1
                label = state.registry.labels[stream] if stream else life.stream
                self._add(archived.hindsight or _unjudged(archived), life.asset, lives[life.asset], label)
            yield
        for name in [each for each in state.registry.assets if self._name in (None, each)]:
            if asset := state.registry.assets.get(name):
                now = Entry("mark", age=max(state.watch.estimate(asset).age or 0.0, asset.judge.age))
                spare = state.registry.spare_fleet(asset.stream)
                hindsight = look_back(asset, state.watch[asset], now, None, state.logbook, spare)
                self._add(hindsight, name, lives[name] + 1, state.registry.labels[asset.stream])
            yield

    def _add(self, hindsight: Hindsight, name: str, life: int, stream: str) -> None:
        if hindsight.watched:
            since, until = hindsight.watched
            self._years += max(until - max(since, self._watched_since), 0.0) / SECONDS_PER_YEAR
        whose = {"gateway": self._state.config.gateway, "asset": name, "life": life, "stream": stream}
        for case in hindsight.cases:
            if case.verdict == "open" or case.time.timestamp() >= self._since:
                self._cases.append(whose | msgspec.to_builtins(case))

    def answer(self) -> dict[str, Any]:
        cases = sorted(self._cases, key=lambda case: case["time"])
        counts = Counter(case["verdict"] for case in cases)
        caught = [case for case in cases if case["verdict"] == "caught"]
        held = [case["interval_held"] for case in cases if case["interval_held"] is not None]
        rate = counts["false_alarm"] / self._years if self._years >= _FEWEST_YEARS else None
        figures = {
            "since": as_datetime(self._since),
            "machine_years": self._years,
            "caught": len(caught),
            "median_notice_days": float(np.median([case["notice_days"] for case in caught]))
            if caught
            else None,
            "missed": counts["missed"],
            "false_alarms": counts["false_alarm"],
            "false_alarms_per_machine_year": rate,
            "intervals_known": len(held),
            "intervals_held": sum(held),
            "open": counts["open"],
            "unknown": counts["unknown"],
        }
        return figures | {"words": _in_words(figures, caught), "cases": cases}


def as_csv(cases: list[dict[str, Any]]) -> bytes:
    """Return the cases of an `answer`, a row each. A byte-order mark tells a spreadsheet if it is UTF-8."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(_COLUMNS)
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_cell(case[column]) for column in _COLUMNS] for case in cases)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    return as_text(value) if isinstance(value, str) else value


def _unjudged(archived: Archived) -> Hindsight:
    """Return what can be said of a life that ended under a release that kept no marks."""
    life, ended = archived.summary, as_datetime(archived.ended_at)
    case = Case(verdict="unknown", found=life.outcome, time=ended, age=life.age, time_unit=life.time_unit)
    return Hindsight([msgspec.structs.replace(case, note=life.note)], None)


def _in_words(figures: dict[str, Any], caught: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Return lines of a label, a figure and a remark."""
    rate, years = figures["false_alarms_per_machine_year"], rounded(figures["machine_years"], 2)
    how_often = "" if rate is None else f"{rounded(rate, 2)} a machine-year, over {years} machine-years"
    known = figures["intervals_known"]
    lines = [
        ("Faults caught", f"{len(caught):,}", _notice_in_words(caught) if caught else ""),
        ("Failures missed", f"{figures['missed']:,}", ""),
        ("False alarms", f"{figures['false_alarms']:,}", how_often),
        ("Intervals that held", f"{figures['intervals_held']:,}", f"of {known:,} whose outcome is known"),
    ]
    if unsettled := figures["open"] + figures["unknown"]:
        remark = f"{figures['open']:,} still open, {figures['unknown']:,} that cannot be known"
        lines.append(("Not counted", f"{unsettled:,}", remark))
    return lines


def _notice_in_words(caught: list[dict[str, Any]]) -> str:
    unit, *other_units = {case["time_unit"] for case in caught}
    is_time = bool(other_units or unit_of_time(unit))
    notices = [case["notice_days" if is_time else "notice"] for case in caught]
    median, least = (
        span_in_words(float(each), "days" if is_time else unit, is_time) if each else "no time"
        for each in (np.median(notices), min(notices))
    )
    return f"with notice of {median}" + (f" as the median, and {least} at the least" if caught[1:] else "")
