"""Two stages: each meter's own forecast, and then the forecast that is published for it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from feedercast.alarm import SlotLimits
from feedercast.engine.change_log import CHANGED_LOAD, Kind, Write
from feedercast.engine.days_ahead import SPARE_DAYS, DaysAhead
from feedercast.engine.flags import Flags
from feedercast.engine.models import SiteModels
from feedercast.engine.payloads import forecast_body, rolling_body, rounded
from feedercast.engine.site_pass import SiteState, Stage
from feedercast.forecast import Forecast, Forecaster
from feedercast.forecast.excluded_load import with_excluded_load
from feedercast.forecast.peak import PeakForecaster
from feedercast.messages import Publication
from feedercast.series import DAY, HOUR

_LEARNT_FROM = (Kind.CLOSED, Kind.MARKS, Kind.INPUTS, *CHANGED_LOAD)


class Forecasts(Stage):
    """Runs each meter's models from every new origin, and again if what they were given is outdated.

    An origin is a slot boundary. `heartbeat` is called after each forecast.
    """

    def __init__(self, site: SiteState, flags: Flags, models: SiteModels, heartbeat: Callable[[], None]) -> None:
        super().__init__(site)
        self._flags, self._heartbeat, meters = flags, heartbeat, site.config.meters
        self.own: dict[str, Forecast | None] = dict.fromkeys(meters)  # the latest of each meter
        self._forecasters = {
            name: Forecaster(
                site.calendar,
                next_hour=models[name].next_hour,
                day_ahead=models[name].day_ahead,
                stuck_hours=meter.stuck_hours,
                runtime=site.config.runtime_of(meter),
            )
            for name, meter in meters.items()
        }
        self._reads = {name: {name, *meter.inputs.values()} for name, meter in meters.items()}  # these meters' slots
        self._read_by = {name: [each for each in meters if name in self._reads[each]] for name in meters}
        self._made_from: dict[str, int] = {}  # the origin of each latest forecast that is not outdated
        self._lacked_newest: dict[str, bool] = {}  # whether that was made without the slot before its origin

    def origin(self, meter: str) -> int:
        """The boundary up to which all that the meter's forecast reads is closed."""
        return min(self.site.closed_until[each] for each in self._reads[meter])

    def is_current(self, meter: str) -> bool:
        """False while a backlog is taken in: only its last boundary is worth forecasting from."""
        return self.site.clock.is_current(self.origin(meter))

    def own_outlook(self, meter: str, origin: int) -> Forecast | None:
        """The meter's own forecast, carried on beyond the outlook's last day."""
        days = self.site.settings.outlook_days + SPARE_DAYS
        return self._forecasters[meter].outlook(self.site.sources[meter], origin, days)

    def is_moved_by(self, write: Write) -> bool:
        """Whether a write changes a transfer that bears on the latest forecast, or on its outlook."""
        if write.kind is not Kind.TRANSFERS or not (forecast := self.own[write.meter]):
            return False
        end = forecast.origin + (self.site.settings.outlook_days + SPARE_DAYS) * DAY
        return write.since < end and write.until > forecast.origin - DAY

    def note(self, write: Write) -> Iterable[str]:
        readers = self._read_by[write.meter] if write.meter else self.site.config.meters
        if write.kind in _LEARNT_FROM:
            for meter in readers:
                self._forecasters[meter].revise(write.since)
        if self._outdates(write):
            self._made_from.pop(write.meter, None)
            return (write.meter,)
        return readers if write.kind in (Kind.CLOSED, Kind.TIME) else ()

    def run(self, meter: str) -> None:
        origin = self.origin(meter)
        if self._made_from.get(meter) == origin or not self.is_current(meter):
            return
        self._made_from[meter], self.own[meter] = origin, None
        self._lacked_newest[meter] = self._flags.verdicts[meter].measured_until < origin
        with self.site.guarded(meter, "forecasting"):
            self.own[meter] = self._forecasters[meter].forecast(self.site.sources[meter], origin)
        self.site.log.add(Write(Kind.OWN_FORECAST, meter, origin))
        self._heartbeat()

    def _outdates(self, write: Write) -> bool:
        if write.kind is Kind.REVISED and self._lacked_newest.get(write.meter):
            return self._flags.verdicts[write.meter].measured_until >= self.origin(write.meter)
        return write.kind in (Kind.CORRECTED, Kind.IMPORTED) or self.is_moved_by(write)


class Issued(Stage):
    """Turns the meters' own forecasts into those that are stored and published, and that later stages act on."""

    def __init__(self, site: SiteState, flags: Flags, forecasts: Forecasts) -> None:
        super().__init__(site)
        self._flags, self.forecasts = flags, forecasts
        self.latest: dict[str, Forecast | None] = dict.fromkeys(site.config.meters)

    def limits(self, meter: str, start: int, end: int) -> SlotLimits | None:
        """The meter's limits in each slot from one boundary to another, or None if it has no rating."""
        return self.days_ahead(meter, PeakForecaster(self.site.calendar)).limits(start, end)

    def days_ahead(self, meter: str, peaks: PeakForecaster) -> DaysAhead:
        """What sets the meter's forecasts against its rating."""
        return DaysAhead(self.site.config.meters[meter], self.site.sources[meter], peaks)

    def outlook(self, meter: str, origin: int) -> Forecast | None:
        """The outlook from `origin`, as it is to be published."""
        own = self.forecasts.own_outlook(meter, origin)
        return self._as_published(meter, own) if own else None

    def note(self, write: Write) -> Iterable[str]:
        return (write.meter,) if write.kind is Kind.OWN_FORECAST else ()

    def run(self, meter: str) -> None:
        self.latest[meter] = None
        with self.site.guarded(meter, "publishing the forecast"):
            if own := self.forecasts.own[meter]:
                self._issue(meter, self._as_published(meter, own))
        self.site.log.add(Write(Kind.FORECAST, meter))

    def _as_published(self, meter: str, own: Forecast) -> Forecast:
        forecast = with_excluded_load(own, self.site.sources[meter], self.site.calendar)
        return replace(forecast, kw=rounded(forecast.kw))

    def _issue(self, meter: str, forecast: Forecast) -> None:
        stuck = [part for part in self.site.config.meters[meter].parts if self._flags.verdicts[part].stuck]
        warnings = (*forecast.warnings, *(f"its part {part} is stuck" for part in stuck))
        self.latest[meter] = forecast = replace(forecast, warnings=warnings)
        self.site.store.forecasts.put(meter, forecast)
        next_hour = forecast_body(forecast.between(forecast.origin, forecast.origin + HOUR))
        rolling = rolling_body(forecast, self.limits(meter, forecast.origin, forecast.end))
        self.site.publish(
            [Publication(meter, "forecast/next-hour", next_hour), Publication(meter, "forecast/rolling", rolling)]
        )
