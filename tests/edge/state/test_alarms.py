"""Alarms as events, `stale`, and what else the clock brings."""

import itertools
import json
import time
from types import SimpleNamespace

import pytest

from edge.outputs.web.views import summary
from edge.state.lives import tracks
from edge.state.watching import watch
from edge.state.work import commands, endings
from tests.support.brokers import on_mosquitto
from tests.support.daemon import NO_ONSET
from tests.support.intake import Gateway
from tests.support.readings import INSTALLED, counted, stamped, wear, wearing
from tests.support.waiting import wait_for


@on_mosquitto
def test_each_alarm_is_one_event_and_outlives_a_crash(daemon, peer):
    stream, life = NO_ONSET | {"warning": 150, "critical": 40}, wearing(600, knee=200)

    def changes():
        events = {event["id"]: event for event in peer.all("events")}.values()  # a crash may repeat one
        return [event["detail"] for event in events if event["event"] == "status"]

    def restart(**keys):
        daemon.kill()
        peer.status("offline")
        peer.seen["assets/pump"].clear()
        daemon.configure(streams=[stream | keys])
        daemon.start()

    daemon.configure(streams=[stream])
    daemon.start()
    peer.send("sensors/pump", *life[:560])
    peer.estimate("pump", samples=560, status="critical")
    wait_for(lambda: changes()[-2:] == ["warning", "critical"], changes)
    before = changes()
    restart(stale_after=0.1)
    peer.estimate("pump", status="stale")
    restart()
    peer.estimate("pump", samples=560, status="stale")
    peer.send("sensors/pump", life[560])
    peer.estimate("pump", samples=561, status="critical")
    peer.send("sensors/pump", *life[561:])
    peer.estimate("pump", samples=600, status="failed")
    restart()
    peer.estimate("pump", status="failed")
    wait_for(lambda: changes() == [*before, "stale", "critical", "failed"], changes)


PUMP = {"topic": "s/{asset}"}


def pass_time(gateway, clock, seconds, listening=True):
    clock.now += seconds
    silent = gateway.state.watch.look(gateway.state.registry, listening, clock.now)
    commands.retire(silent, gateway.state)
    gateway.commit()


@pytest.fixture
def clock(monkeypatch):
    """Stands in for the monotonic clock. The wall clock keeps in step with it."""
    clock, wall = SimpleNamespace(now=1000.0), time.time()
    fake = SimpleNamespace(monotonic=lambda: clock.now, time=lambda: wall + clock.now)
    for module in (watch, endings):
        monkeypatch.setattr(module, "time", fake)
    return clock


@pytest.fixture
def gateway(tmp_path, clock):
    with Gateway(tmp_path, PUMP) as gateway:
        pass_time(gateway, clock, 0)
        yield gateway


@pytest.mark.parametrize(
    ("gaps", "patience"),
    [
        ([], 86_400),
        ([1] * 50, 600),
        ([3600] * 5, 36_000),
        ([3600, 0.1, 0.1] * 5, 34_000),  # in bursts
        ([1] * 50 + [7 * 86_400] + [1] * 100, 600),  # an outage is forgotten
    ],
)
def test_an_asset_is_stale_after_ten_of_its_longest_recent_gaps(clock, gateway, gaps, patience):
    for age, gap in enumerate([0, *gaps]):
        clock.now += gap
        gateway.send("s/p", counted(age))
    pass_time(gateway, clock, 0.97 * patience)
    assert gateway.estimate("p").status == "ok"
    pass_time(gateway, clock, 0.06 * patience)
    assert [gateway.estimate("p").status] == gateway.events("p", "status") == ["stale"]


def test_a_backlog_that_arrives_at_once_does_not_make_a_slow_sensor_stale(clock, gateway):
    for hour in range(0, 240, 12):
        clock.now += 0.01
        gateway.send("s/p", stamped(hour))
    pass_time(gateway, clock, 119 * 3600)
    assert gateway.estimate("p").status == "ok"
    pass_time(gateway, clock, 2 * 3600)
    assert gateway.estimate("p").status == "stale"


def test_time_without_a_broker_is_not_silence_and_a_failed_asset_stays_failed(clock, gateway):
    gateway.send("s/p", counted(0))
    gateway.send("s/worn", *map(counted, range(0, 19_000, 100)))
    pass_time(gateway, clock, 100_000, listening=False)
    pass_time(gateway, clock, 1)
    assert gateway.estimate("p").status == "ok"
    pass_time(gateway, clock, 100_000)
    assert (gateway.estimate("p").status, gateway.estimate("worn").status) == ("stale", "failed")


def test_the_trail_spans_the_whole_life_in_a_fixed_size(gateway):
    for age in range(0, 10_000, 20):
        gateway.send("s/p", counted(age))
        gateway.estimate("p")
    ages = [point.age for point in gateway.state.watch[gateway.assets["p"]].points()]
    assert tracks.TRAIL_POINTS / 2 <= len(ages) <= tracks.TRAIL_POINTS
    assert max(later - earlier for earlier, later in zip(ages, [*ages[1:], 10_000], strict=True)) < 1000
    assert ages[0] == 0


TROUBLES = {
    "frozen counter": (counted, lambda age: counted(age) | {"age": 3950}, "frozen"),
    "frozen stamp": (stamped, lambda age: stamped(age, at=3950), "frozen"),
    "clock set back": (stamped, lambda age: stamped(age, at=age - 100_000), "gone back"),
    "clock unset": (stamped, lambda age: stamped(age) | {"time": 12}, "'bad_time'"),
    "counter set back": (counted, lambda age: counted(age) | {"age": 3000 + age / 100}, "gone back"),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_readings_that_do_not_count_make_it_stale_and_their_level_is_watched(
    tmp_path, clock, caplog, trouble
):
    good, bad, reason = TROUBLES[trouble]

    def send(gateway, payload, ages):
        for age in ages:
            gateway.send("s/p", payload(age))
            pass_time(gateway, clock, 60)

    with Gateway(tmp_path, PUMP) as gateway:
        send(gateway, good, range(0, 4000, 50))
        send(gateway, bad, range(4000, 6000, 50))
        assert gateway.estimate("p").status == "stale"
        assert reason in caplog.text.partition("'p' is stale")[2]
    with Gateway(tmp_path, PUMP) as gateway:
        assert reason in summary(gateway.assets["p"], gateway.state.watch)["notes"][0]
        send(gateway, bad, range(17_500, 19_000, 50))
        assert gateway.estimate("p").status == "failed"
        send(gateway, good, range(19_000, 19_500, 50))
        assert gateway.events("p", "status") == ["stale", "failed"]


@pytest.mark.parametrize(("payload", "reason"), [("offline", "bad_number"), ("{", "malformed")])
def test_so_do_messages_that_hold_no_reading(gateway, clock, payload, reason):
    gateway.send("s/p", counted(0), counted(1), *[payload] * 3)
    pass_time(gateway, clock, 100_000)
    assert reason in gateway.state.watch.why_refused(gateway.assets["p"])


def test_a_coarse_counter_is_not_frozen_and_neither_a_spike_nor_an_error_code_fails_it(gateway, clock):
    for minute in range(0, 6000, 10):
        value = 65_535 if 900 < minute < 1100 else 9.0 if 2000 < minute < 2040 else wear(minute)
        gateway.send("s/p", {"age": minute // 60, "value": value})
        pass_time(gateway, clock, 600)
    assert gateway.events("p", "status") == []


def test_a_reload_or_a_restart_announces_each_change_once_and_nothing_else(tmp_path):
    streams = [{}, {"warning": 9000}, {"warning": 9000, "critical": 8000}, {"threshold": 4.5}, {}]
    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        gateway.send("s/p", *map(counted, range(0, 16_000, 50)))
    for restart in (False, True):
        for before, keys in itertools.pairwise(streams):
            with Gateway(tmp_path, {"topic": "s/{asset}"} | (keys if restart else before)) as gateway:
                for _ in range(2):
                    gateway.reload({"topic": "s/{asset}"} | keys)
                told = gateway.events("p", "status")
    assert told == ["warning", "critical", "failed", "ok"] * 2


def test_an_undo_announces_the_alarm_that_it_brings_back(gateway):
    gateway.send("s/p", *map(counted, range(0, 19_000, 100)))
    before = gateway.events("p", "status")
    for action in ("replace", "undo", "retire", "undo", "moved", "undo"):
        gateway.execute(action, "p")
    assert gateway.events("p", "status") == [*before, "failed", "failed"]


def test_long_silent_assets_are_retired_but_not_those_whose_readings_are_refused(tmp_path, clock):
    with Gateway(tmp_path, PUMP | {"retire_after": 30 * 86_400}) as gateway:
        for day in range(32):
            for name in ("frozen", "live", "gone")[: 2 if day else 3]:
                gateway.send(f"s/{name}", counted(day * (name == "live")))
            assert ("gone" in gateway.assets) == (day < 30)
            pass_time(gateway, clock, 86_400)
        gateway.execute("undo", "gone")
        pass_time(gateway, clock, 86_400)
        assert sorted(gateway.assets) == ["frozen", "gone", "live"]
    clock.now += 60 * 86_400  # with the daemon stopped, so that they may well have been sending
    with Gateway(tmp_path, PUMP | {"retire_after": 30 * 86_400}) as gateway:
        pass_time(gateway, clock, 1)
        assert len(gateway.assets) == 3


@pytest.mark.parametrize("restarts", [False, True])
def test_life_counts_down_between_readings_and_alarms_come_when_due(tmp_path, monkeypatch, restarts):
    def pass_hours(hours):
        nonlocal gateway, seconds
        if restarts:
            gateway.__exit__()
        seconds += 3600 * hours
        if restarts:
            gateway = open_gateway()
        gateway.state.watch.look(gateway.state.registry, True, time.monotonic())
        gateway.commit()
        return gateway.estimate("p")

    def open_gateway():
        gateway = Gateway(tmp_path, PUMP | {"warning": 1000, "critical": 500, "stale_after": "1 year"})
        del gateway.state.clock.at
        return gateway

    seconds, wall = 0.0, stamped(14_950)["time"]
    monkeypatch.setattr(time, "monotonic", lambda: 1000 + seconds)
    monkeypatch.setattr(time, "time", lambda: wall + seconds)
    gateway, ages = open_gateway(), range(0, 15_000, 50)
    gateway.send("s/p", *map(stamped, ages))
    gateway.send("s/counter", *map(counted, ages))
    read, counter = gateway.estimate("p"), gateway.estimate("counter")
    assert (read.rul, read.status) == (counter.rul, "ok")
    later = pass_hours(100)
    assert (later.age, later.rul) == pytest.approx((read.age + 100, read.rul - 100))
    assert pass_hours(read.rul_low - 1100 - 0.01).status == "ok"
    assert pass_hours(0.02).status == "warning"
    assert pass_hours(0.01).status == "warning"
    assert pass_hours(500).status == "critical"
    assert gateway.events("p", "status") == ["warning", "critical"]
    assert json.loads(gateway.state.events.waiting[-1].body)["reason"].endswith(".")
    assert gateway.estimate("counter") == counter
    for name, payload in (("p", stamped), ("counter", counted)):
        gateway.send(f"s/{name}", payload(15_000))
    assert gateway.assets["p"].estimate().rul == gateway.estimate("counter").rul
    assert gateway.estimate("p").age == pytest.approx(14_950 + seconds / 3600)  # as that reading was old
    gateway.__exit__()


def test_an_alarm_that_falls_due_is_not_hidden_by_stale(tmp_path, clock):
    with Gateway(tmp_path, PUMP | {"critical": 500}) as gateway:
        start = (watch.time.time() - INSTALLED) / 3600 - 14_950
        gateway.send("s/p", *(stamped(age, start + age) for age in range(0, 15_000, 50)))
        for hours in (0, 600, 5000):
            pass_time(gateway, clock, 3600 * hours)
        assert gateway.events("p", "status") == ["stale", "critical"]


def test_alarms_from_a_backlog_are_logged_on_the_dates_of_their_readings(tmp_path):
    with Gateway(tmp_path, {"topic": "s/{asset}", "warning": 2000, "critical": 500}) as gateway:
        gateway.send("s/pump", [stamped(age) for age in range(0, 17_900, 50)])
        alarms = list(gateway.state.logbook.entries("pump", "alarm").values())
        assert {"warning", "critical"} <= {each.status for each in alarms}
        assert [each.time for each in alarms] == pytest.approx(
            [INSTALLED + 3600 * each.age for each in alarms], abs=1
        )
