"""Simulated feeders: homes, offices, works and chargers, with solar and wind generation behind them.

Each kind of load is in units of about its own mean. The ranges are wide, so that real feeders lie within them.
"""

import numpy as np

from feedercast.forecast.pretrained import Hours
from feedercast.series import DAY, HOUR, Floats
from feedercast_exporter.training.network.chance import Chance, lagged, logistic, softplus
from feedercast_exporter.training.network.weather import Weather, day_angle

_CLOCK = np.arange(24.0)


class Simulator:
    """Makes loads for a run of hours and its weather."""

    def __init__(self, chance: Chance, hours: Hours, weather: Weather) -> None:
        self._chance, self._hours, self._weather = chance, hours, weather
        self._hour, self._angle = hours.wall % DAY // HOUR, day_angle(hours)
        self._day = hours.wall // DAY - hours.wall[0] // DAY
        self._weekday = hours.weekday

    def feeder(self) -> tuple[Floats, str]:
        """A meter's load, and the kind of weather that matters most to it."""
        chance, kind = self._chance, self._chance.random.random()
        if kind < 0.06:
            return -self.solar(), "irradiance"
        if kind < 0.11:
            return -self.wind_farm(), "wind"
        if kind < 0.15:
            return self.chargers() + chance.happens(0.5) * chance.log_between(0.02, 1), "cloud"
        if kind < 0.18:
            return self.works() + chance.happens(0.6) * chance.log_between(0.01, 0.5) * self.demand(), "temperature"
        kw = self.demand()
        if chance.happens(0.4):
            kw = kw + chance.between(0, 1) * self.demand()
        if chance.happens(0.22):
            kw = kw + chance.log_between(0.05, 3) * (1 if chance.happens(0.6) else -1) * self.works()
        if chance.happens(0.08):
            kw = kw + chance.log_between(0.02, 0.4) * self.chargers()
        generation, matters = self.generation()
        return self._with_switching(kw - generation), matters

    def generation(self) -> tuple[Floats, str]:
        """What is generated behind a meter, which may be nothing, and the kind of weather that matters most to it."""
        chance = self._chance
        solar_size, wind_size = (
            chance.happens(share) * chance.log_between(0.06, most) for share, most in ((0.42, 3), (0.2, 4))
        )
        kw = (solar_size and solar_size * self.solar()) + (wind_size and wind_size * self.wind_farm()) + 0 * self._angle
        if max(solar_size, wind_size) < 0.3:
            return kw, "temperature"
        return kw, "irradiance" if solar_size > wind_size else "wind"

    def demand(self) -> Floats:
        """Many customers together: a weekly pattern that shifts with the seasons, heating, cooling and light."""
        chance, weather = self._chance, self._weather
        kw = self._pattern()
        if chance.happens(0.85):
            kw = kw + self.heating_and_cooling() * kw ** chance.between(0, 1)
        if chance.happens(0.7):
            is_awake = (self._hour > 5) * (1 - 0.6 * (self._hour > 21))
            gloom = 1 - weather.daylight + chance.between(0, 0.6) * np.exp(-6 * weather.light)
            kw = kw * (1 + chance.log_between(0.01, 0.2) * is_awake * gloom)
        kw = kw / kw.mean()
        noisy_kw: Floats = kw * np.exp((self._noise() * kw ** chance.between(-0.6, 0.3)).clip(-2, 2))
        return noisy_kw

    def heating_and_cooling(self) -> Floats:
        """What the temperature adds, as a share of the mean load."""
        chance, weather = self._chance, self._weather
        quick = chance.between(0.3, 0.9)
        felt = quick * lagged(weather.celsius, chance.log_between(0.3, 5))
        felt += (1 - quick) * lagged(weather.celsius, chance.log_between(8, 70))
        felt += chance.between(0, 1) ** 2 * 9 * lagged(weather.light, 2) - chance.between(0, 1.2) * (weather.wind - 1)
        heating = softplus(chance.between(11, 19) - felt, chance.between(1, 3.5)) ** chance.between(0.9, 1.25)
        cooling = softplus(felt - chance.between(17, 26), chance.between(1, 3.5)) ** chance.between(1, 1.3)
        kw = np.zeros(chance.count)
        for degrees, share, most in ((heating, 0.8, 0.1), (cooling, 0.65, 0.13)):
            if chance.happens(share):
                by_hour = np.exp(self._wave(chance.between(0, 0.35)))[self._hour]
                in_use = np.exp(chance.between(0, 0.2) * chance.wander(chance.log_between(60, 1500)))
                kw += chance.log_between(0.005, most) * degrees * by_hour * in_use
        return kw

    def solar(self) -> Floats:
        """Panels of some tilt and bearing, behind an inverter that may clip."""
        chance, weather = self._chance, self._weather
        facing = (1 + chance.between(-0.3, 0.3) * np.sin(self._angle)) * (1 + chance.between(0, 0.5) * weather.winter)
        kw = (weather.light * facing * (1.08 - 0.004 * weather.celsius)) ** chance.between(0.85, 1.25)
        kw *= np.exp(0.05 * chance.wander(300) + chance.log_between(0.02, 0.2) * chance.wander(1.5))
        clipped_kw: Floats = 2.2 * np.minimum(kw, chance.between(0.6, 1.5)) * self._availability()
        return clipped_kw

    def wind_farm(self) -> Floats:
        """Turbines, whose curve is the smoother the more of them there are."""
        chance = self._chance
        speed = (
            self._weather.wind * chance.between(0.6, 1.25) * np.exp(0.05 * chance.wander(1) + 0.05 * chance.wander(30))
        )
        running_kw: Floats = (
            2 * np.maximum(logistic((speed - 1.08) / chance.between(0.13, 0.3)) - 0.04, 0) * self._availability()
        )
        return running_kw

    def works(self) -> Floats:
        """A plant that is on or off, more or less to a timetable."""
        chance = self._chance
        timetable = self._working_day() if chance.happens(0.6) else np.exp(self._wave(0.6)) * np.ones((3, 1))
        urge = chance.between(0, 3) * timetable[2 * self._hours.day_off.astype(np.intp), self._hour]
        urge += chance.wander(chance.log_between(3, 80)) + chance.between(0, 1) * chance.wander(400)
        is_on = logistic((urge - np.quantile(urge[::7], chance.between(0.1, 0.9))) / chance.log_between(0.02, 0.7))
        return is_on * (1 + chance.log_between(0.02, 0.2) * chance.wander(3))

    def chargers(self) -> Floats:
        """Cars that arrive at random, and charge for an hour or a few."""
        chance = self._chance
        arrivals = self._working_day()[2 * self._hours.day_off.astype(np.intp), self._hour] ** chance.between(1, 3)
        arrivals *= np.exp(0.15 * chance.wander(30) + 0.2 * chance.wander(600)) / arrivals.mean()
        cars = chance.log_between(0.3, 20)
        return lagged(chance.random.poisson(cars * arrivals) / cars, chance.log_between(0.5, 3))

    def _pattern(self) -> Floats:
        """A week's shape, with holidays, and with the weeks in each year when the place is half shut."""
        chance, random = self._chance, self._chance.random
        shapes = (self._home_day, self._working_day, self._any_day)[random.choice(3, p=(0.55, 0.27, 0.18))]()
        shapes = shapes * np.exp(chance.log_between(0.004, 0.08) * random.standard_normal(24))
        quirks = random.standard_normal((7, 1)) + 2 * lagged(random.standard_normal(168), 3).reshape(7, 24)
        week = shapes[[0, 0, 0, 0, 0, 1, 2]] * np.exp(chance.log_between(0.003, 0.04) * quirks)
        evening = np.maximum(_CLOCK - 14, 0) / 9 * chance.between(0, 0.9)
        week[4] += evening * (shapes[1] - shapes[0])  # Friday's is like Saturday's,
        week[6] += evening * (shapes[0] - shapes[2])  # and Sunday's like Monday's

        days = self._day[-1] + 1
        rest = chance.between(0, 1) ** 0.3 * self._hours.holiday * random.uniform(0.5, 1.1, days)[self._day]
        rest += chance.between(0, 1) * (random.random(days) < 0.012)[self._day]
        if chance.happens(0.4):
            shut_weeks = random.random(52) * (lagged(random.standard_normal(52), 1.5) > chance.between(0.3, 0.9))
            rest += chance.between(0.2, 1) * shut_weeks[(self._day + self._weekday[0]) // 7 % 52]
        usual = week[self._weekday, self._hour]
        kw = lagged(usual + np.minimum(rest, 1) * (shapes[2, self._hour] - usual), chance.between(0.1, 1))
        by_season = self._weather.winter * (chance.normal(0.03, 0.07) + self._wave(chance.between(0, 0.1))[self._hour])
        pattern: Floats = kw / kw.mean() * np.exp(by_season)
        return pattern

    def _home_day(self) -> Floats:
        """(3, 24): a working day, Saturday and Sunday, as for the next two."""
        between = self._chance.between
        rise, evening, width, breakfast = between(5, 8), between(17, 21), between(1.3, 3), between(0, 0.7)
        awake, supper, edge = between(0.15, 0.9), between(0.1, 1), self._chance.log_between(0.4, 1.5)
        days = ((0.0, 1.0, 1.0), *((between(0.5, 2.5), between(0.3, 1.3), between(0.75, 1.2)) for _ in range(2)))
        return np.array([
            0.5 + busy * awake * _open(rise + late, 23, edge) + supper * _bump(evening, width)
            + morning * breakfast * _bump(rise + 1.5 + late, 1.3)
            for late, morning, busy in days
        ])  # fmt: skip

    def _working_day(self) -> Floats:
        between, log_between = self._chance.between, self._chance.log_between
        opens, closes, edge, base = between(5, 9), between(14, 23), log_between(0.3, 1.5), log_between(0.05, 2.5)
        saturday, lunch = between(0, 1) ** 2, between(-0.2, 0.2) * _bump(12, 1)
        days = ((1.0, 0.0), (saturday, between(0, 2)), (saturday * between(0, 1), between(0, 2)))
        return np.array([base + busy * (1 + lunch) * _open(opens + late, closes - late, edge) for busy, late in days])

    def _any_day(self) -> Floats:
        between = self._chance.between
        usual = self._wave(between(0.1, 0.4))
        return np.exp([usual, *(usual + self._wave(between(0, 0.15)) - between(0, 0.25) for _ in range(2))])

    def _wave(self, size: float) -> Floats:
        """A smooth random curve over the 24 hours of the day."""
        turns = np.arange(1, 8)[:, None]
        sizes, phases = self._chance.random.standard_normal((7, 1)), self._chance.random.uniform(0, 2 * np.pi, (7, 1))
        wave: Floats = (size * sizes / turns**1.2 * np.cos(turns * _CLOCK * np.pi / 12 + phases)).sum(axis=0)
        return wave

    def _noise(self) -> Floats:
        """In the load's logarithm: errors that last from an hour to months, and a daily shape that wanders."""
        chance, noise = self._chance, np.zeros(self._chance.count)
        for hours in (0.5, 3, 9, 30, 250):
            smooth_hours = hours / 8 * (hours > 5)
            noise += chance.between(0, 1) * chance.wander(hours, smooth_hours, wild=chance.happens(0.4))
        for days in (chance.log_between(0.3, 2), chance.log_between(5, 40)):
            drift = self._wave(chance.between(0, 0.9))[self._hour] * chance.wander(24 * days, smooth_hours=4)
            noise += drift + self._wave(chance.between(0, 0.7))[self._hour] * chance.wander(24 * days, smooth_hours=4)
        noise *= chance.log_between(0.007, 0.13) * np.exp(chance.between(0, 0.4) * chance.wander(150))
        noise += chance.log_between(0.005, 0.15) * chance.wander(3000)
        return noise * (0.1 if chance.happens(0.07) else 1)  # a few loads run like clockwork

    def _availability(self) -> Floats:
        """The share of a plant that is running."""
        chance = self._chance
        if chance.happens(0.6):
            return np.ones(chance.count)
        return 1 - chance.between(0.1, 1) * (chance.wander(chance.log_between(20, 200)) > chance.between(1.2, 2.3))

    def _with_switching(self, kw: Floats) -> Floats:
        """Load is moved to or from the feeder, for hours or for good; and the odd hour is wrong."""
        chance, random = self._chance, self._chance.random
        if chance.happens(0.5):
            spell = chance.spells(chance.log_between(150, 4000))
            is_moved = random.random(spell[-1] + 1) < 0.6
            moved = (is_moved * random.standard_normal(len(is_moved)) * chance.log_between(0.05, 2.5))[spell]
            kw = kw * np.exp(moved / 3) if chance.happens(0.5) else kw + 1.5 * moved * kw.std()
        for start in random.integers(chance.count, size=random.poisson(chance.count / 3000)):
            kw[start : start + int(chance.log_between(1, 10))] *= random.choice((0, 0.5, 1.4))
        return kw


def _open(opens: float, closes: float, edge_hours: float) -> Floats:
    """For each hour of the day, 1 between these times and 0 outside."""
    clock = _CLOCK + np.array([[-24], [0], [24]])
    shares: Floats = (logistic((clock - opens) / edge_hours) * logistic((closes - clock) / edge_hours)).sum(axis=0)
    return shares


def _bump(centre: float, width_hours: float) -> Floats:
    bump: Floats = np.exp(-0.5 * (((_CLOCK - centre + 12) % 24 - 12) / width_hours) ** 2)
    return bump
