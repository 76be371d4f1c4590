"""All that outlives a restart, and the operations that keep its parts in step."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial

from edge.common.logs import QuietLog
from edge.common.watchdog import watchdog
from edge.config.schema import Config
from edge.config.shard import Shard
from edge.intake.ageing.clock import ArrivalClock, ClockNote
from edge.intake.conditions import Newest
from edge.intake.formats.births import Births, Catalogue
from edge.intake.stream import Stream
from edge.life.fold import Folded, Keyframe, finished, fold
from edge.life.hearing import Ruling, hear
from edge.life.judge import Judge
from edge.life.record import STOPPED, Record, Row
from edge.life.scale import Placed
from edge.life.work import Life
from edge.model.fleet import REFUSALS
from edge.state import recovery
from edge.state.lessons import Lessons
from edge.state.lives.archive import last_archived
from edge.state.lives.ledger import Ledger
from edge.state.lives.logbook import Logbook
from edge.state.lives.registry import Asset, Notices, Registry, check_unit
from edge.state.storage.receipts import Receipts
from edge.state.storage.store import Store, StoredAsset
from edge.state.watching.events import EventQueue
from edge.state.watching.watch import Watch

_RECORDS_KEPT_SECONDS = 30.0
_ALL = 2**31  # as a limit on readings


class State:
    """What the store holds, and what has happened since. A `Committer` decides when that is saved.

    A reading is pending from `queue` until `apply` gives it to the model, and then unsaved until `save`.
    """

    def __init__(self, config: Config, streams: list[Stream], store: Store) -> None:
        self.store = store
        self.events = EventQueue(config.gateway, store)
        self.receipts = Receipts(store)
        self.clock = ArrivalClock(store.notes.get("clock", ClockNote, ClockNote()))
        self.logbook = Logbook(store)
        self.watch = Watch(store, self.events, self.logbook)
        self.updated = self.watch.updated  # their estimates are still to be published
        births: Catalogue = store.notes.get("births", Catalogue, {})
        self.births = Births(births, partial(store.notes.put, "births", births))
        conditions: dict[str, float] = store.notes.get("conditions", dict[str, float], {})
        self.conditions = Newest(conditions, partial(store.notes.put, "conditions", conditions))
        self.filters: set[str] = store.notes.get("filters", set[str], set())  # all that the session may hold
        self.taken = 0  # readings since the start, but for those replayed
        self.pending: dict[Stream, list[tuple[Asset, float, list[float]]]] = {}  # none is empty
        self.behind: set[Asset] = set()  # their records have late readings that the model has yet to get
        self._refusals: Notices = []  # the model's, since the last `apply`
        self._records_until = 0.0
        self._log = QuietLog(logging.getLogger(__name__))
        self.lessons = Lessons(store, self.events)
        self.load(config, streams)

    def load(self, config: Config, streams: list[Stream]) -> None:
        """Put the stored assets on these streams, and restore them. Nothing may be unsaved.

        Learned priors take the place of the streams' own. Raises InputError if the streams would misread
        the assets: `check_fit` tells that beforehand.
        """
        self.registry = self._registry(config, self.lessons.load(streams), self.store.assets())
        self.config = config
        self.ledger = Ledger(self.store, self.registry, self.receipts)
        self.behind.clear()
        self.watch.forget_assets()
        for asset in watchdog.feeding(self.registry.assets.values()):
            self._restore(asset)
        self.ledger.forget()

    def check_fit(self, config: Config, streams: list[Stream]) -> None:
        """Raise the InputError that `load` would."""
        empty = self._registry(config, streams, ())
        for stored in watchdog.feeding(self.store.assets()):
            if stored.topic and (stream := empty.stream_of(stored)):
                check_unit(stored, stream)

    def _registry(self, config: Config, streams: list[Stream], stored: Iterable[StoredAsset]) -> Registry:
        def read_record(asset: Asset) -> Record:
            self._records_until = time.monotonic() + _RECORDS_KEPT_SECONDS
            return self.ledger.record(asset)

        return Registry(streams, Shard.parse(config.shard), watchdog.feeding(stored), self.clock, read_record)

    # Assets

    def add(self, name: str, stream: Stream, topic: str, judge: Judge) -> Asset:
        """Start a new asset."""
        if name in self.registry.retired and (retired := last_archived(name, self.store)):
            self._convert_logbook(name, retired.asset.judge, stream)
        stored = StoredAsset(self.registry.next_id, name, topic, stream.key, stream.unit, judge)
        self.borrow(judge, stream)
        asset = self.registry.enrol(stored, stream)
        asset.fleet.lend(asset.slot, judge.loan)
        self.watch.start_afresh(asset)
        self.ledger.note_new(asset)
        self.updated.add(asset)
        return asset

    def borrow(self, judge: Judge, stream: Stream) -> None:
        """Let a life that begins now start from what the stream's assets have learned of their conditions."""
        if stream.prior.conditions:
            self.settle()
            judge.loan = self.registry.fleets[stream].loan()

    def wake(self, name: str, stream: Stream, topic: str) -> Asset | None:
        """Bring back the dormant asset of this name on `stream`, if there is one."""
        if (stored := self.registry.dormant.get(name)) is None:
            return None
        asset = self.registry.enrol(stored._replace(topic=topic), stream)
        self.ledger.note_dormancy_changed(asset)
        self._restore(asset)
        return asset

    def retire(self, asset: Asset) -> None:
        """Stop monitoring an asset for good."""
        self.rewrite(asset, Life(Judge(asset.judge.scale), Record.blank(asset.stream.columns)), -math.inf)
        self.registry.retire(asset)
        self.ledger.note_dormancy_changed(asset)
        self.watch.drop(asset)

    def hand_over(self, asset: Asset) -> None:
        """Leave an asset to another daemon, until it reports here again."""
        self.catch_up([asset])
        self.registry.hand_over(asset)
        self.ledger.note_dormancy_changed(asset)
        self.watch.drop(asset)

    def _restore(self, asset: Asset) -> None:
        stream, judge = asset.stream, asset.judge
        self.watch.enrol(asset)
        self._convert_logbook(asset.name, judge, stream)
        if (scale := judge.scale.in_unit(stream.rules.seconds_per_age)) != judge.scale:
            judge.scale, judge.doubts.turn = scale, None
            self.ledger.note(asset)
        # The unit may only be named otherwise, or not at all.
        if (unit := (stream.unit[0] or (asset.unit and asset.unit[0]), stream.unit[1])) != asset.unit:
            asset.unit = unit
            self.ledger.note(asset)
        if not recovery.replay(asset, self.store.checkpoint(asset.id), self.ledger):
            is_from_format_1 = self.watch[asset].announced is None  # which raised its events late
            folded = self.rewrite(asset, Life.of(judge, self.ledger.record(asset), stream.rules), math.inf)
            if is_from_format_1 and folded.from_age > -math.inf:
                self.events.note_missing([(asset, notice) for notice in folded.notices])
        self.watch.bring_up_to_date(asset)

    def _convert_logbook(self, name: str, judge: Judge, stream: Stream) -> None:
        """Put the ages of a name's entries, which are on this judge's scale, into the stream's unit."""
        self.logbook.convert(
            name, judge.scale.per_age / judge.scale.in_unit(stream.rules.seconds_per_age).per_age
        )

    def pop_updated(self) -> Asset:
        """Return any one of the `updated` assets, for its estimate to be published."""
        return self.updated.pop()

    def mark_published(self, assets: set[Asset]) -> None:
        self.updated -= assets

    def mark_all_updated(self) -> None:
        self.updated.update(self.registry.assets.values())

    # Going over a life again

    def rewrite(self, asset: Asset, life: Life, since: float, start: Keyframe | None = None) -> Folded:
        """Give an asset another life, whose record is its own up to the position `since`.

        `start` is a state that may spare the fold some work. Review the asset's status afterwards.
        """
        self.settle()
        folded = self.fold(asset, life, since, start)
        self.install(asset, life, folded, since)
        return folded

    def fold(self, asset: Asset, life: Life, since: float, start: Keyframe | None = None) -> Folded:
        """The first half of `rewrite`, which changes nothing."""
        stream, start = asset.stream, self.start_for(asset, life, since, start)
        spare = self.registry.spare_fleet(stream)
        return finished(fold(life.record, life.judge, stream.rules, spare, asset.name, start))

    def start_for(self, asset: Asset, life: Life, since: float, start: Keyframe | None) -> Keyframe | None:
        """Return `start` or else the asset's checkpoint, if that holds for the life."""
        if start and start.serves(life.judge.scale, since):
            return start
        stored = self.ledger.keyframe(asset)
        return stored if stored and stored.serves(life.judge.scale, min(since, asset.changed_from)) else None

    def install(self, asset: Asset, life: Life, folded: Folded, since: float) -> None:
        """The second half of `rewrite`."""
        asset.judge, asset.changed_from = life.judge, min(since, asset.changed_from)
        asset.restore(folded.keyframe)
        self.behind.discard(asset)
        self.ledger.rewrite(asset, life.record)
        self.watch.follow(asset, folded)
        self.watch.note_changed(asset)

    def catch_up(self, assets: Iterable[Asset], deadline: float = math.inf) -> None:
        """Give the model the late readings of these assets, and all pending ones, until the time is up."""
        self.settle()
        for asset in self.behind.intersection(assets):
            had_onset = asset.estimate().onset_age is not None
            folded = self.fold(asset, Life.of(asset.judge, asset.life().record, asset.stream.rules), math.inf)
            asset.restore(folded.keyframe)
            self.behind.remove(asset)
            self.watch.follow(asset, folded)
            if not had_onset and (estimate := asset.estimate()).onset_age is not None:
                self.watch.note(asset, "onset", estimate.age, estimate.onset_age)
            self.watch.review([asset])
            if time.monotonic() >= deadline:
                break

    # Readings

    def queue(self, asset: Asset, row: Row) -> None:
        """Record a row that the judge has taken, and make it pending. This is the hot path."""
        self.ledger.add(asset, row)
        if row.is_late:
            self.behind.add(asset)
            self.taken += row.count and row.is_for_model
        elif row.is_for_model:
            try:
                self.pending[asset.stream].append((asset, asset.judge.age_of(row), row.values))
            except KeyError:
                self.pending[asset.stream] = [(asset, asset.judge.age_of(row), row.values)]

    def hear(self, asset: Asset, placed: Placed) -> Ruling:
        """Have the judge rule on a reading that does not plainly follow on, and carry that out."""
        judge, stream = asset.judge, asset.stream
        scale, doubts, end = judge.scale, judge.doubts, judge.end
        ruling = hear(
            judge, placed, stream.rules, lambda: asset.life().record, time.time(), self.clock.skew()
        )
        if judge.scale is not scale or judge.doubts is not doubts:
            self.ledger.note(asset)
        for row in ruling.rows:
            if row.position <= end:
                asset.changed_from = min(row.position, asset.changed_from)
            self.queue(asset, row)
        if ruling.record is not None:
            number, shift = self.logbook.life(asset.name), judge.scale.age(scale.zero)
            self.logbook.move(asset.name, number, number, shift)
            self.rewrite(asset, Life(judge, ruling.record), ruling.since)
            self.taken += ruling.taken
        for kind, detail in ruling.events:
            self.watch.note(asset, kind, judge.age, detail)
            if detail:
                self._log.warning("corrected", "the age of %r was corrected: %s", asset.name, detail)
        if judge.end > end and (ruling.record is not None or judge.running == STOPPED):
            self.watch.hear([asset], [])  # the model was given no reading, but the device is not quiet
        if ruling.record is not None:
            self.watch.review([asset])
        if ruling.rows or judge.doubts is not doubts:
            self.updated.add(asset)
        return ruling

    def apply(self, limit: int) -> Notices:
        """Give the model up to `limit` pending readings. Returns its refusals since the last call."""
        self._apply_pending(limit)
        refusals, self._refusals = self._refusals, []
        return refusals

    def settle(self) -> None:
        """Give the model all pending readings, so that it can be asked about them."""
        self._apply_pending(_ALL)

    def _apply_pending(self, limit: int) -> None:
        while self.pending and limit:
            stream, queue = next(iter(self.pending.items()))
            batch, queue[:limit] = queue[:limit], []
            if not queue:
                del self.pending[stream]
            limit -= len(batch)
            self._apply(stream, *zip(*batch, strict=True))

    def _apply(
        self, stream: Stream, assets: Sequence[Asset], ages: Sequence[float], values: Sequence[list[float]]
    ) -> None:
        fleet = self.registry.fleets[stream]
        taken_before, heard = fleet.taken, set(assets)
        raised = fleet.update([asset.slot for asset in assets], ages, values)
        notices = [(self.registry.assets[fleet.names[notice.slot]], notice) for notice in raised]
        self.taken += fleet.taken - taken_before
        self.updated.update(heard)
        if refusals := [(asset, notice) for asset, notice in notices if notice.kind in REFUSALS]:
            notices = [(asset, notice) for asset, notice in notices if notice.kind not in REFUSALS]
            refusals = [(asset, notice) for asset, notice in refusals if asset not in self.behind]
            self._refusals += refusals
            heard = set(Counter(assets) - Counter(asset for asset, _ in refusals))
        self.watch.hear(heard, notices)
        for asset, notice in refusals:
            self.watch.refuse(asset, notice.kind)

    # Saving

    def note_clock(self) -> None:
        self.store.notes.put("clock", self.clock.dump())

    def note_filters(self, filters: Iterable[str]) -> None:
        """Note topic filters that the broker's session may hold, so that a later config can drop them."""
        if new := set(filters) - self.filters:
            self.filters |= new
            self.store.notes.put("filters", self.filters)

    @property
    def has_unsaved_estimates(self) -> bool:
        """Whether a crash now could take back any asset's estimate."""
        return bool(self.pending) or self.ledger.has_unsaved or self.watch.has_unsaved

    @property
    def has_unsaved(self) -> bool:
        return any(part.has_unsaved for part in self._parts) or bool(self.pending or self.store.notes.unsaved)

    @property
    def _parts(self) -> tuple[Ledger, Watch, EventQueue, Logbook]:
        return self.ledger, self.watch, self.events, self.logbook

    def save(self) -> None:
        """Write all that is unsaved in one transaction. If that raises, it is all kept for the next try."""
        assert not self.pending
        if not self.has_unsaved:
            return
        self.catch_up(filter(self.ledger.is_rewritten, self.behind))  # as they are checkpointed now
        if self.clock.unsaved:
            self.note_clock()
        with self.store.transaction():
            for part in self._parts:
                part.save()
        for part in self._parts:
            part.saved()

    def checkpoint(self) -> None:
        """Write a slice of checkpoints. No estimate may be unsaved."""
        self.catch_up(self.behind)
        if not self.has_unsaved_estimates:
            self.save()  # or the notes would be written without their events
            self.ledger.checkpoint(self.watch.save_tracks)

    def free_memory(self) -> bool:
        """Drop the records in memory if none has been needed of late. Returns whether they are gone."""
        if is_idle := time.monotonic() > self._records_until:
            self.ledger.forget()
        return is_idle
