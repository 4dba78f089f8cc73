"""The CNN and the CNN+LSTM of Kurylenko (2020), with the values tuned for region 1.

Each learns from one example a day, at local midnight. The paper gives no padding and no first slope for the PReLU:
lengths are kept, and the output starts linear. Each runs all its epochs; the weights that validated best are kept.
"""

from functools import partial
from typing import Any, ClassVar

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.windowed import daily_task, normalised, root_mean_squared_error
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Dropout, Rate, Schedule, Share, Space, Units
from feedercast_exporter.training.task import Recipe, Task

_DAY_CHANNELS = (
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


class Cnn(Schedule):
    """Table 4.6 of Kurylenko (2020). `leak_n` is the slope below zero of the n-th convolution's leaky ReLU."""

    learning_rate: Rate = 0.00213
    batch_size: Units = 64
    epochs: Count = 100
    patience: Count = 250
    dropout: Dropout = 0.49
    leak_1: Share = 0.962
    leak_2: Share = 0.547
    leak_3: Share = 0.883

    SPACE: ClassVar[Space] = {
        "learning_rate": Between(1e-5, 1e-2),
        "batch_size": (64, 72, 80, 88),
        "epochs": (100, 150, 200, 250),
        "dropout": Between(0.2, 0.5),
        **dict.fromkeys(("leak_1", "leak_2", "leak_3"), Between(0.2, 1.0)),
    }


def _cnn_network(settings: Cnn, window: Any, outputs: int) -> Any:
    """Three convolutions, from a week of scaled load (batch, slots, 1) to a day's (batch, `outputs`)."""
    layers, hidden = keras.layers, window
    for filters, kernel, leak in ((16, 9, settings.leak_1), (32, 5, settings.leak_2), (64, 5, settings.leak_3)):
        hidden = layers.MaxPooling1D(2)(layers.LeakyReLU(leak)(layers.Conv1D(filters, kernel, padding="same")(hidden)))
    return _day_of(layers.Flatten()(layers.Dropout(settings.dropout)(hidden)), outputs)


def _day_of(features: Any, outputs: int) -> Any:
    """The output layer, dense with a PReLU: from (batch, features) to a day's scaled load (batch, `outputs`)."""
    return keras.layers.PReLU("ones")(keras.layers.Dense(outputs)(features))


def _recipe_of(settings: Schedule) -> Recipe:
    """Adam on the root mean squared error, as Kurylenko (2020) trains both networks."""
    optimizer = partial(keras.optimizers.Adam, settings.learning_rate)
    return Recipe(optimizer, root_mean_squared_error, settings.epochs, settings.patience)


def cnn(frame: Frame, settings: Cnn) -> Task:
    """The task of training the CNN on `frame`, from load alone: section 3.4.3."""
    return daily_task(
        frame, partial(_cnn_network, settings), _recipe_of(settings), settings, channels=(), scaling=normalised
    )


class CnnLstm(Schedule):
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


def _cnn_lstm_network(settings: CnnLstm, window: Any, day: Any, outputs: int) -> Any:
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
    return _day_of(layers.Concatenate()([layers.Flatten()(branch) for branch in branches]), outputs)


def cnn_lstm(frame: Frame, settings: CnnLstm) -> Task:
    """The task of training the CNN+LSTM on `frame`: section 3.4.4 and table 3.2.

    One stack of convolutions runs along the hours and one across the days; an LSTM reads the coming day's weather and
    calendar. Gusts, wind direction and rain, which feedercast does not carry, are left out.
    """
    return daily_task(
        frame,
        partial(_cnn_lstm_network, settings),
        _recipe_of(settings),
        settings,
        channels=_DAY_CHANNELS,
        scaling=normalised,
    )
