"""The uplink's bytes, the archive's disk, and its memory and time with a large fleet.

    python benchmarks/archive.py [--sites 1000] [--release CHECKOUT]

A real daemon serves ten rated half-hourly meters for a day, behind the shipped bridge and TLS. Its messages then
stand for each site of the fleet. CHECKOUT is an earlier release with a `.venv`, which is run with its own bridge.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.tables import markdown
from feedercast.messages.packed import pack, unpack
from feedercast_exporter.centre.archive import Archive
from tests.centre.archive.running import RunningArchive
from tests.network import SHIPPED, Network
from tests.rig import COMMAND, DAY, HOUR, Broker, Site, at, reading, stamp, wait_for

START, STEP, HISTORY_DAYS, MONTH_DAYS = at("2026-03-02T00:00"), 1800, 40, 31
METERS = [f"t{number}" for number in range(10)]
TIMES = np.arange(START - HISTORY_DAYS * DAY, START + 4 * DAY, STEP)
PING_BYTES = 2 * (2 + 22)  # a request and its answer, each in a TLS 1.3 record
ROWS_A_DAY = {"loads": 48, "inputs": 48, "alarms": 48, "forecasts": 48 * 96, "outlooks": 15 * 48}


def made_up_site(chance):
    """The temperature, and for each meter a noisy load that follows it. Sizes run from 100 kW to 5 MW."""
    wander = np.convolve(chance.normal(0, 1, len(TIMES)), np.hanning(96), "same") / 2
    celsius = 5 + wander - 3 * np.cos(2 * np.pi * (TIMES - 3 * HOUR) / DAY)
    loads = {}
    for meter, size_kw in zip(METERS, np.geomspace(100, 5000, len(METERS)), strict=True):
        shape = 0.7 - 0.15 * np.cos(2 * np.pi * TIMES / DAY) - 0.1 * np.cos(4 * np.pi * (TIMES - HOUR) / DAY)
        noise = np.convolve(chance.normal(0, 0.015, len(TIMES)), np.ones(4), "same")
        loads[meter] = size_kw * (shape - 0.01 * celsius + noise)
    return celsius.round(1), loads


def serve_a_day(folder, command, shipped):
    """The bytes that cross the link in a month, and one day's messages as the centre hears them."""
    celsius, loads = made_up_site(np.random.default_rng(1))
    network = Network(folder, Broker(folder / "gateway"), shipped)
    # Every other meter is rated at its usual peak, so that its alarm has windows.
    ratings = {meter: round(np.quantile(kw, 0.95) * (1 + n % 2 / 2)) for n, (meter, kw) in enumerate(loads.items())}
    meters = [{"id": m, "topic": f"meters/{m}", "limit_kw": ratings[m], "max_hold_seconds": STEP} for m in METERS]
    login = {"port": network.gateway.port, "username": "feedercast", "password_file": "password"}
    weather = '[[weather]]\ntopic = "weather/northgate"'
    site = Site(folder / "site", meters, login, weather, id="northgate", step_minutes=30, clock="data")
    (site.folder / "password").write_text("secret")
    past = np.flatnonzero(TIMES < START)
    for meter, kw in loads.items():
        rows = "".join(f"{stamp(TIMES[row])},{kw[row]:.3f},{celsius[row]}\n" for row in past)
        (history := folder / "history.csv").write_text("time,load,temperature\n" + rows)
        subprocess.run(
            [command, "import", history, "--meter", meter, "--config", site.path], check=True, capture_output=True
        )
    network.start_centre()
    network.start_gateway()
    centre, plant, heard = network.at_centre("dispatch"), network.at_gateway("meters"), []
    centre.paho.on_message = lambda _, __, each: heard.append((each.topic, each.payload))
    archive = RunningArchive(folder / "archive", network.options("archive")) if shipped == SHIPPED else None
    daemon = subprocess.Popen([command, "run", "--config", site.path], stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: heard_count(heard, "/alarm") >= len(METERS), 300)
        ahead = [{"time": stamp(TIMES[row]), "temperature": celsius[row]} for row in np.flatnonzero(TIMES >= START)]
        network.at_gateway("dispatch", topic="none").play([(0, "weather/northgate", json.dumps({"points": ahead}))])
        for row in range(len(past), len(past) + DAY // STEP + 1):
            if TIMES[row] == START + STEP:  # the history has been fetched, which happens only once
                wait_until_quiet(network.links["northgate"])
                before, first = network.links["northgate"].bytes, len(heard)
            plant.play([reading(int(TIMES[row]), round(loads[m][row], 3), f"meters/{m}") for m in METERS])
            wait_for(lambda row=row: heard_count(heard, "/alarm") >= len(METERS) * (row - len(past) + 1), 300)
            wait_until_quiet(network.links["northgate"], 0.3)
        wait_until_quiet(network.links["northgate"])
        keepalive = re.search(r"keepalive_interval (\d+)", (shipped / "mosquitto/bridge.conf").read_text())
        day_bytes = network.links["northgate"].bytes - before + PING_BYTES * DAY / int(keepalive[1])
        if archive:
            archive.stop()
        return day_bytes * MONTH_DAYS, heard[first:]
    finally:
        daemon.kill()
        if archive:
            archive.kill()
        network.close()


def heard_count(heard, ending):
    return sum(topic.endswith(ending) for topic, _ in list(heard))


def wait_until_quiet(link, seconds=4):
    before = None
    while before != (before := link.bytes):
        time.sleep(seconds)


def bytes_a_meter_year(folder):
    archive = Archive(folder)
    for table, rows in ROWS_A_DAY.items():
        yield table, 365 * rows * sum(path.stat().st_size for path in archive.files(table)) / len(archive.read(table))


def of_five_meters(messages):
    """The messages that a site with only the first five of the meters would have sent."""
    for topic, payload in messages:
        body, level = json.loads(payload or "{}"), topic.split("/")[2]
        if topic.endswith("/summary"):
            summary = unpack(body)[0]
            body |= pack(summary | {"meters": {meter: summary["meters"][meter] for meter in METERS[:5]}})
        elif level == "status":
            body["meters"] = {meter: body["meters"][meter] for meter in METERS[:5]}
        elif level not in METERS[:5]:
            continue
        yield topic, json.dumps(body), body.get("issued")


def archive_a_fleet(folder, day, site_count):
    """Ten sites, which fill a part, send a whole day. Then all send a slot at once, and a tenth their outlooks too."""
    day = list(of_five_meters(day))
    last_slot = [each for each in day if each[2] == stamp(START + DAY - STEP)]
    outlooks = [each for each in day if each[0].endswith("/outlook")]
    broker = Broker(folder / "broker").start("allow_anonymous true\npersistence false")
    archive = RunningArchive(folder / "fleet", ["--port", broker.port], ["taskset", "-c", "0"])
    try:
        wait_for(lambda: "connected" in archive.log)
        process, client = psutil.Process(archive.process.pid), broker.client(topic="none")

        def send(sites, messages):
            """The archive's processor seconds, until it has written all."""
            began = sum(process.cpu_times()[:2])
            for site in sites:
                client.play((0, topic.replace("northgate", f"site-{site}"), payload) for topic, payload, _ in messages)
            while process.cpu_percent(3) > 3:
                pass
            return sum(process.cpu_times()[:2]) - began

        send(range(10), day)
        figures = {"Processor seconds for a slot": send(range(site_count), last_slot)}
        figures["Processor seconds for a day's outlooks"] = 10 * send(range(site_count // 10), outlooks)
        files_written = Archive(archive.folder)
        wait_for(lambda: len(files_written.meters()) == 5 * site_count)
        archive.process.terminate()
        peak_kb = os.wait4(archive.process.pid, 0)[2].ru_maxrss
        assert len(files_written.read("loads")) == 5 * (site_count + 10 * 47), archive.log
        return figures | {"Peak memory, MB": peak_kb * 1024 / 1e6, "Files": len([*archive.folder.rglob("*.parquet")])}
    finally:
        archive.kill()
        broker.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--release", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as other:
        month_bytes, day = serve_a_day(Path(name), COMMAND, SHIPPED)
        by_topic = Counter()
        for topic, payload in day:
            by_topic[re.sub(r"^feedercast/northgate/(t\d/)?", "", topic)] += len(payload) * MONTH_DAYS
        rows = [*by_topic.most_common(), ("In all, with MQTT and TLS", month_bytes)]
        markdown(["Ten meters", "MB a month"], [[topic, f"{size / 1e6:.1f}"] for topic, size in rows])
        disk = bytes_a_meter_year(Path(name) / "archive")
        markdown(["Table", "MB a meter-year"], [[table, f"{size / 1e6:.1f}"] for table, size in disk])
        if options.sites:
            figures = archive_a_fleet(Path(name), day, options.sites)
            markdown(
                [f"{options.sites} sites of 5 meters", ""], [[key, f"{each:.0f}"] for key, each in figures.items()]
            )
        if release := options.release:
            month_bytes, _ = serve_a_day(Path(other), release / ".venv/bin/feedercast", release / "firmware_configs")
            print(f"The release sends {month_bytes / 1e6:.0f} MB a month.")


if __name__ == "__main__":
    main()
