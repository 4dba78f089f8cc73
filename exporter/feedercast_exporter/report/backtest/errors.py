"""Where the error lies: by lead, by hour of the day, and through the test."""

import numpy as np
from numpy.typing import ArrayLike

from feedercast.forecast.features import Indices
from feedercast.pages import Chart, Figure, Mark, marks, time_axis
from feedercast.series import DAY, HOUR
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.backtest.drawing import (
    HOUR_AXIS,
    LEAD_AXIS,
    error_kw,
    lead_hours,
    local_days,
    model_line,
)
from feedercast_exporter.report.page import Section

_WEEKLY_FROM_DAYS = 56


def sections(study: Comparison) -> list[Section]:
    """Charts of each model's mean absolute error in kW, beside that of the best naive forecast."""
    caption = "Mean absolute error: lower is better. The simple rules repeat the last value, day or week."
    figure = Figure([_by_lead(study), _by_hour(study), _over_time(study)], caption, side_by_side=True)
    return [Section("Where the error lies", [figure])]


def _by_lead(study: Comparison) -> Chart:
    hours, by_lead = lead_hours(study), study.by_lead.values()
    lines = [model_line(study, name, hours, [scored.mae_kw(name) for scored in by_lead]) for name in study.runs]
    lines.append(_naive_line(hours, [scored.mae_kw(scored.naive) for scored in by_lead]))
    return Chart(LEAD_AXIS, lines, "By lead", from_zero=True)


def _by_hour(study: Comparison) -> Chart:
    times = study.results[study.best].times[study.day_ahead.job.slots]
    hour = study.plan.calendar.wall(times) % DAY // HOUR
    return Chart(HOUR_AXIS, _grouped(study, hour, hour + 0.5), "A day ahead, by hour", from_zero=True)


def _over_time(study: Comparison) -> Chart:
    plan, day = study.plan, local_days(study, study.day_ahead)
    length = 7 if np.ptp(day) >= _WEEKLY_FROM_DAYS else 1
    lines = _grouped(study, (day - day[0]) // length, study.results[study.best].times[study.day_ahead.job.slots])
    title = f"A day ahead, by {'week' if length > 1 else 'day'}"
    return Chart(time_axis(plan.calendar, plan.start, plan.end), lines, title, from_zero=True)


def _grouped(study: Comparison, group: Indices, places: ArrayLike) -> list[Mark]:
    """Day-ahead MAE in each group, drawn at the mean of its slots' `places`."""
    scored, (_, member) = study.day_ahead, np.unique(group, return_inverse=True)
    sizes = np.bincount(member)
    x = np.bincount(member, places) / sizes
    mae_kw = {
        name: np.bincount(member, np.abs(error_kw(study, scored, name))) / sizes for name in (*study.runs, scored.naive)
    }
    return [*(model_line(study, name, x, mae_kw[name]) for name in study.runs), _naive_line(x, mae_kw[scored.naive])]


def _naive_line(x: ArrayLike, mae_kw: ArrayLike) -> Mark:
    return marks.line(x, mae_kw, "best simple rule", marks.GREY, dashed=True)
