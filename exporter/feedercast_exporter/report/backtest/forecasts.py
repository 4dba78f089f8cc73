"""Forecasts against the load: in weeks that nobody picked for their looks, and on the worst days."""

from datetime import date, timedelta

import numpy as np

from feedercast.pages import Chart, Figure, shared_y
from feedercast.series import DAY
from feedercast_exporter.evaluation.comparison import Comparison, JobScores, error_kw, local_days
from feedercast_exporter.report.bands import bands_chart
from feedercast_exporter.report.numbers import Table, kilowatts
from feedercast_exporter.report.page import Section

_WEEK = 7 * DAY
_DRAWN, _LISTED = 3, 6
_HEADER = ("day", "mean error kW", "bias kW", "largest miss kW", "next-hour error kW", "of note")


def week_sections(study: Comparison) -> list[Section]:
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
    charts = [_chart(study, scored, start, end, job.capitalize()) for job, scored in reversed(study.jobs.items())]
    which = which if plan.end - plan.start > _WEEK else "The whole test"
    caption = f"{which}, from {plan.calendar.local(start):%Y-%m-%d %H:%M}, as forecast by {study.best}."
    return Figure(shared_y(charts), caption)


def worst_day_sections(study: Comparison) -> list[Section]:
    """Charts and a table of the local days with the largest mean day-ahead error."""
    calendar = study.plan.calendar
    day, error = local_days(study, study.day_ahead), error_kw(study, study.day_ahead, study.best)
    near_day, near_error = local_days(study, study.next_hour), error_kw(study, study.next_hour, study.best)
    days, slots = np.unique(day, return_counts=True)
    ranked = sorted(days[2 * slots >= slots.max()], key=lambda each: -np.abs(error[day == each]).mean())
    worst = {date(1970, 1, 1) + timedelta(int(each)): each for each in ranked[:_LISTED]}
    rows = []
    for when, each in worst.items():
        own = error[day == each]
        sizes = np.abs(own).mean(), own.mean(), np.abs(own).max(), np.abs(near_error[near_day == each]).mean()
        rows.append([f"{when:%a %Y-%m-%d}", *map(kilowatts, sizes), _of_note(study, when)])
    charts = shared_y(
        _chart(study, study.day_ahead, *calendar.day_span(when), f"{when:%A %Y-%m-%d}") for when in list(worst)[:_DRAWN]
    )
    caption = f"The day-ahead forecasts of {study.best} that missed most. A positive bias is a forecast too high."
    return [Section("The worst days", [Figure(charts, caption, side_by_side=True), Table("", "", [*_HEADER], rows)])]


def _of_note(study: Comparison, day: date) -> str:
    """What the data itself can say of a bad day."""
    calendar, series, result = study.plan.calendar, study.plan.series, study.results[study.best]
    start, end = calendar.day_span(day)
    own, before = series.between(start, end), series.between(start - 2 * DAY, start)
    flagged = np.isnan(result.trusted) & ~np.isnan(result.actual) & (result.times >= start) & (result.times < end)
    notes = {
        "holiday": calendar.is_holiday(day),
        "after a holiday": calendar.is_holiday(day - timedelta(days=1)),
        "clock change": end - start != DAY,
        "event": own.event.any(),
        "flagged load": flagged.any(),
        "after a gap": np.isnan(before.kw).mean() > 0.25,
    }
    return ", ".join(note for note, holds in notes.items() if holds) or "-"


def _chart(study: Comparison, scored: JobScores, start: int, end: int, title: str) -> Chart:
    """The load from one boundary to another, under the best model's forecasts."""
    load, result = study.plan.series.between(start, end), study.results[study.best]
    kw = np.full((len(load), result.kw.shape[2]), np.nan)
    places = (result.times[scored.issued.slots] - start) // load.step
    inside = (places >= 0) & (places < len(load))
    kw[places[inside]] = scored.issued.of(result)[inside]
    return bands_chart(study.plan.calendar, load, kw, title)
