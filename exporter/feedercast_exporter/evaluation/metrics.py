"""How good a set of forecasts was."""

from dataclasses import dataclass

import numpy as np

from feedercast.forecast import QUANTILES, WITHOUT_TAILS
from feedercast.series import Floats

_NEAR_ZERO = 0.05  # of the mean load
_FEW = 0.01  # of the slots


@dataclass(frozen=True)
class Scores:
    """Errors are the median's, forecast minus actual. A score is None where it has no meaning."""

    slots: int
    mae_kw: float
    rmse_kw: float
    bias_kw: float
    mape_percent: float | None
    nrmse_percent: float | None  # of the mean magnitude of the load
    r2: float | None
    pinball_kw: float | None  # the mean over p05 to p95
    coverage_80_percent: float | None  # p10 to p90
    coverage_90_percent: float | None  # p05 to p95


def median_of(kw: Floats) -> Floats:
    """The middle of the last axis, which holds the quantiles or one point forecast."""
    return kw[..., kw.shape[-1] // 2]


def scores_of(actual: Floats, kw: Floats) -> Scores | None:
    """`actual` is (slots,) and `kw` (slots, quantiles). Slots that lack either are left out; None if all do."""
    known = ~np.isnan(actual + median_of(kw))
    if not known.any():
        return None
    actual, kw = actual[known], kw[known]
    error, banded = median_of(kw) - actual, np.count_nonzero(~np.isnan(kw[0])) > 1
    rmse, size = float(np.sqrt(np.mean(error**2))), float(np.abs(actual).mean())
    return Scores(
        slots=len(actual),
        mae_kw=float(np.abs(error).mean()),
        rmse_kw=rmse,
        bias_kw=float(error.mean()),
        mape_percent=mape_percent(actual, median_of(kw)),
        nrmse_percent=100 * rmse / size if size else None,
        r2=1 - rmse**2 / float(actual.var()) if actual.std() > 1e-9 * size else None,
        pinball_kw=pinball_kw(actual, kw) if banded else None,
        coverage_80_percent=_coverage_percent(actual, kw, 0.1, 0.9) if banded else None,
        coverage_90_percent=_coverage_percent(actual, kw, 0.05, 0.95) if banded else None,
    )


def mape_percent(actual: Floats, forecast: Floats) -> float | None:
    """None unless the load stays clear of zero. A few slots may come near it or cross it, and are left out."""
    clear = actual * np.sign(actual.mean()) > _NEAR_ZERO * np.abs(actual).mean()
    if np.mean(~clear) > _FEW:
        return None
    return 100 * float(np.mean(np.abs(forecast[clear] / actual[clear] - 1)))


def pinball_kw(actual: Floats, kw: Floats) -> float:
    """The mean quantile loss (Koenker and Bassett, 1978) of those of p05 to p95 that (slots, QUANTILES) has."""
    levels, above = np.array(QUANTILES[WITHOUT_TAILS]), actual[:, None] - kw[:, WITHOUT_TAILS]
    return float(np.nanmean(np.maximum(levels * above, (levels - 1) * above)))


def skill_percent(mae_kw: float, naive_mae_kw: float) -> float | None:
    """The share of a naive forecast's error that is gone: 0 is no better, and 100 is perfect."""
    return 100 * (1 - mae_kw / naive_mae_kw) if naive_mae_kw > 0 else None


def _coverage_percent(actual: Floats, kw: Floats, low: float, high: float) -> float | None:
    low_kw, high_kw = kw[:, QUANTILES.index(low)], kw[:, QUANTILES.index(high)]
    return None if np.isnan(low_kw + high_kw).any() else 100 * float(np.mean((low_kw <= actual) & (actual <= high_kw)))
