"""What a statement carries: each site's settlements with their evidence. Its page and CSV follow from this alone."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NotRequired, TypedDict, cast

from feedercast import __version__
from feedercast.config import Config
from feedercast.errors import StatementError
from feedercast.messages.settlement import EventResult, PaymentTerms
from feedercast.response.events.changes import closes_at
from feedercast.response.events.json_event import MAX_DAYS
from feedercast.response.settlement.evidence import Evidence
from feedercast.series.calendar import DAY, iso, seconds_of
from feedercast.site.schedule import Schedule
from feedercast.store.ledger import Event, Ledger, Revision

FORMAT = 2
"""Goes up with any change to what a statement carries, or to what follows from that.

Format 2 holds payments, lists cancelled events, and is signed.
"""
_LATEST = 2**37  # seconds since the epoch; past the year 6000, a bound is as good as none


class RevisionSummary(TypedDict):
    """One revision of a settlement."""

    revision: int
    issued: str
    state: str
    delivered_kwh: float | None
    payment: float | None
    cause: str | None
    terms: NotRequired[PaymentTerms]  # where they are not those of the newest revision


class Settlement(TypedDict):
    """One event on one meter, under the rule that it is paid by."""

    meter: str
    revisions: list[RevisionSummary]
    result: EventResult  # the newest revision
    evidence: Evidence | None  # None if it was cancelled, or settled by a release that kept none


class Pending(TypedDict):
    """An event with an order that has no settlement yet."""

    meter: str
    event: str
    start: str


class Withdrawn(TypedDict):
    """An event that was cancelled before it was ever settled."""

    meter: str
    event: str
    start: str
    end: str
    cancelled_at: str | None


class Signature(TypedDict):
    """A gateway's Ed25519 signature."""

    key: str  # the public one, in hexadecimal
    value: str  # in Base64


class SiteStatement(TypedDict):
    """One site's part. It holds the events that start from `since` and before `until`, where those are set."""

    site: str
    timezone: str
    since: str | None
    until: str | None
    notes: list[str]  # on what is left out
    settlements: list[Settlement]
    pending: NotRequired[list[Pending]]  # not in format 1, which held no fee for an unsettled event
    withdrawn: NotRequired[list[Withdrawn]]
    signature: NotRequired[Signature]  # on all of the above


class Statement(TypedDict):
    """One site, or a portfolio of them."""

    format: int
    version: str  # of feedercast
    sites: list[SiteStatement]


def statement_of(sites: list[SiteStatement]) -> Statement:
    """The statement of these sites, or `StatementError` if it would pay for some time twice."""
    sites = sorted(sites, key=lambda site: (site["site"], bounds(site)))
    for one, other in pairwise(sites):
        if one["site"] == other["site"] and bounds(one)[1] > bounds(other)[0]:
            raise StatementError(f"site {one['site']!a} is given twice for the same time: leave one out")
    return {
        "format": FORMAT,
        "version": __version__,
        "sites": [site | {"pending": site.get("pending", [])} for site in sites],
    }


def digest(statement: Statement) -> str:
    """A fingerprint of all that a statement carries, by which two parties can tell that they hold the same one."""
    return hashlib.sha256(json.dumps(statement, sort_keys=True).encode()).hexdigest()[:32]


def bounds(site: SiteStatement) -> tuple[float, float]:
    """The span of a site's part, in seconds since the epoch."""
    return seconds_of(site["since"]) if site["since"] else -math.inf, seconds_of(site["until"]) if site[
        "until"
    ] else math.inf


def is_window(result: EventResult) -> bool:
    """Whether a result is that of an availability window."""
    return "available" in result["workings"]


def site_statement(
    config: Config,
    ledger: Ledger,
    since: float,
    until: float,
    meter_id: str | None = None,
    rule: str | None = None,
    known_until: float = math.inf,
) -> SiteStatement:
    """A site's settlements of the events that start in a span, with the availability windows that reach into it.

    Rules are alternatives, so each event is taken under one: `rule` if its meter has that, or else the meter's first.
    `known_until` is how far the gateway has closed its slots.
    """
    by_event: dict[tuple[str, str], list[Revision]] = defaultdict(list)
    for each in ledger.settlements(since - MAX_DAYS["availability"] * DAY, until):
        result = cast("EventResult", each.body)
        is_inside = seconds_of(result["end"]) > since if is_window(result) else seconds_of(result["start"]) >= since
        if is_inside and meter_id in (None, each.meter):
            by_event[each.meter, result["event"]].append(Revision(each.meter, each.issued, each.body))
    settlements: list[Settlement] = []
    notes = [f"Only meter {meter_id} is stated."] if meter_id else []
    if known_until < until < _LATEST:
        notes.append(f"Its span is not over: the gateway has readings only until {iso(known_until)}.")
    notes += [f"Meters that have the rule {rule} are stated under it, whichever they are paid by."] if rule else []
    for (meter, event_id), found in by_event.items():
        name = _paying_rule(found, rule, config.meters[meter].baselines if meter in config.meters else ())
        if revisions := list(ledger.revisions(meter, event_id, name)):
            result, evidence = cast("EventResult", revisions[-1].body), revisions[-1].evidence
            summaries = [_summary(each, result) for each in revisions]
            settlements.append({"meter": meter, "revisions": summaries, "result": result, "evidence": evidence})
    stated = {(each["meter"], each["result"]["event"]) for each in settlements}
    pending: list[Pending] = []
    withdrawn: list[Withdrawn] = []
    closings = []
    for event, meter in _called(config, ledger, since, until):
        if meter_id not in (None, meter):
            continue
        if (meter, event.id) in stated:
            closings.append(closes_at(event, config))
        elif event.cancelled:
            start, end, changed = iso(event.start), iso(event.end), iso(event.changed) if event.changed else None
            withdrawn.append({"meter": meter, "event": event.id, "start": start, "end": end, "cancelled_at": changed})
        else:
            notes.append(f"Event {event.id} on {meter} is not settled yet, and is left out.")
            if event.kind == "response" and event.order_kw:
                pending.append({"meter": meter, "event": event.id, "start": iso(event.start)})
    if still_open := [time for time in closings if time > known_until]:
        notes.append(
            f"Late readings or messages may still revise {len(still_open)} of its {len(settlements)} settlements,"
            f" until {iso(max(still_open))}."
        )
    refusals = (
        each for each in ledger.refusals() if each.event and each.event.end > since and each.event.start < until
    )
    problems = [*(each.text for each in refusals), *ledger.damaged.values()]
    return {
        "site": config.site.id,
        "timezone": config.site.timezone,
        "since": iso(since) if 0 < since < _LATEST else None,
        "until": iso(until) if 0 < until < _LATEST else None,
        "notes": notes + [f"{problem[0].upper()}{problem[1:]}." for problem in problems],
        "settlements": settlements,
        "pending": pending,
        "withdrawn": withdrawn,
    }


def _called(config: Config, ledger: Ledger, since: float, until: float) -> Iterator[tuple[Event, str]]:
    """Each event that a statement of this span should hold, even if cancelled, with each meter that it called."""
    schedule = Schedule(config, ledger.events())
    for event in sorted(schedule.during(since, until), key=lambda event: (event.start, event.id)):
        is_window_event, as_called = event.kind == "availability", replace(event, cancelled=False)
        for name, meter in config.meters.items():
            if schedule.settles(as_called, name) and (is_window_event or (meter.baselines and event.start >= since)):
                yield event, name


def _paying_rule(found: list[Revision], asked: str | None, baselines: tuple[str, ...]) -> str:
    """An event with an order keeps the rule that came first when it was settled."""
    results = [cast("EventResult", each.body) for each in found]
    results = [result for result in results if result["state"] != "cancelled"] or results
    names = [result["rule"] for result in results]
    if is_window(results[0]):
        return names[0]
    agreed = (result["workings"]["payment"]["rule"] for result in results if "payment" in result["workings"])
    if asked and (asked in names or asked in baselines):
        return asked
    return next(agreed, None) or next((name for name in baselines if name in names), names[0])


def _summary(revision: Revision, newest: EventResult) -> RevisionSummary:
    body = revision.body
    summary: RevisionSummary = {
        "revision": body["revision"],
        "issued": iso(revision.issued),
        "state": body["state"],
        "delivered_kwh": body["delivered_kwh"],
        "payment": body.get("payment"),
        "cause": body.get("cause"),
    }
    if (terms := body["workings"].get("payment")) not in (None, newest["workings"].get("payment")):
        summary["terms"] = terms
    return summary
