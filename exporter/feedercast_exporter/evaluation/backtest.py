"""A backtest: forecasts from every origin of a test span, filed by slot and lead, beside what then happened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feedercast.forecast import HORIZON_HOURS, QUANTILES, Forecaster
from feedercast.forecast.bundles import Model
from feedercast.forecast.features import Indices, frame_of
from feedercast.series import DAY, HOUR, STUCK_HOURS, WINDOW_HOURS, Calendar, Floats, Instants, Mask, Series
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


def forecaster_with(model: Model | None, calendar: Calendar, stuck_hours: float) -> Forecaster:
    """The gateway's forecaster with one bundle for both jobs, or with none."""
    return Forecaster(calendar, next_hour=model, day_ahead=model, stuck_hours=stuck_hours, explain=False)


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
    forecaster = forecaster_with(model, calendar, stuck_hours)
    origins = origins_of(len(test), kept)
    for done, origin in enumerate(origins.tolist(), 1):
        source = weather.as_known(series, start + origin * step) if weather else series
        if forecast := forecaster.forecast(source, start + origin * step):
            file_by_slot(kw, np.array([origin]), kept, forecast.kw[None, kept - 1])
        progress(done / len(origins))
    return against_load(series, calendar, start, kept, kw, stuck_hours)


def origins_of(slots: int, leads: Indices) -> Indices:
    """Each origin that forecasts one of a test's slots at one of `leads`, counted in slots from the test's start."""
    origins = np.arange(1 - leads.max(), slots, dtype=np.int64)
    _, is_tested = _targets(slots, origins, leads)
    return origins[is_tested.any(axis=1)]


def file_by_slot(kw: Floats, origins: Indices, leads: Indices, issued_kw: Floats) -> None:
    """Put forecasts as they were issued, (origins, leads, quantiles), into `kw`, (test slots, leads, quantiles)."""
    targets, is_tested = _targets(len(kw), origins, leads)
    _, lead = np.nonzero(is_tested)
    kw[targets[is_tested], lead] = issued_kw[is_tested]


def _targets(slots: int, origins: Indices, leads: Indices) -> tuple[Indices, Mask]:
    """(origins, leads): the slot that each forecast is for, and whether it is one of the test's."""
    targets = origins[:, None] + leads - 1
    return targets, (targets >= 0) & (targets < slots)


def against_load(
    series: Series, calendar: Calendar, start: int, leads: Indices, kw: Floats, stuck_hours: float = STUCK_HOURS
) -> Backtest:
    """Forecasts of the slots from `start`, beside what then happened."""
    test = series.between(start, start + len(kw) * calendar.step)
    frame = frame_of(series.between(start - WINDOW_HOURS * HOUR, test.end), calendar, stuck_hours=stuck_hours)
    return Backtest(test.times, leads, np.where(test.event, np.nan, test.kw), kw, frame.kw[-len(test) :])
