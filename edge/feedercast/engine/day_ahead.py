"""The stage that publishes, once a day, tomorrow's forecast, peak and baselines, and the outlook."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial

from feedercast.engine.change_log import Kind, Write
from feedercast.engine.days_ahead import DaysAhead, forecast_in, outlook_windows
from feedercast.engine.forecasts import Issued
from feedercast.engine.models import SiteModels
from feedercast.engine.payloads import forecast_body, peak_body
from feedercast.engine.site_pass import Saved, SiteState, Stage
from feedercast.forecast import Forecast
from feedercast.forecast.peak import PeakCalibration, PeakForecaster
from feedercast.messages import Publication
from feedercast.response.settlement.site import SiteSettlements
from feedercast.site.stored_series import OwnLoad


@dataclass
class _Days(PeakCalibration):
    retained: list[str] = field(default_factory=list)  # ISO dates whose day-ahead forecast is not yet cleared


class DayAhead(Stage):
    """Runs at `day_ahead_at`, or as soon after it as there is a forecast, and again if a transfer moves that.

    The outlook's windows are also kept up with the orders.
    """

    def __init__(self, site: SiteState, issued: Issued, models: SiteModels, settlements: SiteSettlements) -> None:
        super().__init__(site)
        self._issued, self._models, self._settlements = issued, models, settlements
        self._days: dict[str, _Days] = {}
        self._outdated: set[str] = set()
        self._reordered: set[str] = set()  # the rated meters whose orders may have changed

    def restore(self, meter: str, saved: Saved) -> None:
        self._days[meter] = _Days(**{key: value for key, value in saved.get("days", {}).items() if key != "windows"})

    def saved(self, meter: str) -> Saved:
        return {"days": vars(self._days[meter])}

    def note(self, write: Write) -> Iterable[str]:
        if self._issued.forecasts.is_moved_by(write):
            self._outdated.update(self._issued.forecasts.groups[write.meter])
        if write.kind is Kind.EVENT:
            self._reordered = {name for name, meter in self.site.config.meters.items() if meter.is_rated}
            return sorted(self._reordered)
        return self.site.meters_of(write) if write.kind in (Kind.FORECAST, Kind.TIME) else ()

    def run(self, meter: str) -> None:
        if not self._issued.is_current(meter):
            return
        site, forecast = self.site, self._issued.latest[meter]
        today = site.calendar.day_of(max(site.clock.now, forecast.origin if forecast else 0))
        self._clear_other_days(meter, today)
        if forecast and self._is_due(meter, forecast, today):
            with site.guarded(meter, "the day-ahead"):  # a failure leaves it due
                site.publish(self._messages(meter, forecast, tomorrow := today + timedelta(days=1)))
                self._days[meter].retained = sorted({*self._days[meter].retained, str(tomorrow)})
                self._outdated.discard(meter)
        elif meter in self._reordered:
            with site.guarded(meter, "the outlook's windows"):
                self._renew_windows(meter)
        self._reordered.discard(meter)

    def _renew_windows(self, meter: str) -> None:
        """Publish the last outlook again if orders have changed its windows, so that nothing is bought twice."""
        if last := self.site.store.published.last(meter, "forecast/outlook"):
            outlook = forecast_in(last)
            known, orders = self.site.limits(meter, outlook.origin), partial(self.site.ordered_kw, meter)
            if (body := last | outlook_windows(known, outlook, orders)) != last:
                del body["issued"]
                self.site.publish([Publication(meter, "forecast/outlook", body)])

    def _clear_other_days(self, meter: str, today: date) -> None:
        """Those that are over, and any that a clock that was ahead has left."""
        days = self._days[meter]
        kept = [day for day in days.retained if 0 <= (date.fromisoformat(day) - today).days <= 1]
        self.site.publish(Publication(meter, f"day/{day}", None) for day in days.retained if day not in kept)
        days.retained = kept

    def _is_due(self, meter: str, forecast: Forecast, today: date) -> bool:
        calendar = self.site.calendar
        tomorrow, due = today + timedelta(days=1), calendar.at(today, self.site.settings.day_ahead_at)
        if max(self.site.clock.now, forecast.origin) < due or forecast.origin < calendar.floor(due):
            return False
        if str(tomorrow) in self._days[meter].retained and meter not in self._outdated:
            return False
        return calendar.day_span(tomorrow)[1] <= forecast.end  # not so at midnight, before a day of 25 hours

    def _messages(self, meter: str, forecast: Forecast, tomorrow: date) -> list[Publication]:
        site, stuck_hours = self.site, self.site.config.meters[meter].stuck_hours
        peaks = PeakForecaster(site.calendar, None, stuck_hours, self._models[meter].peak, self._days[meter])
        own_load = OwnLoad(site.series, meter, forecast.origin)
        ahead = DaysAhead(site.limits(meter, forecast.origin), partial(site.ordered_kw, meter), own_load, peaks)
        day, peak = forecast.between(*site.calendar.day_span(tomorrow)), ahead.peak(forecast, tomorrow)
        body = {"date": str(tomorrow), **forecast_body(day)}
        out = [Publication(meter, "forecast/day-ahead", body), Publication(meter, f"day/{tomorrow}", body)]
        out.append(Publication(meter, "forecast/peak", peak_body(tomorrow, peak)))
        if (days := site.settings.outlook_days) and (outlook := self._issued.outlook(meter, forecast.origin)):
            out.append(Publication(meter, "forecast/outlook", ahead.outlook_body(outlook, tomorrow, peak, days)))
        else:
            out += site.cleared(meter, "forecast/outlook")
        return out + self._settlements.day_ahead(meter, tomorrow, day, forecast.origin)
