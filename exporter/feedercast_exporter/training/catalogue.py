"""The catalogue. A model is a row here and a function, imported only to be trained.

The function takes a frame and gives a `Task`. If it takes `settings` too, their type says what `--set` and `tune` may
change.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import get_type_hints

from feedercast.errors import ConfigError
from feedercast.forecast.features import Frame
from feedercast_exporter.training.settings import Overrides, Settings, Space, Values, checked
from feedercast_exporter.training.task import Recipe, Task

_OURS = "feedercast"


@dataclass(frozen=True)
class Entry:
    """One trainable model: its function, its default horizon, a line for `models`, and its paper."""

    function: str  # as module.name
    horizon_hours: int
    summary: str
    source: str = _OURS

    @property
    def is_peak(self) -> bool:
        """Whether it forecasts a day's peak, and not load."""
        return self.function.startswith("peak_")

    def settings(self, given: Values) -> Settings:
        """The model's own settings, but for those given. Raises `ConfigError`."""
        return checked(self._settings_type, given)

    @property
    def space(self) -> Space:
        """The values that `tune` tries for each setting."""
        return self._settings_type.SPACE

    def prepare(self, frame: Frame, given: Values | None = None) -> Task:
        """The model made ready to train on `frame`, with the settings `given` in place of its own.

        Raises `ConfigError` for a setting that the model lacks, and `HistoryError` for a history that is too short.
        """
        settings = self.settings(given or {})
        if not isinstance(settings, Overrides):
            return self._prepare(frame, settings)
        task = self._prepare(frame)
        if not given:
            return task
        if not isinstance(task.recipe, Recipe):
            raise ConfigError(f"this model is solved for, and has no {', '.join(given)}: give it no such setting")
        return replace(task, recipe=settings.applied_to(task.recipe))

    @property
    def code(self) -> ModuleType:
        """The model's module: a paper's is in `papers/models`, and ours is in this package."""
        package = "training" if self.source == _OURS else "papers.models"
        return import_module(f"feedercast_exporter.{package}.{self.function.partition('.')[0]}")

    @property
    def _prepare(self) -> Callable[..., Task]:
        prepare: Callable[..., Task] = getattr(self.code, self.function.partition(".")[2])
        return prepare

    @property
    def _settings_type(self) -> type[Settings]:
        settings_type: type[Settings] = get_type_hints(self._prepare).get("settings", Overrides)
        return settings_type


_VANTING, _KURYLENKO, _FARSI, _FAZAL = "Vanting et al., 2021", "Kurylenko, 2020", "Farsi, 2020", "Fazal, 2023"
_PEAKS = "Amara-Ouali et al., 2022"

CATALOGUE = {
    "default": Entry("default.prepare", 48, "The pretrained network, fine-tuned on the site"),
    "cnn-gru": Entry("cnn_gru.cnn_gru", 1, "A convolution and a GRU over the last 744 hours", _VANTING),
    "gru": Entry("cnn_gru.gru", 1, "cnn-gru without its convolution", _VANTING),
    "lstm": Entry("cnn_gru.lstm", 1, "An LSTM alone over the last 744 hours", _VANTING),
    "conv": Entry("cnn_gru.conv", 1, "cnn-gru without its GRU", _VANTING),
    "cnn": Entry("cnn.cnn", 48, "Three convolutions from the last week to a calendar day", _KURYLENKO),
    "cnn-lstm": Entry("cnn.cnn_lstm", 48, "The last week as an image, and an LSTM for weather", _KURYLENKO),
    "plcnet": Entry("plcnet.prepare", 1, "A CNN beside an LSTM; horizon_hours can be 24, 48 or 240", _FARSI),
    "plain-lstm": Entry(
        "plain_lstm.prepare", 1, "One LSTM over the last day, which plcnet is measured against", _FARSI
    ),
    "serial-cnn-lstm": Entry("serial_cnn_lstm.prepare", 1, "A CNN that feeds an LSTM, likewise", _FARSI),
    "stacked-lstm": Entry("stacked_lstm.prepare", 1, "Two LSTMs over two weeks; variant can be day-ahead", _FAZAL),
    "peak-hr-gam": Entry("peak_gams.high_resolution", 24, "The day's peak, read off a GAM's curve", _PEAKS),
    "peak-hr-nn": Entry(
        "peak_networks.high_resolution", 24, "The day's peak, read off a small network's curve", _PEAKS
    ),
    "peak-lr-gam": Entry("peak_gams.low_resolution", 24, "The day's peak, by a GAM on daily summaries", _PEAKS),
    "peak-lr-nn": Entry(
        "peak_networks.low_resolution", 24, "The day's peak, by a small network on daily summaries", _PEAKS
    ),
    "peak-mr-gam": Entry("peak_gams.multi_resolution", 24, "The day's peak, by a GAM on whole-day vectors", _PEAKS),
    "peak-mr-cnn": Entry(
        "peak_networks.multi_resolution", 24, "The day's peak, by convolutions on whole-day vectors", _PEAKS
    ),
}
LOAD_MODELS = [name for name, entry in CATALOGUE.items() if not entry.is_peak]
