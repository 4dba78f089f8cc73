import pytest

from tests.ingest.wire import NOON, read, router

NS = NOON * 10**9


@pytest.mark.parametrize(
    ("field", "expected"),
    [("-4.5", -4.5), ("4i", 4), ("-4i", -4), ("4u", 4), ("1.5E+3", 1500), ('"4.5"', 4.5)],
)
def test_influx_reads_each_numeric_type(field, expected):
    assert read(router(format="influx", value="p"), f"m p={field} {NS}") == [(0, expected)]


@pytest.mark.parametrize("field", ["t", "true", "NaN", '"off"', '""', "i"])
def test_influx_refuses_other_types(field):
    assert read(router(format="influx", value="p"), f"m p={field} {NS}") == ["not-a-number"]


def test_influx_undoes_escapes_and_is_not_misled_by_text():
    reader = router(format="influx", value="p, kW=", measurement="a b", tags={"x=": "1,2 3", "slave": 7})
    line = rf'a\ b,x\==1\,2\ 3,slave=7 note="\" ,p\,\ kW\==9 1",p\,\ kW\==4 {NS}'
    assert read(reader, line) == [(0, 4)]


def test_influx_takes_many_lines_and_a_broken_one_costs_only_itself():
    lines = ["# comment", f"m p=2 {NOON + 1}\r", "", "m p=", "m q=", f"m q=5 {NS}", f"m p=1 {NOON}000"]
    assert read(router(format="influx", value="p"), "\n".join(lines)) == ["malformed", (0, 1), (1, 2)]
    assert read(router(format="influx", value="p"), '{"p": 1}') == ["malformed"]


def test_influx_joins_terms_from_separate_lines():
    assert read(router(format="influx", value=["a", "-b"]), f"m a=3 {NS}\nn b=1 {NS}") == [(0, 3, 1)]


def test_influx_without_a_timestamp_is_stamped_on_arrival_only_when_told_to():
    assert read(router(format="influx", value="p"), "m p=1") == ["no-time"]
    assert read(router(format="influx", value="p", time="arrival"), "m p=1") == [(None, 1)]


def test_influx_does_not_mix_two_series_but_follows_a_renamed_one():
    assert read(router(format="influx", value="p"), f"m,n=a p=1 {NS}\nm,n=b p=2 {NS}") == ["ambiguous"]
    reader = router(format="influx", value="p")
    lines = [f"m,n={name} p=1 {NOON + at}" for name, at in [("a", 0), ("b", 1), ("a", 2), ("c", 3600)]]
    assert [read(reader, line)[0] for line in lines] == [(0, 1), "ambiguous", "ambiguous", (3600, 1)]


def test_senml_base_fields_carry_on_until_they_are_set_again():
    pack = [
        {"bn": "a:", "bt": NOON, "bv": 100},
        {"n": "p", "v": 1},
        {"bn": "b:", "n": "p", "v": 2},
        {"bn": "a:p", "t": -60, "v": 3},
        {"bt": NOON + 600, "bv": 0, "v": 4},
    ]
    assert read(router(format="senml", value="a:p"), pack) == [(-60, 103), (0, 101), (600, 4)]


def test_senml_takes_a_name_without_its_base_while_there_is_only_one():
    pack = [{"bn": "a:", "bt": NOON, "n": "p", "v": 1}, {"bn": "b:", "n": "p", "v": 2}]
    assert read(router(format="senml", value="p"), pack[:1]) == [(0, 1)]
    assert read(router(format="senml", value="p"), pack) == ["ambiguous"]


def test_senml_times_below_two_to_the_28th_count_from_now():
    reader, pack = router(format="senml", value="p"), [{"n": "p", "t": -5, "v": 1}, {"n": "p", "v": 2}]
    assert read(reader, pack, now=NOON + 60) == [(55, 1), (60, 2)]
    assert read(reader, pack, retain=True) == ["retained"] * 2
    assert read(reader, pack, now=None) == ["no-time"] * 2
    assert read(router(format="senml", value="p", time="arrival"), pack) == [(None, 2)]


@pytest.mark.parametrize(
    ("kind", "record", "expected"),
    [
        ("power", {"u": "W", "v": 4000}, (0, 4)),
        ("power", {"u": "VA", "v": 4}, (0, 4)),
        ("power", {"u": "kWh", "v": 4}, "wrong-unit"),
        ("power", {"vb": True}, "not-a-number"),
        ("counter", {"u": "J", "v": 7.2e6}, (0, 2)),
        ("counter", {"u": "W", "v": 5, "bs": 3.6e6, "s": 3.6e6}, (0, 2)),
        ("counter", {"u": "W", "v": 5}, "wrong-unit"),
    ],
)
def test_senml_heeds_a_records_unit(kind, record, expected):
    reader = router(format="senml", value="p", kind=kind, unit="kW" if kind == "power" else "kWh")
    assert read(reader, [{"n": "p", "t": NOON} | record]) == [pytest.approx(expected)]


@pytest.mark.parametrize("record", [4, {"n": 4}, {"n": "p", "v": 1, "scale_": 10}, {"bver": 11}, {"n": "p", "u": []}])
def test_senml_that_cannot_be_fully_understood_is_refused(record):
    assert read(router(format="senml", value="p"), [record]) == ["malformed"]


def test_a_senml_record_with_no_value_of_its_own_has_the_base_value():
    reader = router(format="senml", value="a:p")
    pack = [{"bn": "a:p", "bt": NOON, "bv": 7}, {"t": 1}, {"t": 2, "v": 1}, {"t": 3, "v": None}, {"t": 4, "vb": True}]
    assert read(reader, pack) == [(1, 7), (2, 8), "not-a-number", "not-a-number", (4, "gone")]
    assert read(reader, pack[:1]) == [(0, 7)]
    assert read(reader, [{"n": "a:p", "t": NOON}]) == ["not-a-number"]
    counter = router(format="senml", value="p", kind="counter", unit="kWh")
    assert read(counter, [{"n": "p", "u": "W", "t": NOON, "bs": 7.2e6}]) == [(0, 2)]
