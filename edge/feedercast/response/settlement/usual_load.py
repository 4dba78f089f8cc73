"""What a meter had read before an event: its range, and its load on like days."""

from datetime import timedelta

import numpy as np

from feedercast.response.baselines.gaming import COMPARED_DAYS
from feedercast.response.baselines.inputs import BaselineInputs
from feedercast.series.calendar import DAY, Instants
from feedercast.series.slots import Floats, Mask

_IDLE = 0.01  # of the meter's typical high: no more than the noise of a dead one
_IDLE_IN_PASSING = 0.0002  # the same for a load that runs both ways, and so comes near zero in any case
_LOADED = 0.05  # of the same: a load that is clearly there
_MOSTLY = 0.8  # of like days
_OFTEN = 0.05  # of all slots
_BEYOND = 2.0  # times the furthest earlier load, or a half of the least
_OTHER_SIDE = 0.25  # of the furthest earlier load: the room on a side of zero where the meter has hardly been
_SAME = 1e-7  # relative; leaves room for the rounding in a slot's mean


class UsualLoad:
    """The past of one meter, or of one part of a sum, whose load is `kw` in each slot of the inputs' series.

    `expected_kw` stands for the usual load of a meter that has no past.
    """

    def __init__(self, inputs: BaselineInputs, kw: Floats, expected_kw: float) -> None:
        self._inputs, self.kw = inputs, kw
        is_sound = (inputs.series.times < inputs.start) & ~np.isnan(inputs.sound) & ~np.isnan(kw)
        self._ordinary = np.where(is_sound & ~inputs.series.event, kw, np.nan)
        self._known = self._ordinary[~np.isnan(self._ordinary)]
        self._median_kw = float(np.median(self._known)) if len(self._known) else expected_kw
        self._typical_kw = float(np.quantile(np.abs(self._known), 0.95)) if len(self._known) else abs(expected_kw)
        least_kw = _LOADED * self._typical_kw
        runs_both_ways = (self._known > least_kw).any() and (self._known < -least_kw).any()
        self._idle_kw = (_IDLE_IN_PASSING if runs_both_ways else _IDLE) * self._typical_kw
        # Earlier events count towards the range, so that a battery's second is within it.
        self._sound_times, self._sound_kw = inputs.series.times[is_sound], kw[is_sound]

    @property
    def only_consumes(self) -> bool:
        """Whether it has ordinary load and no generation, so that the ratio of two of its loads means something."""
        return bool(len(self._known) and self._known.min() >= -_IDLE * self._typical_kw)

    @property
    def is_often_idle(self) -> bool:
        """Whether having no load is a part of its ordinary days."""
        return bool(len(self._known) and self.is_idle(self._known).mean() >= _OFTEN)

    @property
    def repeat_share(self) -> float:
        """The share of its ordinary slots with load that only repeat the one before; 1 with under a day of them."""
        loaded_kw = self._known[~self.is_idle(self._known)]
        return float(repeats(loaded_kw).mean()) if len(loaded_kw) * self._inputs.series.step >= DAY else 1.0

    def is_idle(self, kw: Floats) -> Mask:
        """Which of these loads are as good as none."""
        return np.abs(kw) <= self._idle_kw

    def is_out_of_range(self, kw: Floats, until: float = np.inf) -> Mask:
        """Which of these loads are far outside all that it had read before the event, or before `until`."""
        read_kw = self._sound_kw[self._sound_times < until]
        if len(read_kw) * self._inputs.series.step < DAY:
            return np.zeros(len(kw), np.bool_)
        low, high = read_kw.min(), read_kw.max()
        room = _OTHER_SIDE * max(-low, high)
        least = low / _BEYOND if low > _LOADED * self._typical_kw else min(_BEYOND * low, -room)
        most = high / _BEYOND if high < -_LOADED * self._typical_kw else max(_BEYOND * high, room)
        return np.asarray((kw < least) | (kw > most))

    def is_far_above_typical(self, kw: Floats) -> Mask:
        """Which of these loads are far larger than its ordinary highs, whatever it has read now and then."""
        return np.asarray((np.abs(kw) > _BEYOND * self._typical_kw) & (self._typical_kw > 0))

    def kw_at(self, slots: Instants) -> Floats:
        """For each slot, the median load at its local time on like days."""
        return np.asarray(np.nanmedian(self._on_like_days(slots), axis=0))

    def is_loaded_at(self, slots: Instants) -> Mask:
        """For each slot, whether most like days had load at its local time."""
        like_kw = self._on_like_days(slots)
        loaded_days = (np.abs(like_kw) > _LOADED * self._typical_kw).sum(axis=0)
        return np.asarray(loaded_days >= _MOSTLY * (~np.isnan(like_kw)).sum(axis=0))

    def level(self, slots: Instants) -> float:
        """The median ratio of the load in these slots to the usual one, or NaN if they are idle or unknown."""
        usual_kw, kw = self.kw_at(slots), self.kw[self._inputs.index(slots)]
        is_compared = (usual_kw > _LOADED * self._typical_kw) & ~np.isnan(kw)
        return float(np.median(kw[is_compared] / usual_kw[is_compared])) if is_compared.any() else np.nan

    def _on_like_days(self, slots: Instants) -> Floats:
        """kW by day and slot, over the four weeks before the event. Days of the other kind than the slot's are NaN."""
        inputs, calendar = self._inputs, self._inputs.calendar
        today = calendar.day_of(inputs.start)
        days_later = calendar.wall(slots) // DAY - int(calendar.wall(np.array([inputs.start]))[0]) // DAY
        days_back = np.arange(1, COMPARED_DAYS + 1, dtype=np.int64)
        rows = inputs.index(calendar.days_earlier(slots, days_back[:, None] + days_later))
        is_working = {
            days: calendar.is_working(today + timedelta(days))
            for days in {*days_later.tolist(), *(-days_back).tolist()}
        }
        like_day_works = np.array([is_working[-back] for back in days_back.tolist()])
        slot_works = np.array([is_working[days] for days in days_later.tolist()], np.bool_)
        is_alike = (like_day_works[:, None] == slot_works) & (rows >= 0)
        like_kw = np.where(is_alike, self._ordinary[rows.clip(0)], np.nan)
        like_kw[0, np.isnan(like_kw).all(axis=0)] = self._median_kw  # for a slot that has no like day
        return like_kw


def repeats(kw: Floats) -> Mask:
    """For each load, whether it equals the one before."""
    return np.asarray(np.abs(np.diff(kw, prepend=np.nan)) <= _SAME * np.abs(kw))
