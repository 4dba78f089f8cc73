"""A table's times: which columns hold them, and their date order, numbering, label and zone."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells import headings as names
from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.cells.numbers import parse_numbers
from feedercast.history.cells.times import (
    Clock,
    Respell,
    certain_zone,
    day_fraction,
    decimal_hours,
    holds_ranges,
    is_zone,
    likeliest_orders,
    number_periods,
    numeric_stamps,
    parse_clock,
    parse_date,
    parse_offset,
    period_number,
    short_names,
    split_stamps,
)
from feedercast.history.detect.table import Column, Table, fill_in
from feedercast.history.notes import NoTableError, quoted
from feedercast.history.options import DateOrder, FileOptions, Label
from feedercast.history.records.spool import NO_OFFSET, Records

_ENOUGH_DATES = 40
_UNREAD = -1


@dataclass(frozen=True)
class TimeColumns:
    """The columns, counted from 0, that together give a row's time, and how to turn their cells into text."""

    date: tuple[int, ...]  # a date, with or without its time of day; or year, month and day
    clock: tuple[int, ...] = ()  # a time of day or a period's number; or an hour and a part of it
    zone: int | None = None  # an offset or a zone's name
    respell_date: Respell | None = None
    respell_clock: Callable[..., str] | None = None  # takes a cell from each of `clock`
    is_start: bool = False  # these are sure to name an interval's start, as when another column has its end

    @property
    def all(self) -> tuple[int, ...]:
        """Every column that is part of the time."""
        return (*self.date, *self.clock, *(() if self.zone is None else (self.zone,)))

    def texts(self, columns: Sequence[Column]) -> tuple[Column, Column]:
        """Each row's date and its time of day."""
        dates = columns[self.date[0]]
        if len(self.date) > 1:
            dates = [" ".join(map(_whole, parts)) for parts in zip(*(columns[c] for c in self.date), strict=True)]
        elif self.respell_date:
            dates = [self.respell_date(cell) or cell for cell in dates]
        clocks: Column = [""] * len(dates)
        if len(self.date) == 1:
            dates, clocks = split_stamps(dates)
        if self.clock:
            # Only a date that stands alone is midnight: an empty hour is a day's total, or a slip.
            parts = [[cell.strip() or "?" for cell in columns[column]] for column in self.clock]
            clocks = list(map(self.respell_clock, *parts)) if self.respell_clock else parts[0]
        if self.zone is not None:
            clocks = [f"{clock or '00:00'} {zone}" for clock, zone in zip(clocks, columns[self.zone], strict=True)]
        return dates, clocks


@lru_cache(maxsize=256)
def _whole(cell: str) -> str:
    """2024.0 as 2024."""
    number = parse_numbers([cell], ".")[0]
    return str(int(number)) if number.is_integer() and not cell.isdecimal() else cell.strip()


def _hour_and_minute(hour: str, minute: str) -> str:
    return f"{_whole(hour)}:{_whole(minute):0>2}"


def _hour_and_part(first_hour: int, parts: int, hour: str, part: str) -> str:
    """When the second quarter of hour 7, or the like, starts."""
    number, place = period_number(hour), period_number(part)
    return "?" if number is None or not place else f"{number - first_hour}:{(place - 1) * 60 // parts:02}"


def find_time_columns(table: Table, option: str | None) -> TimeColumns:
    """The columns that `option` (--time-column) names, or else those that hold dates and times of day."""
    given: list[int] = []
    if option:
        parts = option.split(",") if table.lookup(option) is None else [option]
        given = [table.find(part.strip(), "--time-column") for part in parts]
    if len(given) > 2:
        return TimeColumns(tuple(given[:3]), tuple(given[3:5]), respell_clock=_hour_and_minute if given[4:] else None)

    dated = _dated(table, given)
    timed = [one for one in dated if len(set(one.texts(table.head)[1]) - {""}) > 1 and len(given) < 2]
    choices = [_prefer_start(table, timed, [one.date[0] for one in timed])] if timed else []
    if untimed := [one for one in dated if one not in timed]:
        date = _prefer_start(table, untimed, [one.date[0] for one in untimed])
        choices.append(_with_clock(table, date, [column for column in given if column not in date.date]))
    # A stamp of when each day was exported must not be preferred to a date and an hour.
    counts = [len(set(zip(*one.texts(table.head), strict=True))) for one in choices]
    return _with_zone(table, choices[-1] if counts[-1] > 2 * counts[0] else choices[0])


def _dated(table: Table, given: list[int]) -> list[TimeColumns]:
    """Every way in which the table gives a date; only the user's way, if there is one."""
    found = []
    for column, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True)):
        if kind is Cell.DATE:
            found.append(TimeColumns((column,)))
        elif column in given or name in names.TIME:
            found += _numeric_date(table, column)
    parts = [_named(table, vocabulary) for vocabulary in (names.YEAR, names.MONTH, names.DAY_OF_MONTH)]
    if all(parts) and not found:
        found.append(TimeColumns(tuple(columns[0] for columns in parts)))
    if not (found := found or _numeric_date(table, 0)):
        if sum(kind_of(name) is Cell.DATE for name in table.names) > 1:
            raise table.notes.refusal("has a column for each day: transpose it, to a row for each day", NoTableError)
        raise table.notes.refusal(
            f"has no column of dates among {table.choices(range(len(table.names)))}: give --time-column", NoTableError
        )
    return [one for one in found if one.date[0] in given] or found


def _numeric_date(table: Table, column: int) -> list[TimeColumns]:
    respell = table.kinds[column] is Cell.NUMBER and numeric_stamps(table.samples[column])
    return [TimeColumns((column,), respell_date=respell)] if respell else []


def _prefer_start(table: Table, choices: list[TimeColumns], columns: list[int]) -> TimeColumns:
    """Of several times in a row, the interval's start, and if possible on a clock that never changes."""

    def score(number: int) -> tuple[bool, ...]:
        heading = table.headings[columns[number]]
        clock = _first_clock(table, choices[number])
        fixed = "utc" in names.words(heading).split() or bool(clock and clock.offset is not None)
        varies = len(table.samples[columns[number]]) > 1
        return varies, heading not in names.CREATED, fixed, heading not in names.END, heading in names.START

    best = max(range(len(choices)), key=score)
    ends = [column for column in columns if table.headings[column] in names.END and len(table.samples[column]) > 1]
    is_start = bool(ends) and columns[best] not in ends
    return replace(choices[best], is_start=is_start)


def _with_clock(table: Table, date: TimeColumns, given: list[int]) -> TimeColumns:
    """Add the column that has the time of day, if there is one."""
    free = [column for column, cells in enumerate(table.samples) if cells and column not in date.date]
    free = [column for column in free if table.kinds[column] is not Cell.DATE]
    if date.texts(table.head)[1][0]:  # a time that is always 00:00 gives way only to one that changes
        free = [column for column in free if len(table.samples[column]) > 1]
    free = [len(table.names) - 2] if table.by_day else given or free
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
    return found if table.by_day else _with_part_of_hour(table, found)


def _with_part_of_hour(table: Table, found: TimeColumns) -> TimeColumns:
    """Where the time of day is a number, its minutes may be a fraction, or stand in another column."""
    hour, cells = found.clock[0], table.samples[found.clock[0]]
    if table.kinds[hour] is not Cell.NUMBER:
        return found
    if len(cells) > 2 and all(day_fraction(cell) != cell for cell in cells[:20]):
        return replace(found, respell_clock=day_fraction)
    if any(cell.removesuffix("e0").endswith((".5", ",5", ".75", ",75")) for cell in cells):
        return replace(found, respell_clock=decimal_hours)
    if minutes := _named(table, names.MINUTE):
        return replace(found, clock=(hour, minutes[0]), respell_clock=_hour_and_minute)
    hours = {period_number(cell) for cell in set(table.head[hour])}
    for column in _named(table, names.PART_OF_HOUR):
        parts = {period_number(cell) for cell in table.samples[column]}
        if column != hour and len(hours) < 27 and len(parts) in (2, 4, 12) and parts == set(range(1, len(parts) + 1)):
            respell = partial(_hour_and_part, int(0 not in hours), len(parts))
            return replace(found, clock=(hour, column), respell_clock=respell, is_start=True)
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
    readable = [period_number(cell) is not None or parse_clock(cell) or decimal_hours(cell) != cell for cell in cells]
    return sum(map(bool, readable)) > 0.8 * len(cells)


def _counts_periods(cells: Column) -> bool:
    """Whether a column runs through a day's hours, halves or quarters, whatever it is called."""
    numbers = {period_number(cell) for cell in set(cells)} - {None}
    return any(numbers == set(range(first, first + count)) for first in (0, 1) for count in (24, 25, 48, 50, 96, 100))


def _named(table: Table, vocabulary: names.Vocabulary) -> list[int]:
    return [column for column, name in enumerate(table.names) if name in vocabulary]


@dataclass(frozen=True)
class Convention:
    """What a file's times mean."""

    zone: str | None  # of times with no offset, if it is not the site's
    label: Label | None  # None if nothing says
    numbered: bool  # periods are counted, rather than read off a clock
    bracketed: bool  # a row gives both ends of its interval
    is_clean: bool = False  # it is headed and timed as the clean file is, whose times are starts
    names_start: bool = False  # its heading says so, or it is the file that `dump` writes
    clock_names: tuple[str, ...] = field(
        default=(), compare=False
    )  # such as CET, if that is all the file says of its zone


class TimeReader:
    """Reads a table's time columns into records. `convention` says what the times mean."""

    def __init__(self, table: Table, columns: TimeColumns, options: FileOptions) -> None:
        self.table, self.columns = table, columns
        dates, clocks = columns.texts(table.head)
        self._dates_carry_on = bool(columns.clock) and 2 * sum(not date.strip() for date in dates) > len(dates)
        self._last_date = ""
        distinct = list(dict.fromkeys(clocks))[:100]
        self._ranges = holds_ranges(distinct)
        self._periods: dict[str, Clock] | None = None
        from_one = False
        if 2 * sum(period_number(clock) is not None for clock in distinct) > 1.1 * len(distinct):
            self._periods, from_one = number_periods({clock for _, clocks in self._texts() for clock in clocks})

        heading = " ".join(table.headings[column] for column in columns.all)
        zone = options.file_timezone or _stated_zone(heading, table)
        self._offset = parse_offset(zone) if zone else None
        bracketed = self._ranges or (columns.is_start and not from_one)
        label = "start" if bracketed else options.label or _stated_label(heading, table, from_one)
        if options.label == "end" and bracketed:
            table.notes.warn("each row gives its interval's start and end, so --label is not used")
        if options.label == "start" and from_one:
            table.notes.warn("periods count from 1, as if they were named by their ends, but --label start stands")
        is_clean = list(table.names[:2]) == ["time", "load"] and self._clock(clocks[0])[1] != NO_OFFSET
        is_dump = is_clean and table.names[-1] == "quality"
        names_start = is_dump or (heading in names.START and heading not in names.END)
        zone_name = None if self._offset is not None else zone
        clock_names = () if zone else tuple(short_names(" ".join(_clock_remarks(heading, table))))
        self.convention = Convention(
            zone_name, label, bool(self._periods), bracketed, is_clean, names_start, clock_names
        )
        table.notes.assume(
            f"time from {quoted(*(table.names[column] for column in columns.all))}"
            + (f", on the clock of {zone}" if zone else "")
        )

    def first_dates(self) -> set[str]:
        """Enough different dates to tell days from months."""
        found: set[str] = set()
        for dates, _ in self._texts():
            found.update(date for date in set(dates) if re.search(r"\d", date))
            if len(found) >= _ENOUGH_DATES or (len(found) > 3 and len(likeliest_orders(found)) == 1):
                break
        return found

    def read(self, columns: Sequence[Column], order: DateOrder, into: Records) -> NDArray[np.bool_]:
        """Fill in the records' times, and say which rows have one."""
        dates, clocks = self.columns.texts(columns)
        if self._dates_carry_on:  # written once for each day, as merged cells are
            dates = fill_in(dates, self._last_date)
            self._last_date = dates[-1]
        days = {date: parse_date(date, order) or _UNREAD for date in set(dates)}
        into["day"] = [days[date] for date in dates]
        places = {clock: place for place, clock in enumerate(set(clocks))}
        parsed = np.array([self._clock(clock) for clock in places], np.int32)[[places[clock] for clock in clocks]]
        into["second"], into["offset"], into["fold"] = parsed.T
        timed: NDArray[np.bool_] = (into["day"] != _UNREAD) & (into["second"] != _UNREAD)
        return timed

    def _clock(self, text: str) -> tuple[int, int, int]:
        clock = self._periods.get(text) if self._periods else parse_clock(text, self._ranges)
        if not clock:
            return _UNREAD, NO_OFFSET, 0
        offset = self._offset if clock.offset is None else clock.offset
        return clock.second, NO_OFFSET if offset is None else offset, clock.fold

    def _texts(self) -> Iterator[tuple[Column, Column]]:
        return (self.columns.texts(block.columns) for block in self.table.blocks())


def settle_date_order(readers: Sequence[TimeReader], given: DateOrder | None) -> list[DateOrder]:
    """Each table's own order or, if it is too short to show one, the order of them all together."""
    if given:
        return [given] * len(readers)
    dates = [reader.first_dates() for reader in readers]
    together = likeliest_orders(set().union(*dates))
    orders = []
    for reader, own in zip(readers, dates, strict=True):
        choices = likeliest_orders(own)
        choices = together if len(choices) > 1 else choices
        if len(choices) > 1:
            example = max(sorted(own), key=lambda date: len({parse_date(date, order) for order in choices}), default="")
            raise reader.table.notes.refusal(
                f"cannot tell the day from the month in {quoted(example)}: give --date-order {' or '.join(choices)}"
            )
        if any(re.match(r"\s*\d\d?\W+\d", date) for date in own):
            reader.table.notes.assume(f"dates are in the order {choices[0]} (--date-order)")
        orders.append(choices[0])
    return orders


def _stated_label(heading: str, table: Table, from_one: bool) -> Label | None:
    says_end = heading in names.END or any(" ".join(row) in names.END_NOTE for row in table.title)
    return "end" if from_one or (says_end and heading not in names.START) else None


def _stated_zone(heading: str, table: Table) -> str | None:
    """The clock that the time's heading, or a line of the title, says that the file keeps."""
    for above, below in zip(table.title, table.title[1:], strict=False):
        seconds = dict(zip(above, below, strict=False)).get("utc_offset_seconds", "")  # as Open-Meteo writes
        if re.fullmatch(r"-?\d{1,5}", seconds):
            return "{}{:02}:{:02}".format("-" if int(seconds) < 0 else "+", *divmod(abs(int(seconds)) // 60, 60))
    return next(filter(None, map(certain_zone, _clock_remarks(heading, table))), None)


def _clock_remarks(heading: str, table: Table) -> list[str]:
    """The time's heading, and the lines of the title that speak of the file's clock."""
    lines = map(" ".join, table.title)
    return [heading, *(line for line in lines if line in names.CLOCK_NOTE and line not in names.CREATED)]
