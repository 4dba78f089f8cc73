"""Which of a history's further columns are known ahead, like a schedule, and which are only measured."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from feedercast.errors import HistoryError
from feedercast.series.calendar import DAY
from feedercast.series.slots import ELECTRICAL, WEATHER, Floats, Series

MOST_KNOWN_AHEAD = 16  # for one meter; each costs a gateway some seconds a day

_MOST_STEPS = 12  # distinct values of a plan; what is measured has far more
_REGULAR_SHARE = 0.8  # of the times between a column's values, that are equal if it has a step of its own
_PLAN_WORDS = re.compile(
    r"(?<![a-z])(schedul|plan(ned|s)?(?![a-z])|price|tariff|occupan|book(ed|ing)|timetable|forecast|set ?_?point)",
    re.IGNORECASE,
)


def further_columns(series: Series) -> list[str]:
    """The names of the inputs that are the user's own."""
    return [name for name in series.inputs if name not in (*WEATHER, *ELECTRICAL)]


def known_from(series: Series, origin: int, named: Collection[str] = ()) -> Series:
    """For one forecast: the columns that have values from `origin` on are known ahead, and so are those `named`."""
    ahead = series.times >= origin
    names = [name for name in further_columns(series) if not np.isnan(series.inputs[name][ahead]).all()]
    return _with_known_ahead(series, [*names, *named])


def known_throughout(series: Series, named: Collection[str] = ()) -> Series:
    """For a backtest or a training, where every column has values past most origins, whether it was known or not.

    A column is taken as known ahead if it is `named`, goes on past the last load, or is plainly a plan.
    """
    if unknown := [name for name in named if name not in further_columns(series)]:
        others = ", ".join(further_columns(series)) or "none"
        raise HistoryError(
            f"there is no further column {unknown[0]!r} to take as known ahead: the history has {others}"
        )
    past_load = series.times >= series.load_end
    names = [
        name
        for name in further_columns(series)
        if name in named
        or _goes_on(series.inputs[name][past_load], series.step)
        or is_a_plan(name, series.inputs[name])
    ]
    return _with_known_ahead(series, names)


def measured_columns(series: Series, cure: str = "name it with --known-ahead (known_ahead= in Python)") -> list[str]:
    """A sentence that names the further columns which are not known ahead, if there are any."""
    names = [name for name in further_columns(series) if name not in series.known_ahead]
    reason = "Not used ahead of time, as they end with the load and may be only measured"
    return [f"{reason}: {', '.join(names)}. If one is known ahead, {cure}"] if names else []


def past_only_columns(series: Series, used: Collection[str]) -> list[str]:
    """For one forecast: a sentence that names the further columns which are neither known ahead nor `used`, if any."""
    names = [name for name in further_columns(series) if name not in (*series.known_ahead, *used)]
    return [f"not used, for lack of values past the origin: {', '.join(names)}"] if names else []


def _goes_on(past_load: Floats, step: int) -> bool:
    """An export may end with a few rows in which one meter has been read, and another has not."""
    return bool(np.count_nonzero(~np.isnan(past_load)) * step >= DAY)


def is_a_plan(name: str, values: Floats) -> bool:
    """Whether a column is named like a plan or a price, or moves among a few values as a schedule does."""
    return bool(_PLAN_WORDS.search(name)) or 0 < len(np.unique(values[~np.isnan(values)])) <= _MOST_STEPS


def _with_known_ahead(series: Series, names: list[str]) -> Series:
    if len(known_ahead := tuple(sorted(set(names)))) > MOST_KNOWN_AHEAD:
        raise HistoryError(
            f"{len(known_ahead)} columns are known ahead, and the limit is {MOST_KNOWN_AHEAD}: "
            "keep those that the load follows"
        )
    held = {name: _held(series.inputs[name], series.step) for name in known_ahead}
    return replace(series, inputs={**series.inputs, **held}, known_ahead=known_ahead)


def _held(values: Floats, step: int) -> Floats:
    """A column that is given at a longer step than the load, such as an hourly price, with each value held for that."""
    given = np.flatnonzero(~np.isnan(values))
    if len(apart := np.diff(given)) < 2:
        return values
    usual = int(np.median(apart))
    if not step < usual * step <= DAY or np.mean(apart == usual) < _REGULAR_SHARE:
        return values
    slots = np.arange(len(values))
    last = given[(np.searchsorted(given, slots, side="right") - 1).clip(0)]
    return np.where((slots >= last) & (slots < last + usual), values[last], np.nan)
