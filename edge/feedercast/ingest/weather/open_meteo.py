"""Open-Meteo's forecast response: parallel arrays under `hourly` or `minutely_15`, or one `current` point."""

from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any

from feedercast.ingest.payload import PayloadError, check_count, quote, to_number
from feedercast.ingest.reading import WeatherPoint
from feedercast.ingest.timestamps import TimeReader
from feedercast.ingest.weather.base import conversion, measured, table_at, time_of
from feedercast.series.calendar import DAY, HOUR

_SECTIONS = {"hourly": HOUR, "minutely_15": 900, "current": 900}  # the first that is there is used; its usual step
VARIABLES = {  # our name, and the unit unless the response names another; a later row wins
    "temperature_2m": ("temperature", "°C"),
    "shortwave_radiation_instant": ("irradiance", "W/m²"),
    "shortwave_radiation": ("irradiance", "W/m²"),
    "sunshine_duration": ("sunshine", "s"),
    "relativehumidity_2m": ("humidity", "%"),
    "relative_humidity_2m": ("humidity", "%"),
    "windspeed_10m": ("wind_speed", "km/h"),
    "wind_speed_10m": ("wind_speed", "km/h"),
    "windspeed_100m": ("wind_speed_100m", "km/h"),
    "wind_speed_100m": ("wind_speed_100m", "km/h"),
    "cloudcover": ("clouds", "%"),
    "cloud_cover": ("clouds", "%"),
}
_LONGEST_STEP = 6 * HOUR
_OF_THE_STEP_BEFORE = ("shortwave_radiation", "sunshine_duration")


def decode(document: Any, zone: tzinfo, now: float | None) -> list[WeatherPoint]:
    """The points of a parsed response, in Celsius, W/m2, m/s and percent. It names its own offset from UTC."""
    response = table_at(document[0] if isinstance(document, list) and len(document) == 1 else document)
    if isinstance(times := response[_section(response)].get("time"), list):
        check_count(len(times))
    return points_of(response)


def points_of(response: dict[str, Any]) -> list[WeatherPoint]:
    """As `decode`, for a response of any length, as a file's is."""
    section = _section(response)
    columns, units = response[section], table_at(response, f"{section}_units")
    if section == "current":
        columns = {key: [raw] for key, raw in columns.items()}
    reader = TimeReader(_fixed_zone(response))
    times = [time_of(raw, reader) for raw in _column(columns, "time")]
    steps = _steps(times, to_number(response[section].get("interval")), _SECTIONS[section])
    points: dict[float, dict[str, float]] = {}
    for key, (name, usual_unit) in VARIABLES.items():
        if key not in columns:
            continue
        if len(_column(columns, key)) != len(times):
            raise PayloadError(f"{key} has {len(columns[key])} entries for {len(times)} times")
        if all(raw is None for raw in columns[key]):  # a model that lacks it gives nulls, in the unit "undefined"
            continue
        factor, offset = (1, 0) if name == "sunshine" else conversion(name, units.get(key, usual_unit))
        numbers = [to_number(raw) for raw in columns[key]]
        if key == "shortwave_radiation_instant":  # ours is the mean from a time to the next
            numbers = [(one + other) / 2 if other >= 0 else one for one, other in pairwise((*numbers, numbers[-1]))]
        for time, step, number in zip(times, steps, numbers, strict=True):
            value = measured({name: number * (100 / step if name == "sunshine" else factor) + offset})
            # A mean over several hours is given to each of them.
            for before in range(step, 0, -HOUR) if key in _OF_THE_STEP_BEFORE else (0,):
                points.setdefault(time - before, {}).update(value)
    return [WeatherPoint(time, values) for time, values in points.items()]


def _section(response: dict[str, Any]) -> str:
    section = next((name for name in _SECTIONS if table_at(response, name)), None)
    if section is None:
        cause = quote(response["reason"]) if "reason" in response else "ask for hourly weather, at one place"
        raise PayloadError(f"no forecast from Open-Meteo: {cause}")
    return section


def _column(columns: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(column := columns.get(key), list):
        raise PayloadError(f"{key} is not a list: check the weather's format")
    return column


def _steps(times: list[float], interval: float, usual: int) -> list[int]:
    """The seconds before each time that its means are of. `temporal_resolution` can make them long, and unequal."""
    gaps = [after - before for before, after in pairwise(times)] or [interval]
    return [int(gap) if 60 <= gap <= _LONGEST_STEP else usual for gap in (gaps[0], *gaps)][: len(times)]


def _fixed_zone(response: dict[str, Any]) -> tzinfo:
    """Every time in a response has the same offset, even beyond a clock change."""
    offset = to_number(response.get("utc_offset_seconds", 0))
    if not abs(offset) < DAY - 1:
        raise PayloadError(f"utc_offset_seconds is {quote(response['utc_offset_seconds'])}", "bad-time")
    return timezone(timedelta(seconds=offset))
