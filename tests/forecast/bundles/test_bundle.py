import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.errors import BundleError
from feedercast.forecast.bundles import runtimes
from feedercast.forecast.bundles.file import MAX_BYTES, load_bundle, parse_bundle
from feedercast.forecast.bundles.model import open_model
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.tensors import Packed
from feedercast.series.calendar import Calendar
from tests.forecast.feeder import OSLO, day, error
from tests.rig import feedercast

SAMPLE = Path(__file__).parents[2] / "formats/bundle-2.fcast"


def repacked(data, changes):
    """`changes` holds each member's new content, or None to leave it out."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in ({name: old.read(name) for name in old.namelist()} | changes).items():
            if content is not None:
                new.writestr(name, content, compresslevel=1)
    return buffer.getvalue()


def manifest_with(bundle, **changes):
    return {"manifest.json": json.dumps(bundle.manifest.model_dump(mode="json") | changes)}


def changed(bundle, **changes):
    return replace(bundle, manifest=bundle.manifest.model_copy(update=changes))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda bundle: {"model.onnx": b"other"}, "model.onnx does not match its checksum"),
        (lambda bundle: {"model.tflite": None}, "it has no model.tflite"),
        (lambda bundle: {"manifest.json": b"[]"}, "no format_version"),
        (lambda bundle: {"manifest.json": b"[" * 100_000}, "is damaged"),
        (lambda bundle: {"padding": bytes(MAX_BYTES)}, "over the limit of 64 MB"),
        (lambda bundle: manifest_with(bundle, format_version=3), "format version 3.*upgrade"),
        (lambda bundle: manifest_with(bundle, step_minutes=7), "manifest step_minutes"),
    ],
)
def test_a_damaged_bundle_is_refused_with_the_reason(damage, reason):
    with pytest.raises(BundleError, match=f"t1.fcast .*{reason}"):
        parse_bundle(repacked(SAMPLE.read_bytes(), damage(load_bundle(SAMPLE))), "t1.fcast")


@settings(derandomize=True, max_examples=100, deadline=None)
@given(place=st.integers(-250, 100), byte=st.integers(0, 255))
def test_a_changed_byte_is_refused_or_harmless(trained, bundle, place, byte):
    data = bytearray(trained)
    data[place] = byte
    try:
        parsed = parse_bundle(bytes(data), "t1.fcast")
    except BundleError:
        return
    assert (parsed.manifest, parsed.networks) == (bundle.manifest, bundle.networks)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(BundleError, match=r"none\.fcast: No such file"):
        load_bundle(tmp_path / "none.fcast")


@pytest.mark.parametrize(
    ("site", "cure"), [(Calendar("Europe/Oslo", 15), "--step 15"), (Calendar("Asia/Tokyo"), "--timezone Asia/Tokyo")]
)
def test_a_bundle_for_another_step_or_zone_is_refused(bundle, site, cure):
    with pytest.raises(BundleError, match=cure):
        open_model(bundle, site)


def test_a_bundle_with_no_zone_goes_on_counting_in_utc_and_says_so(bundle, series):
    model = open_model(changed(bundle, timezone=None), OSLO)
    assert model.calendar.timezone == "UTC"
    forecast = Forecaster(OSLO, day_ahead=model).forecast(series, day(60))
    assert forecast.model == "default"
    assert "default counts time in UTC: retrain it with --timezone Europe/Oslo" in forecast.warnings
    assert error(forecast, series).mean() < 20


@pytest.mark.parametrize("runtime", ["onnx", "tflite"])
def test_a_network_that_disagrees_with_its_samples_is_refused(bundle, runtime):
    sample = bundle.manifest.samples[0]
    wrong = sample.model_copy(update={"output": Packed.of(sample.output.unpack() + 0.01)})
    with pytest.raises(BundleError, match=f"fails its self-test under {runtime}"):
        open_model(changed(bundle, samples=(wrong,)), OSLO, runtime)


def test_auto_prefers_litert_and_falls_back_to_onnx(bundle):
    assert open_model(bundle, OSLO).runtime == "tflite"
    assert open_model(replace(bundle, networks={**bundle.networks, "tflite": b"junk"}), OSLO).runtime == "onnx"


def test_a_runtime_that_dies_on_import_does_not_take_us_with_it(tmp_path, monkeypatch):
    (tmp_path / "too_new.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setitem(runtimes._MODULES, "onnx", ("too_new",))
    assert "too_new fails on this machine (status -9)" in runtimes.obstacle.__wrapped__("onnx")


def test_both_runtimes_give_the_same_forecast(bundle, series):
    onnx, tflite = (
        Forecaster(OSLO, day_ahead=open_model(bundle, OSLO, runtime)).forecast(series, day(45)).kw
        for runtime in ("onnx", "tflite")
    )
    np.testing.assert_allclose(onnx, tflite, atol=1e-4 * series.kw.mean())


def test_inspect_shows_the_manifest_and_tests_each_runtime(trained, bundle, tmp_path):
    path = tmp_path / "t1.fcast"
    path.write_bytes(trained)
    shown = json.loads(feedercast("inspect", path, "--json").stdout)
    assert (shown["model"], shown["timezone"], shown["checksum"]) == ("default", "Europe/Oslo", bundle.checksum)
    assert [test["state"] for test in shown["self_test"].values()] == ["passed", "passed"]
    assert "2025-01-06 00:00 to 2025-02-15 00:00 UTC" in feedercast("inspect", path).stdout
    path.write_bytes(trained[:1000])
    assert feedercast("inspect", path, status=1).stderr.count("\n") == 1
