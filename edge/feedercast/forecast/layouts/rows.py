"""The layout of the `default` network: one row of features for each lead in, seven quantiles out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.frame import Frame, Indices
from feedercast.forecast.signals import Signals
from feedercast.forecast.sun import year_angle
from feedercast.forecast.tensors import Packed, Record, Run, Tensor, Tensors
from feedercast.series.slots import Floats

LEAD_KNOTS = 8
_CLIP = 6.0  # standard deviations: a spike must not carry the network far from all that it has seen


class Features:
    """Rows for any pairs of origin and target in a frame. Load is in units of its recent standard deviation."""

    def __init__(self, frame: Frame, weather: dict[str, tuple[float, float]], seasonal: bool) -> None:
        self.signals = Signals(frame)
        self._frame = frame
        self.scaling = weather
        self.seasonal = seasonal

    def load(self, origins: Indices, targets: Indices) -> Floats:
        """What the load did before the origin, and at the target's time of day."""
        signals, hour, day = self.signals, self._frame.per_hour, self._frame.per_day
        load, last = signals.load, origins - 1
        back = signals.days_back(origins, targets)
        latest = signals.seen(origins, targets, back)
        like = self.profile(origins, targets)[:, None]
        level = signals.level[last, None]
        days = np.column_stack((back[:, None] + np.arange(6), np.broadcast_to([7, 14, 21, 28], (len(back), 4))))
        earlier = signals.seen(origins[:, None], targets[:, None], days)
        beside = np.minimum(latest[:, None] + [-hour, hour], last[:, None])
        week_beside = earlier[:, 6:7] + np.array([-hour, hour])
        recent = last[:, None] - np.array([0, 1, 2, 3, 4 * hour, 6 * hour, 12 * hour, day - 1, day, 7 * day])
        columns = (
            like - level,
            load[last, None] - like,
            load[recent[:, :2]] - level,
            load[recent[:, :3]] - load[recent[:, 1:4]],
            signals.surprise[recent],
            signals.surprise[recent[:, :2]] - signals.surprise[recent[:, 1:3]],
            load[earlier] - like,
            load[beside] - load[latest, None],
            load[week_beside] - load[earlier[:, 6:7]],
            signals.like[signals.off[targets, None], beside] - like,
            signals.fast[latest, None] - like,
            signals.slow[latest, None] - like,
            self._at_origin[last],
        )
        rows: Floats = np.concatenate(columns, axis=1) / signals.scale[last, None]
        return rows

    def profile(self, origins: Indices, targets: Indices) -> Floats:
        signals = self.signals
        return signals.like[signals.off[targets], signals.seen(origins, targets, signals.days_back(origins, targets))]

    def context(self, origins: Indices, targets: Indices) -> Floats:
        """The calendar at the target, and how restless the load has been."""
        signals, last = self.signals, origins - 1
        latest = signals.seen(origins, targets, signals.days_back(origins, targets))
        lagged = np.column_stack((latest, self._frame.earlier(targets, 7), last))
        return np.column_stack(
            (
                self._clock[targets],
                self._clock[last, :2],
                signals.off[lagged],
                signals.special[lagged[:, :2], 0],
                signals.sun[lagged],
                self._unrest[last],
            )
        )

    def weather(self, origins: Indices, targets: Indices) -> Floats:
        """The weather at the target, and how it differs from that behind the load features. NaN where unknown."""
        if not self.scaling:
            return np.empty((len(origins), 0))
        signals, frame, last = self.signals, self._frame, origins - 1
        now, usual = self._sky
        latest = signals.seen(origins, targets, signals.days_back(origins, targets))
        here = now[targets]
        raw = slice(len(self.scaling))
        columns = (
            here,
            here - usual[latest],
            here - now[last],
            now[last] - usual[signals.yesterday[last]],
            here[:, raw] - now[latest, raw],
            here[:, raw] - now[targets - frame.per_hour, raw],
            here[:, raw] - now.take(targets + frame.per_hour, axis=0, mode="clip")[:, raw],
            now[last, raw] - now[last - frame.per_hour, raw],
            0 * here[:, raw] + 1,
        )
        return np.concatenate(columns, axis=1)

    @cached_property
    def _at_origin(self) -> Floats:
        signals = self.signals
        daily = signals.mean(signals.load, 24)
        return np.column_stack(
            (
                daily - signals.level,
                daily[signals.yesterday] - signals.level,
                signals.mean(signals.load, 672) - signals.level,
                signals.mean(signals.surprise, 6),
                signals.mean(signals.surprise, 24),
                signals.load - signals.fast[signals.yesterday],
                signals.load - signals.slow[signals.yesterday],
            )
        )

    @cached_property
    def _unrest(self) -> Floats:
        signals = self.signals
        jumps = np.abs(np.diff(signals.surprise, prepend=0.0))
        means = (signals.mean(jumps, 4), signals.mean(jumps, 24), signals.mean(np.abs(signals.surprise), 48))
        return np.log(np.column_stack(means) / signals.scale[:, None] + 0.01)

    @cached_property
    def _clock(self) -> Floats:
        frame, signals = self._frame, self.signals
        turns = 2 * np.pi / 24 * frame.hour[:, None] * [1, 1, 2, 2, 3, 3, 4, 4] + np.pi / 2 * (np.arange(8) % 2)
        year = year_angle(frame.times)[:, None] + [0, np.pi / 2]
        return np.column_stack(
            (
                np.sin(turns),
                np.eye(24)[frame.hour.astype(np.int64)],
                frame.hour % 1,
                np.eye(7)[frame.weekday],
                signals.off,
                signals.special,
                signals.sun,
                np.sin(year) * self.seasonal,
                (frame.wall - frame.times) / 3600,
            )
        )

    @cached_property
    def _sky(self) -> tuple[Floats, Floats]:
        """Each input, with temperature also smoothed at three speeds; and the same over recent days."""
        frame, signals = self._frame, self.signals
        columns = {
            name: (frame.inputs[name] - centre) / scale if name in frame.weather else np.full(len(frame), np.nan)
            for name, (centre, scale) in self.scaling.items()
        }
        smoothed = [
            signals.known_mean(columns["temperature"], hours) for hours in (6, 24, 72) if "temperature" in columns
        ]
        now = np.column_stack([*columns.values(), *smoothed])
        return now, signals.fast_profile(now)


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
        signals, targets, last = features.signals, origins + leads - 1, origins - 1
        rows = np.concatenate(
            [part(origins, targets) for part in (features.load, features.context, features.weather)], axis=1
        )
        scaled: Tensor = (rows.astype(np.float32) - self.centre.unpack()) * self.gain.unpack()
        scaled[np.isnan(scaled)] = 0
        basis = lead_basis(leads, signals.frame.per_day).astype(np.float32)
        return Encoded(
            {"row": np.clip(scaled, -_CLIP, _CLIP), "lead": basis},
            features.profile(origins, targets) + self.persistence.unpack()[leads - 1] * signals.surprise[last],
            signals.scale[last] * self.difficulty.unpack()[leads - 1],
        )

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        rows = self.encode(self.features(frame), np.repeat(origins, len(leads)), np.tile(leads, len(origins)))
        quantiles = np.sort(run(rows.tensors).mean(axis=1), axis=1)
        kw: Floats = rows.base[:, None] + rows.unit[:, None] * quantiles
        return kw.reshape(len(origins), len(leads), -1)
