"""Replacing and retiring an asset, which archives its life, and undoing either."""

import copy
import math
import time

from msgspec.structs import replace

from edge.common.errors import InputError
from edge.common.time_units import SECONDS_PER_DAY
from edge.life.fold import Folded
from edge.life.thinning import share_of, thinned
from edge.life.work import rejoined, split
from edge.state.lives.archive import Archived, Ending, last_archived, summary_of
from edge.state.lives.hindsight import Found, look_back
from edge.state.lives.logbook import Entry
from edge.state.lives.moments import Moment, as_datetime, read_moment
from edge.state.lives.registry import Asset, check_unit
from edge.state.lives.tracks import SOONEST_STALE
from edge.state.state import State
from edge.state.storage.store import StoredAsset
from edge.state.work.command_log import ConflictError
from edge.state.work.upkeep import in_words

_WHOLE_IN_ARCHIVE = share_of(assets=10**9)  # the least that any life keeps
_SAME_WORK_WITHIN = SECONDS_PER_DAY  # two records that are further apart are of two replacements
_NO_LIFE = 1 / 365  # of a typical life: a day in a year


def cut_of(asset: Asset, at: str | float | None, state: State) -> Moment:
    """Return where a replacement would end the asset's life. Raises InputError if it cannot."""
    name = asset.name
    if not asset.has_readings:
        raise InputError(f"{name!r} has had no reading since it was replaced. To correct that, undo it.")
    moment = read_moment(at, asset, ends_life=True)
    if not moment.is_by_age:  # whoever gives the new part's age knows that there is one
        check_is_another_part(asset, moment, state)
    if not asset.life().record.split(moment.position)[0].readings:
        raise InputError(
            f"{name!r} had no reading before then, so there is no life to end. Check when it was."
        )
    return moment


def check_is_another_part(asset: Asset, moment: Moment, state: State) -> None:
    """Raise ConflictError if a life that ends at this moment is only the same work, recorded again."""
    last = last_archived(asset.name, state.store)
    if last is None or abs(moment.time - last.ended_at) > _SAME_WORK_WITHIN:
        return
    age = moment.age
    if asset.is_calendar and asset.judge.newest:  # it has aged since its last reading
        age = max(age, (moment.time - asset.time_at(0.0)) / asset.stream.rules.seconds_per_age)
    if age < _NO_LIFE * asset.stream.prior.life:
        what = "retirement" if last.summary.retired else "replacement"
        raise ConflictError(
            f"{in_words(f'the {what}', last.ended_at, last.summary.note, asset)} is already recorded, and "
            f"{asset.name!r} has hardly run since. To correct that entry, undo it. "
            "If the new part has ended too, give its age with `rulmon replace --at`."
        )


def replace_part(
    asset: Asset,
    outcome: Ending | None,
    at: str | float | None,
    note: str | None,
    no_fault: bool,
    state: State,
) -> Folded:
    """Archive the life up to a moment, and start the next with the readings since."""
    name, rules, life = asset.name, asset.stream.rules, asset.life()
    moment, number, track = cut_of(asset, at, state), state.logbook.life(name), state.watch[asset]
    outage = state.watch.silence(asset) if moment.is_now else 0.0  # whose readings may yet come, in a backlog
    old, new = split(life, moment.position + outage * life.judge.scale.rate * (outage > SOONEST_STALE), rules)
    state.borrow(new.judge, asset.stream)
    shift = new.judge.age - life.judge.age if new.judge.newest else -moment.age
    staying = set(old.record.rows["origin"].tolist())  # an import stays, though it may span both lives
    staying.update(state.logbook.entries(name, "mark"))  # they were raised on the old part's account
    end = Entry(
        "mark", moment.time, _age_now(asset, state) if moment.is_now else moment.age, note, no_fault=no_fault
    )
    state.logbook.move(name, number, number + 1, shift, math.inf if moment.is_now else moment.age, staying)
    if new.judge.newest:
        state.watch[asset] = copy.copy(track)
        state.rewrite(asset, old, moment.position)
    _archive(asset, "replaced", outcome, end, state)
    if new.judge.newest:
        state.watch[asset] = replace(track, announced="ok", acknowledged=None, watched_since=moment.time)
    else:
        state.watch.start_afresh(asset, track.gap)
    folded = state.rewrite(asset, new, -math.inf)
    for placed in life.judge.doubts.held if not (moment.is_now or new.judge.newest) else ():
        state.hear(asset, placed)  # they may be the first of a counter that was reset with the part
    state.settle()
    return folded


def retire(asset: Asset, outcome: Ending | None, note: str | None, state: State) -> None:
    """Archive an asset's life, and start no other."""
    state.catch_up([asset])
    _archive(asset, "retired", outcome, Entry("mark", age=_age_now(asset, state), text=note), state)
    state.retire(asset)


def hand_over(asset: Asset, state: State) -> None:
    state.events.note("moved", asset.name, asset.estimate().age, None)
    state.hand_over(asset)


def _age_now(asset: Asset, state: State) -> float:
    return max(state.watch.estimate(asset).age or 0.0, asset.judge.age)


def _archive(asset: Asset, event: str, outcome: Ending | None, end: Entry, state: State) -> None:
    """Have the asset's life stored as it stands, and raise the event."""
    logbook = state.logbook
    summary = summary_of(asset, logbook.services(asset.name, logbook.life(asset.name)))
    summary.outcome = outcome or ("failed" if state.watch.alarm(asset) == "failed" else "preventive")
    summary.ended, summary.retired = as_datetime(end.time), event == "retired"
    summary.note, summary.no_fault = end.text, end.no_fault
    found: Found = "no_fault" if end.no_fault else summary.outcome
    if summary.retired and found == "preventive":  # nobody need have looked at the part
        found = "retired"
    archived = Archived(
        summary=summary,
        asset=asset.stored()._replace(judge=asset.judge.copy()),
        pages=[thinned(asset.life().record, asset.stream.rules, _WHOLE_IN_ARCHIVE).page()],
        keyframe=asset.keyframe(),
        track=copy.copy(state.watch[asset]),
        ended_at=end.time,
        entry_id=logbook.new_id(),
        hindsight=look_back(
            asset, state.watch[asset], end, found, logbook, state.registry.spare_fleet(asset.stream)
        ),
        fault=state.events.faults.get(asset.name),
    )
    logbook.archive(asset.name, archived)
    state.events.note(event, asset.name, summary.age, summary.outcome)


def undo(name: str, entry_id: int | None, state: State) -> tuple[str, Folded | None]:
    """Take back a move, or carry on the last archived life. Returns which it was, in words."""
    if entry_id is None and (topic := state.registry.topic_before_move(name)) is not None:
        moved = _bring_back(state.registry.dormant[name]._replace(topic=topic), state)
        state.watch.note(moved, "undone", moved.estimate().age, "moved")
        return "its move to another daemon", None
    if not (life_ids := state.store.life_ids(name)) or not (old := state.store.life(life_ids[-1], Archived)):
        raise InputError(f"{name[:200]!r} has not been replaced or retired, so there is nothing to undo.")
    if entry_id not in (None, old.entry_id):
        raise InputError(f"that is not the last replacement of {name!r}. It may have been undone already.")
    asset = state.registry.assets.get(name) or _bring_back(old.asset, state)
    check_unit(old.asset, asset.stream)
    state.catch_up([asset])
    new, track, number = asset.life(), state.watch[asset], len(life_ids)
    life, since = rejoined(old.life(asset.stream.rules), new, asset.stream.rules)
    state.logbook.move(name, number, number - 1, life.judge.age - new.judge.age)
    state.logbook.unarchive(life_ids[-1])

    if new.judge.newest:
        track = replace(
            track, trail=old.track.trail, step=old.track.step, watched_since=old.track.watched_since
        )
    else:
        track = replace(old.track, announced=track.announced, heard=min(old.track.heard, time.monotonic()))
        track.refused_after = time.monotonic() - track.heard  # or it might be retired again at once
    track.acknowledged = track.acknowledged or old.track.acknowledged
    state.watch[asset], asset.changed_from = track, -math.inf  # its checkpoint is of the life that is undone
    what, event = ("retirement", "retired") if old.summary.retired else ("replacement", "replaced")
    words = in_words(f"the {what}", old.ended_at, old.summary.note, asset)
    state.events.faults.put(name, state.events.faults.get(name) or old.fault)
    state.watch.note(asset, "undone", life.judge.age, event, f"Took back {words}.")
    folded = state.rewrite(asset, life, since, old.keyframe)
    state.watch.resume(asset)
    return words, folded


def _bring_back(stored: StoredAsset, state: State) -> Asset:
    name, topic = stored.name, stored.topic
    if (stream := state.registry.stream_of(stored)) is None:
        raise InputError(f"{name!r} is on no stream of this config. Put its stream back first.")
    check_unit(stored, stream)
    return state.wake(name, stream, topic) or state.add(
        name, stream, topic, stream.ageing.new_judge(stored.judge.scale.timing, None)
    )
