"""Virkler's crack growth data, from `fit` through Mosquitto and the daemon to `mosquitto_sub`."""

import csv
import json
import subprocess
import sys

from tests.support.brokers import mosquitto, mosquitto_program
from tests.support.daemon import DaemonProcess
from tests.support.peer import Peer


def output(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def by_asset(lines):
    return {estimate["asset"]: estimate for estimate in map(json.loads, lines.splitlines())}


def write(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("asset", "age", "value"), *rows])
    return path


def test_retained_estimates_equal_replay(shared_data, tmp_path):
    subscriber, specimens = mosquitto_program("mosquitto_sub"), {}
    for row in csv.DictReader((shared_data / "degradation/virkler_crack.csv").read_text().splitlines()):
        specimens.setdefault(row["unit"], []).append((row["unit"], float(row["time"]), float(row["value"])))
    paths = list(specimens.values())
    history, others = paths[:40], paths[40:]
    assert len(others) == 28
    # Each stops at another stage of life, since failed specimens would all say zero.
    readings = [row for i, path in enumerate(others, 1) for row in path[: len(path) * i // len(others)]]
    readings.sort(key=lambda row: row[1])

    rulmon, prior = (sys.executable, "-m", "rulmon"), tmp_path / "cracks.json"
    table = write(tmp_path / "history.csv", [row for path in history for row in path])
    output(*rulmon, "fit", table, "--threshold", 49.8, "-o", prior)
    table = write(tmp_path / "readings.csv", readings)
    replayed = by_asset(output(*rulmon, "replay", table, "--prior", prior, "--last", "--json"))
    assert len({estimate["rul"] for estimate in replayed.values()}) == len(others)

    streams = [{"topic": "sensors/{asset}", "prior": prior.name}]
    with mosquitto() as port:
        with DaemonProcess(tmp_path, port, streams=streams) as daemon, Peer(port) as peer:
            daemon.start()
            peer.send_each([(f"sensors/{name}", {"age": age, "value": mm}) for name, age, mm in readings])
            peer.health(taken=len(readings), backlog=0)
            daemon.stop()
        flags = f"-h 127.0.0.1 -p {port} -t rul/gw/assets/+ --retained-only -C {len(others)} -W 60"
        assert by_asset(output(subscriber, *flags.split())) == replayed
