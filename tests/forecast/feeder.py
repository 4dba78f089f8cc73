"""A simulated feeder whose load is known: a daily shape, quieter weekends, heating, and noise that lingers."""

from dataclasses import replace

import numpy as np

from feedercast.forecast.result import MEDIAN, P10, P90
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Series

START = 1_736_121_600  # Monday 6 January 2025, 00:00 UTC
OSLO = Calendar("Europe/Oslo", 60, "NO", (), 60.4, 5.3)


def lingering(random, count, slots):
    """Noise with a standard deviation of 1 that takes about `slots` to forget."""
    kernel = np.exp(-np.arange(8 * slots) / slots)
    return np.convolve(random.normal(size=count + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")


def feeder(days, calendar=OSLO, noise=10.0, heating=12.0):
    random, per_hour = np.random.default_rng(1), HOUR // calendar.step
    start = calendar.floor(START)
    wall = calendar.wall(np.arange(start, start + days * DAY, calendar.step))
    hour, weekend = wall % DAY / HOUR, (wall // DAY + 3) % 7 >= 5
    temperature = 5 + 4 * lingering(random, len(wall), 36 * per_hour)
    kw = 500 + 150 * np.exp(-(((hour - 8) / 1.5) ** 2)) + 220 * np.exp(-(((hour - 18) / 2) ** 2)) - 60 * weekend
    kw += heating * (15 - temperature) + noise * lingering(random, len(wall), 2 * per_hour)
    return Series.of(start, calendar.step, kw, {"temperature": temperature} if heating else {})


def day(number, hour=0):
    return START + number * DAY + hour * HOUR


def within(series, start, end):
    return (series.times >= start) & (series.times < end)


def with_load(series, start, end, kw):
    return replace(series, kw=np.where(within(series, start, end), kw, series.kw))


def weather_until(series, end):
    return replace(series, inputs={k: np.where(series.times < end, v, np.nan) for k, v in series.inputs.items()})


def error(forecast, series):
    return np.abs(forecast.kw[:, MEDIAN] - series.between(forecast.origin, forecast.end).kw)


def width(forecast):
    return forecast.kw[:, P90] - forecast.kw[:, P10]
