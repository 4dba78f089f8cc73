"""The ways in which accuracy.py puts a series to the forecaster, and scores it beside its peers."""

import csv
import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.real_series import RealSeries, real_series, rows_of
from feedercast.forecast import MEDIAN, QUANTILES, Forecast, Forecaster
from feedercast.forecast.bundles import Model, load_bundle, open_model
from feedercast.series import DAY, HOUR, Floats
from feedercast_exporter.evaluation.backtest import backtest, last_days, training_end
from feedercast_exporter.evaluation.weather_forecasts import Issue, WeatherForecasts, read_weather_forecasts

LEVELS = np.array([0.1, 0.5, 0.9])
BAND = [QUANTILES.index(level) for level in LEVELS]
WEATHER_ERROR_DAYS = 56
Scores = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Case(RealSeries):
    """One series. Its bundles and scores are kept in `results`, and not made again while they are there."""

    peers: Path
    results: Path

    @cached_property
    def recorded_minutes(self) -> float:
        """The usual time between the file's rows."""
        with self.path.open(encoding="utf-8") as file:
            times = [datetime.fromisoformat(row["time"]).timestamp() for row in islice(csv.DictReader(file), 200)]
        return float(np.median(np.diff(times))) / 60

    @property
    def weather_forecasts(self) -> Path:
        """Where the series' real weather forecasts are, if it has any."""
        return self.folder / f"{self.name}_weather_forecasts.csv"

    @cached_property
    def test_span(self) -> tuple[int, int]:
        return last_days(self.series, self.test_days)

    @cached_property
    def bundle(self) -> Path:
        """The default bundle, trained before the test span."""
        path = self.results / f"{self.name}.{self.step_minutes}.fcast"
        if not path.exists():
            from feedercast_exporter.training.train import train

            write(path, train(self.series, self.calendar, until=training_end(self.test_span[0]), keep_poor=True))
        return path

    @cached_property
    def model(self) -> Model:
        return open_model(load_bundle(self.bundle), self.calendar)

    def scores(self, protocol: Callable[["Case"], Scores], variant: str = "") -> Scores:
        path = self.results / f"{self.name}.{self.step_minutes}.{protocol.__name__}{variant}.json"
        if not path.exists():
            click.echo(path.stem, err=True)
            write(path, json.dumps(protocol(self)).encode())
        scores: Scores = json.loads(path.read_text())
        return scores


def cases_in(data: Path, peers: Path, results: Path, only: Sequence[str]) -> list[Case]:
    results.mkdir(parents=True, exist_ok=True)
    return [Case(**vars(each), peers=peers, results=results) for each in real_series(data, only)]


def with_peer(cases: list[Case], protocol: Callable[[Case], Scores]) -> list[Case]:
    """Those that `protocol` can score: Chronos-2's outlook was not made for every series."""
    return [case for case in cases if protocol is not outlook or (case.peers / f"outlook/{case.name}.csv").exists()]


def trained(case: Case) -> Scores:
    """All the past, and a bundle."""
    forecaster = Forecaster(case.calendar, next_hour=case.model, day_ahead=case.model)
    return _beside(case, "chronos", lambda origin: forecaster.forecast(case.series, origin))


def untrained(case: Case) -> Scores:
    """All the past, and no bundle."""
    forecaster = Forecaster(case.calendar)
    return _beside(case, "chronos", lambda origin: forecaster.forecast(case.series, origin))


def fortnight(case: Case) -> Scores:
    """A new site at each origin, with 14 days of load."""
    return _beside(case, "chronos-14-days", lambda origin: _new_site(case, origin, 14))


def three_days(case: Case) -> Scores:
    """A new site at each origin, with 3 days of load. Its peer is the same hour on the last day that has it."""
    errors = []
    for origin in _peer_forecasts(case, "chronos"):
        load = _hourly_load(case, origin - 3 * DAY, 120)
        latest = load[48:72]
        for day in (load[24:48], load[:24]):
            latest = np.where(np.isnan(latest), day, latest)
        if forecast := _new_site(case, origin, 3):
            errors.append(np.abs([_hourly(forecast)[:, MEDIAN], np.tile(latest, 2)] - load[72:]))
    both = np.hstack(errors)
    ours, theirs = both[:, ~np.isnan(both).any(axis=0)].mean(axis=1)
    return {"mae": ours / theirs}


def outlook(case: Case) -> Scores:
    """All the past, and no weather, for days 3 to 14."""
    forecaster, series = Forecaster(case.calendar), replace(case.series, inputs={})
    return _beside(case, "outlook", lambda origin: forecaster.outlook(series, origin, 14))


def every_hour(case: Case) -> Scores:
    """By lead, in kW: all the past and a bundle, from every hour of the test span."""
    return _by_lead(case, *case.test_span, None)


def wrong_weather(case: Case) -> Scores:
    """The same for the first test days, with a weather forecast every six hours that has a usual error.

    Temperature is off by 1.5 C at 24 hours and 2.5 C at 48, as a standard deviation. Sun and wind are off by a tenth
    of themselves for each of those degrees. An error lasts about half a day.
    """
    start, random, hours = case.test_span[0], np.random.default_rng(1), np.arange(60)
    end = min(case.test_span[1], start + WEATHER_ERROR_DAYS * DAY)
    lasting = np.linalg.cholesky(np.exp(-np.abs(hours - hours[:, None]) / 12))
    issues = []
    for issued in range(start - 30 * DAY, end, 6 * HOUR):
        columns = {}
        for name, true in case.series.between(issued, issued + len(hours) * HOUR).inputs.items():
            error = (0.5 + hours / 24) * (lasting @ random.normal(size=len(hours)))
            scales = name.startswith(("irradiance", "wind_speed"))
            columns[name] = true + error if name == "temperature" else true * np.exp(scales * error / 10)
        issues.append(Issue(issued, issued, columns))
    return _by_lead(case, start, end, WeatherForecasts(issues, HOUR))


def issued_weather(case: Case) -> Scores:
    """As `every_hour`, with the weather as it really was forecast."""
    return _by_lead(case, *case.test_span, read_weather_forecasts(case.weather_forecasts, case.calendar))


def _by_lead(case: Case, start: int, end: int, weather: WeatherForecasts | None) -> Scores:
    result = backtest(case.series, case.calendar, case.model, start, end, weather=weather)
    scored = ~np.isnan(result.actual)
    if not (np.diff(result.kw) >= 0).all():
        raise click.ClickException(f"{case.name}: a forecast is missing, or its quantiles cross")
    return {name: each.tolist() for name, each in _scores(result.actual[scored, None], result.kw[scored]).items()}


def _new_site(case: Case, origin: int, days: int) -> Forecast | None:
    return Forecaster(case.calendar).forecast(case.series.between(origin - days * DAY, origin + 3 * DAY), origin)


def _beside(case: Case, folder: str, forecast_at: Callable[[int], Forecast | None]) -> Scores:
    """MAE and pinball loss as ratios to Chronos-2's on the same hours, with our band's cover and share above p99."""
    actual, ours, theirs = [], [], []
    for origin, rows in _peer_forecasts(case, folder).items():
        if forecast := forecast_at(origin):
            leads = rows[:, 0].astype(int) - 1
            actual.append(_hourly_load(case, origin, leads[-1] + 1)[leads])
            ours.append(_hourly(forecast)[leads])
            theirs.append(rows[:, 1:])
    load = np.concatenate(actual)
    scored = ~np.isnan(load)
    scores, peer = _scores(load[scored], np.vstack(ours)[scored]), _losses(load[scored], np.vstack(theirs)[scored])
    return {name: float(score / peer.get(name, 1)) for name, score in scores.items()}


def _scores(actual: Floats, kw: Floats) -> dict[str, Floats]:
    inside = (kw[..., BAND[0]] <= actual) & (actual <= kw[..., BAND[2]])
    shares = {"cover": inside.mean(axis=0), "above_p99": (actual > kw[..., -1]).mean(axis=0)}
    return _losses(actual, kw[..., BAND]) | shares


def _losses(actual: Floats, band: Floats) -> dict[str, Floats]:
    error = actual[..., None] - band
    pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error)
    return {"mae": np.abs(error[..., 1]).mean(axis=0), "pinball": pinball.mean(axis=(0, -1))}


def _peer_forecasts(case: Case, folder: str) -> dict[int, Floats]:
    """By origin, Chronos-2's rows of lead, p10, p50 and p90."""
    found: dict[int, list[list[float]]] = {}
    for row in rows_of(case.peers / folder / f"{case.name}.csv"):
        if row.get("peer", "chronos") == "chronos":
            origin = int(datetime.fromisoformat(row["origin"]).timestamp())
            found.setdefault(origin, []).append([float(row[key]) for key in ("lead", "p10", "p50", "p90")])
    return {origin: np.array(rows) for origin, rows in found.items()}


def _hourly(forecast: Forecast) -> Floats:
    means: Floats = forecast.kw.reshape(-1, HOUR // forecast.step, len(QUANTILES)).mean(axis=1)
    return means


def _hourly_load(case: Case, start: int, hours: int) -> Floats:
    some = case.series.between(start, start + hours * HOUR)
    means: Floats = np.where(some.event, np.nan, some.kw).reshape(hours, -1).mean(axis=1)
    return means


def write(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.getpid()}")
    partial.write_bytes(data)
    partial.replace(path)


def geometric_mean(values: Iterable[Any]) -> Any:
    return np.exp(np.log(list(values)).mean(axis=0))
