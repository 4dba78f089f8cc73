"""From a file to the tables in it that are to be read, each with its columns worked out."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from feedercast.history.cells import headings as names
from feedercast.history.cells.units import units_in
from feedercast.history.cells.weather import weather_name
from feedercast.history.detect.load_column import may_be_energy
from feedercast.history.detect.stacked_tables import split_tables
from feedercast.history.detect.table import Table, find_table, unpivot_days
from feedercast.history.detect.time_columns import find_time_columns
from feedercast.history.detect.value_columns import ValueColumns, find_columns_of_meters, find_value_columns
from feedercast.history.formats.sheets import Sheet, open_sheets
from feedercast.history.notes import NoTableError, Notes, quoted
from feedercast.history.options import FileOptions, Kind
from feedercast.history.records.times import Convention, TimeReader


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


def find_layouts(
    path: Path, options: FileOptions, notes: Notes, files: ExitStack, *, weather: bool, wide: Mapping[str, str] | None
) -> list[Layout]:
    """The layout of each sheet that holds readings, such as one for each month. Other sheets are passed over.

    If each meter has its own columns, `wide` has the user's words for them by meter, and may be empty.
    """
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
        if wide is None:
            values = {"": find_value_columns(table, times.columns.all, options, weather=weather)}
        else:
            values = find_columns_of_meters(table, times.columns.all, options, wide)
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
