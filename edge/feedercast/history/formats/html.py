"""The tables of a web page, which is also what many portals serve under the name .xls.

The libraries that read such tables hold the whole page in memory, so the standard parser is fed in pieces instead.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser

from feedercast.history.formats.text import Row, TextOpener
from feedercast.history.limits import MAX_COLUMNS, MAX_PAGE_TABLES
from feedercast.history.notes import Notes

_CHUNK = 1 << 16
_MAX_TAG_CHARACTERS = 8 << 20  # room for an embedded script or picture


def find_tables(text: TextOpener, notes: Notes) -> list[int]:
    """The numbers of the tables that have more than one row. Each of them costs a pass over the page."""
    parser = _Tables(wanted=0)
    for _ in _feed(parser, text, notes):
        pass
    numbers = sorted(number for number, rows in parser.sizes.items() if rows > 1)
    if len(numbers) > MAX_PAGE_TABLES:
        raise notes.refusal(f"has over {MAX_PAGE_TABLES} tables: save the one with the load as CSV")
    return numbers


def rows(text: TextOpener, number: int, notes: Notes) -> Iterator[Row]:
    """The rows of one table, counting tables from 1. A cell that spans several is repeated in each."""
    parser = _Tables(wanted=number)
    for _ in _feed(parser, text, notes):
        yield from parser.rows
        parser.rows.clear()
        if parser.count >= number and number not in parser.open:
            return


def _feed(parser: "_Tables", text: TextOpener, notes: Notes) -> Iterator[None]:
    with text() as stream:
        try:
            while chunk := stream.read(_CHUNK):
                parser.feed(chunk)
                if len(parser.rawdata) > _MAX_TAG_CHARACTERS:
                    raise AssertionError
                yield
        except (AssertionError, ValueError):  # how HTMLParser rejects a malformed declaration or entity
            raise notes.refusal("is not well-formed HTML: save the table as CSV") from None
    parser.end_row()
    yield


@dataclass
class _Cell:
    columns: int
    rows: int
    parts: list[str] = field(default_factory=list)


class _Tables(HTMLParser):
    """Collects one table's rows. As in a browser, closing tags are optional."""

    def __init__(self, wanted: int) -> None:
        super().__init__()
        self.count = 0
        self.open: list[int] = []
        self.sizes: Counter[int] = Counter()  # rows in each table
        self.rows: list[Row] = []
        self._wanted = wanted
        self._cells: list[_Cell] = []
        self._in_cell = False
        self._row_spans: dict[int, tuple[str, int]] = {}  # by column: text from above, and the rows it still covers

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr" and self.open:
            self.sizes[self.open[-1]] += 1
        if tag == "table":
            self.count += 1
            self.open.append(self.count)
        elif self.open[-1:] != [self._wanted]:
            return
        elif tag == "tr":
            self.end_row()
        elif tag in ("td", "th", "caption"):
            spans = dict(attrs)
            self._cells.append(_Cell(_span(spans.get("colspan")), _span(spans.get("rowspan"))))
            self._in_cell = True
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if self.open[-1:] == [self._wanted]:
            if tag in ("tr", "table", "caption"):
                self.end_row()
            elif tag in ("td", "th"):
                self._in_cell = False
        if tag == "table" and self.open:
            self.open.pop()

    def handle_data(self, data: str) -> None:
        if self._in_cell and self.open[-1:] == [self._wanted] and self.lasttag not in ("script", "style"):
            self._cells[-1].parts.append(data)

    def end_row(self) -> None:
        if not self._cells:
            return
        placed = {column: text for column, (text, _) in self._row_spans.items()}
        self._row_spans = {column: (text, left - 1) for column, (text, left) in self._row_spans.items() if left > 1}
        free = (column for column in range(MAX_COLUMNS + 1) if column not in placed)
        for cell in self._cells:
            text = " ".join("".join(cell.parts).split())
            for _, column in zip(range(cell.columns), free, strict=False):
                placed[column] = text
                if cell.rows > 1:
                    self._row_spans[column] = (text, cell.rows - 1)
        self.rows.append([placed.get(column, "") for column in range(max(placed) + 1)])
        self._cells, self._in_cell = [], False


def _span(text: str | None) -> int:
    return max(1, int(text)) if text and text.isdecimal() and len(text) < 6 else 1
