"""Telling that two gateways have one site id, and which of them is to stand down.

They would share one session, each throwing the other off the broker and getting part of the readings. Most brokers do
not say why they hang up. So each status names its gateway, and each connection begins by reading the retained one.
"""

import socket
import time
from datetime import UTC, datetime

from feedercast.errors import FeedercastError
from feedercast.messages.status import Gateway

_DOUBT_SECONDS = 5  # ample for a gateway that we have thrown off to connect again, if it is running


class SiteTakenError(FeedercastError):
    """Another gateway is running under this site's id, and has served the site for longer."""


class SiteClaim:
    """One run's claim to its site's id. The gateway whose store is older has the better claim."""

    def __init__(self) -> None:
        self._since = self._started = _precise_time()
        self._earlier_run: str | None = None  # when the run before this one started, on the same store
        self._connections = 0
        self._heard: dict[str, int] = {}  # by its start, the connection that each other run was first heard on
        self._doubt_until = 0.0
        self.rival: Gateway | None = None  # another gateway that is known to be running

    @property
    def gateway(self) -> Gateway:
        """What the status says of this gateway, on the present connection."""
        host = socket.gethostname()
        return {"host": host, "since": self._since, "started": self._started, "connection": self._connections}

    @property
    def is_in_doubt(self) -> bool:
        """Whether a gateway with a better claim has just been heard of, and may yet prove to be running."""
        return time.monotonic() < self._doubt_until

    @property
    def is_lost(self) -> bool:
        """Whether a gateway with a better claim is running."""
        return self.rival is not None and self._yields_to(self.rival)

    def take_up(self, saved: dict[str, str] | None) -> dict[str, str]:
        """Go on from what the store holds of the run before, and return what it is to hold now."""
        if not saved:
            self._since = _precise_time()  # the clock has been checked by now
        elif saved["started"] != self._started:
            self._since, self._earlier_run = saved["since"], saved["started"]
        return {"since": self._since, "started": self._started}

    def note_connection(self) -> None:
        """A new connection is about to be made."""
        self._connections += 1

    def is_own(self, gateway: Gateway) -> bool:
        """Whether a status is of this run, or of the one before it on the same store."""
        return gateway["started"] in (self._started, self._earlier_run)

    def hear(self, gateway: Gateway) -> None:
        """Take note of whose status the broker had retained.

        One such status proves nothing: it may be of a gateway that this one has replaced, or a broker's old copy. The
        other gateway is running only if it has connected again since it was first heard of.
        """
        if gateway["started"] == self._started:
            return
        if gateway["connection"] > self._heard.setdefault(gateway["started"], gateway["connection"]):
            self.rival = gateway
        if self._yields_to(gateway) and not self.is_own(gateway):
            self._doubt_until = time.monotonic() + _DOUBT_SECONDS

    def _yields_to(self, other: Gateway) -> bool:
        """Copies of one store are as old as each other, and then the daemon that started first stays."""
        return (other["since"], other["started"]) < (self._since, self._started)


def _precise_time() -> str:
    """To the microsecond, so that it tells two runs apart."""
    return f"{datetime.fromtimestamp(time.time(), UTC):%Y-%m-%dT%H:%M:%S.%f}Z"
