"""From a forecast and a rating to an alarm: when, in which direction, how likely, and the flexibility needed."""

from feedercast.alarm.limits import MeterLimits, SlotLimits, limits_of, load_band, risks
from feedercast.alarm.overload_windows import Window, rated_windows, windows
from feedercast.config.rating import ALARM_RISK, Rating

__all__ = [
    "ALARM_RISK",
    "MeterLimits",
    "Rating",
    "SlotLimits",
    "Window",
    "limits_of",
    "load_band",
    "rated_windows",
    "risks",
    "windows",
]
