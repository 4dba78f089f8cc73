"""The small layers and sums that the network is built from.

Loads are in the window's standard deviations. Axes are named: batch, past (the window's hours), ahead (the hours to
forecast), day and hour (of the day, counted from the origin's).
"""

from typing import Any

from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.framework import keras, ops

Tensor = Any

READOUT = "readout"  # in the name of each last layer
DAYS = WINDOW_HOURS // 24


def dense(units: int, initialiser: Any = "lecun_normal") -> Any:
    """A linear layer."""
    return keras.layers.Dense(units, kernel_initializer=initialiser)


def readout(units: int, name: str) -> Any:
    """A layer whose outputs each mean something of their own. It starts at 0."""
    return keras.layers.Dense(units, kernel_initializer="zeros", name=f"{READOUT}_{name}")


def perceptron(hidden: int, units: int) -> Any:
    """Two layers."""
    return keras.Sequential([keras.layers.Dense(hidden, "relu", kernel_initializer="he_normal"), dense(units)])


def by_hour(by_lead: Tensor) -> Tensor:
    """(batch, hours, width) as (batch, hour, day, width)."""
    return ops.transpose(ops.reshape(by_lead, (-1, by_lead.shape[1] // 24, 24, by_lead.shape[2])), (0, 2, 1, 3))


def by_lead(by_hour: Tensor) -> Tensor:
    """The inverse of `by_hour`."""
    return ops.reshape(ops.transpose(by_hour, (0, 2, 1, 3)), (-1, 24 * by_hour.shape[2], by_hour.shape[3]))


def mean(values: Tensor, known: Tensor, axis: int) -> Tensor:
    """Of the values where `known` is 1. The axis is kept."""
    return ops.sum(values * known, axis, True) / (ops.sum(known, axis, True) + 1e-3)


def squashed(values: Tensor) -> Tensor:
    """The same near 0, and the square root far from it."""
    return values * ops.rsqrt(1 + ops.abs(values))


def normalised(tokens: Tensor) -> Tensor:
    """With a root mean square of 1 along the last axis."""
    return tokens * ops.rsqrt(ops.mean(ops.square(tokens), -1, True) + 1e-4)
