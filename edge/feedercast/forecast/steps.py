"""Load that was switched onto a feeder, or off it, with no notice."""

from dataclasses import replace

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained.hours import known_mean

_USUAL_JUMPS = 12  # a step is this many times the mean jump from one hour to the next but one,
_OTHER_JUMP_SHARE = 0.5  # and no other jump is this share of it
_LASTED_HOURS = 24  # before that, it may well be switched back, which the network allows for
_DAYS_BEFORE = 3  # that show what jumps are usual


def at_present_level(frame: Frame, now: int) -> Frame:
    """`frame` with the load before a lasting step moved by that step, as if it had been declared as a transfer.

    Only a step that is alone of its size before index `now` counts: a load that often switches has no present level.
    """
    hour, day = frame.per_hour, frame.per_day
    kw = frame.kw[now % day : now]
    # A step may come within a slot, so jumps are taken across two hours. Those that come every day do not count.
    jumps = np.concatenate((np.full(2 * hour, np.nan), kw[2 * hour :] - kw[: -2 * hour])).reshape(-1, day)
    if np.count_nonzero(~np.isnan(jumps)) < _DAYS_BEFORE * day:
        return frame
    by_size = np.sort(jumps, axis=0)  # NaN goes last
    usual = np.take_along_axis(by_size, (~np.isnan(jumps)).sum(axis=0, keepdims=True) // 2, axis=0)
    jumps = (jumps - usual).ravel()
    sizes = np.nan_to_num(np.abs(jumps))
    end = int(sizes.argmax())
    others = np.delete(sizes, np.s_[max(0, end - 3 * hour) : end + 3 * hour])
    is_alone = sizes[end] > max(_USUAL_JUMPS * known_mean(np.abs(jumps)), others.max() / _OTHER_JUMP_SHARE)
    if not is_alone or not _DAYS_BEFORE * day <= end <= len(kw) - _LASTED_HOURS * hour:
        return frame
    since_kw = known_mean(kw[-day:]) - known_mean(kw[end - 2 * hour - day : end - 2 * hour])
    if not abs(since_kw - jumps[end]) < abs(jumps[end]) / 2:  # it has gone back, or was a spike
        return frame
    moved_kw, start = frame.kw.copy(), now % day + end
    moved_kw[:start] += jumps[end]
    moved_kw[start - 2 * hour + 1 : start] = np.nan  # on either side of it, or across it
    return replace(frame, kw=moved_kw)
