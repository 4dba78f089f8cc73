"""Episodes to pretrain on: simulated feeders, and real series, some with simulated heating and generation added."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from feedercast.errors import HistoryError
from feedercast.forecast import Tensor
from feedercast.forecast.features import frame_of
from feedercast.forecast.pretrained import CHANNELS, MEMORY_HOURS, REFIT_HOURS, SERVED_HOURS, Hours, hours_of
from feedercast.series import HOUR, WEATHER, Calendar, Series
from feedercast_exporter.training.network.chance import Chance
from feedercast_exporter.training.network.episodes import Episode, episode_at, midnights
from feedercast_exporter.training.network.simulator import Simulator
from feedercast_exporter.training.network.weather import Weather, simulate_weather

_PLACES = {
    "Europe/London": "GB", "Europe/Amsterdam": "NL", "Europe/Berlin": "DE", "Europe/Madrid": "ES", "Europe/Rome": "IT",
    "Europe/Stockholm": "SE", "Europe/Warsaw": "PL", "Europe/Paris": "FR", "America/Chicago": "US",
    "America/New_York": "US", "America/Phoenix": "US", "America/Winnipeg": "CA", "America/Sao_Paulo": "BR",
    "Australia/Melbourne": "AU", "Australia/Brisbane": "AU", "Asia/Tokyo": "JP", "Asia/Singapore": "SG",
    "Africa/Johannesburg": "ZA",
}  # fmt: skip
_SIMULATED_YEARS = (2016, 2024)
_WEATHER_SHARES = np.array([0.72, 0.45, 0.4, 0.3])  # of sites that have each of CHANNELS
_LEAST_SERIES_OF_A_KIND = 14  # a rarer kind is drawn as often as if it had this many


@dataclass(frozen=True)
class Site:
    """A real series, or a place's empty calendar."""

    hours: Hours
    latitude: float
    kind: str = ""


def read_corpus(folder: Path, files_left_out: Sequence[str] = ()) -> dict[str, Site]:
    """The series that the folder's series.csv lists, by name. docs/forecaster.md describes the folder."""
    try:
        listed = pd.read_csv(folder / "series.csv", keep_default_na=False)
        sites = {}
        for file, rows in listed[~listed["file"].isin(files_left_out)].groupby("file"):
            tables = dict(iter(pd.read_parquet(folder / str(file)).groupby("series", observed=True)))
            for row in rows.to_dict("records"):
                table = tables[row["series"]].set_index("time").asfreq("1h")
                inputs = {name: table[name].to_numpy(float) for name in WEATHER if name in table}
                series = Series.of(int(table.index[0].timestamp()), HOUR, table["load"].to_numpy(float), inputs)
                sites[row["series"]] = _site(series, row["timezone"], row["country"], row["kind"])
    except (OSError, KeyError, ValueError) as error:
        raise HistoryError(f"{folder} is not a folder of series to pretrain on: {error}") from None
    return sites


def episodes(random: np.random.Generator, real: Sequence[Site], real_share: float) -> Iterator[Episode]:
    """Endless episodes, of which about the share `real_share` are of real load."""
    kinds = [site.kind for site in real]
    odds = np.array([max(1, _LEAST_SERIES_OF_A_KIND / kinds.count(kind)) for kind in kinds])
    odds /= np.array([max(1, kinds.count(kind) / 60) for kind in kinds])
    places = [_place(zone, country) for zone, country in _PLACES.items()]
    while True:
        is_real = bool(real) and random.random() < real_share
        site = real[random.choice(len(real), p=odds / odds.sum())] if is_real else places[random.integers(len(places))]
        if not len(starts := midnights(site.hours)):
            continue
        start = int(random.choice(starts))
        remembered = min(start, _memory_hours(random))
        hours = site.hours[start - remembered : start + SERVED_HOURS]
        chance = Chance(random, len(hours))
        hours = _varied(chance, hours, site.latitude) if is_real else _simulated(chance, hours, site.latitude)
        if chance.happens(0.2):  # the site was given no latitude
            hours = replace(hours, sun=np.zeros_like(hours.sun))
        yield episode_at(hours, remembered)


def _memory_hours(random: np.random.Generator) -> int:
    """None, as at a new site; a few weeks or months; or all."""
    kind = random.random()
    if kind < 0.42:
        return 0
    return REFIT_HOURS * int(28 ** random.random()) if kind < 0.62 else MEMORY_HOURS


def _simulated(chance: Chance, hours: Hours, latitude: float) -> Hours:
    weather = simulate_weather(chance, hours, latitude)
    kw, matters = Simulator(chance, hours, weather).feeder()
    if chance.happens(0.15):  # the site was given no holidays
        hours = replace(hours, holiday=np.zeros_like(hours.holiday), day_off=(hours.weekday >= 5).astype(np.float32))
    return replace(hours, kw=kw, weather=_reported(chance, weather, matters))


def _varied(chance: Chance, hours: Hours, latitude: float) -> Hours:
    """Real load as it is, or with simulated weather, and with heating, cooling and generation that follow it."""
    if not np.isnan(hours.weather).all():
        is_kept = chance.random.random((len(CHANNELS), 1)) < 0.8
        return replace(hours, weather=np.where(is_kept, hours.weather, np.float32("nan")))
    size = np.nanmean(np.abs(hours.kw)) if not np.isnan(hours.kw).all() else 0
    if chance.happens(0.45) or not size:
        return hours
    weather = simulate_weather(chance, hours, latitude)
    simulator = Simulator(chance, hours, weather)
    generation, matters = simulator.generation()
    kw = hours.kw * (1 + 1.5 * simulator.heating_and_cooling()) - size * generation
    return replace(hours, kw=kw, weather=_reported(chance, weather, matters))


def _reported(chance: Chance, weather: Weather, matters: str) -> Tensor:
    """The kinds of weather that a site has: most likely the one that matters to it."""
    shares = np.where(np.array(list(CHANNELS)) == matters, 0.85, _WEATHER_SHARES)
    is_known = (chance.random.random(len(CHANNELS)) < shares) & chance.happens(0.88)
    return np.where(is_known[:, None], weather.reported, np.float32("nan"))


def _site(series: Series, zone: str, country: str, kind: str = "") -> Site:
    latitude, longitude = _zone_places().get(zone, (45.0, 0.0))
    calendar = Calendar(zone, 60, country or None, (), latitude, longitude)
    frame = frame_of(series, calendar)
    return Site(hours_of(frame, int(frame.wall[0]), len(frame)), latitude, kind)


def _place(zone: str, country: str) -> Site:
    start, end = (Calendar(zone).at(date(year, 1, 1)) for year in _SIMULATED_YEARS)
    return _site(Series.of(start, HOUR, np.full((end - start) // HOUR, np.nan)), zone, country)


@cache
def _zone_places() -> dict[str, tuple[float, float]]:
    """The latitude and longitude of each time zone's chief city, to the degree."""
    places = {}
    for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            _, place, zone = line.split("\t")[:3]  # such as +5130-00007: degrees and minutes, and maybe seconds
            east = len(place) // 2
            places[zone] = float(place[:3]), float(place[east : east + 4])
    return places
