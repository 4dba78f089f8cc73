"""Every figure that a statement's page shows, by its row and column. The page lays them out, and `verify` checks them.

Pages that were sent must verify for ever, so a column's name and a phrase keep their meaning here even when the page
no longer shows them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from feedercast.response.payloads import EventResult, WindowSlot, adjustments_of, outside_slots
from feedercast.response.settlement.holds import ACCEPTED
from feedercast.response.settlement.payment import rounded
from feedercast.response.statement.amounts import (
    amount_of,
    amounts_of,
    availability_of,
    events_of,
    held_of,
    payment_of,
    total,
)
from feedercast.response.statement.contents import Settlement, SiteStatement, Statement, is_window

POINT_COLUMNS = {
    "unadjusted": "Unadjusted, kW",
    "baseline": "Baseline, kW",
    "actual": "Load, kW",
    "ordered_kwh": "Ordered, kWh",
    "delivered_kwh": "Delivered, kWh",
    "paid_kwh": "Paid, kWh",
}


@dataclass(frozen=True)
class Row:
    """One row of a table. The name of its first column says which table, and `section` under which heading."""

    place: str  # how an error names it
    cells: dict[str, str]  # by column
    section: str = ""  # empty for the tables that sum the statement up, of which no row may be left out
    words: dict[str, str] = field(default_factory=dict)  # further cells, whose wording is not checked


def figure(value: object, decimals: int = 3) -> str:
    """A number to at most so many decimals, or a dash for anything else."""
    return f"{value:z,.{decimals}f}".rstrip("0").rstrip(".") if isinstance(value, int | float) else "-"


def local(time: str, zone: ZoneInfo) -> str:
    """An ISO 8601 time on the site's clock. One that the clock shows twice comes with its offset from UTC."""
    moment = datetime.fromisoformat(time).astimezone(zone)
    is_repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return moment.strftime("%Y-%m-%d %H:%M%z" if is_repeated else "%Y-%m-%d %H:%M")


def local_span(result: EventResult, zone: ZoneInfo) -> str:
    """An event's start and end on the site's clock."""
    start, end = local(result["start"], zone), local(result["end"], zone)
    return f"{start} to {end.removeprefix(start[:11])}"


def heading_of(settlement: Settlement) -> str:
    """The heading of a settlement's own section."""
    event = settlement["result"]["event"]
    return f"Revisions of {event}" if is_window(settlement["result"]) else f"Event {event} on {settlement['meter']}"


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
            yield Row(_place(each), cells, words={"Why": "; ".join(workings["doubts"])})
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
                cells["Amount"] = total([amount_of(each["result"], revision["payment"])])
                yield Row(_place(each), cells, words={"Why": cause.removeprefix(ACCEPTED)})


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
        cells |= {"Fee": f"{rounded(line.fee, 4):,f}", "Events": str(line.events)}
        shares = {"Performance": line.performance, "Share paid": line.factor}
        cells |= {column: f"{rounded(100 * share, 4)}%" for column, share in shares.items()}
        yield Row(f"availability on {line.meter} in {line.month}", cells | {"Payment": total([line.payment])})


def window_rows(site: SiteStatement) -> Iterator[Row]:
    """Each availability window."""
    for each in site["settlements"]:
        if is_window(result := each["result"]):
            terms = result["workings"].get("payment")
            values = {
                "Capacity, kW": terms and terms["order_kw"],
                "kW x hours": result.get("ordered_kwh"),
                "Price per kW and hour": terms and terms["price_per_kwh"],
            }
            cells = {column: figure(value or None, 9) for column, value in values.items()}
            yield Row(_place(each), {"Window": result["event"], **_when(each, site), **cells})


def slot_rows(settlement: Settlement, zone: ZoneInfo) -> Iterator[Row]:
    """Each slot of an event."""
    points = settlement["result"]["points"]
    columns = {key: name for key, name in POINT_COLUMNS.items() if any(key in point for point in points)}
    for point in points:
        cells = {name: figure(point.get(key), 6) for key, name in columns.items()}
        yield _row_in(settlement, {"Slot": local(point["time"], zone), **cells})


def outside_slot_rows(settlement: Settlement, slots: list[WindowSlot], zone: ZoneInfo) -> Iterator[Row]:
    """Each of some slots outside an event that its baseline rests on."""
    for slot in slots:
        cells = {POINT_COLUMNS[key]: figure(slot.get(key), 6) for key in ("actual", "unadjusted") if key in slot}
        yield _row_in(settlement, {"Slot": local(slot["time"], zone), **cells})


def day_rows(settlement: Settlement) -> Iterator[Row]:
    """Each day that a rule looked at, newest first."""
    workings = settlement["result"]["workings"]
    days = [*workings.get("days_used", ()), *workings.get("days_dropped", ())]
    days.sort(key=lambda day: day["date"], reverse=True)
    for day in sorted(days, key=lambda day: day.get("for_day", "")):
        name = f"{day['date']} for {day['for_day']}" if "for_day" in day else day["date"]
        words = {"Used, or why not": day.get("reason", "used")}
        yield _row_in(settlement, {"Day": name, "Ranked by": figure(day["score"])}, words)


def revision_rows(settlement: Settlement, zone: ZoneInfo) -> Iterator[Row]:
    """Each revision of a settlement."""
    for each in settlement["revisions"]:
        cells = {"Revision": str(each["revision"]), "Issued": local(each["issued"], zone), "State": each["state"]}
        cells["Delivered, kWh"] = figure(each["delivered_kwh"])
        cells["Payment"] = total([amount_of(settlement["result"], each["payment"])])
        cause = each["cause"] or ("first settlement" if each["revision"] == 1 else "not recorded")
        yield _row_in(settlement, cells, {"Cause": cause})


def all_rows(statement: Statement) -> Iterator[Row]:
    """Every row that a page of this statement may show."""
    for site in statement["sites"]:
        for rows in (held_rows, accepted_rows, meter_rows, event_rows, month_rows, window_rows):
            yield from rows(site)
        zone = ZoneInfo(site["timezone"])
        for each in site["settlements"]:
            yield from outside_slot_rows(each, outside_slots(each["result"]["workings"]), zone)
            yield from (*slot_rows(each, zone), *day_rows(each), *revision_rows(each, zone))


def phrases_of(settlement: Settlement) -> Iterator[tuple[str, str]]:
    """Each phrase in a settlement's section that states a figure, with `{}` in its place and `#` for any other."""
    result, workings = settlement["result"], settlement["result"]["workings"]
    yield "delivered {} kWh", figure(result["delivered_kwh"])
    if terms := workings.get("payment"):
        yield "order of {} kWh", figure(result.get("ordered_kwh"))
        yield f"turn {'down' if terms['order_kw'] > 0 else 'up'} by {{}} kW", figure(abs(terms["order_kw"]))
        yield "pays {} kWh", figure(result.get("paid_kwh"), 6)
        yield "pays # kWh at {}", figure(terms["price_per_kwh"], 9)
        yield "shortfall of {} kWh", figure(result.get("shortfall_kwh"), 6)
        yield "shortfall of # kWh at {}", figure(terms["penalty_per_kwh"], 9)
        yield "kWh at #: {}", total([payment_of(settlement)])
    for adjustment in adjustments_of(workings):
        yield "unadjusted is {}", figure(adjustment["raw"], 6)
        yield "{} kW are added", figure(adjustment["applied"], 6)
        yield "factor applied is {}", figure(adjustment["applied"], 6)
    for settings in (terms and terms["scheme"], workings.get("parameters")):
        yield from ((f" {key} = {{}}", str(value)) for key, value in (settings or {}).items())


def figures_in_notes(settlement: Settlement) -> Iterator[str]:
    """The figures of a settlement that a note may state, and that are in no table."""
    if unusual := settlement["result"]["workings"].get("unusual_window"):
        yield figure(unusual["delivered_kwh"])
        yield total([amount_of(settlement["result"], unusual["payment"])])


def _place(settlement: Settlement) -> str:
    return f"event {settlement['result']['event']!a:.60} on {settlement['meter']}"


def _when(settlement: Settlement, site: SiteStatement) -> dict[str, str]:
    result = settlement["result"]
    return {
        "Meter": settlement["meter"],
        "Time": local_span(result, ZoneInfo(site["timezone"])),
        "State": result["state"],
    }


def _row_in(settlement: Settlement, cells: dict[str, str], words: dict[str, str] | None = None) -> Row:
    column, name = next(iter(cells.items()))
    return Row(f"{_place(settlement)}, {column.lower()} {name}", cells, heading_of(settlement), words or {})
