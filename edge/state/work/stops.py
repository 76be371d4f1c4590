"""Taking back a stop of the daemon that a wrong wall clock made too long."""

import logging

from edge.common.time_units import SECONDS_PER_HOUR
from edge.intake.ageing.clock import Stop
from edge.life.doubts import Doubts
from edge.life.work import Life, moved_back
from edge.state.lives.registry import Asset
from edge.state.state import State

log = logging.getLogger(__name__)


def take_back_wrong_stop(state: State) -> None:
    """Move back all that was timed on arrival since a stop, if the wall clock has disowned that stop."""
    if (stop := state.clock.wrong_stop()) is None:
        return
    hours = stop.seconds / SECONDS_PER_HOUR
    log.warning("the clock has been set back, so the last stop was %.1f hours shorter than it seemed", hours)
    state.settle()
    for asset in state.registry.assets.values():
        state.watch.take_back(asset, stop)
        if asset.judge.scale.timing == "arrival" and asset.judge.end > asset.judge.scale.position(stop.began):
            _move_back(asset, stop, state)
        state.watch.bring_up_to_date(asset)
    state.note_clock()


def _move_back(asset: Asset, stop: Stop, state: State) -> None:
    judge, rules, record = asset.judge, asset.stream.rules, asset.life().record
    began, amount = judge.scale.position(stop.began), stop.seconds * judge.scale.rate
    if record.split(began)[0].size:
        record, judge.doubts = moved_back(record, began, amount, judge.max_gap(rules), rules), Doubts()
        state.rewrite(asset, Life.of(judge, record, rules), began)
        state.watch.note(asset, "age_corrected", judge.age, "the gateway's clock was ahead")
    else:  # the whole life was read by the wrong clock
        judge.scale = judge.scale.with_clock_moved(-stop.seconds)
        judge.resume(record, rules)
        state.ledger.note(asset)
