"""The high-resolution network of Amara-Ouali et al. (2022), section 4.1: one hidden layer gives each slot's load."""

from typing import Any

from feedercast.forecast.features import Frame, Term
from feedercast_exporter.papers.peaks import networks
from feedercast_exporter.papers.peaks.examples import CALENDAR, examples_of
from feedercast_exporter.papers.peaks.networks import TIME_OF_YEAR, Band, Settings, hidden, line, network_task
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.task import Task

SPACE = networks.SPACE


def prepare(frame: Frame, chosen: Settings) -> Task:
    """The task of training the high-resolution network on `frame`."""
    time_of_day = Term(variable="time_of_day", basis="levels", size=frame.per_day)
    weather = (line("temperature"), line("smoothed_temperature"))
    examples = examples_of(frame, "curve", slots=(*CALENDAR, TIME_OF_YEAR, time_of_day, *weather, line("load_before")))

    def build(batch: int | None) -> Any:
        (slots,) = examples.inputs_of(batch)
        curve = keras.layers.Dense(1)(hidden(slots, chosen))
        size = Band()(keras.layers.GlobalMaxPooling1D()(curve))
        return keras.Model(slots, keras.layers.Concatenate()([size, keras.layers.Flatten()(curve)]))

    return network_task(examples, build, chosen)
