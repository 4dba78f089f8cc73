"""From spans of constant power to slot means."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.series.slots import Floats, Quality, quality_of


class Spans(NamedTuple):
    """Spans of constant power, which are sorted and do not overlap. Times are seconds since the epoch."""

    starts: Floats
    ends: Floats
    kw: Floats

    def within(self, start: float, end: float) -> "Spans":
        """Those that begin from `start` and before `end`."""
        first, last = np.searchsorted(self.starts, (start, end))
        return Spans(self.starts[first:last], self.ends[first:last], self.kw[first:last])


def added_up(parts: Sequence[Spans]) -> Spans:
    """The sum of several parts' power, over the times that all of them cover."""
    if len(parts) == 1:
        return parts[0]
    edges = np.unique(np.concatenate([edge for part in parts for edge in (part.starts, part.ends)]))
    starts, ends, kw = edges[:-1], edges[1:], np.zeros(len(edges[1:]))
    for part in parts:
        span = np.searchsorted(part.ends, starts, "right")  # the first that has not ended
        kw += np.where(np.append(part.starts, np.inf)[span] <= starts, np.append(part.kw, np.nan)[span], np.nan)
    known = ~np.isnan(kw)
    return Spans(starts[known], ends[known], kw[known])


def slot_quality(coverage: Floats, measured: Floats) -> NDArray[np.uint8]:
    """Each slot's `Quality`, from the share of it that is covered at all, and the share that is measured."""
    return np.minimum(quality_of(coverage), np.maximum(quality_of(measured), Quality.ESTIMATED)).astype(np.uint8)


def slot_means(
    starts: Floats, ends: Floats, kw: Floats, first_slot: int, step: int, count: int
) -> tuple[Floats, Floats]:
    """The time-weighted mean kW of what is covered in each of `count` slots, and the share (0 to 1) that is covered.

    `starts`, `ends` and `kw` have one entry a span; the spans are sorted and do not overlap. Times and `step` are in
    seconds. A slot that no span touches has a mean of NaN.
    """
    starts = np.clip(starts - first_slot, 0, count * step)
    ends = np.clip(ends - first_slot, 0, count * step)
    inside = ends > starts
    starts, ends, kw = starts[inside], ends[inside], kw[inside]

    # Cut each span at the boundaries, so that a slot's sum holds its own pieces only and keeps its precision.
    first = (starts // step).astype(np.intp)
    pieces = np.ceil(ends / step).astype(np.intp) - first
    span = np.repeat(np.arange(len(first)), pieces)
    slot = first[span] + np.arange(len(span)) - (np.cumsum(pieces) - pieces)[span]
    seconds = np.minimum(ends[span], (slot + 1.0) * step) - np.maximum(starts[span], slot * float(step))

    covered = np.bincount(slot, seconds, count)
    energy = np.bincount(slot, seconds * kw[span], count)
    return np.divide(energy, covered, out=np.full(count, np.nan), where=covered > 0), covered / step
