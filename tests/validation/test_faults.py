from dataclasses import replace

import numpy as np
import pytest

from feedercast.series import Calendar
from feedercast.validation import Flag, findings, possible_weather, unit_problem, validated
from tests.validation.loads import UTC, at, counted, feeder, flagged, found, hours, series, solar

NOON = at(30, 12)  # a Wednesday


@pytest.mark.parametrize("value", [1400, 3000, 99999, 4e9, -900, -32768])
@pytest.mark.parametrize("length", [1, 3])
def test_a_spike_is_flagged_as_it_closes_and_stays_so(value, length):
    kw = feeder()
    kw[NOON : NOON + length] = value * np.linspace(1, 1.1, length)
    assert found(kw, NOON + 1) == [("spike", NOON, NOON + 1)]
    assert found(kw) == [("spike", NOON, NOON + length)]


@pytest.mark.parametrize("slot", [0, 5, at(1, 3), at(3, 20)])
def test_a_wild_number_is_found_on_a_meters_first_days(slot):
    kw = feeder(4)
    kw[slot] = 99999
    assert flagged(kw) == [slot]


def test_wild_numbers_do_not_become_usual_by_recurring():
    kw, slots = feeder(), list(range(at(10, 3), at(35), 24))
    kw[slots] = 65535
    assert flagged(kw) == slots


@pytest.mark.parametrize("length", [8, 60])
def test_a_wild_number_that_is_held_is_never_taken_as_real(length):
    kw = feeder()
    kw[NOON : NOON + length] = 65535
    assert flagged(kw) == list(range(NOON, NOON + length))


@pytest.mark.parametrize("gap", [slice(NOON - 30, NOON), slice(NOON + 1, NOON + 30)])
def test_a_gap_beside_a_spike_does_not_hide_it(gap):
    kw = feeder()
    kw[NOON], kw[gap] = 3000, np.nan
    assert flagged(kw) == [NOON]


def test_a_spike_is_found_on_a_solar_farm_at_night_and_after_a_step():
    kw = solar()
    kw[at(30, 2)] = -9000
    assert flagged(kw) == [at(30, 2)]
    kw = feeder(60)
    kw[at(25) :] *= 15
    kw[at(50, 4)] *= 8
    assert flagged(kw) == [at(50, 4)]


@pytest.mark.parametrize("value", [0, 0.3, 30])
def test_a_dropout(value):
    kw = feeder()
    kw[NOON] = value
    assert found(kw) == found(kw, NOON + 1) == [("dropout", NOON, NOON + 1)]


@pytest.mark.parametrize("per_hour", [1, 4])
def test_an_outage_takes_in_the_slots_in_which_the_power_fails_and_returns(per_hour):
    kw, first, end = feeder(per_hour=per_hour), NOON * per_hour, (NOON + 6) * per_hour
    kw[first:end] = np.random.default_rng(0).uniform(0, 0.5, end - first)
    kw[[first - 1, end]] *= 0.4
    assert found(kw, calendar=Calendar("UTC", 60 // per_hour)) == [("outage", first - 1, end + 1)]


def test_a_power_cut_that_recurs_is_flagged_each_time():
    kw, slots = feeder(), [at(day, hour) for day in (20, 23, 25, 29, 31) for hour in range(9, 14)]
    kw[slots] = 0
    assert flagged(kw) == slots


@pytest.mark.parametrize(("factor", "kind"), [(4, "spike"), (9, "spike"), (0.015, "outage"), (0.1, "outage")])
@pytest.mark.parametrize("length", [4, 8, 18])
def test_a_level_that_leaps_back_within_a_day_is_flagged_after_all(factor, kind, length):
    kw = feeder()
    kw[NOON : NOON + length] *= factor
    assert flagged(kw[: NOON + length]) == []
    assert found(kw, NOON + length + 1) == found(kw) == [(kind, NOON, NOON + length)]
    assert bool(found(kw, stuck_hours=0)) == (kind == "spike")


def test_an_outage_of_a_net_load_or_a_solar_farm():
    for kw in (feeder() + solar() / 2, solar()):
        kw[NOON - 2 : NOON + 3] = 0
        assert flagged(kw) == list(range(NOON - 2, NOON + 3))


def test_a_meter_that_stays_dead_stays_flagged():
    kw = feeder(59)
    kw[at(21) :] = np.random.default_rng(0).normal(0, 0.1, at(38))
    assert flagged(kw) == list(range(at(21), at(59)))


def test_a_frozen_reading_is_stuck_from_its_first_slot_after_three_hours():
    kw = feeder()
    kw[NOON : NOON + 7] = kw[NOON]
    assert found(kw, NOON + 2) == []
    assert found(kw, NOON + 3) == [("stuck", NOON, NOON + 3)]
    assert found(kw) == [("stuck", NOON, NOON + 7)]
    assert found(kw, stuck_hours=0) == found(kw, stuck_hours=72) == []


@pytest.mark.parametrize("first", [0, 12, 36])
def test_a_thousandfold_fault_at_the_start_does_not_make_a_flat_load_look_dead(first):
    kw = np.random.default_rng(0).uniform(190, 210, 40 * 24)
    kw[first : first + 12] *= 1000
    assert found(kw) == [("scale", first, first + 12)]


@pytest.mark.parametrize("factor", [1e3, 1e-3, 1e6])
def test_a_change_of_unit_is_flagged_until_it_is_mended(factor):
    kw = feeder(45)
    kw[NOON : NOON + 100] *= factor
    assert Flag(validated(series(kw[: NOON + 1]), UTC).flags[-1])
    assert found(kw, NOON + 12) == [("scale", NOON, NOON + 12)]
    assert found(kw) == [("scale", NOON, NOON + 100)]
    assert f"about {factor:g} times the usual" in findings(series(kw), UTC)[0].describe()


def test_a_change_of_unit_on_a_solar_farm_spans_its_nights():
    kw = solar()
    kw[at(30) :] *= 1000
    assert found(kw) == [("scale", at(30, 7), at(35))]


def sum_of(one, other):
    return {"kw": one + other, "parts": {"a": one, "b": other}}


@pytest.mark.parametrize("value", [0, 40])
def test_a_dead_part_flags_its_sum(value):
    one, other = feeder(), feeder(seed=1) / 2
    other[at(21) : at(26)] = value
    assert found(**sum_of(one, other)) == [("dead_part", at(21), at(26))]
    assert found(**sum_of(3 * one, -other)) == [("dead_part", at(21), at(26))]


@pytest.mark.parametrize("factor", [6, 600])
def test_a_spike_in_a_part_flags_its_sum_once(factor):
    one, other = feeder(), feeder(seed=1) / 5
    other[NOON] *= factor
    assert found(**sum_of(one, other)) == [("spike", NOON, NOON + 1)]


def test_a_sum_is_sound_if_another_part_takes_up_the_load_or_the_part_is_retired():
    one, other = feeder(), feeder(seed=1)
    one[at(21) : at(24)] += other[at(21) : at(24)]
    other[at(21) : at(24)] = 0
    assert found(**sum_of(one, other)) == []
    one, other = feeder(), feeder(seed=1) / 2
    other[at(25) :] = 0
    assert found(**sum_of(one, other)) == [("step", at(25), at(35))]


def test_a_wild_number_within_an_event_is_flagged():
    kw = feeder()
    kw[NOON] = 99999
    assert flagged(kw, event=slice(NOON - 1, NOON + 2)) == [NOON]


@pytest.mark.parametrize(
    ("name", "wrong"),
    [("temperature", -999), ("temperature", 85), ("irradiance", 9999), ("humidity", 255), ("wind_speed", -9)],
)
def test_impossible_weather_is_passed_over_and_the_load_is_left_as_it_came(name, wrong):
    values = 20 + 5 * np.sin(hours(3))
    values[30:60] = wrong
    before = series(feeder(3), inputs={name: values, "other": values})
    after = validated(before, UTC)
    assert np.flatnonzero(np.isnan(after.inputs[name])).tolist() == list(range(30, 60))
    assert (after.inputs["other"] == values).all()
    assert (after.kw == feeder(3)).all()


def test_a_column_in_another_unit_is_kept_without_its_codes():
    kelvin = 280 + 5 * np.sin(hours(3))
    kelvin[[3, 4]] = 9999, -999
    assert np.flatnonzero(~possible_weather("temperature", kelvin)).tolist() == [3, 4]


def test_a_reading_in_another_unit_than_the_history_is_named():
    assert "3e+05 kW" in unit_problem(np.array([3e5]), feeder())
    assert "0.3 kW" in unit_problem(np.array([0.3]), feeder())
    assert unit_problem(np.array([900.0]), feeder()) is None
    assert unit_problem(np.array([-0.3]), solar()) is None
    assert unit_problem(np.array([np.nan]), feeder()) is None


def test_a_finding_says_what_why_and_what_to_do():
    kw = np.round(feeder(), -1)
    kw[NOON] = 99999
    (spike,) = findings(series(kw), UTC)
    assert replace(spike, usual_kw=290).describe() == (
        "spike from 2026-02-11T12:00:00Z for 1 h (99,999 kW, where 290 kW is usual), left out of forecasts and "
        "baselines: if it recurs, check the meter and its wiring, or set max_kw"
    )
    assert spike.usual_kw == pytest.approx(286, abs=10)
    assert (Flag.OUTAGE | Flag.DEAD_PART).names == ["outage", "dead_part"]


@pytest.mark.parametrize("factor", [6, 10, 40, 1 / 40, 1 / 6, -1])
@pytest.mark.parametrize("length", [48, 120])
def test_days_with_a_wrong_transformer_ratio_are_flagged_once_the_load_is_back(factor, length):
    kw = feeder(45)
    kw[NOON : NOON + length] *= factor
    assert found(kw, NOON + length + 4) == found(kw) == [("scale", NOON, NOON + length)]


@pytest.mark.parametrize(
    "values", [[99999, 99999], [-9999, -9999], [65535], [-32768], [4294967.295], [300, 99999], [-9999, 300, 300, 300]]
)
def test_a_wild_number_is_no_delivery_if_it_is_a_code_or_brief(values):
    kw, event = feeder(), slice(NOON, NOON + len(values))
    kw[event] = values
    assert flagged(kw, event=event) == [NOON + place for place, value in enumerate(values) if value != 300]


@pytest.mark.parametrize("after", [0, 1, 3])
def test_a_spike_beside_an_exclusion_stays_flagged(after):
    kw, excluded = feeder(), np.isin(hours(35), range(NOON - 4, NOON))
    kw[excluded], kw[NOON + after] = 0, 1500
    assert flagged(kw, event=excluded, excluded=excluded) == [NOON + after]
    assert flagged(kw, event=excluded) == []  # after a response, it is the rebound


def test_a_spike_that_outlasts_an_exclusion_or_any_rebound_is_flagged():
    kw, excluded = feeder(), np.isin(hours(35), range(NOON - 4, NOON))
    kw[NOON - 2 : NOON + 1] = 1500
    assert flagged(kw, event=excluded, excluded=excluded) == [NOON]
    kw = feeder()
    kw[NOON + 2] = 3500
    assert flagged(kw, event=excluded) == [NOON + 2]


@pytest.mark.parametrize(("zero_from", "length"), [(0, 1), (0, 4), (-2, 2), (-2, 4)])
def test_no_load_after_an_event_is_flagged(zero_from, length):
    kw = feeder()
    kw[NOON + zero_from : NOON + length] = 0
    assert flagged(kw, event=slice(NOON - 2, NOON)) == list(range(NOON, NOON + length))


def test_an_outage_on_a_coarse_counter_and_a_dropout_of_a_round_load_are_flagged():
    kw = counted(feeder() / 200)
    kw[NOON : NOON + 8] = 0
    assert set(flagged(kw)) >= set(range(NOON, NOON + 8))
    kw = np.where(hours(35) % 24 < 8, 50.0, 100.0)
    kw[NOON] = 0
    assert flagged(kw) == [NOON]


@pytest.mark.parametrize(("name", "mean"), [("temperature", 20), ("humidity", 60), ("irradiance", 300)])
def test_a_dead_stretch_of_weather_in_a_file_is_passed_over(name, mean):
    values = mean * (1 + 0.5 * np.sin(hours(5) / 4))
    values[60:100] = 0
    after = validated(series(feeder(5), inputs={name: values}), UTC)
    assert np.flatnonzero(np.isnan(after.inputs[name])).tolist() == list(range(60, 100))
