"""Load of another order of magnitude: a wild number, or a unit that has changed, as from kW to W.

A level that lasts is real. Until then it cannot be told from a spike or a dropout, and is flagged as one.
"""

import re
from collections.abc import Iterator

import numpy as np

from feedercast.series import DAY, HOUR, Floats, Mask
from feedercast.validation.finding import Finding, Kind, unit_factor
from feedercast.validation.reference import REFERENCE_DAYS, Reference, runs_of

SCALE_DAYS = 7  # after this, a change of scale that goes on, and is none of unit, is taken as the meter's level
_ADOPTED_HOURS = 96  # by then, the reference days show a new level
_GROSS = 10  # times the meter's high load
_MOST_MISFIT, _LEAST_CORRELATION = 0.25, 0.5  # between two loads of one shape, each over its mean size
_OTHER_UNIT = 100  # times the history's range: no load changes so much, and units differ by ten times more
_SNOW = 100  # how many times more a solar farm gives on its first clear days than under snow
_WRONG_RATIO = 5  # the least factor, either way, that is put down to a current transformer's ratio
SPIKE_HOURS = 3  # the longest that a spike or a dropout lasts
FOLLOWED_HOURS = 24  # a level that lasts this long is reported as a step
# The leading digits of all nines, and of the ends of a 16- or 32-bit register, wherever the decimal point is.
_CODE = re.compile(r"9999+0*e|(?:3276[78]0|6553[56]0|214748|429497)e")


def is_step(reference: Reference, slots: int) -> bool:
    """Whether so many slots are too many for a spike, so that their flags are lifted."""
    return slots > SPIKE_HOURS * reference.per_hour


def gross_excursions(reference: Reference) -> Iterator[tuple[Kind, int, int]]:
    """The kind, first place and end of each run at over ten times the meter's high load, but for a delivery."""
    size, high_kw, end = np.abs(reference.kw), reference.high_kw, 0
    size[_deliveries(reference, (size > _GROSS * high_kw) & (high_kw > 0))] = 0
    for first in np.flatnonzero((size > _GROSS * high_kw) & (high_kw > 0)).tolist():
        if first < end:
            continue
        # Runs less than a day apart are judged together: a solar farm reads zero at night in any unit.
        gross = first + np.flatnonzero(size[first:] > _GROSS * high_kw[first])
        gross = gross[: np.append(np.diff(gross) > 24 * reference.per_hour, True).argmax() + 1]
        end = int(gross[-1]) + 1
        runs = (first + runs_of(size[first:end] > _GROSS * high_kw[first])).tolist()
        lasting = [(start, stop) for start, stop in runs if is_step(reference, stop - start)]
        seconds = reference.times[end - 1] - reference.times[lasting[0][0]] if lasting else 0
        factor = unit_factor(size[gross].mean(), np.abs(reference.usual_kw(first, end, gross)).mean()) or 0
        is_rescaled = lasting and (factor > _SNOW or (factor and reference.lowest_kw[first] > 0))
        goes_on = len(reference) - end < 24 * reference.per_hour
        if is_rescaled and seconds < (SCALE_DAYS if goes_on else REFERENCE_DAYS) * DAY:
            yield "scale", first, end
        elif seconds < FOLLOWED_HOURS * HOUR:
            yield from (("spike", start, stop) for start, stop in runs)
        else:
            yield from (("spike", start, stop) for start, stop in runs if start < lasting[0][0])
            end = min(end, reference.after(lasting[0][0], _ADOPTED_HOURS))
            yield "step", lasting[0][0], end


def _deliveries(reference: Reference, is_far_out: Mask) -> Mask:
    """By place: whether a load that `is_far_out` keeps to an event, and so is its delivery.

    A standby generator or a battery delivers hundreds of times its usual load, which is no spike. Such a run begins
    and ends within an hour of the event. It fills most of the event and is not a code for "no value", or else an event
    of the last three weeks was filled by a load like it.
    """
    kw, hour, delivered = reference.kw, reference.per_hour, np.zeros(len(reference), np.bool_)
    if not (is_far_out & reference.event).any():
        return delivered
    runs = runs_of(is_far_out)
    earlier: list[tuple[int, float]] = []  # the time and mean kW of each run that filled its event
    for start, stop in runs_of(reference.event).tolist():
        keeps_to_it = (runs[:, 0] >= start - hour) & (runs[:, 1] <= stop + hour)
        for first, end in runs[keeps_to_it & (runs[:, 0] < stop) & (runs[:, 1] > start)].tolist():
            time, mean_kw = int(reference.times[first]), float(kw[first:end].mean())
            fills_it = 2 * (min(end, stop) - max(first, start)) > stop - start
            is_known = any(0 < mean_kw / then_kw < 2 for then, then_kw in earlier if time - then < REFERENCE_DAYS * DAY)
            delivered[first:end] = is_known or (fills_it and not _is_a_code(reference.measured_kw[first:end]))
            if fills_it and mean_kw:
                earlier.append((time, mean_kw))
    return delivered


def _is_a_code(kw: Floats) -> bool:
    """Whether most of these loads are such a code."""
    return 2 * sum(bool(_CODE.match(f"{abs(value):.5e}".replace(".", ""))) for value in kw.tolist()) > len(kw)


def shrunken(reference: Reference, first: int, end: int) -> Kind | None:
    """For a run at next to no load: `scale` if it is the usual load in a larger unit, or `step` if that has lasted."""
    kw = reference.kw[first:end]
    if not np.ptp(kw):
        return None
    usual = reference.usual_kw(first, end)
    if not (unit_factor(np.abs(kw).mean(), np.abs(usual).mean()) and _has_shape_of(kw, usual)):
        return None
    has_returned = np.abs(reference.kw[end : end + 24 * reference.per_hour]).max(initial=0) > _GROSS * np.abs(kw).max()
    return "step" if end - first >= SCALE_DAYS * 24 * reference.per_hour and not has_returned else "scale"


def rescaled_for_days(reference: Reference, step: Finding) -> Finding | None:
    """The change of scale that a `step` proves to be, or None.

    That is the usual load times one large or negative factor, which has leapt back within a week and stayed back.
    """
    first = int(np.searchsorted(reference.times, step.start))
    if not reference.lowest_kw[first] > 0:  # there is generation, and clear days after dull weeks look the same
        return None
    followed = slice(first, reference.after(first, 2 * SCALE_DAYS * 24))
    kw, usual = reference.kw[followed], reference.usual_kw(first, followed.stop)
    if not (usual > 0).all():
        return None
    factor = float(np.median((kw / usual)[: FOLLOWED_HOURS * reference.per_hour]))
    if not factor or -1 / _WRONG_RATIO < factor < 0 or 1 / _WRONG_RATIO < factor < _WRONG_RATIO:
        return None
    is_rescaled = np.abs(kw / factor - usual) < np.abs(kw - usual)
    count = int(np.cumsum(np.where(is_rescaled, 1, -1)).argmax()) + 1
    is_back = np.abs(kw - usual)[count:] < 0.5 * usual[count:]
    if count > SCALE_DAYS * 24 * reference.per_hour or not is_step(reference, int(is_back.sum())):
        return None
    inner = slice(1, count - 1)  # the first slot and the last may hold only a part of the fault
    has_shape = count > 3 and _has_shape_of(kw[inner] / factor, usual[inner])
    return reference.finding("scale", first, first + count) if has_shape else None


def _has_shape_of(kw: Floats, usual: Floats) -> bool:
    """Whether `kw` is the `usual` load but for a positive factor, and not noise or a load of its own."""
    if not np.ptp(kw) or not np.ptp(usual) > 0:
        return False
    misfit = np.abs(kw / np.abs(kw).mean() - usual / np.abs(usual).mean()).mean()
    return bool(misfit <= _MOST_MISFIT and np.corrcoef(kw, usual)[0, 1] >= _LEAST_CORRELATION)


def unit_problem(kw: Floats, history_kw: Floats) -> str | None:
    """A sentence with the cure, if the latest load is hundreds of times above or below the history's; else None.

    Both are in kW, of any length, and may hold NaN. A meter whose history comes near zero can never read too low.
    """
    size, history = (np.sort(np.abs(each[~np.isnan(each)])) for each in (kw, history_kw))
    if not (size.any() and history.any()):
        return None
    now = size[len(size) // 2]
    low, usual, high = history[(np.array([0.05, 0.5, 0.95]) * len(history)).astype(np.intp)]
    if not (0 < _OTHER_UNIT * high < now or 0 < _OTHER_UNIT * now < low):
        return None
    return (
        f"it reads {now:.4g} kW, where its history is about {usual or high:.4g} kW, as if one were in another unit: "
        "check the meter's unit and scale, and the unit that the history was imported in"
    )
