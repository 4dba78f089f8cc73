"""Reading a table of forecasts that were made elsewhere: `time`, `issued`, `p50` and any other quantiles."""

import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from feedercast.history.cells import headings as names
from feedercast.history.cells.kind import Cell
from feedercast.history.cells.numbers import is_blank
from feedercast.history.cells.units import kilo, units_in
from feedercast.history.detect.table import Block, Table, find_table
from feedercast.history.detect.times import TimeReader, find_time_columns, settle_date_order
from feedercast.history.detect.value_columns import Value
from feedercast.history.formats.sheets import open_sheets
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import DateOrder, FileOptions
from feedercast.history.records.spool import NO_OFFSET, record_type
from feedercast.history.records.values import ValueReader
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Floats, Mask

MOST_FORECAST_ROWS = 2_000_000  # four years of hourly forecasts to 48 hours
MOST_QUANTILES = 99

_ISSUED = re.compile(r"\b(issued?|origin|created|made|published|cutoff|available|run)\b")
_PERCENTILE = re.compile(r"(?:quantile[ _]?)?[pq][ _]?(\d\d?(?:[.,]\d+)?)(?![\d.,])")
_FRACTION = re.compile(r"(?:quantile|q)?[ _]?(0[.,]\d+)")
_MEDIAN = re.compile(r"(median|forecast|prediction)\b")


@dataclass(frozen=True, eq=False)
class IssuedRows:
    """A table's forecasts. Times are seconds since the epoch, and none is issued after its own."""

    time: Instants  # (rows,): the start of the interval that is forecast
    issued: Instants  # (rows,)
    levels: tuple[float, ...]  # of the quantiles, rising; 0.5 is one of them
    kw: Floats  # (rows, levels); NaN for an empty cell, which a median never is


def read_forecast_file(path: Path, calendar: Calendar, options: FileOptions, notes: Notes) -> IssuedRows:
    """From the first sheet of any file that a history could be in. Raises `HistoryError`.

    Times with no zone are on the calendar's clock. `options` gives the order of dates, the decimal mark and the like.
    """
    with ExitStack() as files:
        if not (sheets := open_sheets(path, options, notes, files)):
            raise notes.refusal("has no table: check the file")
        table = find_table(sheets[0])
        quantiles, readers = _quantile_columns(table), _time_readers(table, options)
        orders, numbers = settle_date_order(readers, options.date_order), ValueReader(table, options.decimal)
        times, values, count = [], [], 0
        for block in table.blocks():
            if (count := count + len(block.numbers)) > MOST_FORECAST_ROWS:
                raise notes.refusal(f"has over {MOST_FORECAST_ROWS:,} rows, the limit: keep those of the test days")
            pair = np.array(
                [_instants(each, order, block, calendar) for each, order in zip(readers, orders, strict=True)]
            )
            kw = np.column_stack(
                [_kw(numbers, value, block, ~np.isnan(pair[0]), notes) for value in quantiles.values()]
            )
            has_median = ~np.isnan(kw[:, list(quantiles).index(0.5)])
            _refuse_late(block, np.where(has_median, pair[0], np.nan), pair[1], notes)
            is_kept = has_median & ~np.isnan(pair).any(axis=0)
            times.append(pair[:, is_kept].astype(np.int64))
            values.append(kw[is_kept])
    time, issued = np.concatenate(times, axis=1)
    if not len(time):
        raise notes.refusal("has no row with a time, the time of its issue and a p50: check the file")
    return IssuedRows(time, issued, tuple(quantiles), np.concatenate(values))


def _time_readers(table: Table, options: FileOptions) -> tuple[TimeReader, TimeReader]:
    """Those of the time that is forecast, and of the time of issue."""
    named = {column: names.words(name) for column, name in enumerate(table.names)}
    issued = [column for column, name in named.items() if _ISSUED.search(name)]
    issued = [column for column in issued if named[column] == "issued"] or issued[:2]  # a date, and its time of day
    others = [column for column in named if column not in issued and table.names[column] in names.TIME]
    if not issued or not others:
        raise table.notes.refusal(f"needs the columns time, issued and p50: it has {quoted(*table.names)}")
    time = max(others, key=lambda column: (table.kinds[column] is Cell.DATE, named[column] == "time"))
    of_slot, of_issue = (find_time_columns(table, ",".join(str(c + 1) for c in each)) for each in ([time], issued))
    if not set(of_issue.clock) <= set(issued):  # the slot's hour is not the issue's
        of_issue = replace(of_issue, clock=(), respell_clock=None)
    if of_slot.date != (time,) or of_issue.date[0] not in issued:
        shown = quoted(table.names[time], table.names[issued[0]])
        raise table.notes.refusal(f"each of {shown} must hold a date and a time: write it like 2026-01-31 06:00")
    return TimeReader(table, of_slot, options), TimeReader(table, of_issue, options)


def _quantile_columns(table: Table) -> dict[float, Value]:
    """By level, from the lowest. A unit that one of them states holds for all."""
    found: dict[float, int] = {}
    for column, name in enumerate(table.names):
        if fraction := _FRACTION.match(name.lower()):
            level = float(fraction[1].replace(",", "."))
        elif percentile := _PERCENTILE.match(name.lower()):
            level = float(percentile[1].replace(",", ".")) / 100
        else:
            continue
        if 0 < level < 1 and found.setdefault(round(level, 6), column) != column:
            raise table.notes.refusal(f"has two columns for the quantile {quoted(name)}: keep one")
    medians = [c for c, name in enumerate(table.names) if _MEDIAN.match(name.lower()) and name not in names.TIME]
    if 0.5 not in found and len(medians) != 1:
        raise table.notes.refusal(f"needs the columns time, issued and p50: it has {quoted(*table.names)}")
    found = found if 0.5 in found else found | {0.5: medians[0]}
    if len(found) > MOST_QUANTILES:
        raise table.notes.refusal(f"has {len(found)} quantiles, and the limit is {MOST_QUANTILES}: keep fewer")
    units = {unit for column in found.values() for unit in units_in(f"{table.headings[column]} {table.suffix(column)}")}
    if len(units) > 1 or any(unit.endswith("h") for unit in units):
        raise table.notes.refusal(f"has quantiles in {quoted(*sorted(units))}: give all as mean power, in one unit")
    factor = kilo(units.pop()) if units else 1
    return {level: Value(c, table.names[c], table.suffix(c), factor) for level, c in sorted(found.items())}


def _instants(reader: TimeReader, order: DateOrder, block: Block, calendar: Calendar) -> Floats:
    """Seconds since the epoch for each row; NaN where it has no time, or a local one that names no single instant."""
    records, notes = np.zeros(len(block.numbers), record_type(0)), reader.table.notes
    is_read = reader.read(block.columns, order, records)
    cells = block.columns[reader.columns.all[0]]
    if unread := [row for row in np.flatnonzero(~is_read).tolist() if not is_blank(cells[row])]:
        notes.warn(f"row {block.numbers[unread[0]]} is left out, as {quoted(cells[unread[0]])} is no time", "no time")
    if reader.convention.label == "end":
        raise notes.refusal("gives the ends of its intervals: give each one's start")
    zone = Calendar(reader.convention.zone) if reader.convention.zone else calendar
    wall = np.where(is_read, records["day"].astype(np.int64) * DAY + records["second"], 0)
    is_local, local = is_read & (records["offset"] == NO_OFFSET), zone.from_wall(wall)
    is_unclear = is_local & ((zone.wall(local) != wall) | (zone.wall(local + HOUR) == wall))
    if is_unclear.any():
        notes.warn(f"rows in the hour at which the clocks of {zone.timezone} change are left out: give UTC offsets")
    return np.where(is_read & ~is_unclear, np.where(is_local, local, wall - records["offset"]), np.nan)


def _kw(numbers: ValueReader, value: Value, block: Block, is_timed: Mask, notes: Notes) -> Floats:
    cells = block.columns[value.column]
    kw, unread = numbers.read(value, cells)
    if wrong := [row for row in unread if is_timed[row]]:
        raise notes.refusal(
            f"row {block.numbers[wrong[0]]}: {value.name} of {quoted(cells[wrong[0]])} is no number: "
            "mend it, or leave it empty"
        )
    return kw


def _refuse_late(block: Block, time: Floats, issued: Floats, notes: Notes) -> None:
    if (issued > time).any():
        row = int((issued > time).argmax())
        raise notes.refusal(
            f"row {block.numbers[row]} was issued at {iso(issued[row])}, after its slot began at {iso(time[row])}, "
            "so it is no forecast: remove such rows, or check the time zones"
        )
