import json
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

import rulmon
from priors.simulate.power_modules import THRESHOLD, simulate_module
from rulmon.cli import main
from tests.support.priors import engine, engine_fit, module_prior, until

MODULES = [simulate_module(seed, every=500) for seed in range(5)]
CONTRACT = {
    "schema",
    "asset",
    "age",
    "samples",
    "time_unit",
    "rul",
    "rul_low",
    "rul_high",
    "confidence",
    "mode",
    "onset_age",
    "status",
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [f"{m.name},{age},{value}" for m in MODULES for age, value in zip(m.ages, m.voltage, strict=True)]
    Path("history.csv").write_text("\n".join(["asset,age,value", *rows]))
    rulmon.save_prior(module_prior(), "prior.json")

    def call(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return call


def test_fit_says_what_it_learned_and_writes_what_the_api_would(command):
    code, out, err = command(f"fit history.csv --threshold {THRESHOLD} --time-unit cycles -o new.json")
    assert (code, "cross-validating" in err) == (0, True)
    assert "5 units: 5 failed" in out
    assert "to the threshold, 1.89" in out
    arrays = {module.name: (module.ages, module.voltage) for module in MODULES}
    for history in ("history.csv", arrays):
        assert rulmon.fit(history, threshold=THRESHOLD, time_unit="cycles") == rulmon.load_prior("new.json")


def test_replay_prints_the_contracts_estimate_for_every_reading_or_the_last(command):
    every = [
        json.loads(line) for line in command("replay history.csv --prior prior.json --json")[1].splitlines()
    ]
    last = [
        json.loads(line)
        for line in command("replay history.csv --prior prior.json --json --last")[1].splitlines()
    ]
    assert len(every) == sum(len(module.ages) for module in MODULES)
    assert last == list({estimate["asset"]: estimate for estimate in every}.values())
    assert set(last[0]) >= CONTRACT
    assert (last[0]["status"], last[0]["mode"], every[0]["mode"]) == ("failed", "least_squares", "bayesian")


def test_replay_shows_a_name_without_letting_it_steer_the_terminal(command):
    Path("odd.csv").write_text("asset,age,value\na\x1b[2Jb,100,1.8\n")
    code, out, _ = command("replay odd.csv --prior prior.json --window 1000")
    assert (code, "\x1b" in out, "0 % to fail within 1000" in out) == (0, False, True)


@pytest.mark.parametrize(
    ("table", "flags", "unit"),
    [
        ("asset,time,value\na,2026-01-01,2\na,2026-01-03,2", "--expected-life 900", " (hours)"),
        ("asset,age,value,time_unit\na,0,2,days\na,48,2,days", "--expected-life 900", " (days)"),
        ("asset,age,value\na,0,2\na,48,2", "--expected-life 900cycles", " (cycles)"),
        ("asset,age,value\na,0,2\na,48,2", "--expected-life 900", ""),
    ],
)
def test_replay_heads_its_table_with_the_unit_of_the_ages_if_that_is_known(command, table, flags, unit):
    Path("two.csv").write_text(table)
    header, row = command(f"replay two.csv --threshold 7 --last {flags}")[1].splitlines()
    assert " ".join(header.split()).startswith(f"asset age{unit} remaining{unit} 90 % interval")
    assert row[: header.index(f"age{unit}") + len(f"age{unit}")].endswith(" 48")


def test_replay_says_that_a_consumable_runs_out(command):
    Path("tank.csv").write_text("asset,age,value\n" + "".join(f"a,{age},{100 - age}\n" for age in range(80)))
    out = command("replay tank.csv --threshold 10 --direction down --consumable --window 50 --last")[1]
    assert "% to run out within 50" in out


def test_replay_goes_on_without_one_of_many_signals(command):
    rulmon.save_prior(engine_fit().prior, "engine.json")
    series = engine(100)
    np.savetxt(
        "e.csv",
        np.column_stack([series.ages, series.values[:, [0, 2, 5]]])[:-30],
        delimiter=",",
        header="age,a,c,load",
        comments="",
    )
    code, out, err = command("replay e.csv --prior engine.json --last --json")
    assert (code, json.loads(out)["flags"], "b" in err) == (0, ["missing_signal"], True)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda text: text[:100], "not a usable prior"),
        (lambda text: "[]", "not a usable prior"),
        (lambda text: text.replace('"format": 2', '"format": 4, "new": 0'), "upgrade rulmon"),
        (lambda text: text.replace('"life": ', '"life": -'), "life"),
        (lambda text: json.dumps(json.loads(text) | {"signals": ["a", "b"]}), "needs its model"),
    ],
)
def test_a_bad_prior_is_refused_in_a_line(command, change, complaint):
    Path("prior.json").write_text(change(Path("prior.json").read_text()))
    code, out, err = command("replay history.csv --prior prior.json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("rulmon: prior.json: ")
    assert complaint in err


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("fit history.csv --threshold 1.89 -o history.csv", "the history itself"),
        ("fit history.csv --threshold 1.89 --direction down -o prior.json", "history.csv: units start near"),
        ("fit absent.csv --run-to-failure -o prior.json", "absent.csv"),
        ("replay history.csv --prior absent.json", "absent.json"),
        ("replay history.csv --prior prior.json --confidence 90", "confidence"),
    ],
)
def test_bad_input_exits_with_2_and_touches_no_file(command, line, complaint):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, err = command(line)
    assert (code, err.count("\n"), complaint in err) == (2, 1, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_monitor_takes_readings_one_by_one_or_together():
    ages, values = until(simulate_module(1000), 0.9)
    singly, together = (
        rulmon.Monitor(module_prior(), window=5000),
        rulmon.Monitor(module_prior(), window=5000),
    )
    together.update_many("m", ages, values)
    estimates = [singly.update("m", age, value) for age, value in zip(ages, values, strict=True)]
    assert estimates[-1] == together.estimate("m") == singly.update("m", 5, {"value": 1.8})
    assert (singly.assets, singly.refused, estimates[-1].mode) == (["m"], {"late": 1}, "least_squares")
    with pytest.raises(KeyError):
        singly.estimate("other")


def test_the_prior_of_format_1_still_opens_and_gives_its_estimate():
    fixtures = Path(__file__).parents[3] / "fixtures"
    monitor = rulmon.Monitor(rulmon.load_prior(fixtures / "prior-1.json"))
    module = simulate_module(1000)
    monitor.update_many("m", *until(module, 0.9))
    assert monitor.estimate("m").rul == pytest.approx(0.1 * module.life, rel=0.3)
    assert msgspec.to_builtins(monitor.estimate("m"))["time_unit"] == "cycles"


@pytest.mark.parametrize("line", ["--help", "replay --help", "status --help"])
def test_starting_a_command_imports_neither_numba_nor_scipy(line):
    command = [sys.executable, "-X", "importtime", "-m", "rulmon", *line.split()]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "rulmon.cli" in imported
    assert not {"numba", "scipy", "ruptures"} & set(imported)
