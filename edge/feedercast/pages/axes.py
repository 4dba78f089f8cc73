"""A chart's axes: their ends, and the round numbers or local times that label them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
from numpy.typing import ArrayLike

from feedercast.series import DAY, HOUR, Calendar, Floats

_NUMBER_INTERVALS = 6
_TIME_INTERVALS = 10  # a phone shows every other tick
_HOURS_APART = (1, 2, 3, 6, 12)  # each gives a day an even number of ticks, so a phone shows every midnight
_DAYS_APART = (1, 2, 4, 7, 14)
_MONTHS_APART = (1, 2, 3, 6, 12, 24, 60, 120, 1200)
_MONTH = 30 * DAY


@dataclass(frozen=True, slots=True)
class Tick:
    """A labelled place on an axis. `below` is a second line, and a narrow chart leaves out a `minor` tick's label."""

    at: float
    label: str
    below: str = ""
    minor: bool = False


@dataclass(frozen=True, slots=True)
class Axis:
    """From `low` to `high`, in the unit of the marks that are drawn against it."""

    low: float
    high: float
    ticks: tuple[Tick, ...] = ()
    title: str = ""

    @classmethod
    def labelled(cls, low: float, high: float, labels: dict[float, str], title: str = "") -> "Axis":
        """An axis with the given labels, by their places."""
        return cls(low, high, tuple(Tick(at, label) for at, label in labels.items()), title)

    def percent(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies: 0 at `low`, and 100 at `high`."""
        return 100 * (np.asarray(values, np.float64) - self.low) / (self.high - self.low)


def number_axis(values: ArrayLike, title: str = "") -> Axis:
    """An axis between round numbers that takes in every finite one of `values`."""
    given = np.asarray(values, np.float64)
    finite = given[np.isfinite(given)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    # A load that barely moves must not be given labels of ten digits.
    least_step = max(high - low, max(abs(low), abs(high)) / 100) / _NUMBER_INTERVALS or 1
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(multiple * power for multiple in (1, 2, 5, 10) if multiple * power >= least_step)
    first = math.floor(low / step)
    last = max(first + 1, math.ceil(high / step))
    crowded, largest = last - first >= _NUMBER_INTERVALS, step * max(-first, last)
    ticks = (Tick(n * step, _number(n * step, largest), minor=crowded and n % 2 == 1) for n in range(first, last + 1))
    return Axis(first * step, last * step, tuple(ticks), title)


def _number(value: float, largest: float) -> str:
    """Short enough for the margin that the stylesheet leaves. The `largest` on the axis chooses the prefix."""
    for least, size, prefix in ((1e9, 1e9, "G"), (1e6, 1e6, "M"), (1e4, 1e3, "k")):
        if value and largest >= least:
            return f"{value / size:.4g}{prefix}"
    return f"{value:z,.6g}"


def time_axis(calendar: Calendar, start: float, end: float) -> Axis:
    """An axis of instants, labelled on the local clock with hours, days or months, as its length needs."""
    ticks = {at: labels for at, *labels in _time_labels(calendar, start, end) if start <= at <= end}
    # Every other tick is minor, counted from the first that has a second line.
    first = next((number for number, (_, below) in enumerate(ticks.values()) if below), 0)
    crowded = len(ticks) > _TIME_INTERVALS // 2
    labelled = (
        Tick(at, label, below, minor=crowded and (number - first) % 2 == 1)
        for number, (at, (label, below)) in enumerate(ticks.items())
    )
    return Axis(start, end, tuple(labelled))


def _time_labels(calendar: Calendar, start: float, end: float) -> Iterator[tuple[int, str, str]]:
    """Round local times from before `start` to after `end`, each with its two lines."""
    least_apart, first, last = (end - start) / _TIME_INTERVALS, calendar.day_of(start), calendar.day_of(end)
    days = [first + timedelta(number) for number in range((last - first).days + 1)]
    if hours := next((each for each in _HOURS_APART if each * HOUR >= least_apart), None):
        for clock in (datetime.combine(day, time(hour)) for day in days for hour in range(0, 24, hours)):
            at = calendar.at(clock.date(), clock.time())
            if calendar.local(at).hour == clock.hour:  # not in the hour that a clock change skips
                yield at, f"{clock:%H:%M}", "" if clock.hour else _day(clock)
    elif apart := next((each for each in _DAYS_APART if each * DAY >= least_apart), None):
        yield from ((calendar.at(day), _day(day), f"{day:%b}") for day in days[::apart])
    else:
        months = next(each for each in _MONTHS_APART if each * _MONTH >= least_apart)
        firsts = (day for day in days if day.day == 1 and (12 * day.year + day.month - 1) % months == 0)
        yield from ((calendar.at(day), f"{day:%b}", f"{day:%Y}") for day in firsts)


def _day(day: date) -> str:
    return f"{day:%a} {day.day}"
