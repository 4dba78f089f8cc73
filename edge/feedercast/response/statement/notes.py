"""What the reader of a statement must know before trusting its total, in sentences for the page and the terminal."""

from collections.abc import Iterator

from feedercast.response.baselines.rules import differs_from_preset
from feedercast.response.settlement.holds import is_accepted_without_delivery
from feedercast.response.statement.amounts import amount_of, availability_of, losses_of, total
from feedercast.response.statement.contents import Settlement, SiteStatement, Statement, is_window
from feedercast.response.statement.figures import accepted_rows, cancelled_rows, held_rows, held_total, revised_rows
from feedercast.response.statement.notation import figure, in_local_time

_UNUSUAL_WINDOW = "the load before the event was unusually"  # how the warning starts that has a note of its own


def summary_of(statement: Statement) -> list[str]:
    """In lines for a terminal, all that the page has beside its total."""
    sites, held = statement["sites"], held_total(statement)
    verbs = {
        held_rows: "is held",
        accepted_rows: "was accepted",
        revised_rows: "was revised",
        cancelled_rows: "was cancelled",
    }
    lines = [f"Total held: {held}"] if held else []
    for rows, verb in verbs.items():
        for row in (row for site in sites for row in rows(site)):
            amounts = " to ".join(row.cells[column] for column in ("Before", "Amount") if column in row.cells)
            what = f"{row.place} {verb}" if amounts == "-" else f"{row.place} {verb} ({amounts})"
            lines.append(sentence(f"{what}: {row.words['Why']}"))
    return lines + notes_of(statement)


def notes_of(statement: Statement) -> list[str]:
    """All that is in none of the tables beside the total."""
    sites = statement["sites"]
    notes = ((site["site"], in_local_time(note, site)) for site in sites for note in _of_site(site))
    return [f"{name}: {note}" if len(sites) > 1 else note for name, note in notes]


def sentence(words: str) -> str:
    """With a capital and a full stop."""
    return f"{words[:1].upper()}{words[1:]}."


def _of_site(site: SiteStatement) -> Iterator[str]:
    yield from site["notes"]
    for each in site["settlements"]:
        if "held" not in each["result"]["workings"]:
            yield from _of_settlement(each)
    results = (each["result"] for each in site["settlements"] if each["result"]["state"] == "final")
    if reduced := sum(bool((losses := losses_of(result)) and losses.is_reduced) for result in results):
        yield f"Orders that are not paid in full: {reduced}. The section of each says why."
    for line in availability_of(site):
        what = f"Availability on {line.meter} in {line.month}"
        if not (line.payment or line.held):
            yield f"{what} is paid only in a statement of the whole month."
        elif line.payment and line.factor < 1:
            yield f"{what} is not paid in full, as the month's events delivered too little."


def _of_settlement(settlement: Settlement) -> Iterator[str]:
    result = settlement["result"]
    what = f"{'Availability window' if is_window(result) else 'Event'} {result['event']} on {settlement['meter']}"
    warnings = [warning for warning in result["warnings"] if not warning.startswith(_UNUSUAL_WINDOW)]
    if result["state"] == "unavailable" and not is_accepted_without_delivery(result):
        yield f"{what} could not be settled: {result['reason']}."
    elif result["state"] == "final" and warnings:
        yield f"{what}: {'; '.join(warnings)}."
    elif result["state"] in ("provisional", "adjusted"):
        yield f"{what} has been moved, and is not settled yet."
    if differs_from_preset(result["rule"], result["workings"]):
        yield f"{what} is settled by the site's own rule called {result['rule']}, not by the preset."
    if (unusual := result["workings"].get("unusual_window")) and unusual["payment"] != 0:
        amount = amount_of(result, unusual["payment"])
        stake = f"{total([amount])} of its payment" if amount else f"{figure(unusual['delivered_kwh'])} kWh"
        yield f"{what} followed an unusual load, on which {stake} rests."
