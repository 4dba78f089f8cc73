from collections import Counter

import numpy as np
import pytest

from feedercast_exporter.centre.weather.providers import PROVIDERS, FetchError
from feedercast_exporter.centre.weather.schedule import Schedule
from tests.rig import DAY, HOUR


def requests(schedule, seconds, answer, tick=1):
    """The times and places of the requests, when `answer` says what came of each."""
    made = []
    for now in range(1, seconds, tick):
        if (place := schedule.start_request(now)) is not None:
            made.append((now, place))
            schedule.failed(place, now, error) if (error := answer(place)) else schedule.fetched(place, now)
    return made


def test_too_many_places_for_the_days_calls_are_all_fetched_less_often():
    schedule = Schedule(HOUR, 100)
    schedule.set_places([(n, 0) for n in range(30)])
    made = requests(schedule, 3 * DAY, lambda place: None, tick=20)
    assert schedule.interval == pytest.approx(8 * HOUR)
    assert set(Counter(place for _, place in made).values()) == {9}


def test_failures_count_against_the_days_calls():
    schedule = Schedule(HOUR, 100)
    schedule.set_places([(n, 0) for n in range(30)])
    times = np.array(requests(schedule, 3 * DAY, lambda _: FetchError("", only_this_place=True), 20), object)[:, 0]
    assert len(times) == 300
    assert (times[100:] - times[:-100]).min() >= DAY
    assert 31 * PROVIDERS["open-meteo"].calls_a_day <= 300_000


def test_a_service_that_is_down_is_asked_ever_more_rarely_and_one_bad_place_starves_no_other():
    schedule = Schedule(HOUR, None)
    schedule.set_places([(1, 0), (2, 0)])
    gaps = np.diff([now for now, _ in requests(schedule, DAY, lambda _: FetchError("503"), 5)])
    assert 60 <= gaps[0] <= 80
    assert all(gaps[1:7] > 1.5 * gaps[:6])
    assert all((gaps[7:] >= 2 * HOUR) & (gaps[7:] <= 2.51 * HOUR))

    schedule = Schedule(HOUR, None)
    schedule.set_places([(1, 0), (2, 0)])
    made = requests(schedule, DAY, lambda place: FetchError("500") if place == (1, 0) else None, 5)
    assert sum(place == (2, 0) for _, place in made) >= 10
