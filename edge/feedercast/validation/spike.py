"""Spikes and dropouts: the load leaps far outside all that is usual at that time of day, and does not stay there."""

from collections.abc import Iterator

import numpy as np

from feedercast.series import HOUR, Floats, Mask
from feedercast.validation.finding import Finding
from feedercast.validation.reference import Places, Reference
from feedercast.validation.scale import FOLLOWED_HOURS, gross_excursions, is_step

_LEAP = 2.0  # times the day's usual largest jump
_LEAST_LEAP = 0.4  # of the load that is leapt to
_SPIKE = 1.25  # how far beyond the usual band, in units of the band's largest magnitude
_DROPOUT = 0.3  # of the band's low edge
_LEAST_BAND = 0.25  # of the high load: the size of a band in hours that are nearly idle
_IDLE_BAND = 0.1  # of the high load: a band that reaches so low leaves no room for a dropout
_STRICT, _LENIENT = 1.0, 0.5  # of `_SPIKE` and `_DROPOUT`: for a leap to begin, and for it to go on
_NEW_LEVEL_HOURS = 72  # after a step, until the reference days show it
_HABIT_HOURS = 96  # long enough to span a weekend
_EVENT_HOURS = 4  # load is moved into the hours on either side of an event
_REBOUND = 4  # times the meter's high load: more than comes back when all that was held off starts at once


def spikes(reference: Reference) -> Iterator[Finding]:
    """Each spike and dropout, and each one that has lasted and so is a step or a change of scale."""
    kw, judged = reference.kw, np.zeros(len(reference), np.bool_)
    for kind, first, end in gross_excursions(reference):
        judged[first:end] = True
        yield reference.finding(kind, first, end)
    jumps = np.abs(kw - np.concatenate(([np.inf], kw[:-1])))
    leaps = (jumps > _LEAP * reference.jump_kw) & (jumps > _LEAST_LEAP * np.abs(kw))
    places = np.flatnonzero(leaps & reference.is_enough & (reference.high_kw > 0) & ~judged)
    places = places[_direction(reference, places, places, _STRICT) != 0] if len(places) else places
    level_kw, level_until = 0.0, 0  # of the last step, while the reference days have yet to show it
    for first in places.tolist():
        if judged[first] or (first < level_until and abs(kw[first]) < 2 * level_kw):
            continue
        following = np.arange(first, reference.after(first, FOLLOWED_HOURS))
        direction = _direction(reference, following, first, _LENIENT)
        end = first + int(np.append(direction != direction[0], True).argmax())
        judged[first:end] = True
        if _is_moved_by_event(reference, first, end) or reference.event[first:end].all():
            continue
        first += int(reference.event[first:end].argmin())  # what outlasts an event is judged as any other load
        if is_step(reference, end - first):
            level_kw, level_until = float(np.abs(kw[following]).max()), reference.after(first, _NEW_LEVEL_HOURS)
            if end > following[-1]:
                yield reference.finding("step", first, end)
            elif (
                _has_returned(reference, first, end)
                and _is_abrupt(kw, first, end)
                and not _recurs(reference, first, end)
            ):
                yield reference.finding("spike" if direction[0] > 0 else "outage", first, end)
        elif _is_abrupt(kw, first, end):
            yield reference.finding("spike" if direction[0] > 0 else "dropout", first, end)


def _direction(reference: Reference, places: Places, since: Places | int, strictness: float) -> Floats:
    """By place: 1 if it is far outside its band, -1 if it has fallen most of the way to zero, and otherwise 0."""
    kw, high_kw = reference.kw[places], reference.high_kw[since]
    low, high = reference.band(places, since)
    size = np.maximum(np.maximum(high, -low), _LEAST_BAND * high_kw)
    # Where there is generation, a cloud or a lull can take the load anywhere within its range.
    consumes: Mask = reference.lowest_kw[since] > 0
    outside = np.where(kw < 0, low - kw, kw - high)
    beyond = np.where(consumes, outside / size, np.abs(kw) / np.maximum(size, high_kw) - 1)
    fallen = consumes & (low > _IDLE_BAND * high_kw) & (kw < _DROPOUT / strictness * low)
    return np.where(beyond > _SPIKE * strictness, 1.0, -1.0 * fallen)


def _has_returned(reference: Reference, first: int, end: int) -> bool:
    """Whether a level that began as a step has ended in a leap back into the usual band."""
    if not reference.lowest_kw[first] > 0:  # there is generation, and a clear day after dull weeks looks the same
        return False
    after = np.arange(end, min(end + 2, len(reference)))
    kw, (low, high) = reference.kw[after], reference.band(after, first)
    margin = 0.1 * np.maximum(high, -low)
    has_leapt = np.abs(kw - reference.kw[end - 2]) > 0.5 * abs(reference.kw[first + 1] - reference.kw[first - 1])
    return bool((has_leapt & (kw >= low - margin) & (kw <= high + margin)).any())


def _recurs(reference: Reference, first: int, end: int) -> bool:
    """Whether the load goes as far the same way for hours again within a few days, as a new shift's does."""
    later = np.arange(end, reference.after(first, _HABIT_HOURS))
    direction = _direction(reference, np.append(first, later), first, _LENIENT)
    return is_step(reference, int(np.count_nonzero(direction[1:] == direction[0])))


def _is_abrupt(kw: Floats, first: int, end: int) -> bool:
    """A real surge builds up. A fault is at its full size by its second slot, since it may fill only part of one."""
    rise = np.abs(kw[first:end] - kw[first - 1])
    return not first or bool(rise[:2].max() >= 0.5 * rise.max())


def _is_moved_by_event(reference: Reference, first: int, end: int) -> bool:
    """Whether a run is near a response, and no larger than a rebound or than the load in that response."""
    margin = _EVENT_HOURS * HOUR // reference.step
    near, size = slice(max(0, first - margin), end + margin), np.abs(reference.kw)
    if not reference.response[near].any():
        return False
    in_event_kw = size[near][reference.response[near]].max()
    return bool(size[first:end].max() <= max(_REBOUND * reference.high_kw[first], _LEAP * in_event_kw))
