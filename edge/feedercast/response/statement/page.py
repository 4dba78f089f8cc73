"""A statement as one HTML page, which runs no script and fetches nothing. It carries its own data, for `verify`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from importlib.resources import files
from zoneinfo import ZoneInfo

from feedercast.response.baselines.rules import differs_from_preset
from feedercast.response.statement.amounts import amount_of, availability_of, events_of, total
from feedercast.response.statement.contents import SiteStatement, Statement, digest, is_window
from feedercast.response.statement.event_section import event_section, revisions, table_of
from feedercast.response.statement.figures import (
    accepted_rows,
    event_rows,
    figure,
    heading_of,
    held_rows,
    held_total,
    local,
    meter_rows,
    month_rows,
    statement_total,
    window_rows,
)
from feedercast.response.statement.markup import Html, lines, tag

DATA_START, DATA_END = '<script type="application/json" id="statement">', "</script>"

_HEAD = Html("""<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""")


def statement_page(statement: Statement) -> str:
    """The text of a statement's HTML file."""
    sites = statement["sites"]
    names, spans = (list(dict.fromkeys(each)) for each in ([site["site"] for site in sites], map(_span, sites)))
    title = f"Statement for {names[0] if len(names) == 1 else f'{len(names)} sites'}"
    title += f", {spans[0]}" if len(spans) == 1 else ""
    attention = [tag("li", note) for note in notes_of(statement)]
    body = lines(
        tag("h1", title),
        tag("p", "Total: ", tag("strong", statement_total(statement)), class_="total"),
        tag("p", "Total held: ", tag("strong", held)) if (held := held_total(statement)) else "",
        table_of((row for site in sites for row in held_rows(site)), left=(0, 1, 2, 5)),
        table_of((row for site in sites for row in accepted_rows(site)), left=(0, 1, 2, 3, 5)),
        tag("ul", lines(*attention), class_="warnings") if attention else "",
        table_of((row for site in sites for row in meter_rows(site)), left=(0, 1))
        or tag("p", "Nothing was settled in this time."),
        *(part for number, site in enumerate(sites, 1) for part in _site(site, number, named=len(sites) > 1)),
        tag(
            "footer",
            "Energy is taken to six decimals of a kWh. Each payment is then exact until it is rounded, once, with"
            " halves away from zero, and the total is the sum of those payments. To recompute every figure from the"
            " readings in this file, run ",
            tag("code", "feedercast verify FILE"),
            f". Made by feedercast {statement['version']}. Fingerprint ",
            tag("code", digest(statement)),
            ".",
        ),
        Html(DATA_START + json.dumps(statement, separators=(",", ":")).replace("<", "\\u003c") + DATA_END),
    )
    style = Html(files(__package__).joinpath("page.css").read_text(encoding="utf-8"))
    head = tag("head", lines(_HEAD, tag("title", title), tag("style", lines(style))))
    return f"<!doctype html>\n{tag('html', lines(head, tag('body', body)), lang='en')}\n"


def _span(site: SiteStatement) -> str:
    zone = ZoneInfo(site["timezone"])
    since, until = (local(time, zone) if time else None for time in (site["since"], site["until"]))
    if since and until and since[7:] == until[7:] == "-01 00:00":
        first, last = (datetime.fromisoformat(time) for time in (since, until))
        if (last - first).days <= 31:
            return f"{first:%B %Y}"
    return " ".join(f"{word} {time}" for word, time in (("from", since), ("until", until)) if time) or "all events"


def summary_of(statement: Statement) -> list[str]:
    """In lines for a terminal, all that the page has beside its total."""
    sites, held = statement["sites"], held_total(statement)
    rows = [("is held", row) for site in sites for row in held_rows(site)]
    rows += [("was accepted", row) for site in sites for row in accepted_rows(site)]
    sentences = (f"{row.place} {verb} ({row.cells['Amount']}): {row.words['Why']}." for verb, row in rows)
    return [
        *([f"Total held: {held}"] if held else []),
        *(f"{each[0].upper()}{each[1:]}" for each in sentences),
        *notes_of(statement),
    ]


def notes_of(statement: Statement) -> list[str]:
    """What the reader must know before trusting the total."""
    sites = statement["sites"]
    return [f"{site['site']}: {note}" if len(sites) > 1 else note for site in sites for note in _notes(site)]


def _notes(site: SiteStatement) -> list[str]:
    notes = list(site["notes"])
    for each in site["settlements"]:
        result = each["result"]
        what = f"{'Availability window' if is_window(result) else 'Event'} {result['event']} on {each['meter']}"
        refused = [warning for warning in result["warnings"] if warning.startswith("refused: ")]
        if "held" in result["workings"]:
            continue
        if result["state"] == "unavailable":
            notes.append(f"{what} could not be settled: {result['reason']}.")
        elif result["state"] == "final" and refused:
            notes.append(f"{what}: {'; '.join(refused)}.")
        elif result["state"] in ("provisional", "adjusted"):
            notes.append(f"{what} has been moved, and is not settled yet.")
        if differs_from_preset(result["rule"], result["workings"]):
            notes.append(f"{what} is settled by the site's own rule called {result['rule']}, not by the preset.")
        if (unusual := result["workings"].get("unusual_window")) and unusual["payment"] != 0:
            amount = amount_of(result, unusual["payment"])
            stake = f"{total([amount])} of its payment" if amount else f"{figure(unusual['delivered_kwh'])} kWh"
            notes.append(f"{what} followed an unusual load, on which {stake} rests.")
    for line in availability_of(site):
        if not (line.payment or line.held):
            notes.append(
                f"Availability on {line.meter} in {line.month} is paid only in a statement of the whole month."
            )
    return notes


def _site(site: SiteStatement, number: int, *, named: bool) -> Iterator[Html]:
    zone, events, prefix = ZoneInfo(site["timezone"]), events_of(site), f"{site['site']}: " if named else ""
    anchors = [f"event-{number}-{row}" for row in range(1, len(events) + 1)]
    if events:
        yield tag("h2", f"{prefix}Events")
        yield tag(
            "p", f"{_span(site)[0].upper()}{_span(site)[1:]}, by their start. Times are those of {site['timezone']}."
        )
        linked = (
            replace(row, cells=row.cells | {"Event": tag("a", row.cells["Event"], href=f"#{anchor}")})
            for row, anchor in zip(event_rows(site), anchors, strict=True)
        )
        yield table_of(linked, left=range(4))
    yield from _availability(site, zone, prefix)
    for each, anchor in zip(events, anchors, strict=True):
        yield event_section(each, zone, anchor)


def _availability(site: SiteStatement, zone: ZoneInfo, prefix: str) -> Iterator[Html]:
    if not (windows := [each for each in site["settlements"] if is_window(each["result"])]):
        return
    yield tag("h2", f"{prefix}Availability")
    yield tag(
        "p",
        "The fee is capacity times hours times price. Performance is the mean share of the order that the month's"
        " settled events delivered, held to 0-100% in each slot. Within the scheme's grace, the whole fee is paid.",
    )
    yield table_of(month_rows(site), left=(0, 1))
    revised = (
        lines(tag("h4", heading_of(each)), revisions(each, zone)) for each in windows if len(each["revisions"]) > 1
    )
    yield tag("details", tag("summary", "Windows"), lines(table_of(window_rows(site), left=range(4)), *revised))
