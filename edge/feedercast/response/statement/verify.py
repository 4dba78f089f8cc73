"""Recomputing a statement from the data that it carries, and checking the figures that it shows. It needs no store."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from feedercast.config.response import SCHEMES
from feedercast.errors import FeedercastError, StatementError
from feedercast.pages import visible
from feedercast.response.events.json_event import brief
from feedercast.response.settlement.evidence import recompute
from feedercast.response.settlement.holds import ACCEPTED, judged_as_stated
from feedercast.response.statement.contents import FORMAT, Settlement, SiteStatement, Statement, bounds, is_window
from feedercast.response.statement.contents import statement_of as checked_for_repeats
from feedercast.response.statement.shown import ShownPage, csv_differences, page_differences
from feedercast.response.statement.signature import is_as_signed, signer_of
from feedercast.series.calendar import iso, seconds_of

MAX_BYTES = 256 << 20
_TOLERANCE = 1.5e-6  # another processor may round the sixth decimal of a kW the other way; money must be equal
# Causes before their effects, so that the first difference is the one nearest to what was changed.
_WORKINGS = (
    *("payment", "days_used", "days_dropped", "adjustment", "later_adjustments"),
    *("before", "after", "forecast", "available"),
)
_RESULTS = ("event", "start", "end", "state", "points", "delivered_kwh", "ordered_kwh", "paid_kwh", "shortfall_kwh")
_FAULTS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    OSError,
    RecursionError,
    MemoryError,
)


def verified(path: Path) -> Statement:
    """The statement in an HTML file, or `StatementError` with the first figure that differs from what its data gives.

    A CSV file of the same name beside it is checked too.
    """
    page, csv_path = _read(path), path.with_suffix(".csv")
    table = _read(csv_path) if csv_path.exists() and csv_path != path else None
    try:
        return verified_text(page, table)
    except StatementError as error:
        raise StatementError(f"{path}: {error}") from None


def verified_text(page: str, table: str | None) -> Statement:
    """As `verified`, for the text of a page and of its CSV file, if there is one."""
    try:
        if (shown := ShownPage(page)).data is None:
            raise StatementError("this is no statement: give the page that `settlements --report` wrote")
        statement: Statement = json.loads(shown.data)
        if statement["format"] not in range(1, FORMAT + 1):
            cure = f"use the feedercast that made it, version {brief(statement['version'])}"
            raise StatementError(f"its format is {brief(statement['format'])}, and the newest here is {FORMAT}: {cure}")
        checked_for_repeats(statement["sites"])
        difference = next(_differences(statement, shown, table), None)
    except FeedercastError as error:
        difference = str(error)
    except _FAULTS as error:
        difference = f"its data is damaged ({error!a:.120}): ask for it again"
    if difference:
        raise StatementError(visible(difference))
    return statement


def _read(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1) if path.stat().st_size <= MAX_BYTES else None
    if raw is None or len(raw) > MAX_BYTES:
        raise StatementError(f"{path}: larger than {MAX_BYTES >> 20} MB: make statements of shorter spans")
    return raw.decode("utf-8-sig", errors="replace")


def _differences(statement: Statement, page: ShownPage, table: str | None) -> Iterator[str]:
    for site in statement["sites"]:
        if ("pending" in site) != (statement["format"] > 1):
            yield f"site {site['site']}: its list of pending events does not go with its format"
        paid: set[tuple[str, str]] = set()
        for each in site["settlements"]:
            place = f"site {site['site']}, meter {each['meter']}, event {brief(each['result']['event'])}"
            yield from (f"{place}: {difference}" for difference in _in_settlement(each, site, paid))
        yield from (f"site {site['site']}, {difference}" for difference in _in_windows(site))
    yield from page_differences(page, statement)
    if table is not None:
        yield from csv_differences(table, statement)
    for site in statement["sites"]:
        if (signer := signer_of(site)) is not None and not is_as_signed(site, signer):
            yield f"site {site['site']}: its data has been changed since it was signed"


def _in_settlement(settlement: Settlement, site: SiteStatement, paid: set[tuple[str, str]]) -> Iterator[str]:
    """`paid` holds the events and slots of the site's earlier settlements, and gains this one's."""
    stated: Any = settlement["result"]
    (since, until), length = bounds(site), seconds_of(stated["end"]) - seconds_of(stated["start"])
    if not is_window(stated) and not since <= seconds_of(stated["start"]) < until:
        yield "it starts outside the statement's span"
    for point in stated["points"]:
        if (
            not -60 * stated["workings"]["step_minutes"]
            < seconds_of(point["time"]) - seconds_of(stated["start"])
            < length
        ):
            yield f"the slot at {point['time']} lies outside it"
    for key in (f"event {stated['event']}", *(f"the slot at {point['time']}" for point in stated["points"])):
        if (settlement["meter"], key) in paid and stated["state"] == "final":
            yield f"{key} is stated twice"
        paid.update([(settlement["meter"], key)] if stated["state"] == "final" else [])
    scheme = stated["workings"].get("payment", {}).get("scheme")
    for preset in SCHEMES:
        if scheme and scheme["name"] == preset.name:
            yield from _compared(f"{preset.name}'s", scheme, preset.model_dump())

    if settlement["evidence"]:
        found: Any = judged_as_stated(recompute(stated, settlement["evidence"]), stated["workings"])
        for key in _WORKINGS:
            yield from _compared(key, stated["workings"].get(key), found["workings"].get(key))
        for key in (*_RESULTS, "payment"):
            yield from _compared(key, stated.get(key), found.get(key))
        yield from _compared("held", stated["workings"].get("held"), found["workings"].get("held"))
    elif stated.get("payment") is not None or (is_window(stated) and stated["state"] == "final"):
        yield "it is paid, and carries no readings"
    elif stated["state"] == "final":
        kw = sum(point["baseline"] - point["actual"] for point in stated["points"])
        kwh = kw * stated["workings"]["step_minutes"] / 60
        if abs(kwh - stated["delivered_kwh"]) > _TOLERANCE * len(stated["points"]):
            yield from _compared("delivered_kwh", stated["delivered_kwh"], round(kwh, 6))
    causes = (each["cause"] or "" for each in settlement["revisions"])
    if "accepted" in stated["workings"] and not any(cause.startswith(ACCEPTED) for cause in causes):
        yield "it is accepted, and no revision says so"
    newest = dict(settlement["revisions"][-1])
    if "terms" in newest:
        yield "its newest revision has other terms than it has"
    for key in ("revision", "state", "delivered_kwh", "payment"):
        yield from _compared(f"the newest revision's {key}", newest[key], stated.get(key))


def _in_windows(site: SiteStatement) -> Iterator[str]:
    """Where availability is paid for time that lies outside its window, or that is paid already."""
    paid_until: dict[str, int] = {}
    spans = [
        (
            seconds_of(since),
            seconds_of(until),
            seconds_of(result["start"]),
            seconds_of(result["end"]),
            meter,
            result["event"],
        )
        for meter, result in ((each["meter"], each["result"]) for each in site["settlements"])
        if is_window(result) and result["state"] == "final"
        for since, until in result["workings"]["available"]
    ]
    for start, end, opens, closes, meter, window in sorted(spans):
        if not max(opens, paid_until.get(meter, opens)) <= start < end <= closes:
            yield f"meter {meter}, window {brief(window)}: the time from {iso(start)} is outside it, or stated twice"
        paid_until[meter] = end


def _compared(name: str, stated: Any, found: Any) -> Iterator[str]:
    """Where two JSON values differ. An entry of a list is named by its time or date."""
    if isinstance(stated, dict) and isinstance(found, dict):
        for key in found | stated:
            yield from _compared(f"{name} {key}", stated.get(key), found.get(key))
    elif (
        isinstance(stated, list) and isinstance(found, list) and all(isinstance(each, dict) for each in found + stated)
    ):
        one, other = ({_name_of(each): each for each in side} for side in (stated, found))
        yield from (f"{name} lacks {key}, which its data gives" for key in other if key not in one)
        yield from (f"{name} has {key}, which its data does not give" for key in one if key not in other)
        if len(stated) != len(found):
            yield f"{name} has {len(stated)} entries, and its data gives {len(found)}"
        for key in other:
            yield from _compared(f"{name} at {key}:", one.get(key), other[key])
    elif stated != found:
        is_rounded = type(stated) is type(found) is float and not re.search("payment|gb-dno|uftp", name)
        if not (is_rounded and abs(stated - found) <= _TOLERANCE):
            yield f"{name} is stated as {brief(stated)}, and its data gives {brief(found)}"


def _name_of(entry: dict[str, Any]) -> str:
    """One date may be listed as a like day of each of an event's days."""
    return f"{entry.get('time') or entry['date']}" + (f" for {entry['for_day']}" if "for_day" in entry else "")
