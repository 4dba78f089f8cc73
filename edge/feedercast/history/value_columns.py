"""Which columns hold the load, the weather and the rest, and in what unit."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from feedercast.history.cells import Cell, names
from feedercast.history.cells.numbers import split_number
from feedercast.history.limits import MAX_INPUTS
from feedercast.history.notes import quoted
from feedercast.history.options import FileOptions
from feedercast.history.table import Table

_RESERVED = ("time", "load", "event", "quality")  # the clean file's own columns
_NOT_VALUES = (names.BOOKKEEPING, names.YEAR, names.MONTH, names.DAY_OF_MONTH, names.CLOCK_PART, names.QUALITY)


@dataclass(frozen=True)
class Value:
    """A column of numbers, which `factor` and then `shift` bring to our unit."""

    column: int
    name: str
    suffix: str  # the unit that its cells have beside the number, if any
    factor: float = 1
    shift: float = 0


@dataclass(frozen=True)
class ValueColumns:
    loads: tuple[Value, ...]  # to be added up; none in a weather file
    signs: tuple[int, ...]
    unit: str | None  # of the load, if anything says
    inputs: tuple[Value, ...]
    meter: int | None
    event: int | None
    quality: int | None


def find_value_columns(table: Table, times: Collection[int], options: FileOptions, *, weather: bool) -> ValueColumns:
    free = [column for column in range(len(table.names)) if column not in times]
    meter = table.find(options.meter_column, "--meter-column") if options.meter_column else _meter(table, free)
    event = next((column for column in free if table.names[column] in names.EVENT), None)
    quality = next((c for c in free if table.names[c] in names.QUALITY and table.kinds[c] is not Cell.NUMBER), None)
    numeric = [
        column
        for column in free
        if column not in (meter, event, quality)
        and (table.kinds[column] is Cell.NUMBER or (table.kinds[column] is Cell.EMPTY and table.headings[column]))
    ]
    values = [column for column in numeric if not _is_bookkeeping(table, column)] or numeric

    signs = {} if weather else _given_load(table, options) or {_likeliest_load(table, values, options.meter): 1}
    units = [_unit(table, column, options) for column in signs]
    if len({(unit or "kW").endswith("h") for unit in units}) > 1:
        raise table.notes.refusal("--load-column adds power to energy: choose columns of one kind")
    loads = tuple(
        Value(column, table.names[column], _suffix(table, column), names.KILO[unit or "kW"])
        for column, unit in zip(signs, units, strict=True)
    )
    inputs = _inputs(table, [] if table.by_day else [column for column in values if column not in signs])
    if weather and not inputs:
        raise table.notes.refusal("has no weather: it needs a column such as temperature beside the time")
    return ValueColumns(loads, tuple(signs.values()), next(iter(units), None), inputs, meter, event, quality)


def _meter(table: Table, free: list[int]) -> int | None:
    """A column that is named like a meter's id and, unlike a row's id, repeats itself."""
    found = [
        column
        for column in free
        if table.names[column] in names.METER and len(table.samples[column]) > 0 and _repeats(table, column)
    ]
    numeric = [column for column in free if table.kinds[column] is Cell.NUMBER]
    found = [column for column in found if [column] != numeric]
    return max(found, key=lambda column: len(table.samples[column]), default=None)


def _repeats(table: Table, column: int) -> bool:
    cells = table.head[column]
    if table.kinds[column] is Cell.NUMBER and any(re.search("[.,]", cell) for cell in table.samples[column]):
        return False
    return table.kinds[column] is Cell.TEXT or 2 * len(set(cells)) <= len(cells)


def _is_bookkeeping(table: Table, column: int) -> bool:
    name = table.names[column]
    if name == "column 1" and table.samples[column][:3] in (["0", "1", "2"], ["1", "2", "3"]):
        return True
    return any(name in vocabulary for vocabulary in (*_NOT_VALUES, names.EPOCH)) and not names.units_in(name)


def _given_load(table: Table, options: FileOptions) -> dict[int, int]:
    """The columns that the user names, each with its sign."""
    given = options.load_column
    if not given:
        return {}
    if given in table.names or ("," not in given and not given.startswith("-")):
        return {table.find(given, "--load-column"): 1}
    terms = [term.strip() for term in given.split(",")]
    return {table.find(term.removeprefix("-"), "--load-column"): -1 if term.startswith("-") else 1 for term in terms}


def _likeliest_load(table: Table, columns: list[int], meter: str | None) -> int:
    """Narrow the columns down by what their headings say, and refuse to choose between equals."""
    headings = table.headings
    if table.by_day:
        return len(headings) - 1
    for name in (meter, "load"):
        if len(exact := [c for c in range(len(headings)) if name and table.names[c].lower() == name.lower()]) == 1:
            return exact[0]
    columns = [column for column in columns if not names.weather_name(table.names[column])]
    if not columns:
        raise table.notes.refusal(f"has no column of load among {quoted(*table.names)}: give --load-column")
    for is_likely in (
        lambda column: table.kinds[column] is Cell.NUMBER,
        lambda column: headings[column] not in names.NOT_LOAD,
        lambda column: names.units_in(headings[column]) or headings[column] in names.LOAD,
        lambda column: headings[column] in names.VALUE and not any(map(names.units_in, headings)),
    ):
        columns = list(filter(is_likely, columns)) or columns
    if len(columns) > 1:
        choices = quoted(*(table.names[column] for column in columns))
        raise table.notes.refusal(f"any of {choices} could be the load: give --load-column")
    return columns[0]


def _unit(table: Table, column: int, options: FileOptions) -> str | None:
    """The user's unit; else that in the cells, the heading, a column of units or the title."""
    name, notes = quoted(table.names[column]), table.notes
    unit_cells = (
        " ".join(cells) for title, cells in zip(table.names, table.samples, strict=True) if title in names.UNIT
    )
    places = (_suffix(table, column), table.headings[column], *unit_cells, " ".join(map(" ".join, table.title)))
    stated = next(filter(None, map(names.units_in, places)), set())
    if table.headings[column] in names.NOT_REAL_POWER and not names.units_in(table.headings[column]):
        notes.warn(f"{name} does not look like real power, but is read as such: check --load-column")
    if options.unit and stated and options.unit not in stated:
        notes.warn(f"{name} seems to be in {' or '.join(sorted(stated))}, but is read as {options.unit}: check --unit")
    if not options.unit and len(stated) > 1:
        raise notes.refusal(f"{name} could be in {' or '.join(sorted(stated))}: give --unit")
    unit = options.unit or next(iter(stated), None)
    if unit and options.kind and unit.endswith("h") == (options.kind == "power"):
        raise notes.refusal(f"{name} is in {unit}, which does not fit --kind {options.kind}: change that, or --unit")
    return unit


def _suffix(table: Table, column: int) -> str:
    counts = Counter(parts[1] for cell in table.samples[column] if (parts := split_number(cell)))
    return max(counts, key=lambda suffix: counts[suffix], default="")


def _inputs(table: Table, columns: list[int]) -> tuple[Value, ...]:
    if len(columns) > MAX_INPUTS:
        table.notes.warn(f"has over {MAX_INPUTS} further columns: only the weather and the first others are kept")
        columns = sorted(sorted(columns, key=lambda column: not names.weather_name(table.names[column]))[:MAX_INPUTS])
    inputs: dict[str, Value] = {}
    for column in columns:
        name, suffix, scale = table.names[column].removeprefix("'"), _suffix(table, column), (1.0, 0.0)
        if (ours := names.weather_name(name)) and ours not in inputs:
            name, scale = ours, names.weather_scale(ours, f"{table.headings[column]} {suffix}")
        while name.lower() in _RESERVED or name in inputs:
            name += f"_{column + 1}"
        inputs[name] = Value(column, name, suffix, *scale)
    return tuple(inputs.values())
