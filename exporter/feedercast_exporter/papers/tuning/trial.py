"""One trial's work: cut the history into folds, train on each, and score what the network then forecasts."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from feedercast.errors import ConfigError, HistoryError
from feedercast.forecast import HORIZON_HOURS, Run
from feedercast.forecast.bundles import LoadLayout, PeakLayout
from feedercast.forecast.features import DailyFeatures, Frame, Indices, whole_days
from feedercast.series import DAY, Calendar, Floats, Series
from feedercast_exporter.evaluation.metrics import median_of
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.settings import Values
from feedercast_exporter.training.task import usable_origins
from feedercast_exporter.training.train import training_frame

_SCORED_ORIGINS = 300  # in each fold
Validation = Literal["walk-forward", "prequential", "blocked"]

_LONGEST_STEP_DAYS = 28


@dataclass(frozen=True)
class Fold:
    """A span to score, in seconds since 1970. With `sees_later`, its model also learns from the load after it."""

    start: int  # of the span that is scored
    end: int
    sees_later: bool = False

    def to_learn_from(self, series: Series) -> Series:
        """The part of `series` that this fold's model may train on."""
        if not self.sees_later:
            return series.between(series.start, self.start)
        scored = (series.times >= self.start) & (series.times < self.end)
        inputs = {name: np.where(scored, np.nan, values) for name, values in series.inputs.items()}
        return replace(series, kw=np.where(scored, np.nan, series.kw), inputs=inputs)


def folds_of(start: int, end: int, validation: Validation, count: int) -> list[Fold]:
    """`count` spans of whole days, the last of which ends with the history.

    - walk-forward: the last spans of four weeks, each forecast from all that precedes it;
    - prequential: the same, but the spans share the history's second half (Kurylenko, 2020, section 3.6.2);
    - blocked: the spans share all of it, and each is forecast from all the others. That is optimistic.
    """
    days = (end - start) // DAY // (count if validation == "blocked" else 2 * count)
    if validation == "walk-forward":
        days = min(days, _LONGEST_STEP_DAYS)
    if days < 3:
        raise HistoryError(f"{(end - start) // DAY} days are too few for {count} folds: ask for fewer, or give more")
    bounds = range(end - count * days * DAY, end + 1, days * DAY)
    return [Fold(*span, sees_later=validation == "blocked") for span in pairwise(bounds)]


@dataclass(frozen=True)
class Outcome:
    """A trial's error on one fold. `cut_short` says that the time limit ended its training."""

    mae_kw: float  # over every lead that the model forecasts, or of each day's peak
    cut_short: bool


@dataclass(frozen=True, eq=False)
class TrialRunner:
    """What every trial of a search is put through."""

    frame: Frame
    folds: tuple[tuple[Fold, Frame, Indices], ...]  # each with what may be learnt from, and the origins to score

    def outcomes(self, model: str, settings: Values, seed: int, fit_seconds: float) -> Iterator[Outcome]:
        """Train `model` on each fold in turn, for at most `fit_seconds`, and give its error there."""
        from feedercast_exporter.training.fit import fit
        from feedercast_exporter.training.framework import runner

        for fold, past, origins in self.folds:
            task = CATALOGUE[model].prepare(past, settings)
            fitted = fit(task, seed, time.monotonic() + fit_seconds, lambda line: None)
            layout, run = task.layout, runner(fitted.network)
            if layout.kind == "peak":
                errors = self._peak_errors(layout, run, fold)
            else:
                errors = self._load_errors(layout, run, fold, origins)
            yield Outcome(float(np.abs(errors).mean()), fitted.stopped_by == "time")

    def _load_errors(self, layout: LoadLayout, run: Run, fold: Fold, origins: Indices) -> Floats:
        frame = self.frame
        count = HORIZON_HOURS * frame.per_hour if layout.kind == "hours" else layout.leads  # not its outlook
        leads = np.arange(1, count + 1)
        targets = origins[:, None] + leads - 1
        scored = (targets < frame.index(fold.end)) & (frame.age.take(targets, mode="clip") == 0)
        errors: Floats = median_of(layout.predict(run, frame, origins, leads))[scored] - frame.kw[targets[scored]]
        return errors

    def _peak_errors(self, layout: PeakLayout, run: Run, fold: Fold) -> Floats:
        frame, numbers = self.frame, whole_days(self.frame)
        first, end = frame.day[[frame.index(fold.start), frame.index(fold.end)]]
        days = DailyFeatures.of(frame, numbers[(numbers > first) & (numbers < end)])
        if any("temperature" in term.variable for term in (*layout.daily, *layout.slots)):
            days = days[days.has_temperature]
        if not len(days):
            raise ConfigError("a fold has no whole day to score a peak on: change --folds or --validation")
        errors: Floats = median_of(layout.opinion(run, days).kw) - np.nanmax(days.kw, axis=1)
        return errors


def trial_runner_of(series: Series, calendar: Calendar, validation: Validation, count: int) -> TrialRunner:
    """Cut `series` into `count` folds. Raises `HistoryError` if one has too little to score or to learn from."""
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
    return TrialRunner(frame, tuple(folds))
