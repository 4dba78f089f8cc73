"""Dates, times of day and the names of clocks, as cells write them.

dateutil settles the order of day and month for each date alone and knows only English, whereas a file has one order
for all its dates.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, date, datetime
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import available_timezones

from feedercast.history.cells.numbers import split_number
from feedercast.history.limits import YEARS
from feedercast.history.options import DateOrder
from feedercast.series.calendar import DAY, HOUR

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

# How each month's name starts, without accents, in English and the larger European languages.
_MONTHS = (
    "jan|ene|gen|sty|tammi",
    "feb|fev|lut|helmi",
    "mar|mrz|mrt|maa|maer",
    "apr|avr|abr|kwi|huhti",
    "may|mai|mei|mag|maj|touko",
    "jun|juin|giu|cze|kesa",
    "jul|juil|lug|lip|heina",
    "aug|aou|ago|sie|elo",
    "sep|set|wrz|syys",
    "oct|okt|ott|out|paz|loka",
    "nov|lis|marras",
    "dec|dez|dic|des|gru|joulu",
)
_DATE = re.compile(r"(?:([^\W\d]+)\W+)?(\w+)[-./, ]+(\w+)[-./, ]+(\d+)\W*(?:[^\W\d]+\W*)?")
_FILLERS = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|[_年月日년월일]")
_EPOCH = date(1970, 1, 1).toordinal()

SERIAL_1970 = 25_569  # a spreadsheet counts days from 30 December 1899

_CLOCK_START = re.compile(
    r"(?<![\d+])\d\d?[ABab]?[:\uff1a]\d\d"  # 7:30
    r"|(?<=\d[Tt])\d\d"  # T07
    r"|(?:(?<=[-./ ]\d{4} )|(?<=\d[-./]\d\d ))\d\d?(?:[.h]?\d\d|\b)"  # 7, 7.30, 7h30 or 0730, after a date
)
_CLOCK_FIRST = re.compile(r"(.*?(?: ?[AaPp][Mm])?),? +(\d+[-./]\w+[-./]\d+)")
_PACKED = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))((?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?")
_EPOCH_SECONDS = (3.2e8, 4.1e9)  # 1980 to 2099
_SERIAL_DAYS = (29_000, 73_000)

Respell = Callable[[str], str]

_CHANGING_ZONE = re.compile(r"(?i:local|offset)|BST|DST|[A-Z][a-z]+/[A-Z]|:\d\d\) [A-Z][a-z]")  # (UTC+01:00) Amsterdam
_SHORT_NAME = re.compile(r"(?<![A-Za-z])(?:[ECMPA][SD]T|(?:AK|A[ECW]|NZ)[SD]T|[CEW]ES?T|MES?Z|[BHIJ]ST)(?![A-Za-z])")
_LONG_NAME = re.compile(
    r"(?:Australian )?(?:Eastern|Central|Mountain|Pacific|Western|British)(?: European)?"
    r"(?: Standard| Daylight| Summer|(?<=European)) Time"
)


class Fold(IntEnum):
    """Which of the two occurrences of the repeated autumn hour is meant."""

    UNMARKED = 0
    FIRST = 1
    SECOND = 2


class Clock(NamedTuple):
    """A time of day, as a cell gives it."""

    second: int  # since midnight; a whole day or more is on the next date
    offset: int | None = None  # seconds ahead of UTC
    fold: Fold = Fold.UNMARKED
    is_range: bool = False  # `second` is then the start


_OFFSET_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "acst": 9.5,
    "acdt": 10.5,
    "awst": 8,
    "nzst": 12,
    "nzdt": 13,
    "jst": 9,
    "sgt": 8,
}
# Other names mean different offsets in different countries, so they only tell summer from winter.
_FIRST = re.compile(r"a|bst|dst|summer|sommer(zeit)?|[a-z]{1,2}dt")
_SECOND = re.compile(r"b|x|\*|std|winter(zeit)?|[a-z]{1,2}st")
_CLOCK = re.compile(
    r"(?:(?P<hour>\d\d?)(?P<mark>[ab]?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"|(?P<packed>\d{6}|\d{4})|(?P<bare>\d\d?)(?= ?[ap]\.? ?m| ?(?:-|to) ?\d| ?h\b| ?uhr))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|hrs|h\b)?(?P<rest>.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?(\d\d))?")
_NUMBERED = re.compile(
    r"(?:h|he|hb|hh|hr|hour|hora|heure|ora|stunde|uur|time|p|sp|period|interval|int|kwh?|v|q)?[ _]?(?:ending )?"
    r"(\d{1,4})(?:[.,]0+)?(?:e0)? ?(a|b|x|\*|dst)?"
)
# A zone's full name after its offset, the date that a spreadsheet puts before a bare time, and brackets.
_NOISE = re.compile(r"\[[\w/]+/\w+\]|\([a-z ]+ time\)|^(1899-12-3\d|1900-01-0\d)[ t]|[()\[\]']")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def _plain(text: str) -> str:
    text = re.sub("[\u2212\u2013\u2014~]", "-", unicodedata.normalize("NFKC", text[:80]).lower())
    return " ".join(_NOISE.sub(" ", text).split())


def parse_offset(text: str) -> int | None:
    """Seconds ahead of UTC, from +01:00, UTC+1 or a name that has only one meaning."""
    text = _plain(text)
    if text in _OFFSET_HOURS:
        return int(_OFFSET_HOURS[text] * HOUR)
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 14 or int(found[3] or 0) % 15:
        return None
    return int(found[1] + "1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)


def is_zone(text: str) -> bool:
    """Whether a cell is an offset from UTC, or a zone's short name such as EST."""
    return parse_offset(text) is not None or bool(re.fullmatch(r"[A-Z]{1,2}[SD]T", text.strip()))


@lru_cache(maxsize=4096)
def parse_clock(text: str, ranges: bool = False) -> Clock | None:
    """An empty text is midnight. 04:00-05:00 is a time with its offset, unless the column holds `ranges`."""
    found = _CLOCK.fullmatch(_plain(text) or "00:00")
    if not found:
        return None
    packed = found["packed"] or ""
    hour, minute = int(found["hour"] or found["bare"] or packed[:2]), int(found["minute"] or packed[2:4] or 0)
    second = float((found["second"] or packed[4:] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 25) or minute > 60 or second > 60:
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    start = hour * HOUR + minute * 60 + round(second)
    rest, is_range = found["rest"].strip(), False
    until = re.fullmatch(r"(.*?) ?(?:-|/|\bto\b|\bbis\b) ?\d.*", rest)
    if until and (ranges or parse_offset(rest) is None):
        rest, is_range = until[1], True
    if (offset := parse_offset(rest)) is not None:
        return Clock(start, offset, is_range=is_range)
    fold = _fold(found["mark"] or rest)
    return None if fold is None else Clock(start, None, fold, is_range)


def holds_ranges(texts: Collection[str]) -> bool:
    """Real offsets take few values: if there are many, they are the ends of ranges."""
    clocks = [clock for text in texts if (clock := parse_clock(text))]
    return 2 * sum(clock.is_range for clock in clocks) > len(clocks) or len({clock.offset for clock in clocks}) > 6


def _fold(mark: str) -> Fold | None:
    if not mark:
        return Fold.UNMARKED
    return Fold.FIRST if _FIRST.fullmatch(mark) else Fold.SECOND if _SECOND.fullmatch(mark) else None


def period_number(text: str) -> int | None:
    """The number in 7, h7, HE07 or 2B."""
    found = _NUMBERED.fullmatch(_plain(text))
    return int(found[1]) if found else None


def number_periods(texts: Collection[str]) -> tuple[dict[str, Clock], bool]:
    """Clocks for all the numbered periods in a file, and whether they count from 1 and so name each period's end."""
    found = {text: match for text in texts if (match := _NUMBERED.fullmatch(_plain(text)))}
    numbers = {int(match[1]) for match in found.values()}
    top = sorted(numbers)[len(numbers) * 9 // 10] if numbers else 0  # a stray number does not set the period
    if top >= 100 and 2 * sum(number % 5 == 0 and number % 100 < 60 for number in numbers) > len(numbers):  # 0015
        seconds, from_one = {n: n // 100 * HOUR + n % 100 * 60 for n in numbers}, 0 not in numbers and 2400 in numbers
    else:
        count = next((count for count in _PERIODS_A_DAY if top <= count * 25 // 24), 1440)
        seconds, from_one = {n: n * DAY // count for n in numbers}, 0 not in numbers
    clocks = {text: Clock(seconds[int(m[1])], None, _fold(m[2] or "") or Fold.UNMARKED) for text, m in found.items()}
    return {text: clock for text, clock in clocks.items() if clock.second <= DAY + HOUR}, from_one


@lru_cache(maxsize=4096)
def parse_date(text: str, order: DateOrder) -> int | None:
    """Days since 1970. `order` matters only where the text leaves a choice. A weekday's name is passed over."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text[:60].lower()) if not unicodedata.combining(c))
    plain = _FILLERS.sub(" ", unicodedata.normalize("NFC", plain)).strip(" '\ufeff")
    plain = re.sub(
        r"^(\d{4})(\d\d)(\d\d)$|^(\d\d?)([a-z]{3})(\d+)$", lambda m: " ".join(filter(None, m.groups())), plain
    )
    found = _DATE.fullmatch(plain)
    if not found:
        return None
    fields = found.groups()[1:]
    if len(fields[0]) == 4 and fields[0].isdecimal():
        order = "ymd"
    elif not fields[0].isdecimal():
        order = "mdy"
    elif not fields[1].isdecimal() and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    try:
        number = int(year) + (0 if len(year) != 2 else 2000 if year < "80" else 1900)
        return date(number, _month(month), int(day)).toordinal() - _EPOCH if number in YEARS else None
    except (ValueError, OverflowError):
        return None


def _month(text: str) -> int:
    names = (number for number in range(12, 0, -1) if re.match(_MONTHS[number - 1], text))
    return int(text) if text.isdecimal() else next(names, 0)


def likeliest_orders(texts: Collection[str]) -> list[DateOrder]:
    """The orders that these dates leave open, one for each different reading.

    Load is recorded day after day, so the right order is the one that makes the most dates valid and consecutive.
    """
    readings: dict[tuple[int | None, ...], DateOrder] = {}
    for order in ORDERS:
        readings.setdefault(tuple(parse_date(text, order) for text in texts), order)

    def score(reading: tuple[int | None, ...]) -> int:
        days = set(reading) - {None}
        return 2 * len(days) + sum(day + 1 in days for day in days if day)

    best = max(map(score, readings))
    orders = [order for reading, order in readings.items() if score(reading) == best]
    if "dmy" in orders and all(re.search(r"\d\.\s?\d|[^\W\d]{3}", text) for text in texts):
        return ["dmy"]  # nobody puts the month first in 01.02.2024, or the year in 01-Feb-24
    return orders


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day, either of which may be empty. Each repeats, and so is parsed only once."""
    found = _CLOCK_START.search(text)
    if not found:
        return text, ""
    date, clock = text[: found.start()].rstrip(" Tt,_-:@\xa0"), text[found.start() :]
    if not date and (swapped := _CLOCK_FIRST.fullmatch(clock[:80])):
        return swapped[2], swapped[1]
    if clock[-5:-4] == " " and clock[-4:].isdecimal():  # Mon Jan 15 07:30:00 2024
        return date + clock[-5:], clock[:-5]
    return date, clock


def split_stamps(cells: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """`split_stamp` for a column, and quick where every date has ten characters, as in ISO 8601."""
    if {cell[10:14:3] for cell in cells} <= {"T:", " :"} and split_stamp(cells[0]) == (cells[0][:10], cells[0][11:]):
        return [cell[:10] for cell in cells], [cell[11:] for cell in cells]
    dates, clocks = zip(*map(split_stamp, cells), strict=True)
    return dates, clocks


def spell_instant(seconds: float) -> str:
    """Seconds since 1970 as ISO 8601, to the second and with no offset."""
    return datetime.fromtimestamp(round(seconds), UTC).isoformat()[:19]


def numeric_stamps(samples: Sequence[str]) -> Respell | None:
    """If most of these numbers are times of one kind: a function that turns a cell into ISO 8601."""
    for respell in (_packed, _epoch, _serial):
        if sum(bool(respell(sample)) for sample in samples) > 0.8 * len(samples):
            return respell
    return None


def day_fraction(text: str) -> str:
    """A spreadsheet's time of day, where 0.5 is noon."""
    if not 0 <= (days := _number(text)) <= 1:
        return text
    return "{:02}:{:02}".format(*divmod(round(days * 24 * 60), 60))


def decimal_hours(text: str) -> str:
    """A time of day where 7.25 is a quarter past seven."""
    return day_fraction(str(hours / 24)) if 0 <= (hours := _number(text)) <= 24 else text


def _packed(text: str) -> str:
    found = _PACKED.fullmatch(text.strip())
    return "" if not found else f"{found[1]}T{found[2]:0<4}" if found[2] else found[1]


def _epoch(text: str) -> str:
    number, (low, high) = _number(text), _EPOCH_SECONDS
    return next((spell_instant(number / unit) + "Z" for unit in (1, 1e3, 1e6, 1e9) if low < number / unit < high), "")


def _serial(text: str) -> str:
    days, (low, high) = _number(text), _SERIAL_DAYS
    return spell_instant((days - SERIAL_1970) * DAY).removesuffix("T00:00:00") if low < days < high else ""


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        parts = split_number(text)
        return float(parts[0].replace(",", ".")) if parts and re.fullmatch(r"\d+[.,]?\d*", parts[0]) else -1


def certain_zone(text: str) -> str | None:
    """The zone or offset that `text` names beyond doubt, such as America/Chicago or UTC+1."""
    if re.search(r"(?i)CET ?/ ?CEST|MEZ ?/ ?MESZ", text):
        return "Europe/Brussels"
    fixed = re.search(r"(?i)(?<![a-z])(?:UTC|GMT)(?![a-z])( ?[-+]\d\d?(?::?\d\d)?)?", text)
    if fixed and parse_offset(fixed[0]) is not None and not _CHANGING_ZONE.search(text):
        return fixed[0].upper()
    places = set(re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+){1,2}", text))
    zones = places and places & available_timezones()
    return str(zones.pop()) if len(zones) == 1 else None


def short_names(text: str) -> list[str]:
    """The clocks that `text` names, as CET or EST. Such a name is often used for summer time too, so is no proof."""
    initials = ["".join(word[0] for word in name.split()) for name in _LONG_NAME.findall(text)]
    return [
        *_SHORT_NAME.findall(text),
        *("CET" if name == "CEST" and "Standard" in text else name for name in initials),
    ]


def has_one_of(names: Collection[str], local: datetime) -> bool:
    """Whether the clock of the `local` time goes by one of these short names at that time."""
    offset = local.utcoffset()
    return any(
        name == local.tzname() or (offset is not None and parse_offset(name) == offset.total_seconds())
        for name in names
    )
