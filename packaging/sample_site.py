"""Made-up history, readings, weather and an event for firmware_configs/site.toml, with a fine-tuned first meter."""

import json
import math
import random
import subprocess
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from build_deb import REPOSITORY

HOUR, DAY = 3600, 86400
START = 1_774_656_000  # 2026-03-28, so that the recording crosses a change of the clocks
_RECORDED_HOURS = 30
# The first has load from before the network's window. The others have few hindcasts, which are slow under emulation.
_HISTORY_DAYS = {"t1": 70, "t2": 3, "solar": 3}


def write_sample(folder: Path) -> Path:
    """Returns the recording. The configuration, the history and the bundle lie beside it."""
    folder.mkdir(parents=True)
    config, history, recording = (folder / f"sample.{suffix}" for suffix in ("toml", "csv", "jsonl"))
    config.write_text((REPOSITORY / "firmware_configs/site.toml").read_text().replace("# model =", "model ="))
    rows = [
        f"{_iso(t)},{meter},{_loads(t)[meter]:.1f},{_temperature(t)}\n"
        for meter, days in _HISTORY_DAYS.items()
        for t in range(START - days * DAY, START, HOUR)
    ]
    history.write_text("time,meter,load,temperature\n" + "".join(rows))
    lines = [{"tst": _iso(t), "topic": topic, "payload": json.dumps(body)} for t, topic, body in _messages()]
    recording.write_text("".join(json.dumps(line) + "\n" for line in lines))
    options = "--meter-column meter --meter t1 --label start --max-minutes 0.1 --keep-poor --output t1.fcast"
    subprocess.run(["feedercast", "train", history, "--config", config, *options.split()], check=True, cwd=folder)
    return recording


def _messages() -> Iterator[tuple[int, str, dict[str, Any]]]:
    hours = range(START - DAY, START + 4 * DAY, HOUR)
    hourly = {"time": [_iso(t)[:16] for t in hours], "temperature_2m": [_temperature(t) for t in hours]}
    weather = {"utc_offset_seconds": 0, "hourly_units": {"temperature_2m": "°C"}, "hourly": hourly}
    event = {"id": "e1", "start": _iso(START + 16 * HOUR), "end": _iso(START + 18 * HOUR)}
    yield START, "weather/northgate", weather
    yield START, "feedercast/northgate/events", event
    counter = 80_000.0
    for t in range(START, START + _RECORDED_HOURS * HOUR + 1, 900):
        kw = _loads(t)
        counter += kw["t2"] / 4 / 40
        yield t, "meters/t1", {"ts": _iso(t), "kw": round(kw["t1"], 1)}
        yield t, "meters/t2", {"ts": _iso(t), "import": round(counter, 3), "export": 310.0}
        yield t, "meters/solar", {"ts": _iso(t), "kwh": round(kw["solar"] / 4, 1)}


def _loads(t: int) -> dict[str, float]:
    chance, daylight = random.Random(t), -math.cos(2 * math.pi * t / DAY)
    return {
        "t1": 3400 + 900 * daylight - 60 * _temperature(t) + chance.gauss(0, 60),
        "t2": 2000 + 500 * daylight + chance.gauss(0, 40),
        "solar": max(0, daylight) * chance.uniform(300, 600),
    }


def _temperature(t: int) -> float:
    return round(3 + 5 * math.sin(t / (1.7 * DAY)) - 2 * math.cos(2 * math.pi * t / DAY), 1)


def _iso(t: int) -> str:
    return datetime.fromtimestamp(t, UTC).isoformat()
