"""The reference models."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from feedercast.errors import HistoryError
from feedercast.forecast import MEDIAN
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Series
from feedercast_exporter.demo.simulator import simulate, simulated_calendar
from feedercast_exporter.evaluation.metrics import scores_of
from feedercast_exporter.evaluation.references.backtest import point_backtest, reference_backtest
from feedercast_exporter.evaluation.references.catalogue import NAIVE, REFERENCES
from feedercast_exporter.evaluation.references.statistical import arima_paths
from tests.rig import DAY, HOUR, at

CALENDAR = simulated_calendar()


def last_week_of(series, name):
    return reference_backtest(series, CALENDAR, REFERENCES[name], series.end - 7 * DAY, series.end)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_forecasts_every_slot_without_seeing_its_future(name):
    series = simulate(CALENDAR, REFERENCES[name].min_days + 30)
    series.kw[400:430] = np.nan
    result = last_week_of(series, name)
    assert (np.diff(result.kw, axis=2) >= 0).all()
    if name not in (*NAIVE, "last-year", "peak-arima"):
        assert scores_of(result.actual, result.kw[:, 0]).mae_kw < 0.9 * np.abs(np.diff(result.actual)).mean()

    changed = last_week_of(replace(series, kw=np.append(series.kw[:-72], np.full(72, 900.0))), name)
    earlier = np.arange(168)[:, None] - result.leads + 1 <= 168 - 72
    np.testing.assert_array_equal(changed.kw[earlier], result.kw[earlier])
    assert name in ("last-week", "last-year") or (changed.kw[~earlier] != result.kw[~earlier]).any()


def test_naive_forecasts_follow_the_local_clock_across_its_change():
    start, target = at("2026-03-15T00:00"), at("2026-03-29T12:00+02:00")
    series = Series.of(start, HOUR, np.arange(400.0))

    def repeated(name, lead):
        result = point_backtest(series, Calendar("Europe/Oslo"), REFERENCES[name], target, target + HOUR)
        return start + HOUR * result.kw[0, lead - 1, 0]

    assert repeated("last-value", 3) == at("2026-03-29T09:00+02:00")
    assert repeated("yesterday", 23) == at("2026-03-28T12:00+01:00")
    assert repeated("yesterday", 24) == at("2026-03-27T12:00+01:00")
    assert repeated("yesterday", 48) == at("2026-03-26T12:00+01:00")
    assert repeated("last-week", 48) == at("2026-03-22T12:00+01:00")


def test_arima_paths_are_the_forecasts_of_statsmodels():
    values = 50 + np.random.default_rng(0).normal(size=600).cumsum()
    ar, ma = np.convolve([1, -0.7], [1, 0, 0, 0, -1]), np.convolve([1, 0.3], [1, 0, 0, 0, -0.6])
    for origin, path in zip((400, 555), arima_paths(values, ar, ma, np.array([400, 555]), 10), strict=True):
        model = SARIMAX(values[:origin], order=(1, 0, 1), seasonal_order=(0, 1, 1, 4))
        np.testing.assert_allclose(path, model.filter([0.7, 0.3, -0.6, 1]).forecast(10), atol=1e-4)


def test_the_peak_reference_beats_last_week_on_a_growing_load():
    series = simulate(CALENDAR, 90)
    series = replace(series, kw=series.kw + 0.4 * np.arange(len(series)) ** 1.1)
    errors = {
        name: np.abs(
            (each := last_week_of(series, name)).kw[:, 23, MEDIAN].reshape(7, 24).max(1)
            - each.actual.reshape(7, 24).max(1)
        ).mean()
        for name in ("peak-arima", "last-week")
    }
    assert errors["peak-arima"] < errors["last-week"] / 2


def test_a_load_that_cannot_be_fitted_gets_one_line():
    series = Series.of(at("2026-03-01T00:00"), HOUR, np.zeros(400))
    with pytest.raises(HistoryError, match="cannot be fitted to this load"):
        point_backtest(series, CALENDAR, REFERENCES["sarima"], series.end - DAY, series.end, stuck_hours=0)
