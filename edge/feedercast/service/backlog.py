"""Telling when the messages that the broker queued during an outage have all come. MQTT has no sign for that."""

import time
from collections.abc import Collection

from feedercast.messages.status import Status
from feedercast.series.calendar import seconds_of
from feedercast.service.mqtt.connection import Connection

_EMPTY_QUEUE_SECONDS = 0.5  # of silence, if nothing at all has come
_SILENCE_SECONDS = 2
_CHECK_SECONDS, _LONGEST_STANDSTILL_SECONDS = 1, 30
_BURST_MESSAGES, _BURST_MESSAGES_A_METER = 100, 10  # in a second; live readings come more slowly
_LONGEST_BURST_SECONDS = 60


class Backlog:
    """The backlog on a connection that has just become ready. `timed_meters` are those that stamp their readings.

    It has ended when the broker falls silent with everything acknowledged. A busy site is never silent, so it has also
    ended when no meter's readings gain on the present any more.
    """

    def __init__(self, connection: Connection, timed_meters: Collection[str]) -> None:
        self.connection, self._timed_meters = connection, timed_meters
        self._connected_at = time.time()
        self._newest: dict[str, float] = {}  # each meter's newest reading at the last check
        self._checked_at = self._gained_at = self._unacknowledged_at = time.monotonic()

    def has_ended(self, status: Status | None) -> bool:
        """Call this at each turn of the loop, with the status as of the last commit."""
        uptime, window = time.monotonic(), self.connection.inflight
        if self.connection.unacknowledged:
            self._unacknowledged_at = uptime
        silence = min(window.silent_seconds, uptime - self._unacknowledged_at)
        if silence >= (_SILENCE_SECONDS if window.total else _EMPTY_QUEUE_SECONDS):
            return True
        if not status or (elapsed := uptime - self._checked_at) < _CHECK_SECONDS:
            return False
        newest = {
            name: min(seconds_of(meter["last_reading"]), self._connected_at)
            for name, meter in status["meters"].items()
            if name in self._timed_meters and meter["last_reading"]
        }
        if any(reading - self._newest.get(name, 0) > 2 * elapsed for name, reading in newest.items()):
            self._gained_at = uptime
        self._newest, self._checked_at = newest, uptime
        is_current = self._connected_at in newest.values()
        return uptime - self._gained_at >= (_SILENCE_SECONDS if is_current else _LONGEST_STANDSTILL_SECONDS)


class Bursts:
    """Tells when messages come so fast on a live connection that the broker is probably queueing more."""

    def __init__(self, meter_count: int) -> None:
        self._least = _BURST_MESSAGES + _BURST_MESSAGES_A_METER * meter_count
        self._count, self._counted_since, self._began_at = 0, time.monotonic(), 0.0
        self.is_on = False

    def count(self, messages: int) -> None:
        """Call this at each turn of the loop. A burst that goes on is ended each minute, so that it gets looked at."""
        uptime = time.monotonic()
        self._count += messages
        if not self.is_on and self._count >= self._least:
            self.is_on, self._began_at = True, uptime
        if uptime - self._counted_since >= _CHECK_SECONDS:
            self.is_on &= self._count >= self._least and uptime - self._began_at < _LONGEST_BURST_SECONDS
            self._count, self._counted_since = 0, uptime
