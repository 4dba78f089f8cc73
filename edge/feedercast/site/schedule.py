"""The site's events, and which slots of which meter each one takes."""

from collections.abc import Collection, Iterable

import numpy as np

from feedercast.config import MOST_OUTLOOK_DAYS, Config
from feedercast.series.calendar import DAY, Instants
from feedercast.series.slots import Floats, Mask
from feedercast.site.add_up import terms_to_add
from feedercast.site.transfers import Transfer, transfers_of
from feedercast.site.tree import Tree
from feedercast.store.ledger import Event
from feedercast.validation.reference import runs_of

_SPARE_DAYS = 3  # beyond the longest outlook, that a forecast may reach


class Schedule:
    """The site's events by id, cancelled ones included. Times are seconds since the epoch."""

    def __init__(self, config: Config, events: Iterable[Event]) -> None:
        self._calendar = config.site.calendar
        self.tree = Tree(config)
        self.with_parts: dict[str, set[str]] = {}  # each meter, with every meter that it is a sum of
        for name, meter in config.meters.items():
            self.with_parts[name] = {name}.union(*(self.with_parts[part] for part in meter.parts))
        self.events = {event.id: event for event in events}
        self._index: tuple[list[Event], Instants] | None = None

    def put(self, event: Event) -> None:
        """Add an event, or replace the one that has its id."""
        self.events[event.id] = event
        self._index = None

    def reset(self, events: Iterable[Event]) -> None:
        """Have these events in place of all others."""
        self.events, self._index = {event.id: event for event in events}, None

    def forget(self, ids: Iterable[str]) -> None:
        """Drop the events that have these ids."""
        for event_id in ids:
            self.events.pop(event_id, None)
        self._index = None

    def bounds(self, event: Event) -> tuple[int, int]:
        """The event's start and end, widened to whole slots."""
        return self._calendar.floor(event.start), self._calendar.ceil(event.end)

    def concerns(self, event: Event, meter: str) -> bool:
        """Whether the event is for this meter or a part of it, or else changes the load that it carries.

        A response by a controlled meter does not, since its load is taken out anyway. Nor does an `exclude` on one
        feeder blind the transformer above it.
        """
        if event.cancelled:
            return False
        if event.meters is None or not self.with_parts[meter].isdisjoint(event.meters):
            return True
        if event.source:
            return any(meter in each.effects for each in self._transfers_of(event))
        named = self.tree.under(meter).keys() & event.meters
        if event.kind == "response":
            named.difference_update(*map(self.tree.at_or_under, self.tree.controlled(meter)))
        return event.kind in ("response", "transfer") and bool(named)

    def marks(self, event: Event, meter: str) -> bool:
        """Whether the event makes this meter's load no ordinary one, as it does that of those above it."""
        return event.kind not in ("transfer", "availability") and self.concerns(event, meter)

    def settles(self, event: Event, meter: str) -> bool:
        """Whether this meter is to be paid for the event."""
        is_paid = event.kind in ("response", "availability") and not event.cancelled
        return is_paid and (event.meters is None or meter in event.meters)

    def during(self, start: float, end: float) -> list[Event]:
        """The events that touch a span. Widening to slots changes nothing if the span is one of whole slots."""
        if self._index is None:
            events = list(self.events.values())
            self._index = events, np.array([[e.start for e in events], [e.end for e in events]])
        events, (starts, ends) = self._index
        return [events[row] for row in np.flatnonzero((starts < end) & (ends > start))]

    def events_of(self, meter: str, start: float, end: float) -> list[Event]:
        """The events that concern this meter and touch a span."""
        return [event for event in self.during(start, end) if self.concerns(event, meter)]

    def mask(self, meter: str, start: int, end: int, kinds: Collection[str] | None = None) -> Mask:
        """For each slot between two boundaries, whether an event, of these `kinds` if given, marks this meter."""
        events = (event for event in self.during(start, end) if kinds is None or event.kind in kinds)
        return self._covered([event for event in events if self.marks(event, meter)], start, end)

    def paid_slots(self, event: Event, meter: str) -> Instants:
        """The slots of an event that this meter is paid for.

        No slot is paid twice: it belongs to the event that starts first. An excluded slot is not paid at all.
        """
        start, end = self.bounds(event)
        taken = self._covered(self._ahead(event, meter), start, end)
        return np.arange(start, end, self._calendar.step, dtype=np.int64)[~taken]

    def paid_spans(self, event: Event, meter: str) -> list[tuple[int, int]]:
        """The parts of an availability window that lie in no earlier one and in no `exclude` event, to the second."""
        spans, start = [], event.start
        for other in sorted(self._ahead(event, meter), key=_precedence):
            spans.append((start, min(other.start, event.end)))
            start = max(start, other.end)
        return [(int(start), int(end)) for start, end in (*spans, (start, event.end)) if start < end]

    def first_response(self, meter: str, start: int, end: int) -> int | None:
        """The first slot between two boundaries in which this meter, or a part of it, was called to respond."""
        called = [event for event in self.during(start, end) if event.kind == "response" and self.marks(event, meter)]
        return min((max(start, self.bounds(event)[0]) for event in called), default=None)

    def transfer_kw(self, meter: str, start: int, end: int) -> Floats:
        """For each slot between two boundaries, the mean load that transfers of a fixed `kw` switch onto this meter."""
        step = self._calendar.step
        slots = np.arange(start, end, step)
        kw = np.zeros(len(slots))
        for event in self.during(start, end):
            if event.kind == "transfer" and event.kw and not event.cancelled:
                seconds = np.minimum(slots + step, event.end) - np.maximum(slots, event.start)
                kw += self._transfer_sign(event, meter) * event.kw * seconds.clip(0) / step
        return kw

    def transfers(self, start: float, end: float) -> list[Transfer]:
        """The transfers `from` a meter that touch a span."""
        return [each for event in self.during(start, end) if event.source for each in self._transfers_of(event)]

    def carrying(self, meter: str, slots: Instants) -> dict[str, Floats]:
        """The meters that carry this one's load, itself first: by how much each rises with 1 kW of it, in each slot.

        They are those above it, and those to which a transfer moves it.
        """
        step = self._calendar.step
        signs = {meter: 1.0} | self.tree.above(meter)
        factors = {name: np.full(len(slots), sign) for name, sign in signs.items()}
        for each in self.transfers(slots[0], slots[-1] + step) if len(slots) else ():
            if sign := signs.get(each.source):
                for name, effect in each.effects.items():
                    factors[name] = factors.get(name, 0) + sign * effect * each.shares(slots, step)
        return {name: factor for name, factor in factors.items() if name in signs or factor.any()}

    def carried(self, meter: str, start: float, end: float) -> list[str]:
        """The meters whose load this one carries in a span: itself, those under it, and those moved to or from it."""
        sources = (each.source for each in self.transfers(start, end) if meter in each.effects)
        return list({lower: None for name in (meter, *sources) for lower in self.tree.at_or_under(name)})

    def resting_on(self, meter: str, since: float, now: float) -> list[str]:
        """The other meters whose own load, up to `now`, is worked out from this one's slots from `since` on."""
        found = [name for name in self.tree.above(meter) if meter in self.tree.controlled(name)]
        for each in self.transfers(since, now):
            if not {meter, *found}.isdisjoint((each.source, *each.carriers)):
                found += each.effects
        return [name for name in dict.fromkeys(found) if name != meter]

    def groups(self, now: float) -> dict[str, list[str]]:
        """For each meter, all those that are forecast together with it at about this time, itself among them.

        A sum is with its parts, and so are the meters between which a transfer moves load.
        """
        links = [{name, *terms_to_add(name, self.tree)} for name in self.with_parts]
        for each in self.transfers(now - DAY, now + (MOST_OUTLOOK_DAYS + _SPARE_DAYS) * DAY):
            links.append({each.source, *each.carriers, *each.effects})
        joined = {name: {name} for name in self.with_parts}
        for link in links:
            group = set().union(*(joined[name] for name in link))
            joined.update(dict.fromkeys(group, group))
        return {name: [each for each in self.with_parts if each in group] for name, group in joined.items()}

    def moves(self, events: Iterable[Event], meter: str, start: int, end: int) -> Mask:
        """For each slot between two boundaries, whether one of `events` moves a meter's load to or from this one."""
        return self._covered([event for event in events if event.source and self.concerns(event, meter)], start, end)

    def _transfers_of(self, event: Event) -> list[Transfer]:
        return transfers_of(event, self.tree, list(self.with_parts))

    def _transfer_sign(self, event: Event, meter: str) -> float:
        if event.meters is None or meter in event.meters:
            return 1
        return sum(self.tree.under(meter).get(name, 0) for name in self.tree.lowest(event.meters))

    def _ahead(self, event: Event, meter: str) -> list[Event]:
        """The events that take slots from this one: earlier ones of its kind, and `exclude` events."""
        return [
            other
            for other in self.during(*self.bounds(event))
            if (other.kind == event.kind and self.settles(other, meter) and _precedence(other) < _precedence(event))
            or (other.kind == "exclude" and self.marks(other, meter))
        ]

    def _covered(self, events: list[Event], start: int, end: int) -> Mask:
        step = self._calendar.step
        mask = np.zeros(max(0, (end - start) // step), np.bool_)
        for first, last in map(self.bounds, events):
            mask[max(0, (first - start) // step) : (last - start) // step] = True
        return mask


def _precedence(event: Event) -> tuple[float, float, str]:
    return event.start, event.arrived or 0, event.id


def runs(mask: Mask, start: int, step: int) -> list[tuple[int, int]]:
    """The start and end of each unbroken run of marked slots."""
    return [(start + first * step, start + end * step) for first, end in runs_of(mask).tolist()]
