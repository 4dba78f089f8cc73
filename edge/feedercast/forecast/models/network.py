"""The pretrained network, which every meter has."""

from dataclasses import dataclass, replace

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.features.issued_weather import as_issued
from feedercast.forecast.models.base import ForecastModel, Task
from feedercast.forecast.result import MEDIAN
from feedercast.forecast.tensors import Run
from feedercast.series.slots import Floats

_LEAST_HOURS = 36  # of trusted load in the window


def is_enough_for_network(frame: Frame) -> bool:
    """Whether the frame has enough trusted load."""
    return int(np.count_nonzero(~np.isnan(frame.kw))) >= _LEAST_HOURS * frame.per_hour


@dataclass(frozen=True, eq=False)
class Network(ForecastModel):
    """The network as it is shipped."""

    run: Run
    name = "adaptive"

    def quantiles(self, task: Task) -> Floats:
        """(count, QUANTILES) in kW."""
        return task.request.quantiles(self.run)


class WeatherError(Network):
    """For a hindcast: how far the weather as it was forecast moves the network from the weather as it turned out."""

    name = "weather error"

    def quantiles(self, task: Task) -> Floats:
        """The median's move in kW. NaN if no weather forecast is kept."""
        kw = task.no_forecast()
        if issued := as_issued(task.checked, task.now):
            kw[:, MEDIAN] = replace(task, checked=issued).request.median(self.run) - task.request.median(self.run)
        return kw
