"""The daemon against a broker that shares no code with Mosquitto, and speaks only MQTT 3.1.1."""

import os
import signal

import pytest

from tests import rig
from tests.rig import DAY, wait_for
from tests.service.test_daemon import (  # noqa: F401
    START,
    is_online,
    readings,
    test_a_backlog_on_the_system_clock_is_forecast_from_once,
)


@pytest.fixture
def idle_broker(tmp_path):
    if not rig.NATS:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the NATS server: apt install nats-server")
    broker = rig.NatsBroker(tmp_path / "broker")
    yield broker
    broker.close()


@pytest.mark.slow
def test_a_kill_and_a_restart_of_the_broker_lose_nothing_and_count_nothing_twice(make_site, broker, start_daemon):
    """NATS sends unacknowledged messages again out of order, to the test as well, so the store is what is compared.

    As it starts, NATS 2.9.10 sometimes deletes what is queued for one client if another has acknowledged a later
    message. So the daemon first takes the readings that it missed when killed. It is then stopped while the last
    readings are queued, so that it publishes no later message for the test's client to acknowledge.
    """
    site, lines = make_site(mqtt={"port": broker.port}, clock="data"), readings(START, START + DAY, 300)
    expected = list(site.replay(lines).loads().values())

    def accepted():
        return site.status()["meters"]["t1"]["readings"]["accepted"]

    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: is_online(client))
    client.play(lines[:100])
    wait_for(client.heard.loads)
    daemon.process.send_signal(signal.SIGSTOP)  # so that the next readings are sent and never acknowledged
    client.play(lines[100:150])
    daemon.kill()
    wait_for(lambda: client.heard.status["state"] == "offline")
    daemon = start_daemon(site)
    wait_for(lambda: accepted() >= 150)
    daemon.stop()

    client.play(lines[150:])
    broker.stop()
    broker.start()
    daemon = start_daemon(site)
    wait_for(lambda: accepted() >= len(lines))
    daemon.stop()

    assert accepted() == len(lines)
    rows = [row.split(",") for row in site.dump().splitlines()[1:]]
    assert [(float(row[1]), row[2]) for row in rows] == expected
    assert "over MQTT 3.1.1" in daemon.log
