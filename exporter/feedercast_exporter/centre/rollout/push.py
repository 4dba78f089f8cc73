"""The control centre's side of signed updates: sending them, and hearing what came of each."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from feedercast.config import Mqtt
from feedercast.errors import BundleError
from feedercast.forecast.bundles import sha256
from feedercast.messages import Message
from feedercast.messages.updates import Outcome
from feedercast.service.mqtt import BrokerError, temporary_client
from feedercast.service.updates import MAX_UPDATE_BYTES, OUTCOME_TOPIC, TOPIC, RefusedError, SignedUpdate, UpdateHeader

_OUTCOME = TypeAdapter(Outcome)
_SENDING_SECONDS = 600  # for the broker to take one update


@dataclass(frozen=True)
class UpdateFile:
    """A signed update on the disk, where it stays until it is sent, as a fleet's may not fit in memory."""

    path: Path
    header: UpdateHeader
    checksum: str


def read_update_file(path: Path) -> UpdateFile:
    """Read an update's header and checksum. Its signature is left for the gateway to check."""
    if path.stat().st_size > MAX_UPDATE_BYTES:
        raise BundleError(f"{path} is over the 32 MB that a gateway takes by MQTT: check that it is a signed update")
    data = path.read_bytes()
    try:
        return UpdateFile(path, SignedUpdate.of(data).header(), sha256(data))
    except RefusedError as error:
        raise BundleError(f"{path}: {error}") from None


def stages(files: Sequence[UpdateFile], canaries: int) -> list[list[UpdateFile]]:
    """The updates of each of the first `canaries` sites, a site to a stage; and then all the rest, if there are any."""
    first = list(dict.fromkeys(file.header.site for file in files))[:canaries]
    rest = [file for file in files if file.header.site not in first]
    return [[file for file in files if file.header.site == site] for site in first] + ([rest] if rest else [])


def push(mqtt: Mqtt, files: Sequence[UpdateFile], wait_seconds: float) -> Iterator[tuple[UpdateFile, Outcome | None]]:
    """Send updates, and yield each with its outcome as that comes.

    Those still unanswered `wait_seconds` after the broker had them all come last, with None.
    """
    waiting = {(f"{mqtt.prefix}/{each.header.site}/{OUTCOME_TOPIC}", each.checksum): each for each in files}
    unsent = deque(sorted(waiting.values(), key=lambda file: file.header.sequence))
    with temporary_client(mqtt, "push", {topic: 1 for topic, _ in waiting}) as client:
        connection, _ = client.wait_until_ready()
        sending_at = sent_at = time.monotonic()
        while waiting and (unsent or not connection.idle or time.monotonic() < sending_at + wait_seconds):
            if unsent and connection.idle:
                file, sent_at = unsent.popleft(), time.monotonic()
                connection.publish(Message(f"{mqtt.prefix}/{file.header.site}/{TOPIC}", file.path.read_bytes()))
            if not connection.idle and (sending_at := time.monotonic()) > sent_at + _SENDING_SECONDS:
                raise BrokerError("the broker does not take the update: check the client, and its max_packet_size")
            for message, _ in connection.poll(0.1 if connection.idle else 0.005):
                outcome = _outcome(message)
                if outcome and (answered := waiting.pop((message.topic, outcome["update"]), None)):
                    yield answered, outcome
            for problem in filter(None, (connection.failure, *connection.complaints, *connection.refused.values())):
                raise BrokerError(f"{mqtt.host}:{mqtt.port}: {problem}; {len(waiting)} of the updates are unanswered")
    yield from ((file, None) for file in waiting.values())


def _outcome(message: Message) -> Outcome | None:
    """A retained one is the answer to an earlier push."""
    try:
        return None if message.retain else _OUTCOME.validate_json(message.payload)
    except ValidationError:
        return None
