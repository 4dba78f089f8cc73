"""A change of unit, as from kW to W. It never becomes real by lasting, so it is followed from day to day.

A day is set against the last sound days, however long ago those were. The first hours are left to `scale.py`.
"""

import statistics
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feedercast.series import DAY, HOUR, Floats, Series, Source, UnitChange
from feedercast.validation.reference import ENOUGH_DAYS, REFERENCE_DAYS, ranked

_THOUSANDFOLD = 250  # the least ratio that is taken for 1,000, as the load itself may have changed as well
_HUNDREDFOLD = (60, 160)  # a misplaced decimal point, if the load has kept its shape
_APART = 30  # a ratio between two levels that is nearer to 1,000 than to 1
_ALIKE = 3  # and one within which they are the same level
_LEVEL_RANK = 0.85  # among a day's slots that have load: its level, which three hours of spikes do not move
_FEWEST_HOURS = 3  # of load, for a day to have a level
_SHORTEST_RISE = 12 * HOUR
_SHORTEST_FALL = 4 * DAY  # longer than the weekend of a plant that drops to standby
_STEADY = 0.1  # of its size: the most that a standby load moves in a day
_NOISE = 0.3  # the correlation from hour to hour that a day of noise may have by chance
_FOLLOWED_ON = 2 * DAY  # past the end of a change that was found earlier


def unit_changes(series: Series) -> list[UnitChange]:
    """Each span in which the load, or that of a part of the sum, is in another unit than before it.

    Those that `series` already carries may have begun long before it. They are followed on, and cut to its span.
    """
    found = []
    for part, kw in ((None, series.kw), *series.parts.items()):
        own = replace(series, kw=kw)
        carried = [_followed_on(own, each) for each in series.unit_changes if each.part == part]
        carried = [each for each in carried if each.start < each.end]
        found += carried + [each._replace(part=part) for each in _new_changes(without(own, carried))]
    return found


class CarriedUnitChanges:
    """Gives a history that is all in hand its changes of unit, to carry into each window.

    As in the store, they are sought once a day: that reads the whole history, and a backtest asks at every slot.
    """

    def __init__(self) -> None:
        self._kw: Floats | None = None  # the load in which they were last sought,
        self._sought_at = 0  # and up to when
        self._changes: tuple[UnitChange, ...] = ()

    def added_to(self, source: Source, now: int) -> Source:
        """`source` with the changes that are known by `now`. Any other source than a `Series` has its own."""
        if not isinstance(source, Series) or source.unit_changes:
            return source
        if source.kw is not self._kw or not now // DAY * DAY <= self._sought_at <= now:
            past = replace(source, inputs={}, issued_weather={}).between(source.start, min(now, source.end))
            self._kw, self._sought_at, self._changes = source.kw, now, tuple(unit_changes(past))
        return replace(source, unit_changes=self._changes) if self._changes else source


def without(series: Series, changes: list[UnitChange]) -> Series:
    """`series` with no load in these spans."""
    kw = series.kw.copy() if changes else series.kw
    for change in changes:
        kw[(change.start - series.start) // series.step : (change.end - series.start) // series.step] = np.nan
    return replace(series, kw=kw)


def _followed_on(series: Series, change: UnitChange) -> UnitChange:
    end = _end_of(series, change, change.end, change.end + _FOLLOWED_ON)
    return change._replace(start=max(change.start, series.start), end=min(end, series.end))


def _new_changes(series: Series) -> Iterator[UnitChange]:
    midnights, days_kw, levels_kw = _days_with_load(series)
    if not levels_kw or max(levels_kw) < _HUNDREDFOLD[0] * min(levels_kw):
        return
    sound: list[int] = []  # the days that are taken as real
    first, wrong_kw = 0, 0.0  # the level of the last change
    while first < len(levels_kw):
        usual_kw = _level_that_is_left(levels_kw[first], [levels_kw[day] for day in sound])
        if usual_kw is None:
            sound.append(first)
            first += 1
            continue
        direction, end = (1 if levels_kw[first] > usual_kw else -1), first + 1
        # A calm day in W is only some times a windy one in kW.
        furthest = max((levels_kw[day] / usual_kw) ** direction for day in sound[-REFERENCE_DAYS:])
        while end < len(levels_kw) and (levels_kw[end] / usual_kw) ** direction > min(_APART, _ALIKE * furthest):
            end += 1
        kw = statistics.median(levels_kw[first:end][:REFERENCE_DAYS])
        small, large = (days_kw[sound[-REFERENCE_DAYS:]], days_kw[first:end][:REFERENCE_DAYS])[::direction]
        change = UnitChange(midnights[first - 1], midnights[first] + DAY, kw, usual_kw)
        start = _start_of(series, change)
        until = midnights[end] + DAY if end < len(levels_kw) else series.end
        change = change._replace(start=start, end=_end_of(series, change, max(start, midnights[end - 1]), until))
        if change.end - change.start >= (_SHORTEST_RISE if direction > 0 else _SHORTEST_FALL):
            ratio = _lively(np.nanmax(np.abs(large), axis=1)) / _lively(np.nanmax(np.abs(small), axis=1))
            ratio = max(ratio, (kw / usual_kw) ** direction)
            if (wrong_kw and _ratio(kw, wrong_kw) < _APART) or _is_one_load(small, large, ratio):
                wrong_kw = kw
                yield change
            elif direction > 0 or ratio < _THOUSANDFOLD:  # after a standstill, the load before it is still the usual
                sound += range(first, end)
        first = end


def _days_with_load(series: Series) -> tuple[list[int], Floats, list[float]]:
    """The start of each UTC day that has load outside events, its kW as (days, slots), and its level in kW."""
    is_switched = np.abs(series.transfer_kw) > np.abs(series.kw - series.transfer_kw) * _APART
    before = series.start % DAY // series.step
    per_day = DAY // series.step
    kw = np.full(-(-(before + len(series)) // per_day) * per_day, np.nan)
    kw[before : before + len(series)] = np.where(series.event | is_switched, np.nan, series.kw)
    days_kw = kw.reshape(-1, per_day)
    size = np.where(days_kw == 0, np.nan, np.abs(days_kw))
    days = np.flatnonzero((size > 0).sum(axis=1) >= _FEWEST_HOURS * HOUR // series.step)
    midnights = series.start - before * series.step + days * DAY
    return midnights.tolist(), days_kw[days], ranked(size[days], _LEVEL_RANK).tolist()


def _level_that_is_left(level_kw: float, sound_kw: list[float]) -> float | None:
    """The usual level of the last sound days, if a day's is far from it, and from any that the meter has had."""
    recent_kw = sound_kw[-REFERENCE_DAYS:]
    if not recent_kw or _ratio(level_kw, usual_kw := statistics.median_high(recent_kw)) < _HUNDREDFOLD[0]:
        return None
    is_settled = sum(_ratio(each, usual_kw) < _APART for each in recent_kw) >= ENOUGH_DAYS
    is_known = sum(_ratio(each, level_kw) < _ALIKE for each in sound_kw) >= ENOUGH_DAYS
    return usual_kw if is_settled and not is_known else None


def _ratio(one: float, other: float) -> float:
    return max(one / other, other / one)


def _is_one_load(small_kw: Floats, large_kw: Floats, ratio: float) -> bool:
    """Whether two sets of days, (days, slots) and `ratio` apart, are one load in two units.

    They are not if the small one is a standby load or a dead meter's noise, and the large one is something else.
    """
    (small_swing, small_memory), (large_swing, large_memory) = _character(small_kw), _character(large_kw)
    is_standby = small_swing < min(_STEADY, large_swing / _ALIKE)
    is_about_zero = abs(np.nanmean(np.sign(small_kw))) < 0.5
    is_noise = small_memory < _NOISE and (is_about_zero or large_memory > small_memory + _NOISE) and small_swing > 0
    if is_standby or is_noise:
        return False
    if ratio >= _THOUSANDFOLD:
        return True
    # A solar farm's first clear days are a hundred times those under snow, and of the same shape.
    consumes = np.nanmean(small_kw > np.nanmedian(small_kw) / _ALIKE) > 0.9 and np.nanmedian(small_kw) > 0
    profiles = [np.nan_to_num(_moves(ranked(kw.T, 0.5)[None]))[0] for kw in (small_kw, large_kw)]
    has_shape = profiles[0] @ profiles[1] > 0.8 * np.linalg.norm(profiles[0]) * np.linalg.norm(profiles[1])
    return bool(_HUNDREDFOLD[0] < ratio < _HUNDREDFOLD[1] and consumes and has_shape)


def _character(days_kw: Floats) -> tuple[float, float]:
    """Of a lively day: how far the load moves, as a share of its size, and its correlation with the hour before."""
    moves, hour = _moves(days_kw), days_kw.shape[1] // 24
    swing = np.nanmean(np.abs(moves), axis=1) / np.nanmean(np.abs(days_kw), axis=1)
    memory = np.nansum(moves[:, hour:] * moves[:, :-hour], axis=1) / np.nansum(moves**2, axis=1).clip(1e-300)
    return round(_lively(swing), 6), _lively(memory)


def _lively(by_day: Floats) -> float:
    """The figure that one day in four exceeds, so that days of standstill do not hide what the load is like."""
    return float(np.quantile(by_day, 0.75))


def _moves(days_kw: Floats) -> Floats:
    moves: Floats = days_kw - np.nanmean(days_kw, axis=1, keepdims=True)
    return moves


def _votes(series: Series, change: UnitChange, start: int, end: int) -> tuple[Floats, Floats]:
    """The times of the known slots in a span, and for each 1 if it is in the wrong unit, -1 if not, and 0 at zero."""
    rows = np.flatnonzero((series.times >= start) & (series.times < end) & ~np.isnan(series.kw))
    size = np.abs(series.kw[rows])
    is_large = size > np.sqrt(change.kw * change.usual_kw)
    votes = np.where(is_large == (change.kw > change.usual_kw), 1.0, -1.0) * (size > 0)
    return series.times[rows].astype(np.float64), votes


def _start_of(series: Series, change: UnitChange) -> int:
    """The slot within a rough `change` from which the wrong unit most outweighs the right one."""
    times, votes = _votes(series, change, change.start, change.end)
    return int(times[::-1][np.cumsum(votes[::-1]).argmax()])


def _end_of(series: Series, change: UnitChange, earliest: int, latest: int) -> int:
    """The last boundary in a span up to which the wrong unit most outweighs the right one."""
    times, votes = _votes(series, change, earliest, latest)
    ends, sums = np.append(earliest, times + series.step), np.append(0, np.cumsum(votes))
    return int(ends[sums == sums.max()][-1])
