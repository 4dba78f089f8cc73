"""The sums of money in a statement: each event's payment, each month's availability, and their totals."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import cast

from feedercast.config.response import Scheme
from feedercast.messages.settlement import EventPoint, EventResult, PaymentTerms
from feedercast.response.settlement.delivery import energies_of
from feedercast.response.settlement.holds import is_unsettled
from feedercast.response.settlement.payment import availability_factor, exact, performance, rounded
from feedercast.response.statement.contents import RevisionSummary, Settlement, SiteStatement, bounds, is_window
from feedercast.series.calendar import HOUR, Calendar, seconds_of

Amount = tuple[Decimal, str | None]  # with its currency


@dataclass(frozen=True)
class Losses:
    """What an order is not paid for. Energy is in kWh, and is positive for a turn-up too."""

    whole_order: Amount  # what it would have earned, had every slot met it
    is_reduced: bool  # whether it earns less
    short_slots: int  # those that are paid less than their order
    short_kwh: float  # and by how much
    unmeasured_kwh: float  # ordered in slots that have no delivery
    surplus_kwh: float  # delivered beyond the order, and not paid


@dataclass(frozen=True)
class CountedTime:
    """A part of an availability window that is paid for, within one month. Times are seconds since the epoch."""

    window: str
    start: int
    end: int
    terms: PaymentTerms

    @property
    def kwh(self) -> Fraction:
        """The capacity in kW, times the hours."""
        return abs(exact(self.terms["order_kw"])) * Fraction(self.end - self.start, HOUR)

    @property
    def fee(self) -> Fraction:
        """Before the month's performance is applied."""
        return self.kwh * exact(self.terms["price_per_kwh"] or 0)


@dataclass(frozen=True)
class MonthlyAvailability:
    """What one meter is paid for being available in one local month. Times are seconds since the epoch."""

    meter: str
    month: str
    start: int
    end: int
    scheme: Scheme
    counted: list[CountedTime]
    available_kwh: Fraction  # the capacity in kW, times the hours
    fee: Fraction
    called: dict[str, Fraction]  # by event, the performances that the month's is the mean of
    performance: Fraction
    factor: Fraction
    payment: Amount | None
    held: Amount | None  # what the payment would be, were the month's unsettled events accepted as they stand
    reason: str | None  # why there is no payment


def events_of(site: SiteStatement) -> list[Settlement]:
    """A site's settlements, but for its availability windows."""
    return [each for each in site["settlements"] if not is_window(each["result"])]


def amount_of(result: EventResult, payment: float | None) -> Amount | None:
    """A `payment` that was worked out on this result's terms, with its scheme's decimals and its currency."""
    return _amount(result["workings"].get("payment"), payment)


def revision_amount(settlement: Settlement, revision: RevisionSummary) -> Amount | None:
    """What a revision paid, on the terms that it had."""
    return _amount(revision.get("terms") or settlement["result"]["workings"].get("payment"), revision["payment"])


def _amount(terms: PaymentTerms | None, payment: float | None) -> Amount | None:
    if payment is None:
        return None
    decimals = Scheme.model_validate(terms["scheme"]).decimals if terms and terms["scheme"] else 2
    return rounded(exact(payment), decimals), terms["currency"] if terms else None


def payment_of(settlement: Settlement) -> Amount | None:
    """What an event is paid, if anything is."""
    return amount_of(settlement["result"], settlement["result"].get("payment"))


def held_of(settlement: Settlement) -> Amount | None:
    """What a held event would be paid as it stands."""
    held = settlement["result"]["workings"].get("held")
    return amount_of(settlement["result"], held.get("payment")) if held else None


def as_it_stands(result: EventResult) -> EventResult:
    """A held result with the amounts that are held, and any other as it is."""
    return cast("EventResult", {**result, **result["workings"].get("held", {})})


def losses_of(result: EventResult) -> Losses | None:
    """What a result's order is not paid for, or None if it has no payment."""
    if (payment := amount_of(result, result.get("payment"))) is None:
        return None
    terms, points = result["workings"]["payment"], result["points"]
    ordered_kwh = sum(abs(exact(point["ordered_kwh"])) for point in points)
    decimals = Scheme.model_validate(terms["scheme"]).decimals
    whole_order = rounded(ordered_kwh * exact(terms["price_per_kwh"] or 0), decimals), terms["currency"]
    paid = [point for point in points if "paid_kwh" in point]
    short = [kwh for point in paid if (kwh := abs(point["ordered_kwh"]) - point["paid_kwh"]) > 0]
    return Losses(
        whole_order,
        is_reduced=payment[0] < whole_order[0],
        short_slots=len(short),
        short_kwh=sum(short),
        unmeasured_kwh=sum(abs(point["ordered_kwh"]) for point in points if "paid_kwh" not in point),
        surplus_kwh=round(sum(map(surplus_kwh, paid)), 6),
    )


def surplus_kwh(point: EventPoint) -> float:
    """What a slot that is paid delivered beyond both its order and what it is paid for."""
    ordered_kwh = point["ordered_kwh"]
    delivered_kwh = point["delivered_kwh"] if ordered_kwh > 0 else -point["delivered_kwh"]
    return max(0.0, delivered_kwh - max(abs(ordered_kwh), point["paid_kwh"]))


def availability_of(site: SiteStatement) -> list[MonthlyAvailability]:
    """Each meter's availability in each month, by Elexon's Verification and Settlement Methodology 2.3, 2.3.2.1."""
    calendar, (since, until) = _calendar(site), bounds(site)
    groups: dict[tuple[str, int, int, Scheme, str | None], list[CountedTime]] = defaultdict(list)
    for each in site["settlements"]:
        workings = each["result"]["workings"]
        if is_window(each["result"]) and each["result"]["state"] == "final":
            terms = workings["payment"]
            scheme = Scheme.model_validate(terms["scheme"])
            for start, end in ((seconds_of(start), seconds_of(end)) for start, end in workings["available"]):
                for first, last in _months(calendar, start, end):
                    part = CountedTime(each["result"]["event"], max(start, first), min(end, last), terms)
                    groups[each["meter"], first, last, scheme, terms["currency"]].append(part)
    lines = []
    for (meter, first, last, scheme, currency), parts in groups.items():
        if last <= since or first >= until:
            continue
        results, unsettled = _events_in(site, meter, first, last)
        called = {result["event"]: slots for result in results if (slots := energies_of(result))}
        kwh, fee = sum((part.kwh for part in parts), Fraction(0)), sum((part.fee for part in parts), Fraction(0))
        share = performance(list(called.values()))
        factor = availability_factor(scheme, share)
        amount, payment, held, reason = (rounded(fee * factor, scheme.decimals), currency), None, None, None
        if first < since or until < last:
            reason = "the statement covers only a part of the month"
        elif unsettled:
            held, reason = amount, f"it waits until these events are settled or accepted: {', '.join(unsettled)}"
        else:
            payment = amount
        month = f"{calendar.day_of(first):%Y-%m}"
        by_event = {name: performance([slots]) for name, slots in called.items()}
        figures = kwh, fee, by_event, share, factor
        lines.append(MonthlyAvailability(meter, month, first, last, scheme, parts, *figures, payment, held, reason))
    return sorted(lines, key=lambda line: (line.start, line.meter))


def _events_in(site: SiteStatement, meter: str, start: int, end: int) -> tuple[list[EventResult], list[str]]:
    """A meter's results that count towards a month's performance, and the ids of the events that hold its fee."""
    results = [each["result"] for each in events_of(site) if each["meter"] == meter]
    results = [result for result in results if start <= seconds_of(result["start"]) < end]
    final = [result for result in results if result["state"] == "final"]
    if "pending" not in site:
        return final, []
    ordered = (result for result in results if result.get("ordered_kwh"))
    unsettled = [each for each in ordered if is_unsettled(each) or each["state"] in ("provisional", "adjusted")]
    pending = [each for each in site["pending"] if each["meter"] == meter and start <= seconds_of(each["start"]) < end]
    return final + unsettled, [result["event"] for result in unsettled] + [each["event"] for each in pending]


def amounts_of(site: SiteStatement) -> list[Amount]:
    """Every payment of a site: for its events, and for its availability."""
    payments = (*map(payment_of, events_of(site)), *(line.payment for line in availability_of(site)))
    return [payment for payment in payments if payment]


def total(amounts: Iterable[Amount | None]) -> str:
    """The sum of payments that are already rounded, in words: one figure for each currency, or a dash for none."""
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for amount, currency in filter(None, amounts):
        sums[currency or ""] += amount
    return " and ".join(f"{amount:z,f} {currency}".strip() for currency, amount in sorted(sums.items())) or "-"


def _calendar(site: SiteStatement) -> Calendar:
    return Calendar(site["timezone"], 15)


def month_span(calendar: Calendar, day: date) -> tuple[int, int]:
    """The start and end of the local month that holds `day`."""
    first = day.replace(day=1)
    return calendar.at(first), calendar.at((first + timedelta(days=31)).replace(day=1))


def _months(calendar: Calendar, start: int, end: int) -> Iterator[tuple[int, int]]:
    while start < end:
        first, start = month_span(calendar, calendar.day_of(start))
        yield first, start
