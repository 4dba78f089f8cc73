"""Reading history files, with their weather files: `read_history` for one meter, and `read_meters` for all."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from feedercast.errors import HistoryError
from feedercast.history.csv_writer import write_csv
from feedercast.history.files import overlay, read_files
from feedercast.history.formats.sheets import copy_of_pipe
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import FileOptions, Tell
from feedercast.ingest.weather.open_meteo_file import read_open_meteo
from feedercast.series.calendar import Calendar, iso
from feedercast.series.slots import WEATHER, Quality, Series

__all__ = ["FileOptions", "read_history", "read_meters", "write_csv"]

_DEFAULTS = FileOptions()


def read_history(
    path: Path | Sequence[Path], calendar: Calendar, options: FileOptions = _DEFAULTS, tell: Tell | None = None
) -> Series:
    """One meter's slots on the calendar's grid, from one file or several. Raises `HistoryError`."""
    paths, notes = _paths(path, tell)
    series = read_files(paths, calendar, options, notes, each=False)[""]
    missing, estimated, measured = np.bincount(series.quality, minlength=len(Quality)).tolist()
    if missing == len(series):
        raise notes.refusal("has no slot that its values cover half of: check --load-column and --step")
    notes.assume(
        f"{len(series)} slots of {calendar.step_minutes} min from {iso(series.start)} to {iso(series.end)}: "
        f"{measured} measured, {estimated} estimated, {missing} missing"
    )
    return _with_weather(series, _read_weather(calendar, options, notes), notes)


def read_meters(
    path: Path | Sequence[Path], calendar: Calendar, options: FileOptions = _DEFAULTS, tell: Tell | None = None
) -> dict[str, Series]:
    """Each meter's slots, by the table's name for it. With no meter column, the one meter is named for the file."""
    paths, notes = _paths(path, tell)
    if wanted := options.meter or options.meter_value:
        return {wanted: read_history(paths, calendar, options, tell)}
    meters, weather = read_files(paths, calendar, options, notes, each=True), _read_weather(calendar, options, notes)
    return {name or paths[0].stem: _with_weather(series, weather, notes) for name, series in meters.items()}


def _paths(path: Path | Sequence[Path], tell: Tell | None) -> tuple[list[Path], Notes]:
    paths = [Path(path)] if isinstance(path, Path | str) else list(path)
    return paths, Notes(str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else ""), tell)


def _read_weather(calendar: Calendar, options: FileOptions, notes: Notes) -> list[Series]:
    found = []
    for path in options.weather:
        about = notes.about(str(path))
        with ExitStack() as files:
            weather = _weather_in(copy_of_pipe(path, files) if path.is_fifo() else path, calendar, options, about)
        if not set(weather.inputs) & set(WEATHER):
            about.warn(f"no column is named as weather, so none is used ahead of time: use {quoted(*WEATHER)}")
        found.append(weather)
    return found


def _weather_in(path: Path, calendar: Calendar, options: FileOptions, notes: Notes) -> Series:
    """Weather comes from elsewhere, so the load file's options apply to it only where it cannot do without."""
    if (weather := read_open_meteo(path, calendar)) is not None:
        notes.assume("weather from Open-Meteo, read as its messages are")
        return weather
    own = FileOptions(timezone_given=options.timezone_given)
    try:
        return read_files([path], calendar, own, notes, each=False, weather=True)[""]
    except HistoryError:
        with_formats = replace(own, date_order=options.date_order, decimal=options.decimal, encoding=options.encoding)
        return read_files([path], calendar, with_formats, notes, each=False, weather=True)[""]


def _with_weather(series: Series, weathers: list[Series], notes: Notes) -> Series:
    for weather in weathers:
        if weather.end <= series.start or weather.start >= series.end:
            notes.warn(f"the weather from {iso(weather.start)} to {iso(weather.end)} does not overlap the load")
        else:
            series = overlay(series, weather.between(series.start, series.end), notes)
    return series
