"""When each place's forecast is asked for. Times are seconds on any one clock, and nothing here waits or fetches."""

import random
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from feedercast.series import DAY, HOUR
from feedercast_exporter.centre.weather.providers import FetchError, Place

GAP_SECONDS = 1  # between requests: Open-Meteo allows 5,000 an hour, and MET Norway 20 a second

_FIRST_BACK_OFF, _LONGEST_BACK_OFF = 60, 2 * HOUR
_SPARE = 0.1  # of a day's calls, kept for retries


@dataclass
class _Turn:
    due: float = 0
    failures: int = 0


class Schedule:
    """Each place is due every `every_seconds`, or less often if the places would need more than `calls_a_day`."""

    def __init__(self, every_seconds: float, calls_a_day: int | None) -> None:
        self._every, self._calls_a_day = every_seconds, calls_a_day
        self._places: dict[Place, _Turn] = {}
        self._service = _Turn()
        self._calls: deque[float] = deque(maxlen=calls_a_day or 1)

    @property
    def interval(self) -> float:
        """Seconds from one of a place's forecasts to the next."""
        spacing = DAY / (self._calls_a_day * (1 - _SPARE)) if self._calls_a_day else 0
        return max(self._every, len(self._places) * max(spacing, GAP_SECONDS))

    def set_places(self, places: Collection[Place]) -> None:
        """A place that is new is due at once."""
        self._places = {place: self._places.get(place) or _Turn() for place in places}

    def start_request(self, now: float) -> Place | None:
        """The place that has been due longest, if the service may be asked now. The call is counted."""
        spent = len(self._calls) == self._calls_a_day and now < self._calls[0] + DAY
        if now < self._service.due or spent or not (due := self.due(now)):
            return None
        self._calls.append(now)
        self._service.due = now + GAP_SECONDS
        return min(due, key=lambda place: self._places[place].due)

    def due(self, now: float) -> list[Place]:
        """The places that are waiting for a forecast."""
        return [place for place, turn in self._places.items() if turn.due <= now]

    def fetched(self, place: Place, at: float, expires: float = 0) -> None:
        """Note a forecast. The next is put off a little at random, so that requests do not gather on the hour."""
        self._places[place] = _Turn(max(at + self.interval, expires) + random.uniform(0, 0.05 * self.interval))
        self._service.failures = 0

    def failed(self, place: Place, now: float, error: FetchError) -> float:
        """Wait twice as long after each failure in a row, and no less than the service asked. Returns the seconds."""
        turn = self._places[place] if error.only_this_place else self._service
        self._places[place].due = now  # behind the others, in case this place is what the service fails on
        wait = min(_FIRST_BACK_OFF << min(turn.failures, 10), _LONGEST_BACK_OFF) * random.uniform(1, 1.25)
        turn.due, turn.failures = now + max(wait, error.retry_seconds), turn.failures + 1
        return turn.due - now
