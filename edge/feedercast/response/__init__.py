"""Demand response.

events/       reading events
baselines/    the rules that say what the load would have been
settlement/   what was delivered, and keeping that up to date
"""

from feedercast.messages.settlement import EventResult
from feedercast.response.baselines.inputs import BaselineInputs, Rule, UnavailableError, flags_by_name, span
from feedercast.response.baselines.rules import Average, Fixed, ForecastRule, Nominated, XOfY, baseline_of, rules_of
from feedercast.response.events.json_event import MAX_DAYS
from feedercast.response.settlement.delivery import settle
from feedercast.response.settlement.payment import pay
from feedercast.site.schedule import runs

__all__ = [
    "MAX_DAYS",
    "Average",
    "BaselineInputs",
    "EventResult",
    "Fixed",
    "ForecastRule",
    "Nominated",
    "Rule",
    "UnavailableError",
    "XOfY",
    "baseline_of",
    "flags_by_name",
    "pay",
    "rules_of",
    "runs",
    "settle",
    "span",
]
