"""The catalogue. A model is a row here and a module with `prepare(frame) -> Task`, imported only to be trained."""

from dataclasses import dataclass
from importlib import import_module

from feedercast.forecast.frame import Frame
from feedercast_exporter.task import Task


@dataclass(frozen=True)
class Entry:
    module: str
    horizon_hours: int
    summary: str
    source: str = "feedercast"

    def prepare(self, frame: Frame) -> Task:
        task: Task = import_module(f"{__name__}.{self.module}").prepare(frame)
        return task


CATALOGUE = {
    "default": Entry("default", 48, "Three small networks that give seven quantiles at every lead"),
    "cnn-gru": Entry("cnn_gru", 1, "A convolution and a GRU over the last 744 hours", "Vanting et al., 2021"),
}
