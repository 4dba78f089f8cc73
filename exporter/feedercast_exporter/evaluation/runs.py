"""Training each model before the test span, and running it over the span."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import time
from typing import Any

import numpy as np

from feedercast.errors import BundleError, HistoryError
from feedercast.forecast.bundles import Model, open_model, parse_bundle
from feedercast.series import DAY, STUCK_HOURS, Calendar, Series, iso
from feedercast_exporter.evaluation.backtest import Backtest, backtest, last_days, training_end
from feedercast_exporter.evaluation.references.backtest import reference_backtest
from feedercast_exporter.evaluation.references.catalogue import REFERENCES
from feedercast_exporter.evaluation.weather_forecasts import WeatherForecasts
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.settings import Values
from feedercast_exporter.training.train import train

ADAPTIVE = "adaptive"

Tell = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Plan:
    """A history, its test span, and the terms that every model is held to."""

    series: Series
    calendar: Calendar
    start: int
    end: int
    day_ahead_at: time | None = time(10)  # on the day before; None is as the day starts
    refit_days: int | None = None
    stuck_hours: float = STUCK_HOURS
    training: Mapping[str, Any] = field(default_factory=dict)  # keyword arguments of `train`
    settings: Mapping[str, Values] = field(default_factory=dict)  # by model
    weather: WeatherForecasts | None = None  # as it was forecast; otherwise measured weather stands in
    estimators: Mapping[str, object] = field(default_factory=dict)  # the user's own, under names in `settings`

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The parts of the test span that each have a fit of their own."""
        length = self.refit_days * DAY if self.refit_days else self.end - self.start
        return [(start, min(start + length, self.end)) for start in range(self.start, self.end, length)]


@dataclass(frozen=True, eq=False)
class Run:
    """One model's forecasts of the test span, and the fitted bundles that made them."""

    result: Backtest
    models: tuple[Model, ...] = ()  # one for each of the plan's spans, or the one bundle that was given


def model_names() -> list[str]:
    """Every name that `backtest --model` takes."""
    return [*CATALOGUE, ADAPTIVE, *REFERENCES]


def span_to_test(series: Series, days: int) -> tuple[int, int]:
    """The last `days` x 24 hours, if there is load in them and a day of it before they are first forecast."""
    load = series.times[~np.isnan(series.kw) & ~series.event]
    if series.known_ahead and len(load):  # such inputs may go on long after the load
        series = series.between(series.start, series.load_end)
    start, end = last_days(series, days)
    if not len(load) or load[-1] < start:
        raise HistoryError(f"the last {days} days hold no load outside events: raise --test-days")
    if (most := (training_end(end) - int(load[0])) // DAY - 1) < days:
        cure = f"use --test-days {most} or fewer" if most > 0 else "give at least 4 days"
        raise HistoryError(
            f"{(end - load[0]) / DAY:.1f} days of history are too few to test on the last {days}: {cure}"
        )
    return start, end


def refuse_if_seen(plan: Plan, name: str, model: Model) -> None:
    """A bundle is flattered by load that it was trained on, or that came after."""
    learnt = int(model.manifest.training.end.timestamp())
    if learnt > (limit := training_end(plan.start)):
        most = (training_end(plan.end) - learnt) // DAY
        cure = f"use --test-days {most} or fewer, or " if most > 0 else ""
        raise BundleError(
            f"{name} was trained on load up to {iso(learnt)}, so it has seen what it would be tested on: "
            f"{cure}train it with --until {iso(limit)}"
        )


def run_bundle(plan: Plan, model: Model | None, tell: Tell) -> Run:
    """A ready bundle, or the pretrained network alone, over the whole span."""
    return Run(_forecast(plan, model, plan.start, plan.end, tell), (model,) if model else ())


def run_model(plan: Plan, name: str, tell: Tell) -> Run:
    """One of `model_names`, fitted afresh 48 hours before each of the plan's spans."""
    if name == ADAPTIVE:
        return run_bundle(plan, None, tell)
    runs = list(_fitted_runs(plan, name, tell))
    columns = ("times", "actual", "kw", "trusted")
    whole = {column: np.concatenate([getattr(run.result, column) for run in runs]) for column in columns}
    return Run(replace(runs[0].result, **whole), tuple(model for run in runs for model in run.models))


def trained(plan: Plan, name: str, until: int, tell: Tell) -> Model:
    """The model `name`, trained on the plan's load before `until`, in seconds since 1970, however poor."""
    settings = plan.settings.get(name)
    data = train(
        plan.series, plan.calendar, name, settings=settings, until=until, keep_poor=True, progress=tell, **plan.training
    )
    return open_model(parse_bundle(data, name), plan.calendar)


def _fitted_runs(plan: Plan, name: str, tell: Tell) -> Iterator[Run]:
    series, calendar = plan.series, plan.calendar
    for number, (start, end) in enumerate(plan.spans, 1):
        until = training_end(start)
        tell(f"fit {number} of {len(plan.spans)}, on the load before {iso(until)}")
        if name in plan.estimators:
            from feedercast_exporter.evaluation.estimators import estimator_backtest  # which is slow to load

            yield Run(estimator_backtest(plan, name, plan.estimators[name], start, end))
        elif name in REFERENCES:
            yield Run(reference_backtest(series, calendar, REFERENCES[name], start, end, plan.stuck_hours))
        else:
            model = trained(plan, name, until, tell)
            yield Run(_forecast(plan, model, start, end, tell), (model,))


def _forecast(plan: Plan, model: Model | None, start: int, end: int, tell: Tell) -> Backtest:
    days, told = (end - start) // DAY, set()
    every = max(14, days // 10)

    def progress(share: float) -> None:
        if (done := int(share * days) // every * every) not in told:
            told.add(done)
            tell(f"forecast {done} of {days} days" if done else f"forecasting {days} days, slot by slot")

    return backtest(
        plan.series,
        plan.calendar,
        model,
        start,
        end,
        stuck_hours=plan.stuck_hours,
        weather=plan.weather,
        progress=progress,
    )
