"""The layout of the peak models: a day's inputs in, its peak's size and time out."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.features.basis import Term
from feedercast.forecast.features.daily import DailyFeatures
from feedercast.forecast.result import P10, P90, with_tails
from feedercast.forecast.tensors import Record, Run, Tensor, Tensors
from feedercast.series.slots import Floats

_DAYS_AT_ONCE = 2  # a day can take 200 kB of columns
_BAND_TO_SOFTNESS = 0.15  # the scale of Gumbel errors half as large as the peak's own, over its 80% band


@dataclass(frozen=True, eq=False)
class PeakOutput:
    """What a peak model says by itself, one row a day."""

    kw: Floats  # (days, quantiles)
    chance: Floats  # (days, slots on the clock)
    slot: Floats  # (days,): the time as the paper reads it, which is a curve's top or else the median


class PeakLayout(Record):
    """`daily` is (batch, columns), where a term that varies through the day gives its mean, and `slots` is
    (batch, slots, columns). A network takes whichever has terms.

    The output is the peak's quantiles, then a value for each slot: the load on a `curve`, or under `cumulative` the
    chance that the peak comes no earlier. Load is in units of `scale` from `centre`.
    """

    kind: Literal["peak"] = "peak"
    lookback: int = Field(ge=1)
    leads: int = Field(ge=1)
    batch: Literal[1] = 1
    daily: tuple[Term, ...]
    slots: tuple[Term, ...]
    timing: Literal["curve", "cumulative"]
    centre: float
    scale: float = Field(gt=0)

    def encode(self, days: DailyFeatures) -> Tensors:
        """The network's input tensors, with one example a day."""
        hours = days.variables["time_of_day"][:1]
        daily = [term.columns(days.variables[term.variable], hours).mean(axis=1) for term in self.daily]
        slots = [term.columns(days.variables[term.variable], hours).astype(np.float32) for term in self.slots]
        slots = [np.broadcast_to(part, (*days.kw.shape, part.shape[2])) for part in slots]
        parts = {"daily": daily, "slots": slots}
        return {name: np.concatenate(some, axis=-1, dtype=np.float32) for name, some in parts.items() if some}

    def scaled(self, kw: Floats) -> Tensor:
        """Load in the network's own units."""
        return ((kw - self.centre) / self.scale).astype(np.float32)

    def size_and_time(self, output: Tensor) -> tuple[Floats, Floats]:
        """A network's output as (days, QUANTILES) and (days, slots), in its own units."""
        size, time = np.split(output.astype(np.float64), [-self.leads], axis=1)
        return with_tails(np.sort(size)), time

    def opinion(self, run: Run, days: DailyFeatures) -> PeakOutput:
        """Run the network: each day's peak as quantiles in kW, and the chance that each slot holds it."""
        batches = (days[first : first + _DAYS_AT_ONCE] for first in range(0, len(days), _DAYS_AT_ONCE))
        size, time = self.size_and_time(np.concatenate([run(self.encode(batch)) for batch in batches]))
        if self.timing == "curve":
            softness = _BAND_TO_SOFTNESS * (size[:, P90] - size[:, P10])[:, None] + 1e-6
            chance, slot = np.exp((time - time.max(axis=1, keepdims=True)) / softness), time.argmax(axis=1)
        else:
            time[:, 0] = 1
            time = -np.sort(-time)  # a network's sigmoids are separate, and may cross
            chance, slot = -np.diff(time, append=0), (time[:, 1:] > 0.5).sum(axis=1)
        return PeakOutput(self.centre + self.scale * size, chance / chance.sum(axis=1, keepdims=True), slot)
