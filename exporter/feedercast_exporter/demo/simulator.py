"""A simulated substation in the English Midlands: homes with some electric heating, a few offices, and solar roofs.

It is plausible and repeatable, and no evidence of accuracy on a real feeder.
"""

from datetime import date

import numpy as np
from scipy.signal import lfilter

from feedercast.forecast.features import frame_of, sun_height, year_angle
from feedercast.series import DAY, HOUR, Calendar, Floats, Series

_PLACE = (52.5, -1.9)
_WEATHER_AHEAD_DAYS = 15  # for an outlook


def simulated_calendar(step_minutes: int = 60) -> Calendar:
    """The simulated substation's time zone, holidays and position."""
    return Calendar("Europe/London", step_minutes, "GB-ENG", (), *_PLACE)


def simulate(
    calendar: Calendar,
    days: int,
    seed: int = 0,
    *,
    ends: date = date(2025, 5, 12),
    heating_kw: float = 9,
    solar_kw: float = 330,
    cold_spell_c: float = 0,
) -> Series:
    """Net load in kW, with temperature and irradiance. Part of the load is chance that no input explains.

    `heating_kw` is for each degree of cold. A cold spell of `cold_spell_c` degrees is deepest on the day that the load
    `ends`, and the weather then runs on past the load.
    """
    random = np.random.default_rng(seed)
    slots, end = (days + bool(cold_spell_c) * _WEATHER_AHEAD_DAYS) * DAY // calendar.step, calendar.at(ends)
    start = end - days * DAY
    frame = frame_of(Series.of(start, calendar.step, np.zeros(slots)), calendar, validate=False)
    hour, off = frame.hour + calendar.step / HOUR / 2, frame.day_off[frame.day]

    def lagged(values: Floats, hours: float) -> Floats:
        kept = np.exp(-calendar.step / (hours * HOUR))
        smooth: Floats = lfilter([1 - kept], [1, -kept], values, zi=[kept * values[0]])[0]
        return smooth

    def drift(hours: float) -> Floats:
        """Noise with a spread of one, which forgets itself over `hours`."""
        noise = lagged(np.append(0, random.standard_normal(slots - 1)), hours)
        return noise / float(noise.std())

    def around(peak_hour: float | Floats, width_hours: float | Floats) -> Floats:
        return np.exp(-0.5 * (((hour - peak_hour + 12) % 24 - 12) / width_hours) ** 2)

    sun = np.maximum(sun_height(frame.times + calendar.step // 2, *_PLACE), 0)
    clear = 1 / (1 + np.exp(-0.3 - 1.6 * drift(20)))
    irradiance = 1000 * sun**1.2 * (0.15 + 0.85 * clear)
    season = 10.5 - 6.5 * np.cos(year_angle(frame.times) - 0.35)
    temperature = season + 2.5 * drift(72) + (2 + 5 * clear) * (around(15, 4) - 0.4)
    temperature -= cold_spell_c * np.exp(-((((frame.times - end) / DAY - 0.5) / 1.2) ** 2))

    homes = (
        105 + 70 * around(7.5 + 2 * off, 1.2 + 0.6 * off) + (35 + 30 * off) * around(13, 3) + 150 * around(18.7, 2.2)
    )
    offices = 90 * (1 - off) * np.minimum(1, 1.6 * around(12.5, 2.9))
    lights = 35 * (sun < 0.05) * around(20, 3)
    heating = heating_kw * np.maximum(14.5 - lagged(temperature, 8), 0) * (0.6 + 0.4 * around(14, 6))
    demand = (homes + offices + lights + heating) * (1 + 0.025 * drift(30) + 0.03 * drift(2))
    solar = solar_kw * irradiance / 800 * (1 + 0.06 * drift(1))  # the roofs do not all share the sensor's sky
    weather = {"temperature": temperature.round(1), "irradiance": irradiance.round()}
    return Series.of(start, calendar.step, np.where(frame.times < end, demand - solar, np.nan).round(1), weather)
