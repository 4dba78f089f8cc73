"""Reference models: what a feeder would get from a rule of thumb or a textbook method. For backtests only.

A reference is a row here and a `Predict` function, imported only when it is run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar

from feedercast.forecast import HORIZON_HOURS
from feedercast.forecast.features import Frame, Indices
from feedercast.series import Floats

Predict = Callable[[Frame, Frame, Indices, Indices], Floats]
"""(past, frame, origins, leads) to kW as (origins, leads).

`past` is all that may be fitted on, and starts where `frame` does. Each origin reads `frame`'s load only before it.
"""


@dataclass(frozen=True)
class Reference:
    """A reference model: where its function is, what it does, and who published it."""

    function: str  # as module.name
    summary: str
    source: str
    min_days: int = 0  # of load to fit on
    horizon_hours: ClassVar[int] = HORIZON_HOURS

    @property
    def predict(self) -> Predict:
        """The model's function. Its module is imported on first use, as some are slow to load."""
        module, name = self.function.split(".")
        predict: Predict = getattr(import_module(f"{__package__}.{module}"), name)
        return predict


REFERENCES = {
    "last-value": Reference("naive.last_value", "The latest slot, repeated", "naive"),
    "yesterday": Reference("naive.yesterday", "The same time on the latest day known", "naive"),
    "last-week": Reference("naive.last_week", "The same time a week before", "naive"),
    "last-year": Reference("naive.last_year", "The same time 52 weeks before", "naive", 364),
    "arima-fourier": Reference("statistical.fourier", "ARIMA with Fourier terms on Box-Cox load", "Kurylenko, 2020", 7),
    "sarima": Reference("statistical.seasonal", "Seasonal ARIMA with a period of a day", "Farsi, 2020", 7),
    "ets": Reference("statistical.holt_winters", "Exponential smoothing with a daily season", "Farsi, 2020", 7),
    "linear": Reference("lagged.linear", "Linear regression on the ten best lags", "Farsi, 2020", 14),
    "svr": Reference("lagged.svr", "Support vector regression on the ten best lags", "Farsi, 2020", 14),
    "dense": Reference("lagged.dense", "A small dense network on the ten best lags", "Farsi, 2020", 14),
    "peak-arima": Reference("statistical.daily_peaks", "ARIMA on each day's peak", "Amara-Ouali et al., 2022", 56),
}

NAIVE = {"last-value": "the last value", "yesterday": "the latest day", "last-week": "last week"}
"""The references that every backtest measures skill against, and what each repeats."""
