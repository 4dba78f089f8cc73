"""The bounds on every model's output: what the meter has done, with room for a record, and what has been declared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from feedercast.forecast.features.frame import Frame, frame_of
from feedercast.forecast.result import MEDIAN, Forecast
from feedercast.series.calendar import DAY
from feedercast.series.slots import Floats, Source

_RECORD_SHARE = 0.45  # of the load's range, by which a median may pass it: under a half, even once it is rounded
_YEAR_DAYS = 372  # a year and a week, so that it holds the season to come
_NEGLIGIBLE_KW = 0.001
_IDLE_SHARE = 0.01  # of the largest load in the window
_IDLE_DAYS = 3  # that a time of day must have been seen idle


@dataclass(frozen=True)
class LoadRange:
    """The lowest and the highest load that a meter has had, in kW."""

    low: float
    high: float

    @classmethod
    def of(cls, kw: Floats) -> Self:
        """NaN is passed over. With no load at all, nothing is ruled out."""
        known = kw[~np.isnan(kw)]
        return cls(float(known.min()), float(known.max())) if len(known) else cls(-np.inf, np.inf)

    @property
    def likely(self) -> tuple[float, float]:
        """Where a median may lie."""
        room = _RECORD_SHARE * (self.high - self.low)
        return self.low - room, self.high + room

    @property
    def possible(self) -> tuple[float, float]:
        """Where any quantile may lie. Even a load that has hardly varied may double."""
        room = max(self.high - self.low, abs(self.low), abs(self.high), _NEGLIGIBLE_KW)
        return self.low - room, self.high + room

    def rules_out(self, kw: Floats) -> bool:
        """Whether any of `kw` is not possible. NaN is passed over."""
        lowest, highest = self.possible
        return bool(((kw < lowest) | (kw > highest)).any())

    def held(self, kw: Floats) -> Floats:
        """(..., quantiles), with the median likely and the others possible.

        A median that is held back takes the near side of its band along. The far side stays, and so does the risk
        of a record.
        """
        median = kw[..., MEDIAN, None]
        held_median = median.clip(*self.likely)
        moved = kw + (held_median - median)
        lower, upper = np.minimum(kw, moved)[..., :MEDIAN], np.maximum(kw, moved)[..., MEDIAN + 1 :]
        quantiles = (np.minimum(lower, held_median), held_median, np.maximum(upper, held_median))
        held: Floats = np.concatenate(quantiles, axis=-1).clip(*self.possible)
        return held


@dataclass(frozen=True, eq=False)
class Bounds:
    """One meter's bounds at one origin, from its trusted load with the declared transfers taken out.

    The range is that of the last year. It is slow to read, so it is read only for what leaves the window's range.
    """

    source: Source
    window: Frame  # up to the origin, and for `forecast` on to the last lead
    origin: int
    stuck_hours: float

    def rules_out(self, kw: Floats) -> bool:
        """Whether a model that forecasts `kw`, without transfers, is not to be believed."""
        return self._window_range.rules_out(kw) and self._year_range.rules_out(kw)

    def forecast(self, kw: Floats, transfer_kw: Floats) -> Floats:
        """A model's (leads, quantiles), held within bounds and with the transfers added.

        `transfer_kw` has a value for each slot of the window.
        """
        now = self.window.index(self.origin)
        past_kw, ahead = self.window.kw[:now], slice(now, now + len(kw))
        kw = self._held(_within_signs(_within_idle_times(kw, self.window, now), past_kw))
        if not transfer_kw[ahead].any():
            return kw
        return _within_signs(kw + transfer_kw[ahead, None], past_kw + transfer_kw[:now])

    def peak(self, kw: Floats, day: Forecast) -> Floats:
        """The quantiles of a day's peak, held within bounds, but never below the day's own highest slot.

        The bounds move by the transfers and the excluded load that `day` has in that slot.
        """
        if np.isnan(self.window.kw).all():  # no load is trusted, and `day` only repeats what there is
            held = LoadRange.of(day.kw[:, MEDIAN]).held(kw)
        else:
            declared_kw = declared_kw_of(day)[day.kw[:, MEDIAN].argmax()]
            held = self._held(kw - declared_kw) + declared_kw
        bounded: Floats = np.maximum(held, np.minimum(kw, day.kw.max(axis=0)))
        return bounded

    def _held(self, kw: Floats) -> Floats:
        return kw if np.array_equal(self._window_range.held(kw), kw) else self._year_range.held(kw)

    @cached_property
    def _window_range(self) -> LoadRange:
        return LoadRange.of(self.window.kw)

    @cached_property
    def _year_range(self) -> LoadRange:
        series = self.source.between(self.origin - _YEAR_DAYS * DAY, self.origin)
        year = frame_of(series, self.window.calendar, self.origin, self.stuck_hours)
        return LoadRange.of(np.concatenate((year.kw, self.window.kw)))


def declared_kw_of(forecast: Forecast) -> Floats:
    """For each lead, the transfers, excluded load and inputs' effects that were added to what the models forecast."""
    return sum(forecast.input_parts.values(), transfers_kw_of(forecast))


def transfers_kw_of(forecast: Forecast) -> Floats:
    """For each lead, the transfers and excluded load among that."""
    return forecast.parts.get("transfers", np.zeros(len(forecast.kw)))


def _within_signs(kw: Floats, past_kw: Floats) -> Floats:
    """Quantiles with none below 0 if `past_kw` never is, and none above 0 if it never is. NaN is passed over."""
    imports, exports = (past_kw > 0).any(), (past_kw < 0).any()
    bounded: Floats = kw.clip(-np.inf if exports else 0, np.inf if imports or not exports else 0) + 0.0
    return bounded


def _within_idle_times(kw: Floats, frame: Frame, now: int) -> Floats:
    """Quantiles for the slots from index `now`, held to what was measured at the times when the meter is always idle.

    Those are the hours of the day in which, and beside which, it has been; and the night, for a solar farm.
    """
    (past,) = (~np.isnan(frame.kw[:now])).nonzero()
    load, ahead = frame.kw[past], slice(now, now + len(kw))
    busy = np.abs(load) > _IDLE_SHARE * np.abs(load).max()
    if busy.all() or not busy.any():
        return kw
    hour = frame.hour.astype(np.intp)
    in_use = np.bincount(hour[past], busy, 24) > 0
    in_use |= np.bincount(hour[past], minlength=24) < _IDLE_DAYS * frame.per_hour
    idle = ~(in_use | np.roll(in_use, 1) | np.roll(in_use, -1))[hour]
    sun = frame.calendar_features.sun[frame.span]
    dark = np.convolve(sun, np.ones(2 * frame.per_hour + 1), "same") == 0
    if sun.any() and dark[past].sum() >= _IDLE_DAYS * frame.per_day / 4 and not busy[dark[past]].any():
        idle |= dark
    if not idle[past].any():
        return kw
    return np.where(idle[ahead, None], kw.clip(load[idle[past]].min(), load[idle[past]].max()), kw)
