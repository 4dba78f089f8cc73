"""Forecasts that are made elsewhere, from the payload to the weight that they earn."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.forecast import MEDIAN, Forecaster
from feedercast.ingest.payload import PayloadError
from feedercast.series import DAY, HOUR
from feedercast.site.outside import MeterOutside
from feedercast.store import Store
from feedercast.store.rename import rename_meter
from tests.forecast.feeder import OSLO, day, error, feeder, within
from tests.rig import stamp

SERIES, NOW = feeder(30), day(24, 9)


def payload(start, kw, minutes=60, **keys):
    points = [{"time": stamp(start + 60 * minutes * n), "p50": each} for n, each in enumerate(kw)]
    return json.dumps({"points": points, **keys}).encode()


@pytest.fixture
def store(make_site):
    with Store.scratch(make_site().config) as store:
        yield store


@pytest.fixture
def outside(store):
    return MeterOutside(store.outside, "t1", OSLO)


def send(outside, since, until, off_kw=0.0, every=HOUR):
    """The true load, but for `off_kw`, just after each boundary."""
    for time in range(since, until, every):
        kw = SERIES.between(time, time + 60 * HOUR).kw + off_kw
        outside.receive("theirs", payload(time, kw.tolist()), time + HOUR, time + 20)


def forecast(outside=None, origin=NOW, series=SERIES):
    return Forecaster(OSLO, outside=lambda: outside.in_use(origin) if outside else {}).forecast(series, origin)


@pytest.fixture(scope="module")
def alone():
    return forecast()


def test_a_good_one_earns_its_weight_within_days_and_is_named(outside, alone):
    send(outside, NOW - 3 * DAY, NOW)
    mixed = forecast(outside)
    assert mixed.model == "adaptive+outside/theirs"
    assert error(mixed, SERIES).mean() < error(alone, SERIES).mean() / 3
    assert_allclose(sum(mixed.parts.values()), mixed.kw[:, MEDIAN])
    assert_allclose(mixed.without_outside().kw[:, MEDIAN], alone.kw[:, MEDIAN])
    assert mixed.without_outside().model == "adaptive"


def test_the_first_one_has_no_weight_and_hindsight_earns_none(outside, alone):
    for time in range(NOW - 3 * DAY, NOW, HOUR):  # right about the two days that are past, and wrong about the rest
        kw = SERIES.between(time - 2 * DAY, time + 2 * DAY).kw + 150 * (np.arange(96) > 48)
        outside.receive("theirs", payload(time - 2 * DAY, kw.tolist(), issued=stamp(time)), time + HOUR, time)
    outside.receive("new", payload(NOW, SERIES.between(NOW, NOW + DAY).kw.tolist()), NOW, NOW - 1)
    assert_array_equal(forecast(outside).kw, alone.kw)


@pytest.mark.parametrize("off_kw", [60, -200, np.random.default_rng(0).normal(0, 100, 60), 1e9])
def test_one_that_turns_to_nonsense_costs_nothing_a_day_later(outside, alone, off_kw):
    send(outside, NOW - 10 * DAY, NOW - DAY, every=3 * HOUR)
    send(outside, NOW - DAY, NOW, off_kw)
    assert error(forecast(outside), SERIES).mean() < 1.02 * error(alone, SERIES).mean()


def test_a_middling_one_is_not_followed_far_from_where_it_has_been(outside, alone):
    for time in range(NOW - 12 * DAY, NOW - HOUR, 6 * HOUR):
        send(outside, time, time + 1, np.random.default_rng(time).normal(0, 12, 60))
    assert forecast(outside).model == "adaptive+outside/theirs"
    send(outside, NOW - HOUR, NOW, 200)
    assert np.abs(forecast(outside).outside_kw).max() < 5  # of the 200


@pytest.mark.parametrize(("every", "last", "is_stale"), [(1, 2, False), (1, 3, True), (24, 30, False), (24, 36, True)])
def test_it_has_no_weight_once_it_is_stale(outside, alone, every, last, is_stale):
    send(outside, NOW - last * HOUR - 4 * DAY, NOW - last * HOUR + 1, every=every * HOUR)
    mixed = forecast(outside)
    assert np.array_equal(mixed.kw, alone.kw) == is_stale
    assert any("outside/theirs is stale" in warning for warning in mixed.warnings) == is_stale
    assert outside.in_use(NOW + 3 * DAY) == {}


def test_it_has_none_in_an_event_or_from_a_transfer_on(outside):
    send(outside, NOW - 3 * DAY, NOW)
    assert forecast(outside, series=replace(SERIES, event=within(SERIES, NOW - HOUR, NOW))).model == "adaptive"
    moved = replace(SERIES, transfer_kw=100.0 * within(SERIES, NOW + 10 * HOUR, NOW + 12 * HOUR))
    assert forecast(outside, series=moved).models == ("adaptive+outside/theirs",) * 10 + ("adaptive",) * 38


def test_only_what_hindcasts_read_is_kept(outside, store, alone, monkeypatch):
    noise_kw = np.random.default_rng(1).normal(0, 8, (18 * 8, 60))
    whole = MeterOutside(store.outside, "whole", OSLO)
    monkeypatch.setattr(whole, "_unneeded", lambda *_: [])
    for time, off_kw in zip(range(NOW - 18 * DAY, NOW, 3 * HOUR), noise_kw, strict=True):
        for each in (outside, whole):
            send(each, time, time + 1, off_kw)
    assert len(outside.in_use(NOW)["theirs"]) < 30
    assert_array_equal(forecast(outside).kw, forecast(whole).kw)
    assert forecast(outside).model != alone.model


def kept_kw(outside, name="theirs"):
    return outside.in_use(NOW)[name][-1].kw[:, MEDIAN].tolist()


def test_other_steps_are_brought_to_slots(outside):
    outside.receive("quarters", payload(NOW, [1, 2, 3, 6, 5, 5, 5, 5, 9], minutes=15), NOW, NOW)
    outside.receive("offset", payload(NOW - HOUR // 2, [10, 20, 40]), NOW, NOW)
    assert (kept_kw(outside, "quarters"), kept_kw(outside, "offset")) == ([3, 5], [15, 30])


def test_the_last_one_stands_for_what_a_new_one_leaves_out_and_an_older_one_changes_nothing(outside):
    outside.receive("theirs", payload(NOW, [1, 2, 3]), NOW, NOW)
    outside.receive("theirs", payload(NOW + 2 * HOUR, [30, 40]), NOW + HOUR, NOW + 60)
    outside.receive("theirs", payload(NOW, [7] * 9, issued=stamp(NOW - DAY)), NOW + HOUR, NOW + 90)
    assert kept_kw(outside) == [2, 30, 40]


@pytest.mark.parametrize(
    ("name", "sent", "cause"),
    [
        ("a b", payload(NOW, [1]), "the name 'a b' is not"),
        ("x", b"[1]", 'it has no "points"'),
        ("x", b"{", "is not JSON"),
        ("x", payload(NOW, [1, float("nan")]), "p50 is nan"),
        ("x", payload(NOW, [1e300]), "not a load"),
        ("x", payload(NOW, [1, 2], minutes=0), "two points have the time"),
        ("x", b'{"points": [{"p50": 1}]}', "has no time"),
        ("x", payload(NOW, [1] * 2000, minutes=1), "2000 points, over the limit of 1536"),
        ("x", payload(NOW, [1] * 400), "more than the limit of 16 days"),
        ("x", payload(NOW, [1], step_minutes=1440), "step_minutes is 1440"),
        ("x", payload(NOW - 3 * DAY, [1] * 48), "cover no slot"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_is_refused_by_name(outside, name, sent, cause):
    with pytest.raises(PayloadError, match=cause):
        outside.receive(name, sent, NOW, NOW)
    assert outside.in_use(NOW) == {}


def test_a_fifth_name_is_refused_until_one_is_forgotten(outside):
    for name in "abcd":
        outside.receive(name, payload(NOW, [1]), NOW, NOW)
    with pytest.raises(PayloadError, match="under 4 names: send an empty message for one of a, b, c, d"):
        outside.receive("e", payload(NOW, [1]), NOW, NOW)
    outside.receive("b", b"", NOW, NOW)
    outside.receive("e", payload(NOW, [1]), NOW, NOW)
    assert list(outside.in_use(NOW)) == ["a", "c", "d", "e"]
    outside.receive("f", payload(NOW + 20 * DAY, [1]), NOW + 20 * DAY, NOW + 20 * DAY)
    assert list(outside.in_use(NOW)) == ["f"]


def test_they_follow_a_meter_to_its_new_id(outside, store):
    outside.receive("theirs", payload(NOW, [1]), NOW, NOW)
    rename_meter(store, "t1", "t2")
    assert (list(store.outside.of("t1")), list(store.outside.of("t2"))) == ([], ["theirs"])
