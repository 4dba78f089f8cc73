"""A supply point that reads other sites' `load` topics."""

import json

import pytest

from feedercast.errors import ConfigError
from tests.rig import HOUR, Site, at, reading, stamp

START = at("2026-03-02")
NO_KEYS = dict.fromkeys(("value", "time", "kind", "unit"))


def remote(name, **keys):
    return NO_KEYS | {"id": name, "topic": f"feedercast/{name}/t1/load", "format": "feedercast"} | keys


def slot(number, kw, quality="measured", flags=(), step=HOUR, arrival=None):
    body = {"time": stamp(START + number * step), "kw": kw, "quality": quality, "flags": flags}
    return arrival or START + (number + 1) * step + 5, "feedercast/north/t1/load", json.dumps(body)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_supply_point_adds_up_what_two_sites_publish(make_site, tmp_path, minutes):
    lines = []
    for name, kw in (("north", 100), ("south", 250)):
        site = Site(tmp_path / name, id=name, step_minutes=minutes)
        published = site.replay([reading(START + n * 900, kw + n // 4) for n in range(13)])
        lines += [
            (at(body["issued"]), f"feedercast/{name}/t1/load", json.dumps(body)) for body in published.on("t1/load")
        ]
    meters = remote("north"), remote("south", kind="power", unit="kW"), {"id": "supply", "sum": ["north", "south"]}
    published = make_site(meters=meters, step_minutes=minutes).replay(sorted(lines))
    expected = {
        time: (350 + 2 * ((time - START) // HOUR), "measured") for time in range(START, START + 3 * HOUR, minutes * 60)
    }
    assert published.loads("supply") == expected
    assert published.status["problems"] == []


def test_quality_and_later_corrections_are_taken_over(make_site):
    late = START + 6 * HOUR + 60
    lines = [slot(0, 10), slot(1, 11, "estimated"), slot(2, None, "missing"), slot(3, 13), slot(4, 14), slot(5, 15)]
    site = make_site(meters=[remote("north")])
    assert list(site.replay(lines).loads("north").values())[:3] == [
        (10, "measured"),
        (11, "estimated"),
        (None, "missing"),
    ]
    corrections = [
        (1, 11),
        (2, -12.5),
        (3, None, "missing"),
        (4, 4, "measured", ["dead_part"]),
        (5, 15, "measured", ["spike"]),
    ]
    loads = site.replay(lines + [slot(*each, arrival=late) for each in corrections]).loads("north")
    assert [kw for kw, _ in loads.values()] == [10, 11, -12.5, None, None, 15]
    assert loads[START + HOUR][1] == "measured"


def test_finer_slots_are_averaged_and_are_reported_if_they_are_not_declared(make_site):
    lines = [slot(n, 100 + 10 * (n % 4), step=900) for n in range(16)]
    declared = make_site(meters=[remote("north", interval_minutes=15)]).replay(lines)
    assert list(declared.loads("north").values()) == [(115, "measured")] * 4
    undeclared = make_site(meters=[remote("north")]).replay(lines)
    assert "set interval_minutes" in " ".join(undeclared.status["problems"])
    assert {kw for kw, _ in undeclared.loads("north").values()} == {None}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"points": []}, "no load message"),
        ({"time": "soon", "kw": 1, "quality": "measured"}, "is no time"),
        ({"time": stamp(START), "kw": "1", "quality": "measured"}, "is not a number"),
        ({"time": stamp(START), "kw": 1, "quality": "fine"}, "quality"),
    ],
)
def test_what_is_no_slot_is_refused(make_site, body, cause):
    published = make_site(meters=[remote("north")]).replay(
        [(START + HOUR, "feedercast/north/t1/load", json.dumps(body))]
    )
    assert cause in published.status["meters"]["north"]["readings"]["last_refusal"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"unit": "MW"}, "remove unit"), ({"value": "kw"}, "no use for value"), ({"interval_minutes": 5}, "60, 30 or 15")],
)
def test_keys_that_do_not_fit_are_refused(make_site, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        _ = make_site(meters=[remote("north", **keys)]).config
