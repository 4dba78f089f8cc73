"""Models and naive forecasts, scored side by side on the same slots."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast.features import Indices
from feedercast.series import DAY, HOUR, Floats
from feedercast_exporter.evaluation.alarms import AlarmComparison
from feedercast_exporter.evaluation.backtest import Backtest
from feedercast_exporter.evaluation.leads import Job, as_given, at_leads, day_ahead
from feedercast_exporter.evaluation.metrics import Scores, median_of, scores_of, skill_percent
from feedercast_exporter.evaluation.peaks.scores import PeakStudy
from feedercast_exporter.evaluation.procurement import Procurement
from feedercast_exporter.evaluation.references.backtest import point_backtest
from feedercast_exporter.evaluation.references.catalogue import NAIVE, REFERENCES
from feedercast_exporter.evaluation.runs import Plan, Run
from feedercast_exporter.evaluation.significance import Interval, Test, block_bootstrap, daily_totals, diebold_mariano


@dataclass(frozen=True)
class ModelScores:
    """One model's scores at one job, with 95% intervals where the test is long enough for them."""

    scores: Scores
    skill_percent: float | None  # over the best naive forecast
    mae_interval_kw: Interval | None = None
    skill_interval_percent: Interval | None = None


@dataclass(frozen=True, eq=False)
class JobScores:
    """Everyone's scores at one job."""

    issued: Job
    job: Job  # those of its pairs that have a load, and a forecast from everyone
    standings: dict[str, ModelScores]
    naive: str  # the naive forecast with the least MAE
    tests: dict[tuple[str, str], Test]  # each model against the later ones, and against `naive`

    def mae_kw(self, name: str) -> float:
        """The mean absolute error of the model, or naive forecast, with this name."""
        return self.standings[name].scores.mae_kw


@dataclass(frozen=True, eq=False)
class Comparison:
    """The backtests of several models on the series called `name`, and their scores at each job."""

    name: str
    plan: Plan
    runs: Mapping[str, Run]  # the models that were asked for
    results: Mapping[str, Backtest]  # theirs, and then the naive forecasts'
    next_hour: JobScores
    day_ahead: JobScores
    by_lead: dict[int, JobScores]
    peaks: PeakStudy = field(default_factory=PeakStudy)
    alarms: AlarmComparison | None = None  # with a rating
    procurement: Procurement | None = None  # if it was asked for
    outside: Mapping[str, Backtest] = field(default_factory=dict)  # forecasts that were made elsewhere, by name
    as_issued: Mapping[str, JobScores] = field(default_factory=dict)  # for each, everyone's on its slots and leads

    @property
    def jobs(self) -> dict[str, JobScores]:
        """The next-hour and day-ahead scores, under the words that tables use for them."""
        return {"next hour": self.next_hour, "day ahead": self.day_ahead}

    @property
    def all_jobs(self) -> dict[str, JobScores]:
        """`jobs`, and then those of the forecasts that were made elsewhere."""
        return self.jobs | {f"as {name} was issued": scored for name, scored in self.as_issued.items()}

    @property
    def forecasts(self) -> dict[str, Backtest]:
        """Those of the models that were asked for, and those that were made elsewhere."""
        return {name: run.result for name, run in self.runs.items()} | dict(self.outside)

    @property
    def best(self) -> str:
        """Of the models that were asked for, the one with the least day-ahead MAE."""
        return min(self.runs, key=self.day_ahead.mae_kw)


def compare_models(
    name: str, plan: Plan, runs: Mapping[str, Run], outside: Mapping[str, Backtest] | None = None
) -> Comparison:
    """Score `runs` and the naive forecasts on the test slots that have a load and a forecast from all of them.

    Each of `outside` is scored beside them at the slots, leads and quantiles that it has.
    """
    results = {model: run.result for model, run in runs.items()}
    for naive in NAIVE:
        if naive not in results:
            results[naive] = point_backtest(plan.series, plan.calendar, REFERENCES[naive], plan.start, plan.end)
    first = next(iter(results.values()))
    day = plan.calendar.wall(first.times) // DAY

    def scored(issued: Job, *, tested: bool, others: Mapping[str, Backtest] | None = None) -> JobScores:
        actual, everyone = first.actual[issued.slots], {**(others or {}), **results}
        errors = np.column_stack([np.abs(median_of(issued.of(result)) - actual) for result in everyone.values()])
        common = ~np.isnan(errors).any(axis=1)
        job = Job(issued.slots[common], issued.leads[common], issued.unscored)
        totals = daily_totals(np.column_stack((errors[common], np.ones(common.sum()))), day[job.slots])
        return _job_scores(issued, job, everyone, [*(others or ()), *runs], totals if tested else None)

    slots = len(first.times)
    return Comparison(
        name,
        plan,
        runs,
        results,
        scored(at_leads(slots, 1, HOUR // plan.calendar.step), tested=True),
        scored(day_ahead(first.times, plan.calendar, plan.day_ahead_at), tested=True),
        {lead: scored(at_leads(slots, lead, lead), tested=False) for lead in first.leads.tolist()},
        outside=outside or {},
        as_issued={
            label: scored(as_given(each), tested=True, others={label: each}) for label, each in (outside or {}).items()
        },
    )


def _job_scores(
    issued: Job, job: Job, results: Mapping[str, Backtest], asked: list[str], totals: Floats | None
) -> JobScores:
    """`totals` has each day's sum of absolute errors in a column for each of `results`, and then their count."""
    scores = {}
    for name, result in results.items():
        if (found := scores_of(result.actual[job.slots], job.of(result))) is None:
            raise HistoryError("no test slot has both a load and a forecast: the gap before them is too long to bridge")
        scores[name] = found
    naive = min(NAIVE, key=lambda name: scores[name].mae_kw)
    column = {name: number for number, name in enumerate(results)}

    def model_scores(name: str) -> ModelScores:
        skill = skill_percent(scores[name].mae_kw, scores[naive].mae_kw)
        if totals is None:
            return ModelScores(scores[name], skill)
        own = totals[:, [column[name], column[naive], -1]]
        mae = block_bootstrap(own, lambda sums: sums[0] / sums[2])
        return ModelScores(scores[name], skill, mae, block_bootstrap(own, lambda sums: 100 * (1 - sums[0] / sums[1])))

    tests = {}
    if totals is not None:
        for one, other in combinations(dict.fromkeys([*asked, naive]), 2):
            if test := diebold_mariano(totals[:, column[one]] - totals[:, column[other]]):
                tests[one, other] = test
    return JobScores(issued, job, {name: model_scores(name) for name in results}, naive, tests)


def error_kw(study: Comparison, scored: JobScores, name: str) -> Floats:
    """Forecast minus actual, for each of the job's pairs of a slot and a lead."""
    result = study.results[name]
    return median_of(scored.job.of(result)) - result.actual[scored.job.slots]


def local_days(study: Comparison, scored: JobScores) -> Indices:
    """The local day of each of the job's pairs of a slot and a lead, counted from 1970."""
    return study.plan.calendar.wall(study.results[study.best].times[scored.job.slots]) // DAY
