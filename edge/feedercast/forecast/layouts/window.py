"""The layout of the published networks: a window of past slots in, the next slots out."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.frame import Frame, Indices
from feedercast.forecast.sun import day_length_hours
from feedercast.forecast.tensors import Record, Run, Tensor, Tensors
from feedercast.series.slots import Floats


def _month(frame: Frame) -> Floats:
    return np.array([day.month for day in frame.dates], np.float64)[frame.day]


def _day_length(frame: Frame) -> Floats:
    latitude = frame.calendar.latitude
    return np.full(len(frame), np.nan) if latitude is None else day_length_hours(frame.times, latitude)


_DERIVED: dict[str, Callable[[Frame], Floats]] = {
    "load": lambda frame: frame.filled,
    "day_length": _day_length,
    "weekday_sin": lambda frame: np.sin(2 * np.pi * frame.weekday / 7),
    "weekday_cos": lambda frame: np.cos(2 * np.pi * frame.weekday / 7),
    "weekend": lambda frame: np.array([frame.calendar.is_weekend(day) for day in frame.dates], np.float64)[frame.day],
    "month_sin": lambda frame: np.sin(2 * np.pi * _month(frame) / 12),
    "month_cos": lambda frame: np.cos(2 * np.pi * _month(frame) / 12),
}


def channel_values(frame: Frame, name: str) -> Floats:
    """The load, a calendar channel or one of the frame's inputs; NaN where it is not known."""
    return _DERIVED[name](frame) if name in _DERIVED else frame.inputs.get(name, np.full(len(frame), np.nan))


class Channel(Record):
    """A column and its scaling. Where it is not known, the network is given its centre."""

    name: str
    centre: float
    scale: float = Field(gt=0)

    def scaled(self, values: Floats) -> Tensor:
        return np.nan_to_num((values - self.centre) / self.scale).astype(np.float32)


class WindowLayout(Record):
    """`window` is (batch, lookback, channels), oldest first. The output is (batch, leads), scaled as `target`."""

    kind: Literal["window"] = "window"
    lookback: int = Field(ge=1)
    leads: int = Field(ge=1)
    batch: Literal[1] = 1  # recurrent layers convert to TFLite only with a fixed batch
    channels: tuple[Channel, ...]
    target: Channel

    def encoder(self, frame: Frame) -> Callable[[Indices], Tensors]:
        """Origins to tensors. The frame is scaled once, however many batches follow."""
        table = np.column_stack([channel.scaled(channel_values(frame, channel.name)) for channel in self.channels])
        return lambda origins: {"window": table[np.maximum(origins[:, None] + np.arange(-self.lookback, 0), 0)]}

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        encode = self.encoder(frame)
        output = np.concatenate([run(encode(origins[at : at + 1])) for at in range(len(origins))])
        return self.target.centre + self.target.scale * output[:, leads - 1, None].astype(np.float64)
