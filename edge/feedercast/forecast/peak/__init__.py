"""A day's peak: its size, its time, and the risk that it passes a limit."""

from feedercast.forecast.peak.calibration import PeakCalibration
from feedercast.forecast.peak.forecaster import PeakForecaster
from feedercast.forecast.peak.overload import Limits, overload_risk

__all__ = ["Limits", "PeakCalibration", "PeakForecaster", "overload_risk"]
