"""A forecast: what the forecaster makes and everything downstream reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from feedercast.forecast.tensors import Tensor
from feedercast.series.slots import Floats

HORIZON_HOURS = 48
QUANTILES = (0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99)
QUANTILE_NAMES = ("p01", "p05", "p10", "p30", "p50", "p70", "p90", "p95", "p99")
P05, P10, MEDIAN, P90, P95 = (QUANTILES.index(level) for level in (0.05, 0.1, 0.5, 0.9, 0.95))
WITHOUT_TAILS = slice(P05, P95 + 1)  # the tails are p01 and p99
TAIL_NAMES = ("p01", "p99")
LOG_ODDS = np.log(np.array(QUANTILES) / (1 - np.array(QUANTILES)))
BAND_TO_ERROR = 3.2  # an 80% band's width over the mean absolute error, for normal and Laplace errors alike
PARTS = ("usual", "temperature", "sun", "wind", "recent", "transfers")
OUTSIDE = "outside"  # a further part, while outside forecasts have weight: by how much they move the median

_Value = TypeVar("_Value")


def with_tails(kw: Floats) -> Floats:
    """(..., QUANTILES), from those or from only `p05` to `p95`, as earlier releases' stores and peak bundles hold them.

    Tails that are missing are taken to be exponential: load goes on rising in step with the log-odds.
    """
    if kw.shape[-1] == len(QUANTILES):
        return kw
    reach = (LOG_ODDS[-1] - LOG_ODDS[P95]) / (LOG_ODDS[P95] - LOG_ODDS[P90])  # the levels are symmetric
    outer, next_in = kw[..., [0, -1]], kw[..., [1, -2]]
    tails = outer + reach * (outer - next_in)
    return np.concatenate((tails[..., :1], kw, tails[..., 1:]), axis=-1)


def all_quantiles(levels: Sequence[float], kw: Floats) -> Floats:
    """(..., QUANTILES), from (..., levels) at any levels that include 0.5. Between and beyond them, load is taken to
    rise in step with the log-odds. Without a level on each side of the median, all but the median are NaN.
    """
    ordered, median_kw = np.sort(levels), kw[..., list(levels).index(0.5)]
    if not ordered[0] < 0.5 < ordered[-1]:
        return np.where(np.array(QUANTILES) == 0.5, median_kw[..., None], np.nan)
    log_odds, kw = np.log(ordered / (1 - ordered)), np.sort(kw)  # quantiles that cross are put in order
    below = (np.searchsorted(log_odds, LOG_ODDS, side="right") - 1).clip(0, len(levels) - 2)
    along = (LOG_ODDS - log_odds[below]) / (log_odds[below + 1] - log_odds[below])
    quantiles: Floats = kw[..., below] + along * (kw[..., below + 1] - kw[..., below])
    return quantiles


def tails_last(columns: dict[str, _Value]) -> dict[str, _Value]:
    """`columns`, with `p01` and `p99` moved to its end. Programs read the other columns by their place."""
    for name in TAIL_NAMES:
        columns[name] = columns.pop(name)
    return columns


@dataclass(frozen=True, eq=False)
class Forecast:
    """Quantiles for the slots from `origin` on. Row 0 is lead 1, the slot that starts at the origin."""

    origin: int
    step: int
    kw: Floats  # (leads, quantiles); finite, and never crossing
    models: tuple[str, ...]  # what produced each lead; several are joined by `+`
    warnings: tuple[str, ...] = ()
    checksums: tuple[str, ...] = ()  # SHA-256 of each bundle that took part
    parts: Mapping[str, Floats] = field(default_factory=dict)  # kW a lead for each of PARTS; they add up to the median
    # (daily hindcasts, leads of 48 hours): the load less the median, or NaN. Rows line up between meters.
    errors_kw: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    # The same forecast, made with no input that is known ahead. It is there if a `model` baseline needs it.
    without_inputs: "Forecast | None" = None

    @property
    def end(self) -> int:
        """When the last lead ends, in seconds since the epoch."""
        return self.origin + len(self.kw) * self.step

    @property
    def model(self) -> str:
        """The names of the models that took part, joined by `+`."""
        return "+".join(dict.fromkeys("+".join(dict.fromkeys(self.models)).split("+")))

    @property
    def outside_kw(self) -> Floats:
        """For each lead, by how much outside forecasts have moved the median."""
        return self.parts.get(OUTSIDE, np.zeros(len(self.kw)))

    @property
    def input_parts(self) -> dict[str, Floats]:
        """The parts that inputs known ahead add."""
        return {name: kw for name, kw in self.parts.items() if name not in (*PARTS, OUTSIDE)}

    def for_payment(self) -> "Forecast":
        """From the meters and the weather alone, so that no sender of a plan or an outside forecast moves a payment."""
        return (self.without_inputs or self).without_outside()

    def without_outside(self) -> Self:
        """With the median that it would have had with no outside forecast."""
        models = tuple(label.partition(f"+{OUTSIDE}/")[0] for label in self.models)
        parts = {name: kw for name, kw in self.parts.items() if name != OUTSIDE}
        return replace(self, kw=self.kw - self.outside_kw[:, None], models=models, parts=parts)

    def between(self, start: int, end: int) -> Self:
        """The leads from one boundary to another, which must lie within this forecast."""
        leads = slice((start - self.origin) // self.step, (end - self.origin) // self.step)
        parts = {name: kw[leads] for name, kw in self.parts.items()}
        part = replace(self, origin=start, kw=self.kw[leads], models=self.models[leads], parts=parts)
        return replace(part, without_inputs=self.without_inputs.between(start, end)) if self.without_inputs else part


@dataclass(frozen=True, eq=False)
class OutsideForecast:
    """One that was made elsewhere, for the slots from `origin`, the first boundary at which it was in hand."""

    origin: int
    kw: Tensor  # (leads, QUANTILES); NaN for slots that it leaves out, and for bands that it lacks
    made: int  # in seconds since the epoch
    stale_at: int

    def from_origin(self, origin: int, count: int, step: int) -> Floats:
        """(count, QUANTILES) for the slots of `step` seconds from its own origin or a later one."""
        kw, known_kw = np.full((count, len(QUANTILES)), np.nan), self.kw[(origin - self.origin) // step :][:count]
        kw[: len(known_kw)] = known_kw
        return kw


def standing_at(forecasts: Sequence[OutsideForecast], origin: int) -> OutsideForecast | None:
    """The newest that was in hand at `origin`, of forecasts in order."""
    return next((forecast for forecast in reversed(forecasts) if forecast.origin <= origin), None)
