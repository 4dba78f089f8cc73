"""One connection to the broker, from CONNECT to its end, driven by the caller's own thread.

Each has a paho client of its own, so paho never resends or queues by itself: the store's outbox does that.
"""

import select
import socket
import ssl
import time
from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from feedercast.config.site import Mqtt
from feedercast.ingest.payload import quote
from feedercast.messages import Message
from feedercast.series.calendar import DAY, iso
from feedercast.service.mqtt.credentials import Credentials
from feedercast.service.mqtt.inflight import SMALLEST_LIMIT, InflightWindow
from feedercast.service.mqtt.large_messages import SizeLimit

MAX_PACKET_BYTES = 32 << 20
_SESSION_SECONDS = 56 * DAY
_RECEIVE_MAXIMUM = 30_000
_MOSQUITTO_INFLIGHT = 20  # all that it sends unacknowledged over 3.1.1, and all that it takes
_HANDSHAKE_SECONDS = 15
_FILTERS_A_PACKET = 8  # AWS IoT hangs up on more
_PUBLISH_HEADER_BYTES = 10  # the most that MQTT 5 adds to a topic and a payload
_REPLAY_SECONDS = 0.1  # of a resumed session: for how long after the subscriptions its queue may yet begin to come
BATCH_MESSAGES, _BATCH_BYTES = 500, 1 << 20


class Connection:
    """A connection that is opened when it is made, and subscribes to `subscriptions` (filter: QoS).

    With a `will` or `is_persistent`, the session outlives it, and messages are acknowledged only by `acknowledge`. With
    `reads_status`, what is retained on the will's topic is fetched first. A message of over `most_bytes` is dropped.
    """

    def __init__(
        self,
        mqtt: Mqtt,
        credentials: Credentials,
        client_id: str,
        subscriptions: Mapping[str, int],
        *,
        version5: bool,
        will: Message | None = None,
        is_persistent: bool = False,
        unsubscribe: Sequence[str] = (),
        reads_status: bool = False,
        most_bytes: int = MAX_PACKET_BYTES,
    ) -> None:
        self.ready = False  # the subscriptions have been answered
        self.answered = False  # the broker speaks this version of the protocol
        self.hung_up = False  # it closed the connection without answering CONNECT
        self.session_present: bool | None = None  # whether it still had our session; None until it has accepted us
        self.failure: str | None = None  # why the connection is over
        self.complaints: list[str] = []  # about subscriptions that the broker has refused
        self.refused: dict[str, str] = {}  # topics on which it has refused a message, and the complaint
        self.dropped: str | None = None  # the complaint about the last message that was too large to take
        self.retained_status: bytes | None = None
        self.over_quota = False  # it has refused a message that it may take a little later
        self.delivered: list[int] = []  # numbers of the messages that the broker has taken
        self.window = mqtt.max_inflight or (_RECEIVE_MAXIMUM if version5 else _MOSQUITTO_INFLIGHT)
        self.unacknowledged: list[int] = []
        self.inflight = InflightWindow()
        self.largest_packet_bytes: float = inf  # that the broker takes
        self._subscriptions, self._unsubscribe = subscriptions, unsubscribe
        self._status_topic = will.topic if will and reads_status else None
        self._unanswered_filters: dict[int, list[str]] = {}  # by the id of their SUBSCRIBE
        self._replay_until = 0.0  # until this monotonic time, a message at QoS 0 may have waited in the session's queue
        self._inbox: list[tuple[Message, float]] = []
        self._inbox_bytes = 0
        self._in_flight: dict[int, tuple[int | None, str]] = {}
        self._send_window = _MOSQUITTO_INFLIGHT
        self._deadline = time.monotonic() + _HANDSHAKE_SECONDS

        is_persistent |= will is not None
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version5 else not is_persistent,
            protocol=paho.MQTTv5 if version5 else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=is_persistent,
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.on_disconnect = self._on_disconnect
        self._size_limit = SizeLimit(client, most_bytes)
        if mqtt.username:
            client.username_pw_set(mqtt.username, credentials.password)
        if credentials.tls:
            client.tls_set_context(credentials.tls)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=True)
        options: dict[str, Any] = {}
        if version5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_SECONDS if is_persistent else 0
            properties.ReceiveMaximum = self.window
            properties.MaximumPacketSize = MAX_PACKET_BYTES
            options = {"clean_start": not is_persistent, "properties": properties}
        try:
            client.connect(mqtt.host, mqtt.port, mqtt.keepalive_seconds, **options)
            if isinstance(sock := client.socket(), socket.socket):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            self._fail(f"its certificate is not trusted ({error.verify_message}): check ca_file, host and the clock")
        except ssl.SSLError as error:
            self._fail(f"TLS failed ({error.reason}): check port, tls and cert_file")
        except (OSError, UnicodeError) as error:
            self._fail(f"it cannot be reached ({getattr(error, 'strerror', None) or error}): check host and port")
        self.reached = self.failure is None

    @property
    def room(self) -> int:
        """How many more messages may be published now."""
        return self._send_window - len(self._in_flight) if self.ready and not self.failure else 0

    @property
    def idle(self) -> bool:
        """Whether the broker has answered every message that was published."""
        return not self._in_flight

    @property
    def oldest_unanswered(self) -> tuple[int | None, str] | None:
        """The number and topic of the first published message that the broker has not answered, if there is one."""
        return next(iter(self._in_flight.values()), None)

    def is_sending(self, topic: str) -> bool:
        """Whether a message on this topic awaits the broker's answer."""
        return any(topic == sent for _, sent in self._in_flight.values())

    def fits(self, message: Message) -> bool:
        """Whether the message is within the broker's Maximum Packet Size, past which it would hang up."""
        return len(message.topic.encode()) + len(message.payload) + _PUBLISH_HEADER_BYTES <= self.largest_packet_bytes

    def poll(self, seconds: float) -> list[tuple[Message, float]]:
        """Wait for traffic, and return a batch of messages with the time at which each arrived."""
        client, sock = self._client, self._client.socket()
        try:
            while sock and not self.failure and len(self._inbox) < BATCH_MESSAGES and self._inbox_bytes < _BATCH_BYTES:
                if not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
                    readable, writable, _ = select.select([sock], [sock] if client.want_write() else [], [], seconds)
                    if writable:
                        client.loop_write()
                    if not readable:
                        self.inflight.note_empty_socket()
                        break
                client.loop_read()
                seconds, sock = 0, client.socket()
            client.loop_misc()
        except MemoryError:
            self._fail("the daemon ran out of memory while reading from it: raise the unit's MemoryMax")
        except Exception as error:  # paho lets all kinds out when a peer sends what is not MQTT
            self._fail(f"it sent something that is not MQTT ({error!r:.80}): check port and tls")
        if not self.ready and time.monotonic() > self._deadline:
            self._fail("it does not answer: check port and tls")
        batch, self._inbox, self._inbox_bytes = self._inbox, [], 0
        return batch

    def publish(self, message: Message, number: int | None = None) -> None:
        """Send at QoS 1. The number turns up in `delivered` once the broker has the message."""
        if not self.fits(message):
            self.refused[message.topic] = self.too_large(message)
            return
        sent = self._client.publish(message.topic, message.payload, 1, message.retain)
        self._in_flight[sent.mid] = number, message.topic

    def too_large(self, message: Message) -> str:
        """The complaint about a message that does not fit."""
        sizes = f"has {len(message.payload)} bytes, and the broker takes {self.largest_packet_bytes}"
        return f"a message on {message.topic} {sizes}: raise its maximum packet size"

    def command(self, message: Message) -> None:
        """Send at QoS 0, as for a request to a meter that is worthless if it comes late."""
        self._client.publish(message.topic, message.payload)

    def acknowledge(self) -> None:
        """Acknowledge all that `poll` has returned."""
        if not self.failure:
            for mid in self.unacknowledged:
                self._client.ack(mid, 1)
        self.unacknowledged.clear()
        self.inflight.note_acknowledged()

    def end_backlog(self) -> None:
        """The session's queue is empty, so whatever comes from now on is live."""
        self._replay_until = 0

    def close(self) -> None:
        """Disconnect cleanly, so that the broker does not send the will."""
        if self._client.socket():
            self._client.disconnect()
        self._fail("closed")

    def _fail(self, why: str) -> None:
        """End the connection. The first reason given stands."""
        self.failure = self.failure or why

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self.answered = reason != "Unsupported protocol version"
        if reason.is_failure:
            if reason in ("Not authorized", "Bad user name or password"):
                self._fail(f"it refused the login ({reason}): check the username and password")
            self._fail(f"it refused the connection ({reason}): see its log")
            return
        self._send_window = min(self._send_window, getattr(properties, "ReceiveMaximum", self._send_window))
        self.largest_packet_bytes = getattr(properties, "MaximumPacketSize", inf)
        self.session_present = flags.session_present
        self._replay_until = inf if flags.session_present else 0
        self.inflight = InflightWindow()
        if self._status_topic:  # it comes before the later subscriptions are answered, and may be refused
            _, mid = client.subscribe([(self._status_topic, 0)])
            self._unanswered_filters[mid or 0] = []
            client.unsubscribe([self._status_topic])
        for filters in _in_packets(self._unsubscribe):
            client.unsubscribe(filters)
        for filters in _in_packets(list(self._subscriptions)):
            _, mid = client.subscribe([(name, self._subscriptions[name]) for name in filters])
            self._unanswered_filters[mid or 0] = filters
        self.ready = not self._unanswered_filters

    def _on_subscribe(self, client: paho.Client, _: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        for topic, reason in zip(self._unanswered_filters.pop(mid, []), reasons, strict=False):
            if reason.is_failure:
                self.complaints.append(f"the broker refused the subscription to {topic} ({reason}): check its ACL")
        self.ready = not self._unanswered_filters
        if self.ready and self.inflight.total < SMALLEST_LIMIT:  # or else the window may be holding the queue back
            self._replay_until = min(self._replay_until, time.monotonic() + _REPLAY_SECONDS)

    def _on_message(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        cut, self._size_limit.cut = self._size_limit.cut, None
        if message.qos:
            self.unacknowledged.append(message.mid)
            self.inflight.note_message()
            if self.inflight.total == SMALLEST_LIMIT and time.monotonic() < self._replay_until:
                self._replay_until = inf
        elif time.monotonic() < self._replay_until and not message.retain and self._is_stamped_on_arrival(message):
            return  # EMQX queues QoS 0 as well. A gap is honest, and an old reading stamped now is not.
        if cut:
            size, cause = cut
            what = f"a message of {size / (1 << 20):.1f} MB on {quote(message.topic)}"
            self.dropped = f"{what} was dropped at {iso(time.time())}, as {cause}"
        elif message.retain and message.topic == self._status_topic:
            self.retained_status = bytes(message.payload)
        else:
            self._inbox.append((Message(message.topic, bytes(message.payload), bool(message.retain)), time.time()))
            self._inbox_bytes += len(message.payload)

    def _is_stamped_on_arrival(self, message: paho.MQTTMessage) -> bool:
        """Only such topics are subscribed to at QoS 0."""
        return any(paho.topic_matches_sub(name, message.topic) for name, qos in self._subscriptions.items() if not qos)

    def _on_publish(self, client: paho.Client, _: Any, mid: int, reason: ReasonCode, properties: Any) -> None:
        number, topic = self._in_flight.pop(mid, (None, ""))
        if reason.is_failure:
            is_quota = reason == "Quota exceeded"
            self.over_quota |= is_quota
            cure = "raise its quota" if is_quota else "check its ACL"
            self.refused[topic] = f"the broker refused a message on {topic} ({reason}): {cure}"
        elif number is not None:
            self.delivered.append(number)

    def _on_disconnect(self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if not self.answered:
            self.hung_up = not self.failure
            self._fail("it closed the connection unanswered: check port, tls and cert_file")
        if flags.is_disconnect_packet_from_server:
            self._fail(f"it ended the connection ({reason})")
        self._fail("the connection was lost")


def _in_packets(filters: Sequence[str]) -> list[list[str]]:
    return [list(filters[first : first + _FILTERS_A_PACKET]) for first in range(0, len(filters), _FILTERS_A_PACKET)]
