import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import feedercast
from feedercast.errors import FeedercastError, FeedercastWarning
from tests.manual import run_page
from tests.rig import HOUR, at

FORMATS = Path(__file__).with_name("formats")
SITE = {"timezone": "Europe/Oslo"}
ORIGIN = "2025-11-01T00:00Z"
pytestmark = pytest.mark.filterwarnings("ignore::feedercast.errors.FeedercastWarning")


@pytest.fixture(scope="module")
def history():
    """Three weeks, with Oslo's repeated hour in them."""
    index = pd.date_range("2025-10-13", "2025-11-03", freq="h", tz="UTC", inclusive="left")
    noise = np.random.default_rng(0).normal(0, 10, len(index))
    return pd.DataFrame({"load": (500 + 100 * np.sin(index.hour.to_numpy() / 4) + noise).round(1)}, index)


@pytest.fixture(scope="module")
def expected(history):
    return feedercast.predict(history, ORIGIN, **SITE)


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path):
    shutil.copy(FORMATS / "history.csv", tmp_path / "load.csv")
    names = run_page("docs/python.md", tmp_path)
    assert names["forecast"].attrs["model"] == "default"
    assert names["result"].scores.loc[("day ahead", "bundle"), "skill_percent"] > 0
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_predict_backtest_and_replay_give_the_same_forecast(history, expected, make_site):
    assert list(expected) == ["p05", "p10", "p30", "p50", "p70", "p90", "p95", "p01", "p99"]
    assert list(expected.index) == list(history.index[-48:])

    forecasts = feedercast.backtest(history, 2, model="adaptive", **SITE).forecasts
    issued = forecasts[forecasts["time"] - pd.to_timedelta(forecasts["lead"] - 1, "h") == ORIGIN]
    np.testing.assert_allclose(issued[list(expected)], expected, rtol=1e-7)

    site = make_site(clock="data")
    site.import_loads(at("2025-10-13"), history["load"].iloc[:-48])
    points = site.replay([]).on("t1/forecast/rolling")[-1]["points"]
    assert at(points[0]["time"]) == at(ORIGIN)
    np.testing.assert_allclose(pd.DataFrame(points)[list(expected)], expected, atol=1e-3)


def quarters(table):
    parts = (table.shift(15 * n, "min") + swing for n, swing in enumerate((30, -10, -40, 20)))
    return pd.concat(parts)


@pytest.mark.parametrize(
    "saved",
    [
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: pd.concat([table, table.iloc[50:90]]),
        lambda table: table.tz_convert("Asia/Kolkata"),
        lambda table: table.tz_convert("Europe/Oslo").tz_localize(None),
        lambda table: table.set_axis(table.index.as_unit("s")).astype("Float64"),
        lambda table: table.assign(remark="text"),
        lambda table: table.assign(load=table["load"].where(table.index < ORIGIN, np.inf)),
        quarters,
    ],
)
def test_the_same_load_in_another_shape_gives_the_same_forecast(history, expected, saved):
    assert_frame_equal(feedercast.predict(saved(history), ORIGIN, **SITE), expected, atol=1e-3)


def test_the_origin_is_where_the_load_ends_and_later_rows_give_the_weather(tmp_path):
    site = {"timezone": "Europe/London"}
    history = feedercast.read(FORMATS / "history.csv", **site)
    assert (str(history.index.tz), list(history)) == ("UTC", ["load", "temperature", "irradiance", "quality"])
    ahead = history.drop(columns="quality")
    ahead.iloc[-48:, 0] = np.nan
    ahead.to_csv(tmp_path / "ahead.csv")
    forecast = feedercast.predict(ahead, **site)
    assert_frame_equal(forecast, feedercast.predict(history, history.index[-48], **site))
    assert_frame_equal(forecast, feedercast.predict(tmp_path / "ahead.csv", **site))
    ahead.iloc[-48:, 1] -= 5
    assert feedercast.predict(ahead, **site)["p50"].mean() > forecast["p50"].mean() + 1


def test_an_index_with_no_zone_is_warned_of(history):
    with pytest.warns(FeedercastWarning, match="read as Europe/Oslo"):
        feedercast.predict(history.iloc[:240].tz_localize(None), **SITE)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda h: feedercast.predict(h.tz_localize(None), **SITE), "does not fit the clock changes"),
        (lambda h: feedercast.predict(pd.concat([h, h.iloc[5:6] + 1])), "different rows .* 2025-10-13 05:00"),
        (lambda h: feedercast.predict(h.reset_index(drop=True)), "needs a time in the index"),
        (lambda h: feedercast.predict(h.rename(columns={"load": "kw"})), "one column named 'load'"),
        (lambda h: feedercast.predict(h.assign(load="high")), "must hold numbers"),
        (lambda h: feedercast.predict(h.assign(load=np.nan)), "holds no load"),
        (lambda h: feedercast.predict(h.iloc[::24]), "coarser than the step"),
        (lambda h: feedercast.predict(h["load"]), "not a Series"),
        (lambda h: feedercast.predict(h, "2025-10-20 10:30"), "inside a slot"),
        (lambda h: feedercast.predict(h, "2025-10-26 02:00", **SITE), "no single instant"),
        (lambda h: feedercast.predict(h, "2026-10-20"), "no load in the 744 hours"),
        (lambda h: feedercast.predict(h, horizon_hours=0), "horizon_hours"),
        (lambda h: feedercast.predict(h, step=20), "no step 20"),
        (lambda h: feedercast.predict(h, timezon="UTC"), "no option 'timezon'"),
        (lambda h: feedercast.predict(h, latitude=60), "both latitude and longitude"),
        (lambda h: feedercast.train(h, "best"), "no model 'best'"),
        (lambda h: feedercast.train(h, np.polynomial.Polynomial([1])), "model takes a name, not a Polynomial"),
        (lambda h: feedercast.backtest(h, model=range(2)), "model takes a name, not a range"),
        (lambda h: feedercast.backtest(h, model="t1.fcast"), "goes in bundle="),
        (lambda h: feedercast.baseline(h, "2025-10-14 17:00", "2025-10-14 18:00"), "gives no baseline"),
        (lambda h: feedercast.baseline(h, "2025-10-30 17:00", "2025-10-30 16:00"), "end must be after start"),
    ],
)
def test_bad_input_is_refused_with_its_cause(history, call, cause):
    with pytest.raises(FeedercastError, match=cause):
        call(history)


def test_a_baseline_is_the_mean_of_the_five_highest_of_ten_working_days():
    index = pd.date_range("2025-09-01", "2025-09-16", freq="h", tz="UTC", inclusive="left")
    history = pd.DataFrame({"load": 100.0 + index.day + index.hour}, index)
    history.loc["2025-09-15", "load"] = 50.0 + np.arange(24)
    event = feedercast.baseline(history, "2025-09-15 17:00", "2025-09-15 19:00")
    assert event.to_numpy().tolist() == [[127, 67], [128, 68]]  # the 8th to the 12th; the rule never adjusts down
    assert event.attrs["delivered_kwh"] == 120
    assert event.index[1].timestamp() == at("2025-09-15T17:00") + HOUR


def test_pandas_loads_only_when_it_is_used_and_tensorflow_not_at_all():
    program = f"""
import sys, feedercast, feedercast.commands.run
assert "pandas" not in sys.modules
history = feedercast.read({str(FORMATS / "history.csv")!r})
feedercast.predict(history), feedercast.baseline(history, "2025-05-07 17:00", "2025-05-07 19:00")
assert not {{"tensorflow", "keras", "scipy", "matplotlib", "sklearn"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
