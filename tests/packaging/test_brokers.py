"""The shipped site and Mosquitto files, changed only in paths and ports: meter, daemon, bridge, control centre."""

import json
import re
import shlex
import subprocess

import pytest

from tests.manual import run_page
from tests.network import SHIPPED, Network
from tests.rig import DAY, HOUR, Site, at, feedercast, reading, stamp, wait_for

START = at("2026-03-02T00:00")
ROOT = "feedercast/northgate/"


@pytest.fixture
def network(tmp_path, idle_broker):
    network = Network(tmp_path, idle_broker)
    network.start_centre()
    network.start_gateway()
    yield network
    network.close()


@pytest.fixture
def site(tmp_path, network):
    site = Site(tmp_path / "site")
    text = (
        (SHIPPED / "site.toml").read_text().replace("[mqtt]", f'clock = "data"\n[mqtt]\nport = {network.gateway.port}')
    )
    site.path.write_text(text.replace("# [updates]\n# keys", "[updates]\nkeys"))
    (site.folder / "mqtt.password").write_text("secret\n")
    feedercast("sign", "--new-key", site.folder / "fleet.key")
    return site


def readings(first_hour, last_hour):
    return [reading(t, 100) for t in range(START + first_hour * HOUR, START + last_hour * HOUR + 1, 900)]


@pytest.mark.slow
def test_orders_come_down_and_forecasts_go_up_through_every_outage(network, site, start_daemon):
    site.import_loads(START - DAY, range(24))
    dispatch, meters = network.at_centre("dispatch"), network.at_gateway("meters")
    daemon = start_daemon(site)
    wait_for(lambda: dispatch.heard.on("t1/packed/rolling"))

    event = {"id": "e1", "start": stamp(START + 9 * HOUR), "end": stamp(START + 10 * HOUR), "meters": ["t1"]}
    weather = {"utc_offset_seconds": 0, "hourly": {"time": ["2026-03-02T00:00"], "temperature_2m": [3]}}
    dispatch.play([(0, "weather/northgate", json.dumps(weather)), (0, ROOT + "events", json.dumps(event))])
    wait_for(lambda: dispatch.heard.on("t1/event/e1/high-5-of-10"))

    update, certs = site.folder / "update", network.folder / "certs"
    address = ("--site", "northgate", "--meter", "t1")
    feedercast("sign", "--rollback", *address, "--key", site.folder / "fleet.key", "-o", update)
    login = (
        "--ca-file",
        certs / "ca.crt",
        "--cert-file",
        certs / "publisher.crt",
        "--key-file",
        certs / "publisher.key",
    )
    assert (
        "refused as no-previous" in feedercast("push", update, "--port", network.centre.port, *login, status=1).stdout
    )

    # With the uplink down, readings wait for the daemon, and then its answers for the bridge, each across a restart.
    network.centre.stop()
    daemon.stop()
    meters.play(readings(0, 3))
    network.gateway.stop()
    network.start_gateway()
    operator = network.at_gateway("operator")
    daemon = start_daemon(site)
    wait_for(lambda: len(operator.heard.loads()) == 3)
    network.gateway.stop()
    network.start_gateway()
    network.start_centre()
    wait_for(lambda: dispatch.heard.loads() == {START + n * HOUR: (100, "measured") for n in range(3)})
    wait_for(lambda: not site.status()["problems"])
    assert site.status()["weather"]["accepted"] == 1


@pytest.mark.slow
def test_readings_at_qos_0_wait_for_the_daemon_too(network, site, start_daemon):
    operator, meters = network.at_gateway("operator"), network.at_gateway("meters")
    daemon = start_daemon(site)
    wait_for(lambda: operator.heard.status.get("state") == "online")
    daemon.stop()
    for _, topic, payload in readings(0, 1):
        meters.paho.publish(topic, payload, qos=0)
    meters.play([(0, "meters/none", "")])  # answered once the broker has those before it
    start_daemon(site)
    wait_for(lambda: operator.heard.loads() == {START: (100, "measured")})


@pytest.mark.slow
def test_the_gateways_page_works_under_the_shipped_acl(network, site, start_daemon, tmp_path):
    for program in ("mosquitto_pub", "mosquitto_sub"):  # each takes its default options from a file of its name
        (site.folder / program).write_text(f"-h 127.0.0.1\n-p {network.gateway.port}\n")
    site.import_loads(START - DAY, range(24))
    operator = network.at_gateway("operator")
    start_daemon(site)
    wait_for(operator.heard.origins)
    run_page("docs/gateway.md", tmp_path, PASSWORD="secret", XDG_CONFIG_HOME=str(site.folder))
    assert site.status()["weather"]["accepted"] == 1


def test_the_fleets_page_makes_a_key_and_an_update(tmp_path):
    run_page("docs/fleet.md", tmp_path)


def test_the_manuals_commands_publish_as_a_user_whom_the_shipped_acl_allows(network):
    pages = "".join(page.read_text() for page in sorted(SHIPPED.parent.glob("docs/*.md")))
    commands = [shlex.split(line) for line in re.findall(r"mosquitto_pub -.*", pages.replace("\\\n", " "))]
    assert commands
    for words in commands:
        login = ["-u", words[words.index("-u") + 1], "-P", "secret"] if "-u" in words else []
        address = ["-h", "127.0.0.1", "-p", str(network.gateway.port), "-t", words[words.index("-t") + 1]]
        # Only over MQTT 5 does Mosquitto say that it has refused a message.
        command = ["mosquitto_pub", "-V", "5", "-q", "1", "-n", *login, *address]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), shlex.join(words)


def test_the_shipped_acl_lets_the_daemon_hear_every_topic_that_the_manual_configures(network):
    pages = "".join(page.read_text() for page in (*SHIPPED.parent.glob("docs/*.md"), SHIPPED / "site.toml"))
    topics = {each.replace("#", "create") for each in re.findall(r'^topics? = \[?"(.*?)"', pages, re.MULTILINE)}
    assert "vtn/events/create" in topics
    topics = {each for each in topics if not each.endswith("/load")}  # a supply point reads those at the centre
    heard, daemon = set(), network.at_gateway("feedercast", topic="#")
    daemon.paho.on_message = lambda _, __, message: heard.add(message.topic)
    for user in ("meters", "dispatch"):
        network.at_gateway(user).play([(0, topic, "{}") for topic in topics])
    wait_for(lambda: heard >= topics)


def test_an_outside_forecast_comes_down_the_bridge_once_and_only_to_its_own_site(network):
    topic, heard = ROOT + "t1/outside/theirs", {"feedercast": [], "dispatch": [], "southgate": []}
    clients = {name: network.at_centre(name, topic="#") for name in ("dispatch", "southgate")}
    clients["feedercast"] = daemon = network.at_gateway("feedercast", topic="#")
    for name, client in clients.items():
        client.paho.on_message = lambda _, __, message, name=name: heard[name].append((message.topic, message.payload))
    wait_for(lambda: daemon.play([(0, ROOT + "status", "")]) or (ROOT + "status", b"") in heard["dispatch"])
    for name in ("southgate", "dispatch"):
        clients[name].play([(0, topic, name)])
    wait_for(lambda: (topic, b"dispatch") in heard["feedercast"])
    daemon.play([(0, ROOT + "status", "end")])  # an echo would go up the bridge before this
    wait_for(lambda: (ROOT + "status", b"end") in heard["dispatch"])
    said = {name: [payload for each, payload in messages if each == topic] for name, messages in heard.items()}
    assert said == {"feedercast": [b"dispatch"], "dispatch": [b"dispatch"], "southgate": []}


def test_each_user_can_do_its_own_job_and_no_other(network):
    heard = {}

    def listen(name, client):
        heard[name] = []
        client.paho.on_message = lambda _, __, message: heard[name].append((message.topic, message.payload.decode()))
        return client

    clients = {
        name: listen(name, network.at_centre(name, topic="#")) for name in ("dispatch", "publisher", "southgate")
    }
    clients |= {
        name: listen(name, network.at_gateway(name, topic="#")) for name in ("feedercast", "meters", "operator")
    }
    wait_for(
        lambda: clients["feedercast"].play([(0, ROOT + "status", "")]) or (ROOT + "status", "") in heard["dispatch"]
    )
    topics = [
        "meters/t1",
        "weather/northgate",
        *(ROOT + end for end in ("events", "updates", "updates/outcome", "t1/load")),
    ]
    for name, client in clients.items():
        client.play([(0, topic, name) for topic in topics])
    clients["feedercast"].play([(0, ROOT + "status", "end")])  # the bridge keeps order, each way
    clients["dispatch"].play([(0, "weather/northgate", "end")])
    wait_for(
        lambda: (ROOT + "status", "end") in heard["dispatch"] and ("weather/northgate", "end") in heard["operator"]
    )
    for client in clients.values():
        client.play([(0, "nowhere", "")])  # its answer follows all that was on the way to this client

    said = {
        name: {(t.removeprefix(ROOT), by) for t, by in messages if by in clients} for name, messages in heard.items()
    }
    orders = {("events", "dispatch"), ("updates", "publisher")}
    inputs = orders | {("meters/t1", "meters"), ("weather/northgate", "dispatch")}
    outputs = {("updates/outcome", "feedercast"), ("t1/load", "feedercast")}
    assert said == {
        "feedercast": inputs,
        "operator": inputs | outputs,
        "dispatch": orders | outputs,
        "publisher": {("updates/outcome", "feedercast")},
        "meters": set(),
        "southgate": set(),
    }

    network.gateway.stop()
    wait_for(lambda: [state for topic, state in heard["dispatch"] if topic == ROOT + "uplink"][-1:] == ["0"])
