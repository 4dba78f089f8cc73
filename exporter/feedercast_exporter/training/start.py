"""A bundle whose network a training starts from, in place of the pretrained one."""

import io
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from feedercast.errors import BundleError
from feedercast.forecast.bundles import parse_bundle, weights_in
from feedercast.series import iso


@dataclass(frozen=True)
class Start:
    """A network's weights, and when the newest load that they were learnt from ends, in seconds since 1970."""

    name: str  # where it came from, for messages
    weights: bytes = field(repr=False)
    end: int

    @classmethod
    def of(cls, data: bytes, name: str) -> Self:
        """From a bundle's bytes. Raises `BundleError` if it holds no sound weights."""
        manifest = parse_bundle(data, name).manifest
        try:
            weights = weights_in(data)
            if weights and not np.isfinite(np.lib.format.read_array(io.BytesIO(weights))).all():
                raise ValueError("some are not numbers")
        except (zipfile.BadZipFile, zlib.error, EOFError, TypeError, ValueError) as error:
            raise BundleError(f"{name} has damaged weights ({error}): copy it again") from None
        if not weights:
            raise BundleError(
                f"{name}, a bundle of {manifest.model} from feedercast {manifest.training.version}, holds no weights "
                "to start from: give the fleet.fcast that `fleet` writes, or a bundle of default from this version"
            )
        return cls(name, weights, int(manifest.training.end.timestamp()))

    def check(self, model: str, until: int | None) -> None:
        """Raise `BundleError` unless `model` can start from here, and still know nothing after `until`."""
        if model != "default":
            raise BundleError(f"{model} cannot start from {self.name}: only the model default can")
        if until is not None and self.end > until:
            raise BundleError(
                f"{self.name} has learnt from load up to {iso(self.end)}, so a model that starts from it cannot stop "
                f"at {iso(until)}: give a later time, or start from an earlier bundle"
            )

    def loaded_into(self, network: Any) -> Any:
        """The Keras network, now with these weights."""
        from feedercast_exporter.training.export import set_packed_weights  # it imports TensorFlow

        try:
            set_packed_weights(network, self.weights)
        except BundleError as error:
            raise BundleError(f"{self.name}: {error}") from None
        return network
