"""The change log: every write to a site's series, in order, for the stages to read."""

from enum import Enum, auto
from typing import NamedTuple

from feedercast.ingest.timestamps import YEAR_2200
from feedercast.store.slots import SITE


class Kind(Enum):
    """What was written."""

    RESUMED = auto()  # the meter took up at `until`; the slots from `since` were closed without the engine
    CLOSED = auto()  # new slots
    REVISED = auto()  # closed slots, by late or replaced readings
    CORRECTED = auto()  # slots, by another process and on purpose
    IMPORTED = auto()  # slots, from a history file
    DOUBTS = auto()  # which readings are wild
    FLAGS = auto()
    INPUTS = auto()  # the weather, or another column that forecasts read
    PLAN = auto()  # an input known ahead, which has been issued anew
    MARKS = auto()  # which slots lie in an event or a transfer
    TRANSFERS = auto()  # the load that is switched onto the meter
    EVENT = auto()  # any event's terms
    TIME = auto()  # a slot's grace has run out, or the day-ahead's time has come
    OWN_FORECAST = auto()  # the meter's models have run, with or without a result
    FORECAST = auto()  # the one that is published, or that there is none
    STATUS = auto()  # something that only the status tells


CHANGED_LOAD = (Kind.REVISED, Kind.CORRECTED, Kind.IMPORTED)
LEARNT_FROM = (Kind.CLOSED, Kind.MARKS, Kind.INPUTS, Kind.PLAN, *CHANGED_LOAD)  # by the models


class Write(NamedTuple):
    """One entry: its series, by kind and meter, and its span in seconds since the epoch."""

    kind: Kind
    meter: str = SITE
    since: int = 0
    until: int = YEAR_2200
    cause: str | None = None  # for the revision of a settlement


class ChangeLog:
    """Writes are numbered from 0. It is kept in memory only, since a new engine looks at every meter afresh."""

    def __init__(self) -> None:
        self._writes: list[Write] = []
        self.start = self.end = 0  # the numbers that it holds, without `end`

    def add(self, write: Write) -> None:
        """Put a write on record."""
        self._writes.append(write)
        self.end += 1

    def __getitem__(self, number: int) -> Write:
        return self._writes[number - self.start]

    def forget_before(self, number: int) -> None:
        """Drop the writes that every stage has read."""
        del self._writes[: number - self.start]
        self.start = number
