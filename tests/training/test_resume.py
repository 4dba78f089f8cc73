"""A long training: what it says, what it skips, and how it carries on after a kill."""

import math
import re
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.forecast.bundles import load_bundle
from feedercast.series import HOUR, Calendar, Series
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.checkpoint import Checkpoint, TrainingState, read_checkpoint
from feedercast_exporter.training.effective_window import effective_slots
from feedercast_exporter.training.fit import fit
from feedercast_exporter.training.train import training_frame
from tests.rig import COMMAND, at, stamp

START, HOURS = at("2025-03-03T00:00"), np.arange(20 * 24)
KW = np.round(60 + 40 * np.sin(2 * np.pi * HOURS / 24) + np.random.default_rng(0).normal(size=len(HOURS)), 2)
SERIES = Series.of(START, HOUR, KW)
SMALL = {"units": 8, "filters": 8, "batch_size": 32, "epochs": 3}


def task_of(model, **settings):
    return CATALOGUE[model].prepare(training_frame(SERIES, Calendar())[0], settings)


@pytest.mark.slow
def test_a_killed_training_resumes_and_ends_with_the_same_network(tmp_path):
    """With dropout, momentum and an effective window, all of which must carry over."""
    history, bundle, settings = (
        tmp_path / "load.csv",
        tmp_path / "t1.fcast",
        SMALL | {"epochs": 9, "lookback_hours": 72},
    )
    history.write_text("time,load\n" + "".join(f"{stamp(START + n * HOUR)},{kw}\n" for n, kw in enumerate(KW)))
    command = ["train", history, "--timezone", "UTC", "--model", "cnn-gru", "--keep-poor", "-o", bundle]
    command += [f"--set={name}={value}" for name, value in settings.items()]
    with subprocess.Popen([COMMAND, *command], stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if line.startswith("epoch 2 of"))
        process.kill()
    assert re.fullmatch(r"epoch 2 of at most 9: validation loss [\d.]+(, best)?; (\d+ to )?\d+ min left\n", line)
    assert not bundle.exists()

    said = CliRunner().invoke(cli, list(map(str, command))).stderr
    assert "resuming after epoch" in said
    assert "epoch 2 of" not in said
    never_stopped, manifest = fit(task_of("cnn-gru", **settings), 0, math.inf, print), load_bundle(bundle).manifest
    assert (manifest.training.batches, manifest.scores["loss"]) == (never_stopped.batches, min(never_stopped.losses))
    window, output = manifest.samples[0].inputs["window"].unpack(), manifest.samples[0].output.unpack()
    assert never_stopped.network(window).numpy() == output
    assert {path.name for path in tmp_path.iterdir()} == {"load.csv", "t1.fcast"}


def test_a_training_out_of_time_keeps_its_checkpoint_and_says_that_it_was_cut(tmp_path):
    checkpoint, task = Checkpoint(tmp_path / "checkpoint", "ours"), task_of("conv", lookback_hours=24, epochs=3)
    checkpoint.path.write_text("not an archive")
    said = []

    def stop_after_two(line):
        said.append(line)
        if line.startswith("epoch 2 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(task, 0, math.inf, stop_after_two, checkpoint)
    assert "starting afresh" in said[0]
    cut = fit(task, 0, -math.inf, said.append, checkpoint)
    assert (len(cut.losses), cut.stopped_by) == (2, "time")
    whole = fit(task, 0, math.inf, said.append, checkpoint)
    assert (whole.losses[:2], len(whole.losses), whole.stopped_by) == (cut.losses, 3, "recipe")


def test_a_checkpoint_that_is_damaged_or_of_another_training_is_not_used(tmp_path):
    path = tmp_path / "checkpoint"
    Checkpoint(path, "ours").save(TrainingState(losses=[math.nan, 2, 1, 1]), [np.arange(99, dtype=np.float32)])
    state, (array,) = Checkpoint(path, "ours").load()
    assert (state.best_epoch, state.flat_epochs, array[98]) == (3, 1, 98)
    assert Checkpoint(path, "theirs").load() is None
    whole = path.read_bytes()
    for damaged in (b"", whole[:-40], whole.replace(array[50:].tobytes(), array[:49].tobytes())):
        path.write_bytes(damaged)
        assert read_checkpoint(path) is None


@pytest.mark.slow
def test_skipping_forgotten_slots_trains_the_same_network(tmp_path):
    """At a tight tolerance, so that a slip of one slot cannot hide in it. The odd window tests the pooling."""
    checkpoint = Checkpoint(tmp_path / "checkpoint", "")
    short = fit(
        task_of("cnn-gru", **SMALL, lookback_hours=169, gradient_tolerance=1e-5), 0, math.inf, print, checkpoint
    )
    whole = fit(task_of("cnn-gru", **SMALL, lookback_hours=169, gradient_tolerance=0), 0, math.inf, print)
    assert max(checkpoint.load()[0].window_slots) < 140
    assert short.losses == pytest.approx(whole.losses, rel=1e-3)
    for ours, theirs in zip(short.network.get_weights(), whole.network.get_weights(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(("kept_per_slot", "fewest", "most"), [(0.5, 32, 32), (0.9, 66, 80), (0.999, 744, 744)])
def test_the_effective_window_grows_with_the_memory(kept_per_slot, fewest, most):
    """The slots before the last n hold `kept_per_slot` ** n of the sum, which for 0.9 is under 0.001 from n = 66."""

    def gradient(inputs, targets):
        return np.sum(kept_per_slot ** np.arange(inputs["window"].shape[1]), keepdims=True)

    inputs, targets = {"window": np.ones((1, 744, 1))}, np.ones((1, 1))
    assert fewest <= effective_slots(gradient, inputs, targets, start=32, least=32, tolerance=0.001) <= most
