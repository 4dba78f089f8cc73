"""From readings to `load` messages."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feedercast.engine import Engine
from feedercast.messages import Message
from feedercast.store import Store
from tests.rig import DAY, HOUR, Published, Site, at, feedercast, reading

NOON = at("2026-03-10T12:00")
KINDS = {
    "power": {},
    "energy": {"kind": "energy", "unit": "kWh", "interval_minutes": 5},
    "counter": {"kind": "counter", "unit": "kWh"},
}
seeded = settings(derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck))


@pytest.mark.parametrize(
    "name", ["baseline-rules", "counter-glitch", "counter-reset", "energy-sent-twice", "report-on-change"]
)
def test_a_reference_recording_gives_its_stated_results(shared, name):
    case = shared / "cases" / f"{name}.toml"
    expected, published = json.loads(case.with_suffix(".expected.json").read_text()), Published()
    done = feedercast("replay", case.with_suffix(".jsonl"), "--config", case, "--until", expected["until"])
    for line in map(json.loads, done.stdout.splitlines()):
        published.add(line["topic"], line["payload"])
    assert expected.keys() & {"load", "delivered_kwh"}
    for time, kw in expected.get("load", {}).items():
        assert published.loads()[at(time)][0] == pytest.approx(kw), time
    for rule, kwh in expected.get("delivered_kwh", {}).items():
        assert published.on(f"t1/event/e1/{rule}")[-1]["delivered_kwh"] == pytest.approx(kwh), rule


@pytest.mark.parametrize(
    ("minutes", "slot"),
    [
        ([0, 15, 30, 45], (22.5, "measured")),
        ([0, 15, 30, 39], (pytest.approx((15 * 15 + 30 * 9 + 39 * 15) / 54), "measured")),  # 90% covered
        ([0, 30], (15, "estimated")),
        ([0, 14], (None, "missing")),
    ],
)
def test_power_is_the_time_weighted_mean_of_what_is_covered(make_site, minutes, slot):
    lines = [reading(NOON + 60 * minute, minute) for minute in minutes]
    assert make_site().replay(lines, until=NOON + 2 * HOUR).loads()[NOON] == slot


@pytest.mark.parametrize("step", [60, 30, 15])
def test_units_scale_and_steps(make_site, step):
    site = make_site([{"unit": "W", "scale": -40}], step_minutes=step)
    loads = site.replay([reading(NOON + n * 900, 2500) for n in range(5)]).loads()
    assert loads == dict.fromkeys(range(NOON, NOON + HOUR, step * 60), (-100, "measured"))


def test_a_slot_closes_at_its_last_reading_or_after_the_grace(make_site):
    lines = [reading(NOON + n * 900, 5) for n in range(8)]
    issued = [body["issued"] for body in make_site().replay(lines, until=NOON + 3 * HOUR).on("t1/load")]
    assert issued == ["2026-03-10T13:00:00Z", "2026-03-10T14:02:00Z"]


@pytest.mark.parametrize(("label", "first"), [("start", 0), ("end", 900)])
def test_energy_is_keyed_by_its_interval_so_a_repeat_replaces(make_site, label, first):
    site = make_site([KINDS["energy"] | {"interval_minutes": 15, "label": label}])
    lines = [reading(NOON + first + n * 900 + 2, 25, arrival=NOON + n * 900 + 903) for n in range(4)]
    published = site.replay([*lines, reading(NOON + first, 35, arrival=NOON + HOUR + 60)])
    assert [body["kw"] for body in published.on("t1/load")] == [100, 110]


def test_a_counter_is_interpolated_to_the_edges_and_spread_over_a_gap(make_site):
    counts = {-10: 0, 50: 60, 70: 100, 120: 150, 240: 350, 300: 400}
    loads = make_site([KINDS["counter"]]).replay([reading(NOON + 60 * m, kwh) for m, kwh in counts.items()]).loads()
    assert [loads[NOON + n * HOUR] for n in range(5)] == [
        (70, "measured"),
        (70, "measured"),
        (100, "estimated"),
        (100, "estimated"),
        (50, "measured"),
    ]


def test_import_and_export_counters_are_judged_apart(make_site):
    site = make_site([KINDS["counter"] | {"value": ["kw[0]", "-kw[1]"]}])
    lines = [reading(NOON + n * 900, [900 + n, 0 if n == 2 else 100 + 5 * n]) for n in range(5)]
    assert site.replay(lines).loads() == {NOON: (-16, "measured")}


@pytest.mark.parametrize(("down", "up"), [(4, 80), (4, 72), (12, 22)])
def test_a_counter_that_reads_zero_past_the_readings_kept_gives_no_spike(make_site, down, up):
    site = make_site([KINDS["counter"] | {"stuck_hours": 0}], late_hours=6)
    lines = [reading(NOON + n * HOUR, 0 if down <= n < up else 5000 + 10 * n) for n in range(84)]
    assert {kw for kw, _ in site.replay(lines).loads().values()} == {10, None}


def test_a_glitch_on_the_boundary_is_corrected_by_the_next_reading(make_site):
    lines = [reading(NOON + n * 900, 7000 if n == 8 else 5000 + 25 * n) for n in range(10)]
    assert make_site([KINDS["counter"]]).replay(lines).loads()[NOON + HOUR] == (100, "measured")


def test_late_data_corrects_a_slot_until_late_hours(make_site):
    late = [reading(NOON + 900 * n, 8, arrival=NOON + hours * HOUR) for n, hours in ((1, 2), (2, 2), (3, 2), (3.5, 9))]
    published = make_site(late_hours=6).replay([reading(NOON, 4), *late])
    told = [(body["kw"], body["quality"]) for body in published.on("t1/load") if at(body["time"]) == NOON]
    assert told == [(None, "missing"), (7, "measured")]
    assert published.status["meters"]["t1"]["readings"]["refused_by_reason"] == {"late": 1}


def test_wild_times_and_sizes_are_refused_and_counted(make_site):
    wild = [
        reading(NOON + HOUR + 60, 1, arrival=NOON + 60),
        reading(190, 1, arrival=NOON + 60),
        reading(NOON + 61, 501),
    ]
    lines = [reading(NOON, 400), *wild, *(reading(NOON + n * 900, 400) for n in range(1, 5))]
    published = make_site([{"max_kw": 500}]).replay(lines)
    assert published.loads() == {NOON: (400, "measured")}
    assert published.status["meters"]["t1"]["readings"]["refused_by_reason"] == {"skewed": 2, "out-of-range": 1}


def test_a_flood_is_refused_by_its_own_times_and_a_backlog_is_not(make_site):
    site = make_site([{}, {"id": "t2", "topic": "meters/t2"}], max_readings_per_minute=60)
    backlog = [reading(NOON + n, 1, "meters/t2", arrival=NOON + 600) for n in range(600)]
    flood = [reading(NOON + 600 + n / 100, 1) for n in range(600)]
    meters = site.replay(backlog + flood).status["meters"]
    assert [meters[name]["readings"]["accepted"] for name in ("t1", "t2")] == [60, 600]


def test_a_sum_is_as_good_as_its_worst_part_and_follows_corrections(make_site):
    parts = [{}, {"id": "pv", "topic": "meters/pv"}]
    site = make_site([{"id": "all", "sum": ["net", "t1"]}, {"id": "net", "sum": ["t1", "-pv"]}, *parts])
    lines = [line for n in (0, 900) for line in (reading(NOON + n, 10), reading(NOON + n, 30, "meters/pv"))]
    lines += [reading(NOON + n, 10) for n in (1800, 2700)]
    lines += [reading(NOON + n, 50, "meters/pv", arrival=NOON + HOUR + 600) for n in (1800, 2700)]
    published = site.replay(lines, until=NOON + 2 * HOUR + 120)
    assert [(body["kw"], body["quality"]) for body in published.on("net/load")] == [
        (-20, "estimated"),
        (-30, "measured"),
        (None, "missing"),
    ]
    assert published.loads("all")[NOON] == (-20, "measured")


def test_a_partly_seen_slot_does_not_overwrite_an_imported_one(make_site):
    site = make_site()
    site.import_loads(NOON - DAY, [7] * 24)
    lines = [reading(NOON - 1800, 9, arrival=NOON), reading(NOON - 900, 9, arrival=NOON)]
    assert site.replay(lines).loads() == {}


def slots_after(folder, meter, runs):
    """Feed each run of readings to an engine of its own, over one store."""
    config, published = Site(folder, [meter | {"stuck_hours": 0}], step_minutes=30, clock="data").config, Published()
    with Store.scratch(config) as store:
        for run in runs:
            engine = Engine(config, store, {})
            out = engine.tick(None)
            for _, topic, payload in run:
                out += engine.receive(Message(topic, payload.encode()), None)
            for message in out + engine.flush():
                published.add(message.topic, message.payload)
    return {slot: load for slot, load in published.loads().items() if load[1] != "missing"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(data=st.data())
def test_order_repeats_and_restarts_change_no_slot(tmp_path, kind, data):
    steps = data.draw(
        st.lists(st.tuples(st.sampled_from([1, 1, 1, 2, 9]), st.integers(1, 60)), min_size=8, max_size=30)
    )
    lines, time, total = [], NOON, 5000
    for gap, value in steps:
        time, total = time + 300 * gap, total + value
        lines.append(reading(time, value - 20 if kind != "counter" else total if value % 7 else 0))
    shuffled = data.draw(st.permutations(lines + lines[::3]))
    cut = data.draw(st.integers(0, len(shuffled)))
    in_order = slots_after(tmp_path, KINDS[kind], [lines])
    assert slots_after(tmp_path, KINDS[kind], [shuffled[:cut], shuffled[cut:]]) == in_order


@seeded
@given(st.lists(st.tuples(st.integers(1, 9000), st.floats(1, 100)), min_size=1, max_size=30))
def test_slots_conserve_a_counters_energy(tmp_path, steps):
    lines, time, total = [reading(NOON, 5000)], NOON, 5000
    for seconds, kw in [*steps, (1800 - sum(seconds for seconds, _ in steps) % 1800, 10)]:
        time, total = time + seconds, total + kw * seconds / HOUR
        lines.append(reading(time, total))
    slots = slots_after(tmp_path, KINDS["counter"], [lines])
    assert sum(kw for kw, _ in slots.values()) / 2 == pytest.approx(total - 5000)
