"""Reading a table's numbers, with the decimal mark that the file shows it uses."""

import re
from collections.abc import Iterator

import numpy as np

from feedercast.history.cells.kind import Cell
from feedercast.history.cells.numbers import decimal_votes, doubtful_number, has_hundreds, is_blank, parse_numbers
from feedercast.history.detect.table import Column, Table
from feedercast.history.detect.value_columns import Value
from feedercast.history.notes import quoted
from feedercast.ingest.no_value_codes import codes_in
from feedercast.series.slots import WEATHER, Floats
from feedercast.validation import possible_weather

_NO_EVENT = ("false", "no", "n", "f", "off", "falsch", "faux")
_OTHER_MARK = {".": ",", ",": "."}


class ValueReader:
    """Reads a table's columns of numbers. `decimal` is the user's decimal mark, or None to find each column's."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._given = table, decimal
        self._marks: dict[int, str] = {}

    def read(self, value: Value, cells: Column) -> tuple[Floats, list[int]]:
        """The numbers in our unit, with NaN for a gap; and the rows that hold something else than a number or a gap."""
        if value.column not in self._marks and (marked := _marked(cells)):
            self._marks[value.column] = mark = self._given or self._find_mark(value.column, marked)
            if mark == "," and not self._given:
                self._table.notes.assume("the decimal mark is a comma (--decimal)")
        numbers = parse_numbers(cells, self._marks.get(value.column, "."), value.suffix)
        unread = [row for row in np.flatnonzero(np.isnan(numbers)).tolist() if not is_blank(cells[row])]
        for code in codes_in(numbers):
            self._table.notes.warn(f"{code:.12g} is a meter's code for no value, and is read as a gap", "no value")
            numbers[numbers == code] = np.nan
        ours = scaled(numbers, value.factor) + value.shift
        if value.name in WEATHER and (impossible := ~np.isnan(ours) & ~possible_weather(value.name, ours)).any():
            self._table.notes.warn(f"{numbers[impossible][0]:g} is no {value.name}, and is read as a gap", value.name)
            ours[impossible] = np.nan
        return ours, unread

    def _find_mark(self, column: int, marked: list[str]) -> str:
        table = self._table
        for cells in self._evidence(column, marked):
            votes = decimal_votes(cells[:500])
            if any(votes.values()):
                return max(votes, key=lambda mark: votes[mark])
        doubtful = doubtful_number(marked)
        if not doubtful:
            return "."
        mark = "." if "." in doubtful else ","
        if table.separator == "," and mark == ".":
            return "."
        if has_hundreds(table.head[column]):
            return _OTHER_MARK[mark]
        if table.separator == "," and not _has_dotted_dates(table):
            table.notes.warn(f"{doubtful} has thousands, as is usual where commas separate the cells (--decimal)")
            return "."
        if mark == "." and table.separator != ";":
            table.notes.assume(f"the point in {doubtful} is a decimal point (--decimal)")
            return "."
        raise table.notes.refusal(
            f"in {quoted(table.names[column])}, {doubtful} could have decimals or thousands: "
            "give --decimal . or --decimal ,"
        )

    def _evidence(self, column: int, marked: list[str]) -> Iterator[list[str]]:
        """Cells that may show the mark, the nearest first."""
        table = self._table
        yield marked
        yield from (_marked(cells) for cells, kind in zip(table.head, table.kinds, strict=True) if kind is Cell.NUMBER)
        if (doubtful := doubtful_number(marked)) and (table.separator != "," or "," in doubtful):
            yield from (_marked(block.columns[column]) for block in table.blocks())


def scaled(numbers: Floats, factor: float) -> Floats:
    """The numbers times a factor. Dividing by 1000 gives what a person would write; multiplying by 0.001 does not."""
    return numbers / (1 / factor) if factor < 1 else numbers * factor


def _has_dotted_dates(table: Table) -> bool:
    """Dates such as 31.01.2024 are written where the decimal mark is a comma."""
    dates = (cells[0] for cells, kind in zip(table.samples, table.kinds, strict=True) if kind is Cell.DATE)
    return any(re.match(r"\s*\d\d?\.\d", date) for date in dates)


def _marked(cells: Column) -> list[str]:
    return [cell for cell in dict.fromkeys(cells) if ("." in cell or "," in cell) and not cell.endswith("e0")]


def read_events(cells: Column) -> list[bool]:
    """Anything but nothing, zero or a word for no marks an event."""
    distinct = list(set(cells))
    zeros = np.logical_or(parse_numbers(distinct, ".") == 0, parse_numbers(distinct, ",") == 0)
    marks = {
        cell: not (zero or is_blank(cell) or cell.strip().lower() in _NO_EVENT)
        for cell, zero in zip(distinct, zeros, strict=True)
    }
    return [marks[cell] for cell in cells]
