"""Setting the figures that a page or a CSV file shows beside those that its data gives, whatever their form.

A browser that saves a page rewrites its markup, and a spreadsheet rewrites numbers, dates and separators.
"""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from html.parser import HTMLParser

from feedercast.errors import StatementError
from feedercast.pages import visible
from feedercast.response.events.json_event import brief
from feedercast.response.statement.contents import Statement, digest
from feedercast.response.statement.csv_file import COLUMNS, statement_rows
from feedercast.response.statement.figures import NAMES, Row, all_rows, held_total, statement_total
from feedercast.response.statement.phrases import all_phrases, figures_in_notes

_NUMBER = r"-?\d[\d,]{0,40}(?:\.\d{1,40})?"
_INLINE = {"a", "abbr", "b", "bdi", "code", "em", "font", "i", "mark", "small", "span", "strong", "time", "u", "wbr"}
_CSV_NAMES = ("site", "meter", "kind", "event", "rule", "state", "currency")
_CSV_WORDS = ("cause", "reason", "warnings")
_CSV_ENERGY_ROUNDING = Decimal("1e-9")  # relative; a spreadsheet keeps about ten digits of what it shows


class ShownPage(HTMLParser):
    """What a reader sees of a page: its rows and its other text, each with the heading above it. And its `data`."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.data: str | None = None
        self.rows: list[tuple[str, list[tuple[str, str]]]] = []  # each as its columns' names with its cells
        self.blocks: list[tuple[str, str]] = []
        self._heading, self._tag = "", ""
        self._text: list[str] = []
        self._header: list[str] | None = None
        self._cells: list[str] = []
        self.feed(html)
        self.close()
        self.handle_endtag("table")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Any element but an inline one starts a new piece of text."""
        if tag == "br":
            self._text.append(" ")
        elif tag not in _INLINE:
            self.handle_endtag(tag)
            self._tag = "data" if tag == "script" and ("id", "statement") in attrs else tag

    def handle_endtag(self, tag: str) -> None:
        """File the text so far under what it is."""
        if tag in _INLINE or tag == "br":
            return
        text = "".join(self._text)
        if self._tag == "data":
            self.data = text if self.data is None else self.data
        elif self._tag in ("td", "th"):
            self._cells.append(_plain(text))
        elif self._tag not in ("script", "style") and text.strip():
            # A lower heading only divides a section, but format 1 has a window's revisions under one.
            if self._tag in ("h1", "h2", "h3") or (self._tag == "h4" and _plain(text).startswith("Revisions of ")):
                self._heading = _plain(text)
            self.blocks.append((self._heading, _plain(text)))
        self._tag, self._text = "", []
        if tag in ("tr", "table") and self._cells:
            if self._header is None:
                self._header = self._cells
            else:
                self.rows.append(
                    (self._heading, list(zip(self._header + [""] * len(self._cells), self._cells, strict=False)))
                )
            self._cells = []
        if tag == "table":
            self._header = None

    def handle_data(self, data: str) -> None:
        """Collect text."""
        self._text.append(data)


def page_differences(page: ShownPage, statement: Statement) -> Iterator[str]:
    """Where a page shows another figure than its data gives, or leaves one of its sums out."""
    rows, phrases = list(all_rows(statement)), list(all_phrases(statement))
    yield from _in_tables(page, rows)
    totals = {"Total": statement_total(statement), "Total held": held_total(statement)}
    for label, given in totals.items():
        shown = [text.partition(":")[2].strip() for _, text in page.blocks if text.startswith(f"{label}:")]
        for each in shown or (["nothing"] if given else []):
            if not _is_same_figure(each, given or ""):
                yield f"{label} is shown as {brief(each)}, and its data gives {brief(given)}"
    data = json.dumps(statement, ensure_ascii=False)
    yield from _in_phrases(page, phrases, data)
    figures = [*filter(None, totals.values()), *(cell for row in rows for cell in row.cells.values())]
    figures += [value for *_, value in phrases]
    figures += [
        value for site in statement["sites"] for each in site["settlements"] for value in figures_in_notes(each)
    ]
    yield from _in_other_text(page, figures, data)
    fingerprint = digest(statement)
    if not any(fingerprint in text for _, text in page.blocks):
        yield "its data has been changed since it was made: it does not match the page's fingerprint"


def csv_differences(text: str, statement: Statement) -> Iterator[str]:
    """Where a statement's CSV file has other figures than its data gives. Its rows may be in any order."""
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        reader = csv.DictReader(io.StringIO(text, newline=""), delimiter=separator, restval="")
        shown = [{column: row[column] for column in COLUMNS if column in row} for row in reader]
    except csv.Error as error:
        raise StatementError(f"its CSV file cannot be read: {error}") from None
    if lacking := [column for column in ("meter", "event", "payment") if column not in (reader.fieldnames or ())]:
        yield f"its CSV file has no column {lacking[0]}"
    given: dict[str, list[Row]] = defaultdict(list)
    for row in statement_rows(statement):
        cells = {column: "" if row.get(column) is None else str(row[column]) for column in COLUMNS}
        given[_letters(cells["meter"])].append(Row(f"event {brief(cells['event'])} on {cells['meter']}", cells))

    def differs(column: str, cell: str, row: Row) -> bool:
        if column == "event" and row.cells["kind"] == "availability" and not re.fullmatch(r"\d{4}-\d\d", cell):
            return False  # a spreadsheet has made a date of the month
        return not _is_same_cell(column, cell if separator == "," else cell.replace(",", "."), row.cells[column])

    for cells in shown:
        if any(cells.values()):
            found = _taken(list(cells.items()), given[_letters(cells.get("meter", ""))], differs)
            yield from (f"in its CSV file, {difference}" for difference in found)
    yield from (f"its CSV file lacks {row.place}" for rows in given.values() for row in rows)


def _in_tables(page: ShownPage, all_given: list[Row]) -> Iterator[str]:
    given: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
    for row in all_given:
        column, name = next(iter(row.cells.items()))
        given[_plain(visible(row.section)), column, _plain(visible(name))].append(row)

    def differs(column: str, cell: str, row: Row) -> bool:
        if column in NAMES:
            return cell != _plain(visible(row.cells.get(column, "")))
        return column not in row.words and not _is_same_figure(cell, row.cells.get(column, ""))

    # Within a section, a row's columns may be spread over several tables, so each header has its own rows to take.
    unshown: dict[tuple[str, ...], list[Row]] = {}
    for heading, cells in page.rows:
        key = (heading, cells[0][1], *(column for column, _ in cells))
        in_section = unshown.setdefault(key, list(given.get((heading, *cells[0]), ())) if heading else [])
        yield from _taken(cells, in_section or given["", *cells[0]], differs)
    for (section, column, _), rows in given.items():
        yield from (f"its table {column!r} lacks {row.place}" for row in rows if not section)


def _taken(cells: list[tuple[str, str]], rows: list[Row], differs: Callable[[str, str, Row], bool]) -> Iterator[str]:
    """Take out of `rows` the one that is most like these `cells`, and say where it differs."""
    if not rows:
        yield f"the row {brief(' '.join(cell for _, cell in cells[:4]))} is shown, and its data gives no such row"
        return
    nearest: tuple[int, list[tuple[str, str]]] | None = None
    for number, row in enumerate(rows):
        wrong = [(column, cell) for column, cell in cells if differs(column, cell, row)]
        if nearest is None or len(wrong) < len(nearest[1]):
            nearest = number, wrong
        if not wrong:
            break
    assert nearest
    row = rows.pop(nearest[0])
    for column, cell in nearest[1]:
        yield f"{row.place}: {column} is shown as {brief(cell)}, and its data gives {brief(row.cells.get(column))}"


def _in_phrases(page: ShownPage, phrases: list[tuple[str, str, str]], data: str) -> Iterator[str]:
    """Text that the data itself holds, such as an event's id, states no figure."""
    given: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for heading, phrase, value in phrases:
        given[_plain(visible(heading))][phrase].append(value)
    for heading, text in page.blocks:
        for phrase, values in given.get(heading, {}).items():
            pattern = phrase.replace("#", _NUMBER).replace("{}", f"({_NUMBER}(?:e-?\\d+)?)")
            for match in re.finditer(pattern, text):
                if all(_numbers(match[1]) != _numbers(value) for value in values) and match[0] not in data:
                    yield f"under {brief(heading)}, it says {brief(match[0])}, and its data gives {brief(values[0])}"


def _in_other_text(page: ShownPage, figures: list[str], data: str) -> Iterator[str]:
    """In whatever words, no amount of money, energy or power is stated that the data does not give."""
    given = {abs(number) for text in figures for number in _numbers(text)}
    units = {"kW", "kWh", *re.findall(r'"currency": "([A-Z]{3})"', data)}
    for heading, text in page.blocks:
        for match in re.finditer(f"({_NUMBER}) ([A-Z]{{3}}|kWh?)\\b", text):
            is_given = abs(_numbers(match[1])[0]) in given and match[2] in units
            if not is_given and match[0] not in data:
                yield f"under {brief(heading)}, it says {brief(match[0])}, which its data does not give"


def _plain(text: str) -> str:
    return " ".join(text.split())


def _numbers(text: str) -> list[Decimal]:
    return [Decimal(number.replace(",", "")) for number in re.findall(_NUMBER, text)]


def _is_same_figure(shown: str, given: str) -> bool:
    """Whether two texts hold the same numbers, and no currency is shown in place of another."""
    shown_codes, given_codes = (re.findall(r"\b[A-Z]{3}\b", text) for text in (shown, given))
    return _numbers(shown) == _numbers(given) and (shown_codes == given_codes or not (shown_codes and given_codes))


def _letters(text: str) -> str:
    """What is left of a name after a spreadsheet has guessed at its encoding and taken it for a number."""
    return re.sub("[^a-z0-9]", "", text.lower()).lstrip("0")


def _is_same_cell(column: str, shown: str, given: str) -> bool:
    if column in _CSV_WORDS:
        return True
    if column in _CSV_NAMES:
        return _letters(shown) == _letters(given)
    if column in ("start", "end"):
        return shown == given or not shown.endswith("Z")  # or else a spreadsheet has put it in its own form
    try:
        allowed = 0 if column in ("payment", "held") else abs(Decimal(given or 0)) * _CSV_ENERGY_ROUNDING
        return abs(Decimal(shown) - Decimal(given)) <= allowed
    except ArithmeticError:
        return shown.strip() == given
