"""The installed monitor in Chromium, fed by Mosquitto and a real daemon on the system clock."""

import json
import re
import signal
import socket
import time
from contextlib import closing

import httpx
import numpy as np
import pytest

from tests.browser import assert_fits_a_phone, chromium
from tests.centre.archives import Meter
from tests.centre.monitor import sites
from tests.centre.monitor.tools import running_monitor
from tests.rig import DAY, HOUR, Broker, at, feedercast, stamp, wait_for

MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1200, "height": 800})
    page.set_default_timeout(60_000)
    page.clock.install()
    yield page
    page.close()


def comes_to_say(page, text, part="main"):
    """Wait for the page to change by itself, with its clock run on."""

    def says():
        page.clock.fast_forward(10_000)
        time.sleep(0.3)
        return page.is_visible(part) and text in page.inner_text(part)

    wait_for(says)


def fits_and_shows_its_charts(page, count):
    assert page.locator("figure .plot:visible").count() == count
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert_fits_a_phone(page)


@pytest.mark.slow
def test_a_daemons_alarm_comes_up_by_itself_and_goes_stale_with_its_source(page, broker, make_site, start_daemon):
    site = make_site([{"limit_kw": 400}], {"port": broker.port}, day_ahead_at="00:00")  # so an outlook is due now
    end = int(time.time()) // HOUR * HOUR
    times = np.arange(end - 15 * DAY, end, HOUR)
    peaks_in_six_hours = sites.load_kw(times - end + 11 * HOUR, 470) + np.random.default_rng(0).normal(0, 5, len(times))
    site.import_loads(times[0], peaks_in_six_hours.round(1))
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with running_monitor(broker) as (address, monitor):
        assert address.startswith("http://127.0.0.1:")
        page.goto(address)
        comes_to_say(page, "No site has been heard from yet")
        daemon = start_daemon(site)
        comes_to_say(page, "1 feeder is heading for an overload")
        fits_and_shows_its_charts(page, 1)

        page.click("table a.meter")
        comes_to_say(page, "Outlook")
        assert "import" in page.inner_text("#windows")
        assert "Europe/Oslo" in page.inner_text("#load")
        assert 440 < float(page.inner_text("#explanation .total .number").split()[0]) < 500
        fits_and_shows_its_charts(page, 2)

        daemon.kill()
        comes_to_say(page, "The gateway's daemon is offline. Last known: Import overload")
        broker.stop()
        comes_to_say(page, "Nothing here is live")
        broker.start()
        comes_to_say(page, "daemon is offline")
        monitor.terminate()
        comes_to_say(page, "out of date", "#unreachable")
    offline = broker.client()
    assert wait_for(lambda: offline.heard.on("status"))[-1]["timezone"] == "Europe/Oslo"
    assert all(url.startswith(address) for url in asked)


@pytest.mark.slow
def test_text_from_a_site_stays_text_and_fits_a_phone(page, broker):
    now, long = time.time(), "w" * 64
    messages = [
        sites.status(long, now, [long], problems=[MARKUP], health={"state": "stuck", "detail": MARKUP}),
        *sites.meter(long, now, long),
        sites.event(long, now, long, event=MARKUP, rule=MARKUP, reason=MARKUP),
    ]
    hostile = MARKUP.replace('"', "'").encode()
    messages = [(each.topic, each.payload.replace(b"default", hostile).replace(b"spike", hostile)) for each in messages]
    broker.client().play((0, *each, True) for each in messages)
    page.set_viewport_size({"width": 360, "height": 700})
    with running_monitor(broker) as (address, _):
        page.goto(f"{address}?q=w")
        comes_to_say(page, MARKUP)
        fits_and_shows_its_charts(page, 0)
        page.click("a.meter")
        comes_to_say(page, MARKUP, "#events")
        assert all("<img src=x" in page.inner_text(part) for part in (".headline", "#load", "#flags"))
        assert page.locator("main script").count() == 0
        fits_and_shows_its_charts(page, 2)


@pytest.mark.slow
def test_an_open_page_outlasts_a_late_broker_keeps_its_focus_and_drops_a_retired_site(page, broker):
    now = time.time()

    def retain(*messages):
        broker.client().play((0, each.topic, each.payload, True) for each in messages)

    retired = [sites.status("retired", now), *sites.meter("retired", now)]
    retain(sites.status("a", now), *sites.meter("a", now), *retired)
    broker.stop()
    with running_monitor(broker) as (address, monitor):
        page.goto(f"{address}feeder/a/t1")
        comes_to_say(page, "No such feeder has been heard from")
        broker.start()
        comes_to_say(page, "No overload expected in 48 hours")

        page.goto(address)
        page.focus("a[href='/feeder/a/t1']")
        monitor.send_signal(signal.SIGSTOP)
        try:
            broker.stop()
            broker.start()
            retain(*(each._replace(payload=b"") for each in retired))
        finally:
            monitor.send_signal(signal.SIGCONT)
        comes_to_say(page, "All, at 1 site")
        assert page.evaluate("document.activeElement.pathname") == "/feeder/a/t1"


NOW = at("2026-03-24T09:00Z")  # a Tuesday, at 10:00 in Oslo and 20:00 in Sydney


def awkward_fleet():
    """A substation, two exporting feeders, an offline site in Sydney, a dead meter, and a site with many events."""

    def hours(start, end):
        return {"start": stamp(NOW + start * HOUR), "end": stamp(NOW + end * HOUR)}

    def alarm(site, *windows):
        listed = [
            hours(h, h + 2) | {"direction": "import", "risk": risk, "need_kw": kw, "need_kwh": kw}
            for h, risk, kw in windows
        ]
        return sites.message(site, "t1/alarm", NOW, state="expected", windows=listed, limit_kw=400)

    spike, dead = (
        f"a spike at {stamp(NOW - 2 * HOUR)}",
        {"state": "stale", "detail": f"no usable slot since {stamp(NOW - 4 * HOUR)}"},
    )
    unpaid = [{"id": "works", "kind": "exclude", **hours(1, 3)}, {"id": "switch", "kind": "transfer", **hours(1, 3)}]
    meters = {"t1": {"state": "ok", "unpaid_events": unpaid}, "t2": {"state": "ok", "problems": [spike]}}
    rolling, *no_export = sites.meter("sub-12", NOW, export_limit_kw=0)
    points = json.loads(rolling.payload)["points"]
    points[3] |= dict.fromkeys(("p05", "p10", "p50", "p90", "p95"), -30)
    outcome = {"meter": "t1", "peak_kw": 380, "peak_without_kw": 440, "cleared": True}
    return [
        *sites.primary("primary", NOW),
        sites.status("solar", NOW),
        *sites.meter("solar", NOW, peak_kw=-500, export_limit_kw=350)[:-1],
        sites.with_keys(
            alarm("solar"),
            export_limit_kw=350,
            windows=[hours(6, 11) | {"direction": "export", "risk": 0.99, "need_kw": 195, "need_kwh": 700}],
        ),
        sites.status("sub-12", NOW),
        sites.with_keys(rolling, points=points),
        *no_export,
        sites.message("sydney", "status", NOW, state="offline", timezone="Australia/Sydney"),
        alarm("sydney", (8, 0.9, 50)),
        sites.status("dead", NOW, health=dead),
        *sites.meter("dead", NOW, peak_kw=450),
        sites.with_keys(sites.status("sub-1", NOW, problems=[f"meter t2: {spike}"]), meters=meters),
        *sites.meter("sub-1", NOW)[:-1],
        alarm("sub-1", (1, 0.2, 5), (8, 0.99, 120)),
        *sites.meter("sub-1", NOW, "t2"),
        sites.event("sub-1", NOW, event_id="long", **hours(0, 50), state="open", delivered_kwh=None),
        sites.event("sub-1", NOW, event_id="today", ratings=[outcome]),
        *(sites.event("sub-1", NOW + day * DAY, event_id=f"later-{day}") for day in range(5, 20)),
    ]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """The address of a monitor of that fleet. Its archive has a month of one meter, forecast 10 kW too high."""
    folder = tmp_path_factory.mktemp("awkward")
    kw = sites.load_kw(np.arange(NOW - 30 * DAY, NOW, HOUR), 300) + np.random.default_rng(0).normal(0, 8, 30 * 24)
    Meter(folder / "archive", kw, NOW - 30 * DAY, "primary").forecast(HOUR, kw + 2).forecast(DAY, kw + 10)
    with closing(Broker(folder).start()) as broker:
        broker.client().play((0, each.topic, each.payload, True) for each in awkward_fleet())
        with running_monitor(broker, "--clock", "data", "--archive", folder / "archive") as (address, _):
            wait_for(lambda: "\nfeedercast_monitor_connected 1" in httpx.get(f"{address}metrics", trust_env=False).text)
            yield address


def words_of(page, part):
    return " ".join(page.inner_text(part).split())


def test_each_row_of_an_awkward_fleet_tells_the_truth(page, awkward):
    page.goto(awkward)
    assert page.inner_text("h1").endswith("and 2 more have stale data (2 with an alarm)")
    for feeder, words in {
        "sydney/t1": r"^Stale .* offline\. Last known: Import overload Wed 04:00 to 06:00,",
        "dead/t1": r"^Stale .* no usable slot since Tue 24 Mar 06:00\. Last known: ",
        "solar/t1": "Export overload .* 195 kW past its rating of 350 kW",
        "sub-12/t1": "past a rating of 0",
        "sub-1/t1": "Tue 18:00 to 20:00, 99% likely, up to 120 kW past its rating of 400 kW",
        "sub-1/t2": "^Problem .* a spike at Tue 24 Mar 08:00",
        "primary/bus": "^Firm rating at risk .* firm rating of 550 kW. 30.0 kW is ordered, and 74.0 kW is still unmet",
    }.items():
        assert re.search(words, words_of(page, f".feeders tr:has(a[href='/feeder/{feeder}'])"))
    assert 'feedercast_stale{meter="t1",site="dead"} 1' in httpx.get(f"{awkward}metrics", trust_env=False).text
    fits_and_shows_its_charts(page, 1)

    page.click(".feeders a:text-is('sub-1')")
    assert "2 Found, at 1 site" in words_of(page, ".counts")
    page.fill("input", "t2 prim")
    with page.expect_navigation():
        page.press("input", "Enter")
    assert page.locator(".feeders:not(#tree) tbody th").all_inner_texts() == ["primary / t2"]


@pytest.mark.slow
def test_the_pages_of_exporting_feeders_and_of_one_with_many_events(page, awkward):
    page.goto(f"{awkward}feeder/solar/t1")
    assert words_of(page, "#outlook .legend") == "80% band export peak today's rating"
    fits_and_shows_its_charts(page, 2)
    page.goto(f"{awkward}feeder/sub-12/t1")
    assert words_of(page, "#explanation .total") == "Forecast for Tue 13:00 -30.0 kW"
    page.goto(f"{awkward}feeder/sub-1/t1")
    events = words_of(page, "#events")
    assert "long Tue 24 Mar, 10:00 to Thu 26 Mar, 12:00" in events
    assert all(each in events for each in ("today", "t1 cleared: a peak of 380 kW, and 440", "exclude", "transfer"))
    assert "spike at" not in page.inner_text("main")
    fits_and_shows_its_charts(page, 2)


@pytest.mark.slow
def test_a_substations_pages_have_its_tree_firm_rating_heat_and_past(page, awkward):
    page.goto(f"{awkward}feeder/primary/bus")
    assert "firm rating" in page.inner_text("#load .legend")
    assert "import, firm rating, 80% likely 104 kW" in words_of(page, "#windows")
    assert re.search(
        r"bus Firm rating at risk .* 550 kW 74.0 kW └ ?t2 Clear .* └ ?t1 .* 63.4 °C", words_of(page, "#tree")
    )
    fits_and_shows_its_charts(page, 2)
    page.click("#tree a:text-is('t1')")
    assert "Highest hot spot in the next 48 hours 88 °C" in words_of(page, "#transformer")
    assert re.search(r"1h 2.00 .* 1d 10.0 ", words_of(page, "#past table"))
    fits_and_shows_its_charts(page, 4)


@pytest.mark.slow
def test_an_address_that_cannot_be_used_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        said = feedercast("monitor", "--listen", taken.getsockname()[1], status=1).stderr
    assert "give another --listen" in said
    assert "is no archive" in feedercast("monitor", "--archive", __file__, status=1).stderr
    assert "give a port" in feedercast("monitor", "--listen", "localhost", status=2).stderr
