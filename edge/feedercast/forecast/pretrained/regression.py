"""A linear regression of load on the calendar and the weather, with coefficients for each hour of the day."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feedercast.forecast.features.sun import year_angle
from feedercast.forecast.pretrained.hours import Hours, known_mean, shifted, trailing_mean
from feedercast.forecast.tensors import Tensor
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats

TERM_PARTS = np.array([*["usual"] * 9, *["temperature"] * 7, *["sun"] * 5, *["wind"] * 3])
"""The part of a forecast's explanation that each of `terms_of` belongs to."""
SEASON_TERMS, CLEAR_SKY_TERM, CLOUD_TERM = slice(7, 9), 16, 20

# Penalties are in hours of load that would have to say otherwise.
_SHARED_PENALTY = 1.0  # on a coefficient that all hours of the day share
_HOURLY_PENALTY = np.array([0.05, 1, *[4] * 5, 3, 3, *[6] * 7, 2, 2, 4, 4, 6, *[20] * 3])  # on an hour's own part
_WEATHER_LIMIT = 4.0  # standard deviations
_LEAST_SPREAD = np.array([2.0, 0, 0, 0], np.float32)  # in each channel's own unit
_LEAST_SPREAD_SHARE = 0.1  # of its mean: so weather that has stood still does not count for much when it moves


@dataclass(frozen=True, eq=False)
class WeatherScale:
    """The usual value and the spread of each kind of weather, as (CHANNELS, 1). NaN for one that was never known."""

    centre: Tensor
    spread: Tensor

    @classmethod
    def of(cls, weather: Tensor) -> Self:
        """From (CHANNELS, hours). Irradiance is measured from darkness."""
        centre = known_mean(weather)
        deviation = np.sqrt(known_mean((weather - centre[..., None]) ** 2))
        spread = np.maximum(deviation, np.maximum(_LEAST_SPREAD, _LEAST_SPREAD_SHARE * np.abs(centre))) + 1e-6
        return cls((centre * np.array([1, 0, 1, 1], np.float32))[..., None], spread[..., None].astype(np.float32))

    def apply(self, weather: Tensor) -> Tensor:
        """`weather` in standard deviations, and 0 where it is unknown."""
        scaled = ((weather - self.centre) / self.spread).clip(-_WEATHER_LIMIT, _WEATHER_LIMIT)
        return np.where(np.isnan(scaled), np.float32(0), scaled)


def terms_of(hours: Hours, scale: WeatherScale) -> Tensor:
    """(terms, hours). Hinges are where load bends: at heating, at cooling, and along a turbine's curve."""
    temperature, irradiance, wind, cloud = np.moveaxis(scale.apply(hours.weather), -2, 0)
    lately, daily = trailing_mean(temperature, 2), trailing_mean(temperature, 24)
    weekday, season = hours.weekday, year_angle(hours.wall).astype(np.float32)
    terms = [
        *(np.ones_like(hours.sun), hours.day_off, hours.holiday, *(weekday == day for day in (0, 4, 5, 6))),
        *(np.sin(season), np.cos(season)),
        *(lately, np.maximum(-0.7 - lately, 0), np.maximum(lately - 0.3, 0), np.maximum(lately - 1, 0)),
        *(daily, np.maximum(-0.4 - daily, 0), np.maximum(daily - 0.6, 0)),
        *(3 * hours.sun, irradiance, shifted(irradiance, 1), trailing_mean(irradiance, 4), cloud),
        *(wind, np.maximum(wind + 0.6, 0), np.maximum(wind - 1, 0)),
    ]
    return np.stack(terms, axis=-2, dtype=np.float32)


def fit(terms: Tensor, kw: Floats, weight: Floats) -> Floats:
    """(24, terms): ridge coefficients for each hour of the day, counted from the first, drawn towards shared ones.

    `terms` is (terms, hours), for whole days. `kw` has no NaN: an unknown hour has a `weight` of 0.
    """
    is_used = terms.any(axis=1)  # those of weather that the site lacks are 0 throughout, and would only cost time
    terms, hourly_penalty = terms[is_used], _HOURLY_PENALTY[is_used]
    rows = terms.reshape(len(terms), -1, 24).transpose(2, 0, 1).astype(np.float64, order="C")  # (24, terms, days)
    weighted = rows * weight.reshape(-1, 24).T[:, None]
    gram, moments = weighted @ rows.transpose(0, 2, 1), weighted @ kw.reshape(-1, 24).T[..., None]
    # Each hour's own part is eliminated, which leaves a small system for the shared coefficients.
    penalty = np.diag(hourly_penalty)
    inverse = np.linalg.inv(gram + penalty)
    kept = hourly_penalty[:, None] * inverse
    shared_gram = (kept @ gram).sum(axis=0) + _SHARED_PENALTY * np.eye(len(terms))
    shared = np.linalg.solve(shared_gram, (kept @ moments).sum(axis=0))
    coefficients = np.zeros((24, len(_HOURLY_PENALTY)))
    coefficients[:, is_used] = (inverse @ (moments + penalty @ shared))[..., 0]
    return coefficients


def contributions(terms: Tensor, coefficients: Tensor) -> Tensor:
    """(terms, hours): each term times its coefficient. Both count the hours of the day from the same first one."""
    by_day = terms.reshape(*terms.shape[:-1], -1, 24)
    return (by_day * np.swapaxes(coefficients, -1, -2)[..., None, :]).reshape(terms.shape)


def from_first_hour(coefficients: Tensor, hours: Hours) -> Tensor:
    """Coefficients that count from midnight, as they stand for the first 24 of `hours`, on the hour or not."""
    clock = hours.wall[..., :24] % DAY / HOUR
    apart = np.abs((clock[..., None] - np.arange(24) + 12) % 24 - 12)
    rotated: Tensor = np.maximum(1 - apart, 0).astype(np.float32) @ coefficients
    return rotated
