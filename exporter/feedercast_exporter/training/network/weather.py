"""Simulated weather for a place and a run of hours, as it was and as a forecast or a distant station gives it."""

from dataclasses import dataclass

import numpy as np

from feedercast.forecast import Tensor
from feedercast.forecast.features import year_angle
from feedercast.forecast.pretrained import Hours
from feedercast.series import DAY, HOUR, Floats
from feedercast_exporter.training.network.chance import Chance, lagged, logistic, softplus


@dataclass(frozen=True)
class Weather:
    """One entry an hour."""

    celsius: Floats
    light: Floats  # irradiance, as a share of a clear sky's with the sun overhead
    wind: Floats  # speed, as a share of the mean
    daylight: Floats  # from 0 in the dark to 1
    winter: Floats  # from -1 at midsummer to 1 at midwinter
    reported: Tensor  # (CHANNELS, hours), with errors


def simulate_weather(chance: Chance, hours: Hours, latitude: float) -> Weather:
    """Weather under the sun of `hours`, at a latitude in degrees north."""
    poleward = abs(latitude) / 60
    winter = np.sign(latitude) * np.cos(year_angle(hours.wall) - 0.3)
    clear_sky = hours.sun.astype(np.float64) ** chance.between(1.05, 1.3)
    sunniness = chance.normal(0.5, 0.8) - chance.between(-0.3, 0.9) * winter
    fronts = chance.wander(chance.log_between(12, 45), smooth_hours=3)
    overcast = chance.between(1, 1.7) * fronts + chance.between(0.3, 0.8) * chance.wander(2.5)

    def light_under(cloud: Floats) -> Floats:
        return clear_sky * (0.08 + 0.92 * logistic(sunniness - cloud))

    light = light_under(overcast)
    gusts = chance.wander(chance.log_between(10, 40), smooth_hours=2) + 0.25 * winter + 0.25 * fronts
    warmth = lagged(light, chance.between(2, 4))
    warmth -= lagged(warmth, 100)
    gusts += chance.between(-1.5, 3) * warmth

    def wind_of(gust: Floats) -> Floats:
        return softplus(1 + 0.42 * gust, 0.15)

    spells = chance.wander(chance.log_between(40, 120), smooth_hours=8) * (1 + 0.3 * winter)
    celsius = chance.normal(28 - 21 * poleward**2, 3) - poleward * chance.between(6, 20) * winter
    celsius += (0.3 + poleward) * chance.between(1, 4.5) * spells + chance.between(8, 24) * warmth
    celsius += chance.between(0.3, 1) * chance.wander(6, smooth_hours=1.5)

    error = chance.log_between(0.08, 0.7)
    seen_overcast = overcast + 1.4 * error * (chance.wander(2) + chance.wander(12))
    late_hours = chance.normal(0, 0.5) + chance.happens(0.15) * chance.between(-1, 2.2)
    count = np.arange(len(hours))
    seen_light = np.interp(count - late_hours, count, light_under(seen_overcast))
    seen_wind = wind_of(gusts + 0.7 * error * (chance.wander(2) + chance.wander(14)))
    if chance.happens(0.3):  # a model's forecast is smoother than the weather
        seen_wind = np.interp(count, count[::3], seen_wind[::3])
    seen_celsius = celsius + chance.log_between(0.15, 1.4) * chance.wander(chance.log_between(3, 24), smooth_hours=1)
    if chance.happens(0.5):  # humidity, which also falls as the day warms
        cloud = logistic(0.8 + 0.4 * seen_overcast - chance.between(2, 7) * warmth + 0.5 * chance.wander(30))
    else:
        cloud = logistic(1.5 * (seen_overcast - sunniness) + chance.log_between(0.2, 1.5) * chance.wander(4))
        cloud = (1 - cloud) * (hours.sun > 0) if chance.happens(0.15) else cloud  # sunshine
    reported = np.array([seen_celsius, seen_light, seen_wind, cloud], np.float32)
    return Weather(celsius, light, wind_of(gusts), np.minimum(8 * hours.sun, 1.0), winter, reported)


def day_angle(hours: Hours) -> Floats:
    """The time of day in radians, from midnight."""
    return (hours.wall % DAY + HOUR / 2) * (2 * np.pi / DAY)
