"""Finding an adjustment window whose load is unusual for the meter, as it is after pre-heating."""

from datetime import timedelta

import numpy as np

from feedercast.response.baselines.inputs import BaselineInputs
from feedercast.series.calendar import HOUR, Instants
from feedercast.series.slots import Floats

COMPARED_DAYS = 28
_TODAY, _OTHERS = 0, slice(1, None)  # among the days that are compared
_FEWEST_DAYS = 4
_EARLIER_HOURS = (10, 4)  # before the window's end: too early for pre-heating to pay, and under the same weather
_SPREADS = 3.0
_LEAST_SHARE = 0.1  # of the usual load; less is not worth a warning, however steady the meter
_MOST_EXPLAINED = 0.5  # of the usual load; no more is put down to the day's being a high one


def window_excess_kw(inputs: BaselineInputs, window: Instants, direction: float) -> float:
    """By how much the window's mean load is unusual, or 0. `direction` is 1 to look for a high load, -1 for a low one.

    The window is compared with the same hours on the like days among the last 28. Days with an event are left out, or
    pre-heating before every event would pass as usual. A cold day is high in its earlier hours too, so only the excess
    that those hours do not share counts. It is unusual if it passes both three times the spread of the same figure
    over those days, and 10% of the usual load.
    """
    kw = direction * _by_like_day(inputs, window)
    if len(kw) <= _FEWEST_DAYS:
        return 0.0
    in_window, earlier = slice(len(window)), slice(len(window), None)
    usual_by_slot, usual_kw = np.median(kw[_OTHERS], axis=0), float(np.abs(kw[_OTHERS]).mean())
    above_usual = kw - usual_by_slot
    in_window_kw, shared_kw = above_usual[:, in_window].mean(axis=1), np.zeros(len(kw))  # by day
    if kw.shape[1] > len(window):
        shared_kw = above_usual[:, earlier].mean(axis=1)
        # Cold may also raise the load in proportion, and so by more in a busier window.
        usual_window, usual_earlier = usual_by_slot[in_window].mean(), usual_by_slot[earlier].mean()
        if usual_window * usual_earlier > 0 and abs(usual_earlier) < abs(usual_window) < 2 * abs(usual_earlier):
            in_proportion = shared_kw[_TODAY] * usual_window / usual_earlier
            shared_kw[_TODAY] = np.clip(in_window_kw[_TODAY], shared_kw[_TODAY], max(shared_kw[_TODAY], in_proportion))
    shared_kw[_TODAY] = np.clip(shared_kw[_TODAY], 0, _MOST_EXPLAINED * usual_kw)
    excess_kw = in_window_kw - shared_kw
    least_kw = max(_SPREADS * float(excess_kw[_OTHERS].std(ddof=1)), _LEAST_SHARE * usual_kw)
    return direction * float(excess_kw[_TODAY]) if excess_kw[_TODAY] > least_kw else 0.0


def _by_like_day(inputs: BaselineInputs, window: Instants) -> Floats:
    """kW as (days, slots): the event's day and the like days that lack no slot; the window, and then earlier hours."""
    calendar, end = inputs.calendar, int(window[-1]) + inputs.series.step
    earlier = inputs.between(end - _EARLIER_HOURS[0] * HOUR, end - _EARLIER_HOURS[1] * HOUR)
    days_back = np.arange(COMPARED_DAYS + 1, dtype=np.int64)[:, None]
    days = [calendar.day_of(inputs.start) - timedelta(days=back) for back in range(COMPARED_DAYS + 1)]
    is_alike = np.array([calendar.is_working(day) == calendar.is_working(days[_TODAY]) for day in days])
    is_alike[_OTHERS] &= [not inputs.series.between(*calendar.day_span(day)).event.any() for day in days[_OTHERS]]

    rows = inputs.index(calendar.days_earlier(np.concatenate((window, earlier)), days_back))
    kw = np.where(rows >= 0, inputs.ordinary[rows.clip(0)], np.nan)
    kw[_TODAY, : len(window)] = inputs.payable[inputs.index(window)]
    kw = kw[is_alike][:, ~np.isnan(kw[_TODAY])]
    whole_days_kw: Floats = kw[~np.isnan(kw).any(axis=1)]
    return whole_days_kw
