"""Load that an `exclude` event keeps from the forecaster, and that the transformer carries all the same."""

from dataclasses import replace

import numpy as np

from feedercast.forecast.result import Forecast
from feedercast.series import DAY, Calendar, Floats, Series, Source

_LOOK_BACK_DAYS = 29


def with_excluded_load(forecast: Forecast, source: Source, calendar: Calendar) -> Forecast:
    """`forecast` with any load that an `exclude` event has been hiding, for as long as that event lasts."""
    origin = forecast.origin
    excluded = source.between(origin - forecast.step, forecast.end).excluded
    if not excluded[:2].all():
        return forecast
    if not (excess_kw := _excess_kw(source.between(origin - _LOOK_BACK_DAYS * DAY, origin), calendar)):
        return forecast
    added_kw = excess_kw * np.logical_and.accumulate(excluded[1:])
    warning = f"the load in this exclude event is {excess_kw:+.4g} kW from usual, which is added"
    return replace(
        forecast,
        kw=forecast.kw + added_kw[:, None],
        parts={**forecast.parts, "transfers": forecast.parts.get("transfers", 0) + added_kw},
        warnings=(*forecast.warnings, warning),
    )


def _excess_kw(past: Series, calendar: Calendar) -> float:
    """By how many kW the load has been heavier than usual in an `exclude` event that is still going on; else 0.

    `past` ends at the origin. The event's last 24 hours are set against the same times outside any event: on the same
    weekday in the last four weeks, or failing that on any day.
    A load that is lighter than usual, as in an outage, gives 0: it may come back at any time.
    """
    length = min(int(np.argmin(np.append(past.excluded[::-1], False))), DAY // past.step)
    own_kw = past.kw - past.transfer_kw  # a declared transfer is added anyway
    kw, ordinary = own_kw[-length:], np.where(past.event, np.nan, own_kw)
    for days in (np.arange(7, _LOOK_BACK_DAYS, 7), np.arange(1, _LOOK_BACK_DAYS)):
        earlier = calendar.days_earlier(past.times[-length:, None], days)
        like: Floats = ordinary.take((earlier - past.start) // past.step, mode="clip")
        if (known := ~np.isnan(kw) & ~np.isnan(like).all(axis=1)).any():
            usual = np.nanmedian(like[known], axis=1)
            excess = float(np.median(kw[known] - usual))
            scatter = np.nanmedian(np.abs(like[known] - usual[:, None]))
            is_heavier = np.abs(usual + excess).max() > np.abs(usual).max()
            return excess if is_heavier and abs(excess) > 3 * scatter else 0.0
    return 0.0
