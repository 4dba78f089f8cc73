"""Every figure that a statement's page shows, by its row and column. The page lays them out, and `verify` checks them.

Pages that were sent must verify for ever, so a column's name and a phrase keep their meaning here even when the page
no longer shows them.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from zoneinfo import ZoneInfo

from feedercast.config.response import Scheme
from feedercast.response.payloads import EventPoint, EventResult, PaymentTerms, WindowSlot, adjustments_of, outside_slots
from feedercast.response.settlement.evidence import instant, load_of
from feedercast.response.settlement.holds import ACCEPTED
from feedercast.response.settlement.payment import rounded
from feedercast.response.statement.amounts import (
    MonthlyAvailability,
    amount_of,
    as_it_stands,
    losses_of,
    revision_amount,
    surplus_kwh,
    amounts_of,
    availability_of,
    events_of,
    held_of,
    payment_of,
    total,
)
from feedercast.response.statement.contents import RevisionSummary, Settlement, SiteStatement, Statement, Withdrawn, is_window
from feedercast.response.statement.like_days import like_day_loads
from feedercast.series.calendar import HOUR, iso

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
_UTC_TIME = re.compile(r"(?<= )\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ(?![\w-]| [A-Z]{3}| kW)")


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


def percent(share: float | Fraction) -> str:
    """A share of 1, to a millionth."""
    return f"{figure(float(rounded(100 * Fraction(share), 4)), 4)}%"


def price(value: float | None, terms: PaymentTerms) -> str:
    """A price as it was sent, with its currency if the site has one."""
    return f"{figure(value, 9)} {terms['currency'] or ''}".strip()


def fee_of(line: MonthlyAvailability) -> str:
    """A month's fee before its performance is applied."""
    return _fee(line.fee, line.counted[0].terms)


def _fee(fee: Fraction, terms: PaymentTerms) -> str:
    return f"{rounded(fee, 4):,f} {terms['currency'] or ''}".strip()


def local(time: str, zone: ZoneInfo) -> str:
    """An ISO 8601 time on the site's clock. One that the clock shows twice comes with its offset from UTC."""
    moment = datetime.fromisoformat(time).astimezone(zone)
    is_repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return moment.strftime("%Y-%m-%d %H:%M%z" if is_repeated else "%Y-%m-%d %H:%M")


def local_span(event: EventResult | Withdrawn, zone: ZoneInfo) -> str:
    """An event's start and end on the site's clock."""
    return _between(event["start"], event["end"], zone)


def _between(start: str, end: str, zone: ZoneInfo) -> str:
    start, end = local(start, zone), local(end, zone)
    return f"{start} to {end.removeprefix(start[:11])}"


def in_local_time(text: str, site: SiteStatement) -> str:
    """A cause, a reason or a warning, with the times that it names on the site's clock. An event's id stays as it is."""

    def localised(match: re.Match[str]) -> str:
        ids = [each["result"]["event"] for each in site["settlements"]]
        is_an_id = text.endswith("vent ", 0, match.start()) or match[0] in ids
        return match[0] if is_an_id else _local_if_valid(match[0], ZoneInfo(site["timezone"]))

    return _UTC_TIME.sub(localised, text)


def _local_if_valid(time: str, zone: ZoneInfo) -> str:
    try:
        return local(time, zone)
    except (ValueError, OverflowError):  # a sender's text can look like a time
        return time


def span_of(site: SiteStatement) -> str:
    """The time that a site's part covers, in words."""
    since, until = _local_bounds(site)
    if since and until and since[7:] == until[7:] == "-01 00:00":
        first, last = (datetime.fromisoformat(time) for time in (since, until))
        if (last - first).days <= 31:
            return f"{first:%B %Y}"
    return " ".join(f"{word} {time}" for word, time in (("from", since), ("until", until)) if time) or "all events"


def is_same_span(one: SiteStatement, other: SiteStatement) -> bool:
    """Whether two parts start and end together, or at the same times on their own clocks."""
    bounds = zip(("since", "until"), _local_bounds(one), _local_bounds(other), strict=True)
    return all(one.get(key) == other.get(key) or clock == other_clock for key, clock, other_clock in bounds)


def _local_bounds(site: SiteStatement) -> list[str | None]:
    return [local(time, ZoneInfo(site["timezone"])) if time else None for time in (site["since"], site["until"])]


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
                yield Row(_place(each), cells, words={"Why": cause.removeprefix(ACCEPTED)})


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
        return Row(f"event {event['event']!a:.60} on {meter}", cells | {"Before": before}, words={"Why": why})

    for each in site["settlements"]:
        *earlier, newest = each["revisions"]
        if newest["state"] == "cancelled":
            why = f"{_cause(newest, site)} at {local(newest['issued'], zone)}, after it was settled"
            yield row(each["result"], each["meter"], _worth(each, earlier[-1]) if earlier else "-", why)
    for event in site.get("withdrawn", ()):
        time = event["cancelled_at"]
        when = "before its start" if time and time <= event["start"] else "before it was settled"
        yield row(event, event["meter"], "-", f"withdrawn at {local(time, zone)}, {when}" if time else f"withdrawn {when}")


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
        cells = {"Counted": each.window, "Time": _between(iso(each.start), iso(each.end), ZoneInfo(site["timezone"]))}
        cells |= {"Hours": figure((each.end - each.start) / HOUR, 6), "Capacity, kW": figure(abs(each.terms["order_kw"]), 9)}
        cells |= {"Price per kW and hour": price(each.terms["price_per_kwh"], each.terms), "Fee": _fee(each.fee, each.terms)}
        yield Row(f"window {each.window!a:.60} on {line.meter} in {line.month}", cells, heading_of_month(line))


def called_rows(line: MonthlyAvailability) -> Iterator[Row]:
    """Each event that a month's performance is the mean of."""
    for event, share in line.called.items():
        cells = {"Called": event, "Performance": percent(share)}
        yield Row(f"event {event!a:.60} on {line.meter} in {line.month}", cells, heading_of_month(line))


def window_rows(site: SiteStatement) -> Iterator[Row]:
    """Each availability window."""
    for each in site["settlements"]:
        if is_window(result := each["result"]):
            terms = result["workings"].get("payment")
            values = {"Capacity, kW": terms and terms["order_kw"], "kW x hours": result.get("ordered_kwh")}
            cells = {column: figure(value or None, 9) for column, value in values.items()}
            cells["Price per kW and hour"] = price(terms["price_per_kwh"], terms) if terms and terms["price_per_kwh"] else "-"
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
        yield _row_in(settlement, {"Slot": local(point["time"], zone), **cells}, {"Why": _why(point)} if is_paid else {})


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
    return {point["time"]: by_slot.get(instant(point["time"]), 0.0) for point in result["points"]}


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


def like_day_rows(settlement: Settlement, zone: ZoneInfo) -> Iterator[list[Row]]:
    """For each set of like days, each day's load in kW with a column for each slot, and then their mean."""
    for times, days, kw in like_day_loads(settlement):
        columns = [local(time, zone)[5:] for time in times]
        yield [
            _row_in(settlement, {"Like day": day, **dict(zip(columns, map(figure, loads.tolist()), strict=True))})
            for day, loads in zip((*days, "Mean"), (*kw, kw.mean(axis=0)), strict=True)
        ]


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
            yield from (row for rows in like_day_rows(each, zone) for row in rows)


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
        yield from ((f" {key} = {{}}", str(value)) for key, value in (settings or {}).items())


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
