"""From a rule's baseline to the message that states it: the energy delivered, and what is paid for it."""

from typing import cast

import numpy as np

from feedercast.config.response import Scheme
from feedercast.messages.settlement import Amounts, EventPoint, EventResult, PaymentTerms, SoFar, figure
from feedercast.response.baselines.gaming import window_excess_kw
from feedercast.response.baselines.inputs import Baseline, BaselineInputs, Rule, UnavailableError
from feedercast.response.baselines.rules import XOfY, baseline_of
from feedercast.response.events.json_event import brief
from feedercast.response.settlement.payment import Pay, SlotEnergy, exact, pay, rounded
from feedercast.series.calendar import HOUR, iso
from feedercast.series.slots import Floats
from feedercast.store.ledger import Event, Stage

AVAILABILITY = "availability"
"""What stands in place of a rule's name in the result of an availability window."""


def blank(event: Event, name: str, state: Stage) -> EventResult:
    """A result under the rule called `name` that holds no baseline yet."""
    return {
        "event": event.id,
        "rule": name,
        "start": iso(event.start),
        "end": iso(event.end),
        "state": state,
        "revision": 0,
        "points": [],
        "delivered_kwh": None,
        "reason": None,
        "warnings": [*event.warnings, *(f"refused: {cause}" for cause in event.refused.values())],
        "workings": {},
    }


def settle(
    event: Event, case: BaselineInputs, name: str, rule: Rule, stage: Stage, terms: PaymentTerms | None = None
) -> EventResult:
    """An event's result under `rule`, which is called `name`. Only the final `stage` has the energy delivered.

    That is baseline minus actual, in kWh, so a turn-up is negative. With `terms`, it is set against the order and paid.
    """
    result, baseline = _result(event, case, name, rule, stage, terms)
    if result["state"] != "final" or baseline is None or baseline.window is None:
        return result
    if excess_kw := window_excess_kw(case.less(case.series.transfer_kw), baseline.window, direction_of(event)):
        usual = case.less(np.where(np.isin(case.series.times, baseline.window), excess_kw, 0.0))
        actual_kw = float(case.payable[case.index(baseline.window)].mean())
        _warn_of_window(result, _result(event, usual, name, rule, stage, terms)[0], actual_kw, actual_kw - excess_kw)
    return result


def settle_availability(
    event: Event, spans: list[tuple[int, int]], stage: Stage, terms: PaymentTerms | None
) -> EventResult:
    """The result of an availability window, of which `spans` count. A statement works out the month's payment."""
    result = blank(event, AVAILABILITY, stage)
    result["workings"]["available"] = [[iso(start), iso(end)] for start, end in spans]
    if terms:
        result["workings"]["payment"] = terms
        result["ordered_kwh"] = figure(terms["order_kw"] * sum(end - start for start, end in spans) / HOUR)
        if not terms["scheme"] or terms["scheme"]["availability_grace"] is None:
            result["reason"] = "the meter has no payment scheme that pays for availability"
    if not terms or terms["price_per_kwh"] is None:
        result["reason"] = "availability needs an order_kw and a price_per_kwh"
    if result["reason"] and stage == "final":
        result["state"] = "unavailable"
    return result


def _result(
    event: Event, case: BaselineInputs, name: str, rule: Rule, stage: Stage, terms: PaymentTerms | None
) -> tuple[EventResult, Baseline | None]:
    result = blank(event, name, stage)
    result["workings"] = {
        "timezone": case.calendar.timezone,
        "step_minutes": case.calendar.step_minutes,
        "accept_estimates": case.accept_estimates,
    }
    if event.sent_as:
        result["warnings"].append(f"it was sent as {brief(event.sent_as)}, which is the id of an earlier event")
    if (event.start, event.end) != (case.start, case.end):
        result["warnings"].append(f"widened to whole slots: {iso(case.start)} to {iso(case.end)}")
    if lost := (case.end - case.start) // case.calendar.step - len(case.slots):
        result["warnings"].append(f"slots left out, as they belong to an earlier event or are excluded: {lost}")
    baseline, delivered_kw = None, np.full(len(case.slots), np.nan)
    try:
        if not len(case.slots):
            raise UnavailableError("every slot belongs to an earlier event or is excluded")
        baseline = baseline_of(rule, case)
        result["workings"] |= baseline.workings
        result["warnings"] += baseline.warnings
        delivered_kw = baseline.kw - case.payable[case.index(case.slots)]
        if isinstance(rule, XOfY) and rule.parameters.floor_delivery:
            delivered_kw[delivered_kw * direction_of(event) < 0] = 0
        if stage == "final":
            case.measured(case.slots, "the event")
            result["warnings"] += case.estimates(case.slots, "the event")
            result["delivered_kwh"] = figure(delivered_kw.sum() * case.calendar.step / HOUR)
    except UnavailableError as error:
        result["workings"] |= error.workings
        result["reason"] = str(error)
        if stage != "provisional":  # before the start, what is lacking may still come
            result["state"] = "unavailable"
    if baseline or stage == "final":
        result["points"] = _points(case, baseline)
    if terms:
        _set_against_order(result, event, case, delivered_kw, terms)
    return result, baseline


def direction_of(event: Event) -> float:
    """1 for a turn-down, which an event with no order is taken to be, and -1 for a turn-up."""
    return -1 if (event.order_kw or 0) < 0 else 1


def _points(case: BaselineInputs, baseline: Baseline | None) -> list[EventPoint]:
    columns: dict[str, Floats] = {
        "baseline": baseline.kw if baseline else np.full(len(case.slots), np.nan),
        "actual": case.payable[case.index(case.slots)],
        **(baseline.columns if baseline else {}),
    }
    figures = {name: [figure(kw) if np.isfinite(kw) else None for kw in column] for name, column in columns.items()}
    return [
        cast("EventPoint", {"time": iso(slot), **{name: column[row] for name, column in figures.items()}})
        for row, slot in enumerate(case.slots)
    ]


def _set_against_order(
    result: EventResult, event: Event, case: BaselineInputs, delivered_kw: Floats, terms: PaymentTerms
) -> None:
    """Add the order to a result, and what the slots that are known earn. The order holds only while the event does."""
    step = case.calendar.step
    seconds = np.minimum(case.slots + step, event.end) - np.maximum(case.slots, event.start)
    ordered_kwh = [figure(terms["order_kw"] * each / HOUR) for each in seconds]
    for point, ordered, kw in zip(result["points"], ordered_kwh, delivered_kw, strict=False):
        point["ordered_kwh"] = ordered
        if ordered and np.isfinite(kw):
            point["delivered_kwh"] = figure(kw * step / HOUR)
    result["workings"]["payment"] = terms
    result |= {"ordered_kwh": figure(sum(ordered_kwh)), "paid_kwh": None, "shortfall_kwh": None, "payment": None}

    slots = energies_of(result)
    if terms["scheme"]:
        known = (point for point in result["points"] if "delivered_kwh" in point)
        for point, kwh in zip(known, _pay(slots, terms).paid_kwh, strict=True):
            point["paid_kwh"] = float(rounded(kwh, 6))
    earned = earnings(slots, terms, is_priced="penalty_per_kwh" not in event.refused)
    if result["state"] == "adjusted":
        ordered_so_far = figure(sum(ordered for ordered, _ in slots))
        progress = {"until": iso(case.known_until), "slots": len(slots), "ordered_kwh": ordered_so_far}
        result["so_far"] = cast("SoFar", progress | earned)
    elif result["state"] == "final":
        result["paid_kwh"], result["shortfall_kwh"] = earned["paid_kwh"], earned["shortfall_kwh"]
        result["payment"] = earned["payment"]
    scheme = terms["scheme"]
    if terms["price_per_kwh"] is not None and not scheme:
        result["warnings"].append("not paid: this meter has no payment scheme, or is paid as a part of a sum")
    elif terms["penalty_per_kwh"] and scheme and not scheme["penalty"]:
        result["warnings"].append(f"penalty_per_kwh is not charged: the scheme {scheme['name']} has no penalty")


def energies_of(result: EventResult) -> list[SlotEnergy]:
    """The kWh ordered and delivered in each slot of a result that has both."""
    return [(point["ordered_kwh"], point["delivered_kwh"]) for point in result["points"] if "delivered_kwh" in point]


def earnings(slots: list[SlotEnergy], terms: PaymentTerms, *, is_priced: bool) -> Amounts:
    """What these slots delivered and earn. `is_priced` is False where the event's penalty was refused."""
    earned, has_scheme = _pay(slots, terms), bool(terms["scheme"])
    return {
        "delivered_kwh": figure(sum(delivered for _, delivered in slots)),
        "shortfall_kwh": figure(float(earned.shortfall_kwh)),
        "paid_kwh": figure(float(sum(earned.paid_kwh))) if has_scheme else None,
        "payment": float(earned.payment) if has_scheme and is_priced and terms["price_per_kwh"] is not None else None,
    }


def _pay(slots: list[SlotEnergy], terms: PaymentTerms) -> Pay:
    scheme = Scheme.model_validate(terms["scheme"] or {"name": "none"})
    return pay(scheme, slots, terms["price_per_kwh"] or 0, terms["penalty_per_kwh"] or 0)


def _warn_of_window(result: EventResult, usual: EventResult, actual_kw: float, usual_kw: float) -> None:
    """Say how much of `result` rests on its window's load. `usual` is the result with the usual load there."""
    kwh = figure((result["delivered_kwh"] or 0) - (usual["delivered_kwh"] or 0))
    if not kwh:
        return
    paid, fair = result.get("payment"), usual.get("payment")
    payment = None if paid is None or fair is None else float(exact(paid) - exact(fair))
    result["workings"]["unusual_window"] = {
        "actual_kw": figure(actual_kw),
        "usual_kw": figure(usual_kw),
        "delivered_kwh": kwh,
        "payment": payment,
    }
    result["warnings"].append(
        f"the load before the event was unusually {'high' if actual_kw > usual_kw else 'low'}"
        f" ({actual_kw:z,.1f} kW where {usual_kw:z,.1f} was to be expected): {abs(kwh):,.1f} kWh of the delivery"
        + ("" if payment is None else f" and {payment:z,.2f} of the payment")
        + " rest on it"
    )
