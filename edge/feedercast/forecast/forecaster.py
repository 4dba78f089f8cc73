"""One meter's forecaster: the same code on the gateway, in a replay and in a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feedercast.forecast.bounds import Bounds
from feedercast.forecast.bundles.manifest import Runtime
from feedercast.forecast.bundles.model import Model, pretrained_network
from feedercast.forecast.combine import Mix
from feedercast.forecast.excluded_load import with_excluded_load
from feedercast.forecast.explanation import parts_of
from feedercast.forecast.features.frame import Frame, frame_of
from feedercast.forecast.features.issued_weather import without_bias
from feedercast.forecast.hindcasts import Hindcasts, daily_origins, recent_origins
from feedercast.forecast.input_effects import Effect
from feedercast.forecast.known_ahead import InputEffects, WithInputs
from feedercast.forecast.models import FURTHER_MODELS, Outside, Setup, Task
from feedercast.forecast.models.network import Network, WeatherError, is_enough_for_network
from feedercast.forecast.models.profile import Profile
from feedercast.forecast.pretrained.hours import AHEAD_HOURS
from feedercast.forecast.pretrained.memory import MEMORY_HOURS, Memory, memory_end, memory_in
from feedercast.forecast.pretrained.request import READ_AHEAD_HOURS
from feedercast.forecast.result import HORIZON_HOURS, MEDIAN, OUTSIDE, PARTS, Forecast
from feedercast.forecast.track_record import TrackRecord
from feedercast.forecast.warnings import load_warnings
from feedercast.forecast.weather_choice import usable_weather, with_only
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Series, Source
from feedercast.series.stuck import STUCK_HOURS
from feedercast.validation import CONTEXT, CarriedUnitChanges, checked

_WINDOW = WINDOW_HOURS * HOUR


@dataclass(frozen=True, eq=False)
class _Past:
    """What is worked out from the past once a fortnight, or once a day, for one choice of weather."""

    weather: tuple[str, ...]
    end: int  # of the memory's slots, in seconds since the epoch
    effects: Mapping[str, Effect]  # of the inputs known ahead, which have been taken out of the load
    memory: Memory
    daily: Hindcasts
    recent: Hindcasts


class Forecaster:
    """Forecasts are a function of the source's slots. What is kept between calls only saves time.

    Without `explain`, all of a median but its transfers and inputs is given as the usual load, which is quicker.
    """

    def __init__(
        self,
        calendar: Calendar,
        *,
        next_hour: Model | None = None,
        day_ahead: Model | None = None,
        outside: Outside = dict,
        stuck_hours: float = STUCK_HOURS,
        runtime: Runtime = "auto",
        explain: bool = True,
    ) -> None:
        self._calendar, self._stuck_hours, self._explain = calendar, stuck_hours, explain
        self._setup = Setup(calendar, next_hour, day_ahead, outside)
        self._runtime = runtime
        self._past: _Past | None = None
        self._unit_changes = CarriedUnitChanges()
        self.input_effects = InputEffects(calendar, stuck_hours)

    def forecast(self, source: Source, origin: int) -> Forecast | None:
        """The 48 hours from `origin`, or None when the window holds no load. Later load is never looked at."""
        return self._forecast(source, origin, HORIZON_HOURS // 24)

    def outlook(self, source: Source, origin: int, days: int) -> Forecast | None:
        """The `days` x 24 hours from `origin`, for up to 16 days. The first 48 hours are `forecast`."""
        forecast = self._forecast(source, origin, min(max(days, HORIZON_HOURS // 24), AHEAD_HOURS // 24))
        return forecast and forecast.between(origin, origin + days * DAY)

    def revise(self, since: int) -> None:
        """Slots from `since` on have changed. If the memory was learnt from any of them, it is learnt again."""
        self.input_effects.revise(since)
        if self._past and since < self._past.end:
            self._past = None

    def _forecast(self, source: Source, origin: int, days: int) -> Forecast | None:
        source, end = self._unit_changes.added_to(source, origin), origin + days * DAY + READ_AHEAD_HOURS * HOUR
        history = source.between(origin - _WINDOW - CONTEXT, end)  # which is more than the hindcasts read
        inputs = WithInputs(source, self._calendar)
        if history.known_ahead:
            source = inputs = self.input_effects.added_to(source, origin)
            history = source.between(history.start, end)
        series = history.between(origin - _WINDOW, end)
        judged = checked(history, self._calendar, series.start, end, origin, self._stuck_hours)
        frame = frame_of(judged, self._calendar, origin, validate=False)
        now, count = frame.index(origin), days * frame.per_day
        bundles = filter(None, (self._setup.next_hour, self._setup.day_ahead))
        trained = {name: span for bundle in bundles for name, span in bundle.manifest.inputs.items()}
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

        past = self._past_for(inputs, frame, origin, weather)
        task = Task(frame, origin, count, past.memory, series.transfer_kw)
        bounds = Bounds(source, frame, origin, self._stuck_hours)
        if is_trusted and is_enough_for_network(frame):
            forecast = self._combined(task, past, history, bounds)
            explained = parts_of(task.request) if self._explain else {}
        else:
            forecast = Forecast(origin, self._calendar.step, Profile().quantiles(task), (Profile.name,) * count)
            explained = {}

        added_kw, own_kw = series.transfer_kw + series.input_kw, forecast.without_outside().kw
        kw = bounds.forecast(forecast.kw, added_kw)
        parts = {name: np.zeros(count) for name in PARTS} | (explained or {"usual": own_kw[:, MEDIAN]})
        if OUTSIDE in forecast.parts:
            parts[OUTSIDE] = (kw - bounds.forecast(own_kw, added_kw))[:, MEDIAN]
        parts["transfers"] = series.transfer_kw[now : now + count]
        parts["recent"] = kw[:, MEDIAN] - sum(parts.values())
        warnings += [*forecast.warnings, *load_warnings(task)]
        forecast = inputs.completed(replace(forecast, kw=kw, parts=parts, warnings=tuple(warnings)))
        return with_excluded_load(forecast, history, self._calendar)

    def _combined(self, task: Task, past: _Past, series: Series, bounds: Bounds) -> Forecast:
        """The pretrained network's forecast, and each further model's by the share that it has earned."""
        network = Network(pretrained_network(self._runtime))
        further = [model for models_of in FURTHER_MODELS for model in models_of(self._setup)]
        models = [network, WeatherError(network.run), *further]
        daily, recent = daily_origins(self._calendar, task.origin), []
        hindcasts = [past.daily.of(models, daily, series)]
        if any(model.is_watched for model in further):
            recent = recent_origins(self._calendar, task.origin)
            hindcasts.append(past.recent.of(models, recent, series))
        network_kw, weather_error_kw, *further_kw = np.concatenate(hindcasts, axis=1, dtype=np.float64)

        record = TrackRecord.of(task.checked, task.origin, daily, recent, weather_error_kw[..., MEDIAN])
        mix = Mix(task, record, bounds, network.quantiles(task).copy(), network_kw, [network.name] * task.count)
        for model, hindcast_kw in zip(further, further_kw, strict=True):
            mix.add(model, hindcast_kw)
        return mix.forecast()

    def _past_for(self, source: WithInputs, frame: Frame, origin: int, weather: tuple[str, ...]) -> _Past:
        end_wall = memory_end(int(frame.wall[frame.index(origin)]))
        start, end = self._calendar.from_wall(np.array([end_wall - MEMORY_HOURS * HOUR, end_wall])).tolist()
        if not self._past or (self._past.weather, self._past.end, self._past.effects) != (weather, end, source.effects):
            before = frame_of(source.between(start, end), self._calendar, end, self._stuck_hours)
            memory = memory_in(with_only(before, weather), end_wall)
            task_of = partial(self._hindcast_task, weather, memory)
            self._past = _Past(weather, end, source.effects, memory, Hindcasts(task_of), Hindcasts(task_of))
        return self._past

    def _hindcast_task(self, weather: tuple[str, ...], memory: Memory, series: Series, origin: int) -> Task | None:
        frame = with_only(frame_of(series, self._calendar, origin, self._stuck_hours), weather)
        if not is_enough_for_network(frame):
            return None
        return Task(frame, origin, HORIZON_HOURS * frame.per_hour, memory, series.transfer_kw)
