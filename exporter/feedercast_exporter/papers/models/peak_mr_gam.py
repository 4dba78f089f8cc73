"""The multi-resolution GAM of Amara-Ouali et al. (2022), equation 10: tensor-product splines summed over the day.

P-splines stand for the paper's thin-plate splines.
"""

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.peaks.examples import CALENDAR
from feedercast_exporter.papers.peaks.families import SIZE_FAMILIES, Errors
from feedercast_exporter.papers.peaks.gam import TIME_OF_YEAR, Knots, daily_gam, spline
from feedercast_exporter.training import settings
from feedercast_exporter.training.settings import Space
from feedercast_exporter.training.task import Task


class Settings(settings.Settings):
    """Which of the paper's three error distributions is fitted, and how finely the day before is read."""

    errors: Errors = "t"  # of the size; the time is an ordered logit
    by_time: Knots = 5  # splines of the time of day that weigh the load a day before


SPACE: Space = {"errors": (*SIZE_FAMILIES,), "by_time": (5, 10, 16)}


def prepare(frame: Frame, chosen: Settings) -> Task:
    """The task of fitting the multi-resolution GAM to `frame`."""
    terms = (
        *CALENDAR,
        TIME_OF_YEAR,
        spline("temperature", 15, by_time=10),
        spline("smoothed_temperature", 5, by_time=5),
        spline("load_before", 5, chosen.by_time),
    )
    return daily_gam(frame, terms, chosen.errors)
