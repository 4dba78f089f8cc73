"""Telling a delivery from a meter that fails in an event, where validation must let any load pass.

A plant that stops reads like a dead meter, and a generator that starts like a reversed one. But a delivery is of about
the size that was ordered, and it ends with the event.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feedercast.response.baselines.inputs import BaselineInputs
from feedercast.response.settlement.doubts import AS_ORDERED, Doubt
from feedercast.response.settlement.usual_load import UsualLoad, repeats
from feedercast.series.calendar import DAY, HOUR, Instants, iso
from feedercast.series.slots import Floats, Mask

RETURN_HOURS = 3  # that a plant may take, in all, to stop before an event and to start again after it
LONGEST_IDLE = 4 * DAY  # after an event, before the meter shows that it works: a weekend with two holidays
_MOST_OVER_DELIVERY = 5.0  # times the order; a reversed meter delivers twice the whole load
_SELDOM_REPEATS = 0.02  # of a meter's slots
_NO_RESPONSE = 0.2  # of the load: a meter freezes at about its last value, and a controller steps to its set point
_SHIFT = 1.25  # as a ratio; a lost phase makes 1.5
_LEVEL_HOURS = 12  # before the event; too long for pre-heating to move the median


@dataclass(frozen=True, eq=False)
class EventLoad:
    """The load of one meter, or of the `part` of a sum, in and around an event."""

    inputs: BaselineInputs
    usual: UsualLoad
    order_kw: float | None
    closed_until: int
    baseline_kw: Floats | None = None  # for each slot of the event; a part has none
    part: str | None = None

    def doubts(self) -> Iterator[Doubt]:
        """Load that stops, freezes, leaves the meter's range or shifts for good, unless it is a delivery."""
        kw, usual = self._kw, self.usual
        has_stopped = usual.is_idle(kw) & (usual.is_loaded_at(self._slots) | self._is_paid)
        is_outside = usual.is_out_of_range(kw) & ~usual.is_idle(kw)
        if self.order_kw:  # earlier faults may have widened the range
            is_outside |= usual.is_far_above_typical(kw) & (self._lost_kw / self.order_kw > _MOST_OVER_DELIVERY)
        found = (
            self._stop(has_stopped),
            self._freeze(),
            self._excursion(is_outside),
            None if (has_stopped & self._is_paid).any() else self._shift(),
        )
        return filter(None, found)

    @cached_property
    def _slots(self) -> Instants:
        """From a day before the event to the last slot that has closed."""
        return self.inputs.between(self.inputs.start - DAY, min(self.closed_until, self.inputs.end + LONGEST_IDLE))

    @cached_property
    def _kw(self) -> Floats:
        return self.usual.kw[self.inputs.index(self._slots)]

    @cached_property
    def _lost_kw(self) -> Floats:
        return self.usual.kw_at(self._slots) - self._kw

    @cached_property
    def _is_paid(self) -> Mask:
        return np.isin(self._slots, self.inputs.slots)

    def _stop(self, has_stopped: Mask) -> Doubt | None:
        # A meter dies within a slot, which then holds only a part of its load.
        doubted = self._is_paid & (np.convolve(has_stopped, np.ones(3), "same") > 0)
        if not doubted.any():
            return None
        text = f"fell to nothing at {iso(self._slots[has_stopped & (np.convolve(doubted, np.ones(3), 'same') > 0)][0])}"
        if self.order_kw and not self.usual.is_often_idle and not self._is_within(AS_ORDERED, doubted):
            return self._doubt(f"{text}, which the order does not account for", doubted)
        return self._unless_it_returns(text, doubted, has_stopped)

    def _freeze(self) -> Doubt | None:
        kw, repeat_share = self._kw, self.usual.repeat_share
        is_repeat = repeats(kw) & ~self.usual.is_idle(kw)
        is_frozen = is_repeat | np.append(is_repeat[1:], False)
        if repeat_share > _SELDOM_REPEATS or not (doubted := is_frozen & self._is_paid).any():
            return None
        first = int(doubted.argmax())
        while is_repeat[first]:
            first -= 1
        length = 1 + int(np.append(is_repeat[first + 1 :], False).argmin())
        text = f"stopped moving at {iso(self._slots[first])}"
        is_no_chance = length > 2 or not repeat_share
        has_stepped = abs(kw[first] - kw[first - 1]) >= _NO_RESPONSE * abs(kw[first])  # False after a missing slot
        if is_no_chance and not has_stepped:
            return self._doubt(text, doubted)
        return self._unless_it_returns(text, doubted, is_frozen)

    def _excursion(self, is_outside: Mask) -> Doubt | None:
        doubted = is_outside & self._is_paid
        if not doubted.any() or self._is_within(AS_ORDERED, doubted):
            return None
        text = f"went far outside the meter's range at {iso(self._slots[doubted][0])}"
        lost_kw = self._lost_kw[doubted].mean()
        fills_the_event = (self._lost_kw[self._is_paid] * lost_kw > 0.5 * lost_kw**2).mean() > 0.5
        if self.order_kw and not (fills_the_event and self._is_within(_MOST_OVER_DELIVERY, doubted)):
            return self._doubt(f"{text}, which the order does not account for", doubted)
        if not fills_the_event:
            return self._doubt(f"{text}, for only a part of the event", doubted)
        return self._unless_it_returns(text, doubted, is_outside)

    def _shift(self) -> Doubt | None:
        """A load that takes another level in the event and keeps it, as when a phase is lost or a ratio is changed."""
        inputs, usual = self.inputs, self.usual
        if not usual.only_consumes:
            return None
        during = usual.level(inputs.slots[len(inputs.slots) // 2 :])
        # Weather moves the level by degrees, and pre-heating for an hour or two. A fault steps away from both.
        levels = (
            usual.level(self._free_slots(inputs.start - hours * HOUR, inputs.start)) for hours in (_LEVEL_HOURS, 1)
        )
        before = min(levels, key=lambda level: abs(level - during))
        if not (before > 0 and (during > before * _SHIFT or during < before / _SHIFT)):
            return None

        def is_back_within(seconds: int) -> bool:
            after = usual.level(self._free_slots(inputs.end, inputs.end + seconds))
            return (after - during) / (before - during) > 0.5  # False while nothing is known

        if is_back_within(inputs.series.step) or is_back_within(RETURN_HOURS * HOUR) or is_back_within(DAY):
            return None
        lost_kw = (before - during) * usual.kw_at(inputs.slots).mean()
        is_beyond_order = self.order_kw and not 0 < lost_kw / self.order_kw <= AS_ORDERED
        if not is_beyond_order and self.closed_until < inputs.end + DAY:
            return None
        text = "took another level in the event, and has not come back"
        return self._doubt(text, self._is_paid, may_clear=self.closed_until < inputs.end + RETURN_HOURS * HOUR)

    def _free_slots(self, start: int, end: int) -> Instants:
        slots = self.inputs.between(start, min(end, self.closed_until))
        return slots[~self.inputs.series.event[self.inputs.index(slots)]]

    def _is_within(self, times_the_order: float, doubted: Mask) -> bool:
        """Whether the load moved the way that was ordered, and by no more than so many times the order."""
        return bool(self.order_kw and 0 < self._lost_kw[doubted].mean() / self.order_kw <= times_the_order)

    def _unless_it_returns(self, text: str, doubted: Mask, is_strange: Mask) -> Doubt | None:
        """A doubt, unless the load was ordinary shortly before and after. Hours that are idle anyway do not count."""
        is_unknown = is_strange | np.isnan(self._kw)
        is_alive = ~is_unknown & ~self.usual.is_idle(self._kw)
        rows = np.arange(len(self._slots))
        first, last = rows[doubted & is_strange][[0, -1]] if (doubted & is_strange).any() else rows[doubted][[0, -1]]
        left = rows[is_alive & (rows < first)].max(initial=-1)
        back = rows[is_alive & (rows > last)].min(initial=len(rows))
        is_outside_events = ~self.inputs.series.event[self.inputs.index(self._slots)]
        overrun = (is_strange & (rows > left) & (rows < first)) | (is_unknown & (rows > last) & (rows < back))
        is_brief = (overrun & is_outside_events).sum() * self.inputs.series.step <= RETURN_HOURS * HOUR
        # A generator's own meter is back when it is idle again.
        has_returned = back < len(rows) or (not self.usual.is_idle(self._kw[last]) and (~is_unknown[last:]).any())
        if is_brief and has_returned:
            return None
        may_clear = is_brief and self.closed_until < self.inputs.end + LONGEST_IDLE
        return self._doubt(f"{text}, and has not been seen to come back with the event's end", doubted, may_clear)

    def _doubt(self, text: str, doubted: Mask, may_clear: bool = False) -> Doubt:
        excess_kw = np.zeros(len(self.inputs.series))
        lost_kw = (
            self._lost_kw[self._is_paid] if self.baseline_kw is None else self.baseline_kw - self._kw[self._is_paid]
        )
        excess_kw[self.inputs.index(self.inputs.slots)] = np.where(doubted[self._is_paid], -np.nan_to_num(lost_kw), 0)
        whose = f"the load of its part {self.part}" if self.part else "the load"
        return Doubt(f"{whose} {text}", excess_kw, either_way=True, is_unknown=not self.part, may_clear=may_clear)
