"""Fitting a GAM by penalised least squares, with P-spline penalties (Eilers and Marx 1996).

Each round is a step of Fisher scoring from the last, and moves the smoothing towards its restricted maximum
likelihood (Wood and Fasiolo 2017). All rows weigh the same, so the design is multiplied out only once.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import linalg

from feedercast.forecast import Tensor
from feedercast.forecast.features import Term
from feedercast.series import Floats
from feedercast_exporter.papers.peaks.families import Family

_ROUNDS = 60
_TOLERANCE = 0.004  # the predictor's movement in a round, in units of the errors' size
_STRENGTHS = (1e-3, 1e7)
_CHUNK = 4096

F = TypeVar("F", bound=Family)


@dataclass(frozen=True, eq=False)
class Smooth(Generic[F]):
    """A fitted GAM. Its linear predictor is `intercept + design @ weights`, with one weight a column of the design."""

    weights: Floats
    intercept: float
    family: F
    rounds: int


def fit_smooth(terms: Sequence[Term], design: Tensor, target: Floats, family: F, deadline: float) -> Smooth[F]:
    """Fit `target` (rows,) on `design` (rows, the columns of `terms`), choosing each term's smoothness.

    No round but the first starts after `deadline`, a `time.monotonic()`.
    """
    centre = design.mean(axis=0, dtype=np.float64)
    chunks = np.array_split(design, len(design) // _CHUNK + 1)
    gram = sum((rows := chunk - centre).T @ rows for chunk in chunks)
    ends = np.cumsum([term.width for term in terms])
    blocks = [slice(end - term.width, end) for term, end in zip(terms, ends, strict=True)]
    penalties = [_penalties(term) for term in terms]
    strengths = [np.ones(len(each)) for each in penalties]
    weights, intercept, predictor = np.zeros(len(centre)), 0.0, np.zeros(len(target))
    family = family.refitted(target, predictor)
    rounds = 0
    while (rounds := rounds + 1) < _ROUNDS:
        score, information = family.score(target, predictor), family.information(target, predictor)
        priors = [np.tensordot(strength, each, 1) for strength, each in zip(strengths, penalties, strict=True)]
        prior = linalg.block_diag(*priors)
        covariance = np.linalg.inv(information * gram + prior)
        gradient = (score - score.mean()).astype(np.float32) @ design
        weights = weights + covariance @ (gradient - prior @ weights)
        intercept += score.mean() / information
        before, predictor = predictor, intercept + design @ weights.astype(np.float32) - centre @ weights

        # The family is fitted allowing for the freedom spent, or a short history would seem exact.
        leverage = min((information * np.sum(covariance * gram) + 1) / len(target), 0.9)
        residual = before + score / information - predictor
        family = family.refitted(target, predictor - residual * ((1 - leverage) ** -0.5 - 1))
        for block, strength, each, own in zip(blocks, strengths, penalties, priors, strict=True):
            degrees_of_freedom = np.einsum("pij,ij->p", each, np.linalg.inv(own) - covariance[block, block])
            roughness = each @ weights[block] @ weights[block]
            strength[:] = np.clip(strength * np.clip(degrees_of_freedom / (roughness + 1e-300), 0.1, 10), *_STRENGTHS)
        if np.sqrt(information * np.mean((predictor - before) ** 2)) < _TOLERANCE or time.monotonic() > deadline:
            break
    return Smooth(weights, float(intercept - centre @ weights), family, rounds)


def _penalties(term: Term) -> Floats:
    """(penalties, width, width): on a term's size, so that it can vanish, and on its bending along each axis."""
    own, time_of_day = np.eye(term.size), np.eye(term.by_time or 1)
    penalties: list[Any] = [np.eye(term.width)]
    if term.basis in ("spline", "cycle"):
        second_differences = np.roll(own, 1, axis=0) - 2 * own + np.roll(own, -1, axis=0)
        second_differences = second_differences if term.basis == "cycle" else second_differences[1:-1]
        penalties.append(np.kron(second_differences.T @ second_differences, time_of_day))
    if term.by_time:
        second_differences = np.diff(time_of_day, 2, axis=0)
        penalties.append(np.kron(own, second_differences.T @ second_differences))
    return np.array(penalties)
