"""What a payload turns into."""

from collections.abc import Mapping
from typing import NamedTuple


class Reading(NamedTuple):
    """One sample, in the meter's own unit and before `scale`.

    `values` has a number for each of the meter's `signs`. They stay apart because an import and an export counter
    each rise, while their difference need not. All NaN means that the meter has declared itself gone.
    """

    time: float | None  # None: the time of arrival
    values: tuple[float, ...]


class Refusal(NamedTuple):
    """Input that was meant for us and could not be used."""

    reason: str  # one of a few fixed words, which `status` counts by
    detail: str  # a short line for the installer


class WeatherPoint(NamedTuple):
    """Weather at an instant, or over the interval that starts there, by the names in `series.slots.WEATHER`."""

    time: float
    values: Mapping[str, float]
