"""From a message to the events that it changes. A message is taken whole or not at all."""

from collections import ChainMap
from dataclasses import replace

from feedercast.config import Config
from feedercast.ingest.payload import parse_json
from feedercast.response.events import MAX_EVENTS, MAX_PER_MESSAGE, MAX_UPCOMING, brief, check_limits, read_event
from feedercast.response.openadr import is_openadr, read_openadr
from feedercast.store.ledger import Event


def changed_events(payload: bytes, known: dict[str, Event], config: Config, now: float | None) -> list[Event]:
    """The new state of each event that differs from what is known, or `ValueError`."""
    parsed = parse_json(payload)
    documents = parsed if isinstance(parsed, list) else [parsed]
    if len(documents) > MAX_PER_MESSAGE:
        raise ValueError(f"more than {MAX_PER_MESSAGE} events in one message: send them in several")
    read: dict[str, Event] = {}
    latest = ChainMap(read, known)
    for document in documents:
        if not isinstance(document, dict):
            raise ValueError(f"{brief(document)} is no event: send a JSON object with id, start and end")
        if is_openadr(document):
            events = read_openadr(document, latest, config, now or 0)
        else:
            events = [read_event(document, latest, config.site.calendar, config.meters)]
        read.update((event.id, event) for event in events)

    changes = []
    for event in read.values():
        old = known.get(event.id)
        if old and replace(event, arrived=old.arrived, changed=old.changed, displaces=old.displaces) == old:
            continue
        check_limits(event, now, config.site.keep_days)
        changes.append(_following(old, event, now) if old else replace(event, arrived=now, changed=now))
    if any(event.id not in known for event in changes):
        _check_room([event for event in latest.values() if event.kind != "imported"], changes, now or 0)
    return changes


def _following(old: Event, new: Event, now: float | None) -> Event:
    """A changed event, with what must be remembered of the one before."""
    same_start = old.immediate == new.immediate and (old.start == new.start or (new.immediate and not old.cancelled))
    is_another = not old.cancelled and old.end <= (now or 0) and (new.start >= old.end or new.end <= old.start)
    return replace(
        new,
        arrived=old.arrived if same_start else now,
        changed=now,
        displaces=old.start if is_another else old.displaces,
    )


def _check_room(events: list[Event], changes: list[Event], now: float) -> None:
    if len(events) > MAX_EVENTS:
        raise ValueError(f"the site holds {MAX_EVENTS} events, which is the limit: lower keep_days, or send fewer")
    upcoming = {event.id for event in events if event.end > now and not event.cancelled}
    if len(upcoming) > MAX_UPCOMING and any(event.id in upcoming for event in changes):
        raise ValueError(f"{MAX_UPCOMING} events are still to come, which is the limit: send this one later")


def dated(event: Event, now: float) -> Event:
    """An event that came before the site had a clock, once it has. One that starts "now" was counted from zero."""
    shift = now // 1 if event.immediate else 0
    return replace(event, start=event.start + shift, end=event.end + shift, arrived=now, changed=now)
