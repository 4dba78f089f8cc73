"""One meter in the engine. A reading passes through it once: to a slot, then to a forecast and a settlement."""

from collections.abc import Callable, Mapping
from math import inf, isnan
from typing import Any

from feedercast.config.meter import FedMeter, SumMeter
from feedercast.engine.feed_periods import FeedPeriods
from feedercast.engine.forecast_schedule import ForecastSchedule, IssuedDays
from feedercast.engine.health import MeterHealth
from feedercast.engine.load_messages import LoadMessages, Slot
from feedercast.engine.models import Models
from feedercast.engine.readings import MeterReadings, ReadingProgress, SlotUpdate
from feedercast.engine.site_state import SiteState
from feedercast.ingest.reading import Reading, Refusal
from feedercast.messages.status import MeterStatus
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Quality

_BRIEF_GAP = 3 * HOUR  # on the data clock, a longer silence counts as an outage
_LATE_READINGS, _REPLACED_READINGS = "readings came late", "readings were replaced"
_LONGEST_ANNOUNCED_GAP = WINDOW_HOURS * HOUR


class MeterState:
    """Owns all of one meter's state. Times are seconds since the epoch."""

    def __init__(
        self, meter: FedMeter | SumMeter, site: SiteState, models: Models, saved: Mapping[str, Any] | None = None
    ) -> None:
        saved = saved or {}
        self.id, self.meter = meter.id, meter
        self._site, self._settings, self._calendar = site, site.config.site, site.config.site.calendar
        self.closed_until = int(saved.get("closed_until", 0))  # the end of the newest closed slot; 0 before any
        self._rework_since: int | None = saved.get("rework_since")  # left by a repair of the store
        progress = ReadingProgress(**saved.get("marks", {}))
        self.readings = None
        if isinstance(meter, FedMeter):
            past = site.series.settings, site.outage, self.closed_until
            self.readings = MeterReadings(meter, self._settings, site.store, progress, *past)
        self.health = MeterHealth(meter, site, saved, models)
        self._loads = LoadMessages(meter.id, saved.get("flagged", ()))
        days = IssuedDays(**saved.get("days", {}))
        self._forecasts = ForecastSchedule(meter, site.config, site.store, site.series, models, days, site.settlements)
        self._forecast_origin = 0  # of the latest forecast
        self._is_alarm_due = False
        self._parts: list[MeterState] = []  # of a sum
        self._input_meters: list[MeterState] = []  # those that measure this one's model inputs
        self._dependants: list[MeterState] = []  # those that have this meter as a part or an input
        self._holders: list[MeterState] = []  # the sums that have, or once had, this meter as a part

    def link(self, meters: Mapping[str, "MeterState"]) -> None:
        """Find this meter's parts and input meters among the site's."""
        self._parts = [meters[part] for part in self.meter.parts] if isinstance(self.meter, SumMeter) else []
        self._input_meters = [meters[other] for other in self.meter.inputs.values()]
        for other in self._parts + self._input_meters:
            other._dependants.append(self)
        for part in self._site.series.parts_since(self.id, -inf) & meters.keys():
            meters[part]._holders.append(self)

    def start(self, earliest: float) -> None:
        """Take up where the meter left off, or where its imported history ends, or else at `earliest`."""
        floor, now, published_until = self._calendar.floor, self._site.now, self.closed_until
        self._site.series.settings.record(self.id, now)
        if self.readings:
            self.readings.periods = FeedPeriods(self.readings.meter, self._site.series.settings, self._calendar)
        span = self._site.series.span(self.id)
        if span and (self.closed_until or span[1] > earliest - _LONGEST_ANNOUNCED_GAP):
            self.closed_until = max(self.closed_until, min(span[1], floor(now)))
        if self.closed_until > floor(now + self._settings.max_skew_seconds) + HOUR:
            # The clock has been put back, or this is a replay of the past.
            self.closed_until = self._forecast_origin = 0
            self.relearn(floor(earliest))
        self.closed_until = self.closed_until or floor(earliest)
        if self.readings and 0 < published_until < self.closed_until:
            self.readings.recheck_slots(published_until, self.closed_until)
        if self.readings and self._rework_since:  # before anything is settled on slots that were lost
            self.readings.recheck_slots(self._rework_since, self.closed_until)
            self.readings.update(self.closed_until, self.closed_until)
            self._rework_since = None
        self.health.examine(self.closed_until)
        if self.closed_until != published_until:
            self._loads.pass_over(self.health.window)

    def take(self, reading: Reading | Refusal, arrival: float | None, set_time: Callable[[float, float], None]) -> bool:
        """Judge a reading, keep it, and close the slots that it completes. Says whether it was kept.

        `arrival` is None on the data clock. Only a reading that is believed may move the site's time, through
        `set_time(now, start of the reading's interval)`.
        """
        if isinstance(reading, Refusal):
            self.health.refuse(reading)
            return False
        assert self.readings
        time = max(arrival or 0, self._site.now) if reading.time is None else reading.time
        is_end = isnan(reading.values[0])  # of a held value, and so no reading to be counted
        if refusal := self._refusal(reading, time, arrival):
            if not is_end:
                self.health.refuse(refusal)
            return False
        if is_end and self.readings.meter.kind != "power":
            return False  # a counter goes on counting while it is unreachable
        reach = self.readings.reach(time)
        set_time(time if arrival is None else arrival, reach - self.readings.interval)
        self._site.outage.note_reading(time, self._site.now)
        is_new = self.readings.add(reach, reading.values, self.closed_until)
        if not is_end:
            self.health.count(is_new=is_new)
        if reach >= self.closed_until + self._calendar.step:
            self.close(self._calendar.floor(reach))
        return True

    def close(self, until: int) -> None:
        """Close the slots up to a boundary, and issue all that waited on them, here and in dependent meters."""
        step, start = self._calendar.step, self.closed_until
        if until <= start:
            return
        if until - start > _LONGEST_ANNOUNCED_GAP + DAY:
            self._update_slots(start + DAY)
            self.closed_until = until - _LONGEST_ANNOUNCED_GAP
        one_by_one = self._settings.clock == "data" and until - start <= _BRIEF_GAP
        for boundary in range(start + step, until + 1, step) if one_by_one else (until,):
            self._update_slots(boundary)
            self.health.score_slot(boundary - step)
            self.issue()
            for dependant in self._dependants:
                dependant.catch_up()

    def catch_up(self) -> None:
        """Close a sum as far as all its parts are closed, and issue whatever is due."""
        self.close(min((part.closed_until for part in self._parts), default=0))
        self.issue()

    def apply_late_readings(self) -> None:
        """Rework the closed slots that late readings bear on, and issue what follows from that."""
        if self.readings and self.readings.stale and self._update_slots(self.closed_until):
            for meter in (self, *self._sums(-inf)):
                meter.issue()

    def apply_change(self, since: int, until: int) -> None:
        """Take note that `import` or `correct` has written this meter's slots in a span."""
        change = self._site.store.changes.cause_of(self.id, since, until)
        for meter in (self, *self._sums(since)):
            meter._slots_changed(since, until, change.text if change else None)
            if change and change.kind != "import":
                meter._publish_loads(meter._stored_slots(since, min(until, meter.closed_until)))
            else:
                meter._loads.pass_over(meter.health.window)
            meter._forecast_origin = 0
        for dependant in self._dependants:
            dependant.relearn(since)

    def relearn(self, since: int) -> None:
        """Have the forecaster drop what it has worked out from the slots at and after `since`."""
        self._forecasts.forecaster.revise(since)

    def take_event(self) -> None:
        """Issue what an event has made due. A `transfer` moves the forecast at once."""
        if self._forecasts.have_transfers_changed():
            self._forecast_origin = 0
        self.issue()

    def issue(self) -> None:
        """Do the meter's `work` now or, if that is deferred, join those that wait for it."""
        if self._site.waiting is None:
            self.work()
        else:
            self._site.waiting[self.id] = None

    def work(self) -> None:
        """Publish the forecasts and settlements that the closed slots allow."""
        site, schedule, is_current = self._site, self._forecasts, self._is_current()
        if self._is_forecast_due():
            self._update_forecast_inputs()
            self._forecast_origin, self._is_alarm_due = self._origin(), True
            warnings = tuple(f"its part {part.id} is stuck" for part in self._parts if part.health.stuck)
            with site.guarded(self.id, "forecasting"):
                site.publish(schedule.each_slot(self._forecast_origin, warnings))
            site.heartbeat()
        if is_current and self._is_alarm_due:
            with site.guarded(self.id, "the alarm"):
                site.publish(schedule.alarm(self._origin(), self.closed_until))
                self._is_alarm_due = False
        site.publish(schedule.clear_days(site.now) if is_current else [])
        if is_current and schedule.is_day_ahead_due(site.now):
            with site.guarded(self.id, "the day-ahead"):
                site.publish(schedule.each_day(site.now))
        with site.guarded(self.id, "settlement"):
            site.publish(site.settlements.advance(self.id, self.closed_until, max(site.now, self.closed_until)))

    def prune(self, now: int) -> None:
        """Delete old slots, forecasts and readings. `now` is a time on which the clock and the stored slots agree.

        A slot goes only when it is `keep_days` older than the newest, and that many later days have load. So neither
        silence nor a wrong date evicts any.
        """
        store, settings, now = self._site.store, self._settings, min(now, self.closed_until)
        if span := self._site.series.span(self.id):
            kept_days_start = store.slots.newest_days(self.id, settings.keep_days + 1) or 0
            oldest = min(span[1] - settings.keep_days * DAY, kept_days_start)
            store.slots.prune(self.id, oldest)
            store.reading_doubts.forget(self.id, -inf, oldest // DAY * DAY)
        store.forecasts.prune(self.id, now - settings.keep_forecast_days * DAY)
        if self.readings:
            self.readings.prune(now)

    def save(self) -> None:
        """Write the readings in hand, and all that must outlast a restart, into the store."""
        if self.readings:
            self.readings.flush()
        state = {
            "closed_until": self.closed_until,
            "marks": vars(self.readings.marks) if self.readings else {},
            "days": vars(self._forecasts.days),
            "flagged": list(self._loads.flagged.items()),
        }
        self._site.store.put_state(f"meter/{self.id}", state | self.health.state())

    def status(self) -> MeterStatus:
        """This meter's part of the `status` message."""
        newest = self.readings.marks.newest if self.readings else 0
        status = self.health.status(self.closed_until, newest, self._forecasts.latest)
        status["problems"] += self.readings.problems() if self.readings else []
        return status

    def _origin(self) -> int:
        return min(meter.closed_until for meter in (self, *self._input_meters))

    def _is_current(self) -> bool:
        """False while a backlog is taken in: only its last boundary is worth forecasting from."""
        due = self._calendar.floor(self._site.now - self._settings.grace_seconds)
        return self._settings.clock == "data" or self._origin() >= due

    def _is_forecast_due(self) -> bool:
        return self._origin() > self._forecast_origin and self._is_current()

    def _refusal(self, reading: Reading, time: float, arrival: float | None) -> Refusal | None:
        readings, now = self.readings, self._site.now
        assert readings
        if reading.time is None and not time:
            return Refusal("no-time", "it has no time, and no reading has set the data clock yet")
        # Repeats and corrections say nothing of the meter's clock.
        if reading.time is not None and arrival is not None:  # noqa: SIM102
            if time > readings.marks.newest or time < arrival - self._settings.late_hours * HOUR:
                self.health.compare_clocks(time, arrival, readings.interval)
        present = arrival or now or time
        refusal = readings.refusal(time, reading.values, present, self.closed_until if now else inf)
        if refusal and refusal.reason != "late" and readings.meter.holds_long:
            readings.interrupt(min(time, present))  # the value that is held has changed, and to what is unknown
        return refusal

    def _update_slots(self, until: int) -> bool:
        """Store and publish the slots up to a boundary, and corrections to closed ones. Says if there were any."""
        before = self.closed_until
        update = self.readings.update(before, until) if self.readings else SlotUpdate(self._stored_slots(before, until))
        slots, cause = update.slots, _REPLACED_READINGS if update.has_replaced else _LATE_READINGS
        self.closed_until = until
        corrected = [time for time, _, _ in slots if time < before]
        if corrected:
            self._slots_changed(corrected[0], corrected[-1] + self._calendar.step, cause)
            for dependant in self._dependants:
                dependant.relearn(corrected[0])
        else:
            self.health.examine(until)
        self._publish_loads(slots)
        for total in self._sums(slots[0][0]) if slots else ():
            # A sum does not wait for a former part, so even that part's new slots may be ones that it has closed.
            if times := {time for time, _, _ in slots if time < total.closed_until}:
                start, end = min(times), max(times) + self._calendar.step
                total._slots_changed(start, end, cause)
                total._publish_loads([slot for slot in total._stored_slots(start, end) if slot[0] in times])
        for slot in update.rejudged:
            for meter in (self, *self._sums(slot)):
                self._site.settlements.slots_changed(meter.id, slot, slot + self._calendar.step)
        return bool(corrected)

    def _slots_changed(self, since: int, until: int, cause: str | None) -> None:
        self._site.slots_revised = True
        self._is_alarm_due |= until >= self.health.measured_until
        lacked_newest = self.health.measured_until < self.closed_until
        self.health.examine(self.closed_until)
        self.relearn(since)
        self._site.settlements.slots_changed(self.id, since, until, cause)
        if lacked_newest and self.health.measured_until == self.closed_until:
            self._forecast_origin = 0  # the last forecast was made without the newest slot, so it is made again

    def _update_forecast_inputs(self) -> None:
        """Apply late readings first, so that a forecast does not depend on when the driver last asked for that."""
        self._site.weather.flush()
        for part in self._parts:
            part._update_forecast_inputs()
        for meter in (self, *self._input_meters):
            if meter.readings and meter.readings.stale:
                meter._update_slots(meter.closed_until)

    def _stored_slots(self, start: int, end: int) -> list[Slot]:
        series = self._site.series.load(self.id, start, end)
        return list(zip(series.times.tolist(), series.kw.tolist(), map(Quality, series.quality), strict=True))

    def _sums(self, since: float) -> list["MeterState"]:
        """Every sum that has held this meter at some time from `since` on, directly or through another."""
        found, parts_since = [self], self._site.series.parts_since
        for part in found:
            found += [each for each in part._holders if each not in found and part.id in parts_since(each.id, since)]
        return found[1:]

    def _publish_loads(self, slots: list[Slot]) -> None:
        """Publish `slots`, and any whose flags have changed. A settlement that rests on a flag is reviewed."""
        before = self._loads.flagged
        self._site.publish(self._loads.messages(slots, self.health.window))
        if changed := [time for time, _ in before.items() ^ self._loads.flagged.items()]:
            self._site.settlements.slots_changed(self.id, min(changed), max(changed) + self._calendar.step)
