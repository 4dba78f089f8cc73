"""What is published when."""

import json
import math

import pytest

from tests.rig import DAY, HOUR, at, reading, stamp

START = at("2026-03-10T00:00")


def hourly(start, end, topic="meters/t1"):
    return [reading(t, 100 + 50 * math.sin(t / DAY * 2 * math.pi) + t % 11, topic) for t in range(start, end + 1, HOUR)]


@pytest.fixture
def make_site(make_site):
    return lambda meter=(), **site: make_site([{"max_hold_seconds": HOUR, **dict(meter)}], **site)


def test_from_nothing_the_status_says_what_is_awaited_and_a_forecast_follows_the_first_slot(make_site):
    published = make_site().replay(hourly(START, START + HOUR))
    first = published.on("status")[0]["meters"]["t1"]
    assert (first["state"], first["detail"]) == ("waiting", "for the first full slot")
    assert published.origins() == [START + HOUR]
    assert published.status["meters"]["t1"]["state"] == "ok"


@pytest.mark.parametrize(("step", "points"), [(60, 1), (15, 4)])
def test_forecasts_start_at_the_boundary(make_site, step, points):
    published = make_site(step_minutes=step).replay(hourly(START, START + HOUR))
    next_hour, rolling = published.on("t1/forecast/next-hour")[-1], published.on("t1/forecast/rolling")[-1]
    assert next_hour["points"] == rolling["points"][:points]
    assert [point["time"] for point in rolling["points"]] == [
        stamp(t) for t in range(START + HOUR, START + 49 * HOUR, step * 60)
    ]
    assert next_hour["valid_until"] == stamp(START + 2 * HOUR)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25), ("2026-10-26", 24)])
@pytest.mark.parametrize("clock", ["00:00", "10:30"])
def test_the_day_ahead_covers_the_local_day_and_is_cleared_when_that_ends(make_site, day, hours, clock):
    published = make_site(day_ahead_at=clock).replay(hourly(at(day) - 3 * DAY, at(day) + DAY))
    (forecast, cleared) = published.on(f"t1/day/{day}")
    assert cleared is None
    assert forecast in published.on("t1/forecast/day-ahead")
    assert len(forecast["points"]) == hours
    assert at(day) - at(forecast["points"][0]["time"]) in (HOUR, 2 * HOUR)


def test_the_day_ahead_is_issued_once_a_day_at_its_local_time(make_site):
    published = make_site(day_ahead_at="10:30").replay(hourly(START, START + 2 * DAY))
    issued = [(body["issued"], body["date"]) for body in published.on("t1/forecast/day-ahead")]
    assert issued == [("2026-03-10T09:30:00Z", "2026-03-11"), ("2026-03-11T09:30:00Z", "2026-03-12")]


def test_a_late_start_issues_the_day_ahead_at_once(make_site):
    site = make_site(clock="data")
    site.import_loads(START - 7 * DAY, [n % 24 for n in range(7 * 24 + 15)])
    assert [body["date"] for body in site.replay([]).on("t1/forecast/day-ahead")] == ["2026-03-11"]


def test_a_silent_meter_is_stale_and_its_forecasts_go_on_and_say_so(make_site):
    published = make_site().replay(hourly(START, START + 2 * DAY), until=START + 3 * DAY + 120)
    assert published.origins() == list(range(START + HOUR, START + 3 * DAY + 1, HOUR))
    assert published.status["meters"]["t1"]["state"] == "stale"
    assert published.on("t1/forecast/rolling")[-1]["warnings"]


def test_after_an_outage_every_slot_is_told_but_only_the_latest_forecast_from(make_site):
    published = make_site(clock="data").replay(hourly(START, START + HOUR) + hourly(START + DAY, START + DAY))
    assert list(published.loads()) == list(range(START, START + DAY, HOUR))
    assert published.origins() == [START + HOUR, START + DAY]


def test_one_lost_reading_is_no_outage(make_site):
    lines = hourly(START, START + 4 * HOUR)
    assert len(make_site(clock="data").replay(lines[:2] + lines[3:]).origins()) == 4


def test_a_leap_of_years_announces_only_a_window_of_missing_slots(make_site):
    published = make_site(clock="data").replay(hourly(START, START) + hourly(START + 999 * DAY, START + 999 * DAY))
    assert published.loads()[START][1] == "measured"
    assert len(published.loads()) == 24 + 744


def test_a_forecast_is_made_again_when_its_newest_slot_arrives_late(make_site):
    site = make_site({"kind": "energy", "unit": "kWh", "interval_minutes": 60})
    published = site.replay([reading(START + n * HOUR, 10 * n, arrival=START + n * HOUR + 200) for n in (1, 2)])
    assert published.origins() == [START + HOUR, START + 2 * HOUR, START + 2 * HOUR]


@pytest.mark.parametrize(
    ("state", "lines"),
    [
        ("stuck", [reading(START + n * HOUR, 42) for n in range(26)]),
        ("stale", [reading(START - 600, 1, arrival=START), reading(START - 600, 1, arrival=START + 3 * HOUR)]),
        ("skewed", [reading(START + HOUR, 1, arrival=START)]),
        ("skewed", [reading(START - HOUR, 1, arrival=START)]),
        ("skewed", [reading(START, 1), reading(60, 1, arrival=START + 60)]),
    ],
)
def test_the_status_names_a_meters_trouble(make_site, state, lines):
    assert make_site().replay(lines).status["meters"]["t1"]["state"] == state


def test_the_status_scores_recent_forecasts_beside_naive_ones(make_site):
    published = make_site().replay([reading(START + n * HOUR, 100 + 10 * (n % 2)) for n in range(60)])
    accuracy = published.status["meters"]["t1"]["accuracy"]
    assert (accuracy["next_hour"]["slots"], accuracy["next_hour"]["naive_mae_kw"]) == (58, 10)
    assert (accuracy["day_ahead"]["slots"], accuracy["day_ahead"]["naive_mae_kw"]) == (35, 0)
    errors = [
        abs(body["points"][0]["p50"] - published.loads()[at(body["points"][0]["time"])][0])
        for body in published.on("t1/forecast/next-hour")[:-1]
    ]
    weights = [math.exp(n / 168) for n in range(len(errors))]
    expected = sum(error * weight for error, weight in zip(errors, weights, strict=True)) / sum(weights)
    assert accuracy["next_hour"]["mae_kw"] == pytest.approx(expected, rel=1e-3)


def test_bad_events_and_weather_are_counted(make_site):
    lines = [(START, "feedercast/test/events", "{}"), (START, "weather", json.dumps({"points": 3}))]
    status = make_site(extra='[[weather]]\ntopic = "weather"').replay(lines).status
    assert (status["events"]["refused"], status["weather"]["refused"]) == (1, 1)
