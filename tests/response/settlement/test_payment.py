"""Orders and money. The meter reads 100 kW unless a test says otherwise."""

import json
import math
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.config.response import Response, Scheme
from feedercast.messages import Message
from feedercast.response.settlement.payment import pay

SCHEMES = Response().schemes
ORDER = {"order_kw": 20, "price_per_kwh": 0.25, "baseline_kw": 120}


def paid(new_site, scheme="gb-dno", *rules, **options):
    return new_site(*rules or ["nominated"], meter={"payment": scheme}, **options)


@pytest.mark.parametrize(
    ("delivered", "share"), [(120, 100), (95, 100), (94, 92), (85.76, 67.28), (80, 50), (64, 2), (63, 0), (-10, 0)]
)
def test_gb_dno_gives_the_figures_in_elexons_tables(delivered, share):
    assert pay(SCHEMES["gb-dno"], [(100, delivered)], 1).payment == Decimal(str(share))


@pytest.mark.parametrize(("load_mw", "euros"), [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
def test_uftp_gives_the_figures_in_shapeshifters_example(load_mw, euros):
    assert pay(SCHEMES["uftp"], [(2, 10 - load_mw)], 7, 11).payment == euros


@pytest.mark.parametrize(("kwh", "price", "payment"), [(1.005, 1, "1.01"), (4.35, 0.1, "0.44"), (1, 0.004999, "0.00")])
def test_a_half_is_rounded_up_where_floats_would_round_it_down(kwh, price, payment):
    assert str(pay(SCHEMES["uftp"], [(kwh, kwh)], price).payment) == payment
    assert pay(SCHEMES["uftp"], [(kwh, 0)], 0, price).payment == -Decimal(payment)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 999), st.integers(-999, 999), st.integers(0, 99), st.floats(0, 0.9), st.floats(0, 9))
def test_delivering_more_never_pays_less_and_a_turn_up_mirrors_a_turn_down(order, kwh, more, grace, multiplier):
    scheme = Scheme(name="s", grace=grace, multiplier=multiplier, over_delivery=0.1, penalty=True)
    less, most = (pay(scheme, [(order, each)], 0.3, 0.2) for each in (kwh, kwh + more))
    assert less.payment <= most.payment
    assert pay(scheme, [(-order, -kwh)], 0.3, 0.2) == less


def by_hand(scheme, order, price, penalty, baseline, load):
    """One half hour, by each contract's own wording."""
    ordered, delivered = abs(order) / 2, (baseline - load) / 2 * (1 if order > 0 else -1)
    if scheme == "uftp":
        return price * min(max(delivered, 0), ordered) - penalty * max(ordered - delivered, 0)
    if scheme == "ours":
        return price * min(max(delivered, 0), ordered * Decimal("1.2"))
    least, multiplier = {"gb-dno": (Decimal("0.95"), 3), "gb-dno-ou": (Decimal("0.9"), 2)}[scheme]
    share = delivered / ordered
    return price * ordered * (1 if share >= least else max(0, least - (least - share) * multiplier))


@pytest.mark.parametrize("order", [40, -40], ids=["turn-down", "turn-up"])
@pytest.mark.parametrize("scheme", ["gb-dno", "gb-dno-ou", "uftp", "ours"])
def test_each_scheme_agrees_with_its_wording_through_the_night_that_the_clocks_go_back(new_site, scheme, order):
    site = new_site(
        "nominated", step=30, meter={"payment": scheme}, scheme=[{"name": "ours", "over_delivery": 0.2}], currency="GBP"
    )
    baseline = [Decimal(100 + 7 * n) for n in range(8)]
    shares = map(Decimal, ("1.3", "1.1", "0.95", "0.9499", "0.9", "0.71", "0.2", "-0.4"))
    load = [kw - order * share for kw, share in zip(baseline, shares, strict=True)]
    site.load("10-25 01:00", "10-25 04:00", np.array(load, np.float64))
    terms = {"order_kw": order, "price_per_kwh": 0.137, "penalty_per_kwh": 0.211, "baseline_kw": [*map(int, baseline)]}
    result = site.settle("10-25 01:00", "10-25 04:00", **terms)
    prices = Decimal(order), Decimal("0.137"), Decimal("0.211")
    expected = sum(by_hand(scheme, *prices, *slot) for slot in zip(baseline, load, strict=True))
    assert Decimal(str(result["payment"])) == expected.quantize(Decimal("0.01"), ROUND_HALF_UP)
    assert (result["ordered_kwh"], result["shortfall_kwh"]) == (4 * order, pytest.approx(20 * 2.6901))


def test_an_order_for_part_of_a_slot_asks_only_for_that_parts_energy(new_site):
    result = paid(new_site).settle("03-26 14:30", "03-26 15:15", **ORDER | {"baseline_kw": [110, 105]})
    assert (result["ordered_kwh"], result["paid_kwh"], result["payment"]) == (15, 15, 3.75)


def test_each_slot_of_an_event_brings_the_delivery_so_far(new_site):
    site = paid(new_site, "uftp", "mid-8-of-10", step=30)
    site.load("03-26 14:00", "03-26 16:00", np.array([80, 90, 0, 80]))
    site.load("03-26 15:00", "03-26 15:30", None)
    site.announce(order_kw=20, price_per_kwh=1)
    said = [site.run(f"03-26 {clock}")[0].body for clock in ("14:00", "14:30", "15:00", "15:30")]
    so_far = [
        [body["so_far"][key] for key in ("slots", "ordered_kwh", "delivered_kwh", "payment")] for body in said[:3]
    ]
    assert so_far == [[0, 0, 0, 0], [1, 10, 10, 10], [2, 20, 15, 15]]
    assert {(body["state"], body["delivered_kwh"], body["payment"], body["ordered_kwh"]) for body in said} == {
        ("adjusted", None, None, 40)
    }


@pytest.mark.parametrize(
    ("change", "cause", "kwh"),
    [
        ({"order_kw": 0}, "order_kw is 0", 40),
        ({"order_kw": None}, "order_kw is missing", 40),
        ({"order_kw": True}, "order_kw is True", 40),
        ({"price_per_kwh": "cheap"}, "price_per_kwh is 'cheap': write a number", 40),
        ({"price_per_kwh": math.nan}, "price_per_kwh is nan", 40),
        ({"price_per_kwh": 10**400}, "of at most 1,000,000,000", 40),
        ({"price_per_kwh": -1}, "write 0 or more", 40),
        ({"penalty_per_kwh": [1]}, "penalty_per_kwh is [1]", 40),
        ({"penalty_per_mwh": 9}, "write 'penalty_per_kwh'", 40),
        ({"baseline_kw": [120] * 3}, "has 3 values, and the event has 2 slots of 60 minutes", None),
        ({"baseline_kw": []}, "has 0 values", None),
        ({"baseline_kw": [120, "x"]}, "a value in baseline_kw is 'x'", None),
    ],
)
def test_a_bad_order_is_refused_and_never_paid_while_its_event_stays_on_record(new_site, change, cause, kwh):
    site = paid(new_site, "uftp")
    assert cause in site.announce(**ORDER | change).refusal.detail
    site.restart()
    site.run("03-27")
    result = site.result()
    assert (result["delivered_kwh"], result.get("payment"), cause in result["warnings"][0]) == (kwh, None, True)
    assert site.settlements.schedule.mask("t1", site.at("03-26 14:00"), site.at("03-26 16:00")).all()


def test_a_price_that_is_mended_is_paid(new_site):
    site = paid(new_site)
    site.settle(**ORDER | {"price_per_kwh": "0,25"})
    assert (site.announce(**ORDER).refusal, site.result()["payment"]) == (None, 10)


@pytest.mark.parametrize("has_clock", [True, False])
def test_a_nomination_after_the_start_is_kept_on_record_and_not_paid_by(new_site, has_clock):
    site = paid(new_site, "gb-dno", "nominated", "mid-8-of-10")
    site.now = site.at("03-26 14:01")
    event = {"id": "e1", "start": "2026-03-26 14:00", "end": "2026-03-26 16:00"} | ORDER
    site.settlements.receive(
        Message("feedercast/s/events", json.dumps(event).encode()), site.now if has_clock else None
    )
    site.run()
    site.run("03-27")
    assert (site.result()["state"], site.result()["payment"]) == ("unavailable", None)
    assert "came at 2026-03-26T13:01:00Z, after the start" in site.result()["warnings"][0]
    assert (site.ledger.events()[0].late_nomination.kw, site.result(rule="mid-8-of-10")["payment"]) == (120, 0)


@pytest.mark.parametrize(
    ("update", "kwh", "is_refused"),
    [
        ({"baseline_kw": [500, 500]}, 50, True),
        ({}, 50, False),
        ({"end": "03-26 15:00", "baseline_kw": [120, 130]}, 20, False),
        ({"end": "03-26 15:00", "baseline_kw": [120]}, 20, False),
        ({"end": "03-26 17:00", "baseline_kw": [120, 130, 500]}, None, True),
    ],
)
def test_once_an_event_has_started_its_nomination_stands(new_site, update, kwh, is_refused):
    site = paid(new_site)
    site.announce(baseline_kw=[120, 130])
    site.run("03-26 14:30")
    assert bool(site.announce(**update).refusal) == is_refused
    site.run("03-27")
    assert site.result()["delivered_kwh"] == kwh


def test_moving_the_start_away_and_back_does_not_make_a_nomination_timely(new_site):
    site = paid(new_site)
    site.run("03-27")
    site.announce("03-28 14:00", "03-28 16:00", **ORDER)
    site.announce(**ORDER)
    assert site.result()["state"] == "unavailable"


def test_a_meter_with_no_scheme_is_told_its_shortfall_and_is_not_paid(new_site):
    result = new_site("nominated").settle(**ORDER | {"order_kw": 30})
    assert (result["shortfall_kwh"], result["paid_kwh"], result["payment"]) == (20, None, None)
    assert "no payment scheme" in result["warnings"][0]


def test_energy_is_not_paid_both_on_a_sum_and_on_its_part(new_site):
    site = paid(new_site)
    site.document["meter"][2]["payment"] = "gb-dno"
    site.restart()
    assert site.settle(**ORDER)["payment"] is None
    assert site.run(meter="all")[-1].body["payment"] == 10
    assert site.settle("03-30 14:00", "03-30 16:00", id="e2", meters=["t1"], **ORDER)["payment"] == 10


def test_editing_the_contract_does_not_reprice_what_is_settled(new_site):
    site = paid(new_site, "uftp")
    site.settle(**ORDER | {"order_kw": 25})
    site.document["meter"][0]["payment"] = "gb-dno"
    site.restart()
    assert (site.run(), site.result()["payment"]) == ([], 10)
