"""Channels and the calendar-day layout, with networks simple enough to work by hand."""

from datetime import date, time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from feedercast.forecast.bundles.layouts.window import DayLayout, WindowLayout
from feedercast.forecast.features.channels import Channel, channel_values, yeo_johnson
from feedercast.forecast.features.frame import frame_of
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Series
from feedercast_exporter.papers.windowed import min_max, normalised

OSLO = Calendar("Europe/Oslo", 60)
LOAD = Channel(name="load")
LEADS = np.arange(1, 49)


def counting(first_day, days=20):
    """The load is the slot's number, and the temperature a thousand more."""
    slots = np.arange(24.0 * days)
    return Series.of(OSLO.at(first_day), HOUR, slots, {"temperature": 1000 + slots, "bought": slots.copy()})


def forecast(layout, run, series, origin):
    frame = frame_of(series, OSLO, origin)
    return layout.predict(run, frame, np.array([frame.index(origin)]), LEADS)[0, :, 0]


def days(*channels):
    return DayLayout(lookback=168, leads=48, channels=tuple(Channel(name=name) for name in channels), target=LOAD)


def test_a_day_model_forecasts_tomorrow_from_today_so_far_and_its_own_forecast():
    series = counting(date(2024, 1, 1))
    kw = forecast(days(), lambda named: named["window"][:, -24:, 0] + 100, series, series.start + 250 * HOUR)
    rest_of_today = np.arange(226, 240) + 100
    tomorrow = np.concatenate((np.arange(240, 250), rest_of_today)) + 100
    np.testing.assert_array_equal(kw, np.concatenate((rest_of_today, tomorrow, tomorrow[:10] + 100)))


@pytest.mark.parametrize(
    ("day", "outputs"), [(date(2024, 3, 31), list(range(23))), (date(2024, 10, 27), [*range(24), 23])]
)
def test_a_day_model_starts_again_at_midnight_after_a_clock_change(day, outputs):
    series = counting(day.replace(day=15))
    kw = forecast(days(), lambda named: np.arange(24, dtype=np.float32)[None], series, OSLO.at(day))
    assert kw[: len(outputs) + 2].tolist() == [*outputs, 0, 1]


def test_a_day_model_reads_the_weather_of_the_day_that_it_forecasts():
    series = counting(date(2024, 1, 1))
    kw = forecast(days("temperature"), lambda named: named["day"][..., 0], series, series.start + 250 * HOUR)
    np.testing.assert_array_equal(kw, 1250 + np.arange(48))


def test_a_day_model_never_reads_ahead_in_a_past_only_input():
    series = counting(date(2024, 1, 1))
    frame = frame_of(series, OSLO)
    assert not days("bought").predict(lambda named: named["day"][..., 0], frame, np.array([250]), LEADS).any()


@pytest.mark.parametrize("hour", [0, 1, 10, 23])
@pytest.mark.parametrize("kind", ["day", "window"])
def test_a_gateways_window_gives_the_same_forecast_as_the_whole_history(kind, hour):
    """So nothing is read from the origin's future, nor from weather past the horizon."""
    series = counting(date(2024, 3, 15))
    origin = OSLO.at(date(2024, 3, 30), time(hour))
    channels = (LOAD, Channel(name="bought"), Channel(name="temperature"))
    layout = (
        days("temperature", "hour_sin")
        if kind == "day"
        else WindowLayout(lookback=24, leads=48, channels=channels, target=LOAD)
    )

    def run(named):
        return np.full((1, 24 if kind == "day" else 48), sum(tensor.mean() for tensor in named.values()), np.float32)

    whole = frame_of(series, OSLO)
    expected = layout.predict(run, whole, np.array([whole.index(origin)]), LEADS)[0, :, 0]
    np.testing.assert_array_equal(
        forecast(layout, run, series.between(origin - 9 * DAY, origin + 49 * HOUR), origin), expected
    )


def test_another_meters_last_value_stands_for_two_hours():
    series = counting(date(2024, 1, 1))
    series.inputs["bought"][10:14] = np.nan
    np.testing.assert_array_equal(channel_values(frame_of(series, OSLO), "bought")[9:15], [9, 9, 9, np.nan, np.nan, 14])


def test_no_two_weekdays_look_alike():
    frame = frame_of(counting(date(2024, 1, 1), days=7), OSLO)
    points = np.column_stack([channel_values(frame, f"weekday_{wave}") for wave in ("sin", "cos")])
    assert len(np.unique(points.round(6), axis=0)) == 7


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.integers(0, 40))
def test_yeo_johnson_is_scipys_and_can_be_undone(kw, twentieths):
    values, channel = np.array([kw]), Channel(name="load", power=twentieths / 20)
    np.testing.assert_allclose(yeo_johnson(values, channel.power), stats.yeojohnson(values, channel.power), atol=1e-9)
    np.testing.assert_allclose(channel.unscaled(channel.scaled(values)), values, rtol=1e-5, atol=1e-9)


def test_the_power_is_the_likeliest():
    values = np.random.default_rng(0).gamma(3, 10, 2000) - 5
    channel = normalised("load", values)
    assert channel.power == pytest.approx(stats.yeojohnson_normmax(values), abs=0.03)
    assert channel.scaled(values).std() == pytest.approx(1, abs=1e-4)


def test_min_max_is_not_steered_by_a_spike_and_fills_with_a_usual_value():
    channel = min_max("load", np.append(np.linspace(100, 200, 5000), 1e9))
    np.testing.assert_allclose(channel.filled(np.array([100, 200, np.nan])), [0, 1, 0.5], atol=0.01)
