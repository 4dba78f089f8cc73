"""Made-up load of several kinds, from Monday 2026-01-12 UTC."""

from dataclasses import replace

import numpy as np

from feedercast.series import HOUR, Calendar, Series
from feedercast.validation import findings, validated

START = 1_768_176_000
UTC = Calendar()


def hours(days, per_hour=1):
    return np.arange(days * 24 * per_hour) / per_hour


def feeder(days=35, per_hour=1, seed=0):
    """250 to 450 kW on working days, and a fifth less at the weekend."""
    time = hours(days, per_hour)
    shape = 250 + 150 * np.exp(-(((time % 24 - 9) / 2.5) ** 2)) + 200 * np.exp(-(((time % 24 - 18) / 2.5) ** 2))
    return shape * np.where(time // 24 % 7 < 5, 1, 0.8) + np.random.default_rng(seed).normal(0, 6, len(time))


def solar(days=35):
    return -1000 * np.maximum(np.sin((hours(days) % 24 - 6) / 12 * np.pi) - 0.01, 0) * np.linspace(1, 1.1, days * 24)


def counted(kw, per_hour=1, kwh=1):
    """The load as a counter gives it that moves in steps of `kwh`."""
    return np.diff(np.cumsum(kw / per_hour) // kwh, prepend=0) * kwh * per_hour


def at(day, hour=0):
    return day * 24 + hour


def series(kw, per_hour=1, event=slice(0), **fields):
    made = replace(Series.of(START, HOUR // per_hour, np.asarray(kw, float)), **fields)
    made.event[event] = True
    return made


def found(kw, until=None, calendar=UTC, stuck_hours=24, **fields):
    """(kind, first slot, end) of each finding, as they stand before slot `until`."""
    made, step = series(kw, HOUR // calendar.step, **fields), calendar.step
    made = made.between(START, made.end if until is None else START + until * step)
    return [(f.kind, (f.start - START) // step, (f.end - START) // step) for f in findings(made, calendar, stuck_hours)]


def flagged(kw, **fields):
    return np.flatnonzero(validated(series(kw, **fields), UTC).flags).tolist()
