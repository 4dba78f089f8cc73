"""What the three peak networks share.

The paper gives no optimiser or schedule, so they train with Adam until the held-out days stop improving. Size and time
have separate networks, as in the paper, which train side by side. The size ends in a linear layer and not the
paper's ReLU, which could not forecast an export. The time of year is a small cyclic basis, so that its ends meet.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from feedercast.forecast import LOG_ODDS, MEDIAN, QUANTILES
from feedercast.forecast.features import Term, Variable
from feedercast_exporter.papers.peaks.examples import Examples
from feedercast_exporter.training import settings
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Between, Count, Dropout, Rate, Space, Units
from feedercast_exporter.training.task import Batch, Recipe, Task

TIME_OF_YEAR = Term(variable="time_of_year", basis="cycle", size=8)
SPACE: Space = {
    "units": Between(16, 200, log=True),
    "dropout": Between(0.0, 0.3),
    "learning_rate": Between(5e-4, 1e-2, log=True),
}
_FIRST_BAND = (0.06 * LOG_ODDS).tolist()


class Settings(settings.Schedule):
    """The hidden layer has the paper's `units` and `dropout`. The schedule is ours."""

    learning_rate: Rate = 0.003
    batch_size: Units = 32  # days
    epochs: Count = 40
    patience: Count = 5
    epoch_batches: Count = 200  # there are few days, so an epoch goes round them as often as this takes
    units: Units = 50
    dropout: Dropout = 0.1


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


def hidden(inputs: Any, chosen: Settings) -> Any:
    """The paper's one hidden layer, with ReLU and dropout: from (..., features) to (..., units)."""
    return keras.layers.Dropout(chosen.dropout)(keras.layers.Dense(chosen.units, "relu")(inputs))


def size_and_time(body: Callable[[], Any], slots: int) -> Any:
    """A fresh `body` under each head. The time is coded as cumulative sigmoids (Cheng, Wang and Pollastri 2008)."""
    size, time = keras.layers.Dense(1)(body()), keras.layers.Dense(slots, "sigmoid")(body())
    return keras.layers.Concatenate()([Band()(size), time])


def network_task(examples: Examples, build: Callable[[int | None], Any], chosen: Settings) -> Task:
    """The task of training `build`'s network with Adam, on days drawn at random from `examples`."""
    inputs, targets = examples.layout.encode(examples.training), examples.targets(examples.training)

    def epoch(random: np.random.Generator) -> Iterator[Batch]:
        # A short history is soon learnt by heart, so it is checked against the held-out days sooner.
        for rows in random.integers(len(targets), size=(min(chosen.epoch_batches, len(targets)), chosen.batch_size)):
            yield {name: tensor[rows] for name, tensor in inputs.items()}, targets[rows]

    def optimizer() -> Any:
        return keras.optimizers.Adam(chosen.learning_rate, use_ema=True)

    recipe = Recipe(optimizer, examples.loss, chosen.epochs, chosen.patience, slow_after=2, slow_by=0.5)
    return examples.task(build, recipe, epoch)
