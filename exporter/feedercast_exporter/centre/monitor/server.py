"""Running the monitor: Waitress serves the pages from its threads, while the caller's follows the broker."""

import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Iterable

from waitress.server import create_server

from feedercast.config import Mqtt
from feedercast.errors import FeedercastError
from feedercast.service.mqtt import ReconnectingClient, temporary_client
from feedercast_exporter.centre.monitor.fleet import Fleet
from feedercast_exporter.centre.monitor.pages import PastOf, application

log = logging.getLogger(__name__)

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
_QUIET_SECONDS = 1  # with no retained message, after which they have all come


def serve(
    mqtt: Mqtt, fleet: Fleet, host: str, port: int, host_names: Iterable[str] = (), past_of: PastOf | None = None
) -> None:
    """Serve `fleet` on `host` and `port` (0 for any that is free), and keep it up to date. Never returns.

    On loopback, or if any are given, the pages answer only to `host_names` and to loopback's own names.
    """
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise FeedercastError(f"cannot listen on {host}:{port} ({error.strerror}): give another --listen") from None
    address, port = listener.getsockname()[:2]
    name, given = f"[{address}]" if ":" in address else address, {each.lower() for each in host_names}
    if not (is_local := ipaddress.ip_address(address).is_loopback):
        log.warning("the pages have no login: anyone who can reach %s can read them", name)
    app = application(fleet, {*_LOOPBACK_NAMES, name, *given} if is_local or given else None, past_of)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns whenever a request waits for a thread
    server = create_server(app, sockets=[listener], max_request_body_size=1024, ident="feedercast")
    threading.Thread(target=server.run, daemon=True).start()
    # All that it reads is retained, and comes again on each connection, so it needs no session and no QoS.
    with temporary_client(mqtt, "monitor", dict.fromkeys(fleet.filters, 0)) as client:
        log.info("the monitor is at http://%s:%d/", name, port)
        try:
            _follow(client, fleet)
        finally:  # a page that is being made is finished first
            server.task_dispatcher.shutdown(timeout=30)


def _follow(client: ReconnectingClient, fleet: Fleet) -> None:
    """Until the retained messages have all come, a feeder's alarm may be missing, so nothing is called live."""
    loading_at: float | None = time.monotonic()
    was_ready = False
    while True:
        batch = client.poll(0.2)
        for message, _ in batch:
            fleet.take(message)
        if was_ready and not client.ready:
            fleet.broker_lost()
        was_ready = client.ready
        if not client.ready or (loading_at is not None and any(message.retain for message, _ in batch)):
            loading_at = time.monotonic()
        elif loading_at is not None and time.monotonic() - loading_at > _QUIET_SECONDS:
            loading_at = None
            fleet.broker_caught_up()
        if client.problems and client.problems[0] != fleet.broker_problem:
            log.warning("%s", client.problems[0])
        loading = None if loading_at is None else "the monitor is still loading the sites from its broker"
        fleet.broker_problem = client.problems[0] if client.problems else loading
