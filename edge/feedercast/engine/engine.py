"""The engine turns each message, and the passing of time, into writes in the change log, and then runs the pass."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from functools import partial
from math import inf

from feedercast.alarm.outcome import outcome_of
from feedercast.config import Config
from feedercast.engine.alarms import Alarms
from feedercast.engine.change_log import Kind, Write
from feedercast.engine.day_ahead import DayAhead
from feedercast.engine.flags import Flags
from feedercast.engine.forecasts import Forecasts, Issued
from feedercast.engine.headroom import Headrooms
from feedercast.engine.input_slots import InputSlots
from feedercast.engine.models import Models, SiteModels
from feedercast.engine.settlements import Settlements
from feedercast.engine.site_pass import Pass, Saved, SiteState
from feedercast.engine.slots import Slots, Sums
from feedercast.engine.status import SiteStatus
from feedercast.engine.weather_slots import WeatherSlots
from feedercast.ingest.reading import Reading, Refusal
from feedercast.ingest.router import Router
from feedercast.messages import Message, Outgoing
from feedercast.messages.status import Status
from feedercast.response.settlement.site import SiteSettlements
from feedercast.series import DAY, HOUR
from feedercast.store import Store
from feedercast.store.slots import SITE

_LONGEST_UNWATCHED_HOLD = 900  # seconds; a meter that reports on change may have changed while we were away
_AGREEING_DAYS = 3  # with load, before the time counts for pruning


class Engine:
    """Turns messages and the passing of time into messages to publish. Times are seconds since the epoch.

    `heartbeat` is called after each forecast, as a sign of progress through a long call. With `defer_forecasts`, only
    `work` forecasts, one meter at a time. On the data clock, that lasts until the start-up forecasts are out.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        models: SiteModels,
        heartbeat: Callable[[], None] = lambda: None,
        *,
        defer_forecasts: bool = False,
    ) -> None:
        self._config, self._store, self._root, self._defers = config, store, config.root, defer_forecasts
        self._router = store.restore("router", partial(Router, config))
        site = self._site = SiteState(config, store)
        self.clock = site.clock
        self._weather = WeatherSlots(config.site, store, site.log)
        self._inputs = InputSlots(config, store, site.log)
        self._settlements = SiteSettlements.of(config, store, site.series, partial(outcome_of, config, site.series))

        models = dict.fromkeys(config.meters, Models()) | dict(models)
        self._slots, flags = Slots(site), Flags(site, models)
        forecasts = self._forecasts = Forecasts(site, flags, models, heartbeat)
        issued = Issued(site, flags, forecasts)
        self._last_run, self._status = store.restore("site", partial(self._restore_site, flags, issued))
        checking = (self._slots, Sums(site), flags, self._status)
        issuing = (
            forecasts,
            issued,
            Alarms(site, flags, issued),
            Headrooms(site, issued),
            DayAhead(site, issued, models, self._settlements),
            Settlements(site, self._settlements),
        )
        self._pass = Pass(site.log, checking, issuing)
        for meter in config.meters:
            store.restore(f"meter/{meter}", partial(self._restore_meter, meter))

        self._pruned_at, self._stored_until = 0.0, self._time_borne_out()
        self.news = self._status.news()
        """Changes whenever `status` has something new to say, beyond a count of good readings."""
        self.due = -inf
        """When `tick` next has something to do."""

    @property
    def now(self) -> float | None:
        """The site's time, or None until the clock has started."""
        return self.clock.now or None

    @property
    def has_work(self) -> bool:
        """Whether `work` has anything to do."""
        return bool(self.clock.now and self._pass.next_meter())

    def subscriptions(self) -> dict[str, int]:
        """The topic filters to subscribe to, each with the QoS to ask for."""
        topics = [*self._settlements.subscriptions(), f"{self._root}+/outside/+"]
        return self._router.subscriptions() | dict.fromkeys(topics, 1)

    def newest_evidence(self) -> float:
        """A time that is known to have passed. Imported history counts less a day, as its zone may be wrong."""
        return max(*(each.marks.newest for each in self._slots.readings.values()), self._history_end() - DAY, 0)

    def receive(self, message: Message, system_time: float | None) -> list[Outgoing]:
        """Take in a message that arrived at this time by the system clock, and return what is to be published."""
        clock, log = self.clock, self._site.log
        arrival = clock.time_at(system_time)
        if arrival and not clock.now:
            self._note_time_away(arrival)
        present = arrival if arrival and arrival > clock.now else self.now
        readings = self._router.readings(message, present, may_have_waited=clock.outage.is_broker_away)
        for meter, reading in readings:
            if meter in self._slots.channels:
                self._slots.channels[meter].add(reading, present)
            else:
                self._take_reading(meter, reading, arrival)
        if arrival and arrival > clock.now:
            self._set_time(arrival)
        if self._config.weather:
            self._take_weather(message)
        if self._config.input:
            self._take_inputs(message)
        if not readings or message.topic.startswith(self._root):
            self._take_event(message)
            self._take_outside(message)
        if log.start < log.end:
            self._check()
        return self._site.take_outgoing() if self._site.outgoing else []

    def tick(self, time: float | None) -> list[Outgoing]:
        """Move on to `time`, if one is given, and do what is due. The first tick issues the start-up forecasts."""
        if time and not self.clock.now:
            self._note_time_away(time)
        self._set_time(time or self.clock.now or max(self._last_run, self._history_end()))
        if self.clock.now and self.clock.now >= self.due:
            self._do_what_is_due()
        else:
            self._run_pass()
        self._end_deferral_on_the_data_clock()
        return self._site.take_outgoing() if self._site.outgoing else []

    def work(self, time: float | None) -> list[Outgoing]:
        """Move on to `time`, and issue the deferred forecasts and settlements of the meter that has waited longest."""
        if self.has_work:
            self._set_time(time or 0)
            self._run_pass()
            self._issue_next()
            if not self.has_work:
                self._site.log.add(Write(Kind.STATUS))
                self._check()
        self._end_deferral_on_the_data_clock()
        return self._site.take_outgoing()

    def broker_lost(self, system_time: float) -> None:
        """Until `broker_caught_up`, readings may be waiting at the broker. A value that is held is unknown from now."""
        outage = self.clock.outage
        if time := self.clock.time_at(system_time):
            if self.clock.now and not outage.is_broker_away:
                self._slots.interrupt_held_values(time)
            outage.is_broker_away = True
            outage.begin(time, time)

    def broker_caught_up(self, system_time: float) -> None:
        """The broker is there, and has sent what waited."""
        outage = self.clock.outage
        if outage.is_broker_away:
            outage.is_broker_away, self.due = False, -inf
            outage.begin(outage.since, system_time)

    def flush(self) -> list[Outgoing]:
        """Write all that is in hand into the store, so that a commit holds every message received so far."""
        if self.clock.now or not self.clock.follows_system:
            self._take_imports()
        self._run_pass()
        self._slots.flush()
        for meter in self._config.meters:
            saved = {key: value for stage in self._pass.stages for key, value in stage.saved(meter).items()}
            self._store.put_state(f"meter/{meter}", saved)
        self._last_run = self.clock.now or self._last_run
        state = {"now": self._last_run, "outage_since": self.clock.outage.since, "meters": list(self._config.meters)}
        self._store.put_state("site", state | {name: vars(each) for name, each in self._status.counts.items()})
        self._store.put_state("router", self._router.state())
        if self.clock.now:
            self._status.changes.update(self.clock.now)
        self._check()
        return self._site.take_outgoing()

    def interrupt(self) -> None:
        """The clock has jumped: readings stamped on arrival before it and after it do not belong together."""
        for readings in self._slots.readings.values():
            if not readings.meter.timed:
                readings.interrupt(self.clock.now)

    def commands(self) -> list[Message]:
        """Requests to the plant's own equipment, which are worth nothing later and so are never stored."""
        return self._router.commands()

    def status(self) -> Status:
        """The body of the `status` message."""
        return self._status.body(self._router, self._settlements.problems())

    def _restore_site(self, flags: Flags, issued: Issued, saved: Saved | None) -> tuple[float, SiteStatus]:
        saved = saved or {}
        self.clock.outage.since = float(saved.get("outage_since", 0))
        return float(saved.get("now", 0)), SiteStatus(self._site, self._slots, flags, issued, saved)

    def _restore_meter(self, meter: str, saved: Saved | None) -> None:
        for stage in self._pass.stages:
            stage.restore(meter, saved or {})

    def _run_pass(self) -> None:
        """Late readings and weather are written first, so that no forecast depends on when the driver last asked."""
        self._slots.apply_late_readings()
        self._weather.flush()
        if self._site.log.start < self._site.log.end:
            self._check()
        while not self._defers and self.has_work:
            self._issue_next()

    def _issue_next(self) -> None:
        if meter := self._pass.next_meter():
            self._pass.issue(meter)
            self._check()

    def _check(self) -> None:
        self._pass.check()
        self.news = self._status.news()

    def _end_deferral_on_the_data_clock(self) -> None:
        """There a forecast is owed from every slot that readings close, so none may wait."""
        self._defers = self._defers and (self.clock.follows_system or self.has_work)

    def _take_reading(self, meter: str, reading: Reading | Refusal, arrival: float | None) -> None:
        """Only a reading that is believed may move the site's time."""
        time, readings, site = self._slots.judge(meter, reading, arrival), self._slots.readings[meter], self._site
        if time is None or isinstance(reading, Refusal):
            return
        reach = readings.reach(time)
        self._set_time(arrival or time, earliest=reach - readings.interval)
        self.clock.outage.note_reading(time, self.clock.now)
        self._slots.keep(meter, reach, reading.values)
        if reach >= site.closed_until[meter] + site.calendar.step:
            self._close((meter,), site.calendar.floor(reach))
        if not arrival and self.clock.now >= self.due:  # nothing else moves the data clock
            self._do_what_is_due()

    def _take_weather(self, message: Message) -> None:
        if (points := self._router.weather(message, self.now)) is not None:
            refusal = points if isinstance(points, Refusal) else self._weather.add(points, self.now)
            self._status.count("weather", refusal)

    def _take_inputs(self, message: Message) -> None:
        found = self._router.inputs(message, self.now)
        for source, points in found:
            refusal = points if isinstance(points, Refusal) else self._inputs.add(source, points, self.now)
            self._status.count("inputs", refusal)
        if found:
            self._run_pass()

    def _take_outside(self, message: Message) -> None:
        match message.topic.removeprefix(self._root).split("/"):
            case [meter, "outside", name] if message.topic.startswith(self._root):
                self._status.count("outside", self._forecasts.take_outside(meter, name, message.payload))

    def _take_event(self, message: Message) -> None:
        if (taken := self._settlements.receive(message, self.now, self._stored_until)) is None:
            return
        self._status.count("events", taken if isinstance(taken, Refusal) else taken.refusal)
        if not isinstance(taken, Refusal):
            for meter, since in taken.changed.items():
                self._site.log.add(Write(Kind.MARKS, meter, since))
            for meter, since, until in taken.transfers:
                self._site.log.add(Write(Kind.TRANSFERS, meter, since, until))
            self._site.log.add(Write(Kind.EVENT))
            self._run_pass()

    def _take_imports(self) -> None:
        """Put in the log what `import`, `correct` and other processes have written."""
        if not (imports := [entry for entry in self._store.take_imports() if entry[0] in self._config.meters]):
            return
        self._settlements.reload()
        if not self.clock.follows_system:
            self._set_time(max(until for _, _, until in imports))
        self._resume(self.clock.now)
        for meter, since, until in imports:
            change = self._store.changes.cause_of(meter, since, until)
            kind = Kind.CORRECTED if change and change.kind != "import" else Kind.IMPORTED
            self._site.log.add(Write(kind, meter, since, until, change.text if change else None))
            if kind is Kind.IMPORTED and since < until:  # the file may have brought the site's weather
                self._site.log.add(Write(Kind.INPUTS, SITE, since, until))
        self._check()
        self.due = -inf

    def _note_time_away(self, time: float) -> None:
        if self._last_run and self.clock.follows_system:
            self.clock.outage.begin(self._last_run, time)

    def _set_time(self, time: float, earliest: float = inf) -> None:
        """Time never runs back. When it first runs, a meter with no past starts from `earliest` or from `time`."""
        clock = self.clock
        if time <= clock.now:
            return
        has_started, clock.now = bool(clock.now), time
        if has_started:
            return
        self._resume(max(min(time, earliest), time - DAY))
        self._take_imports()
        self._status.changes.update(clock.now)
        self._check()
        if clock.follows_system and time - self._last_run > _LONGEST_UNWATCHED_HOLD:
            self._slots.interrupt_held_values(self._last_run)

    def _resume(self, earliest: float) -> None:
        for meter in self._config.meters:
            self._slots.resume(meter, earliest)

    def _close(self, meters: Iterable[str], until: int) -> None:
        """Close these meters' slots up to a boundary, with a pass wherever the clock asks for one."""
        by_boundary: dict[int, list[str]] = {}
        for meter in meters:
            if (closed_until := self._site.closed_until[meter]) < until:
                for boundary in self.clock.closings(closed_until, until):
                    by_boundary.setdefault(boundary, []).append(meter)
        for boundary, closing in sorted(by_boundary.items()):
            for meter in closing:
                self._slots.close(meter, boundary)
            self._run_pass()

    def _do_what_is_due(self) -> None:
        """Close the slots whose grace has run out, issue what follows, and work out when to do so again."""
        now, outage, settings, calendar = self.clock.now, self.clock.outage, self._site.settings, self._site.calendar
        overdue = calendar.floor(now - settings.grace_seconds)
        self._slots.apply_late_readings()
        outage.end_if_over(now)
        if outage.is_broker_away and now - outage.since > _LONGEST_UNWATCHED_HOLD:  # as when it was away at the start
            self._slots.interrupt_held_values(outage.since)
        if not outage.keeps_slots_open(now, settings.late_hours * HOUR):
            self._close(self._slots.readings, overdue)
        self._site.log.add(Write(Kind.TIME))
        self._run_pass()
        if now - self._pruned_at >= DAY:
            self._prune()
        today = calendar.day_of(now)
        day_ahead = (calendar.at(today + timedelta(days), settings.day_ahead_at) for days in (0, 1))
        self.due = min(overdue + calendar.step + settings.grace_seconds, *(at for at in day_ahead if at > now))

    def _prune(self) -> None:
        """Delete what is old. A date counts only as far as several days of stored load bear it out."""
        keep_days = self._site.settings.keep_days
        self._pruned_at, self._stored_until = self.clock.now, self._time_borne_out()
        agreed_time = int(min(self.clock.now, self._stored_until or inf))
        for meter in self._config.meters:
            self._slots.prune(meter, agreed_time)
        if kept_days_start := self._store.slots.newest_days(None, keep_days + 1):
            newest = min(self._history_end(), agreed_time, kept_days_start + (keep_days + 1) * DAY)
            self._weather.prune(newest)
            self._inputs.prune(newest)
            self._settlements.prune(newest - keep_days * DAY)

    def _time_borne_out(self) -> int | None:
        """The latest time that several days of stored load agree on, or None with no load."""
        start = self._store.slots.newest_days(None, _AGREEING_DAYS)
        return start and start + _AGREEING_DAYS * DAY

    def _history_end(self) -> int:
        return max((span[1] for meter in self._config.meters if (span := self._store.slots.span(meter))), default=0)
