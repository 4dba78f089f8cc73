"""The multi-resolution network of Amara-Ouali et al. (2022), section 4.3: a convolution block for each vector.

A block's two channels are its vector and the time of day. Its sizes are in a figure that the text lacks, so they are
ours: eight filters, each three hours long and stepping by half of that.
"""

from typing import Any

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.peaks import networks
from feedercast_exporter.papers.peaks.examples import CALENDAR, examples_of
from feedercast_exporter.papers.peaks.networks import (
    TIME_OF_YEAR,
    Settings,
    hidden,
    line,
    network_task,
    size_and_time,
)
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.task import Task

SPACE = networks.SPACE
VECTORS = (line("time_of_day"), line("temperature"), line("smoothed_temperature"), line("load_before"))


def prepare(frame: Frame, chosen: Settings) -> Task:
    """The task of training the multi-resolution network on `frame`."""
    examples = examples_of(frame, "cumulative", daily=(*CALENDAR, TIME_OF_YEAR), slots=VECTORS)
    length = 3 * frame.per_hour

    def block(slots: Any, vector: int) -> Any:
        channels = keras.layers.Concatenate()([slots[:, :, :1], slots[:, :, vector : vector + 1]])
        return keras.layers.Flatten()(keras.layers.Conv1D(8, length, length // 2, activation="relu")(channels))

    def build(batch: int | None) -> Any:
        daily, slots = examples.inputs_of(batch)

        def body() -> Any:
            blocks = [block(slots, vector) for vector in range(1, len(examples.layout.slots))]
            return keras.layers.Concatenate()([hidden(daily, chosen), *blocks])

        return keras.Model([daily, slots], size_and_time(body, frame.per_day))

    return network_task(examples, build, chosen)
