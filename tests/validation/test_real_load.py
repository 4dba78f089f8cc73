"""What is real is not flagged."""

from datetime import date

import numpy as np
import pytest

from feedercast.series import Calendar, Quality
from tests.validation.loads import at, counted, feeder, flagged, found, hours, solar

NOON = at(30, 12)


@pytest.mark.parametrize("days", [1, 2, 5, 8, 16, 60])
def test_ordinary_load_of_any_length(days):
    assert found(feeder(days)) == found(solar(days)) == found(feeder(days) + solar(days) / 2) == []


@pytest.mark.parametrize(("factor", "at_first"), [(4, "spike"), (0.15, "dropout"), (-1, "spike"), (20, "spike")])
def test_a_level_that_lasts_is_a_step_and_its_flags_are_lifted(factor, at_first):
    kw = feeder(45)
    kw[NOON:] *= factor
    assert found(kw, NOON + 2) == [(at_first, NOON, NOON + 2)]
    for until in range(NOON + 26, len(kw), 7):
        assert [each[:2] for each in found(kw, until)] == [("step", NOON)]


def test_a_record_peak_in_a_cold_spell():
    kw = feeder()
    kw[at(29) :] *= 1 + 1.5 * np.minimum(hours(6) / 24, 1)
    assert not any(found(kw, until) for until in range(at(29), at(35)))


def test_a_cloud_after_weeks_of_sun_and_sun_after_weeks_of_cloud():
    for demand in (0, feeder()):
        kw = solar()
        kw[NOON : NOON + 2] *= 0.05
        assert found(kw + demand) == found(kw + demand, NOON + 1) == []
    kw = solar()
    kw[: at(30)] *= 0.2
    assert found(kw) == []


@pytest.mark.parametrize("standby", [0, 0.4, 12])
@pytest.mark.parametrize("idle_days", [(5, 6), (0, 5, 6)])
def test_a_plant_that_is_off_on_the_same_days_each_week(standby, idle_days):
    kw = np.where(np.isin(hours(35) // 24 % 7, idle_days), standby, feeder())
    assert not any(found(kw, until) for until in range(at(22), at(35), 5))


def test_such_a_plant_is_also_off_on_a_holiday_but_not_on_a_working_day():
    kw = np.where(hours(35) // 24 % 7 < 5, feeder(), 0)
    kw[at(30) : at(31)] = 0
    assert found(kw, calendar=Calendar(extra_holidays=[date(2026, 2, 11)])) == []
    assert flagged(kw) == list(range(at(30), at(31)))


def test_a_plant_that_is_off_each_night_across_a_clock_change():
    calendar = Calendar("America/New_York")  # its clock moves on day 55
    local = calendar.wall(1_768_176_000 + 3600 * np.arange(at(62))) % 86400 // 3600
    assert found(np.where((local >= 7) & (local < 17), feeder(62), 0), calendar=calendar) == []


def test_a_weekly_test_run_is_usual_by_its_fourth_time():
    kw, runs = feeder(70), list(range(at(21, 3), at(70), 168))
    kw[runs] += 1500
    assert flagged(kw) == runs[:3]


@pytest.mark.parametrize("delivered", [0, 100, 1500])
def test_the_delivery_in_an_event_and_the_rebound_after_it(delivered):
    kw = feeder()
    kw[NOON : NOON + 4], kw[NOON + 4] = delivered, 1200
    assert found(kw, event=slice(NOON, NOON + 4)) == []


def test_a_declared_transfer():
    transfer_kw = np.zeros(at(35))
    transfer_kw[NOON : NOON + 2] = 2000
    assert found(feeder() + transfer_kw, transfer_kw=transfer_kw) == []


def test_dusk_that_comes_a_little_early():
    kw = solar()
    kw[at(30, 17)] = 0
    assert found(kw, at(30, 18)) == found(kw) == []


def test_a_pump_that_runs_for_an_hour_a_day():
    kw = np.random.default_rng(0).uniform(0.09, 0.11, at(35))
    kw[at(np.arange(35), np.random.default_rng(0).integers(1, 22, 35))] = 30
    assert found(kw) == []
    kw[at(30, 23)] = 9999
    assert flagged(kw) == [at(30, 23)]


def test_energy_that_was_spread_over_a_gap():
    kw, quality = feeder(), np.full(at(35), Quality.MEASURED, np.uint8)
    kw[NOON : NOON + 6], quality[NOON : NOON + 6] = 300, Quality.ESTIMATED
    assert found(kw, quality=quality) == []


def test_the_first_load_on_a_meter_that_has_only_read_zero():
    assert flagged(np.concatenate((np.zeros(at(20)), feeder(15)))) == list(range(at(20)))


def test_a_coarse_meter_and_an_inverter_at_its_limit():
    assert found(np.round(feeder() / 50) * 50) == []
    assert found(np.maximum(solar(), -800)) == []


def test_an_inverter_that_first_reaches_its_limit_but_not_one_that_stays_there_at_night():
    kw = np.maximum(solar(), -600)
    kw[: at(30)] = solar()[: at(30)] / 2
    assert found(kw) == []
    kw[NOON : NOON + 12] = -600
    assert {kind for kind, _, _ in found(kw)} == {"stuck"}


def test_a_new_day_shift_is_flagged_only_until_its_second_day():
    kw = feeder(45)
    kw[at(30) :] += 1500 * np.isin(hours(15) % 24, range(7, 15))
    assert flagged(kw[: at(31)]) == list(range(at(30, 7), at(30, 15)))
    assert flagged(kw[: at(32)]) == flagged(kw) == []


def test_a_charger_that_is_idle_at_random():
    random = np.random.default_rng(1)
    kw = np.repeat(random.random(at(50) // 4) < 0.3, 4) * random.uniform(5, 22, at(50))
    assert [each for each in found(kw) if each[1] > at(7)] == []


@pytest.mark.parametrize("direction", [1, -1])
def test_a_battery_that_is_on_standby_but_for_its_events(direction):
    kw, first, second = feeder() / 100, at(25, 17), NOON
    kw[first : first + 3] = direction * np.array([480, 500, 495])
    kw[second] = direction * 450  # it runs out after an hour
    assert found(kw, event=np.r_[first : first + 3, second : second + 3]) == []
    assert flagged(kw, event=slice(second, second + 3)) == [first, first + 1, first + 2, second]


def test_days_of_a_load_with_a_shape_of_its_own_and_a_plant_that_is_back_from_its_holidays():
    kw = feeder(45)
    kw[NOON : NOON + 60] += 3000 + 300 * np.sin(hours(2.5))
    assert flagged(kw) == []
    kw = feeder(45) * np.where((hours(45) >= at(28)) & (hours(45) // 24 % 7 < 5), 8, 1)
    assert flagged(kw[: at(40)]) == flagged(kw) == []


@pytest.mark.parametrize("per_hour", [1, 2, 4])
@pytest.mark.parametrize(("mean_kw", "kwh"), [(0.3, 1), (0.9, 1), (1.1, 1), (3.5, 1), (0.1, 0.1), (45, 40)])
def test_a_counters_resolution_is_no_dropout(per_hour, mean_kw, kwh):
    kw = feeder(per_hour=per_hour)
    kw = counted(kw * mean_kw / kw.mean(), per_hour, kwh)
    assert found(kw, calendar=Calendar("UTC", 60 // per_hour)) == []


@pytest.mark.parametrize("delivered", [[-500], [-500, -500, -500], [487.3], [1000, 1000]])
def test_a_generators_first_event_of_one_slot_or_at_one_value(delivered):
    kw, event = feeder() / 100, slice(NOON, NOON + len(delivered))
    kw[event] = delivered
    assert found(kw, event=event) == []


def test_a_plant_that_stops_early_for_an_event_and_starts_late_keeps_its_delivery():
    kw = feeder()
    kw[NOON - 1 : NOON + 3] = 0
    assert found(kw, event=slice(NOON, NOON + 2)) == []
    kw[NOON + 3] = 0
    assert flagged(kw, event=slice(NOON, NOON + 2)) == [NOON + 2, NOON + 3]


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_sun_after_weeks_of_snow_is_real_from_its_second_day(share):
    kw = solar(50)
    kw[at(20) : at(45)] *= share
    assert not [slot for slot in flagged(kw[: at(46, 12)]) if slot >= at(45)]
