"""Someone else's forecasts as a model. Its hindcasts are what it really said at the time."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from feedercast.forecast.models.base import ForecastModel, Setup, Task
from feedercast.forecast.result import OutsideForecast, standing_at
from feedercast.series.calendar import iso
from feedercast.series.slots import Floats


def outside_models(setup: Setup) -> Iterator[ForecastModel]:
    """One for each name."""
    for name, forecasts in setup.outside().items():
        yield OutsideModel(name, forecasts)


class OutsideModel(ForecastModel):
    """The forecasts that have come under one name, oldest first."""

    cure = "check its unit and sign"
    is_outside = True

    def __init__(self, name: str, forecasts: Sequence[OutsideForecast]) -> None:
        self.name, self._forecasts = f"outside/{name}", forecasts

    def quantiles(self, task: Task) -> Floats:
        """Those of the newest that was in hand at the origin, unless it is stale.

        Its maker may or may not know of an event, a fault or a transfer, and its track record cannot tell. So it has
        none while the latest load is not trusted, and none from a transfer on.
        """
        frame, now = task.frame, task.now
        forecast = standing_at(self._forecasts, task.origin)
        if not forecast or task.origin >= forecast.stale_at or frame.age[now - 1]:
            return task.no_forecast()
        kw = forecast.from_origin(task.origin, task.count, frame.calendar.step)
        is_transferred = np.logical_or.accumulate(task.transfer_kw[now - frame.per_day : now + task.count] != 0)
        kw[is_transferred[frame.per_day :]] = np.nan
        return task.without_inputs(kw)

    def key(self, origin: int) -> Hashable:
        """Which of its forecasts was in hand."""
        forecast = standing_at(self._forecasts, origin)
        return self.name, forecast and (forecast.origin, forecast.made)

    def warnings(self, task: Task, share: float) -> list[str]:
        """Of one that has stopped coming."""
        forecast = standing_at(self._forecasts, task.origin)
        if forecast and task.origin >= forecast.stale_at:
            return [f"{self.name} is stale, as its last forecast is of {iso(forecast.made)}: forecasting without it"]
        return []
