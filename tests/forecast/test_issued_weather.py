"""Weather as it was forecast: what is known at an origin, what is kept, and what that does to the bands."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from feedercast.errors import HistoryError
from feedercast.forecast import Forecaster
from feedercast.forecast.result import P10, P90
from feedercast.series import HOUR, Series
from feedercast_exporter.evaluation.backtest import backtest
from feedercast_exporter.evaluation.weather_forecasts import Issue, WeatherForecasts, read_weather_forecasts
from tests.forecast.feeder import OSLO, START, day, error, feeder, lingering


def forecasts_of(series, off_by):
    """An issue every 12 hours, of the next 72, which is wrong by what `off_by` gives."""
    issues = [
        Issue(time, time, {"temperature": series.between(time, time + 72 * HOUR).inputs["temperature"] + off_by()})
        for time in range(series.start, series.end, 12 * HOUR)
    ]
    return WeatherForecasts(issues, HOUR)


def read(tmp_path, text):
    (tmp_path / "forecasts.csv").write_text(text)
    return read_weather_forecasts(tmp_path / "forecasts.csv", OSLO)


def test_an_origin_knows_the_measured_past_and_the_newest_issue_before_it(tmp_path):
    rows = ["01:00Z,00:00Z,10", "04:00Z,00:00Z,13", "03:00Z,02:00Z,20", "03:00Z,02:01Z,30", "05:00Z,,40"]
    lines = [",".join(f"2025-01-06T{cell}" if ":" in cell else cell for cell in row.split(",")) for row in rows]
    weather = read(tmp_path, "\n".join(["time,issued,temperature", *lines]))
    series = Series.of(START, HOUR, np.ones(6), {"temperature": np.full(6, 5.0), "clouds": np.full(6, 50.0)})
    known = weather.as_known(weather.kept_in(series), day(0, 2)).between(START, day(0, 6))
    assert_array_equal(known.inputs["temperature"], [5, 5, 11, 20, 13, np.nan])
    assert_array_equal(known.inputs["clouds"], [50, 50, *[np.nan] * 4])
    assert_array_equal(known.issued_weather["temperature", 1][:2], [np.nan, 10])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,temperature\n2025-01-06T01:00Z,3", "needs the columns time and issued"),
        ("time,issued,temperature\n2025-01-06T01:00,2025-01-06T00:00Z,3", "line 2: .* not a time with a zone"),
        ("time,issued,temperature\n2025-01-06T01:00Z,2025-01-06T00:00Z,mild", "line 2: .* not a number"),
        ("time,issued,temperature\n2025-01-06T01:00Z,2025-01-06T00:00Z,\x1b[2J", r"of ' \[2J' is not a number"),
        ("time,issued,temperature\n2025-01-06T01:00Z,2025-01-06T00:00Z,280", "line 2: .* check its unit"),
        ("time,issued,temperature\n2025-01-06T01:00Z,2025-01-07T00:00Z,3", "no row has weather for a time after"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(HistoryError, match=cause):
        read(tmp_path, text)


def test_a_service_that_is_always_too_cold_is_corrected():
    series = feeder(33, noise=2)
    weather = forecasts_of(series, lambda: -3.0)  # which is worth 36 kW
    forecast = Forecaster(OSLO).forecast(weather.as_known(weather.kept_in(series), day(30)), day(30))
    assert error(forecast, series).mean() < 6


def test_the_bands_allow_for_the_error_of_the_weather_forecast():
    series, random = feeder(44, noise=3), np.random.default_rng(0)
    weather = forecasts_of(series, lambda: np.linspace(0.5, 3.5, 72) * lingering(random, 72, 6))
    result = backtest(series, OSLO, None, day(31), day(41), leads=(24, 48), weather=weather)
    inside = (result.kw[..., P10] <= result.actual[:, None]) & (result.actual[:, None] <= result.kw[..., P90])
    np.testing.assert_allclose(inside.mean(axis=0), 0.8, atol=0.12)
