"""Taking assets over from another daemon's state, which is only read."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.common.errors import InputError
from edge.intake.stream import Stream
from edge.life.doubts import Doubts
from edge.life.judge import Judge
from edge.life.record import LIVE, Record
from edge.life.work import Life
from edge.state.lives.archive import Archived
from edge.state.lives.registry import Asset
from edge.state.state import State
from edge.state.work.command_log import CommandLog


class Adoption(NamedTuple):
    taken: list[str]
    overwritten: list[str]  # those taken that had a shorter record here
    kept: list[str]  # not taken, as the record here is at least as long


def on_offer(donor: State, state: State) -> list[str]:
    """Return the donor's assets on our streams and shard, and those of ours that it has retired."""
    return [*donor.registry.assets, *sorted(donor.registry.retired.keys() & state.registry.assets.keys())]


def bring_over(name: str, donor: State) -> None:
    """Put a named asset on one of our streams, though it last reported on a topic that none of them has."""
    registry = donor.registry
    if name in registry.assets:
        return
    if (record := registry.dormant.get(name)) is None:
        raise InputError(
            f"there is no asset {name!r}. Check the name with the other daemon's `rulmon status`."
        )
    layout = donor.store.checkpoint(record.id).keyframe.layout
    streams = [stream for stream, fleet in registry.fleets.items() if fleet.layout == layout]
    streams = streams or registry.streams
    if not registry.shard.holds(name):
        raise InputError(f"{name!r} belongs to another shard. Adopt it there.")
    if len({registry.fleets[stream].layout for stream in streams}) > 1:
        raise InputError(f"no stream here has the topic or the prior of {name!r}. Give one that prior.")
    donor.wake(name, streams[0], streams[0].config.topic.replace("{asset}", name))


def adopt(names: Iterable[str], donor: State, state: State) -> Adoption:
    """Take over each named asset whose record is longer in `donor`, which is loaded under the same config.

    It is the next commit of `state` that makes this last.
    """
    adoption = Adoption(taken=[], overwritten=[], kept=[])
    our_stream = dict(zip(donor.registry.streams, state.registry.streams, strict=True))
    clock_shift = state.clock.now() - donor.clock.now()  # each daemon has an arrival clock of its own
    for name in names:
        ours, theirs = state.registry.assets.get(name), donor.registry.assets.get(name)
        if ours is None and theirs is not None:
            ours = state.wake(name, our_stream[theirs.stream], theirs.topic)
        if _progress(state, name) >= _progress(donor, name):
            adoption.kept.append(name)
            continue
        adoption.taken.append(name)
        if ours is not None or state.store.life_ids(name):
            adoption.overwritten.append(name)
        entry_ids = _copy_past(name, donor, state, clock_shift)
        if theirs is not None:
            record = _renumbered(theirs.life().record, entry_ids)
            life = Life.of(_on_our_clock(theirs.judge.copy(), clock_shift), record, theirs.stream.rules)
            _carry_on(theirs, life, our_stream[theirs.stream], donor, state)
        elif ours is not None:
            state.retire(ours)
    return adoption


def _progress(state: State, name: str) -> tuple[int, int]:
    """Return how long an asset's record is. It only ever rises, unlike the number of archived lives."""
    asset = state.registry.assets.get(name)
    return CommandLog.of(name, state.store).changes, asset.estimate().samples if asset else -1


def _copy_past(name: str, donor: State, state: State, clock_shift: float) -> dict[int, int]:
    """Replace an asset's logbook, archived lives and log of commands. Returns each entry's id here."""
    store, logbook = state.store, state.logbook
    for entry_id in logbook.entries(name):
        logbook.put(name, entry_id, None)
    entry_ids = {theirs: logbook.add(name, entry) for theirs, entry in donor.logbook.entries(name).items()}
    for life_id in store.life_ids(name):
        logbook.unarchive(life_id)
    for life_id in donor.store.life_ids(name):
        if archived := donor.store.life(life_id, Archived):
            _on_our_clock(archived.asset.judge, clock_shift)
            archived.pages = [_renumbered(page.record(), entry_ids).page() for page in archived.pages]
            archived.entry_id = archived.entry_id and logbook.new_id()
            logbook.archive(name, archived)
    if (commands := CommandLog.of(name, donor.store)) != CommandLog():
        commands.save(name, store)
    return entry_ids


def _on_our_clock(judge: Judge, clock_shift: float) -> Judge:
    if judge.scale.timing == "arrival":
        judge.scale, judge.doubts = judge.scale.with_clock_moved(clock_shift), Doubts()
    return judge


def _renumbered(record: Record, entry_ids: dict[int, int]) -> Record:
    origins, places = np.unique(record.rows["origin"], return_inverse=True)
    return record.changed(origin=np.array([entry_ids.get(each, LIVE) for each in origins.tolist()])[places])


def _carry_on(theirs: Asset, life: Life, stream: Stream, donor: State, state: State) -> None:
    """Give our asset of that name, which is made if need be, the donor's present life."""
    ours = state.registry.assets.get(theirs.name) or state.add(theirs.name, stream, theirs.topic, life.judge)
    state.watch[ours] = replace(donor.watch[theirs], announced=state.watch[ours].announced)
    ours.changed_from = -math.inf  # its checkpoint is of another life
    state.rewrite(ours, life, math.inf, theirs.keyframe())
    faults = state.events.faults
    faults.put(ours.name, faults.get(ours.name) or donor.events.faults.get(theirs.name))
    state.watch.resume(ours)
    if birth := donor.births.catalogue.get(theirs.topic):
        state.births.add(theirs.topic, birth)
