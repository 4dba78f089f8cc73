"""Fuzz the taking in of outside forecasts: python fuzz/outside.py -max_total_time=60

An input is a run of payloads, an hour apart. Each is kept or refused in words that are safe to print, and what is kept
has a finite median, or none, and quantiles in order.
"""

import json
import sqlite3
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["feedercast.ingest", "feedercast.site.outside"]):
    from feedercast.ingest.payload import PayloadError
    from feedercast.series import HOUR, Calendar
    from feedercast.site.outside import MeterOutside
    from feedercast.store.forecasts import SCHEMA, OutsideForecasts

NOW = 1_773_144_000
BREAK = b"\x1e"
CALENDARS = (Calendar("Europe/Oslo", 15), Calendar("Asia/Kolkata", 60))
POINTS = [{"time": NOW + n * HOUR, "p10": 1, "p50": 2.5, "p90": 4e1} for n in range(3)]
SEEDS = (
    {"issued": "2026-03-10T12:00:00Z", "step_minutes": 60, "points": POINTS},
    {"points": [{"time": "2026-03-10T14:00", "p50": -1}, {"time": "2026-03-10T14:30+01:00", "p50": "7", "p99": None}]},
)


def check(data: bytes) -> None:
    connection, calendar = sqlite3.connect(":memory:"), CALENDARS[len(data) % 2]
    connection.executescript(SCHEMA)
    outside = MeterOutside(OutsideForecasts(connection), "t1", calendar)
    for count, payload in enumerate(data.split(BREAK)):
        refusal, now = "", NOW + count * HOUR
        try:
            outside.receive("theirs", payload, calendar.ceil(now), now)
        except PayloadError as error:
            refusal = str(error)
        assert refusal.isprintable(), refusal
    for forecast in outside.in_use(0).get("theirs", ()):
        assert not np.isinf(forecast.kw).any()
        assert not (np.diff(forecast.kw) < -1e-6 * np.abs(forecast.kw[:, 1:])).any()
    connection.close()


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as corpus:
        seeds = [json.dumps(seed).encode() for seed in SEEDS]
        for number, seed in enumerate((*seeds, BREAK.join(seeds))):
            Path(corpus, str(number)).write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv + [corpus] * (not replaying), check)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
