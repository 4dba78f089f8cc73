"""The daemon against Mosquitto."""

import json
import math
import random
import signal
import socket
import time

import pytest

from tests.rig import DAY, HOUR, Site, at, reading, stamp, wait_for

START = at("2026-03-02T00:00")


def wave(seconds):
    return round(300 + 100 * math.sin(seconds * 2 * math.pi / DAY) + seconds * 7919 % 13, 3)


def readings(start, end, every=900):
    return [reading(t, wave(t)) for t in range(start, end + 1, every)]


@pytest.fixture
def site(make_site, broker):
    return make_site(mqtt={"port": broker.port}, clock="data")


def is_online(client):
    return client.heard.status.get("state") == "online"


def numbers(published):
    return [message for message in published if message[0] not in ("status", "packed/summary")]


def test_publishes_what_replay_does(make_site, broker, start_daemon):
    site = make_site(
        [{}, {"id": "pv", "topic": "meters/pv"}, {"id": "net", "sum": ["t1", "-pv"]}],
        {"port": broker.port},
        '[[weather]]\ntopic = "weather"',
        clock="data",
    )
    site.import_loads(START - 20 * DAY, [wave(START + n * HOUR) for n in range(-480, 0)])
    event = {"id": "e1", "start": stamp(START + 38 * HOUR), "end": stamp(START + 40 * HOUR), "meters": ["t1"]}
    lines = [(START, "feedercast/test/events", json.dumps(event))]
    for t in range(START, START + 3 * DAY + 1, 900):
        if t % DAY == 0:
            points = [{"time": stamp(t + n * HOUR), "temperature": n % 24} for n in range(72)]
            lines.append((t, "weather", json.dumps({"points": points})))
        lines += [reading(t, wave(t)), reading(t, t % 7, "meters/pv")]
    replayed = site.replay(lines)

    client = broker.client()
    daemon = start_daemon(site)
    wait_for(lambda: is_online(client))
    client.play(lines)
    wait_for(lambda: START + 3 * DAY in client.heard.origins("net"))
    daemon.stop()
    wait_for(lambda: client.heard.status["state"] == "offline")

    assert numbers(client.heard) == numbers(replayed)
    assert client.heard.origins() == list(range(START, START + 3 * DAY + 1, HOUR))
    assert client.heard.on("t1/event/e1/high-5-of-10")[-1]["state"] == "final"


@pytest.mark.slow
def test_kills_and_broker_restarts_lose_nothing_and_count_nothing_twice(site, broker, start_daemon):
    lines, chance = readings(START, START + 4 * DAY, 300), random.Random(1)
    expected = site.replay(lines).loads()
    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: is_online(client))
    for turn in range(6):
        heard = len(client.heard)
        client.play(lines[turn * 200 : (turn + 1) * 200])
        wait_for(lambda heard=heard: len(client.heard) > heard)
        time.sleep(chance.uniform(0, 0.03))
        if turn % 3 == 2:
            broker.stop()
            broker.start()
        else:
            daemon.kill()
            daemon = start_daemon(site)
    wait_for(lambda: len(client.heard.loads()) == len(expected))
    daemon.stop()

    assert client.heard.loads() == expected
    assert site.status()["meters"]["t1"]["readings"]["accepted"] == len(lines)


def test_the_will_says_offline(site, broker, start_daemon):
    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: is_online(client))
    assert site.status()["state"] == "online"
    daemon.kill()
    wait_for(lambda: client.heard.status["state"] == "offline")
    assert site.status()["state"] == "offline"


def test_bad_payloads_are_counted_and_skipped(site, broker, start_daemon):
    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: is_online(client))
    bad = [b"\xff\xfe\x00", b"{", b"[" * 100_000, b" " * 3_000_000, b'{"ts": "soon", "kw": 1}']
    client.play([(0, "meters/t1", payload) for payload in bad] + readings(START, START + HOUR))
    wait_for(client.heard.loads)
    daemon.stop()
    tally = site.status()["meters"]["t1"]["readings"]
    assert (tally["accepted"], tally["refused"]) == (5, len(bad))


def test_a_backlog_on_the_system_clock_is_forecast_from_once(make_site, broker, start_daemon):
    site, client = make_site(mqtt={"port": broker.port}, grace_seconds=0), broker.client()
    present = int(time.time()) // HOUR * HOUR
    site.import_loads(present - 30 * HOUR, [wave(n * HOUR) for n in range(24)])
    session = broker.client(topic="meters/t1", name="feedercast-test")  # as an earlier run leaves it
    session.close()
    client.play(readings(present - 6 * HOUR, present))
    start_daemon(site)
    wait_for(client.heard.origins)
    assert [body["quality"] for body in client.heard.on("t1/load")][:6] == ["measured"] * 6
    assert client.heard.origins()[0] >= present


@pytest.mark.slow
def test_what_was_made_while_the_broker_was_away_is_delivered(make_site, idle_broker, start_daemon):
    client = idle_broker.start().client()
    idle_broker.stop()
    site = make_site(mqtt={"port": idle_broker.port}, grace_seconds=0)
    present = int(time.time()) // HOUR * HOUR
    site.import_loads(present - 30 * HOUR, [wave(n * HOUR) for n in range(27)])
    for _ in range(2):  # each start issues a forecast
        daemon = start_daemon(site)
        wait_for(lambda: "cannot be reached" in "".join(site.status()["problems"]))
        daemon.stop()
    idle_broker.start()
    start_daemon(site)
    wait_for(lambda: len(client.heard.loads()) >= 3 and client.heard.origins())
    assert list(client.heard.loads())[:3] == [present - n * HOUR for n in (3, 2, 1)]
    assert [topic for topic, _ in client.heard].index("t1/forecast/rolling") > 3


def test_import_while_running_starts_the_forecasts(site, broker, start_daemon):
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: is_online(client))
    assert client.heard.status["meters"]["t1"]["state"] == "waiting"
    site.import_loads(START - 2 * DAY, [wave(n * HOUR) for n in range(48)])
    assert wait_for(client.heard.origins) == [START]


def test_reload_takes_a_good_configuration_and_survives_a_bad_one(site, broker, start_daemon):
    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: is_online(client))
    for broken, cause in (({"step_minutes": 15}, "was made for"), ({"colour": "red"}, "unknown key")):
        Site(site.folder, mqtt={"port": broker.port}, clock="data", **broken)
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda cause=cause: cause in "".join(client.heard.status["problems"]))
    client.play(readings(START, START + HOUR))
    wait_for(client.heard.loads)

    Site(site.folder, [{}, {"id": "t2", "topic": "meters/t2"}], {"port": broker.port}, clock="data")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "t2" in client.heard.status["meters"])
    assert client.heard.status["problems"] == []
    assert "offline" not in [status["state"] for status in client.heard.on("status")]


def test_a_second_daemon_is_turned_away(site, broker, start_daemon):
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: is_online(client))
    assert "already running" in site.run("run", status=1).stderr


def test_systemd_hears_ready_the_watchdog_and_stopping(site, start_daemon, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("n") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        systemd.settimeout(60)
        daemon = start_daemon(site, NOTIFY_SOCKET=address, WATCHDOG_USEC="1000000")
        heard = []
        while heard.count(b"WATCHDOG=1") < 2:
            heard.append(systemd.recv(4096))
        daemon.stop()
        while heard[-1] != b"STOPPING=1":
            heard.append(systemd.recv(4096))
    assert heard[0] == b"READY=1"
