"""The three peak networks of Amara-Ouali et al. (2022).

The paper gives no optimiser or schedule, so they train with Adam until the held-out days stop improving. Size and time
have separate networks, as in the paper, which train side by side. The size ends in a linear layer and not the
paper's ReLU, which could not forecast an export. The time of year is a small cyclic basis, so that its ends meet.
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from feedercast.forecast import LOG_ODDS, MEDIAN, QUANTILES
from feedercast.forecast.features import Frame, Term, Variable
from feedercast_exporter.papers.peaks.examples import CALENDAR, Examples, examples_of
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Dropout, Rate, Schedule, Space, Units
from feedercast_exporter.training.task import Batch, Recipe, Task

TIME_OF_YEAR = Term(variable="time_of_year", basis="cycle", size=8)
_FIRST_BAND = (0.06 * LOG_ODDS).tolist()


class Settings(Schedule):
    """The hidden layer has the paper's `units` and `dropout`. The schedule is ours."""

    learning_rate: Rate = 0.003
    batch_size: Units = 32  # days
    epochs: Count = 40
    patience: Count = 5
    epoch_batches: Count = 200  # there are few days, so an epoch goes round them as often as this takes
    units: Units = 50
    dropout: Dropout = 0.1

    SPACE: ClassVar[Space] = {
        "units": Between(16, 200, log=True),
        "dropout": Between(0.0, 0.3),
        "learning_rate": Between(5e-4, 1e-2, log=True),
    }


class Band(keras.layers.Layer):  # type: ignore[misc]
    """From a peak's size to its quantiles, by offsets that are learnt. The median has none."""

    def build(self, shape: Any) -> None:
        """Make one offset for each quantile, in units of scaled load."""
        self.offsets = self.add_weight((len(QUANTILES),), keras.initializers.Constant(_FIRST_BAND))

    def call(self, size: Any) -> Any:
        """From sizes (batch, 1) to (batch, quantiles)."""
        return size + self.offsets * (np.arange(len(QUANTILES)) != MEDIAN).astype(np.float32)


def line(variable: Variable) -> Term:
    """A term that is the scaled `variable` itself, in one column."""
    return Term(variable=variable, basis="line")


def hidden(inputs: Any, settings: Settings) -> Any:
    """The paper's one hidden layer, with ReLU and dropout: from (..., features) to (..., units)."""
    return keras.layers.Dropout(settings.dropout)(keras.layers.Dense(settings.units, "relu")(inputs))


def size_and_time(body: Callable[[], Any], slots: int) -> Any:
    """A fresh `body` under each head. The time is coded as cumulative sigmoids (Cheng, Wang and Pollastri 2008)."""
    size, time = keras.layers.Dense(1)(body()), keras.layers.Dense(slots, "sigmoid")(body())
    return keras.layers.Concatenate()([Band()(size), time])


def network_task(examples: Examples, build: Callable[[int | None], Any], settings: Settings) -> Task:
    """The task of training `build`'s network with Adam, on days drawn at random from `examples`."""
    inputs, targets = examples.layout.encode(examples.training), examples.targets(examples.training)

    def epoch(random: np.random.Generator) -> Iterator[Batch]:
        # A short history is soon learnt by heart, so it is checked against the held-out days sooner.
        for rows in random.integers(
            len(targets), size=(min(settings.epoch_batches, len(targets)), settings.batch_size)
        ):
            yield {name: tensor[rows] for name, tensor in inputs.items()}, targets[rows]

    def optimizer() -> Any:
        return keras.optimizers.Adam(settings.learning_rate, use_ema=True)

    recipe = Recipe(optimizer, examples.loss, settings.epochs, settings.patience, slow_after=2, slow_by=0.5)
    return examples.task(build, recipe, epoch)


def high_resolution(frame: Frame, settings: Settings) -> Task:
    """Section 4.1: one hidden layer gives each slot's load."""
    time_of_day = Term(variable="time_of_day", basis="levels", size=frame.per_day)
    weather = (line("temperature"), line("smoothed_temperature"))
    examples = examples_of(frame, "curve", slots=(*CALENDAR, TIME_OF_YEAR, time_of_day, *weather, line("load_before")))

    def build(batch: int | None) -> Any:
        (slots,) = examples.inputs_of(batch)
        curve = keras.layers.Dense(1)(hidden(slots, settings))
        size = Band()(keras.layers.GlobalMaxPooling1D()(curve))
        return keras.Model(slots, keras.layers.Concatenate()([size, keras.layers.Flatten()(curve)]))

    return network_task(examples, build, settings)


def low_resolution(frame: Frame, settings: Settings) -> Task:
    """Section 4.2: one hidden layer on summaries of the day."""
    day_before = (line("peak_before"), line("peak_time_before"))
    extremes = (line("temperature_max"), line("temperature_min"))
    smoothed = (line("smoothed_temperature_max"), line("smoothed_temperature_min"))
    examples = examples_of(frame, "cumulative", daily=(*CALENDAR, TIME_OF_YEAR, *day_before, *extremes, *smoothed))

    def build(batch: int | None) -> Any:
        (daily,) = examples.inputs_of(batch)
        return keras.Model(daily, size_and_time(lambda: hidden(daily, settings), frame.per_day))

    return network_task(examples, build, settings)


def multi_resolution(frame: Frame, settings: Settings) -> Task:
    """Section 4.3: a convolution block for each vector.

    A block's two channels are its vector and the time of day. Its sizes are in a figure that the text lacks, so they
    are ours: eight filters, each three hours long and stepping by half of that.
    """
    vectors = (line("time_of_day"), line("temperature"), line("smoothed_temperature"), line("load_before"))
    examples = examples_of(frame, "cumulative", daily=(*CALENDAR, TIME_OF_YEAR), slots=vectors)
    length = 3 * frame.per_hour

    def block(slots: Any, vector: int) -> Any:
        channels = keras.layers.Concatenate()([slots[:, :, :1], slots[:, :, vector : vector + 1]])
        return keras.layers.Flatten()(keras.layers.Conv1D(8, length, length // 2, activation="relu")(channels))

    def build(batch: int | None) -> Any:
        daily, slots = examples.inputs_of(batch)

        def body() -> Any:
            blocks = [block(slots, vector) for vector in range(1, len(examples.layout.slots))]
            return keras.layers.Concatenate()([hidden(daily, settings), *blocks])

        return keras.Model([daily, slots], size_and_time(body, frame.per_day))

    return network_task(examples, build, settings)
