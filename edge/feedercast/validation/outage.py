"""Outages: no load, at a time when this meter has always had some. One of an hour or less is a dropout."""

from collections.abc import Iterator

import numpy as np

from feedercast.series import Floats, Mask
from feedercast.validation.finding import Finding, Kind
from feedercast.validation.reference import REFERENCE_DAYS, Places, Reference, runs_of
from feedercast.validation.scale import shrunken

_CLEAR = 0.05  # of the meter's typical daily high: a load that is clearly there
_MOST_IDLE_DAYS = 0.4  # of the like days, at a time when load is expected
_LASTING_HOURS = 3  # at zero: too long to be passing through it, or to be closing early
_LEAP_TO_ZERO = 0.3  # of the day's usual largest jump
_PARTIAL = 0.7  # of the load beside it and of the usual: a slot with less lost power for a part of its time
_WEEK_HOURS = 168
_RESTART_HOURS = 1  # a plant that stops for an event may stop this much early, or start this much late
_OVERRUN_HOURS = 4  # beyond this, in all, it did not stop for the event
_COUNTS_KWH = (1.0, 0.1, 0.01)  # what one count usually is, without a transformer's ratio
_ON_THE_GRID = 0.8  # of the slots; a count that falls between two slots is shared by them
_OFTEN = 0.2  # of the slots change by one count, where the resolution is coarse
_MOST_COUNTS = 2.5  # that are usual in a time in which none came, if the load was only low


def outages(reference: Reference) -> Iterator[Finding]:
    """Each outage and dropout to zero, and each fall to a thousandth that keeps the load's shape."""
    runs = runs_of(reference.no_load)
    if not len(runs):
        return
    places = np.flatnonzero(reference.no_load & reference.is_ever_loaded & ~reference.event)
    run = np.searchsorted(runs[:, 1], places, side="right")
    unexpected = _is_loaded_on_like_days(reference, places, *runs[run].T)
    places, run = places[unexpected], run[unexpected]
    for number in dict.fromkeys(run.tolist()):
        (first, end), marked = runs[number].tolist(), places[run == number]
        if len(marked) >= _LASTING_HOURS * reference.per_hour and (rescaled := shrunken(reference, first, end)):
            yield reference.finding(rescaled, first, end)
        elif not (
            _is_ordinary(reference, first, end, marked)
            or _is_below_resolution(reference, first, end, marked)
            or reference.idles_at_random(first)
        ):
            kind: Kind = "outage" if end - first > reference.per_hour else "dropout"
            for start, stop in _without_delivery(reference, first, end, marked):
                yield reference.finding(kind, *_with_edges(reference, start, stop))


def _without_delivery(reference: Reference, first: int, end: int, marked: Places) -> list[tuple[int, int]]:
    """The spans to flag in a run at zero. A plant that stops for an event is flagged only where it overruns."""
    if not reference.response[first:end].any() or len(marked) > _OVERRUN_HOURS * reference.per_hour:
        return [(int(marked[0]), int(marked[-1]) + 1)]
    sides = np.split(marked, np.flatnonzero(np.diff(marked) > 1) + 1)
    return [(int(side[0]), int(side[-1]) + 1) for side in sides if len(side) > _RESTART_HOURS * reference.per_hour]


def _is_loaded_on_like_days(
    reference: Reference, places: Places, first: Places | int, end: Places | int, hours_on: int = 0
) -> Mask:
    kw, same_weekday = reference.like_days(places, first, end, hours_on)
    known = (~np.isnan(kw)).sum(axis=1)  # by place, over its like days
    idle = np.abs(kw) <= _CLEAR * reference.typical_kw[first, None]
    loaded: Mask = (known >= 2) & (idle.sum(axis=1) < _MOST_IDLE_DAYS * known) & ((idle & same_weekday).sum(axis=1) < 2)
    return loaded


def _is_ordinary(reference: Reference, first: int, end: int, marked: Places) -> bool:
    """Whether the load stopped a little out of hours, or by degrees, or only passed through zero."""
    kw, hours = reference.measured_kw, len(marked) / reference.per_hour
    if _crosses(reference, first):  # a net load does not rest on zero, or leap to it and back
        rests = hours >= _LASTING_HOURS or (end - first > 1 and not kw[first:end].any())
        beside = kw[[first - 1, end if end < len(kw) else first - 1]]
        leaps = not kw[first] and beside.prod() > 0 and np.abs(beside).min() > _LEAP_TO_ZERO * reference.jump_kw[first]
        return not (rests or leaps)
    if len(marked) < np.count_nonzero(~reference.event[first:end]):  # it adjoins hours that are idle anyway
        return hours < _LASTING_HOURS
    if hours <= 1 and not _is_loaded_on_like_days(reference, marked, first, end, hours_on=1).all():
        return True  # dusk, or closing time, has come a little early
    return bool(first and np.abs(kw[max(0, first - 2) : first]).max() < 2 * _CLEAR * reference.typical_kw[first])


def _crosses(reference: Reference, place: int) -> bool:
    """Whether the load has been on both sides of zero in the week up to this place."""
    kw = reference.kw[max(0, place - _WEEK_HOURS * reference.per_hour) : place + 1]
    return bool(min(kw.max(), -kw.min()) > _CLEAR * reference.typical_kw[place] / 2)


def _with_edges(reference: Reference, first: int, end: int) -> tuple[int, int]:
    """Power fails and comes back within a slot, which then holds only a part of its load."""
    size = np.abs(reference.kw)

    def is_partial(place: int, beside: int) -> bool:
        if not 0 <= beside < len(size) or reference.event[place] or _crosses(reference, first):
            return False
        return bool(size[place] < _PARTIAL * min(size[beside], abs(reference.usual_kw(place, place + 1)[0])))

    start = first - 1 if is_partial(first - 1, first - 2) else first
    stop = end + 1 if is_partial(end, end + 1) else end
    return start, stop


def _is_below_resolution(reference: Reference, first: int, end: int, places: Places) -> bool:
    """Whether the usual load at these `places` of a run at zero would have moved the meter by only a count or two.

    A counter in whole kWh on a load near 1 kW reads no load in some slots, which is no fault.
    """
    since = max(0, first - REFERENCE_DAYS * 24 * reference.per_hour)
    around_kw = reference.measured_kw[since : max(end, since + 24 * reference.per_hour)]
    if not (count_kw := _resolution_kw(around_kw, reference.per_hour)):
        return False
    like_kw = np.abs(reference.like_days(places, first, end)[0])
    return bool(np.nanmean(like_kw, axis=1).sum() <= _MOST_COUNTS * count_kw)


def _resolution_kw(kw: Floats, per_hour: int) -> float:
    """The load in a slot that holds one count, or 0 if the loads are no multiples of any."""
    changes = np.abs(np.diff(kw))
    changes = np.sort(changes[changes > 0])
    common = [float(changes[len(changes) // 2])] if len(changes) > _OFTEN * len(kw) else []
    for count_kw in (*common, *(kwh * per_hour for kwh in _COUNTS_KWH)):
        counts = kw[kw != 0] / count_kw
        if len(counts) and np.mean((np.abs(counts - counts.round()) < 1e-6) & (counts.round() != 0)) >= _ON_THE_GRID:
            return count_kw
    return 0.0
