"""The low-resolution network of Amara-Ouali et al. (2022), section 4.2: one hidden layer on summaries of the day."""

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
TERMS = (
    *CALENDAR,
    TIME_OF_YEAR,
    line("peak_before"),
    line("peak_time_before"),
    line("temperature_max"),
    line("temperature_min"),
    line("smoothed_temperature_max"),
    line("smoothed_temperature_min"),
)


def prepare(frame: Frame, chosen: Settings) -> Task:
    """The task of training the low-resolution network on `frame`."""
    examples = examples_of(frame, "cumulative", daily=TERMS)

    def build(batch: int | None) -> Any:
        (daily,) = examples.inputs_of(batch)
        return keras.Model(daily, size_and_time(lambda: hidden(daily, chosen), frame.per_day))

    return network_task(examples, build, chosen)
