"""Whole days of load that agree with a forecast: its quantiles in each slot, joined by a Gaussian copula.

See Pinson et al. (2009), From probabilistic forecasts to statistical scenarios of short-term wind power production.
"""

import random

import numpy as np
from numpy.typing import NDArray

from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.forecast.peak.overload import load_at
from feedercast.series.slots import Floats

PATHS = 2000
_SHARES = (np.arange(PATHS) + 0.5) / PATHS
_RANKED_LOG_ODDS = np.log(_SHARES / (1 - _SHARES))

_PRIOR_DAYS = 3

Ranks = NDArray[np.int16]


def error_correlation(summary: LoadSummary, slots: int) -> Floats:
    """Between errors 0, 1, ... slots apart, judged by how the load has strayed from its profile in the window."""
    hours = np.arange(slots) / summary.per_hour
    prior = 0.2 + 0.6 * np.exp(-hours / 5) + 0.2 * (hours == 0)
    known = np.flatnonzero(summary.age == 0)
    known = known[known >= summary.first + summary.per_day]
    ranks = np.zeros(len(summary))
    ranks[known] = summary.surprise[known].argsort(kind="stable").argsort() - (len(known) - 1) / 2
    products = np.array([ranks[lag:] @ ranks[: len(ranks) - lag] for lag in range(slots)])
    trust = len(known) / (len(known) + _PRIOR_DAYS * summary.per_day)
    correlation: Floats = trust * products / max(products[0], 1) + (1 - trust) * prior
    return correlation


def draw_ranks(correlation: Floats) -> Ranks:
    """(slots, PATHS): each path's place among all in that slot, from the lowest. The draw is always the same."""
    slots = np.arange(len(correlation))
    mixing = np.linalg.cholesky(correlation[np.abs(slots[:, None] - slots)])
    bits, paths = random.Random(0), np.empty((len(slots), PATHS))
    for path in paths:
        path[:] = _normal(bits)
    ranks = np.empty(paths.shape, np.int16)
    for slot in slots:
        ranks[slot, (mixing[slot, : slot + 1] @ paths[: slot + 1]).argsort()] = np.arange(PATHS)
    return ranks


def scenarios(kw: Floats, ranks: Ranks) -> Floats:
    """(slots, PATHS) in kW, from (slots, quantiles). Going by rank gives each slot its own distribution exactly."""
    paths = np.empty(ranks.shape)
    for path, quantiles, places in zip(paths, kw, ranks, strict=True):
        path[:] = load_at(quantiles, _RANKED_LOG_ODDS).take(places)
    return paths


def _normal(bits: random.Random) -> Floats:
    """By Box and Muller's method: NumPy's own streams may change from one release to the next."""
    first, second = (np.frombuffer(bits.randbytes(4 * PATHS), "<u4").reshape(2, -1) + 0.5) / 2**32
    radius, angle = np.sqrt(-2 * np.log(first)), 2 * np.pi * second
    return np.concatenate((radius * np.cos(angle), radius * np.sin(angle)))
