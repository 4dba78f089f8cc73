"""Telling the two passes of the hour that a clock repeats in autumn."""

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.times_of_day import Fold
from feedercast.history.records.spool import Records
from feedercast.series.calendar import Instants
from feedercast.series.slots import Mask


def second_pass(records: Records, wall: Instants, rows: NDArray[np.intp], on_the_change: Mask) -> Mask | None:
    """Which of these rows, all in one repeated hour, belong to its second time round; None if nothing shows.

    Marks decide, or else the rows' order. A row `on_the_change` ends an interval just as the clock is put back.
    """
    marked_second, unmarked = records["fold"][rows] == Fold.SECOND, records["fold"][rows] == Fold.UNMARKED
    if marked_second.any() or not unmarked.any():  # a lone "DST" is no help: publishers put it on either hour
        return np.asarray(marked_second | (unmarked & on_the_change & ~np.isin(wall[rows], wall[rows[marked_second]])))

    if not (direction := direction_of(wall)) and len(set(wall[rows])) < len(rows):
        return None
    order = np.arange(len(rows))[:: direction or 1]
    second = np.zeros(len(rows), np.bool_)
    turned = np.flatnonzero(np.diff(wall[rows[order]]) <= 0)
    copies = round(len(wall) / len(np.unique(wall)))  # of an ordinary row
    if len(turned) == copies == 1:
        second[order[turned[0] + 1 :]] = True
        return second
    # Sorted by the clock, or with duplicates: at each time, what differs from its first row came second.
    for time in np.unique(wall[rows]):
        same = order[wall[rows[order]] == time]
        values = np.nan_to_num(records["values"][rows[same]], nan=np.inf)
        second[same] = (values != values[0]).any(axis=1)
        if not second[same].any():
            second[same[copies:] if len(same) > copies else same[on_the_change[same]]] = True
    return second


def direction_of(times: Instants) -> int:
    """1 if the rows mostly run forwards, -1 if backwards, and 0 if they are in no order."""
    steps = np.diff(times)
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return 1 if forward >= 3 * backward else -1 if backward >= 3 * forward else 0
