"""The stacked LSTMs of Fazal (2023), sections 4.2, 4.3 and 5.2 to 5.4.

The day-ahead and one-building networks give the load 24 hours after a slot. Read at each slot of the last day, that
covers the next one. Tomorrow ends 38 hours after a forecast issued at 10:00, so ours have a second output, for
48 hours after. Outputs are linear, since a sigmoid could never forecast a record.

The schedule is that of the paper's listing 4, but the examples are shuffled. As in the paper, the last tenth of the
history validates. Days from its middle would reward a network that learns each date's load from the calendar inputs.
"""

from functools import partial
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.windowed import has, min_max, squared_error, windowed_task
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
    Values,
)
from feedercast_exporter.training.task import Recipe, Task, last_tenth

FLOWS = ("bought", "sold", "produced")
CYCLES = ("hour", "weekday", "day_of_month", "day_of_year", "week", "month", "quarter")
VARIANTS: dict[str, Values] = {  # how each differs from next-hour
    "day-ahead": {"learning_rate": 0.000101, "units_1": 300, "dropout_1": 0.3, "units_2": 50, "dropout_2": 0},
    "one-building": {"learning_rate": 0.000278, "units_1": 256, "dropout_1": 0.5, "units_2": 4, "dropout_2": 0},
}


class Settings(Schedule):
    """The tuned values of Fazal (2023) for the chosen `variant`. `units_n` and `dropout_n` are of the n-th LSTM."""

    variant: Literal["next-hour", "day-ahead", "one-building"] = "next-hour"
    lookback_hours: Lookback = 336
    learning_rate: Rate = 0.001
    batch_size: Units = 32
    epochs: Count = 80
    epoch_batches: Count | None = 200
    patience: Count = 16
    units_1: Units = 250
    dropout_1: Dropout = 0
    units_2: Units = 250
    dropout_2: Dropout = 0.5
    gradient_tolerance: Tolerance = 0.001

    SPACE: ClassVar[Space] = {
        "learning_rate": Between(1e-5, 1e-2, log=True),
        **dict.fromkeys(("units_1", "units_2"), tuple(range(50, 351, 50))),
        **dict.fromkeys(("dropout_1", "dropout_2"), (0.0, 0.1, 0.2, 0.3, 0.5)),
    }

    @model_validator(mode="before")
    @classmethod
    def _of_variant(cls, given: Values) -> Values:
        return {**VARIANTS.get(str(given.get("variant")), {}), **given}


def network(settings: Settings, window: Any, outputs: int) -> Any:
    """Two LSTMs, from a scaled `window` (batch, slots, channels) to scaled load (batch, `outputs`)."""
    layers = keras.layers
    hidden = layers.Dropout(settings.dropout_1)(layers.LSTM(settings.units_1, return_sequences=True)(window))
    if settings.variant == "next-hour":
        return layers.Dense(outputs)(layers.Dropout(settings.dropout_2)(layers.LSTM(settings.units_2)(hidden)))
    last_day = layers.LSTM(settings.units_2, return_sequences=True)(hidden)[:, -outputs // 2 :]
    return layers.Flatten()(layers.Permute((2, 1))(layers.Dense(2)(layers.Dropout(settings.dropout_2)(last_day))))


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the chosen variant on `frame`."""
    # The three flows add up to the load. Without them all, the load itself is read.
    load = () if all(has(frame, flow) for flow in FLOWS) else ("load",)
    optimizer = partial(keras.optimizers.Adam, settings.learning_rate)
    return windowed_task(
        frame,
        partial(network, settings),
        Recipe(
            optimizer, squared_error, settings.epochs, settings.patience, gradient_tolerance=settings.gradient_tolerance
        ),
        settings,
        channels=(*load, *FLOWS, "temperature", *(f"{cycle}_{wave}" for cycle in CYCLES for wave in ("sin", "cos"))),
        scaling=min_max,
        lookback_hours=settings.lookback_hours,
        horizon_hours=1 if settings.variant == "next-hour" else 48,
        held_out=last_tenth(frame),
    )
