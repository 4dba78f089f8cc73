"""What the operator is told about a meter's feed."""

import pytest

from feedercast.ingest.formats.json import JsonDecoder
from feedercast.ingest.router import Router
from feedercast.ingest.weather import formats
from tests.ingest.sparkplug_node import encode
from tests.ingest.wire import NOON, config, message, read, restarted, router
from tests.rig import HOUR, reading


@pytest.mark.parametrize(
    ("meter", "payload", "words"),
    [
        ({"value": "energy.power"}, {"Wifi": 3, "ENERGY": {"Total": 1, "Power": 4}}, "such as 'ENERGY.Power', "),
        ({"value": "em0.power"}, {"em:0": {"power": "4"}}, """such as '"em:0".power'"""),
        (
            {"value": ["a", "-export"]},
            {"a": 1, "exported": 0},
            "no 'export': set value to what they have, such as 'exp",
        ),
        ({"value": "kw"}, {"state": "on"}, "check value, format and topic"),
        ({"format": "influx", "value": "p_kW"}, "m e=1,p_kw=4 1", "such as 'p_kw', 'e'"),
        ({"format": "influx", "value": "p", "tags": {"n": "7"}}, "m,n=8 p=4 1", "check value, measurement, tags"),
        ({"format": "senml", "value": "f7:P"}, [{"bn": "f7:", "n": "p", "v": 1}], "such as 'f7:p'"),
    ],
)
def test_a_value_that_no_message_has_is_reported_with_what_they_do_have(meter, payload, words):
    reader = router(**meter)
    for _ in range(3):
        assert reader.problems("t1", NOON) == []
        assert read(reader, payload) == []
    [problem] = reader.problems("t1", NOON)
    assert words in problem


def test_a_sparkplug_metric_that_no_device_has_is_reported_and_one_that_is_steady_is_not():
    for name, problems in (("p", 1), ("P", 0)):
        reader = router(format="sparkplug", topic="spBv1.0/g/#", value=name)
        read(reader, encode(0, {"name": "P", "double_value": 1}), "spBv1.0/g/NBIRTH/n")
        for hour in range(1, 9):
            read(reader, encode(hour * HOUR, {"name": "U"}), "spBv1.0/g/NDATA/n", NOON + hour * HOUR)
        assert len(reader.problems("t1", NOON + 9 * HOUR)) == problems


def test_a_value_that_comes_hourly_is_no_problem_until_it_stops():
    reader, reported = router(value="total"), []
    for minute in range(0, 400, 10):
        read(reader, {"total": 1} if minute in (0, 60, 120, 390) else {"Total": 1}, now=NOON + 60 * minute)
        reported += [minute for problem in reader.problems("t1", NOON + 60 * minute) if "such as 'Total'" in problem]
    assert reported == list(range(260, 390, 10))


def test_sources_that_take_turns_are_refused_until_one_stops():
    configuration = config({"format": "number", "topic": "em/+/p"})
    reader, found = Router(configuration), []
    for at, phase in [(0, 0), (0, 1), (60, 0), (60, 1), (120, 0), (180, 0), (1100, 0)]:
        reader = restarted(reader, configuration)
        found += read(reader, "5", f"em/{phase}/p", NOON + at)
    assert found == [(None, 5)] * 2 + ["ambiguous"] * 4 + [(None, 5)]
    [problem] = reader.problems("t1", NOON + 1100)
    assert "both 'em/1/p' and 'em/0/p' send its value: name one in topic" in problem
    assert reader.problems("t1", NOON + 3 * HOUR) == []


def test_a_source_that_moves_or_is_picked_by_its_value_is_one_source():
    reader = router(topic="#", value="id == 'f7' && kw")
    for number in range(40):
        assert read(reader, {"id": "f7", "kw": 4}, f"request/{number}") == [(None, 4)]
        assert read(reader, {"id": "f8", "kw": 9}, "other") == []
    assert reader.problems("t1", NOON) == []


@pytest.mark.parametrize("step", ["parse", "decode"])
def test_a_defect_in_a_decoder_costs_only_its_own_readings(monkeypatch, caplog, step):
    monkeypatch.setattr(JsonDecoder, step, lambda *_: {}["\x1b[2J"])
    reader = Router(config({"value": "@"}, {"format": "number"}))
    for _ in range(2):
        assert read(reader, "4") == ["decoder-failed", (None, 4)]
    [problem] = reader.problems("t1", NOON)
    assert "KeyError" in problem
    assert problem.isprintable()
    assert len(caplog.records) == 1


def test_a_defect_in_a_weather_decoder_is_a_refusal(monkeypatch):
    monkeypatch.setattr(formats, "_own_points", lambda *_: 1 / 0)
    reader = Router(config({"value": "kw"}, weather=[{"topic": "w"}]))
    assert reader.weather(message({}, "w"), NOON).reason == "decoder-failed"


def test_a_feeds_problem_is_in_the_status(make_site):
    status = make_site([{"value": "kW"}]).replay([reading(NOON + 60 * n, 4) for n in range(5)]).status
    [problem] = status["meters"]["t1"]["problems"]
    assert "such as 'kw'" in problem
    assert status["problems"] == [f"meter t1: {problem}"]
