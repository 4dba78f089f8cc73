"""The sums of money in a statement: each event's payment, each month's availability, and their totals."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from feedercast.config.response import Scheme
from feedercast.response.payloads import EventResult
from feedercast.response.settlement.delivery import energies_of
from feedercast.response.settlement.evidence import instant
from feedercast.response.settlement.holds import is_unsettled
from feedercast.response.settlement.payment import availability_factor, exact, performance, rounded
from feedercast.response.statement.contents import Settlement, SiteStatement, bounds, is_window
from feedercast.series.calendar import HOUR, Calendar

Amount = tuple[Decimal, str | None]  # with its currency


@dataclass(frozen=True)
class MonthlyAvailability:
    """What one meter is paid for being available in one local month. Times are seconds since the epoch."""

    meter: str
    month: str
    start: int
    end: int
    available_kwh: Fraction  # the capacity in kW, times the hours
    fee: Fraction
    events: int  # those that the performance is the mean of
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
    terms = result["workings"].get("payment")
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


def availability_of(site: SiteStatement) -> list[MonthlyAvailability]:
    """Each meter's availability in each month, by Elexon's Verification and Settlement Methodology 2.3, 2.3.2.1."""
    calendar, (since, until) = _calendar(site), bounds(site)
    groups: dict[tuple[str, int, int, Scheme, str | None], list[tuple[Fraction, Fraction]]] = defaultdict(list)
    for each in site["settlements"]:
        workings = each["result"]["workings"]
        if is_window(each["result"]) and each["result"]["state"] == "final":
            terms = workings["payment"]
            scheme, price = Scheme.model_validate(terms["scheme"]), exact(terms["price_per_kwh"] or 0)
            for start, end in ((instant(start), instant(end)) for start, end in workings["available"]):
                for first, last in _months(calendar, start, end):
                    kwh = abs(exact(terms["order_kw"])) * Fraction(min(end, last) - max(start, first), HOUR)
                    groups[each["meter"], first, last, scheme, terms["currency"]].append((kwh, kwh * price))
    lines = []
    for (meter, first, last, scheme, currency), parts in groups.items():
        if last <= since or first >= until:
            continue
        results, unsettled = _events_in(site, meter, first, last)
        called = [slots for slots in map(energies_of, results) if slots]
        kwh, fee = (sum(column, Fraction(0)) for column in zip(*parts, strict=True))
        share = performance(called)
        factor = availability_factor(scheme, share)
        amount, payment, held, reason = (rounded(fee * factor, scheme.decimals), currency), None, None, None
        if first < since or until < last:
            reason = "the statement covers only a part of the month"
        elif unsettled:
            held, reason = amount, f"it waits until these events are settled or accepted: {', '.join(unsettled)}"
        else:
            payment = amount
        month = f"{calendar.day_of(first):%Y-%m}"
        figures = (kwh, fee, len(called), share, factor)
        lines.append(MonthlyAvailability(meter, month, first, last, *figures, payment, held, reason))
    return sorted(lines, key=lambda line: (line.start, line.meter))


def _events_in(site: SiteStatement, meter: str, start: int, end: int) -> tuple[list[EventResult], list[str]]:
    """A meter's results that count towards a month's performance, and the ids of the events that hold its fee."""
    results = [each["result"] for each in events_of(site) if each["meter"] == meter]
    results = [result for result in results if start <= instant(result["start"]) < end]
    final = [result for result in results if result["state"] == "final"]
    if "pending" not in site:
        return final, []
    ordered = (result for result in results if result.get("ordered_kwh"))
    unsettled = [each for each in ordered if is_unsettled(each) or each["state"] in ("provisional", "adjusted")]
    pending = [each for each in site["pending"] if each["meter"] == meter and start <= instant(each["start"]) < end]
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
