"""From the simulator and a folder of real series to the weights of the network that ships with feedercast."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from feedercast_exporter.training.checkpoint import Checkpoint, TrainingState
from feedercast_exporter.training.framework import in_order, keras, ops
from feedercast_exporter.training.network import layers
from feedercast_exporter.training.network.descent import loss_of, optimiser
from feedercast_exporter.training.network.supply import Supply
from feedercast_exporter.training.task import Batch

_RATE = 2.5e-3
_WEIGHT_DECAY = 0.04
_RISING_STEPS = 200
_KEPT_BATCHES = 200
_USES = 2  # of a batch, on average: making one takes longer than a GPU takes to learn from it
_REPORT_STEPS = 2000  # between two checkpoints
_COMPILED_STEPS = 1000  # compiling takes half a minute, and makes each step a third faster


def descend(supply: Supply, steps: int, checkpoint: Checkpoint, progress: Callable[[str], None]) -> None:
    """Train until `checkpoint` holds the network after `steps` batches: its weights, and then the optimiser's."""
    keras.utils.set_random_seed(supply.seed)
    network, rising = layers.build(days=3), min(_RISING_STEPS, steps // 2)
    rate = keras.optimizers.schedules.CosineDecay(0.0, steps - rising, warmup_target=_RATE, warmup_steps=rising)
    network.compile(optimiser(rate, weight_decay=_WEIGHT_DECAY), loss_of, jit_compile=steps > _COMPILED_STEPS)
    network.optimizer.build(network.trainable_variables)
    variables = [*network.weights, *network.optimizer.variables]
    state, arrays = checkpoint.load() or (TrainingState(), [])
    for variable, array in zip(variables, arrays, strict=False):
        variable.assign(array)

    began, workers = time.monotonic(), max(1, min((os.cpu_count() or 1) - 2, supply.windows // 16))
    with closing(supply.batches(state.batches, workers)) as fresh:
        batches = _reused(fresh, network, np.random.default_rng(supply.seed))
        while count := min(_REPORT_STEPS, steps - state.batches):
            history = network.fit((batch for batch in islice(batches, count)), shuffle=False, verbose=0).history
            state.batches += count
            state.losses += history["loss"]
            checkpoint.save(state, [variable.numpy() for variable in variables])
            minutes = (time.monotonic() - began) / 60
            progress(f"step {state.batches} of {steps}: loss {state.losses[-1]:.4f}, after {minutes:.1f} min")


def _reused(fresh: Iterator[Batch], network: Any, random: np.random.Generator) -> Iterator[Any]:
    """Batches at random from the latest, which are kept where the network is trained."""
    kept: deque[Any] = deque(maxlen=_KEPT_BATCHES)
    for inputs, targets in fresh:
        kept.append(keras.tree.map_structure(ops.convert_to_tensor, (tuple(in_order(network, inputs)), targets)))
        for _ in range(_USES):
            yield kept[random.integers(len(kept))]
