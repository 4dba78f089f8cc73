"""What the network is trained on: stretches of hours with the memory that serves them, and batches cut from those."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from feedercast.forecast import HORIZON_HOURS, Tensor
from feedercast.forecast.features import Indices
from feedercast.forecast.pretrained import (
    AHEAD_HOURS,
    MEMORY_HOURS,
    REFIT_HOURS,
    SERVED_HOURS,
    Hours,
    Memory,
    known_mean,
    mapped,
    memory_of,
    weather_trust,
    window_of,
)
from feedercast.series import DAY, WINDOW_HOURS, Floats
from feedercast_exporter.training.task import Batch

_SPAN = WINDOW_HOURS + AHEAD_HOURS
_LEAST_HOURS = 24  # of load in a window
_OUTLOOK_WEIGHT = 0.45  # of an hour past the horizon, where one within it has 1, and the first few have more
_STAND_IN_HOURS = 21 * 24  # the weather this long before is what a far forecast's error is made of


class Episode(NamedTuple):
    """`SERVED_HOURS` from a midnight, and the memory of what came before."""

    hours: Hours
    memory: Memory


def episode_at(hours: Hours, start: int, memory_hours: int = MEMORY_HOURS) -> Episode:
    """The episode from row `start`, a midnight, with a memory of the whole fortnights among the hours before it."""
    remembered = min(start, memory_hours) // REFIT_HOURS * REFIT_HOURS
    served = hours[start : start + SERVED_HOURS]
    return Episode(served, memory_of(hours[start - remembered : start], int(served.wall[0])))


def midnights(hours: Hours) -> Indices:
    """The rows at which an episode can start."""
    rows = np.flatnonzero(hours.wall[: len(hours) - SERVED_HOURS + 1] % DAY == 0)
    return rows.astype(np.int64)


@dataclass(frozen=True)
class Pool:
    """Episodes, stacked so that a batch is cut from them at once."""

    hours: Hours
    memory: Memory
    origins: Indices  # (count, 2): an episode's number, and a row of it at which a window can start

    @classmethod
    def of(cls, episodes: Iterable[Episode], count: int) -> Self:
        """The first `count` of `episodes`. Only windows with some load both before and after the origin are used."""
        stacks: list[Any] = []
        origins = []
        for number, episode in zip(range(count), episodes, strict=False):
            stacks = stacks or [
                mapped(lambda array: np.empty((count, *array.shape), array.dtype), each) for each in episode
            ]
            for stack, each in zip(stacks, episode, strict=True):
                mapped(lambda whole, array, row=number: whole.__setitem__(row, array), stack, each)
            known = np.cumsum(np.append(0, ~np.isnan(episode.hours.kw)))
            starts = np.arange(REFIT_HOURS)
            before, at_origin, after = (known[starts + hours] for hours in (0, WINDOW_HOURS, WINDOW_HOURS + 48))
            starts = starts[(at_origin - before >= _LEAST_HOURS) & (after - at_origin >= 12)]
            origins.append(np.column_stack((np.full(len(starts), number), starts)).astype(np.int32))
        return cls(stacks[0], stacks[1], np.concatenate(origins))

    def cut(self, origins: Indices) -> tuple[Hours, Memory]:
        """The windows at these of `self.origins`, each with the hours that follow it."""
        episodes, starts = origins.T

        def window(array: Any) -> Any:
            return np.lib.stride_tricks.sliding_window_view(array, _SPAN, axis=-1)[episodes, ..., starts, :]

        return mapped(window, self.hours), mapped(lambda array: array[episodes], self.memory)

    def draw(self, random: np.random.Generator, size: int, shortened: float = 0) -> tuple[Hours, Memory]:
        """Windows at random, with the faults that a gateway meets.

        Of the windows that have no memory, the share `shortened` lose their oldest hours, as at a new site.
        """
        hours, memory = self.cut(self.origins[random.integers(len(self.origins), size=size)])
        for example in range(size):
            is_new = not memory.days[example, 0] and random.random() < shortened
            _spoil(hours.kw[example], hours.weather[example], random, is_new)
        return _with_far_weather_wrong(hours), memory


def batch_of(hours: Hours, memory: Memory, days: Indices) -> Batch:
    """Windows as examples of forecasting these days.

    The targets are (examples, hours, 3): the load, in its window's own unit; its weight, which is 0 where it is
    unknown; and the error of repeating the day before within the window.
    """
    window = window_of(hours, memory)
    inputs = window.tensors(days)
    leads = inputs["leads"][0].astype(np.intp)
    kw = (hours.kw - window.mean_kw) / window.scale_kw
    naive_error = known_mean(np.abs(kw[:, 24:WINDOW_HOURS] - kw[:, : WINDOW_HOURS - 24]))
    actual = kw[:, WINDOW_HOURS + leads]
    weight = ~np.isnan(actual) * np.where(leads < HORIZON_HOURS, 1 + 3 * np.exp(-leads / 2), _OUTLOOK_WEIGHT)
    targets = np.broadcast_arrays(np.nan_to_num(actual), weight, np.nan_to_num(naive_error, nan=1)[:, None])
    return inputs, np.stack(targets, axis=2, dtype=np.float32)


def _spoil(kw: Floats, weather: Tensor, random: np.random.Generator, is_new: bool) -> None:
    """Take load and weather out of one window, in place, as long as some load is left."""
    past, whole = kw[:WINDOW_HOURS], kw[:WINDOW_HOURS].copy()
    if is_new:
        first = WINDOW_HOURS - int(_LEAST_HOURS + (WINDOW_HOURS - _LEAST_HOURS) * random.random() ** 1.4)
        past[:first] = np.nan
        weather[:, : first * (random.random() < 0.8)] = np.nan
    if random.random() < 0.15:  # a gap, or an event
        first = int(random.integers(WINDOW_HOURS))
        past[first : first + int(120 ** random.random())] = np.nan
    if random.random() < 0.06:  # the meter has gone silent
        past[-int(150 ** random.random()) :] = np.nan
    if random.random() < 0.02:
        past[random.random(WINDOW_HOURS) < random.random() * 0.6] = np.nan
    if np.count_nonzero(~np.isnan(past)) < _LEAST_HOURS:
        past[:] = whole
    if random.random() < 0.06:  # the weather service was away, or is new
        end = random.integers(WINDOW_HOURS - 24)
        weather[:, end - int(end * random.random() ** 2) : end] = np.nan
    if random.random() < 0.5:  # the weather forecast runs out
        weather[:, WINDOW_HOURS + random.integers(0 if random.random() < 0.3 else 48, 200) :] = np.nan


def _with_far_weather_wrong(hours: Hours) -> Hours:
    """Measured weather stands in for a forecast. Far ahead, it is mixed with that of an unrelated day."""
    trust = weather_trust(_SPAN)
    return replace(hours, weather=np.where(
        trust < 1, trust * hours.weather + (1 - trust) * np.roll(hours.weather, _STAND_IN_HOURS, axis=-1), hours.weather
    ))  # fmt: skip
