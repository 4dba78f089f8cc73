"""Clocks that are wrong, outages, damaged state and jobs that fail, on the system clock."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from feedercast.engine import forget_future
from feedercast.errors import StoreError
from feedercast.forecast.peak import PeakForecaster
from feedercast.messages import Message
from feedercast.store import Store, database
from tests.engine.runs import (
    HOURLY,
    START,
    import_history,
    load,
    readings,
    run,
    running,
    settled_site,
    settlements,
    slots,
)
from tests.ingest.sparkplug_node import DOUBLE, encode
from tests.ingest.wire import NOON
from tests.rig import DAY, HOUR, reading, stamp

YEAR = 365 * DAY


@pytest.mark.parametrize("ahead", [2 * DAY, 90 * DAY, 30 * YEAR])
@pytest.mark.parametrize("time_key", [None, "ts"])  # with "ts", the readings are stamped by the same wrong clock
def test_a_site_heals_after_its_clock_was_ahead(make_site, ahead, time_key):
    _, now = settled_site(make_site)
    site = make_site([HOURLY | {"time": time_key}], timezone="UTC", keep_days=32, outlook_days=0)
    before, paid = slots(site), settlements(site)
    run(site, readings(now + ahead, now + ahead + 2 * HOUR))

    published = run(site, readings(now + HOUR, now + 12 * HOUR))
    assert slots(site) == before | {each: (load(each), 2) for each in range(now, now + 12 * HOUR, HOUR)}
    assert published.origins()[-1] == now + 12 * HOUR
    assert published.on("t1/forecast/day-ahead")[-1]["date"] == "2026-03-21"
    assert settlements(site) == paid
    with Store.read(site.config) as store:
        assert "the clock was ahead" in store.state("status")["problems"][0]
        assert [change.removed.count("measured") for change in store.changes.all().values() if change.removed] == [2]


def test_an_event_that_comes_while_the_clock_is_years_ahead_is_kept_and_settled(make_site):
    site, now = settled_site(make_site)
    event = {"id": "e2", "start": stamp(now + 3 * HOUR), "end": stamp(now + 4 * HOUR)}
    run(site, [(now + 3 * YEAR, "feedercast/test/events", json.dumps(event))])
    published = run(site, readings(now + HOUR, now + 6 * HOUR))
    result = published.on("t1/event/e2/high-5-of-10")[-1]
    assert (result["state"], result["delivered_kwh"]) == ("final", 0)
    with Store.read(site.config) as store:
        assert [(each.arrived, each.changed) for each in store.ledger.events()][1:] == [(now + HOUR, now + HOUR)]


def test_a_counters_energy_is_not_left_spread_over_a_leap_of_the_clock(make_site):
    site = make_site([{"kind": "counter", "unit": "kWh", "time": None}])
    run(site, [reading(START + n * HOUR, 10 * n) for n in range(13)])
    run(site, [reading(START + 90 * DAY, 121)], until=START + 90 * DAY + 600)
    run(site, [reading(START + n * HOUR, 10 * n) for n in range(13, 16)])
    assert list(slots(site).values()) == [(10, 2)] * 15


@pytest.mark.parametrize("behind", [HOUR * 8, 10 * DAY, 17 * DAY + 12 * HOUR, 60 * DAY])
def test_a_clock_that_is_behind_costs_no_history(make_site, behind):
    site, now = settled_site(make_site)
    with Store.write(site.config) as store:
        assert not forget_future(site.config, store, now - behind)


def test_a_clock_that_falls_back_into_a_short_outage_costs_no_history(make_site):
    site = make_site([HOURLY | {"time": None}], outlook_days=0)
    import_history(site, START - 16 * DAY, [200] * 24 * 16)
    run(site, readings(START, START + HOUR))
    run(site, readings(START + 12 * HOUR, START + 3 * DAY))
    with Store.write(site.config) as store:
        assert not forget_future(site.config, store, START + 4 * HOUR)


def test_a_scale_that_is_changed_while_the_clock_is_ahead_holds_once_it_is_right(make_site):
    _, now = settled_site(make_site)
    site = make_site([HOURLY | {"scale": 2}], timezone="UTC", outlook_days=0)
    run(site, [], until=now + 90 * DAY)
    run(site, readings(now + HOUR, now + 4 * HOUR))
    assert slots(site)[now + 2 * HOUR] == (2 * load(now + 2 * HOUR), 2)
    assert slots(site)[now - HOUR] == (load(now - HOUR), 2)


def test_an_import_while_the_daemon_is_off_does_not_pass_over_its_last_reading(make_site):
    site = make_site([HOURLY], outlook_days=0)
    run(site, readings(START, START + 2 * HOUR))
    import_history(site, START + 6 * HOUR, [100] * 12)
    run(site, [], until=START + DAY)
    assert slots(site)[START + 2 * HOUR] == (load(START + 2 * HOUR), 2)


def test_old_slots_are_pruned_when_enough_newer_days_bear_the_date_out(make_site):
    site = make_site([HOURLY], keep_days=32)
    import_history(site, START, [100] * 24 * 40)
    run(site, [], until=START + 40 * DAY)
    assert min(slots(site)) == START + 7 * DAY


def test_an_import_that_lies_in_the_future_is_refused_with_its_rows(make_site):
    site = make_site()
    (file := site.folder / "typo.csv").write_text(
        "time,load\n"
        + "".join(f"{2062 if hour == 5 else 2026}-03-02T{hour:02}:00Z,{100 + hour}\n" for hour in range(24))
    )
    refusal = site.run("import", file, "--meter", "t1", status=1).stderr
    assert "2062-03-02" in refusal
    assert not database.path_of(site.config.site).exists()
    site.import_loads(int(time.time()) // HOUR * HOUR - DAY, range(24))


def test_a_backup_is_not_replaced_by_one_that_holds_much_less(make_site):
    site = make_site()
    site.import_loads(START, [100] * 24 * 40)
    backup = database.backup_path_of(site.config.site).read_bytes()
    with Store.write(site.config) as store:
        store.slots.prune("t1", START + 30 * DAY)
        store.commit()
    with pytest.raises(StoreError, match="holds 40 days of load and the store only 10"):
        database.back_up(site.config.site)
    assert database.backup_path_of(site.config.site).read_bytes() == backup


@pytest.mark.parametrize("days", [1, 34])
@pytest.mark.parametrize("knows_of_broker", [True, False])
def test_a_backlog_is_taken_whole_when_the_daemon_starts_before_its_broker(make_site, days, knows_of_broker):
    site, now = make_site([HOURLY], late_hours=2), START + days * DAY + 600
    run(site, readings(START - HOUR, START))
    for start in (now - 300, now):  # it is restarted while it waits
        with running(site, start) as gateway:
            if knows_of_broker:
                gateway.engine.broker_lost(start)
            gateway.tick(start)
    with running(site, now) as gateway:
        gateway.tick(now)
        gateway.engine.broker_caught_up(now)
        gateway.send([(now, topic, payload) for _, topic, payload in readings(START + HOUR, now)])
        gateway.send([*readings(now + 3000, now + 3 * HOUR), reading(now - 5 * HOUR, 1, arrival=now + 3 * HOUR)])
        assert gateway.engine.status()["meters"]["t1"]["readings"]["refused_by_reason"] == {"late": 1}
    assert slots(site) == {each: (load(each), 2) for each in range(START - HOUR, now + 2 * HOUR, HOUR)}


def test_a_sparkplug_value_is_not_held_while_the_broker_is_away(make_site):
    meter = {"format": "sparkplug", "topic": "spBv1.0/g/+/n", "value": "P", "time": None}
    birth = encode(0, {"name": "P", "datatype": DOUBLE, "double_value": 400}, seq=0)
    with running(make_site([meter]), NOON) as gateway:
        gateway.keep(gateway.engine.receive(Message("spBv1.0/g/NBIRTH/n", birth), NOON))
        gateway.engine.broker_lost(NOON + HOUR + 600)
        gateway.engine.broker_caught_up(NOON + 2 * HOUR)
        gateway.tick(NOON + 3 * HOUR + 600)
    assert [quality for _, quality in gateway.published.loads().values()] == ["measured", "missing", "missing"]


@pytest.mark.parametrize("key", ["site", "meter/t1", "status"])
@pytest.mark.parametrize("damage", [lambda text: b"\xff" + text[1:], lambda text: text[:-9] + b"~" + text[-8:]])
def test_a_damaged_state_row_is_set_aside_and_the_site_runs_on(make_site, key, damage):
    site = make_site([HOURLY])
    run(site, readings(START, START + 3 * HOUR))
    with closing(sqlite3.connect(database.path_of(site.config.site))) as connection, connection:
        (text,) = connection.execute("SELECT CAST(value AS BLOB) FROM state WHERE key = ?", (key,)).fetchone()
        connection.execute("UPDATE state SET value = CAST(? AS TEXT) WHERE key = ?", (damage(text), key))
    with Store.read(site.config) as store:
        assert store.state(key) is None
    with running(site, START + 4 * HOUR) as gateway:
        gateway.send(readings(START + 4 * HOUR, START + 6 * HOUR))
        assert (key in " ".join(gateway.engine.status()["problems"])) == (key != "status")
    assert slots(site) == {each: (load(each), 2) for each in range(START, START + 6 * HOUR, HOUR)}


def test_a_state_row_of_the_first_format_that_makes_no_sense_is_set_aside(make_site):
    site = make_site([HOURLY])
    run(site, readings(START, START + 3 * HOUR))
    with Store.write(site.config) as store:
        text = json.dumps(store.state("meter/t1")).replace("accepted", "accepued")
        store.connection.execute("UPDATE state SET value = ? WHERE key = 'meter/t1'", (text,))
        store.commit()
    assert run(site, readings(START + 4 * HOUR, START + 5 * HOUR)).origins()[-1] == START + 5 * HOUR


def test_a_failed_day_ahead_stays_in_status_and_is_tried_until_it_works(make_site, monkeypatch):
    site = make_site([HOURLY], timezone="UTC")
    with running(site, START) as gateway:
        with monkeypatch.context() as patch:
            patch.setattr(PeakForecaster, "forecast", lambda *_: 1 / 0)
            for line in readings(START, START + 13 * HOUR):
                gateway.send([line])
                assert bool(gateway.engine.status()["problems"]) == (line[0] >= START + 10 * HOUR)
        gateway.send(readings(START + 14 * HOUR, START + 15 * HOUR))
        assert not gateway.engine.status()["problems"]
    assert [body["issued"] for body in gateway.published.on("t1/forecast/peak")] == ["2026-03-02T14:00:00Z"]


def test_deferred_forecasts_are_the_same_but_never_while_a_reading_is_taken(make_site):
    site, live = make_site([HOURLY | {"limit_kw": 400}]), START + 20 * DAY
    import_history(site, START, map(load, range(START, live, HOUR)))
    lines = readings(live, live + 10 * HOUR)
    expected = [each for each in site.replay(lines) if each[0] != "status" and "packed/" not in each[0]]
    with running(site, live, defer_forecasts=True) as gateway:
        for line in lines:
            count = len(gateway.published.origins())
            gateway.send([line])
            assert len(gateway.published.origins()) == count
            while gateway.engine.has_work:
                gateway.keep(gateway.engine.work(line[0]))
    assert gateway.published == expected
