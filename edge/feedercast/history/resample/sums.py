"""Adding up the parts of a load: columns, or registers that come as rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.history.notes import Notes, quoted
from feedercast.ingest.slot_means import slot_quality
from feedercast.series.slots import Floats, Quality

_MOST_OVERLAP = 0.4  # tariffs share only the slots in which one gives way to the other


class Part(NamedTuple):
    """A part of the load. Each array has one entry a slot."""

    name: str
    sign: int
    kw: Floats  # the mean over what its values cover; NaN where they cover nothing
    coverage: Floats  # the share of the slot that they cover
    measured: Floats  # the share that measured values cover
    is_export: bool = False  # its name says so
    idle_slots: int = 0  # the first slots, before its register was in use


def add_up(parts: Sequence[Part], notes: Notes) -> tuple[Floats, NDArray[np.uint8]]:
    """Each slot's kW and `Quality`.

    Parts that hardly ever have values at the same time, as a day and a night tariff, take turns: each is zero while
    the other runs. Any other gap in a part is a gap in the sum.
    """
    kw, quality = np.zeros(len(parts[0].kw)), np.full(len(parts[0].kw), Quality.MEASURED, np.uint8)
    for part in parts:
        in_turn = [other for other in parts if other is not part and _take_turns(part, other)]
        coverage, measured, own_kw = part.coverage, part.measured, part.kw
        if in_turn:
            coverage = np.minimum(1, coverage + np.max([other.coverage for other in in_turn], axis=0))
            measured = measured + np.max([other.measured for other in in_turn], axis=0)
            own_kw = np.where(part.coverage > 0, part.kw * (part.coverage / np.maximum(coverage, 1e-9)), 0)
        if in_turn and not part.coverage.any():
            _report_empty(part, notes)
        if part.idle_slots:
            notes.assume(f"{quoted(part.name)} begins later than the rest, and is zero until then")
            is_idle = np.arange(len(kw)) < part.idle_slots
            own_kw = np.where(is_idle, 0, own_kw)
            coverage, measured = np.maximum(coverage, is_idle), np.maximum(measured, is_idle)
        kw += _sign(part, notes) * own_kw
        quality = np.minimum(quality, slot_quality(coverage, measured))
    missing = quality == Quality.MISSING
    if partial := np.count_nonzero(missing & (np.max([part.coverage for part in parts], axis=0) > 0.9)):
        notes.warn(f"slots that have some parts of the sum but not all are read as gaps: {partial}")
    return np.where(missing, np.nan, kw), quality


def _report_empty(part: Part, notes: Notes) -> None:
    """A site that exports nothing may have an empty column for it. An empty phase would leave too small a load."""
    if part.sign > 0:
        raise notes.refusal(
            f"{quoted(part.name)} has no values: if it is not in use, leave it out of --load-column or --meter-value"
        )
    notes.assume(f"{quoted(part.name)} has no values, so nothing is subtracted for it")


def _sign(part: Part, notes: Notes) -> int:
    """Export lowers the load, whether the file writes it as positive or as negative."""
    if part.is_export and part.sign < 0 and (part.kw < 0).any() and not (part.kw > 0).any():
        notes.assume(f"{quoted(part.name)} is negative already, and keeps its sign")
        return 1
    return part.sign


def _take_turns(part: Part, other: Part) -> bool:
    if not other.coverage.any():
        return False
    return bool(part.coverage @ other.coverage <= _MOST_OVERLAP * min(part.coverage.sum(), other.coverage.sum()))
