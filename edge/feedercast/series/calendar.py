"""The one place that knows about time: the slot grid, local days, holidays and clock changes.

Instants are seconds since the epoch. A slot is named by the instant at which it starts.
"""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from holidays import HolidayBase, country_holidays
from numpy.typing import NDArray

from feedercast.errors import ConfigError

HOUR = 3600
DAY = 24 * HOUR
STEP_MINUTES = (60, 30, 15)

Instants = NDArray[np.int64]

_YEAR = 365 * DAY
_A_WINTER_AND_A_SUMMER = (1_736_899_200, 1_752_537_600)  # mid-January and mid-July 2025
_kept_by_day = lru_cache(maxsize=1024)  # forecasts and baselines ask about the same days over and over


def iso(instant: float) -> str:
    """ISO 8601 in UTC, to the second."""
    return _iso(int(instant))


def seconds_of(time: str) -> int:
    """Seconds since 1970, from a time as `iso` writes it."""
    return int(datetime.fromisoformat(time).timestamp())


@lru_cache(maxsize=1024)  # each slot's messages repeat the last one's times: two days back and two ahead
def _iso(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()[:19] + "Z"


class Calendar:
    """A site's place in time. `step` is the slot's length in seconds."""

    def __init__(
        self,
        timezone: str = "UTC",
        step_minutes: int = 60,
        holidays: str | None = None,
        extra_holidays: Iterable[date] = (),
        latitude: float | None = None,
        longitude: float | None = None,
    ) -> None:
        self.timezone = timezone
        self.zone = _zone(timezone)
        self.step_minutes = step_minutes
        self.step = step_minutes * 60
        self.holidays = holidays
        self.extra_holidays = frozenset(extra_holidays)
        self.latitude = latitude
        self.longitude = longitude
        self._country = _country(holidays) if holidays else HolidayBase()
        phases = {-_offset(self.zone, instant) % self.step for instant in _A_WINTER_AND_A_SUMMER}
        if len(phases) > 1:
            raise ConfigError(f"{timezone} moves its clock by part of a slot: use a step of 30 or 15 minutes")
        self._phase = phases.pop()

    def floor(self, instant: float) -> int:
        """The slot that holds `instant`. Slots align with the local hour."""
        return int((instant - self._phase) // self.step) * self.step + self._phase

    def ceil(self, instant: float) -> int:
        """The first boundary at or after `instant`."""
        slot = self.floor(instant)
        return slot if slot == instant else slot + self.step

    def local(self, instant: float) -> datetime:
        """`instant` on the site's clock."""
        return datetime.fromtimestamp(instant, self.zone)

    def day_of(self, instant: float) -> date:
        """The local date at `instant`."""
        return self.local(instant).date()

    def at(self, day: date, clock: time = time()) -> int:
        """When the local clock shows `clock` on `day`: the first time if twice, and an hour on if never."""
        return int(datetime.combine(day, clock, self.zone).timestamp())

    @_kept_by_day
    def day_span(self, day: date) -> tuple[int, int]:
        """The start and end of a local day, which has 23, 24 or 25 hours."""
        return self.floor(self.at(day)), self.floor(self.at(day + timedelta(days=1)))

    @_kept_by_day
    def is_holiday(self, day: date) -> bool:
        """Whether `day` is a public holiday here, or one of the site's own."""
        return day in self.extra_holidays or day in self._country

    @_kept_by_day
    def is_weekend(self, day: date) -> bool:
        """The weekend follows the country, and the year where it has moved. A day that is worked in lieu is none."""
        # Looking for a holiday loads the day's year, and with it the weekend days that are worked.
        return self._country.is_weekend(day) and (day in self._country or day not in self._country.weekend_workdays)

    def is_working(self, day: date) -> bool:
        """Whether `day` is neither a holiday nor at the weekend."""
        return not (self.is_weekend(day) or self.is_holiday(day))

    def wall(self, instants: Instants) -> Instants:
        """What the local clock shows, as seconds since its own 1970: `// DAY` is the day, `% DAY` the time of day."""
        if not instants.size:
            return instants
        changes, offsets = _offsets(self.zone, int(instants.min()) // _YEAR, int(instants.max()) // _YEAR)
        return instants + offsets[np.searchsorted(changes, instants, side="right")]

    def from_wall(self, wall: Instants) -> Instants:
        """The inverse of `wall`, settling repeated and skipped times as `at` does."""
        if not wall.size:
            return wall
        changes, offsets = _offsets(self.zone, int(wall.min() - DAY) // _YEAR, int(wall.max() + DAY) // _YEAR)
        settled = changes + np.maximum(offsets[:-1], offsets[1:])
        return wall - offsets[np.searchsorted(settled, wall, side="right")]

    def days_earlier(self, instants: Instants, days: int | Instants) -> Instants:
        """The same time on the local clock, `days` days before. The arguments broadcast."""
        return self.from_wall(self.wall(instants) - days * DAY)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        alike = (zone for zone in sorted(available_timezones()) if zone.lower().endswith(name.lower()))
        raise ConfigError(
            f"unknown time zone {name!r}: use an IANA name such as {next(alike, 'Europe/Oslo')}"
        ) from None


def _country(code: str) -> HolidayBase:
    country, _, subdivision = code.partition("-")
    try:
        whole = country_holidays(country.upper())
        spellings = {name.casefold(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
        return country_holidays(country.upper(), subdiv=spellings.get(subdivision.casefold(), subdivision) or None)
    except (NotImplementedError, TypeError, AttributeError):
        raise ConfigError(
            f"unknown holidays {code!r}: use an ISO 3166 country or subdivision such as NO or GB-ENG"
        ) from None


def _offset(zone: ZoneInfo, instant: int) -> int:
    return int((datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds())


@cache
def _offsets(zone: ZoneInfo, first_year: int, last_year: int) -> tuple[Instants, Instants]:
    """The clock changes in these years since 1970, and the offset before, between and after them."""
    start = first_year * _YEAR
    changes, offsets = [], [_offset(zone, start)]
    for day in range(start, (last_year + 1) * _YEAR, DAY):
        if _offset(zone, day + DAY) != offsets[-1]:
            changes.append(next(t for t in range(day, day + DAY + 1, 60) if _offset(zone, t) != offsets[-1]))
            offsets.append(_offset(zone, changes[-1]))
    return np.array(changes, np.int64), np.array(offsets, np.int64)
