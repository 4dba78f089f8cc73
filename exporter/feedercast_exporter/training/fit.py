"""The training loop that every network shares."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast import Tensor, Tensors
from feedercast_exporter.training.checkpoint import Checkpoint, TrainingState
from feedercast_exporter.training.effective_window import effective_slots, is_check_due, newest
from feedercast_exporter.training.framework import in_order, keras, tf
from feedercast_exporter.training.task import Recipe, Solver, Task

_REPORT_SECONDS = 15


@dataclass(frozen=True)
class Fitted:
    """A trained network, and how its training went. `batches` counts a solved model's rounds."""

    network: Any  # a Keras model, with the weights that validated best
    batches: int
    losses: tuple[float, ...]  # on the validation batches, after each epoch
    stopped_by: Literal["recipe", "time"]


def fit(
    task: Task, seed: int, deadline: float, progress: Callable[[str], None], checkpoint: Checkpoint | None = None
) -> Fitted:
    """Train by the task's recipe, or until `time.monotonic()` passes the deadline. At least one batch is learnt.

    Each whole epoch is saved to `checkpoint`. A training that resumes from it ends with the same weights as one that
    was never stopped.
    """
    keras.backend.clear_session()
    keras.utils.set_random_seed(seed)
    if isinstance(task.recipe, Solver):
        return _solved(task, task.recipe, deadline)
    recipe, trainer = task.recipe, _Trainer(task, task.recipe, seed)
    if checkpoint and (saved := checkpoint.load()):
        trainer.restore(*saved)
        progress(f"resuming after epoch {len(trainer.state.losses)}, from {checkpoint.path}")
    elif checkpoint and checkpoint.path.exists():
        progress(f"{checkpoint.path} is damaged, or of another history or other settings: starting afresh")
    state, whole = trainer.state, True
    while whole and _epochs_left(recipe, state)[0] and not (state.losses and time.monotonic() > deadline):
        began = time.monotonic()
        whole = trainer.run_epoch(deadline, progress)
        if checkpoint and whole:
            checkpoint.save(state, trainer.arrays())
        now = time.monotonic()
        least, most = (min(epochs * (now - began), deadline - now) for epochs in _epochs_left(recipe, state))
        progress(
            f"epoch {len(state.losses)} of at most {recipe.epochs}: validation loss {state.losses[-1]:.6f}"
            f"{'' if state.flat_epochs else ', best'}{_time_left(least, most)}"
        )
    if not (state.best_epoch and state.batches):
        raise HistoryError("training found nothing to learn, or diverged: check the load with `feedercast read`")
    trainer.network.set_weights(trainer.best_weights)
    finished = whole and not _epochs_left(recipe, state)[0]
    return Fitted(trainer.network, state.batches, tuple(state.losses), "recipe" if finished else "time")


class _Trainer:
    """A network, its optimiser, and all else that changes from one epoch to the next."""

    def __init__(self, task: Task, recipe: Recipe, seed: int) -> None:
        self.task, self.recipe, self.random = task, recipe, np.random.default_rng(seed)
        self.network, self.optimizer = task.build(None), recipe.optimizer()
        self.optimizer.build(self.network.trainable_variables)
        self.state = TrainingState()
        self.best_weights: list[Tensor] = self.network.get_weights()
        self.variables = [*self.network.variables, *self.optimizer.variables]  # with the dropouts' random states
        self.slots = task.shortest_window
        if self.slots:
            self.network.input_spec = None  # so that it takes a shorter window
        self.learn, self.loss, self.gradient = (
            tf.function(method, reduce_retracing=True, autograph=False)
            for method in (self._learn, self._loss, self._gradient)
        )

    def arrays(self) -> list[Tensor]:
        return [*(variable.numpy() for variable in self.variables), *self.best_weights]

    def restore(self, state: TrainingState, arrays: list[Tensor]) -> None:
        for variable, array in zip(self.variables, arrays, strict=False):
            variable.assign(array)
        self.state, self.best_weights = state, arrays[len(self.variables) :]
        self.random.bit_generator.state = state.random
        self.slots = state.window_slots[-1] if state.window_slots else None

    def run_epoch(self, deadline: float, progress: Callable[[str], None]) -> bool:
        """Learn and validate. False if the deadline cut the epoch short."""
        state, recipe, whole = self.state, self.recipe, True
        began, reported = time.process_time(), time.monotonic()
        for inputs, targets in self.task.epoch(self.random):
            if is_check_due(state.batches):
                self._measure_window(inputs, targets)
            self.learn(newest(inputs, self.slots), targets)
            state.batches += 1
            if (now := time.monotonic()) > deadline:
                whole = False
                break
            if now > reported + _REPORT_SECONDS:
                progress(f"epoch {len(state.losses) + 1}: {state.batches} batches so far")
                reported = now
        self._validate(at_most_one_batch=not (whole or state.losses))
        if recipe.slow_after and state.flat_epochs and state.flat_epochs % recipe.slow_after == 0:
            self.optimizer.learning_rate = self.optimizer.learning_rate * recipe.slow_by
        state.window_slots += [self.slots] if self.slots else []
        state.cpu_seconds += time.process_time() - began
        state.random = dict(self.random.bit_generator.state)
        return whole

    def _measure_window(self, inputs: Tensors, targets: Tensor) -> None:
        if self.slots and (least := self.task.shortest_window):
            tolerance = self.recipe.gradient_tolerance
            self.slots = effective_slots(
                self.gradient, inputs, targets, start=self.slots, least=least, tolerance=tolerance
            )

    def _validate(self, at_most_one_batch: bool) -> None:
        """Add the validation loss to the state, and keep the weights if it is the best."""
        learning = self.network.get_weights()
        self.optimizer.finalize_variable_values(self.network.trainable_variables)  # the averaged weights, if any
        total = count = 0.0
        for inputs, targets in self.task.validation():
            total += float(self.loss(newest(inputs, self.slots), targets)) * len(targets)
            count += len(targets)
            if at_most_one_batch:
                break
        self.state.losses.append(total / count if count else math.nan)
        if not self.state.flat_epochs:
            self.best_weights = self.network.get_weights()
        self.network.set_weights(learning)

    def _loss(self, inputs: Any, targets: Any, training: bool = False) -> Any:
        outputs = self.network(in_order(self.network, inputs), training=training)
        return tf.reduce_mean(self.recipe.loss(targets, outputs))

    def _learn(self, inputs: Any, targets: Any) -> None:
        weights = self.network.trainable_variables
        with tf.GradientTape() as tape:
            loss = self._loss(inputs, targets, training=True) + sum(self.network.losses)
        self.optimizer.apply(tape.gradient(loss, weights), weights)

    def _gradient(self, inputs: Any, targets: Any) -> Any:
        with tf.GradientTape() as tape:
            loss = self._loss(inputs, targets)
        return tf.concat([tf.reshape(each, [-1]) for each in tape.gradient(loss, self.network.trainable_variables)], 0)


def _epochs_left(recipe: Recipe, state: TrainingState) -> tuple[int, int]:
    """The fewest, if the loss never improves again, and the most."""
    most, patience = recipe.epochs - len(state.losses), recipe.patience - state.flat_epochs
    return (min(most, patience), most) if patience > 0 else (0, 0)


def _time_left(least_seconds: float, most_seconds: float) -> str:
    least, most = math.ceil(least_seconds / 60), math.ceil(most_seconds / 60)
    return "" if most <= 0 else f"; {most} min left" if least == most else f"; {least} to {most} min left"


def _solved(task: Task, solver: Solver, deadline: float) -> Fitted:
    network = task.build(None)
    rounds = solver.solve(network, deadline)
    losses = [solver.loss(targets, network(in_order(network, inputs))) for inputs, targets in task.validation()]
    loss = float(np.mean(np.concatenate(losses)))
    return Fitted(network, rounds, (loss,), "time" if time.monotonic() > deadline else "recipe")
