"""Which columns hold a row's time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from feedercast.history.cells import Cell, names
from feedercast.history.cells.clocks import Clock, is_zone, parse_clock, period_number
from feedercast.history.cells.stamps import Respell, day_fraction, numeric_stamps, split_stamp
from feedercast.history.notes import NoTableError, quoted
from feedercast.history.table import Column, Table


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]  # a date, with or without its time of day; or year, month and day
    clock: tuple[int, ...] = ()  # a time of day or a period's number; or hour and minute
    zone: int | None = None  # an offset or a zone's name
    respell_date: Respell | None = None
    respell_clock: Respell | None = None
    has_end: bool = False  # another column has each interval's end, so these name its start

    @property
    def all(self) -> tuple[int, ...]:
        return (*self.date, *self.clock, *(() if self.zone is None else (self.zone,)))

    def texts(self, columns: Sequence[Column]) -> tuple[Column, Column]:
        """Each row's date and its time of day."""
        dates = columns[self.date[0]]
        if len(self.date) > 1:
            dates = [" ".join(parts) for parts in zip(*(columns[column] for column in self.date), strict=True)]
        elif self.respell_date:
            dates = [self.respell_date(cell) or cell for cell in dates]
        clocks: Column = [""] * len(dates)
        if len(self.date) == 1:
            dates, clocks = zip(*map(split_stamp, dates), strict=True)
        if len(self.clock) > 1:
            pairs = zip(*(columns[column] for column in self.clock), strict=True)
            clocks = [f"{hour.strip()}:{minute.strip():0>2}" for hour, minute in pairs]
        elif self.clock:
            # Only a date that stands alone is midnight: an empty hour is a day's total, or a slip.
            clocks = [cell.strip() or "?" for cell in columns[self.clock[0]]]
            clocks = list(map(self.respell_clock, clocks)) if self.respell_clock else clocks
        if self.zone is not None:
            clocks = [f"{clock or '00:00'} {zone}" for clock, zone in zip(clocks, columns[self.zone], strict=True)]
        return dates, clocks


def find_time_columns(table: Table, option: str | None) -> TimeColumns:
    given: list[int] = []
    if option:
        parts = option.split(",") if table.lookup(option) is None else [option]
        given = [table.find(part.strip(), "--time-column") for part in parts]
    if len(given) > 2:
        return TimeColumns(tuple(given[:3]), tuple(given[3:5]))

    dated = _dated(table, given)
    timed = [found for found in dated if len(set(found.texts(table.head)[1]) - {""}) > 1]
    if timed and len(given) < 2:
        found = _prefer_start(table, timed, [one.date[0] for one in timed])
    else:
        date = _prefer_start(table, dated, [one.date[0] for one in dated])
        found = _with_clock(table, date, [column for column in given if column not in date.date])
    return _with_zone(table, found)


def _dated(table: Table, given: list[int]) -> list[TimeColumns]:
    """Every way in which the table gives a date; only the user's way, if there is one."""
    found = []
    for column, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True)):
        if kind is Cell.DATE:
            found.append(TimeColumns((column,)))
        elif kind is Cell.NUMBER and (column in given or name in names.TIME or (column == 0 and not table.headings[0])):
            if numeric := numeric_stamps(table.samples[column]):
                found.append(TimeColumns((column,), respell_date=numeric))
    parts = [_named(table, vocabulary) for vocabulary in (names.YEAR, names.MONTH, names.DAY_OF_MONTH)]
    if all(parts) and not found:
        found.append(TimeColumns(tuple(columns[0] for columns in parts)))
    if not found:
        raise table.notes.refusal(
            f"has no column of dates among {quoted(*table.names)}: give --time-column", NoTableError
        )
    return [one for one in found if one.date[0] in given] or found


def _prefer_start(table: Table, choices: list[TimeColumns], columns: list[int]) -> TimeColumns:
    """Of several times in a row, the interval's start, and if possible on a clock that never changes."""

    def merit(number: int) -> tuple[bool, ...]:
        heading = table.headings[columns[number]]
        clock = _first_clock(table, choices[number])
        fixed = "utc" in names.words(heading).split() or bool(clock and clock.offset is not None)
        varies = len(table.samples[columns[number]]) > 1
        return varies, heading not in names.CREATED, fixed, heading not in names.END, heading in names.START

    best = max(range(len(choices)), key=merit)
    headings = [table.headings[column] for column in columns]
    has_end = headings[best] not in names.END and any(heading in names.END for heading in headings)
    return replace(choices[best], has_end=has_end)


def _with_clock(table: Table, date: TimeColumns, given: list[int]) -> TimeColumns:
    free = given or [column for column in range(len(table.names)) if column not in date.date]
    free = free[-2:-1] if table.by_day else [column for column in free if len(table.samples[column]) > 1]
    clocks = [column for column in free if table.kinds[column] is Cell.CLOCK]
    if not clocks:
        named = [column for column in free if given or table.names[column] in names.HOUR_OF_DAY]
        clocks = [column for column in named if _holds_hours(table.samples[column])]
        clocks = sorted(clocks, key=lambda column: -len(set(table.head[column])))
    if not clocks and len(set(table.head[date.date[-1]])) < len(table.head[0]) / 20:
        clocks = [column for column in free if _counts_periods(table.head[column])]
    if not clocks and given:
        raise table.notes.refusal(f"column {quoted(table.names[given[0]])} holds no times: check --time-column")
    if not clocks:
        return date
    found = _prefer_start(table, [replace(date, clock=(column,)) for column in clocks], clocks)
    cells = table.samples[found.clock[0]]
    if len(cells) > 2 and all(day_fraction(cell) != cell for cell in cells[:20]):
        return replace(found, respell_clock=day_fraction)
    if table.kinds[found.clock[0]] is Cell.NUMBER and not table.by_day:
        return replace(found, clock=(*found.clock, *_named(table, names.MINUTE)[:1]))
    return found


def _with_zone(table: Table, found: TimeColumns) -> TimeColumns:
    clock = _first_clock(table, found)
    if not clock or clock.offset is not None or any("utc" in names.words(table.names[c]).split() for c in found.all):
        return found
    zones = (
        column
        for column, cells in enumerate(table.samples)
        if cells and table.names[column] in names.ZONE and 2 * sum(map(is_zone, cells)) >= len(cells)
    )
    return replace(found, zone=next(zones, None))


def _first_clock(table: Table, columns: TimeColumns) -> Clock | None:
    return parse_clock(columns.texts([cells[:1] for cells in table.head])[1][0])


def _holds_hours(cells: Sequence[str]) -> bool:
    readable = [period_number(cell) is not None or parse_clock(cell) or day_fraction(cell) != cell for cell in cells]
    return sum(map(bool, readable)) > 0.8 * len(cells)


def _counts_periods(cells: Column) -> bool:
    """Whether a column runs through a day's hours, halves or quarters, whatever it is called."""
    numbers = {period_number(cell) for cell in set(cells)} - {None}
    return any(numbers == set(range(first, first + count)) for first in (0, 1) for count in (24, 25, 48, 50, 96, 100))


def _named(table: Table, vocabulary: names.Vocabulary) -> list[int]:
    return [column for column, name in enumerate(table.names) if name in vocabulary]
