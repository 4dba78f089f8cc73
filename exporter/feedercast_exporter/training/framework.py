"""Keras and TensorFlow, set up once: quiet, on the processor, and repeatable. Import them from here."""

import logging
import os
from collections.abc import Mapping
from typing import Any

from feedercast.forecast import Run
from feedercast.forecast.bundles import no_chatter

os.environ["KERAS_BACKEND"] = "tensorflow"
for _name, _value in {
    "CUDA_VISIBLE_DEVICES": "",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    # Sums are split among threads, so their number is part of what must be the same for training to repeat.
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
}.items():
    os.environ.setdefault(_name, _value)

with no_chatter():
    import keras
    import tensorflow as tf

tf.config.experimental.enable_op_determinism()
tf.get_logger().setLevel(logging.ERROR)

__all__ = ["in_order", "keras", "runner", "tf"]


def in_order(network: Any, named: Mapping[str, Any]) -> Any:
    """Named tensors as a network takes them. Its inputs are a list, because the TFLite converter refuses a dict."""
    tensors = [named[tensor.name] for tensor in network.inputs]
    return tensors if len(tensors) > 1 else tensors[0]


def runner(network: Any) -> Run:
    """A Keras network, called as the gateway's runtimes are."""
    call = tf.function(network, reduce_retracing=True, autograph=False)
    return lambda named: call(in_order(network, named)).numpy()
