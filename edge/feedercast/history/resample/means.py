"""Slot means that are gathered batch by batch, and added up where the load has several parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.history.notes import Notes, quoted
from feedercast.ingest.slotting import slot_means, slot_quality
from feedercast.series.calendar import HOUR, Calendar, Instants
from feedercast.series.slots import Floats, Quality

_MOST_OVERLAP = 0.4  # tariffs share only the slots in which one gives way to the other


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


class Part(NamedTuple):
    """A part of the load, as it is gathered: one column of one register's or meter's rows."""

    name: str
    sign: int
    is_export: bool  # its name says so
    whole: Means
    measured: Means  # of the values that are no estimates


def add_up(
    parts: Sequence[Part], idle_slots: Sequence[int], start: int, count: int, notes: Notes
) -> tuple[Floats, NDArray[np.uint8]]:
    """The kW and `Quality` of `count` slots from `start`. A part is zero in its first `idle_slots`.

    Parts that hardly ever have values at the same time, as a day and a night tariff, take turns: each is zero while
    the other runs. Any other gap in a part is a gap in the sum.
    """
    means, covers = zip(*(part.whole.over(start, count) for part in parts), strict=True)
    measured_covers = [part.measured.over(start, count)[1] for part in parts]
    kw, quality = np.zeros(count), np.full(count, Quality.MEASURED, np.uint8)
    for own, (part, idle) in enumerate(zip(parts, idle_slots, strict=True)):
        in_turn = [other for other in range(len(parts)) if other != own and _take_turns(covers[own], covers[other])]
        coverage, measured, own_kw = covers[own], measured_covers[own], means[own]
        if in_turn:
            coverage = np.minimum(1, coverage + np.max([covers[other] for other in in_turn], axis=0))
            measured = measured + np.max([measured_covers[other] for other in in_turn], axis=0)
            own_kw = np.where(covers[own] > 0, own_kw * (covers[own] / np.maximum(coverage, 1e-9)), 0)
        if in_turn and not covers[own].any():
            _report_empty(part, notes)
        if idle:
            notes.assume(f"{quoted(part.name)} begins later than the rest, and is zero until then")
            is_idle = np.arange(count) < idle
            own_kw = np.where(is_idle, 0, own_kw)
            coverage, measured = np.maximum(coverage, is_idle), np.maximum(measured, is_idle)
        kw += _sign(part, means[own], notes) * own_kw
        quality = np.minimum(quality, slot_quality(coverage, measured))
    missing = quality == Quality.MISSING
    if partial := np.count_nonzero(missing & (np.max(covers, axis=0) > 0.9)):
        notes.warn(f"slots that have some parts of the sum but not all are read as gaps: {partial}")
    return np.where(missing, np.nan, kw), quality


def _report_empty(part: Part, notes: Notes) -> None:
    """A site that exports nothing may have an empty column for it. An empty phase would leave too small a load."""
    if part.sign > 0:
        raise notes.refusal(
            f"{quoted(part.name)} has no values: if it is not in use, leave it out of --load-column or --meter-value"
        )
    notes.assume(f"{quoted(part.name)} has no values, so nothing is subtracted for it")


def _sign(part: Part, kw: Floats, notes: Notes) -> int:
    """Export lowers the load, whether the file writes it as positive or as negative."""
    if part.is_export and part.sign < 0 and (kw < 0).any() and not (kw > 0).any():
        notes.assume(f"{quoted(part.name)} is negative already, and keeps its sign")
        return 1
    return part.sign


def _take_turns(coverage: Floats, other: Floats) -> bool:
    return bool(other.any() and coverage @ other <= _MOST_OVERLAP * min(coverage.sum(), other.sum()))
