"""Which column is the load, and in what unit."""

import re
from itertools import chain

from feedercast.history.cells import headings as names
from feedercast.history.cells.kind import Cell
from feedercast.history.cells.registers import as_sum
from feedercast.history.cells.units import load_units, units_in
from feedercast.history.cells.weather import weather_name
from feedercast.history.detect.load_unit import heading_units, mentioned_units, stated_units
from feedercast.history.detect.table import Table
from feedercast.history.formats.encoding import GIVE_ENCODING, is_garbled
from feedercast.history.notes import quoted
from feedercast.history.options import FileOptions

# What sounds like another quantity in the heading of a real load: a rating, "current" for "now", and Virginia.
_HARMLESS = re.compile(
    r"(?i:\d ?[km]?va?\b|\bcurrent ?(?=load|demand|power|usage|consumption|value))|Va (?=[A-Z][a-z])"
)
_SHARE = re.compile(r"%|\bp\.?u\b")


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
    if stated or options.voltage_kv:
        return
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
