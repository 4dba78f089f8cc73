"""The reference models of Farsi (2020), section 2.2.5, on daily totals, and two naive forecasts.

Each takes the days that it may be fitted on, all the days, the origins and the horizon in days. It gives kWh as
(origins, horizon), and reads only the days before each origin.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from feedercast.forecast.features import Indices
from feedercast.series import Floats
from feedercast_exporter.papers.daily.totals import WEEK, DailyTotals

Predict = Callable[[DailyTotals, DailyTotals, Indices, int], Floats]

_LAGS = np.array([7, 14, 21, 28])  # the days whose autocorrelation passed the paper's threshold


def _repeated(days: int, past: DailyTotals, totals: DailyTotals, origins: Indices, horizon: int) -> Floats:
    return totals.windows(origins, days)[:, np.arange(horizon) % days]


def _sarima(past: DailyTotals, totals: DailyTotals, origins: Indices, horizon: int) -> Floats:
    """ARIMA(1,0,1)(0,1,1) with a period of a week. The paper searched for its orders."""
    scale = past.filled.std() or 1
    fitted = ARIMA(past.filled / scale, order=(1, 0, 1), seasonal_order=(0, 1, 1, WEEK)).fit()
    kalman = fitted.apply(totals.filled / scale).filter_results
    transition, design = kalman.transition[:, :, 0], kalman.design[0, :, 0]
    by_lead = np.array([design @ np.linalg.matrix_power(transition, lead) for lead in range(horizon)])
    return np.asarray(scale * (by_lead @ kalman.predicted_state[:, origins]).T)


def _ets(past: DailyTotals, totals: DailyTotals, origins: Indices, horizon: int) -> Floats:
    """A level and an additive season of a week."""
    form = {"seasonal": "add", "seasonal_periods": WEEK, "initialization_method": "heuristic"}
    scale = past.filled.std() or 1
    fitted = ExponentialSmoothing(past.filled / scale, **form).fit().params
    weights = {name: fitted[name] for name in ("smoothing_level", "smoothing_seasonal")}
    smoothed = ExponentialSmoothing(totals.filled, **form).fit(**weights, optimized=False)
    ahead = origins[:, None] - WEEK + np.arange(horizon) % WEEK
    return np.asarray(smoothed.level[origins[:, None] - 1] + smoothed.season[ahead])


def _on_lags(make: Callable[[], Any], past: DailyTotals, totals: DailyTotals, origins: Indices, horizon: int) -> Floats:
    """Regression on the same weekday of four weeks. Past a week, its forecasts are fed back in."""
    centre, scale, longest = past.filled.mean(), past.filled.std() or 1, _LAGS.max()
    scaled, rows = (past.filled - centre) / scale, longest + np.flatnonzero(~np.isnan(past.kwh[longest:]))
    regressor = make().fit(scaled[rows[:, None] - _LAGS], scaled[rows])
    paths = np.pad((totals.windows(origins, longest) - centre) / scale, ((0, 0), (0, horizon)))
    for day in range(longest, longest + horizon):
        paths[:, day] = regressor.predict(paths[:, day - _LAGS])
    return np.asarray(centre + scale * paths[:, longest:])


_REFERENCES: dict[str, Predict] = {
    "last-value": partial(_repeated, 1),
    "last-week": partial(_repeated, WEEK),
    "sarima": _sarima,
    "ets": _ets,
    "linear": partial(_on_lags, LinearRegression),
    "svr": partial(_on_lags, SVR),
    "dense": partial(_on_lags, lambda: MLPRegressor(hidden_layer_sizes=(27, 18, 18), random_state=0)),
}
REFERENCES = tuple(_REFERENCES)


def reference_forecasts(name: str, past: DailyTotals, totals: DailyTotals, origins: Indices, horizon: int) -> Floats:
    """kWh (origins, horizon) by one of `REFERENCES`. A poor fit shows in its score, not as a warning."""
    with warnings.catch_warnings(action="ignore"):
        return _REFERENCES[name](past, totals, origins, horizon)
