import json
from itertools import permutations

import pytest

from feedercast.messages import Message
from feedercast.response.settlement.site import EventsTaken
from feedercast.series.calendar import iso

START = "2026-03-26T13:00:00Z"


def interval(*values, signal="SIMPLE", **period):
    own = {"intervalPeriod": period} if period else {}
    return {"id": 0, "payloads": [{"type": signal, "values": list(values)}], **own}


def event(*intervals, start=START, length="PT1H", **more):
    period = {"start": start, "duration": length}
    return {
        "id": "e1",
        "objectType": "EVENT",
        "programID": "p",
        "intervalPeriod": period,
        "intervals": intervals,
    } | more


def notification(operation, body):
    return {"objectType": "EVENT", "operation": operation, "object": body}


def spans(site):
    return {e.id: f"{iso(e.start)[8:16]} {iso(e.end)[8:16]}" for e in site.ledger.events() if not e.cancelled}


def test_a_notification_on_a_configured_topic_is_settled_like_any_event(new_site):
    site = new_site(openadr={"topics": ["vtn/events/+"]}).worked_days()
    assert site.settlements.subscriptions() == ["feedercast/s/events", "vtn/events/+"]
    site.send(notification("CREATE", event(interval(1), interval(3))), topic="vtn/events/create")
    site.run("03-27")
    assert site.result()["delivered_kwh"] == 120


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (event(interval(0), interval(2), interval(0)), {"e1": "26T14:00 26T15:00"}),
        (event(interval(1), interval(0), interval(1)), {"e1": "26T13:00 26T14:00", "e1.2": "26T15:00 26T16:00"}),
        (event(interval(1, duration="PT1H30M"), interval(1)), {"e1": "26T13:00 26T15:30"}),
        (event(interval(1, start="2026-03-27T08:00:00+01:00"), interval(1)), {"e1": "27T07:00 27T09:00"}),
        (event(interval(1, start=START, duration="P0Y0M1DT0H0M0S"), intervalPeriod=None), {"e1": "26T13:00 27T13:00"}),
        (event(interval(0, 1, 1, 0), length="PT4H"), {"e1": "26T14:00 26T16:00"}),
        (event(interval(0.3, signal="PRICE"), interval(0, signal="DISPATCH_SETPOINT")), {"e1": "26T14:00 26T15:00"}),
        (event(interval(1), interval(1), duration="PT90M"), {"e1": "26T13:00 26T14:30"}),
        (event(interval(1), duration="PT3H"), {"e1": "26T13:00 26T16:00"}),
        (event(interval(1), interval(1), length="P9999Y"), {"e1": "26T13:00 02T13:00"}),
        (event(interval(0)), {}),
        ({"objectType": "PROGRAM", "operation": "CREATE", "object": {"id": "p"}}, {}),
    ],
)
def test_intervals_become_events(new_site, document, expected):
    site = new_site()
    assert isinstance(site.send(document), EventsTaken)
    assert spans(site) == expected


@pytest.mark.parametrize(
    ("document", "fault"),
    [
        (event(interval(0.3, signal="PRICE")), "response.openadr.signals"),
        (event(interval("high")), "write numbers"),
        (event(interval(1), length="2 hours"), "ISO 8601 duration"),
        (event(interval(1), length="P9998Y"), "more than 7 days"),
        (event(interval(1), start=None), "intervalPeriod.start is missing"),
        (event(interval(1), interval(0), duration="P7D"), "repeats a pattern"),
        (event(interval(1), targets=[{"type": "RESOURCE_NAME", "values": ["t9"]}]), "name no meter"),
    ],
)
def test_what_cannot_be_settled_is_refused(new_site, document, fault):
    assert fault in new_site().send(document).detail


@pytest.mark.parametrize(
    ("targets", "aliases", "meters"),
    [
        ([{"type": "RESOURCE_NAME", "values": ["t2"]}], {}, ("t2",)),
        ([{"type": "VEN_NAME", "values": ["gateway-7"]}], {}, None),
        (["north", "south"], {"north": ["t1"]}, ("t1",)),
    ],
)
def test_targets_choose_the_meters(new_site, targets, aliases, meters):
    site = new_site(openadr={"targets": aliases})
    site.send(event(interval(1), targets=targets))
    assert site.ledger.events()[0].meters == meters


def test_now_is_when_the_event_was_first_heard_of_and_no_end_lasts_until_one_is_sent(new_site):
    site = new_site().worked_days()
    endless = event(interval(1), start="0001-01-01T00:00:00", length="P9999Y")
    site.run("03-26 14:00")
    site.send(endless)
    assert "no end" in site.result()["warnings"][0]
    site.run("03-26 15:00")
    site.restart()
    assert site.send(endless) == EventsTaken({})
    site.run("03-26 16:00")
    site.send(notification("DELETE", endless))
    assert (site.result()["delivered_kwh"], site.result()["warnings"]) == (120, [])


def test_now_waits_for_the_site_to_have_a_clock(new_site):
    site = new_site()
    payload = json.dumps(event(interval(1), start="0001-01-01")).encode()
    site.settlements.receive(Message("feedercast/s/events", payload), None)
    site.run("03-26 14:00")
    site.run("03-26 14:30")
    assert (site.send(payload), spans(site)) == (EventsTaken({}), {"e1": "26T13:00 26T14:00"})


@pytest.mark.parametrize(("now", "state"), [("03-26 12:00", "cancelled"), ("03-27", "final")])
@pytest.mark.parametrize(
    "withdrawal",
    [
        notification("DELETE", {"id": "e1"}),
        event(interval(1), start="0001-01-01", length="PT0S"),
        event(interval(1, duration="PT1H"), start="0001-01-01T00:00:00Z", length="PT0S"),
        event(interval(1, start=START, duration="PT1H"), start="0001-01-01", length="P0Y0M0DT0H0M0S"),
        event(interval(1), start="0001-01-01", duration="PT0S"),
        event(start="0001-01-01", length="PT0S"),
    ],
)
def test_withdrawing_cancels_only_what_is_still_to_come(new_site, now, state, withdrawal):
    site = new_site()
    site.send(event(interval(1)))
    site.run(now)
    site.send(withdrawal)
    assert site.result()["state"] == state
    assert spans(site) == ({"e1": "26T13:00 26T14:00"} if state == "final" else {})


def test_runs_keep_their_ids_when_the_server_drops_past_intervals(new_site):
    site = new_site()
    site.send(event(interval(1), interval(0), interval(1)))
    site.run("03-26 15:30")
    site.send(event(interval(1), interval(1), start="2026-03-26T15:00:00Z"))
    assert spans(site) == {"e1": "26T13:00 26T14:00", "e1.2": "26T15:00 26T17:00"}


def test_a_postponed_event_keeps_its_id(new_site):
    site = new_site()
    site.send(event(interval(1)))
    site.send(event(interval(1), start="2026-03-27T13:00:00Z"))
    assert spans(site) == {"e1": "27T13:00 27T14:00"}


@pytest.mark.parametrize(
    ("signal", "values", "expected"),
    [
        ("CONTROL_LEVEL_OFFSET", [0, -3, 0], "26T14:00 26T15:00"),
        ("CONTROL_LEVEL_OFFSET_PERCENT", [0.0, 0.0, 0.5], "26T15:00 26T16:00"),
        ("DISPATCH_INSTRUCTION", ["shed"], "26T13:00 26T14:00"),
        ("CONTROL_SETPOINT", [False, {"x": 1, "y": 2}], "26T13:00 26T15:00"),
    ],
)
def test_each_signal_is_read_by_its_own_kind_of_value(new_site, signal, values, expected):
    site = new_site(openadr={"signals": [signal]})
    site.send(event(*(interval(value, signal=signal) for value in values)))
    assert spans(site) == {"e1": expected}


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (event(interval(1), length="PT0S"), "26T13:00 02T13:00"),
        (event(interval(1), intervalPeriod={"start": START}), "26T13:00 02T13:00"),
        (event(interval(1), interval(0, start="2026-03-26T15:00:00Z"), length="PT0S"), "26T13:00 26T15:00"),
        (event(interval(1), duration="PT0S"), "26T13:00 26T14:00"),
    ],
)
def test_no_duration_lasts_until_something_else_is_said(new_site, document, expected):
    site = new_site()
    site.send(document)
    assert spans(site) == {"e1": expected}


@pytest.mark.parametrize(
    ("update", "expected"),
    [
        (event(interval(2), interval(2), start="2026-03-26T14:00:00Z"), {"e1": "26T13:00 26T16:00"}),
        (event(interval(2), start="0001-01-01", length="PT50M"), {"e1": "26T13:00 26T15:00"}),
        (event(interval(2), start="2026-03-26T15:00:00Z"), {"e1": "26T13:00 26T14:10", "e1.2": "26T15:00 26T16:00"}),
        (event(interval(0), start="2026-03-26T14:00:00Z"), {"e1": "26T13:00 26T14:10"}),
        (event(interval(0), interval(1)), {"e1": "26T14:00 26T15:00"}),
    ],
)
def test_an_update_under_way_leaves_the_hours_that_it_does_not_list(new_site, update, expected):
    site = new_site()
    site.send(event(interval(1), interval(1), interval(1)))
    site.run("03-26 15:10")
    for repeat in range(2):
        site.send(update | {"eventName": repeat})
        assert spans(site) == expected
        site.run("03-26 15:40")


@pytest.mark.parametrize(
    ("now", "target", "expected"),
    [
        ("03-26 12:00", "elsewhere", {}),
        ("03-26 12:00", "t2", {"t2": "26T13:00 26T16:00"}),
        ("03-26 15:00", "elsewhere", {"t1": "26T13:00 26T14:00"}),
        ("03-26 15:00", "t2", {"t1": "26T13:00 26T14:00", "t2": "26T14:00 26T16:00"}),
        ("03-27", "t2", {"t1": "26T13:00 26T16:00"}),
    ],
)
def test_retargeting_moves_only_what_is_still_to_come(new_site, now, target, expected):
    site = new_site()
    versions = [
        event(interval(1), length="PT3H", targets=[{"type": "RESOURCE_NAME", "values": [name]}])
        for name in ("t1", target)
    ]
    site.send(versions[0])
    site.run(now)
    for repeat in range(2):
        site.send(versions[1] | {"eventName": repeat})
        assert {e.meters[0]: spans(site)[e.id] for e in site.ledger.events() if not e.cancelled} == expected
        site.now += 600


def version(operation, minute, *intervals, **more):
    return notification(operation, event(*intervals, modificationDateTime=f"2026-01-01T00:{minute}Z", **more))


@pytest.mark.parametrize(
    ("newest", "expected"),
    [
        (version("UPDATE", "30:00.5", interval(1), interval(1)), {"e1": "26T13:00 26T15:00"}),
        (version("UPDATE", "40:00", interval(0)), {}),
        (version("UPDATE", "40:00", interval(1), targets=[{"type": "RESOURCE_NAME", "values": ["t9"]}]), {}),
        (version("DELETE", "30:00", interval(1)), {}),
        (version("PUT", "40:00", interval(0)), {}),
        (version("PUT", "40:00", interval(1), targets=[{"type": "RESOURCE_NAME", "values": ["t9"]}]), {}),
        (version("PUT", "40:00", interval(1, duration="PT1H"), start="0001-01-01", length="PT0S"), {}),
        (version("PUT", "40:00", start="0001-01-01", length="PT0S")["object"], {}),
    ],
)
def test_the_servers_newest_version_wins_in_whichever_order_they_come(new_site, newest, expected):
    for order in permutations(
        [version("CREATE", "20:00", interval(1)), version("UPDATE", "30:00", interval(2)), newest]
    ):
        site = new_site()
        for message in order:
            site.send(message, retain=True)
            site.restart()
        assert spans(site) == expected


def test_a_servers_housekeeping_does_not_reopen_a_settlement(new_site):
    site = new_site().worked_days()
    site.send(version("CREATE", "20:00", interval(1), interval(1)))
    site.run("03-27")
    site.run("06-01")
    site.load("03-26 14:00", "03-26 16:00", 0)
    site.send(version("DELETE", "20:00"))
    assert site.ledger.last_revision("t1", "e1", "high-5-of-10") == 1
