"""What a model hands to the trainer."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from feedercast.forecast import Run, Tensor, Tensors
from feedercast.forecast.bundles import Layout
from feedercast.forecast.features import Frame, Indices
from feedercast.series import Mask

Batch = tuple[Tensors, Tensor]  # inputs and targets


@dataclass(frozen=True)
class Recipe:
    """How a network is trained by gradient descent, and when that stops."""

    optimizer: Callable[[], Any]  # makes a Keras optimiser; with `use_ema`, its averaged weights are the ones kept
    loss: Callable[[Any, Any], Any]  # (targets, outputs) to a tensor whose mean is minimised
    epochs: int  # at most
    patience: int  # epochs without a better validation loss before stopping
    slow_after: int | None = None  # such epochs before the learning rate is multiplied ...
    slow_by: float = 1.0  # ... by this
    gradient_tolerance: float = 0  # for a recurrent network: see `effective_window`


@dataclass(frozen=True)
class Solver:
    """In place of a recipe, for a model whose weights are solved for."""

    solve: Callable[[Any, float], int]  # sets a network's weights by a `time.monotonic()` deadline; gives its rounds
    loss: Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Task:
    """A model made ready for one history."""

    layout: Layout
    inputs: tuple[str, ...]  # the columns that it reads beside load
    build: Callable[[int | None], Any]  # batch size to a Keras model whose inputs are named as the layout's tensors
    recipe: Recipe | Solver
    epoch: Callable[[np.random.Generator], Iterable[Batch]]  # one pass of training
    validation: Callable[[], Iterable[Batch]]  # the same batches each time
    held_out: Mask  # the slots that are never targets in training
    notes: tuple[str, ...] = ()  # for the user, such as an input that was dropped
    scores: Callable[[Run], dict[str, float]] | None = None  # on the held-out slots, where load is not what is scored
    keeps_weights: bool = False  # whether its bundle also holds the weights, to be trained further
    shortest_window: int | None = None  # the fewest slots that training may read, if it may read fewer than all


def usable_origins(frame: Frame) -> Indices:
    """Origins with a trusted slot just behind them and a day of history."""
    origins = np.flatnonzero(frame.age == 0).astype(np.int64) + 1
    return origins[(origins >= frame.first + frame.per_day) & (origins < len(frame))]


def every_eighth(frame: Frame, days: int) -> Mask:
    """Every eighth block of `days` local days that have load, the newest three blocks being left to train on."""
    return np.isin(frame.day, every_eighth_of(frame.day[frame.age == 0], days))


def every_eighth_of(day_numbers: Indices, days: int) -> Indices:
    """The days that `every_eighth` holds out, among those that have load."""
    known = np.unique(day_numbers)[::-1]
    held_out: Indices = known[np.arange(len(known)) // days % 8 == 3]
    return held_out


def last_tenth(frame: Frame) -> Mask:
    """The slots from where the newest tenth of the trusted load begins."""
    trusted = np.flatnonzero(frame.age == 0)
    return np.arange(len(frame)) >= int(trusted[len(trusted) * 9 // 10])


def deadline_after(max_minutes: float | None) -> float:
    """The `time.monotonic()` at which a training that starts now must stop."""
    return math.inf if max_minutes is None else time.monotonic() + 60 * max_minutes
