"""The network's loss and its optimiser, which pretraining and fine-tuning share."""

from typing import Any

import numpy as np

from feedercast.forecast import QUANTILES
from feedercast_exporter.training.framework import keras, ops
from feedercast_exporter.training.network.parts import READOUT

_QUANTILE_WEIGHTS = np.array([1, 0.5, 1, 0.5, 2, 0.5, 1, 0.5, 1], np.float32)
_REGRESSION_WEIGHTS = np.array([0.12, 0.04], np.float32)  # each regression is also asked to forecast by itself
_WILD_LOSS = 6.0  # a window with a greater loss, such as one before a step, counts for less than in proportion


def loss_of(targets: Any, output: Any) -> Any:
    """Each window's pinball loss, in units of its own usual error, so that every meter counts alike.

    `targets` is as `episodes.batch_of` gives it, and `output` as `layers.build` does.
    """
    actual, weight, naive_error = targets[..., :1], targets[..., 1], targets[:, 0, 2]
    error, regression_error = actual - output[..., :-1], ops.stop_gradient(output[:, 0, -1])
    by_quantile, by_regression = error[..., : len(QUANTILES)], error[..., len(QUANTILES) :]
    levels = np.array(QUANTILES, np.float32)
    by_hour = ops.sum(_QUANTILE_WEIGHTS * ops.maximum(levels * by_quantile, (levels - 1) * by_quantile), 2)
    by_hour += ops.sum(_REGRESSION_WEIGHTS * ops.abs(by_regression), 2)
    usual_error = 2 * regression_error + 0.7 * naive_error + 0.03
    by_window = ops.sum(weight * by_hour, 1) / (ops.sum(weight, 1) + 1e-3) / usual_error
    return _WILD_LOSS * ops.log1p(by_window / _WILD_LOSS)


class _GuardedMuon(keras.optimizers.Muon):  # type: ignore[misc]
    """Ignores a gradient that is not finite, since one bad batch must not cost the whole training."""

    def apply(self, grads: Any, trainable_variables: Any = None) -> None:
        is_sound = ops.isfinite(sum(ops.sum(ops.square(each)) for each in grads))
        super().apply([ops.where(is_sound, each, 0.0) for each in grads], trainable_variables)


def optimiser(learning_rate: Any, **options: Any) -> Any:
    """Muon, and Adam for the biases and the last layers."""
    return _GuardedMuon(
        learning_rate,
        momentum=0.92,
        adam_beta_2=0.99,
        adam_weight_decay=0.0,
        global_clipnorm=1.0,
        exclude_layers=[READOUT],
        **options,
    )
