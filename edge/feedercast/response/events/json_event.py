"""Reading an event from the site's own JSON, and the limits that every event must keep."""

import hashlib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from feedercast.config import Config
from feedercast.ingest.payload import quote
from feedercast.response.events.misspelt_keys import misspelt_keys
from feedercast.response.events.orders import read_number, with_order
from feedercast.series.calendar import DAY, Calendar
from feedercast.site.transfers import check_ends
from feedercast.site.tree import Tree
from feedercast.store.ledger import Event

MAX_ID_LENGTH = 1024
MAX_DAYS = {"response": 7, "exclude": 366, "transfer": 366, "availability": 31}
MAX_DAYS_AHEAD = 366
MAX_PER_MESSAGE = 100
MAX_OVERLAPPING = 100
MAX_UPCOMING = 1_000
MAX_EVENTS = 10_000
YEARS = range(1972, 2200)
_OPTIONAL_KEYS = ("meters", "cancelled", "kind", "notice")
_LEVEL_LENGTH = 64


def read_event(document: dict[str, Any], known: Mapping[str, Event], config: Config) -> Event:
    """The event that a message describes, or `ValueError`. A cancellation needs only the id."""
    calendar, meters = config.site.calendar, config.meters
    _refuse_misspelling(document, _OPTIONAL_KEYS)
    event_id = read_id(document.get("id"))
    cancelled = document.get("cancelled")
    if not isinstance(cancelled, bool | None):
        raise ValueError(f"cancelled is {brief(cancelled)}: write true or false")
    if cancelled and event_id in known:
        return replace(known[event_id], cancelled=True)
    if cancelled and "start" not in document:
        raise ValueError(f"there is no event {brief(event_id)} to cancel: check its id")
    kind: Any = document.get("kind") or "response"
    if kind not in tuple(MAX_DAYS):
        raise ValueError(f'kind is {brief(kind)}: write "response", "exclude", "transfer" or "availability"')
    start, end = (read_time(document.get(key), calendar, key) for key in ("start", "end"))
    notice = None if document.get("notice") is None else read_time(document["notice"], calendar, "notice")
    named, warnings = _read_meters(document.get("meters"), meters)
    event = Event(event_id, start, end, kind, named, bool(cancelled), notice, warnings=warnings)
    if kind == "transfer":
        if named is None and len(meters) > 1:
            raise ValueError(f"transfer {brief(event_id)} has no meters: name the one that takes the load")
        return _with_moved_load(event, document, config)
    is_paid = kind == "availability" or any(meters[name].payment for name in named or meters)
    return event if kind == "exclude" else with_order(event, document, calendar, is_paid=is_paid)


def _with_moved_load(event: Event, document: dict[str, Any], config: Config) -> Event:
    """A transfer with its `kw`, or with the meter that it is `from` and its `share`."""
    source, share, kw = (document.get(key) for key in ("from", "share", "kw"))
    if source is None:
        if share is not None:
            raise ValueError("share needs from: name the meter whose load is moved")
        if kw is None:
            raise ValueError("kw is missing: write the load that is moved, or name its meter in from")
        return replace(event, kw=read_number(kw, "kw"))
    _refuse_misspelling(document, ("share",))
    if kw is not None:
        raise ValueError("kw and from both say what load is moved: give one")
    if not isinstance(source, str) or source not in config.meters:
        raise ValueError(f"from is {brief(source)}, which is no meter of this site: use an id in the configuration")
    share = 1.0 if share is None else read_number(share, "share")
    if not 0 <= share <= 1:
        raise ValueError(f"share is {share:g}: write a number from 0 to 1, such as 0.5 for half of the load")
    check_ends(source, event.meters or list(config.meters), Tree(config))
    return replace(event, source=source, share=share)


def _refuse_misspelling(document: dict[str, Any], keys: Collection[str]) -> None:
    if faults := [fault for _, fault in misspelt_keys(document, keys)]:
        raise ValueError(faults[0])


def read_id(value: object) -> str:
    """An event's id, from a JSON text or integer, or `ValueError`."""
    text = str(value) if type(value) is int else value
    if not isinstance(text, str) or not 0 < len(text) <= MAX_ID_LENGTH:
        raise ValueError(f"id is {brief(value)}: give each event a text of 1 to {MAX_ID_LENGTH} characters")
    if re.search(r"[\ud800-\udfff\ufffd]", text):  # two such ids could come out as one
        raise ValueError(f"id {brief(text)} is not valid Unicode: send it as UTF-8")
    return text


def read_time(value: object, calendar: Calendar, key: str) -> float:
    """Seconds since the epoch, from the ISO 8601 text under `key`, or `ValueError`.

    Without an offset the time is on the site's clock, and must come exactly once on it.
    """
    try:
        moment = datetime.fromisoformat(value.upper()) if isinstance(value, str) else None
    except ValueError:
        moment = None
    if moment is None or moment.year not in YEARS:
        raise ValueError(f"{key} is {brief(value)}: write a time such as 2026-03-26T14:00:00+01:00")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=calendar.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"{key} {brief(value)} falls in a clock change: add its offset from UTC")
    return moment.timestamp() // 1


def _read_meters(value: object, meters: Collection[str]) -> tuple[tuple[str, ...] | None, tuple[str, ...]]:
    if value is None:
        return None, ()
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ValueError(f"meters is {brief(value)}: write a list of meter ids, or leave it out for all")
    named, unknown = {*value} & {*meters}, {*value} - {*meters}
    if not named:
        raise ValueError(f"meters {brief(value)} names none of this site's: use the ids in the configuration")
    warnings = (f"the event also names meters that this site lacks: {brief(sorted(unknown))}",) if unknown else ()
    return tuple(sorted(named)), warnings


def check_limits(event: Event, now: float | None, keep_days: int, stored_until: float | None = None) -> None:
    """Raise `ValueError` if the event is empty, too long, too far ahead, or older than the store.

    The store's days count back from `stored_until` if that is before `now`, as the clock may be ahead.
    """
    name, longest = f"event {brief(event.id)}", MAX_DAYS.get(event.kind)
    if event.end <= event.start:
        raise ValueError(f"{name} does not end after it starts: mend its times")
    if longest and event.end - event.start > longest * DAY:
        raise ValueError(f"{name} lasts more than {longest} days: check its times, or split it")
    if now is not None and event.start > now + MAX_DAYS_AHEAD * DAY:
        raise ValueError(f"{name} starts more than {MAX_DAYS_AHEAD} days from now: check its year")
    if now is not None and event.end < min(now, stored_until or now) - keep_days * DAY:
        raise ValueError(f"{name} ended before the {keep_days} days that are stored: check its year")


def topic_level(event_id: str) -> str:
    """An id as one harmless level of a topic: percent-encoded, and if long, cut and ended with `~` and a digest."""
    level = re.sub(r"[^A-Za-z0-9_.:-]", lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), event_id)
    if len(level) <= _LEVEL_LENGTH:
        return level
    return f"{level[: _LEVEL_LENGTH - 17]}~{hashlib.sha256(event_id.encode()).hexdigest()[:16]}"


def brief(value: object) -> str:
    """A sender's value, made fit for one line of a log."""
    return "missing" if value is None else quote(value)
