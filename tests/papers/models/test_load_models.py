"""Every published load model, from a history to a running forecaster. Look-backs are short, to save time."""

from dataclasses import replace

import numpy as np
import pytest

from feedercast.forecast.bundles.file import FORMATS, parse_bundle
from feedercast.forecast.bundles.model import open_model
from feedercast.forecast.forecaster import Forecaster
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Series
from feedercast_exporter.papers.models.plcnet import one_step_lstm
from feedercast_exporter.training import fit as trainer
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.framework import in_order, keras
from feedercast_exporter.training.train import train, training_frame

START = 1_710_457_200  # local midnight on 15 March 2024; the clocks go forward 16 days later
SHORT = {"lookback_hours": 24, "epochs": 5, "batch_size": 32}
NARROW = SHORT | {"units_1": 16, "learning_rate": 0.01}
CASES = {  # the model, its settings, the step in minutes, and the hours that it serves
    "cnn-gru": ("cnn-gru", SHORT | {"lookback_hours": 25}, 60, 1),
    "gru": ("gru", SHORT | {"units": 16}, 30, 1),
    "lstm": ("lstm", SHORT | {"units": 16}, 60, 1),
    "conv": ("conv", SHORT, 15, 1),
    "cnn": ("cnn", {"epochs": 30}, 30, 48),
    "cnn-lstm": ("cnn-lstm", {"epochs": 20}, 60, 48),
    "plcnet": ("plcnet", {"epochs": 10, "batch_size": 32}, 60, 1),
    "plcnet with weather": ("plcnet", SHORT | {"epochs": 10, "horizon_hours": 72, "weather": True}, 60, 48),
    "plain-lstm": ("plain-lstm", {"epochs": 10, "batch_size": 32, "units": 16, "learning_rate": 0.01}, 60, 1),
    "serial-cnn-lstm": ("serial-cnn-lstm", {"epochs": 5, "batch_size": 32, "units": 32}, 60, 1),
    "stacked-lstm": ("stacked-lstm", NARROW | {"units_2": 8}, 60, 1),
    "stacked-lstm day-ahead": ("stacked-lstm", NARROW | {"variant": "day-ahead"}, 60, 48),
}


def site(step_minutes=60, days=20):
    calendar = Calendar("Europe/Oslo", step_minutes, "NO", (), 60.4, 5.3)
    hours = np.arange(days * DAY // calendar.step) * calendar.step / HOUR
    noise = np.random.default_rng(0).normal(size=(2, len(hours)))
    kw, produced = 60 + 40 * np.sin(2 * np.pi * hours / 24) + noise[0], np.maximum(90 * np.sin(hours / 3.82 - 1), 0)
    flows = {"bought": np.maximum(kw - produced, 0), "sold": np.maximum(produced - kw, 0), "produced": produced}
    return Series.of(START, calendar.step, kw, flows | {"temperature": 5 + noise[1]}), calendar


def loss_of(task, network):
    batches = [task.recipe.loss(targets, network(in_order(network, inputs))) for inputs, targets in task.validation()]
    return np.concatenate(batches).mean()


def targets_kw(task, batches):
    kw = task.layout.target.unscaled(np.concatenate([targets for _, targets in batches]))
    return set(np.round(kw[~np.isnan(kw)]).astype(int))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings", "step_minutes", "hours"), CASES.values(), ids=CASES)
def test_a_model_learns_converts_and_forecasts(name, settings, step_minutes, hours, monkeypatch):
    series, calendar = site(step_minutes)
    seen, fit = [], trainer.fit

    def watched_fit(task, *others):
        seen.extend((task, fit(task, *others)))
        return seen[1]

    monkeypatch.setattr(trainer, "fit", watched_fit)
    bundle = parse_bundle(train(series, calendar, name, settings=settings, keep_poor=True), name)
    task, network = seen[0], seen[1].network
    assert bundle.manifest.training.settings == settings

    keras.utils.set_random_seed(0)
    assert loss_of(task, network) < 0.6 * loss_of(task, task.build(None))

    frame, _ = training_frame(series, calendar)
    origins, leads = frame.index(START + 15 * DAY) + np.array([0, 10, 23]), np.arange(1, task.layout.leads + 1)
    expected = task.layout.predict(lambda named: network(in_order(network, named)).numpy(), frame, origins, leads)
    for runtime in FORMATS:
        model = open_model(bundle, calendar, runtime)
        np.testing.assert_allclose(model.predict(frame, origins, leads), expected, atol=0.01)

    origin = START + 16 * DAY + 10 * HOUR
    recent = series.between(origin - 3 * DAY, series.end)
    forecast = Forecaster(calendar, next_hour=model, day_ahead=model).forecast(recent, origin)
    assert forecast.models.count(name) == hours * frame.per_hour
    assert np.isfinite(forecast.kw).all()


@pytest.mark.parametrize(
    ("variant", "weights"), [("next-hour", 770_251), ("day-ahead", 453_051), ("one-building", 285_781)]
)
def test_stacked_lstms_have_as_many_weights_as_the_papers(variant, weights):
    """Fazal's figures 4.5 to 4.7. Our day-ahead networks have a second output."""
    task = CATALOGUE["stacked-lstm"].prepare(training_frame(*site())[0], {"variant": variant})
    second_output = {"next-hour": 0, "day-ahead": 51, "one-building": 5}[variant]
    assert task.build(1).count_params() == weights + second_output
    assert (task.layout.lookback, len(task.layout.channels)) == (336, 18)


@pytest.mark.parametrize(("settings", "steps"), [({}, 371), ({"pool": 1}, 742), ({"kernel": 4}, 370)])
def test_the_cnn_grus_pooling_halves_what_its_gru_reads(settings, steps):
    network = CATALOGUE["cnn-gru"].prepare(training_frame(*site())[0], settings).build(1)
    (gru,) = (layer for layer in network.layers if isinstance(layer, keras.layers.GRU))
    assert gru.input.shape == (1, steps, 56)


def test_stacked_lstm_reads_the_load_only_where_a_flow_is_absent():
    series, calendar = site()
    whole = CATALOGUE["stacked-lstm"].prepare(training_frame(series, calendar)[0])
    series = replace(series, inputs={"produced": series.inputs["produced"]})
    part = CATALOGUE["stacked-lstm"].prepare(training_frame(series, calendar)[0])
    assert [channel.name for channel in whole.layout.channels[:3]] == ["bought", "sold", "produced"]
    assert [channel.name for channel in part.layout.channels[:3]] == ["load", "produced", "hour_sin"]
    assert part.inputs == ("produced",)
    assert "this site has no bought: training without it" in part.notes


def test_stacked_lstm_validates_on_the_last_tenth_and_learns_from_what_precedes_it():
    series, calendar = site()
    series.kw[:] = 1000 + np.arange(480)  # each target then names its slot
    task = CATALOGUE["stacked-lstm"].prepare(training_frame(series, calendar)[0])
    assert targets_kw(task, task.validation()) == set(range(1432, 1480))
    assert max(targets_kw(task, task.epoch(np.random.default_rng(0)))) == 1431


@pytest.mark.parametrize(("horizon", "lookback"), [(1, 24), (24, 72), (48, 96), (240, 240)])
def test_plcnet_looks_back_as_far_as_the_papers_for_each_horizon(horizon, lookback):
    task = CATALOGUE["plcnet"].prepare(training_frame(*site())[0], {"horizon_hours": horizon})
    network = task.build(1)
    assert (network.input_shape, network.output_shape) == ((1, lookback, 1), (1, horizon))


@pytest.mark.parametrize(("step_minutes", "horizon", "rate"), [(60, 1, 0.002), (15, 1, 0.0005), (60, 48, 0.0005)])
def test_plcnet_learns_more_slowly_on_a_longer_window(step_minutes, horizon, rate):
    """At 0.002, a window of 96 slots collapses to a constant after some 300 batches."""
    task = CATALOGUE["plcnet"].prepare(training_frame(*site(step_minutes))[0], {"horizon_hours": horizon})
    assert float(task.recipe.optimizer().learning_rate) == pytest.approx(rate)


def test_one_step_lstm_is_an_lstm_given_one_step():
    vector = keras.Input((5,))
    ours, theirs = keras.Model(vector, one_step_lstm(vector, 3)), keras.layers.LSTM(3, activation="relu")
    values = np.random.default_rng(0).normal(size=(4, 1, 5)).astype(np.float32)
    expected = theirs(values)
    enter, _, cell, leave = np.split(theirs.get_weights()[0], 4, axis=1)
    dense = [layer for layer in ours.layers if layer.weights]
    for layer, kernel in zip(
        sorted(dense, key=lambda layer: layer.activation.__name__), (cell, enter, leave), strict=True
    ):
        layer.kernel.assign(kernel)
    np.testing.assert_allclose(ours(values[:, 0]), expected, atol=1e-6)


def test_held_out_days_and_gaps_are_never_targets_even_at_ten_days():
    series, calendar = site(days=40)
    series.kw[:] = 1000 + np.arange(len(series))  # each target then names its slot
    series.kw[100:130] = np.nan
    frame, _ = training_frame(series, calendar)
    task = CATALOGUE["plcnet"].prepare(frame, {"horizon_hours": 240})
    held = {int(kw) for kw in frame.kw[task.held_out & (frame.age == 0)]}
    known = set(range(1024, 1100)) | set(range(1130, 1960))
    assert targets_kw(task, task.validation()) == known & held
    assert targets_kw(task, task.epoch(np.random.default_rng(0))) == known - held


def test_overrides_change_only_what_is_given():
    frame, _ = training_frame(*site())
    own, changed = (CATALOGUE["default"].prepare(frame, given).recipe for given in ({}, {"learning_rate": 0.5}))
    assert changed.optimizer().get_config() | {"name": ""} == own.optimizer().get_config() | {
        "name": "",
        "learning_rate": 0.5,
    }
    assert (changed.epochs, changed.patience) == (own.epochs, own.patience)
