"""One event on one meter, as a baseline rule sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from feedercast.forecast.result import Forecast
from feedercast.messages.settlement import FrozenForecast, Workings
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Floats, Mask, Quality, Series
from feedercast.store.ledger import Nomination
from feedercast.validation import CONTEXT, Flag, validated

MARGIN = 15 * DAY
"""Seconds of slots that are read beyond the event and its look-back, so that windows can move past other events."""


class UnavailableError(Exception):
    """The data allows no baseline or settlement. Holds the reason, and the workings so far."""

    def __init__(self, reason: str, workings: Workings | None = None) -> None:
        super().__init__(reason)
        self.workings: Workings = workings or {}


@dataclass(frozen=True, eq=False)
class BaselineInputs:
    """All that a rule may know about one event on one meter. Times are seconds since the epoch."""

    calendar: Calendar
    series: Series  # its `event` marks every event, this one too
    start: int  # the event, widened to whole slots
    end: int
    slots: Instants  # those of them that are paid to this event
    known_until: int  # a rule sees no slot from here on
    stuck_hours: float = 0
    accept_estimates: bool = False
    notice: float | None = None
    forecast_at: Callable[[int], Forecast | None] = lambda instant: None
    frozen: FrozenForecast | None = None  # the forecast that an earlier result rested on
    nomination: Nomination | None = None
    first_response: int | None = None  # the first slot of the event's day in which the meter was called
    recorded_flags: Mapping[str, Mask] | None = None  # stands in for `flagged` when a settlement is worked out again
    recorded_days_off: frozenset[date] | None = None  # and for the holidays that a rule names

    @property
    def started(self) -> bool:
        """Whether every slot before the event has closed."""
        return self.known_until >= self.start

    def is_working(self, day: date, holidays: str | None) -> bool:
        """Whether `day` is a working day under the `holidays` that a rule names, or else under the site's."""
        if holidays is None:
            return self.calendar.is_working(day)
        if self.recorded_days_off is not None:
            return day not in self.recorded_days_off
        return _calendar_of(holidays).is_working(day)

    @cached_property
    def _known(self) -> Series:
        return self.series.between(self.series.start, self.known_until).between(self.series.start, self.series.end)

    @cached_property
    def flagged(self) -> Mapping[str, Mask]:
        """By the name of each flag, the slots of `series` that have it."""
        if self.recorded_flags is not None:
            return self.recorded_flags
        return flags_by_name(validated(self.series, self.calendar, self.known_until, self.stuck_hours))

    @cached_property
    def stuck(self) -> Mask:
        """For each slot of `series`, whether the meter was stuck."""
        return self.flagged.get("stuck", np.zeros(len(self.series), np.bool_))

    @cached_property
    def sound(self) -> Floats:
        """kW for each slot of `series`, with NaN wherever the load is unknown or flagged."""
        return np.where(np.any([self.stuck, *self.flagged.values()], axis=0), np.nan, self._known.kw)

    @cached_property
    def ordinary(self) -> Floats:
        """As `sound`, and with NaN inside every event."""
        return np.where(self.series.event, np.nan, self.sound)

    def certain_at(self, rule: "Rule") -> int:
        """The last boundary that bears on a settlement: a meter that sticks only shows it `stuck_hours` later."""
        return self.calendar.ceil(rule.final_at(self) + self.stuck_hours * HOUR)

    def less(self, kw: Floats) -> "BaselineInputs":
        """The same inputs and flags, with `kw` taken off each slot of `series`."""
        return replace(self, series=replace(self.series, kw=self.series.kw - kw), recorded_flags=self.flagged)

    @cached_property
    def payable(self) -> Floats:
        """kW for each slot of `series`, with NaN wherever the reading is not good enough to pay by.

        A dead part of a sum may only have been switched off, so it is no reason not to pay.
        """
        faulty = np.any([self.stuck, *(mask for name, mask in self.flagged.items() if name != "dead_part")], axis=0)
        least = Quality.ESTIMATED if self.accept_estimates else Quality.MEASURED
        return np.where((self._known.quality < least) | faulty, np.nan, self._known.kw)

    def index(self, slots: Instants) -> Instants:
        """The position in `series` of each of these slots."""
        return (slots - self.series.start) // self.series.step

    def between(self, start: int, end: int) -> Instants:
        """The start of every slot from one boundary up to another."""
        return np.arange(start, end, self.series.step, dtype=np.int64)

    def measured(self, slots: Instants, place: str) -> Floats:
        """kW in slots that money depends on. If one is not payable, `UnavailableError` says so, and names `place`."""
        kw = self.payable[self.index(slots)]
        if len(bad := slots[np.isnan(kw)]):
            first = self.index(bad)[0]
            flags = (f"flagged as {name}" for name, mask in self.flagged.items() if mask[first])
            fault = "stuck" if self.stuck[first] else next(flags, str(Quality(self._known.quality[first])))
            others = f", and {len(bad) - 1} more cannot be used" if len(bad) > 1 else ""
            raise UnavailableError(f"the slot at {iso(bad[0])} in {place} is {fault}{others}")
        return kw

    def estimates(self, slots: Instants, place: str) -> list[str]:
        """Warnings that name `place`, if any of these slots is only estimated, or is flagged and still used."""
        count = np.count_nonzero(self._known.quality[self.index(slots)] == Quality.ESTIMATED)
        counts = {"estimated slots": count}
        counts |= {f"slots flagged as {name}": mask[self.index(slots)].sum() for name, mask in self.flagged.items()}
        return [f"{what} in {place}: {count}" for what, count in counts.items() if count]

    def free_before(self, instant: int, hours: int) -> Instants:
        """The last `hours` of slots before `instant` that lie in no event."""
        slots = self.between(max(instant - MARGIN + 2 * DAY, self.series.start), instant)
        return self._first_free(slots[::-1], hours)[::-1]

    def free_after(self, instant: int, hours: int) -> Instants:
        """The first `hours` of slots from `instant` on that lie in no event."""
        return self._first_free(self.between(instant, self.series.end), hours)

    def _first_free(self, slots: Instants, hours: int) -> Instants:
        count = hours * HOUR // self.series.step
        free = slots[~self.series.event[self.index(slots)]][:count]
        if len(free) < count:
            raise UnavailableError("other events leave no free hours near this one")
        return free


@dataclass(frozen=True, eq=False)
class Baseline:
    """The load that there would have been without the event, and how a rule arrived at it."""

    kw: Floats  # one for each slot that is paid to the event
    workings: Workings
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, Floats] = field(default_factory=dict)  # more about each slot: the unadjusted load, or quantiles
    window: Instants | None = None  # the slots before the event whose load moves the baseline


class Rule(Protocol):
    """A way to work out a baseline. `case` is the event and the load around it."""

    @property
    def look_back_days(self) -> int:
        """How many days before the event the rule may draw on."""

    def final_at(self, case: BaselineInputs) -> int:
        """The boundary by which every slot that the rule needs has closed."""

    def baseline(self, case: BaselineInputs) -> Baseline:
        """The best baseline from the slots that have closed so far, or `UnavailableError`."""


@cache
def _calendar_of(holidays: str) -> Calendar:
    return Calendar(holidays=holidays)


def flags_by_name(series: Series) -> dict[str, Mask]:
    """For each flag that any slot of a validated series has, the slots that have it."""
    return {flag.names[0]: mask for flag in Flag if (mask := series.flags & flag.value > 0).any()}


def span(start: int, end: int, look_back_days: int) -> tuple[int, int]:
    """The first and last boundary of the slots that `BaselineInputs.series` must hold for an event."""
    return start - look_back_days * DAY - max(MARGIN, CONTEXT), end + MARGIN
