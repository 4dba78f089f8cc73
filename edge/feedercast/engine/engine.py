"""The engine routes each message to its meter, the weather or the events, and keeps the site's time."""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from math import inf, isinf
from typing import Any

from feedercast import __version__
from feedercast.config import Config
from feedercast.engine.health import MessageCounts
from feedercast.engine.meter_state import MeterState
from feedercast.engine.models import Models, SiteModels
from feedercast.engine.recent_changes import RecentChanges
from feedercast.engine.site_state import SiteState
from feedercast.ingest.reading import Refusal
from feedercast.ingest.router import Router
from feedercast.messages import Message, Outgoing
from feedercast.messages.status import Status, UnpaidEvent
from feedercast.series import DAY, HOUR, iso
from feedercast.store import Store

_LONGEST_UNWATCHED_HOLD = 900  # seconds; a meter that reports on change may have changed while we were away
_UNPAID_EVENTS_LISTED = 10  # for each meter, in the status
_AGREEING_DAYS = 3  # with load, before the time counts for pruning


class Engine:
    """Turns messages and the passing of time into messages to publish. Times are seconds since the epoch.

    Under `clock = "data"`, pass None for `now`: the engine then keeps time by the readings. `heartbeat` is called
    after each forecast, as a sign of progress through a long call. With `defer_forecasts`, only `work` forecasts,
    one meter at a time. On the data clock, that lasts until the start-up forecasts are out.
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
        self._config, self._settings, self._store, self._root = config, config.site, store, config.root
        self._router = store.restore("router", partial(Router, config))
        self._site = SiteState(config, store, heartbeat)
        self._site.waiting = {} if defer_forecasts else None
        self._meters = {
            name: store.restore(f"meter/{name}", partial(MeterState, meter, self._site, models.get(name, Models())))
            for name, meter in config.meters.items()
        }
        for meter in self._meters.values():
            meter.link(self._meters)
        self._fed = [(meter, meter.readings) for meter in self._meters.values() if meter.readings]
        self._last_run = 0.0
        store.restore("site", self._restore)
        self._pruned_at, self._stored_until = 0.0, self._time_borne_out()
        self._closed_until = 0
        self.due = -inf
        """When `tick` next has something to do."""

    @property
    def now(self) -> float | None:
        """The site's time, or None until the clock has started."""
        return self._site.now or None

    @property
    def has_work(self) -> bool:
        """Whether `work` has anything to do."""
        return bool(self._site.waiting)

    @property
    def status_changes(self) -> int:
        """A number that goes up whenever `status` has something new to say, beyond a count of good readings."""
        return self._site.status_changes

    def subscriptions(self) -> dict[str, int]:
        """The topic filters to subscribe to, each with the QoS to ask for."""
        return self._router.subscriptions() | dict.fromkeys(self._site.settlements.subscriptions(), 1)

    def newest_evidence(self) -> float:
        """A time that is known to have passed. Imported history counts less a day, as its zone may be wrong."""
        return max(*(readings.marks.newest for _, readings in self._fed), self._history_end() - DAY, 0)

    def receive(self, message: Message, now: float | None) -> list[Outgoing]:
        """Take in a message that arrived at `now`, and return what is to be published."""
        site = self._site
        if now is not None and not site.now:
            self._note_time_away(now)
        arrival = self.now if now is None else now if now > site.now else site.now
        readings = self._router.readings(message, arrival, may_have_waited=site.outage.is_broker_away)
        for meter_id, reading in readings:
            is_kept = self._meters[meter_id].take(reading, now, self._set_time)
            if is_kept and now is None and site.now >= self.due:
                self._do_what_is_due()
        if now is not None and now != site.now:
            self._set_time(now)
        if self._config.weather:
            self._take_weather(message)
        if not readings or message.topic.startswith(self._root):
            self._take_event(message)
        return self._take_outgoing() if site.outgoing else []

    def tick(self, now: float | None) -> list[Outgoing]:
        """Do what the passing of time calls for. The first tick also issues the start-up forecasts."""
        site = self._site
        if now is None and not site.now:
            now = max(self._last_run, self._history_end())
        elif now and not site.now:
            self._note_time_away(now)
        if now and now > site.now:
            self._set_time(now)
        if site.now:
            self._apply_late_readings()
            if site.now >= self.due:
                self._do_what_is_due()
        self._end_deferral_on_the_data_clock()
        return self._take_outgoing() if site.outgoing else []

    def work(self, now: float | None) -> list[Outgoing]:
        """Issue the deferred forecasts and settlements of the meter that has waited longest."""
        if waiting := self._site.waiting:
            self._set_time(now or 0)
            self._meters[meter_id := next(iter(waiting))].work()
            del waiting[meter_id]
            self._site.status_changes += not waiting
        self._end_deferral_on_the_data_clock()
        return self._take_outgoing()

    def broker_lost(self, now: float) -> None:
        """Until `broker_caught_up`, readings may be waiting at the broker. A value that is held is unknown from now."""
        outage = self._site.outage
        if self.now and not outage.is_broker_away:
            self._interrupt_held_values(now)
        outage.is_broker_away = True
        outage.begin(now, now)

    def broker_caught_up(self, now: float) -> None:
        """The broker is there, and has sent what waited."""
        outage = self._site.outage
        if outage.is_broker_away:
            outage.is_broker_away, self.due = False, -inf
            outage.begin(outage.since, now)

    def flush(self) -> list[Outgoing]:
        """Write all that is in hand into the store, so that a commit holds every message received so far."""
        self._take_imports()
        self._apply_late_readings()
        self._site.weather.flush()
        for meter in self._meters.values():
            meter.save()
        self._last_run = self.now or self._last_run
        state = {"now": self._last_run, "outage_since": self._site.outage.since, "meters": list(self._meters)}
        counts = {"weather": vars(self._weather_counts), "events": vars(self._event_counts)}
        self._store.put_state("site", state | counts)
        self._store.put_state("router", self._router.state())
        self._update_changes()
        return self._take_outgoing()

    def interrupt(self) -> None:
        """The clock has jumped: readings stamped on arrival before it and after it do not belong together."""
        for _, readings in self._fed:
            if not readings.meter.timed:
                readings.interrupt(self._site.now)

    def commands(self) -> list[Message]:
        """Requests to the plant's own equipment, which are worth nothing later and so are never stored."""
        return self._router.commands()

    def status(self) -> Status:
        """The body of the `status` message."""
        meters = {meter.id: self._meters[meter.id].status() for meter in self._config.meter}
        for name, meter in meters.items():
            meter["problems"] += self._router.problems(name, self._site.now)
            if unpaid := self._unpaid_events(name):
                meter["unpaid_events"] = unpaid
        problems = [f"meter {name}: {problem}" for name, meter in meters.items() for problem in meter["problems"]]
        return {
            "state": "online",
            "version": __version__,
            "problems": [
                *self._site.failed_jobs.values(),
                *self._site.settlements.problems(),
                *self._changes.problems(self._site.now),
                *problems,
            ],
            "meters": meters,
            "weather": self._weather_counts.body(),
            "events": self._event_counts.body(),
            "changes": self._changes.body(self._site.now),
            "timezone": self._settings.timezone,
            "step_minutes": self._settings.step_minutes,
            "latitude": self._settings.latitude,
            "longitude": self._settings.longitude,
        }

    def _unpaid_events(self, meter: str) -> list[UnpaidEvent]:
        """Those nearest to now, within the two days of recent load and the two of the forecast."""
        now = self._site.now
        events = self._site.series.schedule.events_of(meter, now - 2 * DAY, now + 2 * DAY)
        unpaid: list[UnpaidEvent] = [
            {"id": event.id, "kind": event.kind, "start": iso(event.start), "end": iso(event.end), "kw": event.kw}
            for event in sorted(events, key=lambda event: (max(event.start - now, now - event.end), event.id))
            if event.kind == "exclude" or event.kind == "transfer"
        ]
        return unpaid[:_UNPAID_EVENTS_LISTED]

    def _restore(self, saved: dict[str, Any] | None) -> None:
        saved = saved or {}
        self._weather_counts = MessageCounts(**saved.get("weather", {}))
        self._event_counts = MessageCounts(**saved.get("events", {}))
        self._last_run = float(saved.get("now", 0))
        self._site.outage.since = float(saved.get("outage_since", 0))
        self._changes = RecentChanges(self._config, self._store, saved.get("meters", []))

    def _end_deferral_on_the_data_clock(self) -> None:
        """There a forecast is owed from every slot that readings close, so none may wait."""
        if self._settings.clock == "data" and not self._site.waiting:
            self._site.waiting = None

    def _note_time_away(self, now: float) -> None:
        if self._last_run and self._settings.clock == "system":
            self._site.outage.begin(self._last_run, now)

    def _update_changes(self) -> None:
        if self.now:
            self._site.status_changes += self._changes.update(self._site.now)

    def _take_weather(self, message: Message) -> None:
        if (points := self._router.weather(message, self.now)) is not None:
            refusal = points if isinstance(points, Refusal) else self._site.weather.add(points, self.now)
            self._count(self._weather_counts, refusal)

    def _take_event(self, message: Message) -> None:
        if (taken := self._site.settlements.receive(message, self.now, self._stored_until)) is None:
            return
        self._count(self._event_counts, taken if isinstance(taken, Refusal) else taken.refusal)
        if not isinstance(taken, Refusal):
            for meter_id, since in taken.changed.items():
                self._meters[meter_id].relearn(since)
            for meter in self._meters.values() if self.now else ():
                meter.take_event()

    def _take_imports(self) -> None:
        if not (imports := [entry for entry in self._store.take_imports() if entry[0] in self._meters]):
            return
        self._site.settlements.reload()
        if self._settings.clock == "data":
            self._set_time(max(until for _, _, until in imports))
        for meter in self._meters.values() if self.now else ():
            meter.start(self._site.now)
        for meter_id, since, until in imports:
            self._meters[meter_id].apply_change(since, until)
        self.due = -inf

    def _count(self, counts: MessageCounts, refusal: Refusal | None) -> None:
        if refusal:
            counts.refuse(refusal)
            self._site.status_changes += 1
        else:
            counts.accepted += 1

    def _set_time(self, now: float, earliest: float = inf) -> None:
        """Time never runs back. When it first runs, a meter with no past starts from `earliest` or now."""
        before = self._site.now
        self._site.now = now if now > before else before
        if before:
            return
        for meter in self._meters.values():
            meter.start(max(min(now, earliest), now - DAY))
        self._take_imports()
        self._update_changes()
        if self._settings.clock == "system" and now - self._last_run > _LONGEST_UNWATCHED_HOLD:
            self._interrupt_held_values(self._last_run)

    def _interrupt_held_values(self, time: float) -> None:
        for _, readings in self._fed:
            meter = readings.meter
            misses_changes = meter.holds_long and meter.hold_seconds > HOUR and not meter.timed  # none are queued
            if misses_changes or isinf(meter.hold_seconds) or meter.format == "sparkplug":
                readings.interrupt(time)

    def _apply_late_readings(self) -> None:
        for meter, readings in self._fed:
            if readings.stale:
                meter.apply_late_readings()

    def _do_what_is_due(self) -> None:
        """Close the slots whose grace has run out, issue what follows, and work out when to do so again."""
        now, settings, calendar = self._site.now, self._settings, self._settings.calendar
        overdue, outage = calendar.floor(now - settings.grace_seconds), self._site.outage
        outage.end_if_over(now)
        if outage.is_broker_away and now - outage.since > _LONGEST_UNWATCHED_HOLD:  # as when it was away at the start
            self._interrupt_held_values(outage.since)
        for meter, _ in () if outage.keeps_slots_open(now, settings.late_hours * HOUR) else self._fed:
            meter.close(overdue)
        for meter in self._meters.values():
            meter.catch_up()
        if now - self._pruned_at >= DAY:
            self._prune()
        today = calendar.day_of(now)
        day_ahead = (calendar.at(today + timedelta(days), settings.day_ahead_at) for days in (0, 1))
        self.due = min(overdue + calendar.step + settings.grace_seconds, *(at for at in day_ahead if at > now))

    def _prune(self) -> None:
        """Delete what is old. A date counts only as far as several days of stored load bear it out."""
        self._pruned_at, slots, keep = self._site.now, self._store.slots, self._settings.keep_days * DAY
        self._stored_until = self._time_borne_out()
        now = int(min(self._site.now, self._stored_until or inf))
        for meter in self._meters.values():
            meter.prune(now)
        if kept_days_start := slots.newest_days(None, self._settings.keep_days + 1):
            newest = min(self._history_end(), now, kept_days_start + DAY + keep)
            self._site.weather.prune(newest)
            self._site.settlements.prune(newest - keep)

    def _time_borne_out(self) -> int | None:
        """The latest time that several days of stored load agree on, or None with no load."""
        start = self._store.slots.newest_days(None, _AGREEING_DAYS)
        return start and start + _AGREEING_DAYS * DAY

    def _history_end(self) -> int:
        return max((span[1] for meter in self._meters if (span := self._store.slots.span(meter))), default=0)

    def _take_outgoing(self) -> list[Outgoing]:
        site = self._site
        outgoing, site.outgoing = site.outgoing, []
        if outgoing:
            closed_until = min(meter.closed_until for meter in self._meters.values())
            site.status_changes += closed_until != self._closed_until or site.slots_revised
            self._closed_until, site.slots_revised = closed_until, False
        return outgoing
