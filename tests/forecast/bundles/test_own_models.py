"""A user's ONNX file, from `feedercast bundle` to a forecast."""

import shutil
import threading
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import onnx
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from skl2onnx import to_onnx
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

import feedercast
from feedercast.cli import cli
from feedercast.config.in_force import LocalFile
from feedercast.errors import BundleError
from feedercast.forecast import MEDIAN, QUANTILES, Forecaster
from feedercast.forecast.bundles import load_bundle, open_model, own_network, runtimes
from feedercast.forecast.features import frame_of
from feedercast.messages import Message
from feedercast.series import HOUR, Calendar
from feedercast.service.updates.install import Updater
from feedercast.store import Store
from tests import manual
from tests.forecast.feeder import OSLO, day, error, feeder, weather_until
from tests.formats.make import HERE as FORMATS
from tests.rig import at, reading, stamp

SERIES, NOW = feeder(30), day(24, 9)
SITE = ["--timezone", "Europe/Oslo", "--holidays", "NO", "--latitude", "60.4", "--longitude", "5.3"]
ECHO = "(float[N,1] load_usual) => (float[N,1] y) { y = Identity(load_usual) }"
# These run on the samples of about 100 kW, and go wrong on the feeder's 600.
ENDLESS = """(float[N,1] load_latest) => (float[N,1] y) {
    top = ReduceMax<keepdims=0>(load_latest)  limit = Constant<value_float=300.0>()  go = Greater(top, limit)
    y = Loop("", go, load_latest) <body = again (int64 i, bool on, float[N,1] x) => (bool still, float[N,1] z) {
        still = Identity(on)  z = Identity(x) }> }"""
NAN = """(float[N,1] load_latest) => (float[N,1] y) {
    limit = Constant<value_float=300.0>()  left = Sub(limit, load_latest)  y = Sqrt(left) }"""


def graph(text):
    return onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["" : 18, "acme" : 1]> mine {text}')


@pytest.fixture
def wrap(tmp_path):
    """Runs `feedercast bundle`, and gives the loaded bundle or, with `fails`, what the command says."""

    def run(model, *options, fails=False):
        if model is not None:
            onnx.save(graph(model) if isinstance(model, str) else model, tmp_path / "mine.onnx")
        done = CliRunner().invoke(cli, ["bundle", str(tmp_path / "mine.onnx"), *SITE, *map(str, options)])
        assert isinstance(done.exception, SystemExit | None), done.exception
        assert (done.exit_code != 0, (tmp_path / "mine.fcast").exists()) == (fails, not fails), done.output
        return done.output if fails else open_model(load_bundle(tmp_path / "mine.fcast"), OSLO)

    return run


def forecast(model=None, series=SERIES):
    return Forecaster(OSLO, next_hour=model, day_ahead=model).forecast(series, NOW)


def own_kw(model):
    frame = frame_of(SERIES, OSLO, NOW)
    return model.predict(frame, np.array([frame.index(NOW)]), np.arange(1, model.leads + 1))[0]


def run_manual(folder, monkeypatch, with_torch):
    """Runs the page's examples for one of the two libraries."""
    blocks = manual.blocks("docs/own-models.md")
    is_torch = ["week" in text for _, text in blocks]
    chosen = [block for block, torch in zip(blocks, is_torch, strict=True) if torch == with_torch]
    monkeypatch.setattr(manual, "blocks", lambda page: [blocks[0], *chosen] if with_torch else chosen)
    shutil.copy(FORMATS / "history.csv", folder / "load.csv")
    (folder / "site.toml").write_text((FORMATS / "site.toml").read_text().replace('model = "t1.fcast"', ""))
    manual.run_page("docs/own-models.md", folder)


def run_on_a_gateway(make_site, folder, bundle=None):
    """The forecast with `bundle` in the configuration, or else with the folder's signed update taken."""
    trust = f'[updates]\nkeys = ["{folder}/fleet.pub"]' * (not bundle)
    site = make_site([{"model": bundle}], id="northgate", timezone="Europe/London", clock="data", extra=trust)
    if not bundle:
        with Store.write(site.config) as store:
            update = Message("feedercast/northgate/updates", (folder / "trees.update").read_bytes())
            Updater(LocalFile(site.path).in_force()).receive(update, store, 1e9)
            store.commit()
    site.run("import", FORMATS / "history.csv", "--meter", "t1")
    return site.replay([]).on("t1/forecast/rolling")[-1]


@pytest.mark.slow
def test_the_manual_takes_a_scikit_learn_model_to_a_gateway(tmp_path, monkeypatch, make_site):
    run_manual(tmp_path, monkeypatch, with_torch=False)
    assert run_on_a_gateway(make_site, tmp_path)["model"] == "trees+adaptive"  # the weather runs out


@pytest.mark.slow
@pytest.mark.skipif(not (find_spec("torch") and find_spec("onnxscript")), reason="needs torch and onnxscript")
def test_the_manual_takes_a_pytorch_model_to_a_gateway(tmp_path, monkeypatch, make_site):
    run_manual(tmp_path, monkeypatch, with_torch=True)
    (tmp_path / "week.onnx.data").unlink(missing_ok=True)  # the bundle must hold the weights itself
    assert run_on_a_gateway(make_site, tmp_path, tmp_path / "week.fcast")["model"] == "week"


def table_of(series):
    return pd.DataFrame({"load": series.kw, **series.inputs}, pd.to_datetime(series.times, unit="s", utc=True))


@pytest.mark.parametrize("form", ["float32", "float64", "columns"])
def test_a_model_gives_on_the_gateway_what_it_gave_in_python(wrap, form):
    rows = feedercast.features(table_of(SERIES), timezone="Europe/Oslo", holidays="NO", latitude=60.4, longitude=5.3)
    names = ["weekday", "load_usual", "load_surprise", "temperature"]
    if form == "columns":  # an input for each, named and typed as the table's
        x, options = rows[names].astype({"weekday": "int64"}), []
        estimator = make_pipeline(ColumnTransformer([("all", "passthrough", names)]), LinearRegression())
    else:
        x, options, estimator = rows[names].to_numpy(form), ["--inputs", ",".join(names)], LinearRegression()
    model = wrap(to_onnx(estimator.fit(x, rows["load"]), x[:1]), *options)
    origins = rows.index.get_level_values("origin")
    origin = origins[len(rows) * 3 // 4]
    frame = frame_of(SERIES, OSLO, int(origin.timestamp()))
    kw = model.predict(frame, np.array([frame.index(int(origin.timestamp()))]), np.arange(1, 49))[0, :, MEDIAN]
    assert_allclose(kw, estimator.predict(x[origins == origin]), rtol=1e-4)


@pytest.mark.parametrize("shape", ["N,24", "1,24,1", "5,24", "24"])
def test_a_model_of_past_load_gives_its_leads_at_once(wrap, shape):
    model = wrap(f"(float[{shape}] x) => (float[{shape}] y) {{ y = Identity(x) }}", "--inputs", "load_past")
    assert_allclose(own_kw(model)[:, MEDIAN], SERIES.between(NOW - 24 * HOUR, NOW).kw, rtol=1e-6)
    assert forecast(model).models == ("mine",) * 24 + ("adaptive",) * 24


def test_quantiles_are_taken_from_the_outputs_names(wrap):
    model = wrap("""(float[N] load_latest) => (float[N] p90, float[N] p50, float[N] p10) {
        ten = Constant<value_float=10.0>()  p90 = Add(load_latest, ten)  p50 = Identity(load_latest)
        p10 = Sub(load_latest, ten) }""")
    offsets_kw = own_kw(model)[0] - SERIES.between(NOW - HOUR, NOW).kw
    assert_allclose(offsets_kw, [10 * np.log(level / (1 - level)) / np.log(9) for level in QUANTILES], atol=1e-3)


def test_a_model_that_knows_more_takes_the_weight_and_an_input_counts_once(wrap, tmp_path):
    series = replace(SERIES, inputs={**SERIES.inputs, "plan": SERIES.kw}, known_ahead=("plan",))
    table_of(series).rename_axis("time").to_csv(tmp_path / "load.csv")
    knowing = "(float[N,1] plan) => (float[N,1] y) { y = Identity(plan) }"
    model = wrap(knowing, tmp_path / "load.csv", "--until", stamp(day(5)))
    assert error(forecast(model, series), series).max() < 0.5
    assert "mine could not run (it needs plan, which is not known ahead)" in forecast(model).warnings[0]


def test_at_quarter_hours_it_serves_the_first_48_hours_of_an_outlook(tmp_path):
    onnx.save(graph(ECHO), tmp_path / "My Model.onnx")
    assert CliRunner().invoke(cli, ["bundle", str(tmp_path / "My Model.onnx"), "--step", "15"]).exit_code == 0
    calendar = Calendar("UTC", 15)
    model, series = open_model(load_bundle(tmp_path / "My Model.fcast"), calendar), feeder(20, calendar, heating=0)
    forecaster = Forecaster(calendar, next_hour=model, day_ahead=model)
    outlook = forecaster.outlook(series, day(15), 4)
    assert outlook.models == ("my-model",) * 192 + ("adaptive",) * 192
    assert_array_equal(outlook.kw[:192], forecaster.forecast(series, day(15)).kw)


def test_leads_that_lack_a_feature_are_forecast_without_it(wrap):
    model = wrap(
        "(float[N,2] x) => (float[N,1] y) { a = Constant<value_ints=[1]>() y = ReduceMax(x, a) }",
        "--inputs",
        "load_usual,temperature",
    )
    assert forecast(model, weather_until(SERIES, NOW + 10 * HOUR)).models == ("mine",) * 12 + ("adaptive",) * 36


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (NAN, "mine could not run (its output is not a load)"),
        (
            ECHO.replace("load_usual", "load_mean_week").replace("Identity(load_mean_week)", "Neg(load_mean_week)"),
            "far outside",
        ),
        (ECHO.replace("load_usual", "hour"), "has done no better"),
    ],
)
def test_a_bad_model_has_no_weight(wrap, text, warning):
    bad = forecast(wrap(text))
    assert_array_equal(bad.kw, forecast().kw)
    assert warning in bad.warnings[0]


def test_a_model_that_never_ends_is_stopped_and_metering_goes_on(wrap, tmp_path, make_site, monkeypatch):
    wrap(ENDLESS)
    monkeypatch.setattr(own_network, "LIMIT_SECONDS", 0.5)
    site, threads, started = (
        make_site([{"model": tmp_path / "mine.fcast"}], clock="data"),
        threading.active_count(),
        time.monotonic(),
    )
    times = range(at("2026-03-02"), at("2026-03-04"), 300)
    published = site.replay([reading(each, 600 + each // HOUR % 24) for each in times])
    assert len(published.loads()) == 47
    assert "mine could not run (it takes over 0.5 s)" in published.on("t1/forecast/rolling")[-1]["warnings"][0]
    assert threading.active_count() == threads
    assert time.monotonic() - started < 60


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (ECHO.replace("load_usual", "x"), [], "its input x, of shape ['N', 1], is not stated"),
        (ECHO, ["--inputs", "hour,weekday"], "it takes 1 columns, and --inputs names 2"),
        (ECHO, ["--inputs", "temprature"], "no feature 'temprature': did you mean temperature?"),
        (ECHO, ["--inputs", "price"], "no feature 'price': for an input of your own, add its history"),
        (ECHO, ["--inputs", "z=hour"], "it has no input 'z': it has load_usual"),
        (ECHO, ["--inputs", ",".join(["hour"] * 257)], "257 columns are over the limit of 256"),
        (ECHO, ["--outputs", "p10,p50,p90"], "its output has 1 values for each example, and is taken as p10,p50,p90"),
        (ECHO, ["--outputs", "mean"], "they must be quantiles"),
        (ECHO, ["--name", "adaptive"], "cannot be called 'adaptive'"),
        (ECHO.replace("Identity", "acme.Magic"), [], "Magic"),
        (ECHO.replace("N,1", "N,3"), ["--inputs", "hour,sun,weekday"], "its output has 3 values"),
        (ECHO.replace("N,1", "N,800"), ["--inputs", "load_past"], "a fixed number of slots up to 744"),
        (ECHO.replace("Identity", "Log"), ["--inputs", "load_surprise"], "its output is not a load"),
        (ECHO.replace("Identity", "RandomUniformLike"), [], "with no randomness"),
        (ENDLESS.replace("300.0", "0.0"), [], "it takes over 1 s"),
    ],
)
def test_what_is_wrong_is_refused_by_name(wrap, text, options, cause):
    assert cause in wrap(text, *options, fails=True)


def test_a_classifier_another_kind_of_file_and_a_large_one_are_refused(wrap, tmp_path):
    x = np.arange(4, dtype=np.float32)[:, None]
    classifier = to_onnx(LogisticRegression().fit(x, [0, 0, 1, 1]), x[:1])
    assert "its output output_probability is a seq" in wrap(classifier, "--inputs", "hour", fails=True)
    (tmp_path / "mine.onnx").write_bytes(b"\x80\x04a pickle")
    assert "it is no ONNX model" in wrap(None, fails=True)
    with (tmp_path / "mine.onnx").open("wb") as file:
        file.truncate(2**31)
    assert "over the limit of 30 MB" in wrap(None, fails=True)


def test_weights_in_a_file_beside_the_model_are_taken_into_the_bundle(wrap, tmp_path):
    model = graph("(float[N,24] load_past) => (float[N,24] y) { y = MatMul(load_past, w) }")
    model.graph.initializer.append(onnx.numpy_helper.from_array(2 * np.eye(24, dtype=np.float32), "w"))
    onnx.save(model, tmp_path / "mine.onnx", save_as_external_data=True, location="mine.onnx.data")
    wrap(None)
    (tmp_path / "mine.onnx.data").unlink()
    kw = own_kw(open_model(load_bundle(tmp_path / "mine.fcast"), OSLO))[:, MEDIAN]
    assert_allclose(kw, 2 * SERIES.between(NOW - 24 * HOUR, NOW).kw, rtol=1e-6)


def test_it_runs_under_onnxruntime_alone_and_a_gateway_without_that_says_so(wrap, tmp_path, monkeypatch):
    wrap(ECHO)
    bundle = load_bundle(tmp_path / "mine.fcast")
    assert open_model(bundle, OSLO, "tflite").runtime == "onnx"
    shown = CliRunner().invoke(cli, ["inspect", str(tmp_path / "mine.fcast")]).output
    assert all(words in shown for words in ("load_usual", "not stated", "self-test passed", "needs onnxruntime"))
    monkeypatch.setitem(runtimes._MODULES, "onnx", ("absent_module",))
    monkeypatch.setattr(runtimes, "obstacle", runtimes.obstacle.__wrapped__)
    with pytest.raises(BundleError, match=r"runs only under onnxruntime, and has no TFLite form: .*\[onnx\] extra"):
        open_model(bundle, OSLO)
