"""From weather at whatever times it is given to a value for each slot, live and from files."""

import numpy as np

from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats

LONGEST_BRIDGE = 6 * HOUR  # the widest spacing that a weather service uses
MEANS = ("irradiance", "sunshine")
"""The inputs that are a mean from their time to the next, for up to an hour. The others are of an instant."""


def weather_in_slots(name: str, times: Floats, values: Floats, start: int, end: int, step: int) -> Floats:
    """A value for each slot from `start` to `end`, from points in time order. Times are seconds since the epoch.

    A slot takes the mean of its points, as a history file's does. One with none lies between its neighbours, or is NaN.
    The middle of a mean that is longer than a slot is set against the middle of each slot.
    """
    slots = np.arange(start, end, step, dtype=np.float64)
    spacing = np.diff(times)
    is_bridged = np.concatenate(([np.inf], spacing, [np.inf]))[np.searchsorted(times, slots)] <= LONGEST_BRIDGE
    seconds = np.full(len(times), float(step))  # that each point stands for
    if name in MEANS and len(spacing):
        seconds = np.append(spacing, spacing[-1]).clip(step, HOUR)
    between = np.interp(slots + step / 2, times + seconds / 2, values)
    column = np.where(is_bridged, between, np.nan)

    inside = (times >= start) & (times < end)
    index = ((times[inside] - start) // step).astype(np.intp)
    own = np.where(seconds[inside] > step, between[index], values[inside])
    counts = np.bincount(index, minlength=len(slots))
    np.divide(np.bincount(index, own, len(slots)), counts, out=column, where=counts > 0)
    return column


def held_in_slots(times: Floats, values: Floats, start: int, step: int) -> Floats:
    """The mean of a plan in each slot from `start`, from points in time order. Times are seconds since the epoch.

    Each value holds until the next point, and NaN leaves a gap. The last holds for as long as the points are apart at
    their closest, up to a day; or for an hour, if it is alone.
    """
    spacing = np.diff(np.unique(times))
    edges = np.append(times, times[-1] + (min(spacing.min(), DAY) if len(spacing) else HOUR))
    # The time is cut at every point and every slot's start, so each piece has one value and lies in one slot.
    cuts = np.union1d(edges, np.arange(start + step, edges[-1], step))
    held = values[np.searchsorted(times, cuts[:-1], side="right") - 1]
    slot, seconds = ((cuts[:-1] - start) // step).astype(np.intp), np.diff(cuts) * ~np.isnan(held)
    covered = np.bincount(slot, seconds)
    means = np.bincount(slot, np.nan_to_num(held) * (seconds / np.maximum(covered, 1e-9)[slot]))
    return np.where(covered > 0, means, np.nan)
