"""The CNN-GRU without its GRU: Vanting, Ma and Jørgensen (2021), section 4.2.

The paper does not say how the maps reach the output. Here they are flattened, and divided by the root of their
length: at the paper's learning rate, so wide a layer would otherwise diverge.
"""

from typing import Any

from feedercast.forecast.features import Frame
from feedercast_exporter.papers.models.cnn_gru import CONVOLUTION_SPACE, Convolution, convolved, task_of
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.task import Task

Settings = Convolution
SPACE = CONVOLUTION_SPACE


def prepare(frame: Frame, settings: Settings) -> Task:
    """The task of training the convolution alone on `frame`."""

    def body(window: Any) -> Any:
        maps = convolved(window, settings)
        return keras.layers.Flatten()(maps) * maps.shape[1] ** -0.5

    return task_of(frame, settings, body)
