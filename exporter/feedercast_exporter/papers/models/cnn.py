"""The CNN of Kurylenko (2020), section 3.4.3, with the values tuned for region 1 in table 4.6.

It learns from one example a day, at local midnight. The paper gives no padding and no first slope for the PReLU:
lengths are kept, and the output starts linear. It runs all its epochs; the weights that validated best are kept.
"""

from functools import partial
from typing import Any, ClassVar

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.windowed import daily_task, normalised, root_mean_squared_error
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Dropout, Rate, Schedule, Share, Space, Units
from feedercast_exporter.training.task import Recipe, Task


class Settings(Schedule):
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


def network(settings: Settings, window: Any, outputs: int) -> Any:
    """Three convolutions, from a week of scaled load (batch, slots, 1) to a day's (batch, `outputs`)."""
    layers, hidden = keras.layers, window
    for filters, kernel, leak in ((16, 9, settings.leak_1), (32, 5, settings.leak_2), (64, 5, settings.leak_3)):
        hidden = layers.MaxPooling1D(2)(layers.LeakyReLU(leak)(layers.Conv1D(filters, kernel, padding="same")(hidden)))
    return day_of(layers.Flatten()(layers.Dropout(settings.dropout)(hidden)), outputs)


def day_of(features: Any, outputs: int) -> Any:
    """The output layer, dense with a PReLU: from (batch, features) to a day's scaled load (batch, `outputs`)."""
    return keras.layers.PReLU("ones")(keras.layers.Dense(outputs)(features))


def recipe_of(settings: Schedule) -> Recipe:
    """Adam on the root mean squared error, as Kurylenko (2020) trains both networks."""
    optimizer = partial(keras.optimizers.Adam, settings.learning_rate)
    return Recipe(optimizer, root_mean_squared_error, settings.epochs, settings.patience)


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the CNN on `frame`, from load alone."""
    return daily_task(frame, partial(network, settings), recipe_of(settings), settings, channels=(), scaling=normalised)
