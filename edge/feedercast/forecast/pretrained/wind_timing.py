"""Wind that is measured far from the turbines, or stamped on another clock, runs hours ahead of them or behind."""

import numpy as np

from feedercast.forecast.pretrained.hours import CHANNELS, shifted
from feedercast.forecast.tensors import Tensor
from feedercast.series.slots import WINDOW_HOURS, Mask

_WIND = list(CHANNELS).index("wind")
_DELAY_HOURS = (0, -3, -2, 2, 3, 4, 5, 6)  # of the load after the wind; the network itself allows for one hour
_LEAST_GAIN = 0.04  # of the load's variance, that a delay must explain beyond what none does
_LEAST_CORRELATION = 0.5
_LEAST_HOURS = 7 * 24


def with_wind_in_step(weather: Tensor, load: Tensor, is_known: Mask) -> Tensor:
    """(examples, CHANNELS, hours), with the wind moved in time where the window shows clearly that it is out of step.

    `load` and `is_known` are (examples, WINDOW_HOURS), and `load` is 0 where it is unknown.
    """
    weather = weather.copy()
    for example in np.flatnonzero(~np.isnan(weather[:, _WIND, 0]) & (is_known.sum(axis=1) >= _LEAST_HOURS)):
        delayed = np.array([shifted(weather[example, _WIND], -hours) for hours in _DELAY_HOURS])
        known = is_known[example].reshape(-1, 24)
        by_day = np.vstack((load[example], delayed[:, :WINDOW_HOURS])).reshape(-1, *known.shape) * known
        usual = by_day.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=0), 1)
        unusual = ((by_day - usual) * known).reshape(len(by_day), -1)
        unusual /= np.linalg.norm(unusual, axis=1, keepdims=True) + 1e-9
        correlations = np.maximum(-unusual[1:] @ unusual[0], 0)  # generation is negative load
        best = correlations.argmax()
        if correlations[best] > _LEAST_CORRELATION and correlations[best] ** 2 > correlations[0] ** 2 + _LEAST_GAIN:
            weather[example, _WIND] = delayed[best]
    return weather
