import numpy as np
import pytest

from feedercast.engine.change_log import ChangeLog
from feedercast.engine.weather_slots import WeatherSlots
from feedercast.ingest.reading import WeatherPoint
from feedercast.store import Store
from feedercast.store.slots import SITE
from tests.rig import HOUR, at

NOON = at("2026-03-10T12:00")


def temperatures(site, *messages, hours=4):
    """Each message is its hour of arrival, and temperatures by hour."""
    config = site.config
    with Store.scratch(config) as store:
        weather = WeatherSlots(config.site, store, ChangeLog())
        for now, points in messages:
            weather.add(
                [WeatherPoint(NOON + h * HOUR, {"temperature": t}) for h, t in points.items()], NOON + now * HOUR
            )
        weather.flush()
        return store.slots.inputs(SITE, NOON, NOON + hours * HOUR)["temperature"].tolist()


def nan_equal(*values):
    return pytest.approx(list(values), nan_ok=True)


def test_a_slot_takes_the_mean_of_its_points(make_site):
    assert temperatures(make_site(), (-1, {0: 2, 0.5: 4, 1: 9})) == nan_equal(3, 9, np.nan, np.nan)


def test_gaps_of_up_to_six_hours_are_bridged(make_site):
    assert temperatures(make_site(), (-9, {-4: 0, 2: 6, 9: 0})) == nan_equal(4, 5, 6, np.nan)
    assert temperatures(make_site(step_minutes=30), (-1, {0: 2, 1: 4}), hours=2) == nan_equal(2, 3, 4, np.nan)


def test_a_new_forecast_replaces_the_old_where_it_reaches(make_site):
    assert temperatures(make_site(), (-2, {0: 1, 1: 1, 2: 1, 3: 1}), (-1, {0: 4, 2: 8})) == [4, 6, 8, 1]


def test_observations_replace_the_forecast(make_site):
    messages = (-1, {0: 1, 1: 1, 2: 1, 3: 1}), (0.25, {0.25: 5}), (0.75, {0.75: 7})
    assert temperatures(make_site(), *messages) == [6, 1, 1, 1]


def test_a_slot_keeps_the_last_forecast_made_at_each_lead_beside_its_observation(make_site):
    config = make_site().config
    with Store.scratch(config) as store:
        weather = WeatherSlots(config.site, store, ChangeLog())
        for hour, celsius in ((-50, 1), (-30, 2), (-23, 3), (-22, 4), (0.5, 5)):
            weather.add([WeatherPoint(NOON, {"temperature": celsius})], NOON + hour * HOUR)
        weather.flush()
        assert store.slots.inputs(SITE, NOON, NOON + HOUR)["temperature"] == 5
        kept = {lead: values[0] for (_, lead), values in store.slots.issued_weather(NOON, NOON + HOUR).items()}
        assert kept == {1: 4, 8: 4, 24: 3, 36: 1, 48: 1}
        weather.prune(NOON + 122 * 24 * HOUR)
        assert not store.slots.issued_weather(NOON, NOON + HOUR)


def weather_after(site, *messages, hours=72):
    """Each message is its first hour, which is when it arrives, and its columns. Also gives the last refusal."""
    with Store.scratch(site.config) as store:
        weather = WeatherSlots(site.config.site, store, ChangeLog())
        for first, columns in messages:
            rows = (dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True))
            points = [WeatherPoint(NOON + (first + hour) * HOUR, row) for hour, row in enumerate(rows)]
            refusal = weather.add(points, NOON + first * HOUR)
        weather.flush()
        return store.slots.inputs(SITE, NOON, NOON + hours * HOUR), refusal


WAVE = np.sin(np.arange(72) * np.pi / 12)
HOT = {"temperature": 28 + 6 * WAVE, "clouds": 50 + 9 * WAVE, "irradiance": 800 * WAVE.clip(0)}


@pytest.mark.parametrize(
    "dead",
    [
        {name: np.zeros(40) for name in HOT},
        {"temperature": np.zeros(6)},
        {"temperature": [0]},
        {"temperature": np.full(40, 21.5)},
        {"temperature": np.full(40, -160 / 9)},  # 0 in Fahrenheit
        {"temperature": np.append(HOT["temperature"][30:40], np.zeros(30))},
        {"irradiance": np.zeros(40)},
    ],
)
def test_dead_weather_is_passed_over_and_the_forecast_before_it_stands(make_site, dead):
    stored, refusal = weather_after(make_site(), (0, HOT), (30, dead), (30, dead))
    assert refusal.reason == "dead"
    assert all(stored[name] == pytest.approx(HOT[name]) for name in HOT)


def test_zeros_are_no_weather_as_a_sites_first_message_either(make_site):
    assert weather_after(make_site(), (0, {"temperature": np.zeros(48)}))[0] == {}


@pytest.mark.parametrize(
    ("before", "real"),
    [
        ({"temperature": (1 + 2 * WAVE).round()}, {"temperature": [*np.zeros(14), *range(1, 5)]}),  # a thaw
        ({"temperature": 0.4 * WAVE}, {"temperature": np.zeros(30)}),
        (HOT, {"clouds": np.zeros(40), "sunshine": np.full(40, 100)}),
        ({"irradiance": 20 * WAVE.clip(0)}, {"irradiance": np.zeros(40)}),  # the polar night begins
    ],
)
def test_weather_that_is_really_flat_is_kept(make_site, before, real):
    stored, refusal = weather_after(make_site(), (0, before), (30, real))
    assert refusal is None
    assert all(stored[name][30 : 30 + len(values)] == pytest.approx(values) for name, values in real.items())


def test_an_hours_mean_irradiance_is_centred_on_the_hour(make_site):
    stored, _ = weather_after(make_site(step_minutes=15), (0, {"irradiance": [0, 80, 160, 80, 0]}), hours=4)
    assert stored["irradiance"][4:].tolist() == [50, 70, 90, 110, 130, 150, 150, 130, 110, 90, 70, 50]
