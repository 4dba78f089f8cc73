import math
from datetime import date

import numpy as np
import pytest
from scipy import interpolate, special, stats

from feedercast.forecast.features.basis import Term
from feedercast.forecast.features.daily import DailyFeatures, whole_days
from feedercast.forecast.features.frame import frame_of
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Series
from feedercast_exporter.papers.peaks.families import Gaussian, Gev, OrderedLogit, ScaledT
from feedercast_exporter.papers.peaks.smoothing import fit_smooth
from tests.rig import HOUR, at

TERM = Term(variable="temperature", basis="spline", size=12)
X = np.linspace(0, 1, 1500)
DESIGN, TRUTH = TERM.columns(X, X).astype(np.float32), np.sin(2 * np.pi * X)


def test_the_splines_are_scipys_and_carry_on_straight():
    knots = np.arange(-3, 13) / 9
    assert TERM.columns(X, X) == pytest.approx(interpolate.BSpline.design_matrix(X, knots, 3).toarray())
    far = np.array([-2, 0.5, 3])
    assert TERM.columns(far, far) @ knots[2:-2] == pytest.approx(far)  # these weights make the identity


@pytest.mark.parametrize(
    ("family", "noise", "expected"),
    [
        (Gaussian(), stats.norm(scale=0.2), {"scale": 0.2}),
        (ScaledT(), stats.t(4, scale=0.2), {"scale": 0.2, "freedom": 4}),
        (Gev(), stats.genextreme(-0.15, scale=0.2), {"scale": 0.2, "shape": 0.15}),
    ],
)
def test_each_family_finds_the_curve_and_its_own_parameters(family, noise, expected):
    fitted = fit_smooth([TERM], DESIGN, TRUTH + noise.rvs(len(X), random_state=0), family, math.inf)
    assert np.abs(fitted.intercept + DESIGN @ fitted.weights - TRUTH).mean() < 0.025
    assert vars(fitted.family) == pytest.approx(expected, rel=0.25)
    low, *middle, high = fitted.family.quantiles()
    assert middle == pytest.approx(noise.ppf([0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95]), abs=0.07)
    assert [low, high] == pytest.approx(noise.ppf([0.01, 0.99]), rel=0.15)


def test_the_ordered_logit_finds_each_slots_chance():
    cuts = np.array([-2, -0.5, 0, 2])
    slots = np.searchsorted(cuts, 3 * TRUTH + np.random.default_rng(0).logistic(size=len(X))).astype(float)
    fitted = fit_smooth([TERM], DESIGN, slots, OrderedLogit(np.zeros(4)), math.inf)
    found = special.expit((fitted.intercept + DESIGN @ fitted.weights)[:, None] - fitted.family.cuts)
    assert np.abs(found - special.expit(3 * TRUTH[:, None] - cuts)).mean() < 0.025


def test_noise_is_smoothed_away():
    fitted = fit_smooth([TERM], DESIGN, np.random.default_rng(1).normal(size=len(X)), Gaussian(), math.inf)
    assert np.std(DESIGN @ fitted.weights) < 0.04  # unpenalised, it would be 0.09


def test_days_follow_the_local_clock_and_need_their_peak_hours():
    calendar, start = Calendar("Europe/Oslo"), at("2025-10-24T00:00+02:00")
    kw = np.arange(146.0)
    kw[[30, 110, 111]] = np.nan  # one slot of the 25th, and two together on the 28th
    frame = frame_of(Series.of(start, HOUR, kw), calendar, validate=False)
    numbers = whole_days(frame)
    assert [frame.dates[number] for number in numbers] == [date(2025, 10, day) for day in (25, 26, 27, 29)]
    monday = DailyFeatures.of(frame, numbers[2:3]).variables
    assert monday["load_before"][0].tolist() == [48, 49, 50, *range(52, 73)]  # Sunday's second 02:00 is left out
    assert (monday["weekday"].item(), monday["peak_before"].item(), monday["peak_time_before"].item()) == (0, 72, 23)
