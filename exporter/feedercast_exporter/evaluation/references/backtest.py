"""Running a reference model over a test span, and giving it bands from its own recent errors."""

import warnings

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast import HORIZON_HOURS, MEDIAN, QUANTILES
from feedercast.forecast.features import Frame, Indices, frame_of
from feedercast.series import DAY, HOUR, STUCK_HOURS, Calendar, Floats, Series
from feedercast_exporter.evaluation.backtest import Backtest, against_load, file_by_slot, origins_of, training_end
from feedercast_exporter.evaluation.references.catalogue import Predict, Reference

_ERROR_DAYS = 28


def point_backtest(
    series: Series,
    calendar: Calendar,
    reference: Reference,
    start: int,
    end: int,
    stuck_hours: float = STUCK_HOURS,
    until: int | None = None,
) -> Backtest:
    """One value for each slot and lead. The fit ends at `until`: by default, a horizon before `start`."""
    until = training_end(start) if until is None else until
    first = min(series.start, training_end(start) - DAY)
    past = frame_of(series.between(first, until), calendar, stuck_hours=stuck_hours)
    if (days := np.sum(past.age == 0) / past.per_day) < reference.min_days:
        raise HistoryError(f"there are {days:.1f} days of load to fit on: give at least {reference.min_days}")
    # A stuck run is known only some way into it, so to blank it from its start would be to see the future.
    frame = frame_of(series.between(first, end + HORIZON_HOURS * HOUR), calendar, end, stuck_hours=0)
    leads = np.arange(1, HORIZON_HOURS * frame.per_hour + 1, dtype=np.int64)
    first_slot = frame.index(start)
    kw = np.full((frame.index(end) - first_slot, len(leads), 1), np.nan)
    origins = origins_of(len(kw), leads)
    origins = origins[first_slot + origins >= frame.first + frame.per_day]  # those with a day of load before them
    issued_kw = _predicted(reference.predict, past, frame, first_slot + origins, leads)
    file_by_slot(kw, origins, leads, issued_kw[..., None])
    return against_load(series, calendar, start, leads, kw, stuck_hours)


def reference_backtest(
    series: Series, calendar: Calendar, reference: Reference, start: int, end: int, stuck_hours: float = STUCK_HOURS
) -> Backtest:
    """Each day's bands are the spread of that lead's errors in the four weeks before the day is first forecast."""
    per_day, before = DAY // calendar.step, _ERROR_DAYS * DAY + HORIZON_HOURS * HOUR
    point = point_backtest(series, calendar, reference, start - before, end, stuck_hours, training_end(start))
    errors, first = point.actual[:, None] - point.kw[..., 0], before // calendar.step
    kw = np.repeat(point.kw[first:], len(QUANTILES), axis=2)
    for day in range(0, len(kw), per_day):
        recent = errors[day : day + _ERROR_DAYS * per_day]
        if len(recent := recent[~np.isnan(recent).any(axis=1)]):
            spread = np.quantile(recent, QUANTILES, axis=0).T
            kw[day : day + per_day] += spread - spread[:, MEDIAN, None]
    return against_load(series, calendar, start, point.leads, kw, stuck_hours)


def _predicted(predict: Predict, past: Frame, frame: Frame, origins: Indices, leads: Indices) -> Floats:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an optimiser that stops short has still made a model to be judged
            kw = predict(past, frame, origins, leads)
        if not np.isfinite(kw).all():
            raise ValueError("its forecasts are not numbers")
    except (ValueError, ArithmeticError) as error:  # how the libraries refuse a load that never moves, for one
        raise HistoryError(f"it cannot be fitted to this load ({error}): check the load, or leave it out") from None
    return kw
