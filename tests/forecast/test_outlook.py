"""What the outlook takes from last year."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

from feedercast.forecast import MEDIAN, Forecaster
from tests.forecast.feeder import OSLO, day, feeder, with_load, within

SERIES, ORIGIN = feeder(420, heating=0), day(400)


def outlook(series):
    return Forecaster(OSLO).outlook(series, ORIGIN, 14).kw


def test_a_rise_at_this_time_last_year_lifts_the_later_days_by_part_of_it():
    higher = replace(SERIES, kw=SERIES.kw + 100 * within(SERIES, day(400 - 364), day(400 - 364 + 35)))
    lift = (outlook(higher) - outlook(SERIES))[:, MEDIAN]
    assert abs(lift[:24].mean()) < lift[-72:].mean() / 2 < 50


def test_the_future_moves_no_day_of_it():
    assert_array_equal(outlook(with_load(SERIES, ORIGIN, SERIES.end, np.float64(9000))), outlook(SERIES))
