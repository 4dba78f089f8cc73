"""Weather that cannot be real: a provider's -999 for "no value", or the zeros of a client that has lost it."""

import numpy as np

from feedercast.series import DAY, HOUR, Floats, Instants, Mask
from feedercast.validation.reference import Places, runs_of

WEATHER_RANGES = {
    "temperature": (-90.0, 60.0),  # degrees Celsius
    "irradiance": (-50.0, 2000.0),  # W/m2; a pyranometer reads a little below zero at night
    "sunshine": (-1.0, 110.0),  # percent; a forecast's shares overshoot a little
    "humidity": (-1.0, 110.0),
    "clouds": (-1.0, 110.0),
    "wind_speed": (-0.5, 90.0),  # m/s
    "wind_speed_100m": (-0.5, 90.0),
}
_OTHER_UNIT_VALUES = 8
# A day's range after which a day at zero is no weather. Clouds and sunshine do stay at zero.
_LIVELY = {"temperature": 3.0, "irradiance": 100.0, "humidity": 1.0, "wind_speed": 3.0, "wind_speed_100m": 3.0}
_LEAP_CELSIUS = 8  # more than the air cools or warms in an hour to arrive at exactly 0
_FLAT_SECONDS = 23 * HOUR  # from the first to the last of a day's hours


def possible_weather(name: str, values: Floats) -> Mask:
    """Which of a column's values can be weather. NaN cannot, and anything else can if `name` is no weather input.

    A file may keep a column in another unit, such as kelvin or J/m2, which serves as well for learning. It shows in
    many different values above the range, where a code for "no value" is always the same one.
    """
    low, high = WEATHER_RANGES.get(name, (-np.inf, np.inf))
    if len(above := values[values > high]) >= _OTHER_UNIT_VALUES:
        distinct = sorted(set(above.tolist()))
        if len(distinct) >= _OTHER_UNIT_VALUES:
            high = (2 if name == "temperature" else 20) * distinct[len(distinct) // 2]
    return (values >= low) & (values <= high)


def dead_weather(name: str, times: Instants, values: Floats) -> Mask:
    """Which values come from a source that has died: zero for a day or after a leap, or a temperature that is frozen.

    `times` are in order, and in seconds. Each run at one value is judged by the day of known values before it.
    """
    dead = np.zeros(len(values), np.bool_)
    if name not in _LIVELY:
        return dead
    known = np.flatnonzero(~np.isnan(values))
    times, values = times[known], values[known]
    runs = runs_of(values == 0)
    if name == "temperature":
        runs = np.concatenate((runs, runs_of((values[1:] == values[:-1]) & (values[1:] != 0)) + np.array([0, 1])))
    is_long = times[runs[:, 1] - 1] - times[runs[:, 0]] >= _FLAT_SECONDS
    is_leap = (
        (name == "temperature") & (values[runs[:, 0]] == 0) & _is_after_leap(times, values, runs[:, 0], runs[:, 1])
    )
    for (first, end), leaps in zip(runs[is_long | is_leap].tolist(), is_leap[is_long | is_leap], strict=True):
        if not first:  # polar night, or weather that is given a day at a time, cannot be told from a dead source
            dead[known[:end]] = name in ("temperature", "humidity") and not values[0]
            continue
        day_before = values[np.searchsorted(times, times[first - 1] - DAY, side="right") : first]
        dead[known[first:end]] = leaps or np.ptp(day_before) >= _LIVELY[name]
    return dead


def _is_after_leap(times: Instants, values: Floats, first: Places, end: Places) -> Mask:
    """For each run: whether the value before it is far off. One point among others may be hours from it, and real."""
    before = np.maximum(first - 1, 0)
    may_be_real = (end - first == 1) & (end < len(values)) & (times[first] - times[before] > HOUR)
    leaps: Mask = (np.abs(values[first] - values[before]) > _LEAP_CELSIUS) & ~may_be_real
    return leaps
