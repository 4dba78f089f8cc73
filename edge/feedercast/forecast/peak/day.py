"""The peak forecast for one local day: the same code on the gateway, in a replay and in a backtest."""

from dataclasses import dataclass

import numpy as np

from feedercast.forecast.frame import frame_of
from feedercast.forecast.peak.paths import PATHS, draw_paths, error_correlation
from feedercast.forecast.peak.risk import Limits, overload_risk
from feedercast.forecast.result import QUANTILES, Forecast
from feedercast.forecast.signals import Signals
from feedercast.series.calendar import HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Floats, Source
from feedercast.series.stuck import STUCK_HOURS


@dataclass(frozen=True, eq=False)
class Peak:
    """The highest slot of the day that begins at `start`."""

    start: int
    step: int
    kw: Floats  # its quantiles
    chance: Floats  # of each slot holding it
    time: int  # the slot that is expected to fall least short of it
    overload_risk: float | None  # of any slot passing a limit
    model: str
    warnings: tuple[str, ...]

    @property
    def end(self) -> int:
        return self.start + len(self.chance) * self.step


@dataclass(frozen=True)
class PeakForecaster:
    """Keeps nothing between calls: a peak is a function of the forecast and the source's slots."""

    calendar: Calendar
    limits: Limits | None = None
    stuck_hours: float = STUCK_HOURS

    def forecast(self, source: Source, rolling: Forecast, start: int, end: int) -> Peak:
        """The peak between two boundaries within `rolling`. No load from its origin on is looked at."""
        day, origin = rolling.between(start, end), rolling.origin
        window = frame_of(source.between(origin - WINDOW_HOURS * HOUR, origin), self.calendar, origin, self.stuck_hours)
        paths = draw_paths(day.kw, error_correlation(Signals.of(window), len(day.kw)))
        peaks = paths.max(axis=0)
        chance = np.bincount(paths.argmax(axis=0), minlength=len(paths)) / PATHS
        risk = None
        if self.limits:
            drawn = np.mean((peaks > self.limits.high) | (paths.min(axis=0) < self.limits.low))
            slots = overload_risk(day.kw, self.limits)
            risk = float(np.clip(drawn, slots.max(), slots.sum()))  # the draw is too coarse for the rarest cases
        missed = ((peaks - paths) ** 2).mean(axis=1)
        kw = np.maximum(np.quantile(peaks, QUANTILES), day.kw.max(axis=0))
        return Peak(start, day.step, kw, chance, start + int(missed.argmin()) * day.step, risk, day.model, day.warnings)
