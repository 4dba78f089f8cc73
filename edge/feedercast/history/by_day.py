"""Tables with one row per day and a column for each hour or period."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from feedercast.history.cells import Cell
from feedercast.history.cells.clocks import parse_clock, period_number
from feedercast.history.cells.stamps import split_stamp
from feedercast.history.table import Block, Table

_FEWEST_PERIODS = 23


def lengthen(table: Table) -> Table:
    """The same table with one row per period, in two last columns `hour` and `load`. Any other is left as it is."""
    names = [re.sub(r"(?i)[ _(\[]*\b[kmg]?wh?\b[ _)\]]*", "", name) for name in table.names]
    periods = [
        column
        for column, name in enumerate(names)
        if table.kinds[column] in (Cell.NUMBER, Cell.EMPTY)
        and name
        and (period_number(name) is not None or parse_clock(name))
    ]
    if len(periods) < _FEWEST_PERIODS or _has_times_of_day(table):
        return table
    others = sorted(set(range(len(names))) - set(periods))
    clocks = [names[column] for column in periods]

    def blocks() -> Iterator[Block]:
        for block in table.blocks():
            kept = [[cell for cell in block.columns[column] for _ in periods] for column in others]
            values = list(chain.from_iterable(zip(*(block.columns[column] for column in periods), strict=True)))
            numbers = [number for number in block.numbers for _ in periods]
            yield Block(numbers, [*kept, clocks * len(block.numbers), values])

    table.notes.assume(f"one row per day, from column {table.names[periods[0]]} to {table.names[periods[-1]]}")
    return replace(
        table,
        names=[*(table.names[column] for column in others), "hour", "load"],
        headings=[*(table.headings[column] for column in others), "hour", table.headings[periods[0]]],
        blocks=blocks,
        by_day=True,
    )


def _has_times_of_day(table: Table) -> bool:
    """If it has, its numbered columns are meters."""
    timed = (cells for cells, kind in zip(table.samples, table.kinds, strict=True) if kind in (Cell.DATE, Cell.CLOCK))
    return any(len({split_stamp(cell)[1] for cell in cells}) > 3 for cells in timed)
