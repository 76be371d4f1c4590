"""An import is held against an asset that was sent everything in order."""

import json
import time

import pytest

from edge.life import fold
from priors.tables import TableOptions
from rulmon.cli import main
from rulmon.cli.stored_state import old_readings
from tests.edge.state.test_upkeep import START, STREAM, TIMINGS, date, figures, level, renewed, send, shifted
from tests.support.brokers import on_mosquitto
from tests.support.intake import Gateway
from tests.support.readings import INSTALLED, expected, wear, wearing

SIGNALS = {"vib": {"threshold": 7.1}, "temp": {"threshold": 85}}
MACHINE = {"topic": "m/{asset}", "expected_life": 300, "signals": SIGNALS}


def table(folder, hours, timing="stamp", name="pump"):
    rows = [f"{name},{hour + 1 if timing == 'counter' else date(hour)},{level(hour)!r},900" for hour in hours]
    (path := folder / "old.csv").write_text("\n".join(["asset,time,value,rpm", *rows]))
    return str(path)


def take(gateway, path, meanwhile=lambda: None):
    registry = gateway.state.registry
    (stream,) = registry.streams
    read = old_readings.read_for(stream, [path], TableOptions())
    (old,) = old_readings.assets_of(read, stream, registry.labels[stream], [path], [])
    return gateway.take_old(old, meanwhile)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("live", [0, 20])
def test_an_import_is_as_sending_in_order_acts_once_and_can_be_undone(tmp_path, timing, live):
    stream = STREAM | TIMINGS[timing][0]
    with Gateway(tmp_path, stream) as gateway:
        send(gateway, "whole", range(140 + live), timing)
        for name in ("pump", "live"):
            send(gateway, name, range(140, 140 + live), timing)
        assert take(gateway, table(tmp_path, range(140 + live // 2), timing)).added == 140
        assert figures(gateway, "pump") == figures(gateway, "whole")
        if timing != "running":
            assert gateway.assets["pump"].estimate().rul == gateway.assets["whole"].estimate().rul
        for hours in (range(140 + live // 2), range(5, 100)):
            assert take(gateway, table(tmp_path, hours, timing)).added == 0
        assert gateway.events("pump", "status") == ["warning"]
        assert (len(gateway.events("pump", "imported")), gateway.events("pump", "onset")) == (1, [])
    with Gateway(tmp_path, stream) as gateway:
        for name in ("pump", "live", "whole"):
            send(gateway, name, range(140 + live, 170), timing)
        assert figures(gateway, "pump") == figures(gateway, "whole")
        gateway.execute("undo", "pump", of="import")
        for name in ("pump", "live"):
            send(gateway, name, [170], timing)
        assert figures(gateway, "pump") == figures(gateway, "live")
        assert take(gateway, table(tmp_path, range(140), timing)).added == 140


def test_a_long_import_lets_readings_in_between_its_slices(tmp_path, monkeypatch):
    monkeypatch.setattr(fold, "SLICE_READINGS", 20)
    hours = iter(range(160, 220))
    with Gateway(tmp_path, STREAM) as gateway:
        send(gateway, "pump", range(150, 160))
        take(gateway, table(tmp_path, range(150)), lambda: send(gateway, "pump", [next(hours)]))
        end = next(hours)
        assert end > 164
        send(gateway, "whole", range(end))
        assert figures(gateway, "pump") == figures(gateway, "whole")
        assert take(gateway, table(tmp_path, range(149))).added == 0
        assert take(gateway, table(tmp_path, range(100, 220))).is_exact
        send(gateway, "whole", range(end, 220))
        assert figures(gateway, "pump") == figures(gateway, "whole")
        for _ in range(2):
            gateway.execute("undo", "pump", of="import")
        assert gateway.estimate("pump").samples == end - 150


def test_services_keep_their_dates_and_an_earlier_life_keeps_its_readings(tmp_path):
    with Gateway(tmp_path, STREAM) as gateway:
        for name, first in (("pump", 50), ("whole", 0)):
            send(gateway, name, range(first, 60))
            gateway.execute("service", name)
            send(gateway, name, range(60, 90), value=shifted)
        take(gateway, table(tmp_path, range(50)))
        assert figures(gateway, "pump") == figures(gateway, "whole")
        send(gateway, "pump", range(150, 160), value=renewed)
        gateway.execute("replace", "pump", at=date(140))
        outcome = take(gateway, table(tmp_path, range(150)))
        assert (outcome.added, outcome.left_out) == (10, {"from before its last replacement": 140})


@pytest.mark.parametrize("is_live_first", [True, False])
def test_dates_go_under_readings_that_are_timed_on_arrival(tmp_path, is_live_first):
    days_ago = round((time.time() - START) / 3600) - 240
    with Gateway(tmp_path, STREAM) as gateway:
        gateway.state.clock.peek = lambda: 3600.0 * gateway.hour
        gateway.send("s/pump", *[2.0] * is_live_first)
        take(gateway, table(tmp_path, range(days_ago, days_ago + 100)))
        gateway.send("s/pump", 2.0)
        estimate = gateway.assets["pump"].estimate()
        assert (estimate.age, estimate.samples) == (pytest.approx(240, abs=2), 101 + is_live_first)


@pytest.fixture
def command(daemon, capsys, monkeypatch):
    monkeypatch.setenv("RULMON_KERNELS", "")

    def command(name, *arguments, code=0):
        capsys.readouterr()
        assert main([name, str(daemon.config), *map(str, arguments)]) == code, capsys.readouterr()
        return "".join(capsys.readouterr())

    return command


@on_mosquitto
@pytest.mark.parametrize("running", [True, False])
def test_the_command_takes_more_than_a_request_holds(daemon, peer, command, tmp_path, running):
    life, path = wearing(3000), tmp_path / "old.csv"
    rows = [f"{name},{each['age']},{each['value']!r}\n" for name in ("pump", "fan") for each in life[:-10]]
    path.write_text("asset,age,value\n" + "".join(rows))
    daemon.start()
    peer.send("sensors/pump", *life[-10:])
    peer.estimate("pump", samples=10)
    if not running:
        daemon.stop()
    assert "fan: 2,990 readings imported, as a new asset" in command("import", path)
    assert "0 readings imported. Left out: 2,990 there already" in command("import", path)
    daemon.kill()
    daemon.start()
    peer.estimate("pump", **expected("pump", life))
    command("import", path, "--undo")
    peer.estimate("pump", **expected("pump", life[-10:]))
    assert "fan" not in command("status")
    assert not list(daemon.state.glob("import-*"))


@on_mosquitto
def test_the_stream_is_the_one_that_fits_and_signals_may_come_in_separate_tables(daemon, command, tmp_path):
    plain = [STREAM | {"topic": f"{kind}/{{asset}}", "threshold": 7.1} for kind in "ab"]
    daemon.configure(streams=[*plain, MACHINE])
    for signal, offset in (("vib", 0), ("temp", 40)):
        rows = "".join(f"m1,{date(hour)},{level(hour) + offset}\n" for hour in range(50))
        (tmp_path / "m.csv").write_text(f"asset,time,{signal}\n{rows}")
        assert "50 readings imported" in command("import", tmp_path / "m.csv")
    machine = json.loads(command("status", "m1", "--json"))
    assert (machine["samples"], machine["signals"]["temp"]["value"]) == (50, pytest.approx(43, abs=0.2))
    assert "with --stream" in command("import", table(tmp_path, range(9, 20)), code=2)
    command("import", table(tmp_path, range(9, 20)), "--stream", "b/{asset}")
    assert "9 readings imported" in command("import", table(tmp_path, range(20)))
    assert "an asset of 'b/{asset}'" in command("import", table(tmp_path, range(30)), "--stream", 1, code=2)
    assert "has no dates" in command("import", table(tmp_path, range(30), "counter"), code=2)
    assert "no /, + or #" in command("import", table(tmp_path, [1], name="a/b"), "--stream", 1, code=2)


def test_an_import_that_reveals_a_drop_to_new_asks_whether_the_part_was_replaced(tmp_path):
    with Gateway(tmp_path, STREAM) as gateway:
        send(gateway, "pump", range(150, 180), value=renewed)
        take(gateway, table(tmp_path, range(150)))
        assert gateway.events("pump", "looks_replaced") == [date(150).replace("+00:00", "Z")]


def test_an_import_finds_every_drop_to_new(tmp_path):
    hours = range(0, 50_000, 20)
    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        gateway.take_table("pump", [(INSTALLED + 3600 * hour, wear(hour % 16_000)) for hour in hours])
        asked = gateway.state.logbook.entries("pump", "looks_replaced").values()
        assert [entry.age for entry in asked] == pytest.approx([16_000, 32_000, 48_000], abs=20)


def test_the_time_since_a_tables_last_date_counts(tmp_path):
    ended = time.time() - 200 * 86_400
    with Gateway(tmp_path, {"topic": "s/{asset}", "failure_date": True}) as gateway:
        hours = range(0, 15_001, 20)
        gateway.take_table("pump", [(ended - 3600 * (15_000 - hour), wear(hour)) for hour in hours])
        estimate = gateway.estimate("pump")
        assert estimate.age == pytest.approx(15_000 + 200 * 24, abs=1)
        assert estimate.rul < 0.2 * gateway.assets["pump"].estimate().rul
        assert estimate.failure_date.timestamp() == pytest.approx(time.time() + 3600 * estimate.rul, abs=3600)


def test_a_table_of_a_counter_that_rolled_over_goes_into_its_own_lap(tmp_path):
    def rolled(hour):
        return hour % 256, wear(20 * hour)

    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        for name, hours in (("whole", range(1, 700)), ("pump", [*range(1, 300), *range(340, 700)])):
            gateway.send(f"s/{name}", *({"age": age, "value": value} for age, value in map(rolled, hours)))
        assert gateway.take_table("pump", list(map(rolled, range(290, 350)))).added == 40
        assert figures(gateway, "pump") == figures(gateway, "whole")


@pytest.mark.parametrize(("digits", "added"), [(1, 9), (4, 0)])
def test_values_that_agree_with_an_earlier_lap_count_only_if_chance_would_not_do_that(
    tmp_path, digits, added
):
    first_lap = [(count, round(2.3 + count % 7 / 1000, digits)) for count in range(5, 200, 5)]
    second_lap = [(count, 2.2) for count in range(10, 200, 10)]
    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        gateway.send("s/pump", *({"age": age, "value": value} for age, value in first_lap + second_lap))
        table = [*first_lap[:16:2], (85, 2.4)]
        assert gateway.take_table("pump", table).added == added


def dated_rows(hours):
    return [(INSTALLED + 3600 * hour, wear(hour)) for hour in hours]


def send_dated(gateway, name, hours):
    gateway.send(f"s/{name}", *({"time": when, "value": value} for when, value in dated_rows(hours)))


@pytest.mark.parametrize("is_checkpointed", [False, True])
def test_undoing_an_import_keeps_those_of_its_readings_that_also_came_live(tmp_path, is_checkpointed):
    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        send_dated(gateway, "twin", [*range(0, 2400, 48), *range(7200, 12_000, 48)])
        send_dated(gateway, "whole", range(0, 12_000, 48))
        send_dated(gateway, "pump", range(0, 2400, 48))
        gateway.take_table("pump", dated_rows(range(2400, 9600, 48)))
        send_dated(gateway, "pump", range(7200, 12_000, 48))
        if is_checkpointed:
            gateway.state.checkpoint()
        assert figures(gateway, "pump") == figures(gateway, "whole")
        gateway.execute("undo", "pump", of="import")
        assert figures(gateway, "pump") == figures(gateway, "twin")


def test_a_table_that_overlapped_an_undone_one_can_be_imported_again(tmp_path):
    with Gateway(tmp_path, {"topic": "s/{asset}"}) as gateway:
        second = dated_rows(range(4800, 9600, 48))
        gateway.take_table("pump", dated_rows(range(0, 7200, 48)))
        assert gateway.take_table("pump", second).added == 50
        assert gateway.take_table("pump", second).added == 0
        first_id = min(gateway.state.logbook.entries("pump", "import"))
        done = gateway.execute("undo", "pump", of="import", entry=first_id)
        assert "import that table again" in done.caution
        assert gateway.take_table("pump", second).added == 50
        assert gateway.estimate("pump").samples == 100


def test_an_import_that_a_replacement_has_cut_in_two_says_how_to_undo_it(tmp_path, capsys):
    with Gateway(tmp_path, STREAM) as gateway:
        take(gateway, path := table(tmp_path, range(100)))
        gateway.execute("replace", "pump", at=50.0)
    assert main(["import", str(tmp_path / "rulmon.yaml"), path, "--undo"]) == 0
    assert "a replacement that must be undone first" in capsys.readouterr().out
