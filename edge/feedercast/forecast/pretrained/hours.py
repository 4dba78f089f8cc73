"""A meter's slots as hours on the local clock, 24 to every day, which is how the network reads them."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self, TypeVar, cast

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.tensors import Tensor
from feedercast.series.calendar import DAY, HOUR, Instants
from feedercast.series.slots import Floats

_Array = TypeVar("_Array", Floats, Tensor)
_Record = TypeVar("_Record")

AHEAD_HOURS = 16 * 24  # the furthest that the network reaches: an outlook ends with the 14th whole day after today
CHANNELS = {
    "temperature": ("temperature",),
    "irradiance": ("irradiance",),
    "wind": ("wind_speed_100m", "wind_speed"),
    "cloud": ("clouds", "sunshine", "humidity"),
}
"""The network's four kinds of weather. Each is taken from the first of these inputs that the site has."""


@dataclass(frozen=True, eq=False)
class Hours:
    """Consecutive hours. Time is each array's last axis, and any axes before those shown count examples."""

    wall: Instants  # the start of each on the local clock, as `Calendar.wall` gives it
    kw: Floats  # NaN where it is not to be trusted, or is yet to come
    weather: Tensor  # (CHANNELS, hours); NaN where unknown
    sun: Tensor  # the sine of its height; 0 at night, or where the place is not known
    day_off: Tensor  # 1 at the weekend and on a holiday
    holiday: Tensor

    def __len__(self) -> int:
        return int(self.wall.shape[-1])

    def __getitem__(self, span: slice) -> Self:
        return mapped(lambda array: array[..., span], self)

    @property
    def weekday(self) -> Instants:
        """Monday is 0."""
        return (self.wall // DAY + 3) % 7


def hours_of(frame: Frame, first_wall: int, count: int) -> Hours:
    """`count` hours from a time on the local clock, with the frame's weather.

    They need not start on the hour. An hour that the clock repeats is read once, and one that it skips is a copy of
    the next. Those that the frame does not reach have no load and no weather.
    """
    wall = first_wall + HOUR * np.arange(count, dtype=np.int64)
    first_slots = (frame.calendar.from_wall(wall) - frame.start) // frame.calendar.step
    slots = first_slots.astype(np.intp) + np.arange(frame.per_hour)[:, None]  # (slots of an hour, hours)
    is_inside = (slots >= 0) & (slots < len(frame))

    def hourly(values: Floats) -> Floats:
        return known_mean(np.where(is_inside, values.take(slots, mode="clip"), np.nan), axis=0)

    channels = np.full((len(CHANNELS), count), np.nan, np.float32)
    for row, names in enumerate(CHANNELS.values()):
        if present := [name for name in names if name in frame.weather]:
            channels[row] = hourly(frame.inputs[present[0]])
    sun = frame.calendar_features.sun[frame.span].take(slots, mode="clip").mean(axis=0)
    day = frame.day.take(slots[0], mode="clip")
    by_calendar = (each.astype(np.float32) for each in (sun, frame.day_off[day], frame.holiday[day]))
    return Hours(wall, hourly(frame.kw), channels, *by_calendar)


def known_mean(values: _Array, axis: int = -1) -> _Array:
    """The mean of the values that are not NaN, or NaN if there are none."""
    is_known = ~np.isnan(values)
    count = is_known.sum(axis=axis).astype(values.dtype)
    mean: _Array = np.where(is_known, values, 0).sum(axis=axis) / np.where(count > 0, count, np.nan)
    return mean


def trailing_mean(values: Tensor, hours: int) -> Tensor:
    """The mean of each hour and those just before it, along the last axis. The first value stands for earlier ones."""
    sums: Tensor = np.cumsum(values - values[..., :1], axis=-1)
    sums[..., hours:] = sums[..., hours:] - sums[..., :-hours]
    means: Tensor = values[..., :1] + sums / np.float32(hours)
    return means


def shifted(values: Tensor, hours: int) -> Tensor:
    """For each hour, the value that many hours later, or earlier if negative. The ends are held."""
    count = values.shape[-1]
    return values.take(np.arange(hours, hours + count), axis=-1, mode="clip")


def mapped(function: Callable[..., Any], record: _Record, *others: _Record) -> _Record:
    """A record like `record`, of `function` applied to each of its arrays, with those of `others` in the same place."""
    if not is_dataclass(record) or isinstance(record, type):
        return cast("_Record", function(record, *others))
    parts = ([getattr(each, field.name) for each in (record, *others)] for field in fields(record))
    kind: Callable[..., _Record] = record.__class__
    return kind(*(mapped(function, *part) for part in parts))
