"""The monitor with a large fleet: page loads in Chromium, a scrape, and memory.

    python benchmarks/monitor.py [--sites 1000] [--meters 5] [--step 15]

Mosquitto retains every message of a made-up fleet, with whole forecasts and outlooks, and the installed monitor starts
cold. The floor is the same monitor with one site.
"""

import argparse
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import httpx
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from feedercast.commands import text_table
from tests.browser import chromium
from tests.centre.monitor import sites
from tests.centre.monitor.tools import running_monitor
from tests.rig import Broker

LOADS = 7


def publish_fleet(client, count, meters, step):
    """Every tenth site heads for an overload. Returns the bytes sent."""
    now, sent, names = time.time(), 0, [f"t{n}" for n in range(1, meters + 1)]
    kinds = [
        [
            each
            for name in names
            for each in (*sites.meter("SITE", now, name, peak_kw=kw, step=step), sites.event("SITE", now, name))
        ]
        + [sites.status("SITE", now, names, step)]
        for kw in (450, 300)
    ]
    for number in range(count):
        messages = kinds[number % 10 > 0]
        client.play((0, each.topic.replace("SITE", f"site-{number:04}"), each.payload, True) for each in messages)
        sent += sum(len(each.payload) for each in messages)
    return sent


def seconds_to_load(browser, address):
    """The median and the longest time until a page and its charts have loaded, with nothing cached."""
    taken = []
    for _ in range(LOADS):
        page = browser.new_page()
        page.goto(address, wait_until="load")
        taken.append(page.evaluate("performance.getEntriesByType('navigation')[0].loadEventStart") / 1000)
        page.close()
    return statistics.median(taken), max(taken)


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def measure(browser, count, meters, step):
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder)).start("allow_anonymous true\npersistence false")
        try:
            client = broker.client(topic="none")
            figures = {"retained, MB": publish_fleet(client, count, meters, step) / 1e6}
            started = time.monotonic()
            with running_monitor(broker) as (address, process):
                last = f"{address}feeder/site-{count - 1:04}/t{meters}"
                while (page := httpx.get(last, timeout=60)).is_error or "Nothing here is live" in page.text:
                    time.sleep(0.5)
                figures["from a cold start to the whole fleet, s"] = time.monotonic() - started
                for name, page in {"fleet page": address, "feeder page": last}.items():
                    before = cpu_seconds(process)
                    figures[f"{name}, s"], figures[f"{name} at worst, s"] = seconds_to_load(browser, page)
                    figures[f"{name}, monitor's CPU s"] = (cpu_seconds(process) - before) / LOADS
                boundary = threading.Thread(target=publish_fleet, args=(client, count, meters, step))
                boundary.start()
                figures["fleet page while all sites publish, s"] = seconds_to_load(browser, address)[0]
                boundary.join()
                scrapes = [httpx.get(f"{address}metrics", timeout=60) for _ in range(LOADS)]
                assert scrapes[-1].text.count("\nfeedercast_load_kw{") == count * meters
                figures["scrape, s"] = statistics.median(each.elapsed.total_seconds() for each in scrapes)
                status = dict(line.split(":") for line in Path(f"/proc/{process.pid}/status").read_text().splitlines())
                return figures | {"peak memory, MB": int(status["VmHWM"].split()[0]) * 1024 / 1e6}
        finally:
            broker.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--meters", type=int, default=5)
    parser.add_argument("--step", type=int, default=15, choices=(15, 30, 60))
    options = parser.parse_args()
    with chromium() as browser:
        floor, fleet = (measure(browser, count, options.meters, 60 * options.step) for count in (1, options.sites))
    rows = [[name, f"{floor[name]:.2f}", f"{value:.2f}", f"{value / floor[name]:.1f}"] for name, value in fleet.items()]
    print(text_table(["", "1 site", f"{options.sites} sites", "ratio"], rows))


if __name__ == "__main__":
    main()
