"""A sum hides a part that dies, or a small part's spike, so the parts are judged one by one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from feedercast.series import DAY
from feedercast.validation.finding import Finding, Kind
from feedercast.validation.reference import Reference
from feedercast.validation.scale import SCALE_DAYS

_MATTERS = 0.02  # of the sum's typical daily high


def dead_part(total: Reference, name: str, part: Reference, faults: Iterable[Finding]) -> Iterator[Finding]:
    """Those of a part's `faults` that leave the sum wrong. `part` is signed as it is in the sum.

    The sum is right if the other parts took up the load, as when one of two transformers is switched out. A part that
    has been dead for a week and still is has been taken out of use: that is a step.
    """
    for fault in faults:
        first, end = np.searchsorted(total.times, (fault.start, fault.end)).tolist()
        if first == end:
            continue
        own_first, own_end = np.searchsorted(part.times, (fault.start, fault.end)).tolist()
        lost = part.usual_kw(own_first, own_end) - part.kw[own_first:own_end]
        lost = lost[np.searchsorted(part.times[own_first:own_end], total.times[first:end]).clip(0, len(lost) - 1)]
        lost, shortfall = np.nan_to_num(lost), np.nan_to_num(total.usual_kw(first, end) - total.kw[first:end])
        if np.abs(lost).max() > _MATTERS * total.typical_kw[first] and shortfall @ lost > 0.5 * lost @ lost:
            is_retired = end == len(total) and fault.end - fault.start >= SCALE_DAYS * DAY
            kind: Kind = "step" if is_retired else "spike" if fault.kind == "spike" else "dead_part"
            yield replace(fault, kind=kind, part=name)
