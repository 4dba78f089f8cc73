"""A real substation, the whole way: train, import, publish through Mosquitto, and score what comes back."""

import json
from itertools import pairwise

import numpy as np
import pytest

from feedercast.history import read_history, write_csv
from tests.rig import DAY, HOUR, at, reading, stamp, wait_for

PLACE = {"timezone": "Europe/London", "holidays": "GB-ENG", "latitude": 50.4, "longitude": -4.1, "clock": "data"}


def medians(published):
    return {at(body["points"][0]["time"]): body["points"][0]["p50"] for body in published.on("t1/forecast/next-hour")}


@pytest.mark.slow
def test_two_weeks_of_a_primary_substation(shared, make_site, broker, start_daemon, tmp_path):
    def site_under(runtime):
        meter = {"model": tmp_path / "t1.fcast", "runtime": runtime, "max_hold_seconds": HOUR}
        return make_site([meter], {"port": broker.port}, '[[weather]]\ntopic = "weather"', **PLACE)

    site = site_under("tflite")
    whole = read_history(shared / "data/wpd_stentaway.csv", site.config.site.calendar)
    start = whole.end - 14 * DAY
    with (history := tmp_path / "history.csv").open("w") as file:
        write_csv(whole.between(whole.start, start), file, quality=False)
    site.run("train", history, "-o", tmp_path / "t1.fcast", "--max-minutes", 0.3)
    site.run("import", history, "--meter", "t1")

    weeks, lines = whole.between(start, whole.end), []
    for n, t in enumerate(weeks.times.tolist()):
        if n % 24 == 0:
            ahead = range(n, min(n + 72, len(weeks)))
            points = [{"time": stamp(start + k * HOUR)} | {x: v[k] for x, v in weeks.inputs.items()} for k in ahead]
            lines.append((t, "weather", json.dumps({"points": points})))
        lines.append(reading(t, weeks.kw[n]))
    by_onnx = site_under("onnx").replay(lines)
    replayed = site_under("tflite").replay(lines)

    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: client.heard.status, 300)
    client.play(lines)
    wait_for(lambda: whole.end - HOUR in client.heard.origins(), 300)
    daemon.stop()
    live = client.heard

    assert [m for m in live if m[0] not in ("status", "packed/summary")] == [m for m in replayed if m[0] != "status"]
    assert list(medians(live)) == weeks.times.tolist()
    for topic in ("t1/forecast/day-ahead", "t1/forecast/peak", "t1/baseline/high-5-of-10"):
        days = [at(body["date"]) for body in live.on(topic)]
        assert [later - day for day, later in pairwise(days)] == [DAY] * 13
    assert {body["model"] for body in live.on("t1/forecast/next-hour")} == {"default"}

    forecast = np.array(list(medians(live).values()))
    last_value = whole.between(start - HOUR, whole.end - HOUR).kw
    error, naive_error = np.abs(forecast - weeks.kw).mean(), np.abs(last_value - weeks.kw).mean()
    disagreement = np.abs(forecast - list(medians(by_onnx).values())).max() / weeks.kw.mean()
    print(f"MAE {error:.4f}, last value {naive_error:.4f}; the runtimes differ by {disagreement:.1e} of mean load")
    assert error < naive_error / 2
    assert disagreement < 1e-3
