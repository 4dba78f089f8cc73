"""A bundle's manifest: all that the gateway must know to run the network, and to decide whether to."""

from typing import Literal, Self

import numpy as np
from pydantic import AwareDatetime, Field

from feedercast.forecast.bundles.layouts import Layout
from feedercast.forecast.tensors import Packed, Record
from feedercast.series.slots import Floats

FORMAT_VERSION = 2
"""Format 2 adds the layouts `hours`, with weights to fine-tune from, and `own`. Format 1 is read as it was."""
DAY_MINUTES = 1440  # the step of a bundle of daily totals, which no gateway runs

Format = Literal["onnx", "tflite"]
FORMATS: tuple[Format, ...] = ("tflite", "onnx")  # in order of preference: LiteRT takes less memory
Runtime = Literal["auto", "onnx", "tflite"]


class InputRange(Record):
    """The values that an input took in training, from its 0.1th percentile to its 99.9th."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        """The range of `values`, in their own unit. NaN is ignored."""
        low, high = np.nanpercentile(values, (0.1, 99.9))
        return cls(low=low, high=high)


class Training(Record):
    """The span of history that a bundle learnt from, and how the training ran."""

    start: AwareDatetime
    end: AwareDatetime  # of the last slot that was learnt from
    seed: int
    settings: dict[str, bool | int | float | str] = Field(default_factory=dict)  # only those that were given
    batches: int
    stopped_by: Literal["recipe", "time"]
    version: str  # of feedercast

    @property
    def is_dated(self) -> bool:
        """Whether `end` is known. For a user's own model it may not be, and is then the start of 1970."""
        return self.end.timestamp() > 0


class Sample(Record):
    """One batch of inputs, and what the network made of it when the bundle was written."""

    inputs: dict[str, Packed]
    output: Packed


class Manifest(Record):
    """The `manifest.json` of a bundle: the site that it is for, its network's layout, and its self-test."""

    format_version: int = FORMAT_VERSION
    model: str = Field(pattern=r"^[a-z0-9][a-z0-9-]{0,39}$")
    step_minutes: Literal[1440, 60, 30, 15]
    timezone: str | None  # None when training was given no zone, and took the clock to be UTC
    holidays: str | None
    latitude: float | None
    longitude: float | None
    unit: Literal["kW", "kWh"] = "kW"  # kWh for daily totals
    layout: Layout  # look-back, horizon, the tensors and their scaling
    inputs: dict[str, InputRange]  # the columns that the network reads beside load
    training: Training
    scores: dict[str, float]  # on the days held out of training
    checksums: dict[Format, str]  # SHA-256 of each network file
    samples: tuple[Sample, ...] = Field(min_length=1)

    @property
    def formats(self) -> tuple[Format, ...]:
        """Those that the bundle holds its network in, in order of preference."""
        return ("onnx",) if self.layout.kind == "own" else FORMATS
