"""From a file to the tables in it that are to be read, each with its columns worked out."""

import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from feedercast.history.cells import headings as names
from feedercast.history.cells.headings import weather_name
from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.cells.units import units_in, units_in_prose
from feedercast.history.detect.load_column import may_be_energy
from feedercast.history.detect.table import Table, find_table, unpivot_days
from feedercast.history.detect.times import Convention, TimeReader, find_time_columns
from feedercast.history.detect.value_columns import ValueColumns, find_columns_of_meters, find_value_columns
from feedercast.history.formats.sheets import Sheet, open_sheets
from feedercast.history.formats.text import Row
from feedercast.history.limits import MAX_PAGE_TABLES, MAX_TITLE_ROWS
from feedercast.history.notes import NoTableError, Notes, quoted
from feedercast.history.options import FileOptions, Kind

_FEWEST_ROWS = 3  # what is shorter, above the first table, is a summary in its title
_HEADER_ROWS = 3  # a header may have rows of units between it and the values
_FEWEST_PERIODS = 23


class Input(NamedTuple):
    """A record's value that is not load. One of `ELECTRICAL` may have several, such as a phase each."""

    name: str
    is_subtracted: bool = False
    is_energy: bool = False  # it is in kvarh or kVAh


@dataclass(frozen=True)
class Meaning:
    """How a table's records turn into slots. Tables of one meaning are read as one."""

    convention: Convention
    kind: Kind | None  # None if nothing says: then energy or a counter if `unit` is of energy, and else power
    unit: str | None
    named_as_counter: bool
    named_as_energy: bool
    loads: tuple[str, ...]  # the names of a record's first values; `inputs` has the rest
    signs: tuple[int, ...]
    inputs: tuple[Input, ...]
    unit_by_row: bool = False  # `unit` is then the base unit that the rows' own were brought to


@dataclass(frozen=True)
class Layout:
    """A table with its columns worked out: all that is needed to read its rows."""

    table: Table
    times: TimeReader
    values: Mapping[str, ValueColumns]  # by meter if each has its own columns; else one, under the empty name
    kind: Kind | None  # of its loads, if the user or the format says

    def meaning(self, values: ValueColumns) -> Meaning:
        """How the records of these columns turn into slots."""
        return Meaning(
            self.times.convention,
            self.kind,
            values.unit,
            any(self.table.headings[load.column] in names.COUNTER for load in values.loads),
            any(may_be_energy(self.table, load.column) for load in values.loads),
            tuple(load.name for load in values.loads),
            tuple(load.sign for load in values.loads),
            tuple(Input(one.name, one.sign < 0, (one.unit or "").endswith("h")) for one in values.inputs),
        )


def find_layouts(path: Path, options: FileOptions, notes: Notes, files: ExitStack, *, weather: bool) -> list[Layout]:
    """The layout of each sheet that holds readings, such as one for each month. Other sheets are passed over."""
    sheets = open_sheets(path, options, notes, files)
    wanted = (options.sheet or "").strip().lower()
    whole = [sheet for sheet in sheets if wanted and sheet.name.strip().lower() == wanted]
    if len(sheets) > 1 and wanted.isdecimal():
        whole = whole or sheets[int(wanted[:9]) - 1 : int(wanted[:9])]
    sheets = [table for sheet in whole or sheets for table in split_tables(sheet, each=bool(wanted and not whole))]
    if wanted and not whole and any(sheet.name for sheet in sheets):
        sheets = [_named_sheet(sheets, options.sheet or "", notes)]
    if len(sheets) != 1:
        sheets = _sheets_of_readings(sheets, options, notes, weather)
    layouts = []
    for sheet in sheets:
        table = unpivot_days(find_table(sheet))
        times = TimeReader(table, find_time_columns(table, options.time_column), options)
        if options.columns is None:
            values = {"": find_value_columns(table, times.columns.all, options, weather=weather)}
        else:
            values = find_columns_of_meters(table, times.columns.all, options, options.columns)
        layouts.append(Layout(table, times, values, options.kind or sheet.kind))
    return layouts


def _named_sheet(sheets: list[Sheet], wanted: str, notes: Notes) -> Sheet:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_name = {sheet.name.strip().lower(): sheet for sheet in sheets}
    if sheet := (by_number | by_name).get(wanted.strip().lower()):
        return sheet
    raise notes.refusal(f"has no sheet {quoted(wanted)}: give --sheet one of {quoted(*(s.name for s in sheets))}")


def _sheets_of_readings(sheets: list[Sheet], options: FileOptions, notes: Notes, weather: bool) -> list[Sheet]:
    found: list[tuple[Sheet, Table]] = []
    for sheet in sheets:
        try:
            table = unpivot_days(find_table(replace(sheet, notes=Notes(sheet.notes.place, None))))
            times = find_time_columns(table, options.time_column)
        except NoTableError:
            continue
        is_weather = [bool(weather_name(name)) for c, name in enumerate(table.names) if c not in times.all]
        if len(set(times.texts(table.head)[1])) > 1 and weather in is_weather:
            found.append((sheet, table))
    if not found:
        raise notes.refusal("has no sheet or table with times of day and readings: check the file, or give --sheet")
    if not all(_continues(found[0][1], sheet, table) for sheet, table in found[1:]):
        headers = "; ".join(f"{quoted(sheet.name)} has {quoted(*table.names)}" for sheet, table in found[:4])
        raise notes.refusal(f"has readings in {quoted(*(sheet.name for sheet, _ in found))}: give --sheet ({headers})")
    return [sheet for sheet, _ in found]


def _continues(first: Table, sheet: Sheet, table: Table) -> bool:
    """Whether a table has the first one's header, or goes on below it with another unit or further columns."""

    def bare(name: str) -> set[str]:
        return set(names.words(name).split()) - {unit.lower() for unit in units_in(name)}

    if first.names == table.names:
        return True
    alike = all(bare(ours) == bare(theirs) for ours, theirs in zip(first.names, table.names, strict=False))
    return alike and sheet.rows_above > 0 and first.head[0][0] != table.head[0][0]


@dataclass(frozen=True)
class _Start:
    """Where a table starts: the index of its first row in the sheet, and its rows down to the first values."""

    index: int
    title: list[Row]
    header: Row
    below: list[Row]

    @property
    def units(self) -> set[str]:
        return units_in_prose([cell for row in (*self.title, *self.below) for cell in row])


def split_tables(sheet: Sheet, *, each: bool) -> list[Sheet]:
    """The sheet's tables, named by their numbers; or the sheet itself if it has only one.

    A header that is merely repeated, as on each printed page, does not start a table unless `each` is asked for.
    """
    starts = list(enumerate(_starts(sheet), 1)) if sheet.may_stack else []
    first, kept = starts[:1], starts[:1]
    for number, start in starts[1:]:
        before = kept[-1][1]
        if each or start.header != before.header or start.units not in (set(), before.units):
            kept.append((number, start))
    if len(kept) < 2:
        return [sheet]
    if len(kept) > MAX_PAGE_TABLES and not each:
        raise sheet.notes.refusal(f"has over {MAX_PAGE_TABLES} tables: give --sheet the number of one")
    top, tables = first[0][1], []
    for (number, start), end in zip(kept, [start.index for _, start in kept[1:]] + [None], strict=True):
        inherits = start is not top and start.header == top.header and not start.units
        tables.append(
            replace(
                sheet,
                name=f"{sheet.name} {number}".strip(),
                notes=sheet.notes.about(f"{sheet.notes.place}, table {number}"),
                source=partial(_part, sheet, start.index, end),
                rows_above=start.index,
                title=top.title + top.below if inherits else [],
            )
        )
    return tables


def _part(sheet: Sheet, start: int, end: int | None) -> Iterator[Row]:
    return islice(sheet.source(), start, end)


def _starts(sheet: Sheet) -> Iterator[_Start]:
    """Each header that stands between rows of values. The first table has all the rows above it."""
    between: deque[Row] = deque(maxlen=MAX_TITLE_ROWS - 1)  # the rows since the last values
    first: _Start | None = None
    column, last, values, count = 0, "", 0, 0
    for index, row in enumerate(sheet.rows()):
        cell = row[column] if column < len(row) else ""
        # Nearly every row is told by its time alone, which begins as the last one did or lies between digits.
        if last and not between and (cell[:3] == last or (cell[:1].isdigit() and cell[-1].isdigit())):
            values += 1
        elif not _has_values(row):
            between.append(row)
            if not values and index > MAX_TITLE_ROWS:
                return
        else:
            start = _start(index, list(between), first.header if first else [])
            if start and (not count and values < _FEWEST_ROWS):
                first, values = replace(start, index=0), 0
            elif start:
                yield from [first or _Start(0, [], [], [])] * (not count)
                yield start
                count += 1
            kinds = list(map(kind_of, row))
            column = next(kinds.index(kind) for kind in (Cell.DATE, Cell.CLOCK, Cell.NUMBER) if kind in kinds)
            last, values = row[column][:3], values + 1
            between.clear()


def _has_values(row: Row) -> bool:
    kinds = [kind for cell in row[:16] if (kind := kind_of(cell)) is not Cell.EMPTY]
    is_timed = Cell.DATE in kinds or Cell.CLOCK in kinds or (len(kinds) > 1 and kinds[0] is Cell.NUMBER)
    return is_timed and Cell.NUMBER in kinds


def _start(index: int, between: list[Row], first_header: Row) -> _Start | None:
    """The table whose values begin at `index`, if the rows `between` it and the last values have a header."""
    rows = [[cell.strip() for cell in row] for row in between]
    timed = [place for place, row in enumerate(rows) if row and kind_of(row[0]) is Cell.DATE and not any(row[2:])]
    filled = [place for place, row in enumerate(rows) if any(row) and place not in timed]
    for place in filled[-_HEADER_ROWS:][::-1]:
        header = list(filter(None, rows[place]))
        kinds = set(map(kind_of, header)) - {Cell.EMPTY}
        is_text = kinds == {Cell.TEXT} or (len(header) > _FEWEST_PERIODS and kind_of(header[0]) is Cell.TEXT)
        if is_text and len(header) > 1 and (header[:1] == first_header[:1] or any(map(_names_time, header))):
            top = max((row + 1 for row in timed if row < place), default=0)  # rows with no load end the table above
            below = [rows[row] for row in filled if row > place]
            return _Start(index - len(rows) + top, [row for row in rows[top:place] if any(row)], header, below)
    return None


def _names_time(cell: str) -> bool:
    is_name = len(cell.split()) < 5 and not re.search(r":$|\d{4}", cell)
    return is_name and any(cell in vocabulary for vocabulary in (names.TIME, names.HOUR_OF_DAY, names.YEAR))
