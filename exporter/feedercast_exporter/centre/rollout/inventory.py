"""What each gateway runs, from the messages that the broker retains, and how that differs from what was meant."""

import re
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from feedercast.config import SHORT_DIGEST, Mqtt
from feedercast.messages import Message
from feedercast.messages.status import Configuration, Status
from feedercast.messages.updates import Outcome
from feedercast.series import iso
from feedercast.service.mqtt import BrokerError, temporary_client
from feedercast.service.updates import OUTCOME_TOPIC
from feedercast_exporter.centre.views import NAME_PATTERN, Text, View, reader, view

COLUMNS = ("site", "state", "version", "configuration", "source", "bundles", "last_heard", "drift")

_QUIET_SECONDS = 1  # with no retained message, after which they have all come
# A dead daemon's status is its will, which is dated when it connected. These small topics say how long it lived.
_SIGNS_OF_LIFE = ("+/alarm", "+/forecast/next-hour")
_CONFIGURATION = view(Configuration, "digest source", "last_pushed set_aside", within={"source": Text})
_read_status = reader(view(Status, "state", "version configuration bundles", within={"configuration": _CONFIGURATION}))
_read_outcome = reader(view(Outcome, "state", "reason sequence", within={"state": Text, "reason": Text}))
_read_issued = reader(view(Status, "issued"))


@dataclass(slots=True)
class Heard:
    """What the broker holds of one site. `last_heard` is in seconds since 1970, by the site's own clock."""

    status: View = None
    outcome: View = None
    is_linked: bool = True
    is_unreadable: bool = False
    last_heard: float = 0.0

    @property
    def state(self) -> str:
        """Whether the site can be heard now, in a word or two."""
        if not self.is_linked:
            return "link down"
        return "unreadable" if self.is_unreadable else self.status.state if self.status else "not heard"


def listen(mqtt: Mqtt) -> dict[str, Heard]:
    """By site, what the broker retains."""
    sites: dict[str, Heard] = {}
    filters = {f"{mqtt.prefix}/+/{topic}": 0 for topic in ("status", "uplink", OUTCOME_TOPIC, *_SIGNS_OF_LIFE)}
    with temporary_client(mqtt, "inventory", filters) as client:
        connection, batch = client.wait_until_ready()
        retained_at = time.monotonic()
        while True:
            if retained := [message for message, _ in batch if message.retain]:
                for message in retained:
                    take(sites, message, mqtt.prefix)
                retained_at = time.monotonic()
            elif time.monotonic() > retained_at + _QUIET_SECONDS:  # a large fleet's live messages never pause
                return sites
            batch = connection.poll(0.1)
            for problem in filter(None, (connection.failure, *connection.complaints)):
                raise BrokerError(f"{mqtt.host}:{mqtt.port}: {problem}")


def take(sites: dict[str, Heard], message: Message, prefix: str) -> None:
    """Note one message. One that cannot be read harms no other site."""
    site_id, _, topic = message.topic.removeprefix(f"{prefix}/").partition("/")
    if not message.payload or not re.fullmatch(NAME_PATTERN, site_id):
        return
    site = sites.setdefault(site_id, Heard())
    if topic == "uplink":
        site.is_linked = message.payload != b"0"
        return
    try:
        if topic == "status":
            site.status = _read_status(message.payload)
        elif topic == OUTCOME_TOPIC:
            site.outcome = _read_outcome(message.payload)
        site.last_heard = max(site.last_heard, _read_issued(message.payload).issued)
    except ValueError:
        site.is_unreadable |= topic == "status" and not site.status


def rows(sites: Mapping[str, Heard], meant: Mapping[str, str]) -> list[dict[str, str]]:
    """A row of `COLUMNS` for each site with a status, and each in `meant`, which has the digest that it should run."""
    listed = {name: site for name, site in sites.items() if site.status or site.is_unreadable}  # the rest are retired
    listed |= {name: sites.get(name, Heard()) for name in meant}
    versions = Counter(site.status.version for site in listed.values() if site.status and site.status.version)
    usual_version = max(versions, key=lambda version: (versions[version], version), default=None)
    return [_row(name, listed[name], meant.get(name), usual_version) for name in sorted(listed)]


def _row(name: str, site: Heard, meant_digest: str | None, usual_version: str | None) -> dict[str, str]:
    row = dict.fromkeys(COLUMNS, "") | {"site": name, "state": site.state}
    row["last_heard"] = iso(site.last_heard) if site.last_heard else ""
    row["drift"] = "; ".join(_drift(site, meant_digest, usual_version))
    if status := site.status:
        row["version"] = status.version or ""
        row["bundles"] = " ".join(
            f"{meter}/{job}={checksum[:SHORT_DIGEST]}"
            for meter, jobs in (status.bundles or {}).items()
            for job, checksum in jobs.items()
        )
        if status.configuration:
            row |= {"configuration": status.configuration.digest, "source": status.configuration.source}
    return row


def _drift(site: Heard, meant_digest: str | None, usual_version: str | None) -> list[str]:
    found, configuration = [], site.status and site.status.configuration
    if site.status and site.status.version not in (None, usual_version):
        found.append(f"most sites run {usual_version}")
    if meant_digest and not configuration:
        found.append("it has not said which configuration it runs")
    elif meant_digest and configuration.digest != meant_digest:
        found.append(f"its configuration should be {meant_digest[:SHORT_DIGEST]}")
    if (
        configuration
        and configuration.set_aside
        and configuration.digest not in (meant_digest, configuration.last_pushed)
    ):
        found.append(f"the pushed configuration is set aside, as {configuration.set_aside}")
    # Anyone may send a false update, and to send a taken one again changes nothing.
    if (outcome := site.outcome) and outcome.sequence and outcome.reason not in (None, "replayed"):
        found.append(f"its last update was {outcome.state} as {outcome.reason}")
    return found
