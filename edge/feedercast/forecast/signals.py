"""Running summaries of a frame, one value a slot, from which the network and the linear expert both draw.

A summary at a slot reads that slot and earlier ones, and never more than the 744-hour window.
"""

from functools import cached_property

import numpy as np

from feedercast.forecast.frame import Frame, Indices
from feedercast.forecast.sun import sun_height
from feedercast.series.slots import Floats

PROFILE_DAYS = 28
_AGES = np.arange(PROFILE_DAYS, dtype=np.int64)
_FAST = 0.7 ** _AGES[:7] / np.sum(0.7 ** _AGES[:7])
_LIKE_DAYS = 0.85**_AGES
_UNLIKE = 0.01  # the weight of a day of the other kind, which is all there may be


class Signals:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.load = frame.filled
        self.slots = np.arange(len(frame), dtype=np.int64)

    def mean(self, values: Floats, hours: int) -> Floats:
        """The mean of the last `hours`, along the first axis. The first value stands in for any before it."""
        count = hours * self.frame.per_hour
        sums = np.cumsum(values - values[0], axis=0)
        sums[count:] -= sums[:-count].copy()
        means: Floats = values[0] + sums / count
        return means

    def known_mean(self, values: Floats, hours: int) -> Floats:
        """The mean of those of the last `hours` that are known; NaN where the slot itself is not."""
        known = ~np.isnan(values)
        if known.all():
            return self.mean(values, hours)
        share = np.where(known, self.mean(known.astype(np.float64), hours), np.nan)
        return self.mean(np.where(known, values, 0), hours) / share

    @cached_property
    def level(self) -> Floats:
        return self.mean(self.load, 168)

    @cached_property
    def scale(self) -> Floats:
        """The load's standard deviation over two weeks: the unit in which everything is learnt."""
        moved = self.load - self.load[0]
        variance = self.mean(moved**2, 336) - self.mean(moved, 336) ** 2
        return np.sqrt(np.maximum(variance, (0.005 * self.level) ** 2 + 1e-12))

    @cached_property
    def _same_time(self) -> Indices:
        """(slots, days): each slot, and the same time on the days before it."""
        return np.maximum(self.frame.earlier(self.slots[:, None], _AGES), 0)

    def fast_profile(self, values: Floats) -> Floats:
        """A mean over this time of day that mostly heeds the last three days."""
        return sum((weight * values[self._same_time[:, age]] for age, weight in enumerate(_FAST)), np.zeros(1))

    @cached_property
    def fast(self) -> Floats:
        return np.asarray(self._days[:, : len(_FAST)] @ _FAST)

    @cached_property
    def slow(self) -> Floats:
        """The mean at this time of day over four weeks."""
        return np.asarray(self._days @ np.full(PROFILE_DAYS, 1 / PROFILE_DAYS))

    @cached_property
    def like(self) -> Floats:
        """(2, slots): the recent mean at this time of day on working days, and on days off."""
        frame = self.frame
        off = frame.day_off.take(np.arange(len(frame.dates))[:, None] - _AGES, mode="clip")
        weights = (np.stack((1 - off, off)) + _UNLIKE) * _LIKE_DAYS
        weights /= weights.sum(axis=2, keepdims=True)
        means: Floats = np.einsum("ksd,sd->ks", weights[:, frame.day], self._days)
        return means

    @cached_property
    def _days(self) -> Floats:
        return self.load[self._same_time]

    @cached_property
    def off(self) -> Indices:
        """1 on a day off."""
        return self.frame.day_off.astype(np.int64)[self.frame.day]

    @cached_property
    def yesterday(self) -> Indices:
        return self._same_time[:, 1]

    @cached_property
    def surprise(self) -> Floats:
        """How far the load was from the profile of like days, as that stood the day before."""
        return self.load - self.like[self.off, self.yesterday]

    @cached_property
    def sun(self) -> Floats:
        """The sine of the sun's height in the middle of each slot; 0 at night, or where the place is not known."""
        calendar = self.frame.calendar
        if calendar.latitude is None or calendar.longitude is None:
            return np.zeros(len(self.frame))
        return np.maximum(sun_height(self.frame.times + calendar.step // 2, calendar.latitude, calendar.longitude), 0)

    @cached_property
    def special(self) -> Floats:
        """(slots, 5): a holiday; tomorrow and yesterday are days off; a day between two; the turn of the year."""
        frame = self.frame
        off = frame.day_off
        before, after = np.concatenate((off[:1], off[:-1])), np.concatenate((off[1:], off[-1:]))
        turn = [not (1, 2) < (day.month, day.day) < (12, 24) for day in frame.dates]
        return np.column_stack((frame.holiday, after, before, before * after * (1 - off), turn))[frame.day]

    def days_back(self, origins: Indices, targets: Indices) -> Indices:
        """How many days before each target its time of day was last seen: 1, or 2 beyond the first 24 hours."""
        return (targets - origins) // self.frame.per_day + 1

    def seen(self, origins: Indices, targets: Indices, days: int | Indices) -> Indices:
        """The target's time of day, `days` before; or where that is still to come, the last slot before the origin."""
        return np.minimum(self.frame.earlier(targets, days), origins - 1)
