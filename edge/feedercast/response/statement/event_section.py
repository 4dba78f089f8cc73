"""One event's part of a statement's page, from its payment back to the readings, so that it can be worked by hand.

`verify` finds each figure in these sentences by the words around it: see `phrases.phrases_of`.
"""

import math
from collections.abc import Iterator, Mapping
from zoneinfo import ZoneInfo

from feedercast.config.response import Scheme
from feedercast.messages.settlement import Adjustment, EventResult, adjustments_of
from feedercast.response.settlement.holds import WITHOUT_DELIVERY, is_accepted_without_delivery
from feedercast.response.statement.amounts import amount_of, as_it_stands, losses_of, total
from feedercast.response.statement.contents import Settlement, SiteStatement
from feedercast.response.statement.figures import (
    Row,
    day_rows,
    heading_of,
    like_day_rows,
    outside_slot_rows,
    revision_rows,
    slot_rows,
    slot_sum_rows,
)
from feedercast.response.statement.layout import Heading, Notice, Part, Section, Sum, table_of
from feedercast.response.statement.notation import figure, in_local_time, local, local_span, percent, price
from feedercast.response.statement.notes import sentence
from feedercast.response.statement.plot import plot

_PAYMENT_COLUMNS = ("Ordered, kWh", "Delivered, kWh", "Share delivered", "Share paid", "Paid, kWh")
_DELIVERY_COLUMNS = ("Unadjusted, kW", "Transfer, kW", "Baseline, kW", "Load, kW", "Delivered, kWh")
_CHARACTERS_ACROSS = 84  # that fit on A4 beside a date
_RANKED_BY = {
    "day": "their kWh in the whole day",
    "event": "their kWh in the event's hours",
    "similar": "their correlation with the event's day",
    "temperature": "how many degrees their highest temperature is from that of the event's day",
}


def event_section(settlement: Settlement, site: SiteStatement, anchor: str) -> Section:
    """The section of one event, with `anchor` as its id."""
    result, zone = settlement["result"], ZoneInfo(site["timezone"])
    doubts = result["workings"].get("doubts", []) if result["state"] == "final" else []
    warnings = (result["reason"], *(f"accepted, though {doubt}" for doubt in doubts), *result["warnings"])
    parts = [
        f"{local_span(result, zone)}, under the rule {result['rule']}.",
        *_outcome(result),
        " ".join(_why_less(as_it_stands(result))),
        Notice([sentence(in_local_time(text, site)) for text in warnings if text]),
        plot(settlement, zone),
        *_payment(settlement, zone),
        *_delivery(settlement, zone),
        *_baseline(settlement, site),
        Heading("Revisions"),
        table_of(revision_rows(settlement, site)),
    ]
    return Section(heading_of(settlement), parts, anchor)


def _outcome(result: EventResult) -> Iterator[Part]:
    is_held, terms = "held" in result["workings"], result["workings"].get("payment")
    if is_held:
        yield "It is held: nothing is paid until its data is mended or it is accepted. What follows is how it stands."
    elif is_accepted_without_delivery(result):
        yield f"It was accepted as it stood: {WITHOUT_DELIVERY}."
        return
    elif result["state"] != "final":
        yield f"It is {result['state']}, and nothing is paid."
        return
    result = as_it_stands(result)
    text = f"It delivered {figure(result['delivered_kwh'])} kWh"
    if not terms:
        yield f"{text}, and had no order."
        return
    text += f" against an order of {figure(result['ordered_kwh'])} kWh,"
    text += f" to turn {'down' if terms['order_kw'] > 0 else 'up'} by {figure(abs(terms['order_kw']))} kW."
    if not (payment := amount_of(result, result.get("payment"))):
        yield f"{text} {'It has no price, so nothing' if terms['price_per_kwh'] is None else 'Nothing'} is paid."
        return
    text += f" The scheme pays {figure(result['paid_kwh'], 6)} kWh at {price(terms['price_per_kwh'], terms)} per kWh"
    if _is_fined(result):
        text += f", less a shortfall of {figure(result['shortfall_kwh'], 6)} kWh"
        text += f" at {price(terms['penalty_per_kwh'], terms)} per kWh"
    yield Sum(text, total([payment]), "if it is accepted" if is_held else "")


def _is_fined(result: EventResult) -> bool:
    terms = result["workings"]["payment"]
    return bool(terms["scheme"] and terms["scheme"]["penalty"] and terms["penalty_per_kwh"])


def _why_less(result: EventResult) -> Iterator[str]:
    """Why a payment is less than that of the order, or than that of the delivery."""
    if not (losses := losses_of(result)):
        return
    if losses.is_reduced:
        yield f"The whole order would earn {total([losses.whole_order])}, but each slot is paid by itself."
    if losses.short_slots:
        grace = Scheme.model_validate(result["workings"]["payment"]["scheme"]).grace
        yield (
            f"Delivery was under {percent(1 - grace)} of the order in {losses.short_slots} of its"
            f" {len(result['points'])} slots, which loses {figure(losses.short_kwh, 6)} kWh."
        )
    if losses.unmeasured_kwh:
        yield f"The {figure(losses.unmeasured_kwh, 6)} kWh ordered in slots that were not measured are not paid."
    if losses.surplus_kwh:
        rest = ", and do not make up for another slot" if losses.is_reduced else ""
        yield f"The {figure(losses.surplus_kwh, 6)} kWh beyond what a slot pays for earn nothing{rest}."
    if _is_fined(result) and result["shortfall_kwh"]:
        yield "The penalty is charged on each slot's shortfall."


def _payment(settlement: Settlement, zone: ZoneInfo) -> Iterator[Part]:
    result = settlement["result"]
    terms = result["workings"].get("payment")
    if not (terms and terms["scheme"] and any("paid_kwh" in point for point in result["points"])):
        return
    scheme = Scheme.model_validate(terms["scheme"])
    in_full = percent(1 - scheme.grace)
    beyond = f", and so is more, up to {percent(1 + scheme.over_delivery)} of the order" if scheme.over_delivery else ""
    yield Heading("Payment by slot")
    yield (
        f"Under the scheme {scheme.name}, a slot that delivers {in_full} of the order is paid in full{beyond}."
        f" Below that, the share paid is {in_full} less {figure(scheme.multiplier, 9)} times the gap to {in_full},"
        " and never under 0. Paid is that share of the order."
        + (" In a turn-up, the order and its delivery are negative." if terms["order_kw"] < 0 else "")
    )
    columns = (*_PAYMENT_COLUMNS, *["Shortfall, kWh"] * _is_fined(result), "Why")
    yield table_of([*slot_rows(settlement, zone), *slot_sum_rows(settlement)], columns)


def _delivery(settlement: Settlement, zone: ZoneInfo) -> Iterator[Part]:
    result = settlement["result"]
    if not result["points"]:
        return
    is_floored = result["workings"].get("parameters", {}).get("floor_delivery")
    yield Heading("Delivery by slot")
    yield (
        f"Delivery is the baseline less the load, over a slot of {result['workings']['step_minutes']} minutes."
        + (" A slot that goes against the order counts as 0." if is_floored else "")
    )
    yield table_of(slot_rows(settlement, zone), _DELIVERY_COLUMNS)
    if result["state"] == "final" and not settlement["evidence"]:
        yield "The release that settled this event kept no readings with it, so only its sum can be verified."


def _baseline(settlement: Settlement, site: SiteStatement) -> Iterator[Part]:
    workings, zone = settlement["result"]["workings"], ZoneInfo(site["timezone"])
    parts: list[Part] = []
    if "fixed_kw" in workings:
        profiles = {kind: " ".join(figure(each, 6) for each in kw) for kind, kw in workings["fixed_kw"].items()}
        parts.append(f"The fixed baseline in kW, over equal parts of a day from midnight: {_listed(profiles)}.")
    if "nominated_at" in workings:
        parts.append(f"The baseline was nominated at {local(workings['nominated_at'], zone)}.")
    if forecast := workings.get("forecast"):
        parts.append(
            f"The baseline is the median that {forecast['model']} forecast at {local(forecast['origin'], zone)}."
        )
    if "before" in workings:
        parts.append("The baseline is the mean of these slots.")
        parts.append(table_of(outside_slot_rows(settlement, workings["before"] + workings.get("after", []), zone)))
    for adjustment in adjustments_of(workings):
        parts += [_adjustment(adjustment, is_by_day="later_adjustments" in workings)]
        parts += [table_of(outside_slot_rows(settlement, adjustment["window"], zone))]
    if "parameters" in workings:
        parts += _days(settlement, site)
    if parts:
        yield from (Heading("Baseline"), *parts)


def _adjustment(adjustment: Adjustment, *, is_by_day: bool) -> str:
    raw, applied = figure(adjustment["raw"], 6), figure(adjustment["applied"], 6)
    where = "In the adjustment window" + (f" for {adjustment.get('date', 'the first day')}" if is_by_day else "")
    slots = "each slot of that day" if is_by_day else "each slot"
    if raw != applied:
        slots += ", within the rule's limits"
    if adjustment["form"] == "add":
        return f"{where}, mean load less mean unadjusted is {raw} kW. So {applied} kW are added to {slots}."
    return f"{where}, mean load over mean unadjusted is {raw}. So the factor applied is {applied} in {slots}."


def _days(settlement: Settlement, site: SiteStatement) -> Iterator[Part]:
    for since, rows in like_day_rows(settlement, ZoneInfo(site["timezone"])):
        yield f"For the slots from {since}, unadjusted is the mean of these days' load in kW at the same time of day."
        yield from _split_to_fit(rows)
    workings, days = settlement["result"]["workings"], list(day_rows(settlement, site))
    parameters, dropped = workings["parameters"], workings.get("days_dropped", [])
    if any(day["score"] is not None for day in dropped):
        ranked_by = _RANKED_BY.get(str(parameters["select"])) or _RANKED_BY[str(parameters["rank_by"])]
        yield from (f"The rule looked at these days, and ranked them by {ranked_by}.", table_of(days))
    elif days:
        yield "The rule looked at these days" + (", and used all that qualify." if workings.get("days_used") else ".")
        yield table_of(days, ["Used, or why not"])
    yield f"The rule: {_listed(parameters)}."


def _split_to_fit(rows: list[Row]) -> Iterator[Part]:
    """Rows with many columns, in as few tables as fit on paper."""
    columns = list(rows[0].cells)[1:]
    widest = max(len("00:00"), *(len(row.cells[column]) for row in rows for column in columns))
    tables = math.ceil(len(columns) / max(1, _CHARACTERS_ACROSS // (widest + 1)))
    across = math.ceil(len(columns) / tables)
    for first in range(0, len(columns), across):
        yield table_of(rows, columns[first : first + across])


def _listed(settings: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} = {str(value).lower() if isinstance(value, bool) else value}"
        for key, value in settings.items()
        if value is not None
    )
