"""How long a reading waits while a large site makes its first forecasts from a full store. Linux only.

Usage: python -m benchmarks.cold_start [--meters 100] [--days 480]

The real daemon runs on the system clock against Mosquitto, at 15 minutes, with the shortest keep-alive that it allows.
Every meter sends a reading each ten seconds. Twice a second, one more meter corrects a closed slot, and the wait is the
time until the corrected `load` message is back. The daemon's processor time in that wait is given too, as it does not
depend on what else the machine is doing.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from benchmarks.footprint import processor_seconds, rss_mb
from feedercast.series import Series
from feedercast.store import Store
from tests.rig import DAY, Broker, Client, Daemon, Site, reading, wait_for

STEP, LONGEST_WAIT_SECONDS, PATIENCE = 900, 2, 7200
PROBE = {"id": "probe", "topic": "meters/probe", "kind": "energy", "unit": "kWh", "interval_minutes": 15}


def make_site(broker: Broker, count: int, days: int) -> Site:
    """Each meter has a daily and a weekly cycle with noise, up to the present."""
    meters = [{"id": f"t{n}", "topic": f"meters/t{n}", "limit_kw": 900} for n in range(count)]
    site = Site(broker.folder, [*meters, PROBE], {"port": broker.port, "keepalive_seconds": 5}, step_minutes=15)
    end, noise = int(time.time()) // STEP * STEP, np.random.default_rng(0)
    times = np.arange(end - days * DAY, end, STEP)
    usual_kw = 500 + 200 * np.sin(2 * np.pi * times / DAY) - 80 * (times // DAY % 7 < 2)
    with Store.write(site.config) as store:
        for meter in meters:
            history = Series.of(int(times[0]), STEP, usual_kw + noise.normal(0, 20, len(times)))
            store.slots.put(str(meter["id"]), history, history.quality > 0, imported=True)
        store.commit()
    return site


def probe(client: Client, pid: int, kwh: int) -> tuple[float, float]:
    """The seconds, and the daemon's processor seconds, from sending a reading until its `load` message is heard."""
    began, used = time.monotonic(), processor_seconds(pid)
    client.play([reading(int(time.time()) // STEP * STEP, kwh, "meters/probe")])
    wait_for(lambda: any(body["kw"] == 4 * kwh for body in client.heard.on("probe/load")), PATIENCE)
    client.heard.clear()
    return time.monotonic() - began, processor_seconds(pid) - used


def measure(broker: Broker, count: int, days: int) -> dict[str, float]:
    site, plant = make_site(broker, count, days), broker.client(topic="feedercast/test/probe/load")
    centre, forecast_topics = broker.client(topic="feedercast/test/+/forecast/next-hour"), set()
    centre.paho.on_message = lambda _, __, message: forecast_topics.add(message.topic)
    daemon, began, waits, read_at = Daemon(site), time.monotonic(), list[tuple[float, float]](), 0.0
    try:
        wait_for(lambda: "connected to the broker" in daemon.log, PATIENCE)
        connected_seconds = time.monotonic() - began
        while len(forecast_topics - {"feedercast/test/probe/forecast/next-hour"}) < count:
            if time.monotonic() > read_at + 10:
                read_at = time.monotonic()
                plant.play([reading(int(time.time()), 500, f"meters/t{n}") for n in range(count)])
            waits.append(probe(plant, daemon.process.pid, len(waits) + 1))
            assert time.monotonic() < began + PATIENCE, daemon.log
            time.sleep(0.5)
        seconds, processor = np.array(waits).T
        return {
            "seconds_to_connect": connected_seconds,
            "seconds_to_last_forecast": time.monotonic() - began,
            "processor_seconds": processor_seconds(daemon.process.pid),
            "probes": len(waits),
            "median_wait_seconds": float(np.median(seconds)),
            "longest_wait_seconds": seconds.max(),
            "longest_wait_processor_seconds": processor.max(),
            "connections_lost": daemon.log.count("connected to the broker") - 1,
            "peak_rss_mb": rss_mb(daemon.process.pid, "VmHWM"),
        }
    finally:
        daemon.kill()


@click.command(help=__doc__)
@click.option("--meters", default=100)
@click.option("--days", default=480)
def main(meters: int, days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder)).start()
        try:
            found = measure(broker, meters, days)
        finally:
            broker.close()
    print(json.dumps({name: round(value, 2) for name, value in found.items()}))
    sys.exit(bool(found["longest_wait_seconds"] > LONGEST_WAIT_SECONDS or found["connections_lost"]))


if __name__ == "__main__":
    main()
