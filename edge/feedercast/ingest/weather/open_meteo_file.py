"""Open-Meteo's CSV or JSON as a file, which is read as its response would be if it came live."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from feedercast.errors import HistoryError
from feedercast.ingest.payload import PayloadError
from feedercast.ingest.weather.formats import VARIABLES, points_of
from feedercast.ingest.weather.slots import weather_in_slots
from feedercast.series import DAY, WEATHER, Calendar, Series
from feedercast.validation import possible_weather

_MOST_BYTES = 64 << 20  # over 80 years of hours
_MOST_DAYS = 100 * 366
_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:(?:location_id,)?latitude,longitude,|\{\s*"latitude")')
# As its Python client's table is saved: no place, and times in UTC. Only the names show whose the radiation is.
_TABLE = re.compile(
    rb"(?:\xef\xbb\xbf)?,?(?:date|time),.*\b(?:shortwave_radiation|sunshine_duration)\b.*\n(?:\d+,)?[^,]+(?:Z|\+00:00),"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HEADING = re.compile(r"(\w+)(?: \((.*)\))?")


def read_open_meteo(path: Path, calendar: Calendar) -> Series | None:
    """The weather in a file from Open-Meteo, in slots with no load; None for any other. Raises `HistoryError`."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
            if not (_START.match(head) or _TABLE.match(head)):
                return None
            raw = head + file.read(_MOST_BYTES)
    except OSError as error:
        raise HistoryError(f"{path}: {error.strerror}") from None
    try:
        if len(raw) > _MOST_BYTES:
            raise PayloadError(f"it is larger than {_MOST_BYTES >> 20} MB: ask for fewer years")
        text = raw.decode("utf-8-sig", errors="replace").strip()
        response = json.loads(text) if text.startswith("{") else _response_of(text)
        return _in_slots(response, calendar) if response else None
    except (PayloadError, json.JSONDecodeError, RecursionError) as error:
        raise HistoryError(f"{path}: as Open-Meteo's weather, {error}") from None


def _response_of(text: str) -> dict[str, Any] | None:
    """What the JSON response would be. The CSV has a table for the place, and then one for each section."""
    tables = [[line.split(",") for line in table.splitlines()] for table in re.split(r"\r?\n[,\s]*\n", text)]
    place: dict[str, Any] = {}
    if "latitude" in tables[0][0]:
        (names, *places), *tables = tables
        if "utc_offset_seconds" not in names:
            return None
        if len(places) != 1:
            raise PayloadError(f"it is for {len(places)} places: ask for one")
        place = dict(zip(names, places[0], strict=False))
    sections = []
    for headings, *rows in tables:
        matches = {column: match for column, each in enumerate(headings) if (match := _HEADING.fullmatch(each))}
        is_daily = not rows or any(_DATE.fullmatch(cell) for cell in rows[0])
        if not is_daily and any(match[1] in VARIABLES for match in matches.values()):
            if any(len(row) != len(headings) for row in rows):
                raise PayloadError(f"a row has not the {len(headings)} cells of its heading: download it again")
            columns = {match[1]: [_cell(row[column]) for row in rows] for column, match in matches.items()}
            columns.setdefault("time", columns.get("date", []))
            sections.append((columns, {match[1]: match[2] for match in matches.values() if match[2]}))
    if not sections:  # such as daily figures, which are read as any table is
        return None
    # `current` is one row. Of the others, the hours come last, and are preferred as they are live.
    columns, units = ([each for each in sections if len(each[0]["time"]) > 1] or sections)[-1]
    return place | {"hourly": columns, "hourly_units": units}


def _cell(text: str) -> str | None:
    return None if text.strip().lower() in ("", "nan") else text


def _in_slots(response: dict[str, Any], calendar: Calendar) -> Series:
    points = sorted((point for point in points_of(response) if point.values), key=lambda point: point.time)
    if not points:
        raise PayloadError(f"it has none of {', '.join(WEATHER)}")
    start, end = calendar.floor(points[0].time), calendar.floor(points[-1].time) + calendar.step
    if end - start > _MOST_DAYS * DAY:
        raise PayloadError("its times span over a century: check them")
    inputs = {}
    for name in WEATHER:
        times, values = np.array([(point.time, point.values.get(name, np.nan)) for point in points]).T
        if (known := possible_weather(name, values)).any():
            inputs[name] = weather_in_slots(name, times[known], values[known], start, end, calendar.step)
    return Series.of(start, calendar.step, np.full((end - start) // calendar.step, np.nan), inputs)
