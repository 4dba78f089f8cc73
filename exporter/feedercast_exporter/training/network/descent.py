"""The network's loss and its optimiser, which pretraining and fine-tuning share."""

from typing import Any

import numpy as np

from feedercast.forecast import QUANTILES
from feedercast_exporter.training.framework import keras, tf
from feedercast_exporter.training.network.layers import READOUT

_QUANTILE_WEIGHTS = np.array([1, 0.5, 1, 0.5, 2, 0.5, 1, 0.5, 1], np.float32)
_REGRESSION_WEIGHTS = np.array([0.12, 0.04], np.float32)  # each regression is also asked to forecast by itself
_WILD_LOSS = 6.0  # a window with a greater loss, such as one before a step, counts for less than in proportion


def loss_of(targets: Any, output: Any) -> Any:
    """Each window's pinball loss, in units of its own usual error, so that every meter counts alike.

    `targets` is as `episodes.batch_of` gives it, and `output` as `layers.build` does.
    """
    actual, weight, naive_error = targets[..., :1], targets[..., 1], targets[:, 0, 2]
    error, regression_error = actual - output[..., :-1], tf.stop_gradient(output[:, 0, -1])
    by_quantile, by_regression = error[..., : len(QUANTILES)], error[..., len(QUANTILES) :]
    levels = np.array(QUANTILES, np.float32)
    by_hour = tf.reduce_sum(_QUANTILE_WEIGHTS * tf.maximum(levels * by_quantile, (levels - 1) * by_quantile), 2)
    by_hour += tf.reduce_sum(_REGRESSION_WEIGHTS * tf.abs(by_regression), 2)
    usual_error = 2 * regression_error + 0.7 * naive_error + 0.03
    by_window = tf.reduce_sum(weight * by_hour, 1) / (tf.reduce_sum(weight, 1) + 1e-3) / usual_error
    return _WILD_LOSS * tf.math.log1p(by_window / _WILD_LOSS)


def optimiser(learning_rate: float, **options: Any) -> Any:
    """Muon, and Adam for the biases and the last layers."""
    return keras.optimizers.Muon(
        learning_rate,
        momentum=0.92,
        adam_beta_2=0.99,
        adam_weight_decay=0.0,
        global_clipnorm=1.0,
        exclude_layers=[READOUT],
        **options,
    )
