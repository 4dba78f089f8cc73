"""Slots made ready for forecasting: only trusted load, no holes, and each slot's place on the local clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from feedercast.forecast.features.calendar import CalendarFeatures, calendar_features_of
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants
from feedercast.series.slots import WEATHER, Floats, Series
from feedercast.series.stuck import STUCK_HOURS
from feedercast.validation import validated
from feedercast.validation.reference import runs_of

Indices = NDArray[np.int64]

_WEATHER_GAP_HOURS = 6  # the longest that is bridged
_WEATHER_HOLD_HOURS = 2  # how long the last value stands
_FILL_FADES_HOURS = 24


@dataclass(frozen=True, eq=False)
class Frame:
    """Every array has one entry a slot, and origins and targets are indices into them.

    A frame serves many origins at once. Whatever is computed for an origin reads load only before it.
    """

    calendar: Calendar
    start: int
    kw: Floats  # NaN wherever the load is not to be trusted: missing, flagged, inside an event, or yet to come
    inputs: Mapping[str, Floats]  # weather and other columns; NaN where unknown
    weather: tuple[str, ...]  # the inputs that are weather, which may be read ahead of an origin
    issued_weather: Mapping[tuple[str, int], Floats] = field(default_factory=dict)  # as in `Series`
    known_ahead: tuple[str, ...] = ()  # the user's own inputs that may be read ahead of an origin too
    input_kw: Floats | None = None  # what those add to the load, past and to come; it has been taken out of `kw`

    def __len__(self) -> int:
        return len(self.kw)

    @cached_property
    def per_hour(self) -> int:
        """Slots in an hour."""
        return HOUR // self.calendar.step

    @cached_property
    def per_day(self) -> int:
        """Slots in 24 hours."""
        return DAY // self.calendar.step

    def index(self, instant: int) -> int:
        """The index of the slot that holds `instant`, which may lie outside the frame."""
        return (instant - self.start) // self.calendar.step

    @cached_property
    def calendar_features(self) -> CalendarFeatures:
        """The calendar of the local days that the frame touches, and of a few more."""
        return calendar_features_of(self.calendar, self.calendar.day_of(self.start), len(self) // self.per_day + 4)

    @cached_property
    def span(self) -> slice:
        """Where the frame's slots lie among those of `calendar_features`."""
        first = (self.start - self.calendar_features.start) // self.calendar.step
        return slice(first, first + len(self))

    @property
    def times(self) -> Instants:
        """Each slot's start, in seconds since the epoch."""
        return self.calendar_features.times[self.span]

    @property
    def wall(self) -> Instants:
        """Each slot's start on the local clock, as `Calendar.wall` gives it."""
        return self.calendar_features.wall[self.span]

    @property
    def hour(self) -> Floats:
        """The local time of day, from 0 up to 24."""
        return self.calendar_features.hour[self.span]

    @property
    def day(self) -> Indices:
        """Each slot's local day, as an index into `dates`."""
        return self.calendar_features.day[self.span]

    @property
    def dates(self) -> list[date]:
        """The local days that the frame touches, and a few more."""
        return self.calendar_features.dates

    @property
    def weekday(self) -> Indices:
        """Monday is 0."""
        return (self.wall // DAY + 3) % 7

    @property
    def day_off(self) -> Floats:
        """For each of `dates`, 1 if it is no working day."""
        return self.calendar_features.day_off

    @property
    def holiday(self) -> Floats:
        """For each of `dates`, 1 if it is a public holiday."""
        return self.calendar_features.holiday

    def earlier(self, slots: Indices, days: int | Indices) -> Indices:
        """The same time on the local clock, `days` days before. The arguments broadcast."""
        plain = slots - days * self.per_day
        if self.calendar_features.clock_shift is None:
            return plain
        shift = self.calendar_features.clock_shift[self.span]
        return plain + shift[slots] - shift.take(np.asarray(plain, np.intp), mode="clip")

    def days_back(self, targets: Indices, last: Indices) -> Indices:
        """How many days ago each target's time of day was last seen, at slot `last` or before."""
        days: Indices = (targets - last - 1) // self.per_day + 1
        if self.calendar_features.clock_shift is not None:
            days += self.earlier(targets, days) > last  # a day with an hour missing lies between them
        return days

    @cached_property
    def age(self) -> Indices:
        """How many slots have passed since a trusted one: 0 for a trusted slot."""
        slots = np.arange(len(self), dtype=np.int64)
        return slots - np.maximum.accumulate(np.where(np.isnan(self.kw), -1, slots))

    @cached_property
    def first(self) -> int:
        """The first trusted slot, or the frame's length if there is none."""
        first = int(self.age.argmin())
        return len(self) if self.age[first] else first

    @cached_property
    def filled(self) -> Floats:
        """The load with each gap filled from before it: yesterday's, moved by the latest difference from yesterday.

        The first day is repeated over all that precedes it, so no origin within that day may be learnt from.
        """
        filled, day, first = self.kw.copy(), self.per_day, self.first
        if first == len(self):
            return np.zeros(len(self))
        opening = np.arange(first, min(first + day, len(self)))
        filled[opening] = filled[opening - self.age[opening]]
        if first:
            filled[:first] = filled.take(first + (np.arange(first) - first) % day, mode="clip")
        for begin, end in runs_of(np.isnan(filled)).tolist():
            gap = np.arange(begin - 1, end, dtype=np.int64)
            yesterday = np.maximum(self.earlier(gap, 1), 0)
            difference = filled[begin - 1] - filled[yesterday[0]]
            # Each later day copies the one before, so it must take back the part of the difference that has faded.
            moved = difference * np.exp(-np.arange(len(gap)) / (_FILL_FADES_HOURS * self.per_hour))
            moved[day + 1 :] -= moved[1:-day].copy()
            for at in range(1, len(gap), day - self.per_hour):
                part = slice(at, at + day - self.per_hour)
                filled[gap[part]] = filled[yesterday[part]] + moved[part]
        return filled


def frame_of(
    series: Series, calendar: Calendar, now: int | None = None, stuck_hours: float = STUCK_HOURS, validate: bool = True
) -> Frame:
    """The frame as it could be known at `now`: from then on there is weather, and inputs that are known ahead.

    Controlled load, declared transfers and what the inputs add are taken out of the load.
    Without `validate`, no check is run.
    """
    if validate:
        series = validated(series, calendar, now, stuck_hours)
    known = len(series) if now is None else min(max(0, (now - series.start) // series.step), len(series))
    declared_kw = series.transfer_kw + series.input_kw + np.nan_to_num(series.unjudged_kw)
    kw = np.where(series.event | (series.flags > 0), np.nan, series.kw - declared_kw)
    kw[known:] = np.nan
    inputs = {}
    for name, values in series.inputs.items():
        if name in WEATHER:
            inputs[name] = _bridged(values, HOUR // series.step)
        elif name in series.known_ahead:
            inputs[name] = values
        else:
            inputs[name] = np.concatenate((values[:known], np.full(len(series) - known, np.nan)))
    weather = tuple(name for name in WEATHER if name in inputs and not np.isnan(inputs[name]).all())
    known_ahead = tuple(name for name in series.known_ahead if name in inputs)
    return Frame(calendar, series.start, kw, inputs, weather, series.issued_weather, known_ahead, series.input_kw)


def _bridged(values: Floats, per_hour: int) -> Floats:
    """Weather with short gaps interpolated, and its last value held a little."""
    (known,) = (~np.isnan(values)).nonzero()
    if len(known) in (0, len(values)):
        return values
    slots = np.arange(len(values))
    place = np.searchsorted(known, slots, side="right")
    before = np.concatenate(([-np.inf], known))[place]
    after = np.concatenate((known, [np.inf]))[place]
    held = np.where(slots - before <= _WEATHER_HOLD_HOURS * per_hour, values[known[place - 1]], np.nan)
    return np.where(after - before <= _WEATHER_GAP_HOURS * per_hour, np.interp(slots, known, values[known]), held)
