"""The peak forecast for one local day: the same code on the gateway, in a replay and in a backtest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from feedercast.errors import BundleError
from feedercast.forecast.bounds import Bounds, declared_kw_of
from feedercast.forecast.bundles.model import Model
from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.forecast.peak.bias_correction import CorrectedPeak, band, corrected_peak
from feedercast.forecast.peak.calibration import PeakCalibration
from feedercast.forecast.peak.overload import Limits, overload_risk
from feedercast.forecast.peak.scenarios import PATHS, Ranks, draw_ranks, error_correlation, scenarios
from feedercast.forecast.result import MEDIAN, QUANTILES, Forecast
from feedercast.series.calendar import HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Floats, Source
from feedercast.series.stuck import STUCK_HOURS
from feedercast.validation import checked

_TIME_SHARE = 0.5  # of its share in the size: a bundle knows less of the time than the curve does
_POOR_SHARE = 0.1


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
        """When the day ends, in seconds since the epoch."""
        return self.start + len(self.chance) * self.step


@dataclass(frozen=True)
class PeakForecaster:
    """A peak is a function of the forecast, the source's slots and `record`, which each forecast adds to."""

    calendar: Calendar
    limits: Limits | None = None
    stuck_hours: float = STUCK_HOURS
    bundle: Model | None = None
    record: PeakCalibration = field(default_factory=PeakCalibration)

    def forecast(self, source: Source, rolling: Forecast, start: int, end: int) -> Peak:
        """The peak between two boundaries within `rolling`. No load from its origin on is looked at."""
        window = self._window(source, rolling.origin)
        self.record.settle(window, rolling.origin)
        ranks = draw_ranks(error_correlation(window, (end - start) // rolling.step))
        return self._peak(Bounds(source, window, rolling.origin, self.stuck_hours), rolling, start, end, ranks)

    def later_days(
        self, source: Source, outlook: Forecast, days: Iterable[tuple[int, int, Limits | None]]
    ) -> Iterator[Peak]:
        """The peak of each day of an outlook, given by its start, end and limits.

        The bundle and `record` are for the day ahead, and take no part.
        """
        window = self._window(source, outlook.origin)
        bounds = Bounds(source, window, outlook.origin, self.stuck_hours)
        ranks: dict[int, Ranks] = {}  # by the day's length
        for start, end, limits in days:
            if (slots := (end - start) // outlook.step) not in ranks:
                ranks[slots] = draw_ranks(error_correlation(window, slots))
            yield PeakForecaster(self.calendar, limits)._peak(bounds, outlook, start, end, ranks[slots])

    def _window(self, source: Source, origin: int) -> LoadSummary:
        series = checked(source, self.calendar, origin - WINDOW_HOURS * HOUR, origin, origin, self.stuck_hours)
        return LoadSummary.of(frame_of(series, self.calendar, origin, validate=False))

    def _peak(self, bounds: Bounds, rolling: Forecast, start: int, end: int, ranks: Ranks) -> Peak:
        day = rolling.between(start, end)
        paths = scenarios(day.kw, ranks)
        peaks, slots = paths.max(axis=0), paths.argmax(axis=0)
        kw, model = np.quantile(peaks, QUANTILES), day.model
        chance = drawn = np.bincount(slots, minlength=len(paths)) / PATHS

        bundle_peak, warnings = self._bundle_peak(bounds, rolling, start, end)
        if self.bundle and bundle_peak:
            # Both bands come from recent errors, so the narrower has earned the larger share.
            share = band(kw) ** 2 / (band(kw) ** 2 + band(bundle_peak.kw) ** 2 or 1)
            kw = kw + share * (bundle_peak.kw - kw)
            chance = chance + _TIME_SHARE * share * (bundle_peak.chance - chance)
            model = f"{self.bundle.name}+{model}"
            if share < _POOR_SHARE:
                warnings.append(f"{self.bundle.name} has been doing worse than the day's forecast: retrain it")
        kw = self.record.corrected(start, end, kw)
        if not bundle_peak:
            kw = np.maximum(kw, day.kw.max(axis=0))  # the highest slot is at least as high as any one of them
        kw = bounds.peak(kw, day)

        weights = chance[slots] / drawn[slots]
        missed = [(peaks - path) ** 2 @ weights for path in paths]
        risk = _risk(kw, paths, day.kw, self.limits) if self.limits else None
        time = start + int(np.argmin(missed)) * day.step
        return Peak(start, day.step, kw, chance, time, risk, model, (*day.warnings, *warnings))

    def _bundle_peak(
        self, bounds: Bounds, rolling: Forecast, start: int, end: int
    ) -> tuple[CorrectedPeak | None, list[str]]:
        if not self.bundle:
            return None, []
        name, zone = self.bundle.name, self.calendar.timezone
        # The bundle knows the meter's own load, without what has been declared.
        own = replace(rolling, kw=rolling.kw - declared_kw_of(rolling)[:, None])
        try:
            bundle_peak = corrected_peak(self.bundle, bounds.source, own, start, end, self.stuck_hours)
            if bounds.rules_out(bundle_peak.kw[MEDIAN, None]):
                raise BundleError("is far outside all that this meter has done: retrain it")
        except BundleError as error:
            return None, [f"the peak is forecast without {name}, which {error}"]
        day_kw, own_kw = (each.between(start, end).kw[:, MEDIAN] for each in (rolling, own))
        bundle_peak = replace(bundle_peak, kw=bundle_peak.kw + (day_kw.max() - own_kw.max()))
        in_zone = self.bundle.calendar.timezone == zone
        return bundle_peak, [] if in_zone else [f"{name} counts time in UTC: retrain it with --timezone {zone}"]


def _risk(peak: Floats, paths: Floats, slots: Floats, limits: Limits) -> float:
    """The chance that the peak is too high, or else that some slot is too low; never less than any one slot's."""
    too_high = overload_risk(peak[None], limits._replace(low=-np.inf))[0]
    others = paths.min(axis=0)[paths.max(axis=0).argsort()[: round(PATHS * (1 - too_high))]]
    return float(np.clip(too_high + np.sum(others < limits.low) / PATHS, overload_risk(slots, limits).max(), 1))
