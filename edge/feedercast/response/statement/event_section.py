"""One event's part of a statement's page: its payment, its plot, its workings and its revisions."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

from feedercast.response.payloads import adjustments_of
from feedercast.response.statement.amounts import payment_of, total
from feedercast.response.statement.contents import Settlement
from feedercast.response.statement.figures import (
    Row,
    day_rows,
    figure,
    heading_of,
    local,
    local_span,
    outside_slot_rows,
    revision_rows,
    slot_rows,
)
from feedercast.response.statement.markup import Html, lines, table, tag
from feedercast.response.statement.plot import plot

_MOST_SLOTS_SHOWN = 12  # without a click


def table_of(rows: Iterable[Row], left: Container[int] = (0,)) -> Html:
    """A table of rows that have the same columns, or nothing if there are none."""
    cells = [row.cells | row.words for row in rows]
    return table(list(cells[0]), (list(each.values()) for each in cells), left) if cells else Html()


def event_section(settlement: Settlement, zone: ZoneInfo, anchor: str) -> Html:
    """The section of one event, with `anchor` as its id."""
    result = settlement["result"]
    doubts = result["workings"].get("doubts", []) if result["state"] == "final" else []
    texts = (result["reason"], *(f"accepted, though {doubt}" for doubt in doubts), *result["warnings"])
    warnings = [tag("li", f"{text[:1].upper()}{text[1:]}.") for text in texts if text]
    slots = table_of(slot_rows(settlement, zone))
    workings = list(_workings(settlement, zone))
    if len(result["points"]) > _MOST_SLOTS_SHOWN:
        slots = tag("details", tag("summary", f"{len(result['points'])} slots"), slots)
    parts = lines(
        tag("h3", heading_of(settlement)),
        tag("p", f"{local_span(result, zone)}, under the rule {result['rule']}. ", *_outcome(settlement)),
        tag("ul", lines(*warnings), class_="warnings") if warnings else "",
        plot(settlement, zone),
        slots,
        tag("details", tag("summary", "Workings"), lines(*workings)) if workings else "",
        revisions(settlement, zone),
    )
    return tag("section", parts, id=anchor)


def revisions(settlement: Settlement, zone: ZoneInfo) -> Html:
    """A table of every revision of a settlement, with its cause."""
    return table_of(revision_rows(settlement, zone), left=(0, 1, 2, 5))


def _outcome(settlement: Settlement) -> tuple[str, ...]:
    result, terms = settlement["result"], settlement["result"]["workings"].get("payment")
    if result["state"] != "final":
        return (f"It is {'held' if 'held' in result['workings'] else result['state']}, and nothing is paid.",)
    text = f"It delivered {figure(result['delivered_kwh'])} kWh"
    if not terms:
        return (f"{text}, and had no order.",)
    way = "down" if terms["order_kw"] > 0 else "up"
    text += f" against an order of {figure(result['ordered_kwh'])} kWh"
    text += f", to turn {way} by {figure(abs(terms['order_kw']))} kW."
    if not (payment := payment_of(settlement)):
        return (f"{text} Nothing is paid.",)
    text += f" The scheme pays {figure(result['paid_kwh'], 6)} kWh at {figure(terms['price_per_kwh'], 9)}"
    if terms["scheme"] and terms["scheme"]["penalty"] and terms["penalty_per_kwh"]:
        text += (
            f", less a shortfall of {figure(result['shortfall_kwh'], 6)} kWh at {figure(terms['penalty_per_kwh'], 9)}"
        )
    return f"{text}: ", tag("strong", total([payment])), "."


def _workings(settlement: Settlement, zone: ZoneInfo) -> Iterator[Html]:
    workings = settlement["result"]["workings"]
    if "payment" in workings and (scheme := workings["payment"]["scheme"]):
        yield tag("p", f"The payment scheme: {_listed(scheme)}.")
    if "parameters" in workings:
        yield tag("p", f"The rule: {_listed(workings['parameters'])}.")
    if "fixed_kw" in workings:
        profiles = {kind: " ".join(figure(each, 6) for each in kw) for kind, kw in workings["fixed_kw"].items()}
        yield tag("p", f"The fixed baseline in kW, over equal parts of a day from midnight: {_listed(profiles)}.")
    if "nominated_at" in workings:
        yield tag("p", f"The baseline was nominated at {local(workings['nominated_at'], zone)}.")
    if forecast := workings.get("forecast"):
        yield tag(
            "p", f"The baseline is the median that {forecast['model']} forecast at {local(forecast['origin'], zone)}."
        )
    if days := list(day_rows(settlement)):
        yield table_of(map(_with_use_marked, days), left=(0, 2))
    for adjustment in adjustments_of(workings):
        raw, applied = figure(adjustment["raw"], 6), figure(adjustment["applied"], 6)
        where = (
            f"In the adjustment window for {adjustment['date']}" if "date" in adjustment else "In the adjustment window"
        )
        if adjustment["form"] == "add":
            yield tag("p", f"{where}, load less unadjusted is {raw} kW. {applied} kW are added.")
        else:
            yield tag("p", f"{where}, load over unadjusted is {raw}. The factor applied is {applied}.")
        yield table_of(outside_slot_rows(settlement, adjustment["window"], zone))
    if "before" in workings:
        yield tag("p", "The baseline is the mean of these slots.")
        yield table_of(outside_slot_rows(settlement, workings["before"] + workings.get("after", []), zone))
    if settlement["result"]["state"] == "final" and not settlement["evidence"]:
        yield tag("p", "The release that settled this event kept no readings with it, so only its sum can be verified.")


def _listed(settings: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} = {str(value).lower() if isinstance(value, bool) else value}"
        for key, value in settings.items()
        if value is not None
    )


def _with_use_marked(day: Row) -> Row:
    return replace(
        day, words={name: tag("strong", text) if text == "used" else text for name, text in day.words.items()}
    )
