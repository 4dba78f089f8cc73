"""The demo's primary substation: two transformers, of which a cold spell will overload the one with heat pumps."""

from dataclasses import replace
from datetime import date

from feedercast.alarm import Rating
from feedercast.series import Calendar, Series
from feedercast_exporter.demo.scenario import BUSBAR, METER, OTHER_METER, Scenario, scenario_of
from feedercast_exporter.demo.simulator import simulate

_TRANSFORMER = Rating.model_validate({"limit_kw": 8000, "transformer": {"rated_kva": 8400}})
# For the hours that it takes to switch load away, one transformer may carry a quarter more than its rating.
RATINGS = {METER: _TRANSFORMER, OTHER_METER: _TRANSFORMER, BUSBAR: Rating(limit_kw=16000, firm_limit_kw=10000)}
_DAYS, _ENDS, _COLD_SPELL_C = 400, date(2025, 5, 8), 13  # the last week has a bank holiday


def simulated_substation(calendar: Calendar, days: int) -> Scenario:
    """The event is on the last evening, as the cold sets in. The next day will be colder."""

    def load(size: float, **traits: float) -> Series:
        series = simulate(calendar, _DAYS, seed=2, ends=_ENDS, cold_spell_c=_COLD_SPELL_C, **traits)
        return replace(series, kw=(size * series.kw).round(1))

    scenario = scenario_of(load(23, heating_kw=14, solar_kw=60), calendar, days, event_after=1)
    return replace(scenario, other=load(7, heating_kw=3, solar_kw=330))
