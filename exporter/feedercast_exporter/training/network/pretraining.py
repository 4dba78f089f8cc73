"""From the simulator and a folder of real series to the bundle that ships with feedercast."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from feedercast.forecast.bundles import HoursLayout
from feedercast.forecast.pretrained import AHEAD_HOURS, DAYS_AT_ONCE
from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.export import bundle_of, training_record
from feedercast_exporter.training.fit import Fitted
from feedercast_exporter.training.framework import in_order, keras, tf
from feedercast_exporter.training.network import layers
from feedercast_exporter.training.network.corpus import Site, episodes
from feedercast_exporter.training.network.descent import loss_of, optimiser
from feedercast_exporter.training.network.episodes import Pool, batch_of
from feedercast_exporter.training.task import Recipe, Task

BATCH = 32
_RATE = 4e-3
_WEIGHT_DECAY = 0.03
_REAL_SHARE = 0.48  # of the episodes
_NEW_SITE_SHARE = 0.75  # of the windows that have no memory
_REPORTS = 20
_COMPILED_STEPS = 1000  # compiling takes half a minute, and makes each step a third faster


def pretrain(real: Sequence[Site], steps: int, seed: int, progress: Callable[[str], None]) -> bytes:
    """The bundle's bytes, after `steps` batches. It makes as many episodes as that, at 70 kB each."""
    random = np.random.default_rng(seed)
    progress(f"making {steps} episodes, from the simulator and {len(real)} real series")
    pool = Pool.of(episodes(random, real, _REAL_SHARE), steps)
    keras.utils.set_random_seed(seed)
    network = layers.build(days=3)
    losses = descend(network, pool, steps, random, progress)
    return pretrained_bundle(network, pool, Fitted(None, steps, tuple(losses), "recipe"), seed, progress)


def descend(
    network: Any, pool: Pool, steps: int, random: np.random.Generator, progress: Callable[[str], None]
) -> list[float]:
    """Train a network of three days on the first two and one of the outlook's. Gives the loss at each report."""
    variables, descent = network.trainable_variables, optimiser(_RATE, weight_decay=_WEIGHT_DECAY)
    descent.build(variables)

    @tf.function(jit_compile=steps > _COMPILED_STEPS, autograph=False)  # type: ignore[untyped-decorator]
    def learn(inputs: Any, targets: Any) -> Any:
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(loss_of(targets, network(inputs)))
        gradients = tape.gradient(loss, variables)
        is_sound = tf.math.is_finite(tf.linalg.global_norm(gradients))  # one bad batch must not cost an hour
        descent.apply([tf.where(is_sound, each, 0.0) for each in gradients], variables)
        return loss

    losses, reported = [], []
    for step in range(steps):
        # A short rise, a plateau, and a long fall.
        descent.learning_rate = _RATE * min((step + 1) / 100, 1, 1.2 * (1 - step / steps) + 0.003)
        days = np.array([0, 1, random.integers(2, AHEAD_HOURS // 24)])
        inputs, targets = batch_of(*pool.draw(random, BATCH, _NEW_SITE_SHARE), days)
        losses.append(float(learn(in_order(network, inputs), targets)))
        if (step + 1) * _REPORTS // steps > step * _REPORTS // steps:
            reported.append(float(np.mean(losses)))
            progress(f"step {step + 1} of {steps}: loss {reported[-1]:.4f}, after {time.process_time() / 60:.0f} min")
            losses.clear()
    return reported


def pretrained_bundle(trained: Any, pool: Pool, fitted: Fitted, seed: int, progress: Callable[[str], None]) -> bytes:
    """The weights of `trained`, converted and checked on windows of `pool`."""
    network = layers.build(DAYS_AT_ONCE)
    network.set_weights(trained.get_weights())
    samples = [batch_of(*pool.draw(np.random.default_rng(seed), 2), np.arange(DAYS_AT_ONCE))]
    task = Task(
        HoursLayout(lookback=WINDOW_HOURS, leads=AHEAD_HOURS),
        inputs=(),
        build=partial(layers.build, DAYS_AT_ONCE),
        recipe=Recipe(partial(optimiser, _RATE), loss_of, epochs=1, patience=1),
        epoch=lambda random: (),
        validation=lambda: samples,
        held_out=np.zeros(0, np.bool_),
        keeps_weights=True,
    )
    first, last = (datetime.fromtimestamp(int(wall), UTC) for wall in (pool.hours.wall.min(), pool.hours.wall.max()))
    return bundle_of(
        task,
        replace(fitted, network=network),
        lambda run: {},
        progress,
        model="adaptive",
        step_minutes=60,
        **dict.fromkeys(("timezone", "holidays", "latitude", "longitude")),
        inputs={},
        training=training_record(fitted, first, last, seed, {}),
    )
