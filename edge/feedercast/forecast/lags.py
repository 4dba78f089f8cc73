"""What the past load and the calendar say about a target, as seen from an origin."""

import numpy as np

from feedercast.forecast.frame import Indices
from feedercast.forecast.signals import Signals
from feedercast.series.slots import Floats

LATEST_CHANGES = [4, 7, 17, 19]  # among the load features: the last change, surprise and its change; yesterday
_DAYS = np.arange(6)
_WEEKS = np.array([7, 14, 21, 28])


class Lags:
    """Pairs of an origin and a target. Nothing here reads load at or after the pair's origin."""

    def __init__(self, signals: Signals, origins: Indices, targets: Indices) -> None:
        self.signals = signals
        self.targets = targets
        self.last = origins - 1
        self._days_back = signals.days_back(targets, self.last)
        self.latest = signals.earlier(targets, self._days_back)  # when the target's time of day was last seen
        self.profile: Floats = signals.profiles[self.latest, signals.off[targets]]  # of like days, in kW
        self.scale: Floats = signals.scale[self.last]

    def load(self) -> Floats:
        """(pairs, features): the load before the origin and at the target's time of day, in units of `scale`."""
        signals, hour, day = self.signals, self.signals.per_hour, self.signals.per_day
        last, latest, targets = self.last[:, None], self.latest[:, None], self.targets[:, None]
        load, profile, level = signals.filled, self.profile[:, None], signals.level[last]
        days = load[signals.earlier(targets, self._days_back[:, None] + _DAYS)]
        weeks = signals.earlier(targets, _WEEKS)
        either_side = np.array([-hour, hour])
        beside = np.minimum(latest + either_side, last)
        recent = last - np.array([0, 1, 2, 3, 4 * hour, 6 * hour, 12 * hour, day - 1, day])
        latest_load, surprises = load[recent[:, :4]], signals.surprise[recent]
        columns = (
            profile - level,
            latest_load[:, :1] - profile,
            latest_load[:, :2] - level,
            latest_load[:, :3] - latest_load[:, 1:],
            surprises,
            load[last - 7 * day] - signals.profiles[signals.yesterday[last], signals.off[last - 7 * day]],
            surprises[:, :2] - surprises[:, 1:3],
            days - profile,
            load[weeks] - profile,
            load[beside] - days[:, :1],
            load[weeks[:, :1] + either_side] - load[weeks[:, :1]],
            signals.profiles[beside, signals.off[targets]] - profile,
            signals.profiles[self.latest, 2:] - profile,
            signals.trends[:, self.last].T,
        )
        rows: Floats = np.concatenate(columns, axis=1) / self.scale[:, None]
        return rows

    def calendar(self) -> Floats:
        """(pairs, features): what kind of day the target is in, and the days that its lags come from."""
        signals = self.signals
        lagged = signals.day[np.column_stack((self.latest, signals.earlier(self.targets, 7), self.last))]
        flags = signals.almanac.flags
        return np.concatenate((flags[signals.day[self.targets]], flags[lagged, 0], flags[lagged, 1]), axis=1)
