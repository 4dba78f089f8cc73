"""A clock that is behind, and is taken for one that was ahead. What was set aside comes back when the clock does."""

import json
import shutil

import pytest

from feedercast.store import Store, database
from tests.engine.runs import HOURLY, START, import_history, load, readings, run, running, settlements, slots
from tests.rig import DAY, HOUR, stamp

GAP, BACK = START + 16 * DAY, START + 20 * DAY  # no reading came between the two
NOW = BACK + DAY
SLOW = NOW - 60 * HOUR


def site_after_a_gap(make_site, time_key="ts", **meter):
    """Sixteen days of history, four of nothing, and then a day of readings with an event that is settled."""
    site = make_site([HOURLY | {"time": time_key} | meter], timezone="UTC", outlook_days=0)
    import_history(site, START, map(load, range(START, GAP, HOUR)))
    event = {"id": "e1", "start": stamp(BACK + 17 * HOUR), "end": stamp(BACK + 19 * HOUR)}
    with running(site, BACK, defer_forecasts=True) as gateway:
        gateway.send([(BACK, "feedercast/test/events", json.dumps(event)), *readings(BACK, NOW)])
        while gateway.engine.has_work:
            gateway.keep(gateway.engine.work(NOW))
    return site


def slowly(lines, by=60 * HOUR):
    """These readings, as they arrive at a gateway whose clock is behind."""
    return [(arrival - by, topic, payload) for arrival, topic, payload in lines]


def stored(site, query):
    with Store.read(site.config) as store:
        return store.connection.execute(query).fetchall()


@pytest.mark.parametrize("time_key", ["ts", None])
def test_one_boot_sixty_hours_slow_after_a_gap_costs_nothing(make_site, time_key):
    site = site_after_a_gap(make_site, time_key)
    before, paid, events = slots(site), settlements(site), stored(site, "SELECT * FROM events")
    forecasts = set(stored(site, "SELECT * FROM forecasts"))
    run(site, slowly(readings(NOW + HOUR, NOW + 3 * HOUR)))
    assert BACK + HOUR not in slots(site)

    published = run(site, readings(NOW + 4 * HOUR, NOW + 5 * HOUR))
    expected = before | {time: (load(time), 2) for time in (NOW, NOW + 4 * HOUR)}
    assert slots(site) == expected
    assert published.loads()[BACK + HOUR] == (load(BACK + HOUR), "measured")
    assert settlements(site)[-1][2:] == paid[-1][2:] == ("final", 0)
    assert stored(site, "SELECT * FROM events") == events
    assert set(stored(site, "SELECT * FROM forecasts")) >= forecasts
    assert stored(site, "SELECT DISTINCT meter FROM slots") == [("t1",)]
    with Store.read(site.config) as store:
        (problem,) = [each for each in store.state("status")["problems"] if each.startswith("the clock")]
    assert "what was set aside is back" in problem
    shutil.copy(database.backup_path_of(site.config.site), database.path_of(site.config.site))
    assert slots(site) == expected


def test_they_come_back_from_a_backup_that_was_made_while_the_clock_was_slow(make_site):
    site = site_after_a_gap(make_site)
    before = slots(site)
    run(site, [], until=SLOW)
    shutil.copy(database.backup_path_of(site.config.site), database.path_of(site.config.site))
    run(site, [], until=NOW + 10 * DAY)
    assert slots(site) == before


def test_a_clock_that_is_stepped_back_for_seconds_after_a_backlog_unsettles_no_slot(make_site):
    """The disk was full for a week, so the readings came all at once, and one of them never did."""
    site = make_site([{"max_hold_seconds": 12 * HOUR, "stuck_hours": 0}], timezone="UTC", outlook_days=0, late_hours=12)
    import_history(site, START, map(load, range(START, GAP, HOUR)))
    run(site, readings(GAP, GAP))
    run(site, [(NOW, *line[1:]) for line in readings(NOW - 36 * HOUR, NOW)[::12]])
    before = slots(site)
    with running(site, NOW - 70 * HOUR, is_stepped=True) as gateway:
        gateway.tick(NOW - 70 * HOUR)
    assert slots(site) != before
    with running(site, NOW + 24, is_stepped=True) as gateway:
        gateway.tick(NOW + 24)
    assert slots(site) == before
    assert all(gateway.published.loads().get(time, (kw,))[0] == kw for time, (kw, _) in before.items())


def test_they_come_back_after_a_clock_that_was_ahead_then_behind_and_is_set_in_two_steps(make_site):
    site = site_after_a_gap(make_site)
    before = slots(site)
    for now in (NOW + 76 * DAY, NOW + HOUR, SLOW, SLOW + 600, SLOW + 20 * HOUR, NOW + 2 * HOUR):
        run(site, [], until=now)
    assert slots(site).items() >= before.items()


def test_they_follow_a_meter_that_is_renamed_and_keep_the_scale_of_their_time(make_site):
    site = site_after_a_gap(make_site)
    before = slots(site)
    run(make_site([HOURLY | {"scale": 2}], timezone="UTC", outlook_days=0), [], until=SLOW)
    site.run("rename", "t1", "t2")
    site = make_site([HOURLY | {"scale": 2, "id": "t2"}], timezone="UTC", outlook_days=0)
    late = [(NOW + HOUR, *line[1:]) for line in readings(NOW - HOUR + 60, NOW - HOUR + 60)]
    run(site, late + readings(NOW + HOUR, NOW + 3 * HOUR))
    assert slots(site, "t2").items() >= before.items()
    assert slots(site, "t2")[NOW + 2 * HOUR] == (2 * load(NOW + 2 * HOUR), 2)


def test_a_step_that_the_daemon_sees_brings_them_back_though_the_slow_clock_measured_more(make_site):
    site = site_after_a_gap(make_site, None)
    before = slots(site)
    with running(site, NOW - 100 * HOUR, defer_forecasts=True) as gateway:
        gateway.send(slowly(readings(NOW, NOW + 30 * HOUR), by=100 * HOUR))
    with running(site, NOW + 30 * HOUR, is_stepped=True):
        pass
    assert slots(site).items() >= before.items()


@pytest.mark.parametrize("time_key", ["ts", None])
def test_what_a_fast_clock_stamped_does_not_come_back_after_an_outage(make_site, time_key):
    site = site_after_a_gap(make_site, time_key)
    run(site, readings(NOW + 2 * DAY, NOW + 2 * DAY + 2 * HOUR))
    run(site, readings(NOW + 3 * HOUR, NOW + 9 * HOUR))
    before = slots(site)
    run(site, [], until=NOW + 4 * DAY)
    assert slots(site).keys() - before.keys() == {NOW + 9 * HOUR}
