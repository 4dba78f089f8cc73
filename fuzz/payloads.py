"""Fuzz the router with one wire format: python fuzz/payloads.py TARGET -max_total_time=60

Whatever comes in, no decoder may fail, refusals and problems must be safe to print, readings must be finite and in
order, and the state must fit in JSON. An input is a run of messages, each led by a byte that picks its topic and flags.
The target `counter` feeds the counters' state machine instead, with three bytes a reading.
Give it -rss_limit_mb=10000 for a long run: its memory grows under Atheris, though not without.
"""

import json
import math
import random
import sys

import atheris
import numpy as np

from feedercast.config import Config
from feedercast.ingest.reading import Refusal
from feedercast.messages import Message

NOW = 1_773_144_000
BREAK = b"\x1e\x1e"
POINT = {"time": "2026-10-25T02:30", "temperature": 3.1}
HOURS = {
    "time": ["2026-03-10T12:00", NOW + 10800],
    "temperature_2m": [3.1, 4],
    "shortwave_radiation": [80, 9],
    "sunshine_duration": [9, None],
}
INSTANT = {"time": "2026-03-10T12:00:00Z", "data": {"instant": {"details": {"air_temperature": 3.1}}}}
BIRTH = bytes.fromhex(
    "08808cf9bccd33120a0a017010072003509003120e0a0171100869000000000000f03f120b0a056264536571200858011801"
)
DATA = bytes.fromhex("08a8d2f9bccd33121410074a0e0a075175616c697479120318c001500912091008280165000000401805")

TARGETS = {  # each meter's keys, or None for weather; then messages to start from
    "json": (
        [
            {"value": ["a.p", "-a.q"], "time": "t"},
            {"value": "b[?n=='p'].value", "time": "b[?n=='p'].t", "quality": "b[?n=='p'].quality"},
            {"value": "b[].value | [0]"},
            {"value": "t && sum(c)", "time": "max_by(b, &t).t"},
            {"value": "sum(b[?n].value)", "time": "d", "time_format": "dsmr"},
            {"value": "a.* | avg(@)", "time": "e", "time_format": "%d.%m.%Y %H:%M%z"},
        ],
        [
            {
                "t": POINT["time"],
                "a": {"p": 4, "q": "1"},
                "b": [{"n": "p", "value": 1, "t": NOW, "quality": "ok"}],
                "c": [1],
                "d": "261025023000S",
                "e": "25.10.2026 02:30+0100",
            }
        ],
    ),
    "number": ([{}], [b"412.5", b"3276.7", b"6503.1", b"4294966796"]),
    "influx": (
        [{"value": ["p", "-q"], "tags": {"n": "f 7"}}, {"value": "p"}, {"value": "q", "time": "arrival"}],
        [b'm,n=f\\ 7 p=4.5,q=9i,s="a\\"b" 1773144000000000000\nm p=1'],
    ),
    "senml": (
        [{"value": ["a:p", "-q"]}, {"value": "p", "time": "arrival"}],
        [
            [
                {"bn": "a:", "bt": NOW, "bu": "W", "bv": 1, "bs": 1, "bver": 10, "n": "p", "v": 4, "s": 9},
                {"n": "q", "t": 0, "u": "J", "v": 1},
            ]
        ],
    ),
    "sparkplug": (
        [{"value": "p", "topic": "spBv1.0/g/+/n/d", "rebirth": True}, {"value": ["p", "-q"], "topic": "spBv1.0/#"}],
        [BIRTH, DATA, DATA, BIRTH, DATA, DATA],
    ),
    "feedercast": ([{}], [{"time": POINT["time"], "kw": 412.5, "quality": "estimated", "flags": ["spike"]}]),
    "weather-json": (None, [{"points": [POINT, POINT]}, POINT]),
    "weather-open-meteo": (
        None,
        [
            {"utc_offset_seconds": 0, "hourly_units": {"temperature_2m": "°F"}, "hourly": HOURS},
            {"current": {"time": NOW, "interval": 900, "sunshine_duration": 9}},
        ],
    ),
    "weather-met-norway": (None, [{"properties": {"meta": {"units": {"wind_speed": "m/s"}}, "timeseries": [INSTANT]}}]),
}
SPARKPLUG_TOPICS = [
    "DBIRTH/n/d",
    "DDATA/n/d",
    "DDEATH/n/d",
    "NBIRTH/n",
    "NDATA/n",
    "NDEATH/n",
    "DBIRTH/n/e",
    "DDATA/m/d",
]
ODDITIES = [None, True, "", "x", -1, 65535, 1e308, 10**400, math.nan, math.inf, [], {}, [[]], "9999-12-31T23:59", NOW]


def configuration(target: str, clock: str) -> Config:
    meters, _ = TARGETS[target]
    usual = {"topic": "m/#", "format": target, "kind": "power", "unit": "kW"}
    kinds = [{}] if target == "feedercast" else [{}, {"kind": "counter", "unit": "kWh"}]
    tables = [usual | keys | kind for keys in meters or () for kind in kinds]
    tables.append(usual | {"topic": "clock", "format": "json", "value": "kw", "time": "ts"})
    return Config.model_validate(
        {
            "site": {"id": "s", "timezone": "Europe/Oslo", "clock": clock},
            "meter": [table | {"id": f"t{number}"} for number, table in enumerate(tables)],
            "weather": [] if meters else [{"topic": "m/#", "format": target.removeprefix("weather-")}],
        }
    )


def check(data: bytes) -> None:
    config = CONFIGS[len(data) % 2]
    router = Router(config)
    for count, part in enumerate(filter(None, data.split(BREAK))):
        topic = f"spBv1.0/g/{SPARKPLUG_TOPICS[part[0] % 8]}" if TARGET == "sparkplug" else ("m", "m/2")[part[0] & 1]
        message, now = Message(topic, part[1:], retain=part[0] >= 224), None if part[0] & 16 else NOW + 500.0 * count
        weather = router.weather(message, now) or []
        results = router.readings(message, now) + [
            ("", each) for each in ([weather] if isinstance(weather, Refusal) else weather)
        ]
        latest: dict[str, float] = {}
        for meter, result in results:
            if isinstance(result, Refusal):
                assert result.reason != "decoder-failed", result
                assert result.detail.isascii() and result.detail.isprintable() and len(result.detail) <= 240, result  # noqa: PT018
                continue
            values = list(result.values.values()) if isinstance(result.values, dict) else list(result.values)
            assert all(map(math.isfinite, values)) or all(map(math.isnan, values)), result
            assert latest.get(meter, -1e6) <= (result.time or 0) < 1e10, results
            latest[meter] = result.time or 0
        for problem in (problem for meter in config.meters for problem in router.problems(meter, now or 0)):
            assert problem.isascii() and problem.isprintable() and len(problem) <= 400, problem  # noqa: PT018
    assert Router(config, json.loads(json.dumps(router.state(), allow_nan=False))).state() == router.state()


def check_counter(data: bytes) -> None:
    """Each reading is a pause, what the counter does, and by how much."""
    times, counts, count = [0.0], [5000.0], 5000.0
    for pause, move, size in zip(data[::3], data[1::3], data[2::3], strict=False):
        count = [count + size, count, size, count * 1000, count / 1000, count - size, count + size**2][move % 7]
        count = float(min(max(count, -1e14), 1e14))  # the decoders refuse anything larger
        times.append(times[-1] + [900, 900, 1e-3, 60, 3600, 3e6][pause % 6])
        counts.append(0 if move > 240 else count)
    starts, ends, energy, verdicts = follow_counter(np.array(times), np.array(counts), np.array(times[::5]))
    assert np.all(starts < ends)
    assert np.all(ends[:-1] <= starts[1:])
    assert np.all((energy >= 0) & (energy <= max(counts) - min(0, *counts)))
    assert problem_of(verdicts, times[-1]).isprintable()


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Changed bytes seldom leave JSON valid, so half the time change the document instead."""
    dice = random.Random(seed)
    parts = (data if len(data) > 4 and dice.random() < 0.95 else SEED).split(BREAK)
    index = dice.randrange(len(parts))
    try:
        changed = parts[index][:1] + json.dumps(spoil(json.loads(parts[index][1:]), dice)).encode()
    except (ValueError, RecursionError):
        changed = b""
    parts[index] = changed if changed and dice.random() < 0.5 else atheris.Mutate(parts[index], 1024)
    if dice.random() < 0.1:
        parts.insert(dice.randrange(len(parts)), bytes([dice.randrange(256)]) + parts[index][1:])
    return BREAK.join(parts)[:max_size]


def spoil(node: object, dice: random.Random) -> object:
    if isinstance(node, dict) and node and dice.random() < 0.9:
        key = dice.choice(list(node))
        rest = {other: child for other, child in node.items() if other != key}
        return rest if dice.random() < 0.1 else rest | {key: spoil(node[key], dice)}
    if isinstance(node, list) and node and dice.random() < 0.9:
        return [*node[dice.randrange(2) :], spoil(dice.choice(node), dice)]
    return dice.choice(ODDITIES)


if __name__ == "__main__":
    if sys.argv[1:2] == ["counter"]:
        with atheris.instrument_imports(include=["feedercast"]):
            from feedercast.ingest.counters import follow_counter, problem_of
        atheris.Setup([sys.argv[0], *sys.argv[2:]], check_counter)
        atheris.Fuzz()
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"usage: {sys.argv[0]} {'|'.join(TARGETS)}|counter [libFuzzer options]")
    TARGET = sys.argv.pop(1)
    CONFIGS = [configuration(TARGET, clock) for clock in ("system", "data")]
    SEED = BREAK.join(
        bytes([number]) + (seed if isinstance(seed, bytes) else json.dumps(seed).encode())
        for number, seed in enumerate(TARGETS[TARGET][1])
    )
    with atheris.instrument_imports(include=["feedercast"]):
        from feedercast.ingest.router import Router

        Router(CONFIGS[0])  # loads the format while imports are instrumented
    atheris.Setup(sys.argv, check, custom_mutator=mutate)
    atheris.Fuzz()
