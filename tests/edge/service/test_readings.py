"""Whatever devices send, through real brokers."""

import math

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.brokers import on_both_brokers, on_mosquitto
from tests.support.daemon import STREAM
from tests.support.peer import Peer
from tests.support.readings import expected, wearing

NOT_NUMBERS = [
    "nan",
    "NaN",
    "inf",
    "1e999",
    "None",
    "unavailable",
    "true",
    "",
    b"\xff\xfe",
    '{"value": null}',
]


@on_mosquitto
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_junk_is_counted_acknowledged_and_touches_nothing(daemon, peer, port, protocol):
    daemon.configure(broker={"port": port, "protocol": protocol})
    daemon.start()
    life = wearing(20)
    peer.send("sensors/pump", *life[:10])
    peer.send("sensors/pump", *NOT_NUMBERS * 30)  # far more than a 3.1.1 window
    peer.send("sensors/pump", '{"age": 1', {"rpm": 3}, {"age": -1, "value": 1}, "[" * 5000, "1" * 2_000_000)
    peer.send("sensors/" + "x" * 129, life[0])
    peer.send("sensors/", life[0])
    peer.send("sensors/never-good", "offline")
    peer.send("sensors/pump", *life[10:])
    peer.estimate("pump", **expected("pump", life))
    once = dict.fromkeys(["malformed", "no_value", "bad_age", "too_deep", "too_large"], 1)
    peer.health(taken=20, assets=1, refused={"bad_number": 301, "bad_name": 2, **once}, backlog=0)
    assert daemon.log.count("refused a reading") == 7


@on_mosquitto
def test_properties_that_paho_rejects_do_not_stop_the_flow(daemon, peer, port):
    daemon.start()
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("site", "\ufeffsaved by Notepad" + "." * 200)
    with Peer(port, protocol=5) as sender:
        sender.client.publish("sensors/pump", "1.5", 1, properties=properties)
        peer.estimate("pump", samples=1)


@on_both_brokers
def test_a_retained_reading_counts_once_however_often_the_daemon_restarts(daemon, peer, port):
    peer.send("sensors/bare", "1.3", retain=True)
    peer.send("sensors/aged", {"age": 5, "value": 1.3}, retain=True)
    daemon.start()
    peer.health(taken=2)
    for client_id in ["rulmon-gw", "with-a-new-session"]:
        daemon.stop()
        peer.status("offline")
        peer.seen.clear()
        daemon.configure(broker={"port": port, "client_id": client_id})
        daemon.start()
        peer.health(taken=0, refused={"retained": 2})
    peer.send("sensors/bare", "1.3", retain=True)  # live, so it is new
    peer.estimate("bare", samples=2)
    peer.estimate("aged", samples=1)


def test_bad_ages_and_clocks_block_nothing(daemon, peer):
    daemon.start()
    life = wearing(60)
    wild = {"age": 4e9, "value": 1.0}
    peer.send("sensors/pump", *life[:30], life[29], life[27], wild, *life[30:])
    stamps = [1_790_000_000 + 3600 * hour for hour in range(10)]
    stamps[5:5] = ["1970-01-01T00:00:12", "2099-01-01T00:00:00Z"]
    peer.send("sensors/dated", *({"time": stamp, "value": 1.0} for stamp in stamps))
    peer.send("sensors/reset", *life, *wearing(40, seed=1))

    peer.estimate("pump", **expected("pump", life))
    peer.estimate("dated", samples=10, age=9)
    assert "counter_reset" in peer.estimate("reset", age=100)["flags"]
    health = peer.health(backlog=0, duplicates=1, assets=3)
    assert health["refused"].keys() == {"late", "wild_age", "bad_time"}
    assert [(event["asset"], event["event"]) for event in peer.all("events")] == [("reset", "age_reset")]


def test_identical_readings_leave_the_interval_wide(daemon, peer):
    daemon.start()
    peer.send("sensors/pump", *["1.25"] * 1000)
    estimate = peer.estimate("pump", samples=1000)
    assert (estimate["rul_high"] or math.inf) > 2 * estimate["rul_low"]


@on_mosquitto
def test_names_stay_text_and_the_daemon_ignores_its_own_output(daemon, peer):
    names = ["007", "Kühler 1", "x'); DROP TABLE assets;--", "..", "%s{asset}\\n", "$SYS"]
    streams = [STREAM | {"topic": "+/+/+/{asset}"}, STREAM]
    daemon.configure(streams=streams, max_assets=len(names))
    daemon.start()
    peer.send_each([(f"a/b/c/{name}", wearing(1)[0]) for name in [*names, "one too many"]])
    peer.send("sensors/007", wearing(2)[1])
    peer.health(taken=len(names), refused={"too_many_assets": 1, "name_in_use": 1}, backlog=0)
    daemon.stop()
    peer.status("offline")
    peer.seen.clear()
    daemon.start()
    for name in names:
        peer.estimate(name, asset=name, samples=1)
    peer.send("a/b/c/007", wearing(2)[1])
    peer.health(taken=1, refused={}, duplicates=0, backlog=0)
    assert {file.name.partition(".")[0] for file in daemon.state.iterdir()} == {"state", "snapshot"}
