"""The loop that feeds the engine, commits, and only then acknowledges and publishes."""

import time
from collections.abc import Callable
from functools import partial

from feedercast.config import Config
from feedercast.engine import Engine
from feedercast.errors import StoreError
from feedercast.messages import Outgoing
from feedercast.messages.packed import COPIES
from feedercast.messages.resend import SUMMARY_TOPIC
from feedercast.messages.status import Status
from feedercast.series.calendar import HOUR
from feedercast.service.backlog import Backlog, Bursts
from feedercast.service.lost_readings import LostReadings
from feedercast.service.memory import release_free_memory
from feedercast.service.mqtt.connection import Connection
from feedercast.service.mqtt.session import Session
from feedercast.service.rate_limit import RateLimit
from feedercast.service.status_pace import StatusPace
from feedercast.service.updates.install import Updater
from feedercast.service.updates.signed_update import OUTCOME_TOPIC
from feedercast.service.uplink import Uplink, request_subscriptions, with_packed_copies
from feedercast.store import Store, database
from feedercast.store.retained import Retained

_POLL_SECONDS, _BRIEF_POLL_SECONDS = 0.25, 0.025
_WORK_SECONDS = 0.2
_BUSY_BATCH = 100  # messages; more are probably waiting, and they come before forecasts
_MOST_UNACKNOWLEDGED = 5000
_BACKUP_EVERY = 6 * HOUR


class EventLoop:
    """Joins one engine to the broker and the store. `problems` gives the daemon's own, for the status."""

    def __init__(
        self,
        config: Config,
        store: Store,
        engine: Engine,
        session: Session,
        updater: Updater,
        problems: Callable[[], list[str]],
    ) -> None:
        self._site, self._store, self._engine, self._session = config.site, store, engine, session
        self._config, self._updater, self._problems = config, updater, problems
        self._by_clock = engine.clock.follows_system
        self._outgoing: list[Outgoing] = [] if self._by_clock else engine.tick(None)
        self._retained = Retained(store.connection)
        self._uplink, self._pace = Uplink(config, store), StatusPace()
        self._requests = request_subscriptions(config)
        self._lost = store.restore("lost", partial(LostReadings, config, store))
        self._lost.fall_behind(engine.status(), (store.state("site") or {}).get("now", 0))
        self._bursts = Bursts(len(config.fed_meters))
        self._shrinks = RateLimit(seconds=HOUR, burst=1)
        # A quiet meter's readings are committed as they come. A busy one uses up the burst, and goes by the timer.
        self._commits = RateLimit(config.site.commit_seconds, burst=30)
        self._backups = RateLimit(seconds=60, burst=5)
        self._backed_up_at = self._dropped_count = 0.0
        self._backup_failure: list[str] = []
        self._heard_at = self._committed_at = time.monotonic()
        self._uncommitted, self._poll_seconds = True, _POLL_SECONDS
        self._timed_meters = {meter.id for meter in config.fed_meters if meter.timed}
        self._connection: Connection | None = None  # while it is ready
        self._backlog: Backlog | None = None  # until that connection has brought all that was queued
        self._announced: tuple[object, list[str]] | None = None
        self._data_version = store.data_version()
        self.status: Status | None = None  # as of the last commit
        engine.broker_lost(time.time())

    @property
    def is_caught_up(self) -> bool:
        """Whether the broker is there, and has sent all that it had queued."""
        return self._connection is not None and self._backlog is None

    def step(self, clock_has_jumped: Callable[[], bool]) -> bool:
        """One turn of the loop. False when the clock has jumped or an update has come: a new engine is then needed."""
        engine, session = self._engine, self._session
        delivered_count = session.delivered_count
        session.is_paused = engine.has_work and not self._by_clock  # readings would move the time from under it
        batch = session.poll(0 if self._outgoing else self._poll_seconds)
        if self._by_clock and clock_has_jumped():
            session.discard_unacknowledged()
            engine.interrupt()
            return False
        for message, arrival in batch:
            if message.topic in self._updater.subscriptions:
                self._outgoing += self._updater.receive(message, self._store, engine.now or arrival)
            elif message.topic in self._requests:
                self._uplink.receive(message)
            else:
                self._outgoing += engine.receive(message, arrival)
        uptime = time.monotonic()
        if batch:
            self._heard_at, self._uncommitted = uptime, True
        self._follow_connection()
        if self._updater.configurations.verdict and self.is_caught_up:  # a repeat of its update has come by then
            self._outgoing += self._updater.report_trial(self._store, engine.now or time.time())
        self._bursts.count(len(batch))
        if self.status and self._is_behind():
            self._lost.fall_behind(self.status, engine.now or 0)
        self._poll_seconds = _BRIEF_POLL_SECONDS if batch else _POLL_SECONDS
        if not self._awaits_backlog() and (now := self._now()):
            if now >= engine.due:
                self._outgoing += engine.tick(now)
            elif self._has_work and len(batch) < _BUSY_BATCH and session.delivered_count == delivered_count:
                self._work()
            if self._has_work:
                self._poll_seconds = _BRIEF_POLL_SECONDS if self._outgoing or session.is_sending else 0
        if self._commit_is_due(uptime):
            self.commit()
        session.send(self._store.outbox)
        if batch and session.client.ready and session.client.connection:
            for command in engine.commands():
                session.client.connection.command(command)
        return not (self._updater.swapped or self._updater.configurations.offered)

    def commit(self) -> None:
        """Make the readings, the messages to send and the status durable together, then acknowledge the readings."""
        engine, store, session = self._engine, self._store, self._session
        self._outgoing += engine.flush()
        self._remove_delivered()
        self._uplink.note(self._outgoing)
        store.outbox.add(with_packed_copies(self._outgoing, self._config), coalesce=bool(session.problems))
        if session.retained_are_lost:
            store.outbox.add(filter(self._is_still_published, self._retained.messages()), coalesce=False)
        if session.client.ready:
            store.put_state("subscriptions", sorted(session.subscriptions))
            store.put_state("session", session.name)
        status = engine.status()
        self._look_for_lost_readings(status)
        problems = self._all_problems()
        status["problems"] = problems + status["problems"]
        store.put_state("status", status)
        self._data_version = store.data_version()
        store.commit()

        self._outgoing, self._uncommitted, self.status, session.now = [], False, status, engine.now
        self._committed_at = time.monotonic()
        session.committed()
        session.retained_are_lost = False
        if self._is_status_due(status, problems):
            self._announced = engine.news, problems
            session.announce(status)
            self._uplink.summarise(status)
            release_free_memory()
        if abs((engine.now or 0) - self._backed_up_at) >= _BACKUP_EVERY and self._backups.take():
            self._backed_up_at = engine.now or 0
            self._dropped_count += store.outbox.trim()
            store.commit()
            self._back_up()
        if database.is_worth_shrinking(store.connection) and not store.outbox.after(0, 1) and self._shrinks.take():
            database.shrink(store.connection)

    def finish(self) -> None:
        """Commit what is in hand, deliver what can be, and remember that it was."""
        self.commit()
        self._session.finish(self._store.outbox)
        self._remove_delivered()
        self._store.commit()
        self._back_up()

    @property
    def _has_work(self) -> bool:
        return self._engine.has_work or self._uplink.has_work

    def _is_status_due(self, status: Status, problems: list[str]) -> bool:
        """`problems` are the daemon's own. On the data clock there is no next slot to wait for."""
        if not self._announced or self._announced[1] != problems:
            return True
        if self._announced[0] == self._engine.news:
            return False
        return not self._by_clock or self._pace.allows(status, is_forecasting=self._engine.has_work)

    def _remove_delivered(self) -> None:
        delivered = self._session.take_delivered()
        self._retained.keep(delivered)
        self._store.outbox.remove(delivered)

    def _is_still_published(self, message: Outgoing) -> bool:
        """False for what an earlier configuration left: it would look current to whoever reads it."""
        meter, _, topic = message.topic.removeprefix(self._config.root).partition("/")
        if (topic in COPIES.values() or f"{meter}/{topic}" == SUMMARY_TOPIC) and not self._config.mqtt.packed:
            return False
        is_wanted = self._config.mqtt.plain_numbers or not topic.startswith("plain/")
        return is_wanted and (meter in self._config.meters or f"{meter}/{topic}" in (OUTCOME_TOPIC, SUMMARY_TOPIC))

    def _is_behind(self) -> bool:
        """Whether readings may be waiting in the broker's queue."""
        return not self._connection or bool(self._backlog) or self._session.is_holding or self._bursts.is_on

    def _look_for_lost_readings(self, status: Status) -> None:
        now = self._now() or 0
        if not self._lost.is_behind:
            self._lost.keep_up(status, now)
        elif not self._is_behind():
            self._lost.catch_up(status, now)
        self._store.put_state("lost", self._lost.state())

    def _back_up(self) -> None:
        """A disk with no room for the copy may still have room for the work."""
        try:
            database.back_up(self._site)
            self._backup_failure = []
        except database.DamagedStoreError:
            raise
        except StoreError as error:
            self._backup_failure = [f"the store could not be backed up: {error}"]

    def _work(self) -> None:
        """Forecast for a moment, or else serve the control centre. Several meters' forecasts then share one commit."""
        until = time.monotonic() + _WORK_SECONDS
        if not self._engine.has_work:
            while self._uplink.has_work and time.monotonic() < until:
                self._outgoing += self._uplink.work(self._now() or 0)
        while self._engine.has_work and time.monotonic() < until:
            self._outgoing += self._engine.work(self._now())

    def _now(self) -> float | None:
        return self._engine.clock.time_at(time.time()) or self._engine.now

    def _follow_connection(self) -> None:
        """Tell the engine when the broker goes, and when it is back with all that it had queued."""
        client = self._session.client
        if (connection := client.connection if client.ready else None) is not self._connection:
            if self._connection:
                self._engine.broker_lost(time.time())
            self._connection = connection
            self._backlog = Backlog(connection, self._timed_meters) if connection else None
        if self._backlog and not self._session.is_holding and self._backlog.has_ended(self.status):
            self._backlog.connection.end_backlog()
            self._backlog = None
            self._engine.broker_caught_up(time.time())

    def _awaits_backlog(self) -> bool:
        """Slots that a backlog is about to fill must not be closed as missing just ahead of it."""
        is_connecting = not self._connection and not self._session.client.failure
        return self._by_clock and (is_connecting or self._backlog is not None)

    def _commit_is_due(self, uptime: float) -> bool:
        if self._outgoing or self._store.connection.in_transaction or not self._announced:
            return True
        if self._announced[1] != self._all_problems() or self._store.data_version() != self._data_version:
            return True
        if self._session.retained_are_lost or (self._lost.is_behind and not self._is_behind()):
            return True
        if self._session.is_holding:  # a commit would acknowledge nothing
            return False
        connection = self._session.client.connection
        if connection and len(connection.unacknowledged) >= min(_MOST_UNACKNOWLEDGED, 0.9 * connection.window):
            return True
        if connection and connection.unacknowledged and connection.inflight.seems_full:
            return True
        longest_burst = min(1, self._site.commit_seconds)  # a commit in mid-burst would only call for another
        settled = uptime - self._heard_at >= _POLL_SECONDS or uptime - self._committed_at >= longest_burst
        if self._backlog and self._backlog.connection.unacknowledged:
            return settled
        return (self._uncommitted or self._session.has_delivered) and settled and self._commits.take()

    def _all_problems(self) -> list[str]:
        dropped = [f"{self._dropped_count:.0f} load messages waited too long and were dropped: dump has their slots"]
        problems = [*self._session.problems, *self._problems(), *self._updater.problems.values()]
        problems += self._session.notices + self._lost.problems()
        return problems + self._backup_failure + (dropped if self._dropped_count else [])
