"""A statement as CSV: one row for each event and each month of availability, so that `payment` adds up to the total."""

import re
from pathlib import Path

from feedercast.pages import csv_text
from feedercast.response.settlement.payment import rounded
from feedercast.response.statement.amounts import Amount, availability_of, events_of, held_of, payment_of
from feedercast.response.statement.contents import Statement
from feedercast.series.calendar import iso

COLUMNS = (
    *("site", "meter", "kind", "event", "rule", "start", "end", "state", "revision"),
    *("ordered_kwh", "delivered_kwh", "paid_kwh", "shortfall_kwh", "price_per_kwh", "penalty_per_kwh"),
    *("factor", "payment", "currency", "cause", "reason", "warnings", "held"),
)


def statement_csv(statement: Statement) -> str:
    """The text of a statement's CSV file."""
    return csv_text(COLUMNS, statement_rows(statement))


def statement_rows(statement: Statement) -> list[dict[str, object]]:
    """The rows of a statement's CSV file, by column."""
    rows: list[dict[str, object]] = []
    for site in statement["sites"]:
        for each in events_of(site):
            result = each["result"]
            rows.append(
                {**result["workings"].get("payment", {}), **result, **_money(payment_of(each), held_of(each))}
                | {"site": site["site"], "meter": each["meter"], "kind": "response"}
                | {"warnings": "; ".join(result["warnings"])}
            )
        for line in availability_of(site):
            rows.append(
                {"site": site["site"], "meter": line.meter, "kind": "availability", "event": line.month}
                | {"start": iso(line.start), "end": iso(line.end), "state": "final" if line.payment else "unavailable"}
                | {"reason": line.reason}
                | {"ordered_kwh": rounded(line.available_kwh, 6), "factor": rounded(line.factor, 6)}
                | _money(line.payment, line.held)
            )
    return rows


def is_statement_csv(path: Path) -> bool:
    """Whether a file starts as a statement's CSV file does."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return re.findall(r"\w+", file.readline(1024))[:4] == list(COLUMNS[:4])


def _money(payment: Amount | None, held: Amount | None) -> dict[str, object]:
    column, amount = ("held", held) if held else ("payment", payment)
    return {column: amount[0], "currency": amount[1]} if amount else {}
