"""The rules that contracts name, and the options of a user's own, on days that each have a shape of their own."""

import random
from datetime import date, datetime, time, timedelta
from statistics import fmean
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

LONDON = ZoneInfo("Europe/London")
CLOCK_CHANGES = {date(2026, 3, 29), date(2026, 10, 25)}
BANK_HOLIDAYS = {"01-01", "04-03", "04-06", "05-04", "05-25", "08-31", "12-25", "12-28"}  # London's, in 2026


def shaped(site):
    """Every slot differs, and the level wanders from day to day."""
    dice, hours = random.Random(1), (site.series.times % 86400 / 3600).tolist()
    levels = [dice.uniform(80, 120) for _ in range(401)]
    for row, (slot, hour) in enumerate(zip(site.series.times.tolist(), hours, strict=True)):
        site.series.kw[row] = levels[(slot - site.series.start) // 86400] + 2 * hour + dice.uniform(-3, 3)
    return site


def column(result, name="baseline"):
    return [point[name] for point in result["points"]]


def used(result):
    return [day["date"][5:] for day in result["workings"]["days_used"]]


def by_the_bsc(site, day, periods, event_days=(), first_period=None):
    """Elexon's BL01 in its own terms, which are numbered half hours. With no `first_period`, it is the DFS baseline."""
    kw = dict(zip(site.series.times.tolist(), site.series.kw.tolist(), strict=True))

    def volume(day, period):
        return kw[int(datetime.combine(day, time(), LONDON).timestamp()) + 1800 * (period - 1)]

    def working(day):
        return day.weekday() < 5 and f"{day:%m-%d}" not in BANK_HOLIDAYS

    def unadjusted(period):
        if period < 1:
            return by_the_bsc(site, day - timedelta(1), [period + 48], event_days)[0]
        if day == date(2026, 10, 25):
            period -= 2 * (period > 2)
        if day == date(2026, 3, 29):
            period += 2 * (period > 2)
        return fmean(volume(each, period) for each in days)

    earlier = (day - timedelta(back) for back in range(1, 61))
    days = [each for each in earlier if working(each) == working(day) and each not in {*CLOCK_CHANGES, *event_days}]
    if working(day):
        days = days[:10]
    else:
        days = sorted(days[:4], key=lambda each: sum(volume(each, period) for period in range(1, 49)))[1:3]
    window = range(first_period - 8, first_period - 2) if first_period else ()
    adjustment = sum(volume(day, period) - unadjusted(period) for period in window) / 6
    return [unadjusted(period) + adjustment for period in periods]


@pytest.mark.parametrize("rule", ["dfs", "bl01"])
@pytest.mark.parametrize(
    ("start", "end", "periods"),
    [
        ("03-31 17:00", "03-31 18:30", [35, 36, 37]),  # a working day, on the other side of a clock change
        ("04-04 17:00", "04-04 18:00", [35, 36]),  # a Saturday, whose four days would take in the short one
        ("03-29 17:00", "03-29 18:00", [33, 34]),  # the short day itself
        ("10-25 17:00", "10-25 18:00", [37, 38]),  # the long day
        ("08-31 17:00", "08-31 18:00", [35, 36]),  # London's banks are shut, and the site works
        ("09-01 17:00", "09-01 18:00", [35, 36]),  # so that day is no like day of the next
        ("05-14 17:00", "05-14 18:00", [35, 36]),  # the site has a holiday, and the banks are open
        ("05-11 02:00", "05-11 03:00", [5, 6]),  # a Monday whose window begins on the Sunday
        ("05-09 00:00", "05-09 01:00", [1, 2]),  # a Saturday whose window is all on the Friday
    ],
)
def test_dfs_and_bl01_agree_with_elexons_steps(new_site, rule, start, end, periods):
    site = shaped(new_site(rule, step=30, zone="Europe/London"))
    site.announce("03-24 09:00", "03-24 10:00", id="earlier")
    day = date.fromisoformat("2026-" + start[:5])
    expected = by_the_bsc(site, day, periods, [date(2026, 3, 24)], periods[0] if rule == "bl01" else None)
    assert column(site.settle(start, end)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rule", ["dfs", "bl01"])
@pytest.mark.parametrize("first", [date(2026, 5, 8), date(2026, 5, 10), date(2026, 5, 12), date(2026, 8, 31)])
def test_each_settlement_day_has_its_own_like_days_and_adjustment(new_site, rule, first):
    site, second = shaped(new_site(rule, step=30, zone="Europe/London")), first + timedelta(1)
    expected = by_the_bsc(site, first, [47, 48], [], 47 if rule == "bl01" else None)
    expected += by_the_bsc(site, second, [1, 2], [first], 1 if rule == "bl01" else None)
    result = site.settle(f"{first:%m-%d} 23:00", f"{second:%m-%d} 01:00")
    assert column(result) == pytest.approx(expected, abs=1e-6)
    assert {day.get("for_day") for day in result["workings"]["days_used"]} == {None, str(second)}
    assert len(result["workings"].get("later_adjustments", ())) == (rule == "bl01")


@pytest.mark.parametrize("rule", ["dfs", "bl01"])
def test_only_the_day_with_too_few_like_days_falls_back_to_the_metered_load(new_site, rule):
    site = new_site(rule, since="03-16")
    site.load("03-27 23:00", "03-28 01:00", 80)
    assert column(site.settle("03-27 23:00", "03-28 01:00")) == [100, 80]


def test_a_rule_of_ones_own_can_name_its_holidays(new_site):
    assert used(own(new_site, holidays="US").settle("07-07 14:00", "07-07 16:00")) == ["07-06", "07-02"]
    with pytest.raises(ValidationError, match="unknown holidays 'London'"):
        own(new_site, holidays="London")


@pytest.mark.parametrize("rule", ["dfs", "bl01", "zero", "fixed", "nominated"])
def test_a_turn_up_on_the_day_that_the_clocks_change_is_paid_for_the_load_above_the_baseline(new_site, rule):
    contract = {"payment": "uftp", "fixed_kw": [*range(48)]}
    site = shaped(new_site(rule, step=30, zone="Europe/London", meter=contract, others=["zero"]))
    site.load("10-25 17:00", "10-25 18:00", 900)
    baseline = {"zero": [0, 0], "fixed": [34, 35], "nominated": [70, 90]}.get(rule)
    baseline = baseline or by_the_bsc(site, date(2026, 10, 25), [37, 38], [], 37 if rule == "bl01" else None)
    result = site.settle("10-25 17:00", "10-25 18:00", order_kw=-1000, price_per_kwh=0.2, baseline_kw=[70, 90])
    kwh = sum(900 - kw for kw in baseline) / 2
    assert (result["delivered_kwh"], result["shortfall_kwh"]) == pytest.approx((-kwh, 1000 - kwh), abs=1e-5)
    assert result["payment"] == pytest.approx(0.2 * kwh, abs=0.00501)


def test_dfs_matches_the_long_days_extra_hour_as_the_bsc_does(new_site):
    site = shaped(new_site("dfs", step=30, zone="Europe/London"))
    expected = by_the_bsc(site, date(2026, 10, 25), range(1, 9))
    assert column(site.settle("10-25 00:00", "10-25 03:00")) == pytest.approx(expected, abs=1e-6)


def test_bl01_keeps_the_first_dispatchs_adjustment_and_takes_no_outage_for_one(new_site):
    site = shaped(new_site("bl01", step=30, zone="Europe/London"))
    site.load("03-26 11:00", "03-26 17:00", 400)
    site.announce("03-26 01:00", "03-26 02:00", id="outage", kind="exclude")
    site.announce("03-26 10:00", "03-26 11:00", id="first")
    expected = by_the_bsc(site, date(2026, 3, 26), [35, 36], first_period=21)
    assert column(site.settle("03-26 17:00", "03-26 18:00")) == pytest.approx(expected, abs=1e-6)


def test_bl01_makes_no_adjustment_without_its_window(new_site):
    site = new_site("bl01").worked_days()
    site.load("03-26 11:00", "03-26 12:00", None)
    result = site.settle()
    assert (column(result), "no adjustment" in result["warnings"][0]) == ([105, 105], True)


@pytest.mark.parametrize("rule", ["dfs", "bl01"])
@pytest.mark.parametrize(
    ("since", "day", "kwh"),
    [("03-19", "03-26", 40), ("03-20", "03-26", 0), ("03-14", "03-28", 40), ("03-15", "03-28", 0)],
)
def test_with_under_five_working_days_or_four_others_the_baseline_is_the_metered_load(new_site, rule, since, day, kwh):
    site = new_site(rule, since=since)
    site.load(f"{day} 14:00", f"{day} 16:00", 80)
    result = site.settle(f"{day} 14:00", f"{day} 16:00")
    assert (result["state"], result["delivered_kwh"]) == ("final", kwh)
    assert any("metered load" in warning for warning in result["warnings"]) == (not kwh)


def test_zero_counts_export_as_delivery(new_site):
    site = new_site("zero")
    site.load("03-26 14:00", "03-26 16:00", -30)
    assert site.settle()["delivered_kwh"] == 60


@pytest.mark.parametrize(
    ("fixed_kw", "start", "end", "baseline"),
    [
        (150, "03-26 14:00", "03-26 16:00", [150, 150]),
        (list(range(48)), "03-26 14:00", "03-26 16:00", [28.5, 30.5]),
        (list(range(24)), "03-29 01:00", "03-29 04:00", [1, 3]),
        (list(range(24)), "10-25 01:00", "10-25 04:00", [1, 2, 2, 3]),
        ({"working": [1, 2], "non_working": 9}, "03-27 23:00", "03-28 01:00", [2, 9]),
    ],
)
def test_a_fixed_profile_follows_the_local_clock_and_the_kind_of_day(new_site, fixed_kw, start, end, baseline):
    assert column(new_site("fixed", meter={"fixed_kw": fixed_kw}, others=["zero"]).settle(start, end)) == baseline


def test_editing_a_fixed_profile_does_not_reprice_what_is_settled(new_site):
    site = new_site("fixed", meter={"fixed_kw": 150}, others=["zero"])
    site.settle()
    site.document["meter"][0]["fixed_kw"] = 500
    site.restart()
    assert site.run() == []


@pytest.mark.parametrize(
    ("meter", "fault"),
    [
        ({"baselines": ["fixed"]}, "add fixed_kw"),
        ({"fixed_kw": [1] * 23}, "23 values do not divide a day"),
        ({"payment": "gb_dno"}, "use one of gb-dno"),
        ({"payment": "uftp", "baselines": []}, "needs a rule"),
    ],
)
def test_a_contract_that_cannot_be_settled_is_refused(new_site, meter, fault):
    with pytest.raises(ValidationError, match=fault):
        new_site(meter=meter)


def test_a_nomination_has_one_value_for_each_slot_that_the_night_really_has(new_site):
    result = new_site("nominated").settle("10-25 01:00", "10-25 04:00", baseline_kw=[110, 120, 130, 140])
    assert (column(result), result["delivered_kwh"]) == ([110, 120, 130, 140], 100)


def test_a_site_may_keep_a_rule_of_its_own_under_a_presets_name(new_site):
    site = new_site("dfs", rule=[{"name": "dfs", "keep": 1, "days": 1}]).worked_days()
    assert used(site.settle()) == ["03-25"]


def own(new_site, **keys):
    return new_site("ours", rule=[{"name": "ours", "keep": 2, "days": 2} | keys])


def test_the_day_before_can_be_left_out(new_site):
    assert used(own(new_site, skip_day_before=True).settle()) == ["03-24", "03-23"]


@pytest.mark.parametrize(("day", "days"), [("04-11", ["04-04", "03-28"]), ("04-12", ["04-06", "04-05"])])
def test_saturdays_can_be_kept_apart_from_sundays_and_holidays(new_site, day, days):
    assert used(own(new_site, day_kind="saturdays-apart").settle(f"{day} 14:00", f"{day} 16:00")) == days


def test_too_few_days_can_be_made_up_with_the_highest_event_days(new_site):
    site = own(new_site, look_back_days=3, fewest_days=2, too_few_days="event-days").worked_days()
    for day in ("24", "23"):
        site.announce(f"03-{day} 14:00", f"03-{day} 15:00", id=day)
    result = site.settle()
    assert (used(result), column(result)) == (["03-25", "03-23"], [110, 110])
    assert result["warnings"] == ["made up with event days: 2026-03-23"]


def test_days_can_be_chosen_by_their_highest_temperature(new_site):
    keys = {"keep": 4, "days": 90, "look_back_days": 90, "select": "temperature", "adjustment": "multiply", "cap": 0.4}
    site = own(new_site, **keys).worked_days()
    site.load("03-26", "03-26 14:00", 200)
    assert "temperature of the event's day is not known" in site.settle()["reason"]
    site.series.inputs["temperature"] = celsius = np.zeros(len(site.series))
    for day, highest in {26: 20, 25: 30, 24: 21, 22: 20, 19: 18, 13: 22.5, 12: 17, 11: 16}.items():
        celsius[site.series.times == site.at(f"03-{day} 13:00")] = highest
    site.settlements.slots_changed("t1", site.at("03-11"), site.at("03-27"))
    site.run()
    assert used(site.result()) == ["03-24", "03-19", "03-13", "03-12"]
    assert column(site.result()) == pytest.approx([1.4 * fmean((110, 130, 125, 60))] * 2)


@pytest.mark.parametrize(("order", "kwh"), [({}, 30), ({"order_kw": -10}, -20)])
def test_a_floor_keeps_one_slot_from_costing_anothers_delivery(new_site, order, kwh):
    site = own(new_site, floor_delivery=True)
    site.load("03-26 14:00", "03-26 16:00", np.array([70, 120]))
    assert site.settle(**order)["delivered_kwh"] == kwh


def test_a_flagged_slot_costs_its_day_and_the_workings_name_it(new_site):
    site = shaped(new_site("10-in-10", stuck_hours=24))
    site.load("03-24 15:00", "03-24 16:00", 9000)
    site.load("03-19 12:00", "03-19 17:00", 0)
    result = site.settle()
    dropped = {day["date"][5:]: day["reason"] for day in result["workings"]["days_dropped"]}
    assert dropped["03-24"] == "flagged as spike: the slot at 2026-03-24T14:00:00Z"
    assert dropped["03-19"].startswith("flagged as outage: the slot at 2026-03-19T11:00:00Z and ")
    assert (len(used(result)), max(column(result)) < 180) == (10, True)


def test_a_wild_reading_in_the_window_is_not_paid_by(new_site):
    site = shaped(new_site())
    site.load("03-26 13:00", "03-26 14:00", 99999)
    assert site.settle()["reason"] == "the slot at 2026-03-26T12:00:00Z in the adjustment window is flagged as spike"
