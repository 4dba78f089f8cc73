"""The inputs that are known ahead, from their messages to each meter's slots in the store."""

import numpy as np

from feedercast.config import Config
from feedercast.config.feed import Input
from feedercast.engine.change_log import ChangeLog, Kind, Write
from feedercast.engine.weather_slots import TOO_FAR
from feedercast.forecast.features.issued_weather import ISSUED_KEPT_DAYS, at_issued_leads
from feedercast.ingest.reading import Refusal, WeatherPoint
from feedercast.ingest.weather.slots import held_in_slots
from feedercast.series import DAY, Floats
from feedercast.store import Store
from feedercast.store.slots import ISSUED


class InputSlots:
    """Keeps the last word on each slot, and what was said of it ahead of time, as is done for the weather."""

    def __init__(self, config: Config, store: Store, log: ChangeLog) -> None:
        self._config, self._slots, self._log = config, store.slots, log

    def add(self, source: Input, points: list[WeatherPoint], now: float | None) -> Refusal | None:
        """Points in time order, which replace what was known of the span that they cover."""
        site, calendar = self._config.site, self._config.site.calendar
        # Until the clock has started, the message's own end is all that bounds its span.
        near = points[-1].time if now is None else now
        if not (kept := [point for point in points if abs(point.time - near) < site.keep_days * DAY]):
            return TOO_FAR
        times = np.array([point.time for point in kept])
        start = calendar.floor(times[0])
        values = held_in_slots(
            times, np.array([each.values.get(source.name, np.nan) for each in kept]), start, calendar.step
        )
        # A lone value of the present may come every second, so it waits for the next slot's forecast.
        is_plan = len(kept) > 1 or now is None or start > now
        for meter in source.meters or self._config.meters:
            self._put(meter, source.name, start, values, is_plan)
            for lead_hours, issued in at_issued_leads(values, start, calendar.step, now) if now else ():
                self._slots.put_issued_weather(source.name, lead_hours, start, issued, meter)
        return None

    def prune(self, now: float) -> None:
        """Delete the inputs as they were issued, once no forecast reads them. The last word goes with the load."""
        for meter in self._config.meters:
            self._slots.prune(ISSUED + meter, int(now - ISSUED_KEPT_DAYS * DAY))

    def _put(self, meter: str, name: str, start: int, values: Floats, is_plan: bool) -> None:
        step = self._config.site.calendar.step
        stored = self._slots.inputs(meter, start, start + len(values) * step).get(name)
        if len(changed := np.flatnonzero(~np.isnan(values) & (values != stored))):
            self._slots.put_inputs(meter, start, {name: values})
            kind = Kind.PLAN if is_plan else Kind.INPUTS
            self._log.add(Write(kind, meter, start + int(changed[0]) * step, start + int(changed[-1] + 1) * step))
