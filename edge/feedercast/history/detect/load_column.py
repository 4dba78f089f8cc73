"""Which column is the load, and in what unit."""

import re

from feedercast.history.cells import headings as names
from feedercast.history.cells.kind import Cell
from feedercast.history.cells.registers import as_sum
from feedercast.history.cells.units import load_units, units_in, units_in_prose
from feedercast.history.cells.weather import weather_name
from feedercast.history.detect.load_unit import heading_units, stated_units
from feedercast.history.detect.table import Table
from feedercast.history.notes import quoted
from feedercast.history.options import FileOptions


def find_load(table: Table, columns: list[int], options: FileOptions) -> dict[int, int]:
    """The columns that add up to the load, each with its sign: those that the user names, or one of `columns`."""
    given = options.load_column
    if not given:
        return {_likeliest(table, columns, options.meter): 1}
    terms = [given] if given in table.names else [term.strip() for term in given.split(",")]
    return {table.find(term.removeprefix("-"), "--load-column"): -1 if term.startswith("-") else 1 for term in terms}


def _likeliest(table: Table, columns: list[int], meter: str | None) -> int:
    """Narrow the columns down by what their headings say, and refuse to choose between equals."""
    headings = table.headings
    if table.by_day:
        return len(headings) - 1
    for wanted in filter(None, (meter, "load")):
        exact = [column for column, name in enumerate(table.names) if name.lower() == wanted.lower()]
        if len(exact) == 1:
            return exact[0]
    columns = [column for column in columns if not weather_name(table.names[column])]
    columns = [column for column in columns if table.kinds[column] is Cell.NUMBER] or columns
    if not columns:
        raise table.notes.refusal(
            f"has no column of load among {table.choices(range(len(table.names)))}: give --load-column"
        )

    possible = {column for column in columns if headings[column] not in names.NOT_LOAD}
    likely = {column for column in columns if _sounds_like_load(headings[column])}
    likely = likely or {column for column in columns if headings[column] in names.VALUE}
    apparent = [column for column in columns if any("VA" in unit for unit in load_units(headings[column]))]
    columns = sorted(possible & likely or possible | likely) or apparent or columns
    if len(columns) > 1:
        raise table.notes.refusal(
            f"any of {table.choices(columns)} could be the load: give --load-column one of them"
            + _or_a_sum(table, columns)
        )
    return columns[0]


def _or_a_sum(table: Table, columns: list[int]) -> str:
    """Advice to add up some of the columns. A counter is never added to the energy of each row."""
    counters = [column for column in columns if table.headings[column] in names.COUNTER]
    alike = max(counters, [column for column in columns if column not in counters], key=len)
    example = as_sum([typed if "," not in (typed := table.spelling(column)) else str(column + 1) for column in alike])
    return f', or a sum such as "{example}"' if "," in example else ""


def _sounds_like_load(heading: str) -> bool:
    return bool(units_in(heading)) or heading in names.LOAD or heading in names.ENERGY


def find_unit(table: Table, column: int, options: FileOptions, *, by_row: bool = False) -> str | None:
    """The user's unit, or else the file's. `by_row` says that a column of units may state it instead."""
    name, heading, notes = quoted(table.names[column]), table.headings[column], table.notes
    stated = heading_units(table, column) if by_row else stated_units(table, column)
    either = " or ".join(sorted(stated))
    if heading in names.NOT_REAL_POWER and not heading_units(table, column) and not options.voltage_kv:
        notes.warn(
            f"{name} does not look like real power, but is read as such: check --load-column, "
            "or give --voltage-kv if it is in amps"
        )
    if options.unit and stated and options.unit not in stated:
        notes.warn(f"{name} seems to be in {either}, but is read as {options.unit}: check --unit")
    if not options.unit and len(stated) > 1:
        raise notes.refusal(f"{name} could be in {either}: give --unit")
    title = [cell for row in table.title for cell in row if len(cell) > 1]
    mentioned = units_in_prose(title) - {"kW"} | {unit for cell in title for unit in units_in(cell) if unit[-1] == "h"}
    if mentioned and not (options.unit or stated or by_row):
        notes.warn(f"{name} states no unit, though the title has {' and '.join(sorted(mentioned))}: give --unit")
    for line in map(" ".join, table.title):
        if line in names.MULTIPLIER and re.search(r"[2-9]|10", line):
            notes.warn(f"its title has {quoted(line)}, which is not applied: check that the values include it")
    if re.search(r"%|\bp\.?u\b", heading) and not (options.unit or stated):
        notes.warn(f"{name} looks like a share of a rating, but is read as kW: check --load-column")
    for other, other_name in enumerate(table.names):
        if (
            other != column
            and other_name in names.MULTIPLIER
            and re.search(r"[2-9]|1\d", " ".join(table.samples[other]))
        ):
            notes.warn(f"its column {quoted(other_name)} is not applied: check that the values include it")
    return options.unit or next(iter(stated), "A" if options.voltage_kv and not by_row else None)
