"""What the columns beside the time hold: values, and the remarks that give their units and qualities."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from feedercast.history.cells import headings as names
from feedercast.history.cells.headings import direction_sign, weather_name, weather_scale
from feedercast.history.cells.kind import Cell
from feedercast.history.cells.numbers import is_blank
from feedercast.history.cells.qualities import is_yes_or_no, quality_in_words
from feedercast.history.cells.units import base_unit, kilo, unit_of_cell, units_in
from feedercast.history.detect.circuits import columns_by_meter, electrical_columns, remarks_on
from feedercast.history.detect.load_column import (
    find_multiplier,
    find_unit,
    given_load,
    heading_units,
    likeliest_load,
    multiplier_columns,
)
from feedercast.history.detect.table import Table
from feedercast.history.limits import MAX_INPUTS
from feedercast.history.notes import printable, quoted
from feedercast.history.options import FileOptions
from feedercast.series.slots import ELECTRICAL, WEATHER, Quality

SWITCH_WORDS = {"on": "1", "true": "1", "yes": "1", "off": "0", "false": "0", "no": "0"}
_MOST_REGISTERS = 32
_RESERVED = ("time", "load", "event", "quality", *ELECTRICAL)  # the clean file's own columns
_NOT_VALUES = (names.BOOKKEEPING, names.YEAR, names.MONTH, names.DAY_OF_MONTH, names.CLOCK_PART, names.QUALITY)


@dataclass(frozen=True)
class Value:
    """A column of numbers, which `factor` and then `shift` bring to our unit."""

    column: int
    name: str
    suffix: str  # the unit that its cells have beside the number, if any
    factor: float = 1
    shift: float = 0
    quality_column: int | None = None
    unit: str | None = None  # of a load, where the row states none; or of one of `ELECTRICAL`
    unit_column: int | None = None
    sign: int = 0  # of a load, or of a part of its reactive power: -1 if it is subtracted


@dataclass(frozen=True)
class ValueColumns:
    """The columns beside the time, by what they hold. From `meter` to `register`, the fields are columns' numbers."""

    loads: tuple[Value, ...]  # to be added up; none in a weather file
    inputs: tuple[Value, ...]  # those of `ELECTRICAL` may have several columns each
    meter: int | None
    event: int | None
    register: int | None  # tells a meter's rows for one time apart, as import from export
    multiplier: Value | None  # of each row's loads
    factor: float  # of all the loads

    @property
    def unit(self) -> str | None:
        """That of the load, if anything says."""
        return self.loads[0].unit if self.loads else None


def find_value_columns(
    table: Table, times: Collection[int], options: FileOptions, *, weather: bool, only: Collection[int] = ()
) -> ValueColumns:
    """Sort the columns that are not among `times`, or `only` some of them. A `weather` file has no load."""
    free = sorted(only) or [column for column in range(len(table.names)) if column not in times]
    usual_meter = _meter(table, free)
    meter = table.find(options.meter_column, "--meter-column") if options.meter_column else usual_meter
    event = next((column for column in free if table.names[column] in names.EVENT), None)
    factor, by_row = (1, None) if weather else find_multiplier(table, options.multiplier)
    rest = [column for column in free if column not in (meter, event, by_row, *multiplier_columns(table))]
    qualities = _quality_columns(table, rest)
    rest = [column for column in rest if column not in qualities]
    if (options.quality_column or "").lower() == "none":
        qualities = []
    elif options.quality_column:
        qualities = [table.find(options.quality_column, "--quality-column")]
        rest = [column for column in rest if column not in qualities]
    register = usual_meter if usual_meter not in (None, meter) else _register(table, rest, times, meter)
    values = _numbers(table, [column for column in rest if column != register])

    signs = given_load(table, options.load_column, "--load-column") if options.load_column else {}
    if not (signs or weather):
        by_meter = columns_by_meter(table, values, options.configured, {}) if options.meter and not only else {}
        own = by_meter.get(options.meter or "", values) if len(by_meter) > 1 else values  # it has a column a meter
        signs = dict.fromkeys(likeliest_load(table, own, free, options.meter), 1)
    units = _unit_columns(table, rest if meter is None else [*rest, meter])
    loads = tuple(
        replace(_load(table, column, values, qualities, units, options), sign=sign) for column, sign in signs.items()
    )
    if len({base_unit(load.unit or "kW") for load in loads if load.unit or load.unit_column is None}) > 1:
        raise table.notes.refusal("--load-column adds power to energy, or to amps or kVA: choose columns of one kind")
    if len(loads) > 1 and base_unit(loads[0].unit or "kW") == "A":
        loads = _currents(table, loads, options)

    switches = [column for column in rest if column != register and is_switch(table, column)]
    inputs = tuple(
        replace(value, quality_column=_remark_on(table, value.column, qualities, values, is_load=False))
        for value in ([] if table.by_day else _inputs(table, loads, sorted(values + switches)))
    )
    for column in (column for column in rest if column not in (register, *units, *values, *switches, *signs)):
        if table.samples[column] and table.kinds[column] in (Cell.TEXT, Cell.NUMBER):
            reason = (
                "it holds text" if table.kinds[column] is Cell.TEXT else "it is named like an id or a part of a date"
            )
            table.notes.assume(f"{quoted(table.names[column])} is no input, as {reason}")
    if weather and not inputs:
        raise table.notes.refusal("has no weather: it needs a column such as temperature beside the time")
    multiplier = None if by_row is None else Value(by_row, table.names[by_row], "")
    return ValueColumns(loads, inputs, meter, event, register, multiplier, factor)


def find_columns_of_meters(
    table: Table, times: Collection[int], options: FileOptions, load_columns: Mapping[str, str]
) -> dict[str, ValueColumns]:
    """In a table with a column for each meter: the columns of each configured meter that it has.

    `load_columns` has the user's words for some meters' loads. Other meters are found by their ids.
    """
    free = [column for column in range(len(table.names)) if column not in times]
    qualities, units = _quality_columns(table, free), [column for column in free if _is_unit_column(table, column)]
    for_all = [c for c in free if weather_name(table.names[c]) or table.names[c] in names.EVENT]
    values = _numbers(table, [column for column in free if column not in (*qualities, *for_all)])
    given = {meter: given_load(table, words, f"--column {meter}=") for meter, words in load_columns.items()}
    by_meter = columns_by_meter(table, values, options.configured, given)
    if not by_meter:
        raise table.notes.refusal(
            f"none of {table.choices(values or free)} has the id of a configured meter: give --meter, "
            "or --column ID=COLUMN for each meter, or --meter-column if a column says whose each row is"
        )
    found = {}
    for meter, own in by_meter.items():
        remarks = [column for kind in (qualities, units) for column in remarks_on(table, own, kind, values)]
        its_options = replace(options, meter=meter, load_column=load_columns.get(meter))
        columns = find_value_columns(table, times, its_options, weather=False, only={*own, *remarks, *for_all})
        found[meter] = replace(columns, meter=None, register=None)
        table.notes.assume(f"meter {meter} is {quoted(*(load.name for load in columns.loads))}")
    stated = {columns.unit for columns in found.values() if columns.unit} - {"kW"}
    for load in (columns.loads[0] for columns in found.values()):
        if stated and not load.unit and load.unit_column is None:
            raise table.notes.refusal(
                f"{quoted(load.name)} states no unit, and others are in {min(stated)}: add its unit to its heading"
            )
    used = {column for own in by_meter.values() for column in own}
    if left := [quoted(table.names[column]) for column in values if column not in used and table.samples[column]]:
        table.notes.warn(f"left out, as they are no configured meter's load (--column): {', '.join(left)}")
    return found


def is_switch(table: Table, column: int) -> bool:
    """Whether a column holds nothing but words such as on and off."""
    cells = {cell.strip().lower() for cell in table.samples[column]}
    return table.kinds[column] is Cell.TEXT and cells <= SWITCH_WORDS.keys() and not _is_bookkeeping(table, column)


def _numbers(table: Table, columns: list[int]) -> list[int]:
    """Those of the columns that hold values, or are empty under a heading."""
    numeric = [
        column
        for column in columns
        if not _is_unit_column(table, column)
        and (table.kinds[column] is Cell.NUMBER or (table.kinds[column] is Cell.EMPTY and table.headings[column]))
    ]
    return [column for column in numeric if not _is_bookkeeping(table, column)] or numeric


def _load(
    table: Table, column: int, values: list[int], qualities: list[int], units: list[int], options: FileOptions
) -> Value:
    quality = qualities[0] if options.quality_column and qualities else None
    if quality is None:
        quality = _remark_on(table, column, qualities, values, is_load=True)
    unit_column = _remark_on(table, column, units, values, is_load=True)
    if unit_column is not None and not _states_unit_of(table, unit_column, column, values):
        unit_column = None
    unit = find_unit(table, column, options, by_row=unit_column is not None)
    return Value(column, table.names[column], table.suffix(column), kilo(unit or "kW"), 0, quality, unit, unit_column)


def _currents(table: Table, loads: tuple[Value, ...], options: FileOptions) -> tuple[Value, ...]:
    """Columns of amps, ready to be added up. A circuit's current is the mean of its phases', not their sum."""
    if not all(table.headings[load.column] in names.PHASE for load in loads):
        if len(loads) % 3 == 0 and not options.multiplier:
            raise table.notes.refusal(
                "--load-column adds up amps that may be a circuit's three phases, which would triple the load: "
                "give --multiplier 0.33333 if they are, or 1 if each is a whole circuit's"
            )
        return loads
    phases = {names.phase_of(table.headings[load.column]) for load in loads}
    if len(phases) > 1:
        table.notes.assume(f"the current is the mean of {len(phases)} phases")
    return tuple(replace(load, factor=load.factor / len(phases)) for load in loads)


def _states_unit_of(table: Table, remark: int, load: int, values: list[int]) -> bool:
    """A heading's unit gives way only to a column of units that can be about no other value."""
    stated = {unit for cell in table.samples[remark] if (unit := unit_of_cell(cell, holds_only_units(table, remark)))}
    if len(values) < 2 and holds_only_units(table, remark):
        return True
    return not heading_units(table, load) and (any(map(base_unit, stated)) or (bool(stated) and len(values) < 2))


def _register(table: Table, free: list[int], times: Collection[int], meter: int | None) -> int | None:
    """The column that tells a meter's rows for one time apart, or else one that is named like a register's."""
    keys = [table.head[column] for column in (*times, meter) if column is not None]
    rows = len(table.head[0])
    numeric = [column for column in free if table.kinds[column] is Cell.NUMBER]
    few = [column for column in free if 0 < len(table.samples[column]) <= _MOST_REGISTERS]
    named = [column for column in few if any(table.names[column] in words for words in (names.REGISTER, names.TARIFF))]
    named = [c for c in named if c not in numeric or (len(numeric) > 1 and 8 * len(table.samples[c]) <= rows)]
    named = [c for c in named if not units_in(table.names[c]) and table.names[c] not in names.NOT_LOAD]
    texts = [column for column in few if table.kinds[column] is Cell.TEXT and not _is_unit_column(table, column)]
    directed = [column for column in texts if all(map(direction_sign, table.samples[column]))]
    candidates = [*directed, *named, *texts]
    counts = {column: len(set(zip(*keys, table.head[column], strict=True))) for column in candidates}
    best = max(candidates, key=lambda column: counts[column], default=None)
    if best is not None and counts[best] > 1.2 * len(set(zip(*keys, strict=True))):
        return best
    # Where no time repeats, a number such as a tariff's is an input.
    return next((c for c in (*directed, *named) if c not in numeric or table.names[c] in names.REGISTER), None)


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
    return any(name in vocabulary for vocabulary in (*_NOT_VALUES, names.EPOCH)) and not units_in(name)


def _inputs(table: Table, loads: Sequence[Value], values: list[int]) -> tuple[Value, ...]:
    """The weather, then the other columns beside the load, and then the parts of `ELECTRICAL`."""
    load_columns = [load.column for load in loads]
    parts = electrical_columns(table, load_columns, values) if loads else []
    electrical = [
        Value(part.column, part.name, table.suffix(part.column), kilo(part.unit), unit=part.unit, sign=part.sign)
        for part in parts
        if [part.column] != load_columns  # the load itself is kept as it was stated, once it is in slots
    ]
    columns = [column for column in values if column not in (*load_columns, *(part.column for part in parts))]
    if len(columns) > MAX_INPUTS:
        table.notes.warn(f"has over {MAX_INPUTS} further columns: only the weather and the first others are kept")
        columns = sorted(sorted(columns, key=lambda column: not weather_name(table.names[column]))[:MAX_INPUTS])
    inputs: dict[str, Value] = {}
    for column in columns:
        name, suffix, scale = printable(table.names[column]).removeprefix("'"), table.suffix(column), (1.0, 0.0)
        if (ours := weather_name(name)) and ours not in inputs:
            name, scale = ours, weather_scale(ours, f"{table.headings[column]} {suffix}")
        while name.lower() in _RESERVED or name in inputs:
            name += f"_{column + 1}"
        inputs[name] = Value(column, name, suffix, *scale)
    rank = {name: place for place, name in enumerate(WEATHER)}
    return (*sorted(inputs.values(), key=lambda value: rank.get(value.name, len(rank))), *electrical)


def _quality_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those of the columns that are named for quality, or that hold nothing but words for it."""

    def is_quality(column: int) -> bool:
        name, cells = table.names[column], table.samples[column]
        if quality_in_words(name) is not None and is_yes_or_no(cells) and not units_in(name):
            return len(columns) > 1 and not any(name in words for words in (names.LOAD, names.ENERGY))
        if name in names.QUALITY_OF_VALUE and name not in names.OTHER_STATUS:
            return table.kinds[column] is not Cell.NUMBER or (len(cells) < 20 and len(columns) > 1)
        stated = [quality_in_words(cell) for cell in cells]
        is_plain = table.kinds[column] is Cell.TEXT and name not in names.OTHER_STATUS and name not in names.METER
        is_plain = is_plain and name not in names.TARIFF
        is_short = all(len(cell.split()) < 3 for cell in cells)
        return is_plain and None not in stated and (is_short or Quality.MEASURED not in stated)

    return [column for column in columns if is_quality(column)]


def _unit_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those of the columns that are named for the unit; or else those in which most rows state one."""

    def states_units(column: int) -> bool:
        cells = table.head[column]
        return table.kinds[column] is Cell.TEXT and 2 * sum(bool(unit_of_cell(c, False)) for c in cells) > len(cells)

    named = [column for column in columns if _is_unit_column(table, column)]
    return named or [column for column in columns if states_units(column)]


def _is_unit_column(table: Table, column: int) -> bool:
    """Whether a column is named for the unit. It may still hold something else, such as a generating unit's name."""
    return table.names[column] in names.UNIT and table.kinds[column] is not Cell.NUMBER


def holds_only_units(table: Table, column: int) -> bool:
    """Whether a column is named for the unit and does hold units, so that any other text in it is a unit too."""
    cells = [cell for cell in table.samples[column] if not is_blank(cell)]
    return _is_unit_column(table, column) and 2 * sum(bool(unit_of_cell(cell)) for cell in cells) > len(cells)


def _remark_on(table: Table, value: int, remarks: Sequence[int], values: Sequence[int], *, is_load: bool) -> int | None:
    """Which of the `remarks` columns is about the column `value`, which is one of `values`.

    One that repeats words of a value's heading is about that value. Of several that do not, each is about the value
    before it. A single one is about the load.
    """

    def shared(remark: int, column: int) -> int:
        own = set(names.words(table.headings[remark]).split())
        return len(own & set(names.words(table.headings[column]).split()))

    general = []
    for remark in remarks:
        counts = {column: shared(remark, column) for column in {*values, value}}
        if max(counts.values()) == min(counts.values()):
            general.append(remark)
        elif counts[value] == max(counts.values()):
            return remark
    if len(general) < 2 or len(values) < 2:
        # Of several about one value, that which says most: a column of notes may be empty.
        return max(general, key=lambda remark: len(table.samples[remark]), default=None) if is_load else None
    side = -1 if general[0] < min(values) and general[-1] < max(values) else 1  # each may come before its value
    beyond = min((side * column for column in values if side * column > side * value), default=len(table.names))
    return next((remark for remark in general[::side] if side * value < side * remark < beyond), None)
