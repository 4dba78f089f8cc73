"""A statement as one HTML page, which runs no script and fetches nothing. It carries its own data, for `verify`."""

import json
from collections.abc import Callable, Iterator

from feedercast.pages import render
from feedercast.response.statement.amounts import MonthlyAvailability, availability_of, events_of, total
from feedercast.response.statement.contents import SiteStatement, Statement, digest, is_window
from feedercast.response.statement.event_section import event_section
from feedercast.response.statement.figures import (
    Row,
    accepted_rows,
    called_rows,
    cancelled_rows,
    counted_rows,
    event_rows,
    heading_of,
    heading_of_month,
    held_rows,
    held_total,
    meter_rows,
    month_rows,
    revised_rows,
    revision_rows,
    statement_total,
    window_rows,
)
from feedercast.response.statement.layout import Part, Section, Sum, Table, table_of
from feedercast.response.statement.notation import fee_of, percent, span_of
from feedercast.response.statement.notes import notes_of, sentence
from feedercast.response.statement.signature import key_id, signer_of

DATA_START, DATA_END = '<script type="application/json" id="statement">', "</script>"


def statement_page(statement: Statement) -> str:
    """The text of a statement's HTML file."""
    sites = statement["sites"]
    names, spans = (list(dict.fromkeys(each)) for each in ([site["site"] for site in sites], map(span_of, sites)))
    title = f"Statement for {names[0] if len(names) == 1 else f'{len(names)} sites'}"
    amount_columns = {
        held_rows: ["Amount"],
        accepted_rows: ["Amount"],
        revised_rows: ["Before", "Amount"],
        cancelled_rows: ["Had been settled at"],
    }
    return render(
        __package__,
        "statement.html",
        title=title + (f", {spans[0]}" if len(spans) == 1 else ""),
        total=statement_total(statement),
        held=held_total(statement),
        beside_total=[_of_all_sites(rows, amounts, sites) for rows, amounts in amount_columns.items()],
        notes=notes_of(statement),
        meters=table_of(row for site in sites for row in meter_rows(site)),
        chapters=(each for number, site in enumerate(sites, 1) for each in _chapters(site, number, len(sites) > 1)),
        keys=[(site["site"], (key := signer_of(site)) and key_id(key)) for site in sites],
        version=statement["version"],
        fingerprint=digest(statement),
        data=DATA_START + json.dumps(statement, separators=(",", ":")).replace("<", "\\u003c") + DATA_END,
    )


def _of_all_sites(
    rows_of: Callable[[SiteStatement], Iterator[Row]], amounts: list[str], sites: list[SiteStatement]
) -> Table | None:
    """The amounts come first, where a phone shows them."""
    columns = (*amounts, *["Site"] * (len(sites) > 1), "Meter", "Delivered, kWh", "Time", "Issued", "Why")
    return table_of((row for site in sites for row in rows_of(site)), columns)


def _chapters(site: SiteStatement, number: int, is_named: bool) -> Iterator[tuple[Section, Iterator[Section]]]:
    """A site's events and its availability: for each, a summary, and the sections that work its payments out."""
    events, prefix = events_of(site), f"{site['site']}: " if is_named else ""
    anchors = [f"event-{number}-{row}" for row in range(1, len(events) + 1)]
    clock = f"Times are those of {site['timezone']}."
    if events:
        span = sentence(f"{span_of(site)}, by their start")
        summary = Section(f"{prefix}Events", [f"{span} {clock}", table_of(event_rows(site), anchors=anchors)])
        yield summary, (event_section(each, site, anchor) for each, anchor in zip(events, anchors, strict=True))
    if any(is_window(each["result"]) for each in site["settlements"]):
        words = (
            f"The fee is capacity times hours times price. The month's events decide the share that is paid. {clock}"
        )
        summary = Section(f"{prefix}Availability", [words, table_of(month_rows(site)), table_of(window_rows(site))])
        yield summary, _availability_sections(site)


def _availability_sections(site: SiteStatement) -> Iterator[Section]:
    for line in availability_of(site):
        yield Section(heading_of_month(line), list(_month(line, site)))
    for each in site["settlements"]:
        if is_window(each["result"]) and len(each["revisions"]) > 1:
            yield Section(heading_of(each), [table_of(revision_rows(each, site))])


def _month(line: MonthlyAvailability, site: SiteStatement) -> Iterator[Part]:
    """`verify` finds each figure in these sentences by the words around it: see `phrases.phrases_of_month`."""
    in_full, performance = percent(1 - (line.scheme.availability_grace or 0)), percent(line.performance)
    if not line.called:
        text = "No order counts towards this month, so the whole fee is due."
    elif line.factor == 1:
        text = f"Performance was {performance}, and from {in_full} the whole fee is due."
    else:
        text = f"Performance was {performance}, which is under {in_full}, so only that share of the fee is due."
    if amount := line.payment or line.held:
        text += f" That is {percent(line.factor)} of a fee of {fee_of(line)}"
        yield Sum(text, total([amount]), "once it is no longer held" if line.held else "")
    else:
        yield f"{text} Nothing is paid here, as {line.reason}."
    yield "These hours count. Time in an earlier window, in an exclusion or in another month does not."
    yield table_of(counted_rows(line, site))
    if line.called:
        yield (
            "An event's performance is the mean share delivered in its slots, each held to between none and all of"
            " the order. The month's is the mean of these."
        )
        yield table_of(called_rows(line))
