"""The whole loop over a real broker: a battery acts on the forecast, and must not erase it."""

import json
import queue

import numpy as np
import pytest

from tests.rig import DAY, HOUR, at, reading, wait_for

START = at("2026-01-05")
WEEKS, WEEKS_BEFORE = 6, 3
LIMIT_KW = 750
BATTERY_KW, BATTERY_KWH = 250, 1000


def feeder_kw():
    """Hourly load with an evening peak that passes the rating on most days, and a level that wanders."""
    random, count = np.random.default_rng(24), (WEEKS_BEFORE + WEEKS) * 7 * 24
    hour = np.arange(count) % 24
    level = 1 + np.convolve(random.normal(0, 0.006, count), 0.97 ** np.arange(200))[:count]
    return level * (420 + 410 * np.exp(-(((hour - 18) / 2.5) ** 2) / 2)) + random.normal(0, 8, count)


@pytest.mark.slow
def test_a_battery_that_follows_headroom_holds_the_rating_week_after_week(make_site, broker, start_daemon):
    hourly = {"kind": "energy", "unit": "kWh", "interval_minutes": 60}
    feeder = hourly | {"limit_kw": LIMIT_KW, "alarm_risk": 0.005, "controlled": ["battery"]}
    battery = hourly | {"id": "battery", "topic": "meters/battery", "stuck_hours": 0}
    mqtt = {"port": broker.port, "plain_numbers": True}
    site = make_site(meters=[feeder, battery], mqtt=mqtt, timezone="UTC", clock="data", outlook_days=0)
    before_kw, load_kw = np.split(feeder_kw(), [WEEKS_BEFORE * 7 * 24])
    site.import_loads(START - WEEKS_BEFORE * 7 * DAY, before_kw)

    heard, plain = queue.Queue(), {}
    client = broker.client(topic="feedercast/test/t1/#")
    client.paho.message_callback_add("+/+/t1/headroom", lambda _, __, message: heard.put(json.loads(message.payload)))
    client.paho.message_callback_add("+/+/t1/plain/+", lambda _, __, each: plain.update({each.topic: each.payload}))
    daemon = start_daemon(site)

    measured_kw, stored_kwh = [], BATTERY_KWH
    for number, kw in enumerate(load_kw):
        time = START + number * HOUR
        while not (points := heard.get(timeout=120)["points"]) or at(points[0]["time"]) < time:
            pass
        charge_kw = min(points[0]["import_kw"], BATTERY_KW, BATTERY_KWH - stored_kwh)
        charge_kw = max(charge_kw, -BATTERY_KW, -stored_kwh)
        stored_kwh += charge_kw
        measured_kw.append(kw + charge_kw)
        for _, topic, payload in (
            reading(time + HOUR, kw + charge_kw),
            reading(time + HOUR, charge_kw, battery["topic"]),
        ):
            client.paho.publish(topic, payload, 1)
    last = heard.get(timeout=120)["points"][0]
    wait_for(lambda: float(plain["feedercast/test/t1/plain/headroom_import_kw"]) == last["import_kw"])
    daemon.stop()

    would_pass, is_inside = (
        each.reshape(WEEKS, -1) for each in (load_kw > LIMIT_KW, np.array(measured_kw) <= LIMIT_KW)
    )
    kept = (would_pass & is_inside).sum(axis=1) / would_pass.sum(axis=1)
    assert would_pass.sum(axis=1).min() >= 15
    assert min(kept[0], kept[-1], is_inside[would_pass].mean()) >= 0.95
    assert is_inside.mean() >= 0.99  # nor does its charging overload the feeder
    assert client.heard.on("t1/alarm")[-1]["state"] == "expected"
    assert not any(load["flags"] for load in client.heard.on("t1/load"))
