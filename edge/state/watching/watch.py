"""Each asset's estimate as it is published, and one event for each change of its status.

A status is never announced by whatever changed it. Each cause has the asset reviewed, and the review compares
its status with the one last announced, which is stored along with the event.

Between readings, an estimate that follows the clock moves in steps of a thousandth of the life left, or a
tenth of the silence. It waits while a backlog is coming in. Silence is counted afresh when the daemon starts
or regains its broker. Readings that do not count are still compared with the limits, and eight in a row
raise or clear that alarm.
"""

import logging
import math
import time
from collections.abc import Collection, Iterable, Sequence

import msgspec
import numpy as np

from edge.common.logs import QuietLog
from edge.intake.ageing.clock import Stop
from edge.life.fold import Folded
from edge.model import revision
from edge.model.estimate import STATUSES, Estimate
from edge.model.kernels.accept import LEAP
from edge.state.lives.archive import last_archived
from edge.state.lives.logbook import Entry, Logbook
from edge.state.lives.marks import mark_inherited, mark_status
from edge.state.lives.moments import drop_at
from edge.state.lives.registry import Asset, Notices, Registry
from edge.state.lives.tracks import Track
from edge.state.storage.store import Store
from edge.state.watching.events import EventQueue

_LOOKS_A_TURN = 200
_FIRST_LOOK_SECONDS = 2.0  # after a reading, so that quick sensors cost no looks at all
# A countdown moves in steps: this share of the life left or of the time since the reading, within bounds.
_STEP_OF_LIFE, _STEP_OF_SILENCE = 0.001, 0.1
_SHORTEST_STEP, _LONGEST_STEP = 5.0, 3600.0  # seconds
_LEAST_WAIT_SECONDS = 0.2
_BACKLOG_QUIET = 6.0  # seconds with no further old reading, after which a backlog has ended
_KEEPS_BEING_REFUSED = 3  # readings
_SILENT = "no reading has come for a long time: check the sensor"
_REFUSED = {
    "duplicate": "its counter or time stamp has frozen, so its readings do not count: check the device",
    "late": "its readings are being refused, as their counter or time stamp has gone back: check the device",
    "stopped": "its readings are being refused, as nothing tells whether the machine runs: check 'running'",
}
_BY_LEVEL = "Its readings do not count, but they have passed the level for {}."
_OVERTAKEN = "Several readings came at once, and a later one changed the status again."


class Watch:
    """Keeps each asset's track, and raises its events.

    Tracks are written with checkpoints, and at once when a status or its reason changes.
    """

    def __init__(self, store: Store, events: EventQueue, logbook: Logbook) -> None:
        self.urgent: set[Asset] = set()  # with an event, so published as soon as it is committed
        self.updated: set[Asset] = set()  # their estimates are still to be published
        self._store = store
        self._events = events
        self._logbook = logbook
        self._tracks: dict[int, Track] = {}  # by the asset's id
        self._look_at = np.empty(0)  # by id: when the clock alone may next change something
        self._next_look = math.inf  # the least of those, or earlier
        self._started = time.monotonic()
        self._listening_since: float | None = None
        self._unsaved: set[Asset] = set()
        self._log = QuietLog(logging.getLogger(__name__))
        for asset_id, track in store.tracks(Track):
            track.heard = self._started - max(time.time() - track.heard, 0.0)
            track.watched_since = track.watched_since or time.time()  # older releases did not keep it
            self._tracks[asset_id] = track

    def __getitem__(self, asset: Asset) -> Track:
        return self._tracks[asset.id]

    def __setitem__(self, asset: Asset, track: Track) -> None:
        if asset.id >= len(self._look_at):
            self._look_at = np.append(self._look_at, np.full(asset.id + 1, math.inf))
        self._tracks[asset.id] = track
        self._look_soon(asset)

    def enrol(self, asset: Asset) -> None:
        """Start watching an asset that has been restored."""
        self[asset] = self._tracks.get(asset.id) or Track(math.inf)

    def bring_up_to_date(self, asset: Asset) -> None:
        """Count an asset's life down to the present, and announce its status if that has changed."""
        self[asset].later = 0.0
        self._count_down(asset, at_once=True)
        self.updated.add(asset)
        announced = self[asset].announced
        if announced is None or (announced != "ok" and self._events.faults.get(asset.name) is None):
            self._inherit_alarm(asset, announced or self.alarm(asset))
        self.review([asset])

    def _inherit_alarm(self, asset: Asset, status: str) -> None:
        """Give a fault and marks to the status that an older release left."""
        self._events.inherit_fault(asset.name, status)
        earlier = last_archived(asset.name, self._store)
        mark_inherited(asset, self.alarm(asset), earlier.ended_at if earlier else 0.0, self._logbook)

    def start_afresh(self, asset: Asset, gap: float = 0.0) -> None:
        """Give a new life its track. The event that began the life says that its status is `ok`."""
        self[asset] = Track(heard=math.inf, gap=gap, announced="ok", watched_since=time.time())
        self._unsaved.add(asset)

    def forget_assets(self) -> None:
        """Drop all that refers to the assets, before they are loaded again."""
        self.urgent.clear()
        self.updated.clear()
        self._look_at[:] = math.inf

    def drop(self, asset: Asset) -> None:
        """Stop watching an asset."""
        self._look_at[asset.id] = math.inf
        self.urgent.discard(asset)
        self.updated.discard(asset)

    # What is published

    def estimate(self, asset: Asset) -> Estimate:
        """Return the asset's present estimate. `stale` stands in for the alarm that it went stale with."""
        track = self._tracks[asset.id]
        estimate = self._with_alarm(asset, track)
        if track.stale and _rank(estimate.status) <= _rank(track.masked):
            why = self.why_refused(asset) or _SILENT
            estimate.status, estimate.reason = "stale", f"{why[0].upper()}{why[1:]}."
        if estimate.age is not None and estimate.age > track.next_age and not track.later:
            track.extend(estimate)
        return estimate

    def alarm(self, asset: Asset) -> str:
        """Return the asset's present status, leaving `stale` aside."""
        return self._with_alarm(asset, self._tracks[asset.id]).status

    def why_refused(self, asset: Asset) -> str | None:
        """Return in words why an asset's readings keep not counting, or None if that is not so."""
        track = self._tracks[asset.id]
        if track.refusals < _KEEPS_BEING_REFUSED:
            return None
        otherwise = f"its readings are being refused as {track.refusal!r}: see the daemon's log"
        return _REFUSED.get(track.refusal, otherwise)

    def silence(self, asset: Asset) -> float:
        """Return the seconds since the asset last sent anything, whether it counted or not."""
        track = self._tracks[asset.id]
        return max(time.monotonic() - track.heard - track.refused_after, 0.0)

    def _with_alarm(self, asset: Asset, track: Track) -> Estimate:
        estimate = asset.estimate(track.later)
        if track.level != "ok" and _rank(track.level) > _rank(estimate.status):
            estimate.status, estimate.reason = track.level, _BY_LEVEL.format(track.level)
            if track.level == "failed":
                estimate.rul = estimate.rul_low = estimate.rul_high = 0.0
        return estimate

    # What changes it

    def hear(self, assets: Collection[Asset], raised: Notices) -> None:
        """Note that readings of these assets have counted, and raise the events that the model `raised`."""
        now, to_review, counted_down = time.monotonic(), set(), set()
        for asset in assets:
            track = self._tracks[asset.id]
            if track.later:
                to_review.add(asset)
            if track.stale or track.level != "ok":
                to_review.add(asset)
                self._unsaved.add(asset)
                if track.level != revision.status_by_level(asset.fleet, asset.slot):
                    track.level = "ok"
            has_counted_down, silence = track.later > 0, now - track.heard
            track.hear(now)
            wait = _patience(asset, track)
            if asset.is_calendar:
                wait = min(wait, _FIRST_LOOK_SECONDS)
                is_live = has_counted_down or 2 * silence >= _gap_by_stamps(asset) > 0
                if is_live and _seconds_since_newest(asset, track) > _LONGEST_STEP:  # its clock lags
                    self._count_down(asset, at_once=True)
                    counted_down.add(asset)
            self._look_at[asset.id] = now + wait
            if now + wait < self._next_look:
                self._next_look = now + wait
        for asset, notice in raised:
            if notice.kind == "looks_replaced":
                self._ask_if_replaced(asset, notice.age)
            elif notice.kind == "changed":
                self.note(asset, notice.kind, notice.age, None, asset.change_in_words())
            elif notice.kind != "status":
                self.note(asset, notice.kind, notice.age, notice.detail)
            elif asset not in counted_down and self[asset].level == "ok":
                read_at = asset.time_at(notice.age) if asset.is_calendar else math.inf
                self._announce(asset, str(notice.detail), notice.age, read_at)
            to_review.add(asset)
        self.review(to_review | counted_down)

    def follow(self, asset: Asset, folded: Folded) -> None:
        """Note that an asset's life has been gone over again. Review it once all is in place."""
        track = self[asset]
        track.redraw(folded.from_age, folded.trail)
        if track.later:
            track.later = 0.0
            self._count_down(asset, at_once=True)
        for notice in folded.notices:
            if notice.kind == "looks_replaced":
                self._ask_if_replaced(asset, notice.age)
        self.updated.add(asset)

    def refuse(self, asset: Asset, reason: str) -> None:
        """Note that a reading of the asset's did not count."""
        track = self._tracks[asset.id]
        before = self.why_refused(asset) if track.stale else None
        track.refusal, track.refused_after = reason, max(time.monotonic() - track.heard, 0.0)
        track.refusals += 1
        if track.stale and self.why_refused(asset) != before:
            self._report_stale(asset)
        elif track.refusals == _KEEPS_BEING_REFUSED:
            self._look_soon(asset)

    def watch_level(self, asset: Asset, values: Sequence[float], may_be_old: bool = False) -> None:
        """Hold a reading that does not count against the limits. If it `may_be_old`, only when stale."""
        track = self._tracks[asset.id]
        if not values or (may_be_old and not track.stale):
            return
        level = revision.status_by_level(asset.fleet, asset.slot, values)
        if level is not None and track.see_level(level):
            self.review([asset])

    def review(self, assets: Iterable[Asset]) -> None:
        """Raise an event for each of these assets whose status is not the one last announced."""
        for asset in assets:
            estimate = self.estimate(asset)
            self._announce(asset, estimate.status, estimate.age or 0.0)

    def note(
        self, asset: Asset, kind: str, age: float | None, detail: object = None, reason: str | None = None
    ) -> None:
        """Raise an event other than a change of status."""
        self._events.note(kind, asset.name, age, detail, reason)
        self.urgent.add(asset)

    def _ask_if_replaced(self, asset: Asset, age: float) -> None:
        """Raise the event that asks about a drop to new at this age, unless that has been asked."""
        life, asked = self._logbook.life(asset.name), self._logbook.entries(asset.name, "looks_replaced")
        if not any(each.life == life and is_same_drop(each.age, age, asset) for each in asked.values()):
            drop = drop_at(age, asset)
            self.note(asset, "looks_replaced", age, drop.at, drop.question)
            self._logbook.add(asset.name, Entry("looks_replaced", age=age, text=drop.question, life=life))

    def resume(self, asset: Asset) -> None:
        """Review an asset whose old life goes on. Its old alarm may have passed with no event."""
        self.review([asset])
        if (estimate := self.estimate(asset)).status == "ok":
            self._events.faults.put(asset.name, None)
            mark_status(asset, "ok", estimate.age or 0.0, estimate, self._logbook)

    def acknowledge(self, asset: Asset, status: str | None) -> None:
        """Note the status that someone knows of. The next review forgets it unless the asset has it."""
        self[asset].acknowledged = status
        self._unsaved.add(asset)

    def note_changed(self, asset: Asset) -> None:
        """Note that an asset or its track was changed from outside."""
        self._unsaved.add(asset)
        self._look_soon(asset)

    def take_back(self, asset: Asset, stop: Stop) -> None:
        """Take out of an asset's silence a stop that proved shorter than the wall clock said."""
        track = self._tracks[asset.id]
        if track.heard < self._started:
            track.heard = min(track.heard + stop.seconds, self._started)
        self.note_changed(asset)

    def look(self, registry: Registry, listening: bool, now: float) -> list[Asset]:
        """Deal with a slice of what the clock has brought. Returns the assets that are due to be retired.

        Silence counts only while we are `listening`: when we are not, the status topic says so.
        """
        if listening != (self._listening_since is not None):
            self._listening_since = now if listening else None
            self._look_at[[asset.id for asset in registry.assets.values()]] = self._next_look = now
        if now < self._next_look:
            return []
        to_retire = []
        for asset in map(registry.by_id, np.flatnonzero(self._look_at <= now)[:_LOOKS_A_TURN].tolist()):
            later = self[asset].later
            step_at = now + self._count_down(asset)
            if self[asset].later != later:
                self.review([asset])
            if (silence_ends_at := self._check_silence(asset, now)) <= now:
                to_retire.append(asset)
            self._look_at[asset.id] = min(step_at, silence_ends_at)
        self._next_look = float(self._look_at.min(initial=math.inf))
        return to_retire

    def _count_down(self, asset: Asset, at_once: bool = False) -> float:
        """Move an asset's estimate on to the present, if a step or an alarm is due.

        Returns the seconds until the next is. Between them the estimate stands, so no status changes unseen.
        """
        track = self._tracks[asset.id]
        if not asset.is_calendar or asset.judge.newest is None:
            track.later = 0.0
            return math.inf
        is_draining = not (at_once or track.later) and asset.judge.scale.timing == "time"
        if is_draining and (quiet := time.monotonic() - track.heard) < _BACKLOG_QUIET:
            # The rest of a backlog may yet show the machine to be well.
            return _BACKLOG_QUIET - max(quiet, 0.0)
        later = _seconds_since_newest(asset, track) / asset.stream.rules.seconds_per_age
        if later >= (due := _next_step(asset, track.later)):
            track.later, due = later, _next_step(asset, later)
            self.updated.add(asset)
        return max((due - later) * asset.stream.rules.seconds_per_age, _LEAST_WAIT_SECONDS)

    def _check_silence(self, asset: Asset, now: float) -> float:
        """Mark an asset as stale if it is time. Returns when it will be, or else when it is to be retired."""
        track = self._tracks[asset.id]
        if self._listening_since is None:
            return math.inf
        if track.heard == math.inf:
            track.heard = now
        is_refused = track.refusals >= _KEEPS_BEING_REFUSED
        patience = _patience(asset, track, 0.0 if is_refused else _gap_by_stamps(asset))
        if not track.stale:
            if (stale_at := max(track.heard, self._listening_since) + patience) > now:
                return stale_at
            track.masked = min(self.alarm(asset), "critical", key=_rank)
            track.stale = True
            self._report_stale(asset)
        retire_after = asset.stream.config.retire_seconds or math.inf
        last_sent = track.heard + track.refused_after
        # What was sent while we were away, or has not been stored, must have had time to come.
        return max(last_sent + retire_after, self._listening_since + min(retire_after, patience))

    def _report_stale(self, asset: Asset) -> None:
        why = self.why_refused(asset) or _SILENT
        self._log.warning(why, "%r is stale: %s", asset.name, why)
        self._unsaved.add(asset)
        self.updated.add(asset)
        self.review([asset])

    def _announce(self, asset: Asset, status: str, age: float, read_at: float = math.inf) -> None:
        """The log dates a status by the reading that brought it, which in a backlog may be long ago."""
        track = self._tracks[asset.id]
        if track.acknowledged not in (None, status):
            self.acknowledge(asset, None)
        if status == track.announced:
            return
        if track.announced is not None:
            reason = self._reason(asset, status)
            self._events.note("status", asset.name, age, status, reason)
            earlier = [each.time for each in self._logbook.entries(asset.name, "alarm").values()]
            when = min(max([read_at, *earlier[-1:]]), time.time())
            self._logbook.add(asset.name, Entry("alarm", when, age, reason, status))
            mark_status(asset, status, age, self.estimate(asset), self._logbook)
            self.urgent.add(asset)
        track.announced = status
        self._unsaved.add(asset)

    def _reason(self, asset: Asset, status: str) -> str | None:
        """Return why the asset has this status. In a backlog it may have moved on to another already."""
        if status == "ok":
            return None
        estimate = self.estimate(asset)
        return estimate.reason if estimate.status == status else _OVERTAKEN

    def _look_soon(self, asset: Asset) -> None:
        self._look_at[asset.id] = self._next_look = 0.0

    # Saving

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def save(self) -> None:
        """Write the tracks that cannot wait for a checkpoint. Call `saved` once the transaction holds."""
        if self._unsaved:
            self.save_tracks(self._unsaved)

    def saved(self) -> None:
        self._unsaved.clear()

    def save_tracks(self, assets: Iterable[Asset]) -> None:
        """Write these assets' tracks, within the caller's transaction."""
        now = time.monotonic()
        to_wall = time.time() - now
        tracks = ((asset.id, self[asset]) for asset in assets)
        self._store.save_tracks(
            (asset_id, msgspec.structs.replace(track, heard=min(track.heard, now) + to_wall))
            for asset_id, track in tracks
        )


_rank = STATUSES.index


def _next_step(asset: Asset, later: float) -> float:
    """Return how long after its newest reading an estimate that stands at `later` next moves."""
    left = asset.fleet.driver(asset.slot).assets[asset.slot].forecast.rul or math.inf
    shortest, longest = (
        each / asset.stream.rules.seconds_per_age for each in (_SHORTEST_STEP, _LONGEST_STEP)
    )
    step = min(max(_STEP_OF_LIFE * left, _STEP_OF_SILENCE * later, shortest), longest)
    return float(min(later + step, asset.fleet.next_alarm(asset.slot, later) or math.inf))


def _gap_by_stamps(asset: Asset) -> float:
    """Return the usual seconds between time stamps, which a backlog that arrives at once does not shorten."""
    return asset.judge.gap / asset.judge.scale.rate if asset.judge.scale.timing == "time" else 0.0


def _seconds_since_newest(asset: Asset, track: Track) -> float:
    """Return the time since the newest reading's own stamp or, if that is in the future, since it came."""
    scale = asset.judge.scale
    seconds = (asset.clock.peek() if scale.timing == "arrival" else time.time()) - scale.raw(asset.judge.end)
    return seconds if seconds >= 0 or scale.timing == "arrival" else max(time.monotonic() - track.heard, 0.0)


def is_same_drop(asked_at: float | None, age: float, asset: Asset) -> bool:
    """Return whether a question was about the drop at this age. Another fold may place it a little apart."""
    return abs((asked_at or 0.0) - age) * asset.judge.scale.per_age <= LEAP * asset.judge.gap


def _patience(asset: Asset, track: Track, least_gap: float = 0.0) -> float:
    """Return the seconds without a reading that counts after which the asset is stale."""
    config = asset.stream.config
    may_rest_unheard = (
        config.running
        and not asset.judge.is_metered(asset.stream.rules)
        and track.refusals < _KEEPS_BEING_REFUSED
    )
    return asset.stream.stale_seconds or (math.inf if may_rest_unheard else track.patience(least_gap))
