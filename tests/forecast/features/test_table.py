from dataclasses import replace

import numpy as np
import pytest

from feedercast.forecast.features import FEATURES, feature_rows, frame_of, training_pairs
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Calendar, Series
from tests.forecast.feeder import OSLO, START, day, feeder, with_load

NAMES = [*FEATURES, "temperature"]


def test_a_row_worked_by_hand():
    kw = np.arange(20 * 24.0)
    frame = frame_of(Series.of(START, HOUR, kw, {"temperature": kw / 100}), Calendar(), validate=False)
    origin, target = 10 * 24 + 6, 12 * 24 + 1  # from Thursday 16 January at 06:00, to Saturday at 01:00
    (row,) = feature_rows(frame, [*NAMES, "absent"], np.array([origin]), np.array([target]))
    found = dict(zip([*NAMES, "absent"], row, strict=True))
    expected = {"lead_hours": 44, "hour": 1, "weekday": 5, "day_of_year": 18, "day_off": 1, "holiday": 0}
    expected |= {"load_latest": 245, "load_mean_day": 233.5, "load_mean_week": 161.5, "load_same_time": 241}
    expected |= {"load_week_before": 121, "temperature": 2.89}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert np.isnan(found["absent"])


@pytest.mark.parametrize("minutes", [60, 15])
def test_no_training_row_changes_with_the_load_from_its_origin_on(minutes):
    calendar = Calendar("Europe/Oslo", minutes)
    series = with_load(feeder(90, calendar), day(30), day(32), np.nan)  # the clock changes on day 83
    frame = frame_of(series, calendar, validate=False)
    origins, targets = training_pairs(frame)
    rows = feature_rows(frame, NAMES, origins, targets)
    assert np.isfinite(rows).all()
    assert not np.isnan(frame.kw[targets]).any()
    starts = np.unique(origins)
    for origin in (*starts[:3], *starts[98:104], *starts[-30::3]):
        other = replace(frame, kw=np.where(np.arange(len(frame)) < origin, frame.kw, -999))
        own = origins == origin
        np.testing.assert_array_equal(feature_rows(other, NAMES, origins[own], targets[own]), rows[own])


def test_the_gateways_window_gives_the_rows_that_the_whole_history_does():
    series, origin, leads = feeder(90), day(82, 5), np.arange(48)
    window = series.between(origin - WINDOW_HOURS * HOUR, origin + 2 * DAY)
    whole, short = (
        feature_rows(frame, NAMES, np.full(48, frame.index(origin)), frame.index(origin) + leads)
        for frame in (frame_of(series, OSLO), frame_of(window, OSLO, origin))
    )
    np.testing.assert_allclose(short, whole, atol=1e-3)
