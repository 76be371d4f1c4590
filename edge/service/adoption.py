"""Taking assets over from another daemon's state, which is only read."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from edge.service.committer import Committer
from edge.service.lives import Archived
from edge.service.streams import Asset


class Adoption(NamedTuple):
    taken: int
    overwritten: list[str]  # those taken that had a shorter record here
    kept: list[str]  # not taken, as the record here is at least as long


def adopt(assets: Iterable[Asset], donor: Committer, state: Committer) -> Adoption:
    """`donor` is loaded under the same config as `state`, whose next commit makes this last."""
    registry, taken, overwritten, kept = state.registry, 0, [], []
    streams = dict(zip(donor.registry.streams, registry.streams, strict=True))
    clock_shift = state.clock.now() - donor.clock.now()
    for theirs in assets:
        name, stream = theirs.name, streams[theirs.stream]
        ours = registry.assets.get(name) or registry.wake(name, stream, theirs.topic)
        our_lives, their_lives = _archive(state, name), _archive(donor, name)
        our_record = (len(our_lives), ours.estimate().samples if ours else -1)
        if our_record >= (len(their_lives), theirs.estimate().samples) or (
            ours and ours.stream is not stream
        ):
            kept.append(name)
            continue
        taken += 1
        if ours is not None:
            overwritten.append(name)
        for scale in (theirs.scale, *(archived.scale for archived in their_lives)):
            if scale.timing == "arrival":  # each daemon has an arrival clock of its own
                scale.origin, scale.ended = scale.origin + clock_shift, scale.ended + clock_shift
        known = {(each.life.ended, each.life.age) for each in our_lives}
        for archived in their_lives:
            if (archived.life.ended, archived.life.age) not in known:
                state.writes.append(partial(state.store.save_life, name, archived))
        _carry_on(ours or registry.add(name, stream, theirs.topic, theirs.scale), theirs, donor, state)
    return Adoption(taken, overwritten, kept)


def _archive(state: Committer, name: str) -> list[Archived]:
    return [life for each in state.store.life_ids(name) if (life := state.store.life(each, Archived))]


def _carry_on(ours: Asset, theirs: Asset, donor: Committer, state: Committer) -> None:
    fleet = theirs.stream.fleet
    ours.stream.fleet.restore(ours.name, fleet.dump(theirs.slot), fleet.layout)
    ours.scale, ours.last_age = theirs.scale, theirs.last_age
    state.registry.watch[ours] = donor.registry.watch[theirs]
    state.registry.rewritten(ours)
    births = state.births
    if theirs.topic not in births.catalogue and (birth := donor.births.catalogue.get(theirs.topic)):
        births.catalogue[theirs.topic], births.unsaved = birth, True
