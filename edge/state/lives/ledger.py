"""Each asset's record, wherever its rows are just now: in its pages, in the journal, or not yet on the disk.

A commit adds to the journal. Now and then a checkpoint moves an asset's rows from there to a page of its own,
and stores the model's state. A record that has been rewritten is stored whole, by the next commit.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from edge.intake.stream import Stream
from edge.life.fold import Keyframe
from edge.life.record import OpenRecord, Record, Row, joined, reading_type, shuffled
from edge.life.thinning import RUNS, share_of, thinned
from edge.model.kernels import Array
from edge.state.lives.registry import Asset, Registry
from edge.state.storage.journal import Batch, Chunk, Commit, Part, chunks
from edge.state.storage.receipts import RECALLED, Receipts
from edge.state.storage.store import Checkpoint, Store

CHECKPOINT_SLICE, _SLICE_READINGS = 250, 60_000  # about a tenth of a second, so that the loop keeps turning
_MOST_SLICES = 100  # since each reads the whole journal
_MOST_PAGES = 16  # of one asset, before they are made one
_MOST_OPEN = 64  # records in memory
_MOST_CHUNKS = 100  # each commit adds a small one to the index; with more, starting afresh is quicker
# So many readings between two checkpoints would turn every record over, which is not worth the disk's wear.
_FLOOD = 120_000
_FLOOD_WHOLE, _FLOOD_RUNS = 32, 16


class Ledger:
    """Is told of each change to the assets, and keeps it until it is on the disk."""

    def __init__(self, store: Store, registry: Registry, receipts: Receipts) -> None:
        self.unsaved_readings = 0
        self.journal_readings = 0  # what a restart would have to replay
        self.beyond_checkpoint: set[Asset] = set()
        self._store = store
        self._registry = registry
        self._receipts = receipts
        self._unsaved_rows: defaultdict[Stream, bytearray] = defaultdict(bytearray)
        self._unsaved_assets: set[Asset] = set()
        self._new: set[Asset] = set()  # with no checkpoint yet
        self._rewritten: set[Asset] = set()
        self._open: dict[Asset, OpenRecord] = {}  # the latest to be asked for comes last
        self._index: list[Chunk] = []  # the journal, from the first look-up until `forget`
        self._indexed_seq = 0
        self._to_checkpoint: list[Asset] = []  # what is left of a round of checkpoints
        self._round_seq = 0  # the last commit when that round began
        self._round_readings = 0  # how many that round files

    @property
    def has_unsaved(self) -> bool:
        return bool(self.unsaved_readings or self._unsaved_assets)

    @property
    def new_assets(self) -> int:
        return len(self._new)

    @property
    def checkpointing(self) -> bool:
        return bool(self._to_checkpoint)

    def is_rewritten(self, asset: Asset) -> bool:
        return asset in self._rewritten

    # Changes

    def add(self, asset: Asset, row: Row) -> None:
        """Add a row to an asset's record. This is the hot path."""
        packed = asset.stream.rules.pack(row, asset.id)
        self._unsaved_rows[asset.stream] += packed
        self.unsaved_readings += 1
        self.beyond_checkpoint.add(asset)
        if asset in self._open:
            self._open[asset].tail += packed

    def rewrite(self, asset: Asset, record: Record) -> None:
        """Give an asset another record. The model's state must be what that folds to."""
        self._open[asset] = OpenRecord(self._bounded(record, asset))
        self._rewritten.add(asset)
        self.note(asset)

    def note(self, asset: Asset) -> None:
        """Note that an asset's topic, scale or doubts have changed."""
        self._unsaved_assets.add(asset)

    def note_new(self, asset: Asset) -> None:
        self._new.add(asset)
        self.note(asset)

    def note_dormancy_changed(self, asset: Asset) -> None:
        """Give up a round of checkpoints under way, as it would miss or overwrite this asset's state."""
        self.beyond_checkpoint.discard(asset)
        self._to_checkpoint = []
        self.note(asset)

    # Reading back

    def record(self, asset: Asset) -> Record:
        """Return all of an asset's present life."""
        rules = asset.stream.rules
        if (record := self._open.pop(asset, None)) is None:
            parts = [] if asset in self._new else self._store.pages(asset.id)
            if asset not in self._new:
                parts += [part.record() for part in self.tail(self._store.checkpoint(asset.id))]
            unsaved = self._unsaved(asset.stream)
            parts.append(Record.of(asset.stream.columns, unsaved[unsaved["owner"] == asset.id]))
            record = OpenRecord(joined(parts, rules.prior, asset.judge.max_gap(rules)))
            if len(self._open) >= _MOST_OPEN + len(self._rewritten):
                del self._open[next(each for each in self._open if each not in self._rewritten)]
        self._open[asset] = record
        return record.whole(rules.prior, asset.judge.max_gap(rules))

    def keyframe(self, asset: Asset) -> Keyframe | None:
        """Return the model's state at the asset's checkpoint."""
        return None if asset in self._new else self._store.checkpoint(asset.id).keyframe

    def tail(self, checkpoint: Checkpoint) -> list[Part]:
        """Return the journal's readings since a checkpoint, at a cost that others' do not add to."""
        if self._indexed_seq < self._store.seq:
            if len(self._index) > _MOST_CHUNKS:
                self._index, self._indexed_seq = [], 0
            self._index += chunks(
                self._store.journal(self._indexed_seq), np.ones(self._registry.next_id, bool)
            )
            self._indexed_seq = self._store.seq
        return list(filter(None, (chunk.part(checkpoint.asset_id, checkpoint.seq) for chunk in self._index)))

    def forget(self) -> None:
        """Free the memory of all that can be read from the disk again."""
        self._index, self._indexed_seq = [], 0
        self._open = {asset: self._open[asset] for asset in self._rewritten}

    # Committing

    def save(self) -> None:
        """Write all that was noted, within the caller's transaction. Call `saved` once that holds."""
        store, receipts = self._store, self._receipts
        store.save_assets(asset.stored() for asset in self._unsaved_assets)
        store.save_checkpoints(
            Checkpoint(each.id, store.seq, Keyframe(each.fleet.layout)) for each in self._new
        )
        if self.unsaved_readings or receipts.unsaved:
            batches = [Batch(each.columns, shuffled(self._unsaved(each))) for each in self._unsaved_rows]
            store.append(Commit(batches, receipts.to_save()), max(self.unsaved_readings, receipts.unsaved))
        for asset in self._rewritten:
            store.save_record(asset.id, self.record(asset))
        self._save_checkpoints(self._rewritten)

    def saved(self) -> None:
        self.journal_readings += self.unsaved_readings
        self.unsaved_readings = self._receipts.unsaved = 0
        for asset in self._rewritten:
            self._note_checkpointed(asset)
        for noted in (self._unsaved_rows, self._unsaved_assets, self._new, self._rewritten):
            noted.clear()

    def _unsaved(self, stream: Stream) -> Array:
        return np.frombuffer(bytes(self._unsaved_rows.get(stream, b"")), reading_type(len(stream.columns)))

    # Checkpointing

    def checkpoint(self, save_tracks: Callable[[Sequence[Asset]], None]) -> None:
        """Move a slice of the journal into pages. Nothing may be unsaved or behind."""
        store = self._store
        if not self._to_checkpoint:
            self._to_checkpoint = sorted(self.beyond_checkpoint, key=lambda asset: asset.id)
            self._round_seq = store.seq
            self._round_readings, self.journal_readings = self.journal_readings, 0
        count = len(self._registry.assets)
        size = min(CHECKPOINT_SLICE, _SLICE_READINGS * count // max(self._round_readings, 1))
        size = max(size, count // _MOST_SLICES, 1)
        assets, rest = self._to_checkpoint[:size], self._to_checkpoint[size:]
        self._to_checkpoint = []  # which gives up, should the disk fail
        with store.transaction():
            for asset_id, parts in self._tails([asset.id for asset in assets]):
                self._file(self._registry.by_id(asset_id), parts)
            self._save_checkpoints(assets)
            store.save_assets(asset.stored() for asset in assets)
            save_tracks(assets)
            if not rest:
                self._file_dormant()
                store.prune_journal(min(self._round_seq, store.seq_before_last(RECALLED)))
        self.forget()
        for asset in assets:
            self._note_checkpointed(asset)
        self._to_checkpoint = rest

    def _tails(self, asset_ids: Sequence[int]) -> Iterator[tuple[int, list[Part]]]:
        """Yield those of these assets that have readings in the journal, each with them."""
        seqs = {asset_id: self._store.checkpoint(asset_id).seq for asset_id in asset_ids}
        wanted = np.isin(np.arange(self._registry.next_id), asset_ids)
        parts = defaultdict[int, list[Part]](list)
        for chunk in chunks(self._store.journal(min(seqs.values(), default=self._store.seq)), wanted):
            for asset_id in chunk.asset_ids.tolist():
                parts[asset_id] += filter(None, [chunk.part(asset_id, seqs[asset_id])])
        return ((asset_id, each) for asset_id, each in parts.items() if each)

    def _file(self, asset: Asset, parts: list[Part]) -> None:
        """Add a page to an asset's record or, if it has too many or they are out of order, make them one."""
        store, rules, share = self._store, asset.stream.rules, share_of(len(self._registry.assets))
        tail, sizes = [part.record() for part in parts], store.page_sizes(asset.id)
        is_flood = self._round_readings > _FLOOD and sum(part.size for part in tail) > share
        if any(part.readings["is_late"].any() for part in parts):
            record = joined([*store.pages(asset.id), *tail], rules.prior, asset.judge.max_gap(rules))
            store.save_record(asset.id, self._bounded(record, asset))
            return
        page = joined(tail, rules.prior)
        if is_flood:  # a life's first page gets more, as it is all that is known of the start
            page = thinned(page, rules, _FLOOD_WHOLE, _FLOOD_RUNS if sizes else RUNS // 4)
        if len(sizes) < _MOST_PAGES and sum(sizes) + page.size <= RUNS + 2 * share:
            store.add_page(asset.id, page)
            return
        record = joined([*store.pages(asset.id), page], rules.prior)
        whole, runs = (_FLOOD_WHOLE, RUNS // 2) if is_flood else (share, RUNS)
        store.save_record(asset.id, thinned(record, rules, whole, runs))

    def _file_dormant(self) -> None:
        """Move the readings of dormant assets out of the journal. They are folded when they wake."""
        store = self._store
        for asset_id, parts in self._tails([each.id for each in self._registry.dormant.values()]):
            keyframe = store.checkpoint(asset_id).keyframe
            for part in parts:
                store.add_page(asset_id, part.record())
                if part.readings["position"].min() <= keyframe.position:
                    keyframe = Keyframe(keyframe.layout)
            store.save_checkpoints([Checkpoint(asset_id, store.seq, keyframe, is_behind=True)])

    def _bounded(self, record: Record, asset: Asset) -> Record:
        share = share_of(len(self._registry.assets))
        return thinned(record, asset.stream.rules, share) if record.size > RUNS + 2 * share else record

    def _save_checkpoints(self, assets: Iterable[Asset]) -> None:
        self._store.save_checkpoints(Checkpoint(each.id, self._store.seq, each.keyframe()) for each in assets)

    def _note_checkpointed(self, asset: Asset) -> None:
        self.beyond_checkpoint.discard(asset)
        asset.changed_from = math.inf
