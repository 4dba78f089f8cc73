"""The features that a user's own model is given: a row for each origin and lead, in natural units.

The same rows serve for training, in a backtest and on the gateway. None reads load at or after its origin.
"""

from collections.abc import Callable, Sequence

import numpy as np

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.features.load_summary import Lags, LoadSummary
from feedercast.forecast.result import HORIZON_HOURS
from feedercast.forecast.tensors import Tensor
from feedercast.series.slots import Floats

_FIRST_ORIGIN_DAYS = 1  # gaps in the first day of load are filled from within that day
_ORIGIN_EVERY_HOURS = 7  # which shares no factor with 24, so every lead meets every time of day


def _day_of_year(summary: LoadSummary, lags: Lags) -> Floats:
    return np.array([day.timetuple().tm_yday for day in summary.dates], np.float64)[summary.day[lags.targets]]


def _days_before(days: int) -> Callable[[LoadSummary, Lags], Floats]:
    return lambda summary, lags: summary.filled[np.maximum(summary.earlier(lags.targets, days), 0)]


FEATURES: dict[str, Callable[[LoadSummary, Lags], Floats | Indices]] = {
    "lead_hours": lambda summary, lags: (lags.targets - lags.last) / summary.per_hour,
    "hour": lambda summary, lags: summary.hour[lags.targets],
    "weekday": lambda summary, lags: summary.weekday[lags.targets],
    "day_of_year": _day_of_year,
    "day_off": lambda summary, lags: summary.off[lags.targets],
    "holiday": lambda summary, lags: summary.holiday[summary.day[lags.targets]],
    "sun": lambda summary, lags: summary.sun[lags.targets],
    "load_latest": lambda summary, lags: summary.filled[lags.last],
    "load_mean_day": lambda summary, lags: summary.mean(summary.filled, 24)[lags.last],
    "load_mean_week": lambda summary, lags: summary.level[lags.last],
    "load_same_time": lambda summary, lags: summary.filled[lags.latest],
    "load_week_before": _days_before(7),
    "load_usual": lambda _, lags: lags.profile,
    "load_surprise": lambda summary, lags: summary.surprise[lags.last],
}
"""Those of the calendar and the load, which docs/own-models.md describes. Any other name is an input's."""


def feature_rows(frame: Frame, names: Sequence[str], origins: Indices, targets: Indices) -> Tensor:
    """(pairs, names), for each origin and the target beside it: indices into `frame`, less than 48 hours apart.

    An input is read at the target, and is NaN where it is not known. The other features are never NaN.
    """
    summary = LoadSummary.of(frame)
    lags = Lags(summary, origins, targets)
    rows = np.empty((len(targets), len(names)), np.float32)
    for column, name in enumerate(names):
        if name in FEATURES:
            rows[:, column] = FEATURES[name](summary, lags)
        else:
            rows[:, column] = frame.inputs[name][targets] if name in frame.inputs else np.nan
    return rows


def training_pairs(frame: Frame) -> tuple[Indices, Indices]:
    """Origins and targets to learn from: every lead from an origin every seven hours, where the load is trusted."""
    first = frame.first + _FIRST_ORIGIN_DAYS * frame.per_day
    every = _ORIGIN_EVERY_HOURS * frame.per_hour + (frame.per_hour > 1)  # and so every slot of an hour
    starts, leads = np.arange(first, len(frame), every, dtype=np.int64), np.arange(HORIZON_HOURS * frame.per_hour)
    origins, targets = starts.repeat(len(leads)), (starts[:, None] + leads).ravel()
    is_trusted = ~np.isnan(np.append(frame.kw, np.nan)[np.minimum(targets, len(frame))])
    return origins[is_trusted], targets[is_trusted]
