"""Loading the pretrained network, and running it."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from feedercast.engine.models import open_models
from feedercast.errors import BundleError
from feedercast.forecast.bundles import FORMATS, PRETRAINED, load_bundle, model, no_chatter, pretrained_network
from tests.engine.runs import HOURLY, START, import_history, load
from tests.rig import DAY, HOUR

_REPLAY = """
import json, sys
from feedercast.cli import cli
cli(["replay", "/dev/null", "--config", sys.argv[1]], standalone_mode=False)
print(json.dumps([name for name in ("ai_edge_litert", "onnxruntime") if name in sys.modules]))
"""


def meters_under(*runtimes):
    return [HOURLY | {"id": f"t{n}", "topic": f"t{n}", "runtime": each} for n, each in enumerate(runtimes)]


@pytest.mark.parametrize(
    ("runtimes", "loaded"),
    [
        (("auto", "auto"), ["ai_edge_litert"]),
        (("auto", "onnx"), ["onnxruntime"]),
        (("tflite", "onnx"), ["ai_edge_litert", "onnxruntime"]),
    ],
)
def test_one_runtime_is_loaded_unless_two_are_named(make_site, runtimes, loaded):
    site = make_site(meters_under(*runtimes), clock="data", outlook_days=0)
    import_history(site, START, map(load, range(START, START + 10 * DAY, HOUR)))
    done = subprocess.run([sys.executable, "-c", _REPLAY, site.path], capture_output=True, text=True, check=True)
    assert done.stdout.count("/forecast/rolling") == 2
    assert json.loads(done.stdout.splitlines()[-1]) == loaded


@pytest.mark.parametrize(("command", "status"), [("check", 1), ("run", 78)])
def test_a_runtime_that_cannot_run_here_stops_the_start(make_site, tmp_path, monkeypatch, command, status):
    (tmp_path / "onnxruntime.py").write_text("raise ImportError('no such instruction')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    said = make_site(meters_under("onnx")).run(command, status=status).stderr
    assert "the pretrained network: onnxruntime fails on this machine (ImportError: no such instruction)" in said


def test_check_names_the_runtime(make_site):
    assert make_site(meters_under("auto", "onnx")).run("check").stdout.count("pretrained network under onnx") == 2


def test_an_install_without_the_network_is_refused(make_site, tmp_path, monkeypatch):
    monkeypatch.setattr(model, "PRETRAINED", tmp_path / "network.fcast")
    monkeypatch.setattr(model, "_pretrained", model._pretrained.__wrapped__)
    with pytest.raises(BundleError, match="cannot be read: install feedercast again"):
        open_models(make_site().config)


@pytest.mark.parametrize("runtime", FORMATS)
def test_threads_may_share_the_network(runtime):
    run, sample = pretrained_network(runtime), load_bundle(PRETRAINED).manifest.samples[0]
    inputs = {name: packed.unpack() for name, packed in sample.inputs.items()}
    windows = [inputs | {"load": np.roll(inputs["load"], hours, axis=-1)} for hours in range(100)]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(run, windows)), list(map(run, windows)))


def test_threads_that_load_networks_leave_stderr_open():
    def shut_for_a_moment(_):
        with no_chatter():
            os.sched_yield()

    before = os.fstat(2).st_ino
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shut_for_a_moment, range(200)))
    assert os.fstat(2).st_ino == before
