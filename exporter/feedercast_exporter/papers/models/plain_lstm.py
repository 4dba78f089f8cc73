"""The plain LSTM that Farsi (2020) compares PLCNet with, section 2.2: a day of load in, the next hour out.

The paper gives no width, so it has that of PLCNet's own LSTM path. The output is linear, so that it can be an export.
"""

from functools import partial
from typing import Any, ClassVar

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.windowed import Network, min_max, squared_error, windowed_task
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Rate, Schedule, Space, Units
from feedercast_exporter.training.task import Recipe, Task


class Settings(Schedule):
    """The schedule is ours, since the paper gives none. `units` is the width of the LSTM."""

    learning_rate: Rate = 0.001
    batch_size: Units = 64
    epochs: Count = 200
    patience: Count = 10
    units: Units = 48

    SPACE: ClassVar[Space] = {"learning_rate": Between(3e-4, 6e-3, log=True), "units": Between(16, 256, log=True)}


def network(settings: Settings, window: Any, outputs: int) -> Any:
    """One ReLU LSTM, from a `window` of scaled load (batch, slots, 1) to (batch, `outputs`)."""
    return keras.layers.Dense(outputs)(keras.layers.LSTM(settings.units, activation="relu")(window))


def recipe_of(settings: Settings, window_slots: int) -> Recipe:
    """Adam on the squared error, whatever the window's length. Gradients are clipped, as a ReLU LSTM has no bound."""
    optimizer = partial(keras.optimizers.Adam, settings.learning_rate, global_clipnorm=1)
    return Recipe(optimizer, squared_error, settings.epochs, settings.patience)


def task_of(frame: Frame, settings: Settings, network: Network) -> Task:
    """The task of training `network` to forecast the next hour from a day of load."""
    recipe = recipe_of(settings, frame.per_day)
    return windowed_task(
        frame, network, recipe, settings, channels=("load",), scaling=min_max, lookback_hours=24, horizon_hours=1
    )


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the plain LSTM on `frame`."""
    return task_of(frame, settings, partial(network, settings))
