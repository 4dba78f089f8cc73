"""Buying flexibility ahead, on loads whose need is worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from feedercast.alarm import Rating
from feedercast.series import Calendar, Series
from feedercast_exporter.evaluation.procurement import procure
from feedercast_exporter.evaluation.runs import Plan
from tests.rig import DAY, HOUR, at

START, DAYS = at("2026-01-05"), 31
HOURS = np.arange(DAYS * 24)


def bought(kw, rating, days=7, **columns):
    series = replace(Series.of(START, HOUR, kw), **columns)
    plan = Plan(series, Calendar("UTC"), series.end - 3 * DAY, series.end)
    return {(each.rating, each.quantile): each for each in procure(plan, rating, days, (), print).purchases}


def evening_peaks():
    return 400.0 + 300 * np.isin(HOURS % 24, (17, 18)) + np.random.default_rng(1).normal(0, 8, len(HOURS))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_higher_quantile_buys_more_and_leaves_less_unmet(sign):
    kw = evening_peaks()
    found = bought(sign * kw, Rating(limit_kw=600, firm_limit_kw=550))
    for name, limit in (("normal", 600), ("firm", 550)):
        low, high = found[name, 0.5], found[name, 0.99]
        assert low.need_kwh == pytest.approx(np.maximum(kw[-72:] - limit, 0).sum())
        assert 0.8 * low.need_kwh < low.bought_kwh < high.bought_kwh
        assert high.unmet_kwh < low.unmet_kwh < 0.2 * low.need_kwh


def test_a_purchase_knows_nothing_of_the_days_after_it_was_made():
    kw, rating = evening_peaks(), Rating(limit_kva=800)
    is_later = HOURS >= (DAYS - 5) * 24
    usual = bought(kw, rating, inputs={"kvar": 0.6 * kw})["normal", 0.9]
    surprise = bought(kw + 100 * is_later, rating, inputs={"kvar": kw * np.where(is_later, 0.8, 0.6)})["normal", 0.9]
    assert surprise.bought_kwh == usual.bought_kwh > 0
    assert surprise.unmet_kwh == pytest.approx(surprise.need_kwh - surprise.bought_kwh)


def test_slots_in_an_event_are_not_judged():
    kw = evening_peaks()
    found = bought(kw, Rating(limit_kw=600), days=1, event=HOURS >= (DAYS - 1) * 24)["normal", 0.9]
    assert found.need_kwh == pytest.approx(np.maximum(kw[-72:-24] - 600, 0).sum())
    assert found.bought_kwh < 1.4 * found.need_kwh
