"""Always a forecast, always labelled, and a warning for whatever is amiss."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.result import MEDIAN
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Series
from tests.forecast.feeder import OSLO, START, day, error, feeder, weather_until, width, with_load, within

NOW = day(60, 6)


@pytest.fixture(scope="module")
def healthy(series, model):
    return forecast(series, model)


def forecast(series, model=None, origin=NOW):
    return Forecaster(OSLO, next_hour=model, day_ahead=model).forecast(series, origin)


def warns(forecast, words):
    return any(words in warning for warning in forecast.warnings)


def test_a_healthy_forecast_names_its_bundle_and_has_no_warnings(healthy, model):
    assert (healthy.model, healthy.checksums, healthy.warnings) == ("default", (model.checksum,), ())
    assert healthy.kw.shape == (48, 9)


def test_from_nothing_to_a_level_then_a_shape_then_learning():
    series, forecaster = feeder(12, noise=1, heating=0), Forecaster(OSLO)
    assert forecaster.forecast(series, START) is None
    first = forecaster.forecast(series, day(0, 1))
    assert first.model == "profile"
    assert warns(first, "less than 7 days")
    np.testing.assert_allclose(first.kw[:, MEDIAN], series.kw[0])
    assert width(first)[12] > 200
    assert error(forecaster.forecast(series, day(1)), series).max() < 6
    settled = forecaster.forecast(series, day(9))
    assert (settled.model, settled.warnings) == ("adaptive", ())


def test_each_job_labels_its_own_leads(series, model):
    other = replace(model, manifest=model.manifest.model_copy(update={"model": "other"}), checksum="0" * 64)
    both = Forecaster(OSLO, next_hour=other, day_ahead=model).forecast(series, day(10))
    assert both.models == ("other", *["default"] * 47)
    assert both.checksums == (other.checksum, model.checksum)
    assert Forecaster(OSLO, next_hour=other).forecast(series, day(10)).model == "other+adaptive"


def test_when_the_weather_stops_it_is_as_if_there_never_had_been_any(series, model, healthy):
    stopped = forecast(weather_until(series, NOW - DAY), model)
    assert warns(stopped, "no weather forecast for temperature")
    np.testing.assert_array_equal(stopped.kw, forecast(replace(series, inputs={}), model).kw)
    assert width(stopped)[23] > 1.5 * width(healthy)[23]


def test_a_short_weather_forecast_serves_the_leads_that_it_covers(series, model, healthy):
    short = forecast(weather_until(series, NOW + 12 * HOUR), model)
    assert warns(short, "leads past 14 h")
    np.testing.assert_allclose(short.kw[:11], healthy.kw[:11], rtol=0.01)
    assert (width(short)[24:] > width(healthy)[24:]).all()


@pytest.mark.parametrize("unit", [lambda celsius: celsius + 273.15, lambda celsius: 1.8 * celsius + 32])
def test_weather_in_another_unit_is_left_out(series, model, unit):
    wrong = forecast(replace(series, inputs={"temperature": unit(series.inputs["temperature"])}), model)
    assert warns(wrong, "temperature is left out")
    np.testing.assert_array_equal(wrong.kw, forecast(replace(series, inputs={}), model).kw)


def test_a_silent_meter_widens_the_bands(series, model, healthy):
    silent = forecast(with_load(series, NOW - DAY, NOW, np.nan), model)
    assert warns(silent, "no usable load for 24 h")
    assert width(silent)[0] > 1.2 * width(healthy)[0]


def test_an_event_never_stands_as_the_recent_load(series, model):
    during = within(series, NOW - 3 * HOUR, NOW)
    after = forecast(replace(series, kw=series.kw - 300 * during, event=during), model)
    assert error(after, series)[0] < 40


def test_a_re_switched_load_is_followed_with_a_warning(series, model, healthy):
    switched = replace(series, kw=series.kw + 400 * (series.times >= NOW - 12 * HOUR))
    forecaster = Forecaster(OSLO, day_ahead=model)
    soon = forecaster.forecast(switched, NOW)
    assert warns(soon, "above its pattern")
    assert width(soon)[23] > 1.5 * width(healthy)[23]
    assert error(forecaster.forecast(switched, NOW + DAY), switched).mean() < 400 / 20  # 36 hours after the step
    later = forecaster.forecast(switched, NOW + 7 * DAY)
    assert not warns(later, "its pattern")
    assert error(later, switched).mean() < 400 / 20


def test_a_bundle_that_has_turned_bad_loses_its_weight(series, model):
    bad = forecast(series, replace(model, run=lambda inputs: model.run(inputs) + 2), day(44, 6))
    assert warns(bad, "default has been doing worse")
    assert error(bad, series).mean() < error(forecast(series, None, day(44, 6)), series).mean() + 5


@pytest.mark.parametrize("run", [lambda inputs: 1 / 0, lambda inputs: np.full((1, 48, 12), np.nan)])
def test_a_bundle_that_fails_is_done_without(series, model, run):
    failed = forecast(series, replace(model, run=run), day(10))
    assert (failed.model, failed.checksums) == ("adaptive", ())
    assert warns(failed, "default could not run")
    np.testing.assert_array_equal(failed.kw, forecast(series, None, day(10)).kw)


def test_a_meter_that_has_only_ever_been_stuck_is_repeated_with_a_warning():
    flat = forecast(Series.of(START, HOUR, np.full(100, 40.0)), None, day(4))
    assert warns(flat, "stuck")
    np.testing.assert_allclose(flat.kw[:, MEDIAN], 40)


def test_the_unit_of_the_load_makes_no_difference(series):
    in_kw, in_mw = (forecast(replace(series, kw=series.kw / size), None, day(20)).kw for size in (1, 1000))
    np.testing.assert_allclose(in_mw * 1000, in_kw, rtol=1e-3)


_STRETCHES = st.tuples(st.integers(0, 300), st.integers(1, 200), st.sampled_from([np.nan, 0.0, -5e8, 1e-9, 1e9]))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(stretches=st.lists(_STRETCHES, max_size=4), hours=st.integers(1, 330), stuck_hours=st.sampled_from([0, 24]))
def test_whatever_the_load_quantiles_are_finite_and_in_order(model, stretches, hours, stuck_hours):
    series = feeder(16)
    for first, count, kw in stretches:
        series = with_load(series, day(0, first), day(0, first + count), kw)
    result = Forecaster(OSLO, day_ahead=model, stuck_hours=stuck_hours).forecast(series, day(0, hours))
    assert (result is None) == np.isnan(series.kw[:hours]).all()
    assert result is None or (np.isfinite(result.kw).all() and (np.diff(result.kw) >= 0).all())


@pytest.mark.parametrize(
    ("name", "still", "then"),
    [
        ("clouds", 100, 20),
        ("humidity", 99, 50),
        ("sunshine", 0, 90),
        ("irradiance", 0, 700),
        ("wind_speed", 0, 15),
        ("temperature", 5, 20),
    ],
)
@pytest.mark.parametrize("days", [3, 10])
def test_weather_that_changes_for_the_first_time_does_not_throw_the_forecast(name, still, then, days):
    series = feeder(days + 3, heating=0)
    jitter = np.random.default_rng(0).uniform(0, 0.001, len(series))
    series = replace(series, inputs={name: np.where(series.times < day(days), still + jitter, then)})
    assert error(Forecaster(OSLO).forecast(series, day(days)), series).max() < 200  # of about 600 kW


def test_a_load_that_was_switched_and_switched_back_is_not_moved(series):
    there_and_back = replace(series, kw=series.kw + 400 * within(series, day(50), day(55)))
    assert error(forecast(there_and_back), there_and_back).mean() < 400 / 20


def test_switching_back_is_warned_of_too(series):
    there_and_back = replace(series, kw=series.kw + 400 * within(series, day(50), day(59)))
    assert warns(forecast(there_and_back), "below its pattern")
