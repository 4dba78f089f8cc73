"""The daemon against what brokers are allowed to do, and what the common ones do by default."""

import itertools
import json
import signal
import time

import pytest

from feedercast.config.site import Mqtt
from feedercast.service.mqtt import temporary_client
from tests.rig import DAY, HOUR, Site, at, reading, wait_for
from tests.service.mqtt.limited_broker import LimitedBroker

START = at("2026-03-02T00:00")


@pytest.fixture
def limited(broker):
    made = []

    def make(**limits):
        made.append(LimitedBroker(broker, **limits))
        return made[-1]

    yield make
    for each in made:
        each.close()


def problems(client):
    return " ".join(client.heard.status.get("problems", []))


def is_online(client):
    return client.heard.status.get("state") == "online"


@pytest.mark.slow
@pytest.mark.parametrize("inflight", [32, 50], ids=["EMQX", "HiveMQ"])
def test_a_limit_on_messages_in_flight_does_not_stall_the_intake(make_site, broker, limited, start_daemon, inflight):
    # At one commit in 15 minutes, the 100 windows that these fill would take most of a day.
    site = make_site(mqtt={"port": limited(inflight=inflight).port}, clock="data", commit_seconds=900)
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: is_online(client))
    time.sleep(1)  # so that they come as live readings, and not as a backlog
    count = 100 * inflight
    client.play([reading(START + HOUR - count + n, 5) for n in range(count + 1)])
    wait_for(lambda: START in client.heard.loads())


@pytest.mark.slow
def test_readings_stamped_on_arrival_are_not_taken_from_a_queue(make_site, idle_broker, start_daemon):
    broker = idle_broker.start("allow_anonymous true\nqueue_qos0_messages true")  # as EMQX does by default
    site = make_site([{}, {"id": "bare", "topic": "meters/bare", "time": None}], {"port": broker.port})
    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: is_online(client))
    daemon.stop()
    now = int(time.time())
    client.play([line for n in range(60) for line in (reading(now - 60 + n, 5), reading(0, 999, "meters/bare"))])

    def accepted():
        return {name: meter["readings"]["accepted"] for name, meter in site.status()["meters"].items()}

    start_daemon(site)
    wait_for(lambda: accepted()["t1"] == 60)
    assert accepted()["bare"] == 0
    wait_for(lambda: client.play([reading(0, 7, "meters/bare")]) or accepted()["bare"])


@pytest.mark.parametrize(
    ("protocol", "complaint"),
    [("5", "and the broker takes 3000"), pytest.param("3.1.1", "hangs up at", marks=pytest.mark.slow)],
)
def test_a_message_too_large_for_the_broker_holds_back_no_other(
    make_site, idle_broker, start_daemon, protocol, complaint
):
    broker = idle_broker.start("allow_anonymous true\nmax_packet_size 3000")
    site = make_site(mqtt={"port": broker.port, "protocol": protocol}, clock="data", day_ahead_at="23:00")
    site.import_loads(START - DAY, range(24))
    client = broker.client()
    start_daemon(site)
    wait_for(lambda: complaint in problems(client))
    client.play([reading(START + n * 900, 5) for n in range(13)])
    wait_for(lambda: len(client.heard.loads()) == 3)
    wait_for(lambda: complaint in problems(client) and "test/t1/" in problems(client))  # each hang-up sends the will
    assert not client.heard.origins()


def test_a_status_too_large_for_the_broker_is_sent_without_its_meters(make_site, idle_broker, start_daemon):
    broker = idle_broker.start("allow_anonymous true\nmax_packet_size 1000")
    client = broker.client()
    start_daemon(make_site([{"id": f"t{n}", "topic": f"meters/t{n}"} for n in range(9)], {"port": broker.port}))
    wait_for(lambda: is_online(client))
    assert "feedercast/test/status has" in problems(client)


def test_a_quota_delays_messages_and_keeps_each_topics_order(make_site, broker, limited, start_daemon):
    numbers = itertools.count(1)
    proxy = limited(over_quota=lambda topic: topic.endswith("/load") and next(numbers) in (2, 3, 9))
    site, client = make_site(mqtt={"port": proxy.port}, clock="data"), broker.client()
    start_daemon(site)
    wait_for(lambda: is_online(client))
    client.play([reading(START + n * 900, n) for n in range(49)])
    wait_for(lambda: len(client.heard.loads()) == 12 and not problems(client))
    assert [at(body["time"]) for body in client.heard.on("t1/load")] == list(range(START, START + 12 * HOUR, HOUR))
    assert client.heard.origins() == sorted(client.heard.origins())
    assert len(proxy.versions) == 1


@pytest.mark.slow
def test_a_lost_session_is_reported_and_a_first_or_a_kept_one_is_not(make_site, broker, start_daemon):
    site = make_site(mqtt={"port": broker.port}, clock="data")
    for turn in ("first", "kept", "lost"):
        if turn == "lost":
            broker.stop()
            (broker.folder / "mosquitto.db").unlink()
            broker.start()
        client, daemon = broker.client(), start_daemon(site)
        wait_for(lambda client=client: is_online(client))
        daemon.stop()
        assert ("had lost our session" in daemon.log) == (turn == "lost")


def test_a_hang_up_during_connect_is_no_reason_to_leave_mqtt_5(limited):
    proxy = limited(hang_ups=2)
    with temporary_client(Mqtt(port=proxy.port), "test", {"a": 1}) as client:
        client.wait_until_ready()
        assert proxy.versions == [5, 5, 5]
        proxy.hang_ups = 4  # once it has spoken MQTT 5, any number of them is a restart
        client.close()
        wait_for(lambda: client.poll(0.1) or client.ready)
    assert proxy.versions == [5] * 8


def test_a_broker_that_always_hangs_up_on_mqtt_5_is_reached_over_3_1_1(limited):
    proxy = limited(hang_ups=4)
    with temporary_client(Mqtt(port=proxy.port), "test", {"a": 1}) as client:
        client.wait_until_ready()
    assert proxy.versions == [5, 5, 5, 5, 4]


def test_filters_go_eight_to_a_packet_for_aws_iot(make_site, broker, limited, start_daemon):
    proxy, meters = limited(most_filters=8), [{"id": f"t{n}", "topic": f"meters/t{n}"} for n in range(20)]
    site, client = make_site(meters, {"port": proxy.port}, clock="data"), broker.client()
    daemon = start_daemon(site)
    wait_for(lambda: is_online(client))
    client.play([reading(START + n * 900, 5, "meters/t19") for n in range(5)])
    wait_for(lambda: client.heard.loads("t19"))

    Site(site.folder, meters[:1], {"port": proxy.port}, clock="data")  # and 19 are unsubscribed from
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: len(client.heard.status["meters"]) == 1)
    client.play([reading(START + n * 900, 5, "meters/t0") for n in range(9)])
    wait_for(lambda: json.dumps(client.heard.loads("t0")).count("measured") == 2)
    assert len(proxy.versions) == 2
