"""An event's order, prices and nominated baseline. A fault in these is refused, and the event is still kept."""

from dataclasses import replace
from typing import Any

from feedercast.ingest.payload import quote
from feedercast.response.events.misspelt_keys import misspelt_keys
from feedercast.series.calendar import Calendar, iso
from feedercast.store.ledger import Event, Nomination

MAX_NUMBER = 1e9
MIN_ORDER_KW = 0.001
_PRICES = ("price_per_kwh", "penalty_per_kwh")
_KEYS = ("order_kw", "baseline_kw", *_PRICES)


def read_number(value: object, key: str) -> float:
    """The JSON number under `key`, or `ValueError`."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= MAX_NUMBER:
        shown = "missing" if value is None else quote(value)
        raise ValueError(f"{key} is {shown}: write a number, with no quotes, of at most {MAX_NUMBER:,.0f}")
    return float(value)


def with_order(event: Event, document: dict[str, Any], calendar: Calendar, *, is_paid: bool) -> Event:
    """The event with the order, prices and nomination of its message. Each that is faulty goes into `refused`.

    An order needs a price if the event `is_paid`.
    """
    taken: dict[str, Any] = {}
    refused = dict(misspelt_keys(document, _KEYS))
    for key in _KEYS:
        try:
            if document.get(key) is not None:
                taken[key] = _read(document[key], key)
        except ValueError as error:
            refused[key] = str(error)
    needs_order = event.kind == "availability" or not taken.keys().isdisjoint(_PRICES)
    if needs_order and "order_kw" not in taken | refused:
        refused["order_kw"] = "order_kw is missing: a price is paid against an order"
    if is_paid and "order_kw" in taken and "price_per_kwh" not in taken | refused:
        refused["price_per_kwh"] = "price_per_kwh is missing: give the order a price, or 0 if it is unpaid"
    if (kw := taken.pop("baseline_kw", None)) is not None:
        taken["nomination"] = Nomination(kw, calendar.floor(event.start), calendar.step)
    return replace(event, refused=refused, **taken)


def _read(value: object, key: str) -> float | tuple[float, ...]:
    if key == "baseline_kw" and isinstance(value, list):
        return tuple(read_number(kw, "a value in baseline_kw") for kw in value)
    number = read_number(value, key)
    if key == "order_kw" and abs(number) < MIN_ORDER_KW:
        raise ValueError(f"order_kw is {number:g}: write the kW to turn down by, or a negative number to turn up")
    if key in _PRICES and number < 0:
        raise ValueError(f"{key} is {number:g}: write 0 or more, for a turn-up too")
    return number


def with_timely_nomination(event: Event, old: Event | None, now: float | None) -> Event:
    """The event with the nomination that counts, which is the last to arrive by its start.

    `old` is the version that the site held before. A later nomination is refused, and kept as `late_nomination`.
    """
    sent, held = event.nomination, old.nomination if old else None
    if now is None or event.cancelled or (sent and sent.arrived is not None):
        return event
    if held and (held.arrived or now) > event.start:  # the start has been moved to before it came
        held = None
    if now // 1 <= event.start:
        if sent and (fault := _wrong_length(sent, event)):
            return replace(event, nomination=None, refused=event.refused | {"baseline_kw": fault})
        is_new = sent and not (held and _repeats(sent, held, in_part=False))
        return replace(event, nomination=sent and (replace(sent, arrived=now // 1) if is_new else held))
    if sent is None or (held and _repeats(sent, held, in_part=True)):
        return replace(event, nomination=held)
    earlier = old.late_nomination if old else None
    late = earlier if earlier and _repeats(sent, earlier, in_part=False) else replace(sent, arrived=now // 1)
    fault = f"baseline_kw came at {iso(late.arrived or now)}, after the start: nominate before it"
    return replace(event, nomination=held, late_nomination=late, refused=event.refused | {"baseline_kw": fault})


def _repeats(sent: Nomination, held: Nomination, *, in_part: bool) -> bool:
    """Whether `sent` says what `held` does. With `in_part` it may stop sooner, as for an event that is ended early."""
    if isinstance(sent.kw, tuple) and isinstance(held.kw, tuple):
        kw = held.kw[: len(sent.kw)] if in_part else held.kw
        return (sent.kw, sent.start, sent.step) == (kw, held.start, held.step)
    return sent.kw == held.kw


def _wrong_length(nomination: Nomination, event: Event) -> str | None:
    slots = int(-((nomination.start - event.end) // nomination.step))
    if not isinstance(nomination.kw, tuple) or len(nomination.kw) == slots:
        return None
    return (
        f"baseline_kw has {len(nomination.kw)} values, and the event has {slots} slots of {nomination.step // 60}"
        " minutes: give one for each, or a single number"
    )
