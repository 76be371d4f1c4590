"""From a stored event to a person."""

import itertools
import json
import re
import resource
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from edge.outputs.notifications import channel
from edge.outputs.notifications.notifier import MOST_AT_ONCE, Notifier
from tests.support.intake import NO_HISTORY, Gateway
from tests.support.recipients import MailServer, Webhook
from tests.support.waiting import wait_for

WORN_OUT = [{"age": age, "value": 1 + age / 20} for age in range(40)]
NO_DISK = "gw: it cannot write to its disk"


@pytest.fixture
def hook():
    with Webhook() as hook:
        yield hook


class Notifying(Gateway):
    """A second passes at each turn."""

    def __init__(self, folder, *notify):
        stream = NO_HISTORY | {"topic": "s/{asset}", "timezone": "Asia/Kolkata"}
        super().__init__(folder, text=f"streams: [{json.dumps(stream)}]\nnotify: {json.dumps(notify)}")
        self.notifier, self._clock = Notifier(self.state), itertools.count()

    def store(self, status, *assets):
        for asset in assets:
            self.state.events.note("status", asset, 1.0, status)
        self.commit()

    def turn_until(self, is_done):
        wait_for(lambda: self.notifier.turn(next(self._clock)) or is_done(), self.notifier.health)
        self.commit()

    def is_idle(self):
        return not any(each.sending for each in self.notifier._channels)

    def send_all(self):
        self.turn_until(lambda: not any(each["waiting"] for each in self.notifier.health()["notify"]))


def told(hook):
    return [(event["asset"], event["detail"]) for message in hook.messages for event in message["events"]]


def test_a_kill_just_after_the_commit_loses_nothing_and_a_restart_repeats_nothing(tmp_path, hook):
    entry = {"url": hook.url, "min_status": "critical"}
    with Notifying(tmp_path, entry) as gateway:
        gateway.store("critical", "pump")
    with Notifying(tmp_path, entry) as gateway:
        gateway.send_all()
    with Notifying(tmp_path, entry) as gateway:
        gateway.store("ok", "fan", "pump")
        gateway.send_all()
    assert told(hook) == [("pump", "critical"), ("pump", "ok")]


def test_a_mended_url_gets_what_waits_but_a_new_one_starts_from_the_present(tmp_path, hook):
    with Notifying(tmp_path, hook.url + "/dropped") as gateway:
        gateway.commit()
    with Notifying(tmp_path) as gateway:
        gateway.store("critical", "long ago")
    with Notifying(tmp_path, hook.url + "/mistyped") as gateway:
        gateway.store("critical", "pump")
    with Webhook() as new, Notifying(tmp_path, hook.url, new.url) as gateway:
        gateway.store("failed", "fan")
        gateway.send_all()
    assert (told(hook), told(new)) == ([("pump", "critical"), ("fan", "failed")], [("fan", "failed")])


@pytest.mark.parametrize(("largest", "messages"), [(10**6, {1}), (30_000, {2, 3, 4})])
def test_a_storm_is_one_digest_unless_that_is_too_large_for_the_server(tmp_path, hook, largest, messages):
    hook.largest, names = largest, [f"pump{number}" for number in range(300)]
    with Notifying(tmp_path, hook.url) as gateway:
        gateway.store("critical", *names)
        gateway.send_all()
    assert told(hook) == [(name, "critical") for name in names]
    assert len(hook.messages) in messages


def test_senders_are_few_and_expendable_and_dead_servers_keep_nobody_from_a_turn(tmp_path, hook):
    with Webhook() as dead:
        dead.status = 503
        dead.answering.clear()
        urls = [f"{dead.url}/{number}" for number in range(2 * MOST_AT_ONCE)]
        with Notifying(tmp_path, *urls, hook.url) as gateway:
            notifier, clock = gateway.notifier, itertools.count(step=1000)  # so every retry is due at once
            gateway.store("critical", "pump")
            wait_for(lambda: notifier.turn(next(clock)) or len(dead.tries) >= MOST_AT_ONCE)
            senders = [each.sending.delivery._process for each in notifier._channels if each.sending]
            assert len(senders) == MOST_AT_ONCE
            if sys.platform == "linux":
                assert {int(Path(f"/proc/{each.pid}/oom_score_adj").read_text()) for each in senders} == {
                    1000
                }
            dead.answering.set()
            wait_for(lambda: notifier.turn(next(clock)) or hook.messages)
            notifier.finish()
    assert told(hook) == [("pump", "critical")]


def test_an_alarm_outlasts_a_dead_endpoint_and_a_kill_and_holds_nothing_up(daemon, peer, hook, tmp_path):
    (tmp_path / "hook.url").write_text(f"{hook.url}/secret\n")
    hook.answering.clear()
    with MailServer() as mail:
        daemon.configure(notify=[{"url_file": "hook.url", "min_status": "failed"}])
        daemon.start(env={"MAIL_URL": mail.url})
        daemon.configure(notify=[*daemon.keys["notify"], {"url_env": "MAIL_URL", "min_status": "failed"}])
        daemon.reload()
        peer.send("sensors/pump", *WORN_OUT)
        assert mail.wait_for(1)[0]["Subject"] == "gw: pump has failed"
    wait_for(lambda: hook.tries)
    peer.send("sensors/fan", {"age": 1, "value": 1})
    peer.estimate("fan", samples=1)
    assert "secret" not in "".join(Path(f"/proc/{pid}/cmdline").read_text() for pid in daemon.children()[:1])
    hook.status = 503
    hook.answering.set()
    daemon.logged("notify: entry 1: ")
    wait_for(
        lambda: (peer.latest("health")["notify"][0]["error"] or "").startswith("the server answered 503")
    )
    daemon.kill()
    assert "secret" not in daemon.log
    assert not any(b"secret" in file.read_bytes() for file in daemon.state.glob("*.db*"))
    daemon.start(env={"MAIL_URL": mail.url})
    hook.status = 200
    [message] = hook.wait_for(1)
    assert message["event"] in peer.all("events")
    assert message["estimate"] == peer.estimate("pump", samples=len(WORN_OUT), status="failed")
    assert message["message"].startswith("pump has failed (")
    daemon.stop()


@pytest.mark.parametrize("service", ["ntfy://{}/alarms?mode=private", "json://{}/?overflow=truncate"])
def test_a_digest_that_is_too_long_for_its_service_still_names_every_asset(tmp_path, hook, service):
    names = [f"Süd-{'ü' * 20}-{number}" for number in range(1000 if "json" in service else 200)]
    with Notifying(tmp_path, service.format(hook.address)) as gateway:
        gateway.store("critical", *names)
        gateway.send_all()
    texts = [message["message"] for message in hook.messages]
    assert set(names) <= {word.strip(",.") for text in texts for word in text.split()}
    assert len(texts) <= 4
    assert "json" in service or max(len(text.encode()) for text in texts) < 4096


@pytest.mark.parametrize("code", [550, 450])
def test_a_refused_address_costs_the_others_nothing_and_is_told_once_it_is_mended(tmp_path, code):
    with MailServer() as mail:
        mail.refusals["gone@example.com"] = code
        url = f"{mail.url},gone@example.com&cc=boss@example.com"
        with Notifying(tmp_path, url) as gateway:
            for count, name in ((2, "pump"), (4, "fan")):
                gateway.store("critical", name)
                gateway.turn_until(lambda count=count: len(mail.messages) == count and gateway.is_idle())
            [health] = gateway.notifier.health()["notify"]
            assert health["error"] == f"gone@example.com: the mail server refused the address with {code}"
            assert health["set_aside" if code == 550 else "waiting"] == 2
        mail.refusals.clear()
        with Notifying(tmp_path, url) as gateway:
            gateway.send_all()
    assert sorted((each["To"], each["Subject"]) for each in mail.messages) == [
        (f"{who}@example.com", f"gw: {name} is critical")
        for who in ("boss", "fitter", "gone")
        for name in ("fan", "pump")
    ]


def test_an_alarm_is_sent_again_each_day_until_it_is_acknowledged(tmp_path, hook, monkeypatch):
    def pass_hours(hours, gateway):
        wall.append(wall[-1] + 3600 * hours)
        gateway._clock = itertools.count(next(gateway._clock) + 3600 * hours)
        gateway.turn_until(gateway.is_idle)
        return [message["kind"] for message in hook.messages]

    wall = [time.time()]
    monkeypatch.setattr(channel, "time", SimpleNamespace(time=lambda: wall[-1]))
    with Webhook() as once:
        entries = hook.url, {"url": once.url, "repeat": False}
        with Notifying(tmp_path, *entries) as gateway:
            gateway.send("s/pump", *({"age": age, "value": 2 + age / 5} for age in range(40)))
            gateway.send_all()
            assert pass_hours(23, gateway) == ["event"]
        with Notifying(tmp_path, *entries) as gateway:
            assert pass_hours(2, gateway) == pass_hours(22, gateway) == ["event", "reminder"]
            assert pass_hours(3, gateway) == ["event", "reminder", "reminder"]
            gateway.execute("acknowledge", "pump")
            assert len(pass_hours(48, gateway)) == 3
    first, again, _ = hook.messages
    assert (len(once.messages), again["event"], again["fault"]) == (
        1,
        first["event"],
        first["event"]["fault"],
    )
    local = datetime.fromisoformat(first["event"]["time"]) + timedelta(hours=5.5)
    assert f"nobody has acknowledged it (since {local:%Y-%m-%d %H:%M} IST)" in again["message"]


def test_a_full_disk_is_told_of_and_so_are_the_alarms_meanwhile(daemon, peer, hook):
    def limit_files(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    daemon.configure(notify=[{"url": hook.url, "min_status": "failed"}])
    daemon.start()
    limit_files(0)
    peer.send("sensors/pump", *WORN_OUT)
    wait_for(lambda: len(told(hook)) == 2, lambda: hook.messages)
    assert {message["title"] for message in hook.messages} == {"gw: pump has failed", NO_DISK}
    limit_files(resource.RLIM_INFINITY)
    wait_for(lambda: (None, "ok") in told(hook))
    assert len(told(hook)) == 3
    daemon.stop()
    daemon.launch(prefix=["prlimit", "--fsize=0:unlimited"])
    assert "cannot start" in hook.wait_for(4)[-1]["message"]


def told_of(tmp_path, hook, stream, values):
    """The text of each message, and the reason of each event, for readings that come six hours apart."""
    text = f"streams: [{json.dumps(stream | {'topic': 's/{asset}'})}]\nnotify: [{hook.url}]"
    with Gateway(tmp_path, text=text) as gateway:
        notifier, clock, start = (
            Notifier(gateway.state),
            itertools.count(),
            time.time() - 21_600 * len(values),
        )
        for step, value in enumerate(values, 1):
            gateway.send("s/a", {"time": start + 21_600 * step} | value)
            gateway.commit()
            wait_for(lambda: notifier.turn(next(clock)) or not notifier.health()["notify"][0]["waiting"])
        reasons = [json.loads(event.body)["reason"] for event in gateway.state.events.waiting]
    return [message["message"] for message in hook.messages], list(filter(None, reasons))


def test_a_refilled_tank_is_said_to_run_out_and_never_to_fail_or_have_a_life(tmp_path, hook):
    tank = {"consumable": True, "threshold": 10, "direction": "down", "lead_time": "1 week"}
    texts, _ = told_of(tmp_path, hook, tank, [{"value": 100 - step % 100} for step in range(110)])
    assert re.search(
        r"ok again \(.*\)\. It runs out in about 2\d days, or in as little as \d+ days\.", texts[-1]
    )
    assert not re.search("life|fail|wear|replace", " ".join(texts))


@pytest.mark.parametrize(
    ("signals", "start"),
    [
        ({"pH": {"direction": "up"}}, "The level of pH is 2.0 times its usual one, since "),
        ({"pH": {"direction": "up"}, "heat": {"direction": "up"}}, "The level of pH is 2.0 times its "),
        (
            {"pH": {"direction": "up", "warning_level": 5}, "heat": {"direction": "up"}},
            "For pH: The warning ",
        ),
    ],
)
def test_with_no_threshold_no_life_is_given_and_no_sentence_starts_with_a_name(
    tmp_path, hook, signals, start
):
    values = [
        {"pH": 3 + 3 * (80 <= step < 110) + step % 3 / 100, "heat": 40 + step % 2} for step in range(160)
    ]
    texts, reasons = told_of(tmp_path, hook, {"signals": signals}, values)
    assert reasons[0].startswith(start)
    assert all(reason[0].isupper() for reason in reasons)
    assert re.fullmatch(r"a is ok again \(.*\)\. Fault \S+", texts[-1])
