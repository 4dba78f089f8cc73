"""How well each day's peak was forecast, in size and in time (Amara-Ouali et al. 2022, sections 4 and 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from feedercast.forecast.bundles import Model
from feedercast.series import Floats
from feedercast_exporter.evaluation.metrics import Scores, median_of, scores_of
from feedercast_exporter.evaluation.peaks.runs import (
    Day,
    Peaks,
    alone,
    as_published,
    days_to_score,
    persistence,
    read_off,
    rolling_of,
)
from feedercast_exporter.evaluation.references.catalogue import REFERENCES
from feedercast_exporter.evaluation.runs import ADAPTIVE, Plan, Run
from feedercast_exporter.evaluation.significance import Interval, Test, block_bootstrap, diebold_mariano

PERSISTENCE = "peak-persistence"


@dataclass(frozen=True)
class Timing:
    """How far the forecast time of each day's peak was from the real one."""

    within_two_slots_percent: float
    mae_slots: float
    rmse_slots: float
    d_rmse_kw: float  # of the peak less the load at the forecast time


@dataclass(frozen=True)
class PeakScores:
    """One model's scores for the size and the time of the daily peak, with 95% intervals."""

    size: Scores
    time: Timing
    mae_interval_kw: Interval | None
    within_two_slots_interval_percent: Interval | None


@dataclass(frozen=True, eq=False)
class PeakStudy:
    """Several models' forecasts of the daily peak, scored on the same days."""

    days: int = 0  # that everyone forecast, and that are scored
    scores: dict[str, PeakScores] = field(default_factory=dict)
    tests: dict[tuple[str, str], Test] = field(default_factory=dict)  # on the size's absolute error
    models: Mapping[str, Model] = field(default_factory=dict)  # each peak model, as it was last fitted


def peak_study(plan: Plan, runs: Mapping[str, Run], peak_models: Mapping[str, Sequence[Model]]) -> PeakStudy:
    """A peak model runs beside the pretrained network, which must then be among `runs`."""
    days, peaks = days_to_score(plan), {}
    rolling = {name: rolling_of(run.result, plan.calendar.step) for name, run in runs.items()}
    for name, models in peak_models.items():
        peaks[name] = as_published(plan, days, rolling[ADAPTIVE], models)
        if plan.day_ahead_at is None:
            peaks[f"{name} alone"] = alone(plan, days, models)
    for name in runs:
        peaks[name] = read_off(days, rolling[name]) if name in REFERENCES else as_published(plan, days, rolling[name])
    peaks[PERSISTENCE] = persistence(plan, days)
    return compare(days, peaks, {name: models[-1] for name, models in peak_models.items()})


def compare(days: Sequence[Day], peaks: Mapping[str, Peaks], models: Mapping[str, Model] | None = None) -> PeakStudy:
    """Score each model's `peaks`, which have a row for each of `days`, on the days that all of them forecast."""
    common = np.flatnonzero(~np.isnan([median_of(each.kw) for each in peaks.values()]).any(axis=0))
    if not len(common):
        return PeakStudy(models=models or {})
    loads = [days[row].kw for row in common.tolist()]
    actual, scores, errors = np.array([np.nanmax(kw) for kw in loads]), {}, {}
    for name, each in peaks.items():
        size, errors[name] = scores_of(actual, each.kw[common]), np.abs(median_of(each.kw[common]) - actual)
        assert size
        apart, missed = _off_by(loads, each.slot[common].tolist())
        time = Timing(
            100 * float(np.mean(apart <= 2)), float(apart.mean()), _root_mean_square(apart), _root_mean_square(missed)
        )
        scores[name] = PeakScores(size, time, _interval(errors[name]), _interval(np.where(apart <= 2, 100.0, 0)))
    tests = {(one, other): diebold_mariano(errors[one] - errors[other]) for one, other in combinations(peaks, 2)}
    return PeakStudy(len(common), scores, {pair: test for pair, test in tests.items() if test}, models or {})


def _off_by(loads: Sequence[Floats], slots: Sequence[int]) -> tuple[Floats, Floats]:
    """How far each time was from the peak, in slots and in kW. Where slots tie for the peak, the nearest counts."""
    apart, missed = [], []
    for kw, slot in zip(loads, slots, strict=True):
        known = np.flatnonzero(~np.isnan(kw))
        apart.append(np.abs(np.flatnonzero(kw == np.nanmax(kw)) - slot).min())
        missed.append(np.nanmax(kw) - np.interp(slot, known, kw[known]))
    return np.array(apart, np.float64), np.array(missed)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _interval(daily: Floats) -> Interval | None:
    return block_bootstrap(np.column_stack((daily, np.ones(len(daily)))), lambda sums: sums[0] / sums[1])
