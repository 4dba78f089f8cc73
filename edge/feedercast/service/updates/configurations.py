"""The gateway's side of a pushed configuration: checking it, its trial, and the record of both.

A file on trial is only in memory. It goes to the disk when it has passed, so a daemon that is killed at any point
starts again on one that has worked.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from feedercast.config import Config
from feedercast.config.feed import Feed
from feedercast.config.in_force import (
    SHORT_DIGEST,
    Attempt,
    ForbiddenError,
    InForce,
    Installed,
    LocalFile,
    PushRecord,
    pushed_path,
    read_record,
    record_path,
)
from feedercast.errors import ConfigError, FeedercastError, StoreError
from feedercast.messages.status import Status
from feedercast.service import memory
from feedercast.service.mqtt.reconnect import BrokerError
from feedercast.service.updates.signed_update import RefusedError, UpdateHeader, check_sequence
from feedercast.store import Store
from feedercast.store.database import StoreMismatchError
from feedercast.store.pushed_bundles import write_durably

log = logging.getLogger(__name__)

_STEADY_SECONDS = 2  # for a broker to refuse, or hang up at, what the daemon has begun to send
_FREQUENT_READINGS = 3  # a meter that gave as many in the `trial_seconds` before a trial is sure to give one in it
_SOURCE_KEYS = set(Feed.model_fields)


@dataclass(frozen=True)
class Offer:
    """A pushed file that has passed every check that needs no trial."""

    in_force: InForce
    raw: bytes
    installed: Installed  # what the record is to say of it if it passes
    attempt: Attempt


class Trial:
    """Times a daemon's first moments on an offered file. `known_problems` are those that the broker already gave."""

    def __init__(self, offer: Offer, known_problems: list[str]) -> None:
        self.offer, self._known_problems = offer, known_problems
        self._seconds_left = offer.in_force.config.updates.trial_seconds
        self._trouble_seen_at: float | None = None
        self._steady_since: float | None = None
        self._awaited: set[str] | None = None  # the meters that have yet to give a reading
        self._first_counts: dict[str, int] = {}

    def await_readings(self, proven: Config, store: Store, now: float) -> None:
        """Note the meters whose source the file changes, of those that report often enough to be waited for.

        Call this before an engine starts on the file, as that drops the readings of a source that has changed.
        """
        if self._awaited is not None:
            return
        self._awaited, since = set(), now - proven.updates.trial_seconds
        new = {meter.id: meter.model_dump(include=_SOURCE_KEYS) for meter in self.offer.in_force.config.fed_meters}
        for old in proven.fed_meters:
            if old.id in new and new[old.id] != old.model_dump(include=_SOURCE_KEYS):
                slots = store.readings.by_slot(old.id, 1 + len(old.signs), proven.site.calendar.floor(since), now)
                if sum(since < each <= now for rows in slots for each in rows[:, 0]) >= _FREQUENT_READINGS:
                    self._awaited.add(old.id)

    def note_readings(self, status: Callable[[], Status]) -> None:
        """Call this at each turn of the loop. Raises `ConfigError` if a meter that is waited for stays silent."""
        if not self._awaited:
            return
        counts = {name: meter["readings"]["accepted"] for name, meter in status()["meters"].items()}
        self._first_counts = self._first_counts or counts
        self._awaited = {name for name in self._awaited if counts[name] == self._first_counts[name]}
        seconds = self.offer.in_force.config.updates.trial_seconds
        if self._awaited and self._steady_since is not None and time.monotonic() - self._steady_since > seconds:
            raise ConfigError(
                f"meter {min(self._awaited)} gave readings until the push, and none in the {seconds:g} s after it: "
                "check its topic, format, value and time"
            )

    def note_trouble(self, problems: list[str]) -> None:
        """Call this at each turn while the broker is away or refuses something. Raises `BrokerError` in the end."""
        uptime = time.monotonic()
        self._seconds_left -= uptime - (self._trouble_seen_at or uptime)
        self._trouble_seen_at, self._steady_since = uptime, None
        if self._seconds_left < 0:
            raise BrokerError(problems[0] if problems else "the broker does not answer")

    def has_passed(self, problems: list[str], *, is_connected: bool, is_started: bool) -> bool:
        """Call this at each turn of the loop. `is_started` once the backlog is in and the first forecasts are out."""
        uptime = time.monotonic()
        new = [problem for problem in problems if not is_connected or problem not in self._known_problems]
        if new or not is_connected:
            self.note_trouble(new)
            return False
        self._trouble_seen_at = None
        if is_started and self._steady_since is None:
            self._steady_since = uptime
        return not self._awaited and self._steady_since is not None and uptime - self._steady_since >= _STEADY_SECONDS


class Configurations:
    """The pushed configurations of a daemon that runs on `in_force`.

    `offered` is one that the daemon is to try. `verdict` is what came of the last trial, until that has been published.
    """

    def __init__(self, in_force: InForce) -> None:
        self._in_force, self._config = in_force, in_force.config
        self.offered: Offer | None = None
        self.verdict: Attempt | None = None
        with suppress(StoreError):  # `in_force` tells of it
            self.verdict = read_record(self._config).attempt if self._config.updates.keys else None
        if self.verdict and self.verdict.state == "trying":
            self.verdict = self._reverted(self.verdict, "unusable", "the daemon stopped or died during the trial")
        self.on_trial: Attempt | None = None

    @property
    def undecided(self) -> Attempt | None:
        """The newest attempt, if it awaits its trial or is on it."""
        return self.offered.attempt if self.offered else self.on_trial

    def offer(self, header: UpdateHeader, key: str, raw: bytes, update: str) -> None:
        """Check a genuine update, and leave it in `offered`. Its sequence is used up even if it is refused."""
        record = read_record(self._config)
        check_sequence(header, record.sequences, self._config.updates.public_keys, taken=False)
        record.sequences[key] = header.sequence
        self._write(record)
        local = LocalFile(self._in_force.local_path)
        new = self._checked(local, key, raw)
        record.attempt = Attempt(update=update, sequence=header.sequence)
        self._write(record)
        installed = Installed(digest=new.digest, key=key, replaces=local.settings_digest)
        self.offered, self.on_trial = Offer(new, raw, installed, record.attempt), None

    def begin_trial(self, offer: Offer) -> None:
        """Note that the file in force is on trial."""
        self.on_trial, self.verdict = offer.attempt, None

    def install(self, offer: Offer) -> None:
        """Keep a file that has passed its trial. Replacing the record is what puts it in force."""
        path, record = pushed_path(self._config, offer.installed.digest), read_record(self._config)
        detail = f"the daemon runs on the pushed configuration {offer.installed.digest[:SHORT_DIGEST]}"
        record.installed = offer.installed
        record.attempt = offer.attempt.model_copy(update={"state": "installed", "detail": detail})
        write_durably(path, offer.raw)
        self._write(record)
        self.on_trial, self.verdict = None, record.attempt
        with suppress(OSError):
            for earlier in set(path.parent.glob("*.toml")) - {path}:
                earlier.unlink()

    def revert(self, offer: Offer, error: Exception) -> None:
        """Record why a file has failed its trial. Should the disk not take that, the file has failed all the same."""
        cause = str(error) if isinstance(error, FeedercastError) else f"the daemon failed on it: {error!r:.200}"
        if isinstance(error, BrokerError):
            self.verdict = self._reverted(offer.attempt, "unreachable", cause)
        else:
            is_of_disk = isinstance(error, OSError | StoreError) and not isinstance(error, StoreMismatchError)
            self.verdict = self._reverted(offer.attempt, "storage" if is_of_disk else "unusable", cause)
        self.offered = self.on_trial = None
        log.warning("%s", self.verdict.detail, exc_info=None if isinstance(error, FeedercastError) else error)
        with suppress(OSError, FeedercastError):
            self._write(read_record(self._config).model_copy(update={"attempt": self.verdict}))

    def set_aside(self, fault: str) -> None:
        """Give up the installed file until the next push, so that commands see the local one as the daemon does."""
        with suppress(OSError, StoreError):
            if (record := read_record(self._config)).installed:
                record.installed.fault = fault
                self._write(record)

    def _checked(self, local: LocalFile, key: str, raw: bytes) -> InForce:
        on_disk, running = local.config, self._config
        is_same_site = (on_disk.root, on_disk.site.state_dir) == (running.root, running.site.state_dir)
        if not is_same_site or key not in on_disk.updates.public_keys:
            raise ConfigError("the local file now has another site, state_dir or key: reload the daemon first")
        try:
            new = local.replaced_by(raw, is_new=True)
        except ForbiddenError as error:
            raise RefusedError("forbidden", str(error)) from None
        try:
            needed_mb = memory.needed_mb(new.config)
        except OSError as error:
            raise ConfigError(f"{error.filename}: {error.strerror}: put the file on the gateway first") from None
        with suppress(OSError):  # a bundle that is running may have been removed from the disk
            if (needed_mb - memory.needed_mb(running)) * memory.MB > memory.spare_bytes():
                raise ConfigError(f"it needs about {needed_mb:.0f} MB, which the daemon lacks: raise its MemoryMax")
        return new

    def _reverted(self, attempt: Attempt, reason: Literal["unusable", "unreachable", "storage"], cause: str) -> Attempt:
        detail = f"the pushed configuration failed, and the daemon is back on the one before: {cause}"
        return attempt.model_copy(update={"state": "reverted", "reason": reason, "detail": detail})

    def _write(self, record: PushRecord) -> None:
        write_durably(record_path(self._config), record.model_dump_json(indent=1).encode())
