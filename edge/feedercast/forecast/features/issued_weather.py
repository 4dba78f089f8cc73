"""Weather as it was forecast: its lasting bias is taken out, and the bands allow for the error that is left."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.series.calendar import HOUR
from feedercast.series.slots import Floats

ISSUED_LEAD_HOURS = (1, 8, 24, 36, 48)
"""Each slot keeps the weather that was last forecast for it at least this long before it ended."""

ISSUED_KEPT_DAYS = 60  # they are read for each hindcast, and for the window before it

_STANDS_HOURS = 30  # how much older than its lead a kept forecast may be; it bounds what each issue writes
_PRIOR_DAYS = 2  # of forecasts without bias
_BY_RATIO = ("irradiance", "wind_speed", "wind_speed_100m")  # these stay 0 in the dark, or in a calm


def at_issued_leads(values: Floats, start: int, step: int, issued: float) -> Iterator[tuple[int, Floats]]:
    """Each of `ISSUED_LEAD_HOURS`, with those of a forecast's `values` that are kept for it, and NaN for the rest.

    `values` has one entry a slot of `step` seconds from `start`. Times are seconds since the epoch.
    """
    hours_ahead = (start + step * np.arange(1.0, len(values) + 1) - issued) / HOUR
    for lead_hours in ISSUED_LEAD_HOURS:
        kept = (hours_ahead >= lead_hours) & (hours_ahead < lead_hours + _STANDS_HOURS) & ~np.isnan(values)
        if kept.any():
            yield lead_hours, np.where(kept, values, np.nan)


def without_bias(frame: Frame, now: int) -> Frame:
    """`frame` with the weather from index `now` on corrected by how far forecasts at each lead were off before."""
    inputs = dict(frame.inputs)
    for name in frame.weather:
        leads = [lead for lead in ISSUED_LEAD_HOURS if (name, lead) in frame.issued_weather]
        if leads:
            biases = [_bias(frame, name, lead, now) for lead in leads]
            bias = np.interp(np.arange(1, len(frame) - now + 1) / frame.per_hour, leads, biases)
            inputs[name] = np.concatenate((inputs[name][:now], _corrected(name, inputs[name][now:], bias)))
    return replace(frame, inputs=inputs) if frame.issued_weather else frame


def as_issued(frame: Frame, now: int) -> Frame | None:
    """`frame` with the weather from index `now` on as it was forecast then; None if no such forecast is kept."""
    inputs, lead_hours = dict(frame.inputs), np.arange(1, len(frame) - now + 1) / frame.per_hour
    for name in frame.weather:
        ahead = np.full(len(lead_hours), np.nan)
        for kept_lead in reversed(ISSUED_LEAD_HOURS):
            if (issued := frame.issued_weather.get((name, kept_lead))) is not None:
                ahead = np.where((lead_hours <= kept_lead) & ~np.isnan(issued[now:]), issued[now:], ahead)
        if not np.isnan(ahead).all():
            inputs[name] = np.concatenate((inputs[name][:now], np.where(np.isnan(ahead), inputs[name][now:], ahead)))
    is_kept = any(inputs[name] is not frame.inputs[name] for name in frame.weather)
    return without_bias(replace(frame, inputs=inputs), now) if is_kept else None


def _bias(frame: Frame, name: str, lead_hours: int, now: int) -> float:
    """Before index `now`: the forecasts' mean excess, or that as a share of what they forecast."""
    issued = frame.issued_weather[name, lead_hours][:now]
    excess = issued - frame.inputs[name][:now]
    is_known = ~np.isnan(excess)
    count = np.count_nonzero(is_known)
    bias = float(excess[is_known].sum() / (count + _PRIOR_DAYS * frame.per_day))
    return min(max(bias * count / max(issued[is_known].sum(), 1e-9), -0.5), 0.5) if name in _BY_RATIO else bias


def _corrected(name: str, values: Floats, bias: Floats) -> Floats:
    return values * (1 - bias) if name in _BY_RATIO else values - bias
