"""How much of the error that a planned load adds is taken away when the forecaster is told the plan.

    python -m benchmarks.inputs FOLDER [SERIES...]

Each kind of load is added to real series, which are then forecast 48 hours ahead, untrained, every 65 hours of their
last five weeks. It takes under two processor minutes.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.real_series import real_series
from benchmarks.tables import markdown
from feedercast.forecast import MEDIAN, Forecaster
from feedercast.series import DAY, HOUR, Calendar, Floats, Series

SERIES = ("wpd_stentaway", "gefcom2012_zone01", "liander_pid287")
ORIGINS, STRIDE_HOURS = 12, 65

Kind = Callable[[np.random.Generator, Series, Calendar], tuple[Floats, Floats]]
"""Gives an input, and the load that it adds in units of the series' mean size."""


def held(random: np.random.Generator, values: Floats, shortest: int, longest: int) -> Floats:
    """Each of `values` for a random number of slots, until there are as many slots as values."""
    return values.repeat(random.integers(shortest, longest + 1, len(values)))[: len(values)]


def wandering(random: np.random.Generator, count: int, slots: int) -> Floats:
    """Noise with a standard deviation of 1 that takes about `slots` to forget."""
    kernel = np.exp(-np.arange(6 * slots) / slots)
    return np.convolve(random.normal(size=count + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")


def on_off(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    schedule = held(random, np.arange(len(series)) % 2.0, 3, 16)
    return schedule, 0.5 * schedule


def rare(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    schedule = held(random, 1.0 * (random.random(len(series)) < 0.03), 1, 3)
    return schedule, 3 * schedule


def steps(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    lines = held(random, 1.0 * random.integers(0, 4, len(series)), 8, 48)
    kw = np.array([0, 0.3, 0.4, 0.8])[lines.astype(int)]
    return lines, 0.6 * kw + 0.4 * np.roll(kw, 1)


def price(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    hour = calendar.wall(series.times) % DAY / HOUR
    euros = 80 * np.exp(0.4 * wandering(random, len(series), 12) - 0.2 * np.cos(np.pi * (hour - 1) / 6))
    return euros, 0.4 / (1 + np.exp((euros - 100) / 10))


def term(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    """The holiday before the one in the test ended ten weeks earlier."""
    wall = calendar.wall(series.times)
    weeks_back = (wall[-1] // DAY + 3) // 7 - (wall // DAY + 3) // 7
    in_term = 1.0 * ~np.isin(weeks_back % 52, (2, 3, 14, 15, 22, *range(31, 37), 44))
    is_open = (wall % DAY >= 8 * HOUR) & (wall % DAY < 16 * HOUR) & ((wall // DAY + 3) % 7 < 5)
    return in_term, 0.5 * in_term * is_open


def grown(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    schedule, kw = on_off(random, series, calendar)
    return schedule, kw * np.where(series.times > series.end - 50 * DAY, 2, 1)


def noise(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    return random.normal(size=len(series)), np.zeros(len(series))


def drift(random: np.random.Generator, series: Series, calendar: Calendar) -> tuple[Floats, Floats]:
    return random.normal(size=len(series)).cumsum(), np.zeros(len(series))


KINDS: dict[str, Kind] = {
    "A plant that is on or off at random": on_off,
    "A furnace that runs for a few hours a week": rare,
    "Three unequal lines, which start late": steps,
    "Load that stops at a high price": price,
    "A school in term time": term,
    "A plant that doubled two weeks before": grown,
    "A column of noise": noise,
    "A column that drifts at random": drift,
}


def mae_kw(series: Series, calendar: Calendar) -> float:
    forecaster, errors = Forecaster(calendar, explain=False), []
    for number in range(ORIGINS, 0, -1):
        forecast = forecaster.forecast(series, series.end - DAY - number * STRIDE_HOURS * HOUR)
        assert forecast
        errors.append(forecast.kw[:, MEDIAN] - series.between(forecast.origin, forecast.end).kw)
    return float(np.nanmean(np.abs(errors)))


def cell(kind: Kind, series: Series, calendar: Calendar, alone_kw: float) -> str:
    """The share of the added error that is taken away or, where no load is added, what the column costs."""
    values, added = kind(np.random.default_rng(0), series, calendar)
    untold = replace(series, kw=series.kw + added * np.nanmean(np.abs(series.kw)))
    told_kw = mae_kw(replace(untold, inputs={**series.inputs, "plan": values}, known_ahead=("plan",)), calendar)
    if not added.any():
        return f"costs {told_kw / alone_kw - 1:.1%}"
    untold_kw = mae_kw(untold, calendar)
    return f"{(untold_kw - told_kw) / (untold_kw - alone_kw):.0%}"


def main(folder: str, *names: str) -> None:
    chosen = real_series(Path(folder), names or SERIES)
    cases = [(each.series, each.calendar, mae_kw(each.series, each.calendar)) for each in chosen]
    rows = ([title, *(cell(kind, *case) for case in cases)] for title, kind in KINDS.items())
    markdown(["Added, and told as an input", *(each.name for each in chosen)], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
