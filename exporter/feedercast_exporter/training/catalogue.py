"""The catalogue. A model is a row here and a module, imported only to be trained.

The module has `prepare(frame) -> Task`; or `Settings`, a `SPACE` for `tune`, and `prepare(frame, settings) -> Task`.
"""

from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

from feedercast.errors import ConfigError
from feedercast.forecast.features import Frame
from feedercast_exporter.training.settings import OVERRIDES_SPACE, Overrides, Settings, Space, Values, checked
from feedercast_exporter.training.task import Recipe, Task

_OURS = "feedercast"


@dataclass(frozen=True)
class Entry:
    """One trainable model: its module, its default horizon, a line for `models`, and its paper."""

    module: str
    horizon_hours: int
    summary: str
    source: str = _OURS

    @property
    def is_peak(self) -> bool:
        """Whether it forecasts a day's peak, and not load."""
        return self.module.startswith("peak_")

    def settings(self, given: Values) -> Settings:
        """The model's own settings, but for those given. Raises `ConfigError`."""
        return checked(getattr(self.code, "Settings", Overrides), given)

    @property
    def space(self) -> Space:
        """The values that `tune` tries for each setting."""
        return getattr(self.code, "SPACE", OVERRIDES_SPACE)

    def prepare(self, frame: Frame, given: Values | None = None) -> Task:
        """The model made ready to train on `frame`, with the settings `given` in place of its own.

        Raises `ConfigError` for a setting that the model lacks, and `HistoryError` for a history that is too short.
        """
        settings = self.settings(given or {})
        task: Task = self.code.prepare(frame, *(() if isinstance(settings, Overrides) else (settings,)))
        if not (given and isinstance(settings, Overrides)):
            return task
        if not isinstance(task.recipe, Recipe):
            raise ConfigError(f"this model is solved for, and has no {', '.join(given)}: give it no such setting")
        return replace(task, recipe=settings.applied_to(task.recipe))

    @property
    def code(self) -> ModuleType:
        """The model's module: a paper's is in `papers/models`, and ours is in this package."""
        package = "training" if self.source == _OURS else "papers.models"
        return import_module(f"feedercast_exporter.{package}.{self.module}")


_PEAKS = "Amara-Ouali et al., 2022"

CATALOGUE = {
    "default": Entry("default", 48, "The pretrained network, fine-tuned on the site"),
    "cnn-gru": Entry("cnn_gru", 1, "A convolution and a GRU over the last 744 hours", "Vanting et al., 2021"),
    "gru": Entry("gru", 1, "cnn-gru without its convolution", "Vanting et al., 2021"),
    "lstm": Entry("lstm", 1, "An LSTM alone over the last 744 hours", "Vanting et al., 2021"),
    "conv": Entry("conv", 1, "cnn-gru without its GRU", "Vanting et al., 2021"),
    "cnn": Entry("cnn", 48, "Three convolutions from the last week to a calendar day", "Kurylenko, 2020"),
    "cnn-lstm": Entry("cnn_lstm", 48, "The last week as an image, and an LSTM for weather", "Kurylenko, 2020"),
    "plcnet": Entry("plcnet", 1, "A CNN beside an LSTM; horizon_hours can be 24, 48 or 240", "Farsi, 2020"),
    "plain-lstm": Entry("plain_lstm", 1, "One LSTM over the last day, which plcnet is measured against", "Farsi, 2020"),
    "serial-cnn-lstm": Entry("serial_cnn_lstm", 1, "A CNN that feeds an LSTM, likewise", "Farsi, 2020"),
    "stacked-lstm": Entry("stacked_lstm", 1, "Two LSTMs over two weeks; variant can be day-ahead", "Fazal, 2023"),
    "peak-hr-gam": Entry("peak_hr_gam", 24, "The day's peak, read off a GAM's curve", _PEAKS),
    "peak-hr-nn": Entry("peak_hr_nn", 24, "The day's peak, read off a small network's curve", _PEAKS),
    "peak-lr-gam": Entry("peak_lr_gam", 24, "The day's peak, by a GAM on daily summaries", _PEAKS),
    "peak-lr-nn": Entry("peak_lr_nn", 24, "The day's peak, by a small network on daily summaries", _PEAKS),
    "peak-mr-gam": Entry("peak_mr_gam", 24, "The day's peak, by a GAM on whole-day vectors", _PEAKS),
    "peak-mr-cnn": Entry("peak_mr_cnn", 24, "The day's peak, by convolutions on whole-day vectors", _PEAKS),
}
LOAD_MODELS = [name for name, entry in CATALOGUE.items() if not entry.is_peak]
