"""Forecasting each test day's peak: as the gateway would publish it, by a peak model alone, and by simple rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from feedercast.forecast import QUANTILES, Forecast
from feedercast.forecast.bundles import Model, PeakLayout
from feedercast.forecast.features import DailyFeatures, Indices, frame_of, has_peak
from feedercast.forecast.peak import PeakCalibration, PeakForecaster
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Floats, iso
from feedercast_exporter.evaluation.backtest import Backtest, training_end
from feedercast_exporter.evaluation.leads import day_ahead
from feedercast_exporter.evaluation.metrics import median_of
from feedercast_exporter.evaluation.runs import Plan, Tell, trained


@dataclass(frozen=True, eq=False)
class Day:
    """A local day whose peak is known."""

    start: int
    end: int
    origin: int  # of its day-ahead forecast
    kw: Floats


@dataclass(frozen=True, eq=False)
class Peaks:
    """One row for each `Day`."""

    kw: Floats  # (days, quantiles), or (days, 1) for a point forecast; NaN where there was none
    slot: Indices  # counted from the day's start


Rolling = Callable[[int], Forecast | None]  # an origin to the forecast that is issued there


def days_to_score(plan: Plan) -> list[Day]:
    """Those that lie within the test span, from the time at which they are forecast."""
    calendar, step = plan.calendar, plan.calendar.step
    frame = frame_of(plan.series.between(plan.start - WINDOW_HOURS * HOUR, plan.end), calendar, None, plan.stuck_hours)
    leads = day_ahead(frame.times, calendar, plan.day_ahead_at).leads
    days = []
    for start, end in map(calendar.day_span, frame.dates):
        if plan.start <= start and end <= plan.end:
            origin = start - (int(leads[frame.index(start)]) - 1) * step
            kw = frame.kw[frame.index(start) : frame.index(end)]
            if origin >= plan.start and has_peak(kw):
                days.append(Day(start, end, origin, kw))
    return days


def fit_peak_model(plan: Plan, name: str, tell: Tell) -> tuple[Model, ...]:
    """One for each of the plan's spans, trained on the load up to 48 hours before it."""
    models = []
    for number, (start, _) in enumerate(plan.spans, 1):
        tell(f"fit {number} of {len(plan.spans)}, on the load before {iso(training_end(start))}")
        models.append(trained(plan, name, training_end(start), tell))
    return tuple(models)


def rolling_of(result: Backtest, step: int) -> Rolling:
    """The forecasts in a backtest that kept every lead. Leads past its last slot are NaN."""

    def rolling(origin: int) -> Forecast | None:
        slots = (origin - result.times[0]) // step + result.leads - 1
        kw, inside = np.full(result.kw.shape[1:], np.nan), slots < len(result.times)
        kw[inside] = result.kw[slots[inside], result.leads[inside] - 1]
        return None if np.isnan(kw[0]).any() else Forecast(origin, step, kw, ("",) * len(kw))

    return rolling


def as_published(plan: Plan, days: Sequence[Day], rolling: Rolling, models: Sequence[Model] = ()) -> Peaks:
    """`forecast/peak` from a gateway that starts with the test span, and has these peak bundles in turn."""
    peaks, record = _unknown(days, len(QUANTILES)), PeakCalibration()
    for row, day in enumerate(days):
        if forecast := rolling(day.origin):
            bundle = models[_in_force(plan, models, day)] if models else None
            forecaster = PeakForecaster(plan.calendar, None, plan.stuck_hours, bundle, record)
            peak = forecaster.forecast(plan.series, forecast, day.start, day.end)
            peaks.kw[row], peaks.slot[row] = peak.kw, (peak.time - day.start) // peak.step
    return peaks


def alone(plan: Plan, days: Sequence[Day], models: Sequence[Model]) -> Peaks:
    """A peak model as the paper runs it: from midnight, and with no correction."""
    peaks, step = _unknown(days, len(QUANTILES)), plan.calendar.step
    for row, day in enumerate(days):
        model = models[_in_force(plan, models, day)]
        layout = model.manifest.layout
        assert isinstance(layout, PeakLayout)
        series = plan.series.between(day.start - WINDOW_HOURS * HOUR, day.end + DAY)
        frame = frame_of(series, model.calendar, day.start, plan.stuck_hours)
        slots = np.arange(frame.index(day.start), frame.index(day.end))
        inputs = DailyFeatures.of(frame, frame.day[slots[len(slots) // 2], None])
        if inputs.has_temperature[0] or not model.manifest.inputs:
            opinion = layout.opinion(model.run, inputs)
            peaks.kw[row] = opinion.kw[0]
            peaks.slot[row] = np.abs(frame.wall[slots] % DAY // step - opinion.slot[0]).argmin()
    return peaks


def read_off(days: Sequence[Day], rolling: Rolling) -> Peaks:
    """The top of each day's median."""
    peaks = _unknown(days, 1)
    for row, day in enumerate(days):
        if forecast := rolling(day.origin):
            curve = median_of(forecast.between(day.start, day.end).kw)
            peaks.kw[row], peaks.slot[row] = curve.max(), curve.argmax()
    return peaks


def persistence(plan: Plan, days: Sequence[Day]) -> Peaks:
    """The peak of the latest day that was over, and known, when the forecast was made."""
    peaks, calendar = _unknown(days, 1), plan.calendar
    for row, day in enumerate(days):
        for back in range(1, WINDOW_HOURS // 24):
            earlier = plan.series.between(*calendar.day_span(calendar.day_of(day.origin) - timedelta(days=back)))
            if has_peak(kw := np.where(earlier.event, np.nan, earlier.kw)):
                peaks.kw[row], peaks.slot[row] = np.nanmax(kw), min(int(np.nanargmax(kw)), len(day.kw) - 1)
                break
    return peaks


def _unknown(days: Sequence[Day], columns: int) -> Peaks:
    return Peaks(np.full((len(days), columns), np.nan), np.zeros(len(days), np.int64))


def _in_force(plan: Plan, models: Sequence[Model], day: Day) -> int:
    return min(sum(start <= day.start for start, _ in plan.spans), len(models)) - 1
