"""The life of an event and of its settlement."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feedercast.messages import Message
from feedercast.response.events.json_event import MAX_UPCOMING, topic_level
from feedercast.response.settlement.site import EventsTaken, Refusal
from feedercast.series.calendar import DAY, HOUR, iso

EVENT = {"id": "e1", "start": "2026-03-26T14:00:00+01:00", "end": "2026-03-26T16:00:00+01:00"}
quick = settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])


def story(site, id="e1", rule=None):
    return [body and (body["state"], body["revision"], body["delivered_kwh"]) for body in site.history(id, rule)]


def on_record(site, **options):
    return [(r.body["revision"], r.body["delivered_kwh"]) for r in site.ledger.settlements(0, math.inf, **options)]


def marked(site, meter="t1"):
    return np.flatnonzero(site.settlements.schedule.mask(meter, site.at("03-26"), site.at("03-27"))).tolist()


@pytest.mark.parametrize("restarting", [False, True])
def test_an_event_is_provisional_then_adjusted_then_final_and_in_time_cleared(new_site, restarting):
    site = new_site("high-5-of-10", "average").worked_days()
    site.run("03-25 12:01")
    site.send(EVENT)
    moments = []
    for now in range(site.at("03-25 13:00"), site.at("04-11"), HOUR):
        site.now = now
        if restarting and site.now < site.at("03-28"):
            site.restart()
        moments += [(iso(site.now)[5:13], publication.topic.split("/")[-1]) for publication in site.run()]
    assert story(site) == [("provisional", 0, None), ("adjusted", 0, None), ("final", 1, 120), None]
    assert [body["points"][0]["baseline"] for body in site.history()[:3]] == [126, 140, 140]
    assert [when for when, rule in moments if rule == "high-5-of-10"] == ["03-26T13", "03-26T15", "04-09T15"]
    assert [when for when, rule in moments if rule == "average"] == ["03-26T13", "03-26T16", "04-09T16"]


def test_nothing_is_read_or_written_while_nothing_changes(new_site):
    site = new_site().worked_days()
    site.settle()
    site.db.commit()
    reads = site.reads
    site.load("03-28 10:00", "03-28 11:00", 7)
    assert (site.run("03-29"), site.reads) == ([], reads)
    site.restart()
    assert site.announce() == site.announce(retain=True) == EventsTaken({})
    site.settlements.prune(site.at("01-01"))
    assert (len(site.history()), site.db.in_transaction) == (2, False)


def test_late_readings_revise_and_every_revision_stays_on_record(new_site):
    site = new_site().worked_days()
    site.load("03-26 15:00", "03-26 16:00", None)
    site.settle()
    for start, end, kw in (("03-26 15:00", "03-26 16:00", 80), ("03-26 13:00", "03-26 14:00", 150)):
        site.load(start, end, kw)
        site.run()
    assert story(site)[1:] == [("unavailable", 1, None), ("final", 2, 120), ("final", 3, 130)]
    assert on_record(site, superseded=True) == [(1, None), (2, 120), (3, 130)]
    assert on_record(site) == [(3, 130)]


def test_a_correction_made_while_the_daemon_was_away_revises_too(new_site):
    site = new_site("mid-8-of-10").worked_days()
    site.settle()
    site.load("03-25", "03-26", 108)
    site.restart()
    site.run()
    assert story(site)[-1] == ("final", 2, 57)


def test_a_settlement_stands_once_its_time_is_up(new_site):
    site = new_site(revise_days=5).worked_days()
    site.settle()
    site.run("04-01")
    site.load("03-26 15:00", "03-26 16:00", 0)
    site.run()
    site.restart()
    site.run()
    assert on_record(site) == [(1, 120)]


def test_a_settlement_stands_when_the_store_lets_its_days_go(new_site):
    site = new_site(keep_days=32).worked_days()
    site.settle()
    site.now = site.at("04-20")
    site.load("01-01", "03-19", None)
    site.run()
    assert on_record(site) == [(1, 120)]


def test_editing_a_rule_does_not_reprice_what_is_settled(new_site):
    site = new_site("ours", rule=[{"name": "ours", "keep": 2, "days": 3}]).worked_days()
    site.settle()
    site.document["response"]["rule"][0]["keep"] = 1
    site.restart()
    site.load("03-26 15:00", "03-26 16:00", 79)
    site.run()
    assert on_record(site, superseded=True) == [(1, 70), (2, 71)]


def test_a_meter_that_proves_to_have_stuck_has_no_settlement(new_site):
    site = new_site(stuck_hours=24)
    site.series.kw[:] += np.arange(len(site.series)) % 7
    site.load("03-26 14:00", "03-30", 3)
    site.announce()
    site.run("03-26 16:00")
    site.run("03-27 16:00")
    assert [state for state, *_ in story(site)] == ["provisional", "unavailable", "unavailable"]
    assert ["held" in body["workings"] for body in site.history()] == [False, True, False]
    assert "stuck" in site.result()["reason"]


@pytest.mark.parametrize("now", ["03-27", "08-01"])
def test_an_event_announced_afterwards_is_settled_at_once(new_site, now):
    site = new_site().worked_days()
    site.run(now)
    assert site.send(EVENT) == EventsTaken(dict.fromkeys(("t1", "t2", "all"), site.at("03-26 14:00")))
    assert story(site) == [("final", 1, 120)]


def test_an_event_is_settled_however_long_the_gateway_was_off(new_site):
    site = new_site().worked_days()
    site.announce()
    site.restart()
    site.run("09-01")
    assert story(site)[-1] == ("final", 1, 120)


def test_an_earlier_day_that_proves_to_have_held_an_event_is_taken_out(new_site):
    site = new_site("10-in-10").worked_days()
    site.settle()
    site.announce("03-12 08:00", "03-12 09:00", id="outage", kind="exclude")
    assert story(site)[-1] == ("final", 2, pytest.approx(2 * (113 * 1.2 - 80)))
    assert site.history("outage") == []


def test_a_change_moves_the_mask_and_the_result(new_site):
    site = new_site().worked_days()
    site.run("03-26")
    site.announce(end="03-26 15:00")
    assert site.announce().changed["t1"] == site.at("03-26 15:00")
    assert (marked(site), [len(body["points"]) for body in site.history()]) == ([14, 15], [1, 2])


def test_cancelling_frees_the_slots_and_voids_a_settlement(new_site):
    site = new_site().worked_days()
    site.settle()
    assert site.send({"id": "e1", "cancelled": True}).changed["t1"] == site.at("03-26 14:00")
    assert (marked(site), story(site)[-1], on_record(site)) == ([], ("cancelled", 2, None), [(2, None)])
    site.announce(cancelled=False)
    assert story(site)[-1] == ("final", 3, 120)


def test_an_event_cancelled_beforehand_is_never_settled(new_site):
    site = new_site()
    site.announce()
    site.announce(cancelled=True)
    site.run("05-01")
    assert (story(site), on_record(site)) == ([("provisional", 0, None), ("cancelled", 0, None), None], [])


def test_a_stale_retained_copy_does_not_undo_a_cancellation(new_site):
    site = new_site()
    site.announce()
    site.send({"id": "e1", "cancelled": True})
    site.restart()
    assert (site.announce(retain=True), marked(site)) == (EventsTaken({}), [])
    site.announce(end="03-26 15:00", retain=True)
    assert marked(site) == [14]


@pytest.mark.parametrize(("change", "hours"), [({"cancelled": True}, []), ({"end": "03-26 15:00"}, [14])])
def test_a_bridges_repeat_without_the_retain_flag_undoes_nothing(new_site, change, hours):
    site = new_site()
    site.announce()
    site.announce(**change)
    site.restart()
    assert ("would undo a change" in site.announce().detail, marked(site)) == (True, hours)
    site.announce(sent="again, on purpose")
    assert marked(site) == [14, 15]


def test_the_same_cancellation_works_twice(new_site):
    site = new_site()
    for attempt in range(2):
        site.announce(sent=attempt)
        site.send({"id": "e1", "cancelled": True})
        assert marked(site) == []


def test_part_of_a_slot_takes_in_all_of_it(new_site):
    result = new_site().worked_days().settle("03-26 14:30", "03-26 15:10")
    assert result["delivered_kwh"] == 120
    assert result["warnings"] == ["widened to whole slots: 2026-03-26T13:00:00Z to 2026-03-26T15:00:00Z"]


def test_an_earlier_event_takes_its_slots_from_a_settlement(new_site):
    site = new_site("mid-8-of-10").worked_days()
    site.settle()
    site.announce("03-26 13:00", "03-26 14:15", id="first")
    assert (site.result()["delivered_kwh"], site.result("first")["delivered_kwh"]) == (27.5, 27.5 - 32.5)


def test_an_outage_is_not_paid_as_a_response(new_site):
    site = new_site().worked_days()
    site.load("03-26 15:00", "03-26 16:00", 0)
    site.announce("03-26 15:20", "03-26 18:00", id="outage", kind="exclude")
    assert site.settle()["delivered_kwh"] == 60


@settings(quick, max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 16), st.integers(0, 3)), min_size=1, max_size=6))
def test_every_event_slot_is_paid_exactly_once(new_site, announcements):
    site = new_site("mid-8-of-10")
    site.run("03-25")
    spans = {}
    for first, quarters, name in announcements:
        spans[name] = start, end = site.at("03-26") + 900 * first, site.at("03-26") + 900 * (first + quarters)
        site.send({"id": name, "start": iso(start), "end": iso(end)})
    site.run("03-28")
    paid = sorted(point["time"] for name in spans for point in site.result(name)["points"])
    assert paid == sorted({iso(t // HOUR * HOUR) for start, end in spans.values() for t in range(start, end, 900)})


def test_a_sum_is_marked_by_its_parts_but_settled_only_when_named(new_site):
    site = new_site()
    assert site.announce(meters=["t1", "t9"]).changed.keys() == {"t1", "all"}
    assert (marked(site, "all"), marked(site, "t2"), site.run("03-27", "all")) == ([14, 15], [], [])
    assert "t9" in site.result()["warnings"][0]


def test_a_meter_taken_off_an_event_is_told(new_site):
    site = new_site()
    site.announce()
    site.announce(meters=["t2"])
    assert site.result()["state"] == "cancelled"


def test_imported_events_mark_slots_once_and_are_not_settled(new_site):
    site = new_site("10-in-10").worked_days()
    history = replace(site.series, event=site.series.times == site.at("03-12 08:00"))
    for _ in range(2):
        site.settlements.import_events("t1", history)
    site.settlements.reload()
    assert [event.id for event in site.ledger.events()] == ["import-t1-2026-03-12T07:00:00Z"]
    assert site.settle()["points"][0]["unadjusted"] == 113
    assert len(on_record(site)) == 1
    site.send({"id": "import-t1-2026-03-12T07:00:00Z", "cancelled": True})
    assert site.result()["points"][0]["unadjusted"] == 105


def test_an_event_that_comes_before_the_clock_is_kept(new_site):
    site = new_site().worked_days()
    assert isinstance(
        site.settlements.receive(Message("feedercast/s/events", json.dumps(EVENT).encode()), None), EventsTaken
    )
    site.restart()
    site.run("03-27")
    assert story(site) == [("final", 1, 120)]


def test_events_are_pruned_with_the_slots_and_settlements_years_later(new_site):
    site = new_site(keep_years=2).worked_days()
    site.settle()
    site.run("05-01")
    site.settlements.prune(site.at("04-01") + 700 * DAY)
    assert (site.ledger.events(), marked(site), on_record(site)) == ([], [], [(1, 120)])
    site.settlements.prune(site.at("04-01") + 735 * DAY)
    assert on_record(site) == []


@pytest.mark.parametrize(
    ("id", "level"), [("e-1_a.b:c", "e-1_a.b:c"), ("a/b", "a%2Fb"), ("+#\0", "%2B%23%00"), ("%2Fø", "%252F%C3%B8")]
)
def test_an_id_is_one_harmless_topic_level(new_site, id, level):
    site = new_site()
    site.announce(id=id)
    site.restart()
    site.run("03-27")
    assert [body["event"] for body in site.history(level)] == [id, id]


def test_long_ids_are_cut_and_stay_apart():
    one, other = topic_level("/" * 1000 + "a"), topic_level("/" * 1000 + "b")
    assert (len(one), one != other, "/" in one) == (64, True, False)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"id": None}, "id is missing"),
        ({"id": "x" * 1025}, "1 to 1024 characters"),
        ({"id": "\ufffd"}, "send it as UTF-8"),
        ({"start": "tomorrow"}, "start is 'tomorrow'"),
        ({"end": "9999-12-31T23:59:59-10:00"}, "end is"),
        ({"end": EVENT["start"]}, "does not end after"),
        ({"end": "2026-04-03T00:00:00Z"}, "more than 7 days"),
        ({"start": "2026-10-25T02:30", "end": "2026-10-25T05:00"}, "clock change"),
        ({"start": "2036-03-26T14:00Z", "end": "2036-03-26T15:00Z"}, "days from now"),
        ({"start": "2016-03-26T14:00Z", "end": "2016-03-26T15:00Z"}, "days that are stored"),
        ({"meters": ["t9"]}, "names none"),
        ({"meters": "t1"}, "write a list"),
        ({"meter": ["t1"]}, "write 'meters'"),
        ({"canceled": True}, "write 'cancelled'"),
        ({"cancelled": "false"}, "true or false"),
        ({"kind": "imported"}, "kind is"),
    ],
)
def test_a_bad_event_is_refused_with_its_cure(new_site, change, fault):
    site = new_site()
    assert fault in site.send([EVENT | {"id": "good"}, EVENT | change]).detail
    assert (site.ledger.events(), fault in site.settlements.problems()[0]) == ([], True)


def test_other_topics_other_keys_and_a_cleared_topic_are_no_fault(new_site):
    site = new_site()
    assert site.send(EVENT, topic="feedercast/other/events") is None
    assert site.send(b"") == EventsTaken({})
    assert site.send(EVENT | {"note": "from the DSO", "price": 3}).changed


def test_the_number_of_events_to_come_is_limited_but_they_can_still_be_cancelled(new_site):
    site = new_site()
    for batch in range(MAX_UPCOMING // 100):
        day = {"start": f"2026-05-1{batch}T10:00Z", "end": f"2026-05-1{batch}T11:00Z", "kind": "exclude"}
        assert isinstance(site.send([day | {"id": f"{batch}-{number}"} for number in range(100)]), EventsTaken)
    assert "still to come" in site.send(EVENT).detail
    site.send({"id": "0-0", "cancelled": True})
    assert isinstance(site.send(EVENT), EventsTaken)


def test_overlaps_are_limited_meter_by_meter(new_site):
    site = new_site()
    pile = [EVENT | {"id": number, "meters": ["t2"]} for number in range(101)]
    assert "in one message" in site.send(pile).detail
    site.send(pile[:100])
    assert "overlaps 100 others" in site.send(EVENT).detail
    assert site.announce(meters=["t1"]).changed.keys() == {"t1"}


KEYS = [*EVENT, "meters", "kind", "cancelled", "notice", "intervals", "intervalPeriod", "duration", "payloads", "type"]
LEAVES = st.sampled_from([*EVENT.values(), "SIMPLE", "P9999Y", "0001-01-01", "t1", None, True, 0, math.nan, 10**400])
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(KEYS), inner), max_leaves=8
)


@settings(quick, max_examples=100)
@given(
    st.sampled_from([EVENT, {"id": "e1", "programID": "p"}]), st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3)
)
def test_no_message_raises(new_site, base, change):
    answer = new_site().send(base | change)
    assert isinstance(answer, EventsTaken) or (isinstance(answer, Refusal) and answer.detail.isprintable())
