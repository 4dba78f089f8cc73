"""A change of unit never becomes real by lasting, and a real change of level still does."""

from dataclasses import replace

import numpy as np
import pytest

from feedercast.forecast import MEDIAN, Forecaster
from feedercast.series import DAY, HOUR
from feedercast.validation import CarriedUnitChanges, Flag, findings, unit_changes, validated
from tests.validation.loads import START, UTC, at, feeder, flagged, found, hours, series, solar

DAYS, CHANGE = 90, at(20, 9)
LOADS = {
    "feeder": lambda: feeder(DAYS),
    "flat": lambda: np.random.default_rng(0).normal(100, 2, at(DAYS)),
    "net": lambda: feeder(DAYS) + solar(DAYS) / 2,
    "solar": lambda: solar(DAYS),
    "weekdays": lambda: np.where(hours(DAYS) // 24 % 7 < 5, feeder(DAYS), 0),
}


def in_another_unit(kw, since=CHANGE, **fields):
    """Whether all load from `since` on is flagged as a change of scale, and none before."""
    is_flagged = validated(series(kw, **fields), UTC).flags & Flag.SCALE.value > 0
    return is_flagged[since:][np.abs(kw[since:]) > 0].all() and not is_flagged[:since][np.abs(kw[:since]) > 0].any()


@pytest.mark.parametrize("factor", [1e3, 1e-3, 1e6, 400, 2500])
@pytest.mark.parametrize("load", LOADS)
def test_it_stays_flagged(load, factor):
    kw = LOADS[load]()
    kw[CHANGE:] *= factor
    assert in_another_unit(kw)


@pytest.mark.parametrize("factor", [1e3, 1e-3, 2500])
def test_it_is_never_believed_for_an_hour_on_its_way(factor):
    kw = feeder(30)
    kw[CHANGE:] *= factor
    assert all(flagged(kw[:until])[-1:] == [until - 1] for until in range(CHANGE + 1, len(kw), 3))


@pytest.mark.parametrize("factor", [1e3, 1e-3])
@pytest.mark.parametrize("before", [np.nan, 0])
def test_it_may_begin_after_weeks_with_no_load(factor, before):
    kw, since = feeder(DAYS), at(55)
    kw[at(20) : since], kw[since:] = before, kw[since:] * factor
    assert in_another_unit(kw, since)


@pytest.mark.parametrize("factor", [1e3, 1e-3, 100])
def test_it_may_begin_in_an_event_or_on_the_fifth_day(factor):
    for since, event in ((CHANGE, slice(CHANGE, CHANGE + 3)), (at(4, 9), slice(0))):
        kw = feeder(DAYS)
        kw[since:] *= factor
        assert in_another_unit(kw, since, event=event)


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_the_load_is_believed_again_as_soon_as_the_meter_is_mended(factor):
    kw, mended = feeder(DAYS), at(80, 15)
    kw[CHANGE:mended] *= factor
    assert found(kw, mended + 1) == found(kw) == [("scale", CHANGE, mended)]


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_a_part_in_another_unit_keeps_its_sum_flagged(factor):
    one, other = feeder(DAYS), feeder(DAYS, seed=1) / 20
    other[CHANGE:] *= factor
    (finding,) = findings(series(one + other, parts={"a": one, "b": other}), UTC)
    assert "change of scale in part b from 2026-02-01T09:00:00Z for 1671 h" in finding.describe()


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_a_window_long_after_the_change_is_flagged_by_what_it_carries(factor):
    kw = feeder(DAYS)
    kw[CHANGE : at(89, 20)] *= factor
    whole = series(kw)
    known = tuple(unit_changes(whole.between(START, START + 89 * DAY)))
    window = replace(whole, unit_changes=known).between(START + 60 * DAY, whole.end)
    assert np.flatnonzero(validated(window, UTC).flags).tolist() == list(range(at(29, 20)))


def test_a_new_level_is_real_once_the_load_before_it_is_excluded():
    kw = feeder(DAYS)
    kw[CHANGE:] *= 1000
    assert flagged(kw, event=slice(CHANGE)) == []


@pytest.mark.parametrize("factor", [5, 30, 1 / 30])
def test_a_large_step_is_real(factor):
    kw = feeder(DAYS)
    kw[CHANGE:] *= factor
    assert flagged(kw) == []


@pytest.mark.parametrize("load", ["feeder", "solar"])
@pytest.mark.parametrize("idle", [(0.3, 0.3), (0.28, 0.32), (-0.5, 0.5), (0, 0.6)])
def test_a_plant_that_starts_after_weeks_on_standby_is_real(load, idle):
    kw = LOADS[load]()
    kw[:CHANGE] = np.random.default_rng(0).uniform(*idle, CHANGE)
    assert unit_changes(series(kw)) == []
    assert not [slot for slot in flagged(kw) if slot >= CHANGE and kw[slot]]


def test_a_meter_that_is_mended_in_its_first_days_and_a_declared_transfer_are_real():
    kw = feeder(DAYS)
    kw[: at(2)] *= 1000
    assert max(flagged(kw), default=0) < at(2)
    transfer_kw = np.where(hours(DAYS) >= CHANGE, 300.0, 0)
    assert flagged(feeder(DAYS) / 1000 + transfer_kw * (1 + np.sin(hours(DAYS)) / 1e4), transfer_kw=transfer_kw) == []


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_no_forecast_is_ever_in_the_wrong_unit(factor):
    kw = feeder(DAYS)
    kw[CHANGE:] *= factor
    forecaster, history = Forecaster(UTC), series(kw)
    for day in (30, 48, 51):
        median_kw = forecaster.forecast(history, START + day * DAY).kw[:, MEDIAN]
        assert 100 < median_kw.min() < median_kw.max() < 600
    assert forecaster.forecast(history, START + 80 * DAY) is None


def test_the_changes_of_a_history_are_sought_once_a_day_and_never_in_the_future():
    kw = feeder(DAYS)
    kw[CHANGE:] *= 1000
    carried, history, day = CarriedUnitChanges(), series(kw), START + 40 * DAY
    (change,) = carried.added_to(history, day).unit_changes
    assert (change.start, change.end) == (START + CHANGE * HOUR, day)
    assert carried.added_to(history, day + 23 * HOUR).unit_changes == (change,)
    assert carried.added_to(history, day + 30 * HOUR).unit_changes[0].end == day + 30 * HOUR
    assert carried.added_to(history, day + 25 * HOUR).unit_changes[0].end == day + 25 * HOUR
    assert carried.added_to(series(feeder(DAYS)), day + 26 * HOUR).unit_changes == ()
