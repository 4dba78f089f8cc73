"""From a table's rows to records, with an account of the rows and cells that could not be read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.headings import FIGURE
from feedercast.history.cells.units import units_in_prose
from feedercast.history.detect.layout import Layout
from feedercast.history.detect.table import Block, fill_in
from feedercast.history.detect.value_columns import ValueColumns
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import DateOrder, FileOptions
from feedercast.history.records.meters import JOINT
from feedercast.history.records.spool import NO_OFFSET, Records, record_type
from feedercast.history.records.values import (
    NO_LOAD,
    TABLES_UNIT,
    LoadReader,
    QualityReader,
    ValueReader,
    quality_readers,
    read_events,
)
from feedercast.history.resample.intervals import usual_interval, without_jitter
from feedercast.series.calendar import DAY, Calendar, iso
from feedercast.series.slots import ELECTRICAL, Mask, Quality

_SUMMARY = re.compile("total|sum|mean|average|max|min|gesamt", re.IGNORECASE)
_MOST_REMARKS = 20  # that are looked at in a block
_FEW, _TOO_MANY = 3, 0.05  # past both, it is the reading that is wrong rather than some rows

_MOST_NAMED = 5


@dataclass
class _FaultCount:
    """Cells of one fault: how many, in how many rows, and the first."""

    count: int = 0
    rows: int = 0
    text: str = ""
    first: int = 0
    last: int = 0

    def add(self, row: int, text: str) -> None:
        if not self.count:
            self.first, self.text = row, text.strip()
        self.count, self.rows, self.last = self.count + 1, self.rows + (row != self.last), row

    def is_common_in(self, total: int) -> bool:
        return self.rows > _FEW and self.count > _TOO_MANY * total

    def __str__(self) -> str:
        return f"row {self.first}, {quoted(self.text)}"


class Rows(NamedTuple):
    """A block's rows that have a time, as one of the table's `ValueColumns` reads them."""

    meter: str  # whose columns those are; empty if the table does not have a column for each meter
    names: list[str] | None  # whose each row is, if a column says
    records: Records
    numbers: NDArray[np.int64]  # of the rows in the sheet


def read_rows(layout: Layout, order: DateOrder, options: FileOptions) -> Iterator[Rows]:
    """The table's rows, block by block, in one pass for all of its meters."""
    table = layout.table
    marks = {value.quality_column for one in layout.values.values() for value in (*one.loads, *one.inputs)}
    qualities = quality_readers(table, [column for column in marks if column is not None], options.quality_marks)
    readers = [_RowReader(layout, meter, qualities, options) for meter in layout.values]
    for block in table.blocks():
        times = np.zeros(len(block.numbers), record_type(0))
        timed = layout.times.read(block.columns, order, times)
        yield from (reader.read(block, times, timed) for reader in readers)
    for reader in readers:
        reader.report()
    for quality in qualities.values():
        quality.report()


class _RowReader:
    """Reads one meter's columns of a table, and keeps count of what cannot be read."""

    def __init__(
        self, layout: Layout, meter: str, qualities: Mapping[int, QualityReader], options: FileOptions
    ) -> None:
        self._meter, self._notes, self._time_columns = meter, layout.table.notes, layout.times.columns.all
        self._columns: ValueColumns = layout.values[meter]
        self._values, self._qualities = (*self._columns.loads, *self._columns.inputs), qualities
        self._numbers = ValueReader(layout.table, options.decimal)
        self._loads = [LoadReader(layout.table, load, self._numbers, options) for load in self._columns.loads]
        self._names = _Names(self._columns.meter, self._columns.register)
        self._total = 0
        self._untimed, self._bad_times, self._bad_loads = _FaultCount(), _FaultCount(), _FaultCount()

    def read(self, block: Block, times: Records, timed: Mask) -> Rows:
        """The block's records. `times` has each row's time, which is valid where `timed` says."""
        columns, records = self._columns, np.zeros(len(times), record_type(len(self._values)))
        for field in ("day", "second", "offset", "fold"):
            records[field] = times[field]
        records["unit"], records["quality"] = TABLES_UNIT, Quality.MEASURED
        self._read_values(block, records, timed)
        has_value = ~np.isnan(records["values"][:, 0])
        for row in np.flatnonzero(has_value & ~timed).tolist():
            cells = [block.columns[column][row] for column in self._time_columns]
            (self._untimed if _is_summary(cells) else self._bad_times).add(block.numbers[row], " ".join(cells))
        self._read_marks(block, records, timed)
        if columns.loads and not columns.unit and columns.loads[0].unit_column is None:
            _refuse_unit_in_remark(self._notes, block, ~has_value & ~timed)

        self._total += int(timed.sum())
        names, kept = self._names.read(block, timed), timed & (records["unit"] != NO_LOAD)
        if self._meter and _is_irregular(times[timed]):  # a row for each change: an empty cell has not changed
            kept &= [bool(cell.strip()) for cell in block.columns[columns.loads[0].column]]
        names = names and list(compress(names, kept[timed]))
        return Rows(self._meter, names, records[kept], np.asarray(block.numbers)[kept])

    def report(self) -> None:
        """Tell the user what was left out. Raises `HistoryError` if it was too much."""
        notes, untimed, bad_times, bad_loads = self._notes, self._untimed, self._bad_times, self._bad_loads
        whose = f" of meter {self._meter}" if self._meter else ""
        if bad_times.is_common_in(self._total) or not self._total:
            place = bad_times if bad_times.count else "any row"
            raise notes.refusal(
                f"cannot read the time in {place}: mend such rows, or give --time-column or --date-order"
            )
        if bad_loads.is_common_in(self._total) and re.search(r"\d", bad_loads.text):
            raise notes.refusal(f"cannot read the load{whose} in {bad_loads}: mend such cells, or check --decimal")
        if untimed.count:
            notes.assume(f"values with no time, such as totals, are left out: {untimed.count}, from {untimed}")
        if bad_times.count:
            notes.warn(f"values whose time cannot be read are left out: {bad_times.count}, from {bad_times}")
        if bad_loads.count:
            notes.warn(f"loads{whose} that are no number are read as gaps: {bad_loads.count}, from {bad_loads}")
        for load in self._loads:
            load.report()

    def _read_values(self, block: Block, records: Records, timed: Mask) -> None:
        """Fill in the loads and the inputs. A row's loads have one base unit, which is that of the first."""
        columns, values = self._columns, records["values"]
        for place, load in enumerate(self._loads):
            numbers, unread, units = load.read(block)
            is_first = np.isnan(values[:, :place]).all(axis=1)
            records["unit"][is_first] = units[is_first]
            values[:, place] = np.where(units == records["unit"], numbers, np.nan)
            for row in filter(timed.__getitem__, unread):
                self._bad_loads.add(block.numbers[row], block.columns[columns.loads[place].column][row])
        for place, value in enumerate(columns.inputs, len(self._loads)):
            values[:, place] = self._numbers.read(value, block.columns[value.column])[0]
        metered = [
            place for place, one in enumerate(self._values) if place < len(self._loads) or one.name in ELECTRICAL
        ]
        values[:, metered] *= columns.factor
        if multiplier := columns.multiplier:
            values[:, metered] *= self._numbers.read(multiplier, block.columns[multiplier.column])[0][:, None]

    def _read_marks(self, block: Block, records: Records, timed: Mask) -> None:
        """Make a gap of each value that is marked as bad, and note the rows' estimated loads and events."""
        for column in {value.quality_column for value in self._values if value.quality_column is not None}:
            places = [place for place, value in enumerate(self._values) if value.quality_column == column]
            valued = timed & ~np.isnan(records["values"][:, places]).all(axis=1)
            levels = self._qualities[column].read(block.columns[column], valued)
            records["values"][np.ix_(levels == Quality.MISSING, places)] = np.nan
            if places[0] < len(self._loads):
                records["quality"][valued & (levels == Quality.ESTIMATED)] = Quality.ESTIMATED
        if self._columns.event is not None:
            records["event"] = read_events(block.columns[self._columns.event])


class _Names:
    """Reads whose each row is. A name that is written once stands for the rows below it."""

    def __init__(self, meter: int | None, register: int | None) -> None:
        self._columns, self._last = (meter, register), ["", ""]

    def read(self, block: Block, timed: Mask) -> list[str] | None:
        if self._columns == (None, None):
            return None
        parts = [
            fill_in(compress(block.columns[column] if column is not None else [""] * len(timed), timed), last)
            for column, last in zip(self._columns, self._last, strict=True)
        ]
        pairs = list(zip(*parts, strict=True))
        self._last = list(pairs[-1]) if pairs else self._last
        joined = {pair: JOINT.join(map(_unwrapped, pair)).removesuffix(JOINT) for pair in set(pairs)}
        return [joined[pair] for pair in pairs]


def _is_irregular(times: Records) -> bool:
    wall = np.unique(without_jitter(times["day"].astype(np.int64) * DAY + times["second"]))
    return len(wall) > 1 and not usual_interval(wall)[1]


def _unwrapped(name: str) -> str:
    """A long id is often written as ="0123", so that a spreadsheet keeps it as text. Others are padded with NUL."""
    name = " ".join(name.strip("\0 ").split())  # a space that does not break is a space too
    return name[2:-1] if name.startswith('="') and name.endswith('"') else name


def _refuse_unit_in_remark(notes: Notes, block: Block, remarks: Mask) -> None:
    """Refuse a load with no unit of its own if a row of `remarks`, such as a footnote, says that it is not in kW."""
    for row in np.flatnonzero(remarks)[:_MOST_REMARKS].tolist():
        cells = [cell for column in block.columns if len(cell := column[row]) > 1 and cell not in FIGURE]
        if units := units_in_prose(cells) - {"kW"}:
            raise notes.refusal(
                f"row {block.numbers[row]} says that values are in {' or '.join(sorted(units))}: give --unit"
            )


def _is_summary(time_cells: list[str]) -> bool:
    """Whether a row stands for many, as a total does, rather than for a time that is misspelt."""
    return any(not cell.strip() or _SUMMARY.search(cell) for cell in time_cells) or not re.search(
        r"\d", "".join(time_cells)
    )


class FutureRows:
    """Gathers a table's rows after `latest`, in seconds since 1970, if that is given. `zone` is the table's clock."""

    def __init__(self, latest: int | None, zone: Calendar) -> None:
        self._latest, self._zone = latest, zone
        self._count = 0
        self._first: dict[int, int] = {}  # the time on the file's clock, by the row's number

    def add(self, records: Records, numbers: NDArray[np.int64], loads: int) -> None:
        """Look at these records, which come from the rows with these numbers and have this many `loads` each."""
        if self._latest is None:
            return
        wall = records["day"].astype(np.int64) * DAY + records["second"]
        near = (wall > self._latest - DAY) & ~np.isnan(records["values"][:, :loads]).all(axis=1)
        if not near.any():
            return
        wall, offsets, numbers = wall[near], records["offset"][near], numbers[near]
        late = np.where(offsets == NO_OFFSET, self._zone.from_wall(wall), wall - offsets) > self._latest
        self._count += int(late.sum())
        for number, time in zip(numbers[late].tolist(), wall[late].tolist(), strict=True):
            if len(self._first) < _MOST_NAMED:
                self._first.setdefault(number, time)

    def refuse(self, notes: Notes) -> None:
        """Raise a `HistoryError` that names the first of the rows, if there are any."""
        if self._count and self._latest is not None:
            rows = ", ".join(f"row {row} ({iso(time)[:16].replace('T', ' ')})" for row, time in self._first.items())
            raise notes.refusal(
                f"has loads in the future, after {iso(self._latest)}: {self._count}, from {rows}. "
                "Mend their dates or remove them, or check --date-order and --timezone"
            )
