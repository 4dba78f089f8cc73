from pathlib import Path

import pytest

from feedercast.config import load_config
from feedercast.ingest.router import Router
from tests.ingest.sparkplug_node import FLOAT, encode
from tests.ingest.substation_gateways import GATEWAYS
from tests.ingest.wire import NOON, brief, message

FOLDER = Path(__file__).parents[2] / "firmware_configs" / "meters"


def telegraf(name, kw):
    return {"name": "modbus", "tags": {"name": name}, "fields": {"p_kw": kw}, "timestamp": NOON}


SAMPLES = {  # each family's messages, and the readings in them
    "ams-reader": (
        [("amsreader/f7", {"t": NOON + 10, "data": {"P": 3900, "PO": 0, "tPI": 7310.25}})],
        [("power", 10, 3900, 0), ("import", 10, 7310.25)],
    ),
    "dsmr-reader": (
        [
            (
                "dsmr/json",
                {"timestamp": "2026-03-10T12:00:00Z"}
                | {"electricity_currently_delivered": "0.000", "electricity_currently_returned": "1.250"}
                | {"electricity_delivered_1": "11.5", "electricity_delivered_2": "12.5"}
                | {"electricity_returned_1": "1.5", "electricity_returned_2": "2.5"},
            )
        ],
        [("power", 0, 0, 1.25), ("billed", 0, 11.5, 12.5, 1.5, 2.5)],
    ),
    "mbmd": (
        [("mbmd/sdm1-1/Power", "39000.000"), ("mbmd/sdm1-1/Import", "81.5"), ("mbmd/sdm1-1/Export", "0.000")],
        [("power", None, 39000), ("import", None, 81.5), ("export", None, 0)],
    ),
    "senml": (
        [("senml/northgate", [{"bn": "f7:", "bt": NOON, "bu": "W", "n": "p", "v": 390}, {"n": "p", "t": 60, "v": 5}])],
        [("f7", 0, 390), ("f7", 60, 5)],
    ),
    "shelly-pro-3em": (
        [
            ("shellypro3em-f7/events/rpc", {"params": {"ts": NOON, "wifi": {"rssi": -60}}}),
            ("shellypro3em-f7/events/rpc", {"params": {"ts": NOON + 0.25, "em:0": {"total_act_power": 3900.0}}}),
        ],
        [("f7", 0.25, 3900)],
    ),
    "siemens-powercenter": (
        [("powercenter/f7", {"_embedded": {"item": [{"name": "active_power", "value": "39.5", "quality": "valid"}]}})],
        [("f7", None, 39.5)],
    ),
    "sparkplug": (
        [
            (
                "spBv1.0/northgate/DBIRTH/rtu1/feeder7",
                encode(0, {"name": "Power/Active", "datatype": FLOAT, "float_value": 39.5}),
            )
        ],
        [("f7", 0, 39.5)],
    ),
    "tasmota": (
        [("tele/feeder7/SENSOR", {"Time": "2026-03-10T13:00:00", "ENERGY": {"Total": 81.5, "Power": 390}})],
        [("f7", 0, 390)],
    ),
    "telegraf-influx": (
        [
            (
                "telegraf/gw/modbus",
                "\n".join(rf"modbus,name=feeder\ {n} p_kw={n}.5,e_kwh={n}0i {NOON}000000000" for n in (7, 8)),
            )
        ],
        [("f7", 0, 7.5), ("f8", 0, 80)],
    ),
    "telegraf-json": (
        [
            ("telegraf/gw/modbus", telegraf("f7", 0)),
            ("telegraf/gw/modbus", telegraf("f9", 9)),
            ("telegraf/gw/modbus", {"metrics": [telegraf("f9", 9), telegraf("f8", 8)]}),
        ],
        [("f7", 0, 0), ("f8", 0, 8)],
    ),
    "thin-edge": (
        [("te/device/f7///m/power", {"time": "2026-03-10T12:00:00+00:00", "power": {"total": 39.5}})],
        [("f7", 0, 39.5)],
    ),
    "thingsboard-gateway": (
        [
            (
                "v1/gateway/telemetry",
                {
                    "Feeder 7": [{"ts": 0, "values": {"volts": 230}}, {"ts": NOON * 1000, "values": {"p_kw": 7}}],
                    "Feeder 8": [{"ts": (NOON + at) * 1000, "values": {"p_kw": at}} for at in (1, 2)],
                },
            )
        ],
        [("f7", 0, 7), ("f8", 1, 1), ("f8", 2, 2)],
    ),
}
SAMPLES |= {
    name: ([gateway.send(0, 4.25)], [("f7", 0 if gateway.is_timed else None, 4.25)])
    for name, gateway in GATEWAYS.items()
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_each_ready_configuration_decodes_its_familys_messages(path):
    messages, expected = SAMPLES[path.stem]
    reader = Router(load_config(path))
    found = [pair for topic, payload in messages for pair in reader.readings(message(payload, topic), NOON)]
    assert [(meter, *brief(result)) for meter, result in found] == expected
