import gzip
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedercast.ingest.router import Router
from tests.ingest.sparkplug_node import (
    BOOLEAN,
    DOUBLE,
    FLOAT,
    INT8,
    INT16,
    INT32,
    INT64,
    UINT32,
    Payload,
    bd_seq,
    encode,
    ms,
    quality,
)
from tests.ingest.wire import GONE, NOON, config, read, restarted

METER = {"format": "sparkplug", "topic": "spBv1.0/g/+/n/d", "value": "P"}
P = {"name": "P", "alias": 7, "datatype": DOUBLE}


class Plant:
    """A node with one device, as the router hears them. Each message arrives at its own time."""

    def __init__(self, **meter):
        self.config = config(METER | meter)
        self.router = Router(self.config)
        self.seq = -1

    def send(self, verb, at, *metrics, device="d", arrives=None, retain=False):
        self.seq = 0 if verb == "NBIRTH" else (self.seq + (verb != "NDEATH")) % 256
        payload = encode(at, *metrics, seq=None if verb == "NDEATH" else self.seq)
        topic = f"spBv1.0/g/{verb}/n" + (f"/{device}" if verb[0] == "D" else "")
        self.router = restarted(self.router, self.config)  # so that every test also shows that nothing is forgotten
        return read(self.router, payload, topic, NOON + (at if arrives is None else arrives), retain)

    def born(self, *metrics):
        assert self.send("NBIRTH", 0, bd_seq(5)) == []
        self.send("DBIRTH", 0, *(metrics or [P | {"double_value": 400}]))
        return self


def test_a_birth_gives_the_first_value_and_the_alias_for_later_ones():
    plant = Plant()
    assert plant.send("DBIRTH", 0, {"name": "Q", "alias": 1, "double_value": 9}, P | {"double_value": 400}) == [
        (0, 400)
    ]
    assert plant.send("DDATA", 60, {"alias": 1, "double_value": 8}) == []
    assert plant.send("DDATA", 70, {"alias": 7, "double_value": 410, "timestamp": ms(65)}) == [(65, 410)]


def test_a_value_in_a_birth_is_of_the_birth_however_long_it_has_stood():
    assert Plant().send("DBIRTH", 0, P | {"double_value": 4, "timestamp": ms(-30 * 86400)}) == [(0, 4)]


def test_a_change_replaces_the_births_value_though_it_is_dated_before_it():
    assert Plant().born().send("DDATA", 1, {"alias": 7, "double_value": 5, "timestamp": ms(-2)}) == [(0.001, 5)]


@pytest.mark.parametrize("topic", ["g/DDATA/n/d", "g/+/n/+", "g/+/n/#", "g/+/#", "g/#", "#", "+/+/+/d"])
def test_any_filter_that_names_the_device_also_hears_its_birth_and_its_nodes_death(topic):
    plant = Plant(topic=f"spBv1.0/{topic}").born()
    assert plant.send("DDATA", 5, {"alias": 7, "double_value": 1}) == [(5, 1)]
    assert plant.send("NDEATH", None, bd_seq(5), arrives=9) == [(9, GONE)]


def test_a_nodes_own_metric_is_read_and_its_devices_are_not():
    plant = Plant(topic="spBv1.0/g/NDATA/n")
    assert plant.send("NBIRTH", 0, P | {"double_value": 1}) == [(0, 1)]
    assert plant.send("DBIRTH", 1, P | {"alias": 8, "double_value": 2}) == []
    assert plant.send("DDEATH", 2) == []
    assert plant.send("NDATA", 3, {"alias": 7, "double_value": 3}) == [(3, 3)]


def test_each_birth_rebuilds_the_aliases():
    plant = Plant().born()
    assert plant.send("NBIRTH", 100, bd_seq(5)) == [(100, GONE)]
    assert plant.send("DDATA", 100, {"alias": 7, "double_value": 1}) == ["no-birth"]
    reborn = plant.send("DBIRTH", 101, {"name": "Q", "alias": 7}, P | {"alias": 0, "double_value": 2})
    assert reborn == [(101, 2)]
    assert plant.send("DDATA", 102, {"alias": 7, "double_value": 9}, {"alias": 0, "double_value": 3}) == [(102, 3)]


@pytest.mark.parametrize(
    ("datatype", "value", "expected"),
    [
        (INT32, {"int_value": 4294967246}, -50),
        (INT16, {"int_value": 65486}, -50),
        (INT16, {"int_value": 4294967246}, -50),
        (INT8, {"int_value": 206}, -50),
        (INT64, {"long_value": 2**64 - 50}, -50),
        (INT32, {"int_value": 4294967295}, -1),
        (UINT32, {"long_value": 4000000000}, 4e9),
        (FLOAT, {"float_value": -412.5}, -412.5),
        (DOUBLE, {"double_value": 0}, 0),
        (12, {"string_value": "412.5"}, 412.5),
    ],
)
def test_a_number_is_read_as_the_type_that_its_birth_declared(datatype, value, expected):
    plant = Plant().born(P | {"datatype": datatype, "is_null": True})
    assert plant.send("DDATA", 5, {"alias": 7} | value) == [(5, expected)]


def test_without_a_birth_a_named_float_is_read_but_an_integer_of_unknown_sign_is_not():
    assert Plant().send("DDATA", 5, {"name": "P", "float_value": 2.5}) == [(5, 2.5)]
    assert Plant().send("DDATA", 5, {"name": "P", "int_value": 4294967246}) == ["no-birth"]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"is_null": True}, "not-a-number"),
        ({"boolean_value": True}, "not-a-number"),
        ({"double_value": 1, "properties": quality(0)}, "bad-quality"),
        ({"properties": quality(500)}, "bad-quality"),
        ({"double_value": 1, "properties": {"keys": ["good"], "values": [{"boolean_value": False}]}}, "bad-quality"),
        ({"double_value": 429496729.5}, "no-value"),
    ],
)
def test_a_fault_ends_the_value_that_stood(fault, reason):
    plant = Plant().born()
    assert plant.send("DDATA", 5, {"alias": 7} | fault) == [reason, (5, GONE)]
    assert plant.send("DDATA", 9, {"alias": 7, "double_value": 2, "properties": quality(192)}) == [(9, 2)]


def test_a_change_with_a_wild_time_still_ends_the_value_before_it():
    plant = Plant().born()
    assert plant.send("DDATA", 3600, {"alias": 7, "double_value": 1}, arrives=60) == [(60, GONE), (3600, 1)]


def test_a_device_dies_alone_at_the_time_that_it_gives():
    plant = Plant().born()
    assert plant.send("DDEATH", 40, device="other") == []
    assert plant.send("DDEATH", 50, arrives=55) == [(50, GONE)]
    assert plant.send("DDEATH", 50, arrives=56) == []


def test_a_will_counts_from_its_arrival_and_only_for_its_own_connection():
    plant = Plant().born()
    assert plant.send("NDEATH", -900, bd_seq(4), arrives=10) == []
    assert plant.send("NDEATH", -1, bd_seq(5), arrives=600) == [(600, GONE)]


def test_a_birth_outlives_the_death_before_it_though_the_nodes_clock_is_slow():
    plant = Plant().born()
    plant.send("NDEATH", None, bd_seq(5), arrives=600)
    plant.send("NBIRTH", 590, bd_seq(6), arrives=610)
    assert plant.send("DBIRTH", 590, P | {"double_value": 3}, arrives=610) == [(590, 3), (600.001, 3)]


def test_a_counter_is_not_interrupted_by_a_death():
    assert Plant(kind="counter", unit="kWh").born().send("DDEATH", 50) == []


def test_terms_that_change_apart_are_joined_and_historical_data_leaves_the_present_alone():
    plant = Plant(value=["P", "-E"])
    exported = {"name": "E", "alias": 8, "datatype": DOUBLE}
    plant.born(P | {"double_value": 400}, exported | {"double_value": 10})
    assert plant.send("DDATA", 10, {"alias": 8, "double_value": 20}) == [(10, 400, 20)]
    plant.send("DDEATH", 20)
    assert plant.send("DBIRTH", 900, P | {"double_value": 500}, exported | {"double_value": 0}) == [(900, 500, 0)]
    stored = [{"alias": 7, "double_value": kw, "timestamp": ms(kw), "is_historical": True} for kw in (300, 200)]
    assert plant.send("DDATA", 901, *stored) == [(200, 200, 20), (300, 300, 20)]
    assert plant.send("DDATA", 902, {"alias": 8, "double_value": 1}) == [(902, 500, 1)]


def test_messages_lost_over_a_long_silence_leave_that_time_unknown():
    plant = Plant().born()
    assert plant.send("DDATA", 7200, {"alias": 1}, device="other") == []  # quiet, but nothing is lost
    plant.seq += 1
    assert plant.send("DDATA", 7210, {"alias": 1}) == []
    plant.seq += 9
    assert plant.send("DDATA", 9000, {"name": "P", "double_value": 1}) == ["lost-messages", (7210, GONE), (9000, 1)]


def test_two_devices_under_one_wildcard_are_not_mixed():
    plant = Plant(topic="spBv1.0/g/#").born()
    assert plant.send("DBIRTH", 1, P | {"alias": 8, "double_value": 1}, device="other") == ["ambiguous"]
    assert plant.send("DDATA", 2, {"alias": 7, "double_value": 1}, device="other") == []


def test_a_misspelt_metric_is_said_once_and_asks_nothing_of_the_plant():
    plant = Plant(value="p", rebirth=True)
    assert plant.send("DBIRTH", 0, P | {"double_value": 1}) == ["no-metric"]
    assert plant.send("DDATA", 1, {"alias": 7, "double_value": 1}) == []
    assert plant.router.commands() == []


@pytest.mark.parametrize(("rebirth", "expected"), [(False, []), (True, [0, 300])])
def test_a_rebirth_is_asked_for_only_if_allowed_and_then_seldom(rebirth, expected):
    plant, asked = Plant(rebirth=rebirth), []
    for at in range(0, 600, 60):
        assert plant.send("DDATA", at, {"alias": 7, "double_value": 1}) == ["no-birth"]
        asked += plant.router.commands()
    request = {"name": "Node Control/Rebirth", "datatype": BOOLEAN, "boolean_value": True}
    assert asked == [("spBv1.0/g/NCMD/n", encode(at, request), False) for at in expected]


def test_commands_and_retained_messages_are_no_readings():
    plant = Plant().born()
    assert plant.send("DCMD", 1, P | {"double_value": 1}) == []
    assert read(plant.router, b"\xff", "spBv1.0/g/DCMD/n/d") == []
    assert plant.send("DBIRTH", 2, P | {"double_value": 1}, retain=True) == ["retained"]


def test_a_templates_member_is_named_below_its_instance():
    plant = Plant(value="Meter/P")
    members = {"metrics": [{"name": "P", "datatype": INT16, "int_value": 65535}]}
    assert plant.send("DBIRTH", 0, {"name": "Meter", "alias": 3, "template_value": members}) == [(0, -1)]
    changed = {"metrics": [{"name": "P", "int_value": 65534}]}
    assert plant.send("DDATA", 1, {"alias": 3, "template_value": changed}) == [(1, -2)]


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_a_compressed_payload_is_unpacked_within_the_limit(compress):
    def send(body):
        packed = Payload(uuid="SPBV1.0_COMPRESSED", body=compress(body)).SerializeToString()
        return read(Plant().router, packed, "spBv1.0/g/DBIRTH/n/d")

    assert send(encode(0, P | {"double_value": 4})) == [(0, 4)]
    assert send(bytes(4 << 20)) == ["too-large", (None, GONE)]


@pytest.mark.parametrize("payload", [b'{"P": 1}', b"\x08" + b"\xff" * 11, encode(0, P | {"double_value": 4})[:-1]])
def test_what_is_no_protocol_buffer_is_refused(payload):
    assert read(Plant().router, payload, "spBv1.0/g/DDATA/n/d") == ["malformed", (None, GONE)]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(-30_000, 30_000), st.integers(0, 2**64 - 1), st.text(max_size=200), st.binary(max_size=200))
def test_whatever_protobuf_encodes_beside_it_the_value_comes_through(value, alias, text, blob):
    plant = Plant().born(P | {"alias": alias, "datatype": INT32, "int_value": 1})
    other = {"name": f"x{text}", "bytes_value": blob, "is_transient": True}
    assert plant.send("DDATA", 1, other, {"alias": alias, "int_value": value % 2**32}) == [(1, value)]


def test_a_metric_time_that_never_moves_gives_way_to_the_payloads():
    frozen = {"timestamp": ms(-60)}
    plant = Plant().born(P | {"double_value": 1} | frozen)
    for at in (600, 1200, 1200):  # the last is delivered twice
        assert plant.send("DDATA", at, {"alias": 7, "double_value": at} | frozen) == [(at, at)]
    for _ in range(2):
        assert plant.send("DDATA", 1300, {"alias": 7, "double_value": 5, "timestamp": ms(1290)}) == [(1290, 5)]


@pytest.mark.parametrize(("at", "lost"), [(10, 5), (10, 250), (1000, 1)])
def test_an_alias_is_not_trusted_across_a_gap_that_may_hide_a_birth(at, lost):
    plant = Plant(rebirth=True).born()
    plant.seq += lost
    found = plant.send("DDATA", at, {"alias": 7, "double_value": 11000})
    assert found[-2:] == ["no-birth", (0.001, GONE)]
    assert len(plant.router.commands()) == 1
    assert "restart the node" in plant.router.problems("t1", NOON + at)[0]
    assert plant.send("DDATA", at + 1, {"alias": 7, "double_value": 11001}) == ["no-birth"]
    assert plant.send("DBIRTH", at + 2, P | {"alias": 8, "double_value": 9}) == [(at + 2, 9)]
    assert plant.send("DDATA", at + 3, {"alias": 8, "double_value": 900}) == [(at + 3, 900)]
    assert plant.router.problems("t1", NOON + at + 3) == []


def test_after_a_gap_a_value_like_those_before_vouches_for_its_alias():
    plant = Plant().born()
    plant.seq += 5
    assert plant.send("DDATA", 10, {"alias": 7, "datatype": FLOAT, "float_value": 420})[0] == "no-birth"
    assert plant.send("DDATA", 20, {"alias": 7, "double_value": 420}) == [(20, 420)]
    assert plant.send("DDATA", 30, {"alias": 7, "double_value": 4}) == [(30, 4)]


def test_a_brief_gap_far_into_the_sequence_hides_no_birth():
    plant = Plant().born()
    for at in range(1, 30):
        plant.send("DDATA", at, {"alias": 1})
    plant.seq += 5
    assert plant.send("DDATA", 40, {"alias": 7, "double_value": 4}) == [(40, 4)]


@pytest.mark.parametrize(("sent_again", "expected"), [(False, ["lost-messages", (10, GONE)]), (True, [])])
def test_after_any_gap_a_value_stands_for_a_quarter_of_an_hour_unless_it_is_sent_again(sent_again, expected):
    plant = Plant().born()
    plant.send("DDATA", 10, {"alias": 1})
    plant.seq += 1
    assert plant.send("DDATA", 20, {"alias": 1}) == []
    plant.send("DDATA", 600, {"name": "P", "double_value": 1} if sent_again else {"alias": 1})
    assert plant.send("DDATA", 1000, {"alias": 1}) == expected
