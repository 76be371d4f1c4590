"""One asset with several signals, each with its own limit or prior."""

import csv

import numpy as np
import pytest

from edge.common.errors import InputError
from edge.config.schema import load_config
from edge.intake.stream import load_streams
from edge.model.generic import generic_prior
from edge.model.machines import new_fleet
from rulmon import save_prior
from tests.support.priors import engine_fit, module_prior, run
from tests.support.web import Site, rulmon

VIBRATION = {"threshold": 7.1, "direction": "up", "unit": "mm/s", "warning_level": 4.5, "valid": [0, 100]}
TEMPERATURE = {"threshold": 85, "direction": "up", "unit": "°C"}
PUMPS = {"topic": "pumps/{asset}", "expected_life": 1000, "lead_time": 30}
PUMPS["signals"] = {"vibration": VIBRATION, "temperature": TEMPERATURE}
AGES = np.arange(0.0, 820, 2)


def readings(vibration_life=1e5, temperature_life=1e5):
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(AGES)))
    wear = (AGES / [[vibration_life], [temperature_life]]) ** 3 + noise
    return np.column_stack([2 + 5.1 * wear[0], 55 + 30 * wear[1]])


def payloads(rows, ages=AGES):
    return [
        {"age": age, "vibration": vibration, "temperature": temperature}
        for age, (vibration, temperature) in zip(ages.tolist(), rows.tolist(), strict=False)
    ]


@pytest.fixture
def fleet_of(daemon):
    def make(stream=PUMPS):
        daemon.configure(streams=[stream])
        return new_fleet(load_streams(load_config(daemon.config))[0].modes)

    return make


def fed(fleet, rows, size=None):
    slot, size, notices = fleet.add("p"), size or len(rows), []
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        notices += fleet.update([slot] * len(part), AGES[start : start + len(part)], part)
    return [(each.age, each.detail) for each in notices if each.kind == "status"]


@pytest.mark.parametrize(("driver", "lives"), [("vibration", (800, 1e5)), ("temperature", (1e5, 800))])
def test_a_machines_life_is_that_of_the_first_signal_to_fail(fleet_of, driver, lives):
    fleet, rows = fleet_of(), readings(*lives)[:390]
    fed(fleet, rows)
    keys, column = PUMPS["signals"][driver], list(PUMPS["signals"]).index(driver)
    alone = run(generic_prior(keys["threshold"], 1000, "up"), AGES[:390], rows[:, column], lead_time=30)[0]
    found = fleet.estimate(0)
    assert (found.driver, found.unit, found.samples, fleet.taken) == (driver, keys["unit"], 390, 390)
    assert (found.rul, found.act_by, found.value, found.status) == (
        alone.rul,
        alone.act_by,
        alone.value,
        "critical",
    )
    assert found.reason.startswith(f"For {driver}: Start the replacement now")
    assert sorted(signal.status for signal in found.signals.values()) == ["critical", "ok"]


def test_its_status_changes_once_for_both_signals_however_they_are_batched(fleet_of):
    whole = fed(fleet_of(), readings(800, 790))
    assert [status for _, status in whole] == ["warning", "critical", "failed"]
    assert fed(fleet_of(), readings(800, 790), size=1) == whole


def test_one_signals_fault_does_not_hide_the_other(fleet_of):
    fleet, rows = fleet_of(), readings(temperature_life=800)
    rows[100:, 0] = 500  # outside its valid range
    fed(fleet, rows)
    found = fleet.estimate(0)
    assert (found.status, found.driver, found.age) == ("failed", "temperature", AGES[-1])
    assert "missing_signal" in found.flags


def test_signals_keep_their_history_as_others_are_added_and_removed(fleet_of):
    both, rows = fleet_of(), readings(900)
    fed(both, rows)
    one = fleet_of(PUMPS | {"signals": {"vibration": VIBRATION}})
    one.restore("p", both.dump(0), both.layout)
    assert one.estimate(0).rul == both.estimate(0).rul

    unnamed = fleet_of({"topic": "pumps/{asset}", "expected_life": 1000} | VIBRATION)
    fed(unnamed, rows[:, 0])
    for old in (one, unnamed):
        again = fleet_of(PUMPS | {"signals": {"temperature": TEMPERATURE, "vibration": VIBRATION}})
        again.restore("p", old.dump(0), old.layout)
        found = again.estimate(0)
        assert (found.driver, found.signals["temperature"].value) == ("vibration", None)
        assert found.rul == pytest.approx(both.estimate(0).rul, rel=0.2)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"threshold": 7.1}, "under each signal"),
        ({"signals": {"vibration": {"unit": "mm/s"}}}, "needs 'threshold', 'prior' or"),
        ({"signals": {"vibration": {"threshold": "high"}}}, "not a limit"),
        ({"signals": {"vibration": {"threshold": {"p7": 3}}}}, r'add "\*"'),
        ({"signals": {"vibration": VIBRATION | {"warning_level": 9}}}, "signal 'vibration': wear must reach"),
        ({"signals": {"time": TEMPERATURE}}, "how a reading is dated"),
        ({"signals": {"a": {"prior": "many.json"}}}, "fitted on that one signal"),
        (
            {
                "signals": {
                    "a": VIBRATION | {"expected_life": "3 y"},
                    "b": VIBRATION | {"expected_life": "9 km"},
                }
            },
            "one unit",
        ),
    ],
)
def test_a_config_that_makes_no_machine_is_refused(daemon, fleet_of, keys, complaint):
    save_prior(engine_fit().prior, daemon.config.with_name("many.json"))
    with pytest.raises(InputError, match=complaint):
        fleet_of(PUMPS | keys)


def test_a_machine_is_one_asset_through_a_crash_a_replacement_and_an_export(daemon, peer, fleet_of):
    engine, rows = fleet_of(), readings(temperature_life=850)
    fed(engine, rows)
    site = Site(daemon)
    daemon.start()
    peer.send("pumps/p", *payloads(rows)[:200])
    peer.estimate("p", samples=200)
    daemon.kill()
    daemon.start()
    peer.send("pumps/p", *payloads(rows)[200:])
    peer.estimate("p", samples=len(AGES), rul=engine.estimate(0).rul, driver="temperature", status="critical")
    assert [event["detail"] for event in peer.all("events") if event["event"] == "status"][-2:] == [
        "warning",
        "critical",
    ]
    charts = site.get("/api/asset?name=p")["charts"]
    assert (charts["vibration"]["warning_level"], charts["temperature"]["threshold"]) == (4.5, 85)
    assert 'rulmon_value{asset="p",signal="temperature",unit="°C"} 8' in site.request("/metrics")[1]
    assert site.get("/api/plan?within=100")["spares"] == 1

    rulmon("replace", daemon.config, "p", "--preventive")
    peer.send("pumps/p", *payloads(readings()[:5], AGES + 1000))
    peer.estimate("p", samples=5, status="ok")
    table = list(csv.DictReader(rulmon("export", daemon.config).stdout.splitlines()))
    assert {row["asset"] for row in table} == {"p#1", "p"}
    assert (
        max(float(row["vibration"]) for row in table)
        < 3
        < 50
        < min(float(row["temperature"]) for row in table)
    )
    rulmon("replace", daemon.config, "p", "--undo")
    peer.estimate("p", samples=len(AGES) + 5)


def test_signals_may_come_on_topics_of_their_own_and_have_priors(daemon, peer):
    save_prior(module_prior(), daemon.config.with_name("module.json"))
    signals = {"volts": {"prior": "module.json"}, "temperature": TEMPERATURE}
    daemon.configure(streams=[{"topic": "m/{asset}/{signal}", "expected_life": 500_000, "signals": signals}])
    daemon.start()
    for age in range(0, 1000, 100):
        peer.send_each(
            [("m/a/temperature", {"age": age + 5, "value": 55}), ("m/a/volts", {"age": age, "value": 1.8})]
        )
    found = peer.estimate("a", samples=10, age=905, driver="volts")
    assert (found["value"], found["signals"]["temperature"]["value"]) == (1.8, 55)
    assert not peer.health(taken=20)["refused"]
