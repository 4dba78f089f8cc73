"""`[[input]]` topics and imported plans, from the message to the forecast."""

import json

import numpy as np
import pandas as pd
import pytest

import feedercast
from feedercast.engine.change_log import ChangeLog
from feedercast.engine.input_slots import InputSlots
from feedercast.errors import ConfigError
from feedercast.ingest.reading import WeatherPoint
from feedercast.ingest.weather.slots import held_in_slots
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from tests.rig import DAY, HOUR, at, reading, stamp

START = at("2026-03-02")
NOW = START + 12 * DAY + 11 * HOUR
TIMES = np.arange(START, NOW + 4 * DAY, HOUR)
INPUT = '[[input]]\nname = "press"\ntopic = "plant/plan"\nmeters = ["t1"]\n'

_random = np.random.default_rng(0)
PLAN = _random.integers(0, 2, len(TIMES)).repeat(_random.integers(2, 9, len(TIMES)))[: len(TIMES)]
USUAL = (500 + 100 * np.sin(TIMES % DAY / HOUR / 4) + _random.normal(0, 5, len(TIMES))).round(1)


def table(plan=PLAN, plan_until=NOW):
    load, press = np.where(TIMES < NOW, USUAL + 2000 * plan, np.nan), np.where(plan_until > TIMES, plan, np.nan)
    return pd.DataFrame({"load": load, "press": press}, pd.to_datetime(TIMES, unit="s", utc=True).rename("time"))


def imported(make_site, history, extra=INPUT, **site):
    site = make_site(clock="data", extra=extra, **site)
    history.dropna(how="all").to_csv(site.folder / "history.csv")
    site.run("import", site.folder / "history.csv", "--meter", "t1")
    return site


def sent(document, arrival=NOW + 60):
    return arrival, "plant/plan", json.dumps(document)


def plan_message(plan=PLAN, key="press"):
    return sent({"points": [{"time": stamp(t), key: bool(v)} for t, v in zip(TIMES, plan, strict=True) if t >= NOW]})


def medians(body):
    return np.array([point["p50"] for point in body["points"]])


def test_a_late_plan_is_missed_and_then_moves_the_forecast_and_the_day_ahead_at_once(make_site):
    published = imported(make_site, table()).replay([sent({"points": []}), plan_message(), plan_message(key="value")])
    without, with_plan = published.on("t1/forecast/rolling")
    assert "press is missing for 48 of the next 48 hours, from now: their bands are wider" in without["warnings"]
    assert without["points"][24]["p90"] - without["points"][24]["p10"] > 1500

    ahead = (TIMES >= NOW) & (TIMES < NOW + 2 * DAY)
    assert with_plan["warnings"] == []
    assert np.abs(medians(with_plan) - (USUAL + 2000 * PLAN)[ahead]).mean() < 10
    np.testing.assert_allclose(with_plan["parts"]["press"], 2000 * PLAN[ahead], atol=10)
    in_python = feedercast.predict(table(plan_until=TIMES[-1] + 1), timezone="Europe/Oslo")
    np.testing.assert_allclose(medians(with_plan), in_python["p50"], atol=0.01)
    assert [np.ptp(medians(each)) > 1900 for each in published.on("t1/forecast/day-ahead")] == [False, True]
    counts = published.status["inputs"]
    assert (counts["accepted"], counts["refused"]) == (2, 1)


def test_an_imported_plan_needs_no_topic_and_its_furnace_is_not_flagged(make_site):
    plan = 1 * np.isin((TIMES - NOW) // HOUR, (-200, -199, -110, -50, -49, 1))
    site = imported(make_site, table(plan, NOW + 3 * DAY), extra="")
    loads = (USUAL + 2000 * plan)[TIMES >= NOW]
    published = site.replay([reading(NOW + minute * 60, loads[minute // 60]) for minute in range(0, 185, 5)])
    assert published.origins()[0] == NOW
    assert medians(published.on("t1/forecast/rolling")[0])[1] == pytest.approx(loads[1], abs=30)
    assert [each.get("flags", []) for each in published.on("t1/load")] == [[], [], []]


def test_a_plan_is_kept_as_it_was_issued_and_only_for_its_meters(make_site):
    config, slot = make_site(extra=INPUT, meters=({}, {"id": "t2", "topic": "meters/t2"})).config, NOW + 2 * HOUR
    with Store.scratch(config) as store:
        inputs = InputSlots(config, store, ChangeLog())
        for value, now in ((3, NOW), (4, slot + 60)):
            inputs.add(config.input[0], [WeatherPoint(slot, {"press": value})], now)
        assert inputs.add(config.input[0], [WeatherPoint(slot, {"press": 5})], NOW + 999 * DAY).reason == "skewed"
        own, other = (StoredSeries(config, store).series(meter, slot, slot + HOUR) for meter in ("t1", "t2"))
    assert (own.inputs["press"].tolist(), own.issued_weather["press", 1].tolist()) == ([4], [3])
    assert (other.known_ahead, other.inputs) == ((), {})


@pytest.mark.parametrize(
    ("points", "means"),
    [
        ({0: 1, 60: 3}, [1, 1, 3, 3]),
        ({0: 0, 45: 8, 75: 0}, [0, 4, 4, 0]),
        ({0: 1, 30: np.nan, 60: 2}, [1, np.nan, 2]),
        ({0: 5}, [5, 5]),
    ],
)
def test_a_value_holds_until_the_next(points, means):
    times, values = np.array(list(points.items()), np.float64).T
    np.testing.assert_array_equal(held_in_slots(60 * times, values, 0, 1800), means)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (INPUT.replace("press", "temperature"), "is weather"),
        (INPUT.replace("press", "kvar"), "already has a meaning"),
        (INPUT.replace("t1", "t9"), "there is no meter 't9'"),
        (INPUT * 2, "two inputs named 'press'"),
        ("".join(INPUT.replace("press", f"press {n}") for n in range(17)), "the limit is 16"),
        (INPUT.replace("[[input]]", "[input]"), r"write \[\[input\]\]"),
    ],
    ids=range(6),
)
def test_a_wrong_table_is_refused(make_site, extra, cause):
    with pytest.raises(ConfigError, match=cause):
        _ = make_site(extra=extra).config


def test_no_plan_moves_a_model_baseline(make_site):
    meters, start = [{"max_hold_seconds": HOUR, "baselines": ["model"]}], NOW + 2 * HOUR
    site = imported(make_site, table(), meters=meters, outlook_days=0)
    event = NOW, "feedercast/test/events", json.dumps({"id": "e1", "start": stamp(start), "end": stamp(start + HOUR)})
    readings = [reading(time, kw) for time, kw in zip(TIMES, USUAL + 2000 * PLAN, strict=True) if time >= NOW]
    # The second says that the press was idle, which makes the rest of the load seem high, and that it will run.
    plans = [[{"time": stamp(t), "press": int(v)} for t, v in zip(TIMES, p, strict=True)] for p in (PLAN, TIMES > NOW)]
    honest, false = (site.replay([event, readings[0], sent({"points": each}), *readings[1:5]]) for each in plans)

    assert (
        np.abs(medians(honest.on("t1/forecast/rolling")[-1]) - medians(false.on("t1/forecast/rolling")[-1])).max() > 500
    )
    (point,), (other,) = (each.on("t1/event/e1/model")[-1]["points"] for each in (honest, false))
    assert point == other
    assert honest.on("t1/baseline/model")[-1]["points"] == false.on("t1/baseline/model")[-1]["points"]
    past = table().assign(load=USUAL + 2000 * PLAN)[["load"]]
    in_python = feedercast.baseline(past, stamp(start), stamp(start + HOUR), "model", timezone="Europe/Oslo")
    assert point["baseline"] == pytest.approx(in_python["baseline"].iloc[0], abs=0.01)


@pytest.mark.parametrize("told", [["t1"], ["both"], ["t1", "both"]])
def test_a_sum_counts_an_input_once_whichever_meters_are_told_it(make_site, told):
    meters = ({}, {"id": "t2", "topic": "meters/t2"})
    extra = '[[meter]]\nid = "both"\nsum = ["t1", "t2"]\nbaselines = ["model"]\n' + INPUT.replace(
        '["t1"]', json.dumps(told)
    )
    site = make_site(meters, clock="data", extra=extra, outlook_days=0)
    history = table().dropna()
    for meter, load in {
        "t1": history["load"],
        "t2": USUAL[TIMES < NOW],
        "both": history["load"] + USUAL[TIMES < NOW],
    }.items():
        history.assign(load=load)[["load", "press"] if meter in told else ["load"]].to_csv(site.folder / "history.csv")
        site.run("import", site.folder / "history.csv", "--meter", meter)
    published = site.replay([plan_message()])
    total = published.on("both/forecast/rolling")[-1]

    ahead = (TIMES >= NOW) & (TIMES < NOW + 2 * DAY)
    assert np.abs(medians(total) - (2 * USUAL + 2000 * PLAN)[ahead]).mean() < 40
    assert total["points"][24]["p90"] - total["points"][24]["p10"] < 200
    np.testing.assert_allclose(total["parts"]["press"], 2000 * PLAN[ahead], atol=20)
    np.testing.assert_allclose(np.sum(list(total["parts"].values()), axis=0), medians(total), atol=0.1)
    assert not any(total["parts"]["transfers"])
    before_plan, after_plan = (each["points"] for each in published.on("both/baseline/model"))
    assert before_plan == after_plan != []
