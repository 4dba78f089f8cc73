"""The gateway's commands, as installed."""

import base64
import json
import sqlite3
import subprocess

import pytest

from tests.rig import COMMAND, DAY, HOUR, Site, at, feedercast, reading, stamp

START = at("2026-03-02T00:00")


def loads(dump):
    return [row.split(",")[1] for row in dump.splitlines()[1:]]


def test_a_bad_configuration_is_one_line_and_stops_systemd_from_looping(make_site):
    site = make_site([{"model": "missing.fcast"}])
    assert "missing.fcast" in site.run("run", status=78).stderr
    assert len(site.run("check", status=1).stderr.splitlines()) == 1


def test_check_and_status_make_no_store(make_site):
    site = make_site()
    assert "is valid" in site.run("check").stdout
    assert "t1: waiting" in site.run("status").stdout
    assert not (site.folder / "state").exists()


def test_import_overwrites_measured_slots_only_with_replace(make_site):
    site = make_site()
    site.import_loads(START, [1, "", 3])
    assert "kept 2" in site.import_loads(START, [7, 8, 9, 10]).stdout
    assert list(map(float, loads(site.dump()))) == [1, 8, 3, 10]
    site.import_loads(START, [4, "", 6], "--replace")
    assert list(map(float, loads(site.dump()))) == [4, 8, 6, 10]


def test_a_dump_imports_to_the_same_dump(make_site, tmp_path):
    site, twin = make_site(), Site(tmp_path / "twin")
    rows = ["time,load,temperature,sold,event,quality"]
    for n, (load, quality) in enumerate([(1 / 3, "measured"), ("", "missing"), (-2e-7, "estimated"), (5, "measured")]):
        rows.append(f"{stamp(START + n * HOUR)},{load},{n / 7},{n},{int(n == 3)},{quality}")
    (tmp_path / "first.csv").write_text("\n".join(rows))
    site.run("import", tmp_path / "first.csv", "--meter", "t1")
    (tmp_path / "second.csv").write_text(dump := site.dump())
    twin.run("import", tmp_path / "second.csv", "--meter", "t1")
    assert twin.dump() == dump
    assert loads(dump)[:3] == [repr(1 / 3), "", "-2e-07"]
    assert dump.splitlines()[-1].endswith(",1,measured")


def test_a_sum_has_the_history_of_its_parts(make_site):
    site = make_site([{}, {"id": "pv"}, {"id": "net", "sum": ["t1", "-pv"]}])
    site.import_loads(START, [10, 20, 30])
    site.import_loads(START + HOUR, [5, 40, 1], meter="pv")
    assert list(map(float, loads(site.dump("net")))) == [15, -10]


@pytest.mark.parametrize("change", [{"step_minutes": 15}, {"timezone": "Europe/London"}])
def test_a_store_made_for_another_step_or_zone_is_refused(make_site, change):
    make_site().import_loads(START, [1, 2])
    assert "was made for Europe/Oslo at a step of 60" in make_site(**change).run("run", status=78).stderr


def test_a_store_from_a_later_release_is_refused(make_site):
    site = make_site()
    site.import_loads(START, [1, 2])
    connection = sqlite3.connect(site.folder / "state/feedercast.db")
    connection.execute("PRAGMA user_version = 999")
    connection.close()
    assert "upgrade feedercast" in site.run("dump", "--meter", "t1", status=1).stderr


def test_replay_reads_mosquittos_own_times_and_leaves_the_store_alone(make_site):
    site = make_site([{"format": "number", "value": None, "time": None, "max_hold_seconds": HOUR}])
    site.import_loads(START - DAY, range(24))
    stored = (site.folder / "state/feedercast.db").read_bytes()
    lines = [
        {"tst": "2026-03-02T01:00:00.000000Z+0100", "topic": "meters/t1", "payload": "10"},
        {"tst": "2026-03-02T00:30:00Z", "topic": "meters/t1", "payload_base64": base64.b64encode(b"20").decode()},
    ]
    (recording := site.folder / "day.jsonl").write_text("\n".join(map(json.dumps, lines)) + "\n\n")
    output = site.run("replay", recording, "--until", stamp(START + HOUR + 120)).stdout
    (load,) = [line for line in map(json.loads, output.splitlines()) if line["topic"] == "feedercast/test/t1/load"]
    assert (load["tst"], load["retain"], json.loads(load["payload"])["kw"]) == ("2026-03-02T01:02:00Z", 0, 15)
    assert (site.folder / "state/feedercast.db").read_bytes() == stored

    recording.write_text(recording.read_text() + '{"tst": "2026')
    assert "day.jsonl: line 4" in site.run("replay", recording, status=1).stderr


def test_listening_shows_what_each_message_turns_into(make_site, broker):
    site = make_site([{"unit": "W", "max_kw": 100}], {"port": broker.port}, clock="data")
    command = [COMMAND, "check", "--config", site.path, "--listen", "--seconds", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as check:
        assert "listening on meters/t1" in check.stderr.readline()
        broker.client().play([reading(START, 41250), reading(START, 2e6), reading(START, "unavailable")])
        verdicts = []
        while len(verdicts) < 3:
            line = check.stdout.readline()
            assert line
            verdicts += [line.strip()] if line.startswith("  ") else []
        check.terminate()
    assert verdicts[0].startswith("meter t1: 41.25 kW at 2026-03-02T00:00:00Z")
    assert verdicts[1].startswith("meter t1: refused, out-of-range: 2000 kW")
    assert verdicts[2].startswith("meter t1: refused")


def test_wrong_usage_exits_2():
    assert "--config" in feedercast("status", status=2).stderr
