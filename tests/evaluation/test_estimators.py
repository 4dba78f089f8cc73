import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import feedercast
from feedercast.errors import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::feedercast.errors.FeedercastWarning")


@pytest.fixture(scope="module")
def history():
    """Load is 500 kW, 50 more by day, 8 for each degree of frost and 300 while the plant runs, with noise of 5."""
    random, index = np.random.default_rng(0), pd.date_range("2025-01-06", periods=24 * 24, freq="h", tz="UTC")
    plant, temperature = random.integers(0, 2, len(index)), random.normal(0, 5, len(index))
    load = 500 + 50 * (index.hour // 12) - 8 * temperature + 300 * plant + random.normal(0, 5, len(index))
    return pd.DataFrame({"load": load, "temperature": temperature, "plant": plant, "sub-meter": load / 2}, index)


class Constant:
    def __init__(self, kw):
        self.kw = kw

    def fit(self, features, load):
        self.is_fitted = True

    def predict(self, features):
        return np.full((len(features), *np.shape(self.kw)), self.kw)


def test_a_pipeline_is_given_weather_and_plans_by_name_and_is_left_unfitted(history):
    columns = make_column_transformer((OneHotEncoder(), ["hour"]), ("passthrough", ["temperature", "plant"]))
    pipeline, constant = make_pipeline(columns, LinearRegression()), Constant(700)
    result = feedercast.backtest(history, 2, model={"mine": pipeline, "flat": constant})
    scores = result.scores.loc["day ahead"]
    assert scores.loc["mine", "mae_kw"] == pytest.approx(4, abs=1)  # the noise's own
    assert 65 < scores.loc["mine", "coverage_80_percent"] < 95
    assert scores.loc["flat", "mae_kw"] == pytest.approx((history["load"].iloc[-48:] - 700).abs().mean())
    assert not hasattr(pipeline[-1], "coef_")
    assert not hasattr(constant, "is_fitted")


@pytest.mark.parametrize("factor", [0, 10])
def test_no_forecast_moves_when_later_load_and_what_is_measured_with_it_change(history, factor):
    since, changed = history.index[-30], history.copy()
    changed.loc[since:, ["load", "sub-meter"]] *= factor
    before, after = (feedercast.backtest(each, 2, model=LinearRegression()).forecasts for each in (history, changed))
    is_earlier = before["time"] - pd.to_timedelta(before["lead"] - 1, "h") <= since
    pd.testing.assert_frame_equal(before[is_earlier].drop(columns="actual"), after[is_earlier].drop(columns="actual"))
    assert not before["p50"].equals(after["p50"])


def test_one_that_only_remembers_its_past_gets_honest_bands_and_gaps_do_not_stop_it(history, tmp_path):
    gappy = history.assign(temperature=history["temperature"].mask(history.index.day % 5 == 3))
    result = feedercast.backtest(gappy, 2, model=KNeighborsRegressor(1))
    assert result.scores.loc[("day ahead", "KNeighborsRegressor"), "coverage_80_percent"] > 60
    result.report(tmp_path / "report.html")
    assert "but for KNeighborsRegressor, which cannot run there" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (LinearRegression, r"write LinearRegression\(\)"),
        (object(), "an estimator with fit and predict"),
        ("mine.onnx", "feedercast bundle"),
        (Constant(np.nan), "Constant predicts NaN"),
        (Constant([1, 2]), "Constant predicts a shape"),
    ],
)
def test_what_is_no_estimator_of_load_is_refused(history, model, cause):
    with pytest.raises(ConfigError, match=cause):
        feedercast.backtest(history, 1, model=model)
