"""The site's time, by the system clock or by the readings. Times are seconds since the epoch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from feedercast.config.site import Site
from feedercast.series import DAY, HOUR

_BRIEF_GAP = 3 * HOUR  # on the data clock, a longer silence counts as an outage
_LONGEST_CLOSING = 7 * DAY  # well within the days for which a settlement can be revised


@dataclass
class Outage:
    """The span for which readings may be waiting at the broker, because the daemon or the broker was away.

    While it lasts, `late_hours` counts back from its start, so a backlog of any length is taken whole. It ends when the
    broker is there and no old reading has come for an hour.
    """

    since: float = 0  # 0 if there is none
    is_broker_away: bool = False
    _until: float = 0
    _ends_at: float = 0

    def begin(self, since: float, now: float) -> None:
        """Note that readings from `since` until `now` may be waiting."""
        self.since, self._until, self._ends_at = min(self.since or since, since, now), now, now + HOUR

    def note_reading(self, time: float, now: float) -> None:
        """A reading from within the outage shows that the backlog is still coming."""
        if time < self._until:
            self._ends_at = now + HOUR

    def end_if_over(self, now: float) -> None:
        """Forget the outage if its backlog must have come by `now`."""
        if not self.is_broker_away and now > self._ends_at:
            self.since = 0

    def keeps_slots_open(self, now: float, late_seconds: float) -> bool:
        """Whether the broker has been away so long that slots should wait for it, and not close as missing."""
        return self.is_broker_away and now - (self.since or now) > min(late_seconds, _LONGEST_CLOSING)


class Clock(ABC):
    """`now` is the site's time. It is 0 until the clock has started, and never runs back."""

    follows_system: bool
    """Whether time passes by itself. If not, nothing is ever overdue, and no outage is noticed."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.now = 0.0
        self.outage = Outage()

    @abstractmethod
    def time_at(self, system_time: float | None) -> float | None:
        """The time that the system clock gives the site, or None if it gives none."""

    @abstractmethod
    def closings(self, closed_until: int, until: int) -> Sequence[int]:
        """The boundaries at which a meter stops for a pass, as its slots are closed up to the later one, `until`."""

    @abstractmethod
    def is_current(self, origin: int) -> bool:
        """Whether a forecast from this boundary is still worth making."""


class SystemClock(Clock):
    """`clock = "system"`. After a gap, only the latest boundary is forecast from."""

    follows_system = True

    def time_at(self, system_time: float | None) -> float | None:
        return system_time

    def closings(self, closed_until: int, until: int) -> Sequence[int]:
        return (until,)

    def is_current(self, origin: int) -> bool:
        return origin >= self._site.calendar.floor(self.now - self._site.grace_seconds)


class DataClock(Clock):
    """`clock = "data"`: the time is that of the newest reading or import, and every slot is owed its forecast."""

    follows_system = False

    def time_at(self, system_time: float | None) -> None:
        return None

    def closings(self, closed_until: int, until: int) -> Sequence[int]:
        step = self._site.calendar.step
        return range(closed_until + step, until + 1, step) if until - closed_until <= _BRIEF_GAP else (until,)

    def is_current(self, origin: int) -> bool:
        return True


def clock_of(site: Site) -> Clock:
    """The clock that a site is configured with, not yet started."""
    return SystemClock(site) if site.clock == "system" else DataClock(site)
