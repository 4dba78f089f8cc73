"""How a GAM's target scatters about its linear predictor: three families for a peak's size, and one for its time."""

from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

import numpy as np
from scipy import optimize, special, stats

from feedercast.forecast import QUANTILES
from feedercast.series import Floats

Errors = Literal["gaussian", "t", "gev"]

_LEAST_SCALE = 1e-3  # of the load's own spread: a flat meter must not make a family degenerate


class Family(Protocol):
    """An error distribution. Each `target` and `predictor` has one value a row."""

    def refitted(self, target: Floats, predictor: Floats) -> Self:
        """With its own parameters estimated, starting from these."""

    def score(self, target: Floats, predictor: Floats) -> Floats:
        """The slope of each row's log-likelihood in its predictor."""

    def information(self, target: Floats, predictor: Floats) -> float:
        """The mean curvature that goes with the score."""


@dataclass(frozen=True)
class Gaussian:
    """Normal errors with standard deviation `scale`, in the target's unit."""

    scale: float = 1.0

    def refitted(self, target: Floats, predictor: Floats) -> Self:
        """With the root mean square of the errors as its scale."""
        return replace(self, scale=max(float(np.sqrt(np.mean((target - predictor) ** 2))), _LEAST_SCALE))

    def score(self, target: Floats, predictor: Floats) -> Floats:
        """Each row's error over the variance."""
        return (target - predictor) / self.scale**2

    def information(self, target: Floats, predictor: Floats) -> float:
        """One over the variance."""
        return self.scale**-2

    def quantiles(self) -> Floats:
        """The error at each of `QUANTILES`."""
        return np.asarray(stats.norm.ppf(QUANTILES, scale=self.scale))


@dataclass(frozen=True)
class ScaledT:
    """Student's t with `freedom` degrees of freedom, times `scale`. A day far from the rest has little influence."""

    scale: float = 1.0
    freedom: float = 8.0

    def refitted(self, target: Floats, predictor: Floats) -> Self:
        """With the scale and freedom (3 to 100) of the greatest likelihood."""
        squares = (target - predictor) ** 2

        def negative_log_likelihood(logs: Floats) -> float:
            scale, freedom = np.exp(logs)
            tails = (freedom + 1) / 2 * np.log1p(squares / (freedom * scale**2)).mean()
            return float(tails + logs[0] + logs[1] / 2 + special.betaln(0.5, freedom / 2))

        bounds = np.log([(_LEAST_SCALE, 100), (3, 100)])
        scale, freedom = np.exp(
            optimize.minimize(negative_log_likelihood, np.log([self.scale, self.freedom]), bounds=bounds).x
        )
        return replace(self, scale=scale, freedom=freedom)

    def score(self, target: Floats, predictor: Floats) -> Floats:
        """The slope of each row's log-likelihood, which falls back towards zero for a large error."""
        error = target - predictor
        return (self.freedom + 1) * error / (self.freedom * self.scale**2 + error**2)

    def information(self, target: Floats, predictor: Floats) -> float:
        """The Fisher information of the location."""
        return (self.freedom + 1) / (self.freedom + 3) / self.scale**2

    def quantiles(self) -> Floats:
        """The error at each of `QUANTILES`."""
        return np.asarray(stats.t.ppf(QUANTILES, self.freedom, scale=self.scale))


@dataclass(frozen=True)
class Gev:
    """The generalised extreme value distribution. A shape of 0 is Gumbel's, and a positive one has a heavy tail."""

    scale: float = 1.0
    shape: float = 0.01

    def refitted(self, target: Floats, predictor: Floats) -> Self:
        """With the scale and shape (-0.35 to 0.35) of the greatest likelihood."""

        def negative_log_likelihood(guess: Floats) -> float:
            reduced, _ = Gev(np.exp(guess[0]), guess[1])._reduced(target - predictor)
            return float(guess[0] + np.mean((1 + guess[1]) * reduced + np.exp(-reduced)))

        bounds = [(np.log(_LEAST_SCALE), np.log(100)), (-0.35, 0.35)]
        log_scale, shape = optimize.minimize(negative_log_likelihood, [np.log(self.scale), self.shape], bounds=bounds).x
        return replace(self, scale=np.exp(log_scale), shape=shape)

    def score(self, target: Floats, predictor: Floats) -> Floats:
        """The slope of each row's log-likelihood, limited to 8 / scale."""
        reduced, slope = self._reduced(target - predictor)
        # The score grows without bound towards the edge of the support, and one such day would rule the fit.
        return np.clip((1 + self.shape - np.exp(-reduced)) * slope, -8, 8) / self.scale

    def information(self, target: Floats, predictor: Floats) -> float:
        """The mean squared score, and at least a Gaussian's of the same scale."""
        return max(float(np.mean(self.score(target, predictor) ** 2)), self.scale**-2)

    def quantiles(self) -> Floats:
        """The error at each of `QUANTILES`."""
        return np.asarray(stats.genextreme.ppf(QUANTILES, -self.shape, scale=self.scale))

    def _reduced(self, error: Floats) -> tuple[Floats, Floats]:
        """The error as a standard Gumbel variable, and its slope; both carry on straight past the support's edge."""
        shape, error = self.shape or 1e-9, error / self.scale
        inside = np.maximum(1 + shape * error, 0.05)
        return np.maximum((np.log(inside) + (1 + shape * error) / inside - 1) / shape, -30), 1 / inside


@dataclass(frozen=True, eq=False)
class OrderedLogit:
    """The peak comes no earlier than slot k with chance sigmoid(predictor - cuts[k - 1]). The target is a slot."""

    cuts: Floats

    def refitted(self, target: Floats, predictor: Floats) -> Self:
        """Each cut is put where the chances add up to the days seen, with one day more shared among all slots."""
        slots = len(self.cuts) + 1
        counts = np.bincount(target.astype(np.int64), minlength=slots) + 1 / slots
        later = 1 - counts.cumsum()[:-1] / counts.sum()
        grid = np.linspace(predictor.min() - 15, predictor.max() + 15, 120)
        shares = special.expit(predictor[:, None] - grid).mean(axis=0)
        return replace(self, cuts=np.interp(-special.logit(later), -special.logit(shares), grid))

    def score(self, target: Floats, predictor: Floats) -> Floats:
        """The chance of a slot before each row's target, less that of a slot after it."""
        edges, slot = np.concatenate(([-np.inf], self.cuts, [np.inf])), target.astype(np.int64)
        return np.asarray(1 - special.expit(predictor - edges[slot]) - special.expit(predictor - edges[slot + 1]))

    def information(self, target: Floats, predictor: Floats) -> float:
        """That of the logistic distribution. It is more than most days hold, so the steps are short but safe."""
        return 1 / 3


SIZE_FAMILIES: dict[Errors, Gaussian | ScaledT | Gev] = {"gaussian": Gaussian(), "t": ScaledT(), "gev": Gev()}
