"""From a message to the events that it changes. A message is taken whole or not at all."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

from feedercast.config import Config
from feedercast.ingest.payload import parse_json
from feedercast.response.events.json_event import (
    MAX_EVENTS,
    MAX_OVERLAPPING,
    MAX_PER_MESSAGE,
    MAX_UPCOMING,
    brief,
    check_limits,
    read_event,
)
from feedercast.response.events.openadr import is_openadr, read_openadr
from feedercast.response.events.orders import with_timely_nomination
from feedercast.series.calendar import DAY, iso
from feedercast.store.ledger import Event

SettledStarts = Callable[[str], set[float]]

_NOTES = ("arrived", "changed", "sent_as", "modified", "deleted")


def changed_events(
    payload: bytes,
    known: dict[str, Event],
    config: Config,
    now: float | None,
    stored_until: float | None = None,
    settled_starts: SettledStarts = lambda _: set(),
) -> list[Event]:
    """The new state of each event that differs from what is known, or `ValueError`.

    `settled_starts` gives the starts of an id's settlements on record, which outlast its event.
    """
    parsed = parse_json(payload)
    documents = parsed if isinstance(parsed, list) else [parsed]
    read: dict[str, Event] = {}
    latest = ChainMap(read, known)
    for count, document in enumerate(documents, 1):
        if not isinstance(document, dict):
            raise ValueError(f"{brief(document)} is no event: send a JSON object with id, start and end")
        if is_openadr(document):
            events = read_openadr(document, latest, config, now or 0)
        else:
            events = [_event_meant(document, latest, config, now or 0, settled_starts)]
        read.update((event.id, event) for event in events)
        if max(count, sum(event_id not in known for event_id in read)) > MAX_PER_MESSAGE:
            raise ValueError(f"more than {MAX_PER_MESSAGE} events in one message: send them in several")

    changes = []
    for event in read.values():
        old = known.get(event.id)
        event = with_timely_nomination(event, old, now)
        if old and not differences(old, event):
            if (event.modified, event.deleted) != (old.modified, old.deleted):  # which reopens no settlement
                changes.append(replace(old, modified=event.modified, deleted=event.deleted))
            continue
        check_limits(event, now, config.site.keep_days, stored_until)
        changes.append(_updated(old, event, now) if old else replace(event, arrived=now, changed=now))
    if live_changes := [event for event in changes if not event.cancelled]:
        live = [event for event in latest.values() if event.kind != "imported" and not event.cancelled]
        _check_counts(live, live_changes, now or 0)
    return changes


def closes_at(event: Event, config: Config) -> float:
    """From when neither readings nor messages change an event's settlements."""
    return max(event.end, event.changed or 0) + config.response.revise_days * DAY


def _event_meant(
    document: dict[str, Any], known: Mapping[str, Event], config: Config, now: float, settled_starts: SettledStarts
) -> Event:
    """The event of a message in the site's own format, under the id by which the site knows it.

    Some dispatchers give every event one id. So an id that comes again for other times than those of an event that is
    over names another event, which the site calls `<id>@<start>`. A cancellation with no times is for the latest.
    """
    event = read_event(document, known, config)
    namesakes = sorted((each for each in known.values() if event.id in (each.id, each.sent_as)), key=lambda e: e.start)
    if event.cancelled and namesakes:
        if not {"start", "end"} <= document.keys():
            return replace(namesakes[-1], cancelled=True)
        event = read_event(document, {}, config)
    overlapping = (each for each in namesakes if each.start < event.end and event.start < each.end)
    movable = (each for each in namesakes if each.end > now or (each.cancelled and not settled_starts(each.id)))
    if meant := next(overlapping, None) or next(movable, None):
        return replace(meant, cancelled=True) if event.cancelled else replace(event, id=meant.id, sent_as=meant.sent_as)
    if namesakes or ((starts := settled_starts(event.id)) and event.start not in starts):
        return replace(event, id=f"{event.id}@{iso(event.start)}", sent_as=event.id)
    return event


def differences(old: Event, new: Event) -> list[str]:
    """The names of the fields in which two versions of an event differ, but for the gateway's own notes on them."""
    names = (field.name for field in fields(Event) if field.name not in _NOTES)
    return [name for name in names if getattr(old, name) != getattr(new, name)]


def _updated(old: Event, new: Event, now: float | None) -> Event:
    """A changed event, with what must be remembered of the one before."""
    same_start = old.immediate == new.immediate and (old.start == new.start or (new.immediate and not old.cancelled))
    return replace(new, arrived=old.arrived if same_start else now, changed=now)


def _check_counts(live: list[Event], live_changes: list[Event], now: float) -> None:
    """Raise `ValueError` if the `live` events, which already include the changes, are more than the site can hold."""
    if len(live) > MAX_EVENTS:
        raise ValueError(f"the site holds {MAX_EVENTS} events, which is the limit: lower keep_days, or send fewer")
    if sum(event.end > now for event in live) > MAX_UPCOMING and any(event.end > now for event in live_changes):
        raise ValueError(f"{MAX_UPCOMING} events are still to come, which is the limit: send this one later")
    for event in live_changes:
        during = (other.meters for other in live if other.start < event.end and event.start < other.end)
        overlapping = sum(not (event.meters and meters and {*meters}.isdisjoint(event.meters)) for meters in during)
        if overlapping > MAX_OVERLAPPING:
            raise ValueError(f"event {brief(event.id)} overlaps {MAX_OVERLAPPING} others, which is the limit: split it")


def dated(event: Event, now: float) -> Event:
    """Stamp an event that came before the site had a clock. If it starts "now", its times were counted from zero."""
    offset = now // 1 if event.immediate else 0
    event = replace(event, start=event.start + offset, end=event.end + offset, arrived=now, changed=now)
    return with_timely_nomination(event, None, now)
