"""Counts that are sent more often than the device renews them, as by a cloud service that updates once an hour.

Such a count stands, leaps in one reading and stands again, at a regular period. Its repeats are no readings: taken
as such, they would give no load for most of the period and many times the load for the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.series.calendar import HOUR
from feedercast.series.slots import Floats, Mask

_SHORTEST_PERIOD = 90  # seconds; a shorter one hardly moves a slot
_USUAL_PERIOD = 1.1 * HOUR  # a longer one may be a load on a timer, and takes more evidence
_LONGEST_PERIOD = 25 * HOUR
_JITTER = 0.25  # of the period


class Renewals(NamedTuple):
    """Which readings only repeat an old count, and the time and period of the last renewal, in seconds; 0 if none."""

    is_repeat: Mask
    last_at: float = 0
    period: float = 0


def find_renewals(times: Floats, counts: Floats) -> Renewals:
    """Look through one register's readings, which are in order of their distinct `times`."""
    found = Renewals(np.zeros(len(times), np.bool_))
    steps = np.diff(counts)
    if len(steps) < 2:
        return found
    before, after = np.append(abs(steps[1]), steps[:-1]), np.append(steps[1:], 0)  # the ends are judged by one side
    lone_rises = np.flatnonzero((steps > 0) & (before == 0) & (after <= 0) & (counts[:-1] != 0)) + 1
    if not len(lone_rises):
        return found
    if len(lone_rises) == np.count_nonzero(steps > 0) < 3 and times[-1] - times[lone_rises[-1]] < _USUAL_PERIOD:
        # It has never been seen to run, and it takes a third rise to show whether these are renewals.
        found.is_repeat[times > times[lone_rises[0]] - _USUAL_PERIOD] = True
        return found._replace(last_at=float(times[lone_rises[-1]]), period=_USUAL_PERIOD)
    ran_before = np.cumsum((steps > 0) & (before > 0))[lone_rises - 1]
    for rises in np.split(lone_rises, np.flatnonzero(np.diff(ran_before)) + 1):
        if len(rises) > 2 and (period := _period(times, rises)):
            _mark_repeats(found.is_repeat, times, rises, period)
            found = found._replace(last_at=float(times[rises[-1]]), period=period)
    return found


def _period(times: Floats, rises: NDArray[np.intp]) -> float:
    """The seconds between these lone rises, or 0 if they are too irregular, or too like a load, to be renewals."""
    gaps = np.diff(times[rises])
    period = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    regular = np.count_nonzero(np.abs(gaps - period) <= _JITTER * period)
    if not _SHORTEST_PERIOD <= period <= _LONGEST_PERIOD or 3 * regular < 2 * len(gaps):
        return 0
    if period <= _USUAL_PERIOD:
        return period
    rise_seconds = np.median(times[rises] - times[rises - 1])
    return period if regular > 2 and rise_seconds <= HOUR / 4 else 0


def _mark_repeats(is_repeat: Mask, times: Floats, rises: NDArray[np.intp], period: float) -> None:
    """Mark the readings between renewals. Where the count stood for longer, the load was idle until the last period."""
    longest = (1 + _JITTER) * period
    for previous, rise in zip([None, *rises[:-1].tolist()], rises.tolist(), strict=True):
        if previous is not None and times[rise] - times[previous] <= longest:
            is_repeat[previous + 1 : rise] = True
        else:
            is_repeat[np.searchsorted(times, times[rise] - period, "right") : rise] = True
    if times[-1] - times[rises[-1]] <= longest:
        is_repeat[rises[-1] + 1 :] = True
