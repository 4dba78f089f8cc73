"""Fuzz the reader of `backtest --weather-forecasts`: python fuzz/weather_forecasts.py -max_total_time=60

An input is the file's rows, after a sound heading unless it has a heading of its own. Nothing but `HistoryError` may
be raised, and it must be safe to print.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["feedercast", "feedercast_exporter"]):
    from feedercast.errors import HistoryError
    from feedercast.series.calendar import Calendar
    from feedercast_exporter.evaluation.weather_forecasts import read_weather_forecasts

CALENDARS = (Calendar("Europe/Oslo", 15), Calendar("Asia/Kolkata", 60))
HEADING = b"time,issued,temperature,irradiance\n"
ROWS = b"2026-03-29T00:00Z,2026-03-28T18:00Z,3.5,0\n2026-03-29T09:00+02:00,2026-03-28T18:00Z,,410\n"


def check(data: bytes, path: Path) -> None:
    path.write_bytes(data if data.startswith(b"time") else HEADING + data)
    refusal = ""
    try:
        read_weather_forecasts(path, CALENDARS[len(data) % 2])
    except HistoryError as error:
        refusal = str(error)
    assert refusal.isprintable(), refusal


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as name:
        (corpus := Path(name) / "corpus").mkdir()
        for number, seed in enumerate(
            (ROWS, HEADING + ROWS, ROWS.replace(b"2026", b"9999"), ROWS.replace(b"2026", b"0001"))
        ):
            (corpus / str(number)).write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv + [str(corpus)] * (not replaying), lambda data: check(data, Path(name) / "input"))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
