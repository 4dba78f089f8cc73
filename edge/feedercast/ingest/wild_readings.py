"""Finding the one or few readings that stand far out from their neighbours, where the slot's mean would hide them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feedercast.ingest.slotting import Spans

_FEW, _FEW_IF_FAR = 3, 5  # readings in a row; more are a change of load
_OUT, _FAR_OUT = 1 / 3, 2  # times the meter's size, beyond both neighbours
_SHORTEST_EVENT_SECONDS = 1800  # several readings that last so long may be a plant that stopped
_WHOLE_SLOT = 0.9  # readings that fill this much of a slot show in its mean, and are judged there
_INRUSH_SECONDS, _INRUSH_RATIO = 60, 8  # a motor starts at up to eight times its running load
_NEIGHBOURS = 3  # on each side, whose median stands in for a wild reading


class Outlier(NamedTuple):
    """Successive spans that are all far above, or all far below, those on either side."""

    spans: slice
    kw: float  # that of the one that stands out least
    level_kw: float  # that of the spans around them


def outliers(spans: Spans, size_kw: float, step: int) -> Iterator[Outlier]:
    """The runs that stand out, on a meter whose load is usually within `size_kw`. `step` is a slot's seconds.

    A run at the end is judged by the reading before it alone, until another comes.
    """
    starts, ends, kw = spans
    leaps = np.flatnonzero(np.abs(np.diff(kw)) > _OUT * size_kw) + 1
    resume = 0
    for first in leaps.tolist():
        if first < resume:
            continue
        before, direction = kw[first - 1], np.sign(kw[first] - kw[first - 1])
        for end in range(first + 1, min(first + _FEW_IF_FAR, len(kw)) + 1):
            after = kw[end] if end < len(kw) else before
            least = (direction * kw[first:end]).min()
            beyond_kw = least - max(direction * before, direction * after)
            if beyond_kw <= _OUT * size_kw:
                continue
            count, seconds = end - first, (ends[first:end] - starts[first:end]).sum()
            is_brief = count == 1 or (count <= _FEW and seconds < _SHORTEST_EVENT_SECONDS)
            rise_kw = kw[first:end].max() - before
            is_inrush = seconds <= _INRUSH_SECONDS and 0 < rise_kw <= _INRUSH_RATIO * (after - before)
            if (is_brief or beyond_kw > _FAR_OUT * size_kw) and seconds < _WHOLE_SLOT * step and not is_inrush:
                around = np.append(kw[max(0, first - _NEIGHBOURS) : first], kw[end : end + _NEIGHBOURS])
                yield Outlier(slice(first, end), float(direction * least), float(np.median(around)))
                resume = end + 1
                break
