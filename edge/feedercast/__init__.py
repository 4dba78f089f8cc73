"""Load forecasts and demand-response baselines, made on the substation's own gateway.

The functions named here work on pandas DataFrames. They are loaded when first used, so the gateway needs no pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = ["backtest", "baseline", "features", "load_bundle", "predict", "read", "train"]

if TYPE_CHECKING:
    from feedercast_exporter.api import backtest, baseline, features, load_bundle, predict, read, train
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'feedercast' has no attribute {name!r}")
        try:
            return getattr(import_module("feedercast_exporter.api"), name)
        except ModuleNotFoundError as error:
            cure = "install feedercast with its [pandas] extra"
            raise ModuleNotFoundError(f"feedercast.{name} needs {error.name}: {cure}", name=error.name) from None

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
