"""From a window of hours to the network's tensors. Pretraining, fine-tuning and the gateway all come this way."""

from dataclasses import dataclass, replace

import numpy as np

from feedercast.forecast.features.frame import Indices
from feedercast.forecast.pretrained.hours import Hours, known_mean, shifted, trailing_mean
from feedercast.forecast.pretrained.memory import Memory
from feedercast.forecast.pretrained.regression import WeatherScale
from feedercast.forecast.pretrained.wind_timing import with_wind_in_step
from feedercast.forecast.tensors import Tensor, Tensors
from feedercast.series.calendar import DAY
from feedercast.series.slots import WINDOW_HOURS, Floats

COLUMNS = (
    *("expected", "temperature", "daily_temperature", "irradiance", "wind", "cloud"),
    *("day_off", "weekday_sine", "weekday_cosine", "holiday", "guessed", "last_year", "last_year_daily"),
    *("celsius", "temperature_4h", "temperature_10h", "temperature_72h"),
    *("irradiance_1h_before", "irradiance_1h_after", "irradiance_2h_after", "irradiance_5h", "sun"),
    *("wind_1h_before", "wind_1h_after", "wind_5h", "off_6h_before", "off_6h_after"),
    *(
        "monday",
        "friday",
        "saturday",
        "sunday",
        *(f"{wave}_{turns}" for wave in ("sine", "cosine") for turns in "1234"),
    ),
    *("trend", "nearness"),
)
"""What the network is told of each hour, past or to come."""
SUMMARY = ("zero", "gap", "known", "memory", "last_year", "temperature", "irradiance", "wind", "cloud", "sun")
"""What it is told of the window as a whole. The last six say whether it has that input."""

_LOAD_LIMIT = 10.0  # standard deviations
_WEATHER_DAYS = (4, 12)  # a weather forecast is taken as it is up to the first, and is worth nothing by the second
_ANOMALY_HOURS = np.array([[50], [16], [16], [16]], np.float32)  # how long unusual weather of each kind lasts
_HOTTEST_MONTH_CELSIUS = 42  # a higher mean is in another unit, of which only the changes are used
_USUAL_WEATHER_DAYS = 10  # the recent days that count most in what is usual


@dataclass(frozen=True, eq=False)
class Window:
    """`WINDOW_HOURS` before an origin and some whole days after it, ready for the network."""

    mean_kw: Floats  # (examples, 1): the network's loads are counted from this,
    scale_kw: Floats  # and in this unit
    load: Tensor  # (examples, 3, WINDOW_HOURS): the load; 1 where it is known; hours before the last that is known
    columns: Tensor  # (examples, COLUMNS, hours)
    summary: Tensor  # (examples, SUMMARY)
    weather: Tensor  # (examples, CHANNELS, hours): as the columns have it, with no holes and with the wind in step

    def tensors(self, days: Indices) -> Tensors:
        """The network's inputs, to forecast these days. Day 0 is the 24 hours from the origin."""
        leads = (24 * days[:, None] + np.arange(24)).ravel().astype(np.intp)
        columns = np.concatenate((self.columns[..., :WINDOW_HOURS], self.columns[..., WINDOW_HOURS + leads]), axis=-1)
        return {
            "load": self.load,
            "hours": np.ascontiguousarray(columns.transpose(0, 2, 1)),
            "leads": np.tile(leads.astype(np.float32), (len(self.load), 1)),
            "summary": self.summary,
        }


def window_of(hours: Hours, memory: Memory) -> Window:
    """Both arguments have an axis of examples. Each example has some load in its first `WINDOW_HOURS`."""
    past_kw = hours.kw[:, :WINDOW_HOURS]
    is_known = ~np.isnan(past_kw)
    mean_kw = known_mean(past_kw)[:, None]
    # A load that never varies is still given a scale: a thousandth of itself.
    scale_kw = np.sqrt(known_mean((past_kw - mean_kw) ** 2))[:, None] + 1e-3 * np.abs(mean_kw) + 1e-12
    gap_hours = is_known[:, ::-1].argmax(axis=1)
    age_hours = np.maximum(np.arange(WINDOW_HOURS)[::-1] - gap_hours[:, None], 0)
    load = np.stack((_scaled(past_kw - mean_kw, scale_kw), is_known, age_hours), axis=1, dtype=np.float32)

    weather, guessed = with_usual_weather(hours.weather)
    hours = replace(hours, weather=with_wind_in_step(weather, load[:, 0], is_known))
    expected, unexplained = (
        _scaled(kw - known_mean(np.where(is_known, kw[:, :WINDOW_HOURS], np.nan))[:, None], scale_kw)
        for kw in (memory.expected_kw(hours), memory.unexplained_kw(hours))
    )
    columns = _weather_columns(hours) | _calendar_columns(hours)
    columns |= {"expected": expected, "guessed": guessed, "last_year": unexplained}
    columns["last_year_daily"] = shifted(trailing_mean(unexplained, 24), 12)

    summary = (
        (-mean_kw / scale_kw).clip(-_LOAD_LIMIT, _LOAD_LIMIT)[:, 0],
        gap_hours,
        np.log(is_known.mean(axis=1)),
        np.log1p(memory.days[:, 0] / 30),
        unexplained.any(axis=1),
        *~np.isnan(weather[..., 0].T),
        hours.sun.any(axis=1),
    )
    table = np.stack([columns[name] for name in COLUMNS], axis=1, dtype=np.float32)
    return Window(mean_kw, scale_kw, load, table, np.stack(summary, axis=1, dtype=np.float32), hours.weather)


def weather_trust(count: int) -> Tensor:
    """For the first `count` hours of a window, from 1 down to 0: how much the weather given for each is worth."""
    return np.interp((np.arange(count) - WINDOW_HOURS) / 24, _WEATHER_DAYS, (1, 0)).astype(np.float32)


def with_usual_weather(weather: Tensor) -> tuple[Tensor, Tensor]:
    """(examples, CHANNELS, hours) with no holes, and for each example and hour how far it is a guess, from 0 to 1.

    Unknown weather goes from the last that was known back to what is usual at that time of day. A kind of weather
    that the window lacks for some time of day is unknown throughout.
    """
    count, days = weather.shape[-1], WINDOW_HOURS // 24
    is_known = ~np.isnan(weather)
    known_weather = np.where(is_known, weather, np.float32(0))
    by_day = np.exp((np.arange(days, dtype=np.float32) - days) / _USUAL_WEATHER_DAYS)
    sums, weights = (
        by_day @ each[..., :WINDOW_HOURS].reshape(*weather.shape[:2], days, 24) for each in (known_weather, is_known)
    )
    is_present = (weights > 0).all(axis=-1, keepdims=True)
    usual = np.tile(sums / np.where(is_present, weights, np.float32("nan")), count // 24)

    rows = np.arange(count)
    latest = np.maximum.accumulate(np.where(is_known, rows, 0), axis=-1)
    anomaly = np.take_along_axis((known_weather - usual) * is_known, latest, axis=-1)
    trust = np.exp((latest - rows).astype(np.float32) / _ANOMALY_HOURS) * weather_trust(count)
    return usual + trust * anomaly, ((1 - trust) * is_present).max(axis=1)


def _scaled(kw: Floats, scale_kw: Floats) -> Tensor:
    """In units of `scale_kw`, and 0 where unknown."""
    scaled = (kw / scale_kw).astype(np.float32).clip(-_LOAD_LIMIT, _LOAD_LIMIT)
    return np.where(np.isnan(scaled), np.float32(0), scaled)


def _weather_columns(hours: Hours) -> dict[str, Tensor]:
    """Temperature is in steps of 5 C from the window's mean. Other weather has no fixed unit, and is standardised."""
    scale = WeatherScale.of(hours.weather[..., :WINDOW_HOURS])
    _, irradiance, wind, cloud = np.moveaxis(scale.apply(hours.weather), 1, 0)
    celsius, mean_celsius = hours.weather[:, 0], scale.centre[:, 0]
    temperature, irradiance = np.nan_to_num((celsius - mean_celsius) / 5).clip(-6, 6), irradiance / 2
    is_celsius = np.abs(mean_celsius) < _HOTTEST_MONTH_CELSIUS
    return {
        "temperature": temperature,
        "daily_temperature": trailing_mean(temperature, 24),
        "celsius": np.where(is_celsius, (celsius - 16) / 8, np.float32(0)).clip(-6, 6),
        **{f"temperature_{span}h": trailing_mean(temperature, span) for span in (4, 10, 72)},
        "irradiance": irradiance,
        "irradiance_1h_before": shifted(irradiance, -1),
        "irradiance_1h_after": shifted(irradiance, 1),
        "irradiance_2h_after": shifted(irradiance, 2),
        "irradiance_5h": trailing_mean(irradiance, 5),
        "sun": 2 * hours.sun / (hours.sun[:, :WINDOW_HOURS].max(axis=1, keepdims=True) + 0.05),
        "wind": wind,
        "wind_1h_before": shifted(wind, -1),
        "wind_1h_after": shifted(wind, 1),
        "wind_5h": shifted(trailing_mean(wind, 5), 2),
        "cloud": cloud,
    }


def _calendar_columns(hours: Hours) -> dict[str, Tensor]:
    weekday = hours.weekday
    day_angle = (hours.wall % DAY).astype(np.float32) * np.float32(2 * np.pi / DAY)
    week_angle = weekday.astype(np.float32) * np.float32(2 * np.pi / 7)
    from_origin = np.broadcast_to(np.arange(len(hours), dtype=np.float32) - WINDOW_HOURS, weekday.shape)
    return {
        "day_off": hours.day_off,
        "holiday": hours.holiday,
        "off_6h_before": shifted(hours.day_off, -6),
        "off_6h_after": shifted(hours.day_off, 6),
        "weekday_sine": np.sin(week_angle),
        "weekday_cosine": np.cos(week_angle),
        **{name: weekday == day for name, day in (("monday", 0), ("friday", 4), ("saturday", 5), ("sunday", 6))},
        **{f"sine_{turns}": np.sin(turns * day_angle) for turns in (1, 2, 3, 4)},
        **{f"cosine_{turns}": np.cos(turns * day_angle) for turns in (1, 2, 3, 4)},
        "trend": np.minimum(from_origin, 48) / (WINDOW_HOURS / 2),
        "nearness": np.exp(-np.abs(from_origin) / 96),
    }
