"""Every figure in a statement's tables, by its row and column. The page lays them out, and `verify` checks them.

Pages that were sent must verify for ever, so a column's name keeps its meaning here even when the page no longer
shows it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from feedercast.messages.settlement import EventPoint, EventResult, WindowSlot, outside_slots
from feedercast.response.events.json_event import brief
from feedercast.response.settlement.evidence import load_of
from feedercast.response.settlement.holds import ACCEPTED, WITHOUT_DELIVERY, is_accepted_without_delivery
from feedercast.response.statement.amounts import (
    MonthlyAvailability,
    amounts_of,
    as_it_stands,
    availability_of,
    events_of,
    held_of,
    payment_of,
    revision_amount,
    surplus_kwh,
    total,
)
from feedercast.response.statement.contents import (
    RevisionSummary,
    Settlement,
    SiteStatement,
    Statement,
    Withdrawn,
    is_window,
)
from feedercast.response.statement.like_days import like_day_loads
from feedercast.response.statement.notation import (
    fee,
    fee_of,
    figure,
    in_local_time,
    local,
    local_between,
    local_span,
    percent,
    price,
)
from feedercast.series.calendar import HOUR, iso, seconds_of

POINT_COLUMNS = {
    "unadjusted": "Unadjusted, kW",
    "baseline": "Baseline, kW",
    "actual": "Load, kW",
    "ordered_kwh": "Ordered, kWh",
    "delivered_kwh": "Delivered, kWh",
    "paid_kwh": "Paid, kWh",
}
NAMES = {"Held", "Accepted", "Revised", "Cancelled", "Site", "Meter", "Event", "Window", "Counted", "Called", "State"}
"""The columns that hold no figure."""


@dataclass(frozen=True)
class Row:
    """One row of a table. The name of its first column says which table, and `section` under which heading."""

    place: str  # how an error names it
    cells: dict[str, str]  # by column
    section: str = ""  # empty for the tables that sum the statement up, of which no row may be left out
    words: dict[str, str] = field(default_factory=dict)  # further cells, whose wording is not checked


def heading_of(settlement: Settlement) -> str:
    """The heading of a settlement's own section."""
    event = settlement["result"]["event"]
    return f"Revisions of {event}" if is_window(settlement["result"]) else f"Event {event} on {settlement['meter']}"


def heading_of_month(line: MonthlyAvailability) -> str:
    """The heading of the section on a month's availability."""
    return f"Availability on {line.meter} in {line.month}"


def statement_total(statement: Statement) -> str:
    """What the statement pays in all, in words."""
    amounts = [amount for site in statement["sites"] for amount in amounts_of(site)]
    return total(amounts) if amounts else "no payment"


def held_total(statement: Statement) -> str | None:
    """What the statement holds back in all, in words, if anything."""
    sites = statement["sites"]
    amounts = [held_of(each) for site in sites for each in events_of(site)]
    amounts += [line.held for site in sites for line in availability_of(site)]
    return total(amounts) if any(amounts) else None


def held_rows(site: SiteStatement) -> Iterator[Row]:
    """Each event and each month's availability that is held, with what it would be paid as it stands."""
    for each in events_of(site):
        if held := (workings := each["result"]["workings"]).get("held"):
            cells = {"Held": each["result"]["event"], "Site": site["site"], "Meter": each["meter"]}
            cells |= {"Delivered, kWh": figure(held["delivered_kwh"]), "Amount": total([held_of(each)])}
            yield Row(_place(each), cells, words={"Why": in_local_time("; ".join(workings["doubts"]), site)})
    for line in availability_of(site):
        if line.held:
            cells = {"Held": f"Availability in {line.month}", "Site": site["site"], "Meter": line.meter}
            cells |= {"Delivered, kWh": "-", "Amount": total([line.held])}
            yield Row(f"availability on {line.meter} in {line.month}", cells, words={"Why": line.reason or ""})


def accepted_rows(site: SiteStatement) -> Iterator[Row]:
    """Each revision that a person made with `accept`."""
    zone = ZoneInfo(site["timezone"])
    for each in site["settlements"]:
        for revision in each["revisions"]:
            if (cause := revision["cause"] or "").startswith(ACCEPTED):
                cells = {"Accepted": each["result"]["event"], "Site": site["site"], "Meter": each["meter"]}
                cells["Issued"] = local(revision["issued"], zone)
                cells["Amount"] = total([revision_amount(each, revision)])
                reason = cause.removeprefix(ACCEPTED).removesuffix(".")
                why = ". ".join((reason, *_what_acceptance_means(each, revision, site)))
                yield Row(_place(each), cells, words={"Why": why})


def _what_acceptance_means(settlement: Settlement, revision: RevisionSummary, site: SiteStatement) -> Iterator[str]:
    """Sentences with no full stop, on the doubt that was accepted and on what the total has of it."""
    result = settlement["result"]
    if revision["revision"] != result["revision"]:
        yield "A later revision replaces it"
        return
    if "accepted" in result["workings"]:  # or else it was a change to a closed event, which its cause names
        lacking = sum("delivered_kwh" not in point for point in result["points"])
        gaps = result["reason"] or f"no delivery was measured in {lacking} of its {len(result['points'])} slots"
        doubts = "; ".join(result["workings"].get("doubts") or [gaps])
        yield f"The doubt that was accepted: {in_local_time(doubts, site)}"
    if is_accepted_without_delivery(result):
        yield f"As it stands, {WITHOUT_DELIVERY}"
    elif payment_of(settlement):
        yield "The total includes its amount"


def revised_rows(site: SiteStatement) -> Iterator[Row]:
    """Each settlement whose newest revision is neither its first, nor an acceptance, nor a cancellation."""
    for each in site["settlements"]:
        *earlier, newest = each["revisions"]
        if earlier and newest["state"] != "cancelled" and not (newest["cause"] or "").startswith(ACCEPTED):
            cells = {"Revised": each["result"]["event"], "Site": site["site"], "Meter": each["meter"]}
            cells["Issued"] = local(newest["issued"], ZoneInfo(site["timezone"]))
            cells |= {"Before": _worth(each, earlier[-1]), "Amount": _worth(each, newest)}
            yield Row(_place(each), cells, words={"Why": _cause(newest, site)})


def cancelled_rows(site: SiteStatement) -> Iterator[Row]:
    """Each event that was cancelled, with what it had been settled at, if anything."""
    zone = ZoneInfo(site["timezone"])

    def row(event: EventResult | Withdrawn, meter: str, before: str, why: str) -> Row:
        cells = {"Cancelled": event["event"], "Site": site["site"], "Meter": meter, "Time": local_span(event, zone)}
        cells |= dict.fromkeys(("Had been settled at", "Before"), before)  # earlier pages have the second name
        return Row(f"event {brief(event['event'])} on {meter}", cells, words={"Why": why})

    for each in site["settlements"]:
        *earlier, newest = each["revisions"]
        if newest["state"] == "cancelled":
            why = f"withdrawn at {local(newest['issued'], zone)}, after it was settled"
            yield row(each["result"], each["meter"], _worth(each, earlier[-1]) if earlier else "-", why)
    for event in site.get("withdrawn", ()):
        time = event["cancelled_at"]
        when = "before its start" if time and time <= event["start"] else "before it was settled"
        yield row(
            event, event["meter"], "-", f"withdrawn at {local(time, zone)}, {when}" if time else f"withdrawn {when}"
        )


def _worth(settlement: Settlement, revision: RevisionSummary) -> str:
    """A revision's payment or, if it has none, its delivery."""
    amount, kwh = revision_amount(settlement, revision), revision["delivered_kwh"]
    return total([amount]) if amount or kwh is None else f"{figure(kwh)} kWh"


def _cause(revision: RevisionSummary, site: SiteStatement) -> str:
    cause = revision["cause"] or ("first settlement" if revision["revision"] == 1 else "not recorded")
    return cause if cause.startswith(ACCEPTED) else in_local_time(cause, site)


def meter_rows(site: SiteStatement) -> Iterator[Row]:
    """Each meter's share of the total."""
    months = availability_of(site)
    by_meter: dict[str, list[Settlement]] = defaultdict(list, {line.meter: [] for line in months})
    for each in events_of(site):
        by_meter[each["meter"]].append(each)
    for meter, events in sorted(by_meter.items()):
        final = [each["result"] for each in events if each["result"]["state"] == "final"]
        used, available = [*map(payment_of, events)], [line.payment for line in months if line.meter == meter]
        cells = {"Site": site["site"], "Meter": meter, "Events settled": str(len(final))}
        cells["Net delivery, kWh"] = figure(sum(result["delivered_kwh"] or 0 for result in final))
        cells |= {"For events": total(used), "For availability": total(available), "Payment": total(used + available)}
        yield Row(f"meter {meter}", cells)


def event_rows(site: SiteStatement) -> Iterator[Row]:
    """Each event's energy and payment."""
    for each in events_of(site):
        result = each["result"]
        cells = {"Event": result["event"], **_when(each, site)}
        cells |= {POINT_COLUMNS[key]: figure(result.get(key)) for key in ("ordered_kwh", "delivered_kwh", "paid_kwh")}
        yield Row(_place(each), cells | {"Payment": total([payment_of(each)])})


def month_rows(site: SiteStatement) -> Iterator[Row]:
    """Each meter's availability in each month."""
    for line in availability_of(site):
        cells = {"Meter": line.meter, "Month": line.month, "kW x hours": figure(float(line.available_kwh))}
        cells |= {"Fee": fee_of(line), "Events": str(len(line.called))}
        shares = {"Performance": line.performance, "Share paid": line.factor}
        cells |= {column: percent(share) for column, share in shares.items()}
        yield Row(f"availability on {line.meter} in {line.month}", cells | {"Payment": total([line.payment])})


def counted_rows(line: MonthlyAvailability, site: SiteStatement) -> Iterator[Row]:
    """Each stretch of time that a month's fee is for."""
    for each in sorted(line.counted, key=lambda each: each.start):
        cells = {
            "Counted": each.window,
            "Time": local_between(iso(each.start), iso(each.end), ZoneInfo(site["timezone"])),
        }
        cells |= {
            "Hours": figure((each.end - each.start) / HOUR, 6),
            "Capacity, kW": figure(abs(each.terms["order_kw"]), 9),
        }
        cells |= {
            "Price per kW and hour": price(each.terms["price_per_kwh"], each.terms),
            "Fee": fee(each.fee, each.terms),
        }
        yield Row(f"window {brief(each.window)} on {line.meter} in {line.month}", cells, heading_of_month(line))


def called_rows(line: MonthlyAvailability) -> Iterator[Row]:
    """Each event that a month's performance is the mean of."""
    for event, share in line.called.items():
        cells = {"Called": event, "Performance": percent(share)}
        yield Row(f"event {brief(event)} on {line.meter} in {line.month}", cells, heading_of_month(line))


def window_rows(site: SiteStatement) -> Iterator[Row]:
    """Each availability window."""
    for each in site["settlements"]:
        if is_window(result := each["result"]):
            terms = result["workings"].get("payment")
            values = {"Capacity, kW": terms and terms["order_kw"], "kW x hours": result.get("ordered_kwh")}
            cells = {column: figure(value or None, 9) for column, value in values.items()}
            cells["Price per kW and hour"] = (
                price(terms["price_per_kwh"], terms) if terms and terms["price_per_kwh"] else "-"
            )
            yield Row(_place(each), {"Window": result["event"], **_when(each, site), **cells})


def slot_rows(settlement: Settlement, zone: ZoneInfo) -> Iterator[Row]:
    """Each slot of an event."""
    points = settlement["result"]["points"]
    columns = {key: name for key, name in POINT_COLUMNS.items() if any(key in point for point in points)}
    is_paid, transfers = "paid_kwh" in columns, _transfers_kw(settlement)
    for point in points:
        cells = {name: figure(point.get(key), 6) for key, name in columns.items()}
        cells |= {"Transfer, kW": figure(transfers[point["time"]], 6)} if any(transfers.values()) else {}
        cells |= _shares(point) if is_paid else {}
        yield _row_in(
            settlement, {"Slot": local(point["time"], zone), **cells}, {"Why": _why(point)} if is_paid else {}
        )


def slot_sum_rows(settlement: Settlement) -> Iterator[Row]:
    """The sum of an event's slots, if it has a payment by slot."""
    result = as_it_stands(settlement["result"])
    if result.get("paid_kwh") is not None:
        cells = {POINT_COLUMNS[key]: figure(result.get(key), 6) for key in ("ordered_kwh", "delivered_kwh", "paid_kwh")}
        cells["Shortfall, kWh"] = figure(result["shortfall_kwh"], 6)
        yield _row_in(settlement, {"Slot": "Sum", **cells}, {"Why": ""})


def _transfers_kw(settlement: Settlement) -> dict[str, float]:
    """By the time of each slot, the announced transfer that is added to a baseline which rests on the load."""
    result, evidence = settlement["result"], settlement["evidence"] or {}
    if "transfer_kw" not in evidence or result["workings"].keys().isdisjoint(("parameters", "before")):
        return {}
    series = load_of(evidence, result["workings"]["step_minutes"] * 60, "transfer_kw")
    by_slot = dict(zip(series.times.tolist(), series.kw.tolist(), strict=True))
    return {point["time"]: by_slot.get(seconds_of(point["time"]), 0.0) for point in result["points"]}


def _shares(point: EventPoint) -> dict[str, str]:
    if "paid_kwh" not in point:
        return dict.fromkeys(("Share delivered", "Share paid", "Shortfall, kWh"), "-")
    size_kwh, share = abs(point["ordered_kwh"]), point["delivered_kwh"] / point["ordered_kwh"]
    cells = {"Share delivered": percent(share), "Share paid": percent(point["paid_kwh"] / size_kwh)}
    return cells | {"Shortfall, kWh": figure(size_kwh * max(0, 1 - share), 6)}


def _why(point: EventPoint) -> str:
    """Why a slot is paid what it is."""
    if "paid_kwh" not in point:
        return "not measured"
    if point["paid_kwh"] < abs(point["ordered_kwh"]):
        return "short" if point["paid_kwh"] else "too short to be paid"
    if point["delivered_kwh"] / point["ordered_kwh"] < 1:
        return "short, but within the grace"
    return "met; the rest is unpaid" if surplus_kwh(point) else "met"


def outside_slot_rows(settlement: Settlement, slots: list[WindowSlot], zone: ZoneInfo) -> Iterator[Row]:
    """Each of some slots outside an event that its baseline rests on."""
    for slot in slots:
        cells = {POINT_COLUMNS[key]: figure(slot.get(key), 6) for key in ("actual", "unadjusted") if key in slot}
        yield _row_in(settlement, {"Slot": local(slot["time"], zone), **cells})


def like_day_rows(settlement: Settlement, zone: ZoneInfo) -> Iterator[tuple[str, list[Row]]]:
    """For each set of like days, the time of its first slot, and rows of each day's kW by slot and of their mean."""
    for times, days, kw in like_day_loads(settlement):
        clock = [local(time, zone) for time in times]
        columns = [each[11:] if clock[0][:10] == clock[-1][:10] else each[5:] for each in clock]
        yield (
            clock[0],
            [
                _row_in(settlement, {"Like day": day, **dict(zip(columns, map(figure, loads.tolist()), strict=True))})
                for day, loads in zip((*days, "Mean"), (*kw, kw.mean(axis=0)), strict=True)
            ],
        )


def day_rows(settlement: Settlement, site: SiteStatement) -> Iterator[Row]:
    """Each day that a rule looked at, newest first."""
    workings = settlement["result"]["workings"]
    days = [*workings.get("days_used", ()), *workings.get("days_dropped", ())]
    days.sort(key=lambda day: day["date"], reverse=True)
    for day in sorted(days, key=lambda day: day.get("for_day", "")):
        name = f"{day['date']} for {day['for_day']}" if "for_day" in day else day["date"]
        words = {"Used, or why not": in_local_time(day.get("reason", "used"), site)}
        yield _row_in(settlement, {"Day": name, "Ranked by": figure(day["score"])}, words)


def revision_rows(settlement: Settlement, site: SiteStatement) -> Iterator[Row]:
    """Each revision of a settlement."""
    zone = ZoneInfo(site["timezone"])
    for each in settlement["revisions"]:
        cells = {"Revision": str(each["revision"]), "Issued": local(each["issued"], zone), "State": each["state"]}
        cells["Delivered, kWh"] = figure(each["delivered_kwh"])
        cells["Payment"] = total([revision_amount(settlement, each)])
        yield _row_in(settlement, cells, {"Cause": _cause(each, site)})


def all_rows(statement: Statement) -> Iterator[Row]:
    """Every row that a page of this statement may show."""
    for site in statement["sites"]:
        for rows in (held_rows, accepted_rows, meter_rows, event_rows, month_rows, window_rows):
            yield from rows(site)
        if statement["format"] > 1:
            yield from (*revised_rows(site), *cancelled_rows(site))
        for line in availability_of(site):
            yield from (*counted_rows(line, site), *called_rows(line))
        zone = ZoneInfo(site["timezone"])
        for each in site["settlements"]:
            yield from outside_slot_rows(each, outside_slots(each["result"]["workings"]), zone)
            yield from (*slot_rows(each, zone), *slot_sum_rows(each), *day_rows(each, site), *revision_rows(each, site))
            yield from (row for _, rows in like_day_rows(each, zone) for row in rows)


def _place(settlement: Settlement) -> str:
    return f"event {brief(settlement['result']['event'])} on {settlement['meter']}"


def _when(settlement: Settlement, site: SiteStatement) -> dict[str, str]:
    result = settlement["result"]
    return {
        "Meter": settlement["meter"],
        "Time": local_span(result, ZoneInfo(site["timezone"])),
        "State": "held" if "held" in result["workings"] else result["state"],
    }


def _row_in(settlement: Settlement, cells: dict[str, str], words: dict[str, str] | None = None) -> Row:
    column, name = next(iter(cells.items()))
    return Row(f"{_place(settlement)}, {column.lower()} {name}", cells, heading_of(settlement), words or {})
