"""Ratings in kVA and amps as limits in kW, against values worked out by hand."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

from feedercast.alarm import MeterLimits, Rating, limits_of
from feedercast.series import Calendar, Series
from tests.rig import DAY, HOUR, at

UTC, START = Calendar("UTC"), at("2026-01-05")
HOURS = np.arange(16 * 24)
ORIGIN, NOW = START + 14 * DAY, 14 * 24
KW = 400 + 300 * np.sin(HOURS / 24 * np.pi) ** 2 + HOURS * 7 % 11
KVA = Rating(limit_kva=1000)
AMPS = Rating(limit_amps=1000, volts=400)
KVA_PER_AMP = math.sqrt(3) * 0.4


def known(rating, kw=KW, **columns):
    return MeterLimits(rating, UTC, Series.of(START, HOUR, kw, columns), ORIGIN)


def ahead(rating, kw=KW, **columns):
    return known(rating, kw, **columns).between(ORIGIN, ORIGIN + DAY)


def test_a_slot_is_judged_by_its_own_reactive_power():
    kw, kvar = np.array([790.0, 810, -810, 0, 940]), np.array([600.0, -600, 600, 1001, 0])
    limits = limits_of(KVA, UTC, Series.of(START, HOUR, kw, {"kvar": kvar}))
    assert limits.high.tolist() == [800, 800, 800, 0, 1000]
    assert limits.passed_by(kw).tolist() == [False, True, True, True, False]


def test_a_slot_is_judged_by_its_worst_phase_whatever_the_voltage():
    kw = np.array([500.0, 500, 720, 720])  # at 400 V, 1,000 A are 693 kVA
    limits = limits_of(AMPS, UTC, Series.of(START, HOUR, kw, {"amps": np.array([999.0, 1001, 999, 1001])}))
    assert limits.passed_by(kw).tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("rating", "columns", "limit_kw"),
    [
        (KVA, {"kvar": 0.75 * KW}, 800),
        (KVA, {"kvar": -0.75 * KW}, 800),
        (KVA, {"kvar": np.full(len(KW), 600.0)}, 800),
        (KVA, {"kvar": 200 + 0.5 * KW}, 800),
        (KVA, {"kva": KW / 0.8}, 800),
        (KVA, {"kvar": np.where(HOURS % 50, 0.75 * KW, 1e7)}, 800),
        (KVA, {}, 950),
        (AMPS, {"amps": 1.25 * KW / KVA_PER_AMP}, 800 * KVA_PER_AMP),
        (AMPS, {"amps": KW / 1.05 / KVA_PER_AMP}, 1050 * KVA_PER_AMP),
        (AMPS, {"kvar": 0.75 * KW}, 800 * KVA_PER_AMP),
    ],
    ids=["lagging", "leading", "constant", "both", "kva", "wild", "none", "imbalance", "high volts", "amps by kvar"],
)
def test_the_limit_ahead_follows_how_the_measurements_have_gone_with_the_load(rating, columns, limit_kw):
    limits = ahead(rating, **columns)
    assert limits.high == pytest.approx(limit_kw, rel=0.005)
    assert limits.low == pytest.approx(-limit_kw, rel=0.005)


def test_the_power_factor_of_each_hour_and_direction_is_kept_apart():
    is_shift = np.isin(HOURS % 24, range(8, 16))
    high = ahead(KVA, np.full(len(KW), 800.0), kvar=600.0 * is_shift).high
    assert high[8:16] == pytest.approx(800)
    assert high[20] == pytest.approx(1000)
    is_windy = HOURS // 31 % 2 == 0
    limits = ahead(KVA, np.where(is_windy, -KW, KW), kvar=0.75 * KW * ~is_windy)
    assert (limits.low, limits.high) == (pytest.approx(-1000), pytest.approx(800))


def test_a_capacitor_bank_that_has_just_tripped_lowers_the_limit_at_once():
    assert ahead(KVA, kvar=600.0 * (HOURS >= NOW - 3)).high[0] == pytest.approx(800, rel=0.01)


def test_nothing_after_the_origin_counts():
    later = np.where(HOURS >= NOW, 3, 1)
    assert ahead(KVA, KW * later, kvar=0.75 * KW * later**2).high.tolist() == ahead(KVA, kvar=0.75 * KW).high.tolist()


def test_a_missing_or_impossible_measurement_is_said_and_made_up_for():
    assert known(KVA, kvar=0.75 * KW).warnings == known(KVA).warnings == []
    stopped = known(KVA, kvar=np.where(HOURS < NOW - 24, 0.75 * KW, np.nan))
    assert "reactive power has been missing since 2026-01-18T00:00:00Z" in stopped.warnings[0]
    assert stopped.between(ORIGIN - HOUR, ORIGIN).high == pytest.approx(800)
    for columns, cause in (({"kvar": KW * np.nan}, "missing"), ({"amps": KW / 100}, "too small for the load")):
        limits = known(AMPS, **columns)
        assert limits.warnings[0].endswith(f"{cause}, so the rating is judged at a power factor of 0.95")
        assert limits.between(ORIGIN, ORIGIN + HOUR).high == pytest.approx(950 * KVA_PER_AMP)


@pytest.mark.parametrize(
    ("kvar_per_kw", "is_warned"), [(0.0005, True), (500, True), (0.02, False), (0, False), (3, False)]
)
def test_reactive_power_in_another_unit_is_warned_of(kvar_per_kw, is_warned):
    assert any("check reactive_unit" in each for each in known(KVA, kvar=kvar_per_kw * KW).warnings) == is_warned


def test_the_firm_rating_varies_as_the_other_does_and_holds_both_ways():
    rating = Rating(limit_kva=2000, firm_limit_kva=1000, limit_by_month=[1.1] + [1] * 11)
    limits = known(rating, kvar=0.75 * KW).firm.between(ORIGIN, ORIGIN + HOUR)
    assert (limits.low, limits.high) == (pytest.approx(-880), pytest.approx(880))
    assert Rating(limit_kw=2000, export_limit_kw=300, firm_limit_kw=1000).firm.nominal_kw == (1000, 300)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"limit_kw": 100, "firm_limit_kw": 101}, "the firm limit is above the limit"),
        ({"firm_limit_kw": 100, "firm_limit_kva": 100}, "are the same limit"),
        ({"firm_limit_amps": 100}, "needs volts"),
        ({"limit_kva": 500, "firm_limit_amps": 900, "volts": 11000}, "the firm limit is above the limit"),
        ({"firm_limit_amps": 100, "volts": 11}, "looks like kV: write 11000"),
    ],
)
def test_an_impossible_firm_rating_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Rating(**keys)
