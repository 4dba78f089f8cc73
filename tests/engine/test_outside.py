"""Outside forecasts in the running site."""

import json

import numpy as np
import pytest

from examples import outside_chronos
from tests.forecast.feeder import START, day, feeder
from tests.rig import DAY, HOUR, reading, stamp, wait_for

SERIES, TOPIC = feeder(30, heating=0, noise=30), "feedercast/test/t1/outside/theirs"


def true_forecast(time, off_kw=0):
    kw = SERIES.between(time, time + 52 * HOUR).kw + off_kw
    return json.dumps({"points": [{"time": stamp(time + n * HOUR), "p50": each} for n, each in enumerate(kw)]})


def hours(since, until, with_outside=True):
    for time in range(since, until, HOUR):
        yield reading(time, SERIES.kw[(time - START) // HOUR])
        if with_outside:
            yield time, TOPIC, true_forecast(time)


@pytest.fixture
def site_with(make_site):
    def make(**keys):
        site = make_site([{"max_hold_seconds": HOUR, "baselines": ["model"]}], clock="data", outlook_days=0, **keys)
        site.import_loads(START, SERIES.kw[: 14 * 24])
        return site

    return make


def test_it_earns_weight_and_moves_no_baseline(site_with):
    site, start = site_with(), day(15, 17)
    event = json.dumps({"id": "e1", "start": stamp(start), "end": stamp(start + HOUR)})
    alone, mixed = (
        site.replay([(day(14), "feedercast/test/events", event), *hours(day(14), start + 3 * HOUR, with_outside)])
        for with_outside in (False, True)
    )
    before = {name: each.on("t1/forecast/rolling")[-5] for name, each in {"alone": alone, "mixed": mixed}.items()}
    assert (before["alone"]["model"], before["mixed"]["model"]) == ("adaptive", "adaptive+outside/theirs")
    true_kw = SERIES.between(start - 2 * HOUR, start + 46 * HOUR).kw
    errors = {
        name: np.abs([point["p50"] for point in body["points"]] - true_kw).mean() for name, body in before.items()
    }
    assert errors["mixed"] < 0.7 * errors["alone"]
    (own,), (helped,) = (each.on("t1/event/e1/model")[-1]["points"] for each in (alone, mixed))
    assert helped["baseline"] == pytest.approx(own["baseline"], abs=0.002)


def test_a_refusal_is_in_the_status(site_with):
    lines = [(day(14), TOPIC, "{}"), (day(14), TOPIC.replace("t1", "t9"), true_forecast(day(14)))]
    tally = site_with().replay([*lines, *hours(day(14), day(14, 2))]).status["outside"]
    assert tally["refused_by_reason"] == {"malformed": 1, "unknown-meter": 1}


class Oracle:
    """Stands in for Chronos-2's pipeline."""

    def predict_quantiles(self, inputs, prediction_length, quantile_levels):
        now = int(np.abs(SERIES.kw - inputs[0][-1]).argmin()) + 1
        kw = SERIES.kw[now : now + prediction_length, None] + np.array(quantile_levels) - 0.5
        return [kw[None]], None


@pytest.mark.slow
def test_the_example_earns_weight_through_a_broker_and_keeps_it_across_a_restart(site_with, broker, start_daemon):
    site, client, example = site_with(mqtt={"port": broker.port}), broker.client(), outside_chronos.client_for(Oracle())
    daemon = start_daemon(site)
    wait_for(client.heard.origins)
    sent = []
    example.on_publish = lambda *_: sent.append(True)
    example.connect("127.0.0.1", broker.port)
    example.loop_start()
    try:
        for time in range(day(14), day(14) + DAY + 7 * HOUR, HOUR):
            count = len(sent)
            client.play(hours(time, time + 1, with_outside=False))
            wait_for(lambda: time == day(14) or len(sent) > count)  # noqa: B023
    finally:
        example.disconnect()
        example.loop_stop()
    daemon.stop()
    start_daemon(site)
    client.play(hours(time + HOUR, time + HOUR + 1, with_outside=False))
    wait_for(lambda: client.heard.origins()[-1] == time + HOUR)
    assert client.heard.on("t1/forecast/rolling")[-1]["model"] == "adaptive+outside/chronos"
