"""Any number of models, each with the weight that it earns."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from feedercast.forecast import LOG_ODDS, MEDIAN, Forecaster
from feedercast.forecast.models import FURTHER_MODELS, ForecastModel
from feedercast.series import DAY, HOUR
from tests.forecast.feeder import OSLO, day, error, feeder, width

SERIES, NOW = feeder(30), day(24, 9)


class Informed(ForecastModel):
    """Knows what the load will be, but for an error of `off_kw(origin)`."""

    def __init__(self, name, off_kw=lambda origin: 0, spread_kw=np.nan):
        self.name, self.off_kw, self.spread_kw = name, off_kw, spread_kw

    def quantiles(self, task):
        median_kw = SERIES.between(task.origin, task.origin + task.count * HOUR).kw + self.off_kw(task.origin)
        kw = median_kw[:, None] + self.spread_kw * LOG_ODDS
        kw[:, MEDIAN] = median_kw
        return kw


@pytest.fixture
def forecast_with():
    def forecast(*models):
        FURTHER_MODELS.append(lambda setup: models)
        try:
            return Forecaster(OSLO).forecast(SERIES, NOW)
        finally:
            FURTHER_MODELS.pop()

    return forecast


def test_adding_a_model_is_one_class_and_one_row(forecast_with):
    alone, mixed = forecast_with(), forecast_with(Informed("oracle"))
    assert (alone.model, mixed.model) == ("adaptive", "adaptive+oracle")
    assert error(mixed, SERIES).max() < 1e-3 < error(alone, SERIES).mean()


@pytest.mark.parametrize("order", [1, -1])
def test_of_several_the_good_one_has_the_weight_wherever_it_stands(forecast_with, order):
    models = [Informed("poor", lambda origin: 200), Informed("good")]
    mixed = forecast_with(*models[::order])
    assert mixed.model == "adaptive+good"
    assert error(mixed, SERIES).max() < 1e-3


def test_a_model_that_earns_nothing_changes_nothing(forecast_with):
    assert_array_equal(forecast_with(Informed("poor", lambda origin: 200, spread_kw=1)).kw, forecast_with().kw)


def test_a_good_model_that_turns_bad_has_lost_its_weight_within_a_day(forecast_with):
    turned = forecast_with(Informed("turned", lambda origin: 60 * (origin > NOW - DAY)))
    assert error(turned, SERIES).mean() < 1.02 * error(forecast_with(), SERIES).mean()


def test_its_bands_count_only_if_they_help(forecast_with):
    none, sharp, vague = (forecast_with(Informed("oracle", spread_kw=kw)) for kw in (np.nan, 0.1, 300))
    assert width(sharp).mean() < width(none).mean() / 10
    assert_array_equal(vague.kw, none.kw)


def test_one_that_fails_is_named_and_the_others_go_on(forecast_with):
    mixed = forecast_with(Informed("broken", lambda origin: 1 / 0), Informed("good"))
    assert mixed.warnings == ("broken could not run (division by zero): forecasting without it",)
    assert error(mixed, SERIES).max() < 1e-3
