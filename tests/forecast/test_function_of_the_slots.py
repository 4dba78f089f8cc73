"""A forecast is a function of the slots before it, however the forecaster came by them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.result import MEDIAN, P10, P90
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast_exporter.evaluation.backtest import backtest
from tests.forecast.feeder import OSLO, day, error, feeder, weather_until, with_load, within


class Watched:
    """A source that notes how much is read from it."""

    def __init__(self, series):
        self.series, self.longest_days = series, 0

    def between(self, start, end):
        self.longest_days = max(self.longest_days, (end - start) / DAY)
        return self.series.between(start, end)


def fresh(series, origin, model=None):
    return Forecaster(OSLO, day_ahead=model).forecast(series, origin).kw


@pytest.mark.parametrize("cut", [day(0, 5), day(1, 7), day(46, 9)])
def test_changing_the_future_moves_no_earlier_forecast(series, model, cut):
    series = with_load(series, cut - 3 * HOUR, cut, np.nan)  # a gap that the future might be used to fill
    future = series.times >= cut
    other = replace(series, kw=np.where(future, 0, series.kw), event=future)
    other = weather_until(other, cut + 51 * HOUR)
    forecasters = Forecaster(OSLO, day_ahead=model), Forecaster(OSLO, day_ahead=model)
    for origin in range(max(day(0, 1), cut - 30 * HOUR), cut + 1, HOUR):
        assert_array_equal(forecasters[0].forecast(series, origin).kw, forecasters[1].forecast(other, origin).kw)
    later = cut + 5 * HOUR
    assert (forecasters[0].forecast(series, later).kw != forecasters[1].forecast(other, later).kw).any()


def test_learning_day_by_day_comes_to_the_same_as_a_warm_start(series, model):
    forecaster = Forecaster(OSLO, day_ahead=model)
    for origin in range(day(0, 6), day(70), 2 * DAY):
        forecaster.forecast(series, origin)
    assert_array_equal(forecaster.forecast(series, day(70, 6)).kw, fresh(series, day(70, 6), model))


def with_an_event(series, during):
    return replace(series, event=during)


def with_other_load(series, during):
    return replace(series, kw=series.kw + 60 * during)


def with_other_weather(series, during):
    return replace(series, inputs={"temperature": series.inputs["temperature"] + 6 * during})


CHANGES = [with_an_event, with_other_load, with_other_weather]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_the_last_weeks_is_noticed_without_being_told(series, model, change):
    forecaster, changed = Forecaster(OSLO, day_ahead=model), change(series, within(series, day(63), day(66)))
    before = forecaster.forecast(series, day(70, 6)).kw
    assert_array_equal(forecaster.forecast(changed, day(70, 6)).kw, fresh(changed, day(70, 6), model))
    assert (before != fresh(changed, day(70, 6), model)).any()


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_before_the_window_is_learnt_when_told(series, change):
    forecaster, changed = Forecaster(OSLO), change(series, within(series, day(5), day(12)))
    before = forecaster.forecast(series, day(75)).kw
    forecaster.revise(day(5))
    assert_array_equal(forecaster.forecast(changed, day(75)).kw, fresh(changed, day(75)))
    assert (before != fresh(changed, day(75))).any()


def test_an_event_counts_as_missing_load(series):
    during = within(series, day(20), day(23))
    announced = replace(series, kw=series.kw - 200 * during, event=during)
    assert_array_equal(fresh(announced, day(30, 7)), fresh(with_load(series, day(20), day(23), np.nan), day(30, 7)))


def test_correcting_the_last_slots_does_not_read_the_year_again(series):
    forecaster, source = Forecaster(OSLO), Watched(series)
    forecaster.forecast(series, day(60))
    forecaster.revise(day(59, 22))
    forecaster.forecast(source, day(60, 1))
    assert source.longest_days < 70


def test_nothing_is_learnt_from_a_stuck_meter(series):
    stuck, missing = (with_load(series, day(20), day(23), kw) for kw in (123.0, np.nan))
    np.testing.assert_allclose(fresh(stuck, day(30)), fresh(missing, day(30)), rtol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_it_learns_at_every_step_and_in_a_half_hour_zone(minutes):
    calendar = Calendar("Asia/Kolkata", minutes)
    series, per_day = feeder(44, calendar), 1440 // minutes
    start = calendar.floor(day(38))
    result = backtest(series, calendar, None, start, start + 4 * DAY, leads=(1, per_day))
    missed = np.abs(result.kw[..., MEDIAN] - result.actual[:, None]).mean(axis=0)
    yesterday = np.abs(series.between(start - DAY, start + 3 * DAY).kw - result.actual).mean()
    assert missed[0] < 8  # which is what the noise would cost if it did not linger
    assert missed[0] < missed[1] < yesterday / 2
    inside = (result.kw[:, 0, P10] <= result.actual) & (result.actual <= result.kw[:, 0, P90])
    assert 0.7 < inside.mean() < 0.92


def test_the_peaks_follow_the_clock_when_it_changes():
    series = feeder(90, noise=1, heating=0)  # summer time starts early on day 83
    forecaster = Forecaster(OSLO)
    for origin in (day(82, 3), day(83, 1), day(83, 12)):
        assert error(forecaster.forecast(series, origin), series).max() < 20  # an hour's slip would cost 90
