"""Real daemons, both brokers, and the shipped bridge and access lists, over TLS."""

import json
import math
import random
import time
from contextlib import suppress

import numpy as np
import pytest

from feedercast.forecast import MEDIAN, QUANTILE_NAMES
from feedercast.messages import Message
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from feedercast_exporter.centre.archive import Archive
from feedercast_exporter.centre.monitor.fleet import Fleet
from tests.network import Network
from tests.rig import DAY, HOUR, Site, at, reading, stamp, wait_for

START = at("2026-03-02T12:00")
METERS = {
    "northgate": [{"limit_kw": 135}, {"id": "pv", "topic": "meters/pv"}, {"id": "net", "sum": ["t1", "-pv"]}],
    "southgate": [{}],
}
SMALL_QUEUES = "max_queued_messages 40\n"  # so that a broker loses what is sent while its client or its link is away


def kw_at(time, meter="t1"):
    return round((100 if meter == "t1" else 40) + 30 * math.sin(time / DAY * math.tau) + time // 900 * 7 % 5 / 3, 3)


def make_site(network, site_id):
    login = {"port": network.gateways[site_id].port, "username": "feedercast", "password_file": "password"}
    weather = f'[[weather]]\ntopic = "weather/{site_id}"'
    site = Site(network.folder / site_id, METERS[site_id], login, weather, id=site_id, clock="data", holidays="NO")
    (site.folder / "password").write_text("secret")
    site.import_loads(START - 40 * DAY, [kw_at(time) for time in range(START - 40 * DAY, START, HOUR)])
    return site


def assert_equal_to_store(archive, site):
    config = site.config
    meters = [meter for meter in archive.meters() if meter.site == config.site.id]
    assert {meter.meter for meter in meters} == set(config.meters)
    with Store.read(config) as store:
        sources = StoredSeries(config, store)
        for meter in meters:
            stored = sources.series(meter.meter, *sources.span(meter.meter))
            columns = stored.times, stored.kw, stored.event
            known = [row for row in archive.read("loads", meter).to_pylist() if row["kw"] is not None]
            assert [(row["time"].timestamp(), row["kw"], row["event"]) for row in known] == [
                slot for slot in zip(*columns, strict=True) if not np.isnan(slot[1])
            ]

            rows = archive.read("forecasts", meter).sort_by([("origin", "ascending"), ("time", "ascending")])
            origins = sorted(store.forecasts.origins(meter.meter))
            assert [origin.timestamp() for origin in rows["origin"].to_pylist()[::48]] == origins
            issued_kw = np.concatenate([store.forecasts.latest(meter.meter, origin).kw for origin in origins])
            archived_kw = np.transpose([rows[name].to_numpy() for name in QUANTILE_NAMES])
            assert (archived_kw[:, MEDIAN] == issued_kw[:, MEDIAN]).all()
            assert (np.abs(archived_kw - issued_kw).max(axis=1) <= 0.501 * rows["resolution_kw"].to_numpy()).all()

            settled = [
                (each.body["revision"], each.body["delivered_kwh"])
                for each in store.ledger.settlements(0, 2e9)
                if each.meter == meter.meter
            ]
            assert [
                (row["revision"], row["delivered_kwh"]) for row in archive.read("settlements", meter).to_pylist()
            ] == settled


@pytest.mark.slow
def test_the_archive_equals_the_stores_after_kills_and_cut_links(tmp_path, idle_broker, start_daemon, start_archive):
    chance, network = random.Random(25), Network(tmp_path, idle_broker)
    try:
        network.start_centre(SMALL_QUEUES)
        for site_id in METERS:
            network.start_gateway(site_id, SMALL_QUEUES)
        sites = {site_id: make_site(network, site_id) for site_id in METERS}
        meters = {site_id: network.at_gateway("meters", site_id) for site_id in METERS}
        watchers = {site_id: network.at_gateway("dispatch", site_id, topic="feedercast/+/status") for site_id in METERS}
        daemons = [start_daemon(site) for site in sites.values()]
        wait_for(lambda: all(each.heard.status.get("meters") for each in watchers.values()))
        event = {"id": "e1", "start": stamp(START + 5 * HOUR), "end": stamp(START + 7 * HOUR), "meters": ["t1"]}
        weather = {"points": [{"time": stamp(START + n * HOUR), "temperature": n % 9} for n in range(96)]}
        watchers["northgate"].play(
            [(0, "feedercast/northgate/events", json.dumps(event)), (0, "weather/northgate", json.dumps(weather))]
        )

        archive = start_archive(*network.options("archive"))  # late: the history and the first forecasts have gone by
        for now in range(START, START + 30 * HOUR + 1, HOUR):
            for site_id, client in meters.items():
                times = range(max(START, now - 2700), now + 1, 900)
                client.play([reading(t, kw_at(t, name), f"meters/{name}") for t in times for name in ("pv", "t1")])
                link = network.links[site_id]
                if chance.random() < 0.2:
                    link.cut() if link.is_up else setattr(link, "is_up", True)
            wait_for(
                lambda now=now: all(
                    w.heard.status["meters"]["t1"]["closed_until"] == stamp(now) for w in watchers.values()
                )
            )
            time.sleep(chance.uniform(0, 0.5))
            if chance.random() < 0.2:
                archive.kill()
                archive = start_archive(*network.options("archive"), wait=False)

        north = sites["northgate"]
        for options in (
            ("--scale", "1.5", "--since", stamp(START + 5 * HOUR), "--until", stamp(START + 6 * HOUR)),
            ("--void", "--since", stamp(START - 40 * DAY), "--until", stamp(START - 38 * DAY)),
        ):
            north.run("correct", "--meter", "t1", *options, "--reason", "a test")
        north.import_loads(
            START - 9 * DAY, [kw_at(time, "pv") for time in range(START - 9 * DAY, START, HOUR)], meter="pv"
        )
        for link in network.links.values():
            link.is_up = True

        def is_equal():
            with suppress(AssertionError):
                for site in sites.values():
                    assert_equal_to_store(Archive(archive.folder), site)
                return True
            time.sleep(1)
            return False

        with suppress(AssertionError):
            wait_for(is_equal, 60)
        archive.stop()
        for site in sites.values():
            assert_equal_to_store(Archive(archive.folder), site)
        assert "ERROR" not in archive.log.replace("ERROR the broker at", "")
        assert [row["revision"] for row in archive.rows("settlements")] == [2]
        assert {row["name"] for row in archive.rows("inputs")} == {"temperature"}
        assert Archive(archive.folder).meters()[2].calendar.holidays == "NO"

        fleet, latecomer = Fleet("feedercast", data_clock=True), network.at_centre("monitor", topic="nothing")
        latecomer.paho.on_message = lambda _, __, each: fleet.take(Message(each.topic, each.payload))
        latecomer.paho.subscribe([(topic, 0) for topic in fleet.filters])
        (feeder,) = wait_for(
            lambda: [f for f in fleet.feeders("northgate") if f.alarm and f.forecast and f.recent and f.outlook]
        )
        assert (feeder.forecast.start, len(feeder.recent.kw), feeder.unreadable) == (START + 30 * HOUR, 48, {})
        for daemon in daemons:
            daemon.stop()
    finally:
        network.close()
