"""From a meter's readings to its slots: a function of the set of readings, whatever order they came in.

History files come by another way to the same `counter_spans`, `is_possible`, `slot_means` and `slot_quality`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.config.feed import Feed
from feedercast.ingest.counters import Verdict, follow_counter
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats, Mask, Quality, Series, quality_of

_LONGEST_MEASURED_SPAN = 1.1  # slots; a counter's energy over a longer span is spread, and so estimated

_JITTER = 0.25  # of a spacing
_LARGER = 1.5  # times the reading before: an interval that has doubled holds about twice the energy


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


class Slotted(NamedTuple):
    """A meter's slots, and for a counter three times, in seconds since the epoch, that say which readings matter."""

    series: Series
    spans: Spans  # all that the readings give, inside the slots or not
    trusted_until: float = np.inf  # counters: where the last span that can be trusted ends
    dropped_at: float = -np.inf  # counters: when one last dropped or jumped
    anchor: float = np.inf  # counters: the last reading that can be trusted, of those up to the first slot's start
    verdicts: Sequence[Verdict] = ()  # counters: those of all the registers, in time order
    problem: str = ""  # energy: that the newest readings keep to another interval


def slots_from(feed: Feed, readings: Floats, start: int, end: int, step: int) -> Slotted:
    """The slots between two boundaries.

    `readings` has a row for each distinct time, in order: the time, then the values. A row of NaN is an interruption,
    which nothing is held or spread across. An energy reading's time is the end of its interval.
    """
    times, values = readings[:, 0], readings[:, 1:]
    if feed.kind == "counter":
        return _counter_slots(feed, times, values, start, end, step)
    total, problem = values @ np.array(feed.signs) * feed.factor, ""
    if feed.kind == "power":
        starts, ends, kw = times, np.minimum(np.append(times[1:], np.inf), times + feed.hold_seconds), total
    else:
        seconds = interval_seconds(feed)
        starts, ends = np.maximum(times - seconds, np.append(-np.inf, times)[:-1]), times
        is_off = off_interval(times, total, seconds, named_by_start=feed.label == "start")
        kw, problem = np.where(is_off, np.nan, total * HOUR / seconds), interval_problem(times, seconds)
    known, grid = ~np.isnan(kw), (start, step, (end - start) // step)
    if has_quality := feed.format == "feedercast":
        known &= values[:, 1] > Quality.MISSING
    spans = Spans(starts[known], ends[known], kw[known])
    means, coverage = slot_means(*spans, *grid)
    measured = coverage
    if has_quality:
        whole = known & (values[:, 1] == Quality.MEASURED)
        _, measured = slot_means(starts[whole], ends[whole], kw[whole], *grid)
    return Slotted(_series(start, step, means, slot_quality(coverage, measured)), spans, problem=problem)


def interval_seconds(feed: Feed) -> float:
    """The time that one reading accounts for: 0 unless it is an `energy` reading."""
    return 60 * (feed.interval_minutes or 0) if feed.kind == "energy" else 0


def counter_spans(
    times: Floats, counts: Floats, rose_at: Floats, max_kw: float | None, to_kwh: float = 1
) -> tuple[Spans, list[Verdict]]:
    """One register's mean kW in each span that can be trusted. `rose_at` is from `rise_times`."""
    starts, ends, energy, verdicts = follow_counter(times, counts, rose_at, (max_kw or 0) / abs(to_kwh) / HOUR)
    kw = energy * HOUR / (ends - starts) * to_kwh
    possible = is_possible(kw, max_kw)
    return Spans(starts[possible], ends[possible], kw[possible]), verdicts


def rise_times(times: Floats, counts: Floats) -> Floats:
    """The times at which any column of `counts`, which has a row for each time, is higher than just before."""
    return np.compress((np.diff(counts, axis=0) > 0).any(axis=1), times[1:])


def is_possible(kw: Floats, max_kw: float | None) -> Mask:
    """Which loads are within a meter's `max_kw`, if it has one."""
    return np.abs(kw) <= (max_kw or np.inf)


def is_spread(spans: Spans, step: int) -> Mask:
    """Which of a counter's spans are too long to measure slots of `step` seconds."""
    return spans.ends - spans.starts > _LONGEST_MEASURED_SPAN * step


def _counter_slots(feed: Feed, times: Floats, counts: Floats, start: int, end: int, step: int) -> Slotted:
    grid, first = (start, step, (end - start) // step), times[0] if len(times) else 0
    kw, quality = np.zeros(grid[2]), np.full(grid[2], Quality.MEASURED, np.uint8)
    rose_at, trusted_until, anchor = rise_times(times, counts), np.inf, np.inf
    registers, verdicts = [], []
    for sign, register in zip(feed.signs, counts.T, strict=True):
        runs = np.split(np.arange(len(times)), np.flatnonzero(np.isnan(register)))
        runs = [run[~np.isnan(register[run])] for run in runs]
        followed = [counter_spans(times[run], register[run], rose_at, feed.max_kw, sign * feed.factor) for run in runs]
        registers.append(spans := Spans(*np.concatenate([spans for spans, _ in followed], axis=1)))
        verdicts += [verdict for _, of_run in followed for verdict in of_run]
        means, coverage = slot_means(*spans, *grid)
        short = ~is_spread(spans, step)
        _, measured = slot_means(spans.starts[short], spans.ends[short], spans.kw[short], *grid)
        kw, quality = kw + means, np.minimum(quality, slot_quality(coverage, measured))
        trusted = np.concatenate((spans.starts, spans.ends))
        trusted_until = min(trusted_until, trusted.max(initial=first))
        anchor = min(anchor, trusted[trusted <= start].max(initial=first))
    verdicts.sort(key=lambda verdict: verdict.until)
    dropped_at = verdicts[-1].until if verdicts else -np.inf
    return Slotted(_series(start, step, kw, quality), added_up(registers), trusted_until, dropped_at, anchor, verdicts)


def _series(start: int, step: int, kw: Floats, quality: NDArray[np.uint8]) -> Series:
    # Twelve digits are more than any meter has, and fewer than the rounding in a sum disturbs.
    kw = np.array([float(f"{mean:.12g}") + 0.0 for mean in kw])
    kw[quality == Quality.MISSING] = np.nan
    return Series(start, step, kw, quality, np.zeros(len(kw), np.bool_))


def is_alike(seconds: Floats | float, other_seconds: Floats | float) -> Mask:
    """Whether two spacings are the same, but for jitter. False where either is NaN."""
    return np.asarray(np.abs(seconds - other_seconds) <= _JITTER * other_seconds)


def off_interval(times: Floats, energy: Floats, interval: float, *, named_by_start: bool) -> Mask:
    """Which readings may be of another interval than `interval` seconds. A reading that was lost casts no doubt.

    Such a reading may hold the energy since the last, or still that of the set interval, and nothing in it says which.
    """
    gaps = np.concatenate(([np.nan] * 2, np.diff(times), [np.nan] * 2))
    earlier, before, after, later = (gaps[shift : shift + len(times)] for shift in range(4))
    too_close = np.fmin(before, after) < (1 - _JITTER) * interval
    # `own` would be the reading's interval if the meter had changed, and `following` that of the next.
    preceding, own, following = (before, after, later) if named_by_start else (earlier, before, after)
    has_grown = np.abs(energy) > _LARGER * np.abs(np.append(np.inf, energy[:-1]))
    may_be_the_first = np.isnan(following) & has_grown & (own <= HOUR)
    is_kept_up = is_alike(own, preceding) | is_alike(own, following) | may_be_the_first
    too_far = (own > (1 + _JITTER) * interval) & (own <= DAY) & is_kept_up
    follows_one = np.isnan(own) & np.append(False, too_far[:-1])  # the newest, whose own interval is not yet known
    return np.asarray(too_close | too_far | follows_one)


def interval_problem(times: Floats, interval: float) -> str:
    """What an operator should do if the newest readings keep to another interval; empty if they do not."""
    gaps = np.diff(times[-4:])
    if len(gaps) < 3 or not is_alike(gaps, gaps[-1]).all() or is_alike(gaps[-1], interval):
        return ""
    return (
        f"its readings come every {gaps[-1] / 60:.3g} min, and not every {interval / 60:g}, so they are not used: "
        "set interval_minutes to the time that each one covers"
    )
