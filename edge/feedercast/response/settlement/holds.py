"""Doubt holds money: a result whose amounts rest on doubtful load is `unavailable` until it is mended or accepted."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from feedercast.config.response import Scheme
from feedercast.messages.settlement import Acceptance, Amounts, EventResult, Workings, figure
from feedercast.response.baselines.inputs import BaselineInputs, Rule
from feedercast.response.settlement.delivery import direction_of, earnings, energies_of, settle
from feedercast.response.settlement.doubts import Doubt, day_doubts, reading_doubts, window_doubts
from feedercast.response.settlement.event_load import EventLoad
from feedercast.response.settlement.payment import availability_factor, performance
from feedercast.response.settlement.usual_load import UsualLoad
from feedercast.series.calendar import HOUR
from feedercast.store.ledger import Event
from feedercast.store.reading_doubts import ReadingDoubt

ACCEPTED = "accepted: "
"""What the cause of a revision starts with when `accept` made it."""
WITHOUT_DELIVERY = (
    "no delivery was measured, so nothing is paid for it. It counts neither for nor against the month's availability,"
    " and no longer holds that fee back"
)
"""What an acceptance means where `is_accepted_without_delivery`."""
_AMOUNTS = tuple(Amounts.__annotations__)
_MATERIAL = 0.01  # of the order or, with none, of the baseline's energy
_MOST_OF_IT = 0.5  # of the delivery


def doubts_of(
    event: Event,
    inputs: BaselineInputs,
    rule: Rule,
    result: EventResult,
    readings: Sequence[ReadingDoubt],
    closed_until: int,
) -> list[Doubt]:
    """The doubts that a final `result` rests on: those without which it would have come out otherwise."""
    terms = result["workings"].get("payment")

    def is_material(doubt: Doubt) -> bool:
        if doubt.is_unknown:
            doubted_kwh = float(np.abs(doubt.excess_kw).sum()) * inputs.series.step / HOUR
            return doubted_kwh > _MATERIAL * (abs(result.get("ordered_kwh", 0)) or _size_kwh(result))
        without = settle(event, inputs.less(doubt.excess_kw), result["rule"], rule, "final", terms)
        return _rests_on(doubt, result, without)

    return list(filter(is_material, _all_doubts(event, inputs, result, readings, closed_until)))


def with_doubts(result: EventResult, doubts: list[str]) -> EventResult:
    """A final `result` with its doubts on record. If there are any, it is held, with its amounts in its workings."""
    if not doubts:
        return result | {"workings": result["workings"] | {"doubts": []}}
    amounts = cast("Amounts", {key: value for key, value in result.items() if key in _AMOUNTS})
    held = {"state": "unavailable", "reason": f"held: {'; '.join(doubts)}", **dict.fromkeys(amounts)}
    return cast("EventResult", result | held | {"workings": result["workings"] | {"doubts": doubts, "held": amounts}})


def is_unsettled(result: EventResult) -> bool:
    """Whether a result waits for mended data or for `accept`: it is held, or it has an order and no figure."""
    workings = result["workings"]
    has_order = bool(result.get("ordered_kwh")) and "available" not in workings
    return result["state"] == "unavailable" and "accepted" not in workings and ("held" in workings or has_order)


def is_accepted_without_delivery(result: EventResult) -> bool:
    """Whether a result was accepted though none of its slots has a delivery, as when the meter was silent."""
    return result["state"] == "unavailable" and "accepted" in result["workings"]


def accepted(result: EventResult, acceptance: Acceptance) -> EventResult:
    """An unsettled result, settled as it stands: by its held amounts, or else by those of its slots that are known."""
    workings = result["workings"] | {"accepted": acceptance}
    amounts = workings.pop("held", None)
    if amounts is None and (slots := energies_of(result)):
        is_priced = not any("penalty_per_kwh" in each for each in result["warnings"] if each.startswith("refused"))
        amounts = earnings(slots, workings["payment"], is_priced=is_priced)
    settled = {"state": "final", "reason": None, **amounts} if amounts else {}
    return cast("EventResult", result | settled | {"workings": workings})


def judged_as_stated(result: EventResult, stated: Workings) -> EventResult:
    """A result that was worked out again, with the doubts and the acceptance that its `stated` workings have.

    Like flags, they are taken as stated, so that a statement still verifies when a later release doubts otherwise.
    """
    if "doubts" in stated and result["state"] == "final":
        result = with_doubts(result, stated["doubts"])
    return accepted(result, stated["accepted"]) if "accepted" in stated else result


def _all_doubts(
    event: Event, inputs: BaselineInputs, result: EventResult, readings: Sequence[ReadingDoubt], closed_until: int
) -> Iterator[Doubt]:
    series, direction = inputs.series, direction_of(event)
    rows = inputs.index(inputs.slots)
    baseline_kw = np.array([point["baseline"] for point in result["points"]], np.float64) - series.transfer_kw[rows]
    usual = UsualLoad(inputs, series.kw - series.transfer_kw, float(baseline_kw.mean()))
    yield from reading_doubts(inputs, readings, result)
    yield from window_doubts(inputs, usual, result, direction)
    if not inputs.stuck_hours:  # the site says that this load may stop or stand still at any time
        return
    yield from day_doubts(inputs, usual, result, direction)
    yield from EventLoad(inputs, usual, event.order_kw, closed_until, baseline_kw).doubts()
    excess_kw = usual.kw[rows] - usual.kw_at(inputs.slots)
    for part, kw in series.parts.items():
        for doubt in EventLoad(inputs, UsualLoad(inputs, kw, 0), event.order_kw, closed_until, part=part).doubts():
            # The sum is right if other parts took up the load, as when one of two transformers is switched out.
            if excess_kw @ doubt.excess_kw[rows] > 0.5 * doubt.excess_kw[rows] @ doubt.excess_kw[rows]:
                yield doubt


def _rests_on(doubt: Doubt, result: EventResult, without: EventResult) -> bool:
    """Whether `result` differs enough from what it would be `without` the doubtful load."""
    if without["state"] != "final":
        return True
    if result.get("paid_kwh") is not None and result["ordered_kwh"]:
        gains = np.subtract(_shares_earned(result), _shares_earned(without))
        return bool((np.abs(gains) if doubt.either_way else gains).max() > _MATERIAL)
    kwh, kwh_without = result["delivered_kwh"] or 0, without["delivered_kwh"] or 0
    least_kwh = _MATERIAL * _size_kwh(result)
    if doubt.is_real_load:  # no payment is made by it, and the rule's own figure stands unless it is mostly this
        return abs(kwh) - abs(kwh_without) * (kwh * kwh_without > 0) > max(least_kwh, _MOST_OF_IT * abs(kwh))
    return abs(figure(kwh - kwh_without)) > least_kwh


def _size_kwh(result: EventResult) -> float:
    """The larger of the delivery and the baseline's energy."""
    hours = result["workings"]["step_minutes"] * 60 / HOUR
    return max(
        abs(result["delivered_kwh"] or 0), hours * sum(abs(point["baseline"] or 0) for point in result["points"])
    )


def _shares_earned(result: EventResult) -> tuple[float, float, float]:
    """Each way in which a result comes to money: the shares of the order that are paid and fined, and of a fee."""
    terms, ordered_kwh = result["workings"]["payment"], abs(result["ordered_kwh"])
    scheme = Scheme.model_validate(terms["scheme"])
    fined_kwh = (result["shortfall_kwh"] or 0) if scheme.penalty and terms["penalty_per_kwh"] else 0
    pays_a_fee = scheme.availability_grace is not None
    fee_share = float(availability_factor(scheme, performance([energies_of(result)]))) if pays_a_fee else 0
    return (result["paid_kwh"] or 0) / ordered_kwh, -fined_kwh / ordered_kwh, fee_share
