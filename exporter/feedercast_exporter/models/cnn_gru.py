"""The CNN-GRU of Vanting, Ma and Jørgensen (2021), section 3.7 and appendix C.

At steps under an hour it gives every slot of the coming hour. Cyclic inputs are divided by their period,
and the target is the next hour, where the appendix slips to the one after.
"""

from typing import Any

from feedercast.forecast.frame import Frame
from feedercast_exporter.framework import keras
from feedercast_exporter.task import Recipe, Task
from feedercast_exporter.windowed import windowed_task

CHANNELS = (
    *("load", "sunshine", "temperature", "day_length"),
    *("weekday_sin", "weekday_cos", "weekend", "month_sin", "month_cos"),
)
RECIPE = Recipe(
    optimizer=lambda: keras.optimizers.SGD(0.04, momentum=0.9),
    loss=keras.losses.mean_squared_error,
    epochs=100,
    patience=10,
    slow_after=5,
    slow_by=0.6,
)


def network(window: Any, leads: int) -> Any:
    hidden = keras.layers.Conv1D(56, 3, activation="relu")(window)
    hidden = keras.layers.MaxPooling1D(2)(hidden)
    hidden = keras.layers.GRU(96)(hidden)
    return keras.layers.Dense(leads)(keras.layers.Dropout(0.2)(hidden))


def prepare(frame: Frame) -> Task:
    return windowed_task(frame, network, RECIPE, channels=CHANNELS, lookback_hours=744, horizon_hours=1, batch_size=224)
