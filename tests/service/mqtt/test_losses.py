"""What a broker loses, what it should never have sent, and a second gateway on the same session."""

import json
import random
import re
import resource
import signal
import time
from pathlib import Path

import pytest

from feedercast.config.site import Mqtt
from feedercast.messages import Outgoing
from feedercast.service.mqtt import temporary_client
from feedercast.store import Store
from feedercast_exporter.commands import sign
from tests.engine.runs import import_history
from tests.rig import DAY, HOUR, Site, at, reading, stamp, wait_for

START = at("2026-03-02T00:00")
PROTOCOLS = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


def problems(client):
    return " ".join(client.heard.status.get("problems", []))


def is_online(client):
    return client.heard.status.get("state") == "online"


def accepted(site):
    with Store.read(site.config) as store:
        return store.state("status")["meters"]["t1"]["readings"]["accepted"]


@pytest.mark.slow
@PROTOCOLS
def test_of_two_gateways_with_one_id_the_newer_stands_down_and_takes_nothing(tmp_path, broker, start_daemon, protocol):
    mqtt, client = {"port": broker.port, "protocol": protocol}, broker.client()
    older, newer = (Site(tmp_path / name, mqtt=mqtt, clock="data") for name in ("older", "newer"))
    first = start_daemon(older)
    wait_for(lambda: is_online(client))
    second, sent = start_daemon(newer), []

    def play_until_named():
        sent.append(reading(START + 60 * len(sent), 5))
        client.play(sent[-1:])
        return "has the site id test too, and stood down" in problems(client)

    wait_for(play_until_named)
    assert "so this one stands down" in newer.status()["problems"][0]
    wait_for(lambda: accepted(older) == len(sent))
    assert accepted(newer) == 0
    assert is_online(client)

    first.stop()  # the newer one was meant to replace it
    second.process.send_signal(signal.SIGHUP)
    client.play([reading(START + DAY, 5)])
    wait_for(lambda: accepted(newer) == 1)
    assert "site id" not in " ".join(newer.status()["problems"])


@pytest.mark.slow
def test_a_clash_is_named_where_the_broker_withholds_the_status(tmp_path, idle_broker, start_daemon):
    (acl := tmp_path / "acl").write_text("topic read meters/#\ntopic write feedercast/#\n")
    mqtt = {"port": idle_broker.start(f"allow_anonymous true\nacl_file {acl}").port}
    daemons = [start_daemon(Site(tmp_path / name, mqtt=mqtt)) for name in "ab"]
    wait_for(lambda: any("whether another gateway has the site id test" in daemon.log for daemon in daemons))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.parametrize(
    ("protocol", "topic", "cause"),
    [
        ("5", "meters/t1", "too large for its topic"),
        ("3.1.1", "meters/t1", "too large for its topic"),
        ("5", "feedercast/test/updates", "no memory for it"),
        ("3.1.1", "feedercast/test/events", "no memory for it"),
    ],
)
def test_a_message_that_memory_cannot_hold_is_dropped_once(make_site, broker, start_daemon, protocol, topic, cause):
    updates = '[updates]\nkeys = ["fleet.pub"]' if "memory" in cause else ""
    site = make_site(mqtt={"port": broker.port, "protocol": protocol}, extra=updates, clock="data")
    if updates:
        sign.command.main(["--new-key", str(site.folder / "fleet.key")], standalone_mode=False)
    client, daemon = broker.client(topic="feedercast/test/status"), start_daemon(site)
    wait_for(lambda: is_online(client))
    size_kb = re.search(r"VmSize:\s+(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1]
    resource.prlimit(daemon.process.pid, resource.RLIMIT_AS, ((int(size_kb) << 10) + (97 << 20),) * 2)
    client.play([reading(START, 5), (0, topic, b"7" * (31 << 20)), reading(START + 60, 5)])
    wait_for(lambda: cause in problems(client))
    assert "a message of 31.0 MB on" in problems(client)
    wait_for(lambda: accepted(site) == 2)
    daemon.stop()
    assert daemon.log.count("connected to the broker") == 1


@pytest.mark.slow
@pytest.mark.parametrize(("clock", "seconds"), [("system", 1), ("data", 15)])
def test_readings_that_overflow_the_queue_are_reported_until_they_come(
    make_site, idle_broker, start_daemon, clock, seconds
):
    broker = idle_broker.start("allow_anonymous true\nmax_queued_messages 1000")
    site, client = make_site(mqtt={"port": broker.port}, clock=clock), broker.client(topic="feedercast/test/status")
    daemon, first = start_daemon(site), int(time.time()) - 1680 * seconds
    wait_for(lambda: is_online(client))
    daemon.stop()
    lines = [reading(first + n * seconds, 5) for n in range(1681)]
    client.play(lines[:-1])
    daemon = start_daemon(site)
    wait_for(lambda: accepted(site) == 1000)
    if clock == "system":  # the clock alone shows that more should have come
        wait_for(lambda: f"readings of t1 are missing between {stamp(first + 999 * seconds)}" in problems(client))
    client.play(lines[-1:])
    gap = f"missing between {stamp(first + 999 * seconds)} and {stamp(first + 1680 * seconds)}"
    wait_for(lambda: gap in problems(client))

    daemon.stop()
    start_daemon(site)
    wait_for(lambda: is_online(client) and gap in " ".join(site.status()["problems"]))
    client.play(lines[1000:-1])
    wait_for(lambda: "are missing" not in problems(client))


def test_a_queue_that_overflows_while_the_daemon_is_connected_is_reported(make_site, idle_broker, start_daemon):
    broker = idle_broker.start("allow_anonymous true\nmax_queued_messages 500")
    site = make_site(mqtt={"port": broker.port, "protocol": "3.1.1"}, clock="data")
    client, daemon = broker.client(topic="feedercast/test/status"), start_daemon(site)
    wait_for(lambda: is_online(client))
    time.sleep(1)  # so that they come as live readings, and not as a backlog
    daemon.process.send_signal(signal.SIGSTOP)
    client.play([reading(START + n, 5) for n in range(900)])
    daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: accepted(site) >= 500)
    client.play([reading(START + 900, 5)])
    wait_for(lambda: f"and {stamp(START + 900)}, a gap" in problems(client))


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["everything", "since its last save"])
def test_retained_messages_that_the_broker_loses_are_all_sent_again(make_site, broker, start_daemon, loss):
    site = make_site([{"limit_kw": 500}], {"port": broker.port}, clock="data", day_ahead_at="00:00")
    site.import_loads(START - 9 * DAY, [100 + n % 24 for n in range(9 * 24)])
    client, daemon, saved = broker.client(), start_daemon(site), broker.folder / "mosquitto.db"
    wait_for(client.heard.origins)
    broker.process.send_signal(signal.SIGUSR1)  # it saves
    wait_for(saved.exists)
    event = {"id": "e1", "start": stamp(START + HOUR), "end": stamp(START + 2 * HOUR)}
    client.play([(0, "feedercast/test/events", json.dumps(event))])
    client.play([reading(START + n * 900, 90) for n in range(13)])
    wait_for(lambda: START + 3 * HOUR in client.heard.origins())
    daemon.stop()
    wait_for(lambda: not is_online(client))
    made_anew = ("status", "packed/summary")
    before = {topic: body for topic, body in client.heard if body and topic not in (*made_anew, "t1/load")}
    assert {"t1/event/e1/high-5-of-10", "t1/forecast/day-ahead", "t1/load/recent", "t1/alarm"} <= before.keys()

    client.close()
    broker.process.kill()
    broker.process.wait()
    if loss == "everything":
        saved.unlink()
    broker.start()
    start_daemon(site)
    latecomer = broker.client()
    wait_for(lambda: before.items() <= dict(list(latecomer.heard)).items())


def test_a_restart_sends_nothing_again_that_the_broker_has_kept(make_site, broker, start_daemon):
    site = make_site(mqtt={"port": broker.port}, clock="data", day_ahead_at="00:00")
    site.import_loads(START - DAY, range(24))
    client = broker.client()
    for turn in (1, 2):
        daemon = start_daemon(site)
        wait_for(lambda turn=turn: len(client.heard.origins()) == turn and client.heard.on("t1/forecast/day-ahead"))
        daemon.stop()
        wait_for(lambda: not is_online(client))
    assert len(client.heard.on("t1/forecast/day-ahead")) == 1


@pytest.mark.slow
def test_on_the_data_clock_it_connects_before_all_forecasts_and_publishes_the_same(make_site, broker, start_daemon):
    meters = [{"id": f"t{n}", "topic": f"meters/t{n}"} for n in range(1, 41)]
    site = make_site(meters, {"port": broker.port}, clock="data")
    import_history(site, START - 60 * DAY, [100 + n % 24 + n % 17 for n in range(60 * 24)])
    lines = [reading(START + n * 900, 110) for n in range(9)]
    replayed, client = make_site(clock="data").replay(lines), broker.client()
    site = make_site(meters, {"port": broker.port}, clock="data")
    start_daemon(site)
    wait_for(lambda: is_online(client))
    client.play(lines)
    assert client.heard.on("status")[0]["meters"]["t40"]["model"] is None
    wait_for(lambda: len(client.heard.origins()) == 3)
    assert client.heard.on("t1/forecast/rolling") == replayed.on("t1/forecast/rolling")


def test_the_store_shrinks_once_a_backlog_of_messages_is_delivered(make_site, broker, start_daemon):
    site = make_site(mqtt={"port": broker.port}, commit_seconds=0.1)
    with Store.write(site.config) as store:
        store.outbox.add([Outgoing("elsewhere", b"x" * 100_000, False, False)] * 100, coalesce=False)
        store.commit()
    path = site.folder / "state/feedercast.db"
    assert path.stat().st_size > 10_000_000
    start_daemon(site)
    wait_for(lambda: path.stat().st_size < 500_000)


def test_a_large_message_that_memory_can_hold_comes_whole(broker):
    payload = random.Random(1).randbytes(3_000_000)
    with temporary_client(Mqtt(port=broker.port), "test", {"large": 1}) as client:
        client.wait_until_ready()
        broker.client().play([(0, "large", payload)])
        assert wait_for(lambda: client.poll(0.1))[0][0].payload == payload
