"""PLCNet, the parallel LSTM and CNN of Farsi (2020), sections 2.2, 3.1 and 3.3.

The paper gives neither the widths of the dense layers, nor the second kernel, nor any of the recipe: those are ours.
The output is linear, since a sigmoid could never forecast a record.
"""

from functools import partial
from typing import Any, ClassVar

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.windowed import absolute_error, min_max, windowed_task
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Dropout, Hours, Lookback, Rate, Schedule, Space, Units
from feedercast_exporter.training.task import Recipe, Task

LOOKBACK_HOURS = {1: 24, 24: 72, 48: 96, 240: 240}  # for each of the paper's horizons


class Settings(Schedule):
    """`weather` adds the paper's dense path for past temperature. `dense_units` is the width of both hidden layers."""

    horizon_hours: Hours = 1
    lookback_hours: Lookback | None = None  # by default the paper's, for the nearest horizon
    weather: bool = False
    learning_rate: Rate = 0.002  # for a window of 24 slots; a longer one learns more slowly in proportion
    batch_size: Units = 64
    epochs: Count = 150
    patience: Count = 20
    dense_units: Units = 256
    dropout: Dropout = 0.3

    SPACE: ClassVar[Space] = {
        "learning_rate": Between(3e-4, 6e-3, log=True),
        "batch_size": (32, 64, 128),
        "dense_units": Between(32, 512, log=True),
        "dropout": Between(0.0, 0.4),
    }


def network(settings: Settings, window: Any, outputs: int) -> Any:
    """Scaled load (batch, `outputs`), from a `window` (batch, slots, channels) of load and perhaps temperature."""
    layers, load = keras.layers, window[:, :, :1]
    # Both are padded, so that pooling keeps the newest slot whatever the look-back.
    local = layers.MaxPooling1D(2, padding="same")(layers.Conv1D(64, 2, padding="causal", activation="relu")(load))
    local = layers.Flatten()(layers.Conv1D(32, 2, activation="relu")(local))
    hidden = one_step_lstm(layers.Concatenate()([local, layers.LSTM(48, activation="relu")(load)]), 300)
    hidden = layers.Dropout(settings.dropout)(layers.Dense(settings.dense_units, activation="sigmoid")(hidden))
    if window.shape[2] > 1:
        temperature = layers.Dense(32, activation="relu")(layers.Flatten()(window[:, :, 1:]))
        hidden = layers.Concatenate()([hidden, temperature])
    return layers.Dense(outputs)(layers.Dense(settings.dense_units, activation="sigmoid")(hidden))


def one_step_lstm(vector: Any, units: int) -> Any:
    """An LSTM with ReLU activation over a sequence of one step: from (batch, features) to (batch, `units`).

    The merged paths are one vector. Given one step, an LSTM never uses its forget gate or recurrent weights.
    """
    enter, leave = (keras.layers.Dense(units, activation="sigmoid")(vector) for _ in range(2))
    return leave * enter * keras.layers.Dense(units, activation="relu")(vector)


def recipe_of(settings: Settings, window_slots: int) -> Recipe:
    """Adam on the absolute error, with averaged weights."""
    # Every slot adds inputs to the gates, so the same step would saturate them and leave a constant forecast.
    rate = settings.learning_rate * min(1, 24 / window_slots)
    return Recipe(
        # A ReLU LSTM has no bound, and nor have its gradients.
        optimizer=lambda: keras.optimizers.Adam(rate, global_clipnorm=1, use_ema=True),
        loss=absolute_error,
        epochs=settings.epochs,
        patience=settings.patience,
        slow_after=8,
        slow_by=0.5,
    )


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training PLCNet on `frame`."""
    nearest = min(LOOKBACK_HOURS, key=lambda hours: abs(hours - settings.horizon_hours))
    lookback_hours = settings.lookback_hours or LOOKBACK_HOURS[nearest]
    return windowed_task(
        frame,
        partial(network, settings),
        recipe_of(settings, lookback_hours * frame.per_hour),
        settings,
        channels=("load", "temperature") if settings.weather else ("load",),
        scaling=min_max,
        lookback_hours=lookback_hours,
        horizon_hours=settings.horizon_hours,
    )
