"""From a meter's readings to its slots: a function of the set of readings, whatever order they came in.

History files come by another way to the same `counter_spans`, `is_possible`, `slot_means` and `slot_quality`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.config.feed import Feed
from feedercast.ingest.counters import Verdict, follow_counter
from feedercast.ingest.energy_intervals import interval_problem, off_interval
from feedercast.ingest.slot_means import Spans, added_up, slot_means, slot_quality
from feedercast.series.calendar import HOUR
from feedercast.series.slots import Floats, Mask, Quality, Series

_LONGEST_MEASURED_SPAN = 1.1  # slots; a counter's energy over a longer span is spread, and so estimated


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
