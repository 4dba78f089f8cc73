"""Reading past a message that there is no memory for.

MQTT 3.1.1 cannot tell a broker what is too large, and a message that is not acknowledged comes again for ever. So such
a message is read to its end and acknowledged, and only its start is kept.
"""

from paho.mqtt import client as paho

from feedercast.service.memory import spare_bytes

_COPIES = 5  # of a message that paho holds at once, as it takes the packet apart
_KEPT_BYTES = 1 << 18  # enough for the topic and the properties, which paho must still find


class SizeLimit:
    """Makes a client cut short each packet that is over `most_bytes`, or too large for the memory that is spare."""

    def __init__(self, client: paho.Client, most_bytes: int) -> None:
        self._client, self._most_bytes = client, most_bytes
        self.cut: tuple[int, str] | None = None  # if the packet being read is cut short, its size and the cause
        client.on_socket_open = self._intercept

    def _intercept(self, client: paho.Client, *_: object) -> None:
        """paho has no public way to see a packet before all of it is in memory."""
        self._receive = client._sock_recv
        client._sock_recv = self._receive_within_limit  # type: ignore[method-assign]

    def _receive_within_limit(self, bufsize: int) -> bytes:
        if bufsize <= _KEPT_BYTES:
            return self._receive(bufsize)
        packet = self._client._in_packet
        if not packet["packet"]:
            self.cut = self._judge(packet["remaining_length"])
        data = self._receive(_KEPT_BYTES)
        if not self.cut or len(packet["packet"]) < _KEPT_BYTES:
            return data
        kept = data[:1]  # paho takes no bytes at all for the end of the connection
        packet["to_process"] -= len(data) - len(kept)
        return kept

    def _judge(self, size: int) -> tuple[int, str] | None:
        if size > self._most_bytes:
            return size, "it is too large for its topic: find what sends it"
        if _COPIES * size > spare_bytes():
            return size, "there is no memory for it: send less, or raise the unit's MemoryMax"
        return None
