"""The CNN that feeds an LSTM, which Farsi (2020) compares PLCNet with, section 2.2. Its output is linear."""

from functools import partial
from typing import Any

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.models import plain_lstm
from feedercast_exporter.papers.models.plcnet import one_step_lstm
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Units
from feedercast_exporter.training.task import Task


class Settings(plain_lstm.Settings):
    """Those of the plain LSTM. `units` is the width of both the LSTM and the dense layer after it."""

    units: Units = 200


recipe_of = plain_lstm.recipe_of


def network(settings: Settings, window: Any, outputs: int) -> Any:
    """Two convolutions and an LSTM, from a `window` of scaled load (batch, slots, 1) to (batch, `outputs`)."""
    layers = keras.layers
    hidden = layers.Conv1D(64, 3, activation="relu")(layers.Conv1D(64, 3, activation="relu")(window))
    hidden = one_step_lstm(layers.Flatten()(layers.MaxPooling1D(2)(hidden)), settings.units)
    return layers.Dense(outputs)(layers.Dense(settings.units, activation="relu")(hidden))


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the serial CNN-LSTM on `frame`."""
    return plain_lstm.task_of(frame, settings, partial(network, settings))
