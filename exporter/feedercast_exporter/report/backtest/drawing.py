"""What the sections draw alike."""

import numpy as np
from numpy.typing import ArrayLike

from feedercast.forecast.features import Indices
from feedercast.pages import Axis, Chart, Mark, marks
from feedercast.series import DAY, HOUR, Floats
from feedercast_exporter.evaluation.comparison import Comparison, JobScores
from feedercast_exporter.evaluation.metrics import median_of
from feedercast_exporter.report.bands import bands_chart

LEAD_AXIS = Axis.labelled(0, 48, {hours: str(hours) for hours in range(0, 49, 6)}, "hours ahead")
HOUR_AXIS = Axis.labelled(0, 24, {hour: str(hour) for hour in range(0, 25, 3)}, "local hour")


def model_line(study: Comparison, name: str, x: ArrayLike, y: ArrayLike) -> Mark:
    """A line in a model's own style. The best has the colour of the bands."""
    colour, dashes = marks.series_style([*dict.fromkeys([study.best, *study.runs])].index(name))
    return marks.line(x, y, name, colour, dashed=dashes)


def lead_hours(study: Comparison) -> Floats:
    """Each of `study.by_lead`, in hours."""
    return np.array(list(study.by_lead), np.float64) * study.plan.calendar.step / HOUR


def error_kw(study: Comparison, contest: JobScores, name: str) -> Floats:
    """Forecast minus actual, for each of the job's pairs of a slot and a lead."""
    result = study.results[name]
    return median_of(contest.job.of(result)) - result.actual[contest.job.slots]


def local_days(study: Comparison, contest: JobScores) -> Indices:
    """The local day of each of the job's pairs of a slot and a lead, counted from 1970."""
    return study.plan.calendar.wall(study.results[study.best].times[contest.job.slots]) // DAY


def contest_chart(study: Comparison, contest: JobScores, start: int, end: int, title: str) -> Chart:
    """The load from one boundary to another, under the best model's forecasts."""
    load, result = study.plan.series.between(start, end), study.results[study.best]
    kw = np.full((len(load), result.kw.shape[2]), np.nan)
    places = (result.times[contest.issued.slots] - start) // load.step
    inside = (places >= 0) & (places < len(load))
    kw[places[inside]] = contest.issued.of(result)[inside]
    return bands_chart(study.plan.calendar, load, kw, title)
