"""From Keras to ONNX and TFLite."""

import contextlib
import io
import logging
import os
import warnings
from collections.abc import Iterator
from typing import Any

from feedercast.forecast import Tensors
from feedercast.forecast.bundles import Format, no_chatter
from feedercast_exporter.training.framework import in_order, tf
from feedercast_exporter.training.onnx_order import canonical

# Otherwise tf2onnx copies the whole graph before each of its passes, which takes longer than all the rest.
os.environ["TF2ONNX_CATCH_ERRORS"] = "FALSE"


def convert(network: Any, example: Tensors) -> dict[Format, bytes]:
    """Both files, for batches of the example's size: recurrent layers do not convert with a free one."""
    signature = [tf.TensorSpec(tensor.shape, tf.float32, name=name) for name, tensor in example.items()]

    def forecast(*tensors: Any) -> Any:
        return network(in_order(network, dict(zip(example, tensors, strict=True))), training=False)

    function = tf.function(forecast, input_signature=signature, autograph=False)  # traced once, for both
    with _quietly():
        return {"tflite": _tflite(function.get_concrete_function()), "onnx": _onnx(function)}


def _tflite(graph: Any) -> bytes:
    owner = tf.Module()  # without one, the file has no signature to name its inputs by
    owner.weights = list(graph.variables)
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph], owner)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]  # a gateway has no Flex operators
    return bytes(converter.convert())


def _onnx(function: Any) -> bytes:
    import tf2onnx  # it imports TensorFlow, which `framework` must have set up first

    model, _ = tf2onnx.convert.from_function(function, function.input_signature)
    return canonical(model.SerializeToString())


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Silence the converters' logs, prints and warnings. What counts is whether their files pass the self-test."""
    logging.disable(logging.WARNING)
    try:
        with no_chatter(), contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)
