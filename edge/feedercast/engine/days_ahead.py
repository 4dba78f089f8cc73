"""The peak of each coming day, and the outlook's message. The daemon and `forecast` both make them here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from feedercast.alarm import MeterLimits, SlotLimits, rated_windows, risks
from feedercast.engine.meter_alarm import window_body
from feedercast.engine.payloads import forecast_body, outlook_day
from feedercast.forecast import MEDIAN, Forecast
from feedercast.forecast.peak import Limits, PeakForecaster
from feedercast.forecast.peak.forecaster import Peak
from feedercast.forecast.result import QUANTILE_NAMES, with_tails
from feedercast.messages.forecast import OutlookWindows
from feedercast.series import Floats, Source, seconds_of

SPARE_DAYS = 2  # that an outlook is forecast beyond its whole days: for the rest of today, and a clock change

Orders = Callable[[int, int], Floats | None]  # the kW that are ordered in each slot between two boundaries


@dataclass(frozen=True)
class DaysAhead:
    """Sets one meter's forecasts, from the origin of `known`, against its rating. Days are local."""

    known: MeterLimits
    orders: Orders
    source: Source  # of the load that is forecast
    peaks: PeakForecaster

    def peak(self, forecast: Forecast, day: date) -> Peak:
        """The peak of a day that lies within `forecast`."""
        start, end = self.peaks.calendar.day_span(day)
        peaks = replace(self.peaks, limits=_tightest(forecast, self.known.ahead(forecast), start, end))
        return peaks.forecast(self.source, forecast, start, end)

    def outlook_body(self, outlook: Forecast, tomorrow: date, tomorrows_peak: Peak, days: int) -> dict[str, Any]:
        """The `forecast/outlook` message, to the end of the last of `days` days, of which tomorrow is the first."""
        day_span = self.peaks.calendar.day_span
        dates = [tomorrow + timedelta(days=ahead) for ahead in range(days)]
        shown = outlook.between(outlook.origin, day_span(dates[-1])[1])
        limits = self.known.ahead(shown)
        later = [(*span, _tightest(shown, limits, *span)) for span in map(day_span, dates[1:])]
        peaks = [tomorrows_peak, *self.peaks.later_days(self.source, outlook, later)]
        body = forecast_body(shown, np.add(*risks(shown.kw, limits)) if limits else None)
        return {**body, "days": list(map(outlook_day, dates, peaks)), **outlook_windows(self.known, shown, self.orders)}


def outlook_windows(known: MeterLimits, outlook: Forecast, orders: Orders) -> OutlookWindows:
    """The outlook's `windows` and `firm`. A meter with no rating has neither."""
    if not known.rating.is_rated:
        return {}
    found = rated_windows(known, outlook, orders(outlook.origin, outlook.end), {})
    keys: OutlookWindows = {"windows": list(map(window_body, found.get("normal", ())))}
    if "firm" in found:
        keys["firm"] = {"windows": list(map(window_body, found["firm"]))}
    return keys


def forecast_in(body: Mapping[str, Any]) -> Forecast:
    """The quantiles of a forecast's message, which an earlier release may have stored without the tails."""
    points = body["points"]
    kw = with_tails(np.array([[point[name] for name in QUANTILE_NAMES if name in point] for point in points]))
    origin = seconds_of(points[0]["time"])
    return Forecast(origin, body["step_minutes"] * 60, kw, (body["model"],) * len(kw))


def _tightest(forecast: Forecast, limits: SlotLimits | None, start: int, end: int) -> Limits | None:
    leads = slice((start - forecast.origin) // forecast.step, (end - forecast.origin) // forecast.step)
    return limits.part(leads).tightest(forecast.kw[leads, MEDIAN]) if limits else None
