"""The daemon's side of the broker: its persistent session, its `status` topic, and emptying the outbox."""

import time
from collections import deque
from collections.abc import Mapping
from math import inf

from pydantic import BaseModel, ValidationError

from feedercast import __version__
from feedercast.config import Config
from feedercast.engine.payloads import encode
from feedercast.ingest.payload import MAX_PAYLOAD_BYTES, quote
from feedercast.messages import Message, Publication
from feedercast.messages.status import Gateway, Inventory, Status
from feedercast.series.calendar import DAY, iso
from feedercast.service.mqtt.connection import BATCH_MESSAGES, MAX_PACKET_BYTES, Connection
from feedercast.service.mqtt.credentials import Credentials
from feedercast.service.mqtt.reconnect import ReconnectingClient
from feedercast.service.mqtt.site_claim import SiteClaim, SiteTakenError
from feedercast.store.outbox import Outbox

_FINISH_SECONDS = 3
_REFUSAL_SECONDS = 600  # after which whatever the broker refused is tried again
_FIRST_QUOTA_SECONDS, _LONGEST_QUOTA_SECONDS = 0.5, 60.0  # of sending nothing, when the broker's quota is used up
_HANG_UPS_TO_REFUSE = 3  # at one message; MQTT 3.1.1 gives a broker no other way to refuse it
_MOST_BYTES = 4 * MAX_PAYLOAD_BYTES  # of a message, unless updates come; a decoder refuses and counts those between
_LOSSES_TO_SUSPECT, _SUSPECT_SECONDS = 4, 120  # so many connections lost in so short a time


class _RetainedStatus(BaseModel):
    state: str
    gateway: Gateway


class Session:
    """The daemon's persistent MQTT session, which outlives each connection.

    A topic's next message is sent only once the broker has taken the last, so no refusal can change their order.
    """

    def __init__(self, config: Config, credentials: Credentials) -> None:
        self._config, self._credentials = config, credentials
        self.client = ReconnectingClient(config.mqtt, self._connect)
        self.subscriptions: Mapping[str, int] = {}
        # With the zone, so that a monitor that starts later shows the site's last alarm on the site's clock.
        self._offline: Status = {"state": "offline", "version": __version__, "timezone": config.site.timezone}
        self.inventory: Inventory = {}  # in every status, so that the will too says what the site ran
        self.obsolete: list[str] = []  # filters that an earlier configuration left in the session
        self.now: float | None = None  # the engine's, which stamps the status
        self.name = f"feedercast-{config.site.id} at {config.mqtt.host}:{config.mqtt.port}"
        self.delivered_count = 0
        self.existed: bool | None = None  # whether the broker had this session before the daemon started
        self.claim = SiteClaim()
        self.is_paused = False  # messages are then held back, unacknowledged, and the connection is kept alive
        self.retained_are_lost = False  # at the broker; whoever sends them again resets this
        self._held: deque[tuple[Message, float]] = deque()
        self._notices: dict[str, tuple[str, float]] = {}  # by kind, what has happened, and the uptime then
        self._lost_at: deque[float] = deque(maxlen=_LOSSES_TO_SUSPECT)  # uptimes
        self._greeted: Connection | None = None  # the last that became ready
        self._last_status = b""  # that was published
        self._delivered: set[int] = set()
        self._sent_until = 0  # the outbox number reached on this connection
        self._more = False  # whether the outbox may hold any beyond it
        self._status: Status | None = None
        self._status_waits = self._status_sent = False
        self._refused: dict[str, str] = {}  # passed over for now, as some brokers hang up at each refusal
        self._too_large: dict[str, tuple[int, str]] = {}  # by topic, the number of the message and the complaint
        self._retry_at, self._quota_seconds = inf, _FIRST_QUOTA_SECONDS
        self._unanswered: list[tuple[int | None, str] | None] = []  # the oldest, as each of the last connections ended
        self._accepted: Connection | None = None  # the last that the broker accepted, open or not
        self._begun_anew: tuple[float, float, bool] | None = None  # time, uptime, and whether it was not the first

    @property
    def problems(self) -> list[str]:
        """What is wrong between the daemon and the broker, as lines for the status."""
        too_large = [complaint for _, complaint in self._too_large.values()]
        return self.client.problems + list(self._refused.values())[:1] + too_large[:1] + self._suspected_clash()

    @property
    def notices(self) -> list[str]:
        """Lines for the status, for a day after a session was lost, a message dropped or another gateway found."""
        notices = dict(self._notices)
        if self._begun_anew and (self._begun_anew[2] or self.existed):
            found_at, uptime, _ = self._begun_anew
            loss = f"the broker had lost our session by {iso(found_at)}, and any readings queued in it"
            notices["session"] = f"{loss}: turn on its persistence, and import what is missing", uptime
        return [line for line, uptime in notices.values() if time.monotonic() < uptime + DAY]

    @property
    def is_holding(self) -> bool:
        """Whether messages have come that `poll` is yet to return. None is acknowledged meanwhile."""
        return bool(self._held)

    @property
    def has_delivered(self) -> bool:
        """Whether `take_delivered` has anything to give."""
        return bool(self._delivered)

    @property
    def is_sending(self) -> bool:
        """Whether a published message awaits the broker's answer."""
        return bool(self.client.connection and not self.client.connection.idle)

    def take_delivered(self) -> list[int]:
        """The numbers of outbox messages that the broker has taken since the last call."""
        self._collect()
        delivered, self._delivered = sorted(self._delivered), set()
        return delivered

    def poll(self, seconds: float) -> list[tuple[Message, float]]:
        """Wait up to `seconds` for messages, and return each with its arrival in seconds since 1970.

        Raises `SiteTakenError`, having left the broker, if another gateway has a better claim to the site.
        """
        if (self._refused or (self.client.ready and self.client.problems)) and self._retry_at == inf:
            self._retry_at = time.monotonic() + _REFUSAL_SECONDS
        if time.monotonic() > self._retry_at:
            self._retry()
        if self.client.connection and self.client.connection.failure:
            self._note_hang_up(self.client.connection.oldest_unanswered)
            if self.client.connection.ready:
                self._lost_at.append(time.monotonic())
            else:
                self._held.clear()  # they come again
        self._held += self.client.poll(0 if self._held and not self._must_hold() else seconds)
        self._collect()
        self._read_retained_status()
        if self._must_hold():
            return []
        return [self._held.popleft() for _ in range(min(len(self._held), BATCH_MESSAGES))]

    def announce(self, status: Status) -> None:
        """Set the status. It is the first message on a connection, and afterwards follows what it describes."""
        self._status, self._status_waits = status, True

    def committed(self) -> None:
        """Acknowledge all that has been received, now that it is stored, and look at the outbox again."""
        self._more = True
        if self.client.connection and not self._held:
            self.client.connection.acknowledge()

    def send(self, outbox: Outbox | None) -> None:
        """Publish as much as the broker will take now. The outbox must hold nothing uncommitted."""
        connection = self.client.connection
        if not connection or connection.room <= 0 or connection.over_quota:
            return
        if self._status_sent and outbox is not None and not self.claim.is_in_doubt:
            while self._more and self._send_next(connection, outbox):
                pass
            if self._more:
                return
        if self._status and self._status_waits and connection.room > 0:
            self._send_status(connection, self._status)

    def finish(self, outbox: Outbox | None) -> None:
        """Give what is waiting a moment to leave. Messages that arrive meanwhile go unacknowledged, to come again."""
        deadline = time.monotonic() + _FINISH_SECONDS
        while self.client.ready and self.client.connection and time.monotonic() < deadline:
            self.send(outbox)
            if self.client.connection.idle and not (self._more and outbox is not None):
                break
            self.client.connection.poll(0.05)
            self._collect()
        self.discard_unacknowledged()

    def discard_unacknowledged(self) -> None:
        """Never acknowledge what has arrived so far, so that the next connection brings it again."""
        self._held.clear()
        if self.client.connection:
            self.client.connection.unacknowledged.clear()

    def leave(self) -> None:
        """Say `offline` and disconnect. Where that cannot be confirmed, the will says it."""
        self.announce(self._offline)
        self.finish(None)
        if self.client.connection and self.client.connection.idle and not self._status_waits:
            self.client.close()

    def _send_next(self, connection: Connection, outbox: Outbox) -> bool:
        """Publish or pass over the outbox's next message. False if there is none, or it must wait."""
        waiting = outbox.after(self._sent_until, 1)
        self._more = bool(waiting)
        if not waiting or connection.room <= 0 or connection.is_sending(waiting[0][1].topic):
            return False
        number, message = waiting[0]
        self._sent_until = number
        if message.topic in self._refused or number in self._delivered:
            return True
        if (older := self._too_large.pop(message.topic, None)) and older[0] != number:
            self._delivered.add(older[0])  # given up, as it would undo this one if it were ever sent
        if connection.fits(message):
            connection.publish(message, number)
        else:
            self._too_large[message.topic] = number, connection.too_large(message)
        return True

    def _send_status(self, connection: Connection, status: Status) -> None:
        message = self._status_message(status)
        if not connection.fits(message):
            problems = [*status.get("problems", []), connection.too_large(message)]
            message = self._status_message({"state": status["state"], "version": __version__, "problems": problems})
        if not connection.is_sending(message.topic):
            connection.publish(message)
            self._status_waits, self._status_sent, self._last_status = False, True, message.payload

    def _collect(self) -> None:
        if not (connection := self.client.connection):
            return
        if connection is not self._accepted and connection.session_present is not None:
            if not connection.session_present:
                self._begun_anew = time.time(), time.monotonic(), self._accepted is not None
            self._accepted = connection
        if connection.dropped:
            self._notices["dropped"], connection.dropped = (connection.dropped, time.monotonic()), None
        if connection.delivered and not connection.over_quota:
            self._quota_seconds = _FIRST_QUOTA_SECONDS
        self._delivered.update(connection.delivered)
        self.delivered_count += len(connection.delivered)
        connection.delivered.clear()
        self._refused |= connection.refused
        if connection.over_quota:
            self._retry_at = min(self._retry_at, time.monotonic() + self._quota_seconds)

    def _must_hold(self) -> bool:
        """The session's queue comes ahead of the retained status, which may show that it is another gateway's."""
        is_greeting = self.client.connection is not None and not self.client.connection.ready
        return self.is_paused or is_greeting or self.claim.is_in_doubt

    def _read_retained_status(self) -> None:
        """What the broker had on our status topic shows if it has kept our messages, and who else speaks for us."""
        if not (connection := self.client.connection) or not connection.ready:
            return
        payload, connection.retained_status = connection.retained_status, None
        try:
            status = _RetainedStatus.model_validate_json(payload) if payload else None
        except ValidationError:
            status = None
        if connection is not self._greeted:
            is_our_farewell = status and status.state == "offline" and self.claim.is_own(status.gateway)
            self.retained_are_lost |= not (
                connection.session_present and (is_our_farewell or payload == self._last_status)
            )
            self._greeted = connection
        if status:
            self.claim.hear(status.gateway)
        if status and status.gateway == self.claim.rival:
            self._settle_clash(status.gateway)

    def _settle_clash(self, rival: Gateway) -> None:
        clash = f"another gateway, on the host {quote(rival['host'])}, has the site id {self._config.site.id} too"
        if self.claim.is_lost:
            self.leave()
            self.client.close()
            raise SiteTakenError(
                f"{clash}, and has had it longer, so this one stands down: give it an id of its own, or stop the other;"
                " then reload"
            )
        cure = "give it an id of its own, or remove it"
        self._notices["clash"] = f"{clash}, and stood down at {iso(time.time())}: {cure}", time.monotonic()

    def _suspected_clash(self) -> list[str]:
        """Where the broker does not let us read the status, a clash shows only as one lost connection after another."""
        if len(self._lost_at) < _LOSSES_TO_SUSPECT or time.monotonic() > self._lost_at[0] + _SUSPECT_SECONDS:
            return []
        if not self.client.failure:
            return []
        return [f"the broker keeps hanging up: see whether another gateway has the site id {self._config.site.id} too"]

    def _note_hang_up(self, unanswered: tuple[int | None, str] | None) -> None:
        """Pass over a topic if the same message of it was the first unanswered as several connections ended."""
        self._unanswered = [*self._unanswered[1 - _HANG_UPS_TO_REFUSE :], unanswered]
        if unanswered and unanswered[0] and self._unanswered.count(unanswered) == _HANG_UPS_TO_REFUSE:
            cure = "check its ACL and its maximum packet size"
            self._refused[unanswered[1]] = f"the broker hangs up at a message on {unanswered[1]}: {cure}"

    def _retry(self) -> None:
        """Offer again what the broker has refused: messages on this connection, and subscriptions on a new one."""
        if connection := self.client.connection:
            if not connection.idle:
                return
            if connection.over_quota:
                self._quota_seconds = min(2 * self._quota_seconds, _LONGEST_QUOTA_SECONDS)
            elif connection.complaints:
                self.client.close()
            connection.refused, connection.over_quota = {}, False
        self._refused, self._too_large, self._retry_at = {}, {}, inf
        self._sent_until, self._more, self._status_waits = 0, True, True

    def _connect(self, version5: bool) -> Connection:
        self._sent_until, self._more, self._status_waits, self._status_sent = 0, True, True, False
        self._too_large = {}
        self.claim.note_connection()
        return Connection(
            self._config.mqtt,
            self._credentials,
            f"feedercast-{self._config.site.id}",
            self.subscriptions,
            version5=version5,
            will=self._status_message(self._offline),
            unsubscribe=self.obsolete,
            reads_status=not self._accepted or self._accepted.ready,  # some brokers hang up on what they refuse
            most_bytes=MAX_PACKET_BYTES if self._config.updates.keys else _MOST_BYTES,
        )

    def _status_message(self, status: Status) -> Message:
        body = {**status, **self.inventory, "gateway": self.claim.gateway}
        return Message(*encode(Publication(None, "status", body), self._config, self.now or time.time())[:3])
