"""A study for other programs: every forecast as CSV, and the scores as JSON."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, TextIO

from feedercast.forecast import MEDIAN, QUANTILE_NAMES, tails_last
from feedercast.series import iso
from feedercast_exporter.evaluation.alarms import AlarmComparison, FalseCall, Overload
from feedercast_exporter.evaluation.backtest import Backtest, training_end
from feedercast_exporter.evaluation.comparison import Comparison, JobScores
from feedercast_exporter.evaluation.peaks.tables import peak_document
from feedercast_exporter.evaluation.verdict import caveats, headline, issue_time


def write_forecasts(file: TextIO, results: Mapping[str, Backtest], leads: Sequence[int] | None) -> None:
    """`actual` is empty where the slot is not scored. A forecast that could not be made has no row."""
    writer = csv.writer(file, lineterminator="\n")
    places = tails_last({name: place for place, name in enumerate(QUANTILE_NAMES)})
    writer.writerow(("model", "time", "lead", "actual", *places))
    for name, result in results.items():
        kept = list(leads or result.leads.tolist())
        for time, actual, kw in zip(result.times.tolist(), result.actual.tolist(), result.kw, strict=True):
            stamp, load = iso(time), _cell(actual)
            for lead in kept:
                if not math.isnan((quantiles := kw[lead - 1].tolist())[MEDIAN]):
                    writer.writerow((name, stamp, lead, load, *(_cell(quantiles[at]) for at in places.values())))


def _cell(kw: float) -> str:
    return "" if math.isnan(kw) else f"{kw:.10g}"


def as_document(study: Comparison) -> dict[str, Any]:
    """The scores, tests and caveats, as `backtest --json` writes them."""
    plan = study.plan
    return {
        "schema": 1,
        "series": study.name,
        "verdict": headline(study),
        "step_minutes": plan.calendar.step_minutes,
        "start": iso(plan.start),
        "end": iso(plan.end),
        "training_end": iso(training_end(plan.start)),
        "refit_days": plan.refit_days,
        "day_ahead_at": issue_time(plan),
        "models": list(study.runs),
        "next_hour": _job_scores(study.next_hour) | _tests(study.next_hour),
        "day_ahead": _job_scores(study.day_ahead) | _tests(study.day_ahead),
        "by_lead": [{"lead": lead} | _job_scores(scored) for lead, scored in study.by_lead.items()],
        "outside": {name: _job_scores(scored) | _tests(scored) for name, scored in study.as_issued.items()},
        "known_ahead": list(plan.series.known_ahead),
        "peak": peak_document(study.peaks),
        "alarm": _alarms(study.alarms) if study.alarms else None,
        "procurement": asdict(study.procurement) if study.procurement else None,
        "caveats": caveats(study),
    }


def _alarms(alarms: AlarmComparison) -> dict[str, Any]:
    def listed(spans: Sequence[Overload | FalseCall]) -> list[dict[str, Any]]:
        return [asdict(each) | {"start": iso(each.start), "end": iso(each.end)} for each in spans]

    scores = {
        name: each.figures | {"each_overload": listed(each.overloads), "each_false_call": listed(each.false_calls)}
        for name, each in alarms.scores.items()
    }
    limit_kw, export_limit_kw = alarms.rating.nominal_kw
    return {
        "limit_kw": limit_kw,
        "export_limit_kw": export_limit_kw,
        "risk": alarms.rating.alarm_risk,
        "scores": scores,
    }


def _job_scores(scored: JobScores) -> dict[str, Any]:
    scores = {}
    for name, model_scores in scored.standings.items():
        fields = asdict(model_scores)
        scores[name] = fields.pop("scores") | fields
    return {"best_naive": scored.naive, "scores": scores}


def _tests(scored: JobScores) -> dict[str, Any]:
    tests = [{"model": one, "against": other} | asdict(test) for (one, other), test in scored.tests.items()]
    return {"diebold_mariano": tests}
