"""The layouts of the published networks: a window of past slots in, and the next slots or a calendar day out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.features.channels import CALENDAR, Channel, channel_values, table_of
from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.tensors import Record, Run, Tensor, Tensors
from feedercast.series.slots import Floats

_AT_ONCE = 16  # origins; the longest window is 100 kB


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
        table = table_of(frame, self.channels)
        return lambda origins: {"window": table[np.maximum(origins[:, None] + np.arange(-self.lookback, 0), 0)]}

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """kW as (origins, leads, 1). `origins` are indices into `frame`, and leads count from 1."""
        encode = self.encoder(frame)
        output = np.concatenate([run(encode(origins[at : at + _AT_ONCE])) for at in range(0, len(origins), _AT_ONCE)])
        return self.target.unscaled(output[:, leads - 1, None])


class DayLayout(Record):
    """`window` is (batch, lookback, 1): the load up to a local midnight. With `channels`, `day` is
    (batch, slots of 24 hours, channels): the day that follows. The output is that day's load, scaled as `target`.

    Such a network knows only how to start at midnight, and a gateway forecasts at every slot. So today is forecast
    from its own midnight; then tomorrow, from today's load so far and the forecast for the rest of it; and so on.
    """

    kind: Literal["day"] = "day"
    lookback: int = Field(ge=1)
    leads: int = Field(ge=1)
    batch: Literal[1] = 1
    channels: tuple[Channel, ...]  # weather and calendar
    target: Channel

    def encoder(self, frame: Frame) -> Callable[[Indices], Tensors]:
        """Midnights to tensors."""
        load, table = self.target.scaled(frame.filled), self._table(frame)

        def encode(midnights: Indices) -> Tensors:
            window = load[np.maximum(midnights[:, None] + np.arange(-self.lookback, 0), 0)]
            return self._tensors(window, table[midnights[:, None] + np.arange(frame.per_day)])

        return encode

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """kW as (origins, leads, 1). `origins` are indices into `frame`, and leads count from 1."""
        day, load = frame.per_day, self.target.scaled(frame.filled)
        room = np.full(max(0, int(origins.max()) + self.leads + 2 * day - len(frame)), np.nan)
        inputs = {name: np.append(frame.inputs[name], room) for name in frame.weather}
        frame = replace(frame, kw=np.append(frame.kw, room), inputs=inputs)  # the last day runs past the horizon
        table, midnights = self._table(frame), np.searchsorted(frame.day, np.arange(frame.day[-1] + 2))

        def forecast(origin: int) -> Tensor:
            known, today = load[:origin], frame.day[origin]
            while len(known) < origin + leads.max():
                start, end = midnights[today : today + 2]
                slots = np.arange(start, start + day)
                # A gateway holds no weather past its horizon: the day before stands in.
                about = table[np.where(slots < origin + self.leads, slots, slots - day)]
                about[:, self._calendar_columns] = table[slots][:, self._calendar_columns]
                window = known[np.maximum(np.arange(start - self.lookback, start), 0)]
                output = run(self._tensors(window[None], about[None]))[0]
                # A day of 23 hours drops the last of the 24, and one of 25 repeats it.
                known = np.append(known, output[np.minimum(np.arange(len(known), end) - start, len(output) - 1)])
                today += 1
            wanted: Tensor = known[origin + leads - 1]
            return wanted

        return self.target.unscaled(np.array([forecast(origin) for origin in origins.tolist()]))[..., None]

    @property
    def _calendar_columns(self) -> list[int]:
        return [number for number, channel in enumerate(self.channels) if channel.name in CALENDAR]

    def _table(self, frame: Frame) -> Tensor:
        """(slots, channels). Of the inputs, only weather may be read ahead; where it is unknown, yesterday's is."""
        table = np.empty((len(frame), len(self.channels)), np.float32)
        for number, channel in enumerate(self.channels):
            allowed = channel.name in CALENDAR or channel.name in frame.weather
            values = channel_values(frame, channel.name) if allowed else np.full(len(frame), np.nan)
            today, yesterday = values[frame.per_day :], values[: -frame.per_day]
            values[frame.per_day :] = np.where(np.isnan(today), yesterday, today)
            table[:, number] = channel.filled(values)
        return table

    def _tensors(self, window: Tensor, day: Tensor) -> Tensors:
        return {"window": window[..., None]} | ({"day": day} if self.channels else {})
