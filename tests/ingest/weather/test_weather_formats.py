import pytest

from feedercast.ingest.reading import Refusal
from feedercast.ingest.router import Router
from tests.ingest.wire import NOON, config, message


def weather(wire_format, payload, topic="w/here", retain=False):
    """Values by hours after noon, or the reason for refusing."""
    reader = Router(config({"value": "kw"}, weather=[{"topic": "w/+", "format": wire_format}]))
    found = reader.weather(message(payload, topic, retain), NOON)
    if found is None or isinstance(found, Refusal):
        return found and found.reason
    assert found == sorted(found, key=lambda point: point.time)
    return {(time - NOON) / 3600: {name: round(value, 6) for name, value in values.items()} for time, values in found}


def test_another_topic_is_not_weather():
    assert weather("json", {"temperature": 3}, topic="m") is None


def test_json_points_keep_their_numbers_and_lose_their_holes():
    points = [
        {"time": "2026-03-10T14:00:00", "temperature": "3.1", "irradiance": 0, "station": "x"},
        {"time": NOON, "temperature": None, "wind_speed": 4},
        {"time": NOON + 7200, "temperature": 429496729.5},
    ]
    assert weather("json", {"points": points}) == {0: {"wind_speed": 4}, 1: {"temperature": 3.1, "irradiance": 0}}


def test_a_thermometer_without_a_clock_is_believed_only_live():
    assert weather("json", {"temperature": -3}) == {0: {"temperature": -3}}
    assert weather("json", {"temperature": -3}, retain=True) == "no-time"


def test_open_meteo_is_converted_and_its_radiation_moved_to_the_hour_it_describes():
    response = {
        "utc_offset_seconds": 3600,
        "hourly_units": {"temperature_2m": "°F", "wind_speed_10m": "mp/h", "shortwave_radiation": "W/m²"},
        "hourly": {
            "time": ["2026-03-10T13:00", "2026-03-10T14:00"],
            "temperature_2m": [50, None],
            "wind_speed_10m": [None, 10],
            "wind_speed_100m": [36, None],
            "shortwave_radiation": [300, 250],
            "sunshine_duration": [None, 900],
            "weather_code": [1, 2],
        },
    }
    assert weather("open-meteo", response) == {
        -1: {"irradiance": 300},
        0: {"temperature": 10, "wind_speed_100m": 10, "irradiance": 250, "sunshine": 25},
        1: {"wind_speed": 4.4704},
    }


def test_open_meteo_keeps_one_offset_across_a_clock_change():
    hourly = {"time": [f"2026-03-29T0{hour}:00" for hour in (1, 2, 3)], "temperature_2m": [1, 2, 3]}
    found = weather("open-meteo", {"utc_offset_seconds": 3600, "timezone": "Europe/Oslo", "hourly": hourly})
    assert list(found) == [444, 445, 446]  # 00:00 UTC is eighteen and a half days on


def test_open_meteo_epochs_are_utc_and_quarter_hours_move_by_a_quarter():
    quarter = {"utc_offset_seconds": 3600, "minutely_15": {"time": [NOON], "shortwave_radiation": [80]}}
    assert weather("open-meteo", quarter) == {-0.25: {"irradiance": 80}}
    assert weather("open-meteo", {"current": {"time": NOON, "cloud_cover": 80}}) == {0: {"clouds": 80}}


def test_met_norway_gives_its_instants():
    def entry(time, **details):
        return {"time": time, "data": {"instant": {"details": details}, "next_6_hours": {"details": {"wind_speed": 9}}}}

    series = [
        entry("2026-03-10T12:00:00Z", air_temperature=3.1, wind_speed=4, relative_humidity=80, cloud_area_fraction=50),
        entry("2026-03-10T18:00:00Z", air_temperature=-1, air_pressure_at_sea_level=1013),
    ]
    response = {"properties": {"meta": {"units": {"air_temperature": "celsius"}}, "timeseries": series}}
    assert weather("met-norway", response) == {
        0: {"temperature": 3.1, "wind_speed": 4, "humidity": 80, "clouds": 50},
        6: {"temperature": -1},
    }


@pytest.mark.parametrize(
    ("wire_format", "payload", "reason"),
    [
        ("json", "<html>", "malformed"),
        ("json", {"points": 4}, "malformed"),
        ("json", {"time": NOON, "temp": 3}, "not-a-number"),
        ("json", {"time": "noon", "temperature": 3}, "bad-time"),
        ("open-meteo", {"error": True, "reason": "Daily API request limit exceeded"}, "malformed"),
        ("open-meteo", {"hourly": {"time": [NOON], "temperature_2m": [1, 2]}}, "malformed"),
        (
            "open-meteo",
            {"current": {"time": NOON, "temperature_2m": 1}, "current_units": {"temperature_2m": "°R"}},
            "wrong-unit",
        ),
        ("met-norway", {"points": []}, "malformed"),
    ],
)
def test_unusable_weather_is_refused_with_its_reason(wire_format, payload, reason):
    assert weather(wire_format, payload) == reason


def test_a_variable_that_open_meteos_model_lacks_costs_nothing():
    hourly = {"time": [NOON], "temperature_2m": [3], "wind_speed_100m": [None]}
    response = {"hourly_units": {"wind_speed_100m": "undefined"}, "hourly": hourly}
    assert weather("open-meteo", response) == {0: {"temperature": 3}}
    hourly["wind_speed_100m"] = [5]
    assert weather("open-meteo", response) == "wrong-unit"


@pytest.mark.parametrize(
    ("section", "hours", "expected"),
    [
        ("hourly", [0, 3], {-3: 300, -2: 300, -1: 300, 0: 60, 1: 60, 2: 60}),
        ("hourly", [0, 1, 4], {-1: 300, 0: 60, 1: 9, 2: 9, 3: 9}),  # a model's own steps lengthen further out
        ("minutely_15", [0, 0.25], {-0.25: 300, 0: 60}),
    ],
)
def test_open_meteos_radiation_is_of_the_step_before_whatever_its_length(section, hours, expected):
    columns = {"time": [NOON + 3600 * hour for hour in hours], "shortwave_radiation": [300, 60, 9][: len(hours)]}
    assert weather("open-meteo", {section: columns}) == {hour: {"irradiance": w} for hour, w in expected.items()}


def test_open_meteos_current_weather_names_its_own_step():
    current = {"time": NOON, "interval": 3600, "sunshine_duration": 900}
    assert weather("open-meteo", {"current": current}) == {-1: {"sunshine": 25}}
