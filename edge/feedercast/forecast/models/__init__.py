"""The models that a forecast is made from. `base.py` has what they all answer to.

The pretrained network gives the first forecast, or the profile while there is too little load for it. Each model in
`FURTHER_MODELS` then moves that forecast by the share that it has earned. To add one, write its file and add its row.
"""

from collections.abc import Callable, Iterable

from feedercast.forecast.models.base import ForecastModel, Outside, Setup, Task
from feedercast.forecast.models.bundle import bundle_models
from feedercast.forecast.models.outside import outside_models

FURTHER_MODELS: list[Callable[[Setup], Iterable[ForecastModel]]] = [
    bundle_models,
    outside_models,
]

__all__ = ["FURTHER_MODELS", "ForecastModel", "Outside", "Setup", "Task"]
