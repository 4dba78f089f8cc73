"""Sun, transfers and the outlook, on loads whose parts are known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.forecast import MEDIAN, PARTS, Forecaster
from feedercast.forecast.features import sun_height
from feedercast.forecast.result import P10, P90
from feedercast.series import DAY, HOUR, Calendar, Series
from tests.forecast.feeder import OSLO, day, error, feeder, lingering, weather_until, width, within

MADRID = Calendar("Europe/Madrid", 60, None, (), 40.4, -3.7)
NOW = day(15, 6)


def irradiance(series):
    clear = 1500 * np.maximum(sun_height(series.times + HOUR // 2, MADRID.latitude, MADRID.longitude), 0)
    return clear * (0.6 + 0.25 * lingering(np.random.default_rng(2), len(series), 6)).clip(0.1, 1)


def test_the_parts_add_up_and_find_the_sun_and_the_heating():
    demand = feeder(18, MADRID, noise=3)
    light = irradiance(demand)
    series = replace(demand, kw=demand.kw - 0.4 * light, inputs={**demand.inputs, "irradiance": light})
    forecast, coming = Forecaster(MADRID).forecast(series, NOW), series.between(NOW, NOW + 2 * DAY).inputs
    assert set(forecast.parts) == set(PARTS)
    assert_allclose(sum(forecast.parts.values()), forecast.kw[:, MEDIAN])
    assert np.abs(forecast.parts["sun"] + 0.4 * coming["irradiance"]).sum() < 0.3 * 0.4 * coming["irradiance"].sum()
    assert np.polyfit(coming["temperature"], forecast.parts["temperature"], 1)[0] == pytest.approx(-12, abs=2)


def test_a_solar_farm_never_imports_and_makes_nothing_at_night():
    light = irradiance(grid := feeder(32))
    series = Series.of(grid.start, HOUR, -0.4 * light)
    outlook, kw = Forecaster(MADRID).outlook(series, NOW, 14), series.between(NOW, NOW + 14 * DAY).kw
    hour = np.arange(NOW, outlook.end, HOUR) % DAY // HOUR
    assert outlook.kw.max() == 0
    assert not outlook.kw[(hour < 5) | (hour > 19)].any()
    assert outlook.kw[hour == 12, MEDIAN].mean() == pytest.approx(kw[hour == 12].mean(), rel=0.35)


def test_a_depot_that_never_exports_has_no_negative_quantile():
    random, start = np.random.default_rng(0), day(0)
    kw = 50.0 * random.poisson(0.7, 18 * 24) + random.random(18 * 24)
    forecast = Forecaster(OSLO).forecast(Series.of(start, HOUR, kw), NOW)
    assert forecast.kw.min() == 0
    assert forecast.kw[:, -2].min() > 50


def test_a_declared_transfer_is_added_ahead_and_not_learnt():
    series = feeder(18)
    moved = 300.0 * (within(series, day(9), day(12)) | (series.times >= NOW + 10 * HOUR))
    plain = Forecaster(OSLO).forecast(series, NOW)
    forecast = Forecaster(OSLO).forecast(replace(series, kw=series.kw + moved, transfer_kw=moved), NOW)
    assert forecast.parts["transfers"].tolist() == [0] * 10 + [300] * 38
    assert_allclose(forecast.kw - forecast.parts["transfers"][:, None], plain.kw, atol=0.1)


def test_the_outlook_uses_weather_as_far_as_it_goes_and_then_widens():
    series, origin, forecaster = feeder(45), day(30, 6), Forecaster(OSLO)
    short = weather_until(series, origin + 4 * DAY)
    outlook = forecaster.outlook(short, origin, 14)
    assert outlook.kw.shape == (14 * 24, 9)
    assert_array_equal(outlook.kw[:48], forecaster.forecast(short, origin).kw)
    assert_allclose(sum(outlook.parts.values()), outlook.kw[:, MEDIAN])
    assert error(outlook, series)[48:96].mean() < 15  # the noise alone costs 8, and unknown weather 38
    assert width(outlook)[120:].mean() > 2 * width(outlook)[48:96].mean()
    actual = series.between(origin, outlook.end).kw
    assert np.mean((outlook.kw[:, P10] <= actual) & (actual <= outlook.kw[:, P90])) > 0.6
