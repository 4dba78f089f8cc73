"""What the daemon costs in memory, processor time and disk writes, beside a floor measured in the same run. Linux only.

Usage: python -m benchmarks.footprint FILE --timezone ZONE [--bundle BUNDLE] [--peer COMMAND] [--only PART]...
FILE is a clean history file of 850 days or more, and BUNDLE is a `default` model trained on it.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np

from feedercast.forecast.bundles.file import load_bundle
from feedercast.forecast.bundles.model import open_model
from feedercast.forecast.forecaster import Forecaster
from feedercast.history import read_history
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Series
from feedercast.store import Store
from feedercast.store.slots import SITE
from tests.rig import DAY, HOUR, Broker, Client, Daemon, Site, reading, stamp, wait_for

PATIENCE = 3600
BURST = 15 * HOUR  # readings, a second apart


def rss_mb(pid: int, field: str = "VmRSS") -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def written_mb(pid: int) -> float:
    return int(re.findall(r"\nwrite_bytes: (\d+)", Path(f"/proc/{pid}/io").read_text())[0]) / 1e6


@dataclass
class Gateway:
    """A running daemon whose meters have 480 days of history and all of the file's weather."""

    site: Site
    client: Client
    daemon: Daemon
    meters: list[str]
    now: int

    @property
    def pid(self) -> int:
        return self.daemon.process.pid

    def play(self, series: Series, hours: int) -> None:
        """Hourly readings for every meter. Each day is answered before the next is sent, so no backlog builds up."""
        end = self.now + hours * HOUR
        while self.now < end:
            part = series.between(self.now, min(self.now + DAY, end))
            rows = zip(part.times.tolist(), np.nan_to_num(part.kw).tolist(), strict=True)
            self.client.play([reading(t, kw, f"meters/{name}") for t, kw in rows for name in self.meters])
            self.now = part.end
            self.wait_until_closed(self.now - HOUR)

    def wait_until_closed(self, boundary: int) -> None:
        def closed() -> bool:
            assert self.daemon.process.poll() is None, self.daemon.log
            del self.client.heard[:-1]
            meters = self.client.heard.status.get("meters", {})
            return all(meters.get(name, {}).get("closed_until") == stamp(boundary) for name in self.meters)

        wait_for(closed, PATIENCE)


@dataclass
class Bench:
    series: Series
    calendar: Calendar
    bundle: Path | None = None
    peer: str | None = None

    @property
    def start(self) -> int:
        return self.series.start + 480 * DAY

    @contextmanager
    def broker(self) -> Iterator[Broker]:
        with tempfile.TemporaryDirectory() as folder:
            broker = Broker(Path(folder)).start()
            try:
                yield broker
            finally:
                broker.close()

    def site(self, broker: Broker, count: int, mqtt: dict[str, str] | None = None, **site: float) -> Site:
        common = {"model": self.bundle, "runtime": "tflite", "max_hold_seconds": HOUR, "limit_kw": 5000}
        meters = [{"id": f"t{n}", "topic": f"meters/t{n}", **common} for n in range(1, count + 1)]
        keys = {"timezone": self.calendar.timezone, "clock": "data", **site}
        weather = '[[weather]]\ntopic = "weather"\nformat = "open-meteo"'
        made = Site(broker.folder / "site", meters, {"port": broker.port, **(mqtt or {})}, weather, **keys)
        history = self.series.between(self.series.start, self.start)
        with Store.write(made.config) as store:
            for meter in made.config.meters:
                store.slots.put(meter, history, history.quality > 0, imported=True)
            store.slots.put_inputs(SITE, self.series.start, self.series.inputs)
            store.commit()
        return made

    @contextmanager
    def gateway(self, count: int, mqtt: dict[str, str] | None = None, **site: float) -> Iterator[Gateway]:
        with self.broker() as broker:
            made = self.site(broker, count, mqtt, **site)
            forecasts = broker.client(topic="feedercast/test/+/forecast/next-hour").heard
            client, daemon = broker.client(topic="feedercast/test/status"), Daemon(made)
            try:
                gateway = Gateway(made, client, daemon, list(made.config.meters), self.start)
                gateway.wait_until_closed(self.start)
                wait_for(lambda: len(forecasts) >= count, PATIENCE)
                yield gateway
                assert not client.heard.status["problems"], client.heard.status
            finally:
                daemon.kill()

    def burst(self) -> list[tuple[int, str, str]]:
        return [self.reading_at(second) for second in range(BURST + 1)]

    def reading_at(self, second: int) -> tuple[int, str, str]:
        """Near the file's own load, so that validation has nothing to flag."""
        kw = float(self.series.kw[(self.start + second - self.series.start) // HOUR])
        return reading(self.start + second, round(kw * (1 + second % 977 / 1e4), 4))

    def floor(self) -> dict[str, float]:
        with self.broker() as broker:
            command = [sys.executable, Path(__file__).with_name("floor.py"), str(broker.port), str(BURST)]
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            ) as floor:
                assert floor.stdout
                floor.stdout.readline()
                rss, before = rss_mb(floor.pid), processor_seconds(floor.pid)
                broker.client().play(self.burst())
                floor.stdout.readline()
                rate = BURST / (processor_seconds(floor.pid) - before)
                floor.kill()
        return {"rss_mb": rss, "readings_per_second": rate}

    def one(self) -> dict[str, float]:
        """One meter's memory after two days, and its rate of committed readings, each beside the floor's."""
        floor = self.floor()
        with self.gateway(1) as gateway:
            gateway.play(self.series, 48)
            rss, peak = rss_mb(gateway.pid), rss_mb(gateway.pid, "VmHWM")
        with self.gateway(1) as gateway:
            before = processor_seconds(gateway.pid)
            gateway.client.play(self.burst())
            gateway.wait_until_closed(self.start + BURST)
            rate = BURST / (processor_seconds(gateway.pid) - before)
        return {
            "floor_rss_mb": floor["rss_mb"],
            "rss_mb": rss,
            "peak_rss_mb": peak,
            "rss_ratio": rss / floor["rss_mb"],
            "floor_readings_per_second": floor["readings_per_second"],
            "readings_per_second": rate,
            "readings_ratio": rate / floor["readings_per_second"],
        }

    def forecast(self, days: int = 28) -> dict[str, float]:
        """The mean over `days` of hourly forecasts: reading the store, validation, the networks and the hindcasts."""
        with self.broker() as broker, Store.scratch(config := self.site(broker, 1).config) as store:
            store.slots.put("t1", self.series, self.series.quality > 0)
            # speed.py also runs this on release a7fdfa4, which has no `site` package.
            stored = import_module(f"feedercast.{'site' if find_spec('feedercast.site') else 'engine'}.stored_series")
            source = stored.MeterSource(stored.StoredSeries(config, store), "t1")
            model = self.bundle and open_model(load_bundle(self.bundle), config.site.calendar, "tflite")
            forecaster = Forecaster(config.site.calendar, next_hour=model, day_ahead=model)
            forecaster.forecast(source, self.start)
            origins, before = range(self.start + HOUR, self.start + days * DAY + 1, HOUR), time.process_time()
            for origin in origins:
                forecaster.forecast(source, origin)
            found = {"ms": 1e3 * (time.process_time() - before) / len(origins)}
        if self.peer:
            said = subprocess.run(shlex.split(self.peer), capture_output=True, text=True, check=True).stdout
            peer_ms, peer_mb = map(float, re.findall(r"([\d.]+) (?:ms|MB)", said))
            found |= {"peer_ms": peer_ms, "peer_rss_mb": peer_mb, "times_faster": peer_ms / found["ms"]}
        return found

    def year(self) -> dict[str, float]:
        found = {}
        with self.gateway(1) as gateway:
            for month, days in ((1, 31), (6, 151), (12, 183)):
                gateway.play(self.series, days * 24)
                found[f"rss_mb_month_{month}"] = rss_mb(gateway.pid)
                files = (gateway.site.folder / "state").iterdir()
                found[f"state_mb_month_{month}"] = sum(path.stat().st_size for path in files) / 1e6
        return found

    def writes(self) -> dict[str, float]:
        """A day of one reading a second, played 500 times faster, with the commit timer sped up to match."""
        found, speed = {}, 500
        for protocol in ("5", "3.1.1"):
            with self.gateway(1, {"protocol": protocol}, commit_seconds=60 / speed) as gateway:
                before, began = written_mb(gateway.pid), time.monotonic()
                for second in range(DAY + 1):
                    time.sleep(max(0, began + second / speed - time.monotonic()))
                    _, topic, payload = self.reading_at(second)
                    gateway.client.paho.publish(topic, payload, 1)
                gateway.wait_until_closed(self.start + DAY)
                found[f"mb_a_day_mqtt_{protocol}"] = written_mb(gateway.pid) - before
        return found


PARTS = ("one", "forecast", "year", "writes")


@click.command(help=__doc__)
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--timezone", required=True)
@click.option("--bundle", type=click.Path(exists=True, path_type=Path, resolve_path=True))
@click.option("--peer", help="A command that prints the peer's cost as 'N ms a forecast, M MB resident'.")
@click.option("--only", multiple=True, type=click.Choice(PARTS))
def main(file: Path, timezone: str, bundle: Path | None, peer: str | None, only: tuple[str, ...]) -> None:
    calendar = Calendar(timezone)
    bench = Bench(read_history(file, calendar), calendar, bundle, peer)
    for part in only or PARTS:
        print(part, json.dumps({name: round(value, 2) for name, value in getattr(bench, part)().items()}), flush=True)


if __name__ == "__main__":
    main()
