"""Make the bundle that ships with feedercast."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from feedercast.forecast.pretrained import DAYS_AT_ONCE
from feedercast_exporter.training.checkpoint import Checkpoint
from feedercast_exporter.training.default import network_task
from feedercast_exporter.training.export import bundle_of, training_record
from feedercast_exporter.training.fit import Fitted
from feedercast_exporter.training.framework import BACKEND_VARIABLE
from feedercast_exporter.training.network import layers
from feedercast_exporter.training.network.episodes import batch_of
from feedercast_exporter.training.network.pretraining import descend
from feedercast_exporter.training.network.supply import Supply


def pretrain(supply: Supply, steps: int, on_gpu: bool, checkpoint_path: Path, progress: Callable[[str], None]) -> bytes:
    """The bundle's bytes, after `steps` batches. A training that was stopped goes on from its checkpoint."""
    checkpoint = Checkpoint(checkpoint_path, repr((supply, steps)))
    # A process has one backend, and only TensorFlow can convert the network.
    os.environ[BACKEND_VARIABLE] = "jax" if on_gpu else "tensorflow"
    with ProcessPoolExecutor(1, get_context("spawn")) as trainer:
        trainer.submit(descend, supply, steps, checkpoint, progress).result()
    return bundle_from(checkpoint, supply, progress)


def bundle_from(checkpoint: Checkpoint, supply: Supply, progress: Callable[[str], None]) -> bytes:
    """The checkpoint's weights, converted and checked on windows of `supply`."""
    saved, network = checkpoint.load(), layers.build(DAYS_AT_ONCE)
    assert saved is not None
    state, arrays = saved
    network.set_weights(arrays[: len(network.weights)])
    fitted = Fitted(network, state.batches, tuple(state.losses), "recipe")
    random = np.random.default_rng(supply.seed)
    pool = supply.pool(random)
    samples = [batch_of(*pool.draw(random, 2), np.arange(DAYS_AT_ONCE))]
    first, last = (datetime.fromtimestamp(int(wall), UTC) for wall in (pool.hours.wall.min(), pool.hours.wall.max()))
    return bundle_of(
        network_task(lambda random: (), samples),
        fitted,
        lambda run: {},
        progress,
        model="adaptive",
        step_minutes=60,
        **dict.fromkeys(("timezone", "holidays", "latitude", "longitude")),
        inputs={},
        training=training_record(fitted, first, last, supply.seed, {}),
    )
