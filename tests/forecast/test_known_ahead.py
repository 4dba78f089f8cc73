"""Inputs known ahead: what they add is learnt, forecast and explained, and nothing is made of one that says nothing."""

from dataclasses import replace

import numpy as np
import pytest

from feedercast.forecast import MEDIAN, Forecaster, InputEffects, with_input_kw
from feedercast.series import DAY, HOUR, Calendar, Series
from feedercast.validation import findings
from feedercast_exporter.training.train import training_frame
from tests.forecast.feeder import OSLO, day, error, feeder, lingering, width, with_load, within

ORIGIN = day(45, 9)
PLAIN = feeder(48)
SLOTS = len(PLAIN)


def schedule(count=SLOTS, seed=0, levels=2, longest=12):
    random = np.random.default_rng(seed)
    return 1.0 * random.integers(0, levels, count).repeat(random.integers(2, longest, count))[:count]


def told(series, added_kw, **inputs):
    return replace(series, kw=series.kw + added_kw, inputs={**series.inputs, **inputs}, known_ahead=tuple(inputs))


def forecast(series, calendar=OSLO, origin=ORIGIN):
    return Forecaster(calendar).forecast(series, origin)


def missed_kw(series, added_kw, calendar=OSLO):
    """The mean error in what the inputs are found to add in the last two days, but for a constant."""
    off_kw = (with_input_kw(series, calendar).input_kw - added_kw)[-2 * DAY // series.step :]
    return np.abs(off_kw - np.median(off_kw)).mean()


@pytest.fixture(scope="module")
def alone():
    return forecast(PLAIN)


def test_a_plant_on_a_schedule_adds_next_to_no_error_and_has_its_own_part(alone):
    plan = schedule()
    series = told(PLAIN, 900 * plan, press=plan)
    made = forecast(series)
    assert error(made, series).mean() < error(alone, PLAIN).mean() + 2
    assert width(made).mean() < 1.1 * width(alone).mean()
    np.testing.assert_allclose(made.parts["press"], 900 * plan[within(series, ORIGIN, made.end)], atol=5)
    np.testing.assert_allclose(sum(made.parts.values()), made.kw[:, MEDIAN])
    assert made.warnings == ()


def test_later_load_is_never_read_and_nothing_rests_on_earlier_forecasts():
    plan = schedule()
    series, forecaster = told(PLAIN, 900 * plan, press=plan), Forecaster(OSLO)
    forecaster.forecast(series, ORIGIN - DAY)
    fresh = forecast(with_load(series, ORIGIN, series.end, 0))
    np.testing.assert_array_equal(forecaster.forecast(series, ORIGIN).kw, fresh.kw)


def test_columns_that_say_nothing_change_nothing_and_are_named(alone):
    random, wall = np.random.default_rng(3), OSLO.wall(PLAIN.times)
    inputs = {
        "noise": random.normal(size=len(PLAIN)),
        "drift": random.normal(size=len(PLAIN)).cumsum(),
        "evening": 1.0 * (wall % DAY >= 17 * HOUR),
        "rating": np.full(len(PLAIN), 7.0),
        "new": np.where(PLAIN.times > ORIGIN - DAY, random.normal(size=len(PLAIN)), np.nan),
    }
    made = forecast(told(PLAIN, 0, **inputs))
    np.testing.assert_array_equal(made.kw, alone.kw)
    assert sorted(made.warnings) == [
        "drift is not used: the load has not clearly followed it",
        "evening is not used: it only repeats the calendar or the weather",
        "new is not used: there are under 36 hours of load with it to learn from",
        "noise is not used: the load has not clearly followed it",
        "rating is not used: it has not changed, so its effect cannot be seen",
    ]


def test_a_bent_price_and_unequal_lines_that_start_late_are_told_apart():
    lines, price = schedule(levels=4), 80 + 30 * lingering(np.random.default_rng(5), len(PLAIN), 6)
    added_kw = np.roll(np.array([0, 300, 400, 900])[lines.astype(int)], 1) - 6 * np.maximum(price - 95, 0)
    series = told(PLAIN, added_kw, lines=lines, price=price, copy=lines + 0.0)
    assert missed_kw(series, added_kw) < 6


def test_a_school_holiday_is_foreseen_from_those_of_months_ago():
    series = feeder(240)
    days, wall = (series.times - series.start) // DAY, OSLO.wall(series.times)
    term = 1.0 * ~np.isin(days // 7, (5, 12, 13, 20, 21, 22, 34))
    added_kw = 300 * term * (wall % DAY >= 8 * HOUR) * (wall % DAY < 15 * HOUR) * (days % 7 < 5)
    series = told(series, added_kw, term=term)
    assert error(forecast(series, origin=day(237, 23)), series).mean() < 15


def test_quarter_hours_a_fault_and_a_code_for_no_value_do_not_mislead_it():
    calendar = Calendar("Europe/Oslo", 15)
    series = feeder(20, calendar)
    plan = schedule(len(series), longest=30)
    added_kw = 500 * np.roll(plan, 1)
    series = told(series, added_kw, press=np.where(np.arange(len(plan)) == 700, -999, plan))
    assert missed_kw(with_load(with_load(series, day(5), day(6), 0), day(9), day(9, 1), 9e4), added_kw, calendar) < 5


def test_a_few_days_are_enough():
    plan = schedule(4 * 24)
    assert missed_kw(told(feeder(4), 500 * plan, press=plan), 500 * plan) < 25


@pytest.mark.parametrize(("standby_kw", "longest"), [(0, 12), (0.5, 90), (100, 40)])
def test_a_meter_that_is_nothing_but_the_plant_is_forecast_and_not_flagged(standby_kw, longest):
    plan = schedule(longest=longest, seed=1)
    series = told(Series.of(PLAIN.start, HOUR, np.full(len(PLAIN), float(standby_kw))), 800 * plan, press=plan)
    assert findings(with_input_kw(series, OSLO), OSLO) == []
    assert error(forecast(series), series).max() < 8


def test_a_furnace_is_no_spike_and_is_not_clipped_but_a_real_spike_is_still_flagged():
    plan = 1.0 * np.isin(np.arange(len(PLAIN)) // 2, (70, 190, 333, 480, 555))
    series = with_load(told(PLAIN, 5000 * plan, furnace=plan), day(30, 3), day(30, 4), 6000)
    assert len(findings(series, OSLO)) > 2
    assert [(each.kind, each.start) for each in findings(with_input_kw(series, OSLO), OSLO)] == [("spike", day(30, 3))]
    assert error(forecast(series), series).max() < 100


def test_a_meter_that_sticks_or_dies_beside_a_plant_is_still_flagged():
    plan = schedule()
    series = told(PLAIN, 900 * plan, press=plan)
    series = with_load(with_load(series, day(30), day(32), 1100), day(40), day(40, 6), 0)
    assert {each.kind for each in findings(with_input_kw(series, OSLO), OSLO)} == {"stuck", "outage"}


@pytest.mark.parametrize("hours", [-30, -3, 0, 12])
def test_where_an_input_is_missing_the_bands_widen_and_a_warning_says_so(alone, hours):
    plan = schedule()
    series = told(PLAIN, 900 * plan, press=np.where(PLAIN.times < ORIGIN + hours * HOUR, plan, np.nan))
    made, known = forecast(series), max(hours, 0)
    assert (width(made)[:known] < 1.1 * width(alone)[:known]).all()
    assert width(made)[known + 6 :].min() > 500
    actual = series.between(ORIGIN, made.end).kw
    assert np.mean((made.kw[:, 1] <= actual) & (actual <= made.kw[:, -2])) > 0.8
    assert [each for each in made.warnings if each.startswith("press is") and "wide" in each]
    np.testing.assert_allclose(sum(made.parts.values()), made.kw[:, MEDIAN])


def test_a_plan_that_is_often_revised_widens_the_leads_at_which_it_is(alone):
    plan = schedule()
    issued = {("press", 1): plan, ("press", 8): plan, ("press", 24): schedule(seed=9)}
    made = forecast(replace(told(PLAIN, 900 * plan, press=plan), issued_weather=issued))
    assert (width(made)[:8] < 1.1 * width(alone)[:8]).all()
    assert width(made)[24:].min() > 1000


def test_a_plan_in_another_unit_is_held_and_one_named_like_a_part_is_kept_apart():
    plan = schedule()
    made = forecast(told(PLAIN, 900 * plan, wind=plan * np.where(PLAIN.times < ORIGIN, 1, 100)))
    assert made.parts["wind input"].max() == pytest.approx(1.5 * 900, rel=0.01)
    assert made.warnings == ("wind of 100 is far outside its usual range, and counts as 1.5: check its unit",)


def test_training_sees_the_load_that_the_models_are_asked_for():
    plan = schedule()
    frame, _ = training_frame(told(PLAIN, 900 * plan, press=plan), OSLO, day(40))
    np.testing.assert_allclose(frame.kw[frame.age == 0], PLAIN.kw[: 40 * 24], atol=5)


def test_an_effect_is_learnt_again_when_the_past_is_revised():
    plan, effects = schedule(), InputEffects(OSLO)
    assert not effects.added_to(told(PLAIN, 0, press=plan), ORIGIN).effects
    effects.revise(day(3))
    assert effects.added_to(told(PLAIN, 900 * plan, press=plan), ORIGIN).effects
