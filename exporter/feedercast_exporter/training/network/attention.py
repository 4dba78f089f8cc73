"""The network's second half: coming days and hours look at the window's like ones. `parts` names the axes.

Nothing looks at another coming day, so a day's forecast is the same whichever others are made with it.
"""

import numpy as np

from feedercast.forecast.pretrained import COLUMNS
from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.framework import keras, ops
from feedercast_exporter.training.network.parts import (
    DAYS,
    Tensor,
    by_hour,
    by_lead,
    dense,
    mean,
    normalised,
    perceptron,
    squashed,
)

WIDTH = 128  # of a token, which stands for a day or an hour
SAME_HOUR_HEADS, ANY_HOUR_HEADS = 3, 2

_DAY_HEADS, _DAY_HEAD_WIDTH = 4, 16
_DAY_BLOCKS = 2
_DAILY_COLUMNS = COLUMNS.index("celsius") + 1  # the first of COLUMNS, whose means describe a day
_DAY_WAVES = np.array([3, 7, 16, 80], np.float32)  # days: the periods of the waves that tell a day its place
_LIKENESS_COLUMNS = COLUMNS.index("weekday_cosine") + 1  # the first of COLUMNS say how alike two hours are
_KEY_WIDTH = 12


class FeedForward(keras.layers.Layer):  # type: ignore[misc]
    """What a transformer does to each token by itself."""

    def __init__(self) -> None:
        super().__init__()
        self.gate, self.up, self.down = dense(160), dense(160), dense(WIDTH, "zeros")

    def call(self, tokens: Tensor) -> Tensor:
        normal = normalised(tokens)
        return tokens + self.down(ops.relu(self.gate(normal)) * self.up(normal))


class Days(keras.layers.Layer):  # type: ignore[misc]
    """A transformer with a token for each day, which sees the day's whole shape."""

    def __init__(self) -> None:
        super().__init__()
        self.entry, self.context = dense(WIDTH), dense(WIDTH, "zeros")
        self.blocks = [DayBlock() for _ in range(_DAY_BLOCKS)]

    def call(
        self, kw: Tensor, known: Tensor, residual: Tensor, fitted: Tensor, hours: Tensor, leads: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(batch, day, WIDTH) for the window's days, and for the coming ones. `fitted` covers both."""
        count = hours.shape[1] // 24
        seen = ops.pad(ops.stack([kw / 2, squashed(residual), known / 2], 2), ((0, 0), (0, leads.shape[1]), (0, 0)))
        given = [fitted, *(hours[..., COLUMNS.index(name)] for name in ("temperature", "irradiance", "wind"))]
        shapes = [ops.reshape(each, (-1, count, 24 * each.shape[2])) for each in (seen, ops.stack(given, 2) / 2)]
        means = 2 * ops.mean(ops.reshape(hours[..., :_DAILY_COLUMNS], (-1, count, 24, _DAILY_COLUMNS)), 2)

        past_days = 0 * leads[:, :1] + np.arange(-DAYS, 0, dtype=np.float32)
        day = ops.concatenate([past_days, leads[:, ::24] / 24], 1)[..., None]
        angle = day * (2 * np.pi / _DAY_WAVES)
        nearness = 2 * ops.exp(-ops.abs(day + 0.5) / np.array([1, 3], np.float32))
        tokens = self.entry(ops.concatenate([*shapes, means, ops.sin(angle), ops.cos(angle), nearness], 2))
        tokens += self.context(state)[:, None]
        for block in self.blocks:
            tokens = block(tokens)
        tokens = normalised(tokens)
        return tokens[:, :DAYS], tokens[:, DAYS:]


class DayBlock(keras.layers.Layer):  # type: ignore[misc]
    """Each day looks at the window's days."""

    def __init__(self) -> None:
        super().__init__()
        self.query, self.key, self.value = (dense(_DAY_HEADS * _DAY_HEAD_WIDTH) for _ in range(3))
        self.heard, self.feed_forward = dense(WIDTH, "zeros"), FeedForward()

    def call(self, tokens: Tensor) -> Tensor:
        def by_head(values: Tensor) -> Tensor:
            return ops.swapaxes(ops.reshape(values, (-1, values.shape[1], _DAY_HEADS, _DAY_HEAD_WIDTH)), 1, 2)

        normal = normalised(tokens)
        query = by_head(self.query(normal)) / _DAY_HEAD_WIDTH**0.5
        keys, values = by_head(self.key(normal[:, :DAYS])), by_head(self.value(normal[:, :DAYS]))
        heard = ops.swapaxes(ops.softmax(query @ ops.swapaxes(keys, 2, 3)) @ values, 1, 2)
        tokens += self.heard(ops.reshape(heard, (-1, tokens.shape[1], _DAY_HEADS * _DAY_HEAD_WIDTH)))
        return self.feed_forward(tokens)


class AnyHour(keras.layers.Layer):  # type: ignore[misc]
    """Each coming hour looks at the window's hours that were like it, at any time of day: a windy one, say."""

    def __init__(self) -> None:
        super().__init__()
        self.likeness, self.heard = dense(_KEY_WIDTH - 1), dense(WIDTH)
        self.query = dense(ANY_HOUR_HEADS * _KEY_WIDTH, keras.initializers.RandomNormal(0, 0.03))

    def call(
        self, tokens: Tensor, kw: Tensor, known: Tensor, residual: Tensor, fitted: Tensor, hours: Tensor
    ) -> list[Tensor]:
        """The new tokens, and each head's mean of the residuals and of the loads. All are (batch, ahead, ...)."""
        ahead = tokens.shape[1]
        by_head = (-1, ahead * ANY_HOUR_HEADS, _KEY_WIDTH)
        likeness = ops.concatenate([self.likeness(hours), fitted[..., None]], 2)
        past, own = likeness[:, :WINDOW_HOURS], ops.tile(likeness[:, WINDOW_HOURS:], (1, 1, ANY_HOUR_HEADS))
        query = 2 * _nearness_query(ops.reshape(own, by_head), ops.reshape(self.query(normalised(tokens)), by_head))
        keys = ops.concatenate([past, ops.square(past)], 2)
        absent = 100 * (known[:, None] - 1)
        heard = ops.softmax(query @ ops.swapaxes(keys, 1, 2) + absent) @ _values(residual, kw, residual)
        tokens += self.heard(ops.reshape(heard, (-1, ahead, ANY_HOUR_HEADS * heard.shape[2])))
        return [tokens, *(ops.reshape(heard[..., value], (-1, ahead, ANY_HOUR_HEADS)) for value in (0, 1))]


class PastHours(keras.layers.Layer):  # type: ignore[misc]
    """What each `SameHour` reads."""

    def __init__(self) -> None:
        super().__init__()
        self.of_day, self.learnt = dense(_KEY_WIDTH), perceptron(32, 2 * _KEY_WIDTH)

    def call(
        self, kw: Tensor, known: Tensor, residual: Tensor, fitted: Tensor, hours: Tensor, past_days: Tensor
    ) -> list[Tensor]:
        """By hour and then day: the coming hours' likeness, and the past ones' keys, values and mask."""
        likeness = ops.concatenate([hours[..., :_LIKENESS_COLUMNS], fitted[..., None]], 2)
        kw, known, residual = (ops.reshape(each, (-1, DAYS, 24)) for each in (kw, known, residual))
        small, level = squashed(residual), mean(residual, known, 2)

        # A day is a guide to today if the day before it went as the last 24 hours did, and above all the last three.
        apart = ops.abs(kw - kw[:, -1:]) * known * known[:, -1:]
        before = ops.concatenate([ops.mean(apart, 2, True), ops.mean(apart[..., -3:], 2, True), small[..., -1:]], 2)
        age = ops.zeros_like(level) + np.linspace(1, 0, DAYS, dtype=np.float32)[:, None]
        by_day = [squashed(level), squashed(ops.abs(level - level[:, -1:])), 2 * age, ops.exp(-15 * age)]
        by_day += [ops.pad(before[:, :-back], ((0, 0), (back, 0), (0, 0))) for back in (1, 2)]
        by_day.append(self.of_day(past_days))
        next_hour = ops.pad(small[..., 1:], ((0, 0), (0, 0), (0, 1)))
        last_hour = ops.pad(small[..., :-1], ((0, 0), (0, 0), (1, 0)))
        about = ops.stack([kw, small, ops.abs(small), next_hour, last_hour], 3)
        remarks = ops.reshape(hours[:, :WINDOW_HOURS, _LIKENESS_COLUMNS : _LIKENESS_COLUMNS + 2], (-1, DAYS, 24, 2))
        about = ops.concatenate([about, remarks, ops.tile(ops.concatenate(by_day, 2)[:, :, None], (1, 1, 24, 1))], 3)
        learnt = self.learnt(ops.swapaxes(about, 1, 2))

        past = by_hour(likeness[:, :WINDOW_HOURS])
        keys = ops.concatenate([past, ops.square(past), learnt[..., :_KEY_WIDTH]], 3)
        plain_values = ops.swapaxes(_values(residual - level * known, kw, residual), 1, 2)
        values = ops.concatenate([plain_values, learnt[..., _KEY_WIDTH:]], 3)
        absent = ops.swapaxes(30 * (known - 1) - 2 * age, 1, 2)[:, :, None]
        return [by_hour(likeness[:, WINDOW_HOURS:]), keys, values, absent]


class SameHour(keras.layers.Layer):  # type: ignore[misc]
    """Each coming hour looks at the same hour of the window's days, then at the other hours of its own day."""

    def __init__(self) -> None:
        super().__init__()
        query_width = SAME_HOUR_HEADS * (_LIKENESS_COLUMNS + 1 + _KEY_WIDTH)
        self.query = dense(query_width, keras.initializers.RandomNormal(0, 0.03))
        self.heard, self.feed_forward = dense(WIDTH), FeedForward()
        self.mixing = self.add_weight((24, 24), "zeros")

    def call(self, tokens: Tensor, likeness: Tensor, keys: Tensor, values: Tensor, absent: Tensor) -> list[Tensor]:
        """The new tokens, as (batch, hour, day, WIDTH); each head's mean residual and load, as (batch, ahead, head)."""
        days, alike = tokens.shape[2], likeness.shape[3]
        query = ops.reshape(self.query(normalised(tokens)), (-1, 24, days * SAME_HOUR_HEADS, alike + _KEY_WIDTH))
        likeness = ops.reshape(ops.tile(likeness, (1, 1, 1, SAME_HOUR_HEADS)), (-1, 24, days * SAME_HOUR_HEADS, alike))
        query = ops.concatenate([_nearness_query(likeness, query[..., :alike]), query[..., alike:]], 3)
        heard = ops.softmax(query @ ops.swapaxes(keys, 2, 3) + absent) @ values
        tokens += self.heard(ops.reshape(heard, (-1, 24, days, SAME_HOUR_HEADS * values.shape[3])))

        by_width = ops.swapaxes(normalised(tokens), 1, 3)
        mixed = ops.reshape(ops.reshape(by_width, (-1, 24)) @ self.mixing, (-1, WIDTH, days, 24))
        tokens = self.feed_forward(tokens + ops.swapaxes(mixed, 1, 3))
        means = (ops.reshape(heard[..., value], (-1, 24, days, SAME_HOUR_HEADS)) for value in (0, 1))
        return [tokens, *map(by_lead, means)]


def _nearness_query(likeness: Tensor, attention: Tensor) -> Tensor:
    """Times another hour's likeness and its square, this gives minus the squared distance between the two hours.

    `attention` sets each column's weight in that distance.
    """
    weight = 4 * ops.sigmoid(attention - 2.5)
    return ops.concatenate([2 * weight * likeness, -weight], -1)


def _values(correction: Tensor, kw: Tensor, residual: Tensor) -> Tensor:
    """What is learnt from a like hour, along a new last axis."""
    small = squashed(residual)
    return ops.stack([correction, kw, small, ops.abs(small)], -1)
