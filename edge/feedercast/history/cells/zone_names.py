"""What a heading or a line of a title says about the clock that a file keeps."""

import re
from collections.abc import Collection
from datetime import datetime
from zoneinfo import available_timezones

from feedercast.history.cells.times_of_day import parse_offset

_CHANGING_ZONE = re.compile(r"(?i:local|offset)|BST|DST|[A-Z][a-z]+/[A-Z]|:\d\d\) [A-Z][a-z]")  # (UTC+01:00) Amsterdam
_SHORT_NAME = re.compile(r"(?<![A-Za-z])(?:[ECMPA][SD]T|(?:AK|A[ECW]|NZ)[SD]T|[CEW]ES?T|MES?Z|[BHIJ]ST)(?![A-Za-z])")
_LONG_NAME = re.compile(
    r"(?:Australian )?(?:Eastern|Central|Mountain|Pacific|Western|British)(?: European)?"
    r"(?: Standard| Daylight| Summer|(?<=European)) Time"
)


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
