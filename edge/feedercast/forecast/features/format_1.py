"""The features of the `default` bundles of format 1, which `layouts/rows.py` runs. No newer model reads them."""

from collections.abc import Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import as_strided

from feedercast.forecast.features.calendar import LAST_MONTH, LAST_WEEK, LATELY
from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.features.load_summary import Lags, LoadSummary
from feedercast.forecast.features.sun import year_angle
from feedercast.forecast.tensors import Tensor
from feedercast.series.slots import Floats

_DAYS = np.arange(6)
_WEEKS = np.array([7, 14, 21, 28])
_RANGE_OF_DAYS = np.array([[1, 0, 0, 0, 0, 0], [0, 0, 0.5, 0.5, 0, 0], [0, 0, 0, 0, 0, 1]]).T  # least, median, most
_MEAN_OF_WEEKS = np.full((4, 1), 1 / 4)
_Values = TypeVar("_Values", Floats, Tensor)
Scaling = Mapping[str, tuple[float, float]]  # each input's centre and scale

_HINGES = {"temperature": (-1.0, 0.0, 1.0), "wind_speed": (-0.5, 1.0), "wind_speed_100m": (-0.5, 1.0)}
_WEATHER_CLIP = 4.0  # standard deviations
_READ_DAYS = 11  # how far before a target its weather is read
_HARMONICS = np.arange(1, 7)


class _Summary(LoadSummary):
    """With the summaries that only these features read."""

    def since(self, slot: int, days: int) -> tuple[int, "_Summary"]:
        """The end of this frame, from `days` before `slot` or a little more, and the index at which that starts.

        It saves time where a summary of the weather is needed for the last days only.
        """
        first = max(0, slot - days * self.per_day - self.per_hour)
        inputs = {name: self.inputs[name][first:] for name in self.weather}
        recent = _Summary(self.calendar, self.start + first * self.calendar.step, self.kw[first:], inputs, self.weather)
        return first, recent

    def known_mean(self, values: Floats, hours: int) -> Floats:
        """The mean of those of the last `hours` that are known; NaN where the slot itself is not."""
        unknown = np.isnan(values)
        if not unknown.any():
            return self.mean(values, hours)
        share = np.where(unknown, np.nan, self.mean(1.0 - unknown, hours))
        return self.mean(np.where(unknown, 0, values), hours) / share

    @cached_property
    def scale(self) -> Floats:
        """The load's standard deviation over two weeks: the unit in which everything is learnt."""
        moved = self.filled - self.filled[0]
        variance = self.mean(moved**2, 336) - self.mean(moved, 336) ** 2
        return np.sqrt(np.maximum(variance, (0.005 * self.level) ** 2 + 1e-12))

    @cached_property
    def size(self) -> Floats:
        """The load's mean magnitude over four weeks, in units of `scale`."""
        size: Floats = np.clip(self.mean(np.abs(self.filled), 672) / self.scale, 0.1, 100)
        return size

    def lately(self, values: _Values) -> _Values:
        """(slots, columns): the mean of `values` at each slot's time of day, weighted by age in days."""
        grid = values.take(self.grid, axis=0, mode="clip").reshape(len(self.grid), -1)
        grid = np.concatenate((grid[:1].repeat(len(LATELY) - 1, axis=0), grid))
        windows = as_strided(grid, (len(self.grid), len(LATELY), grid.shape[1]), grid.strides[:1] + grid.strides)
        means: _Values = LATELY[::-1].astype(values.dtype) @ windows
        return means.reshape(-1, values.shape[1]).take(self.place, axis=0)

    @cached_property
    def trends(self) -> Floats:
        """(7, slots): how the last hours and days stand against the longer run."""
        load, level, daily = self.filled, self.level, self.mean(self.filled, 24)
        means = (daily - level, daily[self.yesterday] - level, self.mean(load, 672) - level)
        surprises = (self.mean(self.surprise, 6), self.mean(self.surprise, 24))
        return np.array(
            (*means, *surprises, *(load - self.profiles[:, kind][self.yesterday] for kind in (LAST_WEEK, LAST_MONTH)))
        )


class LagColumns(Lags):
    """The columns that come from the load and the calendar."""

    summary: _Summary

    def __init__(self, summary: _Summary, origins: Indices, targets: Indices) -> None:
        super().__init__(summary, origins, targets)
        self.scale: Floats = summary.scale[self.last]
        self.size: Floats = summary.size[self.last]

    def load(self) -> Floats:
        """(pairs, features): the load before the origin and at the target's time of day, in units of `scale`."""
        rows: Floats = np.concatenate((*self._at_origin(), *self._at_target()), axis=1) / self.scale[:, None]
        return np.concatenate((rows, self._products()), axis=1)

    def _at_origin(self) -> tuple[Floats, ...]:
        summary, hour, day = self.summary, self.summary.per_hour, self.summary.per_day
        load, last, profile = summary.filled, self.last[:, None], self.profile[:, None]
        recent = last - np.array([0, 1, 2, 3, 4 * hour, 6 * hour, 12 * hour, day - 1, day])
        latest_load, surprises, level = load[recent[:, :4]], summary.surprise[recent], summary.level[last]
        return (
            profile - level,
            latest_load[:, :1] - profile,
            latest_load[:, :2] - level,
            latest_load[:, :3] - latest_load[:, 1:],
            surprises,
            load[last - 7 * day] - summary.profiles[summary.yesterday[last], summary.off[last - 7 * day]],
            surprises[:, :2] - surprises[:, 1:3],
            summary.trends[:, self.last].T,
        )

    def _at_target(self) -> tuple[Floats, ...]:
        summary, load, profile = self.summary, self.summary.filled, self.profile[:, None]
        last, targets = self.last[:, None], self.targets[:, None]
        days, weeks = summary.earlier(targets, self.days_back[:, None] + _DAYS), summary.earlier(targets, _WEEKS)
        by_day, by_week, either_side = load[days], load[weeks], np.array([-summary.per_hour, summary.per_hour])
        beside = np.minimum(self.latest[:, None] + either_side, last)
        climb = (by_week - load[weeks - (targets - last)]) @ _MEAN_OF_WEEKS  # from the origin's time, on this weekday
        return (
            by_day - profile,
            by_week - profile,
            np.sort(by_day) @ _RANGE_OF_DAYS - profile,
            np.sort(by_day - load[days - 1]) @ _RANGE_OF_DAYS[:, 1:2],
            (by_week - load[weeks - 1]) @ _MEAN_OF_WEEKS,
            load[last] - summary.surprise[last] + climb - profile,
            load[beside] - by_day[:, :1],
            load[weeks[:, :1] + either_side] - by_week[:, :1],
            summary.profiles[beside, summary.off[targets]] - profile,
            summary.profiles[self.latest, [[LAST_WEEK], [LAST_MONTH]]].T - profile,
        )

    def _products(self) -> Floats:
        """A surprise grows with the profile, fades with the sun, and means less on another kind of day."""
        summary, last = self.summary, self.last
        height = (self.profile - summary.level[last]) / self.scale
        over_profile = (summary.filled[last] - self.profile) / self.scale
        surprise = (summary.surprise[last] / self.scale).clip(-4, 4)
        off, sun, rise = summary.off[self.targets], summary.sun[self.targets], surprise - over_profile
        by_surprise = (rise, height, off, off != summary.off[self.last], sun, 3 * (sun - summary.sun[self.last]))
        products: Floats = np.array((*(surprise * each for each in by_surprise), height * off, rise * off)).T
        return products

    def calendar(self) -> Floats:
        """(pairs, features): what kind of day the target is in, and the days that its lags come from."""
        summary = self.summary
        lagged = summary.day[np.column_stack((self.latest, summary.earlier(self.targets, 7), self.last))]
        kinds = summary.calendar_features.flags[summary.day[self.targets]]
        return np.concatenate((kinds, summary.holiday[lagged], summary.day_off[lagged]), axis=1)


class _WeatherColumns:
    """The sun and the weather, with hinges where load bends: at heating, at cooling, and along a turbine's curve."""

    def __init__(self, summary: _Summary, scaling: Scaling, first_target: int) -> None:
        self._first, recent = summary.since(first_target, _READ_DAYS)
        columns, unknown = [3 * recent.sun], np.full(len(recent), np.nan)
        for name, (centre, scale) in scaling.items():
            values = ((recent.inputs.get(name, unknown) - centre) / scale).clip(-_WEATHER_CLIP, _WEATHER_CLIP)
            smoothed = [recent.known_mean(values, hours) for hours in (6, 24) if name == "temperature"]
            for column in (values, *smoothed):
                columns += (column, *(np.maximum(column - hinge, 0) for hinge in _HINGES.get(name, ())))
        self._now = np.array(columns, np.float32).T.copy()
        self._usual = recent.lately(self._now)
        self._yesterday = recent.yesterday

    def changes(self, lags: LagColumns) -> Tensor:
        """How the weather at the target differs from that behind the load features; NaN where unknown.

        A degree moves a share of the load, whatever its spread that fortnight: so these grow with the load's size.
        """
        targets, last, latest = (slots - self._first for slots in (lags.targets, lags.last, lags.latest))
        now, usual, hour = self._now, self._usual, lags.summary.per_hour
        here, at_origin, next_slot = now[targets], now[last], (targets == last + 1)[:, None]
        later = now[np.minimum(targets + hour, len(now) - 1)]
        changes = (
            here - usual[latest],
            at_origin - usual[self._yesterday[last]],
            here - now[targets - hour],
            np.where(next_slot, at_origin - now[last - hour], here - now[latest]),
            np.where(next_slot, later - here, here / 2),
        )
        columns: Tensor = np.concatenate(changes, axis=1) * (lags.size[:, None] / 4).astype(np.float32)
        return columns


class Features:
    """The network's inputs, before scaling, for any pairs of origin and target in a frame."""

    def __init__(self, frame: Frame, weather: Scaling, seasonal: bool, first_origin: int) -> None:
        self.summary = _Summary.of(frame)
        self._scaling = weather
        self._seasonal = seasonal
        self._weather = _WeatherColumns(self.summary, weather, first_origin)

    def lags(self, origins: Indices, targets: Indices) -> LagColumns:
        """Each origin with the target beside it."""
        return LagColumns(self.summary, origins, targets)

    def rows(self, lags: LagColumns) -> Floats:
        """(pairs, features), with NaN where the weather is unknown."""
        return np.concatenate((self._context(lags), self._weather_at(lags)), axis=1)

    def _context(self, lags: LagColumns) -> Floats:
        """The load, the calendar, the time of day and year, and how volatile the load has been."""
        summary, targets, last = self.summary, lags.targets, lags.last
        hour = summary.hour[targets]
        turns = np.column_stack((hour[:, None] * _HARMONICS, summary.hour[last])) * (2 * np.pi / 24)
        year = year_angle(summary.times[targets])
        return np.column_stack(
            (
                lags.load(),
                lags.calendar(),
                np.sin(turns),
                np.cos(turns),
                hour % 1,
                np.sin(year) * self._seasonal,
                np.cos(year) * self._seasonal,
                summary.sun[np.column_stack((targets, lags.latest, last))],
                np.log(lags.size),
                np.log(self._volatility[last] / lags.scale[:, None] + 0.01),
            )
        )

    def _weather_at(self, lags: LagColumns) -> Tensor:
        """The weather's changes, and a 1 for each input at the target. NaN where unknown."""
        summary, present = self.summary, np.full((len(lags.targets), len(self._scaling)), np.nan, np.float32)
        for place, name in enumerate(self._scaling):
            if name in summary.weather:
                present[:, place] = 1 + 0 * summary.inputs[name][lags.targets]
        return np.concatenate((self._weather.changes(lags), present), axis=1)

    @cached_property
    def _volatility(self) -> Floats:
        summary = self.summary
        jumps = np.abs(summary.surprise - np.concatenate(([0], summary.surprise[:-1])))
        return np.column_stack(
            (summary.mean(jumps, 4), summary.mean(jumps, 24), summary.mean(np.abs(summary.surprise), 48))
        )
