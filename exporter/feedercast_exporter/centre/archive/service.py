"""Running the archive: follow the broker, commit, acknowledge, and write the files that are due."""

import logging
import sqlite3
import time
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

from feedercast.config import Mqtt
from feedercast.service import AlreadyRunningError, FolderLock, RateLimit
from feedercast.service.mqtt import Connection, ReconnectingClient, load_credentials
from feedercast_exporter.centre.archive import files
from feedercast_exporter.centre.archive.intake import Intake, filters
from feedercast_exporter.centre.archive.journal import FILE, Journal
from feedercast_exporter.centre.archive.layout import METERS, ArchiveError
from feedercast_exporter.centre.views import MAX_PAYLOAD_BYTES

log = logging.getLogger(__name__)

_POLL_SECONDS, _RETRY_SECONDS = 0.2, 5
_LONGEST_WAIT = 900  # seconds, of a row for its file
_BUSY_WAIT = 30  # seconds more, while messages are queued: those that follow are mostly for the same files
_BUSY_BATCH = 10


def serve(mqtt: Mqtt, folder: Path) -> None:
    """Keep every site's messages in `folder`. On `SystemExit` or Ctrl-C, all that waits is written first."""
    credentials, subscriptions = load_credentials(mqtt), dict.fromkeys(filters(mqtt.prefix), 1)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        FolderLock().hold(folder)
    except AlreadyRunningError:
        raise ArchiveError(f"another archive is already running in {folder}: stop it, or give another --to") from None
    files.create(folder)

    def connect(client_id: str, version5: bool) -> Connection:
        return Connection(
            mqtt,
            credentials,
            client_id,
            subscriptions,
            version5=version5,
            is_persistent=True,
            most_bytes=MAX_PAYLOAD_BYTES,
        )

    log.info("archiving to %s", folder)
    complaints = RateLimit(seconds=60, burst=1)
    try:
        while True:
            try:
                with closing(Journal(folder)) as journal:
                    client = ReconnectingClient(mqtt, partial(connect, journal.client_id))
                    with closing(client):
                        _follow(client, journal, Intake(journal, mqtt.prefix), _Writing(journal, folder))
            except sqlite3.OperationalError as error:
                if complaints.take():
                    log.error("%s. Until then, messages wait at the broker", _cannot_write(folder / FILE, error))
                time.sleep(_RETRY_SECONDS)
            except sqlite3.DatabaseError as error:
                cure = "delete it, and the gateways are asked again for all that they hold"
                raise ArchiveError(f"{folder / FILE} is damaged ({error}): {cure}") from None
    except (SystemExit, KeyboardInterrupt):
        _finish(folder)


def _follow(client: ReconnectingClient, journal: Journal, intake: Intake, writing: "_Writing") -> None:
    reported: list[str] = []
    has_written = False
    while True:
        batch = client.poll(0 if has_written else _POLL_SECONDS)
        for message, _ in batch:
            intake.take(message)
        journal.commit()
        problems = list(client.problems)
        if connection := client.connection:
            connection.acknowledge()
            for request in islice(intake.gaps.requests(), max(connection.room, 0)):
                connection.publish(request)
            problems += [*connection.refused.values()][:1] + ([connection.dropped] if connection.dropped else [])
        for problem in set(problems) - set(reported):
            log.error("%s", problem)
        reported = problems
        has_written = writing.write_a_file(is_busy=len(batch) >= _BUSY_BATCH)


class _Writing:
    """Which file to write next. It is written whole, so the larger it is, the longer its new rows wait for others."""

    def __init__(self, journal: Journal, folder: Path) -> None:
        self._journal, self._folder = journal, folder
        self._due: dict[str, float] = {}  # monotonic, by file
        self._complaints = RateLimit(seconds=60, burst=3)

    def write_a_file(self, *, is_busy: bool) -> bool:
        """Write the file that has been due longest, and say whether there was one."""
        now = time.monotonic()
        for file in self._journal.waiting_files - self._due.keys():
            megabytes = path.stat().st_size / 1e6 if (path := self._folder / file).exists() else 0
            wait_seconds = 0.5 if file.startswith(METERS.name) else 1 + 5 * megabytes**2
            self._due[file] = now + min(wait_seconds, _LONGEST_WAIT)
        file = min(self._due, key=self._due.__getitem__, default="")
        if not file or now < self._due[file] + _BUSY_WAIT * is_busy:
            return False
        try:
            self._journal.write(file)
            del self._due[file]
        except (OSError, ArchiveError) as error:
            self._due[file] = now + _RETRY_SECONDS
            if self._complaints.take():
                log.error("%s. Until then, its rows wait in the journal", _cannot_write(self._folder / file, error))
        return True


def _finish(folder: Path) -> None:
    failures = []
    try:
        with closing(Journal(folder)) as journal:
            for file in sorted(journal.waiting_files):
                try:
                    while file in journal.waiting_files:
                        journal.write(file)
                except (OSError, ArchiveError) as error:
                    failures.append(_cannot_write(folder / file, error))
    except sqlite3.Error as error:
        failures.append(_cannot_write(folder / FILE, error))
    if failures:
        raise ArchiveError(f"{failures[0]}. Nothing is lost: the rest is written at the next start")
    log.info("stopped")


def _cannot_write(path: Path, error: Exception) -> str:
    if isinstance(error, ArchiveError):
        return str(error)
    return f"{path} cannot be written ({error}): free some space on its disk, or mend that"
