import numpy as np
import pytest

from feedercast.alarm import SlotLimits, risks
from feedercast.alarm.headroom import Headroom, headroom_of, held_flat_kw, tightest
from feedercast.forecast import Forecast
from feedercast.series import HOUR, Series

QUANTILES_KW = np.array([[10.0, 40, 60, 90, 100, 110, 140, 160, 190]])
LIMITS = SlotLimits(np.array([-50.0]), np.array([150.0]))


def test_headroom_is_counted_from_the_quantile_of_the_risk():
    forecast = Forecast(0, HOUR, QUANTILES_KW, ("profile",))
    assert np.ravel(headroom_of(forecast, LIMITS, 0.1)) == pytest.approx([10, 110])
    assert np.ravel(headroom_of(forecast, LIMITS, 0.01)) == pytest.approx([-40, 60])


@pytest.mark.parametrize("risk", [0.002, 0.2, 0.6])
def test_taking_all_the_headroom_leaves_exactly_the_alarms_risk(risk):
    room = headroom_of(Forecast(0, HOUR, QUANTILES_KW, ("profile",)), LIMITS, risk)
    assert risks(QUANTILES_KW + room.import_kw, LIMITS)[0] == pytest.approx(risk)
    assert risks(QUANTILES_KW - room.export_kw, LIMITS)[1] == pytest.approx(risk)


def test_a_sum_that_subtracts_a_meter_limits_its_other_direction():
    own, above = Headroom(np.array([100.0]), np.array([300.0])), Headroom(np.array([20.0]), np.array([500.0]))
    assert np.ravel(tightest([(1, own), (1, above)])).tolist() == [20, 300]
    assert np.ravel(tightest([(1, own), (-1, above)])).tolist() == [100, 20]


def week(step, peak_kw, width_hours, days_differ, noise, seed=1):
    random = np.random.default_rng(seed)
    hours = np.arange(0, 7 * 24, step / HOUR)
    kw = 500 + (peak_kw - 500) * np.exp(-(((hours % 24 - 17.7) / width_hours) ** 2) / 2)
    return kw * (1 + random.normal(0, days_differ, 7)[(hours // 24).astype(int)] + random.normal(0, noise, len(kw)))


@pytest.mark.parametrize("step", [HOUR, HOUR // 4])
@pytest.mark.parametrize(("peak_kw", "width_hours", "scatter_kw"), [(1100, 3, 0), (1150, 4, 2), (1080, 2, 0.5)])
def test_a_shaved_peak_is_held_flat(step, peak_kw, width_hours, scatter_kw):
    kw = week(step, peak_kw, width_hours, 0.02, 0.01)
    kw = np.minimum(kw, 980 + np.random.default_rng(2).normal(0, scatter_kw, len(kw)))
    assert held_flat_kw(Series.of(0, step, kw), -1000, 1000) == pytest.approx(980, abs=3)
    assert held_flat_kw(Series.of(0, step, kw), -1200, 1200) is None


@pytest.mark.parametrize("step", [HOUR, HOUR // 4])
@pytest.mark.parametrize("width_hours", [1, 2, 4, 8])
@pytest.mark.parametrize(("days_differ", "noise"), [(0, 0), (0, 0.002), (0.005, 0.005), (0.02, 0.02)])
def test_a_rounded_peak_just_under_the_rating_is_not(step, width_hours, days_differ, noise):
    for seed in range(20):
        kw = week(step, 960, width_hours, days_differ, noise, seed)
        assert held_flat_kw(Series.of(0, step, kw), -1000, 1000) is None


def test_a_solar_plant_may_clip_at_its_export_limit():
    kw = -(week(HOUR, 2000, 3, 0.02, 0.01) - 520).clip(0, 980)
    assert held_flat_kw(Series.of(0, HOUR, kw), -1000, 1000) is None
    assert held_flat_kw(Series.of(0, HOUR, np.where(kw > -100, 300, kw)), -1000, 1000) == -980
