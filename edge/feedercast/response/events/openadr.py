"""Reading OpenADR 3.0 and 3.1 events, bare or inside a notification.

Each unbroken run of intervals that calls for a response becomes one event: `<id>`, then `<id>.2` and so on.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import count
from typing import Any

from feedercast.config import Config
from feedercast.response.events.json_event import MAX_DAYS, MAX_PER_MESSAGE, YEARS, brief, read_id, read_time
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.store.ledger import Event

_DURATION = re.compile(
    r"P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?"
)
_SECONDS = (365 * DAY, 30 * DAY, 7 * DAY, DAY, HOUR, 60, 1)
_ZERO_IS_NORMAL = ("SIMPLE", "DISPATCH_SETPOINT_RELATIVE", "CONTROL_LEVEL_OFFSET", "CONTROL_LEVEL_OFFSET_PERCENT")
_ONLY_NUMBERS = (*_ZERO_IS_NORMAL, "DISPATCH_SETPOINT")
_UPDATES = ("PUT", "UPDATE")  # a notification's `operation` in 3.0, and in 3.1

Span = tuple[float, float]


def is_openadr(document: dict[str, Any]) -> bool:
    """Whether a JSON object is OpenADR's, and not an event in the site's own format."""
    return "start" not in document and not document.keys().isdisjoint(("objectType", "programID", "intervals"))


def read_openadr(document: dict[str, Any], known: Mapping[str, Event], config: Config, now: float) -> list[Event]:
    """The events that a message adds, changes or withdraws, or `ValueError`. An outdated version changes nothing."""
    if document.get("objectType") not in (None, "EVENT"):
        return []
    body = _object(document.get("object", document), "object")
    group, deleted = read_id(body.get("id")), document.get("operation") == "DELETE"
    earlier = sorted((event for event in known.values() if event.group == group), key=lambda event: event.start)
    modified = _instant(body.get("modificationDateTime")) or _instant(body.get("createdDateTime"))
    newest = max(((event.modified, event.deleted) for event in earlier if event.modified), default=None)
    # A deletion carries the time of the last update, and still comes after it.
    if modified and newest and (modified, deleted) < newest:
        return []

    is_withdrawn = deleted or _is_cancellation(body)
    events = [] if is_withdrawn else _events(document, body, earlier, config, now)
    events += [_withdrawn(old, now) for old in earlier if all(old.id != event.id for event in events)]
    if not events and modified and group not in known and (is_withdrawn or document.get("operation") in _UPDATES):
        # Retained topics come in any order, so the version that this one withdraws may still be on its way.
        note = ("withdrawn, or meant for other meters, before it was announced here",)
        events = [Event(group, now // 1, now // 1 + 1, cancelled=True, immediate=True, group=group, warnings=note)]
    return [replace(event, modified=modified or event.modified, deleted=deleted) for event in events]


def _is_cancellation(body: dict[str, Any]) -> bool:
    """A start in year 0001 with no duration cancels, whatever the intervals say (3.1 user guide, section 7.9)."""
    period = _object(body.get("intervalPeriod"), "intervalPeriod")
    duration = body.get("duration") or period.get("duration")
    return _means_now(period.get("start")) and duration is not None and not _duration(duration)


def _events(
    document: dict[str, Any], body: dict[str, Any], earlier: list[Event], config: Config, now: float
) -> list[Event]:
    """One event for each run that this version calls for on this site."""
    group = read_id(body.get("id"))
    intervals = [_object(interval, "an interval") for interval in _list(body.get("intervals"), "intervals")]
    period = _object(body.get("intervalPeriod"), "intervalPeriod")
    periods = [_object(interval.get("intervalPeriod"), "intervalPeriod") for interval in intervals]
    immediate = any(_means_now(each.get("start")) for each in (period, *periods[:1]))
    # "Now" is when the event was first heard of, or every repeat would move it.
    begun = next(((event.arrived or 0) // 1 for event in earlier if event.immediate and not event.cancelled), now // 1)
    signals = config.response.openadr.signals
    levels = [_levels(interval, signals) for interval in intervals]
    if not earlier and not any(levels):
        raise ValueError(f"event {brief(group)} has no {' or '.join(signals)} payload: see response.openadr.signals")
    spans = list(_spans(period, periods, config.site.calendar, begun))
    if spans and not immediate and spans[-1][0] == spans[-1][1]:  # PT0S from a real start: until further notice
        spans[-1] = (spans[-1][0], math.inf)
    active = _runs(spans, levels)
    if body.get("duration") is not None and active and ((duration := _duration(body["duration"])) or immediate):
        active = _lasting(active, spans, duration)
    if len(active) > MAX_PER_MESSAGE:
        raise ValueError(f"event {brief(group)} has more than {MAX_PER_MESSAGE} separate runs: split it")

    targets = _list(body.get("targets") or document.get("targets"), "targets")
    if (meters := _meters(targets, config)) == ():
        if earlier or (document.get("operation") in _UPDATES and _instant(body.get("modificationDateTime"))):
            return []
        raise ValueError(f"the targets of {brief(group)} name no meter of this site: see response.openadr.targets")

    started = [old for old in earlier if not old.cancelled and old.start < now // 1]
    if retargeted := [old for old in started if old.meters != meters]:  # the time so far stays with their meters
        since = max(_withdrawn(old, now).end for old in retargeted)
        active = [(max(start, since), end) for start, end in active if end > since]
    # An update may list only what remains. What was delivered before its first interval stands.
    listed_from = min((start for start, _ in spans), default=math.inf)
    delivered = [
        (old.start, min(old.end, listed_from, now // 1))
        for old in started
        if old not in retargeted and any(start <= old.end and old.start < end for start, end in active)
    ]
    active = _merged(active + delivered)

    events, longest = [], MAX_DAYS["response"]
    for name, (start, end) in zip(_names(group, active, earlier, retargeted, now), active, strict=True):
        event = Event(name, start, end, meters=meters, immediate=immediate, group=group)
        if math.isinf(end):
            warning = f"the event has no end: unless one is sent, it ends after {longest} days"
            event = replace(event, end=start + longest * DAY, warnings=(warning,))
        events.append(event)
    return events


def _withdrawn(event: Event, now: float) -> Event:
    """Servers delete events that are over as housekeeping, so only what is still to come is taken back."""
    if event.cancelled or now >= event.end:
        return event
    return replace(event, cancelled=True) if now // 1 <= event.start else replace(event, end=now // 1, warnings=())


def _names(group: str, active: list[Span], earlier: list[Event], retargeted: list[Event], now: float) -> list[str]:
    """A run keeps the id of the one that it overlaps, or takes over that of one which has not begun."""
    names: dict[Span, str] = {}
    unused = (group if number == 1 else f"{group}.{number}" for number in count(len(earlier) + 1))
    earlier = [old for old in earlier if old not in retargeted]
    for start, end in active:
        alike = (old.id for old in earlier if old.start < end and start < old.end and old.id not in names.values())
        if name := next(alike, None):
            names[start, end] = name
    reusable = iter([old.id for old in earlier if old.id not in names.values() and (old.cancelled or old.start >= now)])
    return [names.get(run) or next(reusable, None) or next(unused) for run in active]


def _spans(period: dict[str, Any], periods: list[dict[str, Any]], calendar: Calendar, now: float) -> Iterator[Span]:
    """An interval's own period overrides the event's, and one without a start follows the interval before.

    One of no duration, which is the default, lasts until the start of the next.
    """
    end = None
    for own, following in zip(periods, (*periods[1:], {}), strict=False):
        written = own.get("start")
        if end is not None and (written is None or _means_now(written)):
            start = end
        else:
            if written is None or (_means_now(written) and period.get("start")):
                written = period.get("start")
            start = now if _means_now(written) else read_time(written, calendar, "intervalPeriod.start")
        if math.isinf(start):
            return
        end = start + _duration(own.get("duration") or period.get("duration") or "PT0S")
        if end == start and following.get("start") and not _means_now(following["start"]):
            end = max(start, read_time(following["start"], calendar, "intervalPeriod.start"))
        yield start, end


def _levels(interval: dict[str, Any], signals: tuple[str, ...]) -> list[bool]:
    """Whether a response is called for. Several values share the interval equally; no signal gives none."""
    for payload in _list(interval.get("payloads"), "payloads"):
        if (signal := _object(payload, "a payload").get("type")) in signals:
            values = _list(payload.get("values"), "values")
            if signal in _ONLY_NUMBERS and not (values and all(isinstance(value, int | float) for value in values)):
                raise ValueError(f"the values of {signal} are {brief(values)}: write numbers")
            if not values or None in values:
                raise ValueError(f"the values of {signal} are {brief(values)}: write numbers or text")
            return [value != 0 or signal not in _ZERO_IS_NORMAL for value in values]
    return []


def _runs(spans: list[Span], levels: list[list[bool]]) -> list[Span]:
    pieces = []
    for (start, end), calls in zip(spans, levels, strict=False):
        inner = (start + (end - start) * part / len(calls) for part in range(1, len(calls)))
        edges = [start, *inner, end]
        pieces += [(edges[part], edges[part + 1]) for part, call in enumerate(calls) if call]
    return _merged(pieces)


def _merged(pieces: list[Span]) -> list[Span]:
    """The unbroken runs that these spans make, in order."""
    runs: list[Span] = []
    for start, end in sorted(piece for piece in pieces if piece[0] < piece[1]):
        if runs and start <= runs[-1][1]:
            runs[-1] = (runs[-1][0], max(end, runs[-1][1]))
        else:
            runs.append((start, end))
    return runs


def _lasting(active: list[Span], spans: list[Span], duration: float) -> list[Span]:
    """An event's own `duration` (3.1) cuts its intervals short, or repeats them."""
    first, last = spans[0][0], spans[-1][1]
    if first + duration <= last:
        return [(start, min(end, first + duration)) for start, end in active if start < first + duration]
    if active != [(first, last)]:
        raise ValueError("the event's duration repeats a pattern of intervals: send each occurrence as an interval")
    return [(first, first + duration)]


def _meters(targets: list[Any], config: Config) -> tuple[str, ...] | None:
    """The meters that are targeted: None for all, and an empty tuple if the event is for others.

    Targets are plain names in 3.1, and typed lists of names in 3.0.
    """
    names, resources = [], False
    for target in targets:
        names += _list(target.get("values"), "values") if isinstance(target, dict) else [target]
        resources |= isinstance(target, dict) and target.get("type") == "RESOURCE_NAME"
    aliases = {name: (name,) for name in config.meters} | config.response.openadr.targets
    meters = {meter for name in names for meter in aliases.get(str(name), ()) if meter in config.meters}
    if not meters and names and (resources or config.response.openadr.targets):
        return ()
    return tuple(sorted(meters)) or None


def _instant(value: object) -> float | None:
    """A server's time stamp in seconds since the epoch, or None if it is none: the event can do without."""
    try:
        moment = datetime.fromisoformat(value.upper()) if isinstance(value, str) else None
    except ValueError:
        return None
    return moment.timestamp() if moment and moment.tzinfo and moment.year in YEARS else None


def _means_now(start: object) -> bool:
    return isinstance(start, str) and start.startswith(("0001-", "0000-"))


def _duration(value: object) -> float:
    """Seconds, from ISO 8601. `P9999Y` is for ever, which date libraries overflow on, so none is used."""
    match = _DURATION.fullmatch(value) if isinstance(value, str) and len(value) <= 64 else None
    if not match:
        raise ValueError(f"duration is {brief(value)}: write an ISO 8601 duration such as PT2H")
    seconds = sum(float(number or 0) * unit for number, unit in zip(match.groups(), _SECONDS, strict=True))
    return math.inf if seconds >= 9999 * _SECONDS[0] else seconds


def _object(value: object, name: str) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise ValueError(f"{name} is {brief(value)}: write a JSON object")
    return value or {}


def _list(value: object, name: str) -> list[Any]:
    if not isinstance(value, list | None):
        raise ValueError(f"{name} is {brief(value)}: write a list")
    return value or []
