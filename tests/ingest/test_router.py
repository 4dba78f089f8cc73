import subprocess
import sys
from itertools import product

import pytest
from paho.mqtt.client import topic_matches_sub
from pydantic import ValidationError

from feedercast.ingest.formats.json import JsonDecoder
from feedercast.ingest.payload import MAX_NESTING, MAX_PAYLOAD_BYTES, MAX_READINGS, parse_json
from feedercast.ingest.router import Router
from feedercast.ingest.topics import TopicTree, covers, overlap
from tests.ingest.wire import NOON, config, message, read, restarted, router

TIMED, UNTIMED = {"value": "kw", "time": "ts"}, {"value": "kw"}
TOPICS = ["/".join(levels) for depth in (1, 2, 3) for levels in product(["a", "b", ""], repeat=depth)] + ["$a", "$a/a"]
FILTERS = ["#", "+", "a", "a/#", "a/+", "+/a", "a/a", "+/+", "a//a", "+/+/a", "a/+/#", "+/#", "$a/#", "/#"]


def test_filters_match_as_in_paho():
    tree = TopicTree()
    for topic_filter in FILTERS:
        tree.add(topic_filter, topic_filter)
    for topic in TOPICS:
        assert sorted(tree.match(topic)) == sorted(name for name in FILTERS if topic_matches_sub(name, topic))


def test_covering_and_overlapping_agree_with_the_topics_that_match():
    matched = {name: {topic for topic in TOPICS if topic_matches_sub(name, topic)} for name in FILTERS}
    for one, other in product(FILTERS, repeat=2):
        assert overlap(one, other) == bool(matched[one] & matched[other]), (one, other)
        assert not covers(one, other) or matched[one] >= matched[other], (one, other)


@pytest.mark.parametrize(
    ("timed", "untimed", "expected"),
    [
        (["a"], ["b"], {"a": 1, "b": 0}),
        (["a/#", "a/b", "a/+"], [], {"a/#": 1}),
        (["a"], ["a"], {"a": 0}),
        (["a/+", "c"], ["a/b"], {"a/+": 0, "c": 1}),
        (["a/+"], ["+/b"], {"a/+": 0, "+/b": 0}),
    ],
)
def test_nothing_is_subscribed_twice_and_no_backlog_reaches_a_meter_without_times(timed, untimed, expected):
    meters = [TIMED | {"topic": topic} for topic in timed] + [UNTIMED | {"topic": topic} for topic in untimed]
    assert Router(config(*meters, weather=[{"topic": "w"}])).subscriptions() == expected | {"w": 1}


def test_a_message_is_parsed_once_for_all_the_meters_that_hear_it(monkeypatch):
    parsed = []
    monkeypatch.setattr(JsonDecoder, "parse", staticmethod(lambda payload: parsed.append(1) or parse_json(payload)))
    reader = Router(config({"value": "a"}, {"value": "b", "topic": "+"}, {"value": "c"}, {"value": "a", "topic": "x"}))
    found = reader.readings(message({"a": 1, "b": 2}), NOON)
    assert ({name: reading.values for name, reading in found}, parsed) == ({"t1": (1,), "t2": (2,)}, [1])


def test_our_own_messages_do_not_come_back_as_readings():
    assert read(router(topic="#", value="kw"), {"kw": 4}, "feedercast/s/t1/load") == []


def test_a_retained_message_counts_only_with_its_own_time():
    assert read(router(**UNTIMED), {"kw": 4}, retain=True) == ["retained"]
    assert read(router(**TIMED), {"kw": 4, "ts": NOON}, retain=True) == [(0, 4)]


@pytest.mark.parametrize("payload", [b"41.5", b" +41.5\r\n", b"41.5\0", b'"41.5"', b"\xef\xbb\xbf4.15e1"])
def test_a_plain_number_may_be_untidy(payload):
    assert read(router(format="number"), payload) == [(None, 41.5)]


@pytest.mark.parametrize("payload", [b'\xef\xbb\xbf{"kw": 4}', b'{"kw": 4}\0', b'{"kw": 4, "unit": "\xb0C", "x": NaN}'])
def test_json_may_be_untidy(payload):
    assert read(router(**UNTIMED), payload) == [(None, 4)]


def test_the_limits_are_exact():
    assert parse_json(b"[" * MAX_NESTING + b"]" * MAX_NESTING)
    assert parse_json(b'"' + b"[" * (MAX_PAYLOAD_BYTES - 2) + b'"')
    for depth in (MAX_NESTING + 1, 100_000):
        with pytest.raises(ValueError, match="nested more than 32 deep"):
            parse_json(b"[" * depth + b"]" * depth)
    with pytest.raises(ValueError, match="over the limit"):
        parse_json(b"1" + b" " * MAX_PAYLOAD_BYTES)
    reader, most = router(value="@", time="@"), list(range(NOON, NOON + MAX_READINGS))
    assert len(read(reader, most)) == MAX_READINGS
    assert read(reader, [*most, NOON - 1]) == ["too-large"]


@pytest.mark.parametrize(
    "meter", [{"format": "number"}, UNTIMED, *({"format": f, "value": "p"} for f in ("influx", "senml"))]
)
def test_a_refusal_is_short_and_safe_to_print(meter):
    [(_, refusal)] = router(**meter).readings(message("\x1b[2J\nforged \u202e" + "\U0001f4a5" * 9000), NOON)
    assert refusal.detail.isascii()
    assert refusal.detail.isprintable()
    assert len(refusal.detail) < 160


def test_what_was_learnt_is_dropped_when_the_meter_is_pointed_elsewhere():
    old = router(value="a")
    read(old, {"a": 3200})
    assert read(restarted(old, config({"value": "a", "scale": 2})), {"a": 3276.7}) == [(None, 3276.7)]
    assert read(restarted(old, config({"value": ["a", "b"]})), {"a": 3276.7, "b": 1}) == ["no-value"]


def test_a_format_is_loaded_only_when_used_and_sparkplug_needs_no_protobuf():
    script = (
        "import sys; from tests.ingest.wire import router; router(format='sparkplug', topic='spBv1.0/#', value='p');"
        "print([name for name in sys.modules if name.endswith(('influx', 'senml', 'sparkplug', 'protobuf', 'meteo'))])"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=__file__.rsplit("/", 3)[0], text=True)
    assert output.strip() == "['feedercast.ingest.formats.sparkplug']"


@pytest.mark.parametrize(
    ("meter", "complaint"),
    [
        ({}, "needs value"),
        ({"value": []}, "needs value"),
        ({"value": ["a", "-a"]}, "twice"),
        ({"value": "params.em:0.power"}, "double quotes"),
        ({"value": "a", "time": ""}, "no JMESPath"),
        ({"value": "total(a)"}, "no function total"),
        ({"value": "a[?abs(b, c)]"}, "give it 1"),
        ({"value": "a", "timezone": "Oslo"}, "unknown time zone"),
        ({"value": "a", "good_quality": [0]}, "needs quality"),
        ({"value": "a", "tags": {"n": "1"}}, "no use for tags"),
        ({"format": "number", "time": "ts"}, "no use for time"),
        ({"format": "influx", "value": "a", "time": "when"}, "carries its own time"),
        ({"format": "sparkplug", "value": "a"}, "no Sparkplug topic"),
        ({"format": "sparkplug", "value": "a", "topic": "spBv1.0/g/n/d"}, "no Sparkplug topic"),
        ({"format": "sparkplug", "value": "a", "topic": "spBv1.0/g/#", "rebirth": True}, "without wildcards"),
    ],
)
def test_a_meter_that_could_never_be_read_is_a_configuration_error(meter, complaint):
    with pytest.raises(ValidationError, match=complaint):
        config(meter)


def test_only_sparkplug_holds_a_value_for_ever_and_only_by_default():
    plug = {"format": "sparkplug", "value": "a", "topic": "spBv1.0/#"}
    meters = config(UNTIMED, plug, plug | {"max_hold_seconds": 60}).fed_meters
    assert [meter.hold_seconds for meter in meters] == [900, float("inf"), 60]
