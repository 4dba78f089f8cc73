import io
import json
import signal
import subprocess

import pytest

from feedercast.service.recording import read_recording
from tests.rig import COMMAND, HOUR, at, reading, stamp, wait_for

START = at("2026-03-02T00:00")


def start_recording(site, *options):
    process = subprocess.Popen([COMMAND, "record", "--config", site.path, *options], stderr=subprocess.PIPE, text=True)
    assert process.stderr.readline().startswith("recording meters/t1")
    return process


def test_a_recording_holds_every_byte_and_replays(make_site, broker, tmp_path):
    site, path = make_site(mqtt={"port": broker.port}, clock="data"), tmp_path / "day.jsonl"
    event = {"id": "e1", "start": stamp(START + 9 * HOUR), "end": stamp(START + 10 * HOUR)}
    payloads = [bytes(range(256)), b"\x08\x00\x12\x00\n", "Tromsø \u2028".encode(), b""]
    lines = [reading(START + n * 900, 5) for n in range(5)] + [(0, "feedercast/test/events", json.dumps(event))]
    with start_recording(site, "-o", path, "--count", "10") as process:
        broker.client().play([(0, "elsewhere", "no"), *((0, "meters/t1", payload) for payload in payloads), *lines])
        assert process.wait(60) == 0

    assert [message.payload for message, _ in read_recording(io.BytesIO(path.read_bytes()), "")][:4] == payloads
    replayed = [json.loads(line) for line in site.run("replay", path).stdout.splitlines()]
    assert [json.loads(line["payload"])["kw"] for line in replayed if line["topic"].endswith("/load")] == [5]
    assert json.loads(replayed[-1]["payload"])["events"]["accepted"] == 1
    assert not (site.folder / "state").exists()


@pytest.mark.slow
def test_recording_outlasts_the_broker_and_ends_cleanly_on_a_signal(make_site, broker, tmp_path):
    site, path = make_site(mqtt={"port": broker.port}), tmp_path / "day.jsonl"
    with start_recording(site, "-o", path) as process:
        broker.stop()
        assert "has a gap" in process.stderr.readline()
        broker.start()
        assert "recording again" in process.stderr.readline()
        broker.client().play([reading(START, 5)])
        wait_for(lambda: path.read_text().endswith("}\n"))
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    broker.stop()
    assert "cannot be reached" in site.run("record", status=1).stderr
