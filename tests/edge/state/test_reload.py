"""Reloads that change signals, units and topics, and `rulmon reload`."""

import json

import msgspec
import pytest

import rulmon
from edge.common.errors import InputError
from edge.common.watchdog import watchdog
from edge.config.prior_file import save_prior
from edge.state.storage.store import Store
from rulmon.cli import main
from tests.support.brokers import on_mosquitto
from tests.support.daemon import STREAM
from tests.support.intake import Gateway
from tests.support.readings import counted, stamped, wear, wearing
from tests.support.waiting import wait_for

PUMP = {"topic": "s/{asset}"}
AGES = range(0, 14_000, 50)


def with_signals(folder, *names):
    """A stream whose prior has these signals, of which `vib` is what the pumps have been sending."""
    prior = rulmon.generic_prior(7.1, 20_000, "up")
    if len(names) > 1:
        rows = [
            f"u{life},{age},{wear(age * 18_000 / life)},{40 + 20 * age / life + age % 7 / 10}"
            for life in (15_000, 17_000, 19_000, 21_000)
            for age in range(0, life, 400)
        ]
        (folder / "h.csv").write_text("\n".join(["asset,age,vib,temp", *rows]))
        prior = rulmon.fit(folder / "h.csv", signals=list(names), run_to_failure=True)
    save_prior(msgspec.structs.replace(prior, signals=list(names)), folder / f"{names[0]}.json")
    return PUMP | {"prior": f"{names[0]}.json"}


def send_half_before_a_checkpoint(gateway, key="value"):
    payloads = [{"age": age, key: wear(age)} for age in AGES]
    gateway.send("s/old", *payloads[:100])
    gateway.state.checkpoint()
    gateway.send("s/old", *payloads[100:])
    gateway.send("s/new", *payloads[100:])
    return {name: gateway.estimate(name) for name in gateway.assets}


def test_an_unnamed_signal_carries_on_as_the_named_one_that_reads_like_it(tmp_path):
    with Gateway(tmp_path, PUMP) as gateway:
        before = send_half_before_a_checkpoint(gateway)
        gateway.reload(with_signals(tmp_path, "temp", "vib"))
        for name, asset in gateway.assets.items():
            assert (asset.estimate().age, asset.estimate().samples) == (AGES[-1], before[name].samples)
            assert asset.fleet.cells[asset.slot]["seen"].tolist() == [0, 1]


def test_another_signal_starts_afresh_at_the_same_age_and_the_old_one_is_not_forgotten(tmp_path):
    with Gateway(tmp_path, with_signals(tmp_path, "vib")) as gateway:
        before = send_half_before_a_checkpoint(gateway, "vib")
        gateway.reload(with_signals(tmp_path, "temp"))
        for name in before:
            estimate = gateway.estimate(name)
            assert (estimate.age, estimate.samples, estimate.value) == (AGES[-1], before[name].samples, None)
        gateway.state.checkpoint()
    with Gateway(tmp_path, with_signals(tmp_path, "vib")) as gateway:
        assert {name: gateway.estimate(name) for name in before} == before


def counter(unit, scale=1):
    return PUMP | {"time_unit": unit, "payload": {"age": {"path": "age", "scale": scale}}}


@pytest.mark.parametrize(
    ("payload", "old", "new", "refusal"),
    [
        (counted, counter("hours"), counter("days", 1 / 24), "'hours', not 'days'"),
        (counted, counter("hours"), counter("cycles"), "'hours', not 'cycles'"),
        (counted, counter(None), counter("days", 1 / 24), "scaled by 1, not by 0.04"),
        (stamped, PUMP, PUMP | {"time_unit": "cycles"}, "hours, not 'cycles'"),
        (counted, counter("hours"), counter("h", 1 / 60), None),  # the device now counts minutes
        (counted, counter(None), counter("cycles"), None),
    ],
)
def test_a_unit_that_would_misread_the_ages_is_refused(tmp_path, payload, old, new, refusal):
    old, new = ({key: value for key, value in each.items() if value} for each in (old, new))
    with Gateway(tmp_path, old) as gateway:
        gateway.send("s/p", *map(payload, AGES[:10]))
        if refusal:
            with pytest.raises(InputError, match=refusal):
                gateway.reload(new)
            gateway.reload(new | {"topic": "t/{asset}"})
            assert gateway.send("t/p", payload(500)) == ["other_unit"]
            gateway.reload(old)
            gateway.execute("retire", "p")
        gateway.reload(new)


def test_a_renamed_topic_reads_the_journal_once_however_many_assets_come_back(tmp_path, monkeypatch):
    names, reads, journal = [f"p{number}" for number in range(30)], [], Store.journal
    with Gateway(tmp_path, PUMP) as gateway:
        for name in names:
            gateway.send(f"s/{name}", *map(counted, AGES[:5]))
        entries = gateway.state.store.seq
        gateway.reload({"topic": "t/{asset}"})
        monkeypatch.setattr(
            Store, "journal", lambda *args: (reads.append(each) or each for each in journal(*args))
        )
        for name in names:
            gateway.send(f"t/{name}", counted(AGES[5]))
        assert {gateway.estimate(name).samples for name in names} == {6}
    assert len(reads) < entries + len(names)


@pytest.mark.parametrize("action", ["retire", "moved", "replace"])
def test_a_retained_reading_brings_nothing_back(tmp_path, action):
    with Gateway(tmp_path, PUMP) as gateway:
        gateway.send("s/p", *map(counted, AGES[:10]))
        gateway.execute(action, "p")
    with Gateway(tmp_path, PUMP) as gateway:
        assert gateway.send("s/p", counted(AGES[9]), counted(0), retain=True) == ["retained"] * 2
        assert not any(asset.estimate().samples for asset in gateway.assets.values())


@on_mosquitto
def test_the_command_says_whether_the_reload_worked(daemon, peer, capsys, tmp_path):
    def reload(code, config=daemon.config):
        assert main(["reload", str(config)]) == code
        return "".join(capsys.readouterr())

    assert "no daemon is running" in reload(1)
    daemon.configure(streams=[STREAM | {"time_unit": "hours"}])
    daemon.start()
    peer.send("sensors/pump", *wearing(20))
    peer.estimate("pump", samples=20)
    daemon.configure(streams=[STREAM | {"critical_level": 0.5, "direction": "up"}])
    assert reload(0) == "Reloaded.\n"
    peer.estimate("pump", samples=20, status="critical")
    for keys, problem in [
        ({"streams": [STREAM | {"time_unit": "days"}]}, "'hours', not 'days'"),
        ({"streams": [{"topic": "s/{asset}", "prior": "none.json"}]}, "none.json"),
        ({"streams": [STREAM], "gateway": "other"}, "takes a restart"),
    ]:
        daemon.configure(**keys)
        assert problem in reload(2)
    (tmp_path / "copy.yaml").write_text(daemon.config.read_text())
    assert "the daemon runs on" in reload(2, tmp_path / "copy.yaml")
    peer.send("sensors/pump", *wearing(30)[20:])
    peer.estimate("pump", samples=30, status="critical")
    assert [event["detail"] for event in peer.all("events")] == ["critical"]


@on_mosquitto
def test_a_full_table_of_assets_is_trouble_until_the_silent_ones_are_retired(daemon, peer, capsys):
    def command(*arguments, code=0):
        assert main([arguments[0], str(daemon.config), *arguments[1:]]) == code
        return "".join(capsys.readouterr())

    daemon.configure(max_assets=600, streams=[STREAM | {"stale_after": 0.1}])
    daemon.start()
    peer.send_each([(f"sensors/boot-{number}", {"age": 0, "value": 1}) for number in range(600)])
    peer.estimate("boot-599", status="stale")
    assert "max_assets" in command("status", "--check", code=3).splitlines()[0]
    assert "give a unit" in command("replace", "--retire", "--silent-for", "30", code=2)
    assert "None is that silent" in command("replace", "--retire", "--silent-for", "30d")
    assert "Retired 600." in command("replace", "--retire", "--silent-for", "0.1 s")
    assert json.loads(command("status", "--json"))["trouble"] is None
    daemon.configure(streams=[STREAM | {"stale_after": 0.1, "retire_after": 0.2}])
    command("reload")
    peer.send("sensors/pump", *wearing(3))
    wait_for(
        lambda: (
            [event["event"] for event in peer.all("events") if event["asset"] == "pump"][-1:] == ["retired"]
        )
    )
    wait_for(lambda: peer.seen["assets/pump"][-1] == peer.seen["assets/boot-0"][-1] == b"")


def test_a_reload_feeds_the_watchdog_with_each_asset_so_that_a_large_fleet_is_no_stall(tmp_path, monkeypatch):
    with Gateway(tmp_path, PUMP) as gateway:
        for name in "abc":
            gateway.send(f"s/{name}", counted(1))
        feeds = []
        monkeypatch.setattr(watchdog, "feed", lambda: feeds.append(1))
        gateway.state.check_fit(*gateway.configure([PUMP]))
        assert len(feeds) == 3
        gateway.reload(PUMP)
        assert len(feeds) >= 6
