"""From a meter's readings to its slots: a function of the set of readings, whatever order they came in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feedercast.config.feed import Feed
from feedercast.ingest.counters import Verdict, follow_counter
from feedercast.ingest.slot_means import Spans, added_up, slot_means
from feedercast.series.calendar import HOUR
from feedercast.series.slots import Floats, Quality, Series, quality_of

_LONGEST_MEASURED_SPAN = 1.1  # slots; a counter's energy over a longer span is spread, and so estimated


class Slotted(NamedTuple):
    """A meter's slots, and for a counter three times, in seconds since the epoch, that say which readings matter."""

    series: Series
    spans: Spans  # all that the readings give, inside the slots or not
    trusted_until: float  # counters: where the last span that can be trusted ends
    dropped_at: float  # counters: when one last dropped or jumped
    anchor: float  # counters: the last reading that can be trusted, of those up to the first slot's start
    verdicts: Sequence[Verdict] = ()  # counters: those of all the registers, in time order


def slots_from(feed: Feed, readings: Floats, start: int, end: int, step: int) -> Slotted:
    """The slots between two boundaries.

    `readings` has a row for each distinct time, in order: the time, then the values. A row of NaN is an interruption,
    which nothing is held or spread across. An energy reading's time is the end of its interval.
    """
    times, values, signs = readings[:, 0], readings[:, 1:], np.array(feed.signs)
    grid = (start, step, (end - start) // step)
    trusted_until, anchor = np.inf, np.inf
    verdicts: list[Verdict] = []
    if feed.kind == "counter":
        kw, quality = np.zeros(grid[2]), np.full(grid[2], Quality.MEASURED, np.uint8)
        rose_at = times[1:][(np.diff(values, axis=0) > 0).any(axis=1)]
        registers = []
        for sign, counter in zip(signs, values.T, strict=True):
            starts, ends, rate = _counted(feed, times, counter, rose_at, verdicts)
            registers.append(Spans(starts, ends, sign * rate * feed.factor))
            mean, coverage = slot_means(starts, ends, rate, *grid)
            short = ends - starts <= _LONGEST_MEASURED_SPAN * step
            _, measured = slot_means(starts[short], ends[short], rate[short], *grid)
            kw += sign * mean
            best = np.maximum(quality_of(measured), Quality.ESTIMATED)
            quality = np.minimum(quality, np.minimum(quality_of(coverage), best)).astype(np.uint8)
            trusted, first = np.concatenate((starts, ends)), times[0] if len(times) else 0
            trusted_until = min(trusted_until, trusted.max(initial=first))
            anchor = min(anchor, trusted[trusted <= start].max(initial=first))
        spans = added_up(registers)
    else:
        total = values @ signs
        if feed.kind == "power":
            starts, ends = times, np.minimum(np.append(times[1:], np.inf), times + feed.hold_seconds)
        else:
            seconds = interval_seconds(feed)
            starts, ends = np.maximum(times - seconds, np.append(-np.inf, times)[:-1]), times
            total = total * HOUR / seconds
        known = ~np.isnan(total)
        kw, coverage = slot_means(starts[known], ends[known], total[known], *grid)
        quality = quality_of(coverage)
        spans = Spans(starts[known], ends[known], total[known] * feed.factor)
    # Twelve digits are more than any meter has, and fewer than the rounding in a sum disturbs.
    kw = np.array([float(f"{mean:.12g}") + 0.0 for mean in kw * feed.factor])
    kw[quality == Quality.MISSING] = np.nan
    verdicts.sort(key=lambda verdict: verdict.until)
    series = Series(start, step, kw, quality, np.zeros(len(kw), np.bool_))
    return Slotted(series, spans, trusted_until, verdicts[-1].until if verdicts else -np.inf, anchor, verdicts)


def interval_seconds(feed: Feed) -> float:
    """The time that one reading accounts for: 0 unless it is an `energy` reading."""
    return 60 * (feed.interval_minutes or 0) if feed.kind == "energy" else 0


def _counted(
    feed: Feed, times: Floats, counter: Floats, rose_at: Floats, verdicts: list[Verdict]
) -> tuple[Floats, Floats, Floats]:
    """Spans of one counter, with their energy per hour in the meter's own unit. Adds to `verdicts`."""
    runs = np.split(np.arange(len(times)), np.flatnonzero(np.isnan(counter)))
    runs = [run[~np.isnan(counter[run])] for run in runs]
    possible_rate = (feed.max_kw or 0) / abs(feed.factor) / HOUR
    followed = [follow_counter(times[run], counter[run], rose_at, possible_rate) for run in runs]
    verdicts += [verdict for counted in followed for verdict in counted.verdicts]
    starts, ends, energy = np.concatenate([counted[:3] for counted in followed], axis=1)
    rate = energy * HOUR / (ends - starts)
    possible = rate * abs(feed.factor) <= (feed.max_kw or np.inf)
    return starts[possible], ends[possible], rate[possible]
