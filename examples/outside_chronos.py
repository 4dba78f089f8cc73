"""Forecast every meter with Amazon's Chronos-2, and send that to its gateway, which gives it the weight that it earns.

    pip install chronos-forecasting pandas paho-mqtt
    python outside_chronos.py HOST [CA_FILE CERT_FILE KEY_FILE]

It keeps the load that it hears, starting from the last 48 hours, so it improves over its first weeks.
"""

import json
import sys

import pandas as pd
from paho.mqtt import client as paho

NAME, MODEL = "chronos", "amazon/chronos-2"
KEPT, AHEAD = pd.Timedelta(days=60), pd.Timedelta(hours=52)  # it is used from the next slot on, for some hours
LEVELS = {"p05": 0.05, "p10": 0.1, "p30": 0.3, "p50": 0.5, "p70": 0.7, "p90": 0.9, "p95": 0.95}


def with_recent(load, recent):
    """A meter's load in kW by time, brought up to date by the body of its `load/recent` message."""
    step = pd.Timedelta(minutes=recent["step_minutes"])
    kw = {pd.Timestamp(each["time"]): each["kw"] for each in recent["points"]}
    kw |= {pd.Timestamp(each["time"]): None for each in recent["points"] if each["flags"] or each.get("event")}
    load = pd.Series(load.to_dict() | kw, dtype="float32").sort_index().asfreq(step)
    return load[load.index[-1] - KEPT :]


def forecast_of(load, pipeline):
    """The body of a message for `<meter>/outside/<name>`."""
    times = pd.date_range(load.index[-1], load.index[-1] + AHEAD, freq=load.index.freq)[1:]
    (kw,), _ = pipeline.predict_quantiles([load.to_numpy(copy=True)], len(times), list(LEVELS.values()))
    rows = zip(times, kw[0].tolist(), strict=True)
    return {"points": [{"time": time.isoformat(), **dict(zip(LEVELS, row, strict=True))} for time, row in rows]}


def client_for(pipeline):
    """An MQTT client that answers each meter's `load/recent` with a forecast."""
    client, loads = paho.Client(paho.CallbackAPIVersion.VERSION2), {}

    def on_recent_load(client, _, message):
        meter = message.topic.removesuffix("/load/recent")
        if message.payload and (recent := json.loads(message.payload))["points"]:
            loads[meter] = with_recent(loads.get(meter, pd.Series()), recent)
            client.publish(f"{meter}/outside/{NAME}", json.dumps(forecast_of(loads[meter], pipeline)), qos=1)

    client.on_connect = lambda client, *_: client.subscribe("feedercast/+/+/load/recent")
    client.on_message = on_recent_load
    return client


if __name__ == "__main__":
    from chronos import Chronos2Pipeline

    host, *certificates = sys.argv[1:]
    client = client_for(Chronos2Pipeline.from_pretrained(MODEL, device_map="cpu"))
    if certificates:
        client.tls_set(*certificates)
    client.connect(host, 8883 if certificates else 1883)
    client.loop_forever()
