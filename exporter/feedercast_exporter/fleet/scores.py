"""A backtest, as the few figures that rank a substation."""

from statistics import NormalDist

import numpy as np
from pydantic import BaseModel

from feedercast.errors import HistoryError
from feedercast.forecast.result import MEDIAN, QUANTILES
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats, Series
from feedercast_exporter.backtest import Backtest
from feedercast_exporter.fleet.table import Substation

_Z = np.array([NormalDist().inv_cdf(level) for level in QUANTILES])


class Accuracy(BaseModel):
    mae_kw: float
    skill: float | None  # 1 less the ratio of its MAE to the best naive forecast's; None where that has no error
    coverage_80: float


class Overload(BaseModel):
    """Hours a week beyond either limit."""

    expected_hours: float  # by the day-ahead forecasts
    observed_hours: float


class Scores(BaseModel):
    scored_days: float
    peak_kw: float
    next_slot: Accuracy
    day_ahead: Accuracy
    overload: Overload | None


def score(test: Backtest, series: Series, substation: Substation) -> Scores:
    """`test` has two leads: the first slot, and 24 hours."""
    known = np.isfinite(test.actual) & np.isfinite(test.kw).all(axis=(1, 2))
    if not known.any():
        raise HistoryError("no slot of the test days can be scored: raise test_days")
    actual, kw, times = test.actual[known], test.kw[known], test.times[known]
    earlier = [substation.calendar.days_earlier(times, days) for days in (1, 7)]
    naive = [
        series.kw.take((each - series.start) // series.step, mode="clip") for each in (times - series.step, *earlier)
    ]
    return Scores(
        scored_days=len(actual) * series.step / DAY,
        peak_kw=actual.max(),
        next_slot=_accuracy(actual, kw[:, 0], naive),
        day_ahead=_accuracy(actual, kw[:, 1], naive[1:]),
        overload=_overload(actual, kw[:, 1], substation),
    )


def _accuracy(actual: Floats, kw: Floats, naive: list[Floats]) -> Accuracy:
    errors, shared = np.abs(kw[:, MEDIAN] - actual), np.isfinite(naive).all(axis=0)
    best = min(np.abs(each - actual)[shared].sum() for each in naive)
    inside = (kw[:, QUANTILES.index(0.1)] <= actual) & (actual <= kw[:, QUANTILES.index(0.9)])
    return Accuracy(
        mae_kw=errors.mean(), skill=1 - errors[shared].sum() / best if best else None, coverage_80=inside.mean()
    )


def _overload(actual: Floats, kw: Floats, substation: Substation) -> Overload | None:
    if substation.limit_kw is None and substation.export_limit_kw is None:
        return None
    upper = substation.limit_kw or np.inf
    lower = -abs(upper if substation.export_limit_kw is None else substation.export_limit_kw)
    risk = [_below(row, lower) + 1 - _below(row, upper) for row in kw]
    week = 7 * DAY / HOUR
    return Overload(
        expected_hours=week * np.mean(risk), observed_hours=week * np.mean((actual > upper) | (actual < lower))
    )


def _below(quantiles: Floats, kw: float) -> float:
    """Between the quantiles, and beyond them, load is taken to be linear in its normal score."""
    at = int(np.clip(np.searchsorted(quantiles, kw), 1, len(_Z) - 1))
    slope = (_Z[at] - _Z[at - 1]) / max(quantiles[at] - quantiles[at - 1], 1e-9)
    return NormalDist().cdf(_Z[at] + slope * (kw - quantiles[at]))
