"""Importing an asset's old readings, a slice at a time, so that the daemon goes on monitoring."""

import math
import time
from collections import Counter
from collections.abc import Generator

import msgspec
import numpy as np

from edge.common.errors import InputError
from edge.common.time_units import SECONDS_PER_HOUR
from edge.intake.stream import Stream
from edge.life.fold import Folded, fold
from edge.life.merging import Merged, merged
from edge.life.record import LIVE, Record
from edge.life.work import Life
from edge.model.machines import new_fleet
from edge.state.lives.archive import last_archived
from edge.state.lives.logbook import IMPORTS_KEPT, Entry
from edge.state.lives.registry import Asset, check_unit
from edge.state.state import State
from edge.state.work import upkeep
from edge.state.work.parcel import OldReadings

_TRIES = 3  # a correction or a command may change the life between slices
_SLACK_SECONDS = SECONDS_PER_HOUR  # by which a clock may be ahead


class Outcome(msgspec.Struct):
    asset: str
    added: int = 0
    is_new: bool = False
    is_exact: bool = True  # or runs stood in for some of the asset's own readings
    caution: str | None = None  # after an undo
    left_out: dict[str, int] = {}  # how many readings, by reason
    problem: str | None = None  # why nothing was done


def take(old: OldReadings, state: State) -> Generator[None, None, Outcome]:
    """Import one asset's readings. Nothing changes until after the last yield, and then all at once.

    Raises InputError if they cannot be imported.
    """
    if any(not each.overlaps for each in entries_of(old, state).values()):
        return Outcome(old.asset, left_out={"there already": old.record().readings})
    ready: tuple[object, Folded] | None = None  # a fold, and a sign of the record that it was of
    entry_id = state.logbook.new_id()
    for _ in range(_TRIES + 1):
        stream, asset = _find(old, state)
        result = _merged(old, entry_id, stream, asset, state)
        if not result.added:
            return Outcome(old.asset, left_out=result.left_out)
        if ready and ready[0] == _sign(result.life, ready[1].keyframe.position, stream):
            is_exact = _apply(old, entry_id, result, ready[1], stream, asset, state)
            return Outcome(old.asset, result.added, asset is None, is_exact, left_out=result.left_out)
        life = result.life
        start = state.start_for(asset, life, result.since, asset.keyframe()) if asset else None
        slices = fold(life.record, life.judge, stream.rules, new_fleet(stream.modes), old.asset, start)
        ready = _sign(life, life.judge.end, stream), (yield from slices)
        del life, result, slices  # a long table takes much memory
    raise InputError("its life kept changing meanwhile. Try again")


def entries_of(old: OldReadings, state: State) -> dict[int, Entry]:
    """Return by id the entries by which these very readings were imported into the present life."""
    life, entries = state.logbook.life(old.asset), state.logbook.entries(old.asset, "import").items()
    return {key: entry for key, entry in entries if (entry.life, entry.digest) == (life, old.digest)}


def _sign(life: Life, position: float, stream: Stream) -> object:
    """Return what would differ if the life up to a position had changed, but not if it had been thinned."""
    record = life.record.split(position)[0]
    return stream, life.judge.scale.zero, record.readings, int(record.rows["is_service"].sum())


def _find(old: OldReadings, state: State) -> tuple[Stream, Asset | None]:
    registry = state.registry
    stream = next((each for each in registry.streams if registry.labels[each] == old.stream), None)
    if stream is None or stream.columns != old.columns:
        raise InputError("the daemon runs under another config. Run `rulmon reload` first")
    if (asset := registry.assets.get(old.asset)) is not None:
        if asset.stream is not stream:
            raise InputError(f"it is an asset of {registry.labels[asset.stream]!r}. Give that with --stream")
    elif not registry.shard.holds(old.asset):
        raise InputError("it belongs to another shard. Import it there")
    elif registry.topic_before_move(old.asset) is not None:
        raise InputError("it was moved to another daemon. Import it there")
    elif stored := registry.dormant.get(old.asset):
        check_unit(stored, stream)
        asset = state.wake(old.asset, stream, old.topic)
    elif len(registry.assets) >= state.config.max_assets:
        raise InputError("there are as many assets as 'max_assets' allows. Raise it")
    state.catch_up(filter(None, [asset]))
    return stream, asset


def _merged(old: OldReadings, entry_id: int, stream: Stream, asset: Asset | None, state: State) -> Merged:
    """Return the life with the table in it. Raises InputError if the two count age in different ways."""
    before, table, timing = last_archived(old.asset, state.store), old.record(), old.timing
    if asset is None and before and before.summary.retired:
        raise InputError("it is retired. Bring it back with `rulmon replace --undo` first")
    installed = stream.config.installed_at(old.asset) if before is None else None
    if timing == "age" and installed is not None:
        timing = "time"
        table = table.changed(position=installed + table.rows["position"] * stream.rules.seconds_per_age)
    life = (
        asset.life() if asset else Life(stream.ageing.new_judge(timing, installed), Record.blank(old.columns))
    )
    judge, left_out = life.judge, Counter(old.left_out)
    has_counter = judge.scale.timing == "age" or bool(stream.config.payload and stream.config.payload.age)
    if timing == "time" and has_counter:
        raise InputError("its age is a counter, but the table has dates. Name the counts with --age-column")
    if timing == "age" and judge.scale.timing != "age":
        raise InputError("its age follows the clock, but the table has no dates. Name them with --age-column")
    if timing == "time":
        skew, dates = asset.skew if asset else 0.0, table.rows["position"]
        began = judge.scale.raw(judge.scale.zero) + skew if judge.newest else math.inf
        unwanted = {
            "dated in the future": dates
            > max(time.time(), judge.scale.raw(judge.end) + skew) + _SLACK_SECONDS,
            "from before it was installed": dates < (installed or -math.inf),
            "from before its last replacement": dates
            < (min(before.ended_at, began) if before else -math.inf),
        }
        left_out.update({reason: table.where(each).readings for reason, each in unwanted.items()})
        if not (is_wanted := ~np.any(list(unwanted.values()), axis=0)).all() or skew:
            table = table.changed(position=dates - skew).where(is_wanted)
    result = merged(life, table, old.resets, entry_id, stream.rules)
    return result._replace(left_out=+(left_out + result.left_out))


def _apply(
    old: OldReadings,
    entry_id: int,
    result: Merged,
    ready: Folded,
    stream: Stream,
    asset: Asset | None,
    state: State,
) -> bool:
    """Swap the merged life in, with the readings since `ready`. Returns whether it is exact."""
    judge, record = result.life
    asset = asset or state.add(
        old.asset, stream, old.topic, stream.ageing.new_judge(judge.scale.timing, None)
    )
    is_newer = judge.end > asset.judge.end
    imports = list(state.logbook.entries(asset.name, "import"))
    if forgotten := imports[: 1 - IMPORTS_KEPT]:
        origins = record.rows["origin"]
        record = record.changed(origin=np.where(np.isin(origins, forgotten), LIVE, origins))
    for each in forgotten:
        state.logbook.put(asset.name, each, None)
    upkeep.shift_entries(asset, result.life, state)
    text = f"{result.added:,} readings from {old.source}"
    entry = Entry("import", age=judge.age, text=text, digest=old.digest, overlaps=bool(result.left_out))
    upkeep.record(asset, entry, state, entry_id)
    folded = ready.followed_by(state.fold(asset, result.life, math.inf, ready.keyframe))
    state.install(asset, Life(judge, record), folded, result.since)
    if is_newer:
        state.watch[asset].hear(time.monotonic())
    state.watch.bring_up_to_date(asset)
    return folded.is_exact
