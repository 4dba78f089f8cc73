"""The one feature pipeline, which training, backtests and the daemon share."""

from feedercast.forecast.features.basis import Term
from feedercast.forecast.features.channels import CALENDAR, Channel, channel_values, yeo_johnson
from feedercast.forecast.features.daily import SMOOTHING_HOURS, DailyFeatures, Variable, has_peak, whole_days
from feedercast.forecast.features.frame import Frame, Indices, frame_of
from feedercast.forecast.features.issued_weather import at_issued_leads
from feedercast.forecast.features.sun import sun_height, year_angle
from feedercast.forecast.features.table import FEATURES, feature_rows, training_pairs

__all__ = [
    "CALENDAR",
    "FEATURES",
    "SMOOTHING_HOURS",
    "Channel",
    "DailyFeatures",
    "Frame",
    "Indices",
    "Term",
    "Variable",
    "at_issued_leads",
    "channel_values",
    "feature_rows",
    "frame_of",
    "has_peak",
    "sun_height",
    "training_pairs",
    "whole_days",
    "year_angle",
    "yeo_johnson",
]
