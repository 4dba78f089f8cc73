"""The CNN-GRU of Vanting, Ma and Jørgensen (2021), section 3.7 and appendix C, and its ablations, section 4.2.

At steps under an hour it gives every slot of the coming hour. Cyclic inputs are divided by their period,
and the target is the next hour, where the appendix slips to the one after.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import Field

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.windowed import squared_error, standardised, windowed_task
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import (
    Between,
    Count,
    Dropout,
    Lookback,
    Rate,
    Schedule,
    Space,
    Tolerance,
    Units,
)
from feedercast_exporter.training.task import Recipe, Task

CHANNELS = (
    *("load", "sunshine", "temperature", "day_length"),
    *("weekday_sin", "weekday_cos", "weekend", "month_sin", "month_cos"),
)


class Shared(Schedule):
    """The settings that the CNN-GRU shares with its ablations, at the values of Vanting et al. (2021)."""

    learning_rate: Rate = 0.04
    batch_size: Units = 224
    epochs: Count = 100
    patience: Count = 10
    lookback_hours: Lookback = 744
    dropout: Dropout = 0.2

    SPACE: ClassVar[Space] = {"learning_rate": Between(0.004, 0.08, log=True), "dropout": Between(0.0, 0.5)}


class Convolution(Shared):
    """With a convolution of `filters` channels, `kernel` slots long, max-pooled over `pool` slots."""

    filters: Units = 56
    kernel: int = Field(3, ge=1, le=9)
    pool: int = Field(2, ge=1, le=2)

    SPACE: ClassVar[Space] = {**Shared.SPACE, "filters": Between(32, 256, log=True), "kernel": (3, 5, 7)}


class Recurrence(Shared):
    """With a recurrent layer whose state has `units` values."""

    units: Units = 96
    gradient_tolerance: Tolerance = 0.001

    SPACE: ClassVar[Space] = {**Shared.SPACE, "units": Between(32, 256, log=True)}


class Settings(Convolution, Recurrence):
    """The CNN-GRU has both a convolution and a recurrent layer."""

    SPACE: ClassVar[Space] = {**Convolution.SPACE, **Recurrence.SPACE}


def _convolved(window: Any, settings: Convolution) -> Any:
    """A ReLU convolution and max-pooling: from (batch, slots, channels) to (batch, about slots / `pool`, filters).

    It is pooled from the newest slot back, which an odd length would otherwise lose.
    """
    hidden = keras.layers.Conv1D(settings.filters, settings.kernel, activation="relu")(window)
    return keras.layers.MaxPooling1D(settings.pool)(hidden[:, 1:] if hidden.shape[1] % settings.pool else hidden)


def _task_of(frame: Frame, settings: Shared, body: Callable[[Any], Any]) -> Task:
    """The paper's inputs, output layer and recipe around `body`, which takes the window to (batch, features)."""
    recipe = Recipe(
        optimizer=lambda: keras.optimizers.SGD(settings.learning_rate, momentum=0.9),
        loss=squared_error,
        epochs=settings.epochs,
        patience=settings.patience,
        slow_after=5,
        slow_by=0.6,
        gradient_tolerance=settings.gradient_tolerance if isinstance(settings, Recurrence) else 0,
    )
    return windowed_task(
        frame,
        lambda window, outputs: keras.layers.Dense(outputs)(keras.layers.Dropout(settings.dropout)(body(window))),
        recipe,
        settings,
        channels=CHANNELS,
        scaling=standardised,
        lookback_hours=settings.lookback_hours,
        horizon_hours=1,
    )


def cnn_gru(frame: Frame, settings: Settings) -> Task:
    """The task of training the CNN-GRU on `frame`."""
    return _task_of(frame, settings, lambda window: keras.layers.GRU(settings.units)(_convolved(window, settings)))


def gru(frame: Frame, settings: Recurrence) -> Task:
    """The task of training it without its convolution."""
    return _task_of(frame, settings, lambda window: keras.layers.GRU(settings.units)(window))


def lstm(frame: Frame, settings: Recurrence) -> Task:
    """The task of training an LSTM alone, in place of its layers."""
    return _task_of(frame, settings, lambda window: keras.layers.LSTM(settings.units)(window))


def conv(frame: Frame, settings: Convolution) -> Task:
    """The task of training it without its GRU.

    The paper does not say how the maps reach the output. Here they are flattened, and divided by the root of their
    length: at the paper's learning rate, so wide a layer would otherwise diverge.
    """

    def body(window: Any) -> Any:
        maps = _convolved(window, settings)
        return keras.layers.Flatten()(maps) * maps.shape[1] ** -0.5

    return _task_of(frame, settings, body)
