"""Which of a meter's slots rest on wild readings: outliers that lie beyond all that the meter usually does."""

from collections.abc import Callable, Iterator

import numpy as np

from feedercast.ingest.slotting import Spans, slot_means
from feedercast.ingest.wild_readings import Outlier, outliers
from feedercast.series import DAY, HOUR, Floats, Series

USUAL_SLOTS_SECONDS = 28 * DAY
_USUAL_READINGS_SECONDS = 7 * DAY
_SAME_FAULT_SECONDS = 12 * HOUR  # what a meter did this shortly before may be the same fault, and vouches for nothing
_PIECE_SECONDS = 4 * HOUR  # of earlier readings, read at a time to bound the memory
_USUAL_TIMES = 3  # slots in which a load was reached, for it to be usual
_SIZE_QUANTILE = 0.98  # of the slots' magnitudes, so that a few faulty ones do not count
_NEAR_SHARE, _NEAR_SIZE_SHARE = 0.25, 0.02  # of a load and of the meter's size: how near an earlier load must come
_LEAST_MOVE = 0.02  # of the meter's size; a slot that is moved by less is as good as its meter


def wild_slots(
    spans: Spans, history: Series, slots: list[int], earlier_spans: Callable[[int, int], Spans]
) -> dict[int, float]:
    """Those of `slots` that wild readings have moved, each with its kW without them.

    `spans` reach a slot beyond them on either side, where there are readings. `history` has the stored slots up to
    their end, from `USUAL_SLOTS_SECONDS` before. `earlier_spans(start, end)` gives the readings of any other time.
    """
    step, wild = history.step, {}
    for slot in slots:
        first, end = np.searchsorted(spans.starts, (slot - step, slot + 2 * step))
        near = Spans(*(column[max(0, first - 1) : end + 1] for column in spans))
        usual_kw = history.between(slot - USUAL_SLOTS_SECONDS, slot - _SAME_FAULT_SECONDS).kw
        usual_kw = usual_kw[~np.isnan(usual_kw)]
        if len(near.kw) < 2 or not len(usual_kw):
            continue
        size_kw = _size_kw(usual_kw, near.kw)
        found = [
            each
            for each in outliers(near, size_kw, step)
            if near.starts[each.spans.start] < slot + step and near.ends[each.spans.stop - 1] > slot
        ]
        # Earlier readings are costly to look through, so that is left to the few slots for which it may matter.
        least_kw = _LEAST_MOVE * size_kw
        seconds = near.ends - near.starts
        if sum(np.abs(near.kw[each.spans] - each.level_kw) @ seconds[each.spans] for each in found) <= least_kw * step:
            continue
        for extremes_kw in _usual_loads(usual_kw, slot, step, earlier_spans):
            if not (found := [each for each in found if not _is_usual(each, extremes_kw, size_kw)]):
                break
        kw_without = _mean_kw(near, slot, step, without=found)
        if abs(_mean_kw(near, slot, step, without=[]) - kw_without) > least_kw:
            wild[slot] = kw_without
    return wild


def _size_kw(usual_kw: Floats, near_kw: Floats) -> float:
    """How large the meter's load is: in its slots, or in the readings in hand if it has been idle."""
    of_slots = np.sort(np.abs(usual_kw))[int(_SIZE_QUANTILE * (len(usual_kw) - 1))]
    return float(max(of_slots, np.sort(np.abs(near_kw))[(len(near_kw) - 1) // 2]))


def _usual_loads(
    usual_kw: Floats, slot: int, step: int, earlier_spans: Callable[[int, int], Spans]
) -> Iterator[Floats]:
    """Ever more evidence of what is usual: the slots' means, then each slot's extreme readings too, newest first."""
    yield usual_kw
    for end in range(slot - _SAME_FAULT_SECONDS, slot - _USUAL_READINGS_SECONDS, -_PIECE_SECONDS):
        starts, _, kw = earlier_spans(end - _PIECE_SECONDS, end)
        if len(kw):
            firsts = np.unique((starts - slot) // step, return_index=True)[1]
            usual_kw = np.concatenate((usual_kw, np.minimum.reduceat(kw, firsts), np.maximum.reduceat(kw, firsts)))
            yield usual_kw


def _is_usual(outlier: Outlier, usual_kw: Floats, size_kw: float) -> bool:
    """Whether the meter has several times come near the outlier, or gone beyond it."""
    direction = np.sign(outlier.kw - outlier.level_kw)
    near_kw = _NEAR_SHARE * abs(outlier.kw) + _NEAR_SIZE_SHARE * size_kw
    return bool(np.count_nonzero(direction * (outlier.kw - usual_kw) <= near_kw) >= _USUAL_TIMES)


def _mean_kw(spans: Spans, slot: int, step: int, *, without: list[Outlier]) -> float:
    """The slot's mean, with these outliers at their neighbours' level."""
    kw = spans.kw.copy()
    for each in without:
        kw[each.spans] = each.level_kw
    return float(slot_means(spans.starts, spans.ends, kw, slot, step, 1)[0][0])
