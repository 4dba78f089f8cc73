"""From a trained network to a bundle whose two formats have been checked against Keras."""

import io
import math
from collections.abc import Callable
from datetime import datetime
from itertools import islice
from typing import Any

import numpy as np

from feedercast import __version__
from feedercast.errors import BundleError
from feedercast.forecast import Packed, Run
from feedercast.forecast.bundles import (
    FORMATS,
    Manifest,
    Sample,
    Training,
    pack_bundle,
    parse_bundle,
    self_test,
    sha256,
)
from feedercast_exporter.training.convert import convert
from feedercast_exporter.training.fit import Fitted
from feedercast_exporter.training.framework import in_order
from feedercast_exporter.training.settings import Values
from feedercast_exporter.training.task import Task

_SAMPLES = 2


def bundle_of(
    task: Task,
    fitted: Fitted,
    score: Callable[[Run], dict[str, float]],
    progress: Callable[[str], None],
    **fields: Any,
) -> bytes:
    """The bundle's bytes. Raises `BundleError` if a converted network disagrees with Keras.

    `score` is given the TFLite network. `fields` are those of the `Manifest` that the network does not decide.
    """
    progress("converting to ONNX and TFLite")
    samples = _samples(task, fitted.network)
    networks = convert(fitted.network, {name: packed.unpack() for name, packed in samples[0].inputs.items()})
    checksums = {kind: sha256(network) for kind, network in networks.items()}
    manifest = Manifest(**fields, layout=task.layout, scores={}, checksums=checksums, samples=samples)
    bundle = parse_bundle(pack_bundle(manifest, networks), f"the converted {manifest.model} network")
    runs = {}
    for kind in FORMATS:
        runs[kind], error = self_test(bundle, kind)
        progress(f"{kind} agrees with Keras to {error:.1e}")
    scores = {"loss": min(loss for loss in fitted.losses if math.isfinite(loss))} | score(runs["tflite"])
    weights = packed_weights(fitted.network) if task.keeps_weights else None
    return pack_bundle(manifest.model_copy(update={"scores": scores}), networks, weights)


def packed_weights(network: Any) -> bytes:
    """A network's weights as one NumPy array, end to end."""
    buffer = io.BytesIO()
    np.save(buffer, np.concatenate([each.ravel() for each in network.get_weights()]))
    return buffer.getvalue()


def set_packed_weights(network: Any, packed: bytes) -> None:
    """The inverse of `packed_weights`. Raises `BundleError` if they are another network's."""
    weights, shapes = np.load(io.BytesIO(packed)), [each.shape for each in network.get_weights()]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    if weights.shape != (ends[-1],):
        raise BundleError("these weights are of another version's network: train them again with this version")
    network.set_weights([each.reshape(shape) for each, shape in zip(np.split(weights, ends[:-1]), shapes, strict=True)])


def training_record(fitted: Fitted, start: datetime, end: datetime, seed: int, settings: Values) -> Training:
    """What a manifest says of a training on the load from `start` to `end`, with the `settings` that were given."""
    return Training(
        start=start,
        end=end,
        seed=seed,
        settings=dict(settings),
        batches=fitted.batches,
        stopped_by=fitted.stopped_by,
        version=__version__,
    )


def _samples(task: Task, network: Any) -> tuple[Sample, ...]:
    """Validation examples with Keras's outputs, in batches of the size that is exported."""
    samples = []
    for number, (inputs, targets) in enumerate(islice([*islice(task.validation(), _SAMPLES)] * _SAMPLES, _SAMPLES)):
        rows = (number * task.layout.batch + np.arange(task.layout.batch)) % len(targets)
        batch = {name: tensor[rows] for name, tensor in inputs.items()}
        packed = {name: Packed.of(tensor) for name, tensor in batch.items()}
        output = network(in_order(network, batch), training=False).numpy()
        samples.append(Sample(inputs=packed, output=Packed.of(output)))
    return tuple(samples)
