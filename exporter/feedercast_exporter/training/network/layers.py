"""The network. It learns a feeder from its window by regression, and then corrects that by recent and like hours.

Loads are in the window's standard deviations. Axes are named: batch, past (the window's hours), ahead (the hours to
forecast), day and hour (of the day, counted from the origin's).
"""

from typing import Any, NamedTuple

import numpy as np

from feedercast.forecast import QUANTILES
from feedercast.forecast.pretrained import COLUMNS, SUMMARY
from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.framework import keras, tf
from feedercast_exporter.training.network.ridge import ridge

READOUT = "readout"  # in the name of each last layer

_DAYS = WINDOW_HOURS // 24
_FEATURES = 48  # of the regressions
_PLAIN_COLUMNS = 7  # the first of COLUMNS are features as they stand
_LIKENESS_COLUMNS = 9  # and these say how alike two hours are
_WIDTH = 128
_BLOCKS = 3
_HEADS = 3
_KEY_WIDTH = 12
_RECENT_HOURS = (0.2, 1.0, 3.0, 8.0, 24.0, 72.0, 240.0)  # the spans of the recent means
_LAGS = (1, 2, 5, 12, 24, 48, 168)  # hours, of the residuals' autocorrelations
_UNLIKE_WEIGHT = 0.05  # in the profile, of a day of the other kind, which is all there may be
_QUANTILE_GAPS = (0.6, 0.9, 0.5, 1.1)  # to start with, from the median outwards, in mean absolute residuals

Tensor = Any


class Fit(NamedTuple):
    """A regression on the window."""

    past: Tensor  # (batch, past)
    ahead: Tensor  # (batch, ahead)
    leverage: Tensor  # (batch, ahead): how unlike the window each coming hour is


def build(days: int, batch: int | None = None) -> Any:
    """The Keras model that forecasts `days` days at once. Its weights do not depend on either argument.

    Its output is (batch, ahead, QUANTILES + 3): the quantiles, then for training the two regressions and their error.
    """
    shapes = {
        "load": (3, WINDOW_HOURS),
        "hours": (WINDOW_HOURS + 24 * days, len(COLUMNS)),
        "leads": (24 * days,),
        "summary": (len(SUMMARY),),
    }
    inputs = [keras.Input(shape, batch, name=name) for name, shape in shapes.items()]
    return keras.Model(inputs, Network(name="network")(*inputs))


class Network(keras.layers.Layer):  # type: ignore[misc]
    """All of it, as one layer."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.regressions, self.keys = Regressions(), _perceptron(32, 2 * _KEY_WIDTH)
        self.state, self.query = _perceptron(128, _WIDTH), _dense(_WIDTH)
        self.blocks = [Block() for _ in range(_BLOCKS)]
        self.gates, self.spread = _readout(32 + 2 * _BLOCKS * _HEADS, "gates"), _readout(len(QUANTILES), "spread")

    def call(self, load: Tensor, hours: Tensor, leads: Tensor, summary: Tensor) -> Tensor:
        kw, known, age = load[:, 0], load[:, 1], load[:, 2]
        zero, gap = summary[:, :1], summary[:, 1:2]
        summary = tf.concat([_squashed(zero), tf.math.log(1 + gap), summary[:, 2:]], 1)
        profile, variation = _profile(kw, known, hours[..., COLUMNS.index("day_off")])
        plain, fit, size, feeder = self.regressions(kw, known, hours, summary, profile, variation)
        residual = (kw - fit.past) * known / size
        by_time_of_day = tf.math.log(_size_by_hour(residual, known, leads.shape[1]))

        leads = leads + gap
        lasting = tf.exp(-leads[..., None] / np.array([1.5, 5, 15, 50, 200], np.float32))
        corrections, recent = _corrections(kw, known, age, hours, zero, plain, fit, size)
        state = self.state(tf.concat([feeder, recent, *_description(residual, known), _latest(kw, residual, known)], 1))
        likeness, keys, values, absent = self._like_hours(kw, known, residual, hours, fit)
        about_hour = [fit.ahead, _squashed((fit.ahead - zero) / size) / 3, plain.leverage, fit.leverage]
        about_hour += [by_time_of_day, _squashed((profile[:, WINDOW_HOURS:] - fit.ahead) / size)]
        query = tf.concat([hours[:, WINDOW_HOURS:], lasting, _squashed(corrections), tf.stack(about_hour, 2)], 2)
        tokens = _by_hour(self.query(query) + state[:, None])

        found = []
        for block in self.blocks:
            tokens, residuals, loads = block(tokens, likeness, keys, values, absent)
            found += [_by_lead(residuals), (_by_lead(loads) - fit.ahead[..., None]) / size[..., None] / 2]
        tokens = _by_lead(_normalised(tokens))

        # The median is the regression, plus a share of each correction. To start with, the latest error fades.
        corrections = tf.concat([corrections, *found], 2)
        shift = tf.reduce_sum(self.gates(tokens) * corrections, 2) / 4
        shift += 0.6 * lasting[..., 1] * corrections[..., 0] + 0.3 * lasting[..., 3] * corrections[..., 4]
        offsets = _offsets(self.spread(tokens)) * tf.exp(0.7 * by_time_of_day)[..., None]
        quantiles = fit.ahead[..., None] + size[..., None] * (shift[..., None] + offsets)
        return tf.concat([quantiles, tf.stack([plain.ahead, fit.ahead, size + 0 * leads], 2)], 2)

    def _like_hours(self, kw: Tensor, known: Tensor, residual: Tensor, hours: Tensor, fit: Fit) -> list[Tensor]:
        """What attention needs, by hour and then day: the coming hours' likeness; the past's keys, values and mask."""
        likeness = tf.concat([hours[..., :_LIKENESS_COLUMNS], tf.concat([fit.past, fit.ahead], 1)[..., None]], 2)
        kw, known, residual = (tf.reshape(each, (-1, _DAYS, 24)) for each in (kw, known, residual))
        small = _squashed(residual)
        level = _mean(residual, known, 2)

        # A day is a guide to today if the day before it went as the last 24 hours did, and above all the last three.
        apart = tf.abs(kw - kw[:, -1:]) * known * known[:, -1:]
        before = tf.concat(
            [tf.reduce_mean(apart, 2, True), tf.reduce_mean(apart[..., -3:], 2, True), small[..., -1:]], 2
        )
        age = tf.zeros_like(level) + np.linspace(1, 0, _DAYS, dtype=np.float32)[:, None]
        by_day = [_squashed(level), _squashed(tf.abs(level - level[:, -1:])), 2 * age, tf.exp(-15 * age)]
        by_day += [tf.pad(before[:, :-back], ((0, 0), (back, 0), (0, 0))) for back in (1, 2)]
        neighbours = [
            tf.pad(small[..., 1:], ((0, 0), (0, 0), (0, 1))),
            tf.pad(small[..., :-1], ((0, 0), (0, 0), (1, 0))),
        ]
        about = tf.stack([kw, small, tf.abs(small), *neighbours], 3)
        remarks = tf.reshape(hours[:, :WINDOW_HOURS, _LIKENESS_COLUMNS : _LIKENESS_COLUMNS + 2], (-1, _DAYS, 24, 2))
        about = tf.concat([about, remarks, tf.tile(tf.concat(by_day, 2)[:, :, None], (1, 1, 24, 1))], 3)
        learnt = self.keys(tf.transpose(about, (0, 2, 1, 3)))

        past = _by_hour(likeness[:, :WINDOW_HOURS])
        keys = tf.concat([past, tf.square(past), learnt[..., :_KEY_WIDTH]], 3)
        plain_values = tf.stack([residual - level * known, kw, small, tf.abs(small)], 3)
        values = tf.concat([tf.transpose(plain_values, (0, 2, 1, 3)), learnt[..., _KEY_WIDTH:]], 3)
        absent = tf.transpose(30 * (known - 1) - 2 * age, (0, 2, 1))[:, :, None]
        return [_by_hour(likeness[:, WINDOW_HOURS:]), keys, values, absent]


class Regressions(keras.layers.Layer):  # type: ignore[misc]
    """Two ridge regressions of the window's load on learnt features of the calendar and the weather.

    The first is plain. From its residuals and coefficients the network chooses how to make the second: which features
    matter, which days count, and how much of an hour's error carries on into the next.
    """

    def __init__(self) -> None:
        super().__init__()
        learnt = _FEATURES - _PLAIN_COLUMNS - 1
        self.hidden, self.context, self.features = _dense(64), _dense(64), _perceptron(64, learnt)
        self.slopes = _dense(learnt, keras.initializers.RandomNormal(0, 0.05))
        self.feeder, self.choices = _dense(64), _readout(_FEATURES + _DAYS + 3, "choices")
        self.log_penalty = self.add_weight((_FEATURES,), "zeros")

    def call(
        self, kw: Tensor, known: Tensor, hours: Tensor, summary: Tensor, profile: Tensor, variation: Tensor
    ) -> tuple[Fit, Fit, Tensor, Tensor]:
        """Both fits; the first's mean absolute residual, as (batch, 1); and what was seen of the feeder."""
        hours = tf.concat([tf.stack([tf.math.log(variation), profile], 2), hours], 2)
        hidden = tf.nn.relu(self.hidden(hours) + self.context(summary)[:, None])
        features = tf.concat([self.features(hidden) * (1 + self.slopes(hours)), hours[..., 1 : _PLAIN_COLUMNS + 2]], 2)
        past, ahead = features[:, :WINDOW_HOURS], features[:, WINDOW_HOURS:]

        fading = np.exp(np.linspace(-1, 0, WINDOW_HOURS, dtype=np.float32))
        weight = known * fading / variation[:, :WINDOW_HOURS]
        coefficients, leverage = ridge(past, kw, weight, 0.5 * tf.exp(3 * self.log_penalty)[None], ahead)
        plain = Fit(_times(past, coefficients), _times(ahead, coefficients), leverage)
        size = _mean(tf.abs(kw - plain.past), known, 1) + 0.01
        residual = (kw - plain.past) * known / size
        seen = [summary, tf.math.log(size), _squashed(5 * tf.abs(coefficients)), *_description(residual, known)]
        feeder = tf.nn.relu(self.feeder(tf.concat(seen, 1)))

        choices = 4 * tf.tanh(self.choices(feeder) / 4)
        carried, outlier = tf.sigmoid(1 + choices[:, :1]), tf.exp(choices[:, 1:2])
        by_day, log_penalty = choices[:, 3 : 3 + _DAYS], choices[:, 3 + _DAYS :]
        both_known = known[:, 1:] * known[:, :-1]
        surprise = tf.abs(residual[:, 1:] - carried * residual[:, :-1])
        usual = _mean(surprise, both_known, 1) + 0.05
        weight = tf.reshape(tf.tile(tf.exp(by_day)[..., None], (1, 1, 24)), (-1, WINDOW_HOURS)) * fading
        by_hour = _size_by_hour(tf.pad(surprise, ((0, 0), (1, 0))), tf.pad(both_known, ((0, 0), (1, 0))), WINDOW_HOURS)
        weight *= tf.exp(-2 * tf.sigmoid(choices[:, 2:3]) * tf.math.log(by_hour))
        weight = weight[:, 1:] * both_known / (1 + outlier * surprise / usual)
        penalty = tf.exp(3 * self.log_penalty + log_penalty) * (10 * tf.square(usual * size) + 0.01)
        rows, change = past[:, 1:] - carried[..., None] * past[:, :-1], kw[:, 1:] - carried * kw[:, :-1]
        coefficients, leverage = ridge(rows, change, weight, penalty, ahead)
        fitted = _times(past, coefficients)
        level = _mean(kw - fitted, known, 1)
        fit = Fit(fitted + level, _times(ahead, coefficients) + level, leverage)
        return plain, fit, size, tf.concat([feeder, summary, tf.math.log(size)], 1)


class Block(keras.layers.Layer):  # type: ignore[misc]
    """Each coming hour looks at the same hour of the window's days, then at the other hours of its own day."""

    def __init__(self) -> None:
        super().__init__()
        self.query = _dense(_HEADS * (_LIKENESS_COLUMNS + 1 + _KEY_WIDTH), keras.initializers.RandomNormal(0, 0.03))
        self.heard, self.gate, self.up, self.down = _dense(_WIDTH), _dense(160), _dense(160), _dense(_WIDTH, "zeros")
        self.mixing = self.add_weight((24, 24), "zeros")

    def call(self, tokens: Tensor, likeness: Tensor, keys: Tensor, values: Tensor, absent: Tensor) -> list[Tensor]:
        """The new tokens, and each head's mean of the residuals and of the loads. All are (batch, hour, day, ...)."""
        days, alike = tokens.shape[2], likeness.shape[3]
        query = tf.reshape(self.query(_normalised(tokens)), (-1, 24, days * _HEADS, alike + _KEY_WIDTH))
        likeness = tf.reshape(tf.tile(likeness, (1, 1, 1, _HEADS)), (-1, 24, days * _HEADS, alike))
        # Against the keys, this gives minus the squared distance between two hours, with each column's own weight.
        weight = 4 * tf.sigmoid(query[..., :alike] - 2.5)
        query = tf.concat([2 * weight * likeness, -weight, query[..., alike:]], 3)
        heard = tf.nn.softmax(tf.matmul(query, keys, transpose_b=True) + absent) @ values
        tokens += self.heard(tf.reshape(heard, (-1, 24, days, _HEADS * values.shape[3])))

        by_width = tf.transpose(_normalised(tokens), (0, 3, 2, 1))
        mixed = tf.reshape(tf.reshape(by_width, (-1, 24)) @ self.mixing, (-1, _WIDTH, days, 24))
        tokens += tf.transpose(mixed, (0, 3, 2, 1))
        normal = _normalised(tokens)
        tokens += self.down(tf.nn.relu(self.gate(normal)) * self.up(normal))
        return [tokens, *(tf.reshape(heard[..., value], (-1, 24, days, _HEADS)) for value in (0, 1))]


def _profile(kw: Tensor, known: Tensor, day_off: Tensor) -> tuple[Tensor, Tensor]:
    """For each hour, past and ahead: the mean load at that time on the other days of its kind; and `_size_by_hour`."""
    count = day_off.shape[1]
    fading = np.exp(np.linspace(-2, 0, WINDOW_HOURS, dtype=np.float32))
    weight, load = (tf.pad(each, ((0, 0), (0, count - WINDOW_HOURS))) for each in (known * fading, kw * known * fading))
    day_off = tf.reshape(day_off, (-1, count // 24, 24))

    def over_like_days(values: Tensor) -> Tensor:
        values = tf.reshape(values, (-1, count // 24, 24))
        total, off = tf.reduce_sum(values, 1, True), tf.reduce_sum(values * day_off, 1, True)
        like = day_off * off + (1 - day_off) * (total - off)
        return tf.reshape(like - values + _UNLIKE_WEIGHT * (total - values), (-1, count))

    profile = over_like_days(load) / (over_like_days(weight) + 0.02)
    return profile, _size_by_hour(kw - profile[:, :WINDOW_HOURS], known, count)


def _size_by_hour(residual: Tensor, known: Tensor, count: int) -> Tensor:
    """For `count` hours from the origin's time of day: the residuals' mean size at that time, over that at any time."""
    size, known = (tf.reduce_sum(tf.reshape(each, (-1, _DAYS, 24)), 1) for each in (tf.abs(residual) * known, known))
    usual = tf.reduce_sum(size, 1, True) / (tf.reduce_sum(known, 1, True) + 1e-3) + 1e-3
    return tf.tile((size / usual + 1) / (known + 1) + 0.05, (1, count // 24))


def _corrections(
    kw: Tensor, known: Tensor, age: Tensor, hours: Tensor, zero: Tensor, plain: Fit, fit: Fit, size: Tensor
) -> tuple[Tensor, Tensor]:
    """(batch, ahead, 32): amounts that may be worth adding to `fit`, in units of `size`. Also the recent means."""
    weights = known[:, None] * tf.exp(-tf.minimum(age[:, None] / np.array(_RECENT_HOURS, np.float32)[:, None], 30))
    weights /= tf.reduce_sum(weights, 2, True) + 1e-9
    expected, last_year = hours[..., COLUMNS.index("expected")], hours[..., COLUMNS.index("last_year")]
    last_year_daily = hours[:, WINDOW_HOURS:, COLUMNS.index("last_year_daily")]
    residual, from_zero = kw - fit.past, fit.past - zero
    rows = [residual, kw - plain.past, kw - expected[:, :WINDOW_HOURS], tf.abs(residual), last_year[:, :WINDOW_HOURS]]
    rows += [residual * from_zero, tf.square(from_zero), residual * fit.past, tf.square(fit.past), kw]
    means = tf.matmul(tf.stack(rows, 1), weights, transpose_b=True)[:, :, None]  # (batch, rows, 1, spans)
    ahead = fit.ahead[..., None]
    corrections = [
        means[:, 0] + 0 * ahead,  # recent errors
        plain.ahead[..., None] - ahead + means[:, 1, :, 3:],  # the other regression, at its recent level
        expected[:, WINDOW_HOURS:, None] - ahead + means[:, 2, :, 1:],  # the memory, likewise
        (means[:, 5] / (means[:, 6] + 0.1))[..., 1:6] * (ahead - zero[..., None]),  # errors as a share of the load
        (means[:, 7] / (means[:, 8] + 0.3))[..., 3:6] * ahead,  # and of its swing
        means[:, 9, :, :2] - ahead,  # the load stays as it is
        last_year[:, WINDOW_HOURS:, None] - means[:, 4, :, 5:6],
        last_year_daily[..., None] - means[:, 4, :, 5:6],
        tf.clip_by_value(zero[..., None] - ahead, -1, 1),  # no load
        (plain.ahead - fit.ahead)[..., None],
    ]
    recent = _squashed(tf.reshape(means[:, :4], (-1, 4 * len(_RECENT_HOURS))) / size)
    scaled = tf.concat(corrections, 2) / size[..., None]
    return tf.concat([scaled, tf.ones_like(ahead)], 2), recent


def _description(residual: Tensor, known: Tensor) -> list[Tensor]:
    """How the residuals hang together in time, and each day's mean and size of them."""
    small = _squashed(residual)
    power = tf.reduce_sum(tf.square(small), 1, True) + 1
    lagged = [tf.reduce_sum(small[:, lag:] * small[:, :-lag], 1, True) for lag in _LAGS]
    by_day = tf.reshape(small, (-1, _DAYS, 24))
    daily = [tf.reduce_mean(each, 2) for each in (by_day, tf.abs(by_day))]
    return [4 * tf.concat(lagged, 1) / power, _mean(tf.abs(small), known, 1), *daily]


def _latest(kw: Tensor, residual: Tensor, known: Tensor) -> Tensor:
    return tf.concat([_squashed(residual[:, -36:]) / 2, kw[:, -24:] / 2, known[:, -24::3] / 2], 1)


def _offsets(spread: Tensor) -> Tensor:
    """Each quantile's distance from the median. The gaps between them are positive, so they never cross."""
    first = np.log(np.array([*_QUANTILE_GAPS[::-1], *_QUANTILE_GAPS], np.float32))
    gaps = tf.exp(tf.clip_by_value(first + spread[..., :1] + spread[..., 1:] / 2, -9, 5))
    below, place = len(_QUANTILE_GAPS), np.arange(len(QUANTILES))
    gap = np.arange(len(QUANTILES) - 1)[:, None]
    outwards = (gap < place).astype(np.float32) - (gap < below)  # (gaps, QUANTILES)
    return gaps @ outwards


def _by_hour(by_lead: Tensor) -> Tensor:
    """(batch, hours, width) as (batch, hour, day, width)."""
    return tf.transpose(tf.reshape(by_lead, (-1, by_lead.shape[1] // 24, 24, by_lead.shape[2])), (0, 2, 1, 3))


def _by_lead(by_hour: Tensor) -> Tensor:
    """The inverse of `_by_hour`."""
    return tf.reshape(tf.transpose(by_hour, (0, 2, 1, 3)), (-1, 24 * by_hour.shape[2], by_hour.shape[3]))


def _times(features: Tensor, coefficients: Tensor) -> Tensor:
    return tf.reduce_sum(features * coefficients[:, None], 2)


def _mean(values: Tensor, known: Tensor, axis: int) -> Tensor:
    return tf.reduce_sum(values * known, axis, True) / (tf.reduce_sum(known, axis, True) + 1e-3)


def _squashed(values: Tensor) -> Tensor:
    """The same near 0, and the square root far from it."""
    return values * tf.math.rsqrt(1 + tf.abs(values))


def _normalised(tokens: Tensor) -> Tensor:
    return tokens * tf.math.rsqrt(tf.reduce_mean(tf.square(tokens), -1, True) + 1e-4)


def _dense(units: int, initialiser: Any = "lecun_normal") -> Any:
    return keras.layers.Dense(units, kernel_initializer=initialiser)


def _readout(units: int, name: str) -> Any:
    """A layer whose outputs each mean something of their own. It starts at 0."""
    return keras.layers.Dense(units, kernel_initializer="zeros", name=f"{READOUT}_{name}")


def _perceptron(hidden: int, units: int) -> Any:
    return keras.Sequential([keras.layers.Dense(hidden, "relu", kernel_initializer="he_normal"), _dense(units)])
