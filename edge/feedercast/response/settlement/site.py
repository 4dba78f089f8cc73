"""The site's demand response: events in, baselines and settlements out. It touches no clock, socket or file."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

from feedercast.config import Config
from feedercast.forecast.result import Forecast
from feedercast.ingest.reading import Refusal
from feedercast.ingest.topics import TopicTree
from feedercast.messages import Message, Publication
from feedercast.messages.settlement import Acceptance
from feedercast.response.baselines.rules import rules_of
from feedercast.response.events.changes import changed_events, closes_at, dated, differences
from feedercast.response.events.json_event import MAX_EVENTS, brief
from feedercast.response.settlement.holds import ACCEPTED
from feedercast.response.settlement.meter import DoubtfulReadings, MeterSettlements, OutcomeOf, Slots
from feedercast.series.calendar import DAY, iso
from feedercast.series.slots import Series
from feedercast.site.schedule import Schedule, runs
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from feedercast.store.ledger import Event, EventRefusal, Ledger

_REFUSAL_TOLD_FOR = 7 * DAY
_MOST_TOLD = 5  # of each kind of problem


@dataclass(frozen=True)
class EventsTaken:
    """An event message was accepted."""

    changed: dict[str, int]  # each meter whose event mask or transfers changed -> the earliest slot affected
    transfers: list[tuple[str, int, int]] = field(default_factory=list)  # each meter and span whose transfers did
    refusal: Refusal | None = None  # of a change to a closed event, or of an order whose event is on record even so


class SiteSettlements:
    """Takes the site's events, and keeps every meter's results up to date. Times are seconds since the epoch.

    `slots(meter, start, end)` gives a meter's load, and `forecast_at(meter, instant)` the last forecast issued by then.
    `weather` is like `slots`, with the temperature among the inputs. `doubtful_readings` takes the same arguments.
    `schedule` is the one that marks those slots, and is kept up to date with the events that are taken.
    """

    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        slots: Slots,
        forecast_at: Callable[[str, int], Forecast | None],
        weather: Slots | None = None,
        doubtful_readings: DoubtfulReadings | None = None,
        schedule: Schedule | None = None,
        outcome_of: OutcomeOf | None = None,
    ) -> None:
        self.schedule = schedule or Schedule(config, ())
        self._config, self._ledger = config, ledger
        self._sources = slots, forecast_at, weather, doubtful_readings, outcome_of
        self._now = 0.0  # at the last message or `advance`
        self._filters = list(dict.fromkeys((config.root + "events", *config.response.openadr.topics)))
        self._topics: TopicTree[str] = TopicTree()
        for topic_filter in self._filters:
            self._topics.add(topic_filter, topic_filter)
        self.reload()

    @classmethod
    def of(cls, config: Config, store: Store, stored: StoredSeries, outcome_of: OutcomeOf | None = None) -> Self:
        """Those that rest on a store's own slots and forecasts."""
        sources = stored.with_events, store.forecasts.latest, stored.series, stored.reading_doubts
        return cls(config, store.ledger, *sources, stored.schedule, outcome_of)

    def reload(self) -> None:
        """Start afresh from the ledger, as after another process has written to it."""
        config = self._config
        self.schedule.reset(self._ledger.events())
        self._undated = any(map(_is_undated, self.schedule.events.values()))
        self._note_refusals()
        self._unsettled: tuple[int, list[str]] | None = None  # problems, as of a count of `Ledger.results_saved`
        self._meters = {
            name: MeterSettlements(
                meter, rules_of(config.response, meter.fixed_kw), config, self._ledger, self.schedule, *self._sources
            )
            for name, meter in config.meters.items()
        }

    def subscriptions(self) -> list[str]:
        """The topic filters on which events arrive."""
        return list(self._filters)

    def receive(
        self, message: Message, now: float | None, stored_until: float | None = None
    ) -> EventsTaken | Refusal | None:
        """Take in a message, or return None if its topic is not one of ours. `now` is None before there is a clock.

        `stored_until` is the latest time that the stored load bears out.
        """
        if not self._topics.match(message.topic):
            return None
        # A retained copy may be older than a change that was sent unretained, and must not undo it.
        digest = hashlib.sha256(message.payload).digest()[:16]
        if not message.payload or (message.retain and self._ledger.has_seen(digest)):
            return EventsTaken({})
        self._now, known = now or self._now, self.schedule.events
        try:
            events = changed_events(
                message.payload, known, self._config, now, stored_until, self._ledger.settled_starts
            )
        except ValueError as error:
            return self._refused("bad-event", str(error))
        # A bridge repeats retained messages without the flag, so any repeat may be such a copy. It may still cancel.
        undone = [event for event in events if event.id in self.schedule.events and not event.cancelled]
        if undone and self._ledger.has_seen(digest):
            cure = 'to go back to that version, add a key that makes the message new, such as "sent"'
            text = f"an earlier message would undo a change to event {brief(undone[0].id)}: {cure}"
            return self._refused("repeat", text)
        too_late = {event.id: refusal for event in events if (refusal := self._refused_as_closed(event))}
        events = [event for event in events if event.id not in too_late]
        self._ledger.mark_seen(digest)
        self._undated |= now is None
        faults = [Refusal("bad-order", text) for text in _refused_orders(events)]
        return replace(self._store(events), refusal=next(iter((*too_late.values(), *faults)), None))

    def accept(self, event_id: str, meter: str, acceptance: Acceptance, now: float) -> list[Publication]:
        """Settle as they stand an event's results on a meter that are held, or lack slots. Returns their messages."""
        event = self.schedule.events.get(event_id)
        return list(self._meters[meter].accept(event, acceptance, now)) if event else []

    def apply_refused_change(self, event_id: str, meter_id: str, reason: str, now: float) -> Event | None:
        """Make the change to a closed event that was refused, if there was one. The next `advance` settles it."""
        event = next((each.event for each in self._refusals if each.event and each.event.id == event_id), None)
        if event is None:
            return None
        versions = (event, self.schedule.events.get(event_id, event))
        if not any(each.meters is None or meter_id in each.meters for each in versions):
            return None
        for closed in {event.id, *(each.id for each in self._closed_events_changed_by(event, now))}:
            for meter in self._meters.values():
                meter.revise(closed, ACCEPTED + reason)
        self._store([replace(event, changed=now)])
        return event

    def meters_holding(self, meter: str) -> set[str]:
        """This meter, and every sum that it is a part of."""
        return {name for name, parts in self.schedule.with_parts.items() if meter in parts}

    def revise_closed(self, meter: str, since: int, until: int, cause: str, closed_until: int) -> set[str]:
        """Have the next `advance` revise even those results, resting on a span of slots, that readings no longer do.

        Returns the ids of the events for which it cannot, as the store no longer has all that they used.
        """
        found = list(self._meters[meter].closed_results(since, until, closed_until))
        out_of_reach = {event.id for event, can_revise in found if not can_revise}
        for event, _ in found:
            if event.id not in out_of_reach:
                self._meters[meter].revise(event.id, cause)
        return out_of_reach

    def slots_changed(self, meter: str, since: int, until: int, cause: str | None = None) -> None:
        """Note that a meter's closed slots changed in this span. The next `advance` revises what rests on them.

        `cause` is shown in each such revision, beside what is found to have changed.
        """
        self._meters[meter].slots_changed(since, until, cause)

    def rated_slots_changed(self, meter: str, since: int, until: int) -> list[str]:
        """Note that a rated meter's slots have closed or changed. Returns the meters whose outcomes are then due."""
        lower = self.schedule.carried(meter, since, until)
        return [each for each in lower if self._meters[each].rated_slots_changed(since, until)]

    def problems(self) -> list[str]:
        """A sentence for each settlement that fails or is held, each recent refusal, and each damaged record."""
        failures = (problem for meter in self._meters.values() for problem in meter.failures.values())
        if self._unsettled is None or self._unsettled[0] != self._ledger.results_saved:
            self._unsettled = self._ledger.results_saved, list(self._unsettled_problems())
        since = self._now - _REFUSAL_TOLD_FOR
        refusals = [each.text for each in self._refusals if each.time > since]
        refusals += _refused_orders(each for each in self._with_refused_orders if each.end > since)
        return [*failures, *_newest(self._unsettled[1]), *_newest(refusals), *self._ledger.damaged.values()]

    def advance(self, meter: str, closed_until: int, now: float) -> list[Publication]:
        """Whatever is due or revised, now that the meter's slots have closed up to `closed_until`."""
        self._now = now
        if self._undated:
            self._undated = False
            self._store([dated(event, now) for event in self.schedule.events.values() if _is_undated(event)])
        return self._meters[meter].advance(closed_until, now)

    def day_ahead(self, meter: str, day: date, forecast: Forecast | None, closed_until: int) -> list[Publication]:
        """A message for each of the meter's rules, with its baseline for the whole of a local day."""
        return list(self._meters[meter].day_ahead(day, forecast, closed_until))

    def import_events(self, meter: str, series: Series) -> None:
        """Mark history's event slots. They are not settled: the column does not tell a response from an outage."""
        unmarked = series.event & ~self.schedule.mask(meter, series.start, series.end)
        spans = runs(unmarked, series.start, series.step)
        self._store([Event(f"import-{meter}-{iso(start)}", start, end, "imported", (meter,)) for start, end in spans])

    def prune(self, before: int) -> None:
        """Forget events that ended before the oldest stored slot. Settlements stay for `keep_years` more."""
        self.schedule.forget(self._ledger.prune(before, before - self._config.response.keep_years * 366 * DAY))

    def _unsettled_problems(self) -> Iterator[str]:
        """Oldest first. A result with no order holds no money, so it is told of only while the broker has it."""
        results = [(name, result) for name, meter in self._meters.items() for result in meter.unsettled()]
        for name, result in sorted(results, key=lambda each: each[1].issued):
            if result.retained or "payment" in result.body["workings"]:
                yield (
                    f"meter {name}: event {brief(result.body['event'])} is not settled ({result.body['reason']}):"
                    " mend its slots with `feedercast import` or `correct`, or settle it with `feedercast accept`"
                )

    def _note_refusals(self) -> None:
        self._refusals = self._ledger.refusals()
        self._with_refused_orders = [event for event in self.schedule.events.values() if event.refused]

    def _refused(self, reason: str, text: str, event: Event | None = None) -> Refusal:
        self._ledger.save_refusal(EventRefusal(self._now, f"an event was refused: {text}", event))
        self._refusals = self._ledger.refusals()
        return Refusal(reason, text)

    def _refused_as_closed(self, event: Event) -> Refusal | None:
        """Refuse a change that would alter a closed settlement, and keep it for `accept`."""
        if not (closed := next(self._closed_events_changed_by(event, self._now), None)):
            return None
        what = "changes" if closed.id == event.id else f"takes time from event {brief(closed.id)}, and so changes"
        return self._refused(
            "closed",
            f"the message for event {brief(event.id)} {what} a settlement that was closed at"
            f" {iso(closes_at(closed, self._config))}: if that is meant, apply it with `feedercast accept`",
            event,
        )

    def _closed_events_changed_by(self, event: Event, now: float) -> Iterator[Event]:
        """The settled events past `revise_days` whose terms or slots would change if this version were taken."""
        old = self.schedule.events.get(event.id)
        if old and not differences(old, event):
            return
        spans = [self.schedule.bounds(each) for each in (old, event) if each]
        nearby = {each.id: each for span in spans for each in self.schedule.during(*span)}
        closed = [each for each in nearby.values() if closes_at(each, self._config) <= now]
        if not (closed := [each for each in closed if self._ledger.settled_starts(each.id)]):
            return
        before, after = (Schedule(self._config, events.values()) for events in (nearby, nearby | {event.id: event}))
        for each in closed:
            meters = [meter for meter in self._meters if before.settles(each, meter)]
            if each is old or any(_paid(before, each, meter) != _paid(after, each, meter) for meter in meters):
                yield each

    def _forget_oldest_cancelled(self) -> None:
        """Cancelled events count towards no limit, so this is what keeps them from filling the memory."""
        cancelled = [event for event in self.schedule.events.values() if event.cancelled]
        if len(cancelled) > MAX_EVENTS:
            retained = set().union(*map(self._ledger.retained_events, self._meters))
            oldest = sorted((event.id in retained, event.changed or 0, event.id) for event in cancelled)[:-MAX_EVENTS]
            self._ledger.forget_events(ids := [event_id for *_, event_id in oldest])
            self.schedule.forget(ids)

    def _store(self, events: list[Event]) -> EventsTaken:
        """Store events, mark every result that they bear on as due, and say where each meter's slots did."""
        if not events:
            return EventsTaken({})
        schedule = self.schedule
        versions = events + [schedule.events[event.id] for event in events if event.id in schedule.events]
        spans = [schedule.bounds(event) for event in versions]
        first, last = min(start for start, _ in spans), max(end for _, end in spans)
        meters = [meter for meter in self._meters if any(schedule.concerns(event, meter) for event in versions)]
        before = {name: (schedule.mask(name, first, last), schedule.transfer_kw(name, first, last)) for name in meters}
        for event in events:
            self._ledger.save_event(event)
            schedule.put(event)
        self._forget_oldest_cancelled()
        self._note_refusals()
        neighbours = {other.id: other for span in spans for other in schedule.during(*span)}
        taken, step = EventsTaken({}), self._config.site.calendar.step
        for meter in meters:
            for event in (*events, *(other for other in neighbours.values() if schedule.settles(other, meter))):
                self._meters[meter].event_changed(event)
            mask, transfer_kw = before[meter]
            is_moved = transfer_kw != schedule.transfer_kw(meter, first, last)
            is_moved |= schedule.moves(versions, meter, first, last)
            taken.transfers.extend((meter, *span) for span in runs(is_moved, first, step))
            flipped = runs(is_moved | (mask != schedule.mask(meter, first, last)), first, step)
            for since, until in flipped:
                self._meters[meter].slots_changed(since, until)
            if flipped:
                taken.changed[meter] = flipped[0][0]
        return taken


def _refused_orders(events: Iterable[Event]) -> list[str]:
    live = (event for event in events if not event.cancelled)
    return [f"event {brief(event.id)} is on record, but {cause}" for event in live for cause in event.refused.values()]


def _newest(problems: list[str]) -> list[str]:
    others = len(problems) - _MOST_TOLD
    more = [f"there are {others} more such problems: see `feedercast settlements` and `events`"] if others > 0 else []
    return problems[-_MOST_TOLD:] + more


def _paid(schedule: Schedule, event: Event, meter: str) -> list[int] | list[tuple[int, int]]:
    """The time for which a meter is paid under an event."""
    if event.kind == "availability":
        return schedule.paid_spans(event, meter)
    return list(schedule.paid_slots(event, meter).tolist())


def _is_undated(event: Event) -> bool:
    return event.changed is None and event.kind != "imported"
