"""Slot means that are gathered batch by batch, and added up where the load has several parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.history.notes import Notes, quoted
from feedercast.ingest.slot_means import slot_means, slot_quality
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
    """A part of the load. Each array has one entry a slot."""

    name: str
    sign: int
    kw: Floats  # the mean over what its values cover; NaN where they cover nothing
    coverage: Floats  # the share of the slot that they cover
    measured: Floats  # the share that measured values cover
    is_export: bool = False  # its name says so
    idle_slots: int = 0  # the first slots, before its register was in use


def add_up(parts: Sequence[Part], notes: Notes) -> tuple[Floats, NDArray[np.uint8]]:
    """Each slot's kW and `Quality`.

    Parts that hardly ever have values at the same time, as a day and a night tariff, take turns: each is zero while
    the other runs. Any other gap in a part is a gap in the sum.
    """
    kw, quality = np.zeros(len(parts[0].kw)), np.full(len(parts[0].kw), Quality.MEASURED, np.uint8)
    for part in parts:
        in_turn = [other for other in parts if other is not part and _take_turns(part, other)]
        coverage, measured, own_kw = part.coverage, part.measured, part.kw
        if in_turn:
            coverage = np.minimum(1, coverage + np.max([other.coverage for other in in_turn], axis=0))
            measured = measured + np.max([other.measured for other in in_turn], axis=0)
            own_kw = np.where(part.coverage > 0, part.kw * (part.coverage / np.maximum(coverage, 1e-9)), 0)
        if in_turn and not part.coverage.any():
            _report_empty(part, notes)
        if part.idle_slots:
            notes.assume(f"{quoted(part.name)} begins later than the rest, and is zero until then")
            is_idle = np.arange(len(kw)) < part.idle_slots
            own_kw = np.where(is_idle, 0, own_kw)
            coverage, measured = np.maximum(coverage, is_idle), np.maximum(measured, is_idle)
        kw += _sign(part, notes) * own_kw
        quality = np.minimum(quality, slot_quality(coverage, measured))
    missing = quality == Quality.MISSING
    if partial := np.count_nonzero(missing & (np.max([part.coverage for part in parts], axis=0) > 0.9)):
        notes.warn(f"slots that have some parts of the sum but not all are read as gaps: {partial}")
    return np.where(missing, np.nan, kw), quality


def _report_empty(part: Part, notes: Notes) -> None:
    """A site that exports nothing may have an empty column for it. An empty phase would leave too small a load."""
    if part.sign > 0:
        raise notes.refusal(
            f"{quoted(part.name)} has no values: if it is not in use, leave it out of --load-column or --meter-value"
        )
    notes.assume(f"{quoted(part.name)} has no values, so nothing is subtracted for it")


def _sign(part: Part, notes: Notes) -> int:
    """Export lowers the load, whether the file writes it as positive or as negative."""
    if part.is_export and part.sign < 0 and (part.kw < 0).any() and not (part.kw > 0).any():
        notes.assume(f"{quoted(part.name)} is negative already, and keeps its sign")
        return 1
    return part.sign


def _take_turns(part: Part, other: Part) -> bool:
    if not other.coverage.any():
        return False
    return bool(part.coverage @ other.coverage <= _MOST_OVERLAP * min(part.coverage.sum(), other.coverage.sum()))
