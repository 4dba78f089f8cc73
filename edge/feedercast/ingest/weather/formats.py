"""The wire formats of weather. Each is a function from parsed JSON to points, in Celsius, W/m2, m/s and percent."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any

from feedercast.ingest.no_value_codes import is_no_value
from feedercast.ingest.payload import PayloadError, check_count, quote, to_number
from feedercast.ingest.reading import WeatherPoint
from feedercast.ingest.timestamps import TimeReader
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import WEATHER

# By the kind of weather: each unit's spellings, as words, and the factor and then the shift that bring it to ours.
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "temperature": {"c|degc|celsius": (1, 0), "f|degf|fahrenheit": (5 / 9, -160 / 9), "k|kelvin": (1, -273.15)},
    "wind": {
        "m ?s( 1)?|mps|m per s": (1, 0),
        "km ?h|kph|km per h(our)?|km hr": (1 / 3.6, 0),
        "mp ?h": (0.44704, 0),
        "kn|kts?|knots?": (1852 / 3600, 0),
    },
    "irradiance": {"wh? ?(per )?m ?2?": (1, 0), "kw ?(per )?m ?2": (1000, 0)},
    "humidity": {"%": (1, 0)},
    "clouds": {"%": (1, 0), "o[ck]tas?|achtel": (12.5, 0)},
}

_MET_NORWAY_VARIABLES = {  # our name, and the unit unless the response names another
    "air_temperature": ("temperature", "celsius"),
    "relative_humidity": ("humidity", "%"),
    "wind_speed": ("wind_speed", "m/s"),
    "cloud_area_fraction": ("clouds", "%"),
}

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

_ValuesIn = Callable[[Mapping[str, object]], dict[str, float]]
WeatherDecoder = Callable[[Any, tzinfo, float | None], list[WeatherPoint]]
"""From parsed JSON, the site's zone and the time of arrival (None if it says nothing). May raise `PayloadError`."""


def _conversion(name: str, unit: object) -> tuple[float, float]:
    """The factor and the shift that bring the input `name` from `unit` to Celsius, W/m2, m/s or percent."""
    # Without its degree sign or superscript, which may have been through the wrong code page.
    words = " ".join(re.findall("[a-z0-9%]+", str(unit).lower()))
    for spellings, scale in UNITS[name.partition("_")[0]].items():
        if re.fullmatch(spellings, words):
            return scale
    raise PayloadError(f"{name} comes in {quote(unit)}, which is no unit known for it", "wrong-unit")


def _measured(raws: Mapping[str, object]) -> dict[str, float]:
    """The raw values that are numbers, as floats by name. One that is missing does not spoil the rest."""
    return {name: value for name, raw in raws.items() if not is_no_value(value := to_number(raw))}


def _table_at(document: object, *keys: str) -> dict[str, Any]:
    """The object under these keys; empty if there is none."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}


def _list_of(found: object, name: str) -> list[Any]:
    """`found`, if it is a list within the limit of entries; otherwise a `PayloadError` that calls it `name`."""
    if not isinstance(found, list):
        raise PayloadError(f"{name} is not a list: check the weather's format")
    check_count(len(found))
    return found


def _time_of(raw: object, times: TimeReader, now: float | None = None) -> float:
    """Seconds since the epoch from ISO 8601 or an epoch, or a `PayloadError`. `now` is the time of arrival."""
    if (time := times.read(raw, now)) is None:
        raise PayloadError(f"{quote(raw)} is neither ISO 8601 nor an epoch", "bad-time")
    return time


def _weather_in(entry: Mapping[str, object]) -> dict[str, float]:
    return _measured({name: entry.get(name) for name in WEATHER})


def _own_points(
    document: Any, zone: tzinfo, now: float | None, values_in: _ValuesIn = _weather_in
) -> list[WeatherPoint]:
    """Our own `{"points": [{"time": ..., "temperature": ...}]}`, or one such point, which with no time is of `now`."""
    entries = _list_of(
        document if isinstance(document, list) else _table_at(document).get("points", [document]), "points"
    )
    times = TimeReader(zone, live=len(entries) == 1)
    points = []
    for entry in map(_table_at, entries):
        values = values_in(entry)
        if "time" in entry:
            points.append(WeatherPoint(_time_of(entry["time"], times, now if len(entries) == 1 else None), values))
        elif values and len(entries) == 1 and now is not None:  # a thermometer on the wall
            points.append(WeatherPoint(now, values))
        elif values:
            raise PayloadError("a point has no time, which only a single, live one may leave out", "no-time")
    return points


def input_points(name: str, document: Any, zone: tzinfo, now: float | None) -> list[WeatherPoint]:
    """An input known ahead, in our own format: under its `name` or as `value`, with true and false as 1 and 0."""

    def values_in(entry: Mapping[str, object]) -> dict[str, float]:
        raw = entry.get(name, entry.get("value"))
        return _measured({name: int(raw) if isinstance(raw, bool) else raw})

    return _own_points(document, zone, now, values_in)


def _met_norway_points(document: Any, zone: tzinfo, now: float | None) -> list[WeatherPoint]:
    """MET Norway's Locationforecast 2.0, compact or complete. Its times are UTC, whatever `zone` is."""
    units = _table_at(document, "properties", "meta", "units")
    scales = {name: _conversion(name, units.get(key, usual)) for key, (name, usual) in _MET_NORWAY_VARIABLES.items()}
    reader = TimeReader(UTC)
    points = []
    for entry in map(_table_at, _list_of(_table_at(document, "properties").get("timeseries"), "properties.timeseries")):
        details = _table_at(entry, "data", "instant", "details")
        found = _measured({name: details.get(key) for key, (name, _) in _MET_NORWAY_VARIABLES.items()})
        values = {name: value * scales[name][0] + scales[name][1] for name, value in found.items()}
        points.append(WeatherPoint(_time_of(entry.get("time"), reader), values))
    return points


def _open_meteo_points(document: Any, zone: tzinfo, now: float | None) -> list[WeatherPoint]:
    """Open-Meteo's parallel arrays under `hourly` or `minutely_15`, or its `current` point. It names its own offset."""
    response = _table_at(document[0] if isinstance(document, list) and len(document) == 1 else document)
    if isinstance(times := response[_section(response)].get("time"), list):
        check_count(len(times))
    return points_of(response)


def points_of(response: dict[str, Any]) -> list[WeatherPoint]:
    """The points of an Open-Meteo response of any length, as a file's is."""
    section = _section(response)
    columns, units = response[section], _table_at(response, f"{section}_units")
    if section == "current":
        columns = {key: [raw] for key, raw in columns.items()}
    reader = TimeReader(_fixed_zone(response))
    times = [_time_of(raw, reader) for raw in _column(columns, "time")]
    steps = _steps(times, to_number(response[section].get("interval")), _SECTIONS[section])
    points: dict[float, dict[str, float]] = {}
    for key, (name, usual_unit) in VARIABLES.items():
        if key not in columns:
            continue
        if len(_column(columns, key)) != len(times):
            raise PayloadError(f"{key} has {len(columns[key])} entries for {len(times)} times")
        if all(raw is None for raw in columns[key]):  # a model that lacks it gives nulls, in the unit "undefined"
            continue
        factor, offset = (1, 0) if name == "sunshine" else _conversion(name, units.get(key, usual_unit))
        numbers = [to_number(raw) for raw in columns[key]]
        if key == "shortwave_radiation_instant":  # ours is the mean from a time to the next
            numbers = [(one + other) / 2 if other >= 0 else one for one, other in pairwise((*numbers, numbers[-1]))]
        for time, step, number in zip(times, steps, numbers, strict=True):
            value = _measured({name: number * (100 / step if name == "sunshine" else factor) + offset})
            # A mean over several hours is given to each of them.
            for before in range(step, 0, -HOUR) if key in _OF_THE_STEP_BEFORE else (0,):
                points.setdefault(time - before, {}).update(value)
    return [WeatherPoint(time, values) for time, values in points.items()]


def _section(response: dict[str, Any]) -> str:
    section = next((name for name in _SECTIONS if _table_at(response, name)), None)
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


def weather_decoder_for(wire_format: str) -> WeatherDecoder:
    """The decoder for a weather source's `format`."""
    return {"json": _own_points, "open-meteo": _open_meteo_points, "met-norway": _met_norway_points}[wire_format]
