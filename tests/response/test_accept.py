"""Holding, `accept` and `correct`, from readings through the engine to the commands."""

import json
import re

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.engine import Engine
from feedercast.messages import Message
from feedercast.store import Store
from tests.rig import DAY, HOUR, reading, stamp, wait_for
from tests.validation.loads import START as FIRST
from tests.validation.loads import feeder

START = FIRST + 16 * DAY + 17 * HOUR
METER = {"baselines": ["mid-8-of-10"], "payment": "uftp", "max_hold_seconds": 3600}
EVENT = {"id": "e1", "start": stamp(START), "end": stamp(START + 2 * HOUR), "order_kw": 50, "price_per_kwh": 2}
TOPIC = "t1/event/e1/mid-8-of-10"


def announced(**changes):
    return 0, "feedercast/test/events", json.dumps(EVENT | changes)


def hourly(*kw):
    return [reading(START + hour * HOUR, each) for hour, each in enumerate(kw)]


def run(site, name, *arguments):
    return CliRunner().invoke(cli, [name, *map(str, arguments), "--config", str(site.path)])


def accept(site, *more):
    return run(site, "accept", "--event", "e1", "--meter", "t1", "--reason", "seen on site", *more)


def settlement(site):
    (found,) = json.loads(run(site, "settlements", "--json").stdout)
    return found


def feed(site, *batches):
    """Run the engine on the site's store, and return the problems that it has in the end."""
    with Store.write(site.config) as store:
        engine = Engine(site.config, store, {})
        engine.tick(None)
        for lines in batches:
            for _, topic, payload in lines:
                engine.receive(Message(topic, payload.encode()), None)
            engine.flush()
        store.commit()
        return [problem for problem in engine.status()["problems"] if "event" in problem]


@pytest.fixture
def new_plant(make_site):
    def make(mqtt=None, extra=""):
        site = make_site([METER], mqtt, extra, clock="data", timezone="UTC")
        loads = enumerate(feeder(17)[: (START - FIRST) // HOUR])
        path = site.folder / "history.csv"
        path.write_text("time,load\n" + "".join(f"{stamp(FIRST + hour * HOUR)},{kw}\n" for hour, kw in loads))
        assert run(site, "import", path, "--meter", "t1").exit_code == 0
        return site

    return make


def test_a_held_payment_shows_everywhere_until_it_is_accepted(new_plant, tmp_path):
    site, page = new_plant(), tmp_path / "january.html"
    (problem,) = feed(site, [announced(), *hourly(0, 0, 0)])
    assert "event 'e1' is not settled (held: the load fell to nothing" in problem
    assert "as it stands, 200.00" in run(site, "settlements").stdout
    assert run(site, "settlements", "--report", page).stdout.startswith("Total: no payment\nTotal held: 200.00\n")
    assert CliRunner().invoke(cli, ["verify", str(page)]).exit_code == 0

    assert ("payment 200.00" in accept(site, "--dry-run").stdout, settlement(site)["payment"]) == (True, None)
    assert accept(site).exit_code == 0
    assert (feed(site), settlement(site)["payment"], settlement(site)["revision"]) == ([], 200, 2)
    said = run(site, "settlements", "--report", page).stdout
    assert said.startswith("Total: 200.00\nEvent 'e1' on t1 was accepted (200.00): seen on site. The doubt that was")
    for shown in (said, page.read_text()):
        assert re.search("accepted: the load fell to nothing.*The total includes its amount", shown)
    assert CliRunner().invoke(cli, ["verify", str(page)]).exit_code == 0
    assert "was accepted as it stood: seen on site" in run(site, "changes").stdout
    assert "has no held result and no refused change" in accept(site).stderr


def test_an_event_that_lacks_a_slot_is_accepted_for_those_that_were_measured(new_plant, tmp_path):
    site, page = new_plant(), tmp_path / "january.html"
    feed(site, [announced(), *hourly(340, None, 410, 350)])
    assert (settlement(site)["state"], accept(site).exit_code, settlement(site)["payment"]) == ("unavailable", 0, 100)
    run(site, "settlements", "--report", page)
    assert CliRunner().invoke(cli, ["verify", str(page)]).exit_code == 0


def test_accepting_an_event_in_which_the_meter_was_silent_says_that_nothing_is_paid(new_plant):
    site = new_plant()
    feed(site, [announced(), *hourly(None, None, 410, 350)])
    said = accept(site).stdout
    assert "nothing is paid for it. It counts neither for nor against the month's availability" in said
    assert ("unavailable" in said, settlement(site)["payment"]) == (False, None)


def test_a_rise_by_replaced_readings_is_held(new_plant):
    site = new_plant()
    feed(site, [announced(), *hourly(440, 470, 415, 350)], hourly(340, 370))
    result = settlement(site)
    assert (result["payment"], result["workings"]["held"]["payment"]) == (None, 200)
    assert (result["cause"][:22], result["reason"][:28]) == ("readings were replaced", "held: readings were replaced")


def test_a_closed_event_changes_by_correct_and_accept_and_by_no_message(new_plant):
    site = new_plant(extra="[response]\nrevise_days = 1")
    feed(site, [announced(), *hourly(340, 370, 415, 350), reading(START + 2 * DAY, 420)])
    (problem,) = feed(site, [announced(price_per_kwh=1000)])
    assert ("apply it with `feedercast accept`" in problem, settlement(site)["payment"]) == (True, 200)

    span = ("--since", stamp(START), "--until", stamp(START + HOUR))
    said = run(site, "correct", "--meter", "t1", *span, "--scale", 1.5, "--reason", "wrong ratio").stdout
    assert ("1 results of events are revised" in said, settlement(site)["payment"]) == (True, 100)
    assert "wrong ratio" in settlement(site)["cause"]

    assert (accept(site).exit_code, feed(site), settlement(site)["payment"]) == (0, [], 50_000)
    assert settlement(site)["cause"] == "accepted: seen on site; the event's price_per_kwh changed from 2.0 to 1000.0"


def test_a_running_daemon_publishes_an_acceptance(new_plant, broker, start_daemon):
    site, client = new_plant({"port": broker.port}), broker.client()
    heard = client.heard
    daemon = start_daemon(site)
    wait_for(lambda: heard.status.get("state") == "online")
    client.play([announced(), *hourly(0, 0, 0)])
    wait_for(lambda: any("is not settled" in problem for problem in heard.status["problems"]))
    site.run("accept", "--event", "e1", "--meter", "t1", "--reason", "seen on site")
    wait_for(lambda: heard.on(TOPIC)[-1]["payment"] == 200)
    wait_for(lambda: not any("is not settled" in problem for problem in heard.status["problems"]))
    daemon.stop()
    assert [each["revision"] for each in heard.on(TOPIC)[-2:]] == [1, 2]
