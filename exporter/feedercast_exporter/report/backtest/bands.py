"""Forecasts against the load, in weeks that nobody picked for their looks."""

import numpy as np

from feedercast.pages import Figure, shared_y
from feedercast.series import DAY
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.backtest.drawing import contest_chart, error_kw
from feedercast_exporter.report.page import Section

_WEEK = 7 * DAY


def sections(study: Comparison) -> list[Section]:
    """Charts of the week with the median day-ahead error, and of the week with the highest load."""
    plan, result, scored = study.plan, study.results[study.best], study.day_ahead
    week = (result.times[scored.job.slots] - plan.start) // _WEEK
    error = np.abs(error_kw(study, scored, study.best))
    weeks, slots = np.unique(week, return_counts=True)
    ranked = sorted(weeks[slots >= 0.8 * slots.max()], key=lambda number: error[week == number].mean())
    typical, highest = ranked[len(ranked) // 2], week[result.actual[scored.job.slots].argmax()]
    figures = [_week(study, typical, "The week with the median day-ahead error")]
    if highest != typical:
        figures.append(_week(study, highest, "The week with the highest load"))
    return [Section("Forecasts against load", figures)]


def _week(study: Comparison, number: int, which: str) -> Figure:
    plan = study.plan
    start = max(plan.start, min(plan.start + int(number) * _WEEK, plan.end - _WEEK))
    end = min(start + _WEEK, plan.end)
    charts = [
        contest_chart(study, scored, start, end, job.capitalize()) for job, scored in reversed(study.jobs.items())
    ]
    which = which if plan.end - plan.start > _WEEK else "The whole test"
    caption = f"{which}, from {plan.calendar.local(start):%Y-%m-%d %H:%M}, as forecast by {study.best}."
    return Figure(shared_y(charts), caption)
