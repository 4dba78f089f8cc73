import json
from statistics import NormalDist

import numpy as np
import pytest

from feedercast.alarm import Window, limits_of, windows
from feedercast.config.rating import Rating
from feedercast.errors import ConfigError
from feedercast.forecast import QUANTILES, Forecast
from feedercast.forecast.peak import Limits
from feedercast.messages import Message
from feedercast.series import Calendar, Series
from feedercast.service.recording import replay
from tests.engine.runs import HOURLY, START, import_history, readings, run
from tests.rig import DAY, HOUR, at, reading, stamp

SPREAD = np.array([10 * NormalDist().inv_cdf(level) for level in QUANTILES]).round(1)  # p90 is 12.8 above the median
LIVE = START + 21 * DAY


def forecast_of(*medians, step=HOUR):
    return Forecast(0, step, np.array(medians)[:, None] + SPREAD, ("made-up",) * len(medians))


def evening_peak(time, extra=0):
    return 400 + 300 * (time // HOUR % 24 in (17, 18)) + time // HOUR * 7 % 11 + extra


def site_with_history(make_site, meter, **keys):
    site = make_site([HOURLY | meter], timezone="UTC", **keys)
    import_history(site, START, map(evening_peak, range(START, LIVE, HOUR)))
    return site


def test_a_window_has_its_direction_risk_and_need():
    found = windows(forecast_of(0, 100, 120, 0, -60, 0, step=900), Limits(-50, 100))
    assert [window[:3] for window in found] == [(900, 2700, "import"), (3600, 4500, "export")]
    assert found[0][3:6] == pytest.approx((0.977, 32.8, (12.8 + 32.8) / 4), abs=0.01)
    assert found[1][3:6] == pytest.approx((0.84, 22.8, 22.8 / 4), abs=0.01)


def test_a_forecast_that_hovers_about_the_threshold_does_not_flicker():
    earlier, raised = [], []
    for median in (90, 93, 90, 93, 89, 85, 90):  # risks of 16%, 24%, ... 14%, 7%, 16%
        earlier = windows(forecast_of(median), Limits(-100, 100), 0.2, earlier)
        raised.append(bool(earlier))
    assert raised == [False, True, True, True, True, False, False]
    assert not windows(forecast_of(90), Limits(-100, 100), 0.2, [Window(0, HOUR, "export", 1, 1, 1)])


@pytest.mark.parametrize(
    ("keys", "low", "high"),
    [
        ({"limit_kva": 800}, [-760] * 3, [760] * 3),
        ({"limit_amps": 1000, "volts": 400, "power_factor": 1, "export_limit_kw": 0}, [0] * 3, [692.82] * 3),
        ({"export_limit_amps": 100, "volts": 230, "phases": 1, "power_factor": 1}, [-23] * 3, [np.inf] * 3),
        ({"limit_kw": 100, "limit_by_month": [1.2] * 3 + [0.9] * 9}, [-120, -90, -90], [120, 90, 90]),
        ({"limit_kw": 100, "limit_by_temperature": [[0, 1.2], [40, 0.8]]}, [-120, -110, -80], [120, 110, 80]),
    ],
)
def test_ratings_become_kw(keys, low, high):
    series = Series.of(at("2026-03-31T23:00+02:00"), HOUR, np.zeros(3), {"temperature": np.array([-5, 10, np.nan])})
    limits = limits_of(Rating(**keys), Calendar("Europe/Oslo"), series)
    assert (limits.low.tolist(), limits.high.tolist()) == (pytest.approx(low, abs=0.01), pytest.approx(high, abs=0.01))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"limit_kw": 1, "limit_kva": 1}, "the same limit"),
        ({"limit_amps": 1}, "needs volts"),
        ({"limit_kw": 1, "limit_by_month": [1]}, "give 12"),
        ({"limit_kw": 1, "limit_by_temperature": [[20, 1], [0, 1.1]]}, "coldest first"),
        ({"limit_by_month": [1] * 12}, "no limit to vary"),
    ],
)
def test_a_bad_rating_is_refused(make_site, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        _ = make_site([keys]).config


def test_an_overload_is_foreseen_then_seen_and_the_alarm_goes_with_its_limit(make_site):
    site = site_with_history(make_site, {"limit_kw": 600})
    published = run(site, readings(LIVE, LIVE + 20 * HOUR, value=evening_peak))
    alarms = published.on("t1/alarm")
    assert [alarm["state"] for alarm in alarms] == ["expected"] * 18 + ["overloaded"] * 2 + ["expected"]
    first = alarms[0]["windows"][0]
    assert (at(first["start"]), at(first["end"])) == (LIVE + 17 * HOUR, LIVE + 19 * HOUR)
    assert (first["need_kw"], first["need_kwh"]) == (pytest.approx(120, abs=20), pytest.approx(240, abs=40))
    days = published.on("t1/forecast/outlook")[-1]["days"]
    assert [day["overload_risk"] > 0.9 for day in days] == [True] * 14
    assert "alarm: t1: overload expected from Tue 24 Mar 17:00" in site.run("status", "--check", status=1).stdout

    site = make_site([HOURLY], timezone="UTC")
    assert run(site, readings(LIVE + 21 * HOUR, LIVE + 22 * HOUR)).on("t1/alarm") == [None]


@pytest.mark.parametrize(
    ("history", "live_kw"),
    [([], None), ([400] * 72 + [None] * 24, None), ([*map(evening_peak, range(0, 28 * DAY, HOUR))], 0.001)],
    ids=["new", "dead", "in MW for a month"],
)
def test_with_no_forecast_or_no_load_the_alarm_is_unknown(make_site, history, live_kw):
    site = make_site([HOURLY | {"limit_kw": 900}], {"plain_numbers": True}, timezone="UTC")
    if live_kw:
        history = history + [live_kw * kw for kw in history + history[: 7 * 24]]
    now = START + len(history) * HOUR
    if history:
        import_history(site, START, history)
    published = run(site, readings(now, now + 2 * HOUR, value=lambda time: live_kw and live_kw * evening_peak(time)))
    assert {alarm["state"] for alarm in published.on("t1/alarm")} == {"unknown"}
    assert set(published.on("t1/plain/alarm")) == {-1}
    assert "alarm: t1: UNKNOWN: with no forecast" in site.run("status", "--check", status=1).stdout


def test_a_flagged_slot_and_a_late_one_still_raise_the_alarm(make_site):
    site = site_with_history(make_site, {"limit_kw": 2000})
    lines = [reading(LIVE, 9000), reading(LIVE + HOUR, 400), reading(LIVE + 2 * HOUR, 400)]
    published = site.replay([*lines, reading(LIVE + HOUR + 60, 9000, arrival=LIVE + 2 * HOUR + 60)])
    assert published.on("t1/load")[0]["flags"] == ["spike"]
    assert [alarm["state"] for alarm in published.on("t1/alarm")][-3:] == ["overloaded", "clear", "overloaded"]


@pytest.mark.parametrize(("extra", "is_at_risk"), [(250, True), (0, False), (-400, False)])
def test_load_inside_an_exclude_event_counts_while_the_event_lasts(make_site, extra, is_at_risk):
    site = site_with_history(make_site, {"limit_kw": 850})
    event = {"id": "back-feed", "kind": "exclude", "start": stamp(LIVE), "end": stamp(LIVE + DAY)}
    lines = readings(LIVE, LIVE + 6 * HOUR, value=lambda time: evening_peak(time, extra))
    published = site.replay([(LIVE, "feedercast/test/events", json.dumps(event)), *lines])
    assert [at(each["start"]) for each in published.on("t1/alarm")[-1]["windows"]] == [LIVE + 17 * HOUR] * is_at_risk
    assert published.status["meters"]["t1"]["unpaid_events"] == [event | {"kw": None}]
    rolling = published.on("t1/forecast/rolling")[-1]
    assert rolling["points"][0]["p50"] == pytest.approx(405 + 250 * is_at_risk, abs=20)
    assert np.sum(list(rolling["parts"].values()), axis=0) == pytest.approx(
        [p["p50"] for p in rolling["points"]], abs=0.01
    )


def test_plain_numbers_say_what_the_json_does(make_site):
    site = site_with_history(make_site, {"limit_kw": 600}, mqtt={"plain_numbers": True})
    lines = readings(LIVE, LIVE + 10 * HOUR, value=evening_peak)
    recording = [(Message(topic, payload.encode()), arrival) for arrival, topic, payload in lines]
    last = {message.topic.partition("/t1/")[2]: message.payload for message, _ in replay(site.config, {}, recording)}
    assert (last["plain/alarm"], last["plain/minutes_to_overload"]) == (b"1", b"420")
    assert last["plain/unmet_kw"] == last["plain/need_kw"] != b"0"
    assert float(last["plain/load_kw"]) == evening_peak(LIVE + 9 * HOUR)
    (point,) = json.loads(last["forecast/next-hour"])["points"]
    plain = [float(last[f"plain/next_hour_{name}"]) for name in ("p01_kw", "kw", "p99_kw")]
    assert plain == pytest.approx([point["p01"], point["p50"], point["p99"]])
    assert float(last["plain/need_kwh"]) == json.loads(last["alarm"])["windows"][0]["need_kwh"]
    assert float(last["plain/peak_kw"]) == pytest.approx(json.loads(last["forecast/peak"])["p50"])
