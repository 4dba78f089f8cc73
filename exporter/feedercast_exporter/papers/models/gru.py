"""The CNN-GRU without its convolution: Vanting, Ma and Jørgensen (2021), section 4.2."""

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.models.cnn_gru import RECURRENCE_SPACE, Recurrence, task_of
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.task import Task

Settings = Recurrence
SPACE = RECURRENCE_SPACE


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the GRU alone on `frame`."""
    return task_of(frame, settings, lambda window: keras.layers.GRU(settings.units)(window))
