"""The days that a slot is compared with: the three weeks before it, on the local clock.

Every figure is a rank among those days, and never a mean, so that earlier faults do not move it.
"""

from datetime import date, timedelta
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from feedercast.series import DAY, HOUR, Calendar, Floats, Mask, Quality, Series
from feedercast.validation.finding import Finding, Kind

Places = NDArray[np.intp]

REFERENCE_DAYS = 21
ENOUGH_DAYS = 4  # with fewer, only a gross fault can be told
FIRST_DAYS = 15  # a history's first days are compared with each other, for lack of earlier ones
NO_LOAD = 0.005  # of the meter's typical daily high: what a dead feeder's meter may read
_REGULAR = 0.85  # the share of like days that are idle too at an idle slot's time, on a meter with fixed hours
_STANDBY = 1.25  # the most that a standby load rises above its median
_WHOLE = 0.6  # of a day's slots must be known, for it to be compared with


class Reference:
    """A meter's known slots, with the gaps closed up. A place is an index among those slots."""

    def __init__(self, series: Series, calendar: Calendar) -> None:
        known = np.flatnonzero(~np.isnan(series.kw))
        self.calendar, self.step, self.per_hour = calendar, series.step, HOUR // series.step
        self.times = series.start + known.astype(np.int64) * series.step
        self.measured_kw = series.kw[known]
        self.kw = self.measured_kw - series.transfer_kw[known]  # a declared transfer is no surprise
        self.event: Mask = series.event[known]
        self.response: Mask = self.event & ~series.excluded[known]  # in an event that load is moved out of, or into
        self.is_measured: Mask = series.quality[known] == Quality.MEASURED
        wall = calendar.wall(self.times)
        self._first_day = int(wall[0] // DAY)
        cells = ((wall - self._first_day * DAY) // series.step).astype(np.intp)
        self.day, self._time_of_day = np.divmod(cells, DAY // series.step)
        # Days by time of day. The last row stays empty, and stands for a day that is lacking.
        self._grid = np.full((self.day[-1] + 2, DAY // series.step), -1, np.intp)
        self._grid.flat[cells] = np.where(self.event, -1, np.arange(len(known)))
        self._grid_kw = np.append(self.kw, np.nan)[self._grid]

        whole = np.flatnonzero((self._grid >= 0).mean(axis=1) >= _WHOLE)
        days = np.arange(len(self._grid))[:, None]
        ranks = np.maximum(np.searchsorted(whole, days), FIRST_DAYS) + np.arange(-REFERENCE_DAYS, 0)
        others = np.append(whole, -1)[np.where((ranks < 0) | (ranks > len(whole)), -1, ranks)]
        self._days = np.where(others == days, -1, others)  # (days, REFERENCE_DAYS)
        self.is_enough: Mask = ((self._days >= 0).sum(axis=1) >= ENOUGH_DAYS)[self.day]

    def __len__(self) -> int:
        return len(self.kw)

    @cached_property
    def _held_kw(self) -> Floats:
        size = np.abs(self._grid_kw)
        held: Floats = np.fmax.reduce(np.minimum(size[:, self.per_hour :], size[:, : -self.per_hour]), axis=1)
        return held

    @cached_property
    def high_kw(self) -> Floats:
        """By place: the magnitude that the load holds for over an hour on its highest days. NaN with no such days.

        A load that is only a short run above standby on most days, as a pump's is, counts by that run.
        """
        size = np.abs(self._grid_kw)
        runs = np.where(self._held_kw <= _STANDBY * ranked(size, 0.5), np.fmax.reduce(size, axis=1), self._held_kw)
        high = np.maximum(ranked(self._held_kw[self._days], 0.9), ranked(runs[self._days], 0.4))
        return high[self.day]

    @cached_property
    def typical_kw(self) -> Floats:
        """By place: the magnitude that the load holds for over an hour on a middling day."""
        return ranked(self._held_kw[self._days], 0.5)[self.day]

    @cached_property
    def jump_kw(self) -> Floats:
        """By place: a day's largest change from one slot to the next, which three days in four stay within."""
        return ranked(np.fmax.reduce(np.abs(np.diff(self._grid_kw)), axis=1)[self._days], 0.75)[self.day]

    @cached_property
    def lowest_kw(self) -> Floats:
        """By place: the lowest load on the days that go lowest."""
        return -ranked(-np.fmin.reduce(self._grid_kw, axis=1)[self._days], 0.9)[self.day]

    @cached_property
    def no_load(self) -> Mask:
        """By place: whether the meter read zero, or noise about it."""
        return np.maximum(np.abs(self.kw), np.abs(self.measured_kw)) <= NO_LOAD * self.typical_kw

    @cached_property
    def is_ever_loaded(self) -> Mask:
        """By place: whether any day at all has a load at this time of day, as a solar farm's nights have not."""
        loaded: Mask = (np.abs(self._grid_kw) > 0).any(axis=0)[self._time_of_day]
        return loaded

    def idles_at_random(self, place: int) -> bool:
        """Whether the load has stopped on many days before this place and at no fixed hours, as a wind farm's does."""
        days = self._days[self.day[place]]
        days = days[days >= 0]
        idle = np.abs(self._grid_kw[days]) <= 2 * NO_LOAD * self.high_kw[place]
        hours = idle.sum(axis=1) / self.per_hour
        if np.count_nonzero((hours > 1) & (hours < 24)) < max(3, len(days) / 3):
            return False
        kinds = [kind for kind in (idle[self._working[days]], idle[~self._working[days]]) if len(kind)]
        return bool(sum((kind.sum(axis=0) ** 2).sum() / len(kind) for kind in kinds) < _REGULAR * idle.sum())

    def band(self, places: Places, since: Places | int) -> tuple[Floats, Floats]:
        """The low and high load in kW within an hour of each place's time of day, on the days before `since`.

        The two most extreme days in 21 are passed over.
        """
        near = (self._time_of_day[places] + np.array([[-self.per_hour], [0], [self.per_hour]])) % self._grid.shape[1]
        kw = self._grid_kw[self._days[self.day[since]], near[..., None]]
        return -ranked(-np.fmin.reduce(kw), 0.9), ranked(np.fmax.reduce(kw), 0.9)

    def like_days(
        self, places: Places, first: Places | int, end: Places | int, hours_on: int = 0
    ) -> tuple[Floats, Mask]:
        """(places, REFERENCE_DAYS): kW at each place's time of day, and which of those days are the same weekday.

        The days are those before `first` that are, like the place's own, working days or not. The others are NaN,
        and so is the run from `first` to `end` that is being judged. `hours_on` moves the time of day.
        """
        days, own = self._days[self.day[first]], self.day[places, None]
        cells = self._grid[days, (self._time_of_day[places, None] + hours_on * self.per_hour) % self._grid.shape[1]]
        outside = (cells < np.reshape(first, (-1, 1))) | (cells >= np.reshape(end, (-1, 1)))
        kw = np.where(outside & (cells >= 0) & (self._working[days] == self._working[own]), self.kw[cells], np.nan)
        return kw, (own - days) % 7 == 0

    def usual_kw(self, first: int, end: int, places: Places | None = None) -> Floats:
        """For a run's places, or some of them, the median kW at that time on like days, or failing those on any."""
        places = np.arange(first, end) if places is None else places
        usual = ranked(self.like_days(places, first, end)[0], 0.5)
        if np.isnan(usual).any():
            any_day = self._grid_kw[self._days[self.day[first]], self._time_of_day[places, None]]
            usual = np.where(np.isnan(usual), ranked(any_day, 0.5), usual)
        return usual

    @cached_property
    def _working(self) -> Mask:
        return _working_days(self.calendar, self._first_day, len(self._grid))

    def after(self, place: int, hours: float) -> int:
        """The first place that is `hours` or more after this one, or the number of places if there is none."""
        return int(np.searchsorted(self.times, self.times[place] + hours * HOUR))

    def finding(self, kind: Kind, first: int, end: int) -> Finding:
        """The finding for the places from `first` up to `end`."""
        size = np.abs(self.kw[first:end])
        # The first slot may hold only a part of the fault.
        shown = first + int(size.argmax() if kind == "spike" else min(1, end - first - 1))
        usual_kw = float(self.usual_kw(first, end, np.array([shown]))[0] + self.measured_kw[shown] - self.kw[shown])
        start, stop = int(self.times[first]), int(self.times[end - 1]) + self.step
        return Finding(kind, start, stop, float(self.measured_kw[shown]), usual_kw)


@lru_cache(maxsize=4)
def _working_days(calendar: Calendar, first_day: int, count: int) -> Mask:
    return np.array([calendar.is_working(date(1970, 1, 1) + timedelta(first_day + day)) for day in range(count)])


def ranked(rows: Floats, share: float) -> Floats:
    """From each row, the value with `share` of the others below it, rounded up. NaN is not counted."""
    counts = (~np.isnan(rows)).sum(axis=1)
    values: Floats = np.sort(rows)[np.arange(len(rows)), np.ceil(share * (counts - 1) - 1e-9).astype(np.intp)]
    return values


def runs_of(mask: Mask) -> Places:
    """(runs, 2): the first index of each unbroken run of True, and the index after its last."""
    padded = np.concatenate(([False], mask, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
