"""A run of consecutive slots."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from feedercast.series.calendar import Instants

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

WINDOW_HOURS = 744
WEATHER = ("temperature", "irradiance", "sunshine", "humidity", "wind_speed", "wind_speed_100m", "clouds")
"""The inputs that are always known ahead. Any other is known only for the past, unless a series says otherwise."""
ELECTRICAL = ("kvar", "kva", "amps")
"""The inputs that ratings are judged by: a slot's mean reactive power, apparent power, and current on the worst phase.

They are measured with the load, so they are never known ahead, and no forecast of the load takes them.
"""


class Quality(IntEnum):
    """How much of a slot its readings cover: under half, from half, or from 90%."""

    MISSING = 0
    ESTIMATED = 1
    MEASURED = 2

    def __str__(self) -> str:
        return self.name.lower()


def quality_of(coverage: Floats) -> NDArray[np.uint8]:
    """A slot is measured when readings cover 90% of it, and estimated when they cover half."""
    return (coverage >= 0.9 - 1e-9).astype(np.uint8) + (coverage >= 0.5 - 1e-9)


class UnitChange(NamedTuple):
    """A span, in seconds since the epoch, in which a meter or a `part` of its sum reads in another unit than before."""

    start: int
    end: int
    kw: float  # a day's high load in it
    usual_kw: float  # and before it
    part: str | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """Slots of `step` seconds from `start`. Every array has one entry a slot."""

    start: int
    step: int
    kw: Floats  # mean power; NaN exactly where the slot is missing
    quality: NDArray[np.uint8]
    event: Mask  # inside a demand-response or `exclude` event
    inputs: Mapping[str, Floats] = field(default_factory=dict)  # weather and other columns; NaN where unknown
    flags: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(0, np.uint8))  # see `validation.validated`
    transfer_kw: Floats = field(default_factory=lambda: np.zeros(0))  # load declared as switched onto the meter
    issued_weather: Mapping[tuple[str, int], Floats] = field(default_factory=dict)  # by name and lead in hours
    parts: Mapping[str, Floats] = field(default_factory=dict)  # of a sum: each part's kW, signed, by meter id
    excluded: Mask = field(default_factory=lambda: np.zeros(0, np.bool_))  # those of `event` that are an `exclude`
    unit_changes: tuple[UnitChange, ...] = ()  # found in the meter's whole history, which may be longer than this
    row_seconds: int | None = None  # how far apart its rows of load usually are, if it was read from a file
    known_ahead: tuple[str, ...] = ()  # the user's own `inputs` that may be read past an origin, such as a schedule
    input_kw: Floats = field(default_factory=lambda: np.zeros(0))  # what those add to the load, once that is learnt
    # Controlled load, which validation takes out first. NaN where a transfer has left the meter nothing to judge.
    unjudged_kw: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        count = len(self.kw)
        for name in ("flags", "transfer_kw", "excluded", "input_kw", "unjudged_kw"):  # zero where they were not given
            if (values := getattr(self, name)).size != count:
                filled = _cut(values, 0, count, 0) if values.size else np.zeros(count, values.dtype)
                object.__setattr__(self, name, filled)

    @classmethod
    def of(cls, start: int, step: int, kw: Floats, inputs: Mapping[str, Floats] | None = None) -> Self:
        """Ordinary slots: measured wherever `kw` is a number."""
        quality = np.where(np.isnan(kw), Quality.MISSING, Quality.MEASURED).astype(np.uint8)
        return cls(start, step, kw, quality, np.zeros(len(kw), np.bool_), inputs or {})

    def __len__(self) -> int:
        return len(self.kw)

    @property
    def end(self) -> int:
        """When the last slot ends, in seconds since the epoch."""
        return self.start + len(self) * self.step

    @property
    def load_end(self) -> int:
        """When the last slot with a load ends, or the start if there is none. Later rows may hold what is to come."""
        known = np.flatnonzero(~np.isnan(self.kw))
        return self.start + (int(known[-1]) + 1 if len(known) else 0) * self.step

    @property
    def times(self) -> Instants:
        """Each slot's start, in seconds since the epoch."""
        return np.arange(self.start, self.end, self.step, dtype=np.int64)

    def between(self, start: int, end: int) -> "Series":
        """A copy of the slots from one boundary to another. Those that this series does not reach are missing."""
        first, count = (start - self.start) // self.step, max(0, (end - start) // self.step)
        return Series(
            start,
            self.step,
            _cut(self.kw, first, count, np.nan),
            _cut(self.quality, first, count, Quality.MISSING),
            _cut(self.event, first, count, False),
            {name: _cut(values, first, count, np.nan) for name, values in self.inputs.items()},
            _cut(self.flags, first, count, 0),
            _cut(self.transfer_kw, first, count, 0),
            {key: _cut(values, first, count, np.nan) for key, values in self.issued_weather.items()},
            {name: _cut(values, first, count, np.nan) for name, values in self.parts.items()},
            _cut(self.excluded, first, count, False),
            self.unit_changes,
            self.row_seconds,
            self.known_ahead,
            _cut(self.input_kw, first, count, 0),
            _cut(self.unjudged_kw, first, count, 0),
        )


class Source(Protocol):
    """One meter's slots, wherever they are kept: a `Series` in a backtest, the store on a gateway."""

    def between(self, start: int, end: int) -> Series:
        """The slots from one boundary to another, in seconds since the epoch. Those not held are missing."""


_Scalar = TypeVar("_Scalar", bound=np.generic)


def _cut(values: NDArray[_Scalar], first: int, count: int, fill: float) -> NDArray[_Scalar]:
    if first >= 0 and first + count <= len(values):
        return values[first : first + count].copy()
    cut = np.full(count, fill, values.dtype) if fill else np.zeros(count, values.dtype)
    low, high = max(first, 0), min(first + count, len(values))
    if low < high:
        cut[low - first : high - first] = values[low:high]
    return cut
