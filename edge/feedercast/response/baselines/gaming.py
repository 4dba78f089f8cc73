"""Finding an adjustment window whose load is unusual for the meter, as it is after pre-heating."""

from datetime import timedelta

import numpy as np

from feedercast.response.baselines.inputs import BaselineInputs
from feedercast.series.calendar import HOUR, Instants

COMPARED_DAYS = 28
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
    calendar, end = inputs.calendar, int(window[-1]) + inputs.series.step
    earlier = inputs.between(end - _EARLIER_HOURS[0] * HOUR, end - _EARLIER_HOURS[1] * HOUR)
    days_back = np.arange(COMPARED_DAYS + 1, dtype=np.int64)[:, None]
    days = [calendar.day_of(inputs.start) - timedelta(days=back) for back in range(COMPARED_DAYS + 1)]
    is_alike = np.array([calendar.is_working(day) == calendar.is_working(days[0]) for day in days])
    is_alike[1:] &= [not inputs.series.between(*calendar.day_span(day)).event.any() for day in days[1:]]

    rows = inputs.index(calendar.days_earlier(np.concatenate((window, earlier)), days_back))
    kw = np.where(rows >= 0, inputs.ordinary[rows.clip(0)], np.nan)
    kw[0, : len(window)] = inputs.payable[inputs.index(window)]
    known_today = ~np.isnan(kw[0])
    kw = direction * kw[is_alike][:, known_today]
    kw = kw[~np.isnan(kw).any(axis=1)]
    if len(kw) <= _FEWEST_DAYS:
        return 0.0

    above_usual = kw - np.median(kw[1:], axis=0)
    usual_kw = float(np.abs(kw[1:]).mean())
    shared = above_usual[:, len(window) :].mean(axis=1) if kw.shape[1] > len(window) else np.zeros(len(kw))
    if kw.shape[1] > len(window):  # cold may also raise the load in proportion, and so by more in a busier window
        usual = np.median(kw[1:], axis=0)
        usual_window, usual_earlier = usual[: len(window)].mean(), usual[len(window) :].mean()
        if usual_window * usual_earlier > 0 and abs(usual_earlier) < abs(usual_window) < 2 * abs(usual_earlier):
            in_proportion = shared[0] * usual_window / usual_earlier
            shared[0] = np.clip(above_usual[0, : len(window)].mean(), shared[0], max(shared[0], in_proportion))
    shared[0] = np.clip(shared[0], 0, _MOST_EXPLAINED * usual_kw)
    excess = above_usual[:, : len(window)].mean(axis=1) - shared
    least = max(_SPREADS * float(excess[1:].std(ddof=1)), _LEAST_SHARE * usual_kw)
    return direction * float(excess[0]) if excess[0] > least else 0.0
