"""The first two stages: from readings to closed slots, and from those to the slots of sums."""

from collections.abc import Iterable, Iterator
from math import inf, isinf, isnan

from feedercast.config.meter import FedMeter
from feedercast.engine.change_log import CHANGED_LOAD, Kind, Write
from feedercast.engine.channel_readings import ChannelReadings
from feedercast.engine.feed_periods import FeedPeriods
from feedercast.engine.health import ReadingHealth
from feedercast.engine.readings import MeterReadings, ReadingProgress
from feedercast.engine.site_pass import Saved, SiteState, Stage
from feedercast.ingest.reading import Reading, Refusal
from feedercast.series import DAY, HOUR, WINDOW_HOURS

_LATE_READINGS, _REPLACED_READINGS = "readings came late", "readings were replaced"
_LONGEST_ANNOUNCED_GAP = WINDOW_HOURS * HOUR


class Slots(Stage):
    """Judges and keeps readings, and closes slots. The engine drives it, and it is where most writes begin."""

    def __init__(self, site: SiteState) -> None:
        super().__init__(site)
        self.readings: dict[str, MeterReadings] = {}  # of each meter but the sums
        self.health: dict[str, ReadingHealth] = {}
        self._rework_since: dict[str, int | None] = {}  # left by a repair of the store
        self._channels_of = {
            meter.id: [ChannelReadings(meter.id, *each, site.settings, site.store) for each in meter.channels.items()]
            for meter in site.config.fed_meters
        }
        self.channels = {each.id: each for channels in self._channels_of.values() for each in channels}

    def restore(self, meter: str, saved: Saved) -> None:
        site, settings = self.site, self.site.config.meters[meter]
        closed_until = site.closed_until[meter] = int(saved.get("closed_until", 0))
        marks = ReadingProgress(**saved.get("marks", {}))
        if isinstance(settings, FedMeter):
            past = site.series.settings, site.clock.outage, closed_until
            self.readings[meter] = MeterReadings(settings, site.settings, site.store, marks, *past)
        self.health[meter] = ReadingHealth(meter, site, saved)
        self._rework_since[meter] = saved.get("rework_since")

    def saved(self, meter: str) -> Saved:
        marks = vars(self.readings[meter].marks) if meter in self.readings else {}
        return {"closed_until": self.site.closed_until[meter], "marks": marks, **self.health[meter].saved()}

    def resume(self, meter: str, earliest: float) -> None:
        """Take up where the meter left off, or where its imported history ends, or else at `earliest`."""
        site, floor, now = self.site, self.site.calendar.floor, self.site.clock.now
        site.series.settings.record(meter, now)
        closed_until = published_until = site.closed_until[meter]
        span = site.series.span(meter)
        if span and (closed_until or span[1] > earliest - _LONGEST_ANNOUNCED_GAP):
            closed_until = max(closed_until, min(span[1], floor(now)))
        # Slots lie ahead if the clock has been put back, or this is a replay of the past.
        if not closed_until or closed_until > floor(now + site.settings.max_skew_seconds) + HOUR:
            closed_until = floor(earliest)
        site.closed_until[meter] = closed_until
        if readings := self.readings.get(meter):
            readings.periods = FeedPeriods(readings.meter, site.series.settings, site.calendar)
            if 0 < published_until < closed_until:
                readings.recheck_slots(published_until, closed_until)
            if rework_since := self._rework_since.pop(meter, None):  # before anything is settled on lost slots
                readings.recheck_slots(rework_since, closed_until)
                readings.update(closed_until, closed_until)
        site.log.add(Write(Kind.RESUMED, meter, published_until, closed_until))

    def judge(self, meter: str, reading: Reading | Refusal, arrival: float | None) -> float | None:
        """The reading's time, if it is to be kept. `arrival` is None on the data clock."""
        if isinstance(reading, Refusal):
            self.health[meter].refuse(reading)
            return None
        time = max(arrival or 0, self.site.clock.now) if reading.time is None else reading.time
        refusal = self._refusal(meter, reading, time, arrival)
        if isnan(reading.values[0]):  # the end of a held value; a counter goes on counting while it is unreachable
            return time if not refusal and self.readings[meter].meter.kind == "power" else None
        if refusal:
            self.health[meter].refuse(refusal)
            return None
        return time

    def keep(self, meter: str, reach: float, values: tuple[float, ...]) -> None:
        """Keep a reading that was judged sound, at its `MeterReadings.reach`."""
        is_new = self.readings[meter].add(reach, values, self.site.closed_until[meter])
        if not isnan(values[0]):
            self.health[meter].count(is_new=is_new)

    def close(self, meter: str, until: int) -> None:
        """Close the slots up to a boundary."""
        for start, end in _spans_to_close(self.site.closed_until[meter], until):
            self._update(meter, start, end)

    def flush(self) -> None:
        """Write the readings in hand into the store."""
        for meter, readings in self.readings.items():
            readings.flush()
            for channel in self._channels_of[meter]:
                channel.update(self.site.closed_until[meter], self.site.closed_until[meter])

    def apply_late_readings(self) -> None:
        """Rework the closed slots that late readings bear on."""
        for meter, readings in self.readings.items():
            if readings.stale:
                self._update(meter, self.site.closed_until[meter], self.site.closed_until[meter])

    def interrupt_held_values(self, time: float) -> None:
        """End each value that may have changed unseen from `time` on."""
        for readings in self.readings.values():
            meter = readings.meter
            misses_changes = meter.holds_long and meter.hold_seconds > HOUR and not meter.timed  # none are queued
            if misses_changes or isinf(meter.hold_seconds) or meter.format == "sparkplug":
                readings.interrupt(time)

    def prune(self, meter: str, agreed_time: int) -> None:
        """Delete old slots, forecasts and readings, as of a time on which the clock and the stored slots agree.

        A slot goes only when it is `keep_days` older than the newest, and that many later days have load. So neither
        silence nor a wrong date evicts any.
        """
        store, settings, until = self.site.store, self.site.settings, min(agreed_time, self.site.closed_until[meter])
        if span := self.site.series.span(meter):
            kept_days_start = store.slots.newest_days(meter, settings.keep_days + 1) or 0
            oldest = min(span[1] - settings.keep_days * DAY, kept_days_start)
            store.slots.prune(meter, oldest)
            store.reading_doubts.forget(meter, -inf, oldest // DAY * DAY)
        store.forecasts.prune(meter, until - settings.keep_forecast_days * DAY)
        if meter in self.readings:
            self.readings[meter].prune(until)
            for channel in self._channels_of[meter]:
                channel.prune(until)

    def _refusal(self, meter: str, reading: Reading, time: float, arrival: float | None) -> Refusal | None:
        site, readings, now = self.site, self.readings[meter], self.site.clock.now
        if reading.time is None and not time:
            return Refusal("no-time", "it has no time, and no reading has set the data clock yet")
        if reading.time is not None and arrival is not None:
            is_repeat_or_correction = arrival - site.settings.late_hours * HOUR <= time <= readings.marks.newest
            if not is_repeat_or_correction:  # which says nothing of the meter's clock
                self.health[meter].compare_clocks(time, arrival, readings.interval)
        present = arrival or now or time
        refusal = readings.refusal(time, reading.values, present, site.closed_until[meter] if now else inf)
        if refusal and refusal.reason != "late" and readings.meter.holds_long:
            readings.interrupt(min(time, present))  # the value that is held has changed, and to what is unknown
        return refusal

    def _update(self, meter: str, start: int, end: int) -> None:
        """Close the slots from `start` to `end`, and revise any before them."""
        log, step, update = self.site.log, self.site.calendar.step, self.readings[meter].update(start, end)
        for channel in self._channels_of[meter]:
            channel.update(start, end)
        self.site.closed_until[meter] = end
        for since, until in update.revised:
            cause = _REPLACED_READINGS if update.has_replaced else _LATE_READINGS
            log.add(Write(Kind.REVISED, meter, since, until, cause))
        if start < end:
            log.add(Write(Kind.CLOSED, meter, start, end))
        for slot in update.rejudged:
            log.add(Write(Kind.DOUBTS, meter, slot, slot + step))


class Sums(Stage):
    """Closes a sum as far as all its parts are closed, and repeats for it each change to a part's slots.

    It also tells each meter whose own load is worked out from another's: a controlled one, or a transfer's other end.
    """

    def __init__(self, site: SiteState) -> None:
        super().__init__(site)
        self._holders: dict[str, list[str]] = {}  # by part, the sums that have it or once had
        for total in site.config.meters:
            for part in site.series.parts_since(total, -inf):
                self._holders.setdefault(part, []).append(total)

    def note(self, write: Write) -> Iterable[str]:
        if write.kind is Kind.TIME:
            return [name for name, meter in self.site.config.meters.items() if meter.parts]
        if write.kind not in (Kind.CLOSED, Kind.DOUBTS, *CHANGED_LOAD):
            return ()
        if write.kind is not Kind.DOUBTS:
            for other in self.site.series.schedule.resting_on(write.meter, write.since, self.site.clock.now):
                self.site.log.add(Write(Kind.MARKS, other, write.since))
        holders = self._holders.get(write.meter, ())
        totals = [total for total in holders if write.meter in self.site.series.parts_since(total, write.since)]
        for total in totals:
            self._repeat(write, total)
        return totals if write.kind is Kind.CLOSED else ()

    def run(self, meter: str) -> None:
        closed_until = self.site.closed_until
        until = min((closed_until[part] for part in self.site.config.meters[meter].parts), default=0)
        for start, end in _spans_to_close(closed_until[meter], until):
            closed_until[meter] = end
            self.site.log.add(Write(Kind.CLOSED, meter, start, end))

    def _repeat(self, write: Write, total: str) -> None:
        if write.kind not in (Kind.CLOSED, Kind.REVISED):
            self.site.log.add(write._replace(meter=total))
        # A sum does not wait for a former part, so even that part's new slots may be ones that it has closed.
        elif write.since < (until := min(write.until, self.site.closed_until[total])):
            self.site.log.add(Write(Kind.REVISED, total, write.since, until, write.cause or _LATE_READINGS))


def _spans_to_close(start: int, until: int) -> Iterator[tuple[int, int]]:
    """All from `start` to `until` or, after a very long silence, its first day and its last weeks."""
    if until - start > _LONGEST_ANNOUNCED_GAP + DAY:
        yield start, start + DAY
        start = until - _LONGEST_ANNOUNCED_GAP
    if start < until:
        yield start, until
