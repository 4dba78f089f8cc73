"""The network's first half: it learns a feeder from its window, by regression. `parts` names the axes."""

from typing import NamedTuple

import numpy as np

from feedercast.forecast.pretrained import COLUMNS
from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.framework import keras, ops
from feedercast_exporter.training.network.parts import DAYS, Tensor, dense, mean, readout, squashed
from feedercast_exporter.training.network.ridge import ridge

_FEATURES = 48
_HIDDEN = 64
_PLAIN_COLUMNS = COLUMNS.index("day_off") + 1  # the first of COLUMNS are features as they stand
_WEATHER_COLUMNS = COLUMNS.index("wind_5h") + 1  # and all the weather is among these
_LAGS = (1, 2, 5, 12, 24, 48, 168)  # hours, of the residuals' autocorrelations
_UNLIKE_WEIGHT = 0.05  # in the profile, of a day of the other kind, which is all there may be


class Fit(NamedTuple):
    """A regression on the window."""

    past: Tensor  # (batch, past)
    ahead: Tensor  # (batch, ahead)
    terms: Tensor  # (batch, ahead, features): each feature times its coefficient
    leverage: Tensor  # (batch, ahead): how unlike the window each coming hour is


class Regressions(keras.layers.Layer):  # type: ignore[misc]
    """Two ridge regressions of the window's load on learnt features of the calendar and the weather.

    The first is plain. From its residuals and coefficients the network chooses how to make the second: what the
    features are, which of them matter, which days count, and how much of an hour's error carries on into the next.
    """

    def __init__(self) -> None:
        super().__init__()
        learnt = _FEATURES - _PLAIN_COLUMNS - 1
        self.first, self.context, self.second = dense(_HIDDEN), dense(_HIDDEN), dense(_HIDDEN, "he_normal")
        self.features, self.slopes = dense(learnt), dense(learnt, keras.initializers.RandomNormal(0, 0.05))
        self.tuning, self.tuned_features = dense(2 * _HIDDEN, "zeros"), dense(learnt, "zeros")
        self.feeder, self.choices = dense(96), readout(_FEATURES + DAYS + 3, "choices")
        self.log_penalty = self.add_weight((_FEATURES,), "zeros")

    def call(
        self, kw: Tensor, known: Tensor, hours: Tensor, summary: Tensor, profile: Tensor
    ) -> tuple[Fit, Fit, Tensor, Tensor]:
        """Both fits; the first's mean absolute residual, as (batch, 1); and what was seen of the feeder."""
        off_profile = (kw - profile[:, :WINDOW_HOURS]) * known
        variation = size_by_hour(off_profile, known, hours.shape[1])
        summary = ops.concatenate([summary, _correlations(off_profile, hours)], 1)
        plain_features = ops.concatenate([profile[..., None], hours[..., :_PLAIN_COLUMNS]], 2)
        hours = ops.concatenate([ops.stack([ops.log(variation), profile], 2), hours], 2)
        hidden = self.second(ops.relu(self.first(hours) + self.context(summary)[:, None]))
        learnt, slopes = self.features(ops.relu(hidden)), 1 + self.slopes(hours)

        features = ops.concatenate([learnt * slopes, plain_features], 2)
        past, ahead = features[:, :WINDOW_HOURS], features[:, WINDOW_HOURS:]
        weight = known * _fading(1) / variation[:, :WINDOW_HOURS]
        coefficients, leverage = ridge(past, kw, weight, 0.5 * ops.exp(3 * self.log_penalty)[None], ahead)
        terms = ahead * coefficients[:, None]
        plain = Fit(ops.sum(past * coefficients[:, None], 2), ops.sum(terms, 2), terms, leverage)
        size = mean(ops.abs(kw - plain.past), known, 1) + 0.01
        residual = (kw - plain.past) * known / size
        strengths = squashed(5 * coefficients)
        seen = [summary, ops.log(size), strengths, ops.abs(strengths), *description(residual, known)]
        feeder = ops.relu(self.feeder(ops.concatenate(seen, 1)))

        tuning = 2 * ops.tanh(self.tuning(feeder) / 4)[:, None]
        learnt += self.tuned_features(ops.relu(hidden * (1 + tuning[..., :_HIDDEN]) + tuning[..., _HIDDEN:]))
        features = ops.concatenate([learnt * slopes, plain_features], 2)
        fit = self._chosen_fit(kw, known, features, residual, size, 4 * ops.tanh(self.choices(feeder) / 4))
        return plain, fit, size, ops.concatenate([feeder, summary, ops.log(size)], 1)

    def _chosen_fit(
        self, kw: Tensor, known: Tensor, features: Tensor, residual: Tensor, size: Tensor, choices: Tensor
    ) -> Fit:
        """The second regression, on what is new in each hour. `residual` is the first's, in units of its `size`."""
        carried, outlier = ops.sigmoid(1 + choices[:, :1]), ops.exp(choices[:, 1:2])
        evenness, by_day, log_penalty = ops.sigmoid(choices[:, 2:3]), choices[:, 3 : 3 + DAYS], choices[:, 3 + DAYS :]
        both_known = known[:, 1:] * known[:, :-1]
        surprise = ops.abs(residual[:, 1:] - carried * residual[:, :-1])
        usual = mean(surprise, both_known, 1) + 0.05
        from_first_hour = ((0, 0), (1, 0))
        by_time_of_day = size_by_hour(
            ops.pad(surprise, from_first_hour), ops.pad(both_known, from_first_hour), WINDOW_HOURS
        )
        weight = ops.reshape(ops.tile(ops.exp(by_day)[..., None], (1, 1, 24)), (-1, WINDOW_HOURS)) * _fading(1)
        weight *= ops.exp(-2 * evenness * ops.log(by_time_of_day))
        weight = weight[:, 1:] * both_known / (1 + outlier * surprise / usual)
        penalty = ops.exp(3 * self.log_penalty + log_penalty) * (10 * ops.square(usual * size) + 0.01)

        past, ahead = features[:, :WINDOW_HOURS], features[:, WINDOW_HOURS:]
        rows, change = past[:, 1:] - carried[..., None] * past[:, :-1], kw[:, 1:] - carried * kw[:, :-1]
        coefficients, leverage = ridge(rows, change, weight, penalty, ahead)
        fitted, terms = ops.sum(past * coefficients[:, None], 2), ahead * coefficients[:, None]
        level = mean(kw - fitted, known, 1)
        return Fit(fitted + level, ops.sum(terms, 2) + level, terms, leverage)


def profile_of(kw: Tensor, known: Tensor, day_off: Tensor) -> Tensor:
    """For each hour, past and ahead: the mean load at that time on the other days of its kind."""
    count = day_off.shape[1]
    day_off = ops.reshape(day_off, (-1, count // 24, 24))

    def over_like_days(past: Tensor) -> Tensor:
        values = ops.reshape(ops.pad(past * _fading(2), ((0, 0), (0, count - WINDOW_HOURS))), (-1, count // 24, 24))
        total, off = ops.sum(values, 1, True), ops.sum(values * day_off, 1, True)
        like = day_off * off + (1 - day_off) * (total - off)
        return ops.reshape(like - values + _UNLIKE_WEIGHT * (total - values), (-1, count))

    return over_like_days(kw * known) / (over_like_days(known) + 0.02)


def size_by_hour(residual: Tensor, known: Tensor, count: int) -> Tensor:
    """For `count` hours from the origin's time of day: the residuals' mean size at that time, over that at any time."""
    size, known = (ops.sum(ops.reshape(each, (-1, DAYS, 24)), 1) for each in (ops.abs(residual) * known, known))
    usual = ops.sum(size, 1, True) / (ops.sum(known, 1, True) + 1e-3) + 1e-3
    return ops.tile((size / usual + 1) / (known + 1) + 0.05, (1, count // 24))


def description(residual: Tensor, known: Tensor) -> list[Tensor]:
    """How the residuals hang together in time, and each day's mean and size of them."""
    small = squashed(residual)
    power = ops.sum(ops.square(small), 1, True) + 1
    lagged = [ops.sum(small[:, lag:] * small[:, :-lag], 1, True) for lag in _LAGS]
    by_day = ops.reshape(small, (-1, DAYS, 24))
    daily = [ops.mean(each, 2) for each in (by_day, ops.abs(by_day))]
    return [4 * ops.concatenate(lagged, 1) / power, mean(ops.abs(small), known, 1), *daily]


def _correlations(off_profile: Tensor, hours: Tensor) -> Tensor:
    """(batch, columns): how load that is unusual for its time of day goes with each column's being so."""
    by_day = ops.reshape(hours[:, :WINDOW_HOURS, :_WEATHER_COLUMNS], (-1, DAYS, 24, _WEATHER_COLUMNS))
    unusual = ops.reshape(by_day - ops.mean(by_day, 1, True), (-1, WINDOW_HOURS, _WEATHER_COLUMNS))
    power = (ops.sum(ops.square(unusual), 1) + 1) * (ops.sum(ops.square(off_profile), 1, True) + 0.1)
    return 2 * ops.sum(unusual * off_profile[..., None], 1) * ops.rsqrt(power)


def _fading(times: float) -> Tensor:
    """A weight for each of the window's hours, which falls by a factor of e this many times towards the oldest."""
    return np.exp(np.linspace(-times, 0, WINDOW_HOURS, dtype=np.float32))
