"""Slots, local days and the window: what everything else computes on."""

from feedercast.series.calendar import DAY, HOUR, STEP_MINUTES, Calendar, Instants, iso, seconds_of
from feedercast.series.own_inputs import (
    further_columns,
    is_a_plan,
    known_from,
    known_throughout,
    measured_columns,
    past_only_columns,
)
from feedercast.series.slots import ELECTRICAL, WEATHER, WINDOW_HOURS, Floats, Mask, Quality, Series, Source, UnitChange
from feedercast.series.stuck import STUCK_HOURS, stuck_slots

__all__ = [
    "DAY",
    "ELECTRICAL",
    "HOUR",
    "STEP_MINUTES",
    "STUCK_HOURS",
    "WEATHER",
    "WINDOW_HOURS",
    "Calendar",
    "Floats",
    "Instants",
    "Mask",
    "Quality",
    "Series",
    "Source",
    "UnitChange",
    "further_columns",
    "is_a_plan",
    "iso",
    "known_from",
    "known_throughout",
    "measured_columns",
    "past_only_columns",
    "seconds_of",
    "stuck_slots",
]
