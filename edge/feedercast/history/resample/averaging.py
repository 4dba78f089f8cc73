"""Slot means that are gathered batch by batch."""

import numpy as np

from feedercast.ingest.slot_means import slot_means
from feedercast.series.calendar import HOUR, Calendar, Instants
from feedercast.series.slots import Floats


class Means:
    """One column's mean in each slot, and the share of the slot that its values cover."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._parts: list[tuple[int, Floats, Floats]] = []

    def add(self, starts: Instants, ends: Instants, values: Floats) -> None:
        """Take sorted spans that do not overlap. Those whose value is NaN cover nothing."""
        known = ~np.isnan(values)
        if not known.any():
            return
        starts, ends, values, step = starts[known], ends[known], values[known], self._calendar.step
        first = self._calendar.floor(int(starts[0]))
        count = (self._calendar.ceil(int(ends[-1])) - first) // step
        means, coverage = slot_means(starts.astype(np.float64), ends.astype(np.float64), values, first, step, count)
        # Weighting by seconds rounds the last digit, and a clean file must read back exactly.
        whole = (ends - starts == step) & ((starts - first) % step == 0)
        means[(starts[whole] - first) // step] = values[whole]
        self._parts.append((first, means, coverage))

    def over(self, start: int, count: int) -> tuple[Floats, Floats]:
        """The means and coverage of `count` slots from `start`, which must hold all that was added."""
        means, coverage = np.full(count, np.nan), np.zeros(count)
        for first, new, share in self._parts:
            slots = (first - start) // self._calendar.step + np.flatnonzero(share)
            new, share, had = new[share > 0], share[share > 0], coverage[slots]
            means[slots] = np.where(had > 0, (means[slots] * had + new * share) / (had + share), new)
            coverage[slots] += share
        return means, coverage


def interpolate(
    starts: Instants, ends: Instants, values: Floats, step: int, *, is_mean: bool
) -> tuple[Instants, Instants, Floats]:
    """Long spans cut to `step`, along the line from each value to the next, or level where none follows.

    A value lies at the start of its span. One that `is_mean`, over up to an hour, lies at the middle of that time.
    """
    pieces = -((starts - ends) // step).astype(np.intp)
    row = np.repeat(np.arange(len(starts)), pieces)
    into = (np.arange(len(row), dtype=np.int64) - (np.cumsum(pieces) - pieces)[row]) * step
    cut = starts[row] + into
    until = np.minimum(cut + step, ends[row])
    if is_mean and (known := ~np.isnan(values)).any():
        middles = starts + np.minimum(ends - starts, HOUR) / 2
        return cut, until, np.where(known[row], np.interp((cut + until) / 2, middles[known], values[known]), np.nan)
    rise = np.append(np.where(starts[1:] == ends[:-1], np.nan_to_num(np.diff(values)), 0), 0)
    return cut, until, values[row] + rise[row] * into / (ends - starts)[row]
