"""Tables that stand one below another in a sheet, each under its own header."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from feedercast.history.cells import headings as names
from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.cells.units import units_in_prose
from feedercast.history.formats.sheets import Sheet
from feedercast.history.formats.text import Row
from feedercast.history.limits import MAX_PAGE_TABLES, MAX_TITLE_ROWS

_FEWEST_ROWS = 3  # what is shorter, above the first table, is a summary in its title
_HEADER_ROWS = 3  # a header may have rows of units between it and the values
_FEWEST_PERIODS = 23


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
