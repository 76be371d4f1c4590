"""The page records what its user meant, or says why not."""

import re
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support.brokers import on_mosquitto
from tests.support.browser import PUMPS, confirm, open_with_token, press, refused, send_days, worn
from tests.support.readings import wearing

pytestmark = on_mosquitto


@pytest.fixture
def pump(daemon, site):
    """The address of a pump's page."""
    daemon.configure(streams=[PUMPS | {"warning_level": 4.5}])
    daemon.start()
    return f"{site.url}#asset=pump"


def open_replacement(page, outcome="had failed"):
    press(page, "Replaced")
    page.get_by_label(outcome).check()


def lives(site):
    return [life["outcome"] for life in site.get("/api/asset?name=pump")["lives"]]


def test_a_day_is_cut_at_the_drop_and_shows_as_that_day_west_of_the_stream(peer, pump, new_browser):
    zone = ZoneInfo("America/Los_Angeles")
    morning = (datetime.now(zone) - timedelta(days=3)).replace(hour=8, minute=0)
    day = f"{morning.day} {morning:%b %Y}"
    send_days(peer, "pumps/pump", worn(300, 310), morning.timestamp())
    send_days(peer, "pumps/pump", [2.0, 2.02], morning.timestamp() + 2 * 86_400)
    page = open_with_token(new_browser(timezone_id=zone.key), pump)
    press(page, "Serviced")
    page.get_by_label("When").fill(f"{morning:%F}")
    confirm(page)
    expect(page.locator("#history li", has_text="Serviced")).to_contain_text(day)
    open_replacement(page)
    page.get_by_label("When").fill(f"{morning:%F}")
    page.get_by_label("Time").fill("07:00")
    expect(page.locator("#cut")).to_contain_text("The new part gets the 3 readings since.")
    page.get_by_label("Time").fill("")
    expect(page.locator("#cut")).to_contain_text(f"reading of {day}, 08:00. The new part gets the 2 readings")
    confirm(page)
    peer.estimate("pump", samples=2, status="ok")
    expect(page.locator("#history li", has_text="Replaced")).to_contain_text(day)


def test_today_gives_the_new_part_its_readings(peer, pump, new_browser):
    hours_to_noon = 12 - datetime.now(UTC).hour
    page = open_with_token(new_browser(timezone_id=f"Etc/GMT{-hours_to_noon:+d}"), pump)
    send_days(peer, "pumps/pump", worn(300, 310), time.time() - 4 * 3600)
    for hours in (2, 1):
        send_days(peer, "pumps/pump", [2.0], time.time() - hours * 3600)
    open_replacement(page)
    confirm(page)
    peer.estimate("pump", samples=2, status="ok")


def test_two_people_record_and_undo_the_same_replacement(peer, site, pump, new_browser):
    send_days(peer, "pumps/pump", worn(50, 310), time.time() - 100 * 86_400)
    one, other = (open_with_token(new_browser(), pump) for _ in range(2))
    open_replacement(one, "was still working")
    confirm(one)
    peer.estimate("pump", samples=0)
    send_days(peer, "pumps/pump", worn(50, 310), time.time() - 86_400)
    for page in (one, other):
        page.reload()
        open_replacement(page)
    confirm(one)
    peer.estimate("pump", samples=0)
    send_days(peer, "pumps/pump", [2.0])
    refused(other, "Since you looked, a replacement was recorded.")
    press(other, "Cancel")
    other.reload()
    open_replacement(other)
    expect(other.locator("#cut")).to_contain_text("is already recorded")
    refused(other, "is already recorded")
    assert lives(site) == ["preventive", "failed"]

    for page in (one, other):
        page.reload()
        press(page, "Undo the replacement")
    confirm(one)
    refused(other, "undone already")
    assert lives(site) == ["preventive"]


def test_a_form_that_is_corrected_after_a_lost_answer_says_so(peer, site, pump, page):
    def lose_answer(route):
        route.fetch()
        route.abort()

    send_days(peer, "pumps/pump", worn(50, 310))
    open_with_token(page, pump).route("**/api/commands*", lose_answer, times=1)
    open_replacement(page)
    refused(page, "No answer")
    page.get_by_label("was still working").check()
    refused(page, "the correction is not recorded")
    page.get_by_label("had failed").check()
    confirm(page)
    assert lives(site) == ["failed"]


def test_a_forgotten_token_is_forgotten_in_every_tab(peer, pump, page):
    send_days(peer, "pumps/pump", worn(5, 310))
    tab = open_with_token(page, pump).context.new_page()
    tab.goto(pump)
    press(tab, "Add a note")
    expect(tab.get_by_label("Token")).to_be_hidden()
    press(page, "Forget the token")
    expect(tab.get_by_label("Token")).to_be_visible()
    assert tab.evaluate("localStorage.length") == 0


def test_the_form_takes_what_a_technician_types_and_back_closes_it(daemon, peer, site, phone):
    daemon.start()
    peer.send(
        "sensors/press",
        *({"age": 500 * n, "value": each["value"]} for n, each in enumerate(wearing(900)[:99])),
    )
    peer.estimate("press", samples=99)
    open_with_token(phone, site.url).locator("#assets a").click()
    press(phone, "Serviced")
    phone.get_by_label("When").fill("440,000")
    refused(phone, "Count from the start of this part's life.")
    phone.get_by_label("When").fill("44,000")
    phone.get_by_label("Note", exact=True).press_sequentially("one\ntwo")
    confirm(phone)
    assert phone.locator("#history .written").inner_text() == "one\ntwo"
    assert [line["age"] for line in site.get("/api/asset?name=press")["log"] if line["undo"]] == [44_000]
    size = phone.get_by_role("button", name="Undo").bounding_box()
    assert min(size["width"], size["height"]) >= 44

    phone.set_viewport_size({"width": 360, "height": 500})
    press(phone, "Replaced")
    expect(phone.get_by_role("button", name="Confirm")).to_be_in_viewport(ratio=1)
    phone.get_by_label("No fault was found").check()
    phone.get_by_label("had failed").check()
    expect(phone.get_by_label("No fault was found")).not_to_be_checked()
    phone.go_back()
    expect(phone.locator("#confirm")).to_be_hidden()


def test_a_cut_that_misses_the_drop_says_so(peer, pump, new_browser):
    dropped = (datetime.now(UTC) - timedelta(days=3)).replace(hour=6, minute=30)
    send_days(peer, "pumps/pump", [*worn(300, 310), 2.0, 2.02], dropped.timestamp() + 86_400)
    page = open_with_token(new_browser(timezone_id="UTC"), pump)
    doubt = f"But the signal dropped with the reading of {dropped.day} {dropped:%b %Y}, 06:30."
    open_replacement(page)
    expect(page.locator("#cut")).to_contain_text(f"The new part starts with the next. {doubt}")
    page.get_by_label("When").fill(f"{dropped - timedelta(days=4):%F}")
    expect(page.locator("#cut")).to_contain_text(f"gets the 5 readings since. {doubt}")
    page.get_by_label("When").fill(f"{dropped:%F}")
    expect(page.locator("#cut")).to_have_text(re.compile(r"gets the 2 readings since\.$"))
    page.get_by_label("When").fill(f"00{dropped:%y-%m-%d}")
    expect(page.locator("#cut")).to_be_empty()
    assert not page.locator("#form").evaluate("(form) => form.checkValidity()")


def test_an_age_is_read_however_its_thousands_are_marked_and_undo_names_its_entry(daemon, peer, site, page):
    daemon.start()
    peer.send("sensors/press", *({"age": 1 + 500 * n, "value": 1.0} for n in range(99)))
    peer.estimate("press", samples=99)
    open_with_token(page, f"{site.url}#asset=press")
    for number, typed in enumerate(["24.000", "31\N{RIGHT SINGLE QUOTATION MARK}000 cycles", "40000.5"], 1):
        press(page, "Serviced")
        page.get_by_label("When").fill(typed)
        confirm(page)
        expect(page.get_by_role("button", name="Undo the service")).to_have_count(number)
    ages = [line["age"] for line in site.get("/api/asset?name=press")["log"] if line["undo"]]
    assert sorted(ages) == [24_000, 31_000, 40_000.5]
    press(page, "Undo the service")
    when = page.locator("#history li", has_text="Serviced").first.locator("time").inner_text()
    expect(page.locator("#ask")).to_have_text(f"Undo the service of {when}")


def test_an_alarm_that_has_worsened_unseen_is_not_acknowledged(peer, site, pump, page):
    send_days(peer, "pumps/pump", worn(280, 310), time.time() - 40 * 86_400)
    seen = site.get("/api/asset?name=pump")
    page.route("**/api/asset?*", lambda route: route.fulfill(json=seen))
    open_with_token(page, pump)
    send_days(peer, "pumps/pump", worn(320, 310)[280:])
    press(page, "Acknowledge")
    expect(page.locator("#refusal")).to_contain_text("Since you looked, its status has become failed")
    assert not site.get("/api/asset?name=pump")["acknowledged"]


def test_an_asset_that_waits_for_its_new_part_is_retired_with_no_question(peer, site, pump, page):
    send_days(peer, "pumps/pump", worn(50, 310))
    open_replacement(open_with_token(page, pump))
    confirm(page)
    expect(page.locator("#status")).to_have_text("Waiting")
    press(page, "Retire this asset")
    expect(page.get_by_label("had failed")).to_be_hidden()
    confirm(page)
    expect(page.locator("#status")).to_have_text("Retired")
