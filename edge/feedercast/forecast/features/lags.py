"""What the past load and the calendar say about a target, as seen from an origin."""

import numpy as np

from feedercast.forecast.features.calendar import LAST_MONTH, LAST_WEEK
from feedercast.forecast.features.frame import Indices
from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.series.slots import Floats

_DAYS = np.arange(6)
_WEEKS = np.array([7, 14, 21, 28])
_RANGE_OF_DAYS = np.array([[1, 0, 0, 0, 0, 0], [0, 0, 0.5, 0.5, 0, 0], [0, 0, 0, 0, 0, 1]]).T  # least, median, most
_MEAN_OF_WEEKS = np.full((4, 1), 1 / 4)


class Lags:
    """Pairs of an origin and a target. Nothing here reads load at or after the pair's origin."""

    def __init__(self, summary: LoadSummary, origins: Indices, targets: Indices) -> None:
        self.summary = summary
        self.targets = targets
        self.last = origins - 1
        self._days_back = summary.days_back(targets, self.last)
        self.latest = summary.earlier(targets, self._days_back)  # when the target's time of day was last seen
        self.profile: Floats = summary.profiles[self.latest, summary.off[targets]]  # of like days, in kW
        self.scale: Floats = summary.scale[self.last]
        self.size: Floats = summary.size[self.last]

    def load(self) -> Floats:
        """(pairs, features): the load before the origin and at the target's time of day, in units of `scale`."""
        rows: Floats = np.concatenate((*self._at_origin(), *self._at_target()), axis=1) / self.scale[:, None]
        return np.concatenate((rows, self._products()), axis=1)

    def _at_origin(self) -> tuple[Floats, ...]:
        summary, hour, day = self.summary, self.summary.per_hour, self.summary.per_day
        load, last, profile = summary.filled, self.last[:, None], self.profile[:, None]
        recent = last - np.array([0, 1, 2, 3, 4 * hour, 6 * hour, 12 * hour, day - 1, day])
        latest_load, surprises, level = load[recent[:, :4]], summary.surprise[recent], summary.level[last]
        return (
            profile - level,
            latest_load[:, :1] - profile,
            latest_load[:, :2] - level,
            latest_load[:, :3] - latest_load[:, 1:],
            surprises,
            load[last - 7 * day] - summary.profiles[summary.yesterday[last], summary.off[last - 7 * day]],
            surprises[:, :2] - surprises[:, 1:3],
            summary.trends[:, self.last].T,
        )

    def _at_target(self) -> tuple[Floats, ...]:
        summary, load, profile = self.summary, self.summary.filled, self.profile[:, None]
        last, targets = self.last[:, None], self.targets[:, None]
        days, weeks = summary.earlier(targets, self._days_back[:, None] + _DAYS), summary.earlier(targets, _WEEKS)
        by_day, by_week, either_side = load[days], load[weeks], np.array([-summary.per_hour, summary.per_hour])
        beside = np.minimum(self.latest[:, None] + either_side, last)
        climb = (by_week - load[weeks - (targets - last)]) @ _MEAN_OF_WEEKS  # from the origin's time, on this weekday
        return (
            by_day - profile,
            by_week - profile,
            np.sort(by_day) @ _RANGE_OF_DAYS - profile,
            np.sort(by_day - load[days - 1]) @ _RANGE_OF_DAYS[:, 1:2],
            (by_week - load[weeks - 1]) @ _MEAN_OF_WEEKS,
            load[last] - summary.surprise[last] + climb - profile,
            load[beside] - by_day[:, :1],
            load[weeks[:, :1] + either_side] - by_week[:, :1],
            summary.profiles[beside, summary.off[targets]] - profile,
            summary.profiles[self.latest, [[LAST_WEEK], [LAST_MONTH]]].T - profile,
        )

    def _products(self) -> Floats:
        """A surprise grows with the profile, fades with the sun, and means less on another kind of day."""
        summary, last = self.summary, self.last
        height = (self.profile - summary.level[last]) / self.scale
        over_profile = (summary.filled[last] - self.profile) / self.scale
        surprise = (summary.surprise[last] / self.scale).clip(-4, 4)
        off, sun, rise = summary.off[self.targets], summary.sun[self.targets], surprise - over_profile
        by_surprise = (rise, height, off, off != summary.off[self.last], sun, 3 * (sun - summary.sun[self.last]))
        products: Floats = np.array((*(surprise * each for each in by_surprise), height * off, rise * off)).T
        return products

    def calendar(self) -> Floats:
        """(pairs, features): what kind of day the target is in, and the days that its lags come from."""
        summary = self.summary
        lagged = summary.day[np.column_stack((self.latest, summary.earlier(self.targets, 7), self.last))]
        kinds = summary.calendar_features.flags[summary.day[self.targets]]
        return np.concatenate((kinds, summary.holiday[lagged], summary.day_off[lagged]), axis=1)
