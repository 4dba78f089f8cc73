"""IEC 60076-7, against its own reference points and Alliander's implementation."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from transformer_thermal_model.aging import days_aged
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.schemas.thermal_model.initial_state import InitialLoad
from transformer_thermal_model.transformer import DistributionTransformer, PaperInsulationType, PowerTransformer

from feedercast.alarm import MeterLimits, Rating, windows
from feedercast.alarm.hot_spot import heating, loss_of_life_hours
from feedercast.config.transformer import Transformer
from feedercast.forecast import QUANTILES, Forecast
from feedercast.series import Calendar, Series
from tests.rig import DAY, HOUR, at

START = at("2026-01-05")
HEAT_RUN = {"load_loss_kw": 8, "no_load_loss_kw": 1, "top_oil_rise_k": 60}


@pytest.mark.parametrize("step", [900, HOUR])
@pytest.mark.parametrize(
    ("keys", "theirs"),
    [
        ({"rated_kva": 630, "hot_spot_gradient_k": 1.2 * 23}, DistributionTransformer),
        ({"rated_kva": 20_000, "hot_spot_gradient_k": 1.3 * 17}, CoolerType.ONAN),
        (
            {"rated_kva": 20_000, "hot_spot_gradient_k": 1.3 * 17, "cooling": "ONAF", "paper": "upgraded"},
            CoolerType.ONAF,
        ),
    ],
)
def test_temperatures_and_ageing_agree_with_allianders_model(keys, theirs, step):
    random = np.random.default_rng(7)
    per_unit, ambient_c = random.uniform(0, 1.6, 40).repeat(4), random.uniform(-10, 35, 160)
    transformer = Transformer(**HEAT_RUN, **keys)
    ours = heating(transformer, per_unit, ambient_c, step)

    specs = UserTransformerSpecifications(load_loss=8, no_load_loss=1, nom_load_sec_side=1, amb_temp_surcharge=0)
    plant = theirs(specs) if theirs is DistributionTransformer else PowerTransformer(specs, theirs)
    times = pd.date_range("2026-01-05", periods=160, freq=f"{step}s")
    profile = InputProfile.create(datetime_index=times, load_profile=per_unit, ambient_temperature_profile=ambient_c)
    result = Model(profile, plant, InitialLoad(initial_load=per_unit[0])).run()

    assert ours.top_oil_c == pytest.approx(result.top_oil_temp_profile.to_numpy(), abs=1e-6)
    assert ours.hot_spot_c == pytest.approx(result.hot_spot_temp_profile.to_numpy(), abs=1e-6)
    paper = PaperInsulationType.THERMAL_UPGRADED if "paper" in keys else PaperInsulationType.NORMAL
    their_hours = 24 * days_aged(result.hot_spot_temp_profile, paper)  # their first row has no duration
    assert loss_of_life_hours(transformer, ours.hot_spot_c[1:], step) == pytest.approx(their_hours)


@pytest.mark.parametrize(
    ("rated_kva", "cooling"), [(630, "ONAN"), *((4e4, each) for each in ("ONAN", "ONAF", "OFAF", "OD"))]
)
def test_rated_load_at_20_degrees_ages_any_typical_transformer_normally(rated_kva, cooling):
    transformer = Transformer(rated_kva=rated_kva, cooling=cooling)
    hot_spot_c = heating(transformer, np.ones(24), np.full(24, 20.0), HOUR).hot_spot_c
    assert hot_spot_c == pytest.approx(98)
    assert loss_of_life_hours(transformer, hot_spot_c, HOUR) == pytest.approx(24)


@pytest.mark.parametrize("cooling", ["ONAN", "ONAF", "OF", "OD"])
def test_load_that_is_cut_to_what_is_allowed_just_reaches_a_limit(cooling):
    transformer, wanted = Transformer(rated_kva=20_000, cooling=cooling), np.repeat([0.5, 1.5], 48)
    cut = heating(transformer, wanted, np.full(96, 25.0), 900, curtailed_from=48)
    assert cut.hot_spot_c.max() == pytest.approx(120, abs=0.01)
    assert cut.top_oil_c.max() <= 105.01
    assert 1.05 < cut.allowed_per_unit[-1] < 1.2 < cut.allowed_per_unit[48]


def windows_of(kw, celsius, **keys):
    """For a transformer of 1,000 kVA that has carried half of that, and is forecast to carry `kw`."""
    inputs = {} if celsius is None else {"temperature": np.full(96 + len(kw), float(celsius))}
    series = Series.of(START, HOUR, np.append(np.full(96, 500.0), np.full(len(kw), np.nan)), inputs)
    rating = Rating(transformer={"rated_kva": 1000}, power_factor=1, **keys)
    limits = MeterLimits(rating, Calendar("UTC"), series, START + 4 * DAY)
    forecast = Forecast(limits.origin, HOUR, np.add.outer(kw, np.array(QUANTILES) - 0.5), ())
    return windows(forecast, limits.ahead(forecast)), limits.warnings


def test_an_hours_overload_on_a_cold_night_is_harmless_and_a_long_one_on_a_hot_day_is_not():
    assert windows_of([500, 1400, 500], 0) == ([], [])
    (window,), _ = windows_of([1400] * 8, 30)
    assert window.start == START + 4 * DAY + HOUR
    assert 250 < window.need_kw < 350  # in the end it can carry about 110%
    assert windows_of([500, -1600, 500], 0)[0][0].need_kw == pytest.approx(100, abs=1)  # never more than 150%
    assert windows_of([500, 1400, 500], 0, limit_kw=1300)[0][0].need_kw == pytest.approx(100, abs=1)


@pytest.mark.parametrize("celsius", [None, 283])
def test_with_no_usable_weather_it_is_taken_to_be_warm_and_that_is_said(celsius):
    assert windows_of([1400] * 8, celsius) == (
        windows_of([1400] * 8, 30)[0],
        ["there is no weather, so the transformer is taken to stand in 30 °C"],
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"rated_kva": 0}, "greater than 0"),
        ({"load_loss_kw": 6500, "no_load_loss_kw": 600}, "in kW, not W"),
        ({"load_loss_kw": 0.6, "no_load_loss_kw": 6.5}, "swapped"),
        ({"load_loss_kw": 6.5}, "give both"),
        ({"top_oil_rise_k": 80, "hot_spot_gradient_k": 30}, "would be 130 °C at rated load"),
        ({"hot_spot_limit_c": 40}, "with no load, which is past hot_spot_limit_c"),
        ({"oil_minutes": 3}, "greater than or equal to 45"),
        ({"cooling": "AN"}, "ONAF"),
    ],
)
def test_an_impossible_nameplate_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Transformer(**{"rated_kva": 630} | keys)
