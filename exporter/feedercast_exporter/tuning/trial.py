"""One trial's work: train on each fold, and score what the network then forecasts."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feedercast.errors import ConfigError, HistoryError
from feedercast.forecast.frame import Frame, Indices
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Series
from feedercast_exporter.models import CATALOGUE
from feedercast_exporter.scoring.metrics import median_of
from feedercast_exporter.settings import Values
from feedercast_exporter.task import usable_origins
from feedercast_exporter.train import training_frame
from feedercast_exporter.tuning.folds import Fold, Validation, folds_of

_SCORED_ORIGINS = 300  # in each fold


@dataclass(frozen=True)
class Outcome:
    mae_kw: float  # over every lead that the model forecasts
    cut_short: bool


@dataclass(frozen=True, eq=False)
class Course:
    """What every trial of a search is put through."""

    frame: Frame
    folds: tuple[tuple[Fold, Frame, Indices], ...]  # each with what may be learnt from, and the origins to score

    def outcomes(self, model: str, settings: Values, seed: int, fit_seconds: float) -> Iterator[Outcome]:
        from feedercast_exporter.fit import fit
        from feedercast_exporter.framework import in_order, tf

        for fold, past, origins in self.folds:
            task = CATALOGUE[model].prepare(past, settings)
            if task.layout.kind == "peak":
                raise ConfigError(f"{model} has nothing to tune: tune a load model, or train this one as it is")
            fitted = fit(task, seed, time.monotonic() + fit_seconds, lambda line: None)
            call, network = tf.function(fitted.network, reduce_retracing=True, autograph=False), fitted.network
            leads = np.arange(1, task.layout.leads + 1)
            kw = task.layout.predict(lambda named: call(in_order(network, named)).numpy(), self.frame, origins, leads)  # noqa: B023
            targets = origins[:, None] + leads - 1
            scored = (targets < self.frame.index(fold.end)) & (self.frame.age.take(targets, mode="clip") == 0)
            error = np.abs(median_of(kw)[scored] - self.frame.kw[targets[scored]])
            yield Outcome(float(error.mean()), fitted.stopped_by == "time")


def course_of(series: Series, calendar: Calendar, validation: Validation, count: int) -> Course:
    frame, end = training_frame(series, calendar)
    usable = usable_origins(frame)
    usable = usable[frame.age[usable] == 0]
    folds = []
    for fold in folds_of(int(frame.times[frame.first]), end, validation, count):
        origins = usable[(usable >= frame.index(fold.start)) & (usable < frame.index(fold.end))]
        span = f"the fold from {calendar.day_of(fold.start)} to {calendar.day_of(fold.end - 1)}"
        if not len(origins):
            raise HistoryError(f"{span} has no load to score: change --folds or --validation, or end it with --until")
        try:
            past, _ = training_frame(fold.to_learn_from(series), calendar)
        except HistoryError:
            raise HistoryError(f"{span} leaves under a week of load to learn from: give a longer history") from None
        folds.append((fold, past, np.random.default_rng(0).permutation(origins)[:_SCORED_ORIGINS]))
    return Course(frame, tuple(folds))
