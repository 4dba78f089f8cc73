"""ARIMA and exponential smoothing, by statsmodels. ARIMA's orders are fixed, where the papers search for them."""

import numpy as np
from scipy.signal import lfilter
from sklearn.preprocessing import PowerTransformer
from statsmodels.tsa.arima.estimators.innovations import innovations_mle
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from feedercast.forecast.features import Frame, Indices, year_angle
from feedercast.series import DAY, Floats
from feedercast_exporter.evaluation.references.naive import last_week

_ARIMA_FIT_DAYS = 28
_YEAR_DAYS = 350  # near enough to a year to fit its term
_DAILY_TERMS = 11  # the paper's twelfth has no sine at hourly steps
_SMOOTHING_FIT_DAYS = 56
# Fitted one slot ahead, the level takes all of each error and the daily shape is never learnt again.
_BOUNDS = {"smoothing_level": (0.01, 0.8), "smoothing_seasonal": (0.05, 0.2)}


def fourier(past: Frame, frame: Frame, origins: Indices, leads: Indices) -> Floats:
    """Kurylenko (2020), table 4.5: daily and yearly Fourier terms, with ARIMA(3,1,1) errors, on Box-Cox load.

    The yearly term needs a year to fit on, and load that reaches zero takes Yeo-Johnson's transform.
    """
    known = np.flatnonzero(past.age == 0)
    size, low, high = np.abs(past.kw[known]).mean(), past.kw[known].min(), past.kw[known].max()
    # Both transforms have a bounded range, so the load is kept from straying far outside what was fitted.
    limits = np.array([[low / 2 if low > 0 else 1.5 * low - high / 2], [1.5 * high - low / 2]]) / size
    power = PowerTransformer("box-cox" if low > 0 else "yeo-johnson").fit(past.kw[known, None] / size)
    load = power.transform(np.clip(frame.filled[:, None] / size, *limits))[:, 0]

    angles = [2 * np.pi * (frame.wall % DAY) / DAY * term for term in range(1, _DAILY_TERMS + 1)]
    if len(known) >= _YEAR_DAYS * past.per_day:
        angles.append(year_angle(frame.times))
    terms = np.column_stack((np.ones(len(frame)), *np.sin(angles), *np.cos(angles)))
    cycle = terms @ np.linalg.lstsq(terms[known], load[known], rcond=None)[0]
    errors = _forecast(load - cycle, _recent(past, _ARIMA_FIT_DAYS), origins, len(leads), (3, 1, 1))
    ahead = np.clip(errors + cycle[origins[:, None] + leads - 1], *power.transform(limits))
    kw: Floats = size * power.inverse_transform(ahead.reshape(-1, 1)).reshape(ahead.shape)
    return kw


def seasonal(past: Frame, frame: Frame, origins: Indices, leads: Indices) -> Floats:
    """ARIMA(1,0,1)(0,1,1) with a period of a day."""
    return _forecast(
        frame.filled, _recent(past, _ARIMA_FIT_DAYS), origins, len(leads), (1, 0, 1), (0, 1, 1, frame.per_day)
    )


def daily_peaks(past: Frame, frame: Frame, origins: Indices, leads: Indices) -> Floats:
    """ARIMA(1,0,1)(0,1,1) with a period of a week, on the peaks of whole local days.

    It forecasts only a peak's size. The curve is last week's, moved up or down to that size.
    """
    peaks = np.maximum.reduceat(frame.filled, np.flatnonzero(np.diff(frame.day, prepend=-1)))
    fitted = slice(past.day[past.first] + 1, past.day[-1])
    today, day = frame.day[origins, None], frame.day[origins[:, None] + leads - 1]
    ahead = _forecast(peaks, fitted, today[:, 0], 4, (1, 0, 1), (0, 1, 1, 7))
    change = np.take_along_axis(ahead, day - today, axis=1) - peaks[np.maximum(day - 7, 0)]
    return last_week(past, frame, origins, leads) + change


def holt_winters(past: Frame, frame: Frame, origins: Indices, leads: Indices) -> Floats:
    """Exponential smoothing: a level and an additive season of a day, with no trend."""
    day = frame.per_day
    form = {"seasonal": "add", "seasonal_periods": day, "initialization_method": "heuristic"}
    sample = past.filled[_recent(past, _SMOOTHING_FIT_DAYS)]
    params = ExponentialSmoothing(sample, bounds=_BOUNDS, **form).fit(use_brute=False).params
    weights = {name: params[name] for name in _BOUNDS}
    smoothed = ExponentialSmoothing(frame.filled[past.first :], **form).fit(**weights, optimized=False)
    known = origins[:, None] - past.first
    kw: Floats = smoothed.level[known - 1] + smoothed.season[known - day + (leads - 1) % day]
    return kw


def arima_paths(values: Floats, ar: Floats, ma: Floats, origins: Indices, steps: int) -> Floats:
    """(origins, steps): forecasts by `ar(L) values = ma(L) shocks`, from all origins at once.

    statsmodels would filter the whole series again for each origin.
    """
    values = values - (offset := values[0])  # every model here is differenced, and so starts with no shock
    shocks, paths = lfilter(ar, ma, values), np.zeros((len(origins), steps))
    for step in range(steps):
        for lag in np.flatnonzero(ar)[1:]:
            earlier = paths[:, step - lag] if lag <= step else values.take(origins + step - lag, mode="clip")
            paths[:, step] -= ar[lag] * earlier
        for lag in np.flatnonzero(ma[step + 1 :]) + step + 1:
            paths[:, step] += ma[lag] * shocks.take(origins + step - lag, mode="clip")
    forecasts: Floats = paths + offset
    return forecasts


def _recent(past: Frame, days: int) -> slice:
    end = len(past) - int(past.age[-1])
    return slice(max(past.first, end - days * past.per_day), end)


def _forecast(
    values: Floats,
    fitted: slice,
    origins: Indices,
    steps: int,
    order: tuple[int, int, int],
    season: tuple[int, int, int, int] = (0, 0, 0, 0),
) -> Floats:
    sample = values[fitted] / (values[fitted].std() or 1)
    # The Kalman filter's cost grows with the cube of the period, and the innovations algorithm's does not.
    params = innovations_mle(sample, order, season, demean=False)[0]
    # Four weeks often give a moving average of -1, which over a year would never let go of the first cycle.
    params.ma_params = np.maximum(params.ma_params, -0.99)
    params.seasonal_ma_params = np.maximum(params.seasonal_ma_params, -0.9)
    ar = params.reduced_ar_poly.coef
    for period in [1] * order[1] + [season[3]] * season[1]:
        ar = np.convolve(ar, [1, *[0] * (period - 1), -1])
    return arima_paths(values, ar, params.reduced_ma_poly.coef, origins, steps)
