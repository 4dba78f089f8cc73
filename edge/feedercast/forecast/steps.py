"""Load that was switched onto a feeder, or off it, with no notice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained.hours import known_mean

_USUAL_JUMPS = 12  # a step is this many times the mean jump from one hour to the next but one
_OTHER_JUMP_SHARE = 0.5  # it is alone if no other jump is this share of it
_SEEN_HOURS = 6  # before that, it may be a spike
_LASTED_HOURS = 24  # before that, it may well be switched back, which the network allows for
_DAYS_BEFORE = 3  # that show what jumps are usual
_RECENT_DAYS = 3  # for which a step is worth a warning,
_LOAD_SHARE = 0.1  # if it is this share of the load


class Step(NamedTuple):
    """A jump of `kw` within the two hours before index `end` of the whole days before the origin."""

    end: int
    kw: float


class Steps:
    """The steps in a frame's load before index `now`."""

    def __init__(self, frame: Frame, now: int) -> None:
        hour, day = frame.per_hour, frame.per_day
        self._frame, self._first = frame, now % day
        self._kw = kw = frame.kw[self._first : now]
        # A step may come within a slot, so jumps are taken across two hours. Those that come every day do not count.
        jumps = np.concatenate((np.full(2 * hour, np.nan), kw[2 * hour :] - kw[: -2 * hour])).reshape(-1, day)
        is_known = ~np.isnan(jumps)
        by_size = np.sort(jumps, axis=0)  # NaN goes last
        usual = np.take_along_axis(by_size, is_known.sum(axis=0, keepdims=True) // 2, axis=0)
        self._jumps = (jumps - usual).ravel()
        self._sizes = np.nan_to_num(np.abs(self._jumps))
        self._least_kw = np.inf
        if np.count_nonzero(is_known) >= _DAYS_BEFORE * day:
            self._least_kw = _USUAL_JUMPS * float(known_mean(np.abs(self._jumps)))

    def recent_kw(self) -> float:
        """The size of the largest step of the last days that still stands, or 0. One that is weekly does not count."""
        day = self._frame.per_day
        step = self._largest(len(self._kw) - _RECENT_DAYS * day, _SEEN_HOURS)
        if not step or abs(step.kw) < _LOAD_SHARE * abs(known_mean(self._kw)):
            return 0
        week_before = step.end - 7 * day
        if self._first + week_before < self._frame.first + 2 * self._frame.per_hour:
            return 0  # it is too soon to tell
        return 0 if self._jumps[week_before] / step.kw > _OTHER_JUMP_SHARE else step.kw

    def at_present_level(self) -> Frame:
        """The frame with the load before a lasting step moved by that step, as if it had been declared as a transfer.

        Only a step that is alone of its size counts: a load that often switches has no present level.
        """
        frame, hour = self._frame, self._frame.per_hour
        if not (step := self._largest(0, _LASTED_HOURS)):
            return frame
        others = np.delete(self._sizes, np.s_[step.end - 3 * hour : step.end + 3 * hour])
        if others.max() >= _OTHER_JUMP_SHARE * abs(step.kw):
            return frame
        moved_kw, start = frame.kw.copy(), self._first + step.end
        moved_kw[:start] += step.kw
        moved_kw[start - 2 * hour + 1 : start] = np.nan  # on either side of it, or across it
        return replace(frame, kw=moved_kw)

    def _largest(self, since: int, lasted_hours: int) -> Step | None:
        """The largest jump from index `since` on, if it is a step that has lasted that long, and has not gone back."""
        kw, hour, day = self._kw, self._frame.per_hour, self._frame.per_day
        end = since + int(self._sizes[since:].argmax())
        if self._sizes[end] <= self._least_kw or not _DAYS_BEFORE * day <= end <= len(kw) - lasted_hours * hour:
            return None
        if len(kw) - end >= day:
            moved_kw = known_mean(kw[-day:]) - known_mean(kw[end - 2 * hour - day : end - 2 * hour])
        else:
            moved_kw = known_mean(kw[end:] - kw[end - day : -day])
        jump_kw = float(self._jumps[end])
        return Step(end, jump_kw) if abs(moved_kw - jump_kw) < abs(jump_kw) / 2 else None
