"""Short ways to build a router and to say what came out of it."""

import json
import math

from feedercast.config import Config
from feedercast.ingest.reading import Refusal
from feedercast.ingest.router import Router
from feedercast.messages import Message

NOON = 1_773_144_000  # 2026-03-10T12:00:00Z
GONE = "gone"


def config(*meters, weather=(), **site):
    usual = {"topic": "m", "format": "json", "kind": "power", "unit": "kW"}
    tables = [usual | {"id": f"t{number}"} | meter for number, meter in enumerate(meters, 1)]
    site = {"id": "s", "timezone": "Europe/Oslo"} | site
    return Config.model_validate({"site": site, "meter": tables, "weather": weather})


def router(**meter):
    return Router(config(meter))


def restarted(old, configuration):
    return Router(configuration, json.loads(json.dumps(old.state(), allow_nan=False)))


def message(payload, topic="m", retain=False):
    text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
    return Message(topic, text.encode() if isinstance(text, str) else text, retain)


def brief(result):
    """A refusal's reason, or a reading's seconds after noon followed by its values."""
    if isinstance(result, Refusal):
        return result.reason
    time = None if result.time is None else round(result.time - NOON, 3)
    return (time, GONE) if all(map(math.isnan, result.values)) else (time, *result.values)


def read(reader, payload, topic="m", now=NOON, retain=False):
    return [brief(result) for _, result in reader.readings(message(payload, topic, retain), now)]
