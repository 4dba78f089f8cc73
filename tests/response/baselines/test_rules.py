"""Each rule's arithmetic. 2026-03-26 is a Thursday, and the event is 14:00-16:00 unless a test says otherwise."""

from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from feedercast.forecast.result import Forecast
from feedercast.response.baselines import rules
from feedercast.series.slots import Quality

DAYS = ("25", "24", "23", "20", "19", "18", "17", "16", "13", "12")


def column(result, name="baseline"):
    return [point[name] for point in result["points"]]


def used(result):
    return [day["date"][-2:] for day in result["workings"]["days_used"]]


def dropped(result):
    return {day["date"][5:]: day["reason"] for day in result["workings"]["days_dropped"]}


def window(result):
    return [slot["time"][8:16] for slot in result["workings"]["adjustment"]["window"]]


@pytest.mark.parametrize("step", [60, 30, 15])
@pytest.mark.parametrize(
    ("rule", "unadjusted", "baseline", "kwh"),
    [
        ("high-5-of-10", 120, 140, 120),
        ("10-in-10", 105, 126, 92),
        ("high-4-of-5", 115, 140, 120),
        ("mid-8-of-10", 107.5, 107.5, 55),
        ("average", None, 140, 120),
        ("daily-profile", 100, 140, 120),
    ],
)
def test_the_worked_values(new_site, step, rule, unadjusted, baseline, kwh):
    result = new_site(rule, step=step).worked_days().settle()
    assert (result["state"], result["delivered_kwh"], result["warnings"]) == ("final", kwh, [])
    assert {(p.get("unadjusted"), p["baseline"], p["actual"]) for p in result["points"]} == {(unadjusted, baseline, 80)}


@pytest.mark.parametrize(
    ("rule", "baseline"),
    [
        ("high-5-of-10", 100 + (8 + 16) / 2),
        ("similar-5-of-10", 100 + (8 + 16) / 2),
        ("daily-profile", 100 * 1.16),
        ("10-in-10", 100 * (101 + 103 + 108) / 300),
        ("high-4-of-5", 100 + (1 + 3 + 8) / 3),
        ("average", (116 + 132) / 2),
        ("mid-8-of-10", 100),
    ],
)
def test_each_rule_adjusts_by_its_own_hours(new_site, rule, baseline):
    site = new_site(rule)
    site.load("03-26 09:00", "03-26 18:00", [50, 101, 103, 108, 116, 0, 0, 132, 500])
    assert column(site.settle()) == pytest.approx([baseline] * 2)


def test_the_window_is_compared_with_the_same_hours_of_the_earlier_days(new_site):
    site = new_site("high-4-of-5")
    for day in DAYS:
        site.load(f"03-{day} 09:00", f"03-{day} 16:00", [1, 10, 20, 60, 5, 200, 300])
    assert column(site.settle()) == [200 + 70, 300 + 70]


@pytest.mark.parametrize(
    ("rule", "days"),
    [
        ("high-5-of-10", ["25", "24", "23", "20", "19"]),  # the largest days
        ("high-4-of-5", ["24", "23", "20", "19"]),  # the largest afternoons
    ],
)
def test_days_are_ranked_over_the_rules_own_span(new_site, rule, days):
    site = new_site(rule)
    for age, day in enumerate(DAYS):
        site.load(f"03-{day} 23:00", f"03-{day} 23:59", 900 - 50 * age)
        site.load(f"03-{day} 14:00", f"03-{day} 16:00", 100 + age)
    assert used(site.settle()) == days


def test_the_middle_is_found_in_the_events_hours(new_site):
    site = new_site("mid-8-of-10")
    site.load("03-24 15:00", "03-24 16:00", 101)
    site.load("03-17 14:00", "03-17 15:00", 99)
    site.load("03-23 13:00", "03-23 14:00", 900)
    site.load("03-19 16:00", "03-19 17:00", -900)
    reasons = dropped(site.settle())
    assert (reasons["03-24"], reasons["03-17"]) == ("among the highest", "among the lowest")


@pytest.mark.parametrize(("rule", "baseline"), [("high-5-of-10", 100), ("similar-5-of-10", 70), ("10-in-10", 80)])
def test_a_low_morning_is_ignored_followed_or_capped(new_site, rule, baseline):
    site = new_site(rule)
    site.load("03-26", "03-26 14:00", 70)
    result = site.settle()
    assert column(result) == [baseline] * 2
    assert result["workings"]["adjustment"]["raw"] == (0.7 if rule == "10-in-10" else -30)
    assert result["delivered_kwh"] == 2 * (baseline - 100)


def test_similar_days_are_those_that_correlate_outside_the_event(new_site):
    site, rng = new_site("similar-5-of-10"), np.random.default_rng(1)
    days = {day: rng.uniform(50, 150, 24) for day in (*DAYS, "26")}
    days["26"][14:16] = 5000
    for day, kw in days.items():
        site.load(f"03-{day}", f"03-{day} 23:59", kw)
    outside = np.r_[:14, 16:24]
    alike = sorted(DAYS, key=lambda day: -np.corrcoef(days[day][outside], days["26"][outside])[0, 1])[:5]
    site.announce()
    site.run("03-26 23:00")
    assert site.result()["state"] == "adjusted"
    site.run("03-27 00:00")
    mean = np.mean([days[day] for day in alike], axis=0)
    assert sorted(used(site.result())) == sorted(alike)
    assert column(site.result()) == pytest.approx(mean[14:16] + (days["26"] - mean)[12:14].mean())


def test_a_low_day_gives_way_to_an_older_one(new_site):
    site = new_site("high-4-of-5")
    for saturday in (7, 14, 21):  # so low a load is nothing new to this meter, and is not flagged
        site.load(f"03-{saturday:02}", f"03-{saturday + 2:02}", 20)
    site.load("03-24 14:00", "03-24 16:00", 21)  # the five's mean is 84.2, and a quarter of it 21.05
    site.load("03-18 14:00", "03-18 16:00", 140)
    result = site.settle()
    assert (column(result), dropped(result)["03-24"]) == ([110, 110], "under 25% of the days' mean")


@pytest.mark.parametrize(
    ("rule", "days"),
    [
        ("high-5-of-10", ["27", "26", "25", "24", "21"]),
        ("daily-profile", ["27"]),
        ("10-in-10", ["22", "21", "15", "14"]),
        ("high-4-of-5", ["22", "21"]),
        ("mid-8-of-10", ["21", "15"]),
    ],
)
def test_an_event_on_a_saturday(new_site, rule, days):
    site = new_site(rule)
    site.load("03-21 03:00", "03-21 04:00", 200)
    assert used(site.settle("03-28 14:00", "03-28 16:00")) == days


def test_days_are_dropped_with_their_reasons(new_site):
    site = new_site("10-in-10", stuck_hours=24)
    site.series.kw[:] += np.arange(len(site.series)) % 7
    site.announce("04-08 03:00", "04-08 04:00", id="outage", kind="exclude")
    site.announce("04-07 03:00", "04-07 04:00", id="called-off", cancelled=True)
    site.load("04-01 11:00", "04-01 12:00", None)
    site.load("03-31 20:00", "03-31 21:00", None)  # not a slot that the rule needs
    site.load("03-27", "03-28", 77)
    result = site.settle("04-09 14:00", "04-09 16:00")
    assert used(result)[:4] == ["07", "31", "30", "26"]
    assert [dropped(result)[day] for day in ("04-08", "04-06", "04-01", "03-27")] == [
        "holds an event",
        "not a working day",  # Easter Monday
        "slots are missing",
        "the meter was stuck",
    ]


@pytest.mark.parametrize(("rule", "count"), [("high-5-of-10", 5), ("10-in-10", 5), ("mid-8-of-10", 3)])
def test_half_the_days_will_do_with_a_warning_and_fewer_will_not(new_site, rule, count):
    result = new_site(rule, since="03-19").settle()
    assert (len(used(result)), result["warnings"]) == (count, ["only 5 of 10 eligible days in the 45 before the event"])
    result = new_site(rule, since="03-20").settle()
    assert (result["state"], result["delivered_kwh"]) == ("unavailable", None)
    assert result["reason"].startswith("too few days: 4 of 10")


@pytest.mark.parametrize(("days", "state"), [(7, "final"), (6, "unavailable")])
def test_the_look_back_includes_its_last_day(new_site, days, state):
    assert new_site("10-in-10", look_back_days=days).settle()["state"] == state


@pytest.mark.parametrize(("usual", "today"), [(0.5, 20), (-20, 20), (20, -20), (-20, -40)])
@pytest.mark.parametrize("rule", ["10-in-10", "daily-profile"])
def test_a_meaningless_ratio_becomes_a_difference(new_site, rule, usual, today):
    site = new_site(rule)
    for day in (*DAYS, "26"):
        site.load(f"03-{day} 10:00", f"03-{day} 14:00", today if day == "26" else usual)
    result = site.settle()
    assert column(result) == [100 + today - usual] * 2
    assert "ratio is meaningless" in result["warnings"][0]


def test_steady_export_has_a_ratio(new_site):
    site = new_site("10-in-10")
    site.load("01-01", "03-26", -100)
    site.load("03-26", "03-27", -110)
    assert column(site.settle()) == [-110, -110]


def shape_by_the_clock(site):
    site.series.kw[:] = [100 + site.config.site.calendar.local(time).hour for time in site.series.times.tolist()]


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("03-30 14:00", "03-30 16:00", [14, 15]),  # the days before were on winter time
        ("03-29 01:00", "03-29 04:00", [1, 3]),
        ("10-25 01:00", "10-25 04:00", [1, 2, 2, 3]),
        ("03-26 23:00", "03-27 02:00", [23, 0, 1]),
    ],
)
@pytest.mark.parametrize("rule", ["high-5-of-10", "10-in-10", "daily-profile"])
def test_days_are_matched_by_the_local_clock(new_site, rule, start, end, hours):
    site = new_site(rule)
    shape_by_the_clock(site)
    result = site.settle(start, end)
    assert (column(result), result["delivered_kwh"]) == ([100 + hour for hour in hours], 0)


def test_a_window_before_midnight_never_reads_an_earlier_events_slots(new_site):
    site = new_site("high-5-of-10")
    site.announce("03-23 22:00", "03-24 00:00", id="earlier")
    assert dropped(site.settle("03-26 00:00", "03-26 01:00"))["03-24"] == "its matching hours reach into an event"


def test_a_window_in_another_event_moves_to_the_nearest_free_hours(new_site):
    site = new_site("high-5-of-10", "average")
    site.load("03-26 11:00", "03-26 19:00", [110, 0, 130, 0, 0, 0, 0, 150])
    site.announce("03-26 12:00", "03-26 13:00", id="before")
    site.announce("03-26 16:00", "03-26 18:00", id="after")
    result = site.settle()
    assert (window(result), column(result)) == (["26T10:00", "26T12:00"], [120, 120])
    assert "moved" in result["warnings"][0]
    assert column(site.result(rule="average")) == column(site.result("after", "average")) == [140, 140]


@pytest.mark.parametrize("hour", [13, 15])
@pytest.mark.parametrize("quality", [Quality.MISSING, Quality.ESTIMATED])
def test_only_measured_slots_are_paid_by(new_site, hour, quality):
    site = new_site().worked_days()
    site.load(f"03-26 {hour}:00", f"03-26 {hour + 1}:00", 80 if quality else None, quality)
    result = site.settle()
    assert (result["state"], result["delivered_kwh"]) == ("unavailable", None)
    place = "the event" if hour == 15 else "the adjustment window"
    assert result["reason"] == f"the slot at 2026-03-26T{hour - 1}:00:00Z in {place} is {quality}"


def test_estimates_can_be_accepted(new_site):
    site = new_site(accept_estimates=True).worked_days()
    site.load("03-26 15:00", "03-26 16:00", 90, Quality.ESTIMATED)
    result = site.settle()
    assert (result["delivered_kwh"], result["warnings"]) == (110, ["estimated slots in the event: 1"])


@pytest.mark.parametrize(
    ("parameters", "baseline"),
    [
        ({}, 115),
        ({"select": "low"}, 105),
        ({"select": "mid", "keep": 1}, 110),
        ({"adjustment": "add", "cap": 0.1}, 126.5),
        ({"adjustment": "multiply", "cap": 0.2}, 138),
        ({"adjustment": "multiply", "adjustment_hours": 4, "adjustment_gap_hours": 2}, 140),
    ],
)
def test_a_users_own_rule(new_site, parameters, baseline):
    site = new_site("ours", rule=[{"name": "ours", "keep": 2, "days": 3} | parameters]).worked_days()
    assert column(site.settle()) == pytest.approx([baseline] * 2)


@pytest.mark.parametrize(
    ("parameters", "fault"),
    [
        ({"keep": 4}, "cannot keep 4 of 3"),
        ({"select": "mid"}, "lopsided"),
        ({"cap": 0.2}, "cap shapes an adjustment"),
        ({"non_working_days": 2}, "give both"),
        ({"look_back_days": 2}, "more days than it looks back"),
        ({"name": "average"}, "already a rule"),
    ],
)
def test_an_incoherent_rule_is_refused(new_site, parameters, fault):
    with pytest.raises(ValidationError, match=fault):
        new_site(rule=[{"name": "ours", "keep": 2, "days": 3} | parameters])


def issue(site, origin, kw):
    """A forecast whose median rises by 1 kW a lead."""
    quantiles = kw + np.arange(48.0)[:, None] + np.arange(-4, 5)
    site.forecasts.append(Forecast(site.at(origin), 3600, quantiles, ("default",) * 48, (), ("abc",)))
    return site.forecasts[-1]


@pytest.mark.parametrize(
    ("options", "event", "first"),
    [({}, {}, 300), ({}, {"notice": "2026-03-26 10:30"}, 204), ({"arrival_is_notice": True}, {}, 106)],
)
def test_the_model_is_the_forecast_from_before_the_start_or_the_notice(new_site, options, event, first):
    site = new_site("model", **options)
    for origin, kw in (("08:00", 100), ("10:00", 200), ("14:00", 300), ("15:00", 400)):
        issue(site, "03-26 " + origin, kw)
    site.run("03-26 08:20")
    result = site.settle(**event)
    assert column(site.history()[0]) == [106, 107]
    assert (column(result), column(result, "p95")) == ([first, first + 1], [first + 3, first + 4])
    assert list(result["points"][0].items())[-3:] == [("p95", first + 3), ("p01", first - 4), ("p99", first + 4)]
    assert (result["workings"]["forecast"]["checksums"], result["warnings"]) == (["abc"], [])


def test_the_forecast_stays_frozen_when_the_store_has_let_it_go(new_site):
    site = new_site("model")
    issue(site, "03-26 14:00", 300)
    assert site.settle()["delivered_kwh"] == 401
    site.forecasts.clear()
    site.restart()
    site.load("03-26 14:00", "03-26 15:00", 90)
    site.run()
    assert (site.result()["delivered_kwh"], site.result()["revision"]) == (411, 2)


def test_a_forecast_that_was_frozen_without_tails_stays_as_it_was(new_site, monkeypatch):
    site, freeze = new_site("model"), rules._freeze

    def freeze_as_earlier_releases_did(case, cutoff):
        frozen = freeze(case, cutoff)
        return frozen | {"points": [dict(list(point.items())[:-2]) for point in frozen["points"]]}

    issue(site, "03-26 14:00", 300)
    with monkeypatch.context() as patch:
        patch.setattr(rules, "_freeze", freeze_as_earlier_releases_did)
        frozen = site.settle()["workings"]["forecast"]
    site.restart()
    site.load("03-26 14:00", "03-26 15:00", 90)
    site.run()
    result = site.result()
    assert (result["delivered_kwh"], result["workings"]["forecast"]) == (411, frozen)
    assert list(result["points"][0])[-1] == "p95"


def test_the_model_is_never_shown_an_adjoining_event(new_site):
    site = new_site("model")
    issue(site, "03-26 12:00", 200)
    issue(site, "03-26 14:00", 300)
    site.settle()
    site.announce("03-26 12:00", "03-26 14:00", id="forgotten")
    assert column(site.result()) == [202, 203]


def test_without_a_forecast_the_model_does_not_guess(new_site):
    site = new_site("model")
    issue(site, "03-24 15:00", 200)  # an hour short
    assert site.settle()["reason"] == "no forecast issued by 2026-03-26T13:00:00Z covers the event"


def test_day_ahead_baselines_cover_the_local_day(new_site):
    site = new_site("high-5-of-10", "10-in-10", "average", "model").worked_days()
    said = site.settlements.day_ahead("t1", date(2026, 3, 26), issue(site, "03-25 10:00", 0), site.at("03-25 10:00"))
    kw = {publication.topic: [point["kw"] for point in publication.body["points"]] for publication in said}
    # The 25th is not over, so the 11th stands in for it.
    assert kw == {
        "baseline/high-5-of-10": [126] * 24,
        "baseline/10-in-10": [109] * 24,
        "baseline/model": [*range(14, 38)],
    }
    short, _, unforecast = site.settlements.day_ahead("t1", date(2026, 3, 29), None, site.at("03-28 10:00"))
    assert (len(short.body["points"]), unforecast.body["state"]) == (23, "unavailable")
