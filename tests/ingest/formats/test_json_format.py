import json
from datetime import datetime
from zoneinfo import ZoneInfo

import jmespath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.ingest.formats.json_paths import ABSENT, compile_path
from feedercast.ingest.router import Router
from tests.ingest.wire import NOON, config, read, restarted, router

AUTUMN = 1_792_890_000  # 2026-10-25T01:00:00Z, when Oslo's 03:00 becomes 02:00


@pytest.mark.parametrize(
    "stamp",
    [
        *(NOON * unit for unit in (1, 1.0, 10**3, 10**6, 10**9)),
        "1773144000",
        "1773144000000",
        "2026-03-10T12:00:00Z",
        "2026-03-10t12:00:00z",
        "2026-03-10T12:00:00.000000000Z",
        "2026-03-10T17:30:00+0530",
        "2026-03-10 12:00:00 UTC",
        "2026-03-10 13:00",
        "20260310T120000Z",
    ],
)
def test_every_spelling_of_a_time_is_the_same_instant(stamp):
    assert read(router(value="kw", time="ts"), {"ts": stamp, "kw": 4}) == [(0, 4)]


@pytest.mark.parametrize(
    "stamp", ["2026-03-10", "10/03/2026 12:00", "12:00", "", True, -1, 1e30, {}, "0001-01-01T00:00"]
)
def test_what_is_no_time_is_refused(stamp):
    assert read(router(value="kw", time="ts"), {"ts": stamp, "kw": 4}) == ["bad-time"]


def test_a_timed_meter_never_falls_back_on_arrival():
    assert read(router(value="kw", time="ts"), {"kw": 4}) == ["no-time"]


def test_a_meter_may_keep_another_zone_than_its_site():
    assert read(router(value="kw", time="ts", timezone="UTC"), {"ts": "2026-03-10T12:00:00", "kw": 4}) == [(0, 4)]


@pytest.mark.parametrize("raw", [None, True, False, "", "nan", "unavailable", "4,125", "1_0", "1e999", {}, 10**400])
def test_a_field_that_holds_no_number_is_counted_and_never_zero(raw):
    assert read(router(value="a.kw"), {"a": {"kw": raw}}) == ["not-a-number"]


@pytest.mark.parametrize("document", [{}, {"a": 1}, {"a": {"volts": 230}}, [], {"a": None}])
def test_a_message_about_something_else_is_no_error(document):
    assert read(router(value="a.kw", time="ts"), document) == []
    assert read(router(value="sum(a.kw)", time="ts"), document) == []


def test_a_bare_null_or_word_in_place_of_the_document_is_counted():
    reader = router(value="kw")
    assert [*read(reader, "null"), *read(reader, "offline"), *read(reader, "")] == ["not-a-number", *["malformed"] * 2]


def test_terms_stay_apart_and_come_together_or_not_at_all():
    reader = router(value=["a", "-b"])
    assert read(reader, {"a": " 4.125", "b": 1}) == [(None, 4.125, 1)]
    assert read(reader, {"a": 4}) == ["incomplete"]


def test_lists_make_readings_in_time_order_and_a_hole_shifts_nothing():
    entries = [{"t": NOON + 3, "v": 3}, {"t": NOON + 2}, {"v": 9}, {"t": NOON + 1, "v": None}, {"t": NOON, "v": 0}]
    assert read(router(value="[].v", time="[].t"), entries) == ["no-time", (0, 0), "not-a-number", (3, 3)]


def test_parallel_arrays_and_pairs_are_lists_too():
    assert read(router(value="v", time="t"), {"t": [NOON, NOON + 1], "v": [1, 2]}) == [(0, 1), (1, 2)]
    assert read(router(value="[*][1]", time="[*][0]"), [[NOON, 1], [NOON + 1, 2]]) == [(0, 1), (1, 2)]


@pytest.mark.parametrize("times", [NOON, [NOON], [NOON, NOON], [NOON, NOON + 1, NOON + 2]])
def test_values_that_cannot_each_be_given_a_time_are_not_guessed_at(times):
    assert read(router(value="v", time="t"), {"t": times, "v": [1, 2]}) == ["ambiguous"]


def test_phases_must_be_added_up_on_purpose():
    assert read(router(value="v"), {"v": [1, 2, 3]}) == ["ambiguous"]
    assert read(router(value="sum(v)"), {"v": [1, 2, 3]}) == [(None, 6)]
    assert read(router(value="sum(v)"), {"v": [1, None, 3]}) == ["malformed"]


@pytest.mark.parametrize(
    "path", ["item[?name=='p'].value", "item[?name=='p'].value | [0]", "item[?name=='p'] | [0].value"]
)
def test_a_quality_beside_a_value_is_heeded_unasked(path):
    def send(**item):
        return read(router(value=path), {"item": [{"name": "u", "value": 230}, {"name": "p", "value": "4"} | item]})

    assert send(quality="valid") == [(None, 4)]
    assert send(quality="invalid") == ["bad-quality"]
    assert send(value=None) == ["not-a-number"]
    assert send(name="q") == []


def test_a_quality_path_lets_only_the_good_through():
    reader = router(value="[].v", time="[].t", quality="[].q", good_quality=[0, "OK"])
    entries = [{"t": NOON + at, "v": 1} | quality for at, quality in enumerate([{"q": 0}, {"q": 1}, {}, {"q": "ok"}])]
    assert read(reader, entries) == [(0, 1), "bad-quality", "bad-quality", (2, "gone"), (3, 1)]


@pytest.mark.parametrize("minutes", [1, 5, 15, 30, 60])
@pytest.mark.parametrize("arrival", ["prompt", "backlog", "backlog in the repeated hour", "data clock"])
def test_the_repeated_autumn_hour_comes_out_right(minutes, arrival):
    configuration = config({"value": "kw", "time": "ts"}, clock="data" if arrival == "data clock" else "system")
    reader, newest = Router(configuration), None
    for instant in range(AUTUMN - 3 * 3600, AUTUMN + 2 * 3600, minutes * 60):
        stamp = datetime.fromtimestamp(instant, ZoneInfo("Europe/Oslo")).isoformat()[:19]
        arrivals = {"prompt": instant + 2, "backlog": AUTUMN + 86400, "data clock": newest}
        now = arrivals.get(arrival, max(instant, AUTUMN + 1800))
        reader = restarted(reader, configuration)
        assert read(reader, {"ts": stamp, "kw": 1}, now=now) == [(instant - NOON, 1)]
        newest = instant


def test_a_repeat_or_a_silence_in_the_autumn_hour_does_not_mislead():
    reader = router(value="kw", time="ts")
    for clock, now, expected in [("02:10", -3000, -3000), ("02:10", -2990, -3000), ("02:15", 900, 900)]:
        found = read(reader, {"ts": f"2026-10-25T{clock}", "kw": 1}, now=AUTUMN + now)
        assert found == [(AUTUMN + expected - NOON, 1)]


_DOCUMENTS = st.recursive(
    st.sampled_from([None, 0, 1, "x", True]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner, min_size=1),
    max_leaves=12,
)
_PATHS = "a.b.a a[0].b a[].b a[*].b a[?a].b a.b[?a==`1`].b a[].b[].a *.a a[1:].b a[].b|[0] a|[0] a[?b]|[0].a a||b"


@settings(derandomize=True, max_examples=150, deadline=None)
@given(_DOCUMENTS)
def test_paths_find_what_standard_jmespath_finds_but_for_the_holes(inner):
    def filled(found):
        kept = [each for each in found if each not in (ABSENT, None)] if isinstance(found, list) else found
        return json.dumps(None if found is ABSENT else kept)

    for document in (inner, {"a": inner}, {"a": [inner, {"a": 1, "b": inner}]}):
        for path in _PATHS.split():
            assert filled(compile_path(path)(document)) == filled(jmespath.search(path, document)), path


@pytest.mark.parametrize(
    ("path", "whole", "holed"),
    [
        ("sum(p[].kw)", [{"kw": 1}, {"kw": 2}], [{"kw": 1}, {"kw": None}]),
        ("sum(p[*].kw)", [{"kw": 1}, {"kw": 2}], [{"kw": 1}, {}]),
        ("sum(p[])", [1, 2], [1, None]),
        ("p[].kw | sum(@)", [{"kw": 1}, {"kw": 2}], [{"kw": 1}, None]),
        ("abs(avg(p[].kw))", [{"kw": 2}, {"kw": 4}], [{"kw": None}, {"kw": 4}]),
        ("p && sum(p[].to_number(kw))", [{"kw": "1"}, {"kw": "2"}], [{"kw": "1"}, {"kw": "n/a"}]),
        ("sum(p[?n=='P'].kw)", [{"n": "P", "kw": 3}, {"n": "U"}], [{"n": "P", "kw": 3}, {"n": "P", "kw": None}]),
        ("sum(p.*.kw)", {"a": {"kw": 3}, "wifi": {"rssi": 1}}, {"a": {"kw": 3}, "b": {"kw": None}}),
        ("sum(p.*)", {"a": 1, "b": 2}, {"a": 1, "b": None}),
        ("sum([p.a, p.b])", {"a": 1, "b": 2}, {"a": 1}),
    ],
)
def test_a_sum_with_a_phase_missing_is_no_reading(path, whole, holed):
    assert read(router(value=path), {"p": whole}) == [(None, 3)]
    assert read(router(value=path), {"p": holed}) == ["malformed"]


def test_a_short_list_has_no_export_while_it_has_import():
    configuration = config({"value": ["P", "-PO"], "time": "t"})
    reader = Router(configuration)
    for at, payload, expected in [
        (0, {"P": 5}, []),  # nothing yet shows what the meter is like
        (1, {"P": 5, "PO": 0}, [(1, 5, 0)]),
        (2, {"P": 6}, [(2, 6, 0)]),
        (3, {"P": 0, "PO": 9}, [(3, 0, 9)]),
        (4, {"P": 0}, []),  # the export stands
        (5, {"P": 2}, [(5, 2, 0)]),
        (6, {"P": None}, ["not-a-number"]),
        (1000, {"P": 2}, ["incomplete"]),  # the long list has stopped
    ]:
        reader = restarted(reader, configuration)
        assert read(reader, payload | {"t": NOON + at}) == expected


@pytest.mark.parametrize(
    ("keys", "stamp", "instant"),
    [
        ({"time_format": "dsmr"}, "260310130000W", NOON),
        ({"time_format": "dsmr"}, "260310130000", NOON),
        ({"time_format": "%Y%m%d %H%MZ"}, "20260310 1200Z", NOON),
        ({"time_format": "%d %b %Y %H:%M GMT"}, "10 Mar 2026 12:00 GMT", NOON),
        ({"time_format": "dsmr"}, "261025023000S", AUTUMN - 1800),
        ({"time_format": "dsmr"}, "261025023000W", AUTUMN + 1800),
        ({"time_format": "dsmr"}, "260710130000W", NOON + 122 * 86400),  # a meter that keeps standard time all year
        ({"time_format": "dsmr", "timezone": "Europe/Helsinki"}, "260310140000W", NOON),
        ({"time_format": "%d.%m.%Y %H:%M:%S"}, "10.03.2026 13:00:00", NOON),
        ({"time_format": "%m/%d/%y %I:%M %p", "timezone": "America/New_York"}, " 3/10/26 8:00 AM", NOON),
        ({"time_format": "%Y%m%d%H%M%S"}, 20260310130000, NOON),
        ({"time_format": "%d %b %Y %H:%M %z"}, "10 Mar 2026 17:30 +0530", NOON),
    ],
)
def test_time_format_reads_local_text(keys, stamp, instant):
    assert read(router(value="kw", time="ts", **keys), {"ts": stamp, "kw": 4}) == [(instant - NOON, 4)]


@pytest.mark.parametrize("time_format", ["dsmr", "%d.%m.%Y %H:%M"])
@pytest.mark.parametrize("stamp", ["261310130000W", "260310130000X", "01.01.0001 00:00", NOON, True, {}])
def test_a_time_in_another_format_is_refused(time_format, stamp):
    assert read(router(value="kw", time="ts", time_format=time_format), {"ts": stamp, "kw": 4}) == ["bad-time"]


@pytest.mark.parametrize("pattern", ["DSMR", "%H:%M", "%Y-%m-%d", "%F %I:%M", "%d.%m.%Y %H:%M %Z", "%d %d", "%", "\0"])
def test_a_time_format_that_would_misdate_readings_is_a_configuration_error(pattern):
    with pytest.raises(ValueError, match="strptime pattern"):
        config({"value": "kw", "time": "ts", "time_format": pattern})
