"""How a statement writes numbers, prices and times. Times are on the site's clock."""

import re
from datetime import datetime
from fractions import Fraction
from zoneinfo import ZoneInfo

from feedercast.messages.settlement import EventResult, PaymentTerms
from feedercast.response.settlement.payment import rounded
from feedercast.response.statement.amounts import MonthlyAvailability
from feedercast.response.statement.contents import SiteStatement, Withdrawn

_UTC_TIME = re.compile(r"(?<= )\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ(?![\w-]| [A-Z]{3}| kW)")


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
    return fee(line.fee, line.counted[0].terms)


def fee(amount: Fraction, terms: PaymentTerms) -> str:
    """A fee, which is not yet a payment and so has four decimals."""
    return f"{rounded(amount, 4):,f} {terms['currency'] or ''}".strip()


def local(time: str, zone: ZoneInfo) -> str:
    """An ISO 8601 time on the site's clock. One that the clock shows twice comes with its offset from UTC."""
    moment = datetime.fromisoformat(time).astimezone(zone)
    is_repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return moment.strftime("%Y-%m-%d %H:%M%z" if is_repeated else "%Y-%m-%d %H:%M")


def local_span(event: EventResult | Withdrawn, zone: ZoneInfo) -> str:
    """An event's start and end on the site's clock."""
    return local_between(event["start"], event["end"], zone)


def local_between(start: str, end: str, zone: ZoneInfo) -> str:
    """From one ISO 8601 time to another, on the site's clock."""
    start, end = local(start, zone), local(end, zone)
    return f"{start} to {end.removeprefix(start[:11])}"


def in_local_time(text: str, site: SiteStatement) -> str:
    """A cause, a reason or a warning, with its times on the site's clock. An event's id stays as it is."""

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
