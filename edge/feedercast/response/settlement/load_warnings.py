"""Load that a settlement rests on, and that may be a fault or may be real. It is paid by, with a warning."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from feedercast.response.baselines.inputs import BaselineInputs
from feedercast.response.payloads import EventResult
from feedercast.series.calendar import iso
from feedercast.validation import findings

_BEYOND = 2.0  # times the furthest earlier load on that side of zero
_OTHER_SIDE = 0.25  # of the furthest earlier load: the room on a side of zero where the meter has hardly been


def load_warnings(inputs: BaselineInputs, result: EventResult) -> Iterator[str]:
    """Warn of an event's load that is out of the meter's range, a fault next to it, and a step since its days used."""
    if result["state"] == "final":
        yield from _out_of_range(inputs)
        yield from _faults_beside(inputs)
        yield from _steps(inputs, [date.fromisoformat(day["date"]) for day in result["workings"].get("days_used", ())])


def _out_of_range(inputs: BaselineInputs) -> Iterator[str]:
    """Earlier events count towards the range, so a battery is warned of only at its first."""
    earlier_kw = inputs.sound[inputs.series.times < inputs.start]
    if np.isnan(earlier_kw).all():
        return
    low, high = float(np.nanmin(earlier_kw)), float(np.nanmax(earlier_kw))
    room, kw = _OTHER_SIDE * max(-low, high), inputs.payable[inputs.index(inputs.slots)]
    excess_kw = np.maximum(min(_BEYOND * low, -room) - kw, kw - max(_BEYOND * high, room))
    if room and excess_kw.max() > 0:
        worst = excess_kw.argmax()
        yield (
            f"the load at {iso(inputs.slots[worst])} is {kw[worst]:z,.1f} kW, where it had kept between "
            f"{low:z,.1f} and {high:z,.1f} kW: check the meter's readings before paying"
        )


def _faults_beside(inputs: BaselineInputs) -> Iterator[str]:
    """No load in an event may be its delivery, so an outage is flagged only on either side of it."""
    for words, slot in (("just before", inputs.start - inputs.series.step), ("just after", inputs.end)):
        for name, mask in inputs.flagged.items():
            if name != "spike" and mask[inputs.series.times == slot].any():
                yield f"the slot {words} the event is flagged as {name}: check that the meter was sound during it"


def _steps(inputs: BaselineInputs, days_used: list[date]) -> Iterator[str]:
    if not days_used:
        return
    since, known = inputs.calendar.at(min(days_used)), inputs.series.between(inputs.series.start, inputs.known_until)
    for step in findings(known, inputs.calendar, inputs.stuck_hours):
        if step.kind == "step" and since < step.start < inputs.end:
            yield f"the load took a step at {iso(step.start)}, so the days used before that are at another level"
