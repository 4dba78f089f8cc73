"""Keys, and bundles so small that they need no training."""

import numpy as np
import pytest
from click.testing import CliRunner
from onnx import TensorProto, helper, numpy_helper

from feedercast.cli import cli
from feedercast.config import read_key
from feedercast.forecast.bundles.file import pack_bundle, sha256
from feedercast.forecast.bundles.manifest import Manifest, Sample
from feedercast.forecast.tensors import Packed
from feedercast.service.updates import UpdateHeader, sign_update


def persistence_bundle(name, *, step=60, error=0):
    """Repeats the last slot for 48 leads. `error` spoils its self-test. Its TFLite half is empty."""
    graph = helper.make_graph(
        [helper.make_node("Flatten", ["window"], ["flat"]), helper.make_node("MatMul", ["flat", "ones"], ["out"])],
        name,
        [helper.make_tensor_value_info("window", TensorProto.FLOAT, [1, 1, 1])],
        [helper.make_tensor_value_info("out", TensorProto.FLOAT, [1, 48])],
        [numpy_helper.from_array(np.ones((1, 48), np.float32), "ones")],
    )
    network = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 15)])
    networks = {"onnx": network.SerializeToString(), "tflite": b""}
    load, then = {"name": "load", "centre": 0, "scale": 100}, "2026-01-01T00:00Z"
    manifest = Manifest(
        model=name,
        step_minutes=step,
        timezone="Europe/Oslo",
        **dict.fromkeys(("holidays", "latitude", "longitude")),
        layout={"kind": "window", "lookback": 1, "leads": 48, "channels": [load], "target": load},
        inputs={},
        training={"start": then, "end": then, "seed": 0, "batches": 0, "stopped_by": "recipe", "version": "0"},
        scores={},
        checksums={kind: sha256(data) for kind, data in networks.items()},
        samples=[Sample(inputs={"window": Packed.of(np.ones((1, 1, 1)))}, output=Packed.of(np.ones((1, 48)) + error))],
    )
    return pack_bundle(manifest, networks)


class Office:
    """Where keys are kept and updates are signed, by the real command."""

    def __init__(self, folder):
        self.folder, self._count = folder, 0
        for name in ("fleet", "other"):
            self.run("sign", "--new-key", folder / f"{name}.key")

    def run(self, *arguments, status=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    def bundle(self, name, **options):
        (path := self.folder / f"{name}.fcast").write_bytes(persistence_bundle(name, **options))
        return path

    def sign(self, name, *options, key="fleet", site="test", meter="t1", sequence=None, **bundle):
        """An update with the next sequence number; a rollback if `name` is None."""
        self._count += 1
        path, what = self.folder / f"{self._count}.update", self.bundle(name, **bundle) if name else "--rollback"
        address = ["--site", site, "--meter", meter, "--sequence", sequence or self._count]
        self.run("sign", what, *options, *address, "--key", self.folder / f"{key}.key", "-o", path)
        return path

    def sign_config(self, text, *, key="fleet", sequence=None):
        """An update that holds this text, with none of the checks that `sign` makes."""
        self._count += 1
        raw, path = text.encode(), self.folder / f"{self._count}.update"
        header = UpdateHeader(site="test", sequence=sequence or self._count, action="configure", checksum=sha256(raw))
        path.write_bytes(sign_update(header, raw, read_key(self.folder / f"{key}.key", "PRIVATE")))
        return path

    def trust(self, *keys):
        """The `[updates]` table."""
        return f"[updates]\nkeys = {[str(self.folder / f'{key}.pub') for key in keys]}"


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)
