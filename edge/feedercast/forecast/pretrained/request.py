"""One forecast as the network is asked for it: from a frame's slots to hours, and from its hours back to slots."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.pretrained.hours import AHEAD_HOURS, Hours, hours_of, mapped
from feedercast.forecast.pretrained.inputs import COLUMNS, Window, window_of
from feedercast.forecast.pretrained.memory import Memory
from feedercast.forecast.pretrained.within_hour import WithinHour
from feedercast.forecast.result import MEDIAN, QUANTILES
from feedercast.forecast.tensors import Run
from feedercast.series.calendar import HOUR
from feedercast.series.slots import WINDOW_HOURS, Floats

DAYS_AT_ONCE = 2  # that the converted network forecasts
READ_AHEAD_HOURS = 3  # past the last lead: the light of the next hours shows how a forecast's sun is timed

_Record = TypeVar("_Record", Hours, Memory)


@dataclass(frozen=True, eq=False)
class Request:
    """For `count` slots from index `now` of a frame, which has some load before that and reaches the last."""

    frame: Frame
    now: int
    count: int
    memory: Memory
    _answers: dict[Run, Floats] = field(default_factory=dict, init=False)

    def quantiles(self, run: Run) -> Floats:
        """(slots, QUANTILES) in kW, by the pretrained network or by one that was fine-tuned from it."""
        hourly_kw = self._answer(run)
        trust = 1 - self.window.columns[0, COLUMNS.index("guessed"), WINDOW_HOURS:][: len(hourly_kw), None]
        if trust.min() < 1:
            # As the weather becomes a guess, the bands become at least those of a site that has none.
            blind_kw = self._hourly_kw(run, self._window_without_weather)
            own, blind = (kw - kw[:, MEDIAN, None] for kw in (hourly_kw, np.sqrt(1 - trust**2) * blind_kw))
            hourly_kw = hourly_kw[:, MEDIAN, None] + np.where(np.abs(blind) > np.abs(own), blind, own)
        return self._by_slot(hourly_kw)

    def median(self, run: Run) -> Floats:
        """(slots,) in kW: the same as in `quantiles`, without the second run that only widens the bands."""
        return self._by_slot(self._answer(run))[:, MEDIAN]

    @cached_property
    def window(self) -> Window:
        """`hours` as the network reads them."""
        return window_of(_as_batch(self.hours), _as_batch(self.memory))

    @cached_property
    def hours(self) -> Hours:
        """The window, the days that are forecast, and one more. There is no load from the origin on."""
        past = replace(self.frame, kw=np.where(np.arange(len(self.frame)) < self.now, self.frame.kw, np.nan))
        return hours_of(
            past, int(self.frame.wall[self.now]) - WINDOW_HOURS * HOUR, WINDOW_HOURS + 24 * (self._days + 1)
        )

    @cached_property
    def rows(self) -> Indices:
        """Each slot's place on the local clock, in slots from the origin's, as far as the network reaches."""
        wall = self.frame.wall[self.now : self.now + self.count]
        rows: Indices = ((wall - wall[0]) // self.frame.calendar.step).clip(0, AHEAD_HOURS * self.frame.per_hour - 1)
        return rows

    @cached_property
    def _days(self) -> int:
        return (int(self.rows.max()) // (DAYS_AT_ONCE * self.frame.per_day) + 1) * DAYS_AT_ONCE

    def _hourly_kw(self, run: Run, window: Window) -> Floats:
        days = np.arange(self._days).reshape(-1, DAYS_AT_ONCE)
        output = np.concatenate([run(window.tensors(some))[0, :, : len(QUANTILES)] for some in days])
        kw: Floats = window.mean_kw + window.scale_kw * output
        return kw

    def _answer(self, run: Run) -> Floats:
        """(hours, QUANTILES) in kW. Each network is run once."""
        if run not in self._answers:
            self._answers[run] = self._hourly_kw(run, self.window)
        return self._answers[run]

    def _by_slot(self, hourly_kw: Floats) -> Floats:
        by_wall_clock = hourly_kw if self.frame.per_hour == 1 else self._within_hour.quantiles(hourly_kw)
        return by_wall_clock[self.rows]

    @cached_property
    def _window_without_weather(self) -> Window:
        hours = replace(self.hours, weather=np.full_like(self.hours.weather, np.nan))
        return window_of(_as_batch(hours), _as_batch(self.memory))

    @cached_property
    def _within_hour(self) -> WithinHour:
        return WithinHour.of(self.frame, self.now, self.hours.kw[:WINDOW_HOURS])


def _as_batch(record: _Record) -> _Record:
    """With an axis for its one example."""
    return mapped(lambda array: array[None], record)
