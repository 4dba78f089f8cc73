"""The CNN+LSTM of Kurylenko (2020), section 3.4.4 and table 3.2, with the values tuned for region 1 in table 4.7.

One stack of convolutions runs along the hours and one across the days; an LSTM reads the coming day's weather and
calendar. Gusts, wind direction and rain, which feedercast does not carry, are left out. Otherwise as `cnn`.
"""

from functools import partial
from typing import Any, ClassVar

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.models.cnn import day_of, recipe_of
from feedercast_exporter.papers.windowed import daily_task, normalised
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Dropout, Rate, Schedule, Share, Space, Units
from feedercast_exporter.training.task import Task

CHANNELS = (
    *("temperature", "humidity", "wind_speed", "holiday"),
    *("hour_sin", "hour_cos", "weekday_sin", "weekday_cos", "week_sin", "week_cos"),
)
# Each convolution's filters and kernel, and the pooling after it.
HORIZONTAL = (
    *((16, (1, 7), None), (24, (1, 5), (1, 2)), (24, (1, 5), (1, 2))),
    *((64, (1, 4), (2, 1)), (64, (1, 3), (2, 1)), (64, (1, 3), None)),
)
VERTICAL = (
    *((16, (4, 1), (1, 2)), (24, (4, 1), (1, 2)), (24, (3, 1), None)),
    *((64, (3, 1), (1, 2)), (64, (2, 1), (2, 1)), (64, (2, 1), None)),
)


class Settings(Schedule):
    """Table 4.7 of Kurylenko (2020). Each branch has a dropout, and a `leak`: its leaky ReLU's slope below zero."""

    learning_rate: Rate = 0.00323
    batch_size: Units = 80
    epochs: Count = 200
    patience: Count = 250
    units: Units = 6
    dropout_horizontal: Dropout = 0.43
    dropout_vertical: Dropout = 0.31
    dropout_recurrent: Dropout = 0.32
    leak_horizontal: Share = 0.482
    leak_vertical: Share = 0.846
    leak_lstm: Share = 0.488

    SPACE: ClassVar[Space] = {
        "learning_rate": Between(1e-4, 1e-2),
        "batch_size": (64, 72, 80, 88),
        "epochs": (100, 150, 200, 250),
        "units": (6, 8, 16, 24),
        **dict.fromkeys(("dropout_horizontal", "dropout_vertical", "dropout_recurrent"), Between(0.2, 0.5)),
        **dict.fromkeys(("leak_horizontal", "leak_vertical", "leak_lstm"), Between(0.2, 1.0)),
    }


def network(settings: Settings, window: Any, day: Any, outputs: int) -> Any:
    """A day's scaled load (batch, `outputs`).

    `window` is the week before it (batch, 7 x outputs, 1), and `day` its weather and calendar (batch, outputs,
    channels).
    """
    layers, branches = keras.layers, []
    for stack, leak, dropout in (
        (HORIZONTAL, settings.leak_horizontal, settings.dropout_horizontal),
        (VERTICAL, settings.leak_vertical, settings.dropout_vertical),
    ):
        hidden = layers.Reshape((7, outputs, 1))(window)
        for filters, kernel, pool in stack:
            hidden = layers.LeakyReLU(leak)(layers.Conv2D(filters, kernel, padding="same")(hidden))
            hidden = layers.MaxPooling2D(pool, padding="same")(hidden) if pool else hidden
        branches.append(layers.Dropout(dropout)(hidden))
    hidden = layers.LSTM(settings.units, return_sequences=True, recurrent_dropout=settings.dropout_recurrent)(day)
    branches.append(layers.LeakyReLU(settings.leak_lstm)(layers.BatchNormalization(momentum=0.9)(hidden)))
    return day_of(layers.Concatenate()([layers.Flatten()(branch) for branch in branches]), outputs)


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the CNN+LSTM on `frame`."""
    return daily_task(
        frame, partial(network, settings), recipe_of(settings), settings, channels=CHANNELS, scaling=normalised
    )
