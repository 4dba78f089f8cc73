"""The kinds of part that a statement's template lays out. Plain text is a paragraph, and an empty part is left out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from feedercast.pages.chart import Figure
from feedercast.response.statement.figures import NAMES, Row

_TIMES = {"Time", "Issued", "Month"}


@dataclass(frozen=True)
class Table:
    """Cells of text. The columns numbered in `left` hold words, and the rest figures."""

    header: list[str]
    rows: list[list[str]]
    left: list[int]
    anchors: Sequence[str] = ()  # for each row, the section that its first cell links to
    kind: str = field(default="table", init=False)


@dataclass(frozen=True)
class Heading:
    """The title of some parts of a section."""

    text: str
    kind: str = field(default="heading", init=False)


@dataclass(frozen=True)
class Notice:
    """Sentences that must not be missed."""

    items: list[str]
    kind: str = field(default="notice", init=False)


@dataclass(frozen=True)
class Sum:
    """A paragraph that ends in an amount."""

    text: str
    amount: str
    condition: str = ""
    kind: str = field(default="sum", init=False)


Part = str | Table | Heading | Notice | Sum | Figure | None


@dataclass(frozen=True)
class Section:
    """Parts under a heading, by which `verify` knows whose figures they are."""

    heading: str
    parts: list[Part]
    anchor: str = ""


def table_of(rows: Iterable[Row], columns: Sequence[str] | None = None, anchors: Sequence[str] = ()) -> Table | None:
    """The rows' first column, and all the others or those of `columns` that they have. None if there are no rows."""
    if not (rows := list(rows)):
        return None
    cells = [row.cells | row.words for row in rows]
    first, *others = cells[0]
    header = [first, *(others if columns is None else (name for name in columns if name in others))]
    left = [number for number, name in enumerate(header) if not number or name in {*NAMES, *_TIMES, *rows[0].words}]
    return Table(header, [[each.get(name, "") for name in header] for each in cells], left, anchors)
