"""Wrong stamps, back-fills, resets and redeliveries. Each asset is held against a twin that had none."""

import json
import math
import random
import time

import msgspec
import pytest

from edge.mqtt.packets import Message
from edge.state.lives import ledger
from edge.state.work.stops import take_back_wrong_stop
from tests.support.intake import Gateway
from tests.support.readings import INSTALLED, counted, stamped, wear

PUMP = {"topic": "s/{asset}", "warning": 2000, "critical": 500}
RUNNING = PUMP | {"running": {"signal": "rpm"}}
YEAR = 8760
LIFE = range(0, 16_000, 80)


def send(gateway, name, payloads, first_id=1, dup=False):
    numbered = enumerate(payloads, first_id)
    for mid, payload in numbered:
        gateway.deliver(Message(f"s/{name}", json.dumps(payload).encode(), mid, dup, False))
    gateway.commit()


def assert_twins(gateway):
    """As of their newest readings, since the time since then goes on passing."""
    found, twin = (msgspec.structs.asdict(gateway.assets[name].estimate()) for name in ("p", "twin"))
    assert found == twin | {"asset": "p"}


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path, PUMP) as gateway:
        yield gateway


@pytest.mark.parametrize("wrong", [1, 2, 5, 40])
@pytest.mark.parametrize("error", [YEAR, 10 * YEAR, -YEAR, -10 * YEAR])
@pytest.mark.parametrize("form", ["time", "installed", "running"])
def test_wrong_stamps_cost_only_their_own_readings(tmp_path, form, error, wrong):
    stream = {"time": PUMP, "installed": PUMP | {"installed": "2015-01-01"}, "running": RUNNING}[form]
    bad = LIFE[50 : 50 + wrong]
    sent = [stamped(age, age + error * (age in bad)) | {"rpm": 1} for age in LIFE]
    with Gateway(tmp_path, stream) as gateway:
        send(gateway, "p", sent[:52])
        gateway.state.checkpoint()
        send(gateway, "p", sent[52 : 52 + wrong])
    with Gateway(tmp_path, stream) as gateway:
        send(gateway, "p", sent[52 + wrong :])
        send(gateway, "twin", [stamped(age) | {"rpm": 1} for age in LIFE if age not in bad])
        assert_twins(gateway)
    with Gateway(tmp_path, stream) as gateway:
        assert_twins(gateway)


@pytest.mark.parametrize("wrong", [1, 2, 5])
@pytest.mark.parametrize("error", [YEAR, -YEAR])
@pytest.mark.parametrize("replaced", [False, True])
def test_so_do_wrong_first_stamps(gateway, replaced, error, wrong):
    for name in ("p", "twin") * replaced:
        send(gateway, name, [stamped(0, hour) for hour in range(-200, -100, 10)])
        gateway.execute("replace", name)
    ages = range(0, 4000, 20)
    send(gateway, "p", [stamped(age, age + error * (age in ages[:wrong])) for age in ages])
    send(gateway, "twin", map(stamped, ages[wrong:]))
    assert_twins(gateway)


def test_and_wrong_last_stamps_before_a_replacement(gateway):
    send(gateway, "p", [stamped(age, age + YEAR * (age >= 960)) for age in range(0, 1000, 20)])
    gateway.execute("replace", "p")
    for name in ("p", "twin"):
        send(gateway, name, map(stamped, range(1000, 2000, 20)))
    assert_twins(gateway)


@pytest.mark.parametrize("place", [0, 50])
@pytest.mark.parametrize("wrong", [1, 2, 4, 20])
def test_and_wild_counts(gateway, place, wrong):
    bad = LIFE[place : place + wrong]
    send(gateway, "p", [counted(age) | {"age": age + 4e6 * (age in bad)} for age in LIFE])
    send(gateway, "twin", [counted(age) for age in LIFE if age not in bad])
    assert_twins(gateway)


@pytest.mark.parametrize("old", [range(11_760, 12_000, 24), range(0, 12_000, 24)], ids=["recent", "whole"])
@pytest.mark.parametrize("form", ["time", "installed", "age"])
def test_a_back_fill_goes_before_the_first_reading(tmp_path, form, old):
    ages = [*range(12_000, 12_240, 24), *old, *range(12_240, 12_480, 24)]
    with Gateway(tmp_path, PUMP | ({"installed": "2015-01-01"} if form == "installed" else {})) as gateway:
        send(gateway, "p", map(counted if form == "age" else stamped, ages))
        estimate = gateway.estimate("p")
    assert estimate.age == 12_456 - old[0] * (form == "time")
    assert estimate.samples == len(ages)
    assert "counter_reset" not in estimate.flags


@pytest.mark.parametrize("payload", [counted, stamped])
def test_a_back_fill_that_seemed_to_contradict_an_outage_takes_its_place(gateway, payload):
    send(gateway, "p", map(payload, [*LIFE[:50], *LIFE[100:110], *LIFE[50:100], *LIFE[110:]]))
    send(gateway, "twin", map(payload, LIFE))
    assert_twins(gateway)


def test_nothing_contradicts_a_stamp_that_the_gateways_clock_bears_out(gateway):
    now = (time.time() - INSTALLED) / 3600
    send(gateway, "p", [stamped(0, now + hour) for hour in [*range(-99, -90), -1, 0, *range(-90, -50)]])
    assert gateway.estimate("p").age == pytest.approx(99)


@pytest.mark.parametrize("right_at_first", [0, 20])
def test_a_clock_that_was_long_ahead_and_is_put_right_loses_no_reading(gateway, right_at_first):
    now = (time.time() - INSTALLED) / 3600
    ahead = range(right_at_first, 400)
    send(gateway, "p", [stamped(0, now + (step - 402) / 60 + YEAR * (step in ahead)) for step in range(404)])
    estimate = gateway.estimate("p")
    assert (estimate.age, estimate.samples) == (pytest.approx(403 / 60, abs=0.1), 404)


def test_a_leap_is_taken_back_though_the_life_before_it_is_thinned(gateway, monkeypatch):
    monkeypatch.setattr(ledger, "share_of", lambda _: 100)
    ages, bad = range(0, 14_000, 4), range(13_000, 13_160)
    for start in range(0, len(ages), 70):
        send(gateway, "p", [stamped(age, age + YEAR * (age in bad)) for age in ages[start : start + 70]])
        gateway.state.checkpoint()
    send(gateway, "twin", [stamped(age) for age in ages if age not in bad])
    found, twin = gateway.estimate("p"), gateway.estimate("twin")
    assert (found.age, found.samples) == (twin.age, twin.samples)
    assert found.rul == pytest.approx(twin.rul, rel=0.02)
    assert gateway.assets["p"].life().record.size <= 1200


@pytest.mark.parametrize("strays", [[0], [0, 0, 0], [0, 1, 2, 3, 4, 5]])
@pytest.mark.parametrize("after", [0, 3])
def test_stray_low_counts_after_a_replacement_move_no_age(gateway, strays, after):
    new = [{"age": 16_000 + age, "value": wear(age)} for age in LIFE[:50]]
    for name, sent in (("p", [*new[:after], *map(counted, strays), *new[after:]]), ("twin", new)):
        send(gateway, name, map(counted, LIFE))
        gateway.execute("replace", name)
        send(gateway, name, sent)
    assert_twins(gateway)


@pytest.mark.parametrize("noise", [0, 0.02, 0.05, 1])
@pytest.mark.parametrize("seed", range(3))
def test_after_a_reset_every_reading_counts_however_flat_the_signal(gateway, noise, seed):
    chance = random.Random(seed)
    sent = [{"age": age % 300, "value": round(chance.gauss(2.3, noise), 1)} for age in range(900)]
    send(gateway, "p", sent)
    estimate = gateway.estimate("p")
    assert (estimate.age, estimate.samples) == (pytest.approx(897), 900)
    assert len(gateway.events("p", "counter_reset")) == 2


def test_a_counter_that_restarts_and_later_finds_its_count_again_loses_nothing(gateway):
    send(gateway, "p", [counted(age) | {"age": age - 7920 * (8000 <= age < 12_000)} for age in LIFE])
    send(gateway, "twin", map(counted, LIFE))
    assert_twins(gateway)


@pytest.mark.parametrize("first", [0, 20])
@pytest.mark.parametrize("stream", [PUMP, RUNNING], ids=["clock", "running"])
def test_the_same_error_coming_back_does_not_make_it_true(tmp_path, stream, first):
    bad = [*LIFE[first : first + 2], *LIFE[100:102], LIFE[120]]
    with Gateway(tmp_path, stream) as gateway:
        send(gateway, "p", [stamped(age, age + 3 * YEAR * (age in bad)) | {"rpm": 1} for age in LIFE])
        send(gateway, "twin", [stamped(age) | {"rpm": 1} for age in LIFE if age not in bad])
        assert_twins(gateway)


@pytest.mark.parametrize("replaced", [False, True])
def test_a_pause_that_ends_just_past_the_old_count_takes_no_reset_back(gateway, replaced):
    send(gateway, "p", map(counted, range(10, 2001, 10)))
    if replaced:
        gateway.execute("replace", "p")
    counts = [*range(10, 1900, 10), 2010, 2020]
    send(gateway, "p", [counted(2000 + count) | {"age": count} for count in counts])
    assert gateway.estimate("p").age == (2020 if replaced else 4020)


def test_a_counter_that_rolls_over_loses_no_age(gateway):
    send(gateway, "p", [counted(age) | {"age": (age + 60_000) % 2**16} for age in LIFE])
    assert (gateway.estimate("p").age, gateway.estimate("p").samples) == (60_000 + LIFE[-1], len(LIFE))


@pytest.mark.parametrize("digits", [0, 3])
@pytest.mark.parametrize("again", [LIFE[:150], LIFE[:40], LIFE[30:150], LIFE[100:150]])
@pytest.mark.parametrize("form", [counted, stamped])
def test_readings_that_a_device_sends_again_change_nothing(gateway, form, again, digits):
    def payload(age):
        return form(age) | {"value": round(wear(age), digits)}

    send(gateway, "p", map(payload, [*LIFE[:150], *again, *LIFE[150:]]))
    send(gateway, "twin", map(payload, LIFE))
    assert_twins(gateway)


@pytest.mark.parametrize("missing", [slice(1, 4), slice(20, 21), slice(60, 90)])
def test_readings_that_the_broker_redelivers_behind_newer_ones_take_their_place(gateway, missing):
    gateway.link.version_5 = False
    send(gateway, "p", [counted(age) for age in LIFE if age not in LIFE[missing]])
    send(gateway, "p", map(counted, LIFE[missing]), first_id=1000, dup=True)
    send(gateway, "twin", map(counted, LIFE))
    assert_twins(gateway)


def test_a_stray_of_another_timing_is_refused_but_a_lasting_change_is_followed(gateway):
    sent = [counted(7), 2.3, counted(8), *map(stamped, range(4))]
    refused = ["mixed_timing"] * 2
    ages = [each.split()[1] if " " in each else each for each in gateway.send("s/p", *sent)]
    assert ages == ["7", "mixed_timing", "8", *refused, "8.00000001", "9.00000001", "10", "11"]
    gateway.send("s/p", counted(9))  # they were strays after all
    assert (gateway.estimate("p").age, gateway.estimate("p").samples) == (9, 3)


@pytest.mark.parametrize("version_5", [True, False])
@pytest.mark.parametrize("turn", ["replace", "reset", "retire"])
def test_a_redelivery_is_told_from_new_readings_that_equal_it(tmp_path, turn, version_5):
    """The daemon dies with all of the old readings and some of the new stored, and none acknowledged."""
    life = [{"age": age, "value": 2.3} for age in range(1, 101)]
    with Gateway(tmp_path, PUMP) as gateway:
        send(gateway, "p", life)
        if turn != "reset":
            gateway.execute(turn, "p")
        send(gateway, "p", life[: 0 if turn == "retire" else 30], first_id=101)
    with Gateway(tmp_path, PUMP) as gateway:
        gateway.link.version_5 = version_5
        send(gateway, "p", life * 2, dup=True)
        estimate = gateway.estimate("p")
    assert (estimate.age, estimate.samples) == ((200, 200) if turn == "reset" else (100, 100))


@pytest.mark.parametrize("stream", [PUMP, RUNNING], ids=["clock", "running"])
@pytest.mark.parametrize("read_meanwhile", [0, 1, 5])
def test_a_start_with_the_clock_a_year_ahead_is_taken_back(tmp_path, monkeypatch, stream, read_meanwhile):
    def run(count, error=0, corrected_after=math.inf):
        nonlocal seconds
        monkeypatch.setattr(time, "time", lambda: wall + seconds + error)
        with Gateway(tmp_path, stream) as gateway:
            del gateway.state.clock.at
            for step in range(count):
                error *= step < corrected_after
                seconds += 3600
                take_back_wrong_stop(gateway.state)
                send(gateway, "p", [{"value": 2.3 + step / 100, "rpm": 1}])
            return gateway.estimate("p")

    seconds, wall = 0, time.time()
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0 + seconds)
    run(10)
    run(10, 365 * 86_400, read_meanwhile)
    estimate = run(10)
    assert (estimate.age, estimate.samples, estimate.status) == (pytest.approx(29), 30, "ok")


def test_a_clock_that_was_ahead_soon_after_the_first_readings_costs_none_of_them(tmp_path):
    now = time.time()
    stamps = [*(now + 3600 * hour for hour in (-20, -19, -18, 43_800, 43_801, 43_802)), now - 2, now - 1, now]
    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        gateway.send("s/pump", *({"time": stamp, "value": 2.3} for stamp in stamps))
        assert (gateway.estimate("pump").samples, round(gateway.estimate("pump").age)) == (9, 20)


@pytest.mark.parametrize("wrong", [2, 8])
def test_a_few_stamps_from_the_future_clear_no_alarm(gateway, wrong):
    now, ages = time.time(), range(0, 17_000, 24)
    life = [{"time": now - 3600 * (ages[-1] - age), "value": wear(age)} for age in ages]
    send(gateway, "twin", life)
    send(gateway, "p", life + [each | {"time": each["time"] + 5 * YEAR * 3600} for each in life[-wrong:]])
    assert gateway.assets["twin"].estimate().status != "ok"
    assert_twins(gateway)


@pytest.mark.parametrize("seed", range(3))
def test_a_backlog_of_counts_in_no_order_takes_its_place(gateway, seed):
    life = [counted(age) for age in LIFE]
    send(gateway, "twin", life)
    send(gateway, "p", life[:120] + life[190:] + random.Random(seed).sample(life[120:190], 70))
    assert_twins(gateway)


def test_a_counters_first_two_readings_may_be_swapped(gateway):
    life = [counted(500 + age) for age in LIFE]
    send(gateway, "twin", life)
    send(gateway, "p", [life[1], life[0], *life[2:]])
    assert_twins(gateway)


def test_a_new_parts_count_of_zero_is_its_own_when_the_replacement_is_recorded_late(gateway):
    new_part = [{"age": age, "value": wear(age + 1)} for age in LIFE[:30]]
    send(gateway, "p", [*map(counted, LIFE), *new_part])
    gateway.execute("replace", "p", at=float(LIFE[-1]))
    estimate = gateway.estimate("p")
    assert (estimate.samples, estimate.age) == (30, pytest.approx(LIFE[29]))


@pytest.mark.parametrize("lows", [1, 2, 4, 6])
def test_wild_counts_among_the_first_after_a_reset_move_no_age(gateway, lows):
    sent = [{"age": age % 8000, "value": wear(age + 1)} for age in LIFE]
    wild = [each | {"age": each["age"] + 50_000} for each in sent[100 + lows :][:2]]
    send(gateway, "p", sent[: 100 + lows] + wild + sent[102 + lows :])
    estimate = gateway.estimate("p")
    assert (estimate.age, estimate.samples) == (pytest.approx(LIFE[-1], abs=300), len(LIFE) - 2)


@pytest.mark.parametrize("is_dated", [False, True])
def test_the_old_parts_backlog_is_not_the_new_parts(gateway, is_dated):
    old_part, new_part = [stamped(age) for age in LIFE], [stamped(age, 16_000 + age) for age in LIFE[:20]]
    send(gateway, "p", old_part[:-10])
    gateway.state.watch[gateway.assets["p"]].heard -= 3600 * 850  # its sensor has been silent since
    gateway.execute("replace", "p", at=str(INSTALLED + 3600 * 15_970) if is_dated else None)
    send(gateway, "p", old_part[-10:] + new_part)
    estimate = gateway.assets["p"].estimate()
    assert (estimate.age, estimate.samples, estimate.status) == (LIFE[19], 20, "ok")


def test_wild_counts_after_a_lifes_first_are_no_rollover(gateway):
    life = [{"age": 8000 + age, "value": 2.3 + age / 1e4} for age in LIFE[:20]]
    send(gateway, "twin", life)
    send(gateway, "p", [life[0], *(life[0] | {"age": 34_000 + step} for step in range(2)), *life[1:]])
    assert_twins(gateway)
