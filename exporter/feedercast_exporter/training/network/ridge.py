"""Ridge regression inside a network. Neither ONNX nor TFLite can solve a linear system, so it is done by products."""

from typing import Any

import numpy as np

from feedercast_exporter.training.framework import tf

Tensor = Any

_LEAST_PENALTY = 1e-4  # of each feature's sum of squares, which bounds the condition number
_MARGIN = 1.02  # above the largest eigenvalue, for rounding


def ridge(rows: Tensor, wanted: Tensor, weight: Tensor, penalty: Tensor, ahead: Tensor) -> tuple[Tensor, Tensor]:
    """The coefficients, (batch, features), and the logarithm of 1 plus the leverage of each row of `ahead`.

    `rows` is (batch, hours, features), `wanted` and `weight` are (batch, hours), and `penalty` is by feature.
    """
    fixed_rows, fixed_weight, fixed_wanted, ahead = map(tf.stop_gradient, (rows, weight, wanted, ahead))
    identity = np.eye(rows.shape[2], dtype=np.float32)
    weighted = fixed_rows * fixed_weight[..., None]
    gram = tf.matmul(weighted, fixed_rows, transpose_a=True)
    penalty = penalty + _LEAST_PENALTY * tf.reduce_sum(gram * identity, 2)
    inverse = _inverse(gram + tf.stop_gradient(penalty)[:, None] * identity)
    first = tf.reduce_sum(inverse * tf.reduce_sum(weighted * fixed_wanted[..., None], 1)[:, None], 2)

    def refined(guess: Tensor) -> Tensor:
        """With less rounding in it."""
        guess = tf.stop_gradient(guess)
        residual = wanted - tf.reduce_sum(rows * guess[:, None], 2)
        slope = tf.reduce_sum(rows * (weight * residual)[..., None], 1) - penalty * guess
        return guess + tf.reduce_sum(inverse * slope[:, None], 2)

    # The last refinement also carries the exact gradient, by the implicit function theorem, so training need not go
    # back through the inversion.
    leverage = tf.reduce_sum((ahead @ inverse) * ahead, 2)
    return refined(refined(first)), tf.math.log(1 + 10 * tf.nn.relu(leverage))


def _inverse(matrix: Tensor) -> Tensor:
    """Of symmetric positive matrices, by Newton's iteration with the scaling of Pan and Schreiber (1991)."""
    size = matrix.shape[2]
    identity = np.eye(size, dtype=np.float32)
    unit = tf.math.rsqrt(tf.reduce_sum(matrix * identity, 2))
    to_unit_diagonal = unit[:, None] * unit[..., None]
    matrix *= to_unit_diagonal
    inverse = identity / size + 0 * matrix
    # The eigenvalues of matrix @ inverse lie between `least` and 1. Each step nearly quadruples `least`.
    least = _LEAST_PENALTY / size
    while least < 0.999:
        stretch = 2 / (least + _MARGIN) if least < 0.9 else 1
        inverse = inverse @ (2 * stretch * identity - stretch**2 * (matrix @ inverse))
        least = stretch * least * (2 - stretch * least)
    return inverse * to_unit_diagonal
