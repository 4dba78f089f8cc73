"""What is amiss with the load that a forecast is made from, in words for its `warnings`."""

from collections.abc import Iterator

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained.hours import known_mean

_SHORT_DAYS = 7
_STEP_ERRORS = 5  # a step is this many times the usual difference from the days before,
_STEP_SHARE = 0.1  # and at least this share of the load


def load_warnings(frame: Frame, now: int) -> Iterator[str]:
    """Warn of a gap before index `now`, under a week of history, or a recent step in the load."""
    day = frame.per_day
    if gap := frame.age[now - 1]:
        yield f"no usable load for {gap / frame.per_hour:g} h (missing, flagged or in an event): the bands are wider"
    if np.count_nonzero(frame.age == 0) < _SHORT_DAYS * day:
        yield f"less than {_SHORT_DAYS} days of load to go on: the forecast is rough, and its bands are wide"
        return
    days = frame.kw[now - 14 * day : now].reshape(-1, day)
    pattern = known_mean(days[:-2], axis=0)
    latest, before = (days[-1] - pattern)[day // 2 :], np.abs(days[:-2] - pattern)
    latest, before = latest[~np.isnan(latest)], before[~np.isnan(before)]
    if len(latest) >= day // 4 and len(before) >= 2 * day:
        shift = np.sort(latest)[len(latest) // 2]
        if abs(shift) > max(_STEP_ERRORS * before.mean(), _STEP_SHARE * abs(known_mean(pattern))):
            yield f"the load is {abs(shift):.4g} kW {'above' if shift > 0 else 'below'} its pattern: re-switched?"
