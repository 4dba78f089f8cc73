"""Reading a table's times, once what holds for the whole file is settled: date order, numbering, label and zone."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells import headings as names
from feedercast.history.cells.times import (
    Clock,
    certain_zone,
    holds_ranges,
    likeliest_orders,
    number_periods,
    parse_clock,
    parse_date,
    parse_offset,
    period_number,
    short_names,
)
from feedercast.history.detect.table import Column, Table, fill_in
from feedercast.history.detect.time_columns import TimeColumns
from feedercast.history.notes import quoted
from feedercast.history.options import DateOrder, FileOptions, Label
from feedercast.history.records.spool import NO_OFFSET, Records

_ENOUGH_DATES = 40
_UNREAD = -1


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
