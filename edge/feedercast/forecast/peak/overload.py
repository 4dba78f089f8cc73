"""From quantiles to a whole distribution, and the chance of passing a limit.

Load is linear in the log-odds between the quantiles. The outer pieces run on, so both tails are exponential.
"""

from typing import NamedTuple, Self

import numpy as np

from feedercast.forecast.result import LOG_ODDS
from feedercast.series.slots import Floats

_PIECES = np.diff(LOG_ODDS)


class Limits(NamedTuple):
    """Load is within its limits from `low` up to `high`, in kW."""

    low: float
    high: float

    @classmethod
    def of(cls, limit_kw: float | None, export_limit_kw: float | None) -> Self | None:
        """A rating holds in both directions, unless export has its own."""
        export = limit_kw if export_limit_kw is None else abs(export_limit_kw)
        return None if export is None else cls(-export, np.inf if limit_kw is None else limit_kw)


def overload_risk(kw: Floats, limits: Limits) -> Floats:
    """For each row of quantiles, the chance of load outside the limits."""
    bounds_kw = np.array(limits)[:, None]  # (low and high, 1)
    piece = (kw[:, 1:-1] < bounds_kw[..., None]).sum(axis=2)  # (low and high, rows): the quantile just under each
    rows = np.arange(len(kw))
    start_kw, end_kw = kw[rows, piece], kw[rows, piece + 1]
    log_odds = LOG_ODDS[piece] + _PIECES[piece] * (bounds_kw - start_kw) / (end_kw - start_kw + 1e-12)
    below_low, below_high = np.tanh(log_odds / 2)  # twice the chance, less 1
    risk: Floats = 1 - (below_high - below_low) / 2
    return risk


def load_at(quantiles: Floats, log_odds: Floats) -> Floats:
    """The load that is undercut with these log-odds, by one row of quantiles."""
    piece = np.searchsorted(LOG_ODDS[1:-1], log_odds)
    kw: Floats = quantiles[piece] + (np.diff(quantiles) / _PIECES)[piece] * (log_odds - LOG_ODDS[piece])
    return kw
