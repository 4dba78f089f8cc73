"""Reading a table's columns of values: each number by the file's decimal mark, its row's unit and its quality."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.kind import Cell
from feedercast.history.cells.numbers import (
    decimal_votes,
    doubtful_number,
    has_hundreds,
    is_blank,
    parse_numbers,
    split_number,
)
from feedercast.history.cells.qualities import quality_in_words, read_marks
from feedercast.history.cells.units import BASE_UNITS, base_unit, kilo, unit_of_cell
from feedercast.history.detect.table import Block, Column, Table, fill_in
from feedercast.history.detect.value_columns import SWITCH_WORDS, Value, holds_only_units, is_switch
from feedercast.history.notes import quoted
from feedercast.history.options import FileOptions
from feedercast.history.records.spool import EXCLUDE
from feedercast.ingest.no_value_codes import codes_in
from feedercast.series.slots import WEATHER, Floats, Mask, Quality
from feedercast.validation import possible_weather

_NO_EVENT = ("false", "no", "n", "f", "off", "falsch", "faux")
_OTHER_MARK = {".": ",", ",": "."}

TABLES_UNIT, NO_LOAD = 254, 255  # beside the places in `BASE_UNITS`
_MAY_BE_UNIT = re.compile("[WwAa瓦\u0442]")

_MOST_MARKS = 1000


class ValueReader:
    """Reads a table's columns of numbers. `decimal` is the user's decimal mark, or None to find each column's."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._given = table, decimal
        self._marks: dict[int, str] = {}

    def read(self, value: Value, cells: Column) -> tuple[Floats, list[int]]:
        """The numbers in our unit, with NaN for a gap; and the rows that hold something else than a number or a gap."""
        if self._table.kinds[value.column] is Cell.TEXT and is_switch(self._table, value.column):
            cells = [SWITCH_WORDS.get(cell.strip().lower(), cell) for cell in cells]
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


def read_events(cells: Column) -> list[int]:
    """Anything but nothing, zero or a word for no marks an event: 1, or `EXCLUDE` if it says so."""
    distinct = list(set(cells))
    zeros = np.logical_or(parse_numbers(distinct, ".") == 0, parse_numbers(distinct, ",") == 0)
    marks = {
        cell: not (zero or is_blank(cell) or cell.strip().lower() in _NO_EVENT)
        for cell, zero in zip(distinct, zeros, strict=True)
    }
    return [EXCLUDE if cell.strip().lower() == "exclude" else marks[cell] for cell in cells]


class LoadReader:
    """Reads one column of load. A row's own unit stands beside its number, or in the column of units."""

    def __init__(self, table: Table, load: Value, numbers: ValueReader, options: FileOptions) -> None:
        self._table, self._load, self._numbers, self._options = table, load, numbers, options
        self._only_units = load.unit_column is not None and holds_only_units(table, load.unit_column)
        remarks = [] if load.unit_column is None else table.samples[load.unit_column]
        self._last_remark = first_remark = next((cell for cell in remarks if not is_blank(cell)), "")
        self._counts: Counter[str] = Counter()
        # --unit corrects a table's one unit. It cannot stand for several.
        first_units = set(self._own_units(Block([], table.head))[1]) - {""}
        self._overruled = first_units if options.unit and len(first_units) == 1 else set()
        self._last_remark = first_remark

    def read(self, block: Block) -> tuple[Floats, list[int], NDArray[np.uint8]]:
        """The loads, the rows whose cell is neither a number nor a gap, and the unit that each load is now in.

        That is a place in `BASE_UNITS`, or else `TABLES_UNIT` or `NO_LOAD`.
        """
        load, cells = self._load, block.columns[self._load.column]
        bases = np.full(len(cells), TABLES_UNIT, np.uint8)
        if load.unit_column is None and not _MAY_BE_UNIT.search("".join(cells)):
            return *self._numbers.read(load, cells), bases
        cells, units = self._own_units(block)
        values, unread = self._numbers.read(replace(load, factor=1), cells)
        by_row = np.array(units)
        for unit in set(units):
            rows, base = by_row == unit, base_unit(unit)
            if not unit or unit in self._overruled:
                values[rows] = scaled(values[rows], load.factor)
            elif base:
                values[rows] = scaled(values[rows], kilo(unit))
                is_tables = load.unit_column is None and base == base_unit(load.unit or "kW")
                bases[rows] = TABLES_UNIT if is_tables else BASE_UNITS.index(base)
            else:
                bases[rows] = NO_LOAD
            self._counts[unit] += int(np.count_nonzero(rows & ~np.isnan(values)))
        return values, [row for row in unread if bases[row] != NO_LOAD], bases

    def report(self) -> None:
        """Tell the user which units the rows stated. Raises `HistoryError` if none was a unit of load."""
        notes, name, given = self._table.notes, quoted(self._load.name), self._options.unit
        stated = sorted(unit for unit, count in self._counts.items() if unit and count)
        others = [unit for unit in stated if not base_unit(unit) and unit not in self._overruled]
        loads = [unit for unit in stated if unit not in others]
        if others and not loads and not self._counts[""]:
            raise notes.refusal(
                f"{name} is in {quoted(*others)}, which is no load: check --load-column, or give --unit"
            )
        if others:
            tell = notes.assume if all(map(unit_of_cell, others)) else notes.warn
            tell(f"rows in {quoted(*others)} are left out, as that is no unit of load")
        if self._load.unit_column is None and len(loads) < 2:
            return
        if self._overruled - {given}:
            notes.warn(f"{name} seems to be in {' or '.join(self._overruled)}, but is read as {given}, as --unit says")
        elif given and set(loads) - {given}:
            notes.warn(f"the rows of {name} state their own units, which stand in spite of --unit")
        elif self._load.unit and len(loads) == 1 and loads != [self._load.unit]:
            raise notes.refusal(f"{name} is headed {self._load.unit}, but its rows are in {loads[0]}: give --unit")
        if loads and not self._overruled:
            notes.assume(f"each row of {name} is in the unit that it states: {', '.join(loads)}")

    def _own_units(self, block: Block) -> tuple[Column, list[str]]:
        """The cells without their units, and each row's own unit or else an empty text."""
        cells, column = block.columns[self._load.column], self._load.unit_column
        units = [""] * len(cells)
        if column is not None:
            remarks = block.columns[column]
            if self._only_units:  # a unit that is written once stands for the rows below it
                gaps = {cell for cell in set(remarks) if is_blank(cell) and cell.strip().lower() != "none"}
                remarks = fill_in(("" if cell in gaps else cell for cell in remarks), self._last_remark)
                self._last_remark = remarks[-1]
            stated = {cell: unit_of_cell(cell, self._only_units) or cell * self._only_units for cell in set(remarks)}
            units = [stated[cell] for cell in remarks]
        if not _MAY_BE_UNIT.search("".join(cells)):
            return cells, units
        parts = {
            cell: (found[0], unit)
            for cell in set(cells)
            if (found := split_number(cell)) and (unit := unit_of_cell(found[1])) and base_unit(unit)
        }
        pairs = [parts.get(cell, (cell, unit)) for cell, unit in zip(cells, units, strict=True)]
        return [digits for digits, _ in pairs], [unit for _, unit in pairs]


def quality_readers(table: Table, columns: Collection[int], given: str | None) -> dict[int, "QualityReader"]:
    """A reader for each of these columns of marks. `given` is the user's --quality-marks."""
    marks = {column: set(table.head[column]) for column in columns}
    # A letter or a number means what the others show it to mean, and the first rows may all be bad.
    coded = [c for c in columns if not table.samples[c] or None in map(quality_in_words, table.samples[c])]
    for block in table.blocks() if coded else ():
        for column in coded:
            marks[column].update(block.columns[column] if len(marks[column]) < _MOST_MARKS else ())
    return {column: QualityReader(table, column, marks[column], given) for column in columns}


class QualityReader:
    """Reads one column of marks. `given` is the user's --quality-marks, such as "3=estimated,9=missing"."""

    def __init__(self, table: Table, column: int, marks: set[str], given: str | None) -> None:
        self._table, self._column, self._marks = table, column, marks
        self._counts: Counter[str] = Counter()  # of the rows that have a value
        self._levels = read_marks(self._marks, table.names[column])
        self._given: dict[str, Quality] = {}
        for entry in given.split(",") if given else ():
            mark, _, level = entry.rpartition("=")
            if level.strip().upper() not in Quality.__members__:
                raise table.notes.refusal(
                    f"cannot read {quoted(entry)} in --quality-marks: give MARK=measured, estimated or missing"
                )
            self._given[mark.strip().lower()] = Quality[level.strip().upper()]

    def read(self, cells: Column, valued: Mask) -> NDArray[np.uint8]:
        """Each row's `Quality`. A mark that is not known counts as measured. `valued` rows have a number."""
        if new := set(cells) - self._levels.keys():
            self._levels |= read_marks(new | self._marks, self._table.names[self._column])
        if len(self._counts) < _MOST_MARKS:
            self._counts.update(cell for cell, has_value in zip(cells, valued.tolist(), strict=True) if has_value)
        levels = {cell: Quality.MEASURED if (level := self._level(cell)) is None else level for cell in set(cells)}
        return np.array([levels[cell] for cell in cells], np.uint8)

    def report(self) -> None:
        """Tell the user what the marks did, and refuse those that are not known, unless they are the usual one."""
        notes, name = self._table.notes, quoted(self._table.names[self._column])
        marks = [mark for mark, _ in self._counts.most_common()]
        for level, fate in ((Quality.ESTIMATED, "count as estimated"), (Quality.MISSING, "are read as gaps")):
            if found := [mark for mark in marks if self._level(mark) is level]:
                count = sum(self._counts[mark] for mark in found)
                notes.assume(f"values that {name} marks {quoted(*found)} {fate}: {count} (--quality-marks)")
        if unknown := [mark for mark in marks[1:] if self._level(mark) is None]:
            example = ",".join(f"{mark.strip()[:60]}=missing" for mark in unknown[:3])
            raise notes.refusal(
                f'{name} has the unknown marks {quoted(*unknown)}: give --quality-marks "{example}", or =estimated or '
                "=measured; or --quality-column none if it says nothing of the values"
            )

    def _level(self, mark: str) -> Quality | None:
        return self._given.get(mark.strip().lower(), self._levels[mark])
