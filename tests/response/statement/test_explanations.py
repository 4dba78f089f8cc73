"""The page as the paying party reads it: with a pencil, on paper and on a phone."""

import json
import re
from statistics import mean

import numpy as np
import pytest

from feedercast.config.response import PRESETS
from feedercast.messages import Message
from feedercast.response.settlement.site import SiteSettlements
from feedercast.response.statement.shown import ShownPage
from feedercast.series.calendar import iso
from feedercast.series.slots import Series
from feedercast.store import Store
from tests import rig
from tests.browser import assert_fits_a_phone, chromium, printed_text
from tests.response.statement.test_statement import run, text
from tests.rig import DAY, HOUR, at

STEP = HOUR // 2
METER = "primary-substation-transformer-2-feeder-11"
MIDNIGHT = "urn:uuid:6f1c2e9a-7b3d-4c55-9e21-0a8d4f6b1c77/dispatch/2026-06-12"
OTHER, GAP = "substation_feeder_12", "EVT20260618170000GAP"  # neither has a place to break
START, NOW = at("2026-05-01T00:00Z"), at("2026-06-27T00:00Z")
ORDER = {"order_kw": 400, "price_per_kwh": 0.25, "meters": [METER]}


def event(name, start, end, **more):
    return {"id": name, "start": f"2026-06-{start}+01:00", "end": f"2026-06-{end}+01:00"} | ORDER | more


EVENTS = [
    event("uneven", "09T17:00", "09T19:00"),
    event(MIDNIGHT, "12T23:00", "13T01:00"),
    event("up", "16T02:00", "16T03:00", meters=[OTHER], order_kw=-300, penalty_per_kwh=0.1),
    event(GAP, "18T17:00", "18T18:00"),
    event("void", "19T17:00", "19T18:00", meters=[OTHER]),
    event("pre-heated", "23T17:00", "23T18:00", meters=[OTHER]),
    event("called-off", "24T17:00", "24T18:00"),
    event("to-come", "29T17:00", "29T18:00", meters=[OTHER]),
    event(f"{MIDNIGHT}/standby", "08T22:00", "13T06:00", kind="availability", price_per_kwh=0.002),
]


def make_june(folder, events=EVENTS):
    """Half hours in British Summer Time, before the month is over. Each day is 10 kW above or below the last."""
    slots = np.arange((NOW - START) // STEP)
    series = Series.of(START, STEP, 12_000.0 + 12.5 * (slots % 48) + 10 * ((slots + 2) // 48 % 2))

    def change(time, *kw):
        first = (at(f"2026-06-{time}+01:00") - START) // STEP
        series.kw[first : first + len(kw)] += kw

    change("09T17:00", -900, -800, -300, -200)
    change("12T23:00", -420, -390, -350, -410)
    change("16T02:00", 330, 200)
    change("18T17:00", -420, np.nan)
    change("19T17:00", -420, -420)
    change("23T13:00", *[2500] * 8)
    series.quality[np.isnan(series.kw)] = 0
    meters = [
        {"id": METER, "topic": "a", "baselines": ["bl01"], "payment": "gb-dno", "stuck_hours": 0},
        {"id": OTHER, "topic": "b", "baselines": ["10-in-10"], "payment": "uftp", "stuck_hours": 0},
    ]
    place = {"id": "kingsway-north-primary-33kv", "timezone": "Europe/London", "step_minutes": 30}
    site = rig.Site(folder, meters, extra='[response]\ncurrency = "GBP"', **place)
    with Store.write(site.config) as store:
        desk = SiteSettlements(site.config, store.ledger, lambda _, *span: series.between(*span), lambda *_: None)

        def send(document, now):
            desk.receive(Message(f"feedercast/{place['id']}/events", json.dumps(document).encode()), now)
            for meter in (METER, OTHER):
                desk.advance(meter, now, now)
                store.put_state(f"meter/{meter}", {"closed_until": now})

        send(events, START)
        send({"id": "called-off", "cancelled": True}, NOW - 4 * DAY)
        change("13T00:00", -10)
        desk.slots_changed(METER, at("2026-06-12T23:00Z"), at("2026-06-12T23:30Z"))
        send({"id": "void", "cancelled": True}, NOW)
        desk.accept(GAP, METER, {"time": iso(NOW), "reason": "the second half hour is lost"}, NOW)
        store.commit()
    result = run("settlements", "--config", site.path, "--month", "2026-06", "--report", folder / "june.html")
    assert result.exit_code == 0, result.output
    return folder / "june.html", series


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return make_june(tmp_path_factory.mktemp("june"))


@pytest.fixture
def june(made):
    return made[0]


def number(cell):
    return float(re.search(r"-?[\d,.]*\d", cell)[0].replace(",", ""))


def section(page, heading):
    """Its words, and its rows by the name of their first column and their first cell."""
    shown, tables = ShownPage(page.read_text()), {}
    for cells in (cells for under, cells in shown.rows if under == heading):
        tables.setdefault(cells[0][0], {}).setdefault(cells[0][1], {}).update(cells[1:])
    return " ".join(words for under, words in shown.blocks if under == heading), tables


def test_all_that_is_not_plainly_paid_stands_beside_the_total_in_local_time(june):
    top = text(june.read_text()).partition("Events settled")[0]
    for words in (
        "Total held: 100.00 GBP",
        "the load changed in 1 slot, from 2026-06-13 00:00",
        "the second half hour is lost. The doubt that was accepted: no delivery was measured in 1 of its 2 slots."
        " The total includes its amount",
        "Cancelled Had been settled at Meter Time Why",
        f"void 83.75 GBP {OTHER} 2026-06-19 17:00 to 18:00 withdrawn at 2026-06-27 01:00, after it",
        f"called-off - {METER} 2026-06-24 17:00 to 18:00 withdrawn at 2026-06-23 01:00, before its start",
        "Its span is not over: the gateway has readings only until 2026-06-27 01:00.",
        f"Event to-come on {OTHER} is not settled yet",
        "may still revise 7 of its 7 settlements, until 2026-08-01 01:00.",
        "Orders that are not paid in full: 4.",
    ):
        assert words in top
    assert not re.search(r"\dT\d\d:", text(june.read_text()))
    assert run("verify", june).exit_code == 0


def test_a_cancelled_event_cannot_be_taken_off_the_page(june, tmp_path):
    (edited := tmp_path / "june.html").write_text(re.sub("<tr><td[^>]*>called-off.*", "", june.read_text()))
    assert "its table 'Cancelled' lacks event 'called-off'" in run("verify", edited).stderr


@pytest.mark.parametrize(
    ("heading", "said"),
    [
        (
            f"Event uneven on {METER}",
            "It delivered 1,100 kWh against an order of 800 kWh, to turn down by 400 kW. The scheme pays 470 kWh at"
            " 0.25 GBP per kWh: 117.50 GBP. The whole order would earn 200.00 GBP, but each slot is paid by itself."
            " Delivery was under 95% of the order in 2 of its 4 slots, which loses 330 kWh. The 450 kWh beyond what a"
            " slot pays for earn nothing, and do not make up for another slot.",
        ),
        (f"Event {GAP} on {METER}", "The 200 kWh ordered in slots that were not measured are not paid."),
        (f"Event up on {OTHER}", "at 0.1 GBP per kWh"),
        (f"Event pre-heated on {OTHER}", "100.00 GBP, if it is accepted."),
    ],
)
def test_a_payment_that_is_reduced_says_why(june, heading, said):
    assert said in section(june, heading)[0]


@pytest.mark.parametrize(
    "heading", [f"Event uneven on {METER}", f"Event {MIDNIGHT} on {METER}", f"Event up on {OTHER}"]
)
def test_a_payment_can_be_worked_out_from_the_loads_that_the_page_shows(june, heading):
    words, tables = section(june, heading)

    def said(pattern):
        return [number(each) for each in re.findall(pattern.replace("#", r"(-?[\d,.]*\d)"), words)]

    def unadjusted(slot):
        days = [loads for day, loads in tables["Like day"].items() if day != "Mean"]
        return mean(number(loads[column]) for loads in days for column in loads if slot.endswith(column))

    slots = {slot: cells for slot, cells in tables["Slot"].items() if slot != "Sum"}
    windows = sorted(slot for slot, cells in slots.items() if "Baseline, kW" not in cells)
    (hours,), (in_full,), (taper,) = np.divide(said("slot of # minutes"), 60), said("delivers #%"), said("less # times")
    (order_kw,), (price, *penalty) = said("by # kW"), said("at # GBP per kWh")
    order_kwh, payment = order_kw * hours * (-1 if "turn up" in words else 1), 0
    for slot in slots.keys() - windows:
        window = windows[-6:] if f"window for {slot[:10]}" in words else windows[:6]
        today, usual = mean(number(slots[each]["Load, kW"]) for each in window), mean(map(unadjusted, window))
        baseline = unadjusted(slot) * today / usual if "factor" in words else unadjusted(slot) + today - usual
        share = (baseline - number(slots[slot]["Load, kW"])) * hours / order_kwh
        paid = 1 if share >= in_full / 100 else max(0, in_full / 100 - taper * (in_full / 100 - share))
        assert 100 * paid == pytest.approx(number(slots[slot]["Share paid"]), abs=0.01)
        payment += abs(order_kwh) * (paid * price - max(0, 1 - share) * sum(penalty))
    assert said("per kWh: # GBP") == [round(payment, 2)]


def test_every_rule_verifies_and_shows_its_days_over_a_clock_change_and_a_transfer(tmp_path):
    rules = [*(rule.name for rule in PRESETS), "average", "zero"]
    meters = [
        {"id": rule, "topic": rule, "baselines": [rule], "payment": "gb-dno-ou", "stuck_hours": 0} for rule in rules
    ]
    site = rig.Site(tmp_path, meters, timezone="Europe/London")
    series = Series.of(at("2026-09-20T00:00Z"), HOUR, np.random.default_rng(0).normal(500, 5, 40 * 24))
    transfer = {"kind": "transfer", "meters": rules}
    events = [
        {"id": "e", "start": "2026-10-24T22:00Z", "end": "2026-10-25T03:00Z", "order_kw": 5, "price_per_kwh": 1e-5},
        {"id": "a", "start": "2026-10-17T00:00Z", "end": "2026-10-19T00:00Z", "kw": 4} | transfer,
        {"id": "b", "start": "2026-10-25T01:00Z", "end": "2026-10-25T02:00Z", "kw": 3} | transfer,
    ]
    with Store.write(site.config) as store:
        desk = SiteSettlements(site.config, store.ledger, lambda _, *span: series.between(*span), lambda *_: None)
        desk.receive(Message("feedercast/test/events", json.dumps(events).encode()), series.start)
        for rule in rules:
            desk.advance(rule, series.end, series.end)
        store.commit()
    run("settlements", "--config", site.path, "--report", page := tmp_path / "page.html")
    result = run("verify", page)
    assert result.exit_code == 0, result.output
    assert "ranked them" in section(page, "Event e on high-5-of-10")[0]
    for rule in PRESETS:
        tables = section(page, f"Event e on {rule.name}")[1]
        unadjusted = {slot: number(cells["Unadjusted, kW"]) for slot, cells in tables["Slot"].items() if slot != "Sum"}
        means = sorted(map(number, tables["Like day"]["Mean"].values()))
        assert means == pytest.approx(sorted(unadjusted.values()), abs=1e-3), rule.name
        assert tables["Slot"]["2026-10-25 01:00+0000"]["Transfer, kW"] == "3"


def test_days_are_not_said_to_be_ranked_when_all_are_used(june):
    words, tables = section(june, f"Event up on {OTHER}")
    assert ("ranked" in words, "used all that qualify" in words) == (False, True)
    assert {column for cells in tables["Day"].values() for column in cells} == {"Used, or why not"}


def test_a_months_availability_can_be_worked_out_from_the_page(june):
    words, tables = section(june, f"Availability on {METER} in 2026-06")
    ((hours, kw, price),) = (
        [number(cells[column]) for column in ("Hours", "Capacity, kW", "Price per kW and hour")]
        for cells in tables["Counted"].values()
    )
    performance = mean(number(cells["Performance"]) for cells in tables["Called"].values()) / 100
    assert (hours, tables["Called"]["uneven"]) == (104, {"Performance": "81.25%"})
    assert "which is under 95%, so only that share of the fee is due" in words
    assert f"of a fee of 83.2000 GBP: {hours * kw * price * performance:.2f} GBP." in words


def test_hourly_readings_are_compared_with_half_hours_by_their_mean(made, tmp_path):
    page, series = made
    hourly = series.kw.reshape(-1, 2).mean(axis=1)

    def verified():
        rows = (f"{iso(START + row * HOUR)},{kw}" for row, kw in enumerate(hourly) if kw == kw)
        (own := tmp_path / "own.csv").write_text("\n".join(["time,load_kw", *rows]))
        return run("verify", page, "--readings", own, "--meter", METER, "--step", 60)

    assert verified().exit_code == 0
    hourly[(at("2026-06-09T17:00Z") - START) // HOUR] += 200
    assert "event 'uneven': Delivered, kWh is stated as 1,100, and your readings give 900" in verified().stderr


def test_a_difference_in_a_held_event_is_named_and_no_amount_rests_on_it(made, tmp_path):
    page, series = made
    own_kw = series.kw + 1000 * (series.times == at("2026-06-23T17:00+01:00"))
    rows = (f"{iso(time)},{kw}" for time, kw in zip(series.times, own_kw, strict=True) if kw == kw)
    (own := tmp_path / "own.csv").write_text("\n".join(["time,load_kw", *rows]))
    result = run("verify", page, "--readings", own, "--meter", OTHER)
    assert (result.exit_code, "event 'pre-heated' rests on" in result.stderr) == (1, True)
    assert result.stderr.endswith("that event is held and unpaid, so no amount in the total rests on it\n")


@pytest.mark.slow
def test_on_paper_nothing_is_cut_or_closed_and_on_a_phone_nothing_is_too_small(tmp_path):
    june, _ = make_june(tmp_path, [each | {"price_per_kwh": 2500.25} for each in EVENTS])  # payments in millions
    with chromium() as browser:
        page = browser.new_page()
        page.goto(june.as_uri())
        assert_fits_a_phone(page)
        printed = " ".join(printed_text(page).split())
    payments = [dict(cells)["Payment"] for _, cells in ShownPage(june.read_text()).rows if cells[0][0] == "Event"]
    events = printed.partition("by their start")[2].partition("under the rule")[0]
    assert (len(payments), [each for each in payments if each not in events]) == (6, [])
    assert (printed.count("The rule: name ="), "2026-06-12 23:00 to 2026-06-13 01:00" in printed) == (5, True)
