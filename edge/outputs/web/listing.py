"""The list of assets, with its counts and what is coming due. All are from one pass, so they agree."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from edge.common.errors import InputError
from edge.common.spans import HOURS_IN
from edge.outputs.web import views
from edge.state.lives.registry import Asset
from edge.state.state import State

_MAX_DIGITS = 9
_NAMED_A_MONTH = 6
_DAYS_A_MONTH = HOURS_IN["months"] / HOURS_IN["days"]
# Unicode does not take these apart.
_UNACCENTED = str.maketrans("øłđðħ\N{LATIN SMALL LETTER DOTLESS I}", "olddhi") | str.maketrans(
    {"æ": "ae", "œ": "oe", "þ": "th"}
)


class Listing:
    """Works out the list, an asset at a time. Raises InputError for a bad query."""

    def __init__(self, state: State, query: Mapping[str, str]) -> None:
        self._state = state
        self._limit = _whole_number(query, "limit", "9" * _MAX_DIGITS)
        self._days_ahead = _whole_number(query, "months", "6") * _DAYS_A_MONTH
        self._shown, self._month = query.get("shown"), query.get("due")
        if self._shown and self._shown not in views.SHOWN:
            raise InputError(f"shown must be one of {', '.join(views.SHOWN)}")
        self._search = query.get("search", "").strip()
        self._words = _words_of(self._search)
        self._counts = dict.fromkeys(views.BY_URGENCY, 0)
        self._shown_counts = dict.fromkeys(views.SHOWN, 0)
        self._totals = {"tasks": 0, "matching": 0}
        self._has_broken_part = False
        self._ranked: list[tuple[Any, ...]] = []
        self._coming: dict[str, list[tuple[Any, ...]]] = defaultdict(list)

    def work(self) -> Iterator[None]:
        """Look at every asset, yielding after each."""
        for asset in list(self._state.registry.assets.values()):
            now = views.standing(asset, self._state.watch)
            urgency, month = views.urgency(asset, now), now.due.month(self._days_ahead, now.alarm)
            shown = {
                now.shown,
                now.alarm if now.alarm != "ok" else now.shown,
            }  # a stale asset keeps its alarm
            self._counts[now.estimate.status] += 1
            self._totals["tasks"] += now.task is not None
            self._has_broken_part |= now.alarm == "failed" and not asset.is_consumable
            for each in shown:
                self._shown_counts[each] += 1
            if month:
                self._coming[month].append((urgency, asset.name, now.alarm))
            is_chosen = (not self._shown or self._shown in shown) and (
                not self._month or self._month == month
            )
            if is_chosen and self._is_found(asset.name):
                self._ranked.append((*urgency, asset))
                self._totals["matching"] += 1
            yield

    def summary(self) -> dict[str, Any]:
        """Return all but the rows. Call it after `work`.

        `counts` is by status, and `shown_counts` counts a stale asset under its alarm too. `waiting` is how
        many of the `ok` have had no reading, `tasks` how many assets have one, and `matching` how many meet
        the query. `retired` names the retired assets that match, and `coming` has what is due in each month.
        `only_run_out` is whether every failed asset is a consumable.
        The routes add the `gateway`, and whether the page is `writable`, which takes a token.
        """
        retired = self._state.registry.retired
        names = [name for name in self._state.store.names_with_lives() if name in retired] if retired else []
        found = [name for name in names if self._is_found(name)]
        return self._totals | {
            "counts": self._counts,
            "waiting": self._shown_counts["waiting"],
            "shown_counts": self._shown_counts | {"retired": len(names)},
            "only_run_out": not self._has_broken_part,
            "retired": {"matching": len(found), "names": found[: self._limit]},
            "coming": {month: _first_few(due) for month, due in sorted(self._coming.items())},
        }

    def assets(self) -> list[Asset]:
        """Return the most urgent assets that match, and forget the rest: a slow client should hold little."""
        ranked, self._ranked = sorted(self._ranked), []
        self._coming.clear()
        return [asset for *_, asset in ranked[: self._limit]]

    def _is_found(self, name: str) -> bool:
        if not self._words:  # the search is empty, or all punctuation
            return self._search in name
        letters = "".join(_words_of(name))
        return all(word in letters for word in self._words)


def _first_few(due: list[tuple[Any, ...]]) -> dict[str, Any]:
    named = [{"asset": name, "alarm": alarm} for _, name, alarm in sorted(due)[:_NAMED_A_MONTH]]
    return {"count": len(due), "assets": named}


def _words_of(text: str) -> list[str]:
    """Return the words of a name or a search, without case, accents or punctuation."""
    apart = unicodedata.normalize("NFKD", text).casefold().translate(_UNACCENTED)
    return re.findall(r"[^\W_]+", "".join(each for each in apart if not unicodedata.combining(each)))


def _whole_number(query: Mapping[str, str], key: str, default: str) -> int:
    text = query.get(key, default)
    if not (text.isdecimal() and len(text) <= _MAX_DIGITS):
        raise InputError(f"{key} must be a whole number")
    return int(text)
