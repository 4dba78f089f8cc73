"""The unit of a column of load, from the places where a file can state it."""

import re
from collections.abc import Iterator

from feedercast.history.cells import headings as names
from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.cells.units import base_unit, load_units, unit_of_cell, units_in, units_in_prose
from feedercast.history.detect.table import Table
from feedercast.history.formats.encoding import Row

_FIGURE = re.compile(r"[:=] ?-?\d[\d., ]*\w*$")


def stated_units(table: Table, column: int) -> set[str]:
    """From the nearest place that names any: the cells, the heading or the title."""
    return (
        _as_unit(table.suffix(column))
        or heading_units(table, column)
        or next(filter(None, _title(table, column)), set())
    )


def heading_units(table: Table, column: int) -> set[str]:
    """The units in a column's heading. `(A)` beside a `(B)` is a phase or a feeder, and not amps."""
    heading = table.headings[column]
    return load_units(
        heading.replace("(A)", "") if heading.replace("(A)", "(B)") in table.headings[column + 1 :] else heading
    )


def mentioned_units(table: Table) -> set[str]:
    """The units that the title has anywhere, as in a total or a capacity."""
    title = [cell for row in table.title if not _is_of_other_columns(table, row) for cell in row if len(cell) > 1]
    return units_in_prose(title) | {unit for cell in title for unit in units_in(cell) if unit.endswith("h")}


def may_be_energy(table: Table, column: int) -> bool:
    """Whether the heading or the title suggests that a column with no unit holds each row's energy."""
    heading = table.headings[column]
    return heading in names.ENERGY or heading in names.AMOUNT or "kWh" in mentioned_units(table)


def _title(table: Table, column: int) -> Iterator[set[str]]:
    """The units above the column itself, then those that are labelled as the unit, then those in a line of prose."""
    rows = [
        [cell if not _has_figure(row, below, place) else "" for place, cell in enumerate(row)]
        for row, below in zip(table.title, [*table.title[1:], []], strict=False)
    ]
    if not table.by_day:
        yield {unit for row in rows if _is_by_column(table, row) for unit in _as_unit(_at(row, column))}
    labelled: set[str] = set()
    for row, below in zip(table.title, [*table.title[1:], []], strict=False):
        for place, cell in enumerate(row):
            if cell in names.UNIT:
                beside = next(filter(None, row[place + 1 :]), "")
                labelled |= _as_unit(re.split("[:=]", cell)[-1]) or units_in_prose([cell]) or _as_unit(beside)
                labelled |= set() if labelled else _as_unit(_at(below, place))
    yield labelled
    prose = [cell for row in rows if table.by_day or not _is_of_other_columns(table, row) for cell in row]
    yield units_in_prose([cell for cell in prose if len(cell) > 1])


def _has_figure(row: Row, below: Row, place: int) -> bool:
    """Whether a cell's unit belongs to a figure in the title, such as a total or a contracted capacity."""
    cell = row[place]
    if place and kind_of(row[place - 1]) is Cell.NUMBER and unit_of_cell(cell) and len(cell.split()) == 1:
        return True
    beside = Cell.NUMBER in (
        kind_of(_at(row, place + 1)),
        kind_of(_at(below, place)) if len(row) > 1 else None,
    ) or _FIGURE.search(cell)
    return bool(beside) and (cell in names.FIGURE or (place > 0 and row[place - 1] in names.FIGURE))


def _is_by_column(table: Table, row: Row) -> bool:
    """Whether a row of the title may be laid out like the table. A lone letter beside other text is no unit."""
    is_all_units = all(unit_of_cell(cell) for cell in row if cell)
    return not any(row[len(table.names) :]) and (is_all_units or all(len(cell) != 1 for cell in row))


def _is_of_other_columns(table: Table, row: Row) -> bool:
    """Whether a row has nothing but units, each above a column of numbers."""
    filled = [place for place, cell in enumerate(row) if cell]
    kinds = table.kinds
    return all(place < len(kinds) and kinds[place] is Cell.NUMBER and len(row[place]) < 8 for place in filled)


def _as_unit(cell: str) -> set[str]:
    unit = unit_of_cell(cell)
    return {unit} if unit and base_unit(unit) else set()


def _at(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""
