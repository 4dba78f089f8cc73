"""The two ways to run a network: onnxruntime, and LiteRT or its forerunner tflite-runtime."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from feedercast.forecast.bundles.manifest import Format
from feedercast.forecast.tensors import Run, Tensor, Tensors

_MODULES: dict[Format, tuple[str, ...]] = {
    "onnx": ("onnxruntime",),
    "tflite": ("ai_edge_litert.interpreter", "tflite_runtime.interpreter"),
}
_CURES: dict[Format, str] = {
    "onnx": "install feedercast with its [onnx] extra, or Debian's python3-onnxruntime",
    "tflite": "install ai-edge-litert or, where that has no wheel, onnxruntime",
}
_PROBE_SECONDS = 120
_STDERR_LOCK = threading.RLock()  # or two threads could each put back what the other had found


def installed(runtime: Format) -> str | None:
    """The module that provides this runtime here, if any."""
    return next((module for module in _MODULES[runtime] if find_spec(module.partition(".")[0])), None)


@cache
def obstacle(runtime: Format) -> str | None:
    """Why this runtime cannot be used here, and the cure; None if it can.

    A wheel built for a newer processor dies of an illegal instruction as it is imported.
    Python cannot catch that, so a child process tries first.
    """
    module = installed(runtime)
    if module is None:
        return f"no {runtime} runtime is installed: {_CURES[runtime]}"
    if module in sys.modules:
        return None
    try:
        probe = subprocess.run([sys.executable, "-Pc", f"import {module}"], capture_output=True, timeout=_PROBE_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"{module} could not be tried ({error}): use the other runtime"
    if probe.returncode:
        said = probe.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"{module} fails on this machine ({said or f'status {probe.returncode}'}): use the other runtime"
    return None


def start(runtime: Format, network: bytes, batch: int) -> Run:
    """Load a network that was exported for `batch` examples at a time. The result takes any number, from any thread."""
    return in_batches(_onnx(network) if runtime == "onnx" else _tflite(network, batch), batch)


def in_batches(run: Run, batch: int) -> Run:
    """A network that takes any number of examples, from one that takes `batch`."""

    def run_all(inputs: Tensors) -> Tensor:
        count = len(next(iter(inputs.values())))
        if count == batch:
            return run(inputs)
        outputs = []
        for first in range(0, count, batch):
            examples = np.minimum(np.arange(first, first + batch), count - 1)
            outputs.append(run({name: tensor[examples] for name, tensor in inputs.items()}))
        return np.concatenate(outputs)[:count]

    return run_all


def onnx_session(network: bytes, optimised: bool = True) -> Any:
    """An `onnxruntime.InferenceSession` with one thread, which keeps no memory between runs."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4  # failures arrive as exceptions
    if not optimised:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(network, options, providers=["CPUExecutionProvider"], enable_fallback=0)


def _onnx(network: bytes) -> Run:
    session = onnx_session(network)
    return lambda inputs: np.asarray(session.run(None, dict(inputs))[0])


def _tflite(network: bytes, batch: int) -> Run:
    # On 32-bit ARM, tflite-runtime flushes subnormal numbers to zero. NumPy warns if it first looks at them after that.
    for dtype in (np.float32, np.float64):
        np.finfo(dtype)
    module = import_module(str(installed("tflite")))
    with no_chatter():
        interpreter = module.Interpreter(model_content=network, num_threads=1)
        for detail in interpreter.get_input_details():
            if detail["shape"][0] != batch:
                interpreter.resize_tensor_input(detail["index"], [batch, *detail["shape"][1:]])
        interpreter.allocate_tensors()
    # The converter reorders inputs, so they are bound by the names in the signature.
    signature = interpreter.get_signature_runner()
    places = {name: detail["index"] for name, detail in signature.get_input_details().items()}
    (output,) = (detail["index"] for detail in signature.get_output_details().values())
    del signature  # the interpreter refuses to run while anything else refers to it
    lock = threading.Lock()  # an interpreter has one set of tensors

    def run(inputs: Tensors) -> Tensor:
        with lock:
            for name, place in places.items():
                interpreter.set_tensor(place, inputs[name])
            interpreter.invoke()
            return np.asarray(interpreter.get_tensor(output))

    return run


@contextmanager
def no_chatter() -> Iterator[None]:
    """Shut stderr for a moment: LiteRT and TensorFlow announce themselves there, and have no switch for it."""
    with _STDERR_LOCK:
        kept, null = os.dup(2), os.open(os.devnull, os.O_WRONLY)
        os.dup2(null, 2)
        try:
            yield
        finally:
            os.dup2(kept, 2)
            os.close(kept)
            os.close(null)
