from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.forecast.features.format_1 import Features
from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.forecast.features.sun import day_length_hours, sun_height
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Series
from tests.forecast.feeder import OSLO, START, day, feeder, with_load

UTC = Calendar()
NAN = np.nan


def test_a_gap_is_yesterday_moved_by_the_latest_difference_which_fades():
    kw = np.concatenate((np.arange(24.0), np.arange(6.0) + 10, np.full(42, NAN)))
    filled = frame_of(Series.of(START, HOUR, kw), UTC).filled
    assert filled[30] == pytest.approx(6 + 10 * np.exp(-1 / 24))
    assert filled[54] == pytest.approx(6 + 10 * np.exp(-25 / 24))


def test_events_stuck_runs_and_the_future_are_not_trusted():
    kw = np.concatenate((np.arange(1.0, 11), np.full(24, 7.0), np.arange(1.0, 11)))
    series = replace(Series.of(START, HOUR, kw, {"sold": kw, "temperature": kw}), event=np.arange(44) == 2)
    frame = frame_of(series, UTC, START + 40 * HOUR)
    assert np.flatnonzero(frame.age == 0).tolist() == [0, 1, *range(3, 10), *range(34, 40)]
    assert np.isnan(frame.inputs["sold"][40:]).all()
    assert frame.inputs["temperature"][43] == 10


def test_a_run_is_not_stuck_until_it_has_lasted():
    series = Series.of(START, HOUR, np.concatenate((np.arange(1.0, 11), np.full(30, 7.0))))
    assert frame_of(series, UTC, START + 33 * HOUR).age[32] == 0
    assert frame_of(series, UTC, START + 34 * HOUR).age[33] == 24


def test_short_gaps_in_the_weather_are_bridged_and_its_end_is_held_two_hours():
    temperature = np.array([NAN, 0, NAN, NAN, 3, NAN, NAN, NAN])
    frame = frame_of(Series.of(START, HOUR, np.arange(8.0), {"temperature": temperature}), UTC)
    np.testing.assert_array_equal(frame.inputs["temperature"], [NAN, 0, 1, 2, 3, 3, 3, NAN])


@pytest.mark.parametrize(("today", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_yesterday_follows_the_local_clock(today, hours):
    noon = OSLO.at(today, time(12))
    frame = frame_of(Series.of(noon - 48 * HOUR, HOUR, np.arange(49.0)), OSLO)
    assert frame.earlier(np.array([48]), 1).tolist() == [48 - hours]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(origin=st.integers(81 * 24, 85 * 24), gap=st.integers(0, 60), back=st.integers(0, 100))
def test_a_long_frame_gives_the_features_that_the_window_gives(origin, gap, back):
    """Training reads a frame that holds the future, and the gateway a window. The clocks change on day 83."""
    now = START + origin * HOUR
    series = with_load(feeder(90), now - back * HOUR, now + (gap - back) * HOUR, NAN)
    features = []
    for frame in (frame_of(series, OSLO), frame_of(series.between(now - 31 * DAY, now + 2 * DAY), OSLO, now)):
        lags = Features(frame, {}, False, 0).lags(np.full(48, frame.index(now)), frame.index(now) + np.arange(48))
        features.append(np.column_stack((lags.profile, lags.load(), lags.calendar())))
    np.testing.assert_allclose(*features, atol=1e-6)


def test_the_profile_tells_working_days_from_days_off():
    signals = LoadSummary.of(frame_of(feeder(40, noise=0, heating=0), OSLO))
    working, off = signals.profiles[signals.index(day(39)), :2]
    assert (working, off) == pytest.approx((500, 440), abs=3)


def test_the_sun_at_midsummer_in_bergen():
    noon = np.array([1_750_506_000])  # 21 June 2025, 11:40 UTC
    assert np.degrees(np.arcsin(sun_height(noon, 60.4, 5.3))) == pytest.approx(90 - 60.4 + 23.44, abs=0.2)
    assert day_length_hours(noon, 0.0) == pytest.approx(12)
    assert day_length_hours(noon, 70.0) == 24
