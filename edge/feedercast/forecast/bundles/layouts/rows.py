"""The layout of the `default` bundles of format 1: one row of features for each lead in, seven quantiles out."""

from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.features.format_1 import Features
from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.tensors import Packed, Record, Run
from feedercast.series.slots import Floats

LEAD_KNOTS = 8
_CLIP = 6.0  # standard deviations: a spike must not carry the network far from all that it has seen


def _lead_basis(leads: Indices, per_day: int) -> Floats:
    """(rows, LEAD_KNOTS): tent functions of the lead that sum to 1, with a break where yesterday drops out of sight."""
    knots = np.log([1, 2, per_day / 6, per_day / 3, per_day, per_day + 1, 1.25 * per_day, 2 * per_day])
    place = np.interp(np.log(leads), knots, np.arange(LEAD_KNOTS))
    basis: Floats = np.maximum(1 - np.abs(place[:, None] - np.arange(LEAD_KNOTS)), 0)
    return basis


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

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """kW as (origins, leads, quantiles). `origins` are indices into `frame`, and leads count from 1."""
        features = Features(frame, self.weather, self.seasonal, int(origins.min()))
        lead = np.tile(leads, len(origins))  # of each row
        origin = np.repeat(origins, len(leads))
        lags = features.lags(origin, origin + lead - 1)
        scaled = (features.rows(lags).astype(np.float32) - self.centre.unpack()) * self.gain.unpack()
        scaled[np.isnan(scaled)] = 0
        tensors = {"row": scaled.clip(-_CLIP, _CLIP), "lead": _lead_basis(lead, frame.per_day).astype(np.float32)}
        quantiles = np.sort(run(tensors).mean(axis=1), axis=1)
        plain_kw = lags.profile + self.persistence.unpack()[lead - 1] * features.summary.surprise[lags.last]
        error_kw = lags.scale * self.difficulty.unpack()[lead - 1]
        kw: Floats = plain_kw[:, None] + error_kw[:, None] * quantiles
        return kw.reshape(len(origins), len(leads), -1)
