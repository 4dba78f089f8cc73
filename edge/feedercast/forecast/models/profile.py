"""The forecast of a meter that has too little load for the network: its last day, again and again."""

import numpy as np

from feedercast.forecast.models.base import ForecastModel, Task
from feedercast.forecast.result import LOG_ODDS
from feedercast.series.slots import Floats

_LEVEL_SHARE = 0.1  # of the load's size: the spread to expect before any has been seen
_LASTING_HOURS = 5.0  # within which the latest load says more than that


class Profile(ForecastModel):
    """Needs one slot of load, and has wide bands."""

    name = "profile"

    def quantiles(self, task: Task) -> Floats:
        """(count, QUANTILES) in kW."""
        frame, now = task.checked, task.now
        last_day, known_kw = frame.filled[now - frame.per_day : now], frame.kw[:now][frame.age[:now] == 0]
        spread_kw = max(known_kw.std() / 2, _LEVEL_SHARE * np.abs(known_kw).mean())
        lead_hours = (np.arange(1, task.count + 1) + frame.age[now - 1]) / frame.per_hour
        reach = np.sqrt(1 - 0.75 * np.exp(-lead_hours / _LASTING_HOURS))
        kw: Floats = np.resize(last_day, task.count)[:, None] + spread_kw * reach[:, None] * LOG_ODDS
        return kw
