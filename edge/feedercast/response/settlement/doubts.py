"""Load that a settlement rests on, and that may not be what it seems: in its readings, its window and its days.

Each doubt says what the load would have been without it, so that `holds.py` can tell whether money rests on it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from feedercast.messages.settlement import EventResult, Workings, figure, outside_slots
from feedercast.response.baselines.gaming import window_excess_kw
from feedercast.response.baselines.inputs import BaselineInputs
from feedercast.response.settlement.usual_load import UsualLoad
from feedercast.series.calendar import DAY, HOUR, Instants, iso, seconds_of
from feedercast.series.slots import Floats, Mask
from feedercast.store.reading_doubts import ReadingDoubt

AS_ORDERED = 2.0  # times the order: the most that a change of load may be, for the order to account for it
_FORECAST_WINDOW_HOURS = 2  # the load that a forecast follows most closely
_OTHER_LEVEL = 1.6  # as a ratio of two days' loads; weather seldom makes as much of a week
_FEWEST_OTHER_DAYS = 7
_READINGS = {"wild": "a reading in the slot at {} is wild", "replaced": "readings were replaced in the slot at {}"}


@dataclass(frozen=True, eq=False)
class Doubt:
    """One thing that is doubtful, in words that name no figure which could change while it lasts."""

    text: str
    excess_kw: Floats  # for each slot of the inputs' series, by how much its load may be too high
    is_real_load: bool = False  # measured rightly for all we know, but no fair ground for a baseline
    either_way: bool = False  # a fault, by which nobody should lose either
    is_unknown: bool = False  # nothing says what the load was, so the excess is all that it seems to deliver
    may_clear: bool = False  # the next slot may show that the meter is sound


def reading_doubts(inputs: BaselineInputs, found: Sequence[ReadingDoubt], result: EventResult) -> Iterator[Doubt]:
    """A doubt for each kind of reading in `found`, named after the slot among those used that it moves most."""
    workings, calendar = result["workings"], inputs.calendar
    days = {day["date"] for day in workings.get("days_used", ())}
    slots = {*inputs.slots.tolist(), *window_of(workings).tolist()}
    used = [each for each in found if each.slot in slots or calendar.day_of(each.slot).isoformat() in days]
    used = [each for each in used if not _is_brief_delivery(each, result)]
    for kind, text in _READINGS.items():
        if of_kind := [each for each in used if each.kind == kind]:
            rows = inputs.index(np.array([each.slot for each in of_kind], np.int64))
            excess_kw = np.zeros(len(inputs.series))
            np.add.at(excess_kw, rows, [each.kw - each.kw_without for each in of_kind])
            worst = inputs.series.times[np.abs(excess_kw).argmax()]
            yield Doubt(text.format(iso(worst)), excess_kw, either_way=kind == "wild")


def _is_brief_delivery(doubt: ReadingDoubt, result: EventResult) -> bool:
    """Whether readings that stand out in a slot which the event fills only in part are about what was ordered there."""
    if doubt.kind != "wild" or not (terms := result["workings"].get("payment")):
        return False
    hours = result["workings"]["step_minutes"] * 60 / HOUR
    ordered_kwh = next((point["ordered_kwh"] for point in result["points"] if point["time"] == iso(doubt.slot)), 0)
    is_partly_filled = 0 < abs(ordered_kwh) < abs(figure(terms["order_kw"] * hours))
    return is_partly_filled and 0 < (doubt.kw_without - doubt.kw) * hours / ordered_kwh <= AS_ORDERED


def window_of(workings: Workings) -> Instants:
    """The slots outside the event whose load moves its baseline."""
    return np.array([seconds_of(slot["time"]) for slot in outside_slots(workings)], np.int64)


def window_doubts(inputs: BaselineInputs, usual: UsualLoad, result: EventResult, direction: float) -> Iterator[Doubt]:
    """Load around the event that moves its baseline, and is unusual. `direction` is -1 for a turn-up, or else 1."""
    workings, times = result["workings"], inputs.series.times
    window = window_of(workings)
    kw = usual.kw[inputs.index(window)]
    # A window before the event is itself part of the range, as is the rest of any fault that it lies in.
    is_new = usual.is_out_of_range(kw, until=inputs.start - DAY) & (direction * (kw - usual.kw_at(window)) > 0)
    if (is_outside := (usual.is_out_of_range(kw) | is_new) & ~usual.is_idle(kw)).any():
        excess_kw = np.zeros(len(times))
        excess_kw[inputs.index(window)] = np.where(is_outside, kw - usual.kw_at(window), 0)
        text = f"the load at {iso(window[is_outside][0])}, which moves the baseline, is far outside the meter's range"
        yield Doubt(text, excess_kw, either_way=True)
    text = f"the load before the event was unusually {'high' if direction > 0 else 'low'}"
    if unusual := workings.get("unusual_window"):
        is_compared = np.isin(times, window) & (times < inputs.end) & ~inputs.series.event
        yield Doubt(text, np.where(is_compared, unusual["actual_kw"] - unusual["usual_kw"], 0.0), is_real_load=True)
    if forecast := workings.get("forecast"):
        origin = seconds_of(forecast["origin"])
        window = inputs.between(origin - _FORECAST_WINDOW_HOURS * HOUR, origin)
        if excess := window_excess_kw(inputs.less(inputs.series.transfer_kw), window, direction):
            # The forecast is frozen, and at worst carries all of the excess on: as if the event's load lacked it.
            yield Doubt(text, np.where(np.isin(times, inputs.slots), -excess, 0.0), is_real_load=True)


def day_doubts(inputs: BaselineInputs, usual: UsualLoad, result: EventResult, direction: float) -> Iterator[Doubt]:
    """Days that the baseline is made of, whose load is at another level than the meter's now, or on any other day."""
    days = sorted({date.fromisoformat(day["date"]) for day in result["workings"].get("days_used", ())})
    if not days or not usual.only_consumes:
        return
    calendar, kw = inputs.calendar, inputs.ordinary - inputs.series.transfer_kw
    level_now = usual.level(inputs.between(inputs.start - DAY, inputs.start))
    excess_kw, is_used = np.zeros(len(kw)), np.zeros(len(kw), np.bool_)
    for day in days:
        slots = inputs.between(*calendar.day_span(day))
        rows, level = inputs.index(slots), usual.level(slots)
        is_used[rows] = True
        if level > 0 and level_now > 0 and (level / level_now) ** direction > _OTHER_LEVEL:
            excess_kw[rows] = np.nan_to_num(kw[rows]) * (1 - level_now / level)
    if excess_kw.any():
        text = "the load on days that make the baseline was at another level than in the day before the event"
        yield Doubt(text, excess_kw, is_real_load=True)

    is_other = ~is_used & ~_highest_run(kw, is_used, DAY // calendar.step)
    other_kw = kw[is_other & (inputs.series.times < inputs.start) & ~np.isnan(kw)]
    if direction > 0 and len(other_kw) * calendar.step >= _FEWEST_OTHER_DAYS * DAY:
        ceiling_kw = _OTHER_LEVEL * other_kw.max()
        if (is_above := is_used & (kw > ceiling_kw)).any():
            excess_kw = np.zeros(len(kw))
            excess_kw[is_above] = kw[is_above] - usual.kw_at(inputs.series.times[is_above])
            first = iso(inputs.series.times[is_above][0])
            yield Doubt(f"the load at {first}, which is in the baseline, is far above that of other days", excess_kw)


def _highest_run(kw: Floats, is_used: Mask, longest: int) -> Mask:
    """The slots around the highest one used that are about as high, unless they are over `longest`.

    A fault that runs on over midnight would otherwise be its own precedent.
    """
    highest = int(np.where(is_used & ~np.isnan(kw), kw, -np.inf).argmax())
    is_high = kw * _OTHER_LEVEL > kw[highest]
    runs = np.cumsum(~is_high)
    in_run: Mask = is_high & (runs == runs[highest])
    return in_run if in_run.sum() <= longest else np.zeros_like(in_run)
