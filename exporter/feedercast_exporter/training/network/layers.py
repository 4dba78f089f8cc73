"""The network. It learns a feeder from its window by regression, and then corrects that by recent and like hours.

`parts` names the axes.
"""

from typing import Any

import numpy as np

from feedercast.forecast import QUANTILES
from feedercast.forecast.pretrained import COLUMNS, SUMMARY
from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.framework import keras, ops
from feedercast_exporter.training.network.attention import (
    ANY_HOUR_HEADS,
    SAME_HOUR_HEADS,
    WIDTH,
    AnyHour,
    Days,
    PastHours,
    SameHour,
)
from feedercast_exporter.training.network.parts import (
    Tensor,
    by_hour,
    by_lead,
    dense,
    normalised,
    perceptron,
    readout,
    squashed,
)
from feedercast_exporter.training.network.regressions import Fit, Regressions, description, profile_of, size_by_hour

_BLOCKS = 3
_CORRECTIONS = 32  # that `_corrections` gives
_HINTS = 6  # that each coming hour is given by its day
_RECENT_HOURS = (0.2, 1.0, 3.0, 8.0, 24.0, 72.0, 240.0)  # the spans of the recent means
_LASTING_HOURS = np.array([1.5, 5, 15, 50, 200], np.float32)  # the spans over which an error may fade
_QUANTILE_GAPS = (0.6, 0.9, 0.5, 1.1)  # to start with, from the median outwards, in mean absolute residuals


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
        self.regressions, self.state, self.days = Regressions(), perceptron(128, WIDTH), Days()
        self.hints, self.of_day, self.of_hour = dense(24 * _HINTS), dense(WIDTH), dense(WIDTH)
        self.any_hour, self.past_hours, self.blocks = AnyHour(), PastHours(), [SameHour() for _ in range(_BLOCKS)]
        self.gates = readout(_CORRECTIONS + 2 * (ANY_HOUR_HEADS + _BLOCKS * SAME_HOUR_HEADS), "gates")
        self.spread = readout(len(QUANTILES), "spread")

    def call(self, load: Tensor, hours: Tensor, leads: Tensor, summary: Tensor) -> Tensor:
        kw, known, age = load[:, 0], load[:, 1], load[:, 2]
        zero, gap, ahead = summary[:, :1], summary[:, 1:2], leads.shape[1]
        summary = ops.concatenate([squashed(zero), ops.log(1 + gap), summary[:, 2:]], 1)
        profile = profile_of(kw, known, hours[..., COLUMNS.index("day_off")])
        plain, fit, size, feeder = self.regressions(kw, known, hours, summary, profile)
        residual, fitted = (kw - fit.past) * known / size, ops.concatenate([fit.past, fit.ahead], 1)
        corrections, recent = _corrections(kw, known, age, hours, zero, plain, fit, size)
        about_feeder = [feeder, recent, *description(residual, known), _latest(kw, residual, known)]
        state = self.state(ops.concatenate(about_feeder, 1))
        past_days, coming_days = self.days(kw, known, residual, fitted, hours, leads, state)

        lasting = ops.exp(-(leads + gap)[..., None] / _LASTING_HOURS)
        by_time_of_day = ops.log(size_by_hour(residual, known, ahead))
        about_fit = [fit.ahead, squashed((fit.ahead - zero) / size) / 3, plain.leverage, fit.leverage]
        about_fit += [by_time_of_day, squashed((profile[:, WINDOW_HOURS:] - fit.ahead) / size)]
        about_hour = [hours[:, WINDOW_HOURS:], lasting, squashed(corrections), ops.stack(about_fit, 2)]
        about_hour += [
            squashed(fit.terms / size[..., None]) / 2,
            ops.reshape(self.hints(coming_days), (-1, ahead, _HINTS)),
        ]
        shared = ops.tile(state[:, None] + self.of_day(coming_days) / 2, (1, 1, 24))
        tokens = self.of_hour(ops.concatenate(about_hour, 2)) + ops.reshape(shared, (-1, ahead, WIDTH))

        tokens, *first_heard = self.any_hour(tokens, kw, known, residual, fitted, hours)
        heard, tokens = [first_heard], by_hour(tokens)
        past_hours = self.past_hours(kw, known, residual, fitted, hours, past_days)
        for block in self.blocks:
            tokens, *means = block(tokens, *past_hours)
            heard.append(means)
        residuals, loads = (ops.concatenate(list(each), 2) for each in zip(*heard, strict=True))
        tokens = by_lead(normalised(tokens))

        # The median is the regression, plus a share of each correction. To start with, the latest error fades.
        shift = 0.6 * lasting[..., 1] * corrections[..., 0] + 0.3 * lasting[..., 3] * corrections[..., 4]
        corrections = ops.concatenate([corrections, residuals, (loads - fit.ahead[..., None]) / size[..., None] / 2], 2)
        shift += ops.sum(self.gates(tokens) * corrections, 2) / 4
        offsets = _offsets(self.spread(tokens)) * ops.exp(0.7 * by_time_of_day)[..., None]
        quantiles = fit.ahead[..., None] + size[..., None] * (shift[..., None] + offsets)
        return ops.concatenate([quantiles, ops.stack([plain.ahead, fit.ahead, size + 0 * leads], 2)], 2)


def _corrections(
    kw: Tensor, known: Tensor, age: Tensor, hours: Tensor, zero: Tensor, plain: Fit, fit: Fit, size: Tensor
) -> tuple[Tensor, Tensor]:
    """(batch, ahead, _CORRECTIONS): amounts that may be worth adding to `fit`, in units of `size`; recent means."""
    weights = known[:, None] * ops.exp(-ops.minimum(age[:, None] / np.array(_RECENT_HOURS, np.float32)[:, None], 30))
    weights /= ops.sum(weights, 2, True) + 1e-9
    expected, last_year = hours[..., COLUMNS.index("expected")], hours[..., COLUMNS.index("last_year")]
    last_year_daily = hours[:, WINDOW_HOURS:, COLUMNS.index("last_year_daily")]
    residual, from_zero = kw - fit.past, fit.past - zero
    rows = [residual, kw - plain.past, kw - expected[:, :WINDOW_HOURS], ops.abs(residual), last_year[:, :WINDOW_HOURS]]
    rows += [residual * from_zero, ops.square(from_zero), residual * fit.past, ops.square(fit.past), kw]
    means = (ops.stack(rows, 1) @ ops.swapaxes(weights, 1, 2))[:, :, None]  # (batch, rows, 1, spans)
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
        ops.clip(zero[..., None] - ahead, -1, 1),  # no load
        (plain.ahead - fit.ahead)[..., None],
    ]
    recent = squashed(ops.reshape(means[:, :4], (-1, 4 * len(_RECENT_HOURS))) / size)
    scaled = ops.concatenate(corrections, 2) / size[..., None]
    return ops.concatenate([scaled, ops.ones_like(ahead)], 2), recent


def _latest(kw: Tensor, residual: Tensor, known: Tensor) -> Tensor:
    return ops.concatenate([squashed(residual[:, -36:]) / 2, kw[:, -24:] / 2, known[:, -24::3] / 2], 1)


def _offsets(spread: Tensor) -> Tensor:
    """Each quantile's distance from the median. The gaps between them are positive, so they never cross."""
    first = np.log(np.array([*_QUANTILE_GAPS[::-1], *_QUANTILE_GAPS], np.float32))
    gaps = ops.exp(ops.clip(first + spread[..., :1] + spread[..., 1:] / 2, -9, 5))
    below, place = len(_QUANTILE_GAPS), np.arange(len(QUANTILES))
    gap = np.arange(len(QUANTILES) - 1)[:, None]
    outwards = (gap < place).astype(np.float32) - (gap < below)  # (gaps, QUANTILES)
    return gaps @ outwards
