"""Running summaries of a frame, one value a slot, and what they say of a target as seen from an origin.

A summary at a slot reads that slot and earlier ones, and never more than the 744-hour window.
"""

from dataclasses import fields
from functools import cached_property
from typing import Self

import numpy as np

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.series.slots import Floats


class LoadSummary(Frame):
    """A frame that also knows its summaries. Each is computed when first asked for."""

    @classmethod
    def of(cls, frame: Frame) -> Self:
        """The summary of `frame`, which shares its arrays."""
        if isinstance(frame, cls):
            return frame
        return cls(*(getattr(frame, each.name) for each in fields(Frame)))

    def mean(self, values: Floats, hours: int) -> Floats:
        """The mean of the last `hours`. The first value stands in for any before it."""
        count = hours * self.per_hour
        changes = values - values[0]
        np.subtract(values[count:], values[:-count], out=changes[count:])
        means: Floats = changes.cumsum(axis=0) / count + values[0]
        return means

    @cached_property
    def level(self) -> Floats:
        """The mean load of the last week, in kW."""
        return self.mean(self.filled, 168)

    @cached_property
    def profiles(self) -> Floats:
        """(slots, 4): the load at this time of day on recent working days, recent days off, lately, and all month."""
        days, weights = self.calendar_features.profile_days
        grid = self.filled.take(self.grid, mode="clip")
        profiles: Floats = (weights @ grid[days]).transpose(0, 2, 1).reshape(-1, 4).take(self.place, axis=0)
        return profiles

    @cached_property
    def grid(self) -> Indices:
        """(days, slots of a 24-hour day): the index at which the clock shows each time."""
        grid: Indices = self.calendar_features.grid - self.span.start
        return grid

    @property
    def place(self) -> Indices:
        """Where each slot lies in `grid`, flattened."""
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


class Lags:
    """Pairs of an origin and a target. Nothing here reads load at or after the pair's origin."""

    def __init__(self, summary: LoadSummary, origins: Indices, targets: Indices) -> None:
        self.summary = summary
        self.targets = targets
        self.last = origins - 1
        self.days_back = summary.days_back(targets, self.last)
        self.latest = summary.earlier(targets, self.days_back)  # when the target's time of day was last seen
        self.profile: Floats = summary.profiles[self.latest, summary.off[targets]]  # of like days, in kW
