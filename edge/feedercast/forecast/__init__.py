"""From a window of slots to quantiles of the coming load.

features/   what the load, the calendar and the weather say about a slot to come
pretrained/ what the pretrained network reads, and how its answer becomes slots
models/     the models, one file each; `combine.py` makes one forecast of theirs
bundles/    trained networks: their file, and running them
peak/       a day's peak, and the risk of overload
"""

from feedercast.forecast.bounds import LoadRange
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.known_ahead import InputEffects, part_name, whole_load_frame, with_input_kw
from feedercast.forecast.result import (
    HORIZON_HOURS,
    LOG_ODDS,
    MEDIAN,
    PARTS,
    QUANTILE_NAMES,
    QUANTILES,
    WITHOUT_TAILS,
    Forecast,
    tails_last,
)
from feedercast.forecast.tensors import Packed, Run, Tensor, Tensors

__all__ = [
    "HORIZON_HOURS",
    "LOG_ODDS",
    "MEDIAN",
    "PARTS",
    "QUANTILES",
    "QUANTILE_NAMES",
    "WITHOUT_TAILS",
    "Forecast",
    "Forecaster",
    "InputEffects",
    "LoadRange",
    "Packed",
    "Run",
    "Tensor",
    "Tensors",
    "part_name",
    "tails_last",
    "whole_load_frame",
    "with_input_kw",
]
