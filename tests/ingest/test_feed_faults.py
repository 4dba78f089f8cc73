"""Feeds that go wrong without a wrong number: a phase is lost, a value ends, an interval changes, devices clash."""

import numpy as np
import pytest

from feedercast.ingest.counters import follow_counter
from feedercast.ingest.router import Router
from feedercast.ingest.slotting import slots_from
from feedercast.series import Quality
from tests.engine.runs import run, slots
from tests.ingest.wire import GONE, NOON, brief, config, message, read, restarted, router
from tests.rig import DAY, HOUR, reading

LINES = {"a": {"p": 1}, "b": {"p": 2}, "c": {"p": 3}}


@pytest.mark.parametrize(
    ("path", "whole", "short"),
    [
        ("sum(v)", [1, 2, 3], [1, 2]),
        ("sum(v)", [1, 2, 3], []),
        ("sum(v.*.p)", LINES, LINES | {"b": {"error": "timeout"}}),
        ("sum(values(v))", {"a": 2, "b": 4}, {"a": 2}),
        ("v[?n=='P'].p | sum(@)", [{"n": "P", "p": 3}] * 2, [{"n": "P", "p": 3}, {"n": "U", "p": 230}]),
        ("sum(v[].sum(p))", [{"p": [1, 2]}, {"p": [3]}], [{"p": [1]}, {"p": [3]}]),
    ],
)
def test_a_sum_that_has_lost_an_entry_is_refused_and_reported_even_after_a_restart(path, whole, short):
    configuration = config({"value": path})
    first = Router(configuration)
    assert read(first, {"v": whole}) == [(None, 6)]
    reader = restarted(first, configuration)
    assert [read(reader, {"v": short})[0] for _ in range(20)] == ["short-sum"] * 20
    assert "fewest_entries" in reader.problems("t1", NOON)[0]
    assert read(reader, {"v": whole}) == [(None, 6)]


def test_a_short_sum_in_a_batch_costs_only_its_own_reading():
    batch = [{"ts": NOON + n, "kw": kw} for n, kw in enumerate(([1, 2], [1], [3, 4]))]
    assert read(router(value="[].sum(kw)", time="[].ts"), batch) == [(0, 3), "short-sum", (2, 7)]


def test_a_sum_may_grow_and_may_be_declared_to_vary():
    reader = router(value="sum(v)")
    lengths = (2, 3, 2, 3, 3, 3, 2)
    assert [read(reader, {"v": [1] * n})[0] for n in lengths] == [*((None, n) for n in lengths[:-1]), "short-sum"]
    varying = router(value="sum(v)", fewest_entries=0)
    assert [read(varying, {"v": [1] * n}) for n in (3, 1, 0)] == [[(None, 3)], [(None, 1)], [(None, 0)]]


@pytest.mark.parametrize(
    ("meter", "good", "bad", "ends_at"),
    [
        ({"value": "v"}, {"v": 5}, {"v": None}, None),
        ({"value": "v"}, {"v": 5}, "", None),
        ({"value": "v"}, {"v": 5}, "null", None),
        ({"value": "a.v"}, {"a": {"v": 5}}, {"a": None}, None),
        ({"value": "sum(v)"}, {"v": [5]}, {"v": None}, None),
        ({"value": "sum(v)", "time": "t"}, {"v": [5], "t": NOON}, {"v": [None], "t": NOON + 9}, 9),
        ({"value": "v", "time": "t"}, {"v": 5, "t": NOON}, {"v": None}, None),
        ({"value": "v", "time": "t"}, {"v": 5, "t": NOON}, {"v": None, "t": NOON}, None),
        ({"value": "v", "quality": "q"}, {"v": 5, "q": "good"}, {"q": "bad"}, None),
        ({"value": "value"}, {"value": 5}, {"value": 5, "quality": "invalid"}, None),
        ({"format": "number"}, "5", "unavailable", None),
        ({"format": "number"}, "5", "-9999", None),
        ({"format": "influx", "value": "p"}, f"m p=5 {NOON}", f'm p="error" {NOON + 9}', 9),
        ({"format": "influx", "value": ["p", "q"]}, f"m p=2,q=3 {NOON}", f"m p=2 {NOON + 9}", 9),
        ({"format": "senml", "value": "p"}, [{"n": "p", "v": 5, "t": NOON}], [{"n": "p", "t": NOON + 9}], 9),
    ],
)
def test_a_failed_value_ends_a_long_hold(meter, good, bad, ends_at):
    reader = router(max_hold_seconds=DAY, **meter)
    read(reader, good)
    assert read(reader, bad)[1:] == [(ends_at, GONE)]
    assert (None, GONE) not in read(reader, bad, retain=True)


def test_a_polled_meter_may_fail_once_and_a_counter_goes_on_counting():
    power, counter = router(format="number"), router(format="number", kind="counter", unit="kWh", max_hold_seconds=DAY)
    assert [len(read(power, text)) for text in ("5", "nan", "5", "nan", "nan")] == [1, 1, 1, 1, 2]
    assert [len(read(counter, text)) for text in ("5", "nan", "nan")] == [1, 1, 1]


@pytest.mark.parametrize("null_time", [NOON, NOON + 2 * HOUR])
def test_the_hours_after_a_null_have_no_load(make_site, null_time):
    null = reading(null_time, None, arrival=NOON + 2 * HOUR)
    lines = [reading(NOON, 38), null, reading(NOON + 4 * HOUR, 40), (NOON + 4 * HOUR, *null[1:])]
    loads = make_site([{"max_hold_seconds": DAY}]).replay(lines, until=NOON + 5 * HOUR + 600).loads()
    assert [kw for kw, _ in loads.values()] == [38, 38, None, None, 40]


def renewed(kw_by_period, period, every, first_at=1200):
    """Times and counts, where the device renews its count only once in a period."""
    times = np.arange(0.0, len(kw_by_period) * period, every)
    totals = 5000 + np.cumsum(np.append(0, kw_by_period)) * period / HOUR
    return times, totals[((times - first_at % period) // period + 1).astype(int)]


@pytest.mark.parametrize(("period", "every"), [(HOUR, 60), (HOUR, 900), (1800, 300), (600, 300), (6 * HOUR, 300)])
def test_a_count_that_is_renewed_now_and_then_is_spread(period, every):
    times, counts = renewed([44] * 8, period, every, first_at=2100)
    for last in range(len(times) * 5 // 8, len(times)):
        starts, ends, kwh, _ = follow_counter(times[:last], counts[:last])
        assert kwh * HOUR / (ends - starts) == pytest.approx(44)
    assert (ends - starts).sum() >= 6 * period


def test_a_renewed_count_that_stands_for_longer_is_an_idle_load():
    starts, ends, kwh, _ = follow_counter(*renewed([40] * 5 + [0] * 4 + [30] * 3 + [0] * 3, HOUR, 300))
    at = 1200 + HOUR * np.array([3.5, 4.5, 7.5, 8.5, 12.5])
    assert (kwh * HOUR / (ends - starts))[np.searchsorted(ends, at)] == pytest.approx([40, 0, 0, 30, 0])


def test_no_slot_of_an_hourly_renewed_count_is_ever_published_wrong(make_site):
    times, counts = renewed([44] * 6, HOUR, 300)
    site = make_site([{"kind": "counter", "unit": "kWh"}], step_minutes=15, outlook_days=0)
    published = site.replay([reading(NOON + time, count) for time, count in zip(times, counts, strict=True)])
    assert {body["kw"] for body in published.on("t1/load") if body["kw"]} == {44}
    assert [kw for kw, _ in published.loads().values()][1:21] == [44] * 20


def energy_slots(minutes, label, skip=()):
    """120 kW, in readings of these lengths, on a meter that is set to 15 minutes."""
    ends = 60.0 * np.cumsum(minutes)
    reach = ends if label == "end" else ends - 60 * np.array(minutes) + 900
    rows = np.delete(np.column_stack((reach, 2.0 * np.array(minutes))), skip, axis=0)
    feed = config({"value": "e", "kind": "energy", "unit": "kWh", "interval_minutes": 15, "label": label}).meter[0]
    return slots_from(feed, rows, 0, 12 * HOUR, 900)


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("minutes", [1, 5, 10, 30, 60])
def test_energy_at_another_interval_is_left_out_and_reported(label, minutes):
    for count in range(2 if label == "start" else 1, 7):
        slotted = energy_slots([15] * 8 + [minutes] * count, label)
        assert set(slotted.series.kw[slotted.series.quality > 0]) == {120}
    assert f"every {minutes} min, and not every 15" in slotted.problem
    back = energy_slots([15] * 8 + [minutes] * (180 // minutes) + [15] * 8, label)
    assert (set(back.series.kw[back.series.quality > 0]), back.problem) == ({120}, "")


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("skip", [[5], [5, 6, 7], [4, 8], [10]])
def test_a_lost_energy_reading_costs_only_its_own_interval(label, skip):
    assert (energy_slots([15] * 12, label, skip).series.quality == Quality.MEASURED).sum() == 12 - len(skip)


@pytest.mark.parametrize(("label", "minutes"), [("end", 5), ("start", 60)])
def test_the_daemon_reports_a_changed_interval_and_keeps_no_wrong_slot(make_site, label, minutes):
    lines, time = [], NOON
    for length in [15] * 8 + [minutes] * (300 // minutes):
        time += 60 * length
        lines.append(reading(time - 60 * length * (label == "start"), 2 * length, arrival=time))
    meter = {"kind": "energy", "unit": "kWh", "interval_minutes": 15, "label": label}
    published = make_site([meter], step_minutes=15, outlook_days=0).replay(lines)
    assert {kw for kw, _ in published.loads().values()} == {120, None}
    assert "set interval_minutes" in published.status["problems"][0]


@pytest.mark.parametrize(
    ("meter", "second", "is_reported"),
    [
        ({}, lambda n: 250, True),
        ({"kind": "counter", "unit": "kWh"}, lambda n: 9000 + n, True),
        ({"kind": "energy", "unit": "kWh", "interval_minutes": 15}, lambda n: 25, True),
        ({}, lambda n: 100 + n, False),  # a repeat
        ({}, lambda n: 250 if n == 3 else 100 + n, False),  # one correction
    ],
)
def test_two_devices_with_the_same_times_are_reported(make_site, meter, second, is_reported):
    lines = [reading(NOON + 900 * n, value) for n in range(9) for value in (100 + n, second(n))]
    problems = make_site([meter], outlook_days=0).replay(lines).status["problems"]
    assert any("two devices" in problem for problem in problems) == is_reported


def test_a_relative_time_is_refused_in_a_backlog_and_an_absolute_one_is_not():
    pack = message([{"n": "p", "v": 1, "t": -60}, {"n": "p", "v": 2, "t": NOON - HOUR}])
    found = router(format="senml", value="p").readings(pack, NOON, may_have_waited=True)
    assert [brief(result) for _, result in found] == ["no-time", (-HOUR, 2)]


def test_a_change_that_may_have_been_missed_while_the_daemon_was_down_ends_the_hold(make_site):
    meter = {"format": "number", "value": None, "time": None, "max_hold_seconds": DAY}
    site = make_site([meter], outlook_days=0)
    run(site, [(NOON, "meters/t1", "38")], until=NOON + HOUR)
    run(site, [(NOON + 4 * HOUR, "meters/t1", "40")], until=NOON + 5 * HOUR + 600)
    assert slots(site) == {NOON: (38, Quality.MEASURED), NOON + 4 * HOUR: (40, Quality.MEASURED)}
