"""Judging each slot against the meter's own history. A slot is marked, and its value is never changed.

stage.py      runs the checks; the daemon, training, backtests and baselines all call it
finding.py    what a check reports, and the flags that follow from it
reference.py  the earlier days that a slot is compared with
scheduled.py  the leaps that inputs known ahead account for
spike.py, scale.py, unit.py, outage.py, stuck.py, dead_part.py, weather.py: the checks
"""

from feedercast.validation.finding import Finding, Flag, Kind, flags_of, unit_factor
from feedercast.validation.scale import unit_problem
from feedercast.validation.stage import CONTEXT, checked, findings, validated
from feedercast.validation.unit import CarriedUnitChanges, unit_changes
from feedercast.validation.weather import WEATHER_RANGES, dead_weather, possible_weather

__all__ = [
    "CONTEXT",
    "WEATHER_RANGES",
    "CarriedUnitChanges",
    "Finding",
    "Flag",
    "Kind",
    "checked",
    "dead_weather",
    "findings",
    "flags_of",
    "possible_weather",
    "unit_changes",
    "unit_factor",
    "unit_problem",
    "validated",
]
