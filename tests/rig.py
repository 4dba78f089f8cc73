"""The real parts that tests drive: a site's folder, the installed command, Mosquitto and the daemon."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

from click.testing import CliRunner
from paho.mqtt import client as paho

from feedercast.cli import cli
from feedercast.config import load_config
from feedercast.engine.models import open_models
from feedercast.messages import Message
from feedercast.service.recording import replay

COMMAND = str(Path(sys.executable).with_name("feedercast"))
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
NATS = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
HOUR, DAY = 3600, 86400
METER = {"id": "t1", "topic": "meters/t1", "format": "json", "value": "kw", "time": "ts", "kind": "power", "unit": "kW"}
# These set up a process's log or signals, hold a lock until it ends, or try a runtime once for all of it.
_NEED_A_PROCESS = {"check", "convert", "correct", "record", "rename", "repair", "replay", "run", "train"}


def at(text):
    """Seconds since the epoch; UTC unless the text has an offset."""
    moment = datetime.fromisoformat(text)
    return int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def reading(seconds, value, topic="meters/t1", arrival=None):
    """A line of a recording, as (arrival, topic, payload)."""
    return seconds if arrival is None else arrival, topic, json.dumps({"ts": stamp(seconds), "kw": value})


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def feedercast(*arguments, status=0):
    """Run the installed command."""
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def in_process(*arguments, status=0):
    """Run a command in this process, which saves the second that it takes to start."""
    done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


class Published(list):
    """Messages as (topic below the site, body); a body is None where a retained topic was cleared."""

    def add(self, topic, payload):
        self.append((topic.split("/", 2)[-1], json.loads(payload) if payload else None))

    def on(self, topic):
        return [body for each, body in list(self) if each == topic]

    def loads(self, meter="t1"):
        """The last word on each slot."""
        return {at(body["time"]): (body["kw"], body["quality"]) for body in self.on(f"{meter}/load")}

    def origins(self, meter="t1"):
        return [at(body["points"][0]["time"]) for body in self.on(f"{meter}/forecast/rolling")]

    @property
    def status(self):
        return (self.on("status") or [{}])[-1]


class Site:
    """A folder with a configuration in it. Each of `meters` changes `METER`, unless it is a sum; None drops a key."""

    def __init__(self, folder, meters=({},), mqtt=None, extra="", **site):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.path = folder, folder / "site.toml"
        tables = [("[site]", {"id": "test", "timezone": "Europe/Oslo"} | site), ("[mqtt]", mqtt or {})]
        tables += [("[[meter]]", meter if "sum" in meter else METER | meter) for meter in meters]
        lines = []
        for head, keys in tables:
            lines += [head, *(f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None)]
        self.path.write_text("\n".join([*lines, extra, ""]))

    @property
    def config(self):
        return load_config(self.path)

    def replay(self, lines, until=None):
        """What the engine publishes for (arrival, topic, payload[, retain]) lines."""
        config, published = self.config, Published()
        recording = [(Message(topic, payload.encode(), *retain), arrival) for arrival, topic, payload, *retain in lines]
        for message, _ in replay(config, open_models(config), recording, until):
            published.add(message.topic, message.payload)
        for status in published.on("status"):  # data and events may have problems, but no job may fail
            data = {f"meter {name}: {each}" for name, meter in status["meters"].items() for each in meter["problems"]}
            assert not [each for each in set(status["problems"]) - data if "event" not in each or "failed" in each]
        return published

    def run(self, name, *arguments, **options):
        run = feedercast if name in _NEED_A_PROCESS else in_process
        return run(name, *arguments, "--config", self.path, **options)

    def status(self):
        return json.loads(self.run("status", "--json").stdout)

    def dump(self, meter="t1"):
        return self.run("dump", "--meter", meter).stdout

    def import_loads(self, start, loads, *options, meter="t1", step=HOUR):
        rows = "".join(f"{stamp(start + n * step)},{load}\n" for n, load in enumerate(loads))
        (self.folder / "history.csv").write_text("time,load\n" + rows)
        return self.run("import", self.folder / "history.csv", "--meter", meter, *options)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(str(value) if isinstance(value, Path) else value)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """Mosquitto on a free loopback port, keeping its queues across a restart."""

    log_name = "mosquitto.log"

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.process, self.clients = folder, free_port(), None, []

    def start(self, settings="allow_anonymous true"):
        (self.folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
            f"max_queued_messages 0\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        with (self.folder / self.log_name).open("a") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], stderr=log)
        wait_for(self._listens)
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def close(self):
        for client in self.clients:
            client.close()
        self.stop()

    def client(self, name=None, **options):
        self.clients.append(Client(self.port, name or f"test-{len(self.clients)}", **options))
        return self.clients[-1]

    def _listens(self):
        assert self.process.poll() is None, (self.folder / self.log_name).read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class NatsBroker(Broker):
    """The NATS server as a second, unrelated broker. It speaks MQTT 3.1.1 only."""

    log_name = "nats.log"

    def start(self):
        (self.folder / "nats.conf").write_text(
            f'server_name: test\nhost: "127.0.0.1"\nport: -1\njetstream {{store_dir: "{self.folder}"}}\n'
            f'mqtt {{listen: "127.0.0.1:{self.port}", ack_wait: "2s"}}\n'  # before it sends a message again
        )
        with (self.folder / self.log_name).open("a") as log:
            self.process = subprocess.Popen([NATS, "-c", self.folder / "nats.conf"], stderr=log)
        wait_for(self._listens)
        return self


class Client:
    """Plays the meters and the control centre, over a persistent session. `heard` is all that the site has said."""

    def __init__(self, port, name, login=None, tls=None, topic="feedercast/#"):
        self.heard, granted = Published(), []
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        self.paho.on_message = lambda _, __, message: self._hear(message)
        self.paho.on_subscribe = lambda *_: granted.append(True)
        self.paho.reconnect_delay_set(0.1, 0.5)
        if login:
            self.paho.username_pw_set(*login)
        if tls:
            self.paho.tls_set(**tls)
        self.paho.connect("127.0.0.1", port)
        self.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.loop_start()
        self.paho.subscribe(topic, 1)
        wait_for(lambda: granted)

    def play(self, lines):
        """Publish (arrival, topic, payload[, retain]) lines at once, and wait until the broker has them."""
        wait_for(self.paho.is_connected)
        sent = [self.paho.publish(topic, payload, 1, *retain) for _, topic, payload, *retain in lines]
        wait_for(lambda: not sent or sent[-1].is_published())

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()

    def _hear(self, message):
        if not message.payload or message.payload.startswith(b'{"schema"'):
            self.heard.add(message.topic, message.payload)


class Daemon:
    """`feedercast run`, with its log in a file. `prefix` is a command to run it under."""

    def __init__(self, site, prefix=(), **environment):
        self._log = site.folder / "daemon.log"
        with self._log.open("a") as log:
            command = [*prefix, COMMAND, "run", "--config", site.path]
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
