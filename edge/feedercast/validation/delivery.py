"""A standby generator or a battery delivers hundreds of times its usual load in an event, which is no spike."""

import re

import numpy as np

from feedercast.series import DAY, Floats, Mask
from feedercast.validation.reference import REFERENCE_DAYS, Reference, runs_of

# The leading digits of all nines, and of the ends of a 16- or 32-bit register, wherever the decimal point is.
_CODE = re.compile(r"9999+0*e|(?:3276[78]0|6553[56]0|214748|429497)e")


def deliveries(reference: Reference, is_far_out: Mask) -> Mask:
    """By place: whether a load that `is_far_out` keeps to an event, and so is its delivery.

    Such a run begins and ends within an hour of the event. It fills most of the event and is not a code for "no
    value", or else an event of the last three weeks was filled by a load like it.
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
