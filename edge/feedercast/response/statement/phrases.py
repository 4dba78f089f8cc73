"""Every figure that a statement's page states in a sentence, by the words around it, for `verify` to find.

Pages that were sent must verify for ever, so a phrase keeps its meaning here even when the page no longer has it.
"""

from collections.abc import Iterator

from feedercast.config.response import Scheme
from feedercast.messages.settlement import adjustments_of
from feedercast.response.statement.amounts import (
    MonthlyAvailability,
    amount_of,
    as_it_stands,
    availability_of,
    losses_of,
    total,
)
from feedercast.response.statement.contents import Settlement, Statement
from feedercast.response.statement.figures import heading_of, heading_of_month
from feedercast.response.statement.notation import fee_of, figure, percent


def phrases_of(settlement: Settlement) -> Iterator[tuple[str, str]]:
    """Each phrase in a settlement's section that states a figure, with `{}` in its place and `#` for any other."""
    result, workings = as_it_stands(settlement["result"]), settlement["result"]["workings"]
    yield "delivered {} kWh", figure(result["delivered_kwh"])
    if terms := workings.get("payment"):
        yield "order of {} kWh", figure(result.get("ordered_kwh"))
        yield f"turn {'down' if terms['order_kw'] > 0 else 'up'} by {{}} kW", figure(abs(terms["order_kw"]))
        yield "pays {} kWh", figure(result.get("paid_kwh"), 6)
        yield "pays # kWh at {}", figure(terms["price_per_kwh"], 9)
        yield "shortfall of {} kWh", figure(result.get("shortfall_kwh"), 6)
        yield "shortfall of # kWh at {}", figure(terms["penalty_per_kwh"], 9)
        for phrase in ("kWh at #: {}", "per kWh: {}"):
            yield phrase, total([amount_of(result, result.get("payment"))])
    if terms and terms["scheme"]:
        scheme = Scheme.model_validate(terms["scheme"])
        for phrase in ("under {}% of the order", "delivers {}% of the order", "share paid is {}%", "gap to {}%"):
            yield phrase, percent(1 - scheme.grace)
        yield "up to {}% of the order", percent(1 + scheme.over_delivery)
        yield "less {} times", figure(scheme.multiplier, 9)
    if losses := losses_of(result):
        yield "would earn {}", total([losses.whole_order])
        yield "in {} of its # slots", str(losses.short_slots)
        yield "of its {} slots", str(len(result["points"]))
        yield "loses {} kWh", figure(losses.short_kwh, 6)
        yield "{} kWh ordered in slots", figure(losses.unmeasured_kwh, 6)
        yield "{} kWh beyond", figure(losses.surplus_kwh, 6)
    if "step_minutes" in workings:
        yield "slot of {} minutes", str(workings["step_minutes"])
    for adjustment in adjustments_of(workings):
        yield "unadjusted is {}", figure(adjustment["raw"], 6)
        yield "{} kW are added", figure(adjustment["applied"], 6)
        yield "factor applied is {}", figure(adjustment["applied"], 6)
    for settings in (terms and terms["scheme"], workings.get("parameters")):
        yield from ((f" {key} = {{}}", str(value)) for key, value in (settings or {}).items() if key != "name")


def phrases_of_month(line: MonthlyAvailability) -> Iterator[tuple[str, str]]:
    """As `phrases_of`, for the section on a month's availability."""
    yield "Performance was {}%", percent(line.performance)
    for phrase in ("from {}% the whole", "under {}%"):
        yield phrase, percent(1 - (line.scheme.availability_grace or 0))
    yield "{}% of a fee", percent(line.factor)
    yield "fee of {}", fee_of(line)
    yield "fee of #(?: [A-Z]+)?: {}", total([line.payment or line.held])


def all_phrases(statement: Statement) -> Iterator[tuple[str, str, str]]:
    """Every phrase that a page of this statement may show, between its section's heading and its figure."""
    for site in statement["sites"]:
        for each in site["settlements"]:
            yield from ((heading_of(each), *phrase) for phrase in phrases_of(each))
        for line in availability_of(site):
            yield from ((heading_of_month(line), *phrase) for phrase in phrases_of_month(line))


def figures_in_notes(settlement: Settlement) -> Iterator[str]:
    """The figures of a settlement that a note may state, and that are in no table."""
    if unusual := settlement["result"]["workings"].get("unusual_window"):
        yield figure(unusual["delivered_kwh"])
        yield total([amount_of(settlement["result"], unusual["payment"])])
