"""What a meter's load before the window says of the weeks after it. The network decides how far to believe it."""

from dataclasses import dataclass

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained import regression
from feedercast.forecast.pretrained.hours import AHEAD_HOURS, CHANNELS, Hours, hours_of, known_mean
from feedercast.forecast.pretrained.regression import TERM_PARTS, WeatherScale
from feedercast.forecast.tensors import Tensor
from feedercast.series.calendar import HOUR, Instants
from feedercast.series.slots import WINDOW_HOURS, Floats

MEMORY_HOURS = 420 * 24  # thirty fortnights
REFIT_HOURS = 14 * 24
SERVED_HOURS = REFIT_HOURS + WINDOW_HOURS + AHEAD_HOURS  # from the end of a memory to the last hour that it serves

_YEAR_DAYS = 364  # so that weekdays agree
_LEAST_HOURS = 7 * 24
_LEVEL_HOURS = 14 * 24  # each fortnight has a level of its own, so that growth and steps spoil no coefficient
_SEASON_DAYS = 50  # days this near to the coming time of year count most
_OTHER_SEASON_WEIGHT = 0.25
_FADE_DAYS = 600
_NO_WEATHER_WEIGHT = 0.1  # of an hour that lacks weather which the others have


@dataclass(frozen=True, eq=False)
class Memory:
    """A regression on up to `MEMORY_HOURS`, and what it left unexplained a year before the hours that it serves.

    Any axes before those shown count examples.
    """

    end: Instants  # (1,): on the local clock
    days: Tensor  # (1,): of load that it learnt from; 0 if there was too little
    scale: WeatherScale
    coefficients: Tensor  # (24, terms), in kW, from midnight
    last_year_kw: Tensor  # (SERVED_HOURS,), from `end`; NaN where unknown

    def expected_kw(self, hours: Hours) -> Tensor:
        """What the regression gives for these whole days."""
        coefficients = regression.from_first_hour(self.coefficients, hours)
        expected: Tensor = regression.contributions(regression.terms_of(hours, self.scale), coefficients).sum(axis=-2)
        return expected

    def unexplained_kw(self, hours: Hours) -> Tensor:
        """By how much the load differed from the regression 52 weeks before each of these hours."""
        rows = ((hours.wall - self.end) // HOUR).clip(0, SERVED_HOURS - 1).astype(np.intp)
        return np.take_along_axis(self.last_year_kw, rows, axis=-1)


def memory_end(origin_wall: int) -> int:
    """Where an origin's memory ends: the last fortnightly midnight before its window, on the local clock."""
    return (origin_wall - WINDOW_HOURS * HOUR) // (REFIT_HOURS * HOUR) * REFIT_HOURS * HOUR


def memory_in(frame: Frame, end: int) -> Memory:
    """Learn from the frame's load and weather up to `end`, a midnight on the local clock."""
    return memory_of(hours_of(frame, end - MEMORY_HOURS * HOUR, MEMORY_HOURS), end)


def memory_of(hours: Hours, end: int) -> Memory:
    """Learn from whole fortnights that end at `end`, a midnight on the local clock. There may be none."""
    is_known = ~np.isnan(hours.kw)
    last_year_kw = np.full(SERVED_HOURS, np.nan, np.float32)
    if is_known.sum() < _LEAST_HOURS:
        unknown = np.full((len(CHANNELS), 1), np.nan, np.float32)
        nothing = np.zeros((24, len(TERM_PARTS)), np.float32)
        return Memory(np.array([end]), np.zeros(1, np.float32), WeatherScale(unknown, unknown), nothing, last_year_kw)

    first = int(is_known.argmax()) // _LEVEL_HOURS * _LEVEL_HOURS
    hours, is_known = hours[first:], is_known[first:]
    scale = WeatherScale.of(hours.weather)
    terms, weight = regression.terms_of(hours, scale), is_known * _relevance(hours)
    centred_kw = hours.kw - known_mean(hours.kw)

    def fitted_to(kw: Floats, weight: Floats) -> tuple[Tensor, Floats]:
        coefficients = regression.fit(terms, np.nan_to_num(kw), weight).astype(np.float32)
        return coefficients, centred_kw - regression.contributions(terms, coefficients).sum(axis=0)

    _, residual_kw = fitted_to(centred_kw, weight)
    level_kw = known_mean(residual_kw.reshape(-1, _LEVEL_HOURS)).repeat(_LEVEL_HOURS)
    coefficients, residual_kw = fitted_to(centred_kw - level_kw, weight * _huber_weights(residual_kw - level_kw))

    year_before = np.arange(SERVED_HOURS) + len(hours) - _YEAR_DAYS * 24
    last_year_kw[year_before >= 0] = residual_kw[year_before[year_before >= 0]]
    days = np.array([is_known.sum() / 24], np.float32)
    return Memory(np.array([end]), days, scale, coefficients, last_year_kw)


def _relevance(hours: Hours) -> Floats:
    """Each hour's weight: more for the coming time of year and for recent hours, and little without its weather."""
    age_days = (np.arange(len(hours), 0, -1) + WINDOW_HOURS + REFIT_HOURS / 2) / 24
    season_days = (age_days + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2
    weight = (_OTHER_SEASON_WEIGHT + np.exp(-((season_days / _SEASON_DAYS) ** 2))) * np.exp(-age_days / _FADE_DAYS)
    is_unknown = np.isnan(hours.weather)
    lacks_weather = is_unknown[~is_unknown.all(axis=1)].any(axis=0)
    return np.where(lacks_weather, _NO_WEATHER_WEIGHT * weight, weight)


def _huber_weights(residual_kw: Floats) -> Floats:
    """1 for a residual of up to twice the mean size, and less in proportion beyond."""
    size = np.abs(residual_kw)
    usual = 2 * known_mean(size) + 1e-12
    weights: Floats = usual / np.fmax(size, usual)
    return weights
