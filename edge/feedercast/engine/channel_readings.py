"""The reactive power and currents that come with a meter's load: their readings, and their means in each slot."""

from array import array
from collections import defaultdict
from math import inf, isnan

import numpy as np

from feedercast.config.feed import Feed
from feedercast.config.site import Site
from feedercast.ingest.reading import Reading, Refusal
from feedercast.ingest.router import channel_id
from feedercast.ingest.slotting import interval_seconds, slots_from
from feedercast.series import HOUR
from feedercast.store import Store


class ChannelReadings:
    """One of a meter's `channels`. Its slots are kept among the meter's inputs. Times are seconds since the epoch.

    Nothing is paid by a channel, and it neither moves the site's time nor closes a slot.
    """

    def __init__(self, meter_id: str, name: str, feed: Feed, site: Site, store: Store) -> None:
        self.feed, self._meter_id, self._name, self._site, self._store = feed, meter_id, name, site, store
        self.id = channel_id(meter_id, name)
        self._key = f"{self.id} of {len(feed.signs)}"  # rows of another width are never read as these
        self._pending: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
        self._oldest_new = inf  # the time of the oldest reading that is in no slot yet
        self._minute, self._count = 0.0, 0

    def add(self, reading: Reading | Refusal, now: float | None) -> None:
        """Keep a reading that came at `now`, unless it is ahead of the clock or part of a flood."""
        if isinstance(reading, Refusal) or not (time := reading.time or now):
            return
        site, minute = self._site, time // 60
        self._minute, self._count = minute, self._count + 1 if minute == self._minute else 1
        is_ahead = site.clock == "system" and time > (now or 0) + site.max_skew_seconds
        is_idle_counter = self.feed.kind != "power" and isnan(reading.values[0])  # it counts on while unreachable
        if not (is_ahead or is_idle_counter or self._count > site.max_readings_per_minute):
            time += interval_seconds(self.feed) if self.feed.label == "start" else 0
            self._pending[site.calendar.floor(time)].extend((time, *reading.values))
            self._oldest_new = min(self._oldest_new, time)

    def update(self, closed_until: int, target: int) -> None:
        """Store the readings in hand, the slots from `closed_until` to `target`, and any that late readings changed."""
        readings, calendar = self._store.readings, self._site.calendar
        for slot, flat in self._pending.items():
            readings.append(self._key, slot, np.array(flat))
        self._pending.clear()
        # An energy or a count tells of the time before it.
        reach = self._oldest_new - (0 if self.feed.kind == "power" else HOUR)
        start = calendar.floor(max(min(reach, closed_until), self._oldest_kept(closed_until)))
        self._oldest_new = inf
        if start < target:
            width = 1 + len(self.feed.signs)
            by_slot = readings.by_slot(self._key, width, readings.before(self._key, start), target + 2 * HOUR)
            series = slots_from(
                self.feed, np.concatenate([np.empty((0, width)), *by_slot]), start, target, calendar.step
            ).series
            self._store.slots.put_inputs(self._meter_id, start, {self._name: series.kw})

    def prune(self, closed_until: int) -> None:
        """Forget the readings that no late one can need, but for the last, whose value may still be held."""
        readings = self._store.readings
        readings.prune(self._key, readings.before(self._key, self._oldest_kept(closed_until)))

    def _oldest_kept(self, closed_until: int) -> int:
        return self._site.calendar.floor(closed_until - self._site.late_hours * HOUR)
