"""The three GAMs of Amara-Ouali et al. (2022). P-splines stand for the paper's thin-plate splines."""

from typing import ClassVar

from feedercast.forecast.features import Frame, Term
from feedercast_exporter.papers.peaks.examples import CALENDAR
from feedercast_exporter.papers.peaks.families import SIZE_FAMILIES, Errors
from feedercast_exporter.papers.peaks.gam import TIME_OF_YEAR, Knots, curve_gam, daily_gam, spline
from feedercast_exporter.training.settings import Settings, Space
from feedercast_exporter.training.task import Task

_DAILY_TERMS = (
    *CALENDAR,
    spline("peak_time_before", 10),
    TIME_OF_YEAR,
    spline("peak_before", 20),
    spline("temperature_max", 20),
    spline("smoothed_temperature_max", 20),
    spline("temperature_min", 20),
    spline("smoothed_temperature_min", 20),
)


class HighResolution(Settings):
    """The one choice that the paper leaves open."""

    by_time: Knots = 5  # splines of the time of day in each tensor product

    SPACE: ClassVar[Space] = {"by_time": (5, 8, 12)}


def high_resolution(frame: Frame, settings: HighResolution) -> Task:
    """Equation 8: the peak is read off a curve of the day's load.

    Each tensor product keeps its margins, where the paper's leaves them out: so the load a day before has an effect
    of its own, and not only one that varies with the time of day.
    """
    terms = (
        *CALENDAR,
        Term(variable="time_of_day", basis="levels", size=frame.per_day),
        TIME_OF_YEAR,
        spline("temperature", 20),
        spline("smoothed_temperature", 24),
        spline("temperature", 5, settings.by_time),
        spline("smoothed_temperature", 5, settings.by_time),
        spline("load_before", 5, settings.by_time),
        Term(variable="time_of_year", basis="cycle", size=5, by_time=settings.by_time),
    )
    return curve_gam(frame, terms)


class LowResolution(Settings):
    """Which of the paper's three error distributions is fitted."""

    errors: Errors = "t"  # of the size; the time is an ordered logit

    SPACE: ClassVar[Space] = {"errors": (*SIZE_FAMILIES,)}


def low_resolution(frame: Frame, settings: LowResolution) -> Task:
    """Equation 9: the peak from summaries of the day."""
    return daily_gam(frame, _DAILY_TERMS, settings.errors)


class MultiResolution(Settings):
    """Which of the paper's three error distributions is fitted, and how finely the day before is read."""

    errors: Errors = "t"  # of the size; the time is an ordered logit
    by_time: Knots = 5  # splines of the time of day that weigh the load a day before

    SPACE: ClassVar[Space] = {"errors": (*SIZE_FAMILIES,), "by_time": (5, 10, 16)}


def multi_resolution(frame: Frame, settings: MultiResolution) -> Task:
    """Equation 10: tensor-product splines summed over the day."""
    terms = (
        *CALENDAR,
        TIME_OF_YEAR,
        spline("temperature", 15, by_time=10),
        spline("smoothed_temperature", 5, by_time=5),
        spline("load_before", 5, settings.by_time),
    )
    return daily_gam(frame, terms, settings.errors)
