"""A change of configuration applies from then on."""

import pytest

from feedercast.store import database
from feedercast.store.repair import repair
from tests.engine.runs import EVENT, HOURLY, START, load, readings, run, settled_site, settlements, slots
from tests.rig import DAY, HOUR, reading, stamp

T2 = HOURLY | {"id": "t2", "topic": "meters/t2"}


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"scale": 2}, "scale from 1 to 2"),
        ({"unit": "W"}, 'unit from "kW" to "W"'),
        ({"max_kw": 10}, "max_kw from none to 10"),
        ({"max_hold_seconds": 60}, "max_hold_seconds from 3600 to 60"),
    ],
)
def test_a_late_reading_is_judged_under_the_settings_of_its_own_time(make_site, caplog, change, told):
    site, now = settled_site(make_site)
    before, paid = slots(site), settlements(site)
    assert paid == [("t1", 1, "final", 160)]

    site, late = make_site([HOURLY | change], timezone="UTC"), EVENT + 5 * HOUR
    published = run(site, [reading(late + 1800, load(late) + 50, arrival=now + 60)])
    assert slots(site) == before | {late: (load(late) + 25, 2)}
    assert published.loads() == {late: (load(late) + 25, "measured")}
    assert settlements(site) == paid
    assert told in site.run("status").stdout
    assert told in caplog.text


def test_each_reading_of_the_open_slot_keeps_its_own_scale(make_site):
    run(make_site([HOURLY]), readings(START, START + 2 * HOUR, value=lambda _: 100))
    site = make_site([HOURLY | {"unit": "W"}])
    run(site, [reading(START + 2 * HOUR + 900 * n, 200_000) for n in range(1, 9)])
    assert [kw for kw, _ in slots(site).values()] == [100, 100, 175, 200]


def test_a_backlog_from_before_the_change_is_of_the_old_settings(make_site):
    run(make_site([HOURLY]), readings(START, START + HOUR, value=lambda _: 100))
    site, now = make_site([HOURLY | {"scale": 3}]), START + 5 * HOUR + 600
    run(site, [reading(START + n * HOUR, 100, arrival=max(now, START + n * HOUR)) for n in range(2, 8)])
    assert [kw for kw, _ in slots(site).values()] == [100] * 5 + [300] * 2


@pytest.mark.parametrize(
    ("change", "count", "later"),
    [({"scale": 2}, lambda kwh: kwh, [20, 20, 20]), ({"unit": "Wh"}, lambda kwh: 1000 * kwh, [10, 10])],
)
def test_a_counters_past_stays_when_its_ratio_or_unit_changes(make_site, change, count, later):
    counter = {"kind": "counter", "unit": "kWh"}
    run(make_site([counter]), [reading(START + n * HOUR, 500 + 10 * n) for n in range(7)])
    site = make_site([counter | change])
    lines = [reading(START + n * HOUR, count(500 + 10 * n)) for n in range(7, 10)]
    lines.insert(0, reading(START + 2 * HOUR + 1800, 525, arrival=START + 6 * HOUR + 60))
    run(site, lines)
    assert [kw for kw, _ in slots(site).values()] == [10] * 6 + later


def test_an_energy_reading_keeps_the_interval_of_its_own_time(make_site):
    energy = {"kind": "energy", "unit": "kWh", "interval_minutes": 60}
    run(make_site([energy]), readings(START + HOUR, START + 4 * HOUR, value=lambda _: 40))
    site, now = make_site([energy | {"interval_minutes": 15}]), START + 4 * HOUR
    run(site, [reading(START + 2 * HOUR, 44, arrival=now + 60), *(reading(now + 900 * n, 11) for n in range(1, 5))])
    assert [kw for kw, _ in slots(site).values()] == [40, 44, 40, 40, 44]


def test_a_late_reading_that_meant_something_else_is_refused(make_site):
    run(make_site([HOURLY]), readings(START, START + 5 * HOUR))
    site = make_site([{"kind": "counter", "unit": "kWh"}])
    before = slots(site)
    run(site, [reading(START + HOUR, 7, arrival=START + 5 * HOUR + 60), *readings(START + 6 * HOUR, START + 8 * HOUR)])
    assert slots(site) == before | {START + 6 * HOUR: (10, 2), START + 7 * HOUR: (10, 2)}
    assert "before its kind or value was changed" in site.run("status").stdout


def test_a_sum_keeps_its_past_and_its_settlement_when_its_parts_change(make_site):
    site, now = settled_site(make_site, [HOURLY, {"id": "all", "sum": ["t1"]}])
    before, paid = slots(site, "all"), settlements(site)

    site = make_site([HOURLY, T2, {"id": "all", "sum": ["t1", "t2"]}], timezone="UTC")
    assert slots(site, "all") == before
    run(site, sorted(readings(now, now + HOUR) + readings(now, now + HOUR, "meters/t2")))
    assert slots(site, "all") == before | {now: (2 * load(now), 2)}

    site = make_site([T2, {"id": "all", "sum": ["t2"]}], timezone="UTC")
    run(site, readings(now + HOUR, now + 2 * HOUR, "meters/t2"))
    assert slots(site, "all") == before | {now: (2 * load(now), 2), now + HOUR: (load(now + HOUR), 2)}
    assert [each for each in settlements(site) if each[0] != "t2"] == paid
    assert "feedercast rename t1 NEW" in site.run("status").stdout


def test_a_late_reading_of_a_former_part_revises_the_sum_and_its_settlement(make_site):
    site, now = settled_site(make_site, [HOURLY, T2, {"id": "all", "sum": ["t1", "t2"]}])
    site = make_site([HOURLY, T2, {"id": "all", "sum": ["t1"]}], timezone="UTC")
    published = run(site, [reading(EVENT, load(EVENT) - 10, "meters/t2", arrival=now + 60)])
    assert [(body["time"], body["kw"]) for body in published.on("all/load")] == [(stamp(EVENT), 2 * load(EVENT) - 10)]
    assert [each[1:] for each in settlements(site) if each[0] == "all"] == [(1, "final", 320), (2, "final", 330)]


def test_slots_whose_readings_were_lost_with_the_store_are_not_rebuilt(make_site):
    site = make_site([{"kind": "counter", "unit": "kWh"}])
    run(site, [reading(START + n * 900, 10 * n + n % 3) for n in range(4 * 24 + 1)])
    before = slots(site)
    database.path_of(site.config.site).unlink()
    repair(site.config)
    late = [reading(START + n * 900, 10 * n + n % 3, arrival=START + DAY + 60) for n in (9, 51)]
    run(site, late)
    assert slots(site) == before


def test_raising_late_hours_does_not_rebuild_slots_whose_readings_are_gone(make_site):
    for day in range(5):
        now = START + (day + 1) * DAY
        lines = [reading(now - DAY + n * 900, 100, arrival=now) for n in range(1, 97)]
        run(make_site(late_hours=25), lines, until=now + 2 * HOUR)
    site = make_site(late_hours=168)
    before = slots(site)
    run(site, [reading(START + HOUR, 5, arrival=now + 2 * HOUR + 60)])
    assert slots(site) == before
