"""What the store keeps of a slot's readings for settlements: that some were wild, or were replaced."""

from itertools import accumulate

import pytest

from feedercast.store import Store, database
from feedercast.store.repair import repair
from tests.engine.runs import START, import_history, run
from tests.rig import DAY, HOUR, reading

LIVE = START + 7 * DAY
NOON = LIVE + DAY + 12 * HOUR
KINDS = {
    "power": {"stuck_hours": 0},
    "energy": {"stuck_hours": 0, "kind": "energy", "unit": "kWh", "label": "start", "interval_minutes": 15},
    "counter": {"stuck_hours": 0, "kind": "counter", "unit": "kWh"},
}


def site_with_history(make_site, kind="power", **keys):
    site = make_site([KINDS[kind]], timezone="UTC", outlook_days=0, **keys)
    import_history(site, START, [400] * (7 * 24))
    return site


def lines(kind, odd, start=NOON - 3 * HOUR, end=NOON + 3 * HOUR, every=900):
    """A backlog of readings of 400 kW, but for those at the times in `odd`."""
    times = range(start, end + 1, every)
    values = [odd.get(time, 400) * (1 if kind == "power" else every / HOUR) for time in times]
    values = list(accumulate(values, initial=90_000)) if kind == "counter" else values
    arrival = end + (every if kind == "energy" else 0)
    return [reading(time, value, arrival=arrival) for time, value in zip(times, values, strict=False)]


def doubts(site, meter="t1"):
    with Store.read(site.config) as store:
        found = store.reading_doubts.between(meter, 0, 2**40)
    return [(each.slot - NOON, each.kind, round(each.kw, 6), round(each.kw_without, 6)) for each in found]


@pytest.mark.parametrize("kind", KINDS)
def test_a_wild_reading_is_recorded_with_the_load_without_it(make_site, kind):
    site = site_with_history(make_site, kind)
    run(site, lines(kind, {NOON + 900: 3600}))
    assert doubts(site) == [(0, "wild", 1200, 400)]


@pytest.mark.parametrize(
    ("odd", "every", "expected"),
    [
        ({NOON + 900: 0}, 900, [(0, "wild", 300, 400)]),
        ({NOON + 900: -4000, NOON + 1800: -4000}, 900, [(0, "wild", -1800, 400)]),
        ({NOON - 300: 1000, NOON: 1000}, 300, [(-HOUR, "wild", 450, 400), (0, "wild", 450, 400)]),
        ({NOON + 60: 3400}, 60, [(0, "wild", 450, 400)]),
        ({NOON + 10: 1000}, 10, []),  # too brief to matter
        (dict.fromkeys(range(NOON, NOON + 1800, 900), 0), 900, []),  # a plant stops for half an hour
        (dict.fromkeys(range(NOON + 2700, NOON + 2 * HOUR, 900), -900), 900, []),  # a generator starts
        (dict.fromkeys(range(NOON, NOON + HOUR, 60), 600) | {NOON: 1600}, 60, []),  # a motor starts
    ],
)
def test_faults_are_wild_and_real_changes_are_not(make_site, odd, every, expected):
    site = site_with_history(make_site)
    run(site, lines("power", odd, every=every))
    assert doubts(site) == expected


def test_a_pulse_that_the_meter_often_has_is_not_wild(make_site):
    site = site_with_history(make_site)
    run(site, lines("power", dict.fromkeys(range(LIVE + 300, NOON + HOUR, 4 * HOUR), 2000), LIVE, every=300))
    assert all(slot < -12 * HOUR for slot, *_ in doubts(site))


@pytest.mark.parametrize(("then", "expected"), [(400, [(0, "wild", 300, 400)]), (0, [])])
def test_a_slots_last_reading_is_in_doubt_until_the_next_ones_decide_even_after_a_restart(make_site, then, expected):
    site = site_with_history(make_site)
    odd = {NOON + 2700: 0} | dict.fromkeys(range(NOON + HOUR, NOON + 4 * HOUR, 900), then)
    run(site, lines("power", odd, end=NOON + 2700), until=NOON + HOUR + 600)
    assert doubts(site) == [(0, "wild", 300, 400)]
    run(site, lines("power", odd, start=NOON + HOUR))
    assert doubts(site) == expected


@pytest.mark.parametrize(("kind", "offset"), [("power", 0), ("energy", 0), ("counter", 0), ("power", 0.001)])
def test_replaced_readings_are_recorded_with_the_first_load_until_they_are_put_back(make_site, kind, offset):
    site = site_with_history(make_site, kind)
    run(site, lines(kind, {}))
    for kw in (300, 350):
        other = lines(kind, dict.fromkeys(range(NOON, NOON + HOUR, 900), kw))
        moved = [reading(NOON + n * 900 + offset, kw, arrival=NOON + 3 * HOUR) for n in range(4)]
        run(site, moved if offset else other)
        assert doubts(site) == [(0, "replaced", pytest.approx(kw, abs=0.001), 400)]
    if not offset:
        run(site, lines(kind, {}))
        assert doubts(site) == []


def test_a_reading_that_fills_a_gap_replaces_nothing(make_site):
    site = site_with_history(make_site)
    all_lines = lines("power", {NOON + 900: 330})
    run(site, all_lines[:13] + all_lines[14:])
    run(site, all_lines[13:14])
    assert doubts(site) == []


def test_a_doubt_outlasts_its_readings_and_follows_the_meter_until_the_slot_is_mended(make_site):
    site = site_with_history(make_site, late_hours=8)
    run(site, lines("power", {NOON + 900: 3600}))
    for day in (1, 2, 3):
        run(site, lines("power", {}, NOON + day * DAY, NOON + day * DAY + 2 * HOUR))
    database.path_of(site.config.site).unlink()
    repair(site.config)
    assert doubts(site) == [(0, "wild", 1200, 400)]

    site.path.write_text(
        site.path.read_text().replace('id = "t1"', 'id = "t2"').replace("[mqtt]", "step_minutes = 30\n[mqtt]")
    )
    site.run("convert")
    site.run("rename", "t1", "t2")
    assert doubts(site, "t2") == [(0, "wild", 1200, 400), (1800, "wild", 1200, 400)]

    span = ("--meter", "t2", "--since", "2026-03-10T12:00Z", "--reason", "a test", "--until")
    site.run("correct", *span, "2026-03-10T12:30Z", "--scale", 1 / 3)
    assert doubts(site, "t2") == [(1800, "wild", 1200, 400)]


def test_slots_of_two_devices_with_the_same_times_are_in_doubt(make_site):
    site = site_with_history(make_site)
    run(site, [reading(time, kw) for time in range(NOON, NOON + 2 * HOUR + 1, 900) for kw in (400, 100)])
    assert doubts(site) == [(0, "replaced", 100, 400), (HOUR, "replaced", 100, 400)]
