import json
import subprocess
import sys

import numpy as np
import pytest

from feedercast.errors import HistoryError
from feedercast.forecast.bundles.file import load_bundle
from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.result import MEDIAN
from feedercast_exporter.evaluation.backtest import backtest
from feedercast_exporter.training.train import train
from tests.forecast.feeder import OSLO, day, feeder, with_load
from tests.rig import feedercast, stamp


@pytest.mark.slow
def test_training_repeats_exactly_whatever_follows_its_end(series, trained):
    later = with_load(series, day(40), series.end, -1.0)
    assert train(later, OSLO, until=day(40)) == trained


@pytest.mark.slow
def test_the_network_alone_beats_repeating_yesterday_on_days_it_has_not_seen(series, model):
    frame = frame_of(series, OSLO)
    origins = np.arange(frame.index(day(42)), frame.index(day(70)), 5)
    median = model.predict(frame, origins, np.array([24]))[:, 0, MEDIAN]
    actual = series.kw[origins + 23]
    assert np.abs(median - actual).mean() < 0.5 * np.abs(series.kw[origins - 1] - actual).mean()


def test_too_little_history_is_refused():
    with pytest.raises(HistoryError, match=r"5\.0 days of load .* give at least 7"):
        train(feeder(5), OSLO)


@pytest.mark.slow
def test_the_command_ends_with_a_verified_bundle_however_short_its_time(tmp_path):
    series = feeder(9)
    rows = "".join(f"{stamp(time)},{kw}\n" for time, kw in zip(series.times.tolist(), series.kw, strict=True))
    (tmp_path / "t1.csv").write_text("time,load\n" + rows)
    options = ("-o", tmp_path / "t1.fcast", "--step", 60, "--until", "2025-01-14", "--max-minutes", 0.0001)
    done = feedercast("train", tmp_path / "t1.csv", *options)
    assert "onnx agrees with Keras" in done.stderr
    assert "tflite agrees with Keras" in done.stderr
    manifest = load_bundle(tmp_path / "t1.fcast").manifest
    assert (manifest.training.batches, manifest.training.stopped_by) == (1, "time")
    assert (manifest.timezone, manifest.training.end.timestamp()) == (None, day(8))


def test_models_are_listed_without_loading_tensorflow():
    code = "import sys; sys.modules['tensorflow'] = None; from feedercast.cli import cli; cli(['models', '--json'])"
    listed = json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    assert {"default", "cnn-gru"} <= {model["name"] for model in listed}


def test_a_backtest_files_each_forecast_under_its_slot_and_lead(series):
    result = backtest(series, OSLO, None, day(20), day(21), leads=(1, 24))
    assert result.kw.shape == (24, 2, 9)
    np.testing.assert_array_equal(result.kw[5, 1], Forecaster(OSLO).forecast(series, day(19, 6)).kw[23])
    np.testing.assert_array_equal(result.actual, series.between(day(20), day(21)).kw)
