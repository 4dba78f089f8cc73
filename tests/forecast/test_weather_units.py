"""Weather that goes on in another unit than its history had."""

import numpy as np
import pytest

from feedercast.forecast.bundles.lead_assignment import LeadAssignment
from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.warnings import choose_inputs
from feedercast.series import HOUR, Calendar, Series

NOW = 24 * 20 + 7


@pytest.mark.parametrize("since", [NOW, NOW - 100])
@pytest.mark.parametrize(
    ("change", "is_warned"),
    [(lambda c: c + 273.15, True), (lambda c: 1.8 * c + 32, True), (lambda c: c - 16, False), (lambda c: c, False)],
    ids=["kelvin", "Fahrenheit", "a cold front", "none"],
)
def test_a_change_of_the_temperatures_unit_is_warned_of(change, is_warned, since):
    temperature = 4 + 5 * np.sin(np.arange(NOW + 72) * np.pi / 12)
    temperature[since:] = change(temperature[since:])
    frame = frame_of(Series.of(0, HOUR, np.ones(len(temperature)), {"temperature": temperature}), Calendar())
    _, _, warnings = choose_inputs(frame, NOW, LeadAssignment(1, None, None))
    assert ["as if its unit had changed" in each for each in warnings] == [True] * is_warned
