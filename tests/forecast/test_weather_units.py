"""Weather that goes on in another unit than its history had."""

import numpy as np
import pytest

from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.weather_choice import usable_weather
from feedercast.series import HOUR, Calendar, Series

NOW = 24 * 20 + 7


@pytest.mark.parametrize("since", [NOW, NOW - 100])
@pytest.mark.parametrize(
    ("change", "is_warned"),
    [(lambda c: c + 273.15, True), (lambda c: 1.8 * c + 32, True), (lambda c: c - 16, False), (lambda c: c, False)],
    ids=["kelvin", "Fahrenheit", "a cold front", "none"],
)
def test_a_temperature_whose_unit_has_changed_is_left_out(change, is_warned, since):
    temperature = 4 + 5 * np.sin(np.arange(NOW + 72) * np.pi / 12)
    temperature[since:] = change(temperature[since:])
    frame = frame_of(Series.of(0, HOUR, np.ones(len(temperature)), {"temperature": temperature}), Calendar())
    usable, warnings = usable_weather(frame, NOW, {})
    assert usable == (() if is_warned else ("temperature",))
    assert ["as if its unit had changed" in each for each in warnings] == [True] * is_warned
