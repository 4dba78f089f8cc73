"""Small copies of the large messages, for a metered uplink.

A packed message is JSON, as every other is. Its `packed` is Base85 of a raw Deflate stream, which holds a line of JSON
and then any whole numbers, as zigzag varints. Whatever is wrong with one, unpacking it raises `ValueError`.
"""

import base64
import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from feedercast.series import Floats, iso

COPIES = {"forecast/rolling": "packed/rolling", "forecast/outlook": "packed/outlook"}
"""The topic, below a meter, of each forecast's packed copy."""

_MEDIAN, _BANDS = "p50", ("p01", "p05", "p10", "p30", "p70", "p90", "p95", "p99")
_STEPS_A_BAND = 50  # at least, from p10 to p90. The size then hardly depends on the feeder
_STEPS_A_RANGE = 200  # of recent load, which is only drawn
_PARTS_COARSER = 2  # than the bands, as parts only explain
_RISK_RESOLUTION = 0.001
_FINEST_KW = 1e-12  # to which a forecast is ever published
_MOST_BYTES, _MOST_NUMBERS = 4 << 20, 100_000  # unpacked; an outlook of quarter-hours has 16,000 numbers
_MOST_RECENT_SLOTS = 400
_USUAL_TEXT = (  # that Deflate refers back to. It is part of the format, and can never change
    b'"timezone":"Europe/","holidays":null,"latitude":"longitude":"alarm_risk":0.2,"held":{"days":["slots":['
    b'"forecasts":["settlements":[0,"recent":{"newest":"flags":{},"steps":[{"model":"adaptive+default",'
    b'"step_minutes":30,"warnings":[],"start":17,"slots":96,"resolution_kw":0.5,"median_resolution_kw":0.0001,'
    b'"constant":{"overload_risk":0.0,"limit_kw":00.0,"export_limit_kw":00.0},"varying":["overload_risk"],'
    b'"parts":["usual","temperature","sun","wind","recent","transfers"]}\n'
)


class Packed(TypedDict):
    """A message for the control centre's programs, which `feedercast.messages.packed` unpacks."""

    packed: str


def pack(content: Mapping[str, object], sections: Sequence[NDArray[np.int64]] = ()) -> Packed:
    """JSON and whole numbers as a message's body. Each section is coded by how often its own numbers occur."""
    deflate = zlib.compressobj(9, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_FILTERED, zdict=_USUAL_TEXT)
    stream = deflate.compress(json.dumps(content, separators=(",", ":"), allow_nan=False).encode() + b"\n")
    for section in sections:
        stream += deflate.flush(zlib.Z_BLOCK) + deflate.compress(_varints(section.ravel().tolist()))
    return {"packed": base64.b85encode(stream + deflate.flush()).decode()}


def unpack(body: Any) -> tuple[Any, list[int]]:
    """The JSON and the numbers in a packed message's body."""
    with _any_fault_as_value_error():
        inflate = zlib.decompressobj(-zlib.MAX_WBITS, zdict=_USUAL_TEXT)
        line, _, rest = inflate.decompress(base64.b85decode(body["packed"]), _MOST_BYTES).partition(b"\n")
        if not inflate.eof:
            raise ValueError(f"it is cut short, or over {_MOST_BYTES >> 20} MB when unpacked")
        return json.loads(line), _numbers(rest)


def pack_forecast(body: Mapping[str, Any]) -> Packed:
    """A forecast's body, with its median as it is, and its other kW to a fiftieth of its 80% band or finer."""
    points = body["points"]
    columns = {name: np.array([point[name] for point in points], float) for name in points[0] if name != "time"}
    median, bands = columns.pop(_MEDIAN), np.array([columns.pop(name) for name in _BANDS])
    band_kw = float(np.mean(bands[_BANDS.index("p90")] - bands[_BANDS.index("p10")]))
    median_resolution = _exact_resolution(median)
    resolution = max(_round_resolution(band_kw / _STEPS_A_BAND), median_resolution)
    varying = [name for name, values in columns.items() if np.ptp(values)]
    parts = {name: np.array(kw) for name, kw in body.get("parts", {}).items()}
    content = {
        **{key: value for key, value in body.items() if key not in ("points", "parts", "valid_until")},
        "start": int(datetime.fromisoformat(points[0]["time"]).timestamp()),
        "slots": len(points),
        "resolution_kw": resolution,
        "median_resolution_kw": median_resolution,
        "constant": {name: points[0][name] for name in columns if name not in varying},
        "varying": varying,
        "parts": list(parts),
    }
    # Neighbouring quantiles, and neighbouring slots, differ by little. The first part is what the others leave.
    gaps = np.diff(_steps(bands, resolution), axis=0, prepend=[_steps(median, resolution)])
    others = [_steps(columns[name], _resolution_of(name, resolution)) for name in varying]
    others += [_steps(kw, _PARTS_COARSER * resolution) for kw in list(parts.values())[1:]]
    rows = (_steps(median, median_resolution), gaps, *([np.array(others)] if others else []))
    return pack(content, [np.diff(each, prepend=0) for each in rows])


def unpack_forecast(body: Any) -> dict[str, Any]:
    """The body that `pack_forecast` was given, with the `resolution_kw` to which it was rounded."""
    content, numbers = unpack(body)
    with _any_fault_as_value_error():
        start, slots, resolution = content.pop("start"), content.pop("slots"), content["resolution_kw"]
        rows = iter(np.array(numbers, np.int64).reshape(-1, slots).cumsum(axis=1))
        median = _kw(next(rows), content.pop("median_resolution_kw"))
        bands = _kw(_steps(median, resolution) + np.cumsum([next(rows) for _ in _BANDS], axis=0), resolution)
        columns = {_MEDIAN: median}
        for name, kw in zip(_BANDS, bands, strict=True):
            columns[name] = np.minimum(kw, median) if name < _MEDIAN else np.maximum(kw, median)
        columns |= {name: _kw(next(rows), _resolution_of(name, resolution)) for name in content.pop("varying")}
        if names := content.pop("parts"):
            parts = {name: _kw(next(rows), _PARTS_COARSER * resolution) for name in names[1:]}
            parts = {names[0]: median - sum(parts.values()), **parts}
            content["parts"] = {name: kw.tolist() for name, kw in parts.items()}
        constant, step = content.pop("constant"), 60 * content["step_minutes"]
        if len(constant) * slots > _MOST_NUMBERS:
            raise ValueError("it has too many numbers")
        points = [
            {"time": iso(start + slot * step), **dict(zip(columns, row, strict=True)), **constant}
            for slot, row in enumerate(np.transpose(list(columns.values())).tolist())
        ]
        return {**content, "valid_until": iso(start + slots * step), "points": points}


def shorten_recent(body: Mapping[str, Any]) -> dict[str, Any]:
    """A `load/recent` body as JSON that packs well: its newest load as it is, and the others fine enough to draw."""
    points = body["points"]
    known = [point["kw"] for point in points if point["kw"] is not None] or [0]
    resolution = _round_resolution(max(max(known) - min(known), max(map(abs, known)) / 10) / _STEPS_A_RANGE)
    changes = iter(np.diff(_steps(np.array(known), resolution), prepend=0).tolist())
    return {
        "newest": [points[-1]["time"], points[-1]["kw"]],
        "flags": {slot: point["flags"] for slot, point in enumerate(points) if point["flags"]},
        "steps": [None if point["kw"] is None else next(changes) for point in points],
        "resolution_kw": resolution,
    }


def lengthen_recent(short: Any, step_minutes: int) -> dict[str, Any]:
    """The `load/recent` body, but for each slot's quality, that `shorten_recent` was given."""
    with _any_fault_as_value_error():
        (newest_time, newest_kw), changes = short["newest"], short["steps"][:_MOST_RECENT_SLOTS]
        start = datetime.fromisoformat(newest_time).timestamp() - 60 * step_minutes * (len(changes) - 1)
        loads = _kw(np.cumsum([change or 0 for change in changes]), short["resolution_kw"]).tolist()
        points = [
            {
                "time": iso(start + 60 * step_minutes * slot),
                "kw": None if change is None else kw,
                "flags": short["flags"].get(str(slot), []),
            }
            for slot, (change, kw) in enumerate(zip(changes, [*loads[:-1], newest_kw], strict=True))
        ]
        return {"step_minutes": step_minutes, "points": points}


def _resolution_of(column: str, resolution_kw: float) -> float:
    return resolution_kw if column.endswith("_kw") else _RISK_RESOLUTION


def _round_resolution(at_most_kw: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(max(at_most_kw, _FINEST_KW)))
    return float(f"{next((digit for digit in (5, 2) if digit * 10.0**exponent <= at_most_kw), 1)}e{exponent}")


def _exact_resolution(kw: Floats) -> float:
    """The largest power of ten, up to 1 kW, that loses nothing. No float has more than 15 digits to lose."""
    finest = max(_FINEST_KW, _round_resolution(float(np.abs(kw).max()) * 1e-15))
    powers = (float(f"1e-{decimals}") for decimals in range(13))
    return next((each for each in powers if each >= finest and (_kw(_steps(kw, each), each) == kw).all()), finest)


def _steps(kw: Floats, resolution: float) -> NDArray[np.int64]:
    return np.asarray(np.rint(kw / resolution), np.int64)


def _kw(steps: NDArray[np.int64], resolution: float) -> Floats:
    return np.asarray(np.round(steps * float(resolution), max(0, 1 - math.floor(math.log10(resolution)))) + 0.0)


def _varints(numbers: list[int]) -> bytes:
    """Seven bits to a byte, lowest first, with the sign in the lowest bit. The top bit says that more follow."""
    coded = bytearray()
    for number in numbers:
        rest = 2 * number if number >= 0 else -2 * number - 1
        while rest > 0x7F:
            coded.append(rest & 0x7F | 0x80)
            rest >>= 7
        coded.append(rest)
    return bytes(coded)


def _numbers(coded: bytes) -> list[int]:
    numbers: list[int] = []
    value = bits = 0
    for byte in coded:
        value, bits = value | (byte & 0x7F) << bits, bits + 7
        if bits > 70 or len(numbers) > _MOST_NUMBERS:
            raise ValueError("it has too many numbers, or one that is too large")
        if byte <= 0x7F:
            numbers.append(-(value + 1) // 2 if value % 2 else value // 2)
            value = bits = 0
    return numbers


@contextmanager
def _any_fault_as_value_error() -> Iterator[None]:
    faults = (ArithmeticError, AttributeError, LookupError, OSError, RecursionError, StopIteration, TypeError)
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except (*faults, zlib.error) as error:
        raise ValueError(f"it is not packed as a gateway packs it ({error!r:.100})") from None
