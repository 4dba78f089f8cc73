"""Backtesting a user's own estimator: anything with scikit-learn's `fit` and `predict`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from feedercast.errors import ConfigError, HistoryError
from feedercast.forecast import HORIZON_HOURS, MEDIAN, QUANTILES, Tensor, whole_load_frame
from feedercast.forecast.features import FEATURES, Indices, feature_rows, frame_of, training_pairs
from feedercast.series import HOUR, WINDOW_HOURS, Floats, Mask, Series
from feedercast_exporter.evaluation.backtest import Backtest, against_load, file_by_slot, training_end
from feedercast_exporter.evaluation.runs import Plan
from feedercast_exporter.training.train import MIN_DAYS

_MOST_ROWS = 100_000  # to fit on: about two years of hours
_HELD_OUT_SHARE = 0.2  # the last of the past, on which the bands are measured
_BAND_LEAD_HOURS = (1, 2, 4, 8, 24)  # the errors between two of these leads are taken to be alike
_ORIGINS_AT_ONCE = 200


def estimator_backtest(plan: Plan, name: str, estimator: Any, start: int, end: int) -> Backtest:
    """Fit a copy of `estimator` on the load up to a horizon before `start`, and forecast the slots up to `end`.

    Its bands are the spread of the errors that another copy makes on the last days of that load, not having seen them.
    """
    series, calendar, step = plan.series, plan.calendar, plan.calendar.step
    series = plan.weather.kept_in(series) if plan.weather else series
    past = whole_load_frame(series.between(series.start, training_end(start)), calendar, plan.stuck_hours)
    if (days := np.sum(past.age == 0) / past.per_day) < MIN_DAYS:
        raise HistoryError(f"there are {days:.1f} days of load to fit on: give at least {MIN_DAYS}")
    origins, targets = training_pairs(past)
    kept = np.sort(np.random.default_rng(0).permutation(len(origins))[:_MOST_ROWS])
    origins, targets = origins[kept], targets[kept]
    names = [*FEATURES, *(each for each in (*past.weather, *past.known_ahead) if each not in FEATURES)]
    rows = pd.DataFrame(feature_rows(past, names, origins, targets), columns=names).dropna(axis=1, how="all")
    names = [str(each) for each in rows]
    usual = rows.mean()  # stands in for an input that is missing, which most estimators refuse
    rows = rows.fillna(usual)

    def fitted(is_learnt: Mask) -> Any:
        copy = clone(estimator, safe=False)
        copy.fit(rows[is_learnt].reset_index(drop=True), past.kw[targets[is_learnt]])
        return copy

    first_held = np.quantile(origins, 1 - _HELD_OUT_SHARE)
    is_held = origins >= first_held
    error_kw = past.kw[targets[is_held]] - _predicted(name, fitted(targets < first_held), rows[is_held])
    offsets_kw = _offsets_kw(error_kw, (targets - origins)[is_held], past.per_hour)

    model, leads = fitted(np.ones(len(rows), np.bool_)), np.arange(HORIZON_HOURS * past.per_hour)
    kw = np.full(((end - start) // step, len(leads), len(QUANTILES)), np.nan)
    for first in range(1 - len(leads), len(kw), _ORIGINS_AT_ONCE):
        some = range(first, min(first + _ORIGINS_AT_ONCE, len(kw)))  # origins, in slots from the start
        rows_at = {each: _rows_at(plan, series, start + each * step, names) for each in some}
        if rows_at := {each: features for each, features in rows_at.items() if len(features)}:
            ahead = pd.DataFrame(np.concatenate(list(rows_at.values())), columns=rows.columns).fillna(usual)
            median_kw = _predicted(name, model, ahead).reshape(len(rows_at), -1, 1)
            file_by_slot(kw, np.array(list(rows_at)), leads + 1, median_kw + offsets_kw)
    return against_load(series, calendar, start, leads + 1, kw, plan.stuck_hours)


def _rows_at(plan: Plan, series: Series, origin: int, names: Sequence[str]) -> Tensor:
    """(leads, names) from the slots as a gateway would have had them at `origin`; no rows if they hold no load."""
    source = plan.weather.as_known(series, origin) if plan.weather else series
    window = source.between(origin - WINDOW_HOURS * HOUR, origin + HORIZON_HOURS * HOUR)
    frame = frame_of(window, plan.calendar, origin, plan.stuck_hours)
    targets = np.arange(frame.index(origin), len(frame), dtype=np.int64)
    if frame.first >= targets[0]:
        return np.zeros((0, len(names)), np.float32)
    return feature_rows(frame, names, np.full_like(targets, targets[0]), targets)


def _predicted(name: str, model: Any, rows: pd.DataFrame) -> Floats:
    kw = np.asarray(model.predict(rows.reset_index(drop=True)), np.float64)
    if kw.shape not in ((len(rows),), (len(rows), 1)):
        raise ConfigError(f"{name} predicts a shape of {kw.shape} for {len(rows)} rows: give one load in kW for each")
    if not np.isfinite(kw).all():
        raise ConfigError(f"{name} predicts NaN or infinity: give a load in kW for each row")
    return kw.ravel()


def _offsets_kw(error_kw: Floats, lead: Indices, per_hour: int) -> Floats:
    """(leads, QUANTILES): how far each quantile lies from the median, given errors and their leads from 0."""
    edges = np.array(_BAND_LEAD_HOURS) * per_hour
    group = np.searchsorted(edges, lead, side="right")
    errors = [error_kw[group == each] if (group == each).any() else error_kw for each in range(len(edges) + 1)]
    spread_kw = np.array([np.quantile(each, QUANTILES) for each in errors])
    by_lead: Floats = spread_kw[np.searchsorted(edges, np.arange(HORIZON_HOURS * per_hour), side="right")]
    return by_lead - by_lead[:, MEDIAN, None]
