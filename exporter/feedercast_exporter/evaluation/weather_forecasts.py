"""Weather and inputs as they were issued, so that a backtest knows at each origin only what a gateway would have."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast.features import at_issued_leads
from feedercast.history import quoted
from feedercast.ingest.weather import held_in_slots, weather_in_slots
from feedercast.series import DAY, WEATHER, Calendar, Floats, Series, Source
from feedercast.validation import WEATHER_RANGES, possible_weather

_REACH = 16 * DAY  # of an issue; no forecast of load goes further


@dataclass(frozen=True, eq=False)
class Issue:
    """One weather forecast. Times are seconds since the epoch."""

    issued: int
    start: int  # of its first slot
    columns: Mapping[str, Floats]  # one value a slot; NaN where it has none


class WeatherForecasts:
    """The issues for one history, on slots of `step` seconds."""

    def __init__(self, issues: Iterable[Issue], step: int) -> None:
        self._issues, self._step = sorted(issues, key=lambda issue: issue.issued), step
        self._issued = np.array([issue.issued for issue in self._issues], np.int64)

    @cached_property
    def names(self) -> list[str]:
        """The weather that any issue gives, and then the inputs known ahead."""
        given = {name for issue in self._issues for name in issue.columns}
        return [name for name in WEATHER if name in given] + sorted(given - {*WEATHER})

    def kept_in(self, series: Series) -> Series:
        """`series` as a gateway would store it: with `issued_weather`, and forecasts where nothing was measured."""
        last = {name: np.full(len(series), np.nan) for name in self.names}
        issued: dict[tuple[str, int], Floats] = defaultdict(lambda: np.full(len(series), np.nan))
        for issue in self._issues:
            first = (issue.start - series.start) // self._step
            for name, values in issue.columns.items():
                _overlay(last[name], first, values)
                for lead_hours, kept in at_issued_leads(values, issue.start, self._step, issue.issued):
                    _overlay(issued[name, lead_hours], first, kept)
        for name, values in last.items():
            _overlay(values, 0, series.inputs.get(name, values))
        return replace(series, inputs={**series.inputs, **last}, issued_weather=dict(issued))

    def as_known(self, series: Series, origin: int) -> Source:
        """`series` with no weather from `origin` on but the newest that had been issued by then."""
        first, end = np.searchsorted(self._issued, (origin - _REACH, origin), side="right")
        ahead = {name: np.full(_REACH // self._step, np.nan) for name in self.names}
        for issue in self._issues[first:end]:
            for name, values in issue.columns.items():
                _overlay(ahead[name], (issue.start - origin) // self._step, values)
        return _AsKnown(series, origin, ahead)

    def share_forecast(self, series: Series) -> float:
        """The share of the slots of `series` that have a weather forecast issued at least a day before they end."""
        kept = self.kept_in(series).issued_weather
        return max((float(np.mean(~np.isnan(kept[key]))) for key in kept if key[1] == 24), default=0.0)


@dataclass(frozen=True, eq=False)
class _AsKnown:
    series: Series
    origin: int
    ahead: Mapping[str, Floats]

    def between(self, start: int, end: int) -> Series:
        series = self.series.between(start, end)
        now = (self.origin - start) // series.step
        for name in series.inputs.keys() & {*WEATHER, *self.ahead}:
            series.inputs[name][max(now, 0) :] = np.nan
            _overlay(series.inputs[name], now, self.ahead.get(name, np.empty(0)))
        return series


def read_weather_forecasts(path: Path, calendar: Calendar, inputs: Sequence[str] = ()) -> WeatherForecasts:
    """From a CSV file of `time,issued`, with ISO 8601 times, and any weather or `inputs`. Raises `HistoryError`."""
    points: dict[int, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    try:
        for time, issued, name, value in _cells(path, [*WEATHER, *inputs]):
            if issued - calendar.step < time < issued + _REACH:
                points[issued][name][time] = value
    except OSError as error:
        raise HistoryError(f"{path}: {error.strerror}") from None
    except (UnicodeError, csv.Error):
        raise HistoryError(f"{path}: this is not a CSV file in UTF-8") from None
    if not points:
        raise HistoryError(f"{path}: no row has weather for a time after it was issued: check time and issued")
    return WeatherForecasts((_issue(issued, each, calendar) for issued, each in points.items()), calendar.step)


def _cells(path: Path, wanted: Sequence[str]) -> Iterator[tuple[int, int, str, float]]:
    """Each value's time, the time of its issue, its name and itself."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file, restval="")
        heading = set(rows.fieldnames or ())
        if not ({"time", "issued"} <= heading and (names := [name for name in wanted if name in heading])):
            raise HistoryError(f"{path}: it needs the columns time and issued, and any of {', '.join(wanted)}")
        for row in rows:
            if not row["issued"].strip():  # nothing says that it was known in time
                continue
            try:
                time, issued = _instant(row["time"]), _instant(row["issued"])
                values = {name: _value(name, row[name]) for name in names}
            except ValueError as error:
                raise HistoryError(f"{path}, line {rows.line_num}: {error}") from None
            yield from ((time, issued, name, value) for name, value in values.items() if not math.isnan(value))


def _instant(text: str) -> int:
    try:
        if (moment := datetime.fromisoformat(text.strip())).tzinfo:
            return int(moment.timestamp())
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{quoted(text)} is not a time with a zone: write it like 2026-01-31T06:00Z")


def _value(name: str, text: str) -> float:
    try:
        value = float(text.strip() or "nan")
    except ValueError:
        raise ValueError(f"{name} of {quoted(text)} is not a number") from None
    if name not in WEATHER and math.isinf(value):
        raise ValueError(f"{name} of {quoted(text)} is not a number")
    if not (math.isnan(value) or possible_weather(name, np.array([value]))[0]):
        raise ValueError(
            "{} of {:g} is outside {:g} to {:g}: check its unit".format(name, value, *WEATHER_RANGES[name])
        )
    return value


def _issue(issued: int, points: Mapping[str, Mapping[int, float]], calendar: Calendar) -> Issue:
    start, columns = calendar.floor(issued), {}
    for name, by_time in points.items():
        times, values = np.array(sorted(by_time.items()), np.float64).T
        if name in WEATHER:
            end = max(calendar.floor(int(times[-1])), start) + calendar.step
            columns[name] = weather_in_slots(name, times, values, start, end, calendar.step)
        else:
            columns[name] = held_in_slots(np.maximum(times, start), values, start, calendar.step)
    return Issue(issued, start, columns)


def _overlay(onto: Floats, first: int, values: Floats) -> None:
    """Write the known `values` from index `first`, as far as they lie within `onto`."""
    low, high = max(first, 0), min(first + len(values), len(onto))
    if low < high:
        some = values[low - first : high - first]
        np.copyto(onto[low:high], some, where=~np.isnan(some))
