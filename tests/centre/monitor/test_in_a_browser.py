"""The installed monitor in Chromium, fed by Mosquitto and a real daemon on the system clock."""

import signal
import socket
import time

import numpy as np
import pytest

from tests.browser import assert_fits_a_phone, chromium
from tests.centre.monitor import sites
from tests.centre.monitor.tools import running_monitor
from tests.rig import DAY, HOUR, feedercast, wait_for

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


def test_an_address_that_cannot_be_used_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        said = feedercast("monitor", "--listen", taken.getsockname()[1], status=1).stderr
    assert "give another --listen" in said
    assert "give a port" in feedercast("monitor", "--listen", "localhost", status=2).stderr
