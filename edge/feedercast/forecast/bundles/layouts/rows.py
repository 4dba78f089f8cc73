"""The layout of the `default` bundles of format 1: one row of features for each lead in, seven quantiles out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.features.lags import Lags
from feedercast.forecast.features.load_summary import LoadSummary, known
from feedercast.forecast.features.sun import year_angle
from feedercast.forecast.features.weather import Scaling, WeatherFeatures
from feedercast.forecast.tensors import Packed, Record, Run, Tensor, Tensors
from feedercast.series.slots import Floats

LEAD_KNOTS = 8
_HARMONICS = np.arange(1, 7)
_CLIP = 6.0  # standard deviations: a spike must not carry the network far from all that it has seen


class Features:
    """The network's inputs, before scaling, for any pairs of origin and target in a frame."""

    def __init__(self, frame: Frame, weather: Scaling, seasonal: bool, first_origin: int = 0) -> None:
        self.summary = LoadSummary.of(frame)
        self.scaling = weather
        self.seasonal = seasonal
        self._weather = WeatherFeatures(self.summary, weather, first_origin)

    def context(self, lags: Lags) -> Floats:
        """The load, the calendar, the time of day and year, and how volatile the load has been."""
        summary, targets, last = self.summary, lags.targets, lags.last
        hour = summary.hour[targets]
        turns = np.column_stack((hour[:, None] * _HARMONICS, summary.hour[last])) * (2 * np.pi / 24)
        year = year_angle(summary.times[targets])
        return np.column_stack(
            (
                lags.load(),
                lags.calendar(),
                np.sin(turns),
                np.cos(turns),
                hour % 1,
                np.sin(year) * self.seasonal,
                np.cos(year) * self.seasonal,
                summary.sun[np.column_stack((targets, lags.latest, last))],
                np.log(lags.size),
                np.log(self._volatility[last] / lags.scale[:, None] + 0.01),
            )
        )

    def weather(self, lags: Lags) -> Tensor:
        """The weather's changes, and a 1 for each input at the target. NaN where unknown."""
        summary, present = self.summary, np.full((len(lags.targets), len(self.scaling)), np.nan, np.float32)
        for place, name in enumerate(self.scaling):
            if name in summary.weather:
                present[:, place] = 1 + 0 * summary.inputs[name][lags.targets]
        return np.concatenate((self._weather.changes(lags), present), axis=1)

    @cached_property
    def _volatility(self) -> Floats:
        summary = self.summary
        jumps = np.abs(summary.surprise - np.concatenate(([0], summary.surprise[:-1])))
        return np.column_stack(
            (summary.mean(jumps, 4), summary.mean(jumps, 24), summary.mean(np.abs(summary.surprise), 48))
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

    def encode(self, features: Features, origins: Indices, leads: Indices) -> Encoded:
        """One row for each origin and the lead beside it."""
        summary = features.summary
        lags = Lags(summary, origins, origins + leads - 1)
        rows = np.concatenate((features.context(lags), features.weather(lags)), axis=1)
        scaled: Tensor = (rows.astype(np.float32) - self.centre.unpack()) * self.gain.unpack()
        basis = lead_basis(leads, summary.per_day).astype(np.float32)
        return Encoded(
            {"row": known(scaled).clip(-_CLIP, _CLIP), "lead": basis},
            lags.profile + self.persistence.unpack()[leads - 1] * summary.surprise[lags.last],
            lags.scale * self.difficulty.unpack()[leads - 1],
        )

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """kW as (origins, leads, quantiles). `origins` are indices into `frame`, and leads count from 1."""
        features = Features(frame, self.weather, self.seasonal, int(origins.min()))
        rows = self.encode(features, np.repeat(origins, len(leads)), np.tile(leads, len(origins)))
        quantiles = np.sort(run(rows.tensors).mean(axis=1), axis=1)
        kw: Floats = rows.base[:, None] + rows.unit[:, None] * quantiles
        return kw.reshape(len(origins), len(leads), -1)
