import json
import re
import socket
import time
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from edge.mqtt.packets import Message
from edge.process import load_setup
from rulmon.cli import main
from rulmon.cli.demo.local_broker import free_port
from rulmon.cli.doctor.conditions import check_conditions
from rulmon.cli.doctor.standstill import running_hint
from rulmon.cli.doctor.suggestion import suggest
from rulmon.cli.doctor.survey import Survey
from tests.edge.mqtt.test_connection import PASSWORD, certify, password_file
from tests.support.brokers import BROKERS, mosquitto
from tests.support.daemon import STREAM, DaemonProcess
from tests.support.intake import Gateway
from tests.support.peer import Peer
from tests.support.readings import wearing
from tests.support.relay import Relay

FIXTURES = Path(__file__).parents[2] / "fixtures"
SPARKPLUG = json.loads((FIXTURES / "sparkplug" / "messages.json").read_text())["messages"]
BIRTH = "spBv1.0/plant/DBIRTH/gw1/pump7", bytes.fromhex(SPARKPLUG["birth"])
TASMOTA = "tele/pump7/SENSOR", '{"Time":"2026-12-21T10:00:00","ENERGY":{"Power":410,"Current":1.9}}'


@pytest.fixture
def doctor(tmp_path, capsys, cgroup_controllers):
    """Gives the exit code and all that was printed."""

    def doctor(port, *flags, listen=0, **keys):
        config = DaemonProcess(tmp_path, port, **keys).config
        code = main(["doctor", str(config), "--listen", str(listen), *flags])
        return code, "".join(capsys.readouterr())

    return doctor


@pytest.mark.parametrize("broker", BROKERS)
def test_each_topic_is_shown_with_its_reading_or_the_reason_and_a_remedy(doctor, broker, tmp_path):
    sparkplug = {
        "topic": "spBv1.0/plant/DDATA/+/{asset}",
        "payload": {"format": "sparkplug", "value": "temp"},
    }
    gated = {"topic": "gated/{asset}", "running": {"signal": "rpm"}}
    streams = [STREAM, *(STREAM | keys for keys in (sparkplug, {"topic": "quiet/{asset}"}, gated))]
    streams.append(STREAM | {"topic": "tele/{asset}/SENSOR"})
    sent = [
        ("sensors/a", {"age": 1200, "value": 1.83}),
        ("sensors/b", "\x1b[2J"),
        ("hall/fan3/vib", "2.5"),
        ("gated/g", {"value": 1, "RPM": 900}),
        TASMOTA,
    ]
    with BROKERS[broker]() as port, Peer(port) as peer:
        peer.send_each(sent, retain=True)
        if broker == "mosquitto":
            peer.send_each([BIRTH], retain=True)
        code, report = doctor(port, listen=1, streams=streams)
    assert code == 1
    assert "reading  a: value 1.83, at age 1,200" in report
    assert "(bad_number)" in report
    assert "\x1b" not in report
    assert "payload: {value: ENERGY.Current, time: Time}" in report
    assert "try      topic: 'hall/{asset}/vib'" in report
    assert re.search(r"WARN +stream +quiet/\{asset\} had no message", report)
    assert "had no 'rpm'" in report
    assert re.search(r"FAIL +stream +tele/", report)
    assert ("pump7: value 20, at 2026-12-20 20:53:20 UTC" in report) == (broker == "mosquitto")
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("controllers", "is_off"),
    [("cpuset cpu io pids\n", True), ("cpuset cpu io memory pids\n", False), (None, False)],
)
def test_a_kernel_without_the_memory_cgroup_is_warned_of(doctor, cgroup_controllers, controllers, is_off):
    cgroup_controllers.write_text(controllers) if controllers else cgroup_controllers.unlink()
    with mosquitto() as port:
        code, report = doctor(port)
    assert code == 0
    assert bool(re.search(r"WARN +memory .*MemoryMax does nothing.*cgroup_enable=memory", report)) == is_off


def test_the_output_of_another_gateway_is_not_offered_as_readings(doctor):
    with mosquitto() as port, Peer(port) as peer:
        for topic in ("rul/north/health", "rul/north/status", "rul/north/assets/m7", "plant/m7"):
            peer.send(topic, {"assets": 1.5}, retain=True)
        _, report = doctor(port, listen=0.5)
    assert "plant/m7" in report
    assert "rul/north" not in report


def test_a_running_daemon_is_not_disturbed(doctor, tmp_path):
    with mosquitto() as port, Peer(port) as peer:
        keys = {"broker": {"port": port, "client_id": "fixed"}, "web": {"port": free_port()}}
        with DaemonProcess(tmp_path, port, **keys) as daemon:
            daemon.start()
            peer.send("sensors/pump", *wearing(1), retain=True)
            peer.estimate("pump", samples=1)
            code, report = doctor(port, listen=0.5, **keys)
            peer.send("sensors/pump", *wearing(5)[1:])
            peer.health(taken=5, refused={}, duplicates=0)
            assert peer.seen["status"] == [b"online"]
            assert daemon.log.count("connected to") == 1
    assert code == 0
    assert "in use by a running daemon" in report
    assert "rul/gw" not in report.partition("Listening")[2]


def test_logins_and_tls(doctor, tmp_path):
    certify(tmp_path, "ca")
    certify(tmp_path, "broker", "IP:127.0.0.1")
    (tmp_path / "right").write_text(PASSWORD)
    (tmp_path / "wrong").write_text("an old password")
    secure = free_port()
    settings = (
        f"password_file {password_file(tmp_path)}\nlistener {secure} 127.0.0.1\n"
        f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key"
    )
    login = {"username": "rulmon", "password_file": "right"}
    with mosquitto(settings=settings) as plain:
        for broker, code, words in [
            ({"port": plain}, 1, "Add 'username'"),
            ({"port": plain, **login, "password_file": "wrong"}, 1, "refused the login"),
            ({"port": plain, **login, "password_file": "absent"}, 2, "password_file"),
            ({"port": plain, **login, "tls": True}, 1, "Does this port speak TLS"),
            ({"port": secure, **login}, 1, "does it need 'tls: true'"),
            ({"port": secure, **login, "tls": True}, 1, "certificate is not trusted"),
            ({"port": secure, **login, "tls": {"verify": False}}, 0, "certificate is not checked"),
            ({"port": secure, **login, "tls": {"ca_file": "ca.pem"}}, 0, "trusted, and ends in 30 days"),
        ]:
            exit_code, report = doctor(plain, broker=broker)
            assert (exit_code, words in report) == (code, True), report
            assert PASSWORD not in report


@pytest.mark.parametrize(
    ("protocol", "settings", "limits", "code", "words"),
    [
        ("5", "", {}, 0, "No problems, no warnings"),
        ("5", "retain_available false", {}, 0, "keeps no retained messages"),
        ("3.1.1", "retain_available false", {}, 0, "keeps no retained messages"),
        ("5", "max_qos 0", {}, 0, "allows only QoS 0"),
        ("5", "max_packet_size 400", {}, 0, "maximum packet size is 400 bytes: longer"),
        ("5", "max_keepalive 10", {}, 0, "sets the keepalive to 10 s"),
        ("auto", "", {"wills": False}, 0, "takes no will"),
        ("5", "", {"window": 32}, 0, "sends only 32 unacknowledged"),
        ("5", "", {"filters": 8}, 0, "No problems"),
        (
            "5",
            "",
            {"refuse": lambda _: 0x87},
            1,
            "refused a publish to 'rul/gw/assets/rulmon-doctor' (Not auth",
        ),
        ("3.1.1", "", {"refuse": lambda _: "hang up"}, 1, "(it hung up)"),
        ("3.1.1", "acl_file RULES", {}, 0, "did not come back"),
    ],
)
def test_each_limit_of_a_broker_is_reported(doctor, tmp_path, protocol, settings, limits, code, words):
    (tmp_path / "rules").write_text("topic read #\n")
    settings = "allow_anonymous true\n" + settings.replace("RULES", str(tmp_path / "rules"))
    streams = [STREAM | {"topic": f"hall{number}/{{asset}}"} for number in range(10)]
    with mosquitto(settings=settings) as port, Relay(port, **limits) as relay:
        exit_code, report = doctor(port, broker={"port": relay.port, "protocol": protocol}, streams=streams)
        assert (exit_code, words in report) == (code, True), report


def test_troubles_of_the_machine(doctor, tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    with mosquitto() as port, socket.create_server(("127.0.0.1", 0)) as taken:
        code, report = doctor(port, state_dir="file/state", web={"port": taken.getsockname()[1]})
        assert (code, re.findall(r"FAIL +(\w+)", report)) == (1, ["state", "page"])
        (tmp_path / "state").mkdir()
        (tmp_path / "state" / "state.db").write_bytes(bytes(4096))
        assert "goes back to the snapshot" in doctor(port)[1]
        assert doctor(port, streams=[{"topic": "s/{asset}", "prior": "absent.json"}])[0] == 2
        assert doctor(port, "--topic", "a/#/b")[0] == 2
    monkeypatch.setattr(time, "time", lambda: 12.0)
    assert re.findall(r"FAIL +(\w+)", doctor(port)[1]) == ["clock", "broker"]


def first_message(recipe):
    return (FIXTURES / "recipes" / recipe / "input.txt").read_text().splitlines()[0].split(" ", 1)


@pytest.mark.parametrize(
    ("message", "reading"),
    [
        *[(first_message(name), "pump7 0 1.9") for name in ("tasmota", "zigbee2mqtt", "shelly")],
        *[(first_message(name), "pump7 0 2.3") for name in ("the-things-stack", "thin-edge", "telegraf")],
        (first_message("telegraf-json"), "pump7 0 2.3"),
        (first_message("esphome"), "pump7 0 2.31"),
        (first_message("kepware"), "L1.P7 0 2.3"),
        (first_message("opc-ua"), "g1 0 2.3"),
        (("senml/p7", '[{"bt": 1797800000, "n": "vib", "v": 2.3}]'), "p7 0 2.3"),
        (("plc/p7", '{"a.b": {"run_hours": 12, "rms": 2.3}}'), "p7 12 2.3"),
        (BIRTH, "pump7 0 2"),
    ],
    ids=lambda each: each[0][:20],
)
def test_a_suggestion_reads_the_message_that_it_was_made_from(tmp_path, message, reading):
    topic, payload = message
    suggestion = suggest(topic, payload if isinstance(payload, bytes) else payload.encode())
    with Gateway(tmp_path, yaml.safe_load(yaml.safe_dump(suggestion.keys))) as gateway:
        assert gateway.send(topic, payload) == [reading]


def test_hex_is_not_suggested_as_a_decimal_number():
    topic, payload = first_message("ifm")
    assert suggest(topic, payload.encode()) is None


keys = st.sampled_from(["n", "v", "id", "q", "time", "", "a.b", '"', "hours"])
leaves = st.none() | st.integers() | st.floats() | st.text(max_size=4)
documents = st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=8)


@given(
    documents.map(lambda each: json.dumps(each).encode()) | st.binary(), st.sampled_from(["a/b", BIRTH[0]])
)
def test_any_payload_gets_a_suggestion_that_names_the_asset_or_none(payload, topic):
    suggestion = suggest(topic, payload)
    assert suggestion is None or "{asset}" in str(suggestion.keys)


def test_each_signal_is_described_with_its_limits(doctor):
    signals = {
        "vibration": {"threshold": {"pump7": 11, "*": 7.1}, "unit": "mm/s"},
        "flow": {"threshold": "80 %", "expected_life": "6 months"},
        "oil": {"threshold": 10, "direction": "down", "consumable": True},
    }
    stream = {"topic": "p/{asset}", "expected_life": "3 years", "learn": True, "signals": signals}
    with mosquitto() as port:
        code, out = doctor(port, streams=[stream])
    assert code == 0
    assert (
        "vibration: no history, so intervals are wide; it fails at 7.1 mm/s (pump7 at 11 mm/s), after" in out
    )
    assert "it fails at -20 % from its own start, after about 6 months; it learns" in out
    assert "oil: a consumable, so it forecasts from the rate of use; it runs out at 10" in out
    assert re.search(r"hint  alarms .* Add 'lead_time'", out)


def test_levels_given_as_spans_and_a_bare_life_on_timed_readings_are_warned_of(doctor):
    zones = {"topic": "a/{asset}", "threshold": 7.1, "expected_life": 26280, "warning": 4.5, "critical": 7.1}
    with mosquitto() as port, Peer(port) as peer:
        peer.send("sensors/pump", "1.2", retain=True)
        _, out = doctor(port, listen=2, streams=[zones, STREAM | {"expected_life": 3}])
    assert out.count("write 'warning_level: 4.5'") == out.count("write 'critical_level: 7.1'") == 1
    assert "as in '3 years'" in out


@pytest.mark.parametrize(
    ("keys", "messages", "hint"),
    [
        ({}, [{"value": 1.2, "rpm": 1480}], "add 'running: {signal: rpm, above: 100.0}'."),
        ({}, [{"value": 1.2, "motor": {"isRunning": True}}], "add 'running: {signal: motor.isRunning}'."),
        ({}, [{"value": 1.2, "age": 9, "speed": 0}], "'running: {signal: speed}', and 'age: age' under"),
        ({}, [1.3, 0.01], "both at 1.3 and at 0.01"),
        ({}, [1.3, 1.1], None),
        ({}, [0.02, 0.0], None),  # wear that starts from zero
        ({}, [{"value": 1.2, "speed_limit": 3, "runs": 8}], None),
        ({"running": {"signal": "rpm"}}, [{"value": 1.2, "rpm": 1480}], None),
    ],
)
def test_running_is_suggested_for_a_speed_or_a_signal_that_drops_to_nothing(tmp_path, keys, messages, hint):
    config, streams = load_setup(DaemonProcess(tmp_path, 1, streams=[STREAM | keys]).config)
    survey = Survey(config, streams)
    for message in messages:
        survey.take(Message("sensors/pump", json.dumps(message).encode(), 1, False, False))
    found = running_hint(streams[0], survey)
    assert hint in found if hint else found is None


@pytest.mark.parametrize(
    ("keys", "message", "other", "finding"),
    [
        ({}, {"value": 1.2, "rpm": 1480, "rssi": -60}, None, "add 'conditions: [rpm]'"),
        (
            {},
            {"value": 1.2, "air": {"temp": 9}},
            None,
            "conditions: [temp], payload: {values: {temp: air.temp}}",
        ),
        ({}, 1.2, {"speed": 900}, "conditions: {speed: {topic: 'plc/{asset}'}}"),
        ({"conditions": ["rpm"]}, {"value": 1.2}, None, "no 'rpm' came on sensors/{asset}"),
        ({"conditions": ["rpm"]}, {"value": 1.2, "rpm": 3}, None, None),
        ({}, {"value": 1.2, "battery": 90}, None, None),
    ],
)
def test_conditions_are_suggested_and_missed(tmp_path, keys, message, other, finding):
    config, streams = load_setup(DaemonProcess(tmp_path, 1, streams=[STREAM | keys]).config)
    survey = Survey(config, streams)
    survey.take(Message("sensors/pump", json.dumps(message).encode(), 1, False, False))
    survey.take_other(Message("plc/pump", json.dumps(other).encode(), 1, False, False))
    found = " ".join(each.text for each in check_conditions(streams[0], survey))
    assert finding in found if finding else not found
