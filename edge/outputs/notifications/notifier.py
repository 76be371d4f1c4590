"""The daemon's side of notifications.

It reads events back from the store, and keeps there how far each recipient has been told. So an event that
is stored is also queued, whenever the daemon is killed and whichever command raised it.
"""

import time
import zlib

import msgspec

from edge.config.notify import Recipient
from edge.model.estimate import Estimate
from edge.outputs.notifications.backlog import Backlog, Progress
from edge.outputs.notifications.channel import Channel
from edge.outputs.notifications.messages import Wording, compose
from edge.outputs.notifications.selection import SEVERITY, Change, change_in
from edge.state.lives.archive import last_archived
from edge.state.state import State
from edge.state.storage.store import Store
from edge.state.watching.events import event_body

MOST_AT_ONCE = 4  # messages under way: each takes a process, of 35 MB with Apprise
NOTE = "notified"  # the key of each recipient's progress in the store
_LOOK_SECONDS = 0.2
_LAST_WAIT_SECONDS = 0.5  # at a stop, for the messages under way


class Notifier:
    """Call `turn` often. It never waits for the network."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._progress = progress_in(state.store)
        self._recipients: list[Recipient] = []
        self._channels: list[Channel] = []
        self._read_up_to = 0  # an event's id
        self._look_at = 0.0
        self.configure()

    def configure(self) -> None:
        """Take the recipients from the state's config. A new one starts from the present."""
        recipients = self._state.config.recipients
        if self._channels and recipients == self._recipients:
            for channel in self._channels:
                channel.backlog.retry_aside()  # a secret's file may have been mended
            return
        self.finish()
        self._recipients, stored = recipients, self._progress
        keys = [_key(recipient) for recipient in recipients]
        # An entry that takes another's place has most likely had its URL mended, so it gets what waits.
        vacated = [progress for key, progress in stored.items() if key not in keys]
        self._progress, self._channels = {}, []
        for number, (key, recipient) in enumerate(zip(keys, recipients, strict=True), 1):
            progress = stored.get(key) or (vacated.pop(0) if vacated else None)
            self._progress[key] = progress = progress or Progress(self._state.store.last_event_id())
            for address, own in ((None, progress), *progress.apart.items()):
                self._channels.append(Channel(number, recipient, Backlog(recipient.min_status, own), address))
        self._read_up_to = min((channel.backlog.seen for channel in self._channels), default=0)
        if self._progress.keys() != stored.keys():
            self._save_later()

    def turn(self, now: float, disk_has_failed: bool = False) -> None:
        """Queue the events that have been stored, collect the results of tries, and start those now due.

        If the disk has failed, events are not kept waiting for it: better to tell of one twice than never.
        """
        if not self._channels or now < self._look_at:
            return
        self._look_at = now + _LOOK_SECONDS
        state = self._state
        unsaved = state.events.unsaved(after=self._read_up_to) if disk_has_failed else []
        for event in state.store.events(after=self._read_up_to) + unsaved:
            change = change_in(event.body, self._status_of)
            if change is not None and change.fault is None:  # an older release raised it
                change = change._replace(fault=state.events.faults.get(change.asset))
            for channel in self._channels:
                channel.backlog.take(event.id, change, now)
            self._read_up_to = event.id
            self._save_later()
        self._collect(now)
        self._start_due(now)

    def finish(self) -> None:
        """Give the messages under way a moment, and then end them. Those cut short still wait."""
        deadline = time.monotonic() + _LAST_WAIT_SECONDS
        for channel in self._channels:
            if channel.sending and not channel.sending.delivery.wait(max(deadline - time.monotonic(), 0.0)):
                channel.sending.delivery.cancel()
                channel.sending = None
        self._collect(time.monotonic())

    def health(self) -> dict[str, object]:
        """Return our part of the health message: nothing, if there is nobody to notify."""
        reports = []
        for number in range(1, len(self._recipients) + 1):
            channels = [each for each in self._channels if each.number == number]
            report = {
                "waiting": max(len(each.backlog.waiting) for each in channels),
                "error": "; ".join(dict.fromkeys(filter(None, (each.error for each in channels)))) or None,
            }
            set_aside = max(len(each.backlog.aside) for each in channels)
            reports.append(report | {"set_aside": set_aside} if set_aside else report)
        return {"notify": reports} if reports else {}

    def _start_due(self, now: float) -> None:
        """Start as many tries as there is room for. Taking turns keeps silent servers from holding it all."""
        idle = [channel for channel in self._channels if channel.sending is None]
        room = MOST_AT_ONCE - (len(self._channels) - len(idle))
        for channel in sorted(idle, key=lambda channel: channel.tried_at):
            if room and (changes := channel.due(now, self._reminder_of)):
                gateway, dropped = self._state.config.gateway, channel.backlog.progress.dropped
                channel.send(
                    compose(gateway, changes, dropped, self._estimate_of, self._wording_of),
                    changes,
                    now,
                )
                room -= 1

    def _collect(self, now: float) -> None:
        for channel in list(self._channels):
            if (sent := channel.sending) is None or not sent.delivery.wait(0.0):
                continue
            before = msgspec.msgpack.encode(self._progress)
            if channel.address is not None and not sent.delivery.report.results:  # it has left the URL
                del self._progress[_key(channel.recipient)].apart[channel.address]
                self._channels.remove(channel)
            else:
                self._channels += channel.collect(sent, now)
            if msgspec.msgpack.encode(self._progress) != before:
                self._save_later()

    def _reminder_of(self, name: str, event_id: int) -> Change | None:
        """Return an asset's alarm again, if it is critical or worse and nobody has acknowledged it."""
        state = self._state
        if (asset := state.registry.assets.get(name)) is None or state.watch[asset].acknowledged:
            return None
        if SEVERITY[status := state.watch.alarm(asset)] < SEVERITY["critical"]:
            return None
        fault = state.events.faults.get(name)
        body = state.store.event(event_id)
        if body is None or msgspec.json.decode(body)["detail"] != status:  # too old, or it told of silence
            estimate = state.watch.estimate(asset)
            body = event_body(event_id, "status", name, estimate.age, status, estimate.reason, fault)
        return Change(0, name, status, body, fault=fault)

    def _estimate_of(self, name: str) -> Estimate | None:
        asset = self._state.registry.assets.get(name)
        return None if asset is None else self._state.watch.estimate(asset)

    def _status_of(self, name: str) -> str:
        estimate = self._estimate_of(name)
        return "ok" if estimate is None else estimate.status

    def _wording_of(self, name: str) -> Wording:
        registry = self._state.registry
        if asset := registry.assets.get(name):
            return Wording(asset.stream.ageing.zone, asset.is_consumable, asset.is_calendar)
        retired = last_archived(name, self._state.store)
        if not (stream := retired and registry.stream_of(retired.asset)):
            return Wording()
        return Wording(stream.ageing.zone, all(mode.prior.is_consumable for mode in stream.modes))

    def _save_later(self) -> None:
        self._state.store.notes.put(NOTE, self._progress)


def progress_in(store: Store) -> dict[int, Progress]:
    """Return each recipient's, by `_key`."""
    return store.notes.get(NOTE, dict[int, Progress], {})


def take_as_told(statuses: dict[str, str], recipients: list[Recipient], store: Store) -> None:
    """Note that each recipient knows of those alarms that it would be sent, so that it hears of their end."""
    stored = progress_in(store)
    for recipient in recipients:
        progress = stored.setdefault(_key(recipient), Progress(store.last_event_id()))
        least = SEVERITY[recipient.min_status]
        for each in (progress, *progress.apart.values()):
            each.alarmed |= {name for name, status in statuses.items() if SEVERITY[status] >= least}
    store.notes.put(NOTE, stored)


def _key(recipient: Recipient) -> int:
    """Return what a recipient is known by in the state, which is too short to give its secret away."""
    return zlib.crc32(recipient.source.encode(errors="replace"))
