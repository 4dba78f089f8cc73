"""The high-resolution GAM of Amara-Ouali et al. (2022), equation 8: the peak is read off a curve of the day's load.

P-splines stand for the paper's thin-plate splines. Each tensor product keeps its margins, where the paper's leaves
them out: so the load a day before has an effect of its own, and not only one that varies with the time of day.
"""

from feedercast.forecast.features import Frame, Term
from feedercast_exporter.papers.peaks.examples import CALENDAR
from feedercast_exporter.papers.peaks.gam import TIME_OF_YEAR, Knots, curve_gam, spline
from feedercast_exporter.training import settings
from feedercast_exporter.training.settings import Space
from feedercast_exporter.training.task import Task


class Settings(settings.Settings):
    """The one choice that the paper leaves open."""

    by_time: Knots = 5  # splines of the time of day in each tensor product


SPACE: Space = {"by_time": (5, 8, 12)}


def prepare(frame: Frame, chosen: Settings) -> Task:
    """The task of fitting the high-resolution GAM to `frame`."""
    terms = (
        *CALENDAR,
        Term(variable="time_of_day", basis="levels", size=frame.per_day),
        TIME_OF_YEAR,
        spline("temperature", 20),
        spline("smoothed_temperature", 24),
        spline("temperature", 5, chosen.by_time),
        spline("smoothed_temperature", 5, chosen.by_time),
        spline("load_before", 5, chosen.by_time),
        Term(variable="time_of_year", basis="cycle", size=5, by_time=chosen.by_time),
    )
    return curve_gam(frame, terms)
