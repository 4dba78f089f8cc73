"""Times as payloads write them: epochs in any unit, ISO 8601 with or without a zone, or a given format."""

import math
import re
from datetime import datetime, timedelta, timezone, tzinfo

from feedercast.ingest.payload import to_number
from feedercast.series.calendar import DAY, HOUR

YEAR_2200 = 7_258_118_400  # in seconds; it is 1970 still when read in the next finer unit
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_PROMPT_SECONDS = 600
_DSMR = re.compile(r"\d{12}([SW]?)", re.ASCII)
DSMR_ZONE = "Europe/Amsterdam"  # that of a P1 port, unless the meter's `timezone` names another


def from_epoch(number: float) -> float | None:
    """Seconds from an epoch in s, ms, us or ns, which its size tells apart."""
    if 0 <= number < YEAR_2200:
        return number
    return next((number / unit for unit in (1e3, 1e6, 1e9) if 0 <= number < YEAR_2200 * unit), None)


def zone_of_format(time_format: str) -> str | None:
    """The zone that a `time_format` implies, as by a literal Z or GMT."""
    return DSMR_ZONE if time_format == "dsmr" else "UTC" if re.search(r"(?<!%)Z$|UTC$|GMT$", time_format) else None


def _from_iso(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return datetime.fromisoformat(text.strip().upper().replace(" UTC", "Z"))


class TimeReader:
    """Reads one source's times, and follows their order so as to settle the hour that autumn repeats.

    `live` says whether `now` is the true time of arrival, rather than the newest reading's time.
    `time_format` is "dsmr" or a `strptime` pattern; without it, a time is ISO 8601 or an epoch.
    """

    def __init__(self, zone: tzinfo, *, live: bool = True, time_format: str | None = None) -> None:
        self._format = time_format
        self._zone = zone
        self._live = live
        self.trail: list[float] = []  # the last three zoneless times
        self.behind = False  # whether the last of them came late, as part of a backlog

    def read(self, raw: object, now: float | None) -> float | None:
        """Seconds since the epoch, or None if `raw` is no time."""
        if not self._format and (type(raw) is not str or (":" not in raw and "T" not in raw)):
            return from_epoch(to_number(raw))
        try:
            moment = self._formatted(str(raw).strip(), self._format) if self._format else _from_iso(str(raw))
        except ValueError:
            return None
        instant = moment.timestamp() if moment.tzinfo else self._from_wall(moment, now)
        return instant if -DAY <= instant < YEAR_2200 else None

    def _formatted(self, text: str, time_format: str) -> datetime:
        """DSMR's is YYMMDDhhmmss, and from version 4 on S for summer time or W for standard time."""
        if time_format != "dsmr":
            return datetime.strptime(text, time_format)  # noqa: DTZ007
        if not (parts := _DSMR.fullmatch(text)):
            raise ValueError(text)
        moment = datetime.strptime("20" + text[:12], "%Y%m%d%H%M%S")  # noqa: DTZ007
        if not parts[1]:
            return moment
        standard = min(self._zone.utcoffset(datetime(moment.year, month, 1)) or timedelta() for month in (1, 7))  # noqa: DTZ001
        return moment.replace(tzinfo=timezone(standard + timedelta(hours=parts[1] == "S")))

    def _from_wall(self, moment: datetime, now: float | None) -> float:
        wall = (moment - _EPOCH).total_seconds()
        instant = wall - (self._zone.utcoffset(moment) or timedelta()).total_seconds()
        again = wall - (self._zone.utcoffset(moment.replace(fold=1)) or timedelta()).total_seconds()
        if again > instant:
            instant = self._settle(instant, again, now)
        if instant not in self.trail:
            self.trail = [*self.trail[-2:], instant]
        self.behind = now is not None and now - instant > _PROMPT_SECONDS
        return instant

    def _settle(self, first: float, second: float, now: float | None) -> float:
        """Arrival decides while readings are prompt. In a backlog it says nothing, and their order decides."""
        if self._live and now is not None:
            if second > now + _PROMPT_SECONDS and abs(first - now) < second - now:
                return first
            if not self.behind and abs(second - now) <= _PROMPT_SECONDS:
                return second
        expected = -math.inf if now is None else now
        if self.trail and abs(self.trail[-1] - first) <= 2 * HOUR:
            # The shorter of two steps, so that one gap is not taken for the meter's pace.
            steps = [after - before for before, after in zip(self.trail, self.trail[1:], strict=False)]
            expected = self.trail[-1] + max(-HOUR, min(min(steps, key=abs, default=0), HOUR))
        return second if expected > (first + second) / 2 else first
