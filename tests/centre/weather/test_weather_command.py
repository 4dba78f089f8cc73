"""`feedercast weather` between Mosquitto and a stand-in for the providers on loopback."""

import gzip
import json
import subprocess
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.centre.monitor.sites import status
from tests.rig import COMMAND, DAY, HOUR, feedercast, stamp, wait_for

HOURS = [stamp(time.time() // HOUR * HOUR + n * HOUR) for n in range(48)]
OPEN_METEO = {
    "utc_offset_seconds": 0,
    "hourly_units": {"temperature_2m": "°C", "wind_speed_10m": "km/h"},
    "hourly": {"time": [each[:16] for each in HOURS], "temperature_2m": [3.5] * 48, "wind_speed_10m": [36] * 48},
}
MET_NORWAY = {
    "properties": {
        "timeseries": [{"time": each, "data": {"instant": {"details": {"air_temperature": -2}}}} for each in HOURS]
    }
}


@pytest.fixture
def provider():
    """Gives `answers`, as (status, headers, body), in turn, and then repeats the last. `asked` has the requests."""
    stand_in = SimpleNamespace(answers=[(200, {}, OPEN_METEO)], asked=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            code, headers, body = stand_in.answers[min(len(stand_in.asked), len(stand_in.answers) - 1)]
            stand_in.asked.append(dict(parse_qsl(urlsplit(self.path).query)) | dict(self.headers))
            self.send_response(code)
            for header in (headers | {"Content-Encoding": "gzip"}).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(gzip.compress(json.dumps(body).encode()))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        stand_in.url = f"http://127.0.0.1:{server.server_port}/forecast"
        yield stand_in
        server.shutdown()


@pytest.fixture
def weather(broker, provider):
    def once(*options, **expected):
        return feedercast(
            "weather", *options, "--url", provider.url, "--port", broker.port, "--once", **expected
        ).stderr

    return once


def listen(broker):
    """The newest weather of each site."""
    heard, client = {}, broker.client(topic="none")
    client.paho.on_message = lambda _, __, each: heard.update({each.topic[8:]: json.loads(each.payload)})
    client.paho.subscribe("weather/+")
    return heard


def test_neighbours_share_a_request_and_a_restart_makes_none(broker, provider, weather):
    positions = {"a": (60.391234, 5.322), "b": (60.392, 5.321), "c": (59.9, 10.7), "nowhere": (None, None)}
    messages = [status(site, time.time(), latitude=lat, longitude=lon) for site, (lat, lon) in positions.items()]
    broker.client().play((0, *each) for each in messages)
    assert "'nowhere' gets no weather" in weather("open-meteo", "--non-commercial")
    assert sorted((each["latitude"], each["longitude"]) for each in provider.asked) == [
        ("59.9", "10.7"),
        ("60.39", "5.32"),
    ]
    weather("open-meteo", "--site", "a=60.39,5.32", "--site", "d=59.9,10.7")
    heard = listen(broker)
    wait_for(lambda: heard.keys() == {*"abcd"})
    assert len(provider.asked) == 2
    assert heard["d"]["points"][0] == {"time": HOURS[0], "temperature": 3.5, "wind_speed": 10}
    assert "Open-Meteo" in heard["a"]["source"]


@pytest.mark.slow
def test_met_norways_terms_are_kept(broker, provider, weather):
    modified, options = formatdate(time.time() - DAY, usegmt=True), ("met-norway", "--site", "a=60.39123,5.3")
    assert "require --contact" in weather(*options, status=2)
    options += ("--contact", "grid@example.net")
    provider.answers = [(203, {"Last-Modified": modified, "Expires": formatdate(time.time() + 3 * HOUR)}, MET_NORWAY)]
    assert "about to withdraw" in weather(*options)
    assert provider.asked[0]["User-Agent"].endswith(" grid@example.net")
    assert provider.asked[0]["lat"] == "60.39"

    heard, provider.answers = listen(broker), [(304, {}, "")]
    body = wait_for(lambda: heard.get("a")) | {"issued": stamp(time.time() - 2 * HOUR)}
    broker.client().play([(0, "weather/a", json.dumps(body), True)])
    weather(*options)
    assert len(provider.asked) == 1  # it is old, but has not expired
    broker.client().play([(0, "weather/a", json.dumps(body | {"expires": body["issued"]}), True)])
    weather(*options)
    assert provider.asked[1]["If-Modified-Since"] == modified
    wait_for(lambda: heard["a"]["issued"] > body["issued"])
    assert heard["a"]["points"] == body["points"]


@pytest.mark.parametrize(
    ("answer", "said", "requests"),
    [
        ((429, {"Retry-After": "7200"}, {"reason": "secret-key is over its limit"}), "waiting 7200 s", 1),
        ((200, {}, "<html>log in to the proxy</html>"), "its answer is no forecast", 2),
        ((200, {}, "x" * 3_000_000), "too long", 1),
    ],
)
def test_a_bad_answer_is_reported_and_never_published(broker, provider, weather, tmp_path, answer, said, requests):
    (key := tmp_path / "key").write_text("secret-key\n")
    provider.answers, heard = [answer], listen(broker)
    log = weather("open-meteo", "--api-key-file", key, "--site", "a=1,2", "--site", "b=3,4", status=1)
    assert said in log
    assert "secret-key" not in log
    assert [each["apikey"] for each in provider.asked] == ["secret-key"] * requests
    assert not heard


def test_a_real_gateway_is_found_and_served_and_a_broker_that_forgot_is_refilled(
    broker, provider, make_site, start_daemon
):
    feed = '[[weather]]\ntopic = "weather/test"'
    site = make_site(mqtt={"port": broker.port}, extra=feed, latitude=60.4, longitude=5.3, commit_seconds=0.5)
    command = [COMMAND, "weather", "open-meteo", "--url", provider.url, "--config", site.path]
    with subprocess.Popen(command) as service:
        try:
            daemon, heard = start_daemon(site), listen(broker)
            wait_for(lambda: heard and site.status().get("weather", {}).get("accepted"))
            daemon.stop()
            broker.close()
            (broker.folder / "mosquitto.db").unlink()
            refilled = listen(broker.start())
            wait_for(lambda: refilled == heard)
        finally:
            service.terminate()
    assert (service.returncode, len(provider.asked)) == (0, 1)
