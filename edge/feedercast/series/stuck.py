"""Finding a meter that has stopped measuring while it goes on reporting."""

import math

import numpy as np

from feedercast.series.calendar import HOUR
from feedercast.series.slots import Mask, Series

STUCK_HOURS = 24.0
_SAME = 1e-7  # relative; leaves room for the rounding in a slot's mean
_DEAD = 0.005  # of the load that the meter has shown it can carry


def stuck_slots(series: Series, hours: float = STUCK_HOURS) -> Mask:
    """Slots in a run of `hours` or more at one value, or in noise about zero. With 0 hours, none.

    The whole run is marked, from its first slot, so pass only the slots that are known at the time.
    """
    stuck = np.zeros(len(series), np.bool_)
    known = np.flatnonzero(~np.isnan(series.kw))
    length = max(2, math.ceil(hours * HOUR / series.step))
    if not hours or len(known) < length:
        return stuck
    kw = series.kw[known]
    size = np.abs(kw)
    same = np.abs(np.diff(kw)) <= _SAME * size[1:]
    # The highest mean so far stands for "normal", so a long death cannot become the norm.
    # Each slot counts for no more than its predecessor, so neither can one spike. Nor can an event's load.
    steady = np.minimum(size, np.concatenate(([0.0], size[:-1])))
    is_ordinary = ~series.event[known]
    normal = np.maximum.accumulate(np.cumsum(steady * is_ordinary) / np.maximum(np.cumsum(is_ordinary), length))
    dead = size < _DEAD * normal
    for linked in (same, dead[1:] & dead[:-1]):
        run = np.concatenate(([0], np.cumsum(~linked)))
        stuck[known] |= np.bincount(run)[run] >= length
    return stuck
