import numpy as np

from feedercast.series.slots import Series
from feedercast.series.stuck import stuck_slots

LIVELY = list(100 + 10 * np.sin(np.arange(72)))


def stuck(loads, hours=24):
    return np.flatnonzero(stuck_slots(Series.of(0, 3600, np.array(loads, float)), hours)).tolist()


def test_a_day_at_one_value_is_stuck_from_its_first_slot():
    assert stuck(LIVELY + [77] * 23 + LIVELY) == []
    assert stuck(LIVELY + [77] * 24 + LIVELY) == list(range(72, 96))


def test_a_gap_does_not_end_a_run():
    assert stuck(LIVELY + [77] * 12 + [np.nan] + [77] * 12) == [*range(72, 84), *range(85, 97)]


def test_noise_about_zero_is_dead_however_long_it_lasts():
    assert stuck(LIVELY + list(0.05 * np.sin(np.arange(600)))) == list(range(72, 672))


def test_a_small_load_is_not_dead_nor_is_one_after_a_spike():
    assert stuck(np.array(LIVELY) / 1e4) == []
    assert stuck([*LIVELY, 4e8, *LIVELY]) == []


def test_zero_hours_turns_it_off():
    assert stuck([5] * 100, hours=0) == []


def test_a_thousandfold_load_in_an_early_event_does_not_make_the_rest_look_dead():
    series = Series.of(0, 3600, np.random.default_rng(0).uniform(190, 210, 20 * 24))
    series.kw[36:48] *= 1000
    series.event[36:48] = True
    assert not stuck_slots(series).any()
