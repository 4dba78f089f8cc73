import json
import math
from dataclasses import replace

import numpy as np
import pytest

from feedercast.engine.models import open_models
from feedercast.errors import BundleError, HistoryError
from feedercast.forecast.bundles.file import FORMATS, parse_bundle
from feedercast.forecast.bundles.model import open_model, self_test
from feedercast.forecast.peak.bias_correction import band, corrected_peak
from feedercast.forecast.peak.forecaster import PeakForecaster
from feedercast.forecast.result import MEDIAN, P05, P95, QUANTILES, WITHOUT_TAILS, Forecast
from feedercast.series.calendar import Calendar
from feedercast_exporter.evaluation.peaks.effects import effects_of
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.framework import in_order, keras
from feedercast_exporter.training.train import train, training_frame
from tests.forecast.peak.feeder import heated_feeder, write_history
from tests.rig import DAY, HOUR, Site, at, reading, stamp

OSLO = Calendar("Europe/Oslo")
START, END = at("2025-04-10T00:00+02:00"), at("2025-04-11T00:00+02:00")  # a Thursday
ORIGIN = START - 14 * HOUR
FEEDER = heated_feeder(OSLO, END + 2 * DAY, 90)
NORMAL = np.array([-2.3, -1.6, -1.3, -0.5, 0, 0.5, 1.3, 1.6, 2.3])
BRIEFLY = {"epochs": 5, "learning_rate": 0.01}


@pytest.fixture(scope="module")
def gam():
    return train(FEEDER, OSLO, "peak-mr-gam", until=START - 20 * DAY)


def peak_by(gam, series=FEEDER, median=None, width=10.0, today_width=1.0):
    """Beside a vague forecast for the day, and a sharp one for the rest of the day before."""
    kw = FEEDER.between(ORIGIN, ORIGIN + 2 * DAY).kw if median is None else median
    spread = np.where(np.arange(48) < 14, today_width, width)[:, None] * NORMAL
    rolling = Forecast(ORIGIN, HOUR, kw[:, None] + spread, ("adaptive",) * 48)
    model = open_model(parse_bundle(gam, "gam"), OSLO)
    return PeakForecaster(OSLO, bundle=model).forecast(series, rolling, START, END)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step", "settings"),
    [
        ("peak-hr-gam", 30, {}),
        ("peak-lr-gam", 15, {"errors": "gev"}),
        ("peak-mr-gam", 30, {"errors": "gaussian"}),
        ("peak-hr-nn", 60, BRIEFLY),
        ("peak-lr-nn", 30, BRIEFLY),
        ("peak-mr-cnn", 15, BRIEFLY),
    ],
)
def test_each_model_learns_and_both_formats_agree_with_keras(name, step, settings):
    calendar = Calendar("Europe/Oslo", step)
    series = heated_feeder(calendar, END, 70, weekend_hour=18)  # across a clock change
    bundle = parse_bundle(train(series, calendar, name, settings=settings), name)
    assert all(self_test(bundle, runtime)[1] < 1e-4 for runtime in FORMATS)

    task = CATALOGUE[name].prepare(training_frame(series, calendar)[0], settings)
    keras.utils.set_random_seed(0)
    untrained, [(inputs, targets)] = task.build(None), task.validation()
    before = np.mean(task.recipe.loss(targets, untrained(in_order(untrained, inputs))))
    assert bundle.manifest.scores["loss"] < before / 2
    assert bundle.manifest.scores["peak_mae_kw"] < 7  # the mean peak would be off by 11


def test_a_gams_terms_show_what_the_feeder_does(gam):
    effects = {effect.term.variable: effect for effect in effects_of(open_model(parse_bundle(gam, "gam"), OSLO))}
    slopes = [
        np.polyfit(effect.values, 24 * effect.kw.mean(axis=1), 1)[0]
        for effect in (effects["temperature"], effects["smoothed_temperature"])
    ]
    assert sum(slopes) == pytest.approx(-3, abs=0.5)
    assert "time_of_year" not in effects


def test_the_bundle_sharpens_a_vague_forecast(gam):
    peak = peak_by(gam, median=np.concatenate((FEEDER.between(ORIGIN, START).kw, np.full(34, 140.0))), width=30)
    assert peak.model == "peak-mr-gam+adaptive"
    assert peak.kw[MEDIAN] == pytest.approx(FEEDER.between(START, END).kw.max(), abs=4)
    assert peak.kw[P95] - peak.kw[P05] < 12
    assert peak.chance.argmax() == 18
    assert peak.time == START + 18 * HOUR


@pytest.mark.parametrize("name", ["peak-mr-gam", "peak-hr-gam"])
def test_a_bundle_without_tails_as_earlier_releases_trained_says_the_same(gam, name):
    model = open_model(parse_bundle(gam if name == "peak-mr-gam" else train(FEEDER, OSLO, name), name), OSLO)
    earlier = replace(model, run=lambda inputs: np.delete(model.run(inputs), [0, len(QUANTILES) - 1], axis=1))
    rolling = Forecast(ORIGIN, HOUR, FEEDER.between(ORIGIN, ORIGIN + 2 * DAY).kw[:, None] + 10 * NORMAL, ("x",) * 48)
    now, then = (PeakForecaster(OSLO, bundle=each).forecast(FEEDER, rolling, START, END) for each in (model, earlier))
    assert (then.model, then.chance.tolist()) == (f"{name}+x", now.chance.tolist())
    assert then.kw[WITHOUT_TAILS].tolist() == now.kw[WITHOUT_TAILS].tolist()
    assert (np.diff(then.kw) > 0).all()
    assert [each.kw.tolist() for each in effects_of(earlier)] == [each.kw.tolist() for each in effects_of(model)]


def test_load_after_the_origin_is_never_read(gam):
    changed = replace(FEEDER, kw=np.where(FEEDER.times < ORIGIN, FEEDER.kw, 9999))
    assert peak_by(gam, changed).kw.tolist() == peak_by(gam).kw.tolist()


def test_a_lasting_rise_that_the_bundle_never_saw_is_made_up_for(gam):
    risen = replace(FEEDER, kw=FEEDER.kw + 20 * (FEEDER.times > START - 19 * DAY))
    peak = peak_by(gam, risen, risen.between(ORIGIN, ORIGIN + 2 * DAY).kw, width=60)
    assert peak.kw[MEDIAN] == pytest.approx(risen.between(START, END).kw.max(), abs=8)


def test_a_declared_transfer_is_added_to_what_the_bundle_says(gam):
    moved = 500.0 * (np.arange(48) >= 14)
    kw = (FEEDER.between(ORIGIN, ORIGIN + 2 * DAY).kw + moved)[:, None] + np.linspace(-20, 20, len(QUANTILES))
    rolling = Forecast(ORIGIN, HOUR, kw, ("adaptive",) * 48, parts={"transfers": moved})
    peak = PeakForecaster(OSLO, bundle=open_model(parse_bundle(gam, "gam"), OSLO)).forecast(FEEDER, rolling, START, END)
    assert peak.model == "peak-mr-gam+adaptive"
    assert peak.kw[MEDIAN] == pytest.approx(FEEDER.between(START, END).kw.max() + 500, abs=8)


def test_a_peak_model_that_loses_to_the_last_days_peak_is_refused():
    rising = replace(FEEDER, kw=FEEDER.kw + np.linspace(0, 900, len(FEEDER)))
    with pytest.raises(BundleError, match="repeating the last day's peak"):
        train(rising, OSLO, "peak-lr-nn", settings={"epochs": 1, "learning_rate": 1e-9})


@pytest.mark.parametrize(
    ("change", "why"),
    [(lambda degrees: degrees + 273, "check their unit"), (lambda degrees: degrees * math.nan, "no temperature")],
)
def test_without_sound_weather_the_bundle_stands_aside_and_says_so(gam, change, why):
    peak = peak_by(gam, replace(FEEDER, inputs={"temperature": change(FEEDER.inputs["temperature"])}))
    assert peak.model == "adaptive"
    assert why in peak.warnings[0]


@pytest.mark.parametrize("runtime", FORMATS)
def test_a_meter_that_names_only_a_peak_bundle_publishes_its_peak(tmp_path, gam, runtime):
    (tmp_path / "peak.fcast").write_bytes(gam)
    weather = '[[weather]]\ntopic = "weather"\nformat = "json"'
    site = Site(tmp_path, [{"model": "peak.fcast", "runtime": runtime, "limit_kw": 120}], extra=weather)
    site.run("import", write_history(tmp_path / "past.csv", FEEDER.between(START - 9 * DAY, ORIGIN)), "--meter", "t1")
    ahead = FEEDER.between(ORIGIN - HOUR, FEEDER.end)
    points = [
        {"time": stamp(t), "temperature": degrees}
        for t, degrees in zip(ahead.times.tolist(), ahead.inputs["temperature"], strict=True)
    ]
    said = site.replay([(ORIGIN - 60, "weather", json.dumps({"points": points})), reading(ORIGIN, 130.0)])
    (peak,), (day,) = said.on("t1/forecast/peak"), said.on("t1/forecast/day-ahead")
    assert peak["model"] == f"peak-mr-gam+{day['model']}"
    assert peak["p50"] == pytest.approx(FEEDER.between(START, END).kw.max(), abs=5)
    assert peak["time"] == "2025-04-10T16:00:00Z"
    assert peak["overload_risk"] > 0.99


def test_a_bundle_of_the_wrong_kind_for_its_job_is_refused(tmp_path, gam):
    (tmp_path / "peak.fcast").write_bytes(gam)
    with pytest.raises(BundleError, match=r"meter t1: .* cannot serve as day_ahead: name it as peak"):
        open_models(Site(tmp_path, [{"model": {"day_ahead": "peak.fcast"}}]).config)


def test_a_history_with_a_hole_in_every_day_is_refused():
    holed = replace(FEEDER, kw=np.where(FEEDER.times % DAY < 3 * HOUR, np.nan, FEEDER.kw))
    with pytest.raises(HistoryError, match="0 whole days"):
        train(holed, OSLO, "peak-lr-gam")


@pytest.mark.parametrize("name", ["peak-hr-gam", "peak-mr-gam"])
def test_a_week_of_export_with_no_weather_trains_and_is_not_sure_of_itself(name):
    week = FEEDER.between(START - 8 * DAY, START - DAY)
    week = replace(week, kw=-week.kw, inputs={})
    model = open_model(parse_bundle(train(week, OSLO, name, keep_poor=True), name), OSLO)
    rolling = Forecast(week.end, HOUR, np.full((48, len(QUANTILES)), -130.0), ("profile",) * 48)
    kw = corrected_peak(model, week, rolling, START, END, stuck_hours=24).kw
    assert model.manifest.inputs == {}
    assert -150 < kw[MEDIAN] < -100
    assert band(kw) > 10  # the unseen temperature moves the peak by 13 kW either way
