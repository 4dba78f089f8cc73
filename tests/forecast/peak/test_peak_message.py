import numpy as np
import pytest

from feedercast.forecast.result import QUANTILE_NAMES
from tests.rig import DAY, HOUR, Site, at, reading


def two_humps(hours, seed=0):
    """100 kW, with 40 more at 07:00 and at 17:00 UTC."""
    clock = np.arange(hours) % 24
    return 100 + 40 * np.isin(clock, (7, 17)) + np.random.default_rng(seed).normal(0, 3, hours)


def published(folder, today="2025-06-10", sign=1, **meter):
    site, now = Site(folder, [meter]), at(today) + 9 * HOUR
    site.import_loads(at(today) - 14 * DAY, sign * two_humps(14 * 24 + 9))
    return site.replay([reading(now, sign * 100.0)])


def test_a_day_with_two_peaks_is_given_one_of_them_and_never_midday(tmp_path):
    said = published(tmp_path)
    (peak,), (day,) = said.on("t1/forecast/peak"), said.on("t1/forecast/day-ahead")
    chance = {point["time"][11:16]: point["chance"] for point in peak["points"]}
    assert peak["time"] in ("2025-06-11T07:00:00Z", "2025-06-11T17:00:00Z")
    assert chance["07:00"] + chance["17:00"] > 0.99
    assert min(chance["07:00"], chance["17:00"]) > 0.1
    assert peak["p05"] < 142 < peak["p95"]
    assert all(peak[name] >= max(point[name] for point in day["points"]) for name in QUANTILE_NAMES)
    assert all(peak[key] == day[key] for key in ("date", "model", "step_minutes", "valid_until", "warnings"))
    assert "overload_risk" not in peak
    assert "overload_risk" not in said.on("t1/forecast/rolling")[-1]["points"][0]


def test_the_tails_come_after_all_else_in_every_forecast(tmp_path):
    said = published(tmp_path, limit_kw=145)
    bodies = [said.on(f"t1/forecast/{name}")[-1] for name in ("next-hour", "rolling", "day-ahead", "outlook")]
    rows = [*said.on("t1/forecast/peak"), *bodies[-1]["days"], *(point for body in bodies for point in body["points"])]
    assert {tuple(row)[-2:] for row in rows} == {("p01", "p99")}
    assert all(row["p01"] < row["p05"] < row["p95"] < row["p99"] for row in rows)
    assert " ".join(bodies[1]["points"][0]) == (
        "time p05 p10 p30 p50 p70 p90 p95 overload_risk limit_kw export_limit_kw p01 p99"
    )


@pytest.mark.parametrize(("today", "slots"), [("2025-03-29", 23), ("2025-10-25", 25)])
def test_the_chances_cover_the_local_day_and_add_up(tmp_path, today, slots):
    (peak,) = published(tmp_path, today).on("t1/forecast/peak")
    assert len(peak["points"]) == slots
    assert sum(point["chance"] for point in peak["points"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("sign", "limits", "overloaded"),
    [
        (1, {"limit_kw": 120}, True),
        (-1, {"limit_kw": 120}, True),
        (-1, {"limit_kw": 120, "export_limit_kw": 200}, False),
        (-1, {"export_limit_kw": -120}, True),
    ],
)
def test_overload_counts_in_either_direction(tmp_path, sign, limits, overloaded):
    said = published(tmp_path, sign=sign, **limits)
    assert said.on("t1/forecast/peak")[0]["overload_risk"] == pytest.approx(int(overloaded), abs=0.02)
    points = said.on("t1/forecast/rolling")[-1]["points"]
    at_risk = {point["time"][11:16] for point in points if point["overload_risk"] > 0.5}
    assert at_risk == ({"07:00", "17:00"} if overloaded else set())
