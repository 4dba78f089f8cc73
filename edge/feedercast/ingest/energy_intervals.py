"""Whether energy readings keep to the interval that the meter is set to.

Readings that come more or less often may each hold the energy since the last, or still that of the set interval.
Nothing in them says which, and one of the two is a multiple of the load, so they are left out and reported.
"""

import numpy as np

from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats, Mask

_JITTER = 0.25  # of a spacing
_LARGER = 1.5  # times the reading before: an interval that has doubled holds about twice the energy


def is_alike(seconds: Floats | float, other_seconds: Floats | float) -> Mask:
    """Whether two spacings are the same, but for jitter. False where either is NaN."""
    return np.asarray(np.abs(seconds - other_seconds) <= _JITTER * other_seconds)


def off_interval(times: Floats, energy: Floats, interval: float, *, named_by_start: bool) -> Mask:
    """Which readings may be of another interval than `interval` seconds. A reading that was lost casts no doubt."""
    gaps = np.concatenate(([np.nan] * 2, np.diff(times), [np.nan] * 2))
    earlier, before, after, later = (gaps[shift : shift + len(times)] for shift in range(4))
    too_close = np.fmin(before, after) < (1 - _JITTER) * interval
    # `own` would be the reading's interval if the meter had changed, and `following` that of the next.
    preceding, own, following = (before, after, later) if named_by_start else (earlier, before, after)
    has_grown = np.abs(energy) > _LARGER * np.abs(np.append(np.inf, energy[:-1]))
    may_be_the_first = np.isnan(following) & has_grown & (own <= HOUR)
    is_kept_up = is_alike(own, preceding) | is_alike(own, following) | may_be_the_first
    too_far = (own > (1 + _JITTER) * interval) & (own <= DAY) & is_kept_up
    follows_one = np.isnan(own) & np.append(False, too_far[:-1])  # the newest, whose own interval is not yet known
    return np.asarray(too_close | too_far | follows_one)


def interval_problem(times: Floats, interval: float) -> str:
    """What an operator should do if the newest readings keep to another interval; empty if they do not."""
    gaps = np.diff(times[-4:])
    if len(gaps) < 3 or not is_alike(gaps, gaps[-1]).all() or is_alike(gaps[-1], interval):
        return ""
    return (
        f"its readings come every {gaps[-1] / 60:.3g} min, and not every {interval / 60:g}, so they are not used: "
        "set interval_minutes to the time that each one covers"
    )
