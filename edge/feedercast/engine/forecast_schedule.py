"""One meter's forecasts and its alarm, and when each is due."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from feedercast.alarm import Window
from feedercast.config import Config
from feedercast.config.meter import Meter
from feedercast.engine.days_ahead import SPARE_DAYS, DaysAhead
from feedercast.engine.meter_alarm import alarm_body
from feedercast.engine.models import Models
from feedercast.engine.payloads import forecast_body, peak_body, rolling_body, rounded
from feedercast.forecast import HORIZON_HOURS, Forecast, Forecaster
from feedercast.forecast.excluded_load import with_excluded_load
from feedercast.forecast.peak import PeakCalibration, PeakForecaster
from feedercast.forecast.peak.forecaster import Peak
from feedercast.messages import Publication
from feedercast.response.settlement.site import SiteSettlements
from feedercast.series import DAY, HOUR, WINDOW_HOURS
from feedercast.site.stored_series import MeterSource, StoredSeries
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
        self,
        meter: Meter,
        config: Config,
        store: Store,
        series: StoredSeries,
        models: Models,
        days: IssuedDays,
        settlements: SiteSettlements,
    ) -> None:
        site = config.site
        self._meter, self._site, self._store, self._settlements = meter, site, store, settlements
        self._source = MeterSource(series, meter.id)
        self.days = days
        days.windows = [Window(*window) for window in days.windows]
        self.latest: Forecast | None = None
        self.forecaster = Forecaster(
            site.calendar,
            next_hour=models.next_hour,
            day_ahead=models.day_ahead,
            stuck_hours=meter.stuck_hours,
            runtime=config.runtime_of(meter),
        )
        peaks = PeakForecaster(site.calendar, None, meter.stuck_hours, models.peak, days)
        self._ahead = DaysAhead(meter, self._source, peaks)
        self._is_day_ahead_outdated = False
        self._transfers = b""  # as the latest forecast knew them

    def each_slot(self, origin: int, warnings: tuple[str, ...]) -> list[Publication]:
        """The next-hour and rolling forecasts from `origin`, with `warnings` added to their own."""
        self.latest, self._transfers = None, self._transfers_from(origin)
        forecast = self.forecaster.forecast(self._source, origin)
        if forecast is None:
            return []
        self.latest = forecast = self._as_published(forecast, warnings)
        self._store.forecasts.put(self._meter.id, forecast)
        limits = self._ahead.limits(origin, forecast.end)
        return [
            Publication(self._meter.id, "forecast/next-hour", forecast_body(forecast.between(origin, origin + HOUR))),
            Publication(self._meter.id, "forecast/rolling", rolling_body(forecast, limits)),
        ]

    def alarm(self, origin: int, closed_until: int) -> list[Publication]:
        """The alarm, from the latest forecast and the slots up to `closed_until`. Without a rating it is cleared."""
        if not (limits := self._ahead.limits(origin, origin + HORIZON_HOURS * HOUR)):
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
        day, peak = forecast.between(*self._site.calendar.day_span(tomorrow)), self._ahead.peak(forecast, tomorrow)
        body = {"date": str(tomorrow), **forecast_body(day)}
        out = [Publication(meter, "forecast/day-ahead", body), Publication(meter, f"day/{tomorrow}", body)]
        out.append(Publication(meter, "forecast/peak", peak_body(tomorrow, peak)))
        out += self._outlook(forecast.origin, tomorrow, peak)
        out += self._settlements.day_ahead(meter, tomorrow, day, forecast.origin)
        self.days.retained = sorted({*self.days.retained, str(tomorrow)})
        self._is_day_ahead_outdated = False
        return out

    def _outlook(self, origin: int, tomorrow: date, tomorrows_peak: Peak) -> list[Publication]:
        days = self._site.outlook_days
        if not days or not (outlook := self.forecaster.outlook(self._source, origin, days + SPARE_DAYS)):
            return self._cleared("forecast/outlook")
        body = self._ahead.outlook_body(self._as_published(outlook, ()), tomorrow, tomorrows_peak, days)
        return [Publication(self._meter.id, "forecast/outlook", body)]

    def _as_published(self, forecast: Forecast, warnings: tuple[str, ...]) -> Forecast:
        """Rounded, and with any load that an `exclude` event has been hiding, for as long as that event lasts."""
        forecast = with_excluded_load(forecast, self._source, self._site.calendar)
        return replace(forecast, kw=rounded(forecast.kw), warnings=forecast.warnings + warnings)

    def _transfers_from(self, origin: int) -> bytes:
        end = origin + (self._site.outlook_days + SPARE_DAYS) * DAY
        return self._settlements.schedule.transfer_kw(self._meter.id, origin - DAY, end).tobytes()

    def _today(self, now: float) -> date:
        return self._site.calendar.day_of(max(now, self.latest.origin) if self.latest else now)

    def _cleared(self, topic: str) -> list[Publication]:
        return [Publication(self._meter.id, topic, None)] if self._store.published.last(self._meter.id, topic) else []
