"""The site's weather, from its messages to the store."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from feedercast.config.site import Site
from feedercast.engine.change_log import ChangeLog, Kind, Write
from feedercast.forecast.features.issued_weather import ISSUED_KEPT_DAYS, at_issued_leads
from feedercast.ingest.reading import Refusal, WeatherPoint
from feedercast.ingest.weather.slots import LONGEST_BRIDGE, weather_in_slots
from feedercast.series.calendar import DAY, iso
from feedercast.store import Store
from feedercast.store.slots import ISSUED, SITE
from feedercast.store.weather import Point
from feedercast.validation import WEATHER_RANGES, dead_weather, possible_weather

TOO_FAR = Refusal("skewed", "its times are further from now than keep_days: check the sender's clock")

_GRAIN = 300  # seconds; of a chatty thermometer's readings, one is kept for each
_JUDGED_BY_DAYS = 7  # of stored weather, which a dead source's values are set against


class WeatherSlots:
    """Keeps the weather's points as they come, and the value of each slot that follows from them."""

    def __init__(self, site: Site, store: Store, log: ChangeLog) -> None:
        self._site, self._store, self._log = site, store, log
        self._pending: list[tuple[str, list[Point], float | None]] = []

    def add(self, points: list[WeatherPoint], now: float | None) -> Refusal | None:
        """Points at or before `now` are observations. The rest replace earlier forecasts for the span they cover."""
        kept = [point for point in points if now is None or abs(point.time - now) < self._site.keep_days * DAY]
        if points and not kept:
            return TOO_FAR
        refusal, columns = None, {}
        for name in sorted({name for point in kept for name in point.values}):
            column = sorted(
                (int(time // _GRAIN) * _GRAIN, values[name], now is not None and time <= now)
                for time, values in kept
                if name in values
            )
            possible = possible_weather(name, np.array([value for _, value, _ in column]))
            if not possible.all():
                wrong, (low, high) = column[possible.argmin()][1], WEATHER_RANGES[name]
                refusal = Refusal("impossible", f"{name} of {wrong:g} is outside {low:g} to {high:g}: check its unit")
            columns[name] = list(compress(column, possible))
        dead = {name: self._dead_times(name, column) for name, column in columns.items()}
        for name, column in columns.items():
            if dead[name]:
                time, value, _ = next(point for point in column if point[0] in dead[name])
                cure = "check the source, whose earlier weather stands"
                refusal = Refusal("dead", f"{name} stays at {value:g} from {iso(time)}, which is no weather: {cure}")
            # A source that has no temperature has nothing else either, though clouds or sunshine may well be 0.
            zero_at = {time for time, value, _ in column if not value}
            left_out = {*dead[name], *zero_at.intersection(dead.get("temperature", ()))}
            if alive := [point for point in column if point[0] not in left_out]:
                self._pending.append((name, alive, now))
        if sum(len(column) for _, column, _ in self._pending) > 10_000:
            self.flush()
        return refusal

    def flush(self) -> None:
        """Write the points in hand into the store, and work out again the slots near them."""
        for name, column, now in self._pending:
            (first, _, observed), last = column[0], column[-1][0]
            self._store.weather.drop_forecasts(name, self._site.calendar.floor(first) if observed else first, last)
            self._store.weather.put(name, column)
            self._resample(name, first - LONGEST_BRIDGE, last + LONGEST_BRIDGE)
            if now is not None and last > now:
                self._keep_issued(name, last, now)
        self._pending.clear()

    def prune(self, now: float) -> None:
        """Delete points older than two days, slots older than `keep_days`, and forecasts that no hindcast reads."""
        self._store.weather.prune(int(now - 2 * DAY))
        self._store.slots.prune(SITE, int(now - self._site.keep_days * DAY))
        self._store.slots.prune(ISSUED, int(now - ISSUED_KEPT_DAYS * DAY))

    def _dead_times(self, name: str, column: list[Point]) -> Collection[int]:
        """The times of those of a message's points that are dead, as judged by the stored slots before them."""
        values = [value for _, value, _ in column]
        may_be_dead = len(set(values)) < len(values) or (name == "temperature" and 0 in values)
        if not may_be_dead:
            return ()
        self.flush()
        calendar = self._site.calendar
        end = calendar.floor(column[0][0])
        slots = np.arange(end - _JUDGED_BY_DAYS * DAY, end, calendar.step, dtype=np.int64)
        stored = self._store.slots.inputs(SITE, int(slots[0]), end).get(name, np.full(len(slots), np.nan))
        times = np.append(slots, [time for time, _, _ in column])
        return set(times[len(slots) :][dead_weather(name, times, np.append(stored, values))[len(slots) :]].tolist())

    def _resample(self, name: str, earliest: int, latest: int) -> None:
        calendar = self._site.calendar
        start, end = calendar.floor(earliest), calendar.floor(latest) + calendar.step
        points = self._store.weather.between(name, start - LONGEST_BRIDGE, end + LONGEST_BRIDGE)
        times, values, _ = np.array(points, np.float64).T
        column = weather_in_slots(name, times, values, start, end, calendar.step)
        stored = self._store.slots.inputs(SITE, start, end).get(name)
        if len(changed := np.flatnonzero(~np.isnan(column) & (column != stored))):
            self._store.slots.put_inputs(SITE, start, {name: column})
            self._log.add(Write(Kind.INPUTS, SITE, start + int(changed[0]) * calendar.step, end))

    def _keep_issued(self, name: str, last: int, now: float) -> None:
        """Keep the slots up to the one that holds `last` as they are forecast `now`."""
        calendar = self._site.calendar
        start, end = calendar.floor(now), calendar.floor(last) + calendar.step
        if (values := self._store.slots.inputs(SITE, start, end).get(name)) is not None:
            for lead_hours, kept in at_issued_leads(values, start, calendar.step, now):
                self._store.slots.put_issued_weather(name, lead_hours, start, kept)
