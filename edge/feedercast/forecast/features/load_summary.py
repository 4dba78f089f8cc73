"""Running summaries of a frame, one value a slot, from which the network and the regression both draw.

A summary at a slot reads that slot and earlier ones, and never more than the 744-hour window.
"""

from dataclasses import fields
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import as_strided

from feedercast.forecast.features.calendar import LAST_MONTH, LAST_WEEK, LATELY
from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.tensors import Tensor
from feedercast.series.slots import Floats

_Values = TypeVar("_Values", Floats, Tensor)


def known(values: _Values) -> _Values:
    """The same array, with 0 written over each NaN."""
    values[np.isnan(values)] = 0
    return values


class LoadSummary(Frame):
    """A frame that also knows its summaries. Each is computed when first asked for."""

    @staticmethod
    def of(frame: Frame) -> "LoadSummary":
        """The summary of `frame`, which shares its arrays."""
        if isinstance(frame, LoadSummary):
            return frame
        return LoadSummary(*(getattr(frame, each.name) for each in fields(Frame)))

    def since(self, slot: int, days: int) -> tuple[int, "LoadSummary"]:
        """The end of this frame, from `days` before `slot` or a little more, and the index at which that starts.

        It saves time where a summary of the weather or of errors is needed for the last days only.
        """
        first = max(0, slot - days * self.per_day - self.per_hour)
        inputs = {name: self.inputs[name][first:] for name in self.weather}
        recent = LoadSummary(
            self.calendar, self.start + first * self.calendar.step, self.kw[first:], inputs, self.weather
        )
        return first, recent

    def mean(self, values: Floats, hours: int) -> Floats:
        """The mean of the last `hours`. The first value stands in for any before it."""
        count = hours * self.per_hour
        changes = values - values[0]
        np.subtract(values[count:], values[:-count], out=changes[count:])
        means: Floats = changes.cumsum(axis=0) / count + values[0]
        return means

    def known_mean(self, values: Floats, hours: int) -> Floats:
        """The mean of those of the last `hours` that are known; NaN where the slot itself is not."""
        unknown = np.isnan(values)
        if not unknown.any():
            return self.mean(values, hours)
        share = np.where(unknown, np.nan, self.mean(1.0 - unknown, hours))
        return self.mean(np.where(unknown, 0, values), hours) / share

    @cached_property
    def level(self) -> Floats:
        """The mean load of the last week, in kW."""
        return self.mean(self.filled, 168)

    @cached_property
    def scale(self) -> Floats:
        """The load's standard deviation over two weeks: the unit in which everything is learnt."""
        moved = self.filled - self.filled[0]
        variance = self.mean(moved**2, 336) - self.mean(moved, 336) ** 2
        return np.sqrt(np.maximum(variance, (0.005 * self.level) ** 2 + 1e-12))

    @cached_property
    def size(self) -> Floats:
        """The load's mean magnitude over four weeks, in units of `scale`."""
        size: Floats = np.clip(self.mean(np.abs(self.filled), 672) / self.scale, 0.1, 100)
        return size

    @cached_property
    def profiles(self) -> Floats:
        """(slots, 4): the load at this time of day on recent working days, recent days off, lately, and all month."""
        days, weights = self.calendar_features.profile_days
        grid = self.filled.take(self._grid, mode="clip")
        profiles: Floats = (weights @ grid[days]).transpose(0, 2, 1).reshape(-1, 4).take(self._place, axis=0)
        return profiles

    def lately(self, values: _Values, weights: Floats = LATELY) -> _Values:
        """(slots, columns): the mean of `values` at each slot's time of day, weighted by age in days."""
        grid = values.take(self._grid, axis=0, mode="clip").reshape(len(self._grid), -1)
        grid = np.concatenate((grid[:1].repeat(len(weights) - 1, axis=0), grid))
        windows = as_strided(grid, (len(self._grid), len(weights), grid.shape[1]), grid.strides[:1] + grid.strides)
        means: _Values = weights[::-1].astype(values.dtype) @ windows
        return means.reshape(-1, values.shape[1]).take(self._place, axis=0)

    @cached_property
    def _grid(self) -> Indices:
        grid: Indices = self.calendar_features.grid - self.span.start
        return grid

    @property
    def _place(self) -> Indices:
        return self.calendar_features.place[self.span]

    @cached_property
    def off(self) -> Indices:
        """1 on a day off."""
        return self.day_off.astype(np.int64)[self.day]

    @cached_property
    def yesterday(self) -> Indices:
        """The index of the slot at the same local time a day earlier; 0 within the first day."""
        return np.maximum(self.earlier(np.arange(len(self), dtype=np.int64), 1), 0)

    @cached_property
    def surprise(self) -> Floats:
        """How far the load was from the profile of like days, as that stood the day before."""
        return self.filled - self.profiles[self.yesterday, self.off]

    @property
    def sun(self) -> Floats:
        """The sine of the sun's height in each slot; 0 at night, or where the place is not known."""
        return self.calendar_features.sun[self.span]

    @cached_property
    def trends(self) -> Floats:
        """(7, slots): how the last hours and days stand against the longer run."""
        load, level, daily = self.filled, self.level, self.mean(self.filled, 24)
        means = (daily - level, daily[self.yesterday] - level, self.mean(load, 672) - level)
        surprises = (self.mean(self.surprise, 6), self.mean(self.surprise, 24))
        return np.array(
            (*means, *surprises, *(load - self.profiles[:, kind][self.yesterday] for kind in (LAST_WEEK, LAST_MONTH)))
        )
