"""Driving the gateway's own forecaster over a history, one origin after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feedercast.forecast import HORIZON_HOURS, QUANTILES, Forecaster
from feedercast.forecast.bundles import Model
from feedercast.forecast.features import Indices, frame_of
from feedercast.series import DAY, HOUR, STUCK_HOURS, WINDOW_HOURS, Calendar, Floats, Instants, Series
from feedercast_exporter.evaluation.weather_forecasts import WeatherForecasts


@dataclass(frozen=True, eq=False)
class Backtest:
    """Each test slot, as it was forecast at each lead."""

    times: Instants  # (slots,)
    leads: Indices  # (leads,); 1 is the slot that starts at the origin
    actual: Floats  # (slots,); NaN where there is nothing to score: missing, or inside an event
    kw: Floats  # (slots, leads, quantiles); NaN where there was no load yet to forecast from
    trusted: Floats  # `actual` without the slots where the meter was stuck


def last_days(series: Series, days: int) -> tuple[int, int]:
    """The start and end of the last `days` x 24 hours."""
    return series.end - days * DAY, series.end


def training_end(test_start: int) -> int:
    """Where training must stop: the first test slot is first forecast a whole horizon before it ends."""
    return test_start - HORIZON_HOURS * HOUR


def backtest(
    series: Series,
    calendar: Calendar,
    model: Model | None,
    start: int,
    end: int,
    *,
    leads: Sequence[int] | None = None,
    stuck_hours: float = STUCK_HOURS,
    weather: WeatherForecasts | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Backtest:
    """Forecast the slots from `start` to `end` at `leads`, by default all. With no model, that is `adaptive`.

    Measured weather stands in for its forecasts, unless `weather` gives those.
    """
    series = weather.kept_in(series) if weather else series
    step = calendar.step
    kept = np.array(leads or range(1, HORIZON_HOURS * HOUR // step + 1), np.int64)
    test = series.between(start, end)
    kw = np.full((len(test), len(kept), len(QUANTILES)), np.nan)
    forecaster = Forecaster(calendar, next_hour=model, day_ahead=model, stuck_hours=stuck_hours, explain=False)
    origins = range(1 - int(kept.max()), len(test))  # in slots from the start
    for done, origin in enumerate(origins, 1):
        slots = origin + kept - 1
        scored = np.flatnonzero((slots >= 0) & (slots < len(test)))
        source = weather.as_known(series, start + origin * step) if weather else series
        if len(scored) and (forecast := forecaster.forecast(source, start + origin * step)):
            kw[slots[scored], scored] = forecast.kw[kept[scored] - 1]
        progress(done / len(origins))
    return against_load(series, calendar, start, kept, kw, stuck_hours)


def against_load(
    series: Series, calendar: Calendar, start: int, leads: Indices, kw: Floats, stuck_hours: float = STUCK_HOURS
) -> Backtest:
    """Forecasts of the slots from `start`, beside what then happened."""
    test = series.between(start, start + len(kw) * calendar.step)
    frame = frame_of(series.between(start - WINDOW_HOURS * HOUR, test.end), calendar, stuck_hours=stuck_hours)
    return Backtest(test.times, leads, np.where(test.event, np.nan, test.kw), kw, frame.kw[-len(test) :])
