import json

import numpy as np
import pytest

from feedercast.forecast import QUANTILE_NAMES
from feedercast.messages.packed import lengthen_recent, pack, pack_forecast, shorten_recent, unpack, unpack_forecast
from feedercast.service.status_pace import StatusPace
from tests.rig import at, stamp

START = at("2026-03-02T00:00")


def forecast(kw):
    """`kw` is (slots, quantiles)."""
    points = [
        {"time": stamp(START + 1800 * slot), **dict(zip(QUANTILE_NAMES, row, strict=True))}
        | {"overload_risk": slot / 200, "limit_kw": 123.456}
        for slot, row in enumerate(kw.tolist())
    ]
    parts = {"usual": (0.7 * kw[:, 4]).tolist(), "sun": (0.3 * kw[:, 4]).tolist()}
    return {"model": "m", "step_minutes": 30, "warnings": ["ø"], "points": points, "parts": parts}


@pytest.mark.parametrize(("size_kw", "decimals"), [(0, 3), (0.002, 9), (400, 4), (-400, 4), (5e7, 3), (1e14, 3)])
def test_a_packed_forecast_keeps_its_median_its_order_and_its_zeros(size_kw, decimals):
    chance = np.random.default_rng(1)
    kw = np.sort((size_kw * chance.uniform(0.8, 1.2, (96, 9))).round(decimals))
    kw[:10] = np.sort(np.where(np.arange(9) < 3, 0, kw[:10]))
    body = unpack_forecast(json.loads(json.dumps(pack_forecast(forecast(kw)))))
    unpacked = np.array([[point[name] for name in QUANTILE_NAMES] for point in body["points"]])
    assert unpacked[:, 4] == pytest.approx(kw[:, 4], rel=1e-14, abs=0)
    assert np.abs(unpacked - kw).max() <= np.mean(kw[:, 6] - kw[:, 2]) / 100
    assert (np.diff(unpacked) >= 0).all()
    assert (unpacked[kw == 0] == 0).all()
    assert np.sum([*body["parts"].values()], axis=0) == pytest.approx(kw[:, 4])
    assert {key: body["points"][95][key] for key in ("time", "limit_kw", "overload_risk")} == {
        "time": "2026-03-03T23:30:00Z",
        "limit_kw": 123.456,
        "overload_risk": 0.475,
    }
    assert (body["warnings"], body["valid_until"]) == (["ø"], "2026-03-04T00:00:00Z")


@pytest.mark.parametrize("loads", [[None, 100.2, None, 300.1, 250.123], [None, None], [0, 0], [5, None]])
def test_recent_load_keeps_its_gaps_its_flags_and_its_newest_value(loads):
    points = [{"time": stamp(START + 900 * n), "kw": kw, "flags": ["spike"] * (n == 1)} for n, kw in enumerate(loads)]
    back = lengthen_recent(unpack(pack(shorten_recent({"points": points})))[0], 15)["points"]
    assert back == [point | {"kw": pytest.approx(point["kw"], abs=0.5)} for point in points]
    assert back[-1] == points[-1]


@pytest.mark.parametrize(
    "body",
    [
        None,
        {"packed": 5},
        {"packed": "~~~~~"},
        pack({}),
        pack({"a": "x" * 5_000_000}),
        pack({}, [np.zeros(200_000, int)]),
    ],
    ids=["null", "number", "no base85", "empty", "bomb", "many numbers"],
)
def test_what_is_no_packed_forecast_is_refused(body):
    with pytest.raises(ValueError, match=r"packed|numbers|base85"):
        unpack_forecast(body)


def status(*closed_until, problems=()):
    return {"meters": {str(n): {"closed_until": each} for n, each in enumerate(closed_until)}, "problems": [*problems]}


def test_a_slot_gets_one_status_though_its_meters_close_it_in_turn():
    pace = StatusPace()
    turns = [("1", "1", False), ("2", "1", False), ("2", "2", True), ("2", "2", False)]
    assert [pace.allows(status(*each), is_forecasting=busy) for *each, busy in turns] == [True, False, False, True]


def test_endless_refusals_hold_back_neither_a_problem_nor_the_next_slot():
    pace = StatusPace()
    assert sum(pace.allows(status("1"), is_forecasting=False) for _ in range(1000)) == 31
    assert pace.allows(status("1", problems=["the meter is stuck"]), is_forecasting=False)
    assert pace.allows(status("2", problems=["the meter is stuck"]), is_forecasting=False)
