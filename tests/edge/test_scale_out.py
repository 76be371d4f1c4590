"""Shards, a list of brokers, and moving assets between daemons."""

import json
import shutil
from collections import Counter

import pytest

from edge.config.broker import Broker
from edge.config.shard import shard_of
from edge.state.work.commands import Command, carry_out
from rulmon.cli import main
from rulmon.cli.demo.local_broker import free_port
from tests.support.brokers import mosquitto, on_mosquitto
from tests.support.daemon import STREAM, DaemonProcess
from tests.support.intake import Gateway
from tests.support.peer import Peer
from tests.support.readings import expected, wearing
from tests.support.waiting import wait_for


def test_shards_are_even_and_a_further_one_only_takes_from_the_others():
    names = [f"m{index}" for index in range(4000)]
    assert all(900 < count < 1100 for count in Counter(shard_of(name, 4) for name in names).values())
    assert all(shard_of(name, 5) in (shard_of(name, 4), 5) for name in names)
    # What stored state relies on. From: for n in 1 2 3 4; do printf $n/pump7 | sha256sum; done
    assert [shard_of(name, 4) for name in ("pump7", "m0", "Lüfter")] == [2, 2, 3]


def test_a_shard_also_holds_for_names_in_the_payload(tmp_path):
    stream = STREAM | {"topic": "plant", "payload": {"match": {"id": "{asset}"}, "value": "v", "age": "a"}}
    names = [f"m{index}" for index in range(12)]
    with Gateway(tmp_path, text=f"shard: 2/3\nstreams: [{json.dumps(stream)}]") as gateway:
        gateway.send("plant", [{"id": name, "v": 1, "a": 1} for name in names])
        assert list(gateway.assets) == [name for name in names if shard_of(name, 3) == 2] != []


def test_each_node_may_have_its_own_port():
    broker = Broker(hosts=["a", "b:1884", "[::1]", "[::1]:1885"], tls=True)
    assert broker.addresses == [("a", 8883), ("b", 1884), ("::1", 8883), ("::1", 1885)]


def test_the_daemon_goes_on_to_the_next_broker_and_doctor_tries_them_all(tmp_path, capsys):
    ports, life = [free_port() for _ in range(3)], wearing(20)
    broker = {"hosts": [f"127.0.0.1:{port}" for port in ports]}
    with mosquitto(ports[2]), DaemonProcess(tmp_path, None, broker=broker) as daemon:
        with mosquitto(ports[1]), Peer(ports[1]) as peer:
            daemon.start()
            peer.send("sensors/pump", *life[:10])
            peer.estimate("pump", samples=10)
        daemon.logged("subscribed to", times=2)
        with Peer(ports[2]) as peer:
            peer.send("sensors/pump", *life[10:])
            peer.estimate("pump", **expected("pump", life))
        assert main(["doctor", str(daemon.config), "--listen", "0"]) == 1
    verdicts = [line.split()[0] for line in capsys.readouterr().out.splitlines() if "127.0.0.1:" in line]
    assert verdicts == ["FAIL", "FAIL", "ok"]


@on_mosquitto
def test_one_daemon_becomes_two_with_no_reading_lost_or_counted_twice(daemon, peer, port, tmp_path, capsys):
    lives = {f"m{index}": wearing(150, index) for index in range(6)}
    moved = [name for name in lives if shard_of(name, 2) == 2]
    assert 0 < len(moved) < len(lives)

    def send(start, end):
        peer.send_each([(f"sensors/{n}", life[i]) for i in range(start, end) for n, life in lives.items()])

    (tmp_path / "new").mkdir()
    with DaemonProcess(tmp_path / "new", port, gateway="new", shard="2/2") as new, Peer(port, "new") as other:
        daemon.start()
        send(0, 60)
        new.start()
        send(60, 65)
        other.health(assets=len(moved), taken=5 * len(moved), other_shards=5 * (len(lives) - len(moved)))
        new.stop()
        send(65, 120)  # which the old daemon takes, and the broker also keeps for the new one
        peer.health(taken=120 * len(lives), backlog=0)
        assert main(["adopt", str(new.config), str(daemon.state)]) == 1
        assert "Stop it first" in capsys.readouterr().err
        daemon.kill()
        send(120, 130)
        assert main(["adopt", str(new.config), str(daemon.state)]) == 0
        assert f"Adopted {len(moved)}:" in capsys.readouterr().out
        assert (new.state / "before-adopt-1.db").exists()
        daemon.configure(shard="1/2")
        daemon.start()
        new.start()
        send(130, 150)
        for name, life in lives.items():
            (other if name in moved else peer).estimate(name, **expected(name, life))
        wait_for(lambda: all(peer.seen[f"assets/{name}"][-1] == b"" for name in moved))
        assert other.all("events") == []


@pytest.fixture
def pair(tmp_path, capsys, monkeypatch):
    """Two gateways' folders, and a function that has the second adopt from the first."""
    old, new = tmp_path / "old", tmp_path / "new"
    monkeypatch.setenv("RULMON_KERNELS", "")  # so that what a command sets is put back
    old.mkdir()
    new.mkdir()

    def adopt(*names, source=old / "state", code=0):
        assert main(["adopt", str(new / "rulmon.yaml"), str(source), *names]) == code
        return "".join(capsys.readouterr())

    return old, new, adopt


def test_an_asset_takes_its_archive_and_its_arrival_clock_along(pair):
    old, new, adopt = pair
    with Gateway(old, STREAM) as gateway:
        gateway.send("sensors/pump", *wearing(30))
        gateway.send("sensors/fan", *wearing(30))
        carry_out(Command("replace", "pump", "failed"), gateway.state)
        gateway.send("sensors/pump", *wearing(5))
        gateway.send("sensors/bare", 1.0, 1.001)
        gateway.state.store.notes.put("clock", (3600.0 * 70, 0.0))
        gateway.commit()
    (new / "rulmon.yaml").write_text((old / "rulmon.yaml").read_text())
    assert "no asset 'mill'" in adopt("pump", "mill", code=2)
    assert adopt("pump", "bare") == "Adopted 2: pump, bare.\n"
    assert "at least as long: pump." in adopt("pump")
    with Gateway(new, STREAM) as gateway:
        assert sorted(gateway.assets) == ["bare", "pump"]
        assert gateway.assets["pump"].estimate().samples == 5
        # Its first reading was at hour 66 of the old clock, which stood at 70 when ours stood at 0.
        assert float(gateway.send("sensors/bare", 1.002)[0].split()[1]) == pytest.approx(5, abs=0.05)
        carry_out(Command("undo", "pump"), gateway.state)
        assert gateway.assets["pump"].estimate().samples >= 30


def test_an_undo_and_a_work_order_go_with_the_asset_there_and_back(pair):
    old, new, adopt = pair
    order, life = Command("replace", "pump", "failed", "WO-1"), wearing(60)
    with Gateway(old, STREAM) as gateway:
        gateway.send("sensors/pump", *life[:30])
        carry_out(order, gateway.state)
        gateway.send("sensors/pump", *life[30:32])
    (new / "rulmon.yaml").write_text((old / "rulmon.yaml").read_text())
    adopt()
    with Gateway(new, STREAM) as gateway:
        assert not carry_out(order, gateway.state)
        carry_out(Command("undo", "pump"), gateway.state)
        gateway.send("sensors/pump", *life[32:])
    assert "Not adopted" in adopt()
    assert main(["adopt", str(old / "rulmon.yaml"), str(new / "state")]) == 0
    with Gateway(old, STREAM) as gateway:
        assert gateway.assets["pump"].estimate().samples == 60
        assert gateway.state.store.life_ids() == []


def test_a_device_may_be_pointed_at_another_daemons_topic_and_back(pair):
    old, new, adopt = pair
    life, elsewhere = wearing(60), STREAM | {"topic": "hall2/{asset}"}
    with Gateway(old, STREAM) as gateway:
        gateway.send("sensors/pump", *life[:20])
        gateway.send("sensors/fan", *life[:20])
    with Gateway(new, elsewhere):
        pass
    assert "own state" in adopt(source=new / "state", code=2)
    adopt("pump")
    assert main(["replace", str(old / "rulmon.yaml"), "pump", "--moved"]) == 0
    with Gateway(new, elsewhere) as gateway, Gateway(old, STREAM) as giver:
        assert (list(gateway.assets), list(giver.assets)) == (["pump"], ["fan"])
        gateway.send("hall2/pump", *life[20:40])
    assert main(["adopt", str(old / "rulmon.yaml"), str(new / "state"), "pump"]) == 0
    with Gateway(old, STREAM) as gateway:
        gateway.send("sensors/pump", *life[40:50])
        carry_out(Command("moved", "pump"), gateway.state)
        gateway.commit()
    with Gateway(old, STREAM) as gateway:  # where it turns up again after all
        gateway.send("sensors/pump", *life[50:])
        assert gateway.assets["pump"].estimate().rul == expected("pump", life)["rul"]


def test_an_asset_retired_while_it_was_away_does_not_come_back_to_life(pair):
    old, new, adopt = pair
    with Gateway(old, STREAM) as gateway:
        gateway.send("sensors/pump", *wearing(20))
    (new / "rulmon.yaml").write_text((old / "rulmon.yaml").read_text())
    adopt()
    assert main(["replace", str(new / "rulmon.yaml"), "pump", "--retire"]) == 0
    assert main(["adopt", str(old / "rulmon.yaml"), str(new / "state")]) == 0
    with Gateway(old, STREAM) as gateway:
        assert (gateway.assets, len(gateway.state.store.life_ids("pump"))) == ({}, 1)


def test_max_assets_counts_those_that_are_watched(pair):
    old, new, adopt = pair
    with Gateway(old, STREAM) as gateway:
        for name in ("pump", "fan"):
            gateway.send(f"sensors/{name}", *wearing(3))
    one_only = f"max_assets: 1\nstreams: [{json.dumps(STREAM)}]"
    with Gateway(new, text=one_only):
        pass
    assert "max_assets: that would make 2" in adopt(code=2)
    with Gateway(old, text=one_only.replace("sensors", "others")) as gateway:
        assert gateway.send("others/mill", {"age": 1, "value": 1}) == ["mill 1 1"]


def test_a_dead_gateways_snapshot_is_enough_and_anything_else_is_refused(pair, tmp_path):
    old, new, adopt = pair
    with Gateway(old, STREAM) as gateway:
        gateway.send("sensors/pump", *wearing(30))
        wanted = gateway.assets["pump"].estimate()
        gateway.committer.snapshot(float("inf"))
    backup = shutil.copy(old / "state" / "snapshot.db", tmp_path / "backup.db")
    with Gateway(new, STREAM | {"topic": "others/{asset}"}):
        pass
    assert "no asset on the streams" in adopt(source=backup, code=2)
    (new / "rulmon.yaml").write_text((old / "rulmon.yaml").read_text())
    assert "no such file" in adopt(source=tmp_path, code=2)
    assert "not a rulmon state file" in adopt(source=old / "rulmon.yaml", code=2)
    adopt(source=backup)
    assert backup.read_bytes() == (old / "state" / "snapshot.db").read_bytes()
    with Gateway(new, STREAM) as gateway:
        assert gateway.assets["pump"].estimate() == wanted
