"""The daemon: starting, reloading, waiting until a bad disk or clock is mended, and stopping."""

import logging
import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from feedercast import __version__
from feedercast.config import Config
from feedercast.config.in_force import InForce, LocalFile
from feedercast.engine import Engine, forget_future
from feedercast.engine.models import SiteModels
from feedercast.errors import FeedercastError, StoreError
from feedercast.messages.status import Status
from feedercast.response.statement.signature import make_key
from feedercast.service.clock import Clock, ClockError
from feedercast.service.event_loop import EventLoop
from feedercast.service.lock import FolderLock
from feedercast.service.mqtt.credentials import Credentials, load_credentials
from feedercast.service.mqtt.session import Session
from feedercast.service.mqtt.site_claim import SiteTakenError
from feedercast.service.setting_changes import record_setting_changes
from feedercast.service.status_log import StatusLog
from feedercast.service.systemd import Notifier
from feedercast.service.updates.configurations import Offer, Trial
from feedercast.service.updates.install import Updater
from feedercast.service.uplink import request_subscriptions
from feedercast.store import Store, database
from feedercast.store.repair import repair

log = logging.getLogger(__name__)

_FIRST_RETRY, _LONGEST_RETRY, _LONGEST_CLOCK_RETRY = 1.0, 30.0, 5.0  # seconds


@dataclass(frozen=True)
class Setup:
    """A configuration with everything that it names, loaded and found good."""

    in_force: InForce
    updater: Updater
    credentials: Credentials

    @property
    def config(self) -> Config:
        """The configuration itself."""
        return self.in_force.config

    @property
    def models(self) -> SiteModels:
        """Each meter's loaded bundles, with any pushed ones in place."""
        return self.updater.models


def load_setup(path: Path) -> Setup:
    """The setup of the gateway whose local file is at `path`, on the pushed configuration if one is in force."""
    return _set_up(LocalFile(path).in_force())


def _set_up(in_force: InForce) -> Setup:
    """Load a configuration's bundles and credentials, and check that the store suits it."""
    database.check_fit(in_force.config.site)
    return Setup(in_force, Updater(in_force), load_credentials(in_force.config.mqtt))


def _first_setup(path: Path) -> Setup:
    """A pushed configuration that no longer loads gives way to the local one, as nobody is there to mend it."""
    local = LocalFile(path)
    in_force = local.in_force()
    try:
        return _set_up(in_force)
    except FeedercastError as error:
        if not in_force.is_pushed:
            raise
        setup = _set_up(local.without_pushed(in_force.digest, str(error)))
        setup.updater.configurations.set_aside(str(error))
        return setup


class Daemon:
    """`feedercast run` for the configuration at `path`. Making one takes over SIGTERM, SIGINT and SIGHUP."""

    def __init__(self, path: Path) -> None:
        self._stopping = self._reloading = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reloading", True))
        self._path = path
        self._setup = self._proven = _first_setup(path)  # the two differ only while a pushed configuration is on trial
        self._trial: Trial | None = None
        self._log_warnings()
        self._next_setup: Setup | None = None
        self._session = self._new_session()
        self._notifier = Notifier()
        self._status_log = StatusLog(self._notifier)
        self._clock = Clock()
        self._lock = FolderLock()
        self._problems: dict[str, str] = {}  # problems that the daemon works on through
        self._retry_seconds = _FIRST_RETRY

    def run(self) -> None:
        """Serve the site until SIGTERM or SIGINT."""
        log.info("feedercast %s is starting for site %s", __version__, self._setup.config.site.id)
        while not self._stopping:
            if self._next_setup:
                self._proven = self._next_setup
                self._switch_to(self._next_setup)
                log.info("reloaded %s", self._path)
            try:
                self._serve_or_wait()
            except SiteTakenError as error:
                self._stand_down(str(error))
        self._notifier.send("STOPPING=1")
        self._session.leave()
        log.info("stopped")

    def _serve_or_wait(self) -> None:
        try:
            self._serve_or_go_back()
        except database.StoreMismatchError:
            raise
        except StoreError as error:
            self._report_and_wait(str(error), _LONGEST_RETRY)
        except ClockError as error:
            self._report_and_wait(str(error), _LONGEST_CLOCK_RETRY)

    def _serve_or_go_back(self) -> None:
        """Whatever ends a pushed configuration's trial, the daemon returns to the last that worked."""
        try:
            if offer := self._setup.updater.configurations.offered:
                self._begin_trial(offer)
            self._open_store_and_serve()
        except Exception as error:
            if not self._trial:
                raise
            failed, self._trial = self._trial.offer, None
            with suppress(FeedercastError):  # a bundle may have been pushed since it was loaded
                self._proven = _set_up(self._proven.in_force)
            self._proven.updater.configurations.revert(failed, error)
            self._switch_to(self._proven)

    def _begin_trial(self, offer: Offer) -> None:
        log.info("trying the pushed configuration %.12s", offer.in_force.digest)
        self._trial = Trial(offer, self._session.problems)
        setup = _set_up(offer.in_force)
        setup.updater.configurations.begin_trial(offer)
        self._switch_to(setup)

    def _await_broker(self, trial: Trial, store: Store) -> None:
        """Keep a configuration that cannot reach its broker away from the store, and from what is published."""
        session = self._session
        store.restore("gateway", session.claim.take_up)
        while not session.client.ready and not self._stopping:
            trial.note_trouble(session.problems)
            session.poll(0.25)
            self._notifier.heartbeat()

    def _judge(self, trial: Trial, *, is_started: bool) -> None:
        session = self._session
        if trial.has_passed(session.problems, is_connected=session.client.ready, is_started=is_started):
            self._setup.updater.configurations.install(trial.offer)
            self._proven, self._trial = self._setup, None

    def _open_store_and_serve(self) -> None:
        site = self._setup.config.site
        with database.explained(site):
            self._lock.hold(database.make_folder(site))
            try:
                with Store.write(self._setup.config) as store:
                    database.verify(store.connection)
                    self._make_key()
                    self._serve(store)
            except database.DamagedStoreError as damage:
                log.error("%s is damaged, and is being repaired: %s", database.path_of(site), damage.cause)
                self._notifier.send("READY=1")
                repair(self._setup.config, self._notifier.heartbeat)

    def _make_key(self) -> None:
        """Readings matter more than the key, which the first statement would make too."""
        try:
            if make_key(self._setup.config.site):
                log.info("made the key that signs statements: `feedercast settlements --public-key` shows it")
        except OSError as error:
            log.warning("the key that signs statements could not be made: %s", error.strerror)

    def _serve(self, store: Store) -> None:
        config, session, updater = self._setup.config, self._session, self._setup.updater
        self._notifier.send("READY=1")
        updater.swapped, session.inventory = False, updater.inventory
        if self._trial and config.mqtt != self._proven.config.mqtt:
            self._await_broker(self._trial, store)
            if self._stopping:
                return
        if config.site.clock == "system":
            is_stepped = self._clock.has_jumped()
            self._clock.check(0)
            forget_future(config, store, time.time(), is_stepped=is_stepped)
            if self._trial:
                self._trial.await_readings(self._proven.config, store, time.time())
        engine = Engine(config, store, self._setup.models, self._notifier.heartbeat, defer_forecasts=True)
        session.subscriptions = engine.subscriptions() | updater.subscriptions | request_subscriptions(config)
        if config.site.clock == "system":
            self._clock.check(engine.newest_evidence() - config.site.max_skew_seconds)
        record_setting_changes(self._setup.in_force, store, store.site_time())
        if session.existed is None:
            session.existed = store.state("session") == session.name
        store.put_state("gateway", store.restore("gateway", session.claim.take_up))
        session.discard_unacknowledged()
        session.take_delivered()  # perhaps of a store that has been replaced; at worst, a message is repeated
        loop = EventLoop(config, store, engine, session, updater, lambda: list(self._problems.values()))
        loop.commit()
        session.client.close()  # what came while nothing could be stored is sent again on a new connection
        session.obsolete = sorted({*(store.state("subscriptions") or ())} - {*session.subscriptions})
        logged, began = None, time.monotonic()
        while not self._interrupted() and loop.step(self._clock.has_jumped):
            self._notifier.heartbeat()
            if self._trial:
                self._trial.note_readings(engine.status)
                self._judge(self._trial, is_started=loop.is_caught_up and not engine.has_work)
            if loop.status and loop.status is not logged:
                self._status_log.note(logged := loop.status)
                self._retry_seconds = _FIRST_RETRY if time.monotonic() - began > _LONGEST_RETRY else self._retry_seconds
        loop.finish()

    def _report_and_wait(self, problem: str, longest_seconds: float) -> None:
        """Take nothing in, and say why. Unacknowledged, the readings wait at the broker."""
        self._session.is_paused = False
        self._session.announce(self._report(problem))
        until = time.monotonic() + self._retry_seconds
        self._retry_seconds = min(1.5 * self._retry_seconds, longest_seconds)
        while time.monotonic() < until and not self._interrupted():
            self._session.poll(0.25)
            self._session.send(None)
            self._notifier.heartbeat()

    def _stand_down(self, problem: str) -> None:
        """Stay off the broker until a reload or a stop. To try again would throw the other gateway off it."""
        self._report(problem)
        while not self._interrupted():
            time.sleep(0.25)
            self._notifier.heartbeat()

    def _report(self, problem: str) -> Status:
        """Tell the log, systemd and `feedercast status` what keeps the daemon from its work."""
        status: Status = {"state": "online", "version": __version__, "problems": [problem, *self._problems.values()]}
        self._status_log.note(status)
        self._notifier.send("READY=1")
        with suppress(StoreError), Store.write(self._setup.config) as store:
            store.put_state("status", (store.state("status") or {}) | status)
            store.commit()
        return status

    def _interrupted(self) -> bool:
        """Whether to stop, or to go on under a new configuration. A bad one leaves the old one running."""
        offered = self._setup.updater.configurations.offered
        if self._reloading and not (self._trial or offered):  # a reload waits for the end of a trial
            self._reloading = False
            self._notifier.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                self._next_setup = load_setup(self._path)
                self._problems.pop("reload", None)
            except FeedercastError as error:
                self._problems["reload"] = f"the new configuration was refused, and the old one runs on: {error}"
                self._notifier.send("READY=1")
        return self._stopping or self._next_setup is not None

    def _switch_to(self, setup: Setup) -> None:
        if (setup.config.root, setup.config.mqtt) != (self._setup.config.root, self._setup.config.mqtt):
            self._session.leave()
        self._session.client.close()
        self._setup, self._next_setup = setup, None
        self._session = self._new_session()
        self._log_warnings()

    def _new_session(self) -> Session:
        session = Session(self._setup.config, self._setup.credentials)
        session.inventory = self._setup.updater.inventory
        return session

    def _log_warnings(self) -> None:
        if self._setup.in_force.pushed_digest:
            log.info("%s", self._setup.in_force.origin)
        for warning in self._setup.config.warnings:
            log.warning("%s", warning)
