"""The control centre: it sends the scenario's messages, and knows of the gateway only what comes back over MQTT."""

import json
import time
from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, TextIO

import numpy as np

from feedercast.config import Mqtt
from feedercast.errors import FeedercastError
from feedercast.forecast import QUANTILE_NAMES
from feedercast.messages import Message
from feedercast.series import Floats, Series
from feedercast.service.mqtt import Connection, load_credentials
from feedercast_exporter.demo.gateway import Daemon
from feedercast_exporter.demo.interrupt import check_interrupt
from feedercast_exporter.demo.scenario import EVENT, METER, ROOT

Body = dict[str, Any]

_SILENCE_SECONDS = 120


class Received:
    """What the gateway has published so far."""

    def __init__(self) -> None:
        self.count = 0
        self.status: Body = {}
        self.origin = 0  # of the newest forecast
        self.models: set[str] = set()
        self.next_hour: dict[int, list[float]] = {}  # the latest quantiles for each slot
        self.day_ahead: dict[int, list[float]] = {}
        self.events: dict[str, Body] = {}  # the latest word on the event, by rule
        self.alarms: dict[str, Body] = {}  # the latest, by meter
        self.alarms_before_order: dict[str, Body] = {}

    def add(self, topic: str, body: Body) -> None:
        """Take in one message. `topic` is what follows the site's root, such as `status`."""
        self.count += 1
        if topic == "status":
            self.status = body
        elif topic.endswith("/alarm"):
            self.alarms[body["meter"]] = body
        elif topic == f"{METER}/forecast/next-hour":
            self.next_hour |= (points := _quantiles(body))
            self.origin = min(points)
            self.models.add(body["model"])
        elif topic == f"{METER}/forecast/day-ahead":
            self.day_ahead |= _quantiles(body)
        elif topic.startswith(f"{METER}/event/{EVENT}/"):
            self.events[body["rule"]] = body

    @property
    def readings(self) -> Body:
        """The meter's counts of accepted and refused readings, from the newest `status`."""
        tally: Body = self.status.get("meters", {}).get(METER, {}).get("readings", {"accepted": 0, "refused": 0})
        return tally


def aligned(forecasts: dict[int, list[float]], slots: Series) -> Floats:
    """The quantiles in kW that were forecast for each of `slots`: (slots, quantiles), NaN where none came."""
    return np.array([forecasts.get(slot, [np.nan] * len(QUANTILE_NAMES)) for slot in slots.times.tolist()])


class ControlCentre:
    """An MQTT client that sends the scenario's messages, and collects what the gateway publishes."""

    def __init__(self, mqtt: Mqtt, daemon: Daemon, record: TextIO) -> None:
        """Everything that is heard is also written to `record`, as JSON Lines."""
        self.heard = Received()
        self._daemon, self._record = daemon, record  # `wait_until` fails if the daemon ends
        self._waiting: deque[Message] = deque()
        self._connection = Connection(mqtt, load_credentials(mqtt), "demo-centre", {f"{ROOT}#": 1}, version5=False)

    def send(self, messages: Iterable[Message]) -> None:
        """Queue messages. `wait_until` publishes them."""
        self._waiting.extend(messages)

    def wait_until(self, condition: Callable[[], object]) -> None:
        """Send what is waiting, and listen."""
        connection, heard_at = self._connection, time.monotonic()
        while self._waiting or not condition():
            while self._waiting and connection.room > 0:
                connection.publish(self._waiting.popleft())
            for message, _ in connection.poll(0.05):
                heard_at = time.monotonic()
                self._hear(message)
            check_interrupt()
            self._daemon.check()
            if connection.failure:
                raise FeedercastError(f"the demo lost its own broker ({connection.failure}): try again")
            if time.monotonic() - heard_at > _SILENCE_SECONDS:
                raise FeedercastError(f"the daemon has been silent for {_SILENCE_SECONDS} s: see {self._daemon.log}")

    def close(self) -> None:
        """Disconnect from the broker."""
        self._connection.close()

    def _hear(self, message: Message) -> None:
        if message.payload and not message.topic.endswith("/events"):
            body = json.loads(message.payload)
            self.heard.add(message.topic.removeprefix(ROOT), body)
            print(json.dumps({"topic": message.topic, "payload": body}), file=self._record)


def _quantiles(body: Body) -> dict[int, list[float]]:
    return {
        int(datetime.fromisoformat(point["time"]).timestamp()): [point[name] for name in QUANTILE_NAMES]
        for point in body["points"]
    }
