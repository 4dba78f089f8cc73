"""Where the error lies, by lead, by hour of the day and through the test, and whether the bands mean what they say."""

import numpy as np
from numpy.typing import ArrayLike

from feedercast.forecast import QUANTILES
from feedercast.forecast.features import Indices
from feedercast.pages import Axis, Chart, Figure, Mark, marks, number_axis, time_axis
from feedercast.series import DAY, HOUR, Floats
from feedercast_exporter.evaluation.comparison import Comparison, error_kw, local_days
from feedercast_exporter.report.page import Section

_WEEKLY_FROM_DAYS = 56
_LEAD_AXIS = Axis.labelled(0, 48, {hours: str(hours) for hours in range(0, 49, 6)}, "hours ahead")
HOUR_AXIS = Axis.labelled(0, 24, {hour: str(hour) for hour in range(0, 25, 3)}, "local hour")


def sections(study: Comparison) -> list[Section]:
    """Charts of each model's mean absolute error in kW, beside that of the best naive forecast."""
    caption = "Mean absolute error: lower is better. The simple rules repeat the last value, day or week."
    figure = Figure([_by_lead(study), _by_hour(study), _over_time(study)], caption, side_by_side=True)
    return [Section("Where the error lies", [figure])]


def _by_lead(study: Comparison) -> Chart:
    hours, by_lead = _lead_hours(study), study.by_lead.values()
    lines = [_model_line(study, name, hours, [scored.mae_kw(name) for scored in by_lead]) for name in study.runs]
    lines.append(_naive_line(hours, [scored.mae_kw(scored.naive) for scored in by_lead]))
    return Chart(_LEAD_AXIS, lines, "By lead", from_zero=True)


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
    return [*(_model_line(study, name, x, mae_kw[name]) for name in study.runs), _naive_line(x, mae_kw[scored.naive])]


def _naive_line(x: ArrayLike, mae_kw: ArrayLike) -> Mark:
    return marks.line(x, mae_kw, "best simple rule", marks.GREY, dashed=True)


def calibration_sections(study: Comparison) -> list[Section]:
    """Charts of how often the load lay below each quantile, and inside the 80% band at each lead."""
    job = study.day_ahead.job
    levels = 100 * np.array(QUANTILES)
    by_quantile = [marks.line((0, 100), (0, 100), "ideal", marks.GREY, dashed=True)]
    by_lead = [marks.rule("ideal", y=80, dashed=True)]
    for name in study.runs:
        result = study.results[name]
        below = 100 * np.mean(result.actual[job.slots, None] <= job.of(result), axis=0)
        inside = [scored.standings[name].scores.coverage_80_percent for scored in study.by_lead.values()]
        by_quantile.append(_model_line(study, name, levels, below))
        by_lead.append(_model_line(study, name, _lead_hours(study), np.array(inside, np.float64)))
    covered = number_axis(np.concatenate([(50, 100), *(line.y for line in by_lead)]), "%")
    charts = [
        Chart(number_axis((0, 100), "quantile, %"), by_quantile, "Load below each day-ahead quantile", unit="%"),
        Chart(_LEAD_AXIS, by_lead, "Load inside the 80% band", y=covered),
    ]
    caption = "Honest bands follow the dashed lines. An 80% band that lies below its line is too narrow."
    return [Section("Can the bands be trusted?", [Figure(charts, caption, side_by_side=True)])]


def _model_line(study: Comparison, name: str, x: ArrayLike, y: ArrayLike) -> Mark:
    """A line in a model's own style. The best has the colour of the bands."""
    colour, dashes = marks.series_style([*dict.fromkeys([study.best, *study.runs])].index(name))
    return marks.line(x, y, name, colour, dashed=dashes)


def _lead_hours(study: Comparison) -> Floats:
    """Each of `study.by_lead`, in hours."""
    return np.array(list(study.by_lead), np.float64) * study.plan.calendar.step / HOUR
