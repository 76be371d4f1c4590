"""Work that is known only by its day, or recorded by two people, or corrected after a lost answer."""

import json
import time
from datetime import UTC, datetime

import msgspec
import pytest

from edge.common.errors import InputError
from edge.outputs.web.log_view import cut, log_of
from edge.state.work.command_log import ConflictError, seen_now
from edge.state.work.commands import Command, carry_out, take_message
from tests.support.intake import Gateway

STREAM = {"topic": "s/{asset}", "expected_life": "100 days", "direction": "up", "warning_level": 4.5}
DAY = datetime(2024, 3, 1, tzinfo=UTC).timestamp()


def send(gateway, hours, swapped_at=14.5, counted=False):
    """Readings at these hours from the start of the day on which a worn part was swapped."""
    for hour in hours:
        level = (6 + hour / 400 if hour < swapped_at else 2) + 0.01 * (hour * 7 % 5)
        counter = {"age": hour + 2000} if counted else {}
        gateway.send("s/pump", {"time": DAY + 3600 * hour, "value": level} | counter)


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path, STREAM | {"failure_date": True}) as gateway:
        yield gateway


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(
    ("hours", "swapped_at"),
    [
        *[(range(8 - 24 * 60, 9 + 24 * days, 24), 14.5) for days in (0, 1, 2, 10, 40)],
        *[(range(8 - 24 * 60, 9 + 24 * days, 24), 6.5) for days in (0, 3)],
        *[([*range(-1440, -48, 24), *range(-48, last)], 14.5) for last in (14, 16, 20, 60)],
    ],
)
def test_a_day_is_cut_at_the_drop(gateway, hours, swapped_at, counted):
    send(gateway, hours, swapped_at, counted)
    new = sum(hour > swapped_at for hour in hours)
    assert cut(gateway.assets["pump"], "2024-03-01", gateway.state)["readings_since"] == new
    gateway.execute("replace", "pump", at="2024-03-01")
    assert (gateway.estimate("pump").samples, gateway.assets["pump"].estimate().status) == (new, "ok")
    (line,) = (line for line in log_of("pump", gateway.state) if line.kind == "replacement")
    assert f"{line.time:%F}" == "2024-03-01"


@pytest.mark.parametrize(("at", "hour"), [("2024-03-01", 12), ("2024-03-01 -08:00", 20)])
def test_work_with_no_time_is_logged_at_noon(gateway, at, hour):
    send(gateway, range(-240, 240, 24), swapped_at=1000)
    gateway.execute("service", "pump", at=at)
    assert [line.time.timestamp() for line in log_of("pump", gateway.state) if line.undo] == [
        DAY + 3600 * hour
    ]


@pytest.mark.parametrize("at", ["1,880", "1 880", "1'880", "1,880.0 hours"])
def test_an_age_may_have_its_thousands_marked(gateway, at):
    send(gateway, range(-240, 0, 24), counted=True)
    gateway.execute("note", "pump", at=at, note="noisy")
    assert [line.age for line in log_of("pump", gateway.state) if line.undo] == [1880]


@pytest.mark.parametrize("action", ["replace", "retire"])
@pytest.mark.parametrize("since", [[0], [-5, -3, -1]])
def test_the_same_replacement_is_not_archived_twice(gateway, since, action):
    now = (time.time() - DAY) / 3600
    send(gateway, [now + hour for hour in range(-240, 0, 24)])
    gateway.execute("replace", "pump", id="first")
    send(gateway, [now + hour for hour in since])
    with pytest.raises(ConflictError, match="already recorded"):
        carry_out(Command(action, "pump", "failed", id="second"), gateway.state)
    assert len(gateway.state.store.life_ids()) == 1


def test_a_part_that_failed_at_once_is_recorded_by_its_age(gateway):
    now = (time.time() - DAY) / 3600
    send(gateway, [now + hour for hour in range(-240, 0, 24)])
    gateway.execute("replace", "pump")
    send(gateway, [now + hour for hour in (-5, -3, -1)])
    gateway.execute("replace", "pump", at=4.0)
    assert gateway.events("pump", "replaced") == ["failed", "failed"]


def test_two_people_who_give_the_same_day_archive_one_life(gateway):
    send(gateway, [*range(-1440, -48, 24), *range(-48, 60)], swapped_at=18.5)
    gateway.execute("replace", "pump", at="2024-03-01")
    with pytest.raises(ConflictError, match="already recorded"):
        gateway.execute("replace", "pump", at="2024-03-01")


def test_a_command_says_what_has_changed_since_its_sender_looked(gateway):
    send(gateway, range(-1440, -240, 24))
    seen = seen_now("pump", gateway.state)
    gateway.execute("note", "pump", note="bears on nothing")
    gateway.execute("service", "pump", seen=seen)
    with pytest.raises(ConflictError, match="a service was recorded"):
        gateway.execute("service", "pump", seen=seen)
    gateway.execute("service", "pump")
    seen = seen_now("pump", gateway.state)
    gateway.execute("undo", "pump", of="service", seen=seen)
    with pytest.raises(ConflictError, match=r"service \d+ of .* was undone"):
        gateway.execute("undo", "pump", of="service", seen=seen)
    seen = seen_now("pump", gateway.state)
    gateway.send("s/pump", *({"time": DAY + 3600 * hour, "value": 9 + hour / 50} for hour in range(20)))
    with pytest.raises(ConflictError, match="status has become failed"):
        gateway.execute("acknowledge", "pump", seen=seen)


def test_two_who_undo_the_same_line_leave_the_one_before(gateway):
    for start in (-480, -240):
        send(gateway, range(start, start + 240, 24))
        gateway.execute("replace", "pump")
    (undo,) = (msgspec.convert(line.undo, Command) for line in log_of("pump", gateway.state) if line.undo)
    carry_out(undo, gateway.state)
    gateway.commit()
    with pytest.raises(InputError, match="undone already"):
        carry_out(undo, gateway.state)
    assert len(gateway.state.store.life_ids()) == 1


def test_a_correction_under_the_same_id_is_refused_once_and_never_dropped_in_silence(gateway):
    send(gateway, range(-240, 0, 24))
    order = {"id": "WO-1", "action": "replace", "asset": "pump"}
    for outcome in ("failed", "failed", "preventive", "preventive", "failed"):
        payload = json.dumps(order | {"outcome": outcome}).encode()
        take_message(payload, lambda command: carry_out(command, gateway.state), gateway.state)
        gateway.commit()
    assert gateway.events("pump", "replaced") == ["failed"]
    events = [json.loads(event.body) for event in gateway.state.store.events(after=0)]
    (refusal,) = (event for event in events if event["event"] == "command_refused")
    assert "the correction is not recorded" in refusal["detail"]
