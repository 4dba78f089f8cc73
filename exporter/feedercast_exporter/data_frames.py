"""Between pandas DataFrames and the engine's `Series`."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from feedercast.errors import HistoryError
from feedercast.history import (
    MOST_FORECAST_ROWS,
    SWITCH_WORDS,
    FileOptions,
    IssuedRows,
    Notes,
    read_forecast_file,
    read_history,
)
from feedercast.series import DAY, WEATHER, Calendar, Instants, Quality, Series

Time = str | datetime | np.datetime64
"""An instant. One with no zone is on the site's clock."""

_QUALITIES = [str(quality) for quality in Quality]
_EVENT_MARKS = ("0", "1", "exclude")
_EXCLUDED = _EVENT_MARKS.index("exclude")
_MAX_YEARS = 100
_NUMBERS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal")
_AS_WRITTEN = FileOptions(unit="kW", kind="power", label="start", time_column="1", load_column="2", decimal=".")


def index_of(times: Instants) -> pd.DatetimeIndex:
    """Seconds since the epoch, as an index in UTC."""
    return pd.DatetimeIndex(pd.to_datetime(times, unit="s", utc=True), name="time")


def boundary_of(time: Time, calendar: Calendar, name: str) -> int:
    """`time` in seconds since the epoch. It must be the start of a slot. `name` is the argument's, for errors."""
    try:
        if not isinstance(time, Time) or pd.isna(stamp := pd.Timestamp(time)):
            raise ValueError("write it as '2026-03-10 17:00'")
        instant = (stamp if stamp.tz else stamp.tz_localize(calendar.zone)).timestamp()
    except Exception as error:  # which class a skipped or repeated time raises depends on pandas' version
        raise HistoryError(f"{name}: {time!r} is no single instant in {calendar.timezone}: {error}") from None
    if instant != calendar.floor(instant):
        raise HistoryError(f"{name}: {time} is inside a slot: use {calendar.local(calendar.floor(instant))}")
    return int(instant)


def table_of(series: Series) -> pd.DataFrame:
    """A row for each slot: `load` in kW, each input, `event` if there is any, and `quality` in words."""
    table = pd.DataFrame({"load": series.kw, **series.inputs}, index=index_of(series.times))
    if series.excluded.any():
        table["event"] = np.where(series.excluded, "exclude", series.event.astype(object))
    elif series.event.any():
        table["event"] = series.event
    return table.assign(quality=np.take(_QUALITIES, series.quality))


def series_of(table: pd.DataFrame, calendar: Calendar, warn: Callable[[str], None], until: int | None = None) -> Series:
    """Slots from a table with a time index and `load` in kW, whose times are the starts of their intervals.

    Other numeric columns are inputs. Load at and after `until`, in seconds since the epoch, is ignored.
    """
    if list(table.columns).count("load") != 1 or table.columns.has_duplicates:
        raise HistoryError(f"history needs one column named 'load', in kW, and no name twice: it has {list(table)}")
    table = table.set_axis(_utc(table.index, calendar, warn)).sort_index(kind="stable")
    if until is not None:
        table = table.assign(load=table["load"].where(table.index < pd.Timestamp(until, unit="s", tz="UTC")))
    given, table = list(table), _without_repeats(_numbers(table))
    if left_out := [str(name) for name in given if name not in table]:
        warn(f"not used, as they do not hold numbers: {', '.join(left_out)}")
    if table["load"].isna().all():
        raise HistoryError("history holds no load" + (" before the origin" if until is not None else ""))
    times = ((pd.DatetimeIndex(table.index) - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1)).to_numpy()
    if times[-1] - times[0] > _MAX_YEARS * 365 * DAY:
        raise HistoryError(f"history spans over {_MAX_YEARS} years, from {table.index[0]} to {table.index[-1]}")
    start, step, spacing = calendar.floor(times[0]), calendar.step, np.diff(times[table["load"].notna()])
    if ((times - start) % step).any() or (len(spacing) and spacing.min() != step):
        return _resampled(table, calendar, warn)
    table = table.reindex(index_of(np.arange(start, int(times[-1]) + step, step)))
    quality = np.where(table["load"].isna(), Quality.MISSING, table.pop("quality")).astype(np.uint8)
    kw = np.where(quality == Quality.MISSING, np.nan, table.pop("load"))
    marks = table.pop("event").to_numpy()
    inputs = {str(name): table[name].to_numpy() for name in table}
    return Series(start, step, kw, quality, marks > 0, inputs, excluded=marks == _EXCLUDED)


def forecasts_in(table: pd.DataFrame, calendar: Calendar, notes: Notes) -> IssuedRows:
    """Forecasts that were made elsewhere. They go through the reader of such files, so that the two cannot disagree."""
    if len(table) > MOST_FORECAST_ROWS:
        raise notes.refusal(f"has over {MOST_FORECAST_ROWS:,} rows, the limit: keep those of the test days")
    has_times = any(table.index.names) or isinstance(table.index, pd.DatetimeIndex)
    with TemporaryDirectory() as folder:
        table.to_csv(
            path := Path(folder, "score"),
            index=has_times and "time" not in table,
            index_label=[name or "time" for name in table.index.names],
        )
        return read_forecast_file(path, calendar, FileOptions(decimal="."), notes)


def _utc(index: "pd.Index[int]", calendar: Calendar, warn: Callable[[str], None]) -> pd.DatetimeIndex:
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise HistoryError("history needs a time in the index of every row: use set_index and pandas.to_datetime")
    if index.tz:
        return index.tz_convert("UTC")
    try:
        local = index.tz_localize(calendar.zone, ambiguous="infer")
    except Exception as error:  # as in `boundary_of`
        raise HistoryError(
            f"history's index has no time zone, and does not fit the clock changes of {calendar.timezone} "
            f"({str(error).partition('. ')[0]}): give it its zone with tz_localize"
        ) from None
    if calendar.timezone != "UTC":
        warn(f"history's index has no time zone, and is read as {calendar.timezone}: give it one with tz_localize")
    return local.tz_convert("UTC")


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    """`load`, `quality`, `event` and then the inputs, all as floats. Other columns of text are left out."""
    words = table.get("quality", pd.Series(index=table.index)).astype(object).fillna("measured")
    if unknown := set(words) - set(_QUALITIES):
        raise HistoryError(f"history's quality holds {min(map(str, unknown))!r}: use {', '.join(_QUALITIES)}")
    marks = table.get("event", pd.Series(0, table.index)).astype(object)
    is_excluded = marks.isin(["exclude", "Exclude", "EXCLUDE"]).to_numpy()
    table = table.assign(quality=words.map(_QUALITIES.index), event=marks.where(~is_excluded, None))
    table = pd.DataFrame({name: _switch_as_numbers(table[name]).array for name in table}, table.index)
    # A column of True and False that is shorter than its table, or one of categories, holds numbers too.
    kinds = {name: pd.api.types.infer_dtype(np.asarray(table[name].dropna())) for name in table}
    inputs = [name for name in table if name in WEATHER or kinds[name] in _NUMBERS]
    columns = {}
    for name in ("load", "quality", "event", *inputs):
        try:
            columns[name] = pd.to_numeric(table[name]).to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise HistoryError(f"history's column {name!r} must hold numbers: {error}") from None
        if np.isinf(columns[name]).any():
            raise HistoryError(f"history's column {name!r} holds an infinite value: make it NaN")
    columns["event"] = np.where(is_excluded, _EXCLUDED, np.sign(columns["event"]).clip(0))
    return pd.DataFrame(columns, table.index)


def _switch_as_numbers(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Words such as on and off become 1 and 0, as in a file. Any other column stays as it is."""
    if column.dtype.kind != "O":
        return column
    numbers = column.astype(str).str.strip().str.lower().map(SWITCH_WORDS).astype(float)
    return numbers if numbers.count() == column.count() > 0 else column


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    if not table.index.has_duplicates:
        return table
    differs = (table.groupby(level=0).nunique() > 1).any(axis=1)
    if differs.any():
        raise HistoryError(f"history has different rows for the same time, first at {differs.idxmax()}: keep one")
    return table.groupby(level=0).first()


def _resampled(table: pd.DataFrame, calendar: Calendar, warn: Callable[[str], None]) -> Series:
    """Rows that are not the site's slots go through the reader of history files, so that the two cannot disagree."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "history")
        marks = np.take(_EVENT_MARKS, table["event"].fillna(0).astype(int))
        table = table.assign(quality=np.take(_QUALITIES, table["quality"].astype(int)), event=marks)
        table.to_csv(path, index_label="time", date_format="%Y-%m-%dT%H:%M:%S.%fZ")

        def tell(line: str) -> None:
            if line.startswith("warning: "):
                warn(line.removeprefix("warning: ").replace(str(path), path.name))

        try:
            return read_history(path, calendar, _AS_WRITTEN, tell)
        except HistoryError as error:
            raise HistoryError(str(error).replace(str(path), path.name).replace("--step ", "step=")) from None
