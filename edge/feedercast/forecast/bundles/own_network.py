"""A user's own ONNX model under onnxruntime. It is not trusted to be quick, or to end at all."""

import threading
import time
from concurrent.futures import Future
from typing import Any

import numpy as np

from feedercast.forecast.bundles.runtimes import in_batches, onnx_session
from feedercast.forecast.tensors import Tensor, Tensors

LIMIT_SECONDS = 1.0  # for one forecast; a meter's first needs some twenty, and readings wait meanwhile
REST_SECONDS = 600  # for which a model that has passed the limit is not asked again
NUMBER_TYPES = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(float16)": np.float16,
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
    "tensor(bool)": np.bool_,
}


class OwnNetwork:
    """Takes (examples, columns) for each input, and gives (examples, values), whatever shapes the model has."""

    def __init__(self, network: bytes, batch: int) -> None:
        # Optimising works out every part that is constant, however long that takes, and cannot be stopped.
        self._session, self._batch = onnx_session(network, optimised=False), batch
        self._overdue: Future[Tensor] | None = None
        self._rests_until = 0.0

    def __call__(self, inputs: Tensors) -> Tensor:
        """Raises `TimeoutError` past `LIMIT_SECONDS`. The model runs in a thread, so that the caller goes on."""
        import onnxruntime

        too_slow = TimeoutError(f"it takes over {LIMIT_SECONDS:g} s")
        if self._overdue and (time.monotonic() < self._rests_until or not self._overdue.done()):
            raise too_slow
        options, output = onnxruntime.RunOptions(), Future[Tensor]()
        options.log_severity_level = 4  # failures arrive as exceptions
        threading.Thread(target=self._work, args=(inputs, options, output), daemon=True).start()
        try:
            return output.result(LIMIT_SECONDS)
        except TimeoutError:
            options.terminate = True  # it stops when its present operator ends
            self._overdue, self._rests_until = output, time.monotonic() + REST_SECONDS
            raise too_slow from None

    def _work(self, inputs: Tensors, options: Any, output: Future[Tensor]) -> None:
        try:
            output.set_result(in_batches(lambda batch: self._run(batch, options), self._batch)(inputs))
        except Exception as error:  # it is raised again in the caller's thread
            output.set_exception(error)

    def _run(self, inputs: Tensors, options: Any) -> Tensor:
        feed: dict[str, Any] = {
            each.name: inputs[each.name].astype(NUMBER_TYPES[each.type]).reshape(self._shape(each.shape))
            for each in self._session.get_inputs()
        }
        outputs = [each.reshape(self._batch, -1) for each in self._session.run(None, feed, options)]
        return np.stack(outputs, axis=-1).reshape(self._batch, -1).astype(np.float32)

    def _shape(self, declared: list[int | str | None]) -> list[int]:
        """A size that is left open is that of the batch if it comes first, and otherwise whatever is left."""
        first, *rest = declared
        return [first if isinstance(first, int) else self._batch, *(n if isinstance(n, int) else -1 for n in rest)]
