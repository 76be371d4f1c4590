"""Devices, a broker and a technician that do everything at random, and what should come of it.

The reference is what really happened: each asset's lives, as the readings that were sent with a true stamp or
count. An asset must have the estimate that the engine gives for those alone, once enough true readings have
followed its last fault. Faults overlap each other, and crashes, checkpoints, reloads and restores.
"""

import contextlib
import copy
import json
import math
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import msgspec
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from edge.common.spans import HOURS_IN
from edge.life.thinning import RUNS
from edge.model.fleet import Fleet
from edge.mqtt.packets import Message
from edge.outputs import told
from edge.state.lives import ledger
from edge.state.work.command_log import ConflictError
from rulmon.cli.stored_state import backups
from tests.support.devices import KINDS, Device
from tests.support.intake import NO_HISTORY, Gateway

GAPS = (150, 150, 10)  # hours between the readings of each kind's devices; the last outgrows its record
NAMES = [f"{kind}{number}" for kind in KINDS for number in range(len(GAPS))]
SETTLING = 12  # true readings, after which the doubt about one fault must be over
YEAR = 8760
WHOLE = 300  # readings that an asset keeps so, as in a large plant
names = st.sampled_from(NAMES)
dated_names = st.sampled_from([name for name in NAMES if "arrival" not in name])
counters = st.sampled_from([name for name in NAMES if "counter" in name])
units = st.sampled_from(["hours", "years", "days"])  # of the ages that follow a clock


class Plant(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.level, self.limits, self.unit = "s", {}, "hours"
        self.unacknowledged, self.packet_id = [], 0
        self.cleanup = contextlib.ExitStack()
        self.cleanup.callback(shutil.rmtree, self.folder)
        self.cleanup.enter_context(mock.patch.object(ledger, "share_of", return_value=WHOLE))
        self.gateway = self.backed_up = None
        self.devices, self.references = {}, {}

    @initialize(digits=st.sampled_from([1, 3]), unit=units)
    def start(self, digits, unit):
        self.unit = unit
        self.devices = {name: Device(name, name[:-1], GAPS[int(name[-1])], digits) for name in NAMES}
        self.open()
        for name in NAMES:
            self.read(name, SETTLING)

    def teardown(self):
        if self.gateway:
            self.gateway.__exit__()
        self.cleanup.close()

    def streams(self):
        clock = {"time_unit": self.unit, "expected_life": f"{NO_HISTORY['expected_life']} h"}
        keys = {"counter": {}, "running": clock | {"running": {"signal": "rpm"}}}
        return [
            {"topic": f"{self.level}/{kind}/{{asset}}"} | self.limits | keys.get(kind, clock)
            for kind in KINDS
        ]

    def hours_per_age(self, device):
        return 1.0 if device.kind == "counter" else HOURS_IN[self.unit]

    def open(self):
        self.gateway = Gateway(self.folder, *self.streams())
        told.announce_lost(self.gateway.state)

    def send(self, device, payload, retain=False):
        self.packet_id = self.packet_id % 65_535 + 1
        topic = f"{self.level}/{device.kind}/{device.name}"
        message = Message(topic, json.dumps(payload).encode(), self.packet_id, False, retain)
        self.unacknowledged.append((message, device.hour))
        self.deliver(message, device.hour)

    def deliver(self, message, hour):
        self.gateway.hour = hour
        self.gateway.deliver(message)

    def commit(self):
        self.gateway.commit()
        self.unacknowledged.clear()

    def settled(self, name):
        """The device, once it has reported in this life and nothing about it is in doubt."""
        device = self.devices[name]
        self.read(name, max(device.doubt, bool(device.away or not device.life.readings)))
        return device

    # Devices

    @rule(name=names, count=st.integers(1, 40))
    def read(self, name, count):
        for _ in range(count):
            self.send(self.devices[name], self.devices[name].read())

    @rule(kind=st.sampled_from(KINDS))
    def live_long(self, kind):
        for _ in range(3):
            self.read(f"{kind}{len(GAPS) - 1}", 2 * WHOLE)
            self.checkpoint()

    @rule(name=dated_names, gaps=st.integers(6, 30))
    def outage(self, name, gaps):
        device = self.devices[name]
        device.hour += gaps * device.gap
        device.doubt += 2
        self.read(name, 1)

    @rule(name=dated_names, stored=st.integers(2, 40), ratio=st.sampled_from([1, 3, 10]))
    def send_a_backlog_among_live_readings(self, name, stored, ratio):
        device = self.settled(name)
        backlog = [device.read() for _ in range(stored)]
        for first in range(0, stored, ratio):
            for payload in (device.read(), *backlog[first : first + ratio]):
                self.send(device, payload)
        device.doubt += 1

    @rule(name=dated_names, count=st.integers(1, 4), is_ahead=st.booleans())
    def wrong_stamps(self, name, count, is_ahead):
        device = self.devices[name]
        self.read(name, 1)
        behind = device.counts_from - device.hour if device.kind == "counter" else -device.hour - YEAR
        for step in range(count):
            self.send(device, device.payload(step + (3 * YEAR if is_ahead else behind)))
        device.doubt += SETTLING

    @rule(name=dated_names, start=st.integers(0, 30), count=st.integers(1, 30))
    def send_old_readings_again(self, name, start, count):
        device = self.devices[name]
        for payload in device.sent[: len(device.sent) // 2][start : start + count]:
            self.send(device, payload)
            device.away = None
        device.doubt += 1

    @rule(name=dated_names, count=st.integers(1, 5))
    def freeze(self, name, count):
        self.read(name, 1)
        for _ in range(count):
            self.send(self.devices[name], self.devices[name].sent[-1])

    @rule(name=counters)
    def reset_the_counter(self, name):
        """A few counts that the next outnumber are taken to be wrong, so the counter must have had more."""
        device = self.settled(name)
        self.read(name, max(SETTLING - len(device.sent), 0))
        while any(0 < modulus - device.raw(device.hour) <= 7 * device.gap for modulus in (2**8, 2**16)):
            self.read(name, 1)  # or it would be a rollover, which runs on to the modulus
        device.earlier_laps.append(device.counts_from)
        device.counts_from, device.sent = device.hour, []
        device.fitted_at -= 7  # or it would send the very same values at the same counts
        device.doubt += SETTLING
        self.read(name, SETTLING - 2)

    @rule(name=names, payload=st.sampled_from(["offline", {"age": -1}, {"value": None}]))
    def junk(self, name, payload):
        self.send(self.devices[name], payload)

    # The technician

    def command(self, action, name, **keys):
        self.commit()
        return self.gateway.execute(action, name, **keys)

    def is_ended(self, action, device, hours, **keys):
        """Record the end of a life that was read at these hours. A short one may be refused."""
        try:
            self.command(action, device.name, **keys)
        except ConflictError:
            assert (action, len(device.lives) > 1) == ("replace", True)
            assert max(hours) - min(hours) < NO_HISTORY["expected_life"] / 365
            return False
        return True

    def age_after(self, device, hour):
        """An age between the reading of this hour and the next."""
        return (hour - device.life.start + 1) / self.hours_per_age(device)

    @rule(name=names, back=st.sampled_from([0, 1, 8, 30, 1000]), jump=st.sampled_from([0, 2000]))
    def service(self, name, back, jump):
        device = self.settled(name)
        hour = device.hour
        device.fitted_at = min(device.fitted_at + jump, hour - 3)
        self.read(name, back if device.gap < 100 else back % 100)
        self.command("service", name, at=self.age_after(device, hour) if hour < device.hour else None)
        device.life.services.append(hour)

    @rule(name=names, data=st.data())
    def undo_a_service(self, name, data):
        device, logbook = self.settled(name), self.gateway.state.logbook
        if services := device.life.services:
            place = data.draw(st.integers(0, len(services) - 1))
            entry_id = list(logbook.entries(name, "service"))[place - len(services)]
            assert f"service {entry_id} " in self.command("undo", name, of="service", entry=entry_id).undone
            services.pop(place)

    @rule(name=names, back=st.sampled_from([1, 2, 5, 20, 500, 1500]))
    def replace_late(self, name, back):
        device = self.settled(name)
        hours = sorted(device.life.readings)
        kept = len(hours) - back
        if kept > 0 and self.is_ended(
            "replace", device, hours[:kept], at=self.age_after(device, hours[kept - 1])
        ):
            device.end_life(hours[-back - 1])

    @rule(name=dated_names, count=st.integers(1, 30), is_before=st.booleans())
    def import_what_was_missed(self, name, count, is_before):
        """Readings from between the last of this life or, if it is the first, from before it."""
        device = self.settled(name)
        life, hours = device.life, sorted(device.life.readings)
        if is_before and len(device.lives) == 1 and device.kind != "counter":
            missed = {hours[0] - device.gap * (1 + step): life.readings[hours[0]] for step in range(count)}
        else:
            between = {
                hour - device.gap // 2: life.readings[hour]
                for hour in hours[1:][-count:]
                if hour % device.gap == 0
            }
            since = (
                max([device.counts_from if device.counts_from else -math.inf, *life.services]) + device.gap
            )
            missed = {
                hour: value for hour, value in between.items() if hour > since and hour not in life.readings
            }
        if missed:
            self.commit()
            rows = [(device.raw(hour), value) for hour, value in sorted(missed.items())]
            outcome = self.gateway.take_table(name, rows, KINDS.index(device.kind))
            if outcome.added < len(rows) and device.repeats_an_earlier_lap(rows):
                assert outcome.left_out == {"there already": len(rows) - outcome.added}
                if outcome.added:
                    self.command("undo", name, of="import")
                return
            assert outcome.added == len(rows)
            life.readings |= missed
            life.imports.append(list(missed))

    @rule(name=dated_names)
    def undo_an_import(self, name):
        device = self.settled(name)
        logbook = self.gateway.state.logbook
        entries = [
            key for key, each in logbook.entries(name, "import").items() if each.life == logbook.life(name)
        ]
        assert len(entries) == len(device.life.imports)
        if entries and len(device.life.readings) > len(device.life.imports[0]):
            self.command("undo", name, of="import", entry=entries[0])
            for hour in device.life.imports.pop(0):
                device.life.readings.pop(hour, None)

    @rule(name=names, is_undone=st.booleans())
    def acknowledge_and_note(self, name, is_undone):
        self.read(name, 1)
        self.command("note", name, note="seen")
        self.devices[name].notes += 1
        if is_undone:
            self.command("undo", name, of="note")
            self.devices[name].notes -= 1
        if (status := self.gateway.estimate(name).status) != "ok":
            track = self.gateway.state.watch[self.gateway.assets[name]]
            before = track.acknowledged
            self.command("acknowledge", name)
            if is_undone:
                self.command("undo", name, of="acknowledgement")
            assert track.acknowledged == (before if is_undone else status)

    @rule(name=names, action=st.sampled_from(["replace", "replace", "retire"]), is_true=st.booleans())
    def end_life(self, name, action, is_true):
        device = self.settled(name)
        if not self.is_ended(action, device, device.life.readings):
            return
        device.end_life(device.hour)
        device.away = "retired" if action == "retire" else None
        if is_true:
            device.fitted_at = device.hour - 11 * len(device.lives)

    @rule(silent=st.lists(names, min_size=2, max_size=6, unique=True))
    def retire_several_at_once(self, silent):
        devices = list(map(self.settled, silent))
        self.commit()
        watch = self.gateway.state.watch
        with mock.patch.object(watch, "silence", lambda asset: float(asset.name in silent)):
            assert set(self.command("retire", "", silent_for=1).names) == set(silent)
        for device in devices:
            device.end_life(device.hour)
            device.away = "retired"

    @rule(name=names)
    def move(self, name):
        self.read(name, 1)
        self.command("moved", name)
        self.devices[name].away = "moved"

    @precondition(lambda self: any(len(each.lives) > 1 or each.away for each in self.devices.values()))
    @rule(data=st.data())
    def undo(self, data):
        undoable = [name for name, each in self.devices.items() if len(each.lives) > 1 or each.away]
        self.undo_ending(data.draw(st.sampled_from(undoable)))

    def undo_ending(self, name):
        device = self.devices[name]
        if not device.away:
            self.read(name, device.doubt)
        self.command("undo", name)
        if device.away != "moved":
            device.undo_ending()
        device.away = None

    @rule(
        limits=st.sampled_from([{}, {"warning": "6000 h"}, {"warning": "9000 h", "critical": "4000 h"}]),
        unit=units,
    )
    def reload(self, limits, unit):
        self.commit()
        self.limits, self.unit = limits, unit
        self.gateway.reload(*self.streams())
        for device in self.devices.values():  # the broker sends what it has retained
            for payload in device.sent[-1:] if device.kind != "arrival" and not device.doubt else ():
                self.send(device, payload, retain=True)

    @precondition(lambda self: not any(device.away for device in self.devices.values()))
    @rule()
    def rename_the_topics(self):
        self.commit()
        self.level += "s"
        self.gateway.reload(*self.streams())
        for name in NAMES:
            self.read(name, 1)

    # The daemon

    @rule()
    def checkpoint(self):
        self.commit()
        self.gateway.state.checkpoint()

    @rule(is_stored=st.booleans())
    def crash(self, is_stored):
        """Nothing since the last acknowledgement may have been stored, or all of it."""
        if is_stored:
            self.gateway.commit()
        self.gateway.__exit__()
        self.open()
        for message, hour in self.unacknowledged:
            self.deliver(msgspec.structs.replace(message, dup=True), hour)
        self.commit()

    @rule()
    def back_up(self):
        self.commit()
        self.gateway.state.store.copy_to(self.folder / "backup.db", math.inf)
        self.backed_up = copy.deepcopy((self.devices, self.level))

    @precondition(lambda self: self.backed_up)
    @rule()
    def restore(self):
        """The devices go back in time too, as all that they have sent since is lost."""
        self.commit()
        self.gateway.__exit__()
        self.devices, self.level = copy.deepcopy(self.backed_up)
        config, _ = self.gateway.configure(self.streams())
        backups.restore(config, self.folder / "backup.db")
        self.open()

    # What must hold

    def reference(self, device):
        """What the engine alone makes of the true readings, in the stream's unit."""
        (mode,) = self.gateway.assets[device.name].stream.modes
        hours, values = device.life.ages_and_values()
        ages = [hour * 3600 / (self.hours_per_age(device) * 3600) for hour in hours]
        if (key := (json.dumps(self.limits), mode.prior.life, *ages, *values)) not in self.references:
            fleet = Fleet(*mode)
            fleet.update([fleet.add("")] * len(ages), ages, values)
            self.references[key] = fleet.estimate(0)
        return self.references[key]

    @invariant()
    def each_asset_is_as_its_true_readings_make_it(self):
        state = self.gateway.state
        state.catch_up(state.behind)
        for name, device in self.devices.items():
            assert (name in self.gateway.assets) == (device.away is None), name
            device.was_thinned |= len(device.life.readings) > RUNS + WHOLE
            if device.away or device.doubt:
                continue
            found, wanted = self.gateway.assets[name].estimate(), self.reference(device)
            within = 0.02 if device.was_thinned else 1e-3
            assert found.samples == wanted.samples, (found, wanted)
            assert (found.age or 0.0) == pytest.approx(wanted.age or 0.0, abs=1e-4), (found, wanted)
            assert found.rul == (wanted.rul and pytest.approx(wanted.rul, rel=within)), (found, wanted)

    @invariant()
    def each_ended_life_is_archived(self):
        state = self.gateway.state
        for name, device in self.devices.items():
            assert len(state.store.life_ids(name)) == len(device.lives) - 1
            assert len(state.logbook.entries(name, "note")) == device.notes

    @invariant()
    def the_events_tell_each_change_of_status_once(self):
        events = self.gateway.state.events
        stored = [*self.gateway.state.store.events(after=0), *events._unsaved]
        assert [event.id for event in stored] == list(range(1, len(stored) + 1))
        last_told = dict.fromkeys(NAMES, "ok")
        for event in (json.loads(each.body) for each in stored):
            if event["event"] == "status":
                assert last_told[event["asset"]] != event["detail"]
                last_told[event["asset"]] = event["detail"]
            elif event["event"] in ("replaced", "retired", "lost"):
                last_told[event["asset"]] = "ok"
        for name, asset in self.gateway.assets.items():
            assert self.gateway.estimate(name).status == last_told[name], name
            assert self.gateway.state.watch[asset].acknowledged in (None, last_told[name])
