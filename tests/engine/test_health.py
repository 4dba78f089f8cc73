import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from feedercast.engine import Engine
from feedercast.engine.models import open_models
from feedercast.forecast import Forecaster
from feedercast.messages import Message
from feedercast.series import Series
from feedercast.store import Store
from tests.rig import DAY, HOUR, Published, reading, stamp
from tests.validation.loads import START, at, feeder

HOURLY = {"max_hold_seconds": 3600}
LIVE = at(28)  # the slots before this are imported


@pytest.fixture(autouse=True)
def no_forecasts(monkeypatch):
    """They take most of the time, and health does not depend on them."""
    monkeypatch.setattr(Forecaster, "forecast", lambda *_: None)


def run(site, history, lines, restart_every=0, history_start=START):
    """All that is published, with the status after each line, by an engine that starts with an imported history."""
    config, published = site.config, Published()
    with Store.scratch(config) as store:
        imported = Series.of(history_start, HOUR, np.asarray(history, float))
        store.slots.put("t1", imported, imported.quality > 0, imported=True)
        engine = Engine(config, store, open_models(config))
        for number, (arrival, topic, payload) in enumerate(lines, 1):
            out = engine.tick(arrival) + engine.receive(Message(topic, payload.encode()), arrival) + engine.flush()
            if restart_every and number % restart_every == 0:
                engine = Engine(config, store, open_models(config))
            for message in out:
                published.add(message.topic, message.payload)
            published.append(("status", engine.status()))
    return published


def live(kw, first=LIVE):
    return [reading(START + slot * HOUR, float(kw[slot])) for slot in range(first, len(kw))]


def meters(published):
    return [status["meters"]["t1"] for status in published.on("status")]


def test_a_spike_is_a_problem_for_a_day_and_stays_listed(make_site):
    kw = feeder(30)
    kw[LIVE + 5] = 88888
    published = run(make_site([HOURLY]), kw[:LIVE], live(kw))
    assert [number for number, meter in enumerate(meters(published)) if meter["problems"]] == list(range(6, 31))
    (problem,) = published.on("status")[8]["problems"]
    assert problem.startswith("meter t1: spike from 2026-02-09T05:00:00Z for 1 h (88,888 kW, where")
    assert meters(published)[-1]["flagged"] == [
        {"kind": "spike", "start": "2026-02-09T05:00:00Z", "end": "2026-02-09T06:00:00Z"}
    ]
    assert published.loads()[START + (LIVE + 5) * HOUR] == (88888, "measured")


@pytest.mark.parametrize("factor", [1e3, 1e-3])
@pytest.mark.parametrize("months", [0, 4])
def test_readings_in_another_unit_than_the_history_are_told_from_the_first_slot(make_site, factor, months):
    kw = feeder(29)
    published = run(make_site([HOURLY]), kw[:LIVE], live(kw * factor), history_start=START - months * 28 * DAY)
    for meter in meters(published)[1:]:
        assert any("unit and scale" in problem for problem in meter["problems"])


def test_a_change_of_unit_on_the_first_day_is_told(make_site):
    published = run(make_site([HOURLY]), [], live([100, 104, 98, 101_000, 99_000], 0))
    assert "1000-fold" in meters(published)[-1]["problems"][0]


def test_an_imported_history_that_ended_months_ago_is_told(make_site):
    kw = feeder(29)
    (problem,) = meters(run(make_site([HOURLY]), kw[:LIVE], live(kw), history_start=START - 120 * DAY))[-1]["problems"]
    assert f"imported history ends at {stamp(START - 92 * DAY)}" in problem
    assert not any(meter["problems"] for meter in meters(run(make_site([HOURLY]), kw[:LIVE], live(kw))))


@pytest.mark.parametrize(("years", "has_weather"), [(0, False), (2, True), (0, True)])
def test_a_bundle_that_is_old_or_lacks_its_weather_is_told(make_site, tmp_path, years, has_weather):
    bundle = shutil.copy(Path(__file__).parents[1] / "formats/bundle-1.fcast", tmp_path)  # trained in May 2025
    extra = '[[weather]]\ntopic = "weather"\nformat = "json"' if has_weather else ""
    site = make_site([{"model": str(bundle)}], extra=extra, timezone="Europe/London")
    told = " ".join(meters(run(site, [], [reading(START + years * 365 * DAY, 1)]))[-1]["problems"])
    assert ("is old" in told, "no [[weather]]" in told) == (years > 0, not has_weather)


def test_a_meter_never_goes_back_to_waiting(make_site):
    sparse = [reading(START + minutes * 60, 100) for minutes in range(0, 900, 100)]
    ticks = [(START + minutes * 60 + 1, "other", "") for minutes in range(0, 900, 20)]
    found = meters(run(make_site([{"max_hold_seconds": 60}]), [], sorted(sparse + ticks)))
    states = [meter["state"] for meter in found]
    assert states == sorted(states, reverse=True)
    assert (states[0], states[-1]) == ("waiting", "stale")
    assert any("max_hold_seconds" in meter["detail"] for meter in found)


def test_the_last_refusal_of_each_kind_is_kept(make_site):
    lines = [(START, "meters/t1", "{"), reading(START + 1, 5000), reading(START + 2, 6000)]
    readings = meters(run(make_site([{"max_kw": 1000}]), [], lines, restart_every=1))[-1]["readings"]
    assert readings["last_refusal_by_reason"].keys() == readings["refused_by_reason"].keys()
    assert len(readings["last_refusal_by_reason"]) == 2


def test_impossible_weather_is_refused_with_its_value(make_site):
    points = [{"time": stamp(START + hour * HOUR), "temperature": value} for hour, value in enumerate((3, -999, 4))]
    site = make_site(extra='[[weather]]\ntopic = "weather"\nformat = "json"')
    weather = run(site, [], [(START, "weather", json.dumps({"points": points}))]).status["weather"]
    assert weather["last_refusal"].startswith("impossible: temperature of -999")


def test_a_settlement_is_revised_as_soon_as_a_slot_that_it_rests_on_is_flagged(make_site):
    kw, start = feeder(29)[: LIVE + 19], START + (LIVE + 12) * HOUR
    kw[LIVE + 11 :] /= 1000
    event = json.dumps({"id": "e", "start": stamp(start), "end": stamp(start + HOUR)})
    site = make_site([HOURLY | {"baselines": ["mid-8-of-10"]}])
    published = run(site, kw[:LIVE], [(START + LIVE * HOUR, "feedercast/test/events", event), *live(kw)])
    held, *_, revised = (body for body in published.on("t1/event/e/mid-8-of-10") if body["revision"])
    assert (held["reason"].startswith("held"), revised["state"]) == (True, "unavailable")
    assert revised["reason"].startswith("the slot at 2026-02-09T12:00:00Z in the event is flagged as")


@pytest.mark.parametrize("seed", range(4))
def test_neither_order_nor_restarts_change_a_flag(make_site, seed):
    chance, kw = random.Random(seed), feeder(31, seed=seed)
    for first, (length, factor) in zip(range(LIVE + 2, at(31), 17), chance.sample(_FAULTS, 4), strict=False):
        kw[first : first + length] = kw[first] if factor is None else kw[first : first + length] * factor
    site, lines = make_site([HOURLY]), live(kw)
    late = sorted((arrival + chance.choice([0, 0, 2, 5]) * HOUR, *rest) for arrival, *rest in lines[:-6]) + lines[-6:]
    orderly = run(site, kw[:LIVE], lines)
    shuffled = run(site, kw[:LIVE], sorted(late), restart_every=chance.randint(1, 9))
    assert len(meters(orderly)[-1]["flagged"]) >= 2
    assert meters(shuffled)[-1]["flagged"] == meters(orderly)[-1]["flagged"]
    last_words = [{body["time"]: body["flags"] for body in each.on("t1/load")} for each in (orderly, shuffled)]
    assert last_words[0] == last_words[1]
    assert any(last_words[0].values())


_FAULTS = [(1, 9), (2, 300), (1, 0), (5, 0), (7, None), (6, 5)]
