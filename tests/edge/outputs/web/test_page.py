"""The page, in Chromium."""

import re
import time
from datetime import datetime, timedelta
from urllib.parse import quote

from playwright.sync_api import expect

from rulmon.cli.demo.pumps import STREAMS, Machine
from tests.support.brokers import on_mosquitto
from tests.support.browser import confirm, press
from tests.support.daemon import STREAM
from tests.support.readings import stamped, wearing
from tests.support.recipients import Webhook
from tests.support.web import TOKEN, rulmon

MARKUP = "<img src=x onerror=document.title='run'>&amp;?%20"
COLOURED_PIXELS = """(canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((_, i) => i % 4 === 0 && colour.every((part, j) => data[i + j] === part)).length;
}"""
SIGNAL, LIMIT, ONSET = [0x15, 0x65, 0xC0], [0xC0, 0x26, 0x26], [0x80, 0x40, 0xA0]
# WCAG's ratio, of each colour of text on each background.
LEAST_CONTRAST = """() => {
    const style = getComputedStyle(document.body);
    const light = (name) => style.getPropertyValue(`--${name}`).match(/\\w\\w/g)
        .map((hex) => ((parseInt(hex, 16) / 255 + 0.055) / 1.055) ** 2.4)
        .reduce((sum, part, i) => sum + part * [0.2126, 0.7152, 0.0722][i], 0.05);
    const inks = ["ink", "quiet", "main", "ok", "warning", "critical", "onset"].map(light);
    const papers = ["paper", "card", "faint"].map(light);
    return Math.min(...inks.flatMap((ink) => papers.map((paper) => Math.max(ink / paper, paper / ink))));
}"""
NOTE_LABELS = """
    window.overhangs = [];
    const { fillText } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
        overhangs.push(x + this.measureText(text).actualBoundingBoxRight - this.canvas.width);
        fillText.call(this, text, x, y);
    };"""
NOW = time.time()


def send_plant(daemon, peer, *machines):
    """Start the daemon, and send each machine's life so far: a reading every five days."""
    daemon.configure(streams=STREAMS[:1])
    daemon.start()
    for machine in machines:
        days = range(-machine.days_old, 1, 5)
        peer.send(f"pumps/{machine.name}", *(machine.reading(day, NOW) for day in days))
        peer.estimate(machine.name, samples=len(days))


@on_mosquitto
def test_on_a_phone_a_technician_records_work_and_gives_the_token_once(daemon, peer, site, page):
    daemon.start()
    peer.send(f"sensors/{MARKUP}", *wearing(600, knee=200)[:500])
    peer.send("sensors/fan", *wearing(10))
    peer.estimate(MARKUP, samples=500, status="warning", mode="least_squares")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(site.url)
    expect(page.locator("#assets .name")).to_have_text([MARKUP, "fan"])
    expect(page.locator("#tasks li")).to_contain_text("WarningPlan the replacement")
    expect(page.locator("#plan")).to_contain_text("and 1 more: counted only when in alarm")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#assets a").first.click()
    expect(page.get_by_role("heading", name=MARKUP)).to_be_focused()
    expect(page.locator("#figures")).to_contain_text("cyclesLikely")
    expect(page.locator("#figures small").filter(has_text="Likely")).to_have_text(
        re.compile(r" to \d+ cycles$")
    )
    for colour in (SIGNAL, LIMIT, ONSET):
        assert page.locator("#charts canvas").evaluate(COLOURED_PIXELS, colour) > 10
    page.get_by_text("How the estimate has moved").click()
    expect(page.locator("#trail")).to_contain_text("Life left, in cycles")

    press(page, "Add a note")
    page.get_by_label("Note", exact=True).fill(MARKUP)
    page.get_by_label("Token").fill("a guess")
    press(page, "Confirm")
    expect(page.locator("#refusal")).to_contain_text("token is wrong")
    page.get_by_label("Token").fill(TOKEN)
    confirm(page)
    expect(page.locator("#history")).to_contain_text(MARKUP)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert (page.title(), page.locator("img").count()) == ("(1) gw · rulmon", 0)

    page.reload()
    press(page, "Acknowledge")
    expect(page.locator("#verdict")).to_contain_text("Acknowledged")
    press(page, "Serviced")
    page.get_by_label("When").fill("some day")
    press(page, "Confirm")
    expect(page.locator("#refusal")).to_contain_text("does not say when")
    page.get_by_label("When").fill("400")
    confirm(page)
    expect(page.locator("#history")).to_contain_text("Serviced")
    assert [
        line["age"]
        for line in site.get(f"/api/asset?name={quote(MARKUP)}")["log"]
        if line["kind"] == "service"
    ] == [400]

    press(page, "Replaced")
    page.get_by_label("was still working").check()
    confirm(page)
    expect(page.locator("#history")).to_contain_text("at age 500 cycles: the old part was still working")
    expect(page.locator("#status")).to_have_text("Waiting")
    press(page, "Undo the replacement")
    confirm(page)
    peer.estimate(MARKUP, samples=500)

    press(page, "Forget the token")
    press(page, "Retire this asset")
    page.get_by_label("had failed").check()
    page.get_by_label("Token").fill(TOKEN)
    confirm(page)
    expect(page.get_by_role("button", name="Undo the retirement")).to_be_visible()
    page.get_by_role("link", name="All assets").click()
    expect(page.locator("#assets .name")).to_have_text(["fan"])


@on_mosquitto
def test_a_plant_on_the_calendar_by_pointer_and_keyboard(daemon, peer, site, page):
    worn = Machine("worn", days_old=800, life=830, fails_by="temperature")
    send_plant(daemon, peer, Machine("healthy", days_old=200, life=1100), worn, Machine("dead", 750, 720))
    page.goto(site.url)
    expect(page.get_by_role("heading", level=1)).to_have_text("2 assets need you this week")
    expect(page.locator("#tasks .name")).to_have_text(["dead", "worn"])
    expect(page.locator("#tasks li").last).to_contain_text(re.compile(r"\d °CtemperatureAct by: Now"))
    expect(page.locator("#others li")).to_contain_text(re.compile(r"mm/svibrationAct by: \d{4}$"))
    expect(page.locator("#assets .spark .limit")).to_have_count(3)
    expect(page.locator("#assets .caution")).to_have_count(0)
    expect(page.locator("#timeline li").first).to_have_text("Nowdeadworn")
    expect(page.locator("#spares li")).to_contain_text("pumps2 due")
    page.get_by_label("How far ahead").select_option("3")
    expect(page.locator("#spares")).to_contain_text("for 3 months")
    page.get_by_role("button", name="Critical 1").press("Enter")
    expect(page.locator("#assets .name")).to_have_text(["worn"])

    page.locator("#assets a").press("Enter")
    expect(page.locator("#verdict")).to_contain_text("For temperature: Start the replacement now")
    expect(page.locator("#figures")).to_contain_text("Last reading")
    expect(page.locator("#charts figcaption .name")).to_have_text(["Temperature", "Vibration"])
    page.locator("#charts .u-over").last.hover()
    expect(page.locator(".readout").last).to_have_text(re.compile(r"^[\d.]+ mm/s, \d+ \w{3} \d{4}$"))
    page.locator(".plot").first.press("ArrowLeft")
    today = datetime.fromtimestamp(NOW)
    expect(page.locator(".readout").first).to_contain_text(f"°C, {today.day} {today:%b %Y}")
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate(LEAST_CONTRAST) >= 4.5

    press(page, "Replaced")
    page.get_by_label("had failed").check()
    page.get_by_label("When").fill(f"{today - timedelta(days=12):%Y-%m-%d}")
    page.get_by_label("Token").fill(TOKEN)
    confirm(page)
    peer.estimate("worn", samples=3)
    page.keyboard.press("Escape")
    expect(page.locator("#asset")).to_be_hidden()


@on_mosquitto
def test_a_healthy_asset_says_why_and_no_label_of_its_chart_is_cut(daemon, peer, site, page):
    daemon.start()
    peer.send("sensors/fan", *wearing(10_000)[:100])
    peer.estimate("fan", samples=100, status="ok")
    page.add_init_script(NOTE_LABELS)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{site.url}#asset=fan")
    expect(page.locator("#why-ok")).to_contain_text("reached none of the levels")
    page.wait_for_function("() => window.overhangs.length > 3")
    assert max(page.evaluate("window.overhangs")) <= 0


@on_mosquitto
def test_it_asks_whether_a_part_that_looks_new_was_replaced(daemon, peer, site, page):
    send_plant(daemon, peer)
    old, new = Machine("pump", days_old=800, life=760), Machine("pump", days_old=60, life=1000)
    peer.send("pumps/pump", *((old if day < -60 else new).reading(day, NOW) for day in range(-800, 1, 4)))
    page.goto(f"{site.url}#asset=pump")
    press(page, "Yes, it was replaced")
    page.get_by_label("was still working").check()
    page.get_by_label("Token").fill(TOKEN)
    confirm(page)
    peer.estimate("pump", samples=16, status="ok")
    expect(page.locator("#question")).to_be_hidden()


@on_mosquitto
def test_it_follows_a_thousand_assets_and_says_when_it_has_lost_the_daemon(daemon, peer, site, page):
    daemon.start()
    page.goto(site.url)
    expect(page.locator("#headline")).to_have_text("No assets yet")
    peer.send_each([(f"sensors/m{number}", wearing(1)[0]) for number in range(1000)])
    expect(page.locator("#counts")).to_contain_text("1,000")
    expect(page.locator("#assets li")).to_have_count(100)
    page.get_by_role("button", name="Show more").click()
    expect(page.locator("#assets li")).to_have_count(300)
    page.get_by_role("searchbox").fill("M987")
    expect(page.locator("#assets .name")).to_have_text(["m987"])

    daemon.stop()
    expect(page.get_by_role("alert").first).to_contain_text("No contact")
    expect(page.locator("#assets .name")).to_have_text(["m987"])
    daemon.start()
    expect(page.locator("#trouble")).to_be_hidden()


@on_mosquitto
def test_ages_in_years_are_charted_and_told_on_the_calendar(daemon, peer, site, page):
    daemon.configure(streams=[STREAM | {"threshold": 7.1, "expected_life": 3, "time_unit": "years"}])
    daemon.start()
    peer.send("sensors/pump", *map(stamped, range(0, 12_001, 100)))
    peer.estimate("pump", samples=121)
    rulmon("replace", daemon.config, "pump", "--preventive", "--at", "2015-03-02T01:00")
    for samples, hour in enumerate(range(12_100, 12_500, 100), 107):
        peer.send("sensors/pump", stamped(hour))
        peer.estimate("pump", samples=samples)
    page.goto(site.url)
    page.locator("#assets a").first.click()
    expect(page.locator("#history")).to_contain_text("at age 58 days")  # that of its last reading
    page.get_by_text("How the estimate has moved").click()
    expect(page.locator("#trail")).to_contain_text("Life left, in years")  # it was so long at first


@on_mosquitto
def test_a_signal_that_has_never_come_is_shown_as_such(daemon, peer, site, page):
    send_plant(daemon, peer)
    peer.send("pumps/new", {"vibration": 2})
    page.goto(f"{site.url}#asset=new")
    expect(page.locator("#charts figcaption")).to_have_text(["Vibration2 mm/s", "TemperatureNo reading yet"])


def test_a_refused_alarm_shows_and_so_does_the_record_of_one_that_was_false(daemon, peer, site, page):
    with Webhook() as hook:
        hook.status = 410
        daemon.configure(notify=[hook.url])
        daemon.start()
        peer.send("sensors/pump", *wearing(100, knee=50))
        page.goto(f"{site.url}#asset=pump")
        expect(page.locator("#untold")).to_contain_text("set aside): the server answered 410 Gone.")
        press(page, "Serviced")
        page.get_by_label("No fault was found").check()
        page.get_by_label("Token").fill(TOKEN)
        confirm(page)
        expect(page.locator("#history")).to_contain_text("Serviced (no fault found)")
        page.locator("#home").click()
        page.get_by_text("Were the alarms right?").click()
        expect(page.locator("#tally")).to_contain_text("1False alarms")
        with page.expect_download() as download:
            page.get_by_text("Every case, as CSV").click()
        assert '"false_alarm","no_fault"' in download.value.path().read_text()
