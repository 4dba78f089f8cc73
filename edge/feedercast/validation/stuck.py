"""A meter that has stopped measuring while it goes on reporting: load that is flatter than its history allows."""

from collections.abc import Iterator

import numpy as np

from feedercast.series import STUCK_HOURS, Floats, Mask, Series, stuck_slots
from feedercast.validation.finding import Finding
from feedercast.validation.reference import FIRST_DAYS, NO_LOAD, REFERENCE_DAYS, Places, Reference, runs_of

_SAME = 1e-7  # relative; leaves room for the rounding in a slot's mean
_SHORTEST_HOURS = 3
_RANDOM_IDLING = 4  # times `stuck_hours`, that a meter which often stops may stand at zero
_CLIPPED_HOURS = 10  # the longest that the sun holds an inverter at its limit
_CHANCE = 0.02
_FLAT_RUNS = 4  # a meter with this many flat runs of half the length in the reference days is flat by nature


def stuck_runs(reference: Reference, series: Series, stuck_hours: float) -> Iterator[Finding]:
    """Each run at one value that this meter's history makes unlikely, from its first slot.

    A meter that seldom repeats a value is stuck after three hours, unless `stuck_hours` has been raised. Any meter
    is stuck after `stuck_hours` at one value or in noise about zero, unless it is usually so on such days, like a
    plant that is off every weekend.
    """
    kw, per_hour = reference.measured_kw, reference.per_hour
    repeats = np.abs(kw[1:] - kw[:-1]) <= _SAME * np.abs(kw[1:])
    runs = runs_of(repeats & ~reference.no_load[1:]) + np.array([0, 1])
    for first, end in runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_HOURS * per_hour].tolist():
        if end - first < stuck_hours * per_hour <= STUCK_HOURS * per_hour and _is_frozen(reference, first, end, runs):
            yield reference.finding("stuck", first, end)

    if np.count_nonzero(repeats | reference.no_load[1:]) < stuck_hours * per_hour / 2 - 1:
        return  # too few slots are flat for any long run
    for first, end in runs_of(stuck_slots(series, stuck_hours)[~np.isnan(series.kw)]).tolist():
        may_be_idle = reference.no_load[first] and end - first < _RANDOM_IDLING * stuck_hours * per_hour
        if (may_be_idle and reference.idles_at_random(first)) or _has_daily_rhythm(kw[first:end], 24 * per_hour):
            continue
        unusual = ~_is_usual(reference, first, end)
        first += int(unusual.argmax())
        if end - first >= stuck_hours * per_hour and np.count_nonzero(unusual) >= (end - first) / 4:
            yield reference.finding("stuck", first, end)


def _is_frozen(reference: Reference, first: int, end: int, runs: Places) -> bool:
    """Whether a run of some hours is too long for how often this meter repeats a value. `runs` are all that do."""
    # An event may hold the load still, and a counter's energy is spread evenly over a gap.
    length = np.count_nonzero(reference.is_measured[first:end] & ~reference.event[first:end])
    per_day = 24 * reference.per_hour
    if length < _SHORTEST_HOURS * reference.per_hour or not reference.is_enough[first]:
        return False
    since, until = max(0, first - REFERENCE_DAYS * per_day), min(max(first, FIRST_DAYS * per_day), len(reference))
    others = runs[(runs[:, 0] >= since) & (runs[:, 0] < until) & (runs[:, 0] != first)]
    kw = reference.measured_kw
    is_a_limit = np.count_nonzero(np.abs(kw[others[:, 0]] - kw[first]) <= _SAME * abs(kw[first])) >= 2  # an inverter's
    # The first time, a limit shows as the highest output yet of a plant that rests at night.
    is_highest = first > since and abs(kw[first]) >= (1 - _SAME) * np.abs(kw[since:first]).max()
    is_by_day = (
        length <= _CLIPPED_HOURS * reference.per_hour and is_highest and reference.no_load[since:first].mean() > 0.25
    )
    is_flat_by_nature = np.count_nonzero(2 * (others[:, 1] - others[:, 0]) >= length) >= _FLAT_RUNS
    by_chance = (until - since) * (len(others) / (until - since)) ** (length - 1)  # how many such runs to expect
    return not (is_a_limit or is_by_day or is_flat_by_nature or by_chance > _CHANCE)


def _has_daily_rhythm(kw: Floats, per_day: int) -> bool:
    """Whether a tiny load repeats from day to day for a week, as noise does not."""
    if len(kw) < 7 * per_day or np.ptp(kw) <= 1e-4 * np.abs(kw).max():
        return False
    moves = kw - kw.mean()
    return bool(moves[per_day:] @ moves[:-per_day] > 0.5 * moves @ moves)


def _is_usual(reference: Reference, first: int, end: int) -> Mask:
    """For each place of a run: whether half of its like days, or two of its weekdays, had that value at that time."""
    kw, same_weekday = reference.like_days(np.arange(first, end), first, end)
    own, no_load = reference.kw[first:end, None], NO_LOAD * reference.high_kw[first]
    same = np.abs(kw - own) <= np.where(np.abs(own) <= no_load, 2 * no_load, _SAME * np.abs(own))
    usual: Mask = 2 * same.sum(axis=1) >= np.maximum((~np.isnan(kw)).sum(axis=1), 1)
    usual |= (same & same_weekday).sum(axis=1) >= 2
    return usual
