"""The least that a daemon like ours could cost: the same imports, a subscription, and a JSON parse.

Usage: python benchmarks/floor.py PORT COUNT. Prints a line when subscribed, and another after each COUNT messages.
"""

import json
import sys
from importlib import import_module

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

for name in ("numpy", "pydantic", "click", "holidays", "sqlite3", "ai_edge_litert.interpreter"):
    import_module(name)
import_module("pydantic").BaseModel  # noqa: B018 - pydantic loads nothing until it is asked

port, count = map(int, sys.argv[1:])
heard = 0


def on_message(client: paho.Client, userdata: object, message: paho.MQTTMessage) -> None:
    global heard
    json.loads(message.payload)
    heard += 1
    if heard % count == 0:
        print(heard, flush=True)


client = paho.Client(paho.CallbackAPIVersion.VERSION2, "floor", protocol=paho.MQTTv5)
client.on_message = on_message
client.on_connect = lambda *_: client.subscribe("meters/#", 1)
client.on_subscribe = lambda *_: print("subscribed", flush=True)
properties = Properties(PacketTypes.CONNECT)
properties.ReceiveMaximum = 30_000
client.connect("127.0.0.1", port, properties=properties)
client.loop_forever()
