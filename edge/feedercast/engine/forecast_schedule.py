"""One meter's forecasts and its alarm, and when each is due."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from feedercast.alarm import SlotLimits, Window, limits_of, risks
from feedercast.alarm.excluded_load import LOOK_BACK_DAYS, excluded_excess_kw
from feedercast.config.meter import Meter
from feedercast.config.site import Site
from feedercast.engine.meter_alarm import alarm_body
from feedercast.engine.models import Models
from feedercast.engine.payloads import forecast_body, outlook_day, peak_body, rolling_body, rounded
from feedercast.engine.stored_series import MeterSource, StoredSeries
from feedercast.forecast import HORIZON_HOURS, MEDIAN, Forecast, Forecaster
from feedercast.forecast.peak import PeakCalibration, PeakForecaster
from feedercast.forecast.peak.forecaster import Peak
from feedercast.forecast.peak.overload import Limits
from feedercast.messages import Publication
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Series
from feedercast.store import Store


@dataclass
class IssuedDays(PeakCalibration):
    """What a schedule remembers across a restart: the peak's calibration, and what it has issued."""

    retained: list[str] = field(default_factory=list)  # ISO dates whose day-ahead forecast is not yet cleared
    windows: list[Window] = field(default_factory=list)  # of the last alarm


class ForecastSchedule:
    """Makes one meter's forecast messages: some at every slot, and some once a day.

    Times are seconds since the epoch, and an origin is a slot boundary.
    """

    def __init__(
        self, meter: Meter, site: Site, store: Store, series: StoredSeries, models: Models, days: IssuedDays
    ) -> None:
        self._meter, self._site, self._store, self._settlements = meter, site, store, series.settlements
        self._source = MeterSource(series, meter.id)
        self.days = days
        days.windows = [Window(*window) for window in days.windows]
        self.latest: Forecast | None = None
        self.forecaster = Forecaster(
            site.calendar,
            next_hour=models.next_hour,
            day_ahead=models.day_ahead,
            stuck_hours=meter.stuck_hours,
            runtime=meter.runtime,
        )
        self._peaks = PeakForecaster(site.calendar, None, meter.stuck_hours, models.peak, days)
        self._is_day_ahead_outdated = False
        self._transfers = b""  # as the latest forecast knew them

    def prepare(self, origin: int) -> bool:
        """Do one short piece of the learning that a forecast from `origin` needs. True when none is left."""
        return self.forecaster.prepare(self._source, origin, outlook=bool(self._site.outlook_days))

    def each_slot(self, origin: int, warnings: tuple[str, ...]) -> list[Publication]:
        """The next-hour and rolling forecasts from `origin`, with `warnings` added to their own."""
        self.latest, self._transfers = None, self._transfers_from(origin)
        forecast = self.forecaster.forecast(self._source, origin)
        if forecast is None:
            return []
        self.latest = forecast = self._as_published(forecast, warnings)
        self._store.forecasts.put(self._meter.id, forecast)
        limits = self._limits(origin, forecast.end)
        return [
            Publication(self._meter.id, "forecast/next-hour", forecast_body(forecast.between(origin, origin + HOUR))),
            Publication(self._meter.id, "forecast/rolling", rolling_body(forecast, limits)),
        ]

    def alarm(self, origin: int, closed_until: int) -> list[Publication]:
        """The alarm, from the latest forecast and the slots up to `closed_until`. Without a rating it is cleared."""
        if not (limits := self._limits(origin, origin + HORIZON_HOURS * HOUR)):
            return self._cleared("alarm")
        past = self._source.between(closed_until - DAY, closed_until)
        if not past.quality.any():
            past = self._source.between(closed_until - WINDOW_HOURS * HOUR, closed_until)
        forecast = self.latest if self.latest and self.latest.origin == origin else None
        body, self.days.windows = alarm_body(
            self._meter, self._site.calendar, past, forecast, limits, self.days.windows
        )
        return [Publication(self._meter.id, "alarm", body)]

    def have_transfers_changed(self) -> bool:
        """Whether a `transfer` event has outdated the latest forecast. If so, the day-ahead is due again too."""
        changed = self.latest is not None and self._transfers != self._transfers_from(self.latest.origin)
        self._is_day_ahead_outdated |= changed
        return changed

    def clear_days(self, now: float) -> list[Publication]:
        """Clear the day-ahead forecasts of days that are over, and any that a clock that was ahead has left."""
        today = self._today(now)
        kept = [day for day in self.days.retained if 0 <= (date.fromisoformat(day) - today).days <= 1]
        over, self.days.retained = [day for day in self.days.retained if day not in kept], kept
        return [Publication(self._meter.id, f"day/{day}", None) for day in over]

    def is_day_ahead_due(self, now: float) -> bool:
        """Whether it is time for `each_day`, and the latest forecast reaches to the end of tomorrow."""
        calendar, forecast, today = self._site.calendar, self.latest, self._today(now)
        tomorrow, due = today + timedelta(days=1), calendar.at(today, self._site.day_ahead_at)
        if not forecast or max(now, forecast.origin) < due or forecast.origin < calendar.floor(due):
            return False
        if str(tomorrow) in self.days.retained and not self._is_day_ahead_outdated:
            return False
        return calendar.day_span(tomorrow)[1] <= forecast.end  # not so at midnight, before a day of 25 hours

    def each_day(self, now: float) -> list[Publication]:
        """Tomorrow's forecast, peak and baselines, and the outlook, if they are due. A failure leaves them due."""
        if not (forecast := self.latest) or not self.is_day_ahead_due(now):
            return []
        meter, tomorrow = self._meter.id, self._today(now) + timedelta(days=1)
        start, end = self._site.calendar.day_span(tomorrow)
        day, peaks = forecast.between(start, end), replace(self._peaks, limits=self._tightest(forecast, start, end))
        peak = peaks.forecast(self._source, forecast, start, end)
        body = {"date": str(tomorrow), **forecast_body(day)}
        out = [Publication(meter, "forecast/day-ahead", body), Publication(meter, f"day/{tomorrow}", body)]
        out.append(Publication(meter, "forecast/peak", peak_body(tomorrow, peak)))
        out += self._outlook(forecast.origin, tomorrow, peak)
        out += self._settlements.day_ahead(meter, tomorrow, day, forecast.origin)
        self.days.retained = sorted({*self.days.retained, str(tomorrow)})
        self._is_day_ahead_outdated = False
        return out

    def _outlook(self, origin: int, tomorrow: date, tomorrows_peak: Peak) -> list[Publication]:
        """The forecast to the end of the last of `outlook_days` local days, of which tomorrow is the first."""
        calendar, count = self._site.calendar, self._site.outlook_days
        if not count or not (outlook := self.forecaster.outlook(self._source, origin, count + 2)):
            return self._cleared("forecast/outlook")
        outlook = self._as_published(outlook, ())
        dates = [tomorrow + timedelta(days=ahead) for ahead in range(count)]
        later = [(*span, self._tightest(outlook, *span)) for span in map(calendar.day_span, dates[1:])]
        days = list(map(outlook_day, dates, [tomorrows_peak, *self._peaks.later_days(self._source, outlook, later)]))
        outlook = outlook.between(origin, calendar.day_span(dates[-1])[1])
        limits = self._limits(origin, outlook.end)
        body = forecast_body(outlook, np.add(*risks(outlook.kw, limits)) if limits else None)
        return [Publication(self._meter.id, "forecast/outlook", {**body, "days": days})]

    def _tightest(self, forecast: Forecast, start: int, end: int) -> Limits | None:
        limits = self._limits(start, end)
        return limits.tightest(forecast.between(start, end).kw[:, MEDIAN]) if limits else None

    def _as_published(self, forecast: Forecast, warnings: tuple[str, ...]) -> Forecast:
        """Rounded, and with any load that an `exclude` event has been hiding, for as long as that event lasts."""
        origin, since = forecast.origin, forecast.origin - LOOK_BACK_DAYS * DAY
        excluded = self._settlements.mask(self._meter.id, since, forecast.end, kinds=("exclude",))
        before, lasts = excluded[: -len(forecast.kw)], np.logical_and.accumulate(excluded[-len(forecast.kw) :])
        past = self._source.between(since, origin) if before[-1] and lasts[0] else None
        if past and (excess_kw := excluded_excess_kw(past, before, self._site.calendar)):
            parts = {**forecast.parts, "transfers": forecast.parts.get("transfers", 0) + excess_kw * lasts}
            forecast = replace(forecast, kw=forecast.kw + excess_kw * lasts[:, None], parts=parts)
            warnings += (f"the load in this exclude event is {excess_kw:+.4g} kW from usual, which is added",)
        return replace(forecast, kw=rounded(forecast.kw), warnings=forecast.warnings + warnings)

    def _limits(self, start: int, end: int) -> SlotLimits | None:
        if self._meter.nominal_kw == (None, None):
            return None
        calendar = self._site.calendar
        if self._meter.limit_by_temperature:
            return limits_of(self._meter, calendar, self._source.between(start, end))
        return limits_of(
            self._meter, calendar, Series.of(start, calendar.step, np.zeros((end - start) // calendar.step))
        )

    def _transfers_from(self, origin: int) -> bytes:
        end = origin + (self._site.outlook_days + 2) * DAY
        return self._settlements.transfer_kw(self._meter.id, origin - DAY, end).tobytes()

    def _today(self, now: float) -> date:
        return self._site.calendar.day_of(max(now, self.latest.origin) if self.latest else now)

    def _cleared(self, topic: str) -> list[Publication]:
        return [Publication(self._meter.id, topic, None)] if self._store.published.last(self._meter.id, topic) else []
