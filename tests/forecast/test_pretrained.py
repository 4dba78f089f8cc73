"""The pretrained network: its two runtimes, what it is told, and the command that makes it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.forecast import MEDIAN, Forecaster
from feedercast.forecast.bundles import FORMATS, PRETRAINED, load_bundle, self_test
from feedercast.forecast.features import frame_of
from feedercast.forecast.pretrained import hours_of, regression
from feedercast.forecast.pretrained.inputs import with_usual_weather
from feedercast.series import DAY, HOUR, Calendar, Series
from feedercast_exporter.training.network.ridge import ridge
from tests.forecast.feeder import OSLO, START, day, error, feeder, lingering
from tests.rig import feedercast


def test_both_files_are_small_and_the_runtimes_give_the_same_forecast(series):
    assert max(map(len, load_bundle(PRETRAINED).networks.values())) < 5e6
    tflite, onnx = (Forecaster(OSLO, runtime=runtime).outlook(series, day(60), 14).kw for runtime in FORMATS)
    assert_allclose(tflite, onnx, atol=0.2)  # kW, of about 650


def test_the_ridge_inside_the_network_agrees_with_numpy_where_features_are_nearly_alike():
    random = np.random.default_rng(0)
    rows = random.normal(size=(744, 6)) @ random.normal(size=(6, 48)) + 0.01 * random.normal(size=(744, 48))
    wanted, weight = rows[:, 0] + random.normal(size=744), random.random(744)
    tensors = (each[None].astype(np.float32) for each in (rows, wanted, weight, np.full(48, 0.01), rows[:3]))
    coefficients = ridge(*tensors)[0].numpy()[0]
    gram = rows.T * weight @ rows
    exact = np.linalg.solve(gram + np.diag(0.01 + 1e-4 * gram.diagonal()), rows.T * weight @ wanted)
    assert_allclose(rows @ coefficients, rows @ exact, atol=1e-4)


def test_the_regression_agrees_with_one_large_ridge():
    random, count = np.random.default_rng(0), len(regression.TERM_PARTS)
    terms, kw, weight = random.normal(size=(count, 240)).astype(np.float32), random.normal(size=240), random.random(240)
    own = (np.eye(24)[np.arange(240) % 24][:, :, None] * terms.T[:, None]).reshape(240, -1)
    design = np.hstack((terms.T, own))
    penalty = np.concatenate((np.ones(count), np.tile(regression._HOURLY_PENALTY, 24)))
    solved = np.linalg.solve(design.T * weight @ design + np.diag(penalty), design.T * weight @ kw)
    assert_allclose(regression.fit(terms, kw, weight), solved[:count] + solved[count:].reshape(24, -1), atol=1e-9)


def test_hours_follow_the_local_clock_from_any_quarter():
    calendar = Calendar("Europe/Oslo", 15)
    start = day(82, 22)  # 23:00 on the night when the clock skips 02:00
    frame = frame_of(Series.of(start, 900, np.arange(24.0)), calendar, validate=False)
    hours = hours_of(frame, int(frame.wall[1]), 8)
    assert_array_equal(hours.kw, [2.5, 6.5, 10.5, 14.5, 14.5, 18.5, 22, np.nan])


def test_weather_that_runs_out_goes_back_to_the_usual():
    usual = np.tile(10 + np.sin(np.arange(24) * np.pi / 12), 45).astype(np.float32)
    weather = np.full((1, 4, len(usual)), np.nan, np.float32)
    weather[0, 0, :754] = usual[:754] + 8 * (np.arange(754) >= 744)
    filled, guessed = with_usual_weather(weather)
    assert_allclose((filled[0, 0] - usual)[[753, 803, -1]], [8, 8 / np.e, 0], atol=0.01)
    assert_allclose(guessed[0, [753, -1]], [0, 1], atol=0.01)
    assert np.isnan(filled[0, 1:]).all()


def test_last_summers_cooling_is_remembered_at_this_years_first_hot_spell():
    series, origin = feeder(400, heating=0), day(390)
    hours = np.arange(len(series))
    is_hot = ((hours > 24 * 30) & (hours < 24 * 120) & (hours // 96 % 2 == 0)) | (series.times >= origin + 6 * HOUR)
    celsius = 14 + np.random.default_rng(0).normal(0, 1, len(series)) + 14 * is_hot
    series = replace(series, kw=series.kw + 15 * np.maximum(celsius - 20, 0), inputs={"temperature": celsius})
    with_year, with_month = (
        error(Forecaster(OSLO).forecast(series.between(start, series.end), origin), series)[8:].mean()
        for start in (START, origin - 31 * DAY)
    )
    assert with_year < with_month / 2


def test_a_shape_within_the_hour_is_forecast():
    calendar = Calendar("Europe/Oslo", 15)
    series = feeder(24, calendar, noise=3, heating=0)
    series = replace(series, kw=series.kw + 80 * (series.times % HOUR == 900))  # a pump, at a quarter past
    for origin in (day(21), day(21, 3) + 1800):
        assert error(Forecaster(calendar).forecast(series, origin), series).mean() < 10  # without the shape it is 30


@pytest.mark.slow
def test_the_command_makes_a_network_from_a_folder_of_series(tmp_path):
    series = feeder(100)
    table = {"series": "one", "time": pd.to_datetime(series.times, unit="s", utc=True), "load": series.kw}
    pd.DataFrame(table | series.inputs).to_parquet(tmp_path / "feeders.parquet")
    (tmp_path / "series.csv").write_text(
        "series,file,kind,timezone,country\none,feeders.parquet,town,Europe/Oslo,NO\ntwo,other.parquet,town,UTC,\n"
    )
    output = tmp_path / "network.fcast"
    assert "other.parquet" in feedercast("pretrain", tmp_path, "-o", output, status=1).stderr
    done = feedercast("pretrain", tmp_path, "-o", output, "--steps", 10, "--leave-out", "other.parquet")
    assert "from the simulator and 1 real series" in done.stderr
    bundle = load_bundle(output)
    assert bundle.manifest.training.batches == 10
    sample = {name: packed.unpack() for name, packed in bundle.manifest.samples[0].inputs.items()}
    assert (np.diff(self_test(bundle, "tflite")[0](sample)[0, :, : 2 * MEDIAN + 1]) > 0).all()


def test_turbines_that_follow_the_wind_hours_late_are_forecast_as_well_as_prompt_ones():
    wind = (7 + 3 * lingering(np.random.default_rng(3), 30 * 24, 12)).clip(0)
    demand = feeder(30, heating=0)
    errors = []
    for late_hours in (0, 5):
        kw = demand.kw - 900 / (1 + np.exp(8 - np.roll(wind, late_hours)))
        series = replace(demand, kw=kw, inputs={"wind_speed": wind})
        errors.append(np.mean([error(Forecaster(OSLO).forecast(series, day(each)), series) for each in (24, 27)]))
    assert errors[1] < 1.5 * errors[0]
