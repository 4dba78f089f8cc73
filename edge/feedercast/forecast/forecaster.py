"""One meter's forecaster: the same code on the gateway, in a replay and in a backtest."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feedercast.forecast.bounds import Bounds
from feedercast.forecast.bundles.lead_assignment import LeadAssignment
from feedercast.forecast.bundles.manifest import Runtime
from feedercast.forecast.bundles.model import Model, pretrained_network
from feedercast.forecast.explanation import parts_of
from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.features.issued_weather import as_issued, without_bias
from feedercast.forecast.hindcasts import Hindcast, Hindcasts, TrackRecord, hindcast_origins, mixed
from feedercast.forecast.pretrained.hours import AHEAD_HOURS
from feedercast.forecast.pretrained.memory import MEMORY_HOURS, Memory, memory_end, memory_in
from feedercast.forecast.pretrained.request import READ_AHEAD_HOURS, Request
from feedercast.forecast.profile import is_enough_for_network, profile_kw
from feedercast.forecast.result import HORIZON_HOURS, MEDIAN, PARTS, Forecast
from feedercast.forecast.steps import at_present_level
from feedercast.forecast.warnings import load_warnings
from feedercast.forecast.weather_choice import usable_weather, with_only
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Series, Source
from feedercast.series.stuck import STUCK_HOURS
from feedercast.validation import CarriedUnitChanges

_WINDOW = WINDOW_HOURS * HOUR
_POOR_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class _Past:
    """What is worked out from the past once a fortnight, or once a day, for one choice of weather."""

    weather: tuple[str, ...]
    end: int  # of the memory's slots, in seconds since the epoch
    memory: Memory
    hindcasts: Hindcasts


class Forecaster:
    """Forecasts are a function of the source's slots. What is kept between calls only saves time.

    Without `explain`, all of a forecast's median but its transfers is given as the usual load, which is quicker.
    """

    def __init__(
        self,
        calendar: Calendar,
        *,
        next_hour: Model | None = None,
        day_ahead: Model | None = None,
        stuck_hours: float = STUCK_HOURS,
        runtime: Runtime = "auto",
        explain: bool = True,
    ) -> None:
        self._calendar, self._stuck_hours, self._runtime, self._explain = calendar, stuck_hours, runtime, explain
        self._bundles = LeadAssignment(HOUR // calendar.step, next_hour, day_ahead)
        self._past: _Past | None = None
        self._unit_changes = CarriedUnitChanges()

    def forecast(self, source: Source, origin: int) -> Forecast | None:
        """The 48 hours from `origin`, or None when the window holds no load. Later load is never looked at."""
        return self._forecast(source, origin, HORIZON_HOURS // 24)

    def outlook(self, source: Source, origin: int, days: int) -> Forecast | None:
        """The `days` x 24 hours from `origin`, for up to 16 days. The first 48 hours are `forecast`."""
        forecast, end = self.forecast(source, origin), origin + days * DAY
        if forecast and end > forecast.end and (later := self._forecast(source, origin, min(days, AHEAD_HOURS // 24))):
            forecast = forecast.followed_by(later)
        return forecast and forecast.between(origin, end)

    def revise(self, since: int) -> None:
        """Slots from `since` on have changed. If the memory was learnt from any of them, it is learnt again."""
        if self._past and since < self._past.end:
            self._past = None

    def _forecast(self, source: Source, origin: int, days: int) -> Forecast | None:
        source, end = self._unit_changes.added_to(source, origin), origin + days * DAY + READ_AHEAD_HOURS * HOUR
        with_hindcasts = source.between(hindcast_origins(self._calendar, origin)[0] - _WINDOW, end)
        series = with_hindcasts.between(origin - _WINDOW, end)
        frame = frame_of(series, self._calendar, origin, self._stuck_hours)
        now, count = frame.index(origin), days * frame.per_day
        trained = {name: span for model, _ in self._bundles.spans for name, span in model.manifest.inputs.items()}
        weather, warnings = usable_weather(frame, now, trained)
        is_trusted = frame.first < now
        if not is_trusted:
            if any(change.end > series.start for change in series.unit_changes):
                return None  # load in the wrong unit is not even worth repeating
            frame = frame_of(replace(series, event=np.zeros_like(series.event)), self._calendar, origin, validate=False)
            if frame.first > now:
                return None
            warnings.append("all the load so far is stuck or inside an event: the forecast only repeats it")
        frame = without_bias(with_only(frame, weather), now)

        bounds = Bounds(source, frame, origin, self._stuck_hours)
        if is_trusted and is_enough_for_network(frame, now):
            past = self._past_for(source, int(frame.wall[now]), weather)
            hindcasts = past.hindcasts.before(origin, with_hindcasts, partial(self._hindcast, past))
            request = Request(at_present_level(frame, now), now, count, past.memory)
            forecast = self._by_network(request, TrackRecord(hindcasts, frame), bounds)
        else:
            forecast = Forecast(origin, self._calendar.step, profile_kw(frame, now, count), ("profile",) * count)

        kw = bounds.forecast(forecast.kw, series.transfer_kw)
        parts = {name: np.zeros(count) for name in PARTS} | dict(forecast.parts or {"usual": forecast.kw[:, MEDIAN]})
        parts["transfers"] = series.transfer_kw[now : now + count]
        parts["recent"] = kw[:, MEDIAN] - sum(parts.values())
        return replace(
            forecast, kw=kw, parts=parts, warnings=(*warnings, *forecast.warnings, *load_warnings(frame, now))
        )

    def _by_network(self, request: Request, record: TrackRecord, bounds: Bounds) -> Forecast:
        """The pretrained network's forecast, and each bundle's by the share that it has earned."""
        own_kw = request.quantiles(pretrained_network(self._runtime))
        bundle_kw, warnings = self._bundles.predict(request)
        shares, models, checksums = np.zeros(len(own_kw)), np.full(len(own_kw), "adaptive", object), []
        for span in self._bundles.spans:
            model, rows = span
            if bounds.rules_out(bundle_kw[rows]):
                warnings.append(
                    f"{model.name} is far outside all that this meter has done, and is left out: retrain it"
                )
            elif not np.isnan(bundle_kw[rows]).any():
                shares[rows] = share = record.share(span)
                models[rows] = model.name
                checksums.append(model.checksum)
                if model.calendar.timezone != (zone := self._calendar.timezone):
                    warnings.append(f"{model.name} counts time in UTC: retrain it with --timezone {zone}")
                if share <= _POOR_SHARE:
                    warnings.append(
                        f"{model.name} has been doing worse than the pretrained network, "
                        "and has lost its weight: retrain it"
                    )
        kw = record.calibrated(mixed(own_kw, bundle_kw, shares), shares)
        parts = parts_of(request) if self._explain else {}
        step = self._calendar.step
        return Forecast(bounds.origin, step, kw, tuple(models), tuple(warnings), tuple(dict.fromkeys(checksums)), parts)

    def _past_for(self, source: Source, origin_wall: int, weather: tuple[str, ...]) -> _Past:
        end_wall = memory_end(origin_wall)
        start, end = self._calendar.from_wall(np.array([end_wall - MEMORY_HOURS * HOUR, end_wall])).tolist()
        if not self._past or (self._past.weather, self._past.end) != (weather, end):
            frame = frame_of(source.between(start, end), self._calendar, end, self._stuck_hours)
            self._past = _Past(weather, end, memory_in(with_only(frame, weather), end_wall), Hindcasts(self._calendar))
        return self._past

    def _hindcast(self, past: _Past, series: Series, origin: int) -> Hindcast | None:
        frame = with_only(frame_of(series, self._calendar, origin, self._stuck_hours), past.weather)
        now, network = frame.index(origin), pretrained_network(self._runtime)
        if not is_enough_for_network(frame, now):
            return None
        request = Request(at_present_level(frame, now), now, HORIZON_HOURS * frame.per_hour, past.memory)
        own_kw = request.quantiles(network)
        bundle_kw, _ = self._bundles.predict(request)
        weather_error_kw = np.full(len(own_kw), np.nan)
        if issued := as_issued(request.frame, now):
            weather_error_kw = np.abs(replace(request, frame=issued).quantiles(network) - own_kw)[:, MEDIAN]
        return Hindcast(origin, *(kw.astype(np.float32) for kw in (own_kw, bundle_kw, weather_error_kw)))
