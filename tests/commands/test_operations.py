"""`correct`, `rename` and `convert`: the past changes only on purpose."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from feedercast.service.lock import FolderLock
from feedercast.store import Store, database
from tests.engine.runs import EVENT, HOURLY, load, readings, run, running, settled_site, settlements, slots
from tests.manual import run_page
from tests.rig import HOUR, reading, stamp

SPAN = ("--meter", "t1", "--since", stamp(EVENT), "--until", stamp(EVENT + HOUR))


@pytest.mark.slow
def test_the_manuals_commands_run(make_site):
    site, _ = settled_site(make_site)
    site.path.write_text(site.path.read_text().replace("[site]", "[site]\nstep_minutes = 60"))
    run_page("docs/operations.md", site.folder, FEEDERCAST_CONFIG=str(site.path))


def test_a_correction_revises_the_settlement_with_its_reason_and_outlasts_late_readings(make_site):
    site, now = settled_site(make_site, [HOURLY, {"id": "all", "sum": ["t1"]}])
    before = slots(site)
    site.run("correct", *SPAN, "--scale", 0.5, "--reason", "wrong ratio", "--dry-run")
    assert slots(site) == before

    said = site.run("correct", *SPAN, "--scale", 0.5, "--reason", "wrong ratio").stdout
    assert "290.0 kWh become 145.0 kWh" in said
    assert slots(site) == before | {EVENT: (145, 2)}
    assert {each for each in settlements(site) if each[1] > 1} == {("t1", 2, "final", 305), ("all", 2, "final", 305)}
    assert site.run("settlements", "--json").stdout.count("wrong ratio") == 2
    assert "was made at" in site.run("correct", *SPAN, "--scale", 0.5, "--reason", "wrong ratio", status=1).stderr

    published = run(site, [reading(EVENT + 1800, load(EVENT) + 20, arrival=now + 60)])
    assert [body["kw"] for body in published.on("t1/load")] == [145, 150]
    assert settlements(site)[-1] == ("t1", 3, "final", 300)


def test_a_running_daemon_takes_up_a_void_which_can_be_undone(make_site):
    site, now = settled_site(make_site)
    before, lock = slots(site), FolderLock()
    lock.hold(site.config.site.state_dir)
    with running(site, now) as gateway:
        gateway.tick(now)
        gateway.keep(gateway.engine.flush())
        gateway.engine._store.commit()
        site.run("correct", *SPAN, "--void", "--reason", "under test")
        assert "stop it" in site.run("rename", "t1", "t9", status=1).stderr
        gateway.keep(gateway.engine.flush())
        gateway.tick(now + 1)
    lock.hold(site.folder)
    assert gateway.published.loads() == {EVENT: (None, "missing")}
    with Store.read(site.config) as store:  # the command revises the result, and leaves it for the daemon to send
        waiting = [message for _, message in store.outbox.after(0, 100)]
    (result,) = (json.loads(each.payload) for each in waiting if each.topic.endswith("t1/event/e1/high-5-of-10"))
    assert (result["state"], "under test" in json.dumps(result)) == ("unavailable", True)

    (file := site.folder / "removed.csv").write_text(site.run("changes", "--removed", 1).stdout)
    site.run("import", file, "--meter", "t1")
    assert slots(site) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((*SPAN, "--reason", "x"), "either --scale or --void"),
        ((*SPAN, "--scale", "nan", "--reason", "x"), "give a factor"),
        ((*SPAN, "--void", "--reason", "\x1b[2J"), "one line"),
        ((*SPAN, "--since", "2026-03-18T17:10Z", "--void", "--reason", "x"), "inside a slot"),
        ((*SPAN, "--void", "--reason", "x"), "no store yet"),
    ],
)
def test_a_bad_correction_is_refused(make_site, options, cause):
    assert cause in make_site().run("correct", *options, status=1 if "store" in cause else 2).stderr


@pytest.mark.parametrize("has_run_under_the_new_id", [False, True])
def test_a_renamed_meter_keeps_its_history_and_is_settled_once(make_site, has_run_under_the_new_id):
    site, now = settled_site(make_site, [HOURLY, {"id": "all", "sum": ["t1"], "baselines": []}])
    before = slots(site)
    site = make_site([HOURLY | {"id": "north"}, {"id": "all", "sum": ["north"], "baselines": []}], timezone="UTC")
    if has_run_under_the_new_id:
        run(site, readings(now, now + 2 * HOUR))
    site.run("rename", "t1", "north")
    published = run(site, readings(now + (2 if has_run_under_the_new_id else 1) * HOUR, now + 4 * HOUR))

    after = before | {time: (load(time), 2) for time in range(now, now + 4 * HOUR, HOUR)}
    assert slots(site, "north") == slots(site, "all") == after
    assert [
        (each["meter"], each["delivered_kwh"]) for each in json.loads(site.run("settlements", "--json").stdout)
    ] == [("north", 160)]
    assert not any("week of history" in warning for warning in published.on("north/forecast/rolling")[-1]["warnings"])
    with Store.read(site.config) as store:
        cleared = {message.topic for _, message in store.outbox.after(0, 1000) if not message.payload}
        assert store.slots.meters() == ["north"]
    assert {"feedercast/test/t1/forecast/rolling", "feedercast/test/t1/event/e1/high-5-of-10"} <= cleared


@pytest.mark.parametrize(
    ("keys", "quality"),
    [
        ({"timezone": "UTC", "step_minutes": 15}, 1),
        ({"timezone": "Europe/Oslo"}, 2),
        ({"timezone": "Asia/Kolkata"}, 1),
    ],
)
def test_a_converted_store_keeps_its_energy_and_its_settlements_and_goes_on(make_site, keys, quality):
    site, now = settled_site(make_site)
    before, paid = slots(site), settlements(site)
    site = make_site([HOURLY], **keys)
    assert "feedercast convert" in site.run("dump", "--meter", "t1", status=1).stderr
    site.run("convert")
    after, step = slots(site), site.config.site.calendar.step
    assert {each for _, each in after.values()} == {quality}
    assert sum(kw for kw, _ in after.values()) * step / HOUR == pytest.approx(
        sum(kw for kw, _ in before.values()), 2e-3
    )

    published = run(site, readings(now + HOUR, now + 12 * HOUR))
    assert settlements(site) == paid
    assert published.on("t1/forecast/day-ahead")[-1]["step_minutes"] == step // 60
    assert {each for _, each in published.loads().values()} == {"measured"}
    assert min(published.loads()) == max(after) + step


def test_quarters_become_hours_and_the_open_hour_is_finished_from_its_readings(make_site):
    site = make_site(step_minutes=15)
    run(site, [reading(EVENT + 900 * n, 100 + 4 * n) for n in range(11)])
    site = make_site()
    site.run("convert")
    run(site, [reading(EVENT + 900 * n, 100 + 4 * n) for n in range(11, 13)])
    assert list(slots(site).values()) == [(106, 2), (122, 2), (138, 2)]


KILLED = """
import os, sqlite3, sys
from feedercast.cli import main

most, writes, connect = int(sys.argv.pop(1)), set(), sqlite3.connect

def count(statement):  # a write is traced again for each trigger that it fires
    if not statement.lstrip().startswith(("SELECT", "PRAGMA", "CREATE TEMP")):
        writes.add(statement)
    if len(writes) > most:
        os._exit(9)

def traced(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.set_trace_callback(count)
    return connection

sqlite3.connect = traced
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [("rename", "t1", "t9"), ("correct", *SPAN, "--void", "--reason", "x"), ("convert",)]
)
def test_a_kill_leaves_the_store_as_it_was_or_wholly_changed(make_site, command):
    def contents():
        with closing(sqlite3.connect(database.path_of(site.config.site))) as connection:
            return list(connection.iterdump())

    site, _ = settled_site(make_site)
    site = make_site([HOURLY], timezone="UTC", step_minutes=30 if command == ("convert",) else 60)
    before = contents()
    for writes in range(4, 1000, 9 if command[0] == "correct" else 30):
        arguments = [sys.executable, "-c", KILLED, str(writes), *command, "--config", site.path]
        status = subprocess.run(arguments, capture_output=True).returncode
        if contents() != before:
            break
        assert status == 9
    assert writes > 4
    assert json.loads(site.run("changes", "--json").stdout)[-1]["kind"] == command[0].replace("correct", "void")
