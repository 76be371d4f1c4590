"""The page shows what is so, and hides nothing."""

import re
import time

from playwright.sync_api import expect

from tests.support.brokers import on_mosquitto
from tests.support.browser import PUMPS, confirm, open_with_token, press, send_days, worn
from tests.support.recipients import Webhook
from tests.support.waiting import wait_for
from tests.support.web import rulmon

pytestmark = on_mosquitto
PLANNED = PUMPS | {"lead_time": "3 weeks", "warning_level": 4.5}
LONG = "north-works-building-seven-cooling-circuit-return-line-booster-pump-"


def start(daemon, *streams):
    daemon.configure(streams=list(streams))
    daemon.start()


def row(page, name):
    return page.locator("#assets li", has=page.get_by_text(name, exact=True))


def send_failed(peer, names):
    readings = [{"time": time.time() - 86_400 * back, "value": 9 - back / 10} for back in reversed(range(5))]
    peer.send_each([(f"pumps/{name}", reading) for reading in readings for name in names])
    peer.estimate(names[-1], status="failed")


def test_this_week_has_what_is_near_and_no_date_years_away(daemon, peer, site, page):
    start(daemon, PUMPS, PLANNED | {"topic": "fans/{asset}", "expected_life": "10 years"})
    send_days(peer, "pumps/near", worn(360, 364))
    send_days(peer, "fans/steady", [4.8 + 0.01 * (day * 7 % 5) for day in range(200)])
    open_with_token(page, site.url)
    expect(page.locator("#tasks .name")).to_have_text(["steady", "near"])
    expect(row(page, "steady")).to_contain_text(re.compile("Inspect it.*Act by: Now"))
    row(page, "steady").click()
    page.get_by_role("button", name="Acknowledge").press("Enter")
    expect(page.locator("#others li")).to_contain_text(re.compile(r"steadyWarning.*Act by: .*\d{4}$"))
    expect(page.locator("#name")).to_be_focused()


def test_back_does_not_pass_old_figures_off_as_new(daemon, peer, site, page):
    start(daemon, PUMPS)
    send_days(peer, "pumps/pump", worn(5, 364))
    page.goto(site.url)
    row(page, "pump").click()
    expect(page.locator("#name")).to_be_focused()
    daemon.kill()
    expect(page.locator("#trouble")).to_contain_text("No contact")
    said, dated = page.locator("#trouble").inner_text(), page.locator("#today").inner_text()
    page.clock.set_fixed_time(time.time() + 7200)
    page.go_back()
    expect(page.locator("#asset")).to_be_hidden()
    assert (page.locator("#trouble").inner_text(), page.locator("#today").inner_text()) == (said, dated)
    assert page.locator("#trouble").is_visible()


def test_an_alarm_is_counted_when_its_sensor_goes_quiet(daemon, peer, site, page):
    start(daemon, PLANNED | {"stale_after": "1 s"})
    send_days(peer, "pumps/quiet", worn(355, 364))
    peer.estimate("quiet", status="stale")
    page.goto(site.url)
    expect(page.locator("#counts button")).to_have_text(["All1", "Critical1", "Stale1"])
    page.get_by_role("button", name="Critical 1").click()
    expect(page.get_by_role("button", name="Critical 1")).to_have_attribute("aria-pressed", "true")
    expect(row(page, "quiet")).to_contain_text("CriticalStale")


def test_cycles_upset_neither_the_order_nor_the_plan_and_each_stream_has_a_name(daemon, peer, site, page):
    presses = {
        "topic": "iotgateway/1/{asset}",
        "threshold": 7.1,
        "expected_life": "364 cycles",
        "lead_time": 20,
    }
    fans = PLANNED | {"topic": "iotgateway/2/{asset}", "expected_life": "20 years", "name": "roof fans"}
    start(daemon, PLANNED, presses, fans)
    send_days(peer, "pumps/sooner", worn(100, 364))
    send_days(peer, "iotgateway/2/later", [2 + 0.01 * (day * 7 % 5) for day in range(100)])
    peer.send("iotgateway/1/press", *({"age": age, "value": x} for age, x in enumerate(worn(355, 364))))
    peer.estimate("press", samples=355)
    page.goto(site.url)
    expect(page.locator("#assets .name")).to_have_text(["press", "sooner", "later"])
    expect(page.locator("#timeline li").first).to_have_text("Nowpress")
    expect(page.locator("#spares")).to_contain_text("1for press1 due; how many would fail is not known")
    assert re.search(r"press +1 +1 +unknown +1", rulmon("plan", daemon.config, "--within", "90d").stdout)

    send_days(peer, "iotgateway/2/broken", worn(100, 90))
    expect(row(page, "broken")).to_be_visible()
    assert page.locator("#timeline li").first.text_content() == "Nowbrokenpress"
    expect(page.locator("#spares")).to_contain_text("for roof fans")


def test_on_a_phone_a_large_plant_hides_nothing(daemon, peer, site, phone):
    start(daemon, PLANNED)
    for name in ("Kühl-Pumpe_7", "Sør.2", "Cœur d'Ærø", f"{LONG}A"):
        send_days(peer, f"pumps/{name}", [2.0])
    send_failed(peer, [f"m{number}" for number in range(110)])
    phone.goto(site.url)
    phone.get_by_role("button", name=re.compile(r"\d+ spares to have")).tap()
    expect(phone.locator("#spares li")).to_be_in_viewport()
    press(phone, "and 104 more")
    expect(phone.locator("#more")).to_have_text("Show more (100 of 110)")
    phone.locator("#more").press("Enter")
    expect(phone.locator("#assets a").nth(100)).to_be_focused()

    phone.get_by_role("button", name="OK 4").tap()
    expect(phone.locator("#assets li")).to_have_count(4)
    expect(phone.locator("#others li").first).to_be_in_viewport()
    long_name = row(phone, f"{LONG}A").locator(".name")
    assert long_name.evaluate("(name) => name.scrollHeight <= name.clientHeight")
    assert long_name.bounding_box()["width"] > 0.8 * phone.viewport_size["width"]
    for search, name in (("7 kuhl PUMPE", "Kühl-Pumpe_7"), ("aero coeur", "Cœur d'Ærø"), ("sor2", "Sør.2")):
        phone.get_by_role("searchbox").fill(search)
        expect(phone.locator("#assets .name")).to_have_text([name])
    phone.reload()
    expect(phone.locator("#assets .name")).to_have_text(["Sør.2"])
    expect(phone.get_by_role("button", name="OK 4")).to_have_attribute("aria-pressed", "true")


def test_a_retired_asset_is_found_and_brought_back(daemon, peer, site, page):
    start(daemon, PLANNED)
    send_days(peer, "pumps/old-pump", worn(20, 364))
    open_with_token(page, f"{site.url}#asset=old-pump")
    press(page, "Retire this asset")
    page.get_by_label("was still working").check()
    confirm(page)
    page.goto(f"{site.url}?search=pump+old")
    expect(page.locator("#retired .name")).to_have_text(["old-pump"])
    page.goto(site.url)
    page.get_by_role("button", name="Retired 1").click()
    row(page, "old-pump").click()
    expect(page.locator("#history")).to_contain_text("Retired at age 19 days")
    assert "at age 19 days" in rulmon("status", daemon.config, "old-pump").stdout
    press(page, "Bring it back")
    confirm(page)
    expect(page.locator("#status")).to_have_text("OK")


def test_a_refresh_takes_away_neither_the_focus_nor_the_value_under_a_finger(daemon, peer, site, phone):
    start(daemon, PLANNED)
    for name in ("a", "b"):
        send_days(peer, f"pumps/{name}", worn(50, 364), time.time() - 30 * 86_400)
    phone.goto(site.url)
    row(phone, "b").get_by_role("link").focus()
    send_days(peer, "pumps/b", [9, 9.1, 9.2, 9.3, 9.4, 9.5], time.time() - 10 * 86_400)
    expect(phone.locator("#tasks a", has_text="Failed")).to_be_focused()

    row(phone, "a").tap()
    chart, touch = phone.locator("#charts .u-over"), phone.context.new_cdp_session(phone)
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    for kind, across in (("touchStart", 20), ("touchMove", 60), ("touchMove", 100)):
        point = {"x": box["x"] + across, "y": box["y"] + 50}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    phone.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    value = phone.locator(".readout").inner_text()
    assert re.search(r", \d+ \w{3} \d{4}", value)
    send_days(peer, "pumps/a", [2.1])
    expect(phone.locator("#small-print")).to_contain_text("from 51 readings")
    assert phone.locator(".readout").inner_text() == value


def test_a_consumable_runs_out_and_is_refilled_but_never_fails(daemon, peer, site, page):
    tanks = {"topic": "tanks/{asset}", "threshold": 5, "direction": "down", "consumable": True}
    with Webhook() as hook:
        daemon.configure(notify=[hook.url])
        start(daemon, tanks | {"lead_time": "1 week", "failure_date": True, "window": "30 days"})
        levels = {"empty": range(100, -1, -2), "low": range(100, 14, -2), "new": [90, 88], "idle": [80] * 30}
        for name, each in levels.items():
            send_days(peer, f"tanks/{name}", each)
        wait_for(lambda: "run out" in str(hook.messages))
        said = [each[key] for each in hook.messages for key in ("title", "message")]
    open_with_token(page, site.url)
    expect(page.locator("#tasks .what")).to_contain_text(["Refill it", "Arrange the refill"])
    expect(row(page, "new")).to_contain_text("Learning how fast it is used")
    expect(row(page, "idle")).to_contain_text("None is being used")
    expect(page.locator("#spares li")).to_contain_text("2refills for tanks")
    for name in levels:
        said += [page.locator("main").inner_text()]
        row(page, name).click()
        expect(page.locator("#name")).to_have_text(name)
        said += [page.locator("#asset").inner_text()]
    for command in (["status"], ["status", "low"], ["status", "empty"], ["plan", "--within", "5 years"]):
        said += [rulmon(command[0], daemon.config, *command[1:]).stdout]
    assert not re.findall(r"(?i).*(?:fail|replac|machine).*", "\n".join(said))
    assert "Refill it" not in rulmon("status", daemon.config).stdout  # the reason says so already
    plan = rulmon("plan", daemon.config, "--within", "1 year").stderr
    assert "new: left out, as it is not yet known how fast it is used" in plan
    assert "idle: left out, as no recent use has been seen" in plan


def test_a_level_is_the_same_in_the_list_and_the_reason_and_is_given_once(daemon, peer, site, page):
    start(daemon, PLANNED | {"unit": "mm/s"}, {"topic": "kilns/{asset}", "direction": "up"})
    send_days(peer, "pumps/pump", worn(355, 364))
    send_days(peer, "kilns/kiln", [60] * 50 + [80] * 10)
    page.goto(f"{site.url}#asset=pump")
    level = row(page, "pump").locator(".level").inner_text()
    expect(page.locator("#verdict")).to_contain_text(f"The level is {level} against")
    assert peer.latest("assets/kiln")["raw_value"] == 80
    assert row(page, "kiln").locator(".level").text_content() == "80"
