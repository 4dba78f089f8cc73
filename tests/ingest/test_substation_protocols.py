"""The ready configurations for IEC 60870-5-104, IEC 61850 and DNP3, from their gateways' messages to slots."""

import json
import tomllib

import pytest

from feedercast.config import load_config
from feedercast.ingest.router import Router
from tests.ingest.substation_gateways import GATEWAYS, json_scada, kepware
from tests.ingest.test_meter_configs import FOLDER
from tests.ingest.wire import GONE, NOON, config, read
from tests.rig import HOUR


def slots(make_site, name, states):
    """Each hour's kW, if the point has these (value, flag) from these seconds on. With None, the link is dead."""
    gateway, lines, state = GATEWAYS[name], [], None
    for at in range(0, 5 * HOUR, 60):
        has_changed, state = at in states, states.get(at, state)
        if state:
            is_sent = has_changed or (gateway.interrogates and at % 600 == 0)
            messages = [gateway.send(at, *state)] * is_sent + [gateway.send(at, at, gateway.flags[0], ours=False)]
            lines += [(NOON + at, topic, json.dumps(payload)) for topic, payload in messages]
    [meter] = tomllib.loads((FOLDER / f"{name}.toml").read_text())["meter"]
    site = make_site([{"time": None} | meter | {"unit": "kW"}], outlook_days=0)
    loads = site.replay(lines, until=NOON + 6 * HOUR).loads("f7")
    return [loads[NOON + hour * HOUR][0] for hour in range(5)]


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_steady_value_holds_and_is_weighted_by_time(make_site, name):
    assert slots(make_site, name, {0: (400,), 900: (800,), 3 * HOUR: (0,)}) == [700, 800, 800, 0, 0]


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_dead_link_is_no_steady_load(make_site, name):
    assert slots(make_site, name, {0: (400,), HOUR: None, 4 * HOUR: (500,)}) == [400, None, None, None, 500]


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_flagged_value_is_a_gap_though_the_link_lives(make_site, name):
    states = {0: (400,), HOUR: (400, GATEWAYS[name].flags[0]), 3 * HOUR: (500,)}
    assert slots(make_site, name, states) == [400, None, None, 500, 500]


@pytest.mark.parametrize(("name", "flag"), [(name, flag) for name, each in GATEWAYS.items() for flag in each.flags])
def test_each_flag_ends_the_value_at_once(name, flag):
    reader, gateway = Router(load_config(FOLDER / f"{name}.toml")), GATEWAYS[name]
    read(reader, *reversed(gateway.send(0, 4)))
    found = read(reader, *reversed(gateway.send(5, 4, flag)), now=NOON + 5)
    assert found[:2] == ["bad-quality", (5 if gateway.is_timed else None, GONE)]


def test_a_retained_value_stands_only_once_the_station_is_heard():
    reader = Router(load_config(FOLDER / "dnp3-json-scada.toml"))
    ours, other = json_scada(0, 4)[::-1], json_scada(0, 9, ours=False)[::-1]
    assert read(reader, *ours, retain=True) == ["retained"]
    assert read(reader, *other, retain=True) == []
    assert read(reader, *other, now=NOON + 1) == [(None, 4)]
    assert read(reader, *other, now=NOON + 2) == []
    # It may have changed during a long silence.
    assert read(reader, *other, now=NOON + HOUR) == []


def test_a_change_that_is_timed_before_the_last_repeat_is_not_undone_by_it():
    reader = Router(load_config(FOLDER / "kepware.toml"))
    read(reader, *reversed(kepware(0, 4)))
    assert read(reader, *reversed(kepware(100, 9, ours=False)), now=NOON + 100) == [(None, 4)]
    assert read(reader, *reversed(kepware(95, 6)), now=NOON + 101) == [(95, 6), (None, 6)]
    assert read(reader, *reversed(kepware(50, 5)), now=NOON + 102) == [(50, 5)]
    assert read(reader, *reversed(kepware(300, 9, ours=False)), now=NOON + 300) == [(None, 6)]


def test_reactive_power_has_the_quality_of_its_own_point():
    kvar = load_config(FOLDER / "iec61850-neuron.toml").meters["f7"].channels["kvar"]
    assert (kvar.quality, kvar.time) == ("tags[?name == 'TotVAr'].not_null(error, q, `0`)", "timestamp")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"heartbeat": "#"}, "any device"), ({"heartbeat": "m", "kind": "counter", "unit": "kWh"}, "kind counter")],
)
def test_a_heartbeat_that_shows_nothing_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        config({"value": "kw"} | keys)
