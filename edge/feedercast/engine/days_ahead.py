"""The peak of each coming day, and the outlook's message. The daemon and `forecast` both make them here."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from feedercast.alarm import SlotLimits, limits_of, risks
from feedercast.config.rating import Rating
from feedercast.engine.payloads import forecast_body, outlook_day
from feedercast.forecast import MEDIAN, Forecast
from feedercast.forecast.peak import Limits, PeakForecaster
from feedercast.forecast.peak.forecaster import Peak
from feedercast.series import Series
from feedercast.series.slots import Source

SPARE_DAYS = 2  # that an outlook is forecast beyond its whole days: for the rest of today, and a clock change


@dataclass(frozen=True)
class DaysAhead:
    """Sets one meter's forecasts against its rating. Times are seconds since the epoch, and days are local."""

    rating: Rating
    source: Source
    peaks: PeakForecaster

    def limits(self, start: int, end: int) -> SlotLimits | None:
        """The limits in each slot from one boundary to another, or None if there is no rating."""
        calendar = self.peaks.calendar
        if self.rating.limit_by_temperature:
            return limits_of(self.rating, calendar, self.source.between(start, end))
        no_load = Series.of(start, calendar.step, np.zeros((end - start) // calendar.step))
        return limits_of(self.rating, calendar, no_load)

    def peak(self, forecast: Forecast, day: date) -> Peak:
        """The peak of a day that lies within `forecast`."""
        start, end = self.peaks.calendar.day_span(day)
        peaks = replace(self.peaks, limits=self._tightest(forecast, start, end))
        return peaks.forecast(self.source, forecast, start, end)

    def outlook_body(self, outlook: Forecast, tomorrow: date, tomorrows_peak: Peak, days: int) -> dict[str, Any]:
        """The `forecast/outlook` message, to the end of the last of `days` days, of which tomorrow is the first."""
        day_span = self.peaks.calendar.day_span
        dates = [tomorrow + timedelta(days=ahead) for ahead in range(days)]
        later = [(*span, self._tightest(outlook, *span)) for span in map(day_span, dates[1:])]
        peaks = [tomorrows_peak, *self.peaks.later_days(self.source, outlook, later)]
        outlook = outlook.between(outlook.origin, day_span(dates[-1])[1])
        limits = self.limits(outlook.origin, outlook.end)
        body = forecast_body(outlook, np.add(*risks(outlook.kw, limits)) if limits else None)
        return {**body, "days": list(map(outlook_day, dates, peaks))}

    def _tightest(self, forecast: Forecast, start: int, end: int) -> Limits | None:
        limits = self.limits(start, end)
        return limits.tightest(forecast.between(start, end).kw[:, MEDIAN]) if limits else None
