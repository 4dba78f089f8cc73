"""feedercast's own network: one small perceptron shared by all leads, four times over. See docs/forecaster.md."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast import HORIZON_HOURS, QUANTILES, Packed
from feedercast.forecast.bundles import LEAD_KNOTS, Features, RowLayout
from feedercast.forecast.features import Frame, Indices, Lags
from feedercast.series import WINDOW_HOURS, Floats, Mask
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.task import Batch, Recipe, Task, every_eighth, usable_origins

MEMBERS = 4
WIDTH = 96
NOISE = 0.45  # on the features, in standard deviations: without it the network learns the training days by heart
BATCH = 256
EPOCH_BATCHES = 150
WITHOUT_WEATHER = 0.12  # the share of rows that are trained as if the weather feed had stopped,
WITHOUT_ONE = 0.03  # and as if it lacked any one input


def pinball(targets: Any, outputs: Any) -> Any:
    """The pinball loss of `outputs` (batch, members, quantiles) against `targets` (batch,), in the shape of `outputs`.

    Each member has its own loss, so that they learn apart and their errors differ.
    """
    levels = np.array(QUANTILES, np.float32)
    error = targets[:, None, None] - outputs
    return keras.ops.maximum(error * levels, error * (levels - 1))


RECIPE = Recipe(
    optimizer=lambda: keras.optimizers.AdamW(2e-3, weight_decay=0.1, use_ema=True, ema_momentum=0.99),
    loss=pinball,
    epochs=30,
    patience=4,
)


def network(features: int, batch: int | None) -> Any:
    """The Keras model: from `row` (batch, features) and `lead` (batch, LEAD_KNOTS) to (batch, members, quantiles).

    Each member is a two-layer perceptron, plus a linear term whose weights vary with the lead.
    """
    layers = keras.layers
    row, lead = keras.Input((features,), batch, name="row"), keras.Input((LEAD_KNOTS,), batch, name="lead")
    members = []
    for _ in range(MEMBERS):
        both = layers.Concatenate()([layers.GaussianNoise(NOISE)(row), 3 * lead])
        hidden = layers.Dense(WIDTH, activation="relu")(both)
        hidden = layers.Dense(WIDTH, activation="relu")(hidden)
        linear = keras.ops.sum(layers.Dense(LEAD_KNOTS, kernel_initializer="zeros")(row) * lead, axis=1, keepdims=True)
        members.append(layers.Dense(len(QUANTILES), kernel_initializer="zeros")(hidden) + linear)
    return keras.Model([row, lead], keras.ops.stack(members, axis=1))


def prepare(frame: Frame) -> Task:
    """The task of training the default network on `frame`. An example is one origin and one lead, drawn at random."""
    trusted = frame.age == 0
    days = trusted.sum() / frame.per_day
    held_out = every_eighth(frame, days=3 if days > 48 else 1)
    weather = {
        name: (float(np.nanmean(values)), float(np.nanstd(values)))
        for name in frame.weather
        if np.isnan(values := frame.inputs[name][trusted]).mean() < 0.75 and np.nanstd(values) > 0
    }
    features = Features(frame, weather, seasonal=bool(days >= 350))
    fixed = np.random.default_rng(0)
    layout = _layout(features, *_draw_examples(features, ~held_out, 20_000, fixed))

    def batches(targets: Mask, count: int, random: np.random.Generator) -> Iterator[Batch]:
        origins, leads = _draw_examples(features, targets, count * BATCH, random)
        for first in range(0, len(origins), 10 * BATCH):
            some = slice(first, first + 10 * BATCH)
            rows = layout.encode(features, origins[some], leads[some])
            row, lead = rows.tensors["row"], rows.tensors["lead"]
            stopped = random.random(len(row)) < WITHOUT_WEATHER
            for columns in weather_columns:
                row[np.ix_(stopped | (random.random(len(row)) < WITHOUT_ONE), columns)] = 0
            wanted = ((frame.kw[origins[some] + leads[some] - 1] - rows.base) / rows.unit).astype(np.float32)
            for at in range(0, len(row), BATCH):
                yield {"row": row[at : at + BATCH], "lead": lead[at : at + BATCH]}, wanted[at : at + BATCH]

    weather_columns = [layout.centre.shape[0] + columns for columns in _columns_by_input(features)]
    validation = list(batches(held_out, 30, fixed))
    epoch_batches = int(np.clip(days, 50, EPOCH_BATCHES))
    return Task(
        layout,
        tuple(weather),
        lambda batch: network(layout.centre.shape[0], batch),
        RECIPE,
        epoch=lambda random: batches(~held_out, epoch_batches, random),
        validation=lambda: validation,
        held_out=held_out,
    )


def _columns_by_input(features: Features) -> Iterator[Indices]:
    """The features that each weather input feeds, counted back from the last: those that its absence makes unknown."""
    frame = features.summary
    blank = np.zeros(WINDOW_HOURS * frame.per_hour)
    origin = np.array([len(blank) - frame.per_day], np.int64)
    for name in features.scaling:
        others = tuple(other for other in features.scaling if other != name)
        without = Features(
            Frame(frame.calendar, frame.start, blank, dict.fromkeys(others, blank), others), features.scaling, False
        )
        (row,) = without.weather(Lags(without.summary, origin, origin))
        yield np.flatnonzero(np.isnan(row)) - len(row)


def _draw_examples(
    features: Features, targets: Mask, count: int, random: np.random.Generator
) -> tuple[Indices, Indices]:
    """Origins and leads whose targets are trusted and among `targets`. Short leads are drawn more often."""
    frame = features.summary
    leads = np.arange(1, HORIZON_HOURS * frame.per_hour + 1)
    chances = 1 / leads**1.5 + 2.4 * 2 / len(leads)
    usable = np.zeros(len(frame), np.bool_)
    usable[usable_origins(frame)] = True
    usable[1:] &= frame.has_scale[:-1]
    drawn = random.choice(leads, 4 * count, p=chances / chances.sum())
    origins = random.choice(np.flatnonzero(targets & (frame.age == 0)), len(drawn)) - drawn + 1
    good = np.flatnonzero(usable[origins])
    if not len(good):
        raise HistoryError("the history is too broken to train on: give it at least a week of unbroken load")
    chosen = np.resize(good, count)
    return origins[chosen], drawn[chosen]


def _layout(features: Features, origins: Indices, leads: Indices) -> RowLayout:
    frame, lags = features.summary, Lags(features.summary, origins, origins + leads - 1)
    known, weather = features.context(lags), np.nan_to_num(features.weather(lags))
    # Weather is not centred, so that a row of zeros means "not known". Flags keep their size, however rare.
    centre = np.concatenate((known.mean(axis=0), np.zeros(weather.shape[1])))
    rows: Floats = np.concatenate((known, weather), axis=1, dtype=np.float64)
    spread = np.sqrt(np.mean((rows - centre) ** 2, axis=0))
    flag = np.isin(rows, (0, 1)).all(axis=0)
    gain = np.where(spread > 1e-6, np.where(flag, 2.0, 1 / np.maximum(spread, 0.01)), 0)
    horizon = HORIZON_HOURS * frame.per_hour
    persistence, difficulty = np.transpose(
        [_persistence(features, origins[:4000], lead) for lead in range(1, horizon + 1)]
    )
    return RowLayout(
        lookback=WINDOW_HOURS * frame.per_hour,
        leads=horizon,
        batch=48,
        weather=features.scaling,
        seasonal=features.seasonal,
        centre=Packed.of(centre),
        gain=Packed.of(gain),
        persistence=Packed.of(persistence),
        difficulty=Packed.of(difficulty),
    )


def _persistence(features: Features, origins: Indices, lead: int) -> tuple[float, float]:
    """The share of the latest surprise that best forecasts this lead, and the mean error that is left."""
    signals, targets = features.summary, origins + lead - 1
    lags = Lags(signals, origins, targets)
    scale = lags.scale
    missed: Floats = (signals.filled[targets] - lags.profile) / scale
    shares = np.linspace(0, 1, 21)
    errors = np.abs(missed - shares[:, None] * signals.surprise[origins - 1] / scale).mean(axis=1)
    return shares[errors.argmin()], max(errors.min(), 0.01)
