"""Which column is the load, in what unit, and by what it may have to be multiplied."""

import math
import re
from collections.abc import Iterator
from itertools import chain

from feedercast.history.cells import headings as names
from feedercast.history.cells.headings import as_sum, weather_name
from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.cells.units import (
    base_unit,
    electrical_unit,
    load_units,
    stated_multiple,
    unit_of_cell,
    units_in,
    units_in_prose,
)
from feedercast.history.detect.circuits import are_phase_currents
from feedercast.history.detect.table import Table
from feedercast.history.formats.text import GIVE_ENCODING, Row, is_garbled
from feedercast.history.notes import quoted
from feedercast.history.options import FileOptions

# What sounds like another quantity in the heading of a real load: a rating, "current" for "now", and Virginia.
_HARMLESS = re.compile(
    r"(?i:\d ?[km]?va?\b|\bcurrent ?(?=load|demand|power|usage|consumption|value))|Va (?=[A-Z][a-z])"
)
_SHARE = re.compile(r"%|\bp\.?u\b")

_FIGURE = re.compile(r"[:=] ?-?\d[\d., ]*\w*$")

_NUMBER = re.compile(r"\d[\d.,/:]*")
_ONE = re.compile(r"0*1([.,]0*|[/:]1)?[.,]?|0([.,]0*)?")  # zero stands for none


def given_load(table: Table, given: str, option: str) -> dict[int, int]:
    """The columns that the user's words, such as `import,-export`, add up to the load, each with its sign."""
    terms = [given] if given in table.names else [term.strip() for term in given.split(",")]
    return {table.find(term.removeprefix("-"), option): -1 if term.startswith("-") else 1 for term in terms}


def likeliest_load(table: Table, columns: list[int], free: list[int], meter: str | None) -> list[int]:
    """The one of `columns` that is the load, or the phases of its current. Refuses to choose between equals.

    Any of the `free` columns will do if it has the meter's name, or is called `load`.
    """
    headings = table.headings
    if table.by_day:
        return [len(headings) - 1]
    for wanted in filter(None, (meter, "load")):
        if len(exact := [column for column in free if table.names[column].lower() == wanted.lower()]) == 1:
            return exact
    columns = [column for column in columns if not weather_name(table.names[column])]
    columns = [column for column in columns if table.kinds[column] is Cell.NUMBER] or columns
    if not columns:
        raise table.notes.refusal(
            f"has no column of load among {table.choices(range(len(table.names)))}: give --load-column"
        )

    units = {column: base_unit(electrical_unit(headings[column]) or "", reactive=True) or "" for column in columns}
    columns = [column for column in columns if "var" not in units[column]] or columns
    possible = {column for column in columns if headings[column] not in names.NOT_LOAD}
    likely = {column for column in columns if _sounds_like_load(headings[column])}
    likely = likely or {column for column in columns if headings[column] in names.VALUE}
    apparent = [column for column in columns if "VA" in units[column]]
    amps = [column for column in columns if units[column] == "A"]
    columns = sorted(possible & likely or possible | likely) or apparent or amps or columns
    if set(columns) <= set(amps):
        columns = apparent or columns
    if len(columns) > 1 and not are_phase_currents(table, columns):
        raise table.notes.refusal(
            f"any of {table.choices(columns)} could be the load: give --load-column one of them"
            + _or_a_sum(table, columns)
        )
    return columns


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
    name, notes = quoted(table.names[column]), table.notes
    stated = heading_units(table, column) if by_row else stated_units(table, column)
    either = " or ".join(sorted(stated))
    if options.unit and stated and options.unit not in stated:
        notes.warn(f"{name} seems to be in {either}, but is read as {options.unit}, as --unit says")
    if not options.unit and len(stated) > 1:
        raise notes.refusal(f"{name} could be in {either}: give --unit")
    if not (options.unit or by_row or heading_units(table, column) or table.suffix(column) in stated):
        _refuse_doubtful_unit(table, column, stated, options)
    return options.unit or next(iter(stated), "A" if options.voltage_kv and not by_row else None)


def _refuse_doubtful_unit(table: Table, column: int, stated: set[str], options: FileOptions) -> None:
    """For a column that has no unit of its own. `stated` is what the title says of it."""
    name, heading, notes = quoted(table.names[column]), table.headings[column], table.notes
    beside = [other for other, text in enumerate(table.names) if other == column or text in names.UNIT]
    texts = chain(*table.title, *(table.samples[other] for other in beside))
    if garbled := [text for text in texts if is_garbled(text, is_guessed=table.is_encoding_guessed)]:
        raise notes.refusal(f"cannot read {quoted(garbled[0])}, which may have the unit of {name}: {GIVE_ENCODING}")
    if stated_multiple(heading) != 1:
        raise notes.refusal(f"{name} has a multiple but no unit: give --unit, and the multiple as --multiplier")
    if stated or options.voltage_kv:
        return
    # A column such as `unit` may name a generating unit, which has a number.
    remarks = [cell for other in beside if abs(other - column) == 1 for cell in table.samples[other]]
    if Cell.TEXT in map(kind_of, remarks) and not re.search(r"[\d°%/]", "".join(remarks)):
        raise notes.refusal(f"{name} is in {quoted(*remarks)}, which is no known unit of load: give --unit")
    if _HARMLESS.sub(" ", heading.replace("_", " ")) in names.NOT_REAL_POWER:
        raise notes.refusal(
            f"{name} does not look like real power: check --load-column, or give --voltage-kv if it is in amps, "
            "or --unit if it is power"
        )
    if _SHARE.search(heading):
        raise notes.refusal(
            f"{name} looks like a share of a rating: check --load-column, or give --unit kW and --multiplier"
        )
    if mentioned := mentioned_units(table) - {"kW", "kWh"}:
        raise notes.refusal(f"{name} states no unit, and the title has {' and '.join(sorted(mentioned))}: give --unit")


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


def find_multiplier(table: Table, given: str | None) -> tuple[float, int | None]:
    """What --multiplier says: a factor for every row, and the column that has a further one for each, if any.

    Some exports that state a multiplier have applied it already, and others have not, so only the user can say.
    """
    if not given:
        _refuse_stated(table)
        return 1, None
    try:
        factor = float(given)
    except ValueError:
        return 1, table.find(str(given), "--multiplier a number, or")
    if not factor or not math.isfinite(factor):
        raise table.notes.refusal(f"cannot multiply by {given}: give --multiplier a number such as 40, or a column")
    return factor, None


def multiplier_columns(table: Table) -> list[int]:
    """The columns that are headed as multipliers."""
    return [column for column, name in enumerate(table.names) if name in names.MULTIPLIER]


def _refuse_stated(table: Table) -> None:
    for column in multiplier_columns(table):
        if any(_is_other_than_one(cell) for block in table.blocks() for cell in set(block.columns[column])):
            raise table.notes.refusal(
                f"has a multiplier in its column {quoted(table.names[column])}: give --multiplier that column's name "
                "to apply it, or 1 if the values include it"
            )
    for name, text in _in_title(table):
        if _is_other_than_one(text):
            raise table.notes.refusal(
                f"has a multiplier in its title, under {quoted(name)}: give --multiplier that number to apply it, "
                "or 1 if the values include it"
            )


def _in_title(table: Table) -> Iterator[tuple[str, str]]:
    """Each cell of the title that names a multiplier, and the text with its value: in it, beside it or below it."""
    for row, below in zip(table.title, [*table.title[1:], []], strict=False):
        for place, cell in enumerate(row):
            if word := names.MULTIPLIER.found_in(cell):
                own = cell.lower().rpartition(word.split()[-1])[2]
                texts = (own, *row[place + 1 : place + 2], *below[place : place + 1] * (len(below) == len(row) > 1))
                yield cell, next(filter(_NUMBER.search, texts), "")


def _is_other_than_one(text: str) -> bool:
    found = _NUMBER.search(text)
    return bool(found and not _ONE.fullmatch(found[0]))
