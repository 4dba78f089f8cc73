"""What the monitor makes of messages, through its pages and metrics, with no broker."""

import json
import re
import subprocess
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.messages import Message
from feedercast_exporter.centre.monitor import fleet as fleet_module
from feedercast_exporter.centre.monitor.condition import conditions
from feedercast_exporter.centre.monitor.pages import application, headline
from tests.browser import program
from tests.centre.monitor.sites import DAY, HOUR, event, fleet_of, message, meter, metrics, primary, status

NOW = time.time()


def site(name, age=0, health=(), **load):
    return [status(name, NOW - age, health=health), *meter(name, NOW - age, **load)]


def levels(fleet):
    return [(each.feeder.site.id, each.level.name.lower()) for each in conditions(fleet)]


def test_the_worst_comes_first():
    fleet = fleet_of(
        *site("a-light", peak_kw=100),
        *site("b-unrated", limit_kw=None),
        *site("c-heavy", peak_kw=390),
        *site("d-stuck", health={"state": "stuck"}),
        *site("e-silent", age=3 * HOUR),
        *site("f-silent-in-danger", age=3 * HOUR, peak_kw=450),
        *site("g-expected", peak_kw=450),
        *site("h-overloaded", state="overloaded"),
    )
    assert levels(fleet) == [
        ("h-overloaded", "overloaded"),
        ("g-expected", "expected"),
        ("f-silent-in-danger", "stale"),
        ("e-silent", "stale"),
        ("d-stuck", "problem"),
        ("c-heavy", "clear"),
        ("a-light", "clear"),
        ("b-unrated", "unrated"),
    ]
    assert headline(conditions(fleet)) == (
        "1 feeder is overloaded, 1 more is heading for an overload, and 2 more have stale data (1 with an alarm)"
    )
    assert re.match(r"Its last status is 3 hours old. Last known: Import overload", conditions(fleet)[2].summary)


@pytest.mark.parametrize(
    ("later", "why"),
    [
        ([message("a", "status", NOW, state="offline")], "daemon is offline"),
        ([Message("feedercast/a/uplink", b"0")], "link to the site is down"),
        (meter("a", NOW - 5 * HOUR)[:1], "last forecast is 5 hours old"),
        (meter("a", NOW - 3 * DAY)[-1:], "last alarm is 3 days old"),
        ([status("a", NOW + 30 * DAY)], "ahead: check the gateway's clock"),
        ([status("a", NOW, health={"state": "stale", "detail": "no usable slot"})], "stale: no usable slot"),
        ([message("a", "t1/alarm", NOW, state="dreadful", windows=[])], "alarm cannot be read"),
    ],
)
def test_what_may_no_longer_hold_is_never_called_clear(later, why):
    fleet = fleet_of(*site("a"), *later)
    assert headline(conditions(fleet)) == "1 feeder has stale data"
    assert why in conditions(fleet)[0].summary
    assert metrics(fleet)["feedercast_stale", "a"] == 1
    assert ("feedercast_load_kw", "a") not in metrics(fleet)
    for each in (*site("a"), Message("feedercast/a/uplink", b"1")):
        fleet.take(each)
    assert levels(fleet) == [("a", "clear")]


def test_a_message_that_never_came_is_a_problem():
    *others, _ = site("a")
    assert conditions(fleet_of(*others))[0].summary.startswith("No alarm has come")
    assert conditions(fleet_of(others[0]))[0].summary.startswith("No forecast has come")
    assert levels(fleet_of(*others[1:])) == [("a", "stale")]
    assert levels(fleet_of(message("a", "status", NOW, state="offline"))) == [("a", "stale")]


def test_a_replay_is_judged_by_its_own_time():
    old = [*site("a", age=400 * DAY), *site("b", age=401 * DAY)]
    assert levels(fleet_of(*old, data_clock=True)) == [("b", "stale"), ("a", "clear")]


def test_a_renamed_meter_and_a_retired_site_leave_the_page():
    fleet = fleet_of(*site("a"), status("a", NOW, ["t2"]), *meter("a", NOW, "t2"))
    assert [each.meter for each in fleet.feeders()] == ["t2"]
    fleet.take(Message("feedercast/a/status", b""))
    assert headline(conditions(fleet)) == "No site has been heard from yet"


def test_what_is_kept_is_bounded(monkeypatch):
    monkeypatch.setattr(fleet_module, "MAX_FEEDERS", 4)
    events = [event("a", NOW + n * DAY, event_id=f"e{n}") for n in range(-30, 130)]
    fleet = fleet_of(*site("a"), *events, *site("b"), *site("c"))
    assert [each.site.id for each in fleet.feeders()] == ["a", "b"]
    assert {each.event for each in fleet.feeders()[0].events.values()} == {f"e{n}" for n in range(-11, 101)}
    assert "Messages ignored" in application(fleet).test_client().get("/").text


def test_a_large_fleet_is_paged_filtered_and_searched():
    fleet = fleet_of(*(status(f"s{n:03}", NOW) for n in range(120)), *site("z", peak_kw=450))
    client = application(fleet).test_client()

    def shown(query):
        return re.findall(r'<th scope="row"><a href="/\?q=(\w+)"', client.get(f"/?{query}").text)

    assert shown("")[:2] == ["z", "s000"]
    assert shown("page=99") == [f"s{n:03}" for n in range(99, 120)]
    assert shown("level=expected&page=x") == ["z"]
    assert shown("q=S117+/+t1") == ["s117"]
    assert client.get("/feeder/z/t9").status_code == 404
    assert client.post("/").status_code == 405


def test_on_loopback_it_answers_only_to_its_own_names():
    client = application(fleet_of(), {"localhost"}).test_client()
    assert client.get("/", headers={"Host": "localhost:8750"}).status_code == 200
    assert client.get("/metrics", headers={"Host": "elsewhere.example"}).status_code == 400


OUTCOME = {"meter": "t1", "peak_kw": 380, "peak_without_kw": 440, "cleared": True, "firm_cleared": False}
SOUND = [*primary("a", NOW), *site("b", peak_kw=450), event("a", NOW, ratings=[OUTCOME])]
ODD = [
    None,
    [],
    {},
    "",
    "<b>",
    "0001-01-01T00:00:00+01:00",
    "2999-12-31T23:00:00Z",
    -1e300,
    0,
    1e14,
    float("nan"),
    True,
]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(SOUND), st.data())
def test_no_message_can_stop_the_monitor_or_break_a_page(sound, data):
    node = body = json.loads(sound.payload)
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else [0, -1]))
        if not (node[key] and isinstance(node[key], dict | list) and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    node[key] = data.draw(st.sampled_from(ODD))
    FUZZED.take(sound._replace(payload=json.dumps(body).encode()))
    paths = ("/", "/feeder/a/t1", "/feeder/a/bus", "/feeder/b/t1", "/metrics")
    assert [CLIENT.get(path).status_code for path in paths] == [200] * 5
    FUZZED.take(sound)
    assert not conditions(FUZZED)[0].problems


FUZZED = fleet_of(*SOUND)
CLIENT = application(FUZZED).test_client()


def test_the_metrics_say_what_the_page_says_and_promtool_accepts_them_and_the_rules():
    fleet = fleet_of(*site("a", peak_kw=500), *site("b", state="overloaded"), *primary("c", NOW))
    found = metrics(fleet)
    assert (found["feedercast_overloaded", "a"], found["feedercast_overloaded", "b"]) == (0, 1)
    assert found["feedercast_peak_loading_ratio", "a"] == pytest.approx(500 / 400)
    assert found["feedercast_next_overload_need_kw", "a"] == conditions(fleet)[1].windows[0].need_kw
    assert ("feedercast_next_overload_need_kw", "b") not in found
    rules = Path(__file__).parents[3] / "firmware_configs/prometheus/alerts.yml"
    assert set(re.findall(r"feedercast_\w+", rules.read_text())) <= {name for name, _ in found}
    promtool, text = program("promtool", "prometheus"), application(fleet).test_client().get("/metrics").data
    subprocess.run([promtool, "check", "metrics"], input=text, check=True)
    subprocess.run([promtool, "test", "rules", Path(__file__).with_name("alerts_test.yml")], check=True)
