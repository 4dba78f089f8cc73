import json
import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.peak.calibration import PeakCalibration
from feedercast.forecast.peak.forecaster import PeakForecaster
from feedercast.forecast.peak.overload import Limits, overload_risk
from feedercast.forecast.peak.scenarios import draw_ranks, scenarios
from feedercast.forecast.result import MEDIAN, QUANTILES, WITHOUT_TAILS, Forecast, with_tails
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Series

NORMAL = np.array([NormalDist().inv_cdf(level) for level in QUANTILES])


def test_risk_is_read_off_the_quantiles_on_both_sides():
    kw = np.array([[-100.0, -40, -30, -10, 0, 10, 30, 40, 100]])
    assert overload_risk(kw, Limits.of(30, None)) == pytest.approx(0.1 + 0.1)
    assert overload_risk(kw, Limits.of(10, 40)) == pytest.approx(0.3 + 0.05)
    assert overload_risk(kw, Limits.of(None, 0)) == pytest.approx(0.5)
    assert overload_risk(kw, Limits.of(100, None)) == pytest.approx(0.01 + 0.01)
    # The odds went from 19 to 99 over the last 60 kW, so 60 kW further on they are 99 x 99 / 19.
    assert overload_risk(kw, Limits.of(160, 1e9)) == pytest.approx(19 / (19 + 99 * 99))


def test_tails_that_are_missing_are_exponential():
    logistic = np.array([[mean + size * math.log(p / (1 - p)) for p in QUANTILES] for mean, size in ((50, 4), (-9, 0))])
    assert with_tails(logistic[:, WITHOUT_TAILS]) == pytest.approx(logistic)
    # The odds go from 9 to 19 over the last 10 kW, so 10 kW further on they are 19 x 19 / 9.
    kw = with_tails(np.array([[-31.0, -30, -10, 0, 10, 30, 40]]))
    assert overload_risk(kw, Limits.of(50, 1e9)) == pytest.approx(9 / (9 + 361))
    assert overload_risk(kw, Limits.of(None, 32)) == pytest.approx(9 / (9 + 361))


def test_a_forecast_with_no_spread_is_certain():
    kw = np.repeat([[5.0], [15.0], [-15.0]], len(QUANTILES), axis=1)
    assert overload_risk(kw, Limits.of(10, None)).tolist() == [0, 1, 1]


@pytest.mark.parametrize(("correlation", "independent_slots"), [(0.0, 8), (0.99999, 1)])
def test_the_peak_of_like_slots_follows_the_law_of_maxima(correlation, independent_slots):
    paths = scenarios(np.tile(NORMAL, (8, 1)), draw_ranks(np.array([1] + [correlation] * 7)))
    for level, kw in zip(QUANTILES, NORMAL, strict=True):
        assert np.mean(paths.max(axis=0) < kw) == pytest.approx(level**independent_slots, abs=0.02)


def peak_after(history, kw, limits=None):
    origin = 40 * DAY
    series = Series.of(origin - len(history) * HOUR, HOUR, history)
    forecast = Forecast(origin, HOUR, kw, ("adaptive",) * 24)
    return PeakForecaster(Calendar(), limits).forecast(series, forecast, origin, origin + DAY)


def test_a_jittery_meter_has_a_higher_peak_than_one_whose_days_move_as_a_whole():
    random, kw = np.random.default_rng(0), np.tile(100 + NORMAL, (24, 1))
    jittery = peak_after(100 + random.normal(size=720), kw)
    steady = peak_after(100 + np.repeat(random.normal(size=30), 24) + random.normal(0, 0.05, 720), kw)
    assert jittery.kw[MEDIAN] == pytest.approx(100 + NormalDist().inv_cdf(0.5 ** (1 / 24)), abs=0.2)
    assert steady.kw[MEDIAN] < jittery.kw[MEDIAN] - 0.5


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 999), st.integers(1, 200), st.sampled_from([0, 1e-3, 1, 1e6]))
def test_any_forecast_gives_a_coherent_and_repeatable_peak(seed, hours, scale):
    random, limits = np.random.default_rng(seed), Limits.of(2.5 * scale + 1e-9, None)
    kw, history = scale * np.sort(random.normal(size=(24, len(QUANTILES)))), scale * random.normal(size=hours)
    peak, slots = peak_after(history, kw, limits), overload_risk(kw, limits)
    assert (np.diff(peak.kw) >= 0).all()
    assert (peak.kw >= kw.max(axis=0)).all()
    assert peak.chance.sum() == pytest.approx(1)
    assert slots.max() <= peak.overload_risk <= 1
    assert peak.kw.tolist() == peak_after(history, kw, limits).kw.tolist()


def test_peaks_that_keep_falling_low_pull_the_quantiles_down_across_restarts():
    random, saved, kw = np.random.default_rng(0), "{}", 100 + 4 * NORMAL
    series = Series.of(0, HOUR, np.repeat(95 + random.normal(size=130), 24) - np.tile(np.arange(24.0), 130))
    for day in range(2, 130):
        record, now = PeakCalibration(**json.loads(saved)), day * DAY - 14 * HOUR
        record.settle(frame_of(series.between(now - 3 * DAY, now), Calendar()), now)
        corrected = record.corrected(day * DAY, (day + 1) * DAY, kw)
        saved = json.dumps(vars(record))
    expected = (120 * (95 + NORMAL) + 15 * kw) / 135
    assert corrected[WITHOUT_TAILS] == pytest.approx(expected[WITHOUT_TAILS], abs=0.4)
    assert corrected == pytest.approx(expected, abs=0.8)
    assert len(saved) < 1500


def test_a_day_that_an_earlier_release_awaited_without_tails_is_settled():
    record = PeakCalibration([(0, DAY, [17, 18, 19, 20, 21, 23, 24])])
    record.settle(frame_of(Series.of(0, HOUR, np.arange(24.0)), Calendar()), DAY)
    assert record == PeakCalibration([], [round(math.log(9), 2)])  # the peak of 23 kW was its p90


def test_a_day_with_an_event_says_nothing_of_its_forecast():
    series, record = Series.of(0, HOUR, np.arange(48.0)), PeakCalibration()
    series.event[17:19] = True
    for day in (0, 1):
        record.corrected(day * DAY, (day + 1) * DAY, 47 + NORMAL)
    record.settle(frame_of(series, Calendar()), 2 * DAY)
    assert record == PeakCalibration([], [0.0])
