"""What the page and `rulmon status` say, and that it is no more than is known."""

import time
from datetime import UTC, date, datetime, timedelta

import msgspec
import pytest

from edge.config.stream import StreamConfig
from edge.intake.ageing.failure_dates import DatedEstimate
from edge.model.estimate import Estimate
from edge.model.reasons import level_in_words
from edge.outputs.web import words
from edge.outputs.web.due import Due
from edge.outputs.web.views import detail, summary
from rulmon.cli import main
from rulmon.cli.demo.pumps import STREAMS, Machine
from rulmon.cli.wear_chart import wear_chart
from tests.support.intake import Gateway

PUMPS = f"streams: {msgspec.json.encode(STREAMS[:1]).decode()}"
TODAY = date(2030, 3, 1)


def estimate_of(low, middle, high):
    return Estimate(1, "m7", 1.0, 1, "days", middle, low, high, 0.9, "bayesian", None, "ok", (), None, None)


@pytest.mark.parametrize(
    ("days", "lives", "said"),
    [
        (0, (5, 10, 20), "now"),
        (10, (30, 300, 2000), "11 Mar 2030"),
        (40, (70, 100, 150), "10 Apr 2030"),
        (40, (70, 400, 2000), "Apr 2030"),
        (40, (70, 400, None), "Apr 2030"),
        (200, (250, 300, 350), "Sep 2030"),
        (500, (250, 900, 3000), "2031"),
    ],
)
def test_a_date_to_act_by_is_as_rough_as_the_estimate(days, lives, said):
    assert words.deadline(estimate_of(*lives), Due(days, days, TODAY + timedelta(days)), 1.0) == said


def test_with_no_rate_of_use_there_is_no_date():
    assert words.deadline(estimate_of(70, 100, 150), Due(41.3, None, None), None) == "in 41 days"
    assert words.deadline(estimate_of(70, 100, 150), Due(None, None, None), 1.0) is None


@pytest.mark.parametrize(
    ("lives", "said"), [((9, 12, 17), "13 Mar 2030"), ((60, 100, 200), "Jun 2030"), ((90, 400, 2000), None)]
)
def test_so_is_the_date_of_failure(lives, said):
    low, middle, high = (datetime(2030, 3, 1, tzinfo=UTC) + timedelta(days) for days in lives)
    dates = {"failure_date_low": low, "failure_date": middle, "failure_date_high": high}
    dated = DatedEstimate(**msgspec.structs.asdict(estimate_of(*lives)), **dates)
    assert words.failure_date(dated, UTC) == said


@pytest.mark.parametrize(
    ("value", "limit", "said"),
    [(1.8871, 1.89, "1.887 V"), (1.88996, 1.89, "1.88996 V"), (7.1, 7.1, "7.1 V"), (12_000, 9, "12,000 V")],
)
def test_a_level_is_not_rounded_to_its_limit(value, limit, said):
    assert words.level(value, limit, "V") == level_in_words(value, limit, "V") == said


def test_a_row_says_what_to_do(tmp_path):
    now, machine = time.time(), Machine("p", days_old=300, life=1100)
    with Gateway(tmp_path, text=PUMPS) as gateway:

        def row(*keys):
            whole = summary(gateway.assets["p"], gateway.state.watch)
            return [whole[key] for key in keys]

        gateway.send("pumps/p", *(machine.reading(day, now) for day in range(-300, -5, 14)))
        assert row("flags", "cautions", "task") == [("extrapolated",), [], None]

        gateway.state.watch[gateway.assets["p"]].stale = True
        silence = "the last reading was 6 days ago: check the sensor"  # by its stamp, though it has just come
        assert row("task", "due", "cautions") == ["Check the sensor", "now", [silence]]

        gateway.execute("replace", "p")
        assert row("status", "shown", "task", "due", "gauge") == ["ok", "waiting", None, None, None]


@pytest.mark.parametrize(("days_old", "has_forecast"), [(400, False), (800, True)])
def test_a_terminal_chart_has_dates_and_only_a_near_forecast(tmp_path, days_old, has_forecast):
    now, machine = time.time(), Machine("p", days_old, life=880)
    with Gateway(tmp_path, text=PUMPS) as gateway:
        gateway.send("pumps/p", *(machine.reading(day, now) for day in range(-days_old, 1, 10)))
        asset = detail("p", gateway.state)
    *plot, _, labels, _ = wear_chart(asset["charts"]["vibration"], asset, 60)
    assert ("==" in plot[0]) == has_forecast
    assert max(line.rfind("*") for line in plot) > 11 + 60 // 2
    assert labels.split()[:2] == f"{datetime.fromtimestamp(now) - timedelta(days_old):%b %Y}".split()


def test_ok_is_said_to_mean_little_where_no_alarm_is_set(tmp_path):
    with Gateway(tmp_path, {"topic": "p/{asset}", "threshold": 7.1, "expected_life": 100}) as gateway:
        gateway.send("p/a", {"age": 0, "value": 2})
        asset = detail("a", gateway.state)
    assert asset["why_ok"].startswith("No alarm is set")
    assert asset["facts"].startswith("Age zero, from 1 reading.")


def test_a_part_that_looks_new_is_asked_about_before_its_replacement_is_planned(tmp_path, capsys):
    now, old, new = time.time(), Machine("p", days_old=800, life=800), Machine("p", days_old=12, life=1000)
    with Gateway(tmp_path, text=PUMPS.replace('"lead_time"', '"warning":"2 years","lead_time"')) as gateway:
        gateway.send("pumps/p", *((old if day < -12 else new).reading(day, now) for day in range(-800, 1)))
        asset = detail("p", gateway.state)
    assert (asset["status"], asset["task"]) == ("warning", "Say whether it was replaced")
    assert main(["status", str(config := tmp_path / "rulmon.yaml"), "p"]) == 0
    assert f"`rulmon replace {config} p --at " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("lives", "said"),
    [
        ((0, 12, 120), "about 12 days, likely any time within 4 months"),
        ((0, 12, None), "about 12 days, likely any time"),
    ],
)
def test_a_range_does_not_start_with_a_zero(lives, said):
    assert words.remaining(estimate_of(*lives), calendar=True) == said


@pytest.mark.parametrize(
    ("topic", "name"),
    [
        ("site/pumps/{asset}/vibration", "pumps"),
        ("wireless/{line}/fans/+/{asset}", "fans"),
        ("tele/{asset}/bearings", "bearings"),
        ("sensors/{asset}", None),
        ("iotgateway/{asset}/data", None),
    ],
)
def test_a_stream_is_named_from_its_topic(topic, name):
    assert StreamConfig(topic=topic, threshold=7.1).name_in_topic == name
