"""No money is paid by doubtful load, and all is paid for a real delivery."""

import json
from dataclasses import replace

import numpy as np
import pytest

from feedercast.forecast import QUANTILES, Forecast
from feedercast.store.reading_doubts import ReadingDoubt
from tests.validation.loads import feeder

START, END = "03-26 14:00", "03-26 16:00"
ACCEPTANCE = {"time": "2026-03-28T00:00:00Z", "reason": "the site log shows the stop"}


@pytest.fixture
def plant(new_site):
    def make(rule="high-5-of-10", scheme="gb-dno"):
        site = new_site(rule, stuck_hours=24, meter={"payment": scheme})
        site.series.kw[:] = np.roll(feeder(400), -3 * 24)  # 1 January is a Thursday
        return site

    return make


def change(site, start, end, how, kw=None):
    """Put `how(load)` in place of the load in a span."""
    kw = site.series.kw if kw is None else kw
    where = (site.series.times >= site.at(start)) & (site.series.times < site.at(end))
    kw[where] = how(kw[where])
    site.settlements.slots_changed("t1", site.at(start), site.at(end))
    return site


def live(site, order_kw=60, **more):
    """Every settlement of the event, as its slots close one by one."""
    site.run("03-26")
    site.announce(**({"order_kw": order_kw, "price_per_kwh": 1} if order_kw else {}) | more)
    for time in ("03-26 16:00", "03-26 17:00", "03-26 18:00", "03-26 19:00", "03-27 08:00", "03-27 16:00"):
        site.run(time)
    return [body for body in site.history() if body["revision"]]


FAULTS = {
    "dies": (START, "04-01", lambda kw: 0, "fell to nothing at 2026-03-26T13:00:00Z"),
    "dies for the evening": (START, "03-26 23:00", lambda kw: 0, "fell to nothing"),
    "reads zero for just the event": (START, END, lambda kw: 0, "the order does not account for"),
    "reads zero for one slot": ("03-26 15:00", END, lambda kw: 0, "the order does not account for"),
    "dies in noise": (START, "04-01", lambda kw: kw % 0.2, "fell to nothing"),
    "goes from kW to MW": (START, "04-01", lambda kw: kw / 1000, "fell to nothing"),
    "reads a tenth": (START, "04-01", lambda kw: kw / 10, "outside the meter's range"),
    "is reversed": (START, "04-01", lambda kw: -kw, "outside the meter's range"),
    "is reversed for just the event": (START, END, lambda kw: -kw, "outside the meter's range"),
    "has one wild slot": ("03-26 15:00", END, lambda kw: -500, "outside the meter's range"),
    "reads half": (START, "04-01", lambda kw: kw / 2, "took another level"),
    "freezes": ("03-26 13:00", "03-26 22:00", lambda kw: 0.9 * kw[0], "stopped moving"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_meter_that_fails_in_the_event_is_never_paid(plant, fault):
    *span, how, reason = FAULTS[fault]
    settled = live(site := change(plant("mid-8-of-10", "uftp"), *span, how))
    assert {(each["state"], each["payment"], each["delivered_kwh"]) for each in settled} == {
        ("unavailable", None, None)
    }
    assert (reason in settled[0]["reason"], settled[0]["workings"]["held"]["payment"] > 0) == (True, True)
    assert "event 'e1' is not settled" in site.settlements.problems()[0]


def test_a_fault_in_an_earlier_event_does_not_make_the_same_fault_a_delivery(plant):
    site = change(plant("mid-8-of-10", "uftp"), "03-19 14:00", "03-19 16:00", lambda kw: 4 * kw)
    site.announce("03-19 14:00", "03-19 16:00", id="e0")
    settled = live(change(site, START, END, lambda kw: 4 * kw), order_kw=-60)
    assert {each["state"] for each in settled} == {"unavailable"}


@pytest.mark.parametrize(("order_kw", "factor"), [(-60, -4), (60, 4)])
def test_a_fault_that_fills_the_half_day_before_the_event_is_not_paid(plant, order_kw, factor):
    site = change(plant("bl01", "uftp"), "03-26 00:00", START, lambda kw: factor * kw)
    assert {each["payment"] for each in live(site, order_kw)} == {None}


def test_a_fault_on_a_day_of_the_baseline_is_not_paid_though_it_runs_into_a_day_off(plant):
    site = plant("10-in-10", "uftp")
    site.series.kw[:] = np.random.default_rng(0).uniform(198, 202, len(site.series))
    change(site, "03-20 13:00", "03-21 01:00", lambda kw: 4 * kw)
    site.announce("03-21 01:00", "03-21 13:00", id="e0")  # so that the fault's end is not seen, and it is not flagged
    assert {each["payment"] for each in live(site)} == {None}


def test_a_meter_that_comes_back_frozen_from_a_gap_is_not_paid(plant):
    site = change(plant("mid-8-of-10", "uftp"), "03-26 13:00", END, lambda kw: 0.9 * kw[0])
    site.load("03-26 11:00", "03-26 13:00", None)
    assert {each["payment"] for each in live(site)} == {None}


@pytest.mark.parametrize("order_kw", [None, 350])
def test_a_meter_that_dies_is_not_paid_even_if_a_stop_was_ordered(plant, order_kw):
    settled = live(change(plant(), START, "03-26 23:00", lambda kw: 0), order_kw)
    assert {each["state"] for each in settled} == {"unavailable"}


@pytest.mark.parametrize(
    ("span", "how"),
    [(("03-26 16:00", "04-01"), lambda kw: 0), ((START, "04-01"), lambda kw: kw * 0.75)],
    ids=["dies late in the last slot", "loses what was ordered, for good"],
)
def test_a_fault_that_shows_only_after_the_event_takes_the_payment_back(plant, span, how):
    site = change(plant(), *span, how)
    if span[0] == END:
        change(site, "03-26 15:00", END, lambda kw: kw - 70)
    first, *_, last = live(site)
    assert (first["state"], last["state"]) == ("final", "unavailable")


@pytest.mark.parametrize(
    ("order_kw", "end", "how"),
    [
        (60, END, lambda kw: kw - 80),
        (60, END, lambda kw: kw - 200),
        (60, "03-26 22:00", lambda kw: kw - 80),
        (250, END, lambda kw: 0),
        (250, "03-26 18:00", lambda kw: 0),
        (250, END, lambda kw: 20),
        (900, END, lambda kw: kw - 1000),
        (300, END, lambda kw: kw - 1000),
        (-600, END, lambda kw: kw + 700),
    ],
    ids=[
        *("turns down", "by far more than ordered", "for the rest of the shift", "stops", "starts again slowly"),
        *("goes to standby", "starts a generator", "starts a large one", "turns up"),
    ],
)
def test_a_real_delivery_is_paid(plant, order_kw, end, how):
    last = live(site := change(plant(), START, end, how), order_kw)[-1]
    assert (last["state"], last["payment"], last["workings"]["doubts"]) == ("final", 2 * abs(order_kw), [])
    assert site.settlements.problems() == []


def test_a_dead_meter_is_not_paid_where_its_usual_load_would_have_been(plant):
    site = change(plant(), "03-26", START, lambda kw: kw + 100)  # which lifts the baseline by more than the order
    assert {each["state"] for each in live(change(site, START, "04-01", lambda kw: 0))} == {"unavailable"}


def test_a_generator_that_does_not_start_is_fined_and_not_held(plant):
    site = plant("zero", "uftp")
    site.series.kw[:] = np.random.default_rng(0).uniform(0.5, 0.6, len(site.series))
    change(site, START, END, lambda kw: [0.0, 0.0])
    assert [each["payment"] for each in live(site, penalty_per_kwh=2)] == [-240]


def test_a_stop_is_paid_once_the_load_is_back(plant):
    held, paid = live(change(plant(), START, END, lambda kw: 0), 250)
    assert held["workings"]["held"]["payment"] == paid["payment"] == 500
    assert paid["cause"] == "the load after the event cleared the doubt"


def test_a_factory_that_stops_until_its_next_shift_is_paid_when_that_starts(plant):
    site = plant()
    hours = site.config.site.calendar.wall(site.series.times) // 3600 % 24
    site.series.kw[(hours < 6) | (hours >= 16)] = 0
    assert [each["payment"] for each in live(change(site, START, END, lambda kw: 0))] == [None, 120]


def test_a_standby_generator_is_paid_from_its_first_event(plant):
    site = plant("zero")
    site.series.kw[:] = np.random.default_rng(0).uniform(0.5, 0.6, len(site.series))
    assert [each["payment"] for each in live(change(site, START, END, lambda kw: kw - 500), 450)] == [900]


@pytest.mark.parametrize("how", [lambda kw: kw * 1.35, lambda kw: kw + 100])
def test_a_cold_day_is_paid(plant, how):
    site = change(change(plant(scheme="uftp"), "03-26", "03-27", how), START, END, lambda kw: kw - 60)
    (result,) = live(site, 200)
    assert (result["state"], result["payment"] > 40) == ("final", True)


@pytest.mark.parametrize(("delivered_kw", "state"), [(0, "unavailable"), (100, "final")])
def test_pre_heating_is_held_only_if_the_payment_rests_on_it(plant, delivered_kw, state):
    site = change(plant(), "03-26 12:00", START, lambda kw: kw + 120)
    (result,) = live(change(site, START, END, lambda kw: kw - delivered_kw))
    assert (result["state"], "unusual_window" in result["workings"]) == (state, True)


@pytest.mark.parametrize(
    ("rule", "order_kw", "span", "how"),
    [
        ("high-5-of-10", 60, ("03-26 13:00", START), lambda kw: kw * 9),
        ("average", 60, (END, "03-26 17:00"), lambda kw: kw * 9),
        ("high-4-of-5", -60, ("03-26 10:00", "03-26 13:00"), lambda kw: 0),
        ("high-5-of-10", -60, ("03-26 15:00", END), lambda kw: kw * 9),
        ("high-5-of-10", -60, (START, "04-01"), lambda kw: kw * 2),
        ("mid-8-of-10", 60, ("03-24", "04-01"), lambda kw: kw / 2),
        ("mid-8-of-10", 60, ("03-17", "03-21"), lambda kw: kw * 1.9),
        ("mid-8-of-10", -60, ("03-23 12:00", "04-01"), lambda kw: kw * 4),
    ],
    ids=[
        *("a spike in the window", "in the hour after", "a dead window before a turn-up", "a spike as a turn-up"),
        *("a ratio as a turn-up", "a halving since the days used", "days that read double", "a step since them"),
    ],
)
def test_a_fault_that_moves_the_baseline_or_fakes_a_turn_up_is_never_paid(plant, rule, order_kw, span, how):
    settled = live(change(plant(rule, "uftp"), *span, how), order_kw)
    assert {each["state"] for each in settled} == {"unavailable"}


def test_days_with_a_wrong_transformer_ratio_make_no_baseline(plant):
    (result,) = live(change(plant("mid-8-of-10"), "03-18", "03-20", lambda kw: kw * 40), None)
    assert (abs(result["delivered_kwh"]) < 30, result["warnings"]) == (True, [])


def test_a_dead_meter_dodges_no_penalty_and_is_charged_none(plant):
    for order_kw in (60, -60):
        site = change(plant(scheme="uftp"), START, "04-01", lambda kw: 0)
        assert {each["state"] for each in live(site, order_kw, price_per_kwh=0, penalty_per_kwh=2)} == {"unavailable"}


@pytest.mark.parametrize(
    ("order_kw", "until", "is_taken_up", "state"),
    [
        (30, "04-01", False, "unavailable"),
        (120, "04-01", False, "unavailable"),
        (120, END, False, "final"),
        (30, "04-01", True, "final"),
    ],
    ids=["dies", "dies by as much as was ordered", "is switched off as ordered", "is switched out"],
)
def test_each_part_of_a_sum_is_judged(plant, order_kw, until, is_taken_up, state):
    site = plant()
    a, b = site.series.kw / 2, site.series.kw / 2
    change(site, START, until, lambda kw: 0, b)
    if is_taken_up:
        change(site, START, until, lambda kw: 2 * kw - 50, a)
        change(site, END, until, lambda kw: kw + 50, a)
    site.series = replace(site.series, kw=a + b, parts={"a": a, "b": b})
    assert live(site, order_kw)[-1]["state"] == state


@pytest.mark.parametrize(
    ("kind", "slot", "moved_kw", "state"),
    [
        ("wild", "03-26 15:00", -70, "unavailable"),
        ("wild", "03-26 13:00", 25, "unavailable"),
        ("wild", "03-25 15:00", 200, "unavailable"),
        ("wild", "03-26 03:00", 70, "final"),
        ("replaced", "03-26 15:00", -70, "unavailable"),
        ("replaced", "03-26 15:00", 20, "final"),
    ],
)
def test_readings_are_judged_as_well_as_slots(plant, kind, slot, moved_kw, state):
    site = change(plant("high-4-of-5" if "25" in slot else "high-5-of-10", "uftp"), START, END, lambda kw: kw - 40)
    row = (site.at(slot) - site.series.start) // 3600
    site.series.kw[row] += moved_kw
    site.reading_doubts = [ReadingDoubt(site.at(slot), kind, site.series.kw[row], site.series.kw[row] - moved_kw)]
    assert live(site, 200)[-1]["state"] == state


@pytest.mark.parametrize(("order_kw", "state"), [(250, "final"), (40, "unavailable")])
def test_a_stop_for_half_a_slot_is_no_wild_reading_if_it_was_ordered(plant, order_kw, state):
    site = change(plant(), START, "03-26 15:00", lambda kw: kw / 2)
    kw = site.series.kw[(site.at(START) - site.series.start) // 3600]
    site.reading_doubts = [ReadingDoubt(site.at(START), "wild", kw, 2 * kw)]
    assert live(site, order_kw, end="03-26 14:30")[-1]["state"] == state


def test_pre_heating_that_a_forecast_follows_is_held(plant):
    site = change(plant("model"), "03-26 12:00", START, lambda kw: kw + 120)
    median_kw = site.series.between(site.at(START), site.at("03-28 14:00")).kw + 80
    quantiles_kw = np.repeat(median_kw[:, None], len(QUANTILES), axis=1)
    site.forecasts = [Forecast(site.at(START), 3600, quantiles_kw, ("adaptive",) * len(median_kw))]
    (result,) = live(site)
    assert result["reason"] == "held: the load before the event was unusually high"


def test_mended_data_releases_a_payment_however_late(plant):
    site = plant()
    true_kw = site.series.kw.copy()
    live(change(site, START, END, lambda kw: 0))
    site.run("08-01")
    site.series.kw[:] = true_kw
    change(site, START, END, lambda kw: kw - 80).restart()
    site.run()
    assert (site.result()["payment"], site.settlements.problems()) == (120, [])


def test_an_accepted_result_stands_whatever_the_meter_does_next(plant):
    site = change(plant(), START, "04-01", lambda kw: 0)
    site.announce(order_kw=60, price_per_kwh=1)
    site.run("03-26 17:00")
    (accepted,) = site.settlements.accept("e1", "t1", ACCEPTANCE, site.now)
    assert (accepted.body["state"], accepted.body["payment"], accepted.body["revision"]) == ("final", 120, 2)
    site.restart()
    assert (site.run("03-29"), site.settlements.problems()) == ([], [])
    assert site.settlements.accept("e1", "t1", ACCEPTANCE, site.now) == []


def test_a_settlement_from_before_results_were_held_is_not_changed_by_an_upgrade(plant):
    site = change(plant(), START, END, lambda kw: 0)
    live(site)
    site.settlements.accept("e1", "t1", ACCEPTANCE, site.now)
    for table in ("settlements", "event_results"):
        site.db.execute(f"UPDATE {table} SET body = json_remove(body, '$.workings.doubts', '$.workings.accepted')")
    site.db.execute("DELETE FROM settlements WHERE revision = 1")
    before = json.dumps(site.ledger.results("t1", "e1")["high-5-of-10"].body)
    site.restart()
    assert (site.run("03-30"), json.dumps(site.ledger.results("t1", "e1")["high-5-of-10"].body)) == ([], before)
    change(site, "03-26 13:00", START, lambda kw: kw + 30).run()
    assert "held" in site.result()["workings"]
