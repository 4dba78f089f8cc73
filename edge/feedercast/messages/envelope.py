"""What carries a payload into the engine or out of it: its topic, and how the broker is to keep it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

SCHEMA_VERSION = 1  # the `schema` key of every payload


class Message(NamedTuple):
    """An MQTT message, arriving or leaving."""

    topic: str
    payload: bytes
    retain: bool = False


@dataclass(frozen=True, slots=True)
class Publication:
    """A message to publish under `<prefix>/<site>/`. The engine adds `schema`, `site`, `issued` and `meter`."""

    meter: str | None
    topic: str  # below the meter's own level, where there is a meter
    body: Mapping[str, object] | None  # None clears a retained topic
    retain: bool = True
    supersedes: bool = True  # while the broker is away, only the newest on this topic needs to wait


class Outgoing(NamedTuple):
    """A publication with its full topic and its payload encoded."""

    topic: str
    payload: bytes
    retain: bool
    supersedes: bool
