"""The layout of the `default` network: one row of features for each lead in, seven quantiles out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.frame import Frame, Indices
from feedercast.forecast.lags import Lags
from feedercast.forecast.signals import Signals, known
from feedercast.forecast.sun import year_angle
from feedercast.forecast.tensors import Packed, Record, Run, Tensor, Tensors
from feedercast.series.slots import Floats

LEAD_KNOTS = 8
_HARMONICS = np.arange(1, 7)
_CLIP = 6.0  # standard deviations: a spike must not carry the network far from all that it has seen


class Features:
    """The network's inputs, before scaling, for any pairs of origin and target in a frame."""

    def __init__(self, frame: Frame, weather: dict[str, tuple[float, float]], seasonal: bool) -> None:
        self.signals = Signals.of(frame)
        self.scaling = weather
        self.seasonal = seasonal

    def context(self, lags: Lags) -> Floats:
        """The load, the calendar, the time of day and year, and how restless the load has been."""
        signals, targets, last = self.signals, lags.targets, lags.last
        hour = signals.hour[targets]
        turns = np.column_stack((hour[:, None] * _HARMONICS, signals.hour[last])) * (2 * np.pi / 24)
        year = year_angle(signals.times[targets])
        return np.column_stack(
            (
                lags.load(),
                lags.calendar(),
                np.sin(turns),
                np.cos(turns),
                hour % 1,
                np.sin(year) * self.seasonal,
                np.cos(year) * self.seasonal,
                signals.sun[np.column_stack((targets, lags.latest, last))],
                np.log(self._unrest[last] / lags.scale[:, None] + 0.01),
            )
        )

    def weather(self, lags: Lags) -> Floats:
        """The weather at the target, and how it differs from that behind the load features. NaN where unknown."""
        if not self.scaling:
            return np.empty((len(lags.targets), 0))
        signals, targets, last, sky = self.signals, lags.targets, lags.last, self._sky
        usual = self._usual_sky
        raw, here, hour = sky[:, : len(self.scaling)], sky[targets], signals.per_hour
        columns = (
            here,
            here - usual[lags.latest],
            here - sky[last],
            sky[last] - usual[signals.yesterday[last]],
            raw[targets] - raw[lags.latest],
            raw[targets] - raw[targets - hour],
            raw[targets] - raw.take((targets + hour).astype(np.intp), axis=0, mode="clip"),
            raw[last] - raw[last - hour],
            0 * raw[targets] + 1,
        )
        return np.concatenate(columns, axis=1)

    @cached_property
    def _unrest(self) -> Floats:
        signals = self.signals
        jumps = np.abs(signals.surprise - np.concatenate(([0], signals.surprise[:-1])))
        return np.column_stack(
            (signals.mean(jumps, 4), signals.mean(jumps, 24), signals.mean(np.abs(signals.surprise), 48))
        )

    @cached_property
    def _usual_sky(self) -> Floats:
        return self.signals.lately(self._sky)

    @cached_property
    def _sky(self) -> Floats:
        """Each input, and temperature smoothed at three speeds."""
        signals = self.signals
        columns = {
            name: (signals.inputs[name] - centre) / scale if name in signals.weather else np.full(len(signals), np.nan)
            for name, (centre, scale) in self.scaling.items()
        }
        speeds = (6, 24, 72) if "temperature" in columns else ()
        return np.column_stack(
            [*columns.values(), *(signals.known_mean(columns["temperature"], hours) for hours in speeds)]
        )


def lead_basis(leads: Indices, per_day: int) -> Floats:
    """(rows, LEAD_KNOTS): tent functions of the lead that sum to 1, with a break where yesterday drops out of sight."""
    knots = np.log([1, 2, per_day / 6, per_day / 3, per_day, per_day + 1, 1.25 * per_day, 2 * per_day])
    place = np.interp(np.log(leads), knots, np.arange(LEAD_KNOTS))
    basis: Floats = np.maximum(1 - np.abs(place[:, None] - np.arange(LEAD_KNOTS)), 0)
    return basis


@dataclass(frozen=True, eq=False)
class Encoded:
    """Rows for the network. Its output for a row, times `unit` and added to `base`, is kW."""

    tensors: Tensors
    base: Floats
    unit: Floats


class RowLayout(Record):
    """`row` is (batch, features) and `lead` is (batch, LEAD_KNOTS). The output is (batch, members, quantiles).

    The network corrects a plain forecast, the profile of like days moved by what is left of the latest surprise.
    It does so in units of that forecast's error, so that the first lead counts for as much in training as the last.
    """

    kind: Literal["rows"] = "rows"
    lookback: int = Field(ge=1)
    leads: int = Field(ge=1)
    batch: int = Field(ge=1, le=1024)
    weather: dict[str, tuple[float, float]]  # each input's centre and scale
    seasonal: bool  # whether training saw a whole year
    centre: Packed  # of each feature
    gain: Packed  # of each feature: 0 for one that never varied in training
    persistence: Packed  # by lead: the share of the latest surprise that lasts
    difficulty: Packed  # by lead: the plain forecast's mean error

    def features(self, frame: Frame) -> Features:
        return Features(frame, self.weather, self.seasonal)

    def encode(self, features: Features, origins: Indices, leads: Indices) -> Encoded:
        """One row for each origin and the lead beside it."""
        signals = features.signals
        lags = Lags(signals, origins, origins + leads - 1)
        rows = np.concatenate((features.context(lags), features.weather(lags)), axis=1)
        scaled: Tensor = (rows.astype(np.float32) - self.centre.unpack()) * self.gain.unpack()
        basis = lead_basis(leads, signals.per_day).astype(np.float32)
        return Encoded(
            {"row": known(scaled).clip(-_CLIP, _CLIP), "lead": basis},
            lags.profile + self.persistence.unpack()[leads - 1] * signals.surprise[lags.last],
            lags.scale * self.difficulty.unpack()[leads - 1],
        )

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        rows = self.encode(self.features(frame), np.repeat(origins, len(leads)), np.tile(leads, len(origins)))
        quantiles = np.sort(run(rows.tensors).mean(axis=1), axis=1)
        kw: Floats = rows.base[:, None] + rows.unit[:, None] * quantiles
        return kw.reshape(len(origins), len(leads), -1)
