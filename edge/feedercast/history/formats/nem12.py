"""NEM12, the interval meter data of Australia's market (AEMO, Meter Data File Format Specification).

A 200 record names a meter (its NMI), the registers in force and one of them (its suffix). Each 300 record below it has
one day's values, and 400 records give the quality of runs of that day's intervals. The nemreader library needs pandas
and holds the whole file in memory, and it passes over a day of the wrong length.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from sys import intern

from feedercast.history.cells.numbers import exact_number
from feedercast.history.cells.units import unit_of_cell
from feedercast.history.formats.text import NumberedRow, Row
from feedercast.history.notes import Notes

_RECORDS = re.compile(r'(?ms)^[^\w\n]{0,2}200[" ]*([,;|\t]).{,4000}?^\W{0,2}300[" ]*\1[" ]*\d')
_NEM13 = re.compile(r"(?i)\W*100\W+NEM13")
_REAL_ENERGY = re.compile(r"[EB][1-9A-Z]")  # the suffixes of import and of export
_MINUTES_A_DAY = 24 * 60
_QUALITIES = {"A": "measured", "E": "estimated", "S": "estimated", "F": "estimated", "N": "missing"}


@dataclass
class _Day:
    """A 300 record, under the fields of its 200 record."""

    line: int
    date: str
    nmi: str
    in_force: str  # the suffixes of all the meter's registers, as in E1B1Q1
    suffix: str
    unit: str
    values: list[str]
    flags: list[str]  # the first letter of each interval's quality method


def find_separator(sample: str, notes: Notes) -> str | None:
    """What stands between the fields if this text starts a NEM12 file, and otherwise None."""
    if _NEM13.match(sample):
        raise notes.refusal("is NEM13, which has no intervals: ask for the NEM12 file")
    found = _RECORDS.search(sample[:20_000])
    # A plain table may have 200 and 300 in its first column, but has a time beside them, and no register's suffix.
    is_nem12 = (
        found
        and ":" not in found[0].partition("\n")[0]
        and re.match(rf"(?:[^{found[1]}\n]*[{found[1]}]){{4}}\W*[A-Za-z]\w\W.*\W[1-6]?\d\b", found[0])
    )
    return found[1] if found and is_nem12 else None


class Nem12:
    """A NEM12 file, whose `records` can be read any number of times."""

    def __init__(self, records: Callable[[], Iterator[Row]], notes: Notes) -> None:
        self._records, self._notes = records, notes
        self._is_whole = False

    def rows(self) -> Iterator[Row]:
        """A table with one row for each interval, numbered by the line of its day."""
        yield ["Time zone UTC+10:00"]  # the market keeps Eastern Standard Time all year, in every state
        yield ["start", "end", "NMI", "register", "value", "unit", "quality"]
        for day in self._days():
            yield from self._intervals(day)
        for day in self._absent_days:
            yield from self._intervals(day)

    def _intervals(self, day: _Day) -> Iterator[Row]:
        minutes = _MINUTES_A_DAY // len(day.values)
        edges = [f"{day.date} {minute // 60:02}:{minute % 60:02}" for minute in range(0, _MINUTES_A_DAY + 1, minutes)]
        for start, end, value, flag in zip(edges, edges[1:], day.values, day.flags, strict=False):
            if flag not in _QUALITIES:
                raise self._notes.refusal(f"line {day.line} has intervals with no known quality flag: export it again")
            cells = [start, end, day.nmi, day.suffix, exact_number(value.replace(",", ".")), day.unit, _QUALITIES[flag]]
            yield NumberedRow(cells, day.line)

    @cached_property
    def _absent_days(self) -> list[_Day]:
        """A register's days that only its meter's other registers have: zero, or missing if it was in force then."""
        registers: dict[tuple[str, str], _Day] = {}  # any day of each, by NMI and suffix
        dates: dict[tuple[str, str], set[str]] = defaultdict(set)
        in_force: dict[str, dict[str, str]] = defaultdict(dict)  # by NMI and date
        for day in self._days():
            if _REAL_ENERGY.fullmatch(day.suffix):
                if not unit_of_cell(day.unit):  # it would drop out of the load
                    raise self._notes.refusal(
                        f"the 200 record above line {day.line} has no known unit: export it again"
                    )
                registers.setdefault((day.nmi, day.suffix), day)
                dates[day.nmi, day.suffix].add(intern(day.date))
                in_force[day.nmi][intern(day.date)] = intern(day.in_force)
        listed = {
            (nmi, suffix)
            for nmi, lists in in_force.items()
            for each in set(lists.values())
            for suffix in _suffixes(each)
        }
        if not self._is_whole:
            self._report_cut(listed - registers.keys())
        # Some files list only each record's own register, which says nothing of the others.
        lists_only_own = {
            nmi
            for (nmi, suffix), own in dates.items()
            if any(suffix not in _suffixes(in_force[nmi][date]) for date in own)
        }
        absent = []
        for (nmi, suffix), day in registers.items():
            count = len(day.values)
            zero = replace(day, values=["0"] * count, flags=["A"] * count)
            missing = replace(day, values=[""] * count, flags=["N"] * count)
            for date in sorted(in_force[nmi].keys() - dates[nmi, suffix]):
                suffixes = _suffixes(in_force[nmi][date])
                is_idle = bool(suffixes) and suffix not in suffixes and nmi not in lists_only_own
                absent.append(replace(zero if is_idle else missing, date=date))
        return absent

    def _report_cut(self, lost: set[tuple[str, str]]) -> None:
        if lost:
            raise self._notes.refusal(
                f"has no 900 record at its end, and nothing of its register {min(lost)[1]}, so it was cut short: "
                "export it again, or end it with a line 900 to read it as it is"
            )
        self._notes.warn("has no 900 record at its end, so its last days may be missing")

    def _days(self) -> Iterator[_Day]:
        """Each day, once the 400 records that follow it have been read."""
        details: Row = []
        day, ended = None, False
        for line, record in enumerate(self._records(), 1):
            kind, *fields = [cell.strip() for cell in record] or [""]
            if day and kind in ("200", "300"):
                yield day
                day = None
            try:
                if kind == "200":
                    details = fields
                elif kind == "300":
                    day = _day(line, details, fields)
                elif kind == "400":
                    first, last = int(fields[0]), int(fields[1])
                    if not day or not 1 <= first <= last <= len(day.flags):
                        raise ValueError
                    day.flags[first - 1 : last] = [fields[2][0].upper()] * (last - first + 1)
            except (ValueError, IndexError):
                raise self._notes.refusal(
                    f"line {line} is a NEM12 {kind} record that does not fit its 200 record: export the file again"
                ) from None
            ended = kind == "900" or (ended and not kind.isdecimal())
        if day:
            yield day
        self._is_whole = ended


def _suffixes(in_force: str) -> list[str]:
    """The registers of real energy in a list such as E1B1Q1."""
    pairs = (in_force[place : place + 2] for place in range(0, len(in_force), 2))
    return [pair for pair in pairs if _REAL_ENERGY.fullmatch(pair)]


def _day(line: int, details: Row, fields: Row) -> _Day:
    minutes = int(details[7])
    if not 0 < minutes <= 60 or 60 % minutes:
        raise ValueError
    count = _MINUTES_A_DAY // minutes
    values, method = fields[1 : count + 1], fields[count + 1]
    if not method[0].isalpha() or any(re.fullmatch(r"[AESFNV]\d*", value) for value in values):
        raise ValueError  # too many values, or too few
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", fields[0])
    nmi, in_force, suffix, unit = details[0], details[1].upper(), details[3].upper(), details[6] or "none"
    return _Day(line, date, nmi, in_force, suffix, unit, values, [method[0].upper()] * count)
