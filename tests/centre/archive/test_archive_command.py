"""The installed command on a real broker, with made-up sites of the released kind, which send whole messages."""

import json
import subprocess

import pandas as pd
import pytest

from tests.centre.monitor import sites
from tests.rig import HOUR, at, feedercast, stamp, wait_for

NOW = at("2026-03-10T12:00")


def load(site, hour, kw, meter="t1", issued=NOW):
    body = {"issued": stamp(issued), "time": stamp(NOW + hour * HOUR), "kw": kw, "quality": "measured", "flags": []}
    return 0, f"feedercast/{site}/{meter}/load", json.dumps(body)


def loads_of(archive, count):
    wait_for(lambda: len(archive.rows("loads")) >= count)
    return [(row["site"], row["kw"]) for row in archive.rows("loads")]


def test_a_late_start_a_kill_and_a_correction_leave_each_row_once(broker, start_archive):
    client = broker.client(topic="none")
    site = [*sites.meter("007", NOW, peak_kw=450), sites.status("007", NOW)]
    client.play((0, each.topic, each.payload, True) for each in site)
    archive = start_archive("--port", broker.port)
    client.play([load("007", 0, 1.5), load("007", 1, 2.5)])
    archive.kill()
    client.play([load("007", 1, 20.25, issued=NOW + 60), load("007", 2, 3)])
    archive = start_archive("--port", broker.port)
    assert "already running" in feedercast("archive", "--to", archive.folder, "--port", broker.port, status=1).stderr
    wait_for(lambda: len(archive.rows("loads")) == 51)
    archive.stop()

    loads, forecasts, alarms = (pd.read_parquet(archive.folder / table) for table in ("loads", "forecasts", "alarms"))
    assert loads.kw.tolist()[48:] == [1.5, 20.25, 3]  # after the two days of `load/recent`
    rolling = json.loads(next(each.payload for each in site if each.topic.endswith("rolling")))
    assert forecasts.p90.tolist() == [point["p90"] for point in rolling["points"]]
    assert forecasts.lead_minutes.tolist() == list(range(60, 48 * 60 + 1, 60))
    (alarm,) = alarms.itertuples()
    sent = json.loads(next(each.payload for each in site if each.topic.endswith("alarm")))
    assert (alarm.state, alarm.windows[0]["start"]) == (sent["state"], pd.Timestamp(sent["windows"][0]["start"]))
    (meter,) = archive.rows("meters")
    assert (meter["site"], meter["limit_kw"], meter["step_minutes"]) == ("007", 400, 60)


def test_rubbish_and_odd_ids_are_named_and_harm_nobody(broker, start_archive, tmp_path):
    archive, client = start_archive("--port", broker.port), broker.client(topic="none")
    before = set(tmp_path.iterdir())
    odd = [load(site, 0, 1) for site in ("..", "a=b", "a\\b", "%2e%2e", "x" * 300, "")]
    topics = ("status", "packed/summary", "packed/answer", "t1/load", "t1/alarm", "t1/packed/rolling", "t1/event/e/r")
    payloads = ("{", "[]", '{"packed": 5}', '{"packed": "abc"}', "[" * 5000, b"\xff")
    rubbish = [(0, f"feedercast/bad/{topic}", payload) for topic in topics for payload in payloads]
    client.play([*odd, *rubbish, load("bad", 0, float("nan")), load("Ås", 0, 2), load("ås", 0, 3)])
    assert loads_of(archive, 2) == [("Ås", 2), ("ås", 3)]
    archive.stop()
    assert "'feedercast/../t1/load' is left out of the archive: '..' is no id" in archive.log
    assert archive.log.count("feedercast/bad/") == 10
    assert len(archive.rows("meters")) == 2
    assert set(tmp_path.iterdir()) == before


@pytest.mark.slow
def test_a_full_disk_is_named_and_loses_nothing(broker, start_archive):
    """A limit on the size of files stands in for it."""
    archive = start_archive("--port", broker.port, prefix=["prlimit", "--fsize=100000:unlimited"])
    broker.client(topic="none").play([load("north", hour, hour) for hour in range(1000)])
    wait_for(lambda: "free some space on its disk" in archive.log)
    subprocess.run(["prlimit", "--pid", str(archive.process.pid), "--fsize=unlimited"], check=True)
    assert loads_of(archive, 1000) == [("north", hour) for hour in range(1000)]
    archive.stop()


@pytest.mark.slow
def test_a_damaged_file_is_named_and_keeps_no_other_from_being_written(broker, start_archive):
    archive, client = start_archive("--port", broker.port), broker.client(topic="none")
    (damaged := archive.folder / "loads/month=2026-03/day-01-part-0000.parquet").parent.mkdir(parents=True)
    damaged.write_text("PAR1")
    client.play([load("north", 0, 1), load("north", 31 * 24, 2)])
    wait_for(lambda: "is damaged" in archive.log and (archive.folder / "loads/month=2026-04").exists())
    archive.stop(status=1)
    damaged.unlink()
    assert loads_of(start_archive("--port", broker.port), 2) == [("north", 1), ("north", 2)]
