"""The forecast of a meter that has too little load for the network: its last day, again and again."""

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.result import LOG_ODDS
from feedercast.series.slots import Floats

LEAST_NETWORK_HOURS = 36  # of trusted load in the window

_LEVEL_SHARE = 0.1  # of the load's size: the spread to expect before any has been seen
_LASTING_HOURS = 5.0  # within which the latest load says more than that


def is_enough_for_network(frame: Frame, now: int) -> bool:
    """Whether there is enough trusted load before index `now`."""
    return int(np.count_nonzero(~np.isnan(frame.kw[:now]))) >= LEAST_NETWORK_HOURS * frame.per_hour


def profile_kw(frame: Frame, now: int, count: int) -> Floats:
    """(count, QUANTILES) from index `now`, with wide bands. The frame has some load before that."""
    last_day, known_kw = frame.filled[now - frame.per_day : now], frame.kw[:now][frame.age[:now] == 0]
    spread_kw = max(known_kw.std() / 2, _LEVEL_SHARE * np.abs(known_kw).mean())
    lead_hours = (np.arange(1, count + 1) + frame.age[now - 1]) / frame.per_hour
    reach = np.sqrt(1 - 0.75 * np.exp(-lead_hours / _LASTING_HOURS))
    kw: Floats = np.resize(last_day, count)[:, None] + spread_kw * reach[:, None] * LOG_ODDS
    return kw
