"""What the pretrained network reads, and how its answer becomes slots. Its layers are in the exporter."""

from feedercast.forecast.pretrained.hours import AHEAD_HOURS, CHANNELS, Hours, hours_of, known_mean, mapped
from feedercast.forecast.pretrained.inputs import COLUMNS, SUMMARY, weather_trust, window_of
from feedercast.forecast.pretrained.memory import MEMORY_HOURS, REFIT_HOURS, SERVED_HOURS, Memory, memory_end, memory_of
from feedercast.forecast.pretrained.request import DAYS_AT_ONCE

__all__ = [
    "AHEAD_HOURS",
    "CHANNELS",
    "COLUMNS",
    "DAYS_AT_ONCE",
    "MEMORY_HOURS",
    "REFIT_HOURS",
    "SERVED_HOURS",
    "SUMMARY",
    "Hours",
    "Memory",
    "hours_of",
    "known_mean",
    "mapped",
    "memory_end",
    "memory_of",
    "weather_trust",
    "window_of",
]
