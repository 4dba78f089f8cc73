"""Fuzz the readers of `backtest --weather-forecasts` and `--score`, and of Open-Meteo's files.

    python fuzz/weather_forecasts.py -max_total_time=60

An input is the file's rows, after a sound heading unless it has a heading of its own. Nothing but `HistoryError` may
be raised, and it must be safe to print.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["feedercast", "feedercast_exporter"]):
    from feedercast.errors import HistoryError
    from feedercast.history import FileOptions, Notes, read_forecast_file
    from feedercast.ingest.weather.open_meteo_file import read_open_meteo
    from feedercast.series import Series
    from feedercast.series.calendar import Calendar
    from feedercast_exporter.evaluation.outside import as_backtest
    from feedercast_exporter.evaluation.runs import Plan
    from feedercast_exporter.evaluation.weather_forecasts import read_weather_forecasts

CALENDARS = (Calendar("Europe/Oslo", 15), Calendar("Asia/Kolkata", 60))
HEADING = b"time,issued,temperature,irradiance\n"
ROWS = b"2026-03-29T00:00Z,2026-03-28T18:00Z,3.5,0\n2026-03-29T09:00+02:00,2026-03-28T18:00Z,,410\n"
SCORED = b"time,issued,p50,p75\n2026-03-29 01:00,2026-03-28 10:00,3,4\n2026-03-29 03:00,2026-03-28 10:00,2.5,\n"
START = 1_774_656_000  # 28 March 2026
PLAN = Plan(Series.of(START, 3600, np.arange(48.0)), Calendar("Europe/Oslo"), START, START + 48 * 3600)
OPEN_METEO = (
    b"latitude,longitude,utc_offset_seconds\n1,2,0\n\ntime,shortwave_radiation_instant (W/m2),sunshine_duration (s)\n"
    b"2026-03-29T01:00,5,9\n2026-03-29T02:00,NaN,0\n",
    b'{"latitude":1,"hourly":{"time":[1774746000,1774749600],"temperature_2m":[1,null]}}',
)


def check(data: bytes, path: Path) -> None:
    is_open_meteo = b"latitude" in data[:12]
    path.write_bytes(data if is_open_meteo or data.startswith(b"time") else HEADING + data)
    refusal = ""
    try:
        if b"p50" in data[:40]:
            rows = read_forecast_file(path, PLAN.calendar, FileOptions(), Notes("scored", None))
            assert (rows.issued <= rows.time).all()
            as_backtest(rows, PLAN, Notes("scored", None))
        else:
            (read_open_meteo if is_open_meteo else read_weather_forecasts)(path, CALENDARS[len(data) % 2])
    except HistoryError as error:
        refusal = str(error)
    assert refusal.isprintable(), refusal


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as name:
        (corpus := Path(name) / "corpus").mkdir()
        for number, seed in enumerate(
            (ROWS, HEADING + ROWS, ROWS.replace(b"2026", b"9999"), ROWS.replace(b"2026", b"0001"), *OPEN_METEO, SCORED)
        ):
            (corpus / str(number)).write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv + [str(corpus)] * (not replaying), lambda data: check(data, Path(name) / "input"))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
