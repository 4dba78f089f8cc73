"""A counter in whole kWh on a load near 1 kW reads no load in some slots, which is no fault."""

import numpy as np

from feedercast.series import Floats
from feedercast.validation.reference import REFERENCE_DAYS, Places, Reference

_COUNTS_KWH = (1.0, 0.1, 0.01)  # what one count usually is, without a transformer's ratio
_ON_THE_GRID = 0.8  # of the slots; a count that falls between two slots is shared by them
_OFTEN = 0.2  # of the slots change by one count, where the resolution is coarse
_MOST_COUNTS = 2.5  # that are usual in a time in which none came, if the load was only low


def is_below_resolution(reference: Reference, first: int, end: int, places: Places) -> bool:
    """Whether the usual load at these `places` of a run at zero would have moved the meter by only a count or two."""
    since = max(0, first - REFERENCE_DAYS * 24 * reference.per_hour)
    around_kw = reference.measured_kw[since : max(end, since + 24 * reference.per_hour)]
    if not (count_kw := _resolution_kw(around_kw, reference.per_hour)):
        return False
    like_kw = np.abs(reference.like_days(places, first, end)[0])
    return bool(np.nanmean(like_kw, axis=1).sum() <= _MOST_COUNTS * count_kw)


def _resolution_kw(kw: Floats, per_hour: int) -> float:
    """The load in a slot that holds one count, or 0 if the loads are no multiples of any."""
    changes = np.abs(np.diff(kw))
    changes = np.sort(changes[changes > 0])
    common = [float(changes[len(changes) // 2])] if len(changes) > _OFTEN * len(kw) else []
    for count_kw in (*common, *(kwh * per_hour for kwh in _COUNTS_KWH)):
        counts = kw[kw != 0] / count_kw
        if len(counts) and np.mean((np.abs(counts - counts.round()) < 1e-6) & (counts.round() != 0)) >= _ON_THE_GRID:
            return count_kw
    return 0.0
