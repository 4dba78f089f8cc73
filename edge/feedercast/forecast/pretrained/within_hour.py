"""From a forecast of hours to one of half or quarter hours, by how the load has moved within the window's hours."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained.hours import known_mean
from feedercast.forecast.result import BAND_TO_ERROR, HORIZON_HOURS, MEDIAN, P10, P90
from feedercast.series.calendar import HOUR
from feedercast.series.slots import WINDOW_HOURS, Floats

_RECENT_DAYS = 10  # over which the size of the movements is taken
# The next slot's error is this many times `error_kw` in pure noise, and that much more in a load that wanders.
_NOISE_ERROR, _WANDER_ERROR = 1.15, 0.6
_TINY_KW = 1e-12


@dataclass(frozen=True, eq=False)
class WithinHour:
    """Hours and days are counted from the origin's time of day. Errors are mean absolute ones."""

    past_kw: Floats  # the last two hours' means; NaN where unknown
    last_slot_kw: float
    usual_kw: Floats  # (24, slots of an hour): how far each slot lies from a smooth curve through the hours' means
    error_kw: Floats  # (24,): what that leaves unexplained
    lasting: float  # the share of the last slot's surprise that is left one slot later
    first_errors: Floats  # (slots of an hour,): each slot's error in the first hour, over that of the hour's mean

    @classmethod
    def of(cls, frame: Frame, now: int, hourly_kw: Floats) -> Self:
        """From the slots before index `now`, whose means are the window's `hourly_kw`."""
        per_hour, step = frame.per_hour, frame.calendar.step
        wall = frame.wall[now] + np.arange(-WINDOW_HOURS * HOUR, 0, step)
        slots = ((frame.calendar.from_wall(wall) - frame.start) // step).astype(np.intp)
        kw = np.where((slots >= 0) & (slots < now), frame.kw.take(slots, mode="clip"), np.nan)

        # The usual shape is believed as far as it stands out from the noise in its mean.
        off_curve = (kw.reshape(-1, per_hour) - _curve(hourly_kw, per_hour)).reshape(-1, 24, per_hour)
        usual_kw, days = np.nan_to_num(known_mean(off_curve, axis=0)), (~np.isnan(off_curve)).sum(axis=0)
        noise = np.nan_to_num(known_mean((off_curve - usual_kw) ** 2, axis=0)) / np.maximum(days - 1, 0.5)
        signal = np.maximum((usual_kw**2 - noise).mean(), usual_kw**2 - 4 * noise).clip(0)
        usual_kw *= (days > 1) * signal / (signal + noise + _TINY_KW)
        error_kw = np.nan_to_num(known_mean(known_mean(np.abs(off_curve - usual_kw)[-_RECENT_DAYS:]), axis=0))

        recent = kw.reshape(-1, frame.per_day)[-_RECENT_DAYS:]
        surprise = (recent - known_mean(recent, axis=0)).ravel()
        changes = np.array([known_mean(np.abs(surprise[lag:] - surprise[:-lag])) for lag in range(1, per_hour + 1)])
        hourly_change = known_mean(np.abs(np.diff(known_mean(surprise.reshape(-1, per_hour)))))
        # In a first-order autoregression, the squared change over two slots is 1 + lasting times that over one.
        lasting = np.nan_to_num((changes[1] / (changes[0] + _TINY_KW)) ** 2 - 1).clip(0, 0.9)
        first_errors = np.nan_to_num(changes / (hourly_change + _TINY_KW), nan=1).clip(0.4, 3)
        return cls(hourly_kw[-2:], float(kw[-1]), usual_kw, error_kw, float(lasting), first_errors)

    def quantiles(self, hourly_kw: Floats) -> Floats:
        """(slots, QUANTILES), from (hours, QUANTILES) for whole days."""
        days, per_hour, medians = len(hourly_kw) // 24, len(self.first_errors), hourly_kw[:, MEDIAN]
        means_kw, horizon = np.concatenate((self.past_kw, medians)), len(self.past_kw) + HORIZON_HOURS
        curve = _curve(means_kw, per_hour)
        # Hour 48 ignores hour 49, so that an outlook's first 48 hours equal the rolling forecast.
        curve[:horizon] = _curve(means_kw[:horizon], per_hour)
        median = (curve[2:] + np.tile(self.usual_kw, (days, 1))).ravel()
        surprise = np.nan_to_num(self.last_slot_kw - curve[1, -1] - self.usual_kw[-1, -1])
        median += surprise * self.lasting ** np.arange(1, len(median) + 1)

        hourly_error = (hourly_kw[:, P90] - hourly_kw[:, P10]) / BAND_TO_ERROR + _TINY_KW
        widening = np.hypot(1, np.tile(self.error_kw, days) / hourly_error).repeat(per_hour)
        if not np.isnan(self.last_slot_kw):
            # Weather may explain an hour's mean, but none of the movement within it.
            least_kw = (
                (_NOISE_ERROR + _WANDER_ERROR * self.lasting)
                * self.error_kw[0]
                * self.first_errors
                / self.first_errors[0]
            )
            widening[:per_hour] = np.maximum(self.first_errors, np.minimum(least_kw / hourly_error[0], widening[0]))
        slot_kw: Floats = median[:, None] + widening[:, None] * (hourly_kw - medians[:, None]).repeat(per_hour, axis=0)
        return slot_kw


def _curve(hourly_kw: Floats, per_hour: int) -> Floats:
    """(hours, per_hour): the parabola that has each hour's mean and its neighbours'. An unknown one is level."""
    padded = np.concatenate(([np.nan], hourly_kw, [np.nan]))
    rises = np.nan_to_num(np.column_stack((padded[:-2], padded[2:])) - hourly_kw[:, None])
    curve: Floats = hourly_kw[:, None] + rises @ _neighbour_weights(per_hour)
    return curve


@cache
def _neighbour_weights(per_hour: int) -> Floats:
    """(2, per_hour): what each slot takes from the hour before, and from the hour after."""
    from_middle = (np.arange(per_hour) + 0.5) / per_hour - 0.5
    bend = from_middle**2 - np.mean(from_middle**2)
    weights: Floats = np.array([bend - from_middle, bend + from_middle]) / 2
    return weights
