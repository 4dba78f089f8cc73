"""The random draws and the filters that simulated weather and load are made of."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from feedercast.forecast.features import Indices
from feedercast.series import Floats

_SLOW_HOURS = 100  # noise that lasts longer is drawn twice a day


class Chance:
    """Random numbers, and random runs of `count` hours."""

    def __init__(self, random: np.random.Generator, count: int) -> None:
        self.random, self.count = random, count

    def happens(self, probability: float) -> bool:
        """True with this probability."""
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        """Evenly spread."""
        return self.random.uniform(low, high)

    def log_between(self, low: float, high: float) -> float:
        """Evenly spread in its logarithm."""
        return float(low * (high / low) ** self.random.random())

    def normal(self, mean: float, deviation: float) -> float:
        """Normally spread."""
        return self.random.normal(mean, deviation)

    def wander(self, hours: float, smooth_hours: float = 0, wild: bool = False) -> Floats:
        """Noise with a standard deviation near 1 that takes about `hours` to forget. If `wild`, it has leaps."""
        stride = 12 if hours > _SLOW_HOURS else 1
        kept = np.exp(-stride / hours)
        shocks = self.random.standard_normal(self.count // stride + 1)
        if wild:
            shocks *= self.random.standard_exponential(len(shocks)) / np.sqrt(2)
        shocks[0] /= np.sqrt(1 - kept**2)
        noise: Floats = lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks)
        if stride > 1:
            return np.interp(np.arange(self.count) / stride, np.arange(len(noise)), noise)
        return lagged(noise[1:], smooth_hours) * np.sqrt(1 + smooth_hours / hours) if smooth_hours else noise[1:]

    def spells(self, mean_hours: float) -> Indices:
        """For each hour, the number of the spell that it is in. Spells last `mean_hours` on average."""
        return np.cumsum(self.random.random(self.count) < 1 / mean_hours)


def lagged(values: Floats, hours: float) -> Floats:
    """`values` as something that takes `hours` to follow them would, such as a building's walls."""
    kept = np.exp(-1 / hours)
    followed: Floats = lfilter([1 - kept], [1, -kept], values - values[0]) + values[0]
    return followed


def logistic(values: Floats) -> Floats:
    """From 0 for large negative values to 1 for large positive ones."""
    shares: Floats = expit(values)
    return shares


def softplus(values: Floats, width: float) -> Floats:
    """The positive part of `values`, with its corner rounded over `width`."""
    return (values + np.sqrt(values**2 + 2 * width**2)) / 2
