"""Inputs known ahead as users meet them: in the manual, in a DataFrame, and in a backtest."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import feedercast
from feedercast.cli import cli
from feedercast.errors import HistoryError
from feedercast.series import HOUR, Series, known_throughout
from tests.manual import run_page

ORIGIN = "2026-03-14T00:00Z"


@pytest.fixture(scope="module")
def history():
    times, random = pd.date_range("2026-03-02", periods=24 * 14, freq="h", tz="UTC"), np.random.default_rng(0)
    tonnes = random.uniform(0, 4, len(times) // 3).repeat(3)
    return pd.DataFrame({"load": 500 + 100 * tonnes + random.normal(0, 5, len(times)), "tonnes": tonnes}, times)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(each.message) for each in caught]


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path):
    names = run_page("docs/inputs.md", tmp_path)
    np.testing.assert_allclose(names["forecast"]["press"], 400 * names["press"][-48:], atol=10)
    np.testing.assert_allclose(names["forecast"]["p50"], 500 + 400 * names["press"][-48:], atol=15)


def test_predict_uses_what_goes_past_the_origin_and_names_what_it_does_not(history):
    table = history.assign(
        load=history["load"].where(history.index < ORIGIN),
        submeter=history["load"].where(history.index < ORIGIN),
        kvar=history["load"] / 3,
        remark="fine",
        holiday=pd.Series(False, history.index[24:]),
    )
    forecast, warned = said(feedercast.predict, table, explain=True)
    assert (forecast["p50"] - history["load"]).abs().mean() < 6
    np.testing.assert_allclose(forecast.loc[:, "usual":].sum(axis=1), forecast["p50"])
    assert warned == [
        "not used, as they do not hold numbers: remark",
        "holiday is not used: it has not changed, so its effect cannot be seen",
        "not used, for lack of values past the origin: submeter",
    ]


def test_predict_warns_of_a_column_that_ends_with_the_load_and_may_be_only_measured(history):
    assert said(feedercast.predict, history, ORIGIN)[1][0].startswith("taken as known ahead: tonnes.")


def test_too_many_columns_are_refused(history):
    with pytest.raises(HistoryError, match="17 columns are known ahead, and the limit is 16"):
        feedercast.predict(history.assign(**{f"line {n}": n for n in range(16)}), ORIGIN)


def test_a_backtest_takes_plans_as_known_ahead_and_not_what_is_measured():
    load = np.append(np.random.default_rng(0).normal(500, 50, 200), np.full(24, np.nan))
    steps = np.where(np.isnan(load), np.nan, np.arange(224) % 3)
    columns = {"copy": load, "plant kW": load / 2, "amps": steps, "temperature": steps}
    plans = {"lines": steps, "Day-ahead price": load / 9, "tonnes": np.arange(224.0), "named": load / 7}
    series = Series.of(
        0, HOUR, load, columns | plans | {"late": np.where(np.arange(224) < 203, 1.0 * np.arange(224), np.nan)}
    )
    assert set(known_throughout(series, ["named"]).known_ahead) == set(plans)
    with pytest.raises(HistoryError, match="no further column 'tons'"):
        known_throughout(series, ["tons"])


def day_ahead(folder, *options):
    command = ["backtest", str(folder / "load.csv"), "--model", "adaptive", "--test-days", "1", "--json", *options]
    document = json.loads(CliRunner().invoke(cli, command).stdout)
    return document["day_ahead"]["scores"]["adaptive"]["mae_kw"], " ".join(document["caveats"])


@pytest.mark.slow
def test_a_backtest_says_how_it_took_each_column_and_can_take_a_plan_as_it_was_issued(history, tmp_path):
    history.to_csv(tmp_path / "load.csv", index_label="time")
    error_kw, caveats = day_ahead(tmp_path)
    assert error_kw > 60
    assert "may be only measured: tonnes" in caveats

    error_kw, caveats = day_ahead(tmp_path, "--known-ahead", "tonnes")
    assert error_kw < 6
    assert "just as they turned out: tonnes" in caveats

    issued = history.assign(issued=history.index.floor("D") - pd.Timedelta("2D"), tonnes=history["tonnes"] + 0.5)
    issued[["issued", "tonnes"]].to_csv(tmp_path / "plans.csv", index_label="time")
    assert day_ahead(tmp_path, "--weather-forecasts", str(tmp_path / "plans.csv"))[0] == pytest.approx(50, abs=5)


def planned(history):
    return history.assign(load=history["load"].where(history.index < ORIGIN))


@pytest.mark.parametrize("step", [30, 60])
def test_an_hourly_plan_beside_finer_load_holds_for_its_hour(history, step):
    table = planned(history).resample("15min").ffill().assign(tonnes=history["tonnes"])
    forecast, _ = said(feedercast.predict, table, step=step)
    assert (forecast["p50"] - history["load"]).abs().mean() < 8


def test_a_daily_value_holds_for_its_day_and_scattered_ones_do_not_hold():
    daily, scattered = np.full((2, 24 * 6), np.nan)
    daily[::24], scattered[[3, 9, 30, 34, 80, 100]] = np.arange(6), np.arange(6)
    inputs = known_throughout(Series.of(0, HOUR, np.ones(24 * 6), {"term": daily, "trial": scattered})).inputs
    np.testing.assert_array_equal(inputs["term"], np.arange(6).repeat(24))
    np.testing.assert_array_equal(inputs["trial"], scattered)


def test_on_and_off_are_numbers_and_an_empty_cell_is_not_off(history):
    is_on = history["tonnes"] > 2
    table = pd.DataFrame({"load": 500.0 + 300 * is_on + history["load"] / 100, "press": np.where(is_on, "On", "off")})
    assert (feedercast.predict(planned(table))["p50"] - table["load"]).abs().mean() < 6
    _, warned = said(feedercast.predict, planned(table).assign(press=np.where(is_on, 1, np.nan)))
    assert any("write 0 for off" in each for each in warned)


def test_a_schedule_is_not_taken_for_the_load(history, tmp_path):
    history.set_axis(["Feeder 7", "Production schedule"], axis=1).to_csv(tmp_path / "load.csv", index_label="time")
    table = feedercast.read(tmp_path / "load.csv", timezone="UTC")
    np.testing.assert_allclose(table[["load", "Production schedule"]], history)
