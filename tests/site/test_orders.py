import pytest

from feedercast.config import Config
from feedercast.site.orders import ordered_kw
from feedercast.site.schedule import Schedule
from feedercast.store.ledger import Event
from tests.rig import HOUR

FEED = {"topic": "m", "format": "number", "kind": "power", "unit": "kW"}
METERS = [
    FEED | {"id": "t1"},
    FEED | {"id": "a", "parent": "t1"},
    FEED | {"id": "b", "parent": "t1"},
    FEED | {"id": "pv"},
    FEED | {"id": "t2"},
    {"id": "bus", "sum": ["t1", "t2"]},
    {"id": "net", "sum": ["t1", "-pv"]},
]
CONFIG = Config.model_validate({"site": {"id": "s", "timezone": "UTC"}, "meter": METERS})


def order(kw, meters, start=0, end=3, **keys):
    return Event(f"{kw}{meters}{start}", start * HOUR, end * HOUR, meters=meters, order_kw=kw, **keys)


@pytest.mark.parametrize(
    ("meter", "events", "expected"),
    [
        ("net", [order(100, ("a",), 1, 2)], [0, 100, 0]),
        ("a", [order(100, ("t1",)), order(50, ("b",))], [0, 0, 0]),
        ("t1", [order(100, ("a",)), order(50, ("b",), 1), order(10, ("t1",), 2)], [100, 150, 160]),
        ("t1", [order(100, ("a", "b"))], [200] * 3),
        ("t1", [order(100, ("a", "t1"))], [100] * 3),
        ("t1", [order(100, None)], [100] * 3),
        ("t1", [order(100, ("a",), 0, 2), order(70, ("a",), 1, 3)], [100, 100, 70]),
        ("t1", [order(100, ("a",), 0.5, 2.25)], [50, 100, 25]),
        ("t1", [order(100, ("a",)), order(-30, ("b",), 2)], [100, 100, 70]),
        ("net", [order(100, ("pv",))], [-100] * 3),
        (
            "t1",
            [order(100, ("a",), cancelled=True), order(9, ("b",), kind="availability"), order(None, ("t1",))],
            [0] * 3,
        ),
        ("t1", [order(100, ("a",)), order(None, ("a",), 1, 2, kind="exclude")], [100, 0, 100]),
    ],
    ids=[
        "deep under",
        "above or beside",
        "several add up",
        "one for each meter called",
        "a meter and one under it",
        "every meter",
        "the first has a shared slot",
        "parts of slots",
        "a turn-up",
        "a subtracted meter",
        "no orders",
        "excluded",
    ],
)
def test_what_is_ordered_at_or_under_a_meter(meter, events, expected):
    assert ordered_kw(Schedule(CONFIG, events), meter, 0, 3 * HOUR, HOUR).tolist() == expected


@pytest.mark.parametrize(
    ("source", "called", "expected"),
    [
        ("t1", ("a",), {"t1": [100, 25, 100], "t2": [0, 75, 0], "bus": [100] * 3, "a": [100] * 3}),
        ("a", ("a",), {"t1": [100, 25, 100], "t2": [0, 75, 0], "bus": [100] * 3, "a": [100, 25, 100]}),
        ("b", ("a",), {"t1": [100] * 3, "t2": [0] * 3}),
        ("t1", ("t1", "a"), {"t2": [0, 75, 0]}),
        ("t1", None, {"t2": [100] * 3, "bus": [100] * 3}),
    ],
    ids=["under the source", "the source", "beside the source", "a meter and one under it", "every meter"],
)
def test_an_order_moves_with_the_load(source, called, expected):
    transfer = Event("out", HOUR, 2 * HOUR, kind="transfer", meters=("t2",), source=source, share=0.75)
    schedule = Schedule(CONFIG, [transfer, order(100, called)])
    assert {meter: ordered_kw(schedule, meter, 0, 3 * HOUR, HOUR).tolist() for meter in expected} == expected
