"""The low-resolution GAM of Amara-Ouali et al. (2022), equation 9: the peak from summaries of the day.

P-splines stand for the paper's thin-plate splines.
"""

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.peaks.examples import CALENDAR
from feedercast_exporter.papers.peaks.families import SIZE_FAMILIES, Errors
from feedercast_exporter.papers.peaks.gam import TIME_OF_YEAR, daily_gam, spline
from feedercast_exporter.training import settings
from feedercast_exporter.training.settings import Space
from feedercast_exporter.training.task import Task

TERMS = (
    *CALENDAR,
    spline("peak_time_before", 10),
    TIME_OF_YEAR,
    spline("peak_before", 20),
    spline("temperature_max", 20),
    spline("smoothed_temperature_max", 20),
    spline("temperature_min", 20),
    spline("smoothed_temperature_min", 20),
)


class Settings(settings.Settings):
    """Which of the paper's three error distributions is fitted."""

    errors: Errors = "t"  # of the size; the time is an ordered logit


SPACE: Space = {"errors": (*SIZE_FAMILIES,)}


def prepare(frame: Frame, chosen: Settings) -> Task:
    """The task of fitting the low-resolution GAM to `frame`."""
    return daily_gam(frame, TERMS, chosen.errors)
