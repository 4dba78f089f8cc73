"""Settled money changes only on purpose."""

import math

import numpy as np
import pytest

from feedercast.response.events.json_event import MAX_EVENTS
from feedercast.response.settlement.site import EventsTaken
from feedercast.series.calendar import DAY
from feedercast.store.ledger import Event

ORDER = {"order_kw": 60, "price_per_kwh": 1}
NEXT = "e1@2026-04-14T12:00:00Z"


@pytest.fixture
def site(new_site):
    site = new_site(meter={"payment": "uftp"}).worked_days()
    assert site.settle(**ORDER)["payment"] == 120
    return site


def payments(site):
    return {each.body["event"]: each.body.get("payment") for each in site.ledger.settlements(0, math.inf)}


def test_an_id_that_comes_again_names_another_event(site):
    site.announce("04-13 14:00", "04-13 16:00", **ORDER)
    site.announce("04-14 14:00", "04-14 16:00", **ORDER)  # which moves the one that is still to come
    site.load("04-14 14:00", "04-14 16:00", 90)
    site.run("04-15")
    site.restart()
    assert site.announce("04-14 14:00", "04-14 16:00", **ORDER) == EventsTaken({})
    assert payments(site) == {"e1": 120, "e1@2026-04-13T12:00:00Z": 20}


@pytest.mark.parametrize(
    ("times", "left"),
    [
        ({}, {"e1": 120, NEXT: None}),
        ({"start": "2026-03-26T14:00", "end": "2026-03-26T16:00"}, {"e1": None, NEXT: 0}),
        ({"start": "2026-04-20T14:00", "end": "2026-04-20T16:00"}, {"e1": 120, NEXT: 0}),
    ],
)
def test_a_cancellation_is_for_the_event_at_its_times_or_else_the_latest(site, times, left):
    site.announce("04-14 14:00", "04-14 16:00", **ORDER)
    site.run("04-15")
    site.send({"id": "e1", "cancelled": True} | times)
    assert payments(site) == left


def test_an_id_is_still_taken_when_only_its_settlement_is_left(site):
    site.run("04-13")
    site.settlements.prune(site.at("04-01") + DAY)
    site.announce("04-14 14:00", "04-14 16:00", **ORDER)
    site.run("04-15")
    assert payments(site) == {"e1": 120, NEXT: 0}


@pytest.mark.parametrize(
    ("message", "applied"),
    [
        ({"id": "e1", "start": "2026-03-26T14:00", "end": "2026-03-26T16:00"} | ORDER | {"price_per_kwh": 500}, 60_000),
        ({"id": "e1", "start": "2026-03-26T14:00", "end": "2026-03-26T15:00"} | ORDER, 60),
        ({"id": "e1", "cancelled": True}, None),
        ({"id": "x", "start": "2026-03-26T15:00", "end": "2026-03-26T16:00", "kind": "exclude"}, 60),
        ({"id": "x", "start": "2026-03-26T13:59", "end": "2026-03-26T16:00"} | ORDER | {"price_per_kwh": 500}, None),
    ],
)
def test_a_change_to_a_closed_event_is_refused_and_reported_until_it_is_accepted(site, message, applied):
    site.run("06-01")
    assert site.send(message).refusal.reason == "closed"
    site.restart()
    site.run()
    (problem,) = site.settlements.problems()
    assert (payments(site), "a settlement that was closed at 2026-04-30T15:00:00Z" in problem) == ({"e1": 120}, True)
    site.settlements.apply_refused_change(message["id"], "t1", "agreed with the buyer", site.now)
    site.run()
    assert (payments(site)["e1"], site.settlements.problems()) == (applied, [])
    assert site.result()["cause"].startswith("accepted: agreed with the buyer; ")


def test_slots_that_are_lost_revise_nothing_and_those_voided_do(site):
    site.load("03-26", "03-27", None)
    assert site.run() == []
    site.settlements.slots_changed("t1", site.at("03-26"), site.at("03-27"), "voided")
    site.run()
    assert payments(site) == {"e1": None}


def test_pruning_the_weeks_that_flags_go_by_revises_nothing(new_site):
    site = new_site(keep_days=60, stuck_hours=24)
    site.series.kw[:] += np.random.default_rng(0).uniform(-1, 1, len(site.series))
    site.series.kw[(site.series.times >= site.at("02-12")) & (site.series.times < site.at("02-22"))] /= 1000
    site.load("03-26 14:00", "03-26 16:00", 50)
    site.announce()
    site.run("03-28")
    assert site.result()["state"] == "final"
    site.load("01-01", "02-12", None)
    site.restart()
    assert [each.body for each in site.run("04-13") if each.body] == []


def test_a_closed_event_in_a_list_holds_up_no_other(site):
    site.run("06-01")
    coming = {"id": "e2", "start": "2026-06-02T14:00", "end": "2026-06-02T16:00"}
    site.send([{"id": "e1", "cancelled": True}, coming])
    assert (payments(site), site.result("e2")["state"]) == ({"e1": 120}, "provisional")


def test_cancelled_events_count_towards_no_limit_and_the_oldest_are_forgotten(new_site):
    site = new_site()
    for number in range(MAX_EVENTS):
        site.ledger.save_event(Event(str(number), site.now - DAY, site.now - 1, cancelled=True, changed=number))
    site.restart()
    assert site.announce().changed
    site.announce(id="called-off", cancelled=True)
    ids = {event.id for event in site.ledger.events()}
    assert (len(ids), "0" in ids, site.settlements.problems()) == (MAX_EVENTS + 1, False, [])


def test_a_refusal_is_a_problem_for_a_week_and_a_refused_order_until_it_is_mended(site):
    site.send({"id": "e2"})
    site.announce("04-14 14:00", "04-14 16:00", id="e3", order_kw=60, price_per_kwh="1")
    site.restart()
    site.run()
    assert [problem[:22] for problem in site.settlements.problems()] == [
        "an event was refused: ",
        "event 'e3' is on recor",
    ]
    site.announce("04-14 14:00", "04-14 16:00", id="e3", **ORDER)
    site.run("04-05")
    assert site.settlements.problems() == []
