"""Two stages: each meter's own forecast, and then the forecast that is published for it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial

from feedercast.config import Config
from feedercast.engine.change_log import LEARNT_FROM, Kind, Write
from feedercast.engine.days_ahead import SPARE_DAYS
from feedercast.engine.flags import Flags
from feedercast.engine.models import Models, SiteModels, open_meter
from feedercast.engine.payloads import forecast_body, rolling_body, rounded
from feedercast.engine.site_pass import SiteState, Stage
from feedercast.forecast import HORIZON_HOURS, Forecast, Forecaster
from feedercast.forecast.models import Outside
from feedercast.forecast.result import OutsideForecast
from feedercast.ingest.payload import PayloadError, quote
from feedercast.ingest.reading import Refusal
from feedercast.messages import Publication
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Series
from feedercast.site.add_up import added_up, is_untrusted
from feedercast.site.outside import MeterOutside
from feedercast.site.stored_series import OwnLoad, StoredSeries
from feedercast.validation import CONTEXT, validated


class Forecasts(Stage):
    """Runs each meter's models from every new origin, and again if what they were given is outdated.

    An origin is a slot boundary, and is shared by the meters of a group. `heartbeat` is called after each forecast.
    """

    def __init__(self, site: SiteState, flags: Flags, models: SiteModels, heartbeat: Callable[[], None]) -> None:
        super().__init__(site)
        self._flags, self._heartbeat, meters = flags, heartbeat, site.config.meters
        self.own: dict[str, Forecast | None] = dict.fromkeys(meters)  # the latest of each meter
        self._outside = {name: MeterOutside(site.store.outside, name, site.calendar) for name in meters}
        self._forecasters = {
            name: _forecaster(site.config, name, models[name], outside=partial(self._outside_in_use, name))
            for name in meters
        }
        self._without_inputs = {name: _forecaster(site.config, name, models[name], explain=False) for name in meters}
        self.groups = site.series.schedule.groups(site.clock.now)
        self._reads = {  # these meters' slots
            name: {name, *meter.inputs.values(), *site.series.tree.controlled(name)} for name, meter in meters.items()
        }
        self._read_by = {name: [each for each in meters if name in self._reads[each]] for name in meters}
        self._made_from: dict[str, int] = {}  # the origin of each latest forecast that is not outdated
        self._lacked_newest: dict[str, bool] = {}  # whether that was made without the slot before its origin

    def origin(self, meter: str) -> int:
        """The boundary up to which all that the forecasts of the meter's group read is closed."""
        return min(self.site.closed_until[each] for member in self.groups[meter] for each in self._reads[member])

    def is_group_ready(self, meter: str) -> bool:
        """Whether the models have run from the present origin for every meter of this one's group."""
        origin = self.origin(meter)
        return all(self._made_from.get(each) == origin for each in self.groups[meter])

    def is_current(self, meter: str) -> bool:
        """False while a backlog is taken in: only its last boundary is worth forecasting from."""
        return self.site.clock.is_current(self.origin(meter))

    def own_outlook(self, meter: str, origin: int) -> Forecast | None:
        """The meter's own forecast, carried on beyond the outlook's last day."""
        days = self.site.settings.outlook_days + SPARE_DAYS
        outlook = self._forecasters[meter].outlook(OwnLoad(self.site.series, meter, origin), origin, days)
        self._heartbeat()
        return outlook

    def is_moved_by(self, write: Write) -> bool:
        """Whether a write changes a transfer that bears on the latest forecast, or on its outlook.

        A plan counts too, but only if it changes for tomorrow: a rolling one changes further ahead every hour.
        """
        if write.kind not in (Kind.TRANSFERS, Kind.PLAN):
            return False
        origin, calendar = self.origin(write.meter), self.site.calendar
        if write.kind is Kind.PLAN:
            start, end = calendar.day_span(calendar.day_of(origin) + timedelta(days=1))
            return write.since < end and write.until > start
        end = origin + (self.site.settings.outlook_days + SPARE_DAYS) * DAY
        return write.since < end and write.until > origin - DAY

    def note(self, write: Write) -> Iterable[str]:
        readers = self._read_by[write.meter] if write.meter else self.site.config.meters
        if write.kind in LEARNT_FROM:
            for meter in readers:
                self._forecasters[meter].revise(write.since)
                self._without_inputs[meter].revise(write.since)
        if write.kind in (Kind.TIME, Kind.EVENT):  # a transfer may have come, gone or drawn near
            self.groups = self.site.series.schedule.groups(self.site.clock.now)
        if self._outdates(write):
            self._made_from.pop(write.meter, None)
            return self.groups[write.meter]
        if write.kind in (Kind.CLOSED, Kind.TIME, Kind.EVENT):
            return [member for reader in readers for member in self.groups[reader]]
        return ()

    def run(self, meter: str) -> None:
        origin = self.origin(meter)
        if self._made_from.get(meter) == origin or not self.is_current(meter):
            return
        self._made_from[meter], self.own[meter] = origin, None
        self._lacked_newest[meter] = self._flags.verdicts[meter].measured_until < origin
        with self.site.guarded(meter, "forecasting"):
            self.own[meter] = self._forecast(meter, origin)
        self.site.log.add(Write(Kind.OWN_FORECAST, meter, origin))
        self._heartbeat()

    def take_outside(self, meter: str, name: str, payload: bytes) -> Refusal | None:
        """Keep a forecast that was made elsewhere, for the meter's next origin and later ones. It outdates nothing."""
        site, now = self.site, self.site.clock.now
        if meter not in self._outside:
            return Refusal("unknown-meter", f"the site has no meter {quote(meter)}")
        if not now:
            return Refusal("no-time", "no reading has set the data clock yet")
        origin = max(self.origin(meter) + site.calendar.step, site.calendar.ceil(now - site.settings.grace_seconds))
        try:
            self._outside[meter].receive(name, payload, origin, now)
        except PayloadError as error:
            return Refusal(error.reason, f"meter {meter}: {error}")
        return None

    def _forecast(self, meter: str, origin: int) -> Forecast | None:
        """If a `model` baseline may rest on a meter that has inputs known ahead, it is also forecast without them.

        Leaving out their parts would not do: a false plan for the past moves the rest of a forecast too.
        """
        series, meters = self.site.series, self.site.config.meters
        forecast = self._forecasters[meter].forecast(OwnLoad(series, meter, origin), origin)
        is_baseline = any("model" in meters[each].baselines for each in self.groups[meter])
        if not (forecast and is_baseline and series.known_ahead(meter)):
            return forecast
        source = OwnLoad(series, meter, origin, with_known_ahead=False)
        return replace(forecast, without_inputs=self._without_inputs[meter].forecast(source, origin))

    def _outside_in_use(self, meter: str) -> dict[str, list[OutsideForecast]]:
        return self._outside[meter].in_use(self.origin(meter))

    def _outdates(self, write: Write) -> bool:
        if write.kind is Kind.PLAN:
            return write.since < self.origin(write.meter) + HORIZON_HOURS * HOUR
        if write.kind is Kind.REVISED and self._lacked_newest.get(write.meter):
            return self._flags.verdicts[write.meter].measured_until >= self.origin(write.meter)
        return write.kind in (Kind.CORRECTED, Kind.IMPORTED) or self.is_moved_by(write)


class Issued(Stage):
    """Turns the meters' own forecasts into those that are stored and published, and that later stages act on.

    It waits for the own forecasts of a meter's whole group, and adds them up once for all of it. A sum is published
    after its parts.
    """

    def __init__(self, site: SiteState, flags: Flags, forecasts: Forecasts) -> None:
        super().__init__(site)
        self._flags, self.forecasts = flags, forecasts
        self.latest: dict[str, Forecast | None] = dict.fromkeys(site.config.meters)
        self._waiting: set[str] = set()  # the meters whose `latest` is about to be replaced
        self._added: dict[str, Forecast | None] = {}  # those that are added up, and not yet issued
        self._outlooks: dict[str, Forecast | None] = {}  # the same

    def is_current(self, meter: str) -> bool:
        """Whether `latest` can be acted on: false while a newer forecast is still to come."""
        return meter not in self._waiting and self.forecasts.is_current(meter)

    def outlook(self, meter: str, origin: int) -> Forecast | None:
        """The outlook from `origin`, as it is to be published."""
        if meter not in self._outlooks:
            group = self.forecasts.groups[meter]
            self._outlooks |= self._added_up({each: self.forecasts.own_outlook(each, origin) for each in group})
        return self._outlooks.pop(meter)

    def note(self, write: Write) -> Iterable[str]:
        if write.kind is Kind.FORECAST:
            meters, group = self.site.config.meters, self.forecasts.groups[write.meter]
            return [each for each in group if each in self._waiting and write.meter in meters[each].parts]
        if write.kind is not Kind.OWN_FORECAST:  # with time or an event, a group may lose the meter that it waits for
            return sorted(self._waiting) if write.kind in (Kind.TIME, Kind.EVENT) else ()
        group = self.forecasts.groups[write.meter]
        self._waiting.update(group)
        for each in group:
            self._added.pop(each, None)
            self._outlooks.pop(each, None)
        return group

    def run(self, meter: str) -> None:
        waiting_parts = self._waiting.intersection(self.site.config.meters[meter].parts, self.forecasts.groups[meter])
        if waiting_parts or not self.forecasts.is_group_ready(meter):
            return
        self.latest[meter] = None
        self._waiting.discard(meter)
        with self.site.guarded(meter, "publishing the forecast"):
            if meter not in self._added:
                self._added |= self._added_up({each: self.forecasts.own[each] for each in self.forecasts.groups[meter]})
            if forecast := self._added.pop(meter):
                self._issue(meter, forecast)
        self.site.log.add(Write(Kind.FORECAST, meter, self.forecasts.origin(meter)))

    def _added_up(self, own: Mapping[str, Forecast | None]) -> dict[str, Forecast | None]:
        site = self.site
        final = _as_published(site.series, own, {each: self._flags.verdicts[each].window for each in own})
        if not (planned := next((each for each in own.values() if each and each.without_inputs), None)):
            return final
        checked = {name: _checked(site.config, site.series, name, planned.origin) for name in own}
        paid_by = _as_published(site.series, {name: each and each.for_payment() for name, each in own.items()}, checked)
        return {name: each and replace(each, without_inputs=paid_by[name]) for name, each in final.items()}

    def _issue(self, meter: str, forecast: Forecast) -> None:
        stuck = [part for part in self.site.config.meters[meter].parts if self._flags.verdicts[part].stuck]
        warnings = (*forecast.warnings, *(f"its part {part} is stuck" for part in stuck))
        self.latest[meter] = forecast = replace(forecast, warnings=warnings)
        self.site.store.forecasts.put(meter, forecast)
        next_hour = forecast_body(forecast.between(forecast.origin, forecast.origin + HOUR))
        rolling = rolling_body(forecast, self.site.limits(meter, forecast.origin).ahead(forecast))
        self.site.publish(
            [Publication(meter, "forecast/next-hour", next_hour), Publication(meter, "forecast/rolling", rolling)]
        )


def from_store(
    config: Config, series: StoredSeries, meter: str, origin: int, days: int, *, explain: bool = False
) -> Forecast | None:
    """The forecast for `days` x 24 hours that the engine would publish from `origin`, for a command to show."""
    own, checked = {}, {}
    for name in series.schedule.groups(origin)[meter]:
        keys = config.meters[name]
        forecaster = _forecaster(config, name, open_meter(config, keys, keys.model, {}), explain=explain)
        own[name] = forecaster.outlook(OwnLoad(series, name, origin), origin, days)
        checked[name] = _checked(config, series, name, origin)
    return _as_published(series, own, checked)[meter]


def _checked(config: Config, series: StoredSeries, meter: str, origin: int) -> Series:
    """The meter's window of slots, with the flags that its load alone gives."""
    recent = series.with_events(meter, origin - WINDOW_HOURS * HOUR - CONTEXT, origin)
    return validated(recent, config.site.calendar, stuck_hours=config.meters[meter].stuck_hours)


def _forecaster(
    config: Config, meter: str, models: Models, *, outside: Outside = dict, explain: bool = True
) -> Forecaster:
    return Forecaster(
        config.site.calendar,
        next_hour=models.next_hour,
        day_ahead=models.day_ahead,
        outside=outside,
        stuck_hours=config.meters[meter].stuck_hours,
        runtime=config.runtime_of(config.meters[meter]),
        explain=explain,
    )


def _as_published(
    series: StoredSeries, own: Mapping[str, Forecast | None], checked: Mapping[str, Series]
) -> dict[str, Forecast | None]:
    """A group's own forecasts, added up and rounded. `checked` has each meter's newest slots, with their flags."""
    if not (first := next(filter(None, own.values()), None)):
        return dict(own)
    untrusted = [name for name, each in checked.items() if is_untrusted(each)]
    final = added_up(own, series.tree, series.schedule.transfers(first.origin, first.end), untrusted)
    for name, forecast in final.items():
        if forecast:
            final[name] = replace(forecast, kw=rounded(forecast.kw))
    return final
