"""Metrics, significance, and which forecast is the day-ahead one."""

from datetime import time

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from sklearn import metrics

from feedercast.forecast.result import MEDIAN, QUANTILES
from feedercast.series.calendar import Calendar
from feedercast_exporter.evaluation.leads import day_ahead
from feedercast_exporter.evaluation.metrics import mape_percent, scores_of
from feedercast_exporter.evaluation.significance import block_bootstrap, diebold_mariano
from feedercast_exporter.report.numbers import kilowatts
from tests.rig import HOUR, at


def test_scores_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    actual = random.normal(100, 10, 500)
    kw = np.sort(actual[:, None] + random.normal(1, 5, (500, len(QUANTILES))), axis=1)
    scores, median = scores_of(actual, kw), kw[:, MEDIAN]
    assert scores.mae_kw == pytest.approx(metrics.mean_absolute_error(actual, median))
    assert scores.rmse_kw == pytest.approx(metrics.root_mean_squared_error(actual, median))
    assert scores.mape_percent == pytest.approx(100 * metrics.mean_absolute_percentage_error(actual, median))
    assert scores.r2 == pytest.approx(metrics.r2_score(actual, median))
    levels = (0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95)
    losses = [metrics.mean_pinball_loss(actual, kw[:, QUANTILES.index(level)], alpha=level) for level in levels]
    assert scores.pinball_kw == pytest.approx(np.mean(losses))


def test_coverage_and_bias_count_only_slots_with_a_load():
    scores = scores_of(np.array([0.5, 1.5, 2, 4, np.nan]), np.tile(np.arange(9.0), (5, 1)))
    assert (scores.slots, scores.coverage_80_percent, scores.coverage_90_percent, scores.bias_kw) == (4, 50, 75, 2)
    assert scores_of(np.array([np.nan]), np.ones((1, len(QUANTILES)))) is None


@pytest.mark.parametrize(
    ("actual", "expected"),
    [([10] * 200, 10), ([-10] * 200, 10), ([10] * 199 + [0], 10), ([10] * 190 + [-10] * 10, None), ([0] * 9, None)],
)
def test_mape_needs_a_load_that_stays_clear_of_zero(actual, expected):
    assert mape_percent(np.array(actual, float), 1.1 * np.array(actual)) == pytest.approx(expected)


def test_diebold_mariano_is_a_t_test_with_newey_west_errors():
    difference = lfilter([1], [1, -0.4], np.random.default_rng(1).normal(-0.2, 1, 64))
    options = {"maxlags": 4, "use_correction": True}
    expected = sm.OLS(difference, np.ones(64)).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    test = diebold_mariano(difference)
    assert (test.statistic, test.p_value) == pytest.approx((expected.tvalues[0], expected.pvalues[0]))
    assert diebold_mariano(difference[:13]) is diebold_mariano(np.zeros(64)) is None


def test_bootstrap_intervals_hold_the_truth_when_days_are_correlated():
    random, held = np.random.default_rng(0), 0
    for _ in range(100):
        days = 10 + lfilter([1], [1, -0.5], random.normal(size=182))
        low, high = block_bootstrap(days[:, None], lambda sums: sums[0] / 182)
        held += low < 10 < high
    assert 85 <= held <= 99  # drawing single days would hold it about 74 times
    assert block_bootstrap(days[:27, None], lambda sums: sums[0]) is None


@pytest.mark.parametrize(
    ("day", "slots", "issued_at", "first_lead"),
    [
        ("2026-03-10T00:00+01:00", 24, time(10), 15),
        ("2026-03-10T00:00+01:00", 24, time(10, 30), 15),
        ("2026-03-10T00:00+01:00", 24, None, 1),
        ("2026-03-29T00:00+01:00", 23, time(10), 15),
        ("2026-10-25T00:00+02:00", 25, time(0), 24),  # 49 hours are out of reach, so the gateway waits a slot
    ],
)
def test_a_day_is_forecast_when_the_gateway_would(day, slots, issued_at, first_lead):
    job = day_ahead(at(day) + HOUR * np.arange(slots), Calendar("Europe/Oslo"), issued_at)
    assert job.leads.tolist() == list(range(first_lead, first_lead + slots))


def test_kilowatts_read_well_at_any_size():
    assert [kilowatts(kw) for kw in (0, 0.01234, -1.5, 42.42, 1234567.8)] == [
        "0",
        "0.0123",
        "-1.50",
        "42.4",
        "1,234,568",
    ]
