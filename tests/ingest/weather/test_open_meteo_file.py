import json

import numpy as np
import pytest

from feedercast.errors import HistoryError
from feedercast.ingest.weather.open_meteo_file import read_open_meteo
from feedercast.series import Calendar, iso

PLACE = "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.5,13.4,38,3600,Europe/Berlin\n"
HOURS = """time,temperature_2m (°F),shortwave_radiation (W/m²),wind_speed_10m (km/h),rain (mm)
2026-03-29T01:00,32,0,36,0
2026-03-29T02:00,50,100,NaN,0
2026-03-29T03:00,68,300,0,0
"""
CURRENT, DAYS = (
    "time,temperature_2m (°F)\n2026-03-29T01:15,99\n",
    "time,sunshine_duration (s)\n2026-03-29,9\n2026-03-30,9\n",
)
RESPONSE = {
    "latitude": 52.5,
    "utc_offset_seconds": 3600,
    "hourly": {
        "time": [f"2026-03-29T0{hour}:00" for hour in (1, 2, 3)],
        "temperature_2m": [0, 10, 20],
        "shortwave_radiation": [0, 100, 300],
        "wind_speed_10m": [36, None, 0],
    },
}
TABLE = """,date,temperature_2m,shortwave_radiation,wind_speed_10m
0,2026-03-29 00:00:00+00:00,0,0,36
1,2026-03-29 01:00:00+00:00,10,100,
2,2026-03-29 02:00:00+00:00,20,300,0
"""


def read(tmp_path, text):
    (tmp_path / "weather").write_text(text, encoding="utf-8")
    return read_open_meteo(tmp_path / "weather", Calendar("Europe/Berlin"))


@pytest.mark.parametrize(
    "text",
    [
        f"{PLACE}\n{HOURS}",
        f"\ufeff{PLACE}\n{CURRENT}\n{HOURS}\n{DAYS}".replace("\n", "\r\n"),
        json.dumps(RESPONSE),
        TABLE,
    ],
    ids=["csv", "sections", "json", "table"],
)
def test_radiation_is_of_the_hour_before_and_one_offset_holds_across_a_clock_change(tmp_path, text):
    weather = read(tmp_path, text)
    assert iso(weather.start) == "2026-03-28T23:00:00Z"
    expected = {
        "temperature": [np.nan, 0, 10, 20],
        "irradiance": [0, 100, 300, np.nan],
        "wind_speed": [np.nan, 10, 5, 0],
    }
    assert {name: values.tolist() for name, values in weather.inputs.items()} == {
        name: pytest.approx(values, nan_ok=True) for name, values in expected.items()
    }


@pytest.mark.parametrize("text", ["time,irradiance\n2026-03-29T01:00Z,5\n", f"{PLACE}\n{DAYS}", ""])
def test_other_files_and_daily_figures_are_left_to_the_reader_of_tables(tmp_path, text):
    assert read(tmp_path, text) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PLACE}1,2,3,0,GMT,GMT\n\n{HOURS}", "for 2 places"),
        (f"{PLACE}\n{HOURS[:-6]}", "download it again"),
        (f"{PLACE}\n{HOURS.replace('°F', '°R')}", "no unit known"),
        (json.dumps(RESPONSE)[:-9], "as Open-Meteo's weather"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(HistoryError, match=cause):
        read(tmp_path, text)
